"""A batch's payload is stored once, though the group's log, its snapshot and a block all hold it.

A row that holds payloads is stored with them cut out, behind a list of where each belongs:

    c1 | count (4) | for each: offset in the rest (4), payload's number (8) | the rest

No msgpack value starts with c1, so every other row is simply its value.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Final

from wrbft.storage.database import Damaged, Database
from wrbft.storage.schema import TABLES

_MARK: Final = b"\xc1"
_HEADER: Final = struct.Struct(">cI")
_PLACE: Final = struct.Struct(">IQ")

_PAYLOAD: Final = re.compile(rb"\xc4\x20.{32}(?:\xc5([\x02-\xff].)|\xc6(\0...))", re.DOTALL)
"""A batch's `previous`, then the length of a payload of 512 bytes or more.

The log's entries are opaque and may be rubbish, so they are searched and not decoded. A false
match harms nothing: whatever is cut out is put back.
"""
_SAMPLE_BYTES: Final = 32
_REMEMBERED: Final = 4096


def numbers_in(row: bytes) -> list[int]:
    return [number for _, number in _places(row)[0]]


def _places(row: bytes) -> tuple[list[tuple[int, int]], int]:
    """Where a row's payloads belong, and where its rest begins."""
    if row[:1] != _MARK:
        return [], 0
    end = _HEADER.size + int.from_bytes(row[1 : _HEADER.size]) * _PLACE.size
    if end > len(row):
        return [], 0
    return list(_PLACE.iter_unpack(row[_HEADER.size : end])), end


def _spans(data: bytes) -> Iterator[tuple[int, int, int]]:
    """Each payload's start and end, and a hash under which its copies are likely to be known."""
    at = 0
    while found := _PAYLOAD.search(data, at):
        start = found.end()
        at = start + int.from_bytes(found[1] or found[2])
        if at > len(data):
            return
        yield start, at, hash(data[found.start() : start + _SAMPLE_BYTES])


class Payloads:
    """A payload belongs to at most one block. One that belongs to none is *loose*.

    A loose payload is deleted once the log has ceased to name it.
    """

    def __init__(self, database: Database, count: int, loose: bytes) -> None:
        self._database = database
        self.count = count
        """How many were ever stored. A number is never used again."""
        self._loose = {number for (number,) in struct.iter_unpack(">Q", loose)}
        self._logged: Counter[int] = Counter()
        self._known: dict[int, int] = {}

    def cut_for_log(self, data: bytes) -> bytes:
        row = self._cut(data, for_block=False)
        self.log_names(numbers_in(row))
        return row

    def cut_for_block(self, data: bytes) -> bytes:
        return self._cut(data, for_block=True)

    def log_names(self, numbers: Iterable[int]) -> None:
        self._logged.update(numbers)

    def log_forgets(self, numbers: Iterable[int]) -> None:
        for number in numbers:
            self._logged[number] -= 1
            if not self._logged[number]:
                del self._logged[number]

    def block_forgets(self, numbers: Iterable[int]) -> None:
        self._loose.update(numbers)

    def collect(self) -> bytes:
        """Delete what nothing names, at the end of a save. Return the loose rest, to be stored."""
        if unnamed := self._loose.difference(self._logged):
            self._database.delete("payloads", sorted(unnamed))
            self._loose -= unnamed
        return struct.pack(f">{len(self._loose)}Q", *sorted(self._loose))

    def read(self, table: str, key: int) -> bytes:
        """A row, made whole."""
        row = self._database.need(table, key)
        places, start = _places(row)
        if not places:
            return row
        parts: list[bytes] = []
        done = start
        for offset, number in places:
            try:
                parts += row[done : start + offset], self._database.need("payloads", number)
            except Damaged as error:
                raise Damaged(f"{error}; it is part of {TABLES[table].format(key)}") from None
            done = start + offset
        data = b"".join([*parts, row[done:]])
        if table != "blocks":
            for (_, _, sample), (_, number) in zip(_spans(data), places, strict=False):
                self._remember(sample, number)
        return data

    def _cut(self, data: bytes, *, for_block: bool) -> bytes:
        places, rest, done, cut_bytes = [], [], 0, 0
        for start, end, sample in _spans(data):
            number = self._store(memoryview(data)[start:end], sample, for_block)
            places.append(_PLACE.pack(start - cut_bytes, number))
            rest.append(data[done:start])
            done, cut_bytes = end, cut_bytes + end - start
        if not places:
            return data
        return b"".join([_HEADER.pack(_MARK, len(places)), *places, *rest, data[done:]])

    def _store(self, payload: memoryview, sample: int, for_block: bool) -> int:
        number = self._known.get(sample)
        is_free = not for_block or number in self._loose
        if number is None or not is_free or not self._holds(number, payload):
            number, self.count = self.count, self.count + 1
            self._database.put("payloads", [(number, payload)])
            self._loose.add(number)
            self._remember(sample, number)
        if for_block:
            self._loose.remove(number)
        return number

    def _holds(self, number: int, payload: memoryview) -> bool:
        """Every byte is compared: a lying leader can log a payload that only starts alike."""
        sql = "SELECT 1 FROM payloads WHERE key = ? AND data = ?"
        return bool(self._database.run(sql, (number, payload)))

    def _remember(self, sample: int, number: int) -> None:
        self._known[sample] = number
        if len(self._known) > _REMEMBERED:
            del self._known[next(iter(self._known))]
