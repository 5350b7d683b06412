"""Numbers, angles and points, as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from wrbft.files.base.rows import Damaged

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FIELD_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:([.,])[0-9]+(?:[eE][+-][0-9]{1,2})?)?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART} ?(?:[°o] ?(?:{_PART} ?['\u2032\u2019] ?"
    rf"(?:{_PART} ?(?:[\"\u201d]|''|\u2032\u2032) ?)?)?)?([NSEW]?)"
)
_WKT = re.compile(
    r"(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M?\s*\(+\s*([^\s()]+)\s+([^\s(),]+)[^(),]*\)+", re.IGNORECASE
)
_PAIR = re.compile(r"\(?\s*([+-]?\d+\.\d+)\s*[,;]\s*([+-]?\d+\.\d+)\s*\)?")


def is_missing(value: object) -> bool:
    """Whether a cell is empty, or says that it is."""
    return value is None or (isinstance(value, str) and value.strip().casefold() in _MISSING)


def quoted(value: object) -> str:
    """A value for a message: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def identifier(value: object) -> str:
    """An id or a name, in one spelling for all that look the same, as do 12 and 12.0 in JSON."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else unicodedata.normalize("NFC", str(value))
    return text.replace("\u00a0", " ").strip("\0").strip()


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")
    return text.strip().removeprefix("'")


def as_number(value: object, decimal: str | None = None, *, small: bool = True) -> float | None:
    """The finite number in a cell, if there is one.

    "1,234" is ambiguous. It is 1.234 in a value known to be `small`, and otherwise goes by the
    file's `decimal` mark.
    """
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        return None
    text = _tidy(value) if isinstance(value, str) else repr(value)
    if not small and isinstance(value, str) and (grouped := _GROUPED.fullmatch(text)):
        either = _EITHER.fullmatch(text)
        if either and decimal is None:
            return None
        if not (either and either[1] == decimal):
            text = text.replace(grouped[1], "")
    if len(text) > 400 or not _PLAIN.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def any_number(value: object) -> float | None:
    """A number of any size: separators stand for thousands only if they cannot be decimal marks."""
    number = as_number(value)
    return as_number(value, small=False) if number is None else number


def is_ambiguous(value: object) -> bool:
    return isinstance(value, str) and _EITHER.fullmatch(_tidy(value)) is not None


def decimal_mark(values: Iterable[object], *, small: bool) -> str | None:
    """The decimal mark that most of these cells use, of those that leave no doubt."""
    marks = [
        mark
        for value in values
        if isinstance(value, str) and as_number(value) is not None
        for mark in ".,"
        if mark in value and (small or not is_ambiguous(value))
    ]
    return max(".,", key=marks.count) if marks else None


def field_value(value: object, decimal: str | None) -> object:
    """A further field's number as a number. Codes such as 007 or 1E5 stay text."""
    if not isinstance(value, str) or not (match := _FIELD_NUMBER.fullmatch(value)):
        return value
    if not match[1]:
        return int(value)
    return float(value.replace(",", ".")) if match[1] == decimal else value


def degrees(value: object, hemispheres: str) -> float | None:
    """An angle in decimal degrees, or in degrees, minutes and seconds with N, S, E or W."""
    if (number := as_number(value)) is not None:
        return number
    if not isinstance(value, str) or not (match := _ANGLE.fullmatch(_tidy(value))):
        return None
    side = match[1] + match[5]
    whole, minutes, seconds = (as_number(part) or 0 for part in match.groups()[1:4])
    if side not in ("", "+", "-", *hemispheres) or max(minutes, seconds) >= 60:
        return None
    angle = round(whole + minutes / 60 + seconds / 3600, 9)
    return -angle if side in ("-", "S", "W") else angle


def is_wkt(value: object) -> bool:
    return isinstance(value, str) and _WKT.fullmatch(value.strip()) is not None


def as_point(value: object) -> tuple[object, object] | None:
    """The east and north parts of a point. WKT and GeoJSON put east first, "(lat, lon)" last."""
    if isinstance(value, list) and len(value) >= 2:
        return value[0], value[1]
    if isinstance(value, str):
        if wkt := _WKT.fullmatch(_tidy(value)):
            return wkt[1], wkt[2]
        if pair := _PAIR.fullmatch(_tidy(value)):
            return pair[2], pair[1]
    return None


def unreadable(what: str, value: object, expected: str) -> Damaged:
    return Damaged(f"unreadable {what}", f"the {what} {quoted(value)} is not {expected}")
