"""The application's state: an ordered map from bytes to bytes."""

import heapq
import itertools
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Protocol, TypeVar

from wrbft.core.storage import pruning

K = TypeVar("K")
T = TypeVar("T")
V = TypeVar("V", bound="StateView")


class Readable(Protocol):
    def get(self, key: bytes) -> bytes | None: ...

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]: ...


def read_many(source: Readable, keys: Sequence[bytes]) -> Mapping[bytes, bytes | None]:
    """In one call, where the source can do that. A key without a value may be left out."""
    get_many = getattr(source if isinstance(source, Overlay) else pruning(source), "get_many", None)
    return get_many(keys) if get_many else {key: source.get(key) for key in keys}


class Overlay:
    """Changes laid over a state that they leave untouched."""

    def __init__(self, base: Readable) -> None:
        self._base = base
        self.changes: dict[bytes, bytes | None] = {}

    def get(self, key: bytes) -> bytes | None:
        return self.changes[key] if key in self.changes else self._base.get(key)

    def get_many(self, keys: Sequence[bytes]) -> Mapping[bytes, bytes | None]:
        changes = self.changes
        found = read_many(self._base, [key for key in keys if key not in changes])
        return {**found, **{key: changes[key] for key in keys if key in changes}}

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        changed = {key: value for key, value in self.changes.items() if key >= start}
        written = sorted((key, value) for key, value in changed.items() if value is not None)
        kept = (item for item in self._base.items(start) if item[0] not in changed)
        return heapq.merge(written, kept)


def _as_bytes(key: bytes) -> bytes:
    """Refuse here what would otherwise fail inside the storage, and so stop the node."""
    return key if type(key) is bytes else bytes(memoryview(key))


class StateView:
    """The state at one height, to be read."""

    time_ms: int = 0
    """The block's Unix time, the same on every node. It is 0 in a block without an annex."""
    version: int = 1
    """The version of the application that is in force."""
    oldest_height: int = 1
    """A transaction of a block below this height no longer counts as a duplicate."""

    def __init__(self, source: Readable, height: int) -> None:
        self._source = source
        self.height = height

    def get(self, key: bytes) -> bytes | None:
        """The value of a key, or None."""
        return self._source.get(_as_bytes(key))

    def scan(self, prefix: bytes, start: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """Yield in order the keys that begin with `prefix`, from `start` on, with their values."""
        items = self._source.items(max(_as_bytes(prefix), _as_bytes(start)))
        return itertools.takewhile(lambda item: item[0].startswith(prefix), items)


class State(StateView):
    """The state as one transaction sees it. `height` is that of the block being evaluated."""

    def __init__(self, draft: Overlay, height: int) -> None:
        super().__init__(draft, height)
        self._changes = draft.changes
        self.transaction_id = b""

    def put(self, key: bytes, value: bytes) -> None:
        """Set a key. Later reads see it, and a rejection undoes it."""
        if type(key) is not bytes or type(value) is not bytes:
            raise TypeError("keys and values of the state are bytes")
        self._changes[key] = value

    def delete(self, key: bytes) -> None:
        """Remove a key, if it is there."""
        if type(key) is not bytes:
            raise TypeError("keys of the state are bytes")
        self._changes[key] = None


def placed(state: V, time_ms: int, version: int, oldest_height: int) -> V:
    """A state, told what it must know of its block."""
    state.time_ms, state.version, state.oldest_height = time_ms, version, oldest_height
    return state


class Guarded:
    """A state that remembers its own failure, which an application might catch or be blamed for."""

    def __init__(self, base: Readable) -> None:
        self._base = base
        self.failure: Exception | None = None

    def get(self, key: bytes) -> bytes | None:
        try:
            return _deeper(self._base.get, key)
        except Exception as error:
            return self._again(error, self._base.get, key)

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        items = None
        while True:
            try:
                items = items or _deeper(self._base.items, start)
                item = _deeper(lambda each: next(each, None), items)
            except Exception as error:
                items = None
                item = self._again(error, lambda key: next(self._base.items(key), None), start)
            if item is None:
                return
            yield item
            start = item[0] + b"\0"

    def _again(self, error: Exception, read: Callable[[bytes], T], key: bytes) -> T:
        """Storages differ in the stack they need, so theirs must not count against `apply`."""
        if not isinstance(error, RecursionError):
            self.failure = error
            raise error
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit)  # It raises here, if it could not be put back.
        sys.setrecursionlimit(limit + 100)
        try:
            return read(key)
        except Exception as failure:
            self.failure = failure
            raise
        finally:
            sys.setrecursionlimit(limit)


def _deeper(read: Callable[[K], T], key: K, frames: int = 2) -> T:
    """Overflow the stack wherever `Guarded._again` would, however little the storage needs."""
    return _deeper(read, key, frames - 1) if frames else read(key)
