"""Reading vehicle data."""

import os
import re

from wrbft.files.base.names import candidates, field_name, known_unit, unit_of
from wrbft.files.base.options import FileOptions
from wrbft.files.base.rows import Row, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import as_number, field_value, identifier, quoted
from wrbft.files.columns.positions import Positions
from wrbft.files.columns.table import Table
from wrbft.files.columns.times import Times
from wrbft.files.model import Record
from wrbft.files.reading import Reading, require_rows

# In a column of speeds, "ms" is short for m/s.
_METRES_PER_SECOND = {"m/s": 1, "ms": 1, "km/h": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600}
_WITH_UNIT = re.compile(r"([\d.,]+) ?([a-zA-Z/]+)")
_ONLY_VEHICLE = "vehicle-1"


def read_records(
    path: str | os.PathLike[str], options: FileOptions | None = None
) -> Reading[Record]:
    """Stream the vehicle records of a CSV, JSON, GeoJSON, GPX, SUMO or J2735 file, in its order.

    Raises `InputError` if the file cannot be read, or can be read in two ways.
    """
    table = Table(TextFile(os.fspath(path), options or FileOptions()), "records")
    require_rows(table, "records")
    return Reading(table, "records", _Records(table).read)


class _Records:
    def __init__(self, table: Table) -> None:
        self._table, self._file = table, table.file
        self._positions = Positions(table)
        self._times = Times(table)
        if "vehicle" not in table.chosen:
            if table.column("vehicle"):
                self._pass_over_row_ids()
            elif table.source.numbered:
                self._guess_vehicle()
        name = table.column("vehicle")
        self._anonymous = name is None
        self._id_suffix = table.id_suffix(name or "")
        if self._anonymous and "vehicle" not in table.chosen:
            flag = self._file.flag("columns")
            self._file.notice(
                f"no column names the vehicle, so all rows are {_ONLY_VEHICLE}'s; "
                f"{flag} vehicle=NAME changes it"
            )

    def read(self, row: Row) -> Record:
        taken: set[str] = set()
        east, north = self._positions.read(row, taken)
        time = self._times.read(row, taken)
        vehicle = _ONLY_VEHICLE
        if not self._anonymous:
            vehicle = identifier(self._table.take("vehicle", row, taken)[1])
            if not (vehicle := vehicle.removesuffix(self._id_suffix)):
                raise Unusable("no vehicle")
        speed = self._speed(row, taken)
        fields = self._fields(row, taken)
        if self._positions.in_metres:
            return Record(vehicle, time, x=east, y=north, speed=speed, fields=fields)
        return Record(vehicle, time, lat=north, lon=east, speed=speed, fields=fields)

    def _pass_over_row_ids(self) -> None:
        """A bare "id" that never repeats numbers the rows, if a track's or a trip's id does."""
        table = self._table
        first, *others = candidates(table.names, "vehicle")
        if field_name(first) == "id" and not self._repeats(first):
            table.chosen["vehicle"] = next(filter(self._repeats, others), first)

    def _repeats(self, name: str) -> bool:
        ids = [identifier(value) for value in self._table.values(name)]
        return len(set(ids)) < len(ids)

    def _guess_vehicle(self) -> None:
        """The first column left that is neither a measurement nor a count of the rows."""
        table = self._table
        for name in table.names:
            numbers = [as_number(value) for value in table.values(name)]
            measured = any(number and not number.is_integer() for number in numbers)
            counts = len(numbers) > 1 and numbers == list(range(len(numbers)))
            if numbers and not (measured or counts or name in table.chosen.values()):
                table.chosen["vehicle"] = name
                return

    def _speed(self, row: Row, taken: set[str]) -> float | None:
        name, value = self._table.take("speed", row, taken)
        unit = self._file.options.speed_unit or unit_of(name)
        typed = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
        if typed and known_unit(typed[2]) in _METRES_PER_SECOND:
            value, unit = typed[1], known_unit(typed[2])
        speed = self._table.number("speed", value, small=True)
        if speed is None:
            return None
        if unit is None:
            self._file.notice("speed has no unit and was read as m/s; --speed-unit changes it")
            return speed
        if unit not in _METRES_PER_SECOND:
            raise self._file.error(f"the unit of {quoted(name)} is unknown: give --speed-unit")
        factor = _METRES_PER_SECOND[unit]
        return speed if factor == 1 else round(speed * factor, 9)

    def _fields(self, row: Row, taken: set[str]) -> dict[str, object]:
        table = self._table
        fields: dict[str, object] = {}
        fuel = table.column("fuel", row)
        if fuel and (unit_of(fuel) == "l/h" or "fuel" in table.chosen):
            litres = table.number("fuel", table.take("fuel", row, taken)[1], small=True)
            if litres is not None:
                fields["fuel"] = litres
        for name, value in row.fields.items():
            if name in taken or value is None or value == "":
                continue
            if isinstance(value, dict) and f"{name} ({value.get('unit')})" in taken:
                continue
            key = field_name(name)
            while key in fields:
                key += "_"
            fields[key] = value if table.source.typed else field_value(value, table.decimal or ".")
        return dict(sorted(fields.items()))
