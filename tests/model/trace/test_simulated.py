"""The simulator's runs are behaviours of the specifications, and its planted bugs are not."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import chain, count, islice
from unittest import mock

import pytest

from tests.core.story import Story
from tests.model.checkers import needs
from tests.model.trace.recording import actions, check_all, first, record, write
from tests.sim.bugs import BUGS, only
from wrbft.model.catalogue import spec_folder
from wrbft.model.trace import group_layer, reading, seat_layer
from wrbft.model.trace.steps import ACTIONS, ON_LEDGER
from wrbft.sim.checks.group import GroupChecker
from wrbft.sim.checks.ledger import LedgerChecker
from wrbft.sim.run import FAULTS, Scenario

pytestmark = needs("tlc")

SHAPES = [(12, 4), (3, 1), (5, 1), (4, 4), (7, 5), (7, 7), (8, 4)]
SCENARIOS = [
    Scenario(nodes=nodes, groups=groups, faults=faults, seconds=2)
    for (nodes, groups), faults in islice(zip(SHAPES * 3, FAULTS[::-1] * 5, strict=False), 20)
]

# The specifications stop at batches, so they cannot see what becomes of a transaction.
INSIDE_BATCHES = ("validity", "exactly once")
SAFETY_BUGS = [
    name
    for name, bug in BUGS.items()
    if bug.rules[0] not in ("liveness", "buffers are bounded", *INSIDE_BATCHES)
]
# The first seeds show these. The others take a search.
PLAIN_BUGS = ["commit without a majority", "vote before the log commit", "quorum 2f+1 at K=5"]


def two_batches_of_one_number():
    """A leader that its group cannot hear signs batch 1, and so does the next leader."""
    lines = []
    story = Story([3, 1], trace=lines.extend)
    old = story.leader(0)
    with story.dropping(lambda sender, receiver, _: sender is old and receiver.group == 0):
        story.send(old, b"one")
        story.until(lambda: story.leader(0) not in (None, old))
        story.commit(story.leader(0), b"two")
    story.converge()
    cut = {(line["node"], line["state"]["last_entry"]) for line in lines if line.get("batch") == 1}
    assert [len(set(each)) for each in zip(*cut, strict=True)] == [2, 2]
    return lines


@pytest.fixture(scope="module")
def traces():
    few = (replace(each, seconds=1) for each in SCENARIOS[1:6])
    made = {f"{each}, seed {seed}": record(each, seed)[0] for seed, each in enumerate(few)}
    made["twins and a view change"] = first(
        only(nodes=8, groups=4, byzantine=1, seconds=1),
        lambda _, run, result: run.cluster.twins and result.view_changes,
    )
    made["two batches of one number"] = two_batches_of_one_number()
    # A snapshot of the chain is rare here. The tests of crossings tell a story with one.
    for action in sorted(ACTIONS - {"Install"}):
        if not any(action in actions(lines) for lines in made.values()):
            made[action] = first(
                only(nodes=3, groups=1), lambda lines, *_, name=action: name in actions(lines)
            )
    return made


def test_each_run_is_a_behaviour_of_both_layers(traces, tmp_path):
    for name, checked in check_all(tmp_path, traces).items():
        assert checked.holds, f"{name}\n{checked}"
        steps = traces[name][1:]
        assert checked.group.states == sum(step["action"] not in ON_LEDGER for step in steps)
        assert checked.seat.states > sum(step["action"] == "Finalize" for step in steps) > 0


def actions_in(module, *definitions):
    text = (spec_folder() / f"{module}.tla").read_text()
    bodies = [re.search(rf"^{d}(?:\(\w\))? ==(.*?)\n\n", text, re.M | re.S)[1] for d in definitions]
    return set(re.findall(r"\b([A-Z]\w+)\(", " ".join(bodies)))


def test_those_runs_take_every_action_of_the_specifications(traces, tmp_path):
    runs = reading.read([write(tmp_path / "all.jsonl", chain(*traces.values()))])

    def taken(layer):
        return {m.action for run in runs for b in layer.behaviours(run) for m in b.moves}

    named = actions_in("Group", "Receive", "Work", "Start") | actions_in(
        "GroupSeat", "GroupSeatNext"
    )
    no_actions = {"Peers", "UpTo", "VotesIn", "Receive", "Start", "Reloads", "RiseTo", "Part"}
    assert taken(group_layer) == named - no_actions | {"End"}
    assert taken(seat_layer) == actions_in("Seat", "Next") | {"Restart", "End"}


def receives_what_was_never_stored(lines, *_):
    sent = []
    for line in lines:
        if "received" in line and line["received"] not in sent:
            return True
        sent += line.get("sent", ())
    return False


def locks_on_three_votes(lines, *_):
    voters = defaultdict(set)
    for line in (each for each in lines if "seat" in each):
        seat = line["seat"]
        voters[seat["vote"], seat["view"]].add(line["node"])
        if seat["lock"] and len(voters[seat["lock"], seat["lock_view"]]) == 3:
            return True
    return False


def trace_of(name):
    bug = BUGS[name]
    if name == "quorum 2f+1 at K=5":
        # A short certificate stops the simulator. To the specification a liar has signed them all.
        with bug.applied():
            return first(only(nodes=5, groups=5, byzantine=0), locks_on_three_votes)
    if name != "reply before sync":
        seed = bug.find(range(400)).seed
        with bug.applied():
            return record(bug.scenario, seed)[0]
    # The simulator would stop at the first early reply. It does harm only before a crash.
    with (
        bug.applied(),
        mock.patch.object(GroupChecker, "before_send"),
        mock.patch.object(LedgerChecker, "acknowledged"),
    ):
        return first(bug.scenario, receives_what_was_never_stored)


@pytest.mark.parametrize(
    "names",
    [
        pytest.param(PLAIN_BUGS, id="plain"),
        pytest.param(sorted({*SAFETY_BUGS} - {*PLAIN_BUGS}), id="rare", marks=pytest.mark.slow),
    ],
)
def test_a_run_with_a_planted_bug_is_rejected_at_a_step(names, tmp_path):
    for name, checked in check_all(tmp_path, {name: trace_of(name) for name in names}).items():
        assert checked.is_rejected, name
        assert re.search(r"line \d+: \w+ of node \d+ is not allowed", repr(checked)), name


@pytest.mark.slow
def test_a_fork_by_too_many_liars_breaks_no_rule_but_agreement(tmp_path):
    fork = first(
        only(nodes=4, groups=4, faults="byzantine", byzantine=2),
        lambda _, __, result: result.rule == "agreement" and "another node" in result.detail,
    )
    checked = check_all(tmp_path, {"fork": fork})["fork"]
    assert checked.outcomes == ("holds", "violated")
    assert checked.seat.detail == "Every step of the seats is allowed, but Agreement is violated."


@pytest.mark.slow
def test_a_hundred_more_runs(tmp_path):
    scenarios = [replace(each, seconds=4) for each in SCENARIOS] * 5
    traces = {seed: record(each, seed)[0] for seed, each in zip(count(100), scenarios)}
    for seed, checked in check_all(tmp_path, traces).items():
        assert checked.holds, f"seed {seed}\n{checked}"
