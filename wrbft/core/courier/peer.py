"""What a courier knows of another node."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Final

from wrbft.core.courier.messages import Ack

_LONGEST_MS: Final = 10_000
"""No peer is believed about a longer queue, and no round trip counts for more."""
_FIRST_SHUN_MS: Final = 20_000
_PINGS_TO_KNOW: Final = 3
_CHANGE_MS: Final = 12
"""When all the latest pings took this much longer, the link itself has changed."""


class Least:
    """The shortest time that a bare ping has taken. A busy processor only adds to the others."""

    __slots__ = ("ms", "times_ms")

    def __init__(self) -> None:
        self.ms = math.inf
        self.times_ms: deque[float] = deque(maxlen=8)
        """The latest. They are cleared when the link may have changed."""

    @property
    def is_in_doubt(self) -> bool:
        return len(self.times_ms) < _PINGS_TO_KNOW

    @property
    def jitter_ms(self) -> float:
        return (
            sorted(self.times_ms)[(len(self.times_ms) - 1) // 2] - self.ms if self.times_ms else 0.0
        )

    def add(self, time_ms: float, is_bare: bool) -> None:
        self.ms = min(self.ms, time_ms)
        if is_bare:
            self.times_ms.append(time_ms)
            if not self.is_in_doubt and min(self.times_ms) > self.ms + _CHANGE_MS:
                self.ms = min(self.times_ms)


@dataclass(slots=True)
class Peer:
    round_trip_ms: float | None = None
    answered_ms: float = -math.inf
    trip: Least = field(default_factory=Least)
    """The round trip on empty links."""
    way: Least = field(default_factory=Least)
    """The way there on empty links, plus the difference of the two clocks."""
    may_have_moved: bool = False
    """Until it has been timed afresh, a late piece says nothing about the uplink."""
    heard_ms: float = -math.inf
    pinged_ms: float = -math.inf
    last_ping: tuple[int, float] = 0, 0.0
    """The number of the last ping that it answered, and when it came by the peer's clock."""
    is_late: bool = False
    window_bytes: float = math.inf
    """What may be in flight to it, when the path to it is narrower than the uplink."""

    rate: float | None = None
    """Its own uplink, in bytes a millisecond. This and the next two are its own word."""
    queue_ms: float = 0.0
    load: float = 0.0
    busy_until_ms: float = 0.0
    """When its uplink will be free, with what this node has since asked it to pass on."""

    is_silent: bool = False
    """An answer is overdue, so it is sent no more pieces."""
    is_gone: bool = False
    """It has been silent for so long that what waited for it was dropped."""
    warned_ms: float = -math.inf
    shunned_until_ms: float = -math.inf
    offences: int = 0

    @property
    def is_in_doubt(self) -> bool:
        return self.trip.is_in_doubt

    @property
    def keeps_up(self) -> bool:
        """Whether what waits for it waits only for this node's uplink."""
        return not self.is_silent and self.window_bytes == math.inf

    def is_avoided(self, now_ms: float) -> bool:
        return self.is_silent or now_ms < self.shunned_until_ms

    def shun(self, now_ms: float) -> None:
        """Use it as no relay, for twice as long as the last time."""
        if now_ms >= self.shunned_until_ms:
            self.shunned_until_ms = now_ms + _FIRST_SHUN_MS * 2 ** min(self.offences, 6)
            self.offences += 1

    def pardon(self, now_ms: float) -> None:
        if now_ms < self.shunned_until_ms:
            self.shunned_until_ms, self.offences = now_ms, self.offences - 1

    def hear(self, ack: Ack, now_ms: float) -> None:
        self.answered_ms, self.is_silent, self.is_gone = now_ms, False, False
        self.rate = ack.rate_bytes_s / 1000 or None
        self.queue_ms, self.load = min(ack.queue_ms, _LONGEST_MS), min(ack.load_percent / 100, 1)
        self.busy_until_ms = max(self.busy_until_ms, now_ms + self.queue_ms)

    def time(self, trip_ms: float, way_ms: float, *, is_bare: bool, met_no_queue: bool) -> None:
        trip_ms, before_ms = min(trip_ms, _LONGEST_MS), self.round_trip_ms
        if before_ms is None:
            self.round_trip_ms = trip_ms
        else:
            # Pings come seldom, so each must count for more than a piece does.
            self.round_trip_ms = before_ms + (trip_ms - before_ms) * (0.75 if is_bare else 0.25)
        is_bare = is_bare and met_no_queue
        self.trip.add(trip_ms, is_bare)
        self.way.add(way_ms, is_bare)
        self.may_have_moved &= self.is_in_doubt

    def doubt(self) -> None:
        """The delay may have changed."""
        self.trip.times_ms.clear()
        self.way.times_ms.clear()
        self.may_have_moved = True
