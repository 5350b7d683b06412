"""A SQLite file of checksummed rows. Whatever goes wrong with it is an error that names it."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Final, TypeVar
from zlib import crc32

from wrbft.core import codec
from wrbft.errors import InputError, WrbftError
from wrbft.storage.schema import APPLICATION_ID, FORMAT_VERSION, TABLES, definition, tables_of

Key = TypeVar("Key", int, bytes)
T = TypeVar("T")

_FIRST_KEY: Final = -(2**63)
"""SQLite sorts every integer before every blob, so this starts a scan of any table."""
_LARGE_ROWS: Final = frozenset({"blocks", "payloads", "entries", "ids"})
_KEYS_AT_ONCE: Final = (64, 8, 1)
"""A few fixed sizes, so that each statement is compiled once."""

_Failure: Final = (sqlite3.Error, UnicodeDecodeError)
"""SQLite quotes a damaged schema in its message, which Python then fails to decode."""


class StorageError(WrbftError):
    """The store cannot be read or written. The node must stop rather than guess."""


class Damaged(StorageError):
    """The store does not hold what was written to it."""


def _checksum(key: int | bytes, data: bytes | memoryview) -> int:
    """It covers the key too, so that a row cannot pass for another."""
    name = key.to_bytes(8, signed=True) if isinstance(key, int) else key
    return crc32(data, crc32(name))


class Database:
    """The rows. `Writer` and `Reader` are the two ways to open them."""

    schema = "main"
    """The name under which the connection knows the store."""

    def __init__(self, path: Path, uri: str) -> None:
        self.path = path
        try:
            self._connection = sqlite3.connect(uri, uri=True, isolation_level=None)
        except _Failure as error:
            raise self._failure(error) from None
        # One bit tells a blob from a text, which sorts elsewhere and must not pass for it.
        self._connection.text_factory = bytearray

    def read_version(self) -> int:
        """The format's version, or 0 if the file is new. The schema must be that version's."""
        application, version = self.setting("application_id"), self.setting("user_version")
        found = self.run(f"SELECT sql FROM {self.schema}.sqlite_master")
        if not application and not found:
            return 0
        if application != APPLICATION_ID:
            raise self.damage("it is not a wrbft store")
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"{self.path}: has format version {version}; "
                f"this release reads version {FORMAT_VERSION}"
            )
        # A changed letter can leave a schema that parses, and a key that is no longer unique.
        texts = [text.replace(b'"', b"") for (text,) in found if type(text) is bytearray]
        for table in tables_of(version):
            if definition(table).encode() not in texts:
                raise self.damage(f"the definition of the table {table!r} has changed")
        return version

    def setting(self, name: str) -> int:
        [(value,)] = self.run(f"PRAGMA {self.schema}.{name}")
        return int(value)

    def run(self, sql: str, parameters: Sequence[object] = (), about: str = "") -> list[Any]:
        try:
            return self._connection.execute(sql, parameters).fetchall()
        except _Failure as error:
            raise self._failure(error, about) from None

    def run_many(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        try:
            if rows:
                self._connection.executemany(sql, rows)
        except _Failure as error:
            raise self._failure(error) from None

    def get(self, table: str, key: int | bytes) -> bytes | None:
        try:
            sql = f"SELECT data, checksum FROM {table} WHERE key = ?"
            row = self._connection.execute(sql, (key,)).fetchone()
        except _Failure as error:
            raise self._failure(error, TABLES[table].format(key)) from None
        return None if row is None else self._checked(table, key, *row)

    def get_many(self, table: str, keys: Sequence[Key]) -> dict[Key, bytes]:
        """The rows that exist, at a third of the cost of asking for each."""
        found, at = {}, 0
        for count in _KEYS_AT_ONCE:
            sql = f"SELECT key, data, checksum FROM {table} WHERE key IN (?{',?' * (count - 1)})"
            while len(keys) - at >= count:
                for key, data, checksum in self.run(sql, keys[at : at + count], _whole(table)):
                    found[key] = self._checked(table, key, data, checksum)
                at += count
        return found

    def need(self, table: str, key: int) -> bytes:
        """Read a row that is known to have been written."""
        data = self.get(table, key)
        if data is None:
            raise self.missing(table, key)
        return data

    def decoded(self, kind: type[T], table: str, key: int, data: bytes | None = None) -> T:
        """A row's value. `data` stands for the row if the caller has put it together."""
        try:
            return codec.unpack(kind, self.need(table, key) if data is None else data)
        except codec.CodecError as error:
            raise self.damage(f"{TABLES[table].format(key)} cannot be read ({error})") from None

    def scan(self, table: str, start: Any = _FIRST_KEY) -> Iterator[tuple[Any, bytes]]:
        """Yield rows in key order. No statement stays open, so writes may come between them."""
        comparison, count = ">=", 1
        while True:
            sql = f"SELECT key, data, checksum FROM {table} WHERE key {comparison} ? ORDER BY key"
            rows = self.run(f"{sql} LIMIT ?", (start, count), _whole(table))
            for key, data, checksum in rows:
                checked = self._checked(table, key, data, checksum)
                # A damaged page can list a sound row again, and the scan would never end.
                if type(key) is type(start) and (
                    key <= start if comparison == ">" else key < start
                ):
                    raise self.disorder(table)
                start, comparison = key, ">"
                yield key, checked
            if len(rows) < count:
                return
            count = 1 if table in _LARGE_ROWS else min(4 * count, 64)

    def put(self, table: str, rows: Iterable[tuple[Key, bytes | memoryview]]) -> None:
        sql = f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)"
        self.run_many(sql, [(key, data, _checksum(key, data)) for key, data in rows])

    def delete(self, table: str, keys: Iterable[Key]) -> None:
        self.run_many(f"DELETE FROM {table} WHERE key = ?", [(key,) for key in keys])

    def expect_reads(self) -> None:
        """A hint that many small reads will follow."""

    def end_reads(self) -> None:
        if self._connection.in_transaction:
            self.run("COMMIT")

    def check_structure(self, last_block: int, *, pages: bool = True) -> None:
        if pages:
            [(verdict,), *_] = self.run(f"PRAGMA {self.schema}.integrity_check(1)")
            if verdict != b"ok":
                raise self.damage(" ".join(verdict.decode(errors="replace").split()))
        for height, _ in self.scan("blocks", last_block + 1):
            raise self.damage(f"the block at height {height} lies above the head")

    def close(self) -> None:
        self._connection.close()

    def damage(self, what: str) -> Damaged:
        return Damaged(f"{self.path} is damaged: {what}")

    def missing(self, table: str, key: int) -> Damaged:
        return self.damage(f"{TABLES[table].format(key)} is missing")

    def disorder(self, table: str) -> Damaged:
        return self.damage(f"{_whole(table)} holds a row that is out of place")

    def _checked(self, table: str, key: Any, data: object, checksum: object) -> bytes:
        if type(data) is bytes and type(key) in (int, bytes) and _checksum(key, data) == checksum:
            return data
        raise self.damage(f"{TABLES[table].format(key)} does not match its checksum")

    def _failure(self, error: Exception, about: str = "") -> StorageError:
        if isinstance(error, UnicodeDecodeError):
            return self.damage("its schema cannot be read")
        # Our statements are fixed, so a plain SQL error means that the schema is not ours.
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        said = " ".join(str(error).split())
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            return self.damage(f"{about} cannot be read ({said})" if about else said)
        return StorageError(f"{self.path}: {said}")


def _whole(table: str) -> str:
    return f"the table {table!r}"


def log_path(store: Path) -> Path:
    """SQLite's write-ahead log, which lies beside the file that a link leads to."""
    store = store.resolve()
    return store.with_name(f"{store.name}-wal")
