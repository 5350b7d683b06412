"""One moment of a store that its node may be writing to, pruning or upgrading."""

from pathlib import Path
from typing import Final

from wrbft.core.group.records import Entry, Snapshot
from wrbft.storage.database import Damaged, StorageError
from wrbft.storage.parts.contents import Contents
from wrbft.storage.parts.summary import Summary, read_summary
from wrbft.storage.reader import Reader

_CHANGING: Final = ("state", "evidence")
_INDEX: Final = ("buckets", "filters")
_CHECKED_IN_USE_BYTES: Final = 64 * 1024 * 1024
"""SQLite checks its pages in one transaction, which is short only for a store up to this size."""


class Moment:
    def __init__(self, path: Path, *, blocks_only: bool) -> None:
        self.blocks_only = blocks_only
        while True:
            self.database = database = Reader(path)
            try:
                self._capture()
                if not database.is_outdated():
                    return
            except BaseException as error:
                if not (isinstance(error, Damaged) and database.is_outdated()):
                    database.close()
                    raise
            database.close()

    def log(self) -> tuple[Snapshot, tuple[Entry, ...]]:
        if isinstance(self._log, StorageError):
            raise self._log
        return self._log

    def follow(self) -> bool:
        """Take in what the node has pruned since. False if nothing explains a missing row."""
        was_outdated, shelf = self.database.is_outdated(), self.contents.shelf
        self.database.follow()
        oldest, shelf_oldest = self._summary_now().oldest_block, shelf.oldest
        shelf.forget_below(oldest)
        return was_outdated or oldest > shelf_oldest

    def check_structure(self) -> None:
        database = self.database
        while True:
            self.follow()
            size_bytes = database.setting("page_count") * database.setting("page_size")
            database.run("BEGIN")
            try:
                pages = not database.is_in_use or size_bytes <= _CHECKED_IN_USE_BYTES
                summary = read_summary(database, database.read_version())[0]
                database.check_structure(summary.last_block, pages=pages)
                return
            except Damaged:
                if not database.is_outdated():
                    raise
            finally:
                database.end_reads()

    def _summary_now(self) -> Summary:
        self.database.run("BEGIN")
        try:
            return read_summary(self.database, self.database.read_version())[0]
        finally:
            self.database.end_reads()

    def _capture(self) -> None:
        database = self.database
        database.run("BEGIN")
        self.version = database.read_version()
        if not self.version:
            raise StorageError(f"{database.path}: the store is empty")
        summary, head = read_summary(database, self.version)
        self.contents = contents = Contents(database, summary, head, archive=True)
        self.fetched = contents.fetched()
        self._log: tuple[Snapshot, tuple[Entry, ...]] | StorageError
        try:
            self._log = contents.log.load()
        except Damaged as error:
            # The blocks can be read all the same, and may be the better name for the damage.
            self._log = error
        # A short window may pass it while the state is copied, and it vouches for that state.
        is_needed = summary.oldest_block > 1 and not self.blocks_only
        self.head_block = contents.shelf.block(summary.height) if is_needed else None
        if not self.blocks_only:
            database.copy(_CHANGING)
            self._capture_index(summary)
        database.end_reads()

    def _capture_index(self, summary: Summary) -> None:
        if summary.index.height >= summary.height and self.version > 1:
            self.database.copy(_INDEX)
            return
        # The store awaits its upgrade. Whoever asks for a transaction builds an index aside.
        for table in ("ids", *_INDEX):
            self.database.add_scratch(table)
        self.contents.shelf.drop_index()
