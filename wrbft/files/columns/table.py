"""A file as a table: which column plays which role, and how its numbers are written."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice

from wrbft.files.base.names import candidates, field_name, rank
from wrbft.files.base.rows import SAMPLE_ROWS, Damaged, Row
from wrbft.files.base.text import TextFile
from wrbft.files.base.values import (
    as_number,
    decimal_mark,
    field_value,
    identifier,
    is_ambiguous,
    is_missing,
    quoted,
    unreadable,
)
from wrbft.files.formats.detection import source_of

_POSITION_ROLES = ("lat", "lon", "x", "y", "point")
ROLES = {
    "sites": ("id", *_POSITION_ROLES, "name", "capacity", "snr", "storage"),
    "records": ("vehicle", "time", "date", *_POSITION_ROLES, "speed", "fuel"),
}


class Table:
    """Roles go by the user's word, then the format's, then by the values, then by name.

    Names are matched row by row, because JSON objects and XML elements need not all have the same.
    """

    def __init__(self, file: TextFile, kind: str) -> None:
        self.file = file
        self.source = source_of(file, kind)
        self.sample = list(islice(self.sound_rows(), SAMPLE_ROWS))
        self.names = list(dict.fromkeys(name for row in self.sample for name in row.cells))
        self.chosen = {
            role: self._named(role, name, kind) for role, name in file.options.columns.items()
        }
        self.chosen = self._settled_by_format(kind) | self.chosen
        self.swap_advice = ""
        """The option that reads latitude and longitude the other way round."""
        self.used: dict[str, str] = {}
        self._best = lru_cache(maxsize=1024)(self._choose)
        self.decimal = self._find_decimal()

    def sound_rows(self) -> Iterator[Row]:
        return (row for row in self.source.rows() if not row.error)

    def values(self, name: str) -> list[object]:
        """What a column holds in the first rows, gaps aside."""
        return [value for row in self.sample if not is_missing(value := row.cells.get(name))]

    def column(self, role: str, row: Row | None = None) -> str | None:
        """The column that plays a role in this row, or in the file as a whole."""
        if role in self.chosen:
            return self.chosen[role] or None
        return self._best(role, tuple(row.cells if row else self.names))

    def take(self, role: str, row: Row, taken: set[str]) -> tuple[str, object]:
        """A role's column and value, which is then no longer one of the row's further fields."""
        name = self.column(role, row)
        if name is None:
            return "", None
        self.used.setdefault(role, name)
        taken.add(name)
        return name, row.cells.get(name)

    def number(self, what: str, value: object, *, small: bool = False) -> float | None:
        """A cell's number, or None if the cell is empty."""
        number = as_number(value, self.decimal, small=small)
        if number is not None or is_missing(value):
            return number
        if is_ambiguous(value):
            raise Damaged(
                f"ambiguous {what}",
                f"the {what} {quoted(value)} may or may not be in thousands: "
                f"give {self.file.flag('decimal')} point or comma",
            )
        way_out = f" ({self.file.flag('columns')} {what}= ignores its column)"
        raise unreadable(what, value, "a number" + ("" if what in _POSITION_ROLES else way_out))

    def id_suffix(self, name: str) -> str:
        """The ".0" that every id has gained if a program took the column for decimal numbers."""
        ids = [identifier(value) for value in self.values(name)]
        if self.source.format != "SUMO":  # There, "3.0" is the first vehicle of the flow "3".
            for suffix in (".0", ",0"):
                if ids and all(i.endswith(suffix) and i[:-2].isdigit() for i in ids):
                    return suffix
        return ""

    def listing(self) -> str:
        """The first few names, for a message."""
        more = f" and {len(self.names) - 12} more" if len(self.names) > 12 else ""
        return ", ".join(map(quoted, self.names[:12])) + more

    def word(self, name: str) -> str:
        """A column as it can be typed after --columns: its number, if its name needs quoting."""
        plain = re.fullmatch(r"[\w.]+", name) or name not in self.names
        return name if plain else str(self.names.index(name) + 1)

    def further_fields(self, cells: Mapping[str, object], taken: set[str]) -> dict[str, object]:
        """The values that played no role, under plain names."""
        fields: dict[str, object] = {}
        for name, value in cells.items():
            if name in taken or value in (None, "") or (value == "-" and not self.source.typed):
                continue
            if isinstance(value, dict) and f"{name} ({value.get('unit')})" in taken:
                continue
            key = field_name(name)
            while key in fields:
                key += "_"
            fields[key] = value if self.source.typed else field_value(value, self.decimal or ".")
        return fields

    def _settled_by_format(self, kind: str) -> dict[str, str]:
        placed = any(role in self.chosen for role in _POSITION_ROLES)
        return {
            role: name
            for role, name in self.source.roles.items()
            if role in ROLES[kind]
            and (not name or name in self.names)
            and not (placed and role in _POSITION_ROLES)
        }

    def _choose(self, role: str, names: Sequence[str]) -> str | None:
        best = candidates([name for name in names if name not in self.chosen.values()], role)
        if len(best) > 1 and role != "name" and rank(best[0], role) == rank(best[1], role):
            raise self.file.error(
                f"both {quoted(best[0])} and {quoted(best[1])} could be the {role}: "
                f"choose with {self.file.flag('columns')} {role}=NAME"
            )
        return best[0] if best else None

    def _named(self, role: str, name: str, kind: str) -> str:
        """The column that the user means, by name or number. An empty name means none."""
        flag = self.file.flag("columns")
        if role not in ROLES[kind]:
            raise self.file.error(f"{flag}: {role!r} is not one of {', '.join(ROLES[kind])}")
        if not name or name in self.names or not self.sample:
            return name
        for spelling in (field_name, lambda known: field_name(known.split(" (")[0])):
            if alike := [known for known in self.names if spelling(known) == field_name(name)]:
                return alike[0]
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return self.names[int(name) - 1]
        raise self.file.error(f"{flag}: there is no column {name!r}, only {self.listing()}")

    def _find_decimal(self) -> str | None:
        if self.file.options.decimal:
            return "," if self.file.options.decimal == "comma" else "."
        latitudes = self.chosen.get("lat") or next(iter(candidates(self.names, "lat")), "")
        cells = (value for row in self.sample for value in row.cells.values())
        return (
            decimal_mark(self.values(latitudes), small=True)
            or decimal_mark(cells, small=False)
            or self.source.decimal
        )
