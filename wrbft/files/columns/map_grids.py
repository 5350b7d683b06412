"""Which map grid a table's positions are in: the user's word, or else the file's."""

import os
import re
from collections.abc import Callable
from functools import lru_cache

from wrbft.files.base.grids import Grid
from wrbft.files.base.names import joined
from wrbft.files.base.options import FileOptions
from wrbft.files.base.rows import Damaged, Row
from wrbft.files.base.text import CHUNK_SIZE, TextFile
from wrbft.files.base.values import identifier, quoted
from wrbft.files.columns.table import Table
from wrbft.files.formats import sumo

_WGS84 = re.compile(r"(.*\D)?4326|.*CRS:?84|WGS ?84", re.IGNORECASE)
_MENTION = re.compile(r"(?:EPSG|SRID)[\s:=_-]*(\d{4,6})(?!\d)", re.IGNORECASE)
_CODE = re.compile(r"(?:EPSG:|SRID=)?(\d{4,6})(?:;.*)?", re.IGNORECASE | re.DOTALL)
_ZONE = re.compile(r"(\d\d?) ?([C-X]?)", re.IGNORECASE)
_COLUMNS = ("crs", "epsg", "epsgcode", "srid", "srs")

GridOf = Callable[[Row], Grid]


def find_grid(table: Table, point: str | None, in_degrees: bool) -> GridOf | None:
    """The grid of each row, or None if the positions are to be taken as they are."""
    file, flag = table.file, table.file.flag("crs")
    if file.options.crs:
        stated = _stated(file, file.options.crs)
        if in_degrees and not stated.in_degrees:
            file.notice(f"the positions are degrees, so the grid {stated.name} was not used")
            return None
        _check_zones(table, stated)
        return lambda _: stated
    # Beside degrees, a column, a title or a .prj file speaks of some other pair of columns.
    column = _column(table, point, in_degrees)
    name = _code(table.values(column)[0]) if column else table.source.grid
    name = name or (None if in_degrees else _mentioned(table) or _beside(file))
    if not name or file.options.origin or (in_degrees and _WGS84.fullmatch(name)):
        return None
    try:
        named = Grid(name)
    except ValueError as error:
        if in_degrees:
            return None
        raise file.error(f"{error}: name the right one with {flag}") from None
    if named.in_degrees != in_degrees:
        file.notice(f"the positions do not fit {named.name}, which the file names: it was not used")
        return None
    file.notice(f"positions were read in {named.name}, which the file names; {flag} changes it")
    return _by_row(column) if column else lambda _: named


def _stated(file: TextFile, crs: str) -> Grid:
    try:
        if not os.path.isfile(crs):
            return Grid(crs)
        other = TextFile(crs, FileOptions())
        if not (head := _head(other)).startswith("<"):
            return Grid(head)
        if grid := sumo.location(other):
            return grid
    except ValueError as error:
        raise file.error(
            f"{file.flag('crs')}: {error}: give a code such as EPSG:32632, a .prj file or a "
            "SUMO network"
        ) from None
    raise other.error("names no map grid: it is not a SUMO network that was made from a map")


def _check_zones(table: Table, grid: Grid) -> None:
    """Every UTM zone has the same eastings, so no position shows that it is in another."""
    for name in table.names:
        zones = [_ZONE.fullmatch(identifier(value)) for value in table.values(name)]
        lettered = joined(name) == "zone" and all(zone and zone[2] for zone in zones)
        if (lettered or joined(name) == "utmzone") and len({z[1] for z in zones if z}) > 1:
            table.file.notice(
                f"{quoted(name)} names several zones, but all rows were read in {grid.name}; "
                f"without {table.file.flag('crs')}, a column `epsg` gives each row its own"
            )


def _head(file: TextFile) -> str:
    with file.open() as text:
        return text.read(CHUNK_SIZE).strip()


def _code(value: object) -> str | None:
    found = _CODE.fullmatch(identifier(value))
    return found[1] if found else None


def _column(table: Table, point: str | None, in_degrees: bool) -> str | None:
    """The column that gives each row's grid: the point's own "SRID=", or one of codes."""
    others = [] if in_degrees else [name for name in table.names if joined(name) in _COLUMNS]
    for name in ([point] if point else []) + others:
        if (values := table.values(name)) and all(map(_code, values)):
            return name
    return None


def _by_row(column: str) -> GridOf:
    cached = lru_cache(maxsize=128)(Grid)

    def grid_of(row: Row) -> Grid:
        try:
            return cached(_code(row.cells.get(column)) or "")
        except ValueError as error:
            raise Damaged("unknown map grid", str(error)) from None

    return grid_of


def _mentioned(table: Table) -> str | None:
    """The one code in the names of the columns or in the title above them."""
    codes = set(_MENTION.findall(" ".join([table.source.title, *table.names]))) - {"4326"}
    return codes.pop() if len(codes) == 1 else None


def _beside(file: TextFile) -> str | None:
    """A GIS writes the grid of points.csv to points.prj."""
    for suffix in (".prj", ".PRJ"):
        if os.path.isfile(path := os.path.splitext(file.name)[0] + suffix):
            return _head(TextFile(path, FileOptions()))
    return None
