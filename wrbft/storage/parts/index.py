"""From a transaction's id to its place, without a page write for each transaction.

Ids are hashes, so a B-tree would scatter every block over the whole file. Here each block's ids
are written once, as one row, and runs say which rows are worth reading. The newest run is kept in
memory until it is full. Eight runs of a level are merged, a little at a time, into one of the next.
A run covers a range of heights, so pruning drops it whole, filter and all.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

from wrbft.core.storage import Location
from wrbft.crypto.bloom import bloom_add, bloom_likely
from wrbft.storage.database import Database
from wrbft.storage.parts import runs
from wrbft.storage.parts.runs import ID_BYTES, PREFIX_BYTES, Run

FILTERS_BYTES: Final = 13 * 1024 * 1024
"""The memory for filters. Past it, a look-up reads one row of each of the oldest runs."""
_STEP_ENTRIES: Final = 4096
"""Merges advance once for so many new entries, so that their rows fill whole pages."""
_MERGE_PACE: Final = 4
"""A merge handles so many entries for each new one, and so ends long before the next is due."""
_SWEEP_ROWS: Final = 512
_SEARCHES_A_ROW: Final = 32
"""For more ids than this, a table of the row's is quicker than searching it for each."""

_GAP: Final = bytes(ID_BYTES)
"""Stands at a position that the block passed over."""


@dataclass(frozen=True, slots=True)
class Shape:
    """Which rows the index has. Every height and every bucket has one, so a loss is noticed."""

    height: int = 0
    """The last that was added."""
    recent_from: int = 1
    """The first that is in no stored run."""
    runs: tuple[Run, ...] = ()
    """Oldest first."""
    numbered: int = 0
    """The runs ever begun."""


def _split(row: bytes) -> list[bytes]:
    return [row[at : at + ID_BYTES] for at in range(0, len(row), ID_BYTES)]


def _row_of(positions: Mapping[bytes, int]) -> bytes:
    if list(positions.values()) == list(range(len(positions))):
        return b"".join(positions)
    ids = [_GAP] * (max(positions.values()) + 1)
    for transaction_id, position in positions.items():
        ids[position] = transaction_id
    return b"".join(ids)


def _positions(row: bytes, ids: Sequence[bytes]) -> dict[bytes, int]:
    if len(ids) > _SEARCHES_A_ROW:
        table = {id_: position for position, id_ in enumerate(_split(row))}
        return {id_: table[id_] for id_ in ids if id_ in table}
    found = {}
    for transaction_id in ids:
        at = row.find(transaction_id)
        while at > 0 and at % ID_BYTES:
            at = row.find(transaction_id, at + 1)
        if at >= 0:
            found[transaction_id] = at // ID_BYTES
    return found


class Index:
    """Its writes join the transaction that the caller has open, which also stores `shape`."""

    def __init__(self, database: Database, shape: Shape, oldest: int) -> None:
        self._database, self._oldest = database, oldest
        self.height, self._numbered = max(shape.height, oldest - 1), shape.numbered
        self._runs = list(shape.runs)
        self._filters: dict[int, bytearray] = {}
        self._merges: dict[int, Iterator[int]] = {}
        self._targets: set[int] = set()
        self._credit = 0
        self._is_swept = False
        self._load_filters()
        self._load_recent(max(shape.recent_from, oldest))

    @property
    def shape(self) -> Shape:
        return Shape(self.height, self._recent.first, tuple(self._runs), self._numbered)

    def add(self, height: int, positions: Mapping[bytes, int]) -> None:
        """Index the block after the last."""
        row = _row_of(positions)
        self._database.put("ids", [(height, row)])
        self.height = height
        self._remember(height, row, positions)
        if self._recent_entries >= runs.RUN_ENTRIES and self._recent.first < self._oldest:
            self._load_recent(self._oldest)
            # A short window never needs a stored run, and a longer one is not read again at once.
            if 2 * self._recent_entries >= runs.RUN_ENTRIES:
                self._store_recent()
        elif self._recent_entries >= runs.RUN_ENTRIES:
            self._store_recent()
        self._credit += len(positions) + 1
        if self._credit >= min(_STEP_ENTRIES, runs.RUN_ENTRIES):
            self._merge(_MERGE_PACE * self._credit)
            self.sweep()
            self._credit = 0

    def forget_below(self, oldest: int) -> None:
        """The caller deletes the rows of ids, with their blocks."""
        self._oldest, self.height = oldest, max(self.height, oldest - 1)
        if self.height < oldest:
            self._load_recent(oldest)
        if self._runs and self._runs[0].last < oldest:
            self._replace([run for run in self._runs if run.last >= oldest])

    def locate(self, ids: Sequence[bytes]) -> dict[bytes, Location]:
        found: dict[bytes, Location] = {}
        for run in [self._recent, *reversed(self._runs)] if ids else ():
            bits = self._recent_filter if run is self._recent else self._filters.get(run.number)
            likely = ids if bits is None else bloom_likely(bits, ids)
            if not likely:
                continue
            wanted = [id_ for id_ in likely if len(id_) == ID_BYTES and id_ not in found]
            for height, asked in sorted(self._candidates(run, wanted).items(), reverse=True):
                row = self._database.need("ids", height)
                for transaction_id, position in _positions(row, asked).items():
                    found.setdefault(transaction_id, Location(height, position))
        found.pop(_GAP, None)
        return found

    def positions(self, height: int) -> dict[bytes, int]:
        """What was added at a height."""
        ids = _split(self._database.need("ids", height))
        return {id_: position for position, id_ in enumerate(ids) if id_ != _GAP}

    def sweep(self) -> bool:
        """Delete some rows of runs that were merged, pruned or abandoned. False if none is left."""
        if self._is_swept:
            return False
        live = self._targets.union(run.number for run in self._runs)
        for table, rows in ("buckets", _SWEEP_ROWS), ("filters", _SWEEP_ROWS // 32):
            sql = f"SELECT key FROM {table} WHERE key BETWEEN ? AND ? ORDER BY key LIMIT ?"
            start = 0
            while found := self._database.run(sql, (start, 2**63 - 1, 1)):
                if found[0][0] < start:
                    raise self._database.disorder(table)
                number = found[0][0] >> 32
                start = number + 1 << 32
                if number not in live:
                    keys = self._database.run(sql, (found[0][0], start - 1, rows))
                    self._database.delete(table, [key for (key,) in keys])
                    return True
        self._is_swept = True
        return False

    def _candidates(self, run: Run, ids: Sequence[bytes]) -> dict[int, list[bytes]]:
        """By height, the ids that start like one of its own."""
        self._database.expect_reads()
        numbers = list(map(run.bucket_of, ids))
        buckets = self._recent_buckets if run is self._recent else self._buckets(run, numbers)
        candidates = defaultdict(list)
        for transaction_id, number in zip(ids, numbers, strict=True):
            bucket = buckets[number]
            if transaction_id[:PREFIX_BYTES] in bucket:
                for height in run.heights(bucket, transaction_id):
                    if height >= self._oldest:
                        candidates[height].append(transaction_id)
        return candidates

    def _buckets(self, run: Run, numbers: Sequence[int]) -> dict[int, bytes]:
        keys = {run.row(number): number for number in numbers}
        rows = self._database.get_many("buckets", list(keys))
        for key in keys.keys() - rows.keys():
            raise self._database.missing("buckets", key)
        return {keys[key]: row for key, row in rows.items()}

    def _load_recent(self, first: int) -> None:
        self._recent = Run(-1, 0, first, first)
        self._recent_buckets = [bytearray() for _ in range(1 << self._recent.bucket_bits)]
        self._recent_filter = bytearray(self._recent.filter_bytes)
        self._recent_entries = 0
        for height in range(first, self.height + 1):
            positions = self.positions(height)
            self._remember(height, b"".join(positions), positions)

    def _remember(self, height: int, row: bytes, positions: Mapping[bytes, int]) -> None:
        buckets, shift = self._recent_buckets, 16 - self._recent.bucket_bits
        suffix = runs.height_suffix(height)
        for id_ in positions:
            buckets[(id_[0] << 8 | id_[1]) >> shift] += id_[:PREFIX_BYTES] + suffix
        bloom_add(self._recent_filter, row, ID_BYTES)
        # An empty block counts, since each block of this run is a row to read at a start.
        self._recent_entries += len(positions) or 1

    def _store_recent(self) -> None:
        run = replace(self._recent, number=self._number(), last=self.height)
        self._database.put("buckets", enumerate(map(bytes, self._recent_buckets), run.row(0)))
        for _ in run.write_filter(self._database, self._recent_filter):
            pass
        self._filters[run.number] = self._recent_filter
        self._replace([*self._runs, run])
        self._load_recent(self.height + 1)

    def _merge(self, entries: int) -> None:
        """Give each level's merge so much work. One that a restart cut short begins again."""
        for level in {run.level for run in self._runs}.union(self._merges):
            if level not in self._merges:
                sources = [run for run in self._runs if run.level == level][: runs.FAN_IN]
                if len(sources) < runs.FAN_IN:
                    continue
                self._merges[level] = self._merging(sources)
            left = entries
            for done in self._merges[level]:
                if (left := left - done) <= 0:
                    break
            else:
                del self._merges[level]

    def _merging(self, sources: list[Run]) -> Iterator[int]:
        """It yields the work done, in entries. The sources answer until it has ended."""
        database, oldest = self._database, sources[0]
        target = Run(self._number(), oldest.level + 1, oldest.first, sources[-1].last)
        self._targets.add(target.number)
        bits = bytearray(target.filter_bytes)

        def steps() -> Iterator[int]:
            for bucket in range(1 << oldest.bucket_bits):
                yield runs.merge_bucket(database, sources, target, bucket) + 1
            for height in range(target.first, target.last + 1) if bits else ():
                row = database.need("ids", height) if height >= self._oldest else b""
                bloom_add(bits, row, ID_BYTES)
                yield len(row) // ID_BYTES // 4 + 1
            for _ in target.write_filter(database, bits):
                yield _STEP_ENTRIES

        for done in steps():
            yield done
            if oldest not in self._runs:
                break
        else:
            at = self._runs.index(oldest)
            if bits:
                self._filters[target.number] = bits
            self._replace([*self._runs[:at], target, *self._runs[at + len(sources) :]])
        self._targets.remove(target.number)
        self._is_swept = False

    def _replace(self, live: list[Run]) -> None:
        self._runs, self._is_swept = live, False
        self._load_filters()

    def _load_filters(self) -> None:
        filters, left_bytes = {}, FILTERS_BYTES
        for run in reversed(self._runs):
            left_bytes -= run.filter_bytes
            if run.filter_bytes and left_bytes >= 0:
                held = self._filters.get(run.number)
                filters[run.number] = held or run.read_filter(self._database)
        self._filters = filters

    def _number(self) -> int:
        self._numbered += 1
        return self._numbered
