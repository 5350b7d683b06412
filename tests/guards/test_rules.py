"""The voting rules, as a table: which entry changes which state."""

from dataclasses import replace

import pytest

from wrbft.core.base.quorum import faulty_seats, majority, quorum
from wrbft.core.chain.blocks import PREPARE, Batch, Block, Body, Header, QuorumCertificate, Subject
from wrbft.core.seat import rules
from wrbft.core.seat.messages import Lock, Proposal
from wrbft.core.seat.rules import CutBatch, EnterView, OpenHeight, Prepare, SeatState, TakeLock
from wrbft.crypto import Certificate


def block(author, height=5):
    body = Body((), (), ())
    header = Header(height, bytes(32), author, bytes(48), body.digest(), bytes(32), 0, bytes(48))
    return Block(header, body)


def prepared(block, view, height=None):
    subject = Subject(PREPARE, height or block.header.height, view, block.hash)
    return QuorumCertificate(subject, Certificate(b"\x07", bytes(48)))


def batch(seq, payload=b"\x91\xc4\x00"):
    return Batch(0, seq, bytes(32), payload)


A, B = block(1), block(2)
IN_VIEW_3 = SeatState(5, 3)
LOCKED = replace(IN_VIEW_3, lock=Lock(A, prepared(A, 1)))
VOTED = replace(IN_VIEW_3, vote=Proposal(3, A, None))


@pytest.mark.parametrize(
    ("state", "proposal", "allowed"),
    [
        (IN_VIEW_3, Proposal(3, A, None), True),
        (IN_VIEW_3, Proposal(2, A, None), False),
        (IN_VIEW_3, Proposal(4, A, None), False),
        (IN_VIEW_3, Proposal(3, block(1, height=6), None), False),
        (VOTED, Proposal(3, B, None), False),
        (LOCKED, Proposal(3, A, None), True),
        (LOCKED, Proposal(3, B, None), False),
        (LOCKED, Proposal(3, B, prepared(B, 1)), False),
        (LOCKED, Proposal(3, B, prepared(B, 2)), True),
        (LOCKED, Proposal(3, B, prepared(B, 3)), False),
    ],
)
def test_a_prepare_vote(state, proposal, allowed):
    assert rules.apply(state, Prepare(proposal)) == (
        replace(state, vote=proposal) if allowed else state
    )


@pytest.mark.parametrize(
    ("state", "entry", "locked"),
    [
        (IN_VIEW_3, TakeLock(prepared(B, 3), B), B),
        (LOCKED, TakeLock(prepared(B, 3), B), B),
        (VOTED, TakeLock(prepared(A, 3), None), A),
        (VOTED, TakeLock(prepared(B, 3), B), B),
        (VOTED, TakeLock(prepared(B, 3), None), None),
        (IN_VIEW_3, TakeLock(prepared(A, 3), None), None),
        (IN_VIEW_3, TakeLock(prepared(A, 3), B), None),
        (IN_VIEW_3, TakeLock(prepared(A, 2), A), None),
        (IN_VIEW_3, TakeLock(prepared(A, 4), A), None),
        (IN_VIEW_3, TakeLock(prepared(A, 3, height=6), A), None),
        (replace(IN_VIEW_3, lock=Lock(A, prepared(A, 3))), TakeLock(prepared(B, 3), B), None),
    ],
)
def test_a_lock(state, entry, locked):
    assert rules.apply(state, entry) == (
        replace(state, lock=Lock(locked, entry.certificate)) if locked else state
    )


def test_a_later_view_clears_the_vote_and_keeps_the_lock():
    state = replace(LOCKED, vote=VOTED.vote)
    assert rules.apply(state, EnterView(5, 4)) == replace(LOCKED, view=4)
    for entry in EnterView(5, 3), EnterView(5, 2), EnterView(4, 9), EnterView(6, 9):
        assert rules.apply(state, entry) is state


def test_a_later_height_forgets_all_but_the_batches_not_yet_ordered():
    state = replace(LOCKED, vote=VOTED.vote, batches=(batch(1), batch(2), batch(3)))
    assert rules.apply(state, OpenHeight(6, 2)) == SeatState(6, batches=(batch(3),))
    for entry in OpenHeight(5, 2), OpenHeight(4, 2):
        assert rules.apply(state, entry) is state


def test_a_batch_takes_the_place_of_those_from_its_number_on():
    state = SeatState(batches=(batch(1), batch(2), batch(3)))
    other = batch(2, b"\x91\xc4\x01x")
    assert rules.apply(state, CutBatch(other)).batches == (batch(1), other)


@pytest.mark.parametrize("size", range(1, 30))
def test_two_quorums_share_an_honest_seat_and_two_majorities_a_member(size):
    faulty = faulty_seats(size)
    assert 3 * faulty < size <= 3 * faulty + 3
    assert faulty < 2 * quorum(size) - size <= faulty + 2
    assert 0 < 2 * majority(size) - size <= 2
