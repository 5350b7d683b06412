"""The journal: the conformance checks, damage, its old format, and staying small."""

import os
import shutil
import zlib
from contextlib import closing
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import msgpack
import pytest

from tests.firmware.test_node import QUICK, Register, settle
from wrbft.core import Ballot, Ledger, Writes
from wrbft.firmware import BlockingNode, DatagramLink, JournalStorage, journal
from wrbft.home import create_cluster, placements, read_genesis
from wrbft.storage import StorageError
from wrbft.testing import check_storage

RELEASED = Path(__file__).with_name("journal-0.1")


def test_it_conforms_though_it_rewrites_itself_at_every_chance(monkeypatch):
    monkeypatch.setattr(journal, "_SLACK_BYTES", -(2**40))
    assert "killed during a save" in check_storage(lambda at: JournalStorage(at / "journal"))


def test_a_torn_record_is_dropped_and_any_other_damage_refused(tmp_path):
    path, sizes = tmp_path / "journal", []
    for term in 1, 2:
        with JournalStorage(path) as storage:
            storage.save(Writes(Ballot(term)))
        sizes.append(path.stat().st_size)
    whole = path.read_bytes()
    for size in range(*sizes):
        path.write_bytes(whole[:size])
        with JournalStorage(path) as storage:
            assert storage.load().ballot == Ballot(1)
        assert path.stat().st_size == sizes[0]
    for at in range(len(whole)):
        path.write_bytes(damaged := whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        with pytest.raises(StorageError, match="damaged at byte"):
            JournalStorage(path)
        assert path.read_bytes() == damaged


@pytest.mark.parametrize(("fields", "cause"), [([3], "format version 3"), ([], "no journal's")])
def test_a_record_of_another_format_is_named(tmp_path, fields, cause):
    body = msgpack.packb(fields)
    length = len(body).to_bytes(4)
    sums = zlib.crc32(length).to_bytes(4) + zlib.crc32(body).to_bytes(4)
    (tmp_path / "journal").write_bytes(length + sums + body)
    with pytest.raises(StorageError, match=cause):
        JournalStorage(tmp_path / "journal")


def test_a_save_is_synced_and_none_follows_one_that_failed(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    with JournalStorage(tmp_path / "journal") as storage:
        with pytest.raises(StorageError, match="is in use"):
            JournalStorage(tmp_path / "journal")
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fail)
            with pytest.raises(StorageError, match="No space left"):
                storage.save(Writes(Ballot(1)))
        with pytest.raises(StorageError):
            storage.save(Writes(Ballot(2)))


def test_the_journal_of_the_releases_example_opens_and_goes_on(tmp_path):
    genesis, path = read_genesis(RELEASED / "genesis.json"), tmp_path / "journal"
    shutil.copy(RELEASED / "journal", path)
    with JournalStorage(path) as storage:
        storage.save(Writes(Ballot(9)))
    with JournalStorage(path) as storage:
        assert storage.load().ballot == Ballot(9)
        for transaction in b"one", b"two":
            assert Ledger(genesis, storage).receipt(sha256(transaction).digest()).verify(genesis)


def test_with_keep_blocks_the_file_stays_small_and_survives_a_crash_in_a_rewrite(
    tmp_path, monkeypatch
):
    [home] = create_cluster(tmp_path, placements(1, 1), application=Register)
    genesis = replace(home.genesis, keep_blocks=16)
    settings = replace(QUICK, compact_entries=16)
    path, sizes = home.path / "journal", []
    monkeypatch.setattr(journal, "_SLACK_BYTES", 0)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def run(numbers):
        with JournalStorage(path) as storage, closing(DatagramLink(genesis, home.keys)) as link:
            node = BlockingNode(genesis, home.keys, Register, storage, link, settings=settings)
            for number in numbers:
                settle([node], b"%d=%d" % (number % 5, number) + bytes(2000))
                sizes.append(path.stat().st_size)
            return storage.load(), list(storage.items(b"")), storage.oldest_height

    saved, items, oldest = run(range(120))
    assert max(sizes) < 60 * sizes[0]
    assert oldest > 100 and len(items) == 5
    assert run([]) == (saved, items, oldest)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", lambda *_: os.close(-1))
        with pytest.raises(StorageError):
            run([120])
    assert path.with_name("journal.new").exists()
    assert run([121])[0].head.transactions == 122
