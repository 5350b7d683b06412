"""How much of the disk a store takes, and how long the rest will last."""

import time
from collections import deque
from collections.abc import Callable
from typing import Final

from wrbft.net.gauges import Outlay
from wrbft.storage import SqliteStorage

_SAMPLE_S: Final = 10.0
_WINDOW_S: Final = 3600
_DAY_S: Final = 86_400


class Disk:
    def __init__(self, store: SqliteStorage, clock_s: Callable[[], float] = time.monotonic) -> None:
        self.store, self._clock_s = store, clock_s
        self._samples = deque([(clock_s(), store.disk_use().used_bytes)])

    def look(self) -> Outlay:
        now_s, use = self._clock_s(), self.store.disk_use()
        if now_s >= self._samples[-1][0] + _SAMPLE_S:
            self._samples.append((now_s, use.used_bytes))
        while self._samples[0][0] < now_s - _WINDOW_S:
            self._samples.popleft()
        then_s, then_bytes = self._samples[0]
        growth_bytes_s = max(use.used_bytes - then_bytes, 0) / max(now_s - then_s, 1)
        days_left = round(use.free_bytes / growth_bytes_s / _DAY_S, 2) if growth_bytes_s else None
        return Outlay(use.store_bytes, use.free_bytes, round(growth_bytes_s, 1), days_left)
