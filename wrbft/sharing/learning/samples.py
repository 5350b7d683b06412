"""The cloud's memory: the speeds it has read, and how far it has followed each grant."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from wrbft.errors import InputError
from wrbft.sharing.learning.cohorts import Sample

_VERSION: Final = 1
_APPLICATION_ID: Final = int.from_bytes(b"WRBC")
_SCHEMA: Final = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE reader (name BLOB NOT NULL);
    CREATE TABLE cursors (request BLOB PRIMARY KEY, cursor INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE samples (address BLOB PRIMARY KEY, area TEXT, hour INT, speed REAL) WITHOUT ROWID;
"""
_ORIGINS: Final = """
    BEGIN;
    CREATE TABLE origins (address BLOB PRIMARY KEY, owner BLOB, height INT, stored INT)
        WITHOUT ROWID;
    DELETE FROM cursors;
    COMMIT;
"""
"""The first release did not note whose a speed is. Reading each grant again finds that out."""


class SampleStore:
    """A SQLite file, private to its owner, or memory. `reader` names the chain and the cloud."""

    def __init__(self, path: str | Path | None, reader: bytes) -> None:
        self._path = path
        if path is not None:
            os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
        self._db = sqlite3.connect(":memory:" if path is None else Path(path).absolute())
        try:
            with self._errors():
                self._prepare(reader)
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def cursors(self) -> dict[bytes, int]:
        with self._errors():
            return dict(self._db.execute("SELECT * FROM cursors"))

    def add(self, samples: Mapping[bytes, Sample], requests: Iterable[bytes], cursor: int) -> int:
        """Keep samples, by address, and move the cursors, all or nothing. Count the new ones."""
        rows = [(address, s.area, s.hour, s.speed) for address, s in samples.items()]
        origins = [(address, s.owner, s.height, s.stored) for address, s in samples.items()]
        with self._errors(), self._db as db:
            db.executemany("REPLACE INTO cursors VALUES (?, ?)", ((r, cursor) for r in requests))
            db.executemany("INSERT OR IGNORE INTO origins VALUES (?,?,?,?)", origins)
            return db.executemany("INSERT OR IGNORE INTO samples VALUES (?,?,?,?)", rows).rowcount

    def owners(self) -> set[bytes]:
        with self._errors():
            return {owner for (owner,) in self._db.execute("SELECT DISTINCT owner FROM origins")}

    def samples(self, after_height: int, last_height: int) -> Iterator[Sample]:
        """By height, and then by address, which is a hash: shuffled, and the same each time."""
        with self._errors():
            rows = self._db.execute(
                "SELECT area, hour, speed, owner, height, stored FROM samples "
                "JOIN origins USING (address) WHERE stored > ? AND height <= ? "
                "ORDER BY height, address",
                (after_height, last_height),
            )
            yield from map(Sample._make, rows)

    def _prepare(self, reader: bytes) -> None:
        if not self._value("SELECT count(*) FROM sqlite_master"):
            self._db.executescript(_SCHEMA)
            self._db.execute("INSERT INTO reader VALUES (?)", (reader,))
            self._db.commit()
        if self._value("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{self._path}: not a cloud's state")
        if (version := self._value("PRAGMA user_version")) != _VERSION:
            raise InputError(
                f"{self._path}: format version {version}; this release reads version {_VERSION}"
            )
        if self._value("SELECT name FROM reader") != reader:
            raise InputError(f"{self._path}: the state of another cloud or another chain")
        if not self._value("SELECT count(*) FROM sqlite_master WHERE name = 'origins'"):
            self._db.executescript(_ORIGINS)

    def _value(self, query: str) -> object:
        return self._db.execute(query).fetchone()[0]

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path}: {error}") from None
