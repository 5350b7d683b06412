"""Numbers, angles and points, as people and programs spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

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
_MARKUP = re.compile(r"</?[a-z][^<>]*>", re.IGNORECASE)
_MAX_LABEL_SIZE = 200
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


def is_label(value: object) -> bool:
    """Whether a value could name something: not a page of markup, a paragraph or a list."""
    text = identifier(value)
    return not (isinstance(value, list) or len(text) > _MAX_LABEL_SIZE or _MARKUP.search(text))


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


def is_pair(value: object) -> bool:
    return isinstance(value, str) and _PAIR.fullmatch(_tidy(value)) is not None


def as_vector(value: object) -> list[float]:
    """The two or three numbers of a JSON list, also of one that is held as text; or none."""
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):
        value = value[1:-1].split(",", 3)
    if not isinstance(value, list) or len(value) not in (2, 3):
        return []
    numbers = [number for part in value if (number := as_number(part)) is not None]
    return numbers if len(numbers) == len(value) else []


def as_point(value: object, order: str | None = None) -> tuple[object, object] | None:
    """The east and north parts of a point.

    Unless `order` says otherwise, WKT and lists put east first, and "(lat, lon)" last.
    """
    parts: Sequence[object] = ()
    if isinstance(value, list):
        parts = value
    elif isinstance(value, str):
        if wkt := _WKT.fullmatch(_tidy(value)):
            parts = wkt.groups()
        elif pair := _PAIR.fullmatch(_tidy(value)):
            parts, order = pair.groups(), order or "lat-lon"
        else:
            parts = as_vector(value)
    if len(parts) < 2:
        return None
    return (parts[1], parts[0]) if order == "lat-lon" else (parts[0], parts[1])


def unreadable(what: str, value: object, expected: str) -> Damaged:
    return Damaged(f"unreadable {what}", f"the {what} {quoted(value)} is not {expected}")
