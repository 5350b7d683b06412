"""What seats say to each other. `Vote` is defined beside the certificates it makes up."""

from dataclasses import dataclass

from wrbft.core.chain.blocks import Block, QuorumCertificate, SignedBatch, Vote
from wrbft.core.codec import Signature
from wrbft.core.epochs.change import Handover


@dataclass(frozen=True, slots=True)
class Lock:
    """A block and its prepare certificate."""

    block: Block
    certificate: QuorumCertificate

    @property
    def view(self) -> int:
        return self.certificate.subject.view


@dataclass(frozen=True, slots=True)
class Offer:
    """Please order this batch."""

    batch: SignedBatch


@dataclass(frozen=True, slots=True)
class Ticket:
    """The sender's bid to be the primary of view 0."""

    height: int
    proof: Signature


@dataclass(frozen=True, slots=True)
class Proposal:
    view: int
    block: Block
    justification: QuorumCertificate | None
    """A prepare certificate for this block from an earlier view. Without one, the block is new."""

    @property
    def height(self) -> int:
        return self.block.header.height


@dataclass(frozen=True, slots=True)
class Prepared:
    certificate: QuorumCertificate


@dataclass(frozen=True, slots=True)
class Wish:
    """The sender's seat is ready to enter this view, or any earlier one."""

    height: int
    view: int


@dataclass(frozen=True, slots=True)
class Report:
    """To a view's primary: the sender's seat has entered the view with this lock."""

    height: int
    view: int
    lock: Lock | None


@dataclass(frozen=True, slots=True)
class Amend:
    """Please end the epoch with this change."""

    handover: Handover


RoundMessage = Proposal | Vote | Prepared | Wish | Report
SeatMessage = Offer | Ticket | Amend | RoundMessage


def height_of(message: RoundMessage) -> int:
    if isinstance(message, Vote):
        return message.subject.height
    if isinstance(message, Prepared):
        return message.certificate.subject.height
    return message.height
