"""Reading a store from outside: while its node runs, and where nothing may be written."""

import os
import shutil
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.storage.made import batch_of, commit, crash_copy, entry_of, id_of
from wrbft.core import Snapshot, Writes
from wrbft.storage import SqliteStorage, StorageError, writer

NOBODY = 65534


def write(store, heights, window=10**6):
    for height in heights:
        batch = batch_of(b"%d" % height * 2000, seq=height)
        made = commit(height, (), {b"k": b"%d" % height}, [batch], oldest=max(1, height - window))
        store.save(Writes(None, Snapshot(height - 1), height, [entry_of(batch)], [made]))


def test_a_reader_sees_one_moment_of_a_store_in_use(path):
    with SqliteStorage(path) as store:
        write(store, [1])
        before = store.load()
        with SqliteStorage(path, read_only=True) as reader:
            write(store, [2])
            assert (reader.get(b"k"), reader.block(2), store.get(b"k")) == (b"1", None, b"2")
            assert reader.load() == before
            assert len(list(reader.locations())) == 1


@pytest.mark.parametrize("blocks_only", [False, True])
@pytest.mark.parametrize("node", ["running", "started later"])
def test_scenario_47_a_paused_reader_does_not_make_the_log_grow(
    path, monkeypatch, blocks_only, node
):
    monkeypatch.setattr(writer, "_WAL_BYTES", 128 * 1024)
    store = SqliteStorage(path, synced=False)
    write(store, range(1, 10))
    if node == "started later":
        store.close()
    with SqliteStorage(path, read_only=True, blocks_only=blocks_only) as reader:
        rows = reader.scrub()
        assert reader.block(1) and next(rows)
        with store if node == "running" else SqliteStorage(path, synced=False) as store:
            write(store, range(10, 150))
            assert path.with_name("store.sqlite-wal").stat().st_size < 256 * 1024
            assert [reader.block(h) for h in (9, 10)] == [store.block(9), None]
            assert sum(rows) and (blocks_only or list(reader.items(b"")) == [(b"k", b"9")])
            reader.check_structure()


@pytest.mark.parametrize("node", ["running", "started later"])
def test_a_block_that_is_pruned_under_a_reader_is_gone_and_not_damaged(path, monkeypatch, node):
    monkeypatch.setattr(writer, "_WAL_BYTES", 64 * 1024)
    store = SqliteStorage(path, synced=False)
    write(store, range(1, 40))
    if node == "started later":
        store.close()
    with SqliteStorage(path, read_only=True) as reader:
        [id_] = reader.positions(20)
        with store if node == "running" else SqliteStorage(path, synced=False) as store:
            write(store, range(40, 60), window=25)
            assert (reader.block(20), reader.locate([id_])) == (None, {})
            assert reader.oldest_height == 34 and reader.block(34) == store.block(34)
            assert sum(reader.scrub())


def test_a_reader_of_blocks_only_refuses_the_rest(path):
    SqliteStorage(path).close()
    with SqliteStorage(path, read_only=True, blocks_only=True) as reader:
        for read in (lambda: reader.get(b"k"), lambda: reader.locate([id_of(1)])):
            with pytest.raises(StorageError, match="blocks only"):
                read()


def as_another_user(work):
    """Whoever is not root is already kept out by the files' modes."""
    if (child := os.fork()) == 0:
        try:
            if os.getuid() == 0:
                os.setgid(NOBODY), os.setuid(NOBODY)
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("left", ["stopped", "killed", "killed, and copied without its -shm"])
def test_it_can_be_read_where_nothing_can_be_written(path, left):
    with TemporaryDirectory() as name, SqliteStorage(path) as store:
        write(store, range(1, 4))
        copy = crash_copy(store, Path(name, "home"))
        if left == "killed":
            shutil.copy(f"{path}-shm", copy.parent)
        elif left == "stopped":
            SqliteStorage(copy).close()
        store.close()
        files = {file: file.read_bytes() for file in copy.parent.iterdir()}
        for each in (*files, copy.parent, Path(name)):
            each.chmod(0o555 if each.is_dir() else 0o444)

        def read():
            with SqliteStorage(copy, read_only=True) as reader:
                assert reader.get(b"k") == b"3" and reader.block(3) and sum(reader.scrub())
                reader.check_structure()

        as_another_user(read)
        assert {file: file.read_bytes() for file in copy.parent.iterdir()} == files


def test_a_reader_leaves_no_file_beside_a_stopped_store(path):
    SqliteStorage(path).close()
    before = sorted(path.parent.iterdir())
    with SqliteStorage(path, read_only=True):
        assert sorted(path.parent.iterdir()) == before
