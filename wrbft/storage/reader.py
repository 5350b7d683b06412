"""Reading a store from outside, without writing beside it and without holding up its node.

A transaction left open would keep the node from reusing its write-ahead log, which would grow for
as long as the reader took. So the tables that change are copied, at the speed of the disk, into a
scratch database whose tables hide the store's. Blocks never change, and are read where they lie.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from wrbft.storage.database import Damaged, Database, StorageError, log_path
from wrbft.storage.schema import definition


class Reader(Database):
    schema = "store"

    def __init__(self, path: Path) -> None:
        super().__init__(path, "")
        self._stamp: tuple[int, int] | None = None
        try:
            self._attach()
        except BaseException:
            self.close()
            raise

    @property
    def is_in_use(self) -> bool:
        """Whether a node may be writing. One that was killed looks the same."""
        return log_path(self.path).exists()

    def copy(self, tables: Iterable[str]) -> None:
        for table in tables:
            self.add_scratch(table)
            try:
                self.run(f"INSERT INTO main.{table} SELECT * FROM store.{table}", (), repr(table))
            except Damaged:
                raise
            except StorageError as error:
                if "constraint" in str(error):
                    raise self.damage(f"the table {table!r} holds a malformed row") from None
                raise StorageError(f"{error}, while copying it to a temporary file") from None

    def add_scratch(self, table: str) -> None:
        self.run(definition(table))

    def is_outdated(self) -> bool:
        """Whether a node has started on a store that was opened without locks."""
        return self._stamp not in (None, self._read_stamp())

    def follow(self) -> None:
        """Open such a store again, to see it as its node does."""
        if self.is_outdated():
            self.run("DETACH store")
            self._attach()

    def _attach(self) -> None:
        if not os.access(self.path, os.R_OK):
            why = "may not be read by this user" if self.path.exists() else "the store is missing"
            raise StorageError(f"{self.path}: {why}")
        self._stamp = self._read_stamp()
        if not self.is_in_use:
            # Any other way would create a log beside it: impossible on read-only media, and
            # from another user one that the node could not write.
            self._attach_as("immutable=1")
            return
        try:
            self._attach_as("mode=ro")
            self._stamp = None
        except StorageError as error:
            if isinstance(error, Damaged) or os.access(self.path.resolve().parent, os.W_OK):
                raise
            # A log without its index, in a folder where none can be made: keep one in memory.
            with suppress(StorageError):
                self.run("DETACH store")
            self.run("PRAGMA locking_mode = EXCLUSIVE")
            self._attach_as("mode=ro&vfs=unix-none")

    def _attach_as(self, options: str) -> None:
        self.run("ATTACH ? AS store", (f"{self.path.absolute().as_uri()}?{options}",))
        self.setting("user_version")

    def _read_stamp(self) -> tuple[int, int]:
        try:
            found = self.path.stat()
        except OSError as error:
            raise StorageError(f"{self.path}: {error.strerror}") from None
        return found.st_mtime_ns, found.st_size
