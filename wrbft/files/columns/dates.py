"""Dates and times of day, as text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache

from wrbft.files.base.libraries import needing

ORDERS = ("ymd", "dmy", "mdy")

_DEFAULTS = (datetime(2000, 1, 1), datetime(2004, 3, 3))
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:,? |T|_| at ))??"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_YEAR_LAST = re.compile(r"(.*?[a-z]{3}\.? \d\d?) (\d\d?:\d\d.*) (\d{4})", re.IGNORECASE)
_NAMED_ZONE = re.compile(r"(.+?) ?\[([\w/+-]+)\]")
_DURATION = re.compile(r"(?:(\d{1,4}):([01]\d|2[0-3])|(\d{1,5})):([0-5]\d):([0-5]\d(?:\.\d+)?)")


def split(text: str) -> tuple[str, timedelta | None, timedelta | str | None]:
    """The date as written, the time of day, and the offset from UTC or the zone's abbreviation."""
    text = " ".join(text.split())
    if len(text) >= 80:
        return text, None, None
    plain, bracketed = named.groups() if (named := _NAMED_ZONE.fullmatch(text)) else (text, None)
    # Java and C write "Mon Jun 07 09:15:00 GMT+02:00 2021". dateutil turns that offset's sign.
    if late := _YEAR_LAST.fullmatch(plain):
        plain = f"{late[1]} {late[3]} {late[2]}"
    if not (stamp := _STAMP.fullmatch(plain)):
        return text, None, None
    hour, minute = int(stamp["hour"]), int(stamp["minute"])
    second = float((stamp["second"] or "0").replace(",", "."))
    if hour > (12 if stamp["half"] else 24) or minute > 59 or second >= 61:
        return text, None, None
    if stamp["half"]:
        hour = hour % 12 + (12 if stamp["half"] in "pP" else 0)
    zone: timedelta | str | None = (stamp["zone"] or bracketed or "").upper() or None
    if offset := stamp["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        zone = timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1)
    elif zone in ("Z", "UTC", "GMT"):
        zone = timedelta(0)
    return stamp["date"] or "", timedelta(hours=hour, minutes=minute, seconds=second), zone


def duration_s(text: str) -> float | None:
    """SUMO's d:hh:mm:ss, or hours that run past a day."""
    if not (parts := _DURATION.fullmatch(text)):
        return None
    days, hours, many_hours, minutes, seconds = (float(part or 0) for part in parts.groups())
    return ((days * 24 + hours + many_hours) * 60 + minutes) * 60 + seconds


def readings(text: str, orders: Iterable[str] = ORDERS) -> dict[str, date]:
    """The day that a text means under each order of day, month and year that makes one."""
    numeric = _NUMERIC_DATE.fullmatch(text)
    if not numeric:
        day = _spelled_date(text)
        return dict.fromkeys(orders, day) if day else {}
    parts = numeric[1], numeric[3], numeric[4]
    if len(parts[0]) == 4:
        day = _date(*parts)
        return dict.fromkeys(orders, day) if day else {}
    days = {
        order: day
        for order in orders
        if (day := _date(*(parts[order.index(letter)] for letter in "ymd")))
    }
    # Wherever dates are written with dots, the day comes first.
    return {"dmy": days["dmy"]} if numeric[2] == "." and "dmy" in days else days


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def _spelled_date(text: str) -> date | None:
    """20170321, 21-Mar-2017 or "Tuesday, March 21, 2017"."""
    with suppress(ValueError):
        return date.fromisoformat(text)
    words, numbers = re.findall(r"[a-z]{3,}", text.lower()), re.findall(r"\d+", text)
    if len(words) not in (1, 2) or len(numbers) != 2 or len(text) > 40:
        return None
    with needing("python-dateutil", "the names of months"):
        from dateutil import parser

    # What the text lacks comes from the default, so two defaults must give the same day.
    try:
        spaced = " ".join(words + numbers)
        days = {parser.parse(spaced, default=each, ignoretz=True) for each in _DEFAULTS}
    except (ValueError, OverflowError):
        return None
    return days.pop().date() if len(days) == 1 else None
