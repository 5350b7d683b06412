"""What enters the chain, and the head that follows from it."""

from dataclasses import replace
from itertools import count

import pytest

from tests.guards.bench import Bench, forged
from wrbft.core import Diverged, FinalBlock, Head, Rejected, Writes
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, PREPARE, Block, Subject
from wrbft.core.chain.head import Tip
from wrbft.core.storage import Location
from wrbft.crypto import Certificate, sha256_each, vrf_output
from wrbft.sim.claims import Claims


@pytest.fixture
def bench():
    return Bench()


def with_signers(final, signers):
    votes = Certificate(signers, final.certificate.votes.signature)
    return replace(final, certificate=replace(final.certificate, votes=votes))


FALSE_FINALS = {
    "another height": lambda b, block: b.final(b.altered(block, height=block.header.height + 1)),
    "another parent": lambda b, block: b.final(b.altered(block, parent=bytes(32))),
    "another body": lambda b, block: b.final(Block(block.header, b.block().body)),
    "a prepare certificate": lambda b, block: b.final(block, phase=PREPARE),
    "a certificate of another height": lambda b, block: b.final(block, height=9),
    "another block's certificate": lambda b, block: FinalBlock(block, b.final().certificate),
    "two seats": lambda b, block: b.final(block, nodes=(1, 2)),
    "one seat counted twice": lambda b, block: b.final(block, nodes=(2, 3, 4)),
    "a longer list of signers": lambda b, block: with_signers(b.final(block), b"\x0e\x00"),
    "a false signature": lambda b, block: FinalBlock(block, forged(b.certificate(block))),
}


@pytest.mark.parametrize("place", ["first", "second"])
@pytest.mark.parametrize("fault", FALSE_FINALS)
def test_one_false_block_keeps_all_out(bench, fault, place):
    before = [bench.grow()] if place == "second" else []
    block, chain = bench.block(), bench.new_chain()
    assert not chain.extend([*before, FALSE_FINALS[fault](bench, block)])
    assert chain.certified_height == 0
    assert chain.forgeries == (fault == "a false signature")
    assert chain.extend([*before, bench.final(block)])
    assert chain.head.hash == block.hash


def test_a_certificate_just_assembled_is_spared_the_pairing_and_nothing_else(bench):
    block = bench.block()
    assert not bench.chain.extend([], assembled=True)
    assert not bench.chain.extend([FALSE_FINALS["another body"](bench, block)], assembled=True)
    assert bench.chain.extend([FALSE_FINALS["a false signature"](bench, block)], assembled=True)


def test_a_node_that_has_left_is_no_seat(bench):
    bench.cross(remove=[4])
    assert not bench.chain.extend([bench.final(nodes=(1, 2, 4))])
    assert not bench.chain.extend([bench.final(nodes=(1, 2, 3, 4))])
    assert bench.chain.extend([bench.final()])


@pytest.mark.parametrize(("nodes", "size"), [(8, 1), (9, 2)])
def test_the_list_of_signers_has_one_length(bench, nodes, size):
    first = bench.genesis.members[0]
    members = tuple(replace(first, id=str(n), public_key=bytes([n])) for n in range(nodes))
    roster, final = replace(bench.genesis, members=members), bench.final()
    for length in 1, 2, 3:
        certificate = with_signers(final, b"\x01".ljust(length, b"\0")).certificate
        assert statements.names_quorum(roster, certificate) == (length == size)


def test_a_statement_binds_its_chain_its_roster_and_its_height(bench):
    genesis, subject = bench.genesis, Subject(COMMIT, 1, 0, bytes(32))
    epochs = [bench.handover(keep_blocks=n).change.applied_to(genesis) for n in (1, 2)]
    rosters = [genesis, replace(genesis, name="sister"), *epochs]
    assert len({statements.for_vote(roster, subject) for roster in rosters}) == 4
    assert statements.for_vote(genesis, subject).endswith(subject.block), "as the release signed"
    assert b"ticket\x01" in statements.ticket_seed(genesis, Head.of(genesis))


def test_blocks_after_an_epochs_last_wait_for_the_next_roster(bench):
    finals, chain = [bench.grow(), bench.cross(), bench.grow()], bench.new_chain()
    assert chain.extend(finals)
    assert (chain.certified_height, chain.genesis.epoch) == (2, 1)
    assert chain.extend(finals[2:])


def test_a_frozen_chain_takes_nothing(bench):
    bench.chain.freeze()
    assert not bench.chain.extend([bench.final()])


def busy_chain(bench):
    """Its application gets through one transaction in a slice."""
    chain = bench.new_chain()
    chain.runner.stopwatch = count(0, 20).__next__
    return chain


def test_one_block_may_queue_behind_one_that_the_application_is_at(bench):
    finals = [bench.grow(bench.block(bench.batch(b"%da" % n, b"%db" % n))) for n in range(3)]
    chain = busy_chain(bench)
    assert [chain.extend([final]) for final in finals] == [True, True, False]
    assert (chain.head.height, chain.certified_height) == (0, 2)


def test_nothing_queues_behind_an_epochs_last_block(bench):
    last = bench.grow(bench.block(bench.batch(b"a", b"b"), handover=bench.handover()))
    after, chain = bench.block(), busy_chain(bench)
    bench.rosters.pop()
    assert chain.extend([last])
    assert not chain.extend([bench.final(after)]), "the old roster certified it"


def test_an_application_that_is_too_old_applies_nothing_of_the_next_epoch(bench):
    last, chain = bench.cross(application_version=2), bench.new_chain()
    assert chain.extend([last]) and chain.extend([bench.final()])
    assert chain.head.height == 1


class Refusing(Claims):
    def apply(self, transaction, state):
        raise Rejected("no")


class Drifting(Claims):
    def apply(self, transaction, state):
        state.put(b"drift", b"")


@pytest.mark.parametrize(("application", "what"), [(Refusing, "outcomes"), (Drifting, "state")])
def test_a_node_that_differs_from_a_final_block_stops_before_it(bench, application, what):
    chain = bench.new_chain(application=application)
    with pytest.raises(Diverged, match=f"height 1: .* (other|another) {what}"):
        chain.extend([bench.final()])
    assert not chain.unsaved and chain.state.get(b"drift") is None


def test_blocks_without_an_annex_are_still_taken(bench):
    assert bench.chain.extend([bench.final(bench.altered(bench.block(), body={"annex": None}))])
    assert (bench.chain.head.annexed, bench.chain.head.time_ms) == (False, 0)


def test_the_head_follows_from_the_block(bench):
    bench.grow(bench.block(bench.batch(b"a")))
    batch = bench.batch(b"a", b"b", b"c", node=3)
    block = bench.grow(bench.block(batch, author=4, time_ms=7)).block
    head = bench.chain.head
    assert (head.height, head.hash, head.randomness) == (
        2,
        block.hash,
        vrf_output(block.header.ticket),
    )
    assert (head.tips[3], head.barred) == (Tip(1, batch.batch.digest, 2), (3,))
    assert (head.transactions, head.annexed, head.time_ms, head.oldest) == (3, True, 7, 1)


@pytest.mark.parametrize(("asked_ms", "time_ms"), [(None, 50), (20, 20), (90, 50)])
def test_a_crossing_forgets_batches_and_authors_and_may_set_the_time_back(bench, asked_ms, time_ms):
    handover = bench.handover(time_ms=asked_ms)
    bench.grow(bench.block(handover=handover, time_ms=50))
    head = bench.chain.head
    assert head.tips == (Tip(0, handover.change.roster, 0),) * 4
    assert (head.barred, head.time_ms, len(head.proofs)) == ((), time_ms, 1)


def test_the_window_holds_the_latest_blocks_and_never_widens_backwards():
    bench = Bench(keep_blocks=2)
    bench.disk.archive = True
    ids = sha256_each([b"0", b"1", b"2"])
    for transaction in b"0", b"1":
        bench.grow(bench.block(bench.batch(transaction)))
    assert bench.chain.extend([bench.final(bench.block(bench.batch(b"2")))])
    assert bench.chain.locate(ids) == {ids[1]: Location(2, 0), ids[2]: Location(3, 0)}
    bench.disk.save(Writes(commits=bench.chain.take_commits()))
    bench.cross(keep_blocks=100)
    bench.grow()
    assert bench.chain.head.oldest == 3


def test_the_next_block_reads_what_is_not_yet_saved(bench):
    chain = bench.new_chain()
    finals = [bench.grow(bench.block(bench.batch(b"x=%d" % n))) for n in range(2)]
    assert chain.extend(finals)
    assert [commit.final for commit in chain.take_commits()] == finals
    assert finals[1].block.body.rejections
