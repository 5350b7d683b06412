"""Finding a table's times, and turning each into UTC or into seconds."""

import re
from datetime import UTC, datetime, time, timedelta
from functools import cached_property

from wrbft.errors import InputError
from wrbft.files.base.names import is_loose, rank, unit_of
from wrbft.files.base.rows import Damaged, Row, RowError, Unusable
from wrbft.files.base.values import any_number, is_missing, quoted, unreadable
from wrbft.files.columns import dates
from wrbft.files.columns.table import Table
from wrbft.files.formats import j2735

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_FIRST_DATE_S = 10**8
"""Less than this (1973) is time since a run began, not Unix time."""
_DIGITS = re.compile(r"((?:19|20)\d{10})(?:(\d\d)(\d{3}))?")
"""A date and a time to the minute or the millisecond. As Unix time it would be 1976, or 2609."""


class Times:
    """Reads each row's time. A file's times are all dates or all seconds."""

    def __init__(self, table: Table) -> None:
        self._table, self._file = table, table.file
        self._zone = table.file.options.zone()
        self._find_columns()
        self._refuse_day_numbers()
        kinds = []
        for row in table.sample:
            try:
                kinds.append(isinstance(self._parse(row, set()), datetime))
            except RowError:
                continue
        self._dated = 2 * sum(kinds) >= len(kinds)
        self._start = self._find_start()
        if not self._dated and (day := table.column("date")):
            self._file.notice(
                f"the times are not hh:mm:ss, so {quoted(day)} was not joined to them"
            )

    def read(self, row: Row, taken: set[str]) -> datetime | float:
        moment = self._parse(row, taken)
        if self._start and not isinstance(moment, datetime):
            try:
                return self._start + timedelta(seconds=moment)
            except OverflowError:
                raise unreadable("time", moment, "a time since the start") from None
        if isinstance(moment, datetime) == self._dated:
            return moment
        if moment == 0:
            raise Unusable("no time")
        cause = "has no date, unlike the others" if self._dated else "is a date, unlike the others"
        raise Damaged("unreadable time", f"the time {cause}")

    def _find_start(self) -> datetime | None:
        start = self._file.options.start_time
        if self._dated:
            if start and self._table.source.format != "NMEA 0183":  # That reader has used it.
                self._file.notice("the times have dates, so --start-time was not used")
            return None
        if not start:
            self._file.notice(
                "the times have no date, so they count as seconds since 1970 began; "
                "--start-time says when time 0 was"
            )
            return None
        return (start if start.tzinfo else self._localise(start, "", None)).astimezone(UTC)

    def _find_columns(self) -> None:
        table = self._table
        name, day = table.column("time"), table.column("date")
        flag = self._file.flag("columns")
        if name and ("time" in table.chosen or not is_loose(name, "time")):
            return
        if name and (not day or self._holds_times(name)):
            self._file.notice(f"column {quoted(name)} was read as time; {flag} changes it")
        elif day:
            table.chosen["time"] = day
        elif names := [name for name in table.names if self._holds_times(name)]:
            if len(names) > 1 and all(map(_is_clock, table.values(names[1]))):
                table.chosen["date"] = names.pop(0)
            table.chosen["time"] = names[0]
            if not table.source.numbered or len(names) > 1:
                self._file.notice(f"column {quoted(names[0])} was read as time; {flag} changes it")
        elif j2735.CLOCK in table.names:
            table.chosen["time"] = j2735.CLOCK
            self._file.notice("the messages have no date: time is seconds within the minute")
        else:
            free = set(table.names) - set(table.used.values())
            could = any(any_number(v) is not None for name in free for v in table.values(name))
            advice = f"name it with {flag} time=NAME" if could else "a record needs one"
            raise self._file.error(f"no time among the columns {table.listing()}: {advice}")

    def _holds_times(self, name: str) -> bool:
        values = self._table.values(name)
        fits = 0
        for value in values:
            if (number := any_number(value)) is not None:
                # Unix time from 2001 to 2065. Under a name that says otherwise it is some id.
                unix = any(10**9 <= number / scale < 3 * 10**9 for scale in _PER_SECOND.values())
                fits += unix and self._table.source.numbered
            else:
                fits += bool(_is_clock(value) or dates.readings(dates.split(str(value))[0]))
        return name not in self._table.chosen.values() and fits > 0.8 * len(values)

    def _refuse_day_numbers(self) -> None:
        """A spreadsheet's 42815.25 is a morning in 2017, and a simulator's is just before noon."""
        name = self._table.column("time") or ""
        numbers = [any_number(value) or 0 for value in self._table.values(name)]
        if (
            not (self._unit(name) or rank(name, "date"))
            and self._table.source.format != "VeReMi"
            and all(30_000 < number < 70_000 for number in numbers)
            and any(round(number, 3) != number for number in numbers)
        ):
            raise self._file.error(
                f"the time {numbers[0]} could be seconds or a spreadsheet's count of days: "
                "give --time-unit s or excel"
            )

    def _cell(self, row: Row, taken: set[str]) -> tuple[str, object]:
        """The time's column and value, joined to its date if that has a column of its own."""
        name, value = self._table.take("time", row, taken)
        if rank(name, "date"):
            return name, _day(value)
        if self._table.column("date", row) and _is_clock(value):
            day = _day(self._table.take("date", row, taken)[1])
            return name, None if is_missing(day) else f"{dates.split(str(day))[0]} {value}"
        return name, value

    def _parse(self, row: Row, taken: set[str]) -> datetime | float:
        name, value = self._cell(row, taken)
        if is_missing(value):
            raise Unusable("no time")
        try:
            number = any_number(value)
            if number is None:
                moment, abbreviation = self._from_text(str(value))
            elif self._unit(name) in (None, "utc") and (digits := _DIGITS.fullmatch(str(value))):
                moment, abbreviation = datetime.fromisoformat(_iso_of(*digits.groups(""))), None
            else:
                moment, abbreviation = self._from_number(number, name), None
            if not isinstance(moment, datetime):
                return moment
            if moment.tzinfo is None:
                moment = self._localise(moment, name, abbreviation)
            return moment.astimezone(UTC)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise unreadable("time", value, "a date, a time or a number of seconds") from None

    def _unit(self, name: str) -> str | None:
        return self._file.options.time_unit or unit_of(name)

    def _from_number(self, number: float, name: str) -> datetime | float:
        unit = self._unit(name)
        if unit == "excel":
            return _from_day_count(number)
        if unit not in _PER_SECOND:
            if 19e12 < number < 21e12:  # As milliseconds, this would be after the year 2500.
                return datetime.strptime(f"{number:.0f}", "%Y%m%d%H%M%S")
            if unit not in (None, "utc") and number < _FIRST_DATE_S:
                raise self._file.error(f"the unit of {quoted(name)} is unknown: give --time-unit")
            unit = next((u for u, scale in _PER_SECOND.items() if number < 1e11 * scale), "ns")
        seconds = number / _PER_SECOND[unit]
        if seconds < _FIRST_DATE_S:
            return seconds
        moment = _UNIX_EPOCH + timedelta(seconds=seconds)
        if not 2000 <= moment.year < 2100:
            self._file.notice(
                f"{quoted(name)} was read as Unix time, which gives dates outside this century: "
                "times that count from another year than 1970 must be converted first"
            )
        return moment

    def _from_text(self, text: str) -> tuple[datetime | float, str | None]:
        try:
            return datetime.fromisoformat(text), None
        except ValueError:
            written, clock, zone = dates.split(text)
        if not written and clock is not None:
            return clock.total_seconds(), None
        if (seconds := dates.duration_s(text)) is not None:
            if text.count(":") == 3 and self._table.source.format != "SUMO":
                self._file.notice("times in four parts were read as days:hours:minutes:seconds")
            return seconds, None
        days = set(dates.readings(written).values())
        if len(days) > 1 or self._file.options.date_order:
            days = set(dates.readings(written, [self._date_order]).values())
        if not days:
            raise ValueError(text)
        moment = datetime.combine(days.pop(), time()) + (clock or timedelta(0))
        if isinstance(zone, timedelta):
            return (moment - zone).replace(tzinfo=UTC), None
        return moment, zone

    @cached_property
    def _date_order(self) -> str:
        """The order under which every date is one. A 13th anywhere in the file settles it."""
        if stated := self._file.options.date_order:
            return stated
        orders, doubt = set(dates.ORDERS), None
        for row in self._table.sound_rows():
            written = dates.split(str(self._cell(row, set())[1]))[0]
            days = dates.readings(written)
            orders &= set(days) or orders
            if not doubt and len(set(days.values())) > 1:
                doubt = written, row.place
        if len(orders) == 1 or not doubt:
            return min(orders)
        choices = " or ".join(sorted(orders or dates.ORDERS))
        cause = f"the date {quoted(doubt[0])} can be read in more than one way"
        raise self._file.error(f"{cause}: give --date-order {choices}", doubt[1])

    def _localise(self, moment: datetime, name: str, abbreviation: str | None) -> datetime:
        if self._zone is None:
            if abbreviation:
                raise Damaged(
                    "unknown time zone",
                    f"abbreviations such as {abbreviation} name more than one zone: "
                    "give --timezone, such as America/Chicago",
                )
            if unit_of(name) != "utc" and name.casefold() != "utc":
                self._file.notice("times without a zone were read as UTC; --timezone changes it")
            return moment.replace(tzinfo=UTC)
        first, second = (moment.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
        known = first.tzname() or "", second.tzname() or ""
        if abbreviation and abbreviation not in known and known[0].isalpha():
            self._file.notice(
                f"times marked {abbreviation} were read as {known[0]}, as --timezone says"
            )
        if first.utcoffset() != second.utcoffset() and abbreviation != first.tzname():
            if abbreviation == second.tzname():
                return second
            self._file.notice("times in the hour of a clock change were read as before the change")
        return first


def _iso_of(minute: str, second: str, millisecond: str) -> str:
    return f"{minute[:8]}T{minute[8:]}{second or '00'}.{millisecond or '0'}"


def _from_day_count(days: float) -> datetime:
    return _EXCEL_EPOCH + timedelta(milliseconds=round(days * 86_400_000))


def _day(value: object) -> object:
    """A number in a column of dates, as text if it is a spreadsheet's count of days or 20170321."""
    number = any_number(value) or 0.0
    if 30_000 < number < 70_000:
        return _from_day_count(number).isoformat()
    if 19_000_000 < number < 21_000_000 and number.is_integer():
        return "{}{}{}{}-{}{}-{}{}".format(*f"{number:.0f}")
    return value


def _is_clock(value: object) -> bool:
    """Whether a value is a time of day with no date."""
    if not isinstance(value, str) or ":" not in value[:3]:
        return False
    written, clock, _ = dates.split(value)
    return not written and clock is not None
