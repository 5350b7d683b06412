"""A pass over a file, and the account of what became of each row."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from statistics import median
from typing import Generic, TypeVar

from wrbft.errors import InputError
from wrbft.files.base.grids import distance_m
from wrbft.files.base.rows import SAMPLE_ROWS, Damaged, Row, RowError
from wrbft.files.columns.table import ROLES, Table
from wrbft.files.model import Record, Site

T = TypeVar("T")

_PLACES_KEPT = 5
_NEAR_M = 50_000
_COMPARED = 25


class Reading(Generic[T]):
    """The sites or records of a file. Each iteration streams it from the start.

    The counts describe the latest iteration. Iterating raises `InputError` at a damaged row, and
    at the end if no row could be used.
    """

    def __init__(self, table: Table, kind: str, convert: Callable[[Row], T]) -> None:
        self._table, self._kind, self._convert = table, kind, convert
        self.path = table.file.name
        self.format = table.source.format
        self.kept = 0
        self.left_out: dict[str, int] = {}
        """How many rows were left out, by reason."""
        self.places: dict[str, list[str]] = {}
        """Where the first few of them are, by reason."""

    @property
    def columns(self) -> dict[str, str]:
        """The column that played each role."""
        used = self._table.used
        return {role: used[role] for role in ROLES[self._kind] if role in used}

    @property
    def notices(self) -> list[str]:
        """What was assumed about the file, each with the option that changes it."""
        notices = list(self._table.file.notices)
        guessed = {
            role: name
            for role, name in self.columns.items()
            if name.isdigit() and role not in self._table.file.options.columns
        }
        if self._table.source.numbered and guessed:
            roles = ",".join(f"{role}={name}" for role, name in guessed.items())
            flag = self._table.file.flag("columns")
            notices.append(f"there is no header, so it was read as if with {flag} {roles}")
        return notices

    def __iter__(self) -> Iterator[T]:
        file = self._table.file
        self.kept, self.left_out, self.places = 0, {}, {}
        rows = self._table.source.rows()
        for row in rows:
            try:
                if row.error:
                    raise row.error
                item = self._convert(row)
            except RowError as error:
                if isinstance(error, Damaged) and not file.options.skip_bad_rows:
                    helps = self.kept or next(self._usable(islice(rows, SAMPLE_ROWS)), None)
                    advice = "; --skip-bad-rows leaves such rows out" if helps else ""
                    raise file.error(f"{error}{advice}", row.place) from None
                self.left_out[error.reason] = self.left_out.get(error.reason, 0) + 1
                if self.left_out[error.reason] <= _PLACES_KEPT:
                    self.places.setdefault(error.reason, []).append(row.place)
            else:
                self.kept += 1
                yield item
        if not self.kept:
            raise file.error("; ".join([f"has no {self._kind}", *self.omissions()]))

    def far_from(self, sites: Iterable[tuple[float, float]]) -> str | None:
        """A warning if the first rows lie far from all these (latitude, longitude) pairs."""
        places = [(lon, lat) for lat, lon in sites]
        points = [
            (item.lon, item.lat)
            for item in self._usable(self._table.sample)
            if isinstance(item, Record | Site) and item.lat is not None and item.lon is not None
        ]
        points = points[:: max(1, len(points) // _COMPARED)]
        if not (places and points) or (gap_m := _gap_m(points, places)) <= _NEAR_M:
            return None
        warning = f"the {self._kind} lie about {gap_m / 1000:,.0f} km from the nearest site"
        swapped = [(lat, lon) for lon, lat in points if abs(lon) <= 90]
        if len(swapped) < len(points) or _gap_m(swapped, places) > _NEAR_M:
            return warning
        return (
            f"{warning}, and would not with latitude and longitude swapped: unless it is the "
            f"sites that are swapped, give {self._table.swap_advice}"
        )

    def _usable(self, rows: Iterable[Row]) -> Iterator[T]:
        """A look at some rows that leaves the counts alone. A real pass reports their faults."""
        with suppress(InputError):
            for row in rows:
                with suppress(RowError):
                    if not row.error:
                        yield self._convert(row)

    def omissions(self) -> list[str]:
        """A line for each reason that rows were left out."""
        return [
            f"{count:,} row{'s' if count > 1 else ''} left out: {reason} "
            f"({', '.join(self.places[reason])}{', ...' if count > _PLACES_KEPT else ''})"
            for reason, count in self.left_out.items()
        ]

    def to_json(self) -> dict[str, object]:
        """How the file was read, as the commands show it."""
        return {
            "format": self.format,
            "encoding": self._table.file.encoding,
            "columns": self.columns,
            "kept": self.kept,
            "left_out": sum(self.left_out.values()),
            "left_out_rows": [
                {"reason": reason, "count": count, "first": self.places[reason]}
                for reason, count in self.left_out.items()
            ],
            "notices": self.notices,
        }


def _gap_m(points: list[tuple[float, float]], places: list[tuple[float, float]]) -> float:
    return median(min(distance_m(point, place) for place in places) for point in points)


def require_rows(table: Table, kind: str) -> None:
    """With no sound row there are no columns to look for. Say what is wrong with the rows."""
    if not table.sample:
        list(Reading(table, kind, lambda row: row))
