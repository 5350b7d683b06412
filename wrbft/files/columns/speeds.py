"""Turning a table's speeds into m/s, and checking a guessed unit against how the vehicles move."""

import re
from collections.abc import Iterable
from statistics import median

from wrbft.files.base.names import candidates, known_unit, unit_of
from wrbft.files.base.rows import Row
from wrbft.files.base.values import as_number, quoted
from wrbft.files.columns.motion import Step
from wrbft.files.columns.positions import FOOT_M
from wrbft.files.columns.table import Table

_METRES_PER_SECOND = {"m/s": 1, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
_WITH_FEET = _METRES_PER_SECOND | {"ft/s": FOOT_M}
_WITH_UNIT = re.compile(r"([\d.,]+) ?([a-zA-Z/]+)")
_FASTEST_M_PER_S = 70
_LONGEST_STEP_S = 60
"""In a longer step a vehicle turns and stops too much for its speed to show."""


class Speeds:
    """Reads each row's speed. One with no unit is in the positions' unit a second."""

    def __init__(self, table: Table, steps: Iterable[Step], in_feet: bool) -> None:
        self._table, self._file = table, table.file
        self._assumed = "ft/s" if in_feet else "m/s"
        self._units = _WITH_FEET if in_feet or self._file.options.speed_unit else _METRES_PER_SECOND
        name = table.chosen.get("speed", next(iter(candidates(table.names, "speed")), ""))
        stated = unit_of(name)
        doubt = self._doubt(name, steps, self._assumed) if name and not stated else None
        self._notice = f"speed has no unit and was read as {self._assumed}" + (
            doubt or "; --speed-unit changes it"
        )
        # Loggers are known to write km/h where their header, or the format, says m/s.
        checked = stated in self._units and not self._file.options.speed_unit
        if stated and checked and (doubt := self._doubt(name, steps, stated)):
            self._file.notice(f"{quoted(name)} was read as {stated}{doubt}")

    def read(self, row: Row, taken: set[str]) -> float | None:
        name, value = self._table.take("speed", row, taken)
        unit = self._file.options.speed_unit or unit_of(name)
        typed = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
        if typed and known_unit(typed[2]) in (*self._units, "ms"):
            value, unit = typed[1], known_unit(typed[2])
        speed = self._table.number("speed", value, small=True)
        if speed is None:
            return None
        if unit is None:
            self._file.notice(self._notice)
        unit = "m/s" if unit == "ms" else unit or self._assumed  # Here "ms" is short for m/s.
        if unit in self._units:
            return speed if unit == "m/s" else round(speed * self._units[unit], 9)
        if unit in _WITH_FEET:
            raise self._file.error(
                f"{quoted(name)} is in feet and the positions are not: give --speed-unit {unit}"
            )
        raise self._file.error(
            f"the unit of {quoted(name)} is unknown: give --speed-unit if it is one of "
            f"{', '.join(_WITH_FEET)}; {self._file.flag('columns')} speed= ignores the column"
        )

    def _doubt(self, name: str, steps: Iterable[Step], read_as: str) -> str | None:
        factors = []
        for step in steps:
            said = sum(as_number(row.cells.get(name)) or 0 for row in (step.start, step.end)) / 2
            if said > 2 and step.length_m and 0 < step.duration_s <= _LONGEST_STEP_S:
                factors.append(step.length_m / step.duration_s / said)
        if len(factors) >= 3:
            units = _METRES_PER_SECOND | {read_as: self._units[read_as]}
            unit = min(units, key=lambda each: abs(median(factors) / units[each] - 1))
            agreeing = sum(abs(factor / units[unit] - 1) < 0.2 for factor in factors)
            if 2 * agreeing > len(factors):
                advice = f", but the positions move as if it were {unit}: give --speed-unit {unit}"
                # A stated unit is not doubted for the 15% between miles and knots.
                alike = abs(units[unit] / units[read_as] - 1) < 0.2 and unit_of(name)
                return None if unit == read_as or alike else advice
        speeds = [as_number(value) or 0 for value in self._table.values(name)]
        fast = sum(speed * self._units[read_as] > _FASTEST_M_PER_S for speed in speeds)
        if 10 * fast <= len(speeds):
            return None
        return (
            ", which is too fast for a road: give --speed-unit if it is one of "
            f"{', '.join(_WITH_FEET)}; {self._file.flag('columns')} speed= ignores the column"
        )
