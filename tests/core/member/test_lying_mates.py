"""A group-mate is just another peer."""

from dataclasses import replace

import msgpack
import pytest

from tests.core.story import SECOND, Story, chain, raft, seat
from wrbft.core import CodecError, Entry, Log, Snapshot, codec, decode, limits
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import (
    COMMIT,
    PREPARE,
    Batch,
    Block,
    FinalBlock,
    SignedBatch,
    Subject,
    Vote,
)
from wrbft.core.group.messages import Append, AppendReply, InstallSnapshot, TimeoutNow
from wrbft.core.messages import Forward
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.core.seat.messages import Offer, Prepared, Proposal, Ticket
from wrbft.core.seat.rules import CutBatch, Prepare, SeatState, TakeLock
from wrbft.core.sync.messages import Blocks, Decided, Fetch, Presence
from wrbft.sim.claims import MALFORMED


class Coup(Story):
    """The leader of group 3 is dead, and the test speaks with its key."""

    def __init__(self, sizes=(1, 1, 1, 3), **options):
        super().__init__(sizes, byzantine=[3], **options)
        self.liar, *self.mates = self.members(3)
        self.term, self.chain = raft(self.liar).term, chain(self.liar)
        self.at = raft(self.liar).log.last_index
        self.liar.crash()

    def log(self, data, commit=True):
        data = data if isinstance(data, bytes) else ENTRY_FORMAT.encode(data)
        entries = (Entry(self.term, data),)
        self.at += 1
        append = Append(self.term, self.at - 1, self.term, entries, self.at * commit)
        self.tell(self.mates, append)

    def tell(self, hosts, message):
        for host in hosts:
            host.deliver(self.liar.index, message)

    def mates_still_serve(self):
        for host in self.mates:
            host.crash()
            host.start()
        self.commit(self.mates[0], b"afterwards")


def test_scenario_32_a_true_header_with_another_body_is_never_stored():
    story = Coup()
    liar, victim, forge = story.liar, story.mates[0], story.forge
    answer = story.send(victim, b"pay=victim")
    true = forge.block(liar.index, story.chain)
    batch = forge.batch(liar.index, story.chain.head, [b"pay=victim"])
    false = Block(true.header, forge.block(liar.index, story.chain, [batch]).body)
    story.log(Prepare(Proposal(0, false, None)))
    assert seat(victim).vote is None

    leaders, votes = story.hosts[:3], story.watch(Vote)
    story.show(liar, leaders, Proposal(0, true, None))
    story.until(lambda: len(votes) == 3)
    shares = {vote.signer: vote.signature for *_, vote in votes}
    story.show(
        liar, leaders, Prepared(forge.certificate(Subject(PREPARE, 1, 0, true.hash), shares))
    )
    story.show(liar, [victim], TimeoutNow(story.term, story.at))
    story.until(answer)
    assert victim.disk.block(1).block == true and answer().height > 1


def test_scenario_32_nor_does_a_certificate_of_our_own_open_the_door_to_one():
    story = Coup()
    true, other = (story.forge.block(story.liar.index, story.chain) for _ in range(2))
    certificate = story.forge.certificate(
        subject := Subject(COMMIT, 1, 0, true.hash),
        {
            i: story.keys.signers[i].sign(statements.for_vote(story.genesis, subject))
            for i in range(3)
        },
    )
    false = FinalBlock(Block(true.header, other.body), certificate)
    assert not story.chain.extend([false], assembled=True)
    assert story.chain.extend([FinalBlock(true, certificate)], assembled=True)


def test_scenario_33_a_log_of_too_many_batches_still_fits_a_snapshot():
    story = Coup()
    for seq in range(1, 46):
        story.log(CutBatch(Batch(3, seq, bytes(32), codec.pack([bytes(60_000)] * 4))))
    assert len(seat(story.mates[0]).batches) == limits.LOGGED_BATCHES


@pytest.mark.parametrize(
    ("group", "payload"),
    [(3, b"\xc1"), (3, b"\x90"), (3, b"\x91\x01"), (0, b"\x91\xc4\x01x"), (3, [bytes(70_000)])],
    ids=["no msgpack", "empty", "no bytes", "another group's", "too large"],
)
def test_scenario_33_a_batch_that_breaks_a_limit_is_a_no_op(group, payload):
    story = Coup()
    payload = payload if isinstance(payload, bytes) else codec.pack(payload)
    batch = Batch(group, 1, story.chain.head.hash, payload)
    story.log(CutBatch(batch))
    snapshot = Snapshot(99, story.term, SNAPSHOT_FORMAT.encode(SeatState(batches=(batch,))))
    story.tell(story.mates, InstallSnapshot(story.term, snapshot))
    assert not seat(story.mates[0]).batches
    story.mates_still_serve()


@pytest.mark.parametrize(("size_bytes", "count"), [(2**20, 40), (0, 6000), (3 * 2**20, 2)])
def test_scenario_34_what_is_never_committed_is_bounded(size_bytes, count):
    story = Coup()
    story.mates = story.mates[:1]
    entry, log = Entry(story.term, bytes(size_bytes)), raft(story.mates[0]).log
    for _ in range(0, count, each := 1 if size_bytes else 1000):
        story.tell(story.mates, Append(story.term, log.last_index, story.term, (entry,) * each, 0))
    assert len(log.entries) < count
    assert sum(len(entry.data) for entry in log.entries) <= 24 * 2**20


def test_a_follower_cannot_make_its_leaders_log_grow_with_nonces():
    story = Story([3], byzantine=[0])
    leader, liar, other = story.hosts
    liar.crash(), other.crash()
    for nonce in range(1, 50):
        leader.deliver(liar.index, AppendReply(raft(leader).term, True, 0, 0, 0.5, nonce))
    assert raft(leader).log.last_index - raft(leader).log.commit == 1


@pytest.mark.parametrize("term", [2**62 - 1, 2**40 - 1, 10**6])
def test_scenario_35_a_far_term_leaves_a_store_that_opens_and_a_group_that_elects(term):
    story = Coup()
    for _ in range(50):
        story.tell(story.mates[:1], TimeoutNow(term, story.at))
    assert story.mates[0].disk.ballot.term <= story.term + limits.TERM_STEP
    story.mates_still_serve()


def test_scenario_35_nor_can_a_far_index_or_an_entrys_term_reach_the_disk():
    story = Coup()
    data, term, far = SNAPSHOT_FORMAT.encode(SeatState()), story.term, 2**62 - 1
    story.tell(story.mates, InstallSnapshot(term, Snapshot(far, term, data)))
    story.tell(story.mates, InstallSnapshot(term, Snapshot(99, far, data)))
    story.tell(story.mates, Append(term, story.at, term, (Entry(far),), 0))
    assert [host.disk.last_index for host in story.mates] == [story.at] * 2


@pytest.mark.parametrize("sizes", [[1, 1, 1, 3], [3]], ids=str)
def test_scenario_36_a_forwarded_transaction_that_check_refuses_is_skipped(sizes):
    story = Story(sizes, byzantine=[len(sizes) - 1])
    leader, mate, liar = story.members(len(sizes) - 1)
    story.show(liar, [leader], Forward((MALFORMED,), False))
    story.commit(mate, b"later", SECOND)
    first = story.ledger.commits[0].final.block.body
    assert (first.transactions()[0], first.duplicates) == (MALFORMED, (0,))


def test_scenario_37_a_flood_of_fetches_gets_one_reply():
    story = Story([1, 1], application=Log)
    story.commit(story.hosts[0], b"x")
    core, now_ms = story.hosts[0].core, story.engine.now_ms
    for _ in range(400):
        core.receive(1, Fetch(1), now_ms)
    assert sum(isinstance(message, Blocks) for _, message in core.poll(now_ms).messages) == 1


@pytest.mark.parametrize("wait_ms", [0, 10 * SECOND])
def test_scenario_38_false_heights_cost_at_most_one_timeout(wait_ms):
    story = Story([1, 1, 1, 20], byzantine=[3])
    honest = story.hosts[:3]
    story.mute_byzantine()
    for liar in story.members(3):
        liar.crash()
        for host in honest:
            host.deliver(liar.index, Presence(10**9, 0, None, False))
    story.wait(wait_ms)
    with story.dropping(lambda _, __, message: isinstance(message, Decided)):
        story.send(honest[0], b"x")
        story.until(lambda: story.ledger.commits)
        story.wait(5)
    story.until(lambda: all(host.disk.height for host in honest), 3 * SECOND)


def test_a_peer_has_a_budget_of_false_signatures():
    story = Coup()
    victim, signed = story.hosts[0], story.forge.batch(story.liar.index, story.chain.head)
    for number in range(100):
        story.tell([victim], Offer(type(signed)(signed.batch, signed.signer, bytes([number]) * 48)))
    assert chain(victim).forgeries == limits.FORGERIES_PER_S


def test_arrays_are_limited_in_all_and_not_only_each():
    nested = [[[[[[]]]]]] * 4000
    with pytest.raises(CodecError, match="items in all"):
        decode(msgpack.packb([2, 32, [nested] * 40]))


def test_a_pool_goes_round_a_leader_that_orders_nothing_of_it():
    story = Story([1, 1, 1, 3], byzantine=[3])
    leader, starved, _ = story.members(3)
    with story.dropping(lambda _, to, message: to is leader and isinstance(message, Forward)):
        story.commit(starved, b"x", 15 * SECOND)
    assert story.ledger.commits[0].final.block.body.batches[0].batch.group != 3


def test_a_seat_that_bids_and_never_proposes_is_believed_less_and_less():
    story = Story([1] * 4, byzantine=[3])
    story.hosts[3].linger_ms = 1
    with story.dropping(lambda by, _, message: by.group == 3 and not isinstance(message, Ticket)):
        for number in range(120):
            story.commit(story.hosts[number % 3], b"%d" % number)
    views = [commit.final.certificate.subject.view for commit in story.ledger.commits]
    assert 0 < sum(map(bool, views)) <= 7


def test_a_primary_gets_two_tries_in_a_view_and_few_tickets_at_a_height():
    story = Coup()
    victim, liar = story.hosts[0], story.liar.index
    good = story.forge.block(liar, story.chain)
    for number in range(7):
        forged = Block(replace(good.header, signature=bytes([number]) * 48), good.body)
        story.tell([victim], Proposal(0, forged, None))
        story.wait(200)
    assert chain(victim).forgeries == 2
    for number in range(50):
        story.tell([victim], Ticket(1, number.to_bytes(48)))
    assert 2 < chain(victim).forgeries <= 6


@pytest.mark.parametrize("bulk", ["bytes", "items"])
def test_scenario_33_a_state_too_large_for_a_snapshot_leaves_a_store_that_opens(bulk):
    story = Coup()
    true = story.forge.block(story.liar.index, story.chain)
    [signed] = true.body.batches
    if bulk == "bytes":
        for seq in range(1, limits.LOGGED_BATCHES + 1):
            story.log(CutBatch(Batch(3, seq, bytes(32), codec.pack([bytes(65_000)] * 4))))
        batches = (replace(signed, batch=Batch(3, 1, bytes(32), bytes(1_500_000))),)
    else:
        batches = (replace(signed, batch=Batch(3, 1, bytes(32), b"", 0, (1,) * 4096)),) * 80
    body = replace(true.body, batches=batches)
    block = Block(replace(true.header, body=body.digest()), body)
    story.log(Prepare(Proposal(0, block, None)))
    story.log(TakeLock(story.forge.certificate(Subject(PREPARE, 1, 0, block.hash), {}), None))
    locked_at = story.at
    for _ in range(300):
        story.log(b"")
    assert raft(story.mates[0]).log.snapshot.index > locked_at
    story.mates_still_serve()


def test_batches_heavy_with_nonces_do_not_make_honest_blocks_too_large():
    story = Coup()
    liar, previous = story.liar.index, story.chain.head.hash
    for seq in range(1, 6):
        payload = codec.pack([bytes([seq, n]) * 26_000 for n in range(4)])
        batch = Batch(3, seq, previous, payload, 0, (1,) * 4096)
        signature = story.forge.signers[liar].sign(statements.for_batch(story.genesis, batch))
        previous = batch.digest
        for host in story.hosts[:3]:
            host.core.receive(liar, Offer(SignedBatch(batch, liar, signature)), host.clock_ms)
    story.commit(story.hosts[0], b"honest")
    story.until(lambda: story.ledger.commits[-1].head.tips[3].seq == 5)


def test_a_message_that_would_outgrow_the_limit_when_packed_again_is_refused():
    def packed(padding):
        members = [
            ["x", 0, bytes(padding * (not n)), b"", b"", 0.5, 0.5, 0.5, "", ""] for n in range(99)
        ]
        change = [0, members, [], [], 1, 1, 1, 0, 0, None, bytes(32)]
        return msgpack.packb([2, 23, [[change, [b"", b""]]]], use_single_float=True)

    assert decode(packed(100_000))
    with pytest.raises(CodecError, match="over the limit"):
        decode(packed(100_000 + limits.MESSAGE_BYTES - 200 - len(packed(100_000))))
