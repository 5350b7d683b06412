"""A storage that lives as long as its process: for tests, simulations and audits."""

from bisect import bisect_left, insort
from collections.abc import Iterator, Mapping, Sequence

from wrbft.core.chain.blocks import Evidence, FinalBlock
from wrbft.core.chain.head import Head
from wrbft.core.group.records import Ballot, Entry, Snapshot
from wrbft.core.storage import (
    ClaimsPruning,
    Commit,
    Fetched,
    Hold,
    Location,
    Saved,
    Transfer,
    Writes,
    positions_in,
)
from wrbft.storage.parts.state import merge_past


class MemoryStorage(ClaimsPruning):
    """A `PruningStorage` in dictionaries. It outlives a `Core`, but not a power cut."""

    can_prune = True

    def __init__(self, *, archive: bool = False) -> None:
        self.archive = archive
        self.oldest_height = 1
        self._ballot = Ballot()
        self._snapshot = Snapshot()
        self._entries: list[Entry] = []
        self._head: Head | None = None
        self._blocks: dict[int, FinalBlock] = {}
        self._ids: dict[int, tuple[bytes, ...]] = {}
        self._locations: dict[bytes, Location] = {}
        self._state: dict[bytes, bytes] = {}
        self._keys: list[bytes] = []
        self._evidence: list[Evidence] = []
        self._replaced: dict[int, dict[bytes, bytes | None]] = {}
        self._target: Head | None = None
        self._incoming: list[tuple[bytes, bytes]] = []
        self._progress = b""

    def load(self) -> Saved:
        return Saved(self._ballot, self._snapshot, tuple(self._entries), self._head)

    def save(self, writes: Writes) -> None:
        self._ballot = writes.ballot or self._ballot
        if writes.snapshot:
            del self._entries[: writes.snapshot.index - self._snapshot.index]
            self._snapshot = writes.snapshot
        if writes.entries_from is not None:
            self._entries[writes.entries_from - self._snapshot.index - 1 :] = writes.entries
        for commit in writes.commits:
            self._commit(commit, writes.hold)
        self._evidence += writes.evidence
        if writes.transfer:
            self._transfer(writes.transfer)

    def block(self, height: int) -> FinalBlock | None:
        return self._blocks.get(height) if self._head and height <= self._head.height else None

    def locate(self, ids: Sequence[bytes]) -> Mapping[bytes, Location]:
        return {id_: self._locations[id_] for id_ in ids if id_ in self._locations}

    def get(self, key: bytes) -> bytes | None:
        return self._state.get(key)

    def items(self, start: bytes) -> Iterator[tuple[bytes, bytes]]:
        for index in range(bisect_left(self._keys, start), len(self._keys)):
            yield self._keys[index], self._state[self._keys[index]]

    def evidence(self, limit: int) -> Sequence[Evidence]:
        return self._evidence[::-1][:limit]

    def items_at(self, height: int, start: bytes) -> Iterator[tuple[bytes, bytes | None]]:
        past: dict[bytes, bytes | None] = {}
        for later in sorted((each for each in self._replaced if each > height), reverse=True):
            past |= self._replaced[later]
        changed = sorted(key for key in past if key >= start)
        return merge_past(((key, past[key]) for key in changed), self.items(start))

    def fetched(self) -> Fetched:
        return Fetched(self.oldest_height + len(self._blocks) - 1, self._target, self._progress)

    def fetched_block(self, height: int) -> FinalBlock | None:
        return self._blocks.get(height)

    def _commit(self, commit: Commit, hold: Hold | None) -> None:
        self._head = head = commit.head
        self._blocks.setdefault(head.height, commit.final)
        self._index(head.height, commit.positions)
        if hold:
            self._replaced[head.height] = {key: self._state.get(key) for key in commit.changes}
        for height in [h for h in self._replaced if not hold or h <= hold.state_height]:
            del self._replaced[height]
        for key, value in commit.changes.items():
            if value is not None:
                if key not in self._state:
                    insort(self._keys, key)
                self._state[key] = value
            elif self._state.pop(key, None) is not None:
                del self._keys[bisect_left(self._keys, key)]
        if not self.archive:
            self._prune(min(head.oldest, hold.first_block) if hold else head.oldest)

    def _index(self, height: int, positions: Mapping[bytes, int]) -> None:
        self._ids[height] = tuple(positions)
        for transaction_id, position in positions.items():
            self._locations[transaction_id] = Location(height, position)

    def _prune(self, oldest: int) -> None:
        while self.oldest_height < oldest and self._blocks:
            del self._blocks[self.oldest_height]
            for transaction_id in self._ids.pop(self.oldest_height, ()):
                if self._locations[transaction_id].height == self.oldest_height:
                    del self._locations[transaction_id]
            self.oldest_height += 1
        self.oldest_height = max(self.oldest_height, oldest)

    def _transfer(self, transfer: Transfer) -> None:
        if transfer.target:
            self._target, self._incoming, self._progress = transfer.target, [], b""
            self._prune(transfer.target.oldest)
        self._incoming += transfer.items
        if transfer.progress is not None:
            self._progress = transfer.progress
        self._blocks.update((final.block.header.height, final) for final in transfer.blocks)
        if head := transfer.installed:
            self._head, self._state = head, dict(self._incoming)
            self._keys = sorted(self._state)
            self._target, self._incoming, self._progress = None, [], b""
            for height in range(self.oldest_height, head.height + 1):
                self._index(height, positions_in(self._blocks[height]))
