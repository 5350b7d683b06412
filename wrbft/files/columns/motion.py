"""How the first rows move: what guesses about vehicles and speeds are checked against."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

from wrbft.files.base.grids import distance_m
from wrbft.files.base.rows import Row, RowError
from wrbft.files.base.values import identifier
from wrbft.files.columns.positions import Positions
from wrbft.files.columns.table import Table
from wrbft.files.columns.times import Times

_FASTEST_M_PER_S = 350
_JITTER_M = 50


@dataclass(frozen=True, slots=True)
class Step:
    start: Row
    end: Row
    length_m: float
    duration_s: float


class Motion:
    def __init__(self, table: Table, positions: Positions, times: Times) -> None:
        self._distance_m = math.dist if positions.in_metres else distance_m
        self._fixes: list[tuple[float, tuple[float, float], Row]] = []
        for row in table.sample:
            try:
                position, time = positions.read(row, set()), times.read(row, set())
            except RowError:
                continue
            time_s = time.timestamp() if isinstance(time, datetime) else time
            self._fixes.append((time_s, position, row))
        self._fixes.sort(key=lambda fix: fix[0])

    def steps(self, vehicle: str | None) -> Iterator[Step]:
        """From each fix to its vehicle's next, were this column to name the vehicles."""
        tracks = defaultdict(list)
        for fix in self._fixes:
            tracks[identifier(fix[2].cells.get(vehicle)) if vehicle else ""].append(fix)
        for track in tracks.values():
            for (start_s, here, start), (end_s, there, end) in pairwise(track):
                yield Step(start, end, self._distance_m(here, there), end_s - start_s)

    def is_possible(self, vehicle: str | None) -> bool:
        """Whether hardly any vehicle would be in two places at once, or outrun sound."""
        leaps = [
            step.length_m > _JITTER_M + _FASTEST_M_PER_S * step.duration_s
            for step in self.steps(vehicle)
        ]
        return 10 * sum(leaps) <= len(leaps)

    @property
    def has_simultaneous_fixes(self) -> bool:
        return any(step.length_m and not step.duration_s for step in self.steps(None))
