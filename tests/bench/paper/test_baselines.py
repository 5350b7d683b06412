"""Each baseline against its published count of messages, and its quorum."""

from dataclasses import replace

import pytest

from bench.paper.baselines import BASELINES
from bench.paper.baselines.pbft import optimal_groups
from bench.paper.model.layout import draw_sites, lay_out
from bench.paper.model.machine import World
from wrbft.errors import WrbftError
from wrbft.planning.costs import Costs
from wrbft.planning.radio import Radio

ROUNDS = 3


def build(protocol, nodes, groups=4, costs=None):
    layout = lay_out(draw_sites(nodes, 0, 2000), groups)
    return BASELINES[protocol](World(Radio(layout.sites, costs or Costs()), 0), layout)


def messages_a_block(system):
    for _ in range(ROUNDS):
        system.run_round()
    system.world.engine.run(1e6)
    chains = {tuple(replica.chain) for replica in system.replicas}
    assert [[block.height for block in chain] for chain in chains] == [[1, 2, 3]]
    return system.world.usage.messages / ROUNDS


def pbft(n):
    """Pre-prepares, the backups' prepares, and everyone's commits."""
    return (n - 1) + (n - 1) ** 2 + n * (n - 1)


@pytest.mark.parametrize("costs", [Costs(), Costs(min_mbps=1e6, max_mbps=1e6, shared_cores=2)])
@pytest.mark.parametrize("nodes", [4, 5, 13, 31])
@pytest.mark.parametrize(
    ("protocol", "formula"),
    [
        ("Raft", lambda n: 2 * (n - 1) + (n - 1)),  # One round trip, then word of the commit.
        ("PBFT", pbft),
        ("SBFT", lambda n: 5 * (n - 1)),
        ("HotStuff", lambda n: 8 * (n - 1)),
    ],
)
def test_messages_follow_the_formula(protocol, formula, nodes, costs):
    assert messages_a_block(build(protocol, nodes, costs=costs)) == formula(nodes)


@pytest.mark.parametrize(("groups", "size"), [(3, 4), (4, 7), (6, 2)])
def test_double_layer_pbft_is_a_pbft_above_and_one_in_each_group(groups, size):
    layout = lay_out(draw_sites(1 + groups * size, 0, 2000), 1)
    root = build("Raft", len(layout.sites)).primary
    others = [node for node in layout.groups[0] if node != root]
    layout = replace(layout, groups=tuple(tuple(others[g::groups]) for g in range(groups)))
    system = BASELINES["double-layer PBFT"](World(Radio(layout.sites, Costs()), 0), layout)
    assert messages_a_block(system) == pbft(groups + 1) + groups * pbft(size) + groups


def test_the_optimal_double_layer_sends_twice_its_published_figure():
    """1.9 N^(4/3) counts r^2 for a PBFT of r replicas, which has two all-to-all phases."""
    nodes = 150
    sent = messages_a_block(build("double-layer PBFT", nodes, optimal_groups(nodes)))
    # It is r(r-1) in truth, which shows while the groups are small.
    assert 0.85 < sent / 2 / (1.9 * nodes ** (4 / 3)) < 1
    for groups in (optimal_groups(nodes) - 8, optimal_groups(nodes) + 8):
        assert messages_a_block(build("double-layer PBFT", nodes, groups)) > sent


@pytest.mark.parametrize(
    ("protocol", "survived"), [("Raft", 6), ("PBFT", 4), ("HotStuff", 4), ("SBFT", 0)]
)
def test_a_block_commits_on_a_quorum_and_not_on_less(protocol, survived):
    for silent in (survived, survived + 1):
        system = build(protocol, 13)
        for node in system.ranking[13 - silent :]:
            system.replicas[node].is_up = False
        system.begin_round()
        system.world.engine.run(1e6)
        committed = sum(len(replica.chain) for replica in system.replicas)
        assert committed == (13 - silent if silent == survived else 0)


def test_a_block_that_does_not_finish_is_an_error_and_not_a_figure():
    system = build("double-layer PBFT", 13)
    for node in system.ranking[1:8]:
        system.replicas[node].is_up = False
    with pytest.raises(WrbftError, match="did not finish"):
        system.run_round()
