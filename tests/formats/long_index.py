"""The index of a long chain is too large to keep as a fixture, so its digest is kept instead."""

import dataclasses
import sqlite3
import tempfile
from contextlib import closing
from hashlib import sha256
from pathlib import Path

from wrbft.core import Writes
from wrbft.crypto import sha256_each
from wrbft.storage import SqliteStorage
from wrbft.testing.histories import histories

_BLOCKS, _IDS = 130, 4096
"""Enough for eight runs and the start of their merge."""


def index_digests():
    """By table: how many rows these ids leave in it, and their hash."""
    [model] = histories()["blocks"][0].commits
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "store.sqlite")
        with SqliteStorage(path, synced=False) as store:
            for height in range(1, _BLOCKS + 1):
                ids = sha256_each([b"%d.%d" % (height, position) for position in range(_IDS)])
                head = dataclasses.replace(model.head, height=height)
                positions = dict(zip(ids, range(_IDS), strict=True))
                commit = dataclasses.replace(model, head=head, positions=positions)
                store.save(Writes(commits=[commit]))
        with closing(sqlite3.connect(path)) as database:
            return {table: _digest(database, table) for table in ("ids", "buckets", "filters")}


def _digest(database, table):
    rows = database.execute(f"SELECT key, data FROM {table} ORDER BY key").fetchall()
    digest = sha256(b"".join(key.to_bytes(8) + sha256(data).digest() for key, data in rows))
    return {"rows": len(rows), "sha256": digest.hexdigest()}
