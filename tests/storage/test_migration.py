"""A store of version 1 opens whole, wherever its upgrade is cut short."""

import itertools
import os
import shutil

import pytest

from tests.formats.samples import FIXTURES, expected
from tests.storage.made import sql
from wrbft.crypto import sha256_each
from wrbft.storage import SqliteStorage, StorageError, migration
from wrbft.storage.database import Database

RELEASED = FIXTURES / "0.1" / "sharing" / "node-01" / "store.sqlite"
ROWS = expected(FIXTURES / "0.1", "sharing")["transactions"]
IDS = sha256_each([bytes.fromhex(row["bytes"]) for row in ROWS])


def contents(store):
    saved, found = store.load(), store.locate(IDS)
    assert [found[id_].height for id_ in IDS] == [row["height"] for row in ROWS]
    blocks = [store.block(height + 1) for height in range(saved.head.height)]
    return saved, found, blocks, list(store.items(b"")), store.evidence(9)


def upgrade_and_die(path, at_statement):
    """False if the upgrade ended first."""
    if (child := os.fork()) == 0:
        statements, run = itertools.count(), Database.run

        def run_or_die(*arguments):
            return os._exit(1) if next(statements) == at_statement else run(*arguments)

        try:
            Database.run = run_or_die
            SqliteStorage(path, synced=False)
            os._exit(0)
        finally:
            os._exit(2)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 1)
    return bool(status)


@pytest.mark.parametrize("stride", [3, pytest.param(1, marks=pytest.mark.slow)])
def test_it_survives_a_kill_at_any_statement(path, monkeypatch, stride):
    monkeypatch.setattr(migration, "_STEP_BYTES", 1)
    shutil.copy(RELEASED, path)
    with SqliteStorage(path, read_only=True) as store:
        before = contents(store)
    assert path.read_bytes() == RELEASED.read_bytes()
    stages = set()
    for at_statement in itertools.count(0, stride):
        for file in path.parent.iterdir():
            file.unlink()
        shutil.copy(RELEASED, path)
        if not upgrade_and_die(path, at_statement):
            break
        with SqliteStorage(path, read_only=True) as store:
            stages.add(store._contents.summary.index.height)
            assert contents(store) == before
        with SqliteStorage(path, synced=False) as store:
            assert contents(store) == before and sum(store.scrub())
            store.check_structure()
        assert sql(path, "PRAGMA user_version") == [(2,)]
    assert len(stages) >= 3


def test_the_store_of_another_node_is_not_upgraded(path):
    shutil.copy(RELEASED, path)
    with pytest.raises(StorageError, match="another node"):
        SqliteStorage(path, owner=b"another")
    assert path.read_bytes() == RELEASED.read_bytes()
