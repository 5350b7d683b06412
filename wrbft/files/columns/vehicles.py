"""Which column tells a table's vehicles apart, checked against its values."""

from itertools import groupby, islice

from wrbft.files.base.names import TRACK, candidates, rank
from wrbft.files.base.rows import Row, Unusable
from wrbft.files.base.values import as_number, identifier, quoted
from wrbft.files.columns.motion import Motion
from wrbft.files.columns.table import Table

_ONLY_VEHICLE = "vehicle-1"
_FLAGS = {"0", "1", "true", "false", "yes", "no", "y", "n"}
_TELLING_ROWS = 4
"""In fewer rows than this, it means nothing that a column does not repeat."""
_MAX_FLEET = 20_000


class Vehicles:
    """Reads each row's vehicle."""

    def __init__(self, table: Table, motion: Motion) -> None:
        self._table, self._motion = table, motion
        self._flag = table.file.flag("columns")
        if "vehicle" not in table.chosen:
            if name := table.column("vehicle"):
                self._check(name)
            elif table.source.numbered and (name := next(filter(self._fits, table.names), None)):
                table.chosen["vehicle"] = name
            else:
                self._notice_one_vehicle("no column names the vehicle")
        self.column = table.column("vehicle")
        self._id_suffix = table.id_suffix(self.column or "")

    def read(self, row: Row, taken: set[str]) -> str:
        if self.column is None:
            return _ONLY_VEHICLE
        vehicle = identifier(self._table.take("vehicle", row, taken)[1])
        if not (vehicle := vehicle.removesuffix(self._id_suffix)):
            raise Unusable("no vehicle")
        return vehicle

    def _check(self, name: str) -> None:
        """A bare "id" that never repeats numbers the rows, unless they show a fleet."""
        table = self._table
        if name == TRACK:
            return
        bare = (rank(name, "vehicle") or ())[1:] == (rank("id", "vehicle") or ())[1:]
        telling, others = self._is_telling(name), candidates(table.names, "vehicle")[1:]
        if self._repeats(name):
            self._compare(name, bare, others)
            return
        if bare and (other := next(filter(self._repeats, others), None)):
            table.chosen["vehicle"] = other
            table.file.notice(
                f"{quoted(name)} never repeats, so vehicles come from {quoted(other)}; "
                f"{self._flag} vehicle=NAME changes it"
            )
        elif bare and telling and self._is_one_vehicle(name):
            table.chosen["vehicle"] = ""
            self._notice_one_vehicle(f"{quoted(name)} never repeats")
        elif telling:
            table.file.notice(
                f"{quoted(name)} never repeats, so each row is another vehicle's; "
                f"{self._flag} vehicle=NAME changes it"
            )

    def _compare(self, name: str, bare: bool, others: list[str]) -> None:
        """A column that repeats may still number each track's points, or name a kind of vehicle."""
        table, motion = self._table, self._motion
        for other in others:
            if not (motion.is_possible(other) and self._repeats(other)):
                continue
            if bare and self._numbers_points(name, other):
                table.chosen["vehicle"] = other
                table.file.notice(
                    f"{quoted(name)} numbers the rows of each {quoted(other)}, so vehicles come "
                    f"from that; {self._flag} vehicle=NAME changes it"
                )
                return
            if not motion.is_possible(name):
                table.file.notice(
                    f"vehicles come from {quoted(name)}, though none could move so; they could "
                    f"with {self._flag} vehicle={table.word(other)}"
                )
                return

    def _numbers_points(self, name: str, track: str) -> bool:
        """Whether it counts up along each track. A fleet's ids come again, or at one moment."""
        steps = list(self._motion.steps(track))
        pairs = ([as_number(row.cells.get(name)) or 0 for row in (s.start, s.end)] for s in steps)
        return (
            len(steps) >= _TELLING_ROWS - 1
            and all(start < end for start, end in pairs)
            and 2 * sum(step.duration_s > 0 for step in steps) > len(steps)
        )

    def _fits(self, name: str) -> bool:
        """Whether a column without a name is neither a measurement, a flag nor a count of rows."""
        table, motion = self._table, self._motion
        ids = [identifier(value) for value in table.values(name)]
        numbers = [as_number(each) for each in ids]
        measured = any(number and not number.is_integer() for number in numbers)
        counts = len(numbers) > 1 and numbers == list(range(len(numbers)))
        if not ids or measured or counts or name in table.chosen.values():
            return False
        if self._is_telling(name) and not self._repeats(name):
            return not self._is_one_vehicle(name) and name == table.names[0]
        if name == table.names[0]:
            return True
        if {each.casefold() for each in ids} <= _FLAGS:
            return motion.has_simultaneous_fixes and motion.is_possible(name)
        if None in numbers:
            return True
        # Whole numbers may be speeds or headings. Those come and go, and explain no leaps.
        runs = len(list(groupby(ids)))
        in_blocks = runs == len(set(ids)) <= max(1, len(ids) // 3)
        return in_blocks or (motion.is_possible(name) and not self._is_one_vehicle(name))

    def _is_telling(self, name: str) -> bool:
        return len(self._table.values(name)) >= _TELLING_ROWS

    def _is_one_vehicle(self, name: str) -> bool:
        numbers = [as_number(value) for value in self._table.values(name)]
        counts = all(n == (numbers[0] or 0) + i for i, n in enumerate(numbers))
        return not self._motion.has_simultaneous_fixes and (
            counts or self._motion.is_possible(None)
        )

    def _repeats(self, name: str) -> bool:
        """Past the sample, as a large fleet is listed in full before any vehicle comes again."""
        seen: set[str] = set()
        for row in islice(self._table.sound_rows(), _MAX_FLEET):
            if (value := identifier(row.cells.get(name))) in seen:
                return True
            seen |= {value} - {""}
        return False

    def _notice_one_vehicle(self, cause: str) -> None:
        table = self._table
        notice = f"{cause}, so all rows are {_ONLY_VEHICLE}'s"
        if not self._motion.is_possible(None):
            notice += ", though no one vehicle could move so"
        table.file.notice(f"{notice}; {self._flag} vehicle=NAME changes it")
