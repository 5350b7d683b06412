"""The group's log in the store: a snapshot, and the entries after it."""

from wrbft.core import codec
from wrbft.core.group.records import Entry, Snapshot
from wrbft.core.storage import Writes
from wrbft.storage.database import Database
from wrbft.storage.parts.payloads import Payloads, numbers_in

_SNAPSHOT = 0
"""Its key, which is the index of no entry."""


class StoredLog:
    def __init__(
        self, database: Database, payloads: Payloads, snapshot_index: int, last_index: int
    ) -> None:
        self._database, self._payloads = database, payloads
        self.snapshot_index, self.last_index = snapshot_index, last_index
        self._named: dict[int, list[int]] = {}

    def claim_payloads(self) -> None:
        """Before the first save, or the payloads that only the log names would be deleted."""
        for table, key in [("snapshot", _SNAPSHOT), *(("entries", at) for at in self._indices())]:
            if numbers := numbers_in(self._database.need(table, key)):
                self._named[key] = numbers
                self._payloads.log_names(numbers)

    def load(self) -> tuple[Snapshot, tuple[Entry, ...]]:
        decoded, read = self._database.decoded, self._payloads.read
        snapshot = decoded(Snapshot, "snapshot", _SNAPSHOT, read("snapshot", _SNAPSHOT))
        return snapshot, tuple(
            decoded(Entry, "entries", index, read("entries", index)) for index in self._indices()
        )

    def apply(self, writes: Writes) -> None:
        if writes.snapshot:
            self.snapshot_index = writes.snapshot.index
            self.last_index = max(self.last_index, self.snapshot_index)
            self._drop(_SNAPSHOT, self.snapshot_index)
            self._put("snapshot", _SNAPSHOT, writes.snapshot)
        if writes.entries_from is not None:
            if writes.entries_from <= self.last_index:
                self._drop(writes.entries_from, self.last_index)
            for index, entry in enumerate(writes.entries, writes.entries_from):
                self._put("entries", index, entry)
            self.last_index = writes.entries_from + len(writes.entries) - 1

    def _indices(self) -> range:
        return range(self.snapshot_index + 1, self.last_index + 1)

    def _put(self, table: str, key: int, value: Entry | Snapshot) -> None:
        row = self._payloads.cut_for_log(codec.pack(value))
        self._database.put(table, [(key, row)])
        if numbers := numbers_in(row):
            self._named[key] = numbers

    def _drop(self, first: int, last: int) -> None:
        self._database.run("DELETE FROM entries WHERE key BETWEEN ? AND ?", (first, last))
        for key in [key for key in self._named if first <= key <= last]:
            self._payloads.log_forgets(self._named.pop(key))
