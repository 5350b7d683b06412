"""A pass over a file, and the account of what became of each row."""

from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

from wrbft.files.base.rows import Damaged, Row, RowError
from wrbft.files.columns.table import ROLES, Table

T = TypeVar("T")

_PLACES_KEPT = 5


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
        for row in self._table.source.rows():
            try:
                if row.error:
                    raise row.error
                item = self._convert(row)
            except RowError as error:
                if isinstance(error, Damaged) and not file.options.skip_bad_rows:
                    cause = f"{error}; --skip-bad-rows leaves such rows out"
                    raise file.error(cause, row.place) from None
                self.left_out[error.reason] = self.left_out.get(error.reason, 0) + 1
                if self.left_out[error.reason] <= _PLACES_KEPT:
                    self.places.setdefault(error.reason, []).append(row.place)
            else:
                self.kept += 1
                yield item
        if not self.kept:
            raise file.error("; ".join([f"has no {self._kind}", *self.omissions()]))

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


def require_rows(table: Table, kind: str) -> None:
    """With no sound row there are no columns to look for. Say what is wrong with the rows."""
    if not table.sample:
        list(Reading(table, kind, lambda row: row))
