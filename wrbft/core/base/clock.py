"""The host's time, and the earliest moment at which anything waits for it."""

import math

from wrbft.core.base.pace import Pace


class Clock:
    """Code asks whether a deadline has passed; if it has not, the host is told to call by then."""

    __slots__ = ("now_ms", "pace", "unix_ms", "wake_ms")

    def __init__(self, now_ms: float) -> None:
        self.now_ms = now_ms
        self.wake_ms = math.inf
        self.pace = Pace()
        self.unix_ms: int | None = None
        """The wall clock, if the host passes one. It is for blocks, and no timer reads it."""

    def move_to(self, now_ms: float) -> None:
        if now_ms > self.now_ms:
            self.now_ms = now_ms

    def reached(self, deadline_ms: float) -> bool:
        if self.now_ms >= deadline_ms:
            return True
        if deadline_ms < self.wake_ms:
            self.wake_ms = deadline_ms
        return False

    def after(self, delay_ms: float) -> float:
        """Set a deadline."""
        deadline_ms = self.now_ms + delay_ms
        if deadline_ms < self.wake_ms:
            self.wake_ms = deadline_ms
        return deadline_ms


class Retry:
    """A timer that fires again and again, each wait twice the last, up to four times the first.

    The first is `floor_ms`, or as long as `heights` heights take on today's links.
    """

    __slots__ = ("_clock", "_floor_ms", "_heights", "_scale", "_since_ms")

    def __init__(self, clock: Clock, floor_ms: float, heights: float = 1) -> None:
        self._clock = clock
        self._floor_ms, self._heights = floor_ms, heights
        self.restart()

    def restart(self) -> None:
        self._scale, self._since_ms = 1, self._clock.now_ms

    def fired(self) -> bool:
        clock = self._clock
        first_ms = max(self._floor_ms, self._heights * clock.pace.height_ms)
        if not clock.reached(self._since_ms + self._scale * first_ms):
            return False
        self._scale, self._since_ms = min(2 * self._scale, 4), clock.now_ms
        clock.after(self._scale * first_ms)
        return True


class Allowance:
    """An amount that may be spent, and grows back with time up to what it was at first."""

    __slots__ = ("_at_ms", "_clock", "_left", "_most", "_per_ms")

    def __init__(self, clock: Clock, most: float, per_ms: float) -> None:
        self._clock = clock
        self._most = self._left = most
        self._per_ms = per_ms
        self._at_ms = clock.now_ms

    def left(self) -> float:
        grown = (self._clock.now_ms - self._at_ms) * self._per_ms
        self._left, self._at_ms = min(self._most, self._left + grown), self._clock.now_ms
        return self._left

    def spend(self, amount: float) -> None:
        self._left = self.left() - amount
