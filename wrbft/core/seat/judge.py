"""Whether a seat may vote for a proposal, as far as its own memory has no say in it."""

from wrbft.core.chain import statements
from wrbft.core.chain.blocks import PREPARE, Block
from wrbft.core.chain.validity import Disagrees, Invalid
from wrbft.core.seat.context import Seat
from wrbft.core.seat.messages import Proposal


def is_acceptable(seat: Seat, group: int, proposal: Proposal) -> bool:
    """Judge what a group proposes. Raises `Busy`."""
    block, certificate = proposal.block, proposal.justification
    if certificate is None:
        # Under an honest seat's name, a Byzantine primary would stay eligible for ever.
        if seat.genesis.group_of(block.header.author) != group or not _is_timely(seat, block):
            return False
    elif not (
        statements.is_about(certificate, PREPARE, block.header)
        and certificate.subject.view < proposal.view
        and seat.validator.is_certified(certificate)
    ):
        return False
    try:
        seat.validator.check_block(block, is_new=certificate is None, is_first=proposal.view == 0)
    except Disagrees as error:
        _report(seat, block, str(error))
        return False
    except Invalid:
        return False
    return True


def _is_timely(seat: Seat, block: Block) -> bool:
    annex = block.body.annex
    if annex is None or seat.timekeeper.accepts(annex.time_ms, seat.chain.head):
        return True
    ahead_s = (annex.time_ms - (seat.clock.unix_ms or 0)) / 1000
    seat.chain.runner.note(
        "time",
        f"height {block.header.height}: refused a block whose time is {ahead_s:.0f} s ahead: "
        f"this node's clock is wrong, or that of {seat.genesis.members[block.header.author].id!r}",
    )
    return False


def _report(seat: Seat, block: Block, cause: str) -> None:
    """Were every node to reach a state of its own, no block would be certified to differ from."""
    if seat.chain.trouble is None:
        seat.chain.trouble = (
            f"diverged from {seat.genesis.members[block.header.author].id!r} at height "
            f"{block.header.height}, and refused its block: {cause} here. Unless that node lies, "
            f"the {seat.genesis.application} application is not deterministic or differs between "
            "them. To recover, mend it, or make its `check` refuse the transaction, and restart"
        )
        seat.chain.runner.note("disagreement", seat.chain.trouble)
