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

    def begin(self) -> None:
        """The pool was empty, and takes something in."""
        self._fade(self._clock.now_ms - self._counted_ms)
        self._counted_ms = self._filled_ms = self._clock.now_ms

    def drain(self, size_bytes: int) -> None:
        took_ms, self._counted_ms = self._clock.now_ms - self._counted_ms, self._clock.now_ms
        self._fade(took_ms)
        self._drained_bytes += size_bytes
        self._busy_ms += took_ms

    def has_room(self, held_bytes: int, size_bytes: int, nodes: int) -> bool:
        """A nearly empty pool takes any one submission, or a large one could never be made."""
        if held_bytes < _ALWAYS_BYTES or not self._clock.pace.is_measured:
            return True
        return held_bytes + size_bytes <= self._expected_rate(nodes) * self._horizon_ms

    def wait_ms(self, held_bytes: int, nodes: int) -> float:
        """Until about half of what the pool holds is final."""
        rate = self._expected_rate(nodes)
        return min(max(held_bytes / 2 / rate if rate else 0, 1000), _LONGEST_WAIT_MS)

    @property
    def _horizon_ms(self) -> float:
        return _HORIZON_MS + self._clock.pace.pipeline_ms

    def _expected_rate(self, nodes: int) -> float:
        """A node counts on an equal share of the links, unless it has long been getting far less.

        What it has drained says little when a load begins: a few small writes are a low rate.
        """
        rate, share = self._drained_bytes / max(self._busy_ms, 1), self._clock.pace.rate / nodes
        has_drained = self._counted_ms > self._filled_ms
        if has_drained and self._clock.now_ms > self._filled_ms + 2 * self._horizon_ms:
            share = min(share, 3 * rate)
        return max(rate, share)

    def _fade(self, time_ms: float) -> None:
        kept = math.exp(-time_ms / _MEMORY_MS)
        self._drained_bytes *= kept
        self._busy_ms *= kept
