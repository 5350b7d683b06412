import asyncio
import json
import threading
import time
from contextlib import AsyncExitStack, aclosing

import pytest

from tests.net.rig import Register, in_loop, make_homes, running, until
from wrbft.core import InvalidTransaction, Log, Settings, decode, encode
from wrbft.core.group.messages import Append, AppendReply, PreVoteRequest, VoteReply
from wrbft.home import Placement, audit, create_cluster
from wrbft.net import Node, NodeStopped
from wrbft.storage import MemoryStorage, StorageError

QUICK = Settings(heartbeat_ms=40, election_ms=300, status_ms=200)


class Wire:
    """A transport within one process. `check` sees each message as it leaves."""

    def __init__(self, receivers, me, check=lambda message: None):
        self.receivers, self.me, self.check = receivers, me, check

    async def start(self, receiver):
        self.receivers[self.me] = receiver

    def send(self, peer, data):
        self.check(decode(data))
        if peer in self.receivers:
            self.receivers[peer].deliver(self.me, data)

    def connected(self):
        return self.receivers.keys() - {self.me}

    async def close(self):
        del self.receivers[self.me]


def bare_node(home, storage, transport, **options):
    return Node(home.genesis, home.keys, Log, storage, transport, settings=QUICK, **options)


@pytest.mark.parametrize(("nodes", "groups"), [(3, 1), (4, 4), (5, 5), (7, 3)])
@in_loop
async def test_every_shape_orders_each_transaction_once(tmp_path, nodes, groups):
    homes = make_homes(tmp_path, nodes, groups, application=Register, settings=QUICK)
    shared = [b"shared %d=v" % n for n in range(20)]
    async with running(homes, http=False) as members:
        answers = await asyncio.gather(
            *(node.submit_many([*shared, b"contested=%d" % node.index]) for node in members)
        )
        assert all(answer[:-1] == answers[0][:-1] for answer in answers)
        assert sum(answer[-1].outcome == "accepted" for answer in answers) == 1
        await until(lambda: len({node.ledger.head.hash for node in members}) == 1)
        heights = min(node.ledger.head.height for node in members)
        assert members[0].query("get", b"contested") == members[-1].query("get", b"contested")
    audits = [audit(home) for home in homes]
    assert {each.transactions for each in audits} == {len(shared) + nodes}
    assert min(each.height for each in audits) >= heights


@in_loop
async def test_nothing_leaves_before_it_is_saved(tmp_path):
    homes, receivers, checked = make_homes(tmp_path, 3), {}, set()

    def checker(storage):
        def check(message):
            saved = storage.load()
            if isinstance(message, VoteReply) and message.granted:
                assert (saved.ballot.term, saved.ballot.voted_for is None) == (message.term, False)
                checked.add("vote")
            if isinstance(message, AppendReply) and message.accepted:
                assert saved.snapshot.index + len(saved.entries) >= message.index
                checked.add("acknowledgement")

        return check

    storages = [MemoryStorage() for _ in homes]
    async with AsyncExitStack() as stack:
        nodes = [
            await stack.enter_async_context(bare_node(h, s, Wire(receivers, h.index, checker(s))))
            for h, s in zip(homes, storages, strict=True)
        ]
        for node, storage in zip(nodes, storages, strict=True):
            settled = await node.submit(b"%d" % node.index)
            assert storage.locate([settled.id])
    assert checked == {"vote", "acknowledgement"}
    for node in nodes:
        await node.wait()


@in_loop
async def test_a_failed_save_stops_the_node_and_answers_nobody_falsely(tmp_path):
    class Failing(MemoryStorage):
        def save(self, writes):
            if writes.commits:
                raise StorageError("the-file: it broke")
            super().save(writes)

    [home] = make_homes(tmp_path)
    async with bare_node(home, Failing(), Wire({}, 0)) as node:
        with pytest.raises(NodeStopped, match="the-file: it broke"):
            await node.submit(b"a")
        with pytest.raises(StorageError):
            await node.wait()
        with pytest.raises(NodeStopped):
            await node.submit(b"b")
        assert node.ledger.head.height == 0


@in_loop
async def test_scenario_03_a_leader_whose_disk_hangs_is_replaced_and_acknowledges_nothing(tmp_path):
    members = [Placement("a", 0, 1.0), Placement("b", 0, 0.0), Placement("c", 0, 0.0)]
    settings = Settings(heartbeat_ms=40, election_ms=300, hand_over_ms=200)
    homes = create_cluster(tmp_path, members, settings=settings)
    hanging, released, answers = threading.Event(), threading.Event(), []

    class Hanging(MemoryStorage):
        def save(self, writes):
            if any(b"stuck" in entry.data for entry in writes.entries):
                hanging.set()
                released.wait()
            super().save(writes)

    async def lead():
        async with Node.open(homes[0], storage=Hanging(), http=False) as node:
            await until(lambda: node.status().role == "leader")
            answers.append(await node.submit(b"stuck"))

    async with running(homes[1:], http=False) as others:
        old_leader = asyncio.create_task(asyncio.to_thread(asyncio.run, lead()))
        try:
            await until(hanging.is_set)
            meanwhile = await others[0].submit(b"meanwhile")
            assert others[0].status().leaders[0] != 0 and not answers
        finally:
            released.set()
        await old_leader
        assert answers[0].height > meanwhile.height
        receipt = await until(lambda: others[0].ledger.receipt(answers[0].id))
        assert receipt.height == answers[0].height


@in_loop
async def test_after_a_stall_what_has_arrived_is_read_before_the_timers_run(tmp_path):
    home, receivers, sent = make_homes(tmp_path, 3)[0], {}, []
    heartbeat = encode(Append(1, 0, 0, (), 0))
    async with bare_node(home, MemoryStorage(), Wire(receivers, 0, sent.append)):
        receivers[0].deliver(1, heartbeat)
        await until(lambda: sent)
        sent.clear()
        time.sleep(3 * QUICK.election_ms / 1000)
        # A long frame takes the loop a few turns to read.
        for _ in range(3):
            await asyncio.sleep(0)
        receivers[0].deliver(1, heartbeat)
        await until(lambda: sent)
    assert not any(isinstance(message, PreVoteRequest) for message in sent)


@in_loop
async def test_rubbish_from_a_member_is_dropped_and_logged_once(tmp_path, caplog):
    home, receivers, sent = make_homes(tmp_path, 3)[0], {}, []
    async with bare_node(home, MemoryStorage(), Wire(receivers, 0, sent.append)):
        for data in (b"\x93\x63\x00\x90", b"\xc1", encode(Append(1, 0, 0, (), 0))):
            receivers[0].deliver(1, data)
        await until(lambda: any(isinstance(message, AppendReply) for message in sent))
    assert caplog.text.count("dropped a message from 'rsu-02'") == 1
    assert "format version 99" in caplog.text


@in_loop
async def test_clients_that_give_up_or_err_harm_no_other(tmp_path):
    [home] = make_homes(tmp_path, application=Register)
    async with Node.open(home, http=False) as node, aclosing(node.follow()) as blocks:
        impatient, patient = (asyncio.create_task(node.submit(b"a=1")) for _ in range(2))
        invalid = asyncio.create_task(node.submit(b"nonsense"))
        node.observers.append(lambda _: node.status().pending and impatient.cancel())
        assert (await patient).height == (await anext(blocks)).block.header.height == 1
        with pytest.raises(InvalidTransaction):
            await invalid
        with pytest.raises(TypeError):
            await node.submit("text=1")
        assert (await node.submit(b"b=1")).height == 2


@in_loop
async def test_a_trace_has_a_header_for_each_start(tmp_path):
    [home], trace = make_homes(tmp_path), tmp_path / "trace.jsonl"
    for transaction in (b"a", b"b"):
        async with Node.open(home, http=False, trace=trace) as node:
            await node.submit(transaction)
    lines = list(map(json.loads, trace.read_text().splitlines()))
    marks = [line.get("action", "header") for line in lines]
    kept = [mark for mark in marks if mark in ("header", "Restart", "Finalize")]
    assert kept == ["header", "Restart", "Finalize"] * 2
