"""The parcels that a node holds, whole or in part. Each is charged to the node that brought it."""

import heapq
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.courier.cutting import digest_of
from wrbft.core.courier.messages import Piece

_KEEP_MS: Final = 60_000
_FLOODING_MS: Final = 10_000
_OVERHEAD_BYTES: Final = 1024
"""Charged for each parcel and each piece, or empty ones would be free."""
_NUMBER_BYTES: Final = 40
"""What an onward node takes in memory."""


class Forgery(Exception):
    """The pieces that one node sent are not the parcel that they name."""


@dataclass(slots=True, eq=False)
class Parcel:
    digest: bytes
    data: bytes
    source: int
    arrived_ms: float
    is_urgent: bool = False
    branches: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """The nodes that this one sent it to, each with those it was to pass it on to."""
    pulls: Counter[int] = field(default_factory=Counter)
    missed_by: set[int] = field(default_factory=set)


@dataclass(slots=True, eq=False)
class _Partial:
    size_bytes: int
    grew_ms: float = 0.0
    onward: tuple[int, ...] = ()
    pieces: dict[int, bytes] = field(default_factory=dict)
    gap: int = 0
    """The offset of the first byte that is missing."""
    past_gap: list[int] = field(default_factory=list)
    """A heap of the offsets of the pieces beyond it."""
    held_bytes: int = 0
    cost_bytes: int = 0

    def add(self, offset: int, data: bytes) -> None:
        self.pieces[offset] = data
        heapq.heappush(self.past_gap, offset)
        while self.past_gap and self.past_gap[0] <= self.gap:
            start = heapq.heappop(self.past_gap)
            self.gap = max(self.gap, start + len(self.pieces[start]))

    def join(self) -> bytes:
        """Pieces may overlap, since a parcel that is sent again may be cut elsewhere."""
        parts, end = [], 0
        for offset, data in sorted(self.pieces.items()):
            parts.append(data[end - offset :])
            end = max(end, offset + len(data))
        return b"".join(parts)


class Shelf:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._live: dict[bytes, Parcel] = {}
        self._spent: dict[bytes, Parcel] = {}
        """Those that have done their work here, kept a little for nodes that lag."""
        self._partials: dict[int, dict[bytes, _Partial]] = {}
        self._flooded_ms: dict[int, float] = {}
        self.charged_bytes: Counter[int] = Counter()
        self.live_bytes = self.spent_bytes = 0
        self.fed_ms = -math.inf
        """When any new piece last came."""

    def __contains__(self, digest: object) -> bool:
        return digest in self._live or digest in self._spent

    def get(self, digest: bytes) -> Parcel | None:
        return self._live.get(digest) or self._spent.get(digest)

    @property
    def has_live(self) -> bool:
        return bool(self._live)

    def is_flooding(self, node: int) -> bool:
        """Whether it lately brought more than any message or block made use of."""
        return self._clock.now_ms < self._flooded_ms.get(node, -math.inf) + _FLOODING_MS

    def grew_ms(self, digest: bytes) -> float:
        """When a piece of this parcel last came."""
        found = (each[digest].grew_ms for each in self._partials.values() if digest in each)
        return max(found, default=-math.inf)

    def put(self, digest: bytes, data: bytes, source: int) -> Parcel:
        if parcel := self.get(digest):
            return parcel
        self._live[digest] = parcel = Parcel(digest, data, source, self._clock.now_ms)
        self._charge(source, len(data) + _OVERHEAD_BYTES)
        self._make_room(source, parcel)
        return parcel

    def add_piece(self, sender: int, piece: Piece) -> tuple[Parcel, tuple[int, ...]] | None:
        """Return the parcel and its onward nodes, if it is now whole.

        Whoever wants a parcel passed on sends all of it, even one that is held: or a few bytes
        to each node would have every parcel sent round again.
        """
        partial = self._partials.get(sender, {}).get(piece.digest)
        onward = piece.onward or (partial.onward if partial else ())
        if not onward and (parcel := self.get(piece.digest)):
            self._drop_partial(sender, piece.digest)
            return parcel, ()
        end = piece.offset + len(piece.data)
        if (
            not piece.offset < end <= piece.size_bytes
            or not limits.INLINE_BYTES < piece.size_bytes <= limits.MESSAGE_BYTES
            or (end < piece.size_bytes and len(piece.data) < limits.INLINE_BYTES // 4)
        ):
            raise Forgery
        if partial is None:
            partial = _Partial(piece.size_bytes)
            self._partials.setdefault(sender, {})[piece.digest] = partial
        added_bytes = max(len(piece.data) - len(partial.pieces.get(piece.offset, b"")), 0)
        cost_bytes = added_bytes + _NUMBER_BYTES * (len(onward) - len(partial.onward))
        cost_bytes += 0 if partial.cost_bytes else _OVERHEAD_BYTES
        partial.onward = onward
        if added_bytes:
            partial.add(piece.offset, piece.data)
            partial.grew_ms = self.fed_ms = self._clock.now_ms
            cost_bytes += _OVERHEAD_BYTES // 8
        partial.held_bytes += added_bytes
        partial.cost_bytes += cost_bytes
        self._charge(sender, cost_bytes)
        if partial.gap < partial.size_bytes:
            if partial.held_bytes > 2 * partial.size_bytes:
                self._drop_partial(sender, piece.digest)
            self._make_room(sender, None)
            return None
        self._drop_partial(sender, piece.digest)
        if digest_of(data := partial.join()) != piece.digest:
            raise Forgery
        parcel = self.put(piece.digest, data, sender)
        parcel.is_urgent = piece.is_urgent
        return parcel, partial.onward

    def spend(self, digest: bytes) -> None:
        if parcel := self._live.get(digest):
            self._drop(parcel)
            self.keep(parcel)

    def keep(self, parcel: Parcel) -> Parcel:
        """Hold a parcel for as long as there is room to spare."""
        if len(parcel.data) <= limits.SPENT_BYTES // 2:
            self._spent[parcel.digest] = parcel
            self.spent_bytes += len(parcel.data) + _OVERHEAD_BYTES
        while self.spent_bytes > limits.SPENT_BYTES:
            oldest = self._spent.pop(next(iter(self._spent)))
            self.spent_bytes -= len(oldest.data) + _OVERHEAD_BYTES
        return parcel

    def expire(self) -> None:
        before_ms = self._clock.now_ms - _KEEP_MS
        while self._live and (oldest := next(iter(self._live.values()))).arrived_ms < before_ms:
            self.spend(oldest.digest)
        for sender, partials in list(self._partials.items()):
            for digest in [d for d, partial in partials.items() if partial.grew_ms < before_ms]:
                self._drop_partial(sender, digest)

    def _make_room(self, node: int, newest: Parcel | None) -> None:
        """Whoever holds the most gives way, so one peer's flood evicts only its own parcels."""
        while self.charged_bytes[node] > limits.PEER_PARCEL_BYTES and self._evict(node, newest):
            pass
        while self.live_bytes > limits.PARCEL_BYTES:
            if not self._evict(self.charged_bytes.most_common(1)[0][0], newest):
                break

    def _evict(self, node: int, newest: Parcel | None) -> bool:
        self._flooded_ms[node] = self._clock.now_ms
        theirs = (each for each in self._live.values() if each.source == node)
        if (oldest := next(theirs, None)) and oldest is not newest:
            self._drop(oldest)
            return True
        if partials := self._partials.get(node):
            self._drop_partial(node, next(iter(partials)))
            return True
        return False

    def _drop(self, parcel: Parcel) -> None:
        del self._live[parcel.digest]
        self._charge(parcel.source, -len(parcel.data) - _OVERHEAD_BYTES)

    def _drop_partial(self, sender: int, digest: bytes) -> _Partial | None:
        partials = self._partials.get(sender, {})
        if partial := partials.pop(digest, None):
            self._charge(sender, -partial.cost_bytes)
            if not partials:
                del self._partials[sender]
        return partial

    def _charge(self, node: int, size_bytes: int) -> None:
        self.charged_bytes[node] += size_bytes
        self.live_bytes += size_bytes
