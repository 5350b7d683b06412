"""Feeding the group's committed log to the seat's journal, and compacting the log behind it."""

from collections.abc import Iterator
from typing import Final

from wrbft.core.group.raft import Raft
from wrbft.core.seat.journal import Journal
from wrbft.core.seat.rules import SeatState

_SHORT_TAIL: Final = 0.25
"""Of `compact_bytes`: what a follower keeps, since it may come to lead one that lags."""


class Replica:
    def __init__(self, raft: Raft, journal: Journal) -> None:
        self._raft = raft
        self._journal = journal
        self.applied = raft.log.snapshot.index
        journal.restore(raft.log.snapshot.data)
        self._mark, self._bytes_since_mark = self.applied, 0
        """Where the log is to be compacted. What follows it is a tail for followers that lag."""
        self._marked: SeatState | None = None
        """The state there, until that is done."""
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
        settings, now = self._raft.member.settings, self._journal.committed
        # A snapshot between two heights is spared two copies of a block, so it is worth a wait.
        most_bytes = settings.compact_bytes * (2 if now.vote or now.lock else 1)
        entries = self.applied - self._mark
        if entries >= settings.compact_entries or self._bytes_since_mark >= most_bytes:
            self._compact_to_mark()
            self._set_mark()
        elif self._marked and self._bytes_since_mark >= settings.compact_bytes * _SHORT_TAIL:
            # Under load the tail is much of a node's memory, so it stays long only for a reason.
            followers = self._raft.leader.progress.values() if self._raft.leader else ()
            if all(each.match >= self._mark for each in followers):
                self._compact_to_mark()

    def _compact_all(self) -> None:
        self._set_mark()
        self._compact_to_mark()

    def _set_mark(self) -> None:
        self._mark, self._marked, self._bytes_since_mark = self.applied, self._journal.committed, 0

    def _compact_to_mark(self) -> None:
        state, self._marked = self._marked, None
        if state and self._mark > self._raft.log.snapshot.index:
            self._raft.compact(self._mark, self._journal.snapshot_of(state))

    def unapplied(self) -> Iterator[bytes]:
        """The entries that the journal has not seen, newest first."""
        log = self._raft.log
        after = max(self.applied, log.snapshot.index)
        return (entry.data for entry in reversed(log.between(after, log.last_index)))
