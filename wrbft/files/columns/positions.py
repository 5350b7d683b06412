"""Finding a table's positions, and whether they are in degrees or in metres."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from wrbft.files.base.names import candidates, is_loose, unit_of
from wrbft.files.base.rows import Damaged, Row, Unusable
from wrbft.files.base.values import (
    any_number,
    as_number,
    as_point,
    degrees,
    is_missing,
    is_wkt,
    unreadable,
)
from wrbft.files.columns.table import Table

_LAT_LON, _POINT, _X_Y = ("lon", "lat"), ("point",), ("x", "y")
_REGION_DEGREES = 20
"""The sites or vehicles of one file are expected to lie within a region of this size."""


@dataclass(frozen=True, slots=True)
class _Column:
    """A column of a file without a header that could hold degrees."""

    name: str
    low: float
    high: float

    @property
    def could_be_latitude(self) -> bool:
        return self.low >= -90 and self.high <= 90


class Positions:
    """Reads each row's position as (east, north): degrees, or metres if `in_metres`."""

    def __init__(self, table: Table) -> None:
        self._table, self._file = table, table.file
        self._roles = self._find_roles()
        self.in_metres = self._find_unit() == "metres"

    def read(self, row: Row, taken: set[str]) -> tuple[float, float]:
        east, north = self._cells(row, taken)
        if is_missing(east) or is_missing(north):
            raise Unusable("no position")
        if self.in_metres:
            x, y = self._table.number("x", east), self._table.number("y", north)
            if x is None or y is None or max(abs(x), abs(y)) > 1e9:
                raise Damaged("position out of range", f"x {x}, y {y} is too far to be in metres")
            return x, y
        lon, lat = degrees(east, "EW"), degrees(north, "NS")
        if lat is None:
            raise unreadable("latitude", north, "an angle")
        if lon is None:
            raise unreadable("longitude", east, "an angle")
        if self._roles == _LAT_LON and unit_of(self._table.column("lat", row) or "") == "e7":
            lon, lat = lon / 10**7, lat / 10**7
        if lat == lon == 0:
            raise Unusable("no position (0, 0)")
        if not _in_range(lon, lat):
            cause = f"latitude {lat:.10g}, longitude {lon:.10g} is out of range"
            if _in_range(lat, lon):
                cause += (
                    f" (if they are swapped, give {self._file.flag('columns')} lat=...,lon=...)"
                )
            raise Damaged("position out of range", cause)
        return lon, lat

    def _cells(self, row: Row, taken: set[str]) -> tuple[object, object]:
        values = [self._table.take(role, row, taken)[1] for role in self._roles]
        if self._roles != _POINT:
            return values[0], values[1]
        if is_missing(values[0]) or str(values[0]).upper() == "POINT EMPTY":
            return None, None
        if (point := as_point(values[0])) is None:
            raise unreadable("position", values[0], "a point")
        return point

    def _find_roles(self) -> tuple[str, ...]:
        table = self._table
        for roles in (_LAT_LON, _POINT, _X_Y):
            if any(table.chosen.get(role) for role in roles):
                if not all(table.column(role) for role in roles):
                    raise self._file.error(
                        f"{self._file.flag('columns')} needs {' and '.join(roles)}"
                    )
                return roles
        point = self._point_column()
        lats, lons = candidates(table.names, "lat"), candidates(table.names, "lon")
        usual = any(not is_loose(name, "lat") for name in lats)
        # A feature's geometry outranks its properties, which often hold a rounded or stale copy.
        if point and ((table.source.typed and point == "geometry") or not (usual and lons)):
            table.chosen["point"] = point
            return _POINT
        for roles in (_LAT_LON, _X_Y):
            if all(table.column(role) for role in roles):
                return roles
        if table.source.numbered:
            table.chosen["lat"], table.chosen["lon"] = self._guess_columns()
            return _LAT_LON
        raise self._file.error(
            f"no latitude and longitude among the columns {table.listing()}: "
            f"name them with {self._file.flag('columns')} lat=NAME,lon=NAME"
        )

    def _point_column(self) -> str | None:
        table = self._table
        for name in candidates(table.names, "point"):
            values = table.values(name)
            if any(map(as_point, values)) or (name == "geometry" and not values):
                return name
        return next((name for name in table.names if any(map(is_wkt, table.values(name)))), None)

    def _guess_columns(self) -> tuple[str, str]:
        """Two neighbouring columns of fractions that vary little. Speeds vary far more."""
        flag = self._file.flag("columns")
        columns = [_as_degrees(name, self._table.values(name)) for name in self._table.names]
        pairs = sorted(
            ((a.high - a.low + b.high - b.low, a, b) for a, b in pairwise(columns) if a and b),
            key=lambda pair: pair[0],
        )
        if not pairs or (len(pairs) > 1 and pairs[1][0] <= 5 * pairs[0][0]):
            raise self._file.error(
                "there is no header, and the values do not show which columns are latitude and "
                f"longitude: number them with {flag} lat=N,lon=N"
            )
        _, a, b = pairs[0]
        if a.could_be_latitude == b.could_be_latitude:
            raise self._file.error(
                f"there is no header, and either of columns {a.name} and {b.name} could be the "
                f"latitude: give {flag} lat={a.name},lon={b.name} or lat={b.name},lon={a.name}"
            )
        return (a.name, b.name) if a.could_be_latitude else (b.name, a.name)

    def _find_unit(self) -> str:
        table, flag = self._table, self._file.flag("coordinates")
        if stated := self._file.options.coordinates or table.source.coordinates:
            return stated
        if self._roles == _LAT_LON:
            return "degrees"
        if unit := {"m": "metres", "deg": "degrees"}.get(unit_of(table.column("x") or "") or ""):
            return unit
        points = [point for point in self._points(table.sample) if any(point)]
        inside = [point for point in points if _in_range(*point)]
        if self._roles == _POINT:
            # Points are in degrees by convention. Swapped ones must not pass for metres.
            if not points or any(max(map(abs, point)) <= 180 for point in points):
                return "degrees"
            unit = "metres"
        elif len(inside) > 0.9 * len(points) and _look_like_degrees(inside):
            unit = "degrees"
        elif table.source.format == "SUMO" and all(round(x, 2) == x for x, _ in points):
            unit = "metres"  # SUMO writes metres with two decimals and degrees with six.
        elif any(max(map(abs, point)) > 180 for point in self._points(table.sound_rows())):
            unit = "metres"
        else:
            raise self._file.error(
                f"x and y could be in either unit: give {flag} degrees or metres"
            )
        self._file.notice(f"x and y look like {unit} and were read so; {flag} changes it")
        return unit

    def _points(self, rows: Iterable[Row]) -> Iterator[tuple[float, float]]:
        for row in rows:
            try:
                x, y = map(any_number, self._cells(row, set()))
            except Damaged:
                continue
            yield x or 0, y or 0


def _in_range(lon: float, lat: float) -> bool:
    return abs(lon) <= 180 and abs(lat) <= 90


def _look_like_degrees(points: Sequence[tuple[float, float]]) -> bool:
    precise = any(round(value, 2) != value for point in points for value in point)
    axes = zip(*points, strict=True)
    return precise and all(max(axis) - min(axis) <= _REGION_DEGREES for axis in axes)


def _as_degrees(name: str, values: Sequence[object]) -> _Column | None:
    numbers = sorted(n for value in values if (n := as_number(value)) and abs(n) <= 180)
    blanks = sum(as_number(value) == 0 for value in values)
    if len(numbers) + blanks < 0.9 * len(values) or all(n.is_integer() for n in numbers):
        return None
    stray = len(numbers) // 20
    return _Column(name, numbers[stray], numbers[-1 - stray])
