"""The application's state in the store, with its recent past and a snapshot on its way in."""

import heapq
from collections.abc import Generator, Iterator, Mapping, Sequence
from itertools import groupby, islice
from operator import itemgetter
from typing import Final

from wrbft.storage.database import Database
from wrbft.storage.schema import definition

_CACHED_ROWS: Final = 4096
_CACHED_ROW_BYTES: Final = 256
"""Small rows are kept once read: many transactions ask about one sender."""
_PAST_ROWS: Final = 64
_SWEEP_ROWS: Final = 512
_WEIGHED_ROWS: Final = 21

_NOTE_PAST: Final = "REPLACE INTO history VALUES (?, ?, (SELECT data FROM state WHERE key = ?))"


def merge_past(
    past: Iterator[tuple[bytes, bytes | None]], present: Iterator[tuple[bytes, bytes]]
) -> Iterator[tuple[bytes, bytes | None]]:
    """Both in key order. Where both have a key, the past holds."""
    by_key = itemgetter(0)
    return (next(both) for _, both in groupby(heapq.merge(past, present, key=by_key), by_key))


def _size_bytes(items: Mapping[bytes, bytes | None]) -> int:
    return sum(len(key) + len(value) for key, value in items.items() if value is not None)


class StoredState:
    def __init__(self, database: Database, height: int) -> None:
        self._database = database
        self._cached: dict[bytes, bytes | None] = {}
        self._noted, self._swept = height, 0
        """No row of the past is above the first height; none is left up to the second."""
        self._sweep_from: tuple[bytes, int] | None = None
        self._weighed: tuple[bytes, int] | None = None
        """During `weigh`: the key that it has got to, and the size of all below it."""

    def get(self, key: bytes) -> bytes | None:
        if key in self._cached:
            return self._cached[key]
        self._database.expect_reads()
        value = self._database.get("state", key)
        if len(key) + len(value or b"") <= _CACHED_ROW_BYTES:
            if len(self._cached) == _CACHED_ROWS:
                self._cached.clear()
            self._cached[key] = value
        return value

    def get_many(self, keys: Sequence[bytes]) -> dict[bytes, bytes]:
        self._database.expect_reads()
        cached = self._cached
        found = self._database.get_many("state", [key for key in keys if key not in cached])
        return found | {key: value for key in keys if (value := cached.get(key)) is not None}

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        return self._database.scan("state", start)

    def items_at(self, height: int, start: bytes) -> Iterator[tuple[bytes, bytes | None]]:
        self._database.expect_reads()
        return merge_past(self._past(height, start), self.items(start))

    def change(self, height: int, changes: Mapping[bytes, bytes | None], *, held: bool) -> None:
        """While the state is held, each value that a block replaces is kept under its height."""
        if not changes:
            return
        database, ordered = self._database, sorted(changes.items())
        if held:
            database.run_many(_NOTE_PAST, [(key, height, key) for key, _ in ordered])
            self._noted = height
        if self._weighed:
            start, size_bytes = self._weighed
            new = {key: value for key, value in ordered if key < start}
            old = database.get_many("state", list(new))
            self._weighed = start, size_bytes + _size_bytes(new) - _size_bytes(old)
        for key in changes.keys() & self._cached.keys():
            del self._cached[key]
        database.put("state", [(key, value) for key, value in ordered if value is not None])
        database.delete("state", [key for key, value in ordered if value is None])

    def weigh(self) -> Generator[int, None, int]:
        """Yield each row's size, with saves between them. Return the state's size at the end."""
        self._weighed = b"", 0
        try:
            while True:
                start, size_bytes = self._weighed
                # A damaged key may be no blob, and then sorts before the empty one.
                items = self.items(start) if start else self._database.scan("state")
                if not (rows := dict(islice(items, _WEIGHED_ROWS))):
                    return size_bytes
                self._weighed = max(rows) + b"\0", size_bytes + _size_bytes(rows)
                yield from map(len, rows.values())
        finally:
            self._weighed = None

    def sweep(self, through: int, rows: int = 0) -> bool:
        """Delete some of what the blocks up to a height replaced. False once none is left."""
        if self._sweep_from is None and self._swept < min(through, self._noted):
            self._sweep_from, self._swept = (b"", 0), min(through, self._noted)
        if self._sweep_from is None:
            return False
        rows += _SWEEP_ROWS
        sql = "SELECT key, height FROM history WHERE (key, height) > (?, ?) ORDER BY 1, 2 LIMIT ?"
        found = self._database.run(sql, (*self._sweep_from, rows))
        spent = [(key, height) for key, height in found if height <= through]
        self._database.run_many("DELETE FROM history WHERE key = ? AND height = ?", spent)
        self._sweep_from = found[-1] if len(found) == rows else None
        return True

    def begin_incoming(self) -> None:
        self._database.run("DELETE FROM incoming")

    def add_incoming(self, items: Sequence[tuple[bytes, bytes]]) -> None:
        self._database.put("incoming", items)

    def install_incoming(self) -> None:
        """The tables change names, so that nothing is written a second time."""
        self._database.run("DROP TABLE state")
        self._database.run("ALTER TABLE incoming RENAME TO state")
        self._database.run(definition("incoming"))
        self._weighed = (b"", 0) if self._weighed else None
        self.forget()

    def forget(self) -> None:
        self._cached.clear()

    def _past(self, height: int, start: bytes) -> Iterator[tuple[bytes, bytes | None]]:
        """Each key that has changed since a height, with what the first change replaced."""
        sql = (
            "SELECT key, data, min(height) FROM history WHERE key >= ? AND height > ? "
            "GROUP BY key ORDER BY key LIMIT ?"
        )
        while rows := self._database.run(sql, (start, height, _PAST_ROWS)):
            for key, data, _ in rows:
                if type(key) is not bytes or key < start or not isinstance(data, bytes | None):
                    raise self._database.disorder("history")
                start = key + b"\0"
                yield key, data
