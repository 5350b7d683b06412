"""A member's log: a snapshot, the entries after it, and which of them are not yet stored."""

from collections.abc import Sequence

from wrbft.core import limits
from wrbft.core.base.settings import Settings
from wrbft.core.group.records import Entry, Snapshot


class RaftLog:
    def __init__(self, snapshot: Snapshot, entries: Sequence[Entry]) -> None:
        self.snapshot = snapshot
        self.entries = list(entries)
        self.last_index = snapshot.index + len(entries)
        self.commit = snapshot.index
        self._snapshot_unsaved = False
        self._unsaved_from: int | None = None

    @property
    def last_term(self) -> int:
        return self.entries[-1].term if self.entries else self.snapshot.term

    def term_at(self, index: int) -> int | None:
        """None outside the log, whether compacted or not yet written."""
        offset = index - self.snapshot.index
        if offset == 0:
            return self.snapshot.term
        return self.entries[offset - 1].term if 0 < offset <= len(self.entries) else None

    def is_not_ahead_of(self, last_index: int, last_term: int) -> bool:
        """The up-to-date check.

        A committed entry is on a majority, so a candidate that lacks it meets a voter who has it.
        Were that voter to agree, the new leader would overwrite the entry.
        """
        return (last_term, last_index) >= (self.last_term, self.last_index)

    def between(self, after: int, through: int) -> list[Entry]:
        return self.entries[after - self.snapshot.index : through - self.snapshot.index]

    def chunk(self, after: int) -> tuple[tuple[Entry, ...], int]:
        """The entries for one append, and their size."""
        entries: list[Entry] = []
        size_bytes = 0
        for entry in self.between(after, after + limits.APPEND_ENTRIES):
            if entries and size_bytes + len(entry.data) > limits.APPEND_BYTES:
                break
            entries.append(entry)
            size_bytes += len(entry.data)
        return tuple(entries), size_bytes

    def conflict_hint(self, index: int) -> int:
        """Where to look next when the leader's entry at `index` is not ours: a whole term back."""
        term = self.term_at(index)
        if term is None:
            return self.last_index
        while index > self.commit and self.term_at(index) == term:
            index -= 1
        return index

    def size_bytes(self, after: int, through: int) -> int:
        return sum(len(entry.data) for entry in self.between(after, through))

    def with_room(
        self, after: int, entries: Sequence[Entry], commit: int, settings: Settings
    ) -> Sequence[Entry]:
        """As many of a leader's entries as leave the uncommitted part of the log within bounds.

        A leader that has restarted knows of no commit past its snapshot, so there must be room
        for all that an honest log holds between two compactions.
        """
        commit = max(commit, self.commit)
        if not entries or after + len(entries) <= commit:
            return entries
        room = 2 * settings.compact_entries + 4 * limits.UNCOMMITTED_ENTRIES - (after - commit)
        room_bytes = 4 * max(settings.compact_bytes, limits.ENTRY_BYTES)
        room_bytes += 2 * limits.UNCOMMITTED_BYTES - self.size_bytes(commit, after)
        for count, entry in enumerate(entries):
            room_bytes -= len(entry.data)
            if after + count >= commit and (count >= room or room_bytes < 0):
                return entries[:count]
        return entries

    def merge(self, after: int, entries: Sequence[Entry]) -> None:
        """Take a leader's entries, cutting the log only where they differ from it.

        Cutting at `after` regardless would let a delayed append remove later entries that this
        member has already acknowledged.
        """
        for offset, entry in enumerate(entries):
            if self.term_at(after + offset + 1) != entry.term:
                self.write(after + offset + 1, entries[offset:])
                return

    def write(self, index: int, entries: Sequence[Entry]) -> None:
        self.entries[index - self.snapshot.index - 1 :] = entries
        self.last_index = index + len(entries) - 1
        self._unsaved_from = min(index, self._unsaved_from or index)

    def compact(self, snapshot: Snapshot) -> None:
        """Replace a committed prefix with its snapshot."""
        del self.entries[: snapshot.index - self.snapshot.index]
        self.snapshot, self._snapshot_unsaved = snapshot, True
        if self._unsaved_from is not None:
            self._unsaved_from = max(self._unsaved_from, snapshot.index + 1)

    def restore(self, snapshot: Snapshot) -> None:
        """Replace the whole log with a leader's snapshot."""
        self.snapshot, self._snapshot_unsaved = snapshot, True
        self.entries = []
        self.last_index = self.commit = snapshot.index
        self._unsaved_from = snapshot.index + 1

    def take_unsaved(self) -> tuple[Snapshot | None, int | None, Sequence[Entry]]:
        snapshot = self.snapshot if self._snapshot_unsaved else None
        first = self._unsaved_from
        self._snapshot_unsaved, self._unsaved_from = False, None
        return snapshot, first, () if first is None else self.between(first - 1, self.last_index)
