"""Whom a reader asks next, and how long it waits."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Final

from wrbft.core.base.clock import Clock
from wrbft.core.base.settings import Settings

_WAITS_A_REPLY: Final = 4
"""Of `resend_ms`, at the least."""
_WAITS_WHILE_COMING: Final = 4
_LONGEST_WAIT_MS: Final = 60_000


class Track:
    """One request at a time, each to the source that has taken the least time so far.

    So the load is spread, and a source that is slow or silent gets only its share of the time.
    """

    def __init__(self, clock: Clock, settings: Settings) -> None:
        self._clock = clock
        self._least_ms = self._wait_ms = _WAITS_A_REPLY * settings.resend_ms
        self._spent_ms: dict[int, float] = {}
        self._open: dict[int, tuple[int, float]] = {}
        """By number: each request for the part that is wanted now, its source and its time."""
        self._latest = 0
        self._due_ms = clock.now_ms
        self.failures = 0
        """In a row."""
        self.was_refused = False
        """Whether one of them was an answer, and not just silence."""

    def use(self, sources: Iterable[int]) -> None:
        self._spent_ms = dict.fromkeys(sources, 0.0)
        self.move_on()

    def is_due(self) -> bool:
        """Whether to ask. An overdue reply is still taken, if it comes before another."""
        if not self._clock.reached(self._due_ms):
            return False
        if self._latest in self._open:
            source, asked_ms = self._open[self._latest]
            waited_ms = self._clock.now_ms - asked_ms
            if waited_ms < _WAITS_WHILE_COMING * self._wait_ms and self._clock.pace.is_receiving(
                source
            ):
                self._due_ms = self._clock.after(self._least_ms / 4)
                return False
            self._charge(source, waited_ms)
            self._latest, self.failures = 0, self.failures + 1
            self._wait_ms = min(2 * self._wait_ms, _LONGEST_WAIT_MS)
        return True

    def ask(self, number: int, among: Collection[int]) -> int:
        source = min(among, key=lambda node: self._spent_ms.get(node, 0.0))
        self._open[number], self._latest = (source, self._clock.now_ms), number
        if len(self._open) > 2 * len(self._spent_ms) + 2:
            del self._open[next(iter(self._open))]
        self._due_ms = self._clock.after(self._wait_ms)
        return source

    def awaits(self, sender: int, number: int) -> bool:
        return number in self._open and self._open[number][0] == sender

    def succeeded(self, number: int, pause_ms: float = 0) -> None:
        source, asked_ms = self._open[number]
        took_ms = self._clock.now_ms - asked_ms
        self._charge(source, max(took_ms, 1))
        if 4 * took_ms < self._wait_ms:
            self._wait_ms = max(self._least_ms, 0.9 * self._wait_ms)
        self.move_on(pause_ms)

    def failed(self, number: int) -> None:
        self._charge(self._open.pop(number)[0], self._wait_ms)
        self.was_refused = True
        if number == self._latest:
            self._due_ms = self._clock.now_ms + self._least_ms / 16
            self.failures += 1

    def move_on(self, pause_ms: float = 0) -> None:
        """Another part is wanted, so earlier replies are of no use."""
        self._open.clear()
        self.failures, self.was_refused, self._due_ms = 0, False, self._clock.now_ms + pause_ms

    def _charge(self, source: int, time_ms: float) -> None:
        self._spent_ms[source] = self._spent_ms.get(source, 0.0) + time_ms


class Suspicion:
    """A false state does not say which piece was false, so its sources share the blame.

    After that the state is taken from one source at a time, and each liar costs one more try.
    """

    def __init__(self, *, is_resumed: bool) -> None:
        self._blame: Counter[int | None] = Counter()
        self._givers: set[int | None] = {None} if is_resumed else set()
        self._is_wary = False

    def gave(self, source: int) -> None:
        self._givers.add(source)

    def stalled(self, source: int) -> None:
        self._blame[source] += 1

    def begin_again(self, *, was_false: bool) -> None:
        for source in self._givers if was_false else ():
            self._blame[source] += 256 // len(self._givers)
        self._is_wary |= was_false
        self._givers = set()

    def blame(self, source: int) -> int:
        return self._blame[source]

    def trusted(self, sources: Collection[int]) -> Collection[int]:
        return [min(sources, key=self.blame)] if self._is_wary else sources
