"""Dates and times of day, as text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

ORDERS = ("ymd", "dmy", "mdy")

_MONTHS = "january february march april may june july august september october november december"
_STAMP = re.compile(
    r"(?:(?P<date>.+?)(?:,? |T|_| at ))??"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>[a-z]{1,5})? ?(?P<offset>[+-]\d{1,2}(?::?\d\d)?)?",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)


def split(text: str) -> tuple[str, timedelta | None, timedelta | str | None]:
    """The date as written, the time of day, and the offset from UTC or the zone's abbreviation."""
    text = " ".join(text.split())
    stamp = _STAMP.fullmatch(text) if len(text) < 80 else None
    if not stamp:
        return text, None, None
    hour, minute = int(stamp["hour"]), int(stamp["minute"])
    second = float((stamp["second"] or "0").replace(",", "."))
    if hour > (12 if stamp["half"] else 24) or minute > 59 or second >= 61:
        return text, None, None
    if stamp["half"]:
        hour = hour % 12 + (12 if stamp["half"] in "pP" else 0)
    zone = stamp["zone"] and stamp["zone"].upper()
    if offset := stamp["offset"]:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        zone = timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1)
    elif zone in ("Z", "UTC", "GMT"):
        zone = timedelta(0)
    return stamp["date"] or "", timedelta(hours=hour, minutes=minute, seconds=second), zone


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


def _spelled_date(text: str) -> date | None:
    """20170321, 21-Mar-2017 or "Tuesday, March 21, 2017"."""
    with suppress(ValueError):
        return date.fromisoformat(text)
    parts = re.findall(r"[a-z]{3,}|\d+", _WEEKDAY.sub("", text).lower())
    names = _MONTHS.split()
    months = [i for i, name in enumerate(names, 1) for part in parts if name.startswith(part)]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(months) != 1 or len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _date(year, str(months[0]), day)
