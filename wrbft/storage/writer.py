"""The node's own connection to its store: transactions, syncs and free space."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from wrbft.storage.database import Database, StorageError, log_path
from wrbft.storage.schema import APPLICATION_ID, FORMAT_VERSION, definition, tables_of

_PAGE_BYTES: Final = 4096
"""A save writes each page that it touches whole, and most saves change a few dozen bytes."""
_CACHE_BYTES: Final = 768 * 1024
"""Payloads pass through the cache once and would fill any. The kernel keeps the pages anyway."""
_WAL_BYTES: Final = 4 * 1024 * 1024
_LEAST_WAL_BYTES: Final = 512 * 1024
_COPY_BYTES: Final = 1024 * 1024


class Writer(Database):
    def __init__(self, path: Path) -> None:
        super().__init__(path, f"{path.absolute().as_uri()}?mode=rwc")

    def tune(self, *, is_new: bool, synced: bool) -> None:
        if is_new:
            self.run(f"PRAGMA page_size = {_PAGE_BYTES}")
            self.run("PRAGMA auto_vacuum = INCREMENTAL")
        self.run(f"PRAGMA synchronous = {'FULL' if synced else 'OFF'}")
        if self.run("PRAGMA journal_mode = WAL") != [(b"wal",)]:
            raise StorageError(f"{self.path}: this file system cannot keep a write-ahead log")
        # Many builds zero every freed page, which would write each pruned block a second time.
        self.run("PRAGMA secure_delete = FAST")
        self.run(f"PRAGMA cache_size = -{_CACHE_BYTES // 1024}")
        self.page_bytes = self.setting("page_size")
        self._limit_log(_WAL_BYTES)

    def fit_log(self) -> None:
        """Keep the log in proportion to a store that prunes. It would dwarf a small one."""
        file_bytes = self.setting("page_count") * self.page_bytes
        log_bytes = min(max(_LEAST_WAL_BYTES, 1 << file_bytes.bit_length() - 2), _WAL_BYTES)
        if log_bytes != self._log_bytes:
            self._limit_log(log_bytes)

    def _limit_log(self, size_bytes: int) -> None:
        self._log_bytes = size_bytes
        self.run(f"PRAGMA wal_autocheckpoint = {size_bytes // self.page_bytes}")
        self.run(f"PRAGMA journal_size_limit = {2 * size_bytes}")

    def create_tables(self, version: int) -> None:
        """Add what a store of an earlier version lacks. Version 0 lacks everything."""
        self.run(f"PRAGMA application_id = {APPLICATION_ID}")
        self.run(f"PRAGMA user_version = {FORMAT_VERSION}")
        for table in tables_of(FORMAT_VERSION):
            if not version or table not in tables_of(version):
                self.run(definition(table))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """If it fails it is left open, to be undone by `close`."""
        self.end_reads()
        self.run("BEGIN IMMEDIATE")
        yield
        self.run("COMMIT")

    def expect_reads(self) -> None:
        """Take the file's locks once, until the next write. Nobody else writes meanwhile."""
        if not self._connection.in_transaction:
            self.run("BEGIN")

    def sync_what_was_found(self) -> None:
        """Put on the disk whatever the last process left only in the kernel's cache.

        That process may have died before its sync. Or the sync failed, and Linux then counts the
        pages as clean: another sync would pass over them, so the log is written again.
        """
        try:
            with self.transaction():
                _rewrite(log_path(self.path))
                self.run(f"PRAGMA user_version = {self.setting('user_version')}")
            # This syncs the main file, which may be a fresh copy of a backup. Closing a
            # descriptor of our own for it would drop SQLite's locks.
            self.run("PRAGMA wal_checkpoint(PASSIVE)")
            sync_folder(self.path.resolve().parent)
        except OSError as error:
            raise StorageError(f"{self.path}: cannot be synced: {error.strerror}") from None

    def shrink(self, pages: int) -> None:
        """Give free pages back, and with them the stale copies that they hold."""
        try:
            self._connection.executescript(f"PRAGMA incremental_vacuum({pages})")
        except sqlite3.Error as error:
            raise self._failure(error) from None


def _rewrite(path: Path) -> None:
    with path.open("r+b", buffering=0) as file:
        while data := file.read(_COPY_BYTES):
            os.pwrite(file.fileno(), data, file.tell() - len(data))
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
