"""Angles without a sign, whose side of the globe is in another column or in their own's name."""

import re
from collections.abc import Callable

from wrbft.files.base.rows import Row, Unusable
from wrbft.files.base.values import identifier, quoted
from wrbft.files.columns.table import Table

_SIDES = {"lon": (("e", "east"), ("w", "west")), "lat": (("n", "north"), ("s", "south"))}
_SIDE_COLUMN = {
    "lon": re.compile(r"lon|lng|hemi|^e.?w$|^east.?west$", re.IGNORECASE),
    "lat": re.compile(r"lat|hemi|^n.?s$|^north.?south$", re.IGNORECASE),
}
_IN_NAME = re.compile(r"(?:[(\[°]|deg(?:rees?)?)[\s_°]*([a-z]+)[\s)\]]*$", re.IGNORECASE)

Signing = Callable[[float, Row, set[str]], float]


def signing(table: Table, role: str) -> Signing:
    """What gives the latitudes, or the longitudes, their sign."""
    name, (positive, negative) = table.column(role) or "", _SIDES[role]
    if column := _side_column(table, role):
        table.file.notice(f"{quoted(name)} takes its sign from column {quoted(column)}")

        def by_column(angle: float, row: Row, taken: set[str]) -> float:
            taken.add(column)
            side = identifier(row.cells.get(column)).lower()
            if angle > 0 and side not in positive + negative:
                raise Unusable("no hemisphere")
            return -abs(angle) if side in negative else angle

        return by_column
    if (side := _IN_NAME.search(name)) and side[1].lower() in negative:
        table.file.notice(f"{quoted(name)} was read as degrees {negative[1]}")
        return lambda angle, row, taken: -abs(angle)
    return lambda angle, row, taken: angle


def _side_column(table: Table, role: str) -> str | None:
    """A direction of travel has the same letters, so its name or its place must bear it out."""
    names = [name for name in table.names if _SIDE_COLUMN[role].search(name)]
    following = {each: _after(table, table.column(each)) for each in _SIDES}
    if all(_holds_sides(table, name, each) for each, name in following.items()):
        names.append(following[role])
    return next((name for name in names if _holds_sides(table, name, role)), None)


def _after(table: Table, name: str | None) -> str:
    return dict(zip(table.names, table.names[1:], strict=False)).get(name or "", "")


def _holds_sides(table: Table, name: str, role: str) -> bool:
    positive, negative = _SIDES[role]
    fits = [identifier(value).lower() in positive + negative for value in table.values(name)]
    return 2 * sum(fits) > len(fits)
