"""What a member has in every role: its term, its log, its peers and a way to speak."""

from collections.abc import Callable
from dataclasses import dataclass

from wrbft.core.base.clock import Clock
from wrbft.core.base.quorum import majority
from wrbft.core.base.settings import Settings
from wrbft.core.group.log import RaftLog
from wrbft.core.group.messages import GroupMessage
from wrbft.core.group.records import Ballot

Tracer = Callable[[str, int | None, object], None]
"""Told of each step once it is taken: the spec's action, the other party, and what it was about."""


@dataclass(slots=True)
class Membership:
    me: int
    peers: tuple[int, ...]
    weight: float
    ballot: Ballot
    log: RaftLog
    settings: Settings
    clock: Clock
    send: Callable[[int, GroupMessage], None]
    trace: Tracer | None = None
    is_fit: bool = True
    """False while it could not do a leader's work beyond the log, whatever its weight."""
    leaders_heartbeat_ms: float = 0
    compact_all: Callable[[], None] | None = None
    """Replaces all that has been applied with a snapshot."""

    @property
    def election_ms(self) -> float:
        """The setting, or more where the leader beats more slowly or the links are slow."""
        beat_ms = max(self.settings.heartbeat_ms, self.leaders_heartbeat_ms)
        trip_ms = self.clock.pace.group_round_trip_ms
        return max(self.settings.election_ms, 3 * beat_ms, 2 * beat_ms + 4 * trip_ms)

    @property
    def standing(self) -> float:
        """Its weight, or less than any weight while it is unfit."""
        return self.weight if self.is_fit else -1.0

    @property
    def majority(self) -> int:
        return majority(len(self.peers) + 1)
