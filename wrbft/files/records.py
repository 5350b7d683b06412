"""Reading vehicle data."""

import os

from wrbft.files.base.names import unit_of
from wrbft.files.base.options import FileOptions
from wrbft.files.base.rows import Row
from wrbft.files.base.text import TextFile
from wrbft.files.columns.motion import Motion
from wrbft.files.columns.positions import Positions
from wrbft.files.columns.speeds import Speeds
from wrbft.files.columns.table import Table
from wrbft.files.columns.times import Times
from wrbft.files.columns.vehicles import Vehicles
from wrbft.files.model import Record
from wrbft.files.reading import Reading, require_rows


def read_records(
    path: str | os.PathLike[str], options: FileOptions | None = None
) -> Reading[Record]:
    """Stream the vehicle records of a file in any format of docs/files.md, in its order.

    Raises `InputError` if the file cannot be read, or can be read in two ways.
    """
    table = Table(TextFile(os.fspath(path), options or FileOptions()), "records")
    require_rows(table, "records")
    return Reading(table, "records", _Records(table).read)


class _Records:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._positions = Positions(table)
        self._times = Times(table)
        motion = Motion(table, self._positions, self._times)
        self._vehicles = Vehicles(table, motion)
        in_feet = self._positions.in_feet or table.file.options.coordinates == "feet"
        self._speeds = Speeds(table, motion.steps(self._vehicles.column), in_feet)
        if self._positions.in_metres and self._positions.like_a_grid:
            table.file.notice(
                f"x and y are as large as a map grid's; {table.file.flag('crs')} names the grid "
                "and turns them into degrees"
            )

    def read(self, row: Row) -> Record:
        taken: set[str] = set()
        east, north = self._positions.read(row, taken)
        time = self._times.read(row, taken)
        vehicle = self._vehicles.read(row, taken)
        speed = self._speeds.read(row, taken)
        fields = self._fields(row, taken)
        if self._positions.in_metres:
            return Record(vehicle, time, x=east, y=north, speed=speed, fields=fields)
        return Record(vehicle, time, lat=north, lon=east, speed=speed, fields=fields)

    def _fields(self, row: Row, taken: set[str]) -> dict[str, object]:
        table, litres = self._table, None
        fuel = table.column("fuel", row)
        if fuel and (unit_of(fuel) == "l/h" or "fuel" in table.chosen):
            litres = table.number("fuel", table.take("fuel", row, taken)[1], small=True)
        fields = table.further_fields(row.fields, taken)
        if litres is not None:
            fields |= {"fuel_": fields["fuel"]} if "fuel" in fields else {}
            fields["fuel"] = litres
        return dict(sorted(fields.items()))
