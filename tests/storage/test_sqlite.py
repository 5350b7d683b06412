import contextlib
import itertools
import random
import shutil

import pytest

from tests.storage.made import batch_of, commit, crash_copy, entry_of, evidence, id_of, sql
from wrbft.core import Ballot, CodecError, Entry, Snapshot, Writes, limits
from wrbft.core.storage import Transfer
from wrbft.errors import InputError
from wrbft.storage import MemoryStorage, SqliteStorage, StorageError, schema
from wrbft.storage.parts import contents, index, runs


def random_writes(rng, saved, ids, batches, window):
    first, last = saved.snapshot.index, saved.snapshot.index + len(saved.entries)

    def batch():
        if not batches or rng.random() < 0.4:
            batches.append(batch_of(rng.randbytes(600), seq=rng.randrange(3)))
        return rng.choice(batches[-6:])

    snapshot = None
    if rng.random() < 0.2:
        snapshot = Snapshot(rng.randint(first, last + 2), 1, entry_of(batch()).data * 2)
        first, last = snapshot.index, max(last, snapshot.index)
    commits = []
    height = saved.head.height if saved.head else 0
    for height in range(height + 1, height + 1 + rng.randrange(3)):  # noqa: B020
        fresh = [id_of(len(ids) + n) for n in range(rng.randrange(1, 40))]
        again = rng.sample(ids, min(len(ids), 2))
        ids += fresh
        changes = {rng.randbytes(rng.randrange(2)): rng.choice([None, b"", b"v"]) for _ in fresh}
        held = [batch() for _ in range(rng.randrange(3))]
        commits.append(commit(height, fresh + again, changes, held, oldest=max(1, height - window)))
    entries = [Entry(1, rng.randbytes(rng.randrange(9))), entry_of(batch()), entry_of(batch())]
    return Writes(
        rng.choice([None, Ballot(rng.randrange(9), rng.choice([None, 0]), rng.random() < 0.5)]),
        snapshot,
        rng.choice([None, rng.randint(first + 1, last + 1), last + 1]),
        rng.sample(entries, rng.randrange(4)),
        commits,
        [evidence(height)] * (rng.random() < 0.1),
    )


@pytest.mark.parametrize(("window", "level"), [(999, 2), (40, 1), (1, 0)])
def test_it_agrees_with_memory_through_merges_pruning_and_restarts(
    path, small_runs, monkeypatch, window, level
):
    monkeypatch.setattr(index, "FILTERS_BYTES", 1000)
    rng, model, ids, batches, levels = random.Random(window), MemoryStorage(), [], [], {0}
    for _ in range(6):
        with SqliteStorage(path, synced=False) as store:
            for _ in range(40):
                writes = random_writes(rng, model.load(), ids, batches, window)
                model.save(writes)
                store.save(writes)
                asked = [*rng.sample(ids, min(len(ids), 20)), *ids[-9:], id_of(-1), b"short"]
                assert store.locate(asked) == model.locate(asked)
                assert store.load() == model.load()
                assert store.get(b"") == model.get(b"")
                levels.update(run.level for run in store._contents.summary.index.runs)
            assert sorted(store.locations()) == sorted(model.locate(ids).items())
            assert list(store.items(b"\x80")) == list(model.items(b"\x80"))
            keys = [bytes([byte]) for byte in range(256)]
            assert store.get_many(keys) == dict(model.items(b"\0"))
            assert store.evidence(3) == model.evidence(3)
            assert list(map(store.block, range(300))) == list(map(model.block, range(300)))
    assert max(levels) == level


def test_runs_of_the_real_size_are_written_and_found_again(path):
    ids = [id_of(n) for n in range(runs.RUN_ENTRIES + 3000)]
    with SqliteStorage(path, synced=False) as store:
        for height, at in enumerate(range(0, len(ids), 2000), 1):
            store.save(Writes(commits=[commit(height, ids[at : at + 2000])]))
    assert sql(path, "SELECT count(*) FROM buckets") == [(1024,)]
    with SqliteStorage(path) as store:
        found = store.locate([*ids[::97], *(id_of(-n) for n in range(1, 999))])
    assert found == {ids[n]: (n // 2000 + 1, n % 2000) for n in range(0, len(ids), 97)}


@pytest.mark.parametrize("option", ["expected", "restored", "archive", None])
def test_every_save_is_synced(path, option):
    for _ in ("new", "reopened"):
        with SqliteStorage(path, **{option: True} if option else {}) as store:
            assert store._database.run("PRAGMA synchronous") == [(2,)]
            assert store._database.run("PRAGMA journal_mode") == [(b"wal",)]


def test_only_the_latest_evidence_is_kept(path, monkeypatch):
    monkeypatch.setattr(contents, "EVIDENCE_KEPT", 3)
    with SqliteStorage(path) as store:
        store.save(Writes(evidence=[evidence(height) for height in range(5)]))
        assert store.evidence(9) == [evidence(4), evidence(3), evidence(2)]
    assert sql(path, "SELECT count(*) FROM evidence") == [(3,)]


@pytest.mark.parametrize("table", schema.TABLES)
@pytest.mark.parametrize("harm", ["data = zeroblob(length(data) + 1)", "data = 'text'"])
def test_a_changed_row_of_any_table_is_noticed(path, small_runs, table, harm):
    with SqliteStorage(path) as store:
        commits = [commit(h, [id_of(50 * h + n) for n in range(50)]) for h in range(1, 5)]
        commits.append(commit(5, [id_of(0)], {b"k": b"v"}, [batch_of(bytes(600))], proofs=(b"p",)))
        store.save(Writes(Ballot(1), None, 1, [Entry(1)], commits, [evidence(1)]))
        store.save(Writes(transfer=Transfer(commit(9).head, [(b"k", b"w")])))
    sql(path, f"UPDATE {table} SET {harm} WHERE key = (SELECT min(key) FROM {table})")
    with pytest.raises(StorageError, match=f"{path} is damaged"), SqliteStorage(path) as store:
        list(store.scrub())


@pytest.mark.parametrize("table", sorted(schema.TABLES.keys() - {"state", "incoming"}))
def test_a_lost_row_is_noticed(path, small_runs, table):
    ids = [id_of(n) for n in range(51)]
    with SqliteStorage(path) as store:
        last = commit(2, ids[50:], {}, [batch_of(bytes(600))], proofs=(b"p",))
        store.save(Writes(None, None, 1, [Entry(1)], [commit(1, ids[:50]), last], [evidence(1)]))
    sql(path, f"DELETE FROM {table} WHERE key = (SELECT max(key) FROM {table})")
    with pytest.raises(StorageError, match="is missing"), SqliteStorage(path) as store:
        store.load(), store.block(2), store.locate(ids), store.evidence(1)


def test_scenario_11_a_full_disk_fails_the_whole_save_and_names_the_file(path):
    with SqliteStorage(path) as store:
        store.save(Writes(Ballot(1)))
        store._database.run("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError, match=f"{path}: database or disk is full"):
            store.save(Writes(Ballot(2), None, 1, [Entry(2, bytes(10**6))]))
        with pytest.raises(StorageError, match="not open for writing"):
            store.save(Writes(Ballot(3)))
    with SqliteStorage(path) as store:
        assert (store.load().ballot, store.load().entries) == (Ballot(1), ())


def test_scenario_12_a_write_torn_at_any_point_is_dropped_whole(path, tmp_path):
    with SqliteStorage(path) as store:
        store.save(Writes(Ballot(1)))
        before = crash_copy(store, tmp_path / "before")
        store.save(Writes(Ballot(2), None, 1, [Entry(2, bytes(50_000))], [commit(1, [id_of(1)])]))
        log = path.with_name("store.sqlite-wal").read_bytes()
    start = before.with_name("store.sqlite-wal").stat().st_size
    for end in [*range(start, len(log), 9973), len(log) - 1, len(log)]:
        torn = shutil.copytree(before.parent, tmp_path / str(end)) / path.name
        torn.with_name("store.sqlite-wal").write_bytes(log[:end])
        with SqliteStorage(torn) as store:
            saved = store.load()
            found = saved.ballot.term, len(saved.entries), len(store.locate([id_of(1)]))
        assert found == ((2, 1, 1) if end == len(log) else (1, 0, 0))


def test_scenario_12_damage_inside_the_write_ahead_log_does_not_pass_for_its_end(path, tmp_path):
    with SqliteStorage(path) as store:
        for term in range(1, 6):
            store.save(Writes(Ballot(term), None, term, [Entry(term, b"entry %d" % term)]))
        copy = crash_copy(store, tmp_path / "copy")
    log = copy.with_name("store.sqlite-wal")
    log.write_bytes(log.read_bytes().replace(b"entry 3", b"entry X", 1))
    for _ in range(2):
        with pytest.raises(StorageError, match="lost its last 3 writes"):
            SqliteStorage(copy)
    SqliteStorage(copy, restored=True).close()
    with SqliteStorage(copy) as store:
        assert store.load().ballot == Ballot(2, recovering=True)


def test_scenario_19_a_value_too_large_to_read_back_is_not_written(path):
    with SqliteStorage(path) as store, pytest.raises(CodecError, match="over the limit"):
        store.save(Writes(Ballot(1), Snapshot(1, 1, bytes(limits.MESSAGE_BYTES))))
    with SqliteStorage(path) as store:
        assert store.load() == MemoryStorage().load()
        store._database.put("snapshot", [(0, bytes(limits.MESSAGE_BYTES + 1))])
        with pytest.raises(StorageError, match="over the limit"):
            store.load()


@pytest.mark.parametrize("loss", ["removed", "emptied"])
def test_a_lost_store_comes_back_as_recovering_and_stays_so(path, loss):
    with SqliteStorage(path) as store:
        store.save(Writes(Ballot(7)))
    path.unlink() if loss == "removed" else path.write_bytes(b"")
    for _ in range(2):
        with SqliteStorage(path, expected=True) as store:
            assert store.load().ballot == Ballot(recovering=True)


def test_other_files_versions_and_owners_are_refused(path, tmp_path):
    SqliteStorage(path, owner=b"a").close()
    with pytest.raises(StorageError, match="another node"):
        SqliteStorage(path, owner=b"b")
    sql(path, "PRAGMA user_version = 3")
    with pytest.raises(InputError, match="format version 3; this release reads version 2"):
        SqliteStorage(path)
    sql(tmp_path / "other", "CREATE TABLE precious (x)")
    with pytest.raises(StorageError, match="not a wrbft store"):
        SqliteStorage(tmp_path / "other")
    path.write_bytes(b"not a database" * 99)
    with pytest.raises(StorageError, match="is damaged"):
        SqliteStorage(path)


def test_any_flipped_bit_of_the_schema_is_damage(path):
    SqliteStorage(path).close()
    whole = path.read_bytes()
    text = schema.definition("state").encode()
    start = whole.index(text)
    for at in range(start, start + len(text)):
        for bit in (0x80, 1 << at % 7):
            path.write_bytes(whole[:at] + bytes([whole[at] ^ bit]) + whole[at + 1 :])
            with pytest.raises(StorageError, match="is damaged"):
                SqliteStorage(path, read_only=bool(at % 2))


@pytest.mark.parametrize("harm", ["order", "type"])
def test_a_sound_row_that_a_damaged_page_puts_out_of_place_is_noticed(path, harm):
    with SqliteStorage(path) as store:
        store.save(Writes(commits=[commit(1, (), dict.fromkeys([b"a", b"b", b"c"], b"v"))]))
    [(page,)] = sql(path, "SELECT rootpage FROM sqlite_master WHERE name = 'state'")
    file, start = bytearray(path.read_bytes()), (page - 1) * 4096
    first_cell = file[start + 8 : start + 10]
    if harm == "order":
        file[start + 12 : start + 14] = first_cell
    else:
        file[start + int.from_bytes(first_cell) + 2] ^= 1
    path.write_bytes(file)
    with SqliteStorage(path) as store, pytest.raises(StorageError, match="is damaged"):
        list(itertools.islice(store.scrub(), 99))


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_lost_row_of_the_state_is_noticed_while_blocks_change_it(path, is_lost):
    rng, state = random.Random(1), {}

    def write(changes):
        state.update(changes)
        size_bytes = sum(len(k) + len(v) for k, v in state.items() if v is not None)
        made = commit(next(heights), (), changes, annexed=True, state_bytes=size_bytes)
        store.save(Writes(commits=[made]))

    heights, noticed = itertools.count(1), pytest.raises(StorageError, match="state has")
    with SqliteStorage(path, synced=False) as store:
        write({bytes([key]): b"value" for key in range(61)})
        if is_lost:
            sql(path, "DELETE FROM state WHERE key = x'3c'")
        with noticed if is_lost else contextlib.nullcontext():
            for _ in itertools.islice(store.scrub(), 999):
                if store.head.height < 60:
                    value = rng.choice([None, b"", bytes(9)])
                    write({bytes([key]): value for key in rng.sample(range(60), 3)})


def test_each_epochs_proof_is_written_once(path):
    proofs = tuple(bytes([epoch + 1]) * 20_000 for epoch in range(3))
    with SqliteStorage(path) as store:
        for height in range(1, 20):
            store.save(Writes(commits=[commit(height, proofs=proofs[:height])]))
        assert path.with_name("store.sqlite-wal").read_bytes().count(proofs[0][:2000]) < 20
    with SqliteStorage(path) as store:
        assert store.load().head.proofs == proofs
