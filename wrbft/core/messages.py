"""Every message between nodes, and its encoding."""

from dataclasses import dataclass, field
from typing import Final, get_args

from wrbft.core import codec
from wrbft.core.chain.blocks import Vote
from wrbft.core.courier import messages as courier
from wrbft.core.courier.courier import Handling, Wire
from wrbft.core.group import messages as group
from wrbft.core.seat import messages as seat
from wrbft.core.sync import messages as sync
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


ProtocolMessage = (
    group.GroupMessage | seat.SeatMessage | Forward | Decided | Presence | Fetch | Blocks
)
Message = ProtocolMessage | sync.SnapshotMessage | courier.CourierMessage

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
        48: sync.WantSnapshot,
        49: sync.SnapshotOffer,
        50: sync.Keep,
        51: sync.FetchState,
        52: sync.StatePiece,
        53: sync.FetchKept,
        54: sync.KeptBlocks,
        55: sync.Lacking,
        64: courier.Label,
        65: courier.Piece,
        66: courier.Ping,
        67: courier.Ack,
        68: courier.Pull,
        69: courier.Missed,
    },
)


def encode(message: Message) -> bytes:
    """The bytes to put on a link."""
    return _WIRE.encode(message)


def decode(data: bytes) -> Message:
    """Read a message from any bytes, or raise `CodecError`."""
    return _WIRE.decode(data)


_LOG_LANE: Final = 1
_FORWARD_LANE: Final = 2
_SMALL: Final = Handling(is_small=True)
_BULK: Final = Handling()
_HANDLING: Final[dict[type, Handling]] = {
    **dict.fromkeys(get_args(group.GroupMessage), _SMALL),
    **dict.fromkeys((seat.Ticket, Vote, seat.Prepared, seat.Wish, Presence, Fetch), _SMALL),
    **dict.fromkeys((seat.Offer, seat.Report), Handling(is_urgent=True)),
    # A certificate that overtook its block would send its receiver off to fetch the block.
    **dict.fromkeys((group.Append, seat.Proposal), Handling(_LOG_LANE, is_urgent=True)),
    Decided: Handling(_LOG_LANE, is_small=True),
    group.InstallSnapshot: Handling(_LOG_LANE),
    Forward: Handling(_FORWARD_LANE),
}


def _handling(message: Message) -> Handling:
    is_heartbeat = type(message) is group.Append and not message.entries
    return _SMALL if is_heartbeat else _HANDLING.get(type(message), _BULK)


WIRE: Final = Wire(encode, decode, _handling)
