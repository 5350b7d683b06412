"""Dataclasses to msgpack and back.

A value is the array of its fields, in order. Decoding checks every field against its annotation,
so the rest of the core can trust types, signs and the lengths of hashes and signatures.
"""

import dataclasses
import math
import operator
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, Generic, TypeVar

import msgpack

from wrbft.core import limits
from wrbft.errors import WrbftError

Hash = Annotated[bytes, 32]
Signature = Annotated[bytes, 48]

T = TypeVar("T")
_Reader = Callable[[Any], Any]

_HARMLESS_BYTES = 64 * 1024
_ARRAY_ITEMS = 7
"""What an empty array takes in memory, counted in items."""


class CodecError(WrbftError, ValueError):
    """Bytes are not the value they should be, or a value is too large to be read back."""


def later(default: T) -> T:
    """Declare a trailing field that version 1 of its format lacks.

    It is left out while it and all after it have their defaults, so such a value keeps its bytes.
    """
    return dataclasses.field(default=default, metadata={"later": True})


def pack(value: object) -> bytes:
    """Encode a value, unless a reader would refuse it for its size."""
    data: bytes = msgpack.packb(value, default=_fields_of)
    _check_size(data)
    return data


def unpack(kind: type[T], data: bytes) -> T:
    """Decode a value of the given type."""
    value: T = _reader(typing.cast(Any, kind))(_parse(data))
    return value


class Envelope(Generic[T]):
    """A family of types, each encoded as [version, tag, value]. Earlier versions are read too."""

    def __init__(self, name: str, version: int, tags: Mapping[int, type[T]]) -> None:
        self._name = name
        self._version = version
        self._kinds: dict[int, Any] = dict(tags)
        self._tags = {kind: tag for tag, kind in tags.items()}

    def encode(self, value: T, version: int = 0) -> bytes:
        return pack((version or self._version, self._tags[type(value)], value))

    def decode(self, data: bytes) -> T:
        match _parse(data):
            case (int(version), *_) if not 1 <= version <= self._version:
                raise CodecError(
                    f"the {self._name} has format version {version}; "
                    f"this release reads version {self._version}"
                )
            case (int(), int(tag), raw) if tag in self._kinds:
                value: T = _reader(self._kinds[tag])(raw)
                if len(data) > limits.MESSAGE_BYTES // 2:
                    self.encode(value)  # Short floats grow, and whatever is read must pack again.
                return value
        raise CodecError(f"not a known kind of {self._name}")


def _check_size(data: bytes) -> None:
    if len(data) > limits.MESSAGE_BYTES:
        raise CodecError(f"{len(data)} bytes is over the limit of {limits.MESSAGE_BYTES}")


def _parse(data: bytes) -> Any:
    _check_size(data)
    try:
        return msgpack.unpackb(
            data,
            use_list=False,
            list_hook=_item_counter() if len(data) > _HARMLESS_BYTES else None,
            max_array_len=min(len(data), limits.ARRAY_ITEMS),
            max_map_len=0,
            max_ext_len=0,
        )
    except (ValueError, msgpack.UnpackException) as error:
        raise CodecError(f"not valid msgpack: {str(error) or type(error).__name__}") from None


def _item_counter() -> Callable[[tuple[object, ...]], tuple[object, ...]]:
    """msgpack limits each array and not their sum, and one byte can open a tuple of fifty."""
    room = limits.MESSAGE_ITEMS

    def count(array: tuple[object, ...]) -> tuple[object, ...]:
        nonlocal room
        room -= len(array) + _ARRAY_ITEMS
        if room < 0:
            raise ValueError(f"over the limit of {limits.MESSAGE_ITEMS} items in all")
        return array

    return count


def _later_defaults(kind: Any) -> list[object]:
    return [field.default for field in dataclasses.fields(kind) if field.metadata.get("later")]


def _encoded_fields(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


@cache
def _getter(kind: Any) -> Callable[[object], tuple[object, ...]]:
    names = _encoded_fields(kind)
    hints = typing.get_type_hints(kind)
    arrays = [name for name in names if typing.get_origin(hints[name]) is tuple]
    get = operator.attrgetter(*names)
    defaults = _later_defaults(kind)[::-1]
    if len(names) > 1 and not arrays and not defaults:
        return get

    def fields(value: object) -> tuple[object, ...]:
        for name in arrays:
            if len(getattr(value, name)) > limits.ARRAY_ITEMS:
                raise CodecError(f"{name} is over the limit of {limits.ARRAY_ITEMS} items")
        found: tuple[object, ...] = get(value) if len(names) > 1 else (get(value),)
        for default in defaults:
            if found[-1] != default:
                break
            found = found[:-1]
        return found

    return fields


def _fields_of(value: Any) -> tuple[object, ...]:
    return _getter(value.__class__)(value)


@cache
def _reader(kind: Any) -> _Reader:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        size = arguments[1]
        return _checked(f"{size} bytes", lambda raw: type(raw) is bytes and len(raw) == size)
    if origin in (types.UnionType, typing.Union):
        present = _reader(arguments[0])
        return lambda raw: None if raw is None else present(raw)
    if origin is tuple:
        return _array_reader(arguments[0])
    if dataclasses.is_dataclass(kind):
        return _dataclass_reader(kind)
    if kind is int:
        return _read_count
    if kind is float:
        return _checked("a number", lambda raw: type(raw) is float and math.isfinite(raw))
    return _checked(kind.__name__, lambda raw: type(raw) is kind)


def _read_count(raw: Any) -> int:
    if type(raw) is int and 0 <= raw < limits.INTEGER:
        return raw
    raise CodecError("expected a count")


def _checked(expected: str, holds: Callable[[Any], bool]) -> _Reader:
    def read(raw: Any) -> Any:
        if not holds(raw):
            raise CodecError(f"expected {expected}")
        return raw

    return read


def _array_reader(item: Any) -> _Reader:
    if item is bytes:
        # Every node reads every transaction through here, so no Python call is made for each.
        return _checked(
            "an array of bytes", lambda raw: type(raw) is tuple and set(map(type, raw)) <= {bytes}
        )
    read_item = _reader(item)

    def read(raw: Any) -> Any:
        if type(raw) is not tuple:
            raise CodecError("expected an array")
        return tuple(map(read_item, raw))

    return read


def _dataclass_reader(kind: Any) -> _Reader:
    hints = typing.get_type_hints(kind, include_extras=True)
    names = _encoded_fields(kind)
    readers = [_reader(hints[name]) for name in names]
    lengths = range(len(names) - len(_later_defaults(kind)), len(names) + 1)
    make = kind
    if any(field.kw_only for field in dataclasses.fields(kind)):

        def make(*values: object) -> Any:
            return kind(**dict(zip(names, values, strict=False)))

    def read(raw: Any) -> Any:
        if type(raw) is not tuple or len(raw) not in lengths:
            raise CodecError(f"expected the {len(readers)} fields of {kind.__name__}")
        return make(*map(operator.call, readers, raw))

    return read
