"""The host's time, and the earliest moment at which anything waits for it."""

import math


class Clock:
    """Code asks whether a deadline has passed; if it has not, the host is told to call by then."""

    __slots__ = ("now_ms", "wake_ms")

    def __init__(self, now_ms: float) -> None:
        self.now_ms = now_ms
        self.wake_ms = math.inf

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
    """A timer that fires again and again, each wait twice the last, up to four times the first."""

    __slots__ = ("_clock", "_deadline_ms", "_first_ms", "_wait_ms")

    def __init__(self, clock: Clock, first_ms: float) -> None:
        self._clock = clock
        self._first_ms = first_ms
        self.restart()

    def restart(self) -> None:
        self._wait_ms = self._first_ms
        self._deadline_ms = self._clock.now_ms + self._first_ms

    def fired(self) -> bool:
        if not self._clock.reached(self._deadline_ms):
            return False
        self._wait_ms = min(2 * self._wait_ms, 4 * self._first_ms)
        self._deadline_ms = self._clock.after(self._wait_ms)
        return True
