"""The one shape that every format is turned into: rows of named cells."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

SAMPLE_ROWS = 200
"""How many rows are looked at to tell how a file is laid out."""


class RowError(Exception):
    """Why one row gives no site or record. `reason` is the same for all rows of its kind."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or reason)
        self.reason = reason


class Unusable(RowError):
    """The row is sound but lacks something, as when a receiver had no fix. It is left out."""


class Damaged(RowError):
    """The row says something that cannot be. Reading stops, unless such rows are to be skipped."""


@dataclass(frozen=True, slots=True)
class Row:
    place: str
    """Where the user finds it, such as "line 12"."""
    cells: Mapping[str, object]
    """Every value that could be an id, a position and so on. Names may end in "(unit)"."""
    fields: Mapping[str, object]
    """The values to keep with a record, unless they turn out to be its id, position and so on."""
    error: RowError | None = None

    @classmethod
    def failed(cls, place: str, error: RowError) -> "Row":
        return cls(place, {}, {}, error)


@dataclass(frozen=True, slots=True)
class Source:
    """A file whose format is known. Each call of `rows` streams it from the start."""

    format: str
    rows: Callable[[], Iterator[Row]]
    numbered: bool = False
    """There is no header: cells are called "1", "2" and so on."""
    typed: bool = False
    """The format tells numbers from text, so text that looks like a number stays text."""
    decimal: str | None = "."
    """The decimal mark to go by if the values do not show it."""
    coordinates: str | None = None
    """What x and y are in, if the format says."""
    grid: str | None = None
    """The map grid that the file names."""
    title: str = ""
    """The text above a table."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The columns whose roles the format settles. An empty name means that there is none."""
