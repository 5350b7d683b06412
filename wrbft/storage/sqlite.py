"""The storage of a real node: SQLite with a write-ahead log, synced at every save."""

import math
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, Self, TypeVar

from wrbft.core import codec
from wrbft.core.chain.blocks import Evidence, FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.group.records import Ballot, Snapshot
from wrbft.core.storage import ClaimsPruning, Fetched, Location, Saved, Writes
from wrbft.storage import migration
from wrbft.storage.database import Damaged, Database, StorageError, log_path
from wrbft.storage.mark import Mark, mark_path, read_mark
from wrbft.storage.moment import Moment
from wrbft.storage.parts.contents import Contents
from wrbft.storage.parts.index import Index
from wrbft.storage.parts.summary import Summary, read_summary, write_summary
from wrbft.storage.schema import FORMAT_VERSION, TABLES, tables_of
from wrbft.storage.writer import Writer

_SPARE_BYTES: Final = 4 * 1024 * 1024
"""Free pages are kept for the next blocks, up to this or an eighth of the file."""
_SHRINK_PAGES: Final = 64
_SHRINK_PAGES_AT_CLOSE: Final = 4096

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class DiskUse:
    store_bytes: int
    """All of its files."""
    used_bytes: int
    """Its pages that hold something. This is what grows, or stays flat."""
    free_bytes: int
    """What it can still grow by: the disk's free space, and its own free pages."""


class SqliteStorage(ClaimsPruning):
    """A `Storage` in one file, for one thread. Every failure is a `StorageError` that names it.

    An absent or empty store is created, for `owner`, and no other owner can open it later.
    With `expected` its absence means that it was lost, so it starts as recovering. `restored`
    declares it to be a backup, with the same effect. Without `synced`, a save does not survive a
    power cut. An `archive` keeps the blocks that have left the chain's window.

    `read_only` shows the store as it is now, even while a node writes to it, except for blocks
    that the node then prunes. For that it copies the state and the index to a temporary file,
    unless it is for `blocks_only`.
    """

    can_prune = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        owner: bytes = b"",
        expected: bool = False,
        restored: bool = False,
        read_only: bool = False,
        synced: bool = True,
        archive: bool = False,
        blocks_only: bool = False,
    ) -> None:
        self.path, self.archive = Path(path), archive
        self._owner, self._restored = owner, restored
        self._marked = read_mark(self.path)
        self._writer: Writer | None = None
        self._moment: Moment | None = None
        self._database: Database
        with ExitStack() as self._open:
            if read_only:
                self._moment = Moment(self.path, blocks_only=blocks_only)
                self._database, self._contents = self._moment.database, self._moment.contents
                self._open.callback(self._database.close)
                self._check(self._contents.summary)
            else:
                self._open_for_writing(recovering=expected or restored, synced=synced)
            if restored:
                self.save(Writes(replace(self._contents.summary.ballot, recovering=True)))
            opened = self._open.pop_all()
        self._open = opened

    def _open_for_writing(self, *, recovering: bool, synced: bool) -> None:
        self._database = database = Writer(self.path)
        self._open.callback(database.close)
        if version := database.read_version():
            summary, head = read_summary(database, version)
            self._check(summary)
            database.tune(is_new=False, synced=synced)
            if synced:
                database.sync_what_was_found()
        else:
            summary, head = Summary(self._owner, ballot=Ballot(recovering=recovering)), None
            self._create(database, summary, synced)
        if version == 1:
            migration.change_version(database, summary, head)
        self._contents = Contents(database, summary, head, archive=self.archive)
        self._contents.log.claim_payloads()
        migration.finish_index(database, self._contents)
        self._mark = Mark(self.path)
        self._open.callback(self._mark.close)
        self._writer = database

    def _create(self, database: Writer, summary: Summary, synced: bool) -> None:
        mark_path(self.path).unlink(missing_ok=True)
        database.tune(is_new=True, synced=synced)
        with database.transaction():
            database.create_tables(0)
            write_summary(database, summary)
            database.put("snapshot", [(0, codec.pack(Snapshot()))])

    def _check(self, summary: Summary) -> None:
        if self._owner and summary.owner != self._owner:
            raise StorageError(f"{self.path}: is the store of another node")
        if self._marked > summary.saves and not self._restored:
            raise self._database.damage(
                f"it has lost its last {self._marked - summary.saves} writes, "
                f"and ends at height {summary.height}"
            )

    def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with suppress(StorageError):
                writer.shrink(_SHRINK_PAGES_AT_CLOSE)
        self._contents.state.forget()
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def head(self) -> Head | None:
        """That of `load`, without reading the log."""
        return self._contents.head

    @property
    def owner(self) -> bytes:
        return self._contents.summary.owner

    @property
    def is_indexed(self) -> bool:
        """False for a reader of a store that awaits its upgrade, which must index it aside."""
        summary = self._contents.summary
        return summary.index.height >= summary.height

    @property
    def oldest_height(self) -> int:
        return self._contents.shelf.oldest

    def load(self) -> Saved:
        contents = self._contents
        log = self._moment.log() if self._moment else contents.log.load()
        return Saved(contents.summary.ballot, *log, contents.head)

    def save(self, writes: Writes) -> None:
        if not writes:
            return
        with self._writing() as writer:
            self._contents.apply(writes)
            if writes.commits and self.oldest_height > 1:
                writer.fit_log()
        self._mark.write(self._contents.summary.saves)

    def tidy(self) -> bool:
        """Free a little of the space of what was pruned. True while there is more to do.

        Saves do so too, but an idle node makes none.
        """
        with self._writing() as writer:
            is_left = self._contents.tidy()
        spare_bytes = max(_SPARE_BYTES, writer.setting("page_count") * writer.page_bytes // 8)
        if not is_left and writer.setting("freelist_count") * writer.page_bytes > spare_bytes:
            writer.shrink(_SHRINK_PAGES)
            return True
        return is_left

    @contextmanager
    def _writing(self) -> Iterator[Writer]:
        if not self._writer:
            raise StorageError(f"{self.path}: is not open for writing")
        try:
            with self._writer.transaction():
                yield self._writer
        except BaseException:
            # After a failed sync nobody knows what the disk holds, and what is kept in memory has
            # run ahead of it. Only opening the store afresh finds out.
            self._writer = None
            self.close()
            raise

    def block(self, height: int) -> FinalBlock | None:
        last = self._contents.summary.height
        if height == last and self._moment and self._moment.head_block:
            return self._moment.head_block
        return self.fetched_block(height) if height <= last else None

    def fetched_block(self, height: int) -> FinalBlock | None:
        return self._read(lambda: self._contents.shelf.block(height))

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        found = self._read(lambda: self._indexed().locate(ids))
        return found if self.oldest_height <= self._contents.summary.height else {}

    def get(self, key: bytes) -> bytes | None:
        return self._whole().state.get(key)

    def get_many(self, keys: Sequence[bytes]) -> Mapping[bytes, bytes]:
        """The values of those keys that have one, faster than by `get`."""
        return self._whole().state.get_many(keys)

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        return self._whole().state.items(start)

    def items_at(self, height: int, start: bytes) -> Iterator[tuple[bytes, bytes | None]]:
        return self._whole().state.items_at(height, start)

    def evidence(self, limit: int) -> Sequence[Evidence]:
        return self._whole().evidence(limit)

    def fetched(self) -> Fetched:
        return self._moment.fetched if self._moment else self._contents.fetched()

    def positions(self, height: int) -> Mapping[bytes, int] | None:
        """What the index holds of a block."""
        return self._read(
            lambda: self._indexed().positions(height) if self._holds(height) else None
        )

    def locations(self) -> Iterator[tuple[bytes, Location]]:
        """Everything that `locate` can find, in no order."""
        for height in range(self.oldest_height, self._contents.summary.height + 1):
            found = self.locate(list(self.positions(height) or ()))
            yield from (each for each in found.items() if each[1].height == height)

    def disk_use(self) -> DiskUse:
        database, files = self._database, (self.path, log_path(self.path))
        page_bytes = database.setting("page_size")
        spare_bytes = database.setting("freelist_count") * page_bytes
        try:
            store_bytes = sum(file.stat().st_size for file in files if file.exists())
            free_bytes = shutil.disk_usage(self.path).free
        except OSError as error:
            raise StorageError(f"{self.path}: {error.strerror}") from None
        used_bytes = database.setting("page_count") * page_bytes - spare_bytes
        return DiskUse(store_bytes, used_bytes, free_bytes + spare_bytes)

    def scrub(self) -> Iterator[int]:
        """Check every row's checksum, yielding each row's size. Saves may come between them."""
        contents = self._contents
        for height in range(self.oldest_height, contents.shelf.last + 1):
            yield self._read(lambda: contents.shelf.size_bytes(height))  # noqa: B023
        if self._moment:
            self._moment.log()
        version = self._moment.version if self._moment else FORMAT_VERSION
        for table in tables_of(version):
            if table == "state" and not self._moment:
                yield from self._scrub_state()
            elif table in TABLES and table != "blocks":
                yield from self._scrub_table(table)

    def _scrub_state(self) -> Iterator[int]:
        """A damaged page can hide rows. Nothing lists the state's, but the head has their size."""
        size_bytes = yield from self._contents.state.weigh()
        if (head := self.head) and head.annexed and size_bytes != head.state_bytes:
            raise self._database.damage(
                f"the application's state has {size_bytes:,} bytes, and not the "
                f"{head.state_bytes:,} of height {head.height}"
            )

    def _scrub_table(self, table: str) -> Iterator[int]:
        rows = self._database.scan(table)
        try:
            yield from (len(data) for _, data in rows)
        except Damaged:
            if not (self._moment and self._moment.follow()):
                raise
            yield from self._scrub_table(table)

    def check_structure(self) -> None:
        """Look for blocks above the head, and have SQLite check its own pages.

        A reader leaves those of a large store in use unchecked: it would hold up the node's log.
        """
        if self._moment:
            self._moment.check_structure()
        else:
            self._database.check_structure(self._contents.shelf.last)

    def _holds(self, height: int) -> bool:
        return self.oldest_height <= height <= self._contents.summary.height

    def _whole(self) -> Contents:
        if self._moment and self._moment.blocks_only:
            raise StorageError(f"{self.path}: is open for its blocks only")
        return self._contents

    def _indexed(self) -> Index:
        shelf = self._whole().shelf
        if self._moment:
            shelf.index_blocks(self._contents.summary.height, math.inf)
        return shelf.index

    def _read(self, read: Callable[[], T]) -> T:
        """A row that a reader misses may just have been pruned."""
        while True:
            try:
                return read()
            except Damaged:
                if not (self._moment and self._moment.follow()):
                    raise
