"""What a node believes of a snapshot: its head, its blocks and its state."""

from dataclasses import replace

import pytest

from tests.guards.bench import Bench, forged
from tests.guards.test_door import FALSE_FINALS
from wrbft import InputError
from wrbft.core import Head
from wrbft.core.chain.anchor import anchor_of, are_certified, check_head
from wrbft.core.chain.execution import summed
from wrbft.core.snapshots import pieces
from wrbft.core.snapshots.pieces import Assembly, FalseState, Tally
from wrbft.core.sync.messages import StatePiece


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def anchored(bench):
    bench.cross()
    return bench, anchor_of(bench.grow())


def believe(bench, head, anchor):
    return check_head(bench.genesis, bench.keys.verifier, (), head, anchor)


@pytest.mark.parametrize(
    "changes",
    [
        {"height": 3},
        {"hash": bytes(32)},
        {"randomness": bytes(32)},
        {"annexed": False},
        {"state": b""},
        {"tips": ()},
        {"barred": ()},
        {"transactions": 9},
        {"time_ms": 9},
        {"oldest": 2},
        {"state_bytes": 9},
        {"proofs": ()},
    ],
    ids=str,
)
def test_a_block_vouches_for_every_field_of_its_head(anchored, changes):
    bench, anchor = anchored
    assert believe(bench, bench.chain.head, anchor) == (bench.chain.head, bench.chain.genesis)
    with pytest.raises(InputError, match="not the one"):
        believe(bench, replace(bench.chain.head, **changes), anchor)


def test_a_head_needs_a_final_block(anchored):
    bench, anchor = anchored
    block, head = bench.disk.block(2).block, bench.chain.head
    for changes in (
        {"contents": bytes(32)},
        {"certificate": bench.prepared(block)},
        {"certificate": bench.certificate(block, nodes=(1, 2))},
        {"certificate": forged(anchor.certificate)},
    ):
        with pytest.raises(InputError):
            believe(bench, head, replace(anchor, **changes))


def test_a_head_needs_the_proofs_of_all_its_epochs(bench):
    bench.cross()
    anchor, head = anchor_of(bench.cross()), bench.chain.head
    assert believe(bench, head, anchor)[1].epoch == 2
    with pytest.raises(InputError, match="do not lead"):
        believe(bench, replace(head, proofs=head.proofs[:1] * 2), anchor)


def test_a_head_is_not_vouched_for_by_a_roster_that_had_ended(bench):
    first = bench.cross()
    block, head = bench.grow().block, bench.chain.head
    false = bench.altered(block, annex={"epoch": 0})
    with pytest.raises(InputError, match="do not lead"):
        believe(bench, replace(head, hash=false.hash), anchor_of(bench.final(false)))
    assert anchor_of(bench.final(bench.altered(first.block, body={"annex": None}))) is None


@pytest.mark.parametrize("fault", [None, *list(FALSE_FINALS)[2:]])
def test_kept_blocks_are_each_certified_by_their_own_roster(bench, fault):
    finals = [bench.cross(), FALSE_FINALS[fault](bench, bench.block()) if fault else bench.final()]
    assert are_certified(bench.chain.genesis, bench.keys.verifier, finals) == (fault is None)


def state(*items):
    digest, size_bytes = summed(iter(items))
    return Assembly(Head(1, b"", b"", (), (), 0, state=digest, state_bytes=size_bytes), Tally())


def piece(*items, passed=None, is_last=True, extra=b""):
    data = b"".join(len(k).to_bytes(4) + len(v).to_bytes(4) + k + v for k, v in items)
    return StatePiece(0, data + extra, passed, is_last)


A, B = (b"a", b"1"), (b"b", b"2")


@pytest.mark.parametrize(
    ("false", "cause"),
    [
        (piece(A), "digest"),
        (piece(A, (b"b", b"3")), "digest"),
        (piece(A, B, extra=b"\0"), "digest"),
        (piece(B, A), "out of order"),
        (piece(A, A, is_last=False), "out of order"),
        (piece(A, (b"b", b"22"), is_last=False), "larger"),
        (piece(A, (b"bb", b"2"), is_last=False), "larger"),
        (piece(extra=(2**20 + 1).to_bytes(4) + bytes(4)), "over 1 MiB"),
        (piece(extra=bytes(4) + (2**24 + 1).to_bytes(4)), "over 16 MiB"),
        (piece(extra=(2**20).to_bytes(4) + (2**24).to_bytes(4)), "larger"),
        (piece(B, passed=b"a", is_last=False), "passes over"),
        (piece(extra=b"\0", passed=b"a", is_last=False), "passes over"),
        (piece(passed=bytes(2**20 + 1), is_last=False), "passes over"),
    ],
    ids=range(13),
)
def test_a_false_piece_of_state(false, cause):
    with pytest.raises(FalseState, match=cause):
        state(A, B).add(false)


def test_a_state_comes_in_pieces_cut_anywhere():
    data = piece(A, (b"a\0", b""), B).data
    for cut in range(len(data) + 1):
        assembly = state(A, (b"a\0", b""), B)
        items = assembly.add(StatePiece(0, data[:cut], None, False))
        assert not assembly.tally.is_whole
        assert items + assembly.add(StatePiece(0, data[cut:], None, True)) == [A, (b"a\0", b""), B]
        assert assembly.tally.is_whole


def test_keys_may_be_passed_over_after_a_record_or_in_front_of_a_half_sent_one():
    assembly, rest = state(A, B), piece(B).data
    assert assembly.add(piece(A, passed=b"aa", is_last=False)) == [A]
    assembly.add(StatePiece(0, rest[:3], None, False))
    assembly.add(piece(passed=b"ab", is_last=False))
    assert assembly.add(StatePiece(0, rest[3:], None, True)) == [B]


def test_a_source_cannot_pass_over_keys_without_end(monkeypatch):
    monkeypatch.setattr(pieces, "_SHORT_PIECES", 2)
    assembly = state(A)
    for passed in b"", b"\0" * 2**20:
        assembly.add(piece(passed=passed, is_last=False))
    assert assembly.request(0).start == passed + b"\0"
    with pytest.raises(FalseState, match="without end"):
        assembly.add(piece(passed=b"1", is_last=False))
