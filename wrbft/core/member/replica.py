"""Feeding the group's committed log to the seat's journal, and compacting the log behind it."""

from collections.abc import Iterator

from wrbft.core.group.raft import Raft
from wrbft.core.seat.journal import Journal
from wrbft.core.seat.rules import SeatState


class Replica:
    def __init__(self, raft: Raft, journal: Journal) -> None:
        self._raft = raft
        self._journal = journal
        self.applied = raft.log.snapshot.index
        journal.restore(raft.log.snapshot.data)
        self._mark: tuple[int, SeatState] = self.applied, journal.committed
        self._bytes_since_mark = 0
        raft.member.compact_all = self._compact_all

    def apply_committed(self) -> None:
        log = self._raft.log
        if self.applied >= log.commit:
            return
        trace = self._raft.member.trace
        if self.applied < log.snapshot.index:
            self._journal.restore(log.snapshot.data)
            self.applied = log.snapshot.index
            if trace:
                trace("Restore", None, None)
        for entry in log.between(self.applied, log.commit):
            self.applied += 1
            self._bytes_since_mark += len(entry.data)
            self._journal.apply(entry.data)
            if trace:
                trace("Apply", None, entry)
            self._compact_if_due()

    def _compact_if_due(self) -> None:
        log, settings, now = self._raft.log, self._raft.member.settings, self._journal.committed
        index, state = self._mark
        # A snapshot between two heights is spared two copies of a block, so it is worth a wait.
        most_bytes = settings.compact_bytes * (2 if now.vote or now.lock else 1)
        if self.applied - index >= settings.compact_entries or self._bytes_since_mark >= most_bytes:
            # Compacting to the previous mark leaves a tail, so a follower that is a few entries
            # behind is not sent a snapshot.
            if index > log.snapshot.index:
                self._raft.compact(index, self._journal.snapshot_of(state))
            self._mark, self._bytes_since_mark = (self.applied, now), 0

    def _compact_all(self) -> None:
        state = self._journal.committed
        self._raft.compact(self.applied, self._journal.snapshot_of(state))
        self._mark, self._bytes_since_mark = (self.applied, state), 0

    def unapplied(self) -> Iterator[bytes]:
        """The entries that the journal has not seen, newest first."""
        log = self._raft.log
        after = max(self.applied, log.snapshot.index)
        return (entry.data for entry in reversed(log.between(after, log.last_index)))
