"""What a source keeps from its own pruning for those who read from it, and within what bounds."""

from collections import deque
from collections.abc import Sequence
from typing import Final, NamedTuple

from wrbft.core.base.clock import Clock
from wrbft.core.chain.chain import Chain
from wrbft.core.storage import Commit, Hold

LEASE_MS: Final = 120_000
"""Long enough for a reader to be restarted."""
HELD_BYTES: Final = 64 * 1024 * 1024
"""Of blocks that have left the window; and of replaced values, or the state's size if greater."""
_STRANGERS: Final = 32
_ROW_BYTES: Final = 16


class _Lease(NamedTuple):
    hold: Hold
    ends_ms: float


class _Trail:
    """What it costs to keep all that lies above a height. Past a limit, that height rises."""

    def __init__(self, edge: int) -> None:
        self.edge = edge
        self._steps: deque[tuple[int, int]] = deque()
        self._size_bytes = 0

    def add(self, height: int, size_bytes: int) -> None:
        self._steps.append((height, size_bytes))
        self._size_bytes += size_bytes

    def trim(self, wanted: int, most_bytes: int) -> None:
        steps, self.edge = self._steps, max(self.edge, wanted)
        while steps and (steps[0][0] <= self.edge or self._size_bytes > most_bytes):
            height, size_bytes = steps.popleft()
            self._size_bytes -= size_bytes
            self.edge = max(self.edge, height)


class Leases:
    def __init__(self, chain: Chain, clock: Clock) -> None:
        self._chain, self._clock = chain, clock
        self._by_node: dict[int, _Lease] = {}
        self._by_stranger: dict[int, _Lease] = {}
        self._trails: tuple[_Trail, _Trail] | None = None
        """Of the state, and of the blocks."""
        self._state_bytes = 0

    def has_state_at(self, height: int) -> bool:
        saved = self._chain.saved_height
        return (self._trails[0].edge if self._trails else saved) <= height <= saved

    def grant(self, node: int | None, reader: int, hold: Hold | None) -> None:
        """Renew a lease, or with no hold end it. A stranger is known by its own word alone."""
        leases, name = (self._by_stranger, reader) if node is None else (self._by_node, node)
        leases.pop(name, None)
        if hold:
            leases[name] = _Lease(hold, self._clock.now_ms + LEASE_MS)
            if len(self._by_stranger) > _STRANGERS:
                del self._by_stranger[next(iter(self._by_stranger))]
            if not self._trails:
                self._trails = _Trail(self._chain.saved_height), _Trail(1)
                self._state_bytes = self._chain.head.state_bytes

    def widen(self, node: int | None, reader: int, hold: Hold) -> None:
        """A reader that looks for more sources has not given up what it holds."""
        lease = self._by_stranger.get(reader) if node is None else self._by_node.get(node)
        if lease:
            state_height = min(hold.state_height, lease.hold.state_height)
            hold = Hold(state_height, min(hold.first_block, lease.hold.first_block))
        self.grant(node, reader, hold)

    def end_all(self) -> None:
        self._by_node, self._by_stranger, self._trails = {}, {}, None

    def hold_for(self, commits: Sequence[Commit]) -> Hold | None:
        """What the storage must spare as it takes these."""
        if not self._trails:
            return None
        holds, head = self._live_holds(), commits[-1].head
        if not holds:
            self._trails = None
            return None
        state, blocks = self._trails
        for commit in commits:
            state.add(commit.head.height, self._replaced_bytes(commit))
            blocks.add(commit.head.oldest, commit.final.block.body.size_bytes() + 1024)
        wanted = min(head.height, *(hold.state_height for hold in holds))
        state.trim(wanted, max(HELD_BYTES, head.state_bytes))
        blocks.trim(min(head.oldest, *(hold.first_block for hold in holds)), HELD_BYTES)
        return Hold(state.edge, blocks.edge)

    def _live_holds(self) -> list[Hold]:
        for leases in self._by_node, self._by_stranger:
            for name in [n for n, lease in leases.items() if lease.ends_ms <= self._clock.now_ms]:
                del leases[name]
        return [lease.hold for lease in (*self._by_node.values(), *self._by_stranger.values())]

    def _replaced_bytes(self, commit: Commit) -> int:
        """The old values are as large as the new, less what the state has grown by."""
        written = sum(2 * len(k) + len(v or b"") + _ROW_BYTES for k, v in commit.changes.items())
        grown, self._state_bytes = (
            commit.head.state_bytes - self._state_bytes,
            commit.head.state_bytes,
        )
        return max(0, written - grown) + 1024
