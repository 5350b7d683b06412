"""Reading a table's positions: degrees, a map grid, or lengths on a local plane."""

from collections.abc import Iterable, Iterator, Sequence

from wrbft.files.base.names import unit_of
from wrbft.files.base.rows import Damaged, Row, Unusable
from wrbft.files.base.values import (
    any_number,
    as_point,
    degrees,
    is_missing,
    is_pair,
    quoted,
    unreadable,
)
from wrbft.files.columns.hemispheres import signing
from wrbft.files.columns.map_grids import find_grid
from wrbft.files.columns.position_columns import LAT_LON, POINT, X_Y, position_roles
from wrbft.files.columns.table import Table

FOOT_M = 0.3048

_REGION_DEGREES = 20
"""The sites or vehicles of one file are expected to lie within a region of this size."""
_LOCAL_M = 100_000
"""Further than this from 0, 0, metres are likely those of a map grid."""
_UNITS = {"m": "metres", "ft": "feet", "deg": "degrees"}

_Point = tuple[float, float]


class Positions:
    """Reads each row's position as (east, north): degrees, or metres if `in_metres`."""

    def __init__(self, table: Table) -> None:
        self._table, self._file = table, table.file
        self._roles = position_roles(table)
        self._point = table.column("point") if self._roles == POINT else None
        self._sample = [point for point in self._points(table.sample) if any(point)]
        self.reach = max((max(map(abs, point)) for point in self._sample), default=0)
        """How far from 0, 0 the first rows lie, in the file's own unit."""
        self._grid_of = find_grid(table, self._point, self._could_be_degrees())
        unit = "degrees" if self._grid_of else self._find_unit()
        self.in_metres, self.in_feet = unit != "degrees", unit == "feet"
        self._signs = [signing(table, role) for role in LAT_LON if self._roles == LAT_LON]
        table.swap_advice = self._swap_advice()
        self._check_order()

    @property
    def like_a_grid(self) -> bool:
        return self.reach > _LOCAL_M

    def read(self, row: Row, taken: set[str]) -> _Point:
        east, north = self._cells(row, taken)
        if is_missing(east) or is_missing(north):
            raise Unusable("no position")
        if self.in_metres:
            x, y = self._lengths(east, north)
            return (round(x * FOOT_M, 9), round(y * FOOT_M, 9)) if self.in_feet else (x, y)
        grid = self._grid_of(row) if self._grid_of else None
        if grid and not grid.in_degrees:
            lon, lat = grid.degrees(*self._lengths(east, north))
        else:
            lon, lat = self._angles(east, north, row)
            if self._signs:
                lon, lat = self._signs[0](lon, row, taken), self._signs[1](lat, row, taken)
            lon, lat = grid.degrees(lon, lat) if grid else (lon, lat)
        if lat == lon == 0:
            raise Unusable("no position (0, 0)")
        return lon, lat

    def _lengths(self, east: object, north: object) -> _Point:
        x, y = self._table.number("x", east), self._table.number("y", north)
        if x is None or y is None or max(abs(x), abs(y)) > 1e9:
            raise Damaged("position out of range", f"x {x}, y {y} is too far to be in metres")
        return x, y

    def _angles(self, east: object, north: object, row: Row) -> _Point:
        lon, lat = degrees(east, "EW"), degrees(north, "NS")
        if lat is None:
            raise unreadable("latitude", north, "an angle")
        if lon is None:
            raise unreadable("longitude", east, "an angle")
        if self._roles == LAT_LON and unit_of(self._table.column("lat", row) or "") == "e7":
            lon, lat = lon / 10**7, lat / 10**7
        if _in_range(lon, lat):
            return lon, lat
        cause = f"latitude {lat:.10g}, longitude {lon:.10g} is out of range"
        if _in_range(lat, lon):
            # Where other rows fit only as they are, no option would mend this one.
            if all(_in_range(y, x) for x, y in self._sample):
                cause += f" (if they are swapped, give {self._table.swap_advice})"
            else:
                cause += " (they seem swapped in this row)"
        elif self.like_a_grid and all(_LOCAL_M < max(map(abs, p)) < 2e7 for p in self._sample):
            cause += f" (if they are in a map grid, name it with {self._file.flag('crs')})"
        raise Damaged("position out of range", cause)

    def _cells(self, row: Row, taken: set[str]) -> tuple[object, object]:
        values = [self._table.take(role, row, taken)[1] for role in self._roles]
        order = self._file.options.axis_order
        if self._roles != POINT:
            swap = self._roles == X_Y and order == "lat-lon"
            return (values[1], values[0]) if swap else (values[0], values[1])
        if is_missing(values[0]) or str(values[0]).upper() == "POINT EMPTY":
            return None, None
        if (point := as_point(values[0], order)) is None:
            raise unreadable("position", values[0], "a point")
        return point

    def _could_be_degrees(self) -> bool:
        if self._roles == LAT_LON:
            if unit_of(self._table.column("lat") or "") == "e7":
                return True
        elif stated := self._file.options.coordinates or self._table.source.coordinates:
            return stated == "degrees"
        elif self._has_sumos_metres():
            return False
        return 2 * sum(max(map(abs, point)) <= 180 for point in self._sample) >= len(self._sample)

    def _has_sumos_metres(self) -> bool:
        """SUMO writes metres with two decimals and degrees with six."""
        rounded = all(round(x, 2) == x for x, _ in self._sample)
        return rounded and self._table.source.format == "SUMO"

    def _find_unit(self) -> str:
        table, flag = self._table, self._file.flag("coordinates")
        if stated := self._file.options.coordinates:
            return stated
        if self._roles == LAT_LON:
            return "degrees"
        if unit := table.source.coordinates or _UNITS.get(unit_of(table.column("x") or "") or ""):
            return unit
        points = self._sample
        inside = [point for point in points if _in_range(*point)]
        crossed = [point for point in points if _in_range(*point[::-1])]
        if self._roles == POINT:
            # Points are in degrees by convention. Swapped ones must not pass for metres.
            if not points or any(max(map(abs, point)) <= 180 for point in points):
                return "degrees"
            unit = "metres"
        elif len(inside) > 0.9 * len(points) and _look_like_degrees(inside):
            unit = "degrees"
        elif self._has_sumos_metres() or any(
            max(map(abs, point)) > 180 for point in self._points(table.sound_rows())
        ):
            unit = "metres"
        elif len(inside) < len(points) == len(crossed):
            raise self._file.error(
                f"x and y could be in either unit: give {flag} metres, or, if x is the latitude, "
                f"{flag} degrees {self._swap_advice()}"
            )
        else:
            raise self._file.error(
                f"x and y could be in either unit: give {flag} degrees or metres"
            )
        self._file.notice(f"x and y look like {unit} and were read so; {flag} changes it")
        return unit

    def _lat_first(self) -> bool:
        if order := self._file.options.axis_order:
            return order == "lat-lon"
        return self._point is not None and any(map(is_pair, self._table.values(self._point)))

    def _swap_advice(self) -> str:
        table = self._table
        if self._roles != LAT_LON:
            other = "lon-lat" if self._lat_first() else "lat-lon"
            return f"{self._file.flag('axis-order')} {other}"
        lon, lat = (table.word(table.column(role) or "") for role in LAT_LON)
        return f"{self._file.flag('columns')} lat={lon},lon={lat}"

    def _check_order(self) -> None:
        """Say so where the values do not bear out which of the two is north."""
        table, advice = self._table, self._table.swap_advice
        if self._roles == LAT_LON and self._file.options.axis_order:
            self._file.notice(f"the columns' names give the order of the axes; {advice} swaps them")
        if self._grid_of:
            self._check_grid()
        elif (
            self._point
            and not (self.in_metres or self._file.options.axis_order)
            and not (table.source.typed and self._point == "geometry")  # GeoJSON has one order.
            and self.reach <= 90
        ):
            order = "latitude, longitude" if self._lat_first() else "longitude, latitude"
            self._file.notice(
                f"the points in column {quoted(self._point)} were read as {order}, but fit "
                f"either way; {advice} swaps them"
            )

    def _check_grid(self) -> None:
        for row in self._table.sample:
            try:
                grid = self._grid_of(row) if self._grid_of else None
            except Damaged:
                continue
            for x, y in filter(any, self._points([row])):
                if grid and not grid.covers(x, y):
                    cause = f"the position on {row.place} lies outside the area of {grid.name}"
                    swap = f"; it would not with {self._table.swap_advice}"
                    self._file.notice(cause + (swap if grid.covers(y, x) else ""))
                    return

    def _points(self, rows: Iterable[Row]) -> Iterator[_Point]:
        for row in rows:
            try:
                x, y = map(any_number, self._cells(row, set()))
            except Damaged:
                continue
            if x is not None and y is not None:
                yield x, y


def _in_range(lon: float, lat: float) -> bool:
    return abs(lon) <= 180 and abs(lat) <= 90


def _look_like_degrees(points: Sequence[_Point]) -> bool:
    precise = any(round(value, 2) != value for point in points for value in point)
    axes = zip(*points, strict=True)
    return precise and all(max(axis) - min(axis) <= _REGION_DEGREES for axis in axes)
