"""Each rule of a valid batch or block, broken alone."""

from contextlib import nullcontext
from dataclasses import replace
from hashlib import sha256
from unittest import mock

import pytest

from tests.guards.bench import FALSE, Bench, forged
from wrbft.core import codec, limits
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import Batch, Block, Rejection, digest_of
from wrbft.core.chain.draft import Draft
from wrbft.core.chain.execution import find_duplicates
from wrbft.core.chain.validity import Disagrees, Invalid, Validator
from wrbft.sim.claims import MALFORMED, Claims


@pytest.fixture
def bench():
    """Group 2 wrote the last block, at the time 100, and it holds `old`."""
    bench = Bench(block_transactions=3)
    bench.grow(bench.block(bench.batch(b"old"), author=2, time_ms=100))
    return bench


def check(bench, block, is_new=True, is_first=True):
    Validator(bench.chain).check_block(block, is_new=is_new, is_first=is_first)


def empty(bench, **choices):
    signer, head = bench.keys.signers[1], bench.chain.head
    return Draft(bench.chain, [], **choices).seal(signer, bench.forge.ticket(1, head))


def in_a_row(bench, *contents):
    batches = [bench.batch(*contents[0])]
    for each in contents[1:]:
        last = batches[-1].batch
        batches.append(bench.batch(*each, seq=last.seq + 1, previous=last.digest))
    return batches


def with_batch(bench, batch):
    return bench.altered(bench.block(bench.batch(b"a")), body={"batches": (batch,)})


def with_header(block, **changes):
    return Block(replace(block.header, **changes), block.body)


INVALID = [
    ("link", lambda b: b.altered(b.block(), height=3)),
    ("link", lambda b: b.altered(b.block(), parent=bytes(32))),
    ("not eligible", lambda b: b.block(author=2)),
    ("not eligible", lambda b: with_header(b.block(), author=5)),
    ("block is empty", empty),
    ("does not match", lambda b: Block(b.block().header, b.block().body)),
    ("out of sequence", lambda b: b.block(b.batch(b"a", seq=3))),
    ("out of sequence", lambda b: b.block(b.batch(b"a", previous=bytes(32)))),
    ("out of sequence", lambda b: b.block(b.batch(b"a"), b.batch(b"b"))),
    ("out of sequence", lambda b: with_batch(b, b.batch(b"a", group=4))),
    ("outside its group", lambda b: b.block(b.forge.sign_batch(2, b.batch(b"a").batch, b.genesis))),
    ("signature", lambda b: b.block(replace(b.batch(b"a"), signature=FALSE))),
    ("signature", lambda b: with_header(b.block(), signature=FALSE)),
    ("ticket", lambda b: b.altered(b.block(), ticket=FALSE)),
    ("not an array", lambda b: with_batch(b, b.batch(payload=b"\xc1"))),
    ("miscounts", lambda b: b.altered(b.block(), size=2)),
    ("too many", lambda b: b.block(*in_a_row(b, [b"a", b"b"], [b"c", b"d"]))),
    ("must be skipped", lambda b: b.block(b.batch(MALFORMED))),
    ("without cause", lambda b: b.block(b.batch(b"a"), skips={0})),
    ("keeps a duplicate", lambda b: b.altered(b.block(b.batch(b"old")), body={"duplicates": ()})),
    ("no annex", lambda b: b.altered(b.block(), body={"annex": None})),
    ("before its parent's", lambda b: b.block(time_ms=99)),
    ("does not follow", lambda b: b.altered(b.block(), annex={"resume": bytes(32)})),
    ("does not follow", lambda b: b.altered(b.block(), annex={"epoch": 1})),
    ("not yet approved", lambda b: b.block(handover=b.handover(nodes=(1, 2)))),
]


@pytest.mark.parametrize(("reason", "make"), INVALID, ids=[reason for reason, _ in INVALID])
def test_a_block_that_breaks_one_rule(bench, reason, make):
    with pytest.raises(Invalid, match=reason) as caught:
        check(bench, make(bench))
    assert not isinstance(caught.value, Disagrees)
    assert bench.chain.forgeries == (reason in ("signature", "ticket", "not yet approved"))


@pytest.mark.parametrize(
    "changes",
    [
        {"outcomes": bytes(32)},
        {"body": {"rejections": (Rejection(0, "no"),)}},
        {"annex": {"state": bytes(32)}},
    ],
)
def test_results_that_the_application_does_not_give(bench, changes):
    with pytest.raises(Disagrees):
        check(bench, bench.altered(bench.block(), **changes))


def test_blocks_at_the_edge_of_each_rule(bench):
    check(bench, bench.block(*in_a_row(bench, [b"a"], [b"old", b"a"]), time_ms=100))
    check(bench, bench.block(bench.batch(b"a", MALFORMED), skips={1}))
    check(bench, empty(bench, handover=bench.handover()))
    check(idle := Bench(empty_block_ms=1), empty(idle))


def test_the_first_blocks_may_lack_an_annex():
    bench = Bench()
    check(bench, bench.altered(bench.block(), body={"annex": None}))


def test_a_later_view_may_skip_anything_and_a_certified_block_is_not_checked_again(bench):
    check(bench, bench.block(bench.batch(b"a"), skips={0}), is_first=False)
    Validator(bench.chain).check_block(bench.block(bench.batch(MALFORMED)))
    Validator(bench.chain).check_block(bench.block(bench.batch(b"a"), skips={0}))


@pytest.mark.parametrize(("limit", "size"), [("BLOCK_BATCHES", 2), ("BLOCK_BYTES", 8)])
def test_a_block_is_at_most_so_large(bench, monkeypatch, limit, size):
    block = bench.block(*in_a_row(bench, [b"a"], [b"b"]))
    monkeypatch.setattr(limits, limit, size)
    check(bench, block)
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(Invalid, match="too large"):
        check(bench, block)


def filled(size_bytes):
    """A payload of exactly this size."""
    return codec.pack([bytes(60_000)] * 4 + [bytes(size_bytes - 240_016)])


@pytest.mark.parametrize(
    ("payload", "nonces", "fault"),
    [
        (filled(limits.BATCH_BYTES), (), None),
        (filled(limits.BATCH_BYTES + 1), (), "batch is too large"),
        (filled(limits.BATCH_BYTES), (1,), "batch is too large"),
        (codec.pack([]), (), "empty"),
        (codec.pack([]), (1,), None),
        (codec.pack([b""] * 6), (), "larger than a block"),
        (codec.pack([bytes(limits.TRANSACTION_BYTES)]), (), None),
        (codec.pack([bytes(limits.TRANSACTION_BYTES + 1)]), (), "transaction is too large"),
    ],
    ids=range(8),
)
def test_the_limits_of_a_batch(payload, nonces, fault):
    found = Batch(0, 1, bytes(32), payload, nonces=nonces).fault(5)
    assert found is None if fault is None else fault in found


def test_a_batchs_digest_binds_all_of_it():
    batch = Batch(0, 1, bytes(32), b"\x90")
    changes = {
        "group": 1,
        "seq": 2,
        "previous": b"1" * 32,
        "payload": b"",
        "cut_at": 1,
        "nonces": (1,),
    }
    digests = {replace(batch, **{name: value}).digest for name, value in changes.items()}
    assert len(digests - {batch.digest}) == len(changes)
    released = digest_of("batch", 0, 1, bytes(32), sha256(b"\x90").digest())
    assert batch.digest == released


@pytest.mark.parametrize(("cut_at", "is_forgotten"), [(0, True), (1, False)])
@pytest.mark.parametrize("is_new", [True, False])
def test_a_batch_older_than_the_window_is_skipped_whole(cut_at, is_forgotten, is_new):
    bench = Bench(keep_blocks=2)
    for _ in range(3):
        bench.grow()
    batches = bench.batch(b"a", node=2), bench.batch(b"b", b"c", node=3, cut_at=cut_at)
    check(bench, bench.block(*batches, skips={1, 2} if is_forgotten else ()), is_new)
    with pytest.raises(Invalid):
        check(bench, bench.block(*batches, skips={1} if is_forgotten else {1, 2}), is_new)


def test_a_refusal_is_placed_among_all_the_batches(bench):
    check(bench, bench.block(*in_a_row(bench, [b"a"], [b"b", MALFORMED]), skips={2}))


@pytest.mark.parametrize(
    ("ids", "on_chain", "skips", "duplicates"),
    [
        ("ab", "", (), ()),
        ("aba", "", (), (2,)),
        ("ab", "b", (), (1,)),
        ("aa", "", (0,), (0,)),
        ("ab", "", (1,), (1,)),
    ],
)
def test_duplicates(ids, on_chain, skips, duplicates):
    assert find_duplicates(ids, on_chain, skips) == duplicates


def test_what_was_checked_once_vouches_for_nothing_else(bench):
    validator, batch, head = Validator(bench.chain), bench.batch(b"a", b"b"), bench.chain.head
    seed = statements.ticket_seed(bench.genesis, head)
    for _ in range(2):
        assert validator.check_batch(batch) == 2
        assert validator.is_ticket((1, seed, bench.forge.ticket(1, head)))
        assert not validator.is_ticket((2, seed, bench.forge.ticket(1, head)))
        with pytest.raises(Invalid, match="signature"):
            validator.check_batch(replace(batch, signature=FALSE))


def test_each_signature_is_paid_for_once_while_there_is_room(bench, monkeypatch):
    monkeypatch.setattr(limits, "LOGGED_BATCHES", 1)
    verifier = bench.chain.verifier = mock.Mock(wraps=bench.chain.verifier)
    validator, block, own = Validator(bench.chain), bench.block(), bench.batch(b"own")
    validator.check_block(block)
    validator.trust(own)
    validator.check_block(block)
    validator.check_batch(own)
    assert verifier.verify_all.call_count == 1
    for number in range(10):
        validator.trust(bench.batch(b"%d" % number))
    validator.check_block(block)
    assert verifier.verify_all.call_count == 1, "sixteen things fit"
    validator.trust(bench.batch(b"one more"))
    validator.check_block(block)
    assert verifier.verify_all.call_count == 2


def test_a_false_certificate_is_held_against_its_sender(bench):
    validator, certificate = Validator(bench.chain), bench.prepared(bench.block())
    assert validator.is_certified(certificate) and not validator.is_certified(forged(certificate))
    assert bench.chain.forgeries == 1


def test_a_change_is_checked_once(bench):
    validator, handover = Validator(bench.chain), bench.handover()
    validator.check_handover(handover)
    bench.chain.verifier = None
    validator.check_handover(handover)


class Stamping(Claims):
    def apply(self, transaction, state):
        if transaction == b"boom":
            raise KeyError("a bug")
        state.put(b"time", b"%d" % state.time_ms)


def test_apply_sees_the_blocks_time_and_its_failure_is_logged():
    bench = Bench(application=Stamping)
    block, chain = bench.block(bench.batch(b"a", b"boom"), time_ms=7), bench.new_chain()
    Validator(bench.new_chain()).check_block(block)
    assert chain.extend([bench.final(block)])
    assert chain.state.get(b"time") == b"7"
    (notice,) = chain.runner.notices
    assert sha256(b"boom").hexdigest() in notice.text and isinstance(notice.error, KeyError)


def test_an_approved_change_vouches_for_no_other_and_for_no_later_epoch(bench):
    validator, handover = Validator(bench.chain), bench.handover()
    validator.check_handover(handover)
    with pytest.raises(Invalid, match="not yet approved"):
        validator.check_handover(bench.handover(nodes=(1,)))
    bench.grow(bench.block(handover=handover))
    with pytest.raises(Invalid, match="ends epoch 0"):
        validator.check_handover(handover)


@pytest.mark.parametrize(
    ("proofs", "has_room"),
    [
        ((b"",) * (limits.ARRAY_ITEMS - 1), True),
        ((b"",) * limits.ARRAY_ITEMS, False),
        ((bytes(limits.PROOFS_BYTES),), True),
        ((bytes(limits.PROOFS_BYTES + 1),), False),
    ],
    ids=range(4),
)
def test_no_epoch_ends_that_a_receipt_could_not_prove(bench, proofs, has_room):
    bench.chain.head = replace(bench.chain.head, proofs=proofs)
    with nullcontext() if has_room else pytest.raises(Invalid, match="all the epochs"):
        Validator(bench.chain).check_handover(bench.handover())
