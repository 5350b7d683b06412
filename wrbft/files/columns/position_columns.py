"""Which columns hold a table's positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from wrbft.errors import InputError
from wrbft.files.base.names import candidates, is_loose
from wrbft.files.base.values import any_number, as_number, as_point, degrees, is_wkt, quoted
from wrbft.files.columns.table import Table

LAT_LON, POINT, X_Y = ("lon", "lat"), ("point",), ("x", "y")

_SHAPE = re.compile(r"\s*(\[\s*\[|(SRID=\d+;)?(MULTI)?(LINESTRING|POLYGON))", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class _Column:
    """A column of a file without a header that could hold degrees."""

    name: str
    low: float
    high: float

    @property
    def could_be_latitude(self) -> bool:
        return self.low >= -90 and self.high <= 90


def position_roles(table: Table) -> tuple[str, ...]:
    """The roles that give the position, east first. The table then knows their columns."""
    for roles in (LAT_LON, POINT, X_Y):
        if any(table.chosen.get(role) for role in roles):
            if not all(table.column(role) for role in roles):
                raise table.file.error(f"{table.file.flag('columns')} needs {' and '.join(roles)}")
            return roles
    point = _point_column(table)
    lats, lons = candidates(table.names, "lat"), candidates(table.names, "lon")
    usual = any(not is_loose(name, "lat") for name in lats)
    # A feature's geometry outranks its properties, which often hold a rounded or stale copy.
    if point and ((table.source.typed and point == "geometry") or not (usual and lons)):
        table.chosen["point"] = point
        return POINT
    for roles in (LAT_LON, X_Y):
        if all(table.column(role) for role in roles):
            return roles
    if table.source.numbered:
        table.chosen["lat"], table.chosen["lon"] = _guess_columns(table)
        return LAT_LON
    raise _not_found(table, f"no latitude and longitude among the columns {table.listing()}")


def _point_column(table: Table) -> str | None:
    for name in candidates(table.names, "point"):
        values = table.values(name)
        if any(map(as_point, values)) or (name == "geometry" and not values):
            return name
    return next((name for name in table.names if any(map(is_wkt, table.values(name)))), None)


def _not_found(table: Table, cause: str) -> InputError:
    """Advise only the roles that some columns could play."""
    flag, blank = table.file.flag("columns"), "N" if table.source.numbered else "NAME"
    columns = {name: values for name in table.names if (values := table.values(name))}
    for name, values in columns.items():
        if any(isinstance(value, str) and _SHAPE.match(value) for value in values):
            return table.file.error(
                f"{cause}: {quoted(name)} holds lines or areas, and a table must hold points"
            )
        if all(map(as_point, values)):
            advice = f"if {quoted(name)} holds the positions, give {flag} point={table.word(name)}"
            return table.file.error(f"{cause}: {advice}")
    angles = [values for values in columns.values() if _mostly(list(map(_is_angle, values)))]
    numbers = [v for v in columns.values() if _mostly([any_number(n) is not None for n in v])]
    fractional = sum(any(not (as_number(v) or 0.5).is_integer() for v in each) for each in angles)
    as_degrees, as_lengths = f"{flag} lat={blank},lon={blank}", f"{flag} x={blank},y={blank}"
    if fractional >= 2:
        return table.file.error(f"{cause}: name them with {as_degrees}, or x and y likewise")
    if len(numbers) >= 2:
        return table.file.error(f"{cause}: if two hold lengths or a map grid, give {as_lengths}")
    return table.file.error(f"{cause}, and no two hold the numbers that {as_degrees} would need")


def _is_angle(value: object) -> bool:
    angle = degrees(value, "NSEW")
    return angle is not None and abs(angle) <= 180


def _mostly(facts: Sequence[bool]) -> bool:
    return 2 * sum(facts) > len(facts)


def _guess_columns(table: Table) -> tuple[str, str]:
    """Two neighbouring columns of fractions that vary little. Speeds vary far more."""
    columns = [_as_degrees(name, table.values(name)) for name in table.names]
    pairs = sorted(
        ((a.high - a.low + b.high - b.low, a, b) for a, b in pairwise(columns) if a and b),
        key=lambda pair: pair[0],
    )
    if not pairs or (len(pairs) > 1 and pairs[1][0] <= 5 * pairs[0][0]):
        raise _not_found(
            table,
            "there is no header, and the values do not show which columns are latitude and "
            "longitude",
        )
    _, a, b = pairs[0]
    if a.could_be_latitude == b.could_be_latitude:
        raise table.file.error(
            f"there is no header, and either of columns {a.name} and {b.name} could be the "
            f"latitude: give {table.file.flag('columns')} lat={a.name},lon={b.name} "
            f"or lat={b.name},lon={a.name}"
        )
    return (a.name, b.name) if a.could_be_latitude else (b.name, a.name)


def _as_degrees(name: str, values: Sequence[object]) -> _Column | None:
    numbers = sorted(n for value in values if (n := as_number(value)) and abs(n) <= 180)
    blanks = sum(as_number(value) == 0 for value in values)
    if len(numbers) + blanks < 0.9 * len(values) or all(n.is_integer() for n in numbers):
        return None
    stray = len(numbers) // 20
    return _Column(name, numbers[stray], numbers[-1 - stray])
