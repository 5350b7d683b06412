"""What each node may choose for itself. None of it bears on safety."""

import math
from dataclasses import dataclass, fields

from wrbft.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Timers and sizes. The defaults suit round trips of up to about 50 ms."""

    heartbeat_ms: float = 330
    """A leader is never silent towards a follower for longer."""
    election_ms: float = 1000
    """The shortest election timeout, a node of weight 1's. One of weight 0 waits up to twice it."""
    hand_over_ms: float = 10_000
    """How long a much heavier member must keep up before the leader hands over to it."""
    batch_ms: float = 1
    """How long a transaction waits for company when its group has no batch waiting."""
    batch_transactions: int = 1000
    """A batch of this many is full."""
    block_ms: float = 0
    """How long a primary waits for a block to fill. At 0 it proposes whatever it has."""
    ticket_ms: float = 40
    """How long a VRF ticket is given to reach every seat."""
    view_ms: float = 1500
    """The timeout of view 0. Each later view waits half of this longer."""
    resend_ms: float = 400
    """The first wait before anything unanswered is sent again."""
    status_ms: float = 2000
    """How often a node compares heights with its leader and with a node of another group."""
    clock_tolerance_ms: float = 5000
    """How far a new block's time may be ahead of this node's wall clock."""
    compact_entries: int = 128
    compact_bytes: int = 2 * 1024 * 1024
    """The group's log is compacted each time it has grown by either."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            kinds, noun = ((int,), "integer") if field.type is int else ((int, float), "number")
            is_off = field.name == "block_ms" and value == 0
            if type(value) not in kinds or not (0 < value < math.inf or is_off):
                raise InputError(f"{field.name} must be a positive {noun}, not {value!r}")
        if self.election_ms < 3 * self.heartbeat_ms:
            raise InputError("election_ms must be at least three times heartbeat_ms")
        if self.view_ms < 2 * self.block_ms:
            raise InputError("view_ms must be at least twice block_ms")
