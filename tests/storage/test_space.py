"""What the store writes and keeps: payloads once, and nothing that has left the window."""

import random

import pytest

from tests.storage.made import batch_of, commit, entry_of, sql
from wrbft.core import Entry, Snapshot, Writes
from wrbft.core.storage import Hold, Transfer
from wrbft.storage import SqliteStorage, StorageError, sqlite, writer


def count(path, table):
    return sql(path, f"SELECT count(*) FROM {table}")[0][0]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_payload_has_one_row_for_as_long_as_anything_names_it(path, restarts):
    batch, lost = batch_of(b"kept" * 999), batch_of(b"lost" * 999, seq=2)
    logged = entry_of(batch)
    steps = [
        (Writes(None, None, 1, [logged, entry_of(lost)]), 2),
        (Writes(None, None, 2, [logged]), 1),
        (Writes(None, Snapshot(2, 1, logged.data * 2)), 1),
        (Writes(commits=[commit(1, batches=[batch])]), 1),
        (Writes(None, None, 3, [logged]), 1),
        (Writes(commits=[commit(2, oldest=2)]), 1),
        (Writes(None, Snapshot(3)), 0),
    ]
    store = SqliteStorage(path)
    for writes, rows in steps:
        store.save(writes)
        if restarts:
            store.close()
            store = SqliteStorage(path)
        assert store.load() and count(path, "payloads") == rows
        assert not restarts or path.read_bytes().count(b"kept" * 300) <= 3
    store.close()


def test_a_payload_that_only_starts_like_a_logged_one_is_not_taken_for_it(path):
    true, false = (batch_of(bytes(999) + middle + bytes(999)) for middle in (b"true", b"fake"))
    made = commit(1, batches=[true])
    with SqliteStorage(path) as store:
        store.save(Writes(None, None, 1, [entry_of(false)], [made]))
        assert (store.block(1), store.load().entries) == (made.final, (entry_of(false),))


def test_any_bytes_in_the_log_come_back(path):
    rng, whole = random.Random(1), entry_of(batch_of(bytes(600))).data
    parts = [whole, whole[:300], whole[5:], b"\xc1", b"\xc4\x20", b"\xc6\0\xff\xff\xff"]
    entries = tuple(Entry(1, b"".join(rng.choices(parts, k=rng.randrange(6)))) for _ in range(200))
    with SqliteStorage(path) as store:
        store.save(Writes(entries_from=1, entries=entries))
        assert store.load().entries == entries


def test_damage_to_a_payload_names_its_block(path):
    with SqliteStorage(path) as store:
        store.save(Writes(commits=[commit(1, batches=[batch_of(b"marked" + bytes(600))])]))
    path.write_bytes(path.read_bytes().replace(b"marked", b"harmed"))
    with SqliteStorage(path) as store, pytest.raises(StorageError, match="block at height 1"):
        store.block(1)


def grow(store, heights, window, hold=None):
    for height in heights:
        batch = batch_of(*(b"%8d.%8d" % (height, n) * 12 for n in range(50)), seq=height)
        oldest = max(1, height - window + 1)
        made = commit(height, (), {b"%d" % (height % 7): b"%d" % height}, [batch], oldest=oldest)
        store.save(Writes(None, Snapshot(height - 1), height, [entry_of(batch)], [made], hold=hold))


def test_the_files_stay_flat_from_four_to_twenty_windows(path, small_runs, monkeypatch):
    monkeypatch.setattr(writer, "_WAL_BYTES", 256 * 1024)
    with SqliteStorage(path, synced=False) as store:
        grow(store, range(1, 61), 15)
        early = store.disk_use().store_bytes
        grow(store, range(61, 301), 15)
        assert store.disk_use().store_bytes < 1.25 * early
        assert count(path, "blocks") == count(path, "ids") == count(path, "payloads") == 15


def test_a_window_that_is_turned_on_frees_the_past_in_small_steps(path, monkeypatch):
    monkeypatch.setattr(sqlite, "_SPARE_BYTES", 0)
    with SqliteStorage(path, synced=False) as store:
        grow(store, range(1, 151), 999)
    full = path.stat().st_size
    with SqliteStorage(path, synced=False) as store:
        grow(store, [151], 5)
        assert (store.oldest_height, store.block(146)) == (147, None)
        assert 100 < count(path, "blocks") < 150
    with SqliteStorage(path, synced=False) as store:
        assert 5 < sum(iter(store.tidy, False)) < 50
        assert count(path, "blocks") == 5
        assert sql(path, "PRAGMA page_count")[0][0] * 4096 < full / 5


def test_an_archive_keeps_every_block(path):
    with SqliteStorage(path, archive=True) as store:
        grow(store, range(1, 9), 2)
        assert store.oldest_height == 1 and store.block(1)


def test_replaced_values_are_kept_only_as_far_back_as_they_are_held(path):
    with SqliteStorage(path, synced=False) as store:
        grow(store, range(1, 21), 5, Hold(0, 1))
        assert count(path, "history") == 20
        grow(store, [21], 5, Hold(18, 1))
        assert count(path, "history") == 3 and dict(store.items_at(18, b""))[b"5"] == b"12"
        grow(store, [22], 5)
        assert count(path, "history") == 0


def test_a_snapshot_takes_the_place_of_the_old_ledger(path):
    later = [commit(h, batches=[batch_of(b"%d" % h * 400, seq=h)], oldest=98) for h in (98, 99)]
    with SqliteStorage(path, synced=False) as store:
        grow(store, range(1, 9), 999)
        head, blocks = later[-1].head, [each.final for each in later]
        store.save(
            Writes(snapshot=Snapshot(9), transfer=Transfer(head, [(b"k", b"v")], b"", blocks, head))
        )
    with SqliteStorage(path) as store:
        assert [count(path, t) for t in ("blocks", "payloads", "state", "incoming")] == [2, 2, 1, 0]
        assert [at.height for _, at in store.locations()] == [98, 99]
