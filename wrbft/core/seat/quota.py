"""How much a group may have on its way into blocks, and in batches of what size.

Every node must receive every batch, so the groups that are busy share one pipeline's worth.
"""

from typing import Final

from wrbft.core import limits
from wrbft.core.chain.blocks import Block
from wrbft.core.seat.context import Seat

_BATCHES_A_WINDOW: Final = 14
_SHORTEST_BATCH_MS: Final = 25
"""Each batch costs a signature and a sync, so it is worth this much of the uplink's time."""
_BYTES_A_MEMBER: Final = 500
"""And it costs the leader an append to each member, which must stay small beside it."""
_BLOCKS_AHEAD: Final = 3
_MEMORY: Final = 0.75
_APPLY_SHARE: Final = 0.25
"""Of `view_ms`: how long the application may take over one block."""


def block_transactions(seat: Seat) -> int:
    """As many as the roster allows, and the application gets through in good time."""
    most, call_ms = seat.genesis.block_transactions, seat.chain.runner.call_ms
    time_ms = _APPLY_SHARE * seat.settings.view_ms
    return most if most * call_ms <= time_ms else max(1, int(time_ms / call_ms))


class Quota:
    def __init__(self, seat: Seat) -> None:
        self._seat = seat
        self._share = self._least_share = 1 / len(seat.genesis.groups)
        members = len(seat.genesis.groups[seat.group])
        self._least_bytes = max(2 * limits.INLINE_BYTES, _BYTES_A_MEMBER * members)
        self._ordered_bytes: dict[int, float] = {}
        self.was_short = False
        """Since the last block, transactions have waited for room."""

    @property
    def window_bytes(self) -> float:
        pace = self._seat.clock.pace
        whole_bytes = min(pace.rate * pace.pipeline_ms, _BLOCKS_AHEAD * limits.BLOCK_BYTES)
        return max(self._share * whole_bytes, self._least_bytes)

    @property
    def batch_bytes(self) -> int:
        window_bytes = self.window_bytes
        worth_bytes = min(self._seat.clock.pace.rate * _SHORTEST_BATCH_MS, window_bytes / 2)
        size_bytes = max(window_bytes / _BATCHES_A_WINDOW, worth_bytes, self._least_bytes)
        return int(min(size_bytes, limits.BATCH_BYTES))

    def note_final(self, block: Block) -> None:
        """A group that is short grows into what the others leave, step by step."""
        ordered = {g: size * _MEMORY for g, size in self._ordered_bytes.items() if size > 1}
        for each in block.body.batches:
            ordered[each.batch.group] = ordered.get(each.batch.group, 0) + len(each.batch.payload)
        own = ordered.get(self._seat.group, 1)
        rivals = sum(min(1, 2 * size / own) for g, size in ordered.items() if g != self._seat.group)
        wanted = self._share * (2 if self.was_short else _MEMORY)
        self._share = max(self._least_share, min(wanted, 1 / (1 + rivals)))
        self._ordered_bytes, self.was_short = ordered, False
