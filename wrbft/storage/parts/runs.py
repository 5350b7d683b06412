"""A run: for a range of heights, which blocks may hold a given id.

An entry is an id's first four bytes and the low four of its height. Entries are kept in buckets by
their first bits, one row a bucket, and a Bloom filter answers for nearly every id that is absent.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from wrbft.storage.database import Database

RUN_ENTRIES: Final = 65_536
"""Of a run of level 0."""
BUCKET_BITS: Final = 10
"""Of a run of level 0."""
LEVEL_BITS: Final = 3
FAN_IN: Final = 1 << LEVEL_BITS
"""So many runs of a level make one of the next, which has so many times the buckets."""

ID_BYTES: Final = 32
PREFIX_BYTES: Final = 4
_ENTRY_BYTES: Final = 8
_HEIGHTS: Final = 1 << 32

_FILTER_BITS: Final = (16, 10, 7)
"""For each entry, by level. A false hit costs one row in any run, so small runs get more."""
_LINE_BYTES: Final = 64
FILTER_PART_BYTES: Final = 32 * 1024


@dataclass(frozen=True, slots=True)
class Run:
    number: int
    level: int
    first: int
    last: int

    @property
    def bucket_bits(self) -> int:
        return BUCKET_BITS + LEVEL_BITS * self.level

    @property
    def filter_bytes(self) -> int:
        """0 for a run so large that no node could spare the memory."""
        bits = _FILTER_BITS[self.level] if self.level < len(_FILTER_BITS) else 0
        entries = RUN_ENTRIES << LEVEL_BITS * self.level
        return -(-entries * bits // (8 * _LINE_BYTES)) * _LINE_BYTES

    def row(self, number: int) -> int:
        """The key of one of its buckets, or of a part of its filter."""
        return self.number << 32 | number

    def bucket_of(self, transaction_id: bytes) -> int:
        return int.from_bytes(transaction_id[:PREFIX_BYTES]) >> 32 - self.bucket_bits

    def heights(self, bucket: bytes | bytearray, transaction_id: bytes) -> Iterator[int]:
        prefix, at = transaction_id[:PREFIX_BYTES], -1
        while (at := bucket.find(prefix, at + 1)) >= 0:
            if at % _ENTRY_BYTES == 0:
                low = int.from_bytes(bucket[at + PREFIX_BYTES : at + _ENTRY_BYTES])
                yield self.first + (low - self.first) % _HEIGHTS

    def read_filter(self, database: Database) -> bytearray:
        bits = bytearray()
        while len(bits) < self.filter_bytes:
            bits += database.need("filters", self.row(len(bits) // FILTER_PART_BYTES))
        return bits

    def write_filter(self, database: Database, bits: bytearray) -> Iterator[None]:
        """It pauses after each part."""
        for part, at in enumerate(range(0, len(bits), FILTER_PART_BYTES)):
            database.put("filters", [(self.row(part), bytes(bits[at : at + FILTER_PART_BYTES]))])
            yield


def height_suffix(height: int) -> bytes:
    return (height % _HEIGHTS).to_bytes(_ENTRY_BYTES - PREFIX_BYTES)


def merge_bucket(database: Database, sources: list[Run], target: Run, bucket: int) -> int:
    """Deal one bucket of each source out to the target's. Return how many entries that was."""
    entries = b"".join(database.need("buckets", source.row(bucket)) for source in sources)
    parts = [bytearray() for _ in range(FAN_IN)]
    shift, mask = 64 - target.bucket_bits, FAN_IN - 1
    for at in range(0, len(entries), _ENTRY_BYTES):
        entry = entries[at : at + _ENTRY_BYTES]
        parts[int.from_bytes(entry) >> shift & mask] += entry
    database.put("buckets", enumerate(map(bytes, parts), target.row(FAN_IN * bucket)))
    return len(entries) // _ENTRY_BYTES
