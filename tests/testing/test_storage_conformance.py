"""Our storages pass the suite, and storages with a typical mistake do not."""

import dataclasses
import pickle

import pytest

from wrbft.core import Ballot, Writes
from wrbft.core.storage import pruning
from wrbft.firmware import JournalStorage
from wrbft.storage import MemoryStorage, SqliteStorage
from wrbft.testing import ConformanceError, check_storage


def test_memory():
    assert "state" in check_storage(lambda folder: MemoryStorage(), durable=False)


def test_sqlite():
    passed = check_storage(lambda at: SqliteStorage(at / "store", synced=False))
    assert {"killed during a save", "killed while it installs a snapshot"} <= set(passed)


def test_the_optional_abilities_are_asked_only_of_a_storage_that_claims_them():
    assert "window" not in check_storage(lambda folder: changing()(), durable=False)
    passed = check_storage(lambda folder: MemoryStorage(archive=True), durable=False)
    assert "window" in passed and "snapshot of the state" not in passed


@pytest.mark.parametrize("base", [MemoryStorage, SqliteStorage])
def test_what_was_built_on_a_released_storage_claims_no_new_ability(base):
    class Recording:
        def save(self, writes): ...

    class Wrapper:
        def __getattr__(self, name):
            return getattr(base, name)

    assert type("Plain", (base,), {}).can_prune and not pruning(Wrapper())
    assert not type("Mixed", (Recording, base), {}).can_prune


def changing(claims=False, **changes):
    """A storage that alters fields of what it is told to save."""

    class Faulty(MemoryStorage):
        can_prune = claims

        def save(self, writes):
            fields = {name: change(writes) for name, change in changes.items()}
            super().save(dataclasses.replace(writes, **fields))

    return Faulty


def overriding(name, method):
    return type("Faulty", (MemoryStorage,), {name: method})


def without_deletions(writes):
    return [
        dataclasses.replace(c, changes={k: v for k, v in c.changes.items() if v is not None})
        for c in writes.commits
    ]


def without_proofs(writes):
    return [
        dataclasses.replace(c, head=dataclasses.replace(c.head, proofs=())) for c in writes.commits
    ]


def index_only_new_ids(self, height, positions):
    self.archive = True
    BASE._index(self, height, {i: at for i, at in positions.items() if i not in self._locations})


BASE = MemoryStorage
MISTAKES = {
    "a vote for node 0 reads as none": (
        "ballot",
        changing(
            ballot=lambda w: (
                w.ballot and dataclasses.replace(w.ballot, voted_for=w.ballot.voted_for or None)
            )
        ),
    ),
    "forgets that it is recovering": (
        "ballot",
        changing(ballot=lambda w: w.ballot and Ballot(w.ballot.term, w.ballot.voted_for)),
    ),
    "cuts the log only to append": (
        "entries",
        changing(entries_from=lambda w: w.entries_from if w.entries else None),
    ),
    "ignores snapshots": ("snapshot", changing(snapshot=lambda w: None)),
    "keeps one block of several": ("blocks", changing(commits=lambda w: w.commits[-1:])),
    "never deletes": ("state", changing(commits=without_deletions)),
    "an empty value reads as none": (
        "state",
        overriding("get", lambda self, key: BASE.get(self, key) or None),
    ),
    "scans from after the start": (
        "state",
        overriding("items", lambda self, start: BASE.items(self, start + b"\0")),
    ),
    "orders keys as text": (
        "state",
        overriding(
            "items", lambda self, at: iter(sorted(BASE.items(self, at), key=lambda i: i[0].lower()))
        ),
    ),
    "looks up at most 999 ids": (
        "full block",
        overriding("locate", lambda self, ids: BASE.locate(self, ids[:999])),
    ),
    "height 0 wraps round": (
        "blocks",
        overriding("block", lambda self, height: BASE.block(self, height or 1)),
    ),
    "drops the epochs' proofs": ("crossing an epoch", changing(commits=without_proofs)),
    "ignores a hold": ("held for a snapshot", changing(True, hold=lambda w: None)),
    "ignores a transfer": ("snapshot of the state", changing(True, transfer=lambda w: None)),
    "finds an id at its first height": ("window", overriding("_index", index_only_new_ids)),
    "evidence comes oldest first": (
        "evidence",
        overriding("evidence", lambda self, limit: BASE.evidence(self, limit)[::-1]),
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_answer_is_caught(mistake):
    check, storage = MISTAKES[mistake]
    with pytest.raises(ConformanceError) as caught:
        check_storage(lambda folder: storage(), durable=False)
    assert " gave " in caught.value.failures[check]


class SavesOnClose(MemoryStorage):
    def __init__(self, folder):
        super().__init__()
        self._file = folder / "pickle"
        if self._file.exists():
            vars(self).update(pickle.loads(self._file.read_bytes()))

    def close(self):
        self._file.write_bytes(pickle.dumps(vars(self)))


class SavesInTwoSteps(JournalStorage):
    def __init__(self, folder):
        super().__init__(folder / "journal")

    def save(self, writes):
        super().save(Writes(writes.ballot))
        super().save(dataclasses.replace(writes, ballot=None))


@pytest.mark.parametrize(
    ("open_storage", "check", "passes"),
    [
        (lambda folder: MemoryStorage(), "ballot, reopened", "ballot"),
        (SavesOnClose, "killed after a save", "ballot, reopened"),
        (SavesInTwoSteps, "killed during a save", "killed after a save"),
    ],
    ids=["keeps nothing", "buffers", "not atomic"],
)
def test_a_storage_that_would_not_survive_a_crash_is_caught(open_storage, check, passes):
    with pytest.raises(ConformanceError) as caught:
        check_storage(open_storage)
    assert check in caught.value.failures
    assert passes not in caught.value.failures
