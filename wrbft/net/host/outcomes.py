"""What a node's own ledger says has become of a block, a submission or a change."""

from collections.abc import Sequence

from wrbft.core import Change, Epoch, FinalBlock, Ledger, Settled, Storage
from wrbft.core.chain.proofs import PROOF_FORMAT
from wrbft.errors import InputError
from wrbft.net.host.errors import Pruned, Superseded


def held_block(ledger: Ledger, height: int) -> FinalBlock:
    """A block that is final. Raises `Pruned`."""
    final = ledger.block(height)
    if final is None:
        raise Pruned(height, ledger.oldest_height)
    return final


def of_transactions(ledger: Ledger, storage: Storage, ids: Sequence[bytes]) -> list[Settled] | None:
    """None until the ledger holds them all. An archive's older copy of one does not count."""
    found = storage.locate(ids)
    if not all(each in found and found[each].height >= ledger.head.oldest for each in ids):
        return None
    heights = {at.height for at in found.values()}
    reasons = {height: held_block(ledger, height).block.body.reasons() for height in heights}
    places = ((each, found[each]) for each in ids)
    return [Settled(each, at.height, reasons[at.height].get(at.position)) for each, at in places]


def proofs_from(ledger: Ledger, epoch: int) -> Sequence[bytes]:
    """Those that end this epoch and each later one."""
    return ledger.head.proofs[max(epoch - ledger.epochs.at(0).epoch, 0) :]


def of_change(ledger: Ledger, change: Change) -> Epoch:
    """The roster that a change made, whose epoch is over."""
    if change.epoch < ledger.epochs.at(0).epoch:
        raise InputError(f"this chain had no epoch {change.epoch}")
    proof = PROOF_FORMAT.decode(proofs_from(ledger, change.epoch)[0])
    if not proof.annex.handover or proof.annex.handover.change != change:
        raise Superseded(
            f"another change ended epoch {change.epoch}, at height {proof.header.height}: "
            "propose this one again"
        )
    roster = ledger.epochs.at(proof.header.height + 1)
    assert isinstance(roster, Epoch)
    return roster
