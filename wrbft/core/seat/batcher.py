"""Cutting a group's transactions into its slave chain."""

import math
from collections.abc import Iterable, Sequence
from typing import Final

from wrbft.core import codec, limits
from wrbft.core.chain.blocks import Batch
from wrbft.core.chain.head import Tip
from wrbft.core.seat.context import Seat
from wrbft.core.seat.quota import Quota, block_transactions
from wrbft.core.seat.rules import CutBatch
from wrbft.crypto import sha256_each

_FRAMING_BYTES: Final = 5
"""The most that msgpack puts before an array or a byte string."""


def unordered(batches: Iterable[Batch], tip: Tip) -> list[Batch]:
    """Those of the group's batches that can still be ordered: the ones that link up to its tip."""
    linked = []
    for batch in batches:
        if tip.precedes(batch):
            linked.append(batch)
            tip = tip.then(batch)
    return linked


def take_batch(
    transactions: Iterable[bytes], most: int, most_bytes: float = limits.BATCH_BYTES
) -> list[bytes]:
    """As many of the first transactions as fit one batch, and at least one."""
    taken: list[bytes] = []
    room_bytes = min(most_bytes, limits.BATCH_BYTES) - _FRAMING_BYTES
    for transaction in transactions:
        room_bytes -= len(transaction) + _FRAMING_BYTES
        if (room_bytes < 0 and taken) or len(taken) == most:
            break
        taken.append(transaction)
    return taken


class Batcher:
    """A leader's queue. It may drop anything: whoever took a transaction in keeps offering it."""

    def __init__(self, seat: Seat) -> None:
        self._seat = seat
        self._most = min(seat.settings.batch_transactions, seat.genesis.block_transactions)
        self.quota = Quota(seat)
        self.queue: dict[bytes, int] = {}
        """Each with the height up to which its sender had not seen it on the chain."""
        self._nonces: dict[int, int] = {}
        self._queue_bytes = 0
        self._since_ms = math.inf

    def add(self, transactions: Sequence[bytes], height: int, *, retry: bool) -> None:
        if retry:
            transactions = self._without_known(transactions)
        if len(self.queue) < limits.QUEUE_TRANSACTIONS and self._queue_bytes < limits.POOL_BYTES:
            fresh = dict.fromkeys((each for each in transactions if each not in self.queue), height)
            self.queue |= fresh
            self._queue_bytes += sum(map(len, fresh))
            if fresh:
                self._since_ms = min(self._since_ms, self._seat.clock.now_ms)

    def add_strangers(self, transactions: Sequence[bytes], height: int) -> None:
        """Take what another group's member gets no service for, while ours have little waiting."""
        if len(self.queue) < self._most and self._queue_bytes < limits.BATCH_BYTES:
            self.add(take_batch(transactions, self._most), height, retry=True)

    def add_nonce(self, member: int, nonce: int) -> None:
        if not any(nonce in batch.nonces for batch in self._waiting()):
            self._nonces[member] = nonce
            self._since_ms = min(self._since_ms, self._seat.clock.now_ms)

    def clear(self) -> None:
        self.queue.clear()
        self._nonces.clear()
        self._queue_bytes, self._since_ms = 0, math.inf

    def next_batch(self) -> CutBatch | None:
        """Cut a batch if one is full or its timer has fired, and the group has room for it."""
        if not self.queue and not self._nonces:
            return None
        seat = self._seat
        state, tip = seat.journal.planned, seat.chain.head.tips[seat.group]
        waiting = self._waiting()
        # A batch that waits behind too many others would outlast a short window.
        turns = max(1, seat.genesis.keep_blocks // len(seat.genesis.groups) // 2)
        most = min(limits.UNORDERED_BATCHES, turns if seat.genesis.keep_blocks else math.inf)
        quota, count = self.quota, min(self._most, block_transactions(seat))
        size_bytes, waiting_bytes = quota.batch_bytes, sum(len(each.payload) for each in waiting)
        if len(waiting) >= most or len(state.batches) >= limits.LOGGED_BATCHES:
            return None
        if waiting and waiting_bytes + min(size_bytes, self._queue_bytes) > quota.window_bytes:
            quota.was_short = True
            return None
        # Votes follow a batch in the log, so they would wait for all that is cut ahead of the link.
        if not seat.clock.reached(seat.clock.pace.clear_at_ms):
            return None
        if len(self.queue) < count and self._queue_bytes < size_bytes:
            # Each batch costs every seat a pairing. While one of ours has not even been proposed,
            # a second would reach a block no sooner, so it is left to fill.
            voted = state.vote.block.body.batches if state.vote else ()
            is_next = not waiting or any(s.batch.digest == waiting[-1].digest for s in voted)
            wait_ms = seat.settings.batch_ms if is_next else seat.settings.resend_ms
            if not seat.clock.reached(self._since_ms + wait_ms):
                return None
        head, nonces = seat.chain.head, tuple(self._nonces.values())
        taken = [] if nonces else take_batch(self.queue, count, size_bytes)
        heights = list(map(self.queue.pop, taken))
        self._nonces.clear()
        self._queue_bytes -= sum(map(len, taken))
        self._since_ms = seat.clock.now_ms if self.queue else math.inf
        cut_at = head.height if seat.genesis.keep_blocks or head.oldest > 1 else 0
        if cut_at:
            # The sender vouches for the blocks up to its height, and the window for the rest.
            known = (t for t, at in zip(taken, heights, strict=True) if at + 1 >= head.oldest)
            taken = self._without_known(list(known))
        if not taken and not nonces:
            seat.clock.after(0)
            return None
        last = tip.then(waiting[-1]) if waiting else tip
        payload = codec.pack(taken)
        seat.publish(payload)
        return CutBatch(Batch(seat.group, last.seq + 1, last.digest, payload, cut_at, nonces))

    def _waiting(self) -> list[Batch]:
        seat = self._seat
        return unordered(seat.journal.planned.batches, seat.chain.head.tips[seat.group])

    def _without_known(self, transactions: Sequence[bytes]) -> list[bytes]:
        batched = {each for batch in self._waiting() for each in batch.transactions()}
        others = [each for each in transactions if each not in batched]
        ids = sha256_each(others)
        final = self._seat.chain.locate(ids)
        return [each for each, id_ in zip(others, ids, strict=True) if id_ not in final]
