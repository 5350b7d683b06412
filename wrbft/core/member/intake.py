"""How much a pool takes in: a few seconds' work, so that what it takes is soon final.

More would add nothing to the rate. It would only make every write wait, even after the load ends.
"""

import math
from typing import Final

from wrbft.core.base.clock import Clock

_HORIZON_MS: Final = 800
"""Beyond the work that is under way on the links."""
_MEMORY_MS: Final = 3000
_ALWAYS_BYTES: Final = 16 * 1024
_LONGEST_WAIT_MS: Final = 30_000


class Intake:
    """It measures how fast the pool drains, over the time in which it held anything."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._drained_bytes = self._busy_ms = 0.0
        self._counted_ms = self._filled_ms = clock.now_ms

    def take(self, size_bytes: int, *, is_first: bool) -> None:
        if is_first:
            self._fade(self._clock.now_ms - self._counted_ms)
            self._counted_ms = self._filled_ms = self._clock.now_ms

    def drain(self, size_bytes: int) -> None:
        took_ms, self._counted_ms = self._clock.now_ms - self._counted_ms, self._clock.now_ms
        self._fade(took_ms)
        self._drained_bytes += size_bytes
        self._busy_ms += took_ms

    def has_room(self, held_bytes: int, size_bytes: int, nodes: int) -> bool:
        """A nearly empty pool takes any one submission, or a large one could never be made."""
        pace = self._clock.pace
        if held_bytes < _ALWAYS_BYTES or not pace.is_measured:
            return True
        horizon_ms, rate = _HORIZON_MS + pace.pipeline_ms, self._rate
        # A node counts on an equal share of the links, unless it has long been getting far less.
        share = pace.rate / nodes
        if self._is_slow(horizon_ms):
            share = min(share, 3 * rate)
        return held_bytes + size_bytes <= max(rate, share) * horizon_ms

    def wait_ms(self, held_bytes: int) -> float:
        """Until about half of what the pool holds is final."""
        rate = self._rate
        return min(max(held_bytes / 2 / rate if rate else 0, 1000), _LONGEST_WAIT_MS)

    @property
    def _rate(self) -> float:
        return self._drained_bytes / max(self._busy_ms, 1)

    def _is_slow(self, horizon_ms: float) -> bool:
        has_drained = self._counted_ms > self._filled_ms
        return has_drained and self._clock.now_ms > self._filled_ms + 2 * horizon_ms

    def _fade(self, time_ms: float) -> None:
        kept = math.exp(-time_ms / _MEMORY_MS)
        self._drained_bytes *= kept
        self._busy_ms *= kept
