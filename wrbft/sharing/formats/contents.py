"""What is inside a record's ciphertexts, and whether it is believable.

Each kind's plaintext is: whether the time is a date (1) | seconds (8) | a JSON value, padded with
spaces to a multiple of 16 bytes so that its length says little about its digits. A speed and a fuel
rate take at least 32, which any number fills: else the size would tell standing from moving.
"""

import json
import math
import struct
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, Final

from wrbft.core import Rejected
from wrbft.errors import InputError
from wrbft.files import Record
from wrbft.sharing.formats.scope import area_of, hour_of
from wrbft.sharing.formats.sealed import Label

TOP_SPEED_M_S: Final = 150

_TIME: Final = struct.Struct(">?d")
_NAMED_FIELDS: Final = ("fuel", "traffic", "parking")
_LEAST_BYTES: Final = {"speed": 32, "fuel": 32}
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_to_json: Final = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def split(record: Record) -> dict[str, bytes]:
    """A record's plaintext, by kind."""
    fields = dict(record.fields)
    values: dict[str, object] = {kind: fields.pop(kind) for kind in _NAMED_FIELDS if kind in fields}
    if record.speed is not None:
        values["speed"] = record.speed
    if record.x is not None or record.y is not None:
        values["position"] = [record.lat, record.lon, record.x, record.y]
    else:
        values["position"] = [record.lat, record.lon]
    if record.vehicle or fields:
        values["other"] = [record.vehicle, fields]
    if not math.isfinite(record.time_s):
        raise InputError("a record's time must be finite")
    time = _TIME.pack(isinstance(record.time, datetime), record.time_s)
    try:
        texts = {kind: time + _to_json(value).encode() for kind, value in values.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"a record's fields must be JSON values: {error}") from None
    return {kind: _padded(text).ljust(_LEAST_BYTES.get(kind, 0)) for kind, text in texts.items()}


def as_first_release(contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """The same plaintext as wrbft 0.1 padded it."""
    return {kind: _padded(text.rstrip(b" ")) for kind, text in contents.items()}


def _padded(text: bytes) -> bytes:
    return text + b" " * (-len(text) % 16)


def join(contents: Mapping[str, bytes]) -> Record:
    """The inverse of `split`, for any of the kinds. Their owner may have put anything in them."""
    try:
        ((dated, seconds),) = {_TIME.unpack_from(text) for text in contents.values()}
        values: dict[str, Any] = {
            kind: json.loads(text[_TIME.size :], parse_float=_finite, parse_constant=_finite)
            for kind, text in contents.items()
        }
        vehicle, fields = values.get("other", ("", {}))
        lat, lon, x, y = map(_number, [*values.get("position", ()), *[None] * 4][:4])
        if not isinstance(vehicle, str):
            raise TypeError
        return Record(
            vehicle,
            _EPOCH + timedelta(seconds=seconds) if dated else _finite(seconds),
            lat,
            lon,
            x,
            y,
            _number(values.get("speed")),
            {**{kind: values[kind] for kind in _NAMED_FIELDS if kind in values}, **fields},
        )
    except (ValueError, TypeError, OverflowError, RecursionError, struct.error):
        raise Rejected("the record's content is malformed") from None


def check_content(record: Record, label: Label) -> None:
    """Refuse content that belies its label or cannot be true. No reason quotes a value."""
    if hour_of(record.time_s) != label.hour:
        raise Rejected("the record's time is not in the hour on its label")
    if record.speed is not None and not 0 <= record.speed <= TOP_SPEED_M_S:
        raise Rejected(f"the record's speed is not from 0 to {TOP_SPEED_M_S} m/s")
    if record.lat is not None and record.lon is not None:
        on_earth = abs(record.lat) <= 90 and abs(record.lon) <= 180
        if not on_earth or area_of(record.lat, record.lon) != label.area:
            raise Rejected("the record's position is not in the area on its label")


def _finite(text: str | float) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


def _number(value: object) -> float | None:
    if value is not None and not isinstance(value, int | float):
        raise TypeError
    return None if value is None else float(value)
