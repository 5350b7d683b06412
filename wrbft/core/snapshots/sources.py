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
_STALL: Final = 16
"""The blame for a refusal or a silence. A piece that is short, as an honest one may be, has 1."""
_LIE: Final = 256 * _STALL
_MOST_PATIENCE: Final = 32 * _STALL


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
        self._failed: set[int] = set()
        self._refusers: set[int] = set()
        """Those who have answered so, and were not just silent."""
        self._was_stuck = False
        """With its earlier sources, and nothing has come since."""

    @property
    def is_stuck(self) -> bool:
        return self.failures >= len(self._spent_ms)

    @property
    def is_refused(self) -> bool:
        """Whether the part seems to be gone. One refusal beside one lost reply is not enough."""
        is_unanimous = len(self._refusers) >= len(self._spent_ms)
        return bool(self._refusers) and (is_unanimous or (self._was_stuck and self.is_stuck))

    def use(self, sources: Iterable[int]) -> None:
        was_stuck = self.failures > 0 and self.is_stuck
        self._spent_ms = dict.fromkeys(sources, 0.0)
        self.move_on()
        self._was_stuck = was_stuck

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
            self._latest = 0
            self._note_failure(source)
            self._wait_ms = min(2 * self._wait_ms, _LONGEST_WAIT_MS)
        return True

    def ask(self, number: int, among: Collection[int]) -> int:
        """Those who have failed this part come last, so that one cannot fail it for all."""
        source = min(among, key=lambda node: (node in self._failed, self._spent_ms.get(node, 0.0)))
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
        self._charge(source, max(took_ms, 1) + pause_ms)
        if 4 * took_ms < self._wait_ms:
            self._wait_ms = max(self._least_ms, 0.9 * self._wait_ms)
        self.move_on(pause_ms)

    def failed(self, number: int) -> None:
        source = self._open.pop(number)[0]
        self._charge(source, self._wait_ms)
        self._refusers.add(source)
        if number == self._latest:
            self._due_ms = self._clock.now_ms + self._least_ms / 16
            self._note_failure(source)

    def move_on(self, pause_ms: float = 0) -> None:
        """Another part is wanted, so earlier replies are of no use."""
        self._open.clear()
        self._failed, self._refusers, self._was_stuck = set(), set(), False
        self.failures, self._due_ms = 0, self._clock.now_ms + pause_ms

    def _note_failure(self, source: int) -> None:
        self._failed.add(source)
        self.failures += 1

    def _charge(self, source: int, time_ms: float) -> None:
        self._spent_ms[source] = self._spent_ms.get(source, 0.0) + time_ms


class Suspicion:
    """A false state does not say which piece was false, so its sources share the blame.

    After that the state is taken from one source at a time, and each liar costs one more try.
    That source keeps its turn through a few stalls, and through twice as many after each false
    state that several gave. Otherwise a liar could slip a piece into every try.
    """

    def __init__(self, *, is_resumed: bool) -> None:
        self._blame: Counter[int | None] = Counter()
        self._givers: set[int | None] = {None} if is_resumed else set()
        self._patience = 0
        """0 until a state has been false."""
        self._chosen: int | None = None

    def gave(self, source: int) -> None:
        self._givers.add(source)

    def stalled(self, source: int) -> None:
        self._blame[source] += _STALL

    def cut_short(self, source: int) -> None:
        self._blame[source] += 1

    def begin_again(self, *, was_false: bool) -> None:
        if was_false:
            for source in self._givers:
                self._blame[source] += _LIE // len(self._givers)
            wanted = self._patience * min(len(self._givers), 2)
            self._patience = min(max(wanted, 2 * _STALL), _MOST_PATIENCE)
        self._givers, self._chosen = set(), None

    def blame(self, source: int) -> int:
        return self._blame[source]

    def trusted(self, sources: Collection[int]) -> Collection[int]:
        if not self._patience:
            return sources
        chosen, best = self._chosen, min(sources, key=self.blame)
        limit = self._blame[best] + self._patience
        if chosen is None or chosen not in sources or self._blame[chosen] >= limit:
            chosen = best
        self._chosen = chosen
        return [chosen]
