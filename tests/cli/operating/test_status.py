"""Why a chain is stuck: the judgement, and the command on running nodes."""

import asyncio
from dataclasses import replace

import pytest

from tests.cli.operating.nodes import running
from wrbft.core import Genesis, Member
from wrbft.home import create_cluster, placements
from wrbft.net.client.survey import judge, read_report
from wrbft.net.diagnosis import Outlook, diagnose

IDS = [f"{group}{place}" for group in "abcd" for place in "123"]
GENESIS = Genesis(
    members=tuple(Member(id=n, group=i // 3, public_key=n.encode()) for i, n in enumerate(IDS))
)
LEADERS = ["a1", "b1", "c1", "d1"]


def status_of(node, down="", **more):
    peers = {name: name not in down for name in IDS if name != node}
    usual = {"role": "follower", "term": 1, "height": 500, "head": "00" * 32, "view": 0}
    usual |= {"pending": 0, "waiting_s": 0, "leaders": LEADERS, "recovering": False}
    return {"node": node, "chain_id": GENESIS.chain_id.hex(), "peers": peers, **usual, **more}


def report(node, down="", **more):
    return read_report(GENESIS, status_of(node, down, **more))


def verdict(health):
    return f"{health.state}: {health.summary}", *health.notes


@pytest.mark.parametrize(
    ("seen", "expected"),
    [
        ({}, ["healthy: 4 of 4 seats reachable, 3 needed"]),
        ({"waiting_s": 3}, ["healthy: 4 of 4 seats reachable, 3 needed"]),
        ({"down": "b2"}, ["degraded: 4 of 4 seats reachable, 3 needed", "group 1: no link to b2"]),
        (
            {"down": "b1 b2 c2 c3"},
            [
                "stuck: 2 of 4 seats reachable, 3 needed",
                "group 1: 1 of 3 members, 2 needed; no link to b1, b2",
                "group 2: 1 of 3 members, 2 needed; no link to c2, c3",
            ],
        ),
        (
            {"down": "b1", "leaders": ["a1", "b1", None, "d1"]},
            [
                "stuck: 4 of 4 seats reachable, 3 needed, but only 2 with a leader",
                "group 1: no leader; no link to b1",
                "group 2: no leader",
            ],
        ),
        (
            {"down": "a2", "recovering": True},
            [
                "stuck: 3 of 4 seats reachable, 3 needed, but this node's group is not among "
                "them: submit to another group",
                "group 0: 1 of 3 members, 2 needed; no link to a2; "
                "a lost store is not yet refilled at a1",
            ],
        ),
        (
            {"waiting_s": 42},
            ["stuck: 4 of 4 seats reachable, 3 needed, but a transaction has waited 42 s"],
        ),
    ],
)
def test_one_nodes_view(seen, expected):
    assert list(verdict(diagnose(GENESIS, report("a1", **seen).outlook))) == expected


def test_the_quorum_of_five_groups_is_four():
    genesis = Genesis(members=tuple(replace(GENESIS.members[i], group=i) for i in range(5)))
    outlook = Outlook(
        node=0, reachable=frozenset(range(3)), leaders=range(5), recovering=frozenset(), waiting_s=0
    )
    assert verdict(diagnose(genesis, outlook))[0] == "stuck: 3 of 5 seats reachable, 4 needed"


def test_a_partition_is_judged_from_its_larger_side():
    apart = report("a1", " ".join(IDS), waiting_s=99, height=7)
    assert verdict(judge(GENESIS, [apart, report("b1", "a1 a2 a3")])) == (
        "degraded: 3 of 4 seats reachable, 3 needed",
        "group 0: 0 of 3 members, 2 needed; no link to a1, a2, a3",
        "over 100 blocks behind: a1",
        "up, but with fewer links than the others: a1",
    )


def test_nodes_that_all_answer_may_still_be_split_in_half():
    left, right = " ".join(IDS[:6]), " ".join(IDS[6:])
    reports = [report(node, right if node in left else left) for node in IDS]
    assert verdict(judge(GENESIS, reports))[0] == "stuck: 2 of 4 seats reachable, 3 needed"


def test_a_cluster_knows_what_no_single_node_does():
    lost = [report(node, recovering=True) for node in ("b2", "b3", "c2", "c3")]
    assert judge(GENESIS, [report("a1"), *lost]).summary == "2 of 4 seats reachable, 3 needed"
    assert "waited 30 s" in judge(GENESIS, [report("a1"), report("b2", waiting_s=30)]).summary
    assert verdict(judge(GENESIS, [report("a1"), report("d3", head="ff" * 32)])) == (
        "stuck: two different blocks at height 500 are reported by a1, d3",
    )


@pytest.mark.parametrize(
    "wrong",
    [{"chain_id": "00"}, {"height": "9"}, {"leaders": []}, {"peers": None}, {"role": "\x1b[2J"}],
)
def test_an_answer_that_is_no_status_of_this_chain_is_refused(wrong):
    with pytest.raises(ValueError):
        report("a1", **wrong)


def test_the_command_follows_a_cluster_as_it_fails(tmp_path, wrbft):
    members = placements(4, 4)
    members[3] = replace(members[3], id="red\x1b[31m")
    homes = create_cluster(tmp_path, members)
    targets = tmp_path, tmp_path / "genesis.json", homes[0].path, homes[0].url

    async def expect(nodes, status, line):
        links = len(nodes.running) - 1
        for index in nodes.running:
            await nodes.status_until(index, lambda seen: sum(seen["peers"].values()) == links)
        for target in targets:
            code, text, _ = await asyncio.to_thread(wrbft, "status", target)
            assert (code, f"\n{line}\n" in text, "\x1b" in text) == (status, True, False), text

    async def scenario():
        async with running(homes) as nodes:
            await expect(nodes, 0, "healthy: 4 of 4 seats reachable, 3 needed")
            await nodes.stop(3)
            await expect(nodes, 0, "degraded: 3 of 4 seats reachable, 3 needed")
            await nodes.stop(2)
            await expect(nodes, 1, "stuck: 2 of 4 seats reachable, 3 needed")
            _, document, _ = await asyncio.to_thread(wrbft, "status", tmp_path, "--json")
            assert list(document["nodes"]) == ["rsu-01", "rsu-02"]
            assert "cannot reach" in document["silent"]["rsu-03"]

    asyncio.run(scenario())
    status, text, _ = wrbft("status", tmp_path)
    assert status == 1 and "stuck: none of the 4 nodes answers" in text
    status, text, err = wrbft("status", homes[0].path)
    assert (status, text) == (1, "") and "cannot reach" in err


@pytest.mark.parametrize("target", ["absent", "ftp://x", "http://"])
def test_a_target_that_is_none_is_bad_input(wrbft, target):
    status, text, err = wrbft("status", target)
    assert (status, text, err.count("\n")) == (2, "", 1)
