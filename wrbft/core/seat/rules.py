"""A seat's memory, and the safety rules that guard it.

The state is a pure function of the group's committed log. An entry that breaks a rule changes
nothing, and votes are signed only from this state, so whoever leads the group speaks as one
honest replica. Signatures and blocks are checked before an entry is logged.
"""

from dataclasses import dataclass, replace

from wrbft.core import limits
from wrbft.core.chain.blocks import Batch, Block, QuorumCertificate
from wrbft.core.seat.messages import Lock, Proposal


@dataclass(frozen=True, slots=True)
class SeatState:
    height: int = 1
    view: int = 0
    vote: Proposal | None = None
    """What it prepare-voted for in this view."""
    lock: Lock | None = None
    """From this view, it is also the commit vote."""
    batches: tuple[Batch, ...] = ()
    """The group's own, not ordered below this height."""


@dataclass(frozen=True, slots=True)
class CutBatch:
    batch: Batch


@dataclass(frozen=True, slots=True)
class OpenHeight:
    """A majority of the group holds every block below `height`, and our batches up to `seq`."""

    height: int
    seq: int


@dataclass(frozen=True, slots=True)
class EnterView:
    height: int
    view: int


@dataclass(frozen=True, slots=True)
class Prepare:
    proposal: Proposal


@dataclass(frozen=True, slots=True)
class TakeLock:
    certificate: QuorumCertificate
    block: Block | None
    """Left out when it is the block of the prepare vote."""


SeatEntry = CutBatch | OpenHeight | EnterView | Prepare | TakeLock


def is_current(state: SeatState, height: int, view: int) -> bool:
    """A seat votes and locks only in its current view.

    If it could prepare B in view 1 and then lock A on a withheld certificate of view 0, it would
    help to commit A while B holds the newer certificate, which unlocks everyone.
    """
    return (height, view) == (state.height, state.view)


def lock_allows(lock: Lock | None, proposal: Proposal) -> bool:
    """A locked seat prepares another block only if that was certified after the lock.

    A final block has locked a quorum. Every later quorum includes one of those honest seats, so
    no other block is ever certified after it.
    """
    if lock is None or lock.block.hash == proposal.block.hash:
        return True
    newer = proposal.justification
    return newer is not None and lock.view < newer.subject.view < proposal.view


def may_prepare(state: SeatState, proposal: Proposal) -> bool:
    return (
        is_current(state, proposal.height, proposal.view)
        and state.vote is None
        and lock_allows(state.lock, proposal)
    )


def may_lock(state: SeatState, certificate: QuorumCertificate) -> bool:
    subject = certificate.subject
    return is_current(state, subject.height, subject.view) and (
        state.lock is None or state.lock.view < subject.view
    )


def apply(state: SeatState, entry: SeatEntry) -> SeatState:
    """The state after an entry: the same object if the entry is not allowed."""
    match entry:
        case CutBatch(batch):
            earlier = [each for each in state.batches if each.seq < batch.seq]
            if len(earlier) < limits.LOGGED_BATCHES:
                return replace(state, batches=(*earlier, batch))
        case OpenHeight(height, seq) if height > state.height:
            return SeatState(height, batches=tuple(b for b in state.batches if b.seq > seq))
        case EnterView(height, view) if height == state.height and view > state.view:
            return replace(state, view=view, vote=None)
        case Prepare(proposal) if may_prepare(state, proposal):
            return replace(state, vote=proposal)
        case TakeLock(certificate, block) if may_lock(state, certificate):
            block = block or (state.vote.block if state.vote else None)
            if block and block.hash == certificate.subject.block:
                return replace(state, lock=Lock(block, certificate))
    return state
