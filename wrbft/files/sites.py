"""Reading a list of sites."""

import math
import os
import re

from wrbft.files.base.grids import METRES_PER_DEGREE
from wrbft.files.base.names import candidates, is_loose, rank, unit_of
from wrbft.files.base.options import FileOptions
from wrbft.files.base.rows import Damaged, Row, RowError, Unusable
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import as_number, identifier, is_label, quoted
from wrbft.files.columns.positions import Positions
from wrbft.files.columns.table import Table
from wrbft.files.model import Site
from wrbft.files.reading import Reading, require_rows

_IN_DECIBELS = re.compile(r"(.+?) ?db", re.IGNORECASE)
_MAX_SNR_DB = 200
_MAX_FROM_ORIGIN_M = 500_000


def read_sites(path: str | os.PathLike[str], options: FileOptions | None = None) -> Reading[Site]:
    """Read the sites of a file in any format of docs/files.md, in its order. Ids are distinct.

    Raises `InputError` if the file cannot be read, or can be read in two ways.
    """
    table = Table(TextFile(os.fspath(path), options or FileOptions()), "sites")
    require_rows(table, "sites")
    return Reading(table, "sites", _Sites(table).read)


class _Sites:
    def __init__(self, table: Table) -> None:
        self._table, self._file = table, table.file
        self._positions = Positions(table)
        self._origin = self._find_origin() if self._positions.in_metres else None
        if "name" not in table.chosen:
            self._pass_over_pages()
        if "id" not in table.chosen:
            table.chosen["id"] = self._find_id()
        self._id_suffix = table.id_suffix(table.chosen["id"])
        self._numbers: dict[str, str] = {}
        self._seen: dict[str, tuple[str, Site]] = {}

    def read(self, row: Row) -> Site:
        taken: set[str] = set()
        east, north = self._positions.read(row, taken)
        if self._origin:
            east, north = _from_origin(self._origin, east, north, self._file.flag("crs"))
        site = Site(
            id=self._id(row),
            lat=north,
            lon=east,
            name=identifier(self._table.take("name", row, set())[1]) or None,
            capacity=self._amount("capacity", row),
            snr=self._snr(row),
            storage=self._amount("storage", row),
            fields=self._table.further_fields(row.cells, taken),
        )
        place, first = self._seen.setdefault(site.id, (row.place, site))
        if place == row.place and first == site:
            return site
        if first == site:
            raise Unusable("the same site again")
        raise Damaged(
            "repeated id",
            f"the id {quoted(site.id)} is also that of {place}: mend it, or give "
            f"{self._file.flag('columns')} id= to number the sites",
        )

    def _find_origin(self) -> tuple[float, float]:
        if self._file.options.origin:
            return self._file.options.origin
        positions, crs = self._positions, self._file.flag("crs")
        if self._table.source.format == "SUMO" and not positions.like_a_grid:
            self._file.notice(
                "the file does not say where on Earth it lies, so 0, 0 was put at latitude 0, "
                f"longitude 0; --origin LAT,LON moves it, and {crs} NET.xml takes a network's place"
            )
            return 0, 0
        grid = f"name their map grid with {crs}, such as {crs} EPSG:32632 for UTM zone 32 north"
        local = "if they are metres east and north, say where 0, 0 lies with --origin LAT,LON"
        if positions.reach > _MAX_FROM_ORIGIN_M:
            raise self._file.error(f"the positions are not in degrees: {grid}")
        advice = f"{grid}; or, {local}" if positions.like_a_grid else local
        raise self._file.error(f"the positions are not in degrees: {advice}")

    def _pass_over_pages(self) -> None:
        """A description that is a page of HTML is no name."""
        names = candidates(self._table.names, "name")
        if names and not self._holds_labels(names[0]):
            self._table.chosen["name"] = next(filter(self._holds_labels, names), "")

    def _find_id(self) -> str:
        """The likeliest column that tells all the sites apart, or "" to number them."""
        table, flag = self._table, self._file.flag("columns")
        busy = [name for role, name in table.chosen.items() if role != "name"]
        free = [name for name in table.names if name not in busy]
        ids = candidates(free, "id")
        usual = [name for name in ids if not is_loose(name, "id")]
        if table.source.numbered:
            ids = sorted(free[:2], key=self._counts_from_zero)
        # Failing those, a name will do, or a first column of codes whatever it is called.
        spare = candidates(free, "name") + [name for name in free[:1] if self._holds_codes(name)]
        sure = usual or (ids if table.source.numbered else [])
        for name in sure or filter(self._holds_labels, ids + spare):
            if not self._tells_apart(name):
                continue
            if sure and name != sure[0]:
                cause = f"{quoted(sure[0])} repeats or has gaps"
            elif sure or (name == "name" and table.source.format in ("GPX", "KML")):
                return name
            else:
                cause = "no column has a usual name for ids"
            self._file.notice(
                f"{cause}, so ids come from {quoted(name)}; {flag} id=NAME changes it"
            )
            return name
        if not sure:
            self._file.notice(
                f"no column holds ids, so sites are numbered; {flag} id=NAME changes it"
            )
        return sure[0] if sure else ""

    def _holds_labels(self, name: str) -> bool:
        return all(map(is_label, self._table.values(name)))

    def _counts_from_zero(self, name: str) -> bool:
        numbers = [as_number(value) for value in self._table.values(name)]
        return numbers == list(range(len(numbers)))

    def _holds_codes(self, name: str) -> bool:
        roles = ("lat", "lon", "x", "y", "point", "capacity", "snr", "storage")
        numbers = (as_number(value) or 0.0 for value in self._table.values(name))
        return not any(rank(name, role) for role in roles) and all(n.is_integer() for n in numbers)

    def _tells_apart(self, name: str) -> bool:
        positions: dict[str, tuple[float, float]] = {}
        for row in self._table.sound_rows():
            try:
                position = self._positions.read(row, set())
            except RowError:
                continue
            value = identifier(row.cells.get(name))
            if not value or positions.setdefault(value, position) != position:
                return False
        return True

    def _id(self, row: Row) -> str:
        name, value = self._table.take("id", row, set())
        if not name:
            return self._numbers.setdefault(row.place, str(len(self._numbers) + 1))
        if not (site_id := identifier(value).removesuffix(self._id_suffix)):
            raise Unusable("no id")
        return site_id

    def _amount(self, role: str, row: Row) -> float | None:
        amount = self._table.number(role, self._table.take(role, row, set())[1])
        if amount is not None and amount < 0:
            raise Damaged(f"negative {role}", f"the {role} {amount:g} is negative")
        return amount

    def _snr(self, row: Row) -> float | None:
        name, value = self._table.take("snr", row, set())
        unit = self._file.options.snr_unit or unit_of(name)
        if isinstance(value, str) and (typed := _IN_DECIBELS.fullmatch(value)):
            value, unit = typed[1], "db"
        if unit == "linear":
            return self._amount("snr", row)
        decibels = self._table.number("snr", value, small=True)
        if decibels is None:
            return None
        if abs(decibels) > _MAX_SNR_DB:
            raise Damaged(
                "snr out of range", f"an snr of {decibels:g} is not in dB: give --snr-unit linear"
            )
        if unit != "db":
            self._file.notice("snr has no unit and was read as dB; --snr-unit changes it")
        return math.pow(10, decibels / 10)


def _from_origin(origin: tuple[float, float], x: float, y: float, crs: str) -> tuple[float, float]:
    """The longitude and latitude of a point of a local grid."""
    lat = origin[0] + y / METRES_PER_DEGREE
    lon = origin[1] + x / METRES_PER_DEGREE / math.cos(math.radians(origin[0]))
    if max(abs(x), abs(y)) > _MAX_FROM_ORIGIN_M:
        raise Damaged(
            "position out of range",
            f"x {x:.0f}, y {y:.0f} is over 500 km from the origin: a map grid takes {crs} instead",
        )
    return round((lon + 180) % 360 - 180, 7), round(lat, 7)
