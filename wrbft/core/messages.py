"""Every message between nodes, and its encoding."""

from dataclasses import dataclass, field

from wrbft.core import codec
from wrbft.core.chain.blocks import Vote
from wrbft.core.group import messages as group
from wrbft.core.seat import messages as seat
from wrbft.core.sync.messages import Blocks, Decided, Fetch, Presence


@dataclass(frozen=True, slots=True)
class Forward:
    """Transactions that clients handed in: to the sender's leader, or round it to another group."""

    transactions: tuple[bytes, ...] = field(repr=False)
    retry: bool
    height: int = codec.later(0)
    """The sender's. None of the transactions is in the window of blocks that ends there."""
    nonce: int = codec.later(0)
    """Of a sender that is recovering, to be put on the chain."""


Message = group.GroupMessage | seat.SeatMessage | Forward | Decided | Presence | Fetch | Blocks

_WIRE = codec.Envelope[Message](
    "message",
    2,
    {
        0: group.PreVoteRequest,
        1: group.PreVoteReply,
        2: group.VoteRequest,
        3: group.VoteReply,
        4: group.Append,
        5: group.AppendReply,
        6: group.InstallSnapshot,
        7: group.TimeoutNow,
        8: group.Refilled,
        16: seat.Offer,
        17: seat.Ticket,
        18: seat.Proposal,
        19: Vote,
        20: seat.Prepared,
        21: seat.Wish,
        22: seat.Report,
        23: seat.Amend,
        32: Forward,
        33: Decided,
        34: Presence,
        35: Fetch,
        36: Blocks,
    },
)


def encode(message: Message) -> bytes:
    """The bytes to put on a link."""
    return _WIRE.encode(message)


def decode(data: bytes) -> Message:
    """Read a message from any bytes, or raise `CodecError`."""
    return _WIRE.decode(data)
