"""What someone believes who holds only the genesis: changes, epochs and receipts."""

from dataclasses import replace
from functools import cache

import pytest

from tests.guards.bench import FALSE, Bench, forged
from wrbft import InputError
from wrbft.core import Change, Epochs, Handover, Ledger, Member, codec, limits
from wrbft.core.chain.anchor import anchor_of
from wrbft.core.chain.blocks import PREPARE, Rejection
from wrbft.core.chain.proofs import PROOF_FORMAT, proof_of
from wrbft.core.chain.receipt import outcome_leaves
from wrbft.core.epochs.change import Move
from wrbft.crypto import Certificate, sha256_each


@pytest.fixture
def bench():
    return Bench()


# Changes


@pytest.mark.parametrize(
    ("terms", "signers", "lacking"),
    [
        ({}, (0, 1, 2), None),
        ({}, (0, 1, 3, 4), None),
        ({}, (0, 1, 3), "today's"),
        ({"remove": [4]}, (0, 1, 3), "today's"),
        ({"move": {4: 0}}, (0, 1, 2), "the new"),
    ],
)
def test_a_change_needs_a_quorum_of_both_rosters(bench, terms, signers, lacking):
    handover = bench.handover(signers, **terms)
    if lacking is None:
        handover.check(bench.genesis, bench.keys.verifier)
    else:
        with pytest.raises(InputError, match=f"approved by a majority in 3 of {lacking}"):
            handover.check(bench.genesis, bench.keys.verifier)


def test_a_change_needs_each_newcomer(bench):
    change = Change.of(bench.genesis, add=[Member(id="new", group=3, public_key=b"new")])
    assert change.lacks(bench.genesis, range(5)) == ["newcomer 'new'"]
    assert change.lacks(bench.genesis, range(6)) == []


def test_approvals_are_signatures_on_this_change(bench):
    handover, verifier = bench.handover(), bench.keys.verifier
    signers, signature = handover.approvals.signers, handover.approvals.signature
    for false in (
        Handover(handover.change, Certificate(signers, FALSE)),
        Handover(handover.change, Certificate(signers + b"\0", signature)),
        Handover(bench.handover(keep_blocks=5).change, handover.approvals),
    ):
        with pytest.raises(InputError, match="approval"):
            false.check(bench.genesis, verifier)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"epoch": 1}, "ends epoch 1"),
        ({"application_version": 0}, "version is 1"),
        ({"keep_blocks": 5}, "has been altered"),
        ({"removed": (5,)}, "5 is not in the roster"),
        ({"removed": (-1,)}, "-1 is not in the roster"),
        ({"removed": (4,), "moved": (Move(4, 0),)}, "4 is not in the roster"),
        ({"removed": (0,)}, "group 0 empty"),
        ({"groups": 0}, "cannot make 0"),
        ({"groups": 6}, "cannot make 6"),
        ({"groups": 3}, "from 0 to 2"),
    ],
)
def test_a_change_that_makes_no_roster(bench, changes, cause):
    with pytest.raises(InputError, match=cause):
        replace(Change.of(bench.genesis), **changes).applied_to(bench.genesis)


def test_changes_at_the_edges(bench, monkeypatch):
    genesis = bench.genesis
    one = Change.of(genesis, move=dict.fromkeys(range(5), 0), groups=1).applied_to(genesis, 9)
    assert (one.groups, one.epoch, one.first_height) == (((0, 1, 2, 3, 4),), 1, 9)
    change = Change.of(genesis, move={4: 4}, groups=5)
    monkeypatch.setattr(limits, "CHANGE_BYTES", len(codec.pack(change)))
    assert len(change.applied_to(genesis).groups) == 5
    monkeypatch.setattr(limits, "CHANGE_BYTES", limits.CHANGE_BYTES - 1)
    with pytest.raises(InputError, match="make several"):
        change.applied_to(genesis)


# Epochs


def last_block(bench):
    return bench.block(handover=bench.handover())


FALSE_PROOFS = {
    "no change": lambda b: anchor_of(b.final()),
    "another annex": lambda b: replace(anchor_of(b.final()), annex=last_block(b).body.annex),
    "a prepare certificate": lambda b: anchor_of(b.final(last_block(b), phase=PREPARE)),
    "two seats": lambda b: anchor_of(b.final(last_block(b), nodes=(1, 2))),
    "a false signature": lambda b: replace(
        proof := anchor_of(b.final(last_block(b))), certificate=forged(proof.certificate)
    ),
}


@pytest.mark.parametrize("fault", FALSE_PROOFS)
def test_a_false_proof_ends_no_epoch(bench, fault):
    epochs = Epochs(bench.genesis, bench.keys.verifier)
    with pytest.raises(InputError, match="epoch 0 has ended is false"):
        epochs.learn([PROOF_FORMAT.encode(FALSE_PROOFS[fault](bench))])
    assert (epochs.current, epochs.proofs) == (bench.genesis, ())


def test_each_roster_has_its_own_heights(bench):
    bench.cross(), bench.grow(), bench.cross()
    proofs, epochs = bench.chain.head.proofs, Epochs(bench.genesis, bench.keys.verifier)
    epochs.learn(proofs[:1])
    epochs.learn(proofs)
    assert epochs.proofs == proofs
    assert [epochs.at(height).epoch for height in range(6)] == [0, 0, 1, 1, 2, 2]


def test_a_roster_cannot_end_at_a_height_before_its_own(bench):
    bench.cross()
    epochs, roster = Epochs(bench.genesis, bench.keys.verifier), bench.chain.genesis
    epochs.learn(bench.chain.head.proofs)
    early = bench.altered(last_block(bench), height=1)
    bench.forge.roster = lambda height: roster
    with pytest.raises(InputError, match="epoch 1 has ended is false"):
        epochs.learn([proof_of(bench.final(early))])


def test_a_nodes_own_proofs_are_not_checked_again(bench):
    epochs = Epochs(bench.genesis, bench.keys.verifier)
    epochs.learn([PROOF_FORMAT.encode(FALSE_PROOFS["a false signature"](bench))], trusted=True)
    assert epochs.current.epoch == 1


# Receipts


@cache
def signed_for_real():
    """A chain with a block in each of two epochs, and the receipts of `a=1`, `a=2` and `b`."""
    bench = Bench(real=True)
    bench.grow(bench.block(bench.batch(b"a=1", b"a=1", b"a=2"), handover=bench.handover()))
    bench.grow(bench.block(bench.batch(b"b")))
    ledger = Ledger(bench.genesis, bench.disk)
    return bench, [ledger.receipt(each) for each in sha256_each([b"a=1", b"a=2", b"b"])]


def votes(bench, **options):
    return bench.certificate(bench.disk.block(1).block, **options).votes


FALSE_RECEIPTS = {
    "another id": lambda b: {"id": bytes(32)},
    "another outcome": lambda b: {"reason": ""},
    "the place of its duplicate": lambda b: {"position": 1},
    "another view": lambda b: {"view": 1},
    "two seats": lambda b: {"votes": votes(b, nodes=(1, 2))},
    "one seat counted twice": lambda b: {"votes": votes(b, nodes=(2, 3, 4))},
    "prepare votes": lambda b: {"votes": votes(b, phase=PREPARE)},
    "a false signature": lambda b: {"votes": replace(votes(b), signature=FALSE)},
    "a proof that cannot be read": lambda b: {"proofs": (b"rubbish",)},
}


@pytest.mark.parametrize("fault", FALSE_RECEIPTS)
def test_a_false_receipt(fault):
    bench, (receipt, *_) = signed_for_real()
    assert not replace(receipt, **FALSE_RECEIPTS[fault](bench)).verify(bench.genesis)


def test_true_receipts_verify_against_any_roster_that_leads_to_them():
    bench, (accepted, rejected, later) = signed_for_real()
    for receipt in accepted, rejected, later:
        assert receipt.verify(bench.genesis) and receipt.verify(bench.chain.genesis)
    assert not replace(rejected, reason=None).verify(bench.genesis)
    assert not replace(later, proofs=()).verify(bench.genesis)
    assert replace(later, proofs=()).verify(bench.chain.genesis)
    assert not later.verify(replace(bench.genesis, name="sister"))


def test_a_duplicate_has_no_receipt_and_a_rejection_names_its_reason():
    leaves = outcome_leaves([b"a", b"b", b"c"], [1], [Rejection(2, "no")])
    assert leaves == [b"a", b"b\x02", b"c\x01no"]
