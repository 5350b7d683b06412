"""False values of any of the protocol's types, made from their annotations.

A new message or field is lied about as soon as it is declared. Random values rarely get past the
first comparison, so most lies are real values with one field changed.
"""

import dataclasses
import typing
from collections import deque
from collections.abc import Iterator
from functools import cache
from random import Random
from typing import Any, Final, TypeVar

from wrbft.core import CodecError, Entry, Snapshot, codec, limits
from wrbft.core.chain.blocks import Batch
from wrbft.core.seat.journal import ENTRY_FORMAT, SNAPSHOT_FORMAT
from wrbft.core.seat.rules import SeatEntry, SeatState
from wrbft.sim.claims import MALFORMED

T = TypeVar("T")

_REMEMBERED: Final = 12
_FAR: Final = (255, 4096, 2**20, 2**32, 2**40 - 1, 2**40, 2**61, limits.INTEGER - 1)
_NESTED: Final[dict[tuple[type, str], tuple[Any, Any, Any]]] = {
    (Entry, "data"): (SeatEntry, ENTRY_FORMAT.decode, ENTRY_FORMAT.encode),
    (Snapshot, "data"): (SeatState, SNAPSHOT_FORMAT.decode, SNAPSHOT_FORMAT.encode),
    (Batch, "payload"): (
        tuple[bytes, ...],
        lambda data: codec.unpack(tuple[bytes, ...], data),
        codec.pack,
    ),
}
"""Fields of bytes that hold another encoding: its type, its reader and its writer."""


@cache
def fields_of(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind) if field.init}


def _opened(owner: Any, name: str, data: Any) -> Any:
    """The value inside a field that holds another encoding, if it does."""
    try:
        return _NESTED[owner, name][1](data) if (owner, name) in _NESTED and data else None
    except CodecError:
        return None


def _parts(value: Any) -> Iterator[Any]:
    yield value
    if isinstance(value, tuple):
        for item in value[:3]:
            yield from _parts(item)
    elif dataclasses.is_dataclass(value):
        for name in fields_of(value.__class__):
            part = getattr(value, name)
            yield from _parts(_opened(value.__class__, name, part) or part)


class Lies:
    """It may raise `CodecError` for a value that no link could carry."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._seen: dict[object, deque[Any]] = {}
        """Real values by type, and hashes and signatures by their length."""

    def learn(self, value: object) -> None:
        for part in _parts(value):
            key = len(part) if type(part) is bytes and len(part) in (32, 48) else type(part)
            self._seen.setdefault(key, deque(maxlen=_REMEMBERED)).append(part)

    def altered(self, value: T) -> T:
        """A dataclass with one field changed, at any depth."""
        owner: Any = value.__class__
        fields, random = fields_of(owner), self._random
        if not fields:
            return value
        # A field with parts of its own has more to lie about.
        weights = [1 if hint in (int, bool, float) else 3 for hint in fields.values()]
        (name,) = random.choices(list(fields), weights)
        old = getattr(value, name)
        if (owner, name) in _NESTED and random.random() < 0.9:
            kind, _, write = _NESTED[owner, name]
            new = write(self._changed(kind, _opened(owner, name, old)))
        else:
            new = self._changed(fields[name], old)
        changed: T = dataclasses.replace(typing.cast(Any, value), **{name: new})
        return changed

    def invented(self, kind: Any) -> Any:
        """Anything that the decoder would accept as this type."""
        random = self._random
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is typing.Annotated:
            return self._recalled(arguments[1]) or random.randbytes(arguments[1])
        if origin is tuple:
            return tuple(self.invented(arguments[0]) for _ in range(random.choice([0, 1, 1, 2])))
        if origin is not None:
            return self.invented(random.choice(arguments))
        if dataclasses.is_dataclass(kind):
            real = self._recalled(kind)
            if real is None:
                return self._built(kind)
            return self.altered(real) if random.random() < 0.5 else real
        if kind is int:
            return random.choice([random.randrange(5), self._recalled(int) or 0, *_FAR[::3]])
        if kind is bytes:
            rubbish = [b"", b"\xc1", b"\x3f", MALFORMED, random.randbytes(8)]
            return self._recalled(bytes) or random.choice(rubbish)
        choices: dict[Any, list[Any]] = {
            float: [-1.0, 0.0, 1.0, 1e300],
            bool: [False, True],
            str: ["", "no", "\0" * 200],
            type(None): [None],
        }
        return random.choice(choices[kind])

    def _built(self, kind: Any) -> Any:
        parts = {name: self.invented(hint) for name, hint in fields_of(kind).items()}
        for (owner, name), (inner, _, write) in _NESTED.items():
            if owner is kind and self._random.random() < 0.8:
                parts[name] = write(self.invented(inner))
        return kind(**parts)

    def _recalled(self, key: object) -> Any:
        seen = self._seen.get(key)
        return self._random.choice(seen) if seen and self._random.random() < 0.8 else None

    def _changed(self, kind: Any, old: Any) -> Any:
        random = self._random
        if type(old) is bool:
            return not old
        if type(old) is int:
            step = random.choice([-2, -1, -1, 1, 1, 2, 9, -old, random.choice(_FAR)])
            return min(max(old + step, 0), limits.INTEGER - 1)
        if random.random() < 0.15 or not old:
            return self.invented(kind)
        if dataclasses.is_dataclass(old):
            return self.altered(old)
        if type(old) is tuple and typing.get_origin(kind) is tuple:
            at, item = random.randrange(len(old)), typing.get_args(kind)[0]
            middle = [self._changed(item, old[at])]
            middle = random.choice([middle, middle, middle, [], [old[at], *middle], [old[at]] * 2])
            return (*old[:at], *middle, *old[at + 1 :])
        if type(old) is bytes and random.random() < 0.5:
            at = random.randrange(len(old))
            return old[:at] + bytes([old[at] ^ 1 << random.randrange(8)]) + old[at + 1 :]
        return self.invented(kind)
