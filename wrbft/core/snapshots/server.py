"""Serving snapshots, a piece at a time, while the chain goes on."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.chain.anchor import anchor_of
from wrbft.core.chain.chain import Chain
from wrbft.core.snapshots.leases import Leases
from wrbft.core.snapshots.pieces import PIECE_BYTES, cut_piece
from wrbft.core.storage import Hold, PruningStorage
from wrbft.core.sync.catchup import some_blocks
from wrbft.core.sync.messages import (
    FetchKept,
    FetchState,
    Keep,
    KeptBlocks,
    Lacking,
    SnapshotMessage,
    SnapshotOffer,
    SnapshotRequest,
    WantSnapshot,
)

_REST_MS: Final = 10
"""Between two replies, so that readers together take only a part of this node's time."""


class Server:
    def __init__(
        self,
        chain: Chain,
        storage: PruningStorage,
        clock: Clock,
        send: Callable[[int, SnapshotMessage], None],
    ) -> None:
        self._chain, self._storage, self._clock, self._send = chain, storage, clock, send
        self.leases = Leases(chain, clock)
        self._asked: dict[tuple[int, type], SnapshotRequest] = {}
        """By peer, its latest request of each kind, in the order of their turns."""
        self._rested_ms = -math.inf

    def receive(self, sender: int, request: SnapshotRequest) -> None:
        if isinstance(request, Keep):
            self.answer(request, sender)
        else:
            self._asked[sender, type(request)] = request

    def tick(self) -> None:
        clock = self._clock
        if not self._asked or not clock.reached(self._rested_ms):
            return
        # However often a peer asks, it gets no more than its link has taken.
        turn = next((each for each in self._asked if not clock.pace.is_sending(each[0])), None)
        if turn is None:
            return
        if reply := self.answer(self._asked.pop(turn), turn[0]):
            self._send(turn[0], reply)
        self._rested_ms = clock.now_ms + _REST_MS
        if self._asked:
            clock.after(_REST_MS)

    def answer(self, request: SnapshotRequest, sender: int | None = None) -> SnapshotMessage | None:
        chain = self._chain
        match request:
            case WantSnapshot():
                return self._offer(request, sender)
            case Keep(reader, height, first_block):
                is_needed = first_block and chain.head.oldest > 1 and not chain.is_frozen
                hold = Hold(height or limits.INTEGER, first_block) if is_needed else None
                self.leases.grant(sender, reader, hold)
                return None
            case FetchState(number, height, start):
                if not self.leases.has_state_at(height):
                    return Lacking(number)
                return cut_piece(self._storage.items_at(height, start), request)
            case FetchKept(number, first):
                blocks = some_blocks(chain.block, first, 2 * PIECE_BYTES)
                if chain.is_frozen or (not blocks and first <= chain.head.height):
                    return Lacking(number)
                return KeptBlocks(number, blocks, chain.head.height)

    def _offer(self, want: WantSnapshot, sender: int | None) -> SnapshotOffer | None:
        head = self._chain.head
        final = self._chain.block(head.height) if head.oldest > want.height + 1 else None
        if not (anchor := final and anchor_of(final)):
            return None
        self.leases.widen(sender, want.reader, Hold(head.height, head.oldest))
        return SnapshotOffer(replace(head, proofs=head.proofs[want.proofs :]), anchor)
