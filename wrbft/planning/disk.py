"""The disk that each node needs for a rate of transactions and a window of blocks."""

import math
from dataclasses import dataclass
from typing import Final

from wrbft.core import limits
from wrbft.planning.latency import Forecast

_TRANSACTION_BYTES: Final = 45
"""Besides the transaction itself: its id, and its entry in the index."""
_BLOCK_BYTES: Final = 1000
_BATCH_BYTES: Final = 400
_WAL_BYTES: Final = 8_400_000
"""The write-ahead log at its largest."""
_GROUP_LOG_BYTES: Final = 8_400_000
"""The group's log at its largest. It shares its payloads with the blocks that are kept."""
_DAY_MS: Final = 86_400_000
_HOUR_MS: Final = 3_600_000


@dataclass(frozen=True, slots=True)
class Window:
    keep_blocks: int
    hours: float
    home_bytes: int
    full_bytes: int
    """If every block were full, as when a backlog is worked off."""


@dataclass(frozen=True, slots=True)
class Disk:
    """The application's state comes on top."""

    block_ms: float
    block_transactions: float
    day_bytes: int
    """How fast a home grows that prunes nothing."""
    window: Window | None


def home_bytes(blocks: int, batches: float, transactions: float, size_bytes: int) -> int:
    """A home that keeps these blocks, each with so many batches and transactions."""
    blocks_bytes = round(blocks * _block_bytes(batches, transactions, size_bytes))
    return _WAL_BYTES + max(blocks_bytes, _GROUP_LOG_BYTES)


def _block_bytes(batches: float, transactions: float, size_bytes: int) -> float:
    return _BLOCK_BYTES + batches * _BATCH_BYTES + transactions * (size_bytes + _TRANSACTION_BYTES)


def plan_disk(
    forecast: Forecast, per_s: float, *, keep_blocks: int = 0, keep_hours: float = 0
) -> Disk:
    """The window is given in blocks or in hours, or not at all."""
    size_bytes, block_ms = forecast.costs.transaction_bytes, forecast.block_ms(per_s)
    each = per_s * block_ms / 1000

    def home(blocks: int, transactions: float) -> int:
        return home_bytes(blocks, forecast.batches(transactions), transactions, size_bytes)

    window = None
    if blocks := keep_blocks or math.ceil(keep_hours * _HOUR_MS / block_ms):
        most = min(limits.ARRAY_ITEMS, limits.BLOCK_BYTES // forecast.costs.packed_bytes)
        hours = blocks * block_ms / _HOUR_MS
        window = Window(blocks, hours, home(blocks, each), home(blocks, max(most, each)))
    day_bytes = round(_block_bytes(forecast.batches(each), each, size_bytes) * _DAY_MS / block_ms)
    return Disk(round(block_ms, 1), round(each, 1), day_bytes, window)
