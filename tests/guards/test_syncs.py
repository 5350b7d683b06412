"""When the store syncs. tests/storage has the same as the kernel sees it, in another process."""

import os
from pathlib import Path

import pytest

from wrbft.core import Ballot, Writes
from wrbft.storage import SqliteStorage
from wrbft.storage.writer import Writer


@pytest.fixture
def calls(monkeypatch):
    """The writes and syncs of our own, and the statements that make SQLite sync."""
    seen, run, pwrite = [], Writer.run, os.pwrite

    def name_of(descriptor):
        return Path(os.readlink(f"/proc/self/fd/{descriptor}")).name

    def noting_run(self, statement, *rest):
        if any(word in statement for word in ("COMMIT", "checkpoint(", "sync", "version =")):
            seen.append(statement.removeprefix("PRAGMA ").partition("version")[0])
        return run(self, statement, *rest)

    def noting_pwrite(descriptor, data, offset):
        if name_of(descriptor).endswith("-wal"):
            assert os.pread(descriptor, len(data), offset) == data
            seen.append("write the log again")
        return pwrite(descriptor, data, offset)

    if not Path("/proc/self/fd").is_dir():
        pytest.skip("there is no /proc to name a descriptor's file")
    monkeypatch.setattr(Writer, "run", noting_run)
    monkeypatch.setattr(os, "pwrite", noting_pwrite)
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(f"sync {name_of(descriptor)}"))
    return seen


@pytest.mark.parametrize(("synced", "mode"), [(True, "FULL"), (False, "OFF")])
def test_a_store_is_synced_when_it_is_opened_and_at_each_save(tmp_path, calls, synced, mode):
    with SqliteStorage(tmp_path / "store", synced=synced) as first:
        assert calls[0] == f"synchronous = {mode}"
        assert first._database.setting("auto_vacuum")
        first.save(Writes(Ballot(1)))
        assert calls[-1] == "COMMIT"
        for name in "store", "store-wal":
            (tmp_path / f"left-{name}").write_bytes((tmp_path / name).read_bytes())
    calls.clear()
    descriptors = len(os.listdir("/proc/self/fd"))
    with SqliteStorage(tmp_path / "left-store", synced=synced) as second:
        assert second.load().ballot.term == 1
        found = ["write the log again", "sync left-store-wal", "user_", "COMMIT"]
        found += ["wal_checkpoint(PASSIVE)", f"sync {tmp_path.name}"]
        assert calls[: 1 + 6 * synced] == [f"synchronous = {mode}", *found * synced]
        assert synced or "write the log again" not in calls
    assert len(os.listdir("/proc/self/fd")) <= descriptors
