"""The end of a run: each disk is held against the chain, and receipts against the genesis."""

from collections.abc import Mapping
from itertools import islice

from wrbft.core import Epochs, Genesis, Ledger, Receipt
from wrbft.core.base.signing import LastingVerifier
from wrbft.core.chain import statements
from wrbft.core.chain.blocks import COMMIT, QuorumCertificate, Subject
from wrbft.crypto import Roster, multiset
from wrbft.sim.checks.ledger import LedgerChecker, summary
from wrbft.sim.checks.violation import Violation
from wrbft.sim.disk import Disk


def audit(ledger: LedgerChecker, disks: Mapping[str, Disk], verifier: LastingVerifier) -> None:
    state: dict[bytes, bytes] = {}
    for height, commit in enumerate(ledger.commits, 1):
        state = {k: v for k, v in {**state, **commit.changes}.items() if v is not None}
        annex, head = commit.final.block.body.annex, commit.head
        size_bytes = sum(len(key) + len(value) for key, value in state.items())
        if (annex and annex.state != head.state_digest) or size_bytes != head.state_bytes:
            raise Violation("the digest is the state's", f"not at height {height}")
        for name, disk in disks.items():
            if disk.height == height:
                _check_disk(name, disk, ledger, state)
    if whole := [disk for disk in disks.values() if not disk.fetched().target]:
        _check_receipts(ledger, max(whole, key=lambda disk: disk.height), verifier)


def check_snapshot(ledger: LedgerChecker, name: str, disk: Disk) -> None:
    """A disk on which one has just been installed."""
    if disk.height > len(ledger.commits):
        raise Violation("agreement", f"{name} installs height {disk.height}, which nobody stored")
    changes = {k: v for commit in ledger.commits[: disk.height] for k, v in commit.changes.items()}
    _check_disk(name, disk, ledger, {k: v for k, v in changes.items() if v is not None})


def _check_disk(name: str, disk: Disk, ledger: LedgerChecker, state: dict[bytes, bytes]) -> None:
    commits, head = ledger.commits[: disk.height], disk.load().head
    assert head
    true = commits[-1].head
    if summary(head) != summary(true):
        raise Violation("agreement", f"{name} holds another head at height {head.height}")
    if dict(disk.items(b"")) != state:
        raise Violation("agreement", f"{name} holds another state at height {head.height}")
    if multiset.update(b"", state.items(), []) != head.state:
        raise Violation("the digest is the state's", f"not on {name}")
    if disk.fetched().target:
        return  # It has let its blocks go for a snapshot that is still on its way.
    for commit in commits[0 if disk.archive else head.oldest - 1 :]:
        height, found = commit.head.height, disk.locate(list(commit.positions))
        final = disk.block(height)
        if (
            final is None
            or final.block != commit.final.block
            or any(each not in found or found[each].height < height for each in commit.positions)
        ):
            raise Violation("nothing acknowledged is lost", f"{name} lacks height {height}")


def _check_receipts(ledger: LedgerChecker, disk: Disk, verifier: LastingVerifier) -> None:
    genesis = ledger.rosters[0]
    reader = Ledger(genesis, disk)
    held = [i for i, (at, _) in ledger.outcomes.items() if reader.head.oldest <= at <= disk.height]
    for transaction_id in islice(reversed(held), 0, None, 1 + len(held) // 3):
        receipt = reader.receipt(transaction_id)
        if receipt is None or not _verifies(Receipt.from_bytes(bytes(receipt)), genesis, verifier):
            raise Violation("receipts verify", f"that of {transaction_id.hex()[:6]} does not")


def _verifies(receipt: Receipt, genesis: Genesis, verifier: LastingVerifier) -> bool:
    if isinstance(verifier, Roster):
        return receipt.verify(genesis)
    # `Receipt.verify` takes no stand-in, so its way from the genesis is retraced with one.
    epochs = Epochs(genesis, verifier)
    epochs.learn(receipt.proofs)
    roster = epochs.at(receipt.height)
    subject = Subject(COMMIT, receipt.height, receipt.view, receipt.header.hash)
    keys = verifier.with_keys([member.public_key for member in roster.members])
    return statements.is_certified(roster, keys, QuorumCertificate(subject, receipt.votes))
