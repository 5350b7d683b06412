"""The transactions that clients handed to this node, kept until they are final."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from wrbft.core import limits
from wrbft.core.application import Rejected
from wrbft.core.base.clock import Clock, Retry
from wrbft.core.base.settings import Settings
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.receipt import outcome_name
from wrbft.core.chain.validity import stateless_fault
from wrbft.core.messages import Forward
from wrbft.core.seat.batcher import take_batch
from wrbft.core.storage import Commit, Location
from wrbft.crypto import sha256_each
from wrbft.errors import WrbftError


class InvalidTransaction(WrbftError):
    """The transaction at `position` of a submission was refused, and none of it was taken."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


class TransactionTooLarge(InvalidTransaction):
    """It is over the limit on a transaction's size."""


class PoolFull(WrbftError):
    """The node holds all it can. Nothing was taken; try again later, or elsewhere."""


class Settled(NamedTuple):
    """What became of a submitted transaction."""

    id: bytes
    height: int
    reason: str | None
    """Why it was rejected, or None if it was accepted."""

    @property
    def outcome(self) -> str:
        return outcome_name(self.reason)


class Pool:
    def __init__(self, chain: Chain, settings: Settings, clock: Clock) -> None:
        self._chain = chain
        self.pending: dict[bytes, bytes] = {}
        self._pending_bytes = 0
        self._unsent: list[bytes] = []
        self._settled: list[Settled] = []
        self._oldest = b""
        self._sent_to: tuple[int, int] | None = None
        self._retry = Retry(clock, 2 * settings.resend_ms)

    def submit(self, transactions: Sequence[bytes]) -> list[bytes]:
        if max(map(len, transactions), default=0) > limits.TRANSACTION_BYTES:
            sizes = enumerate(map(len, transactions))
            position, size = next(each for each in sizes if each[1] > limits.TRANSACTION_BYTES)
            reason = f"{size} bytes is over the limit of {limits.TRANSACTION_BYTES}"
            raise TransactionTooLarge(position, reason)
        ids = sha256_each(transactions)
        fresh = {
            i: each for i, each in zip(ids, transactions, strict=True) if i not in self.pending
        }
        final = self._chain.locate(list(fresh))
        for transaction_id in final:
            del fresh[transaction_id]
        size_bytes = sum(map(len, fresh.values()))
        if (
            len(self.pending) + len(fresh) > limits.POOL_TRANSACTIONS
            or self._pending_bytes + size_bytes > limits.POOL_BYTES
        ):
            raise PoolFull(f"{len(self.pending)} transactions are waiting already")
        if fault := self._fault(list(fresh.values())):
            raise InvalidTransaction(ids.index(list(fresh)[fault[0]]), fault[1])
        self.pending |= fresh
        self._pending_bytes += size_bytes
        self._unsent += fresh.values()
        self._answer_from_chain(sorted(final.items(), key=lambda item: item[1]))
        return ids

    def settle(self, commit: Commit) -> None:
        ours = list(filter(self.pending.__contains__, commit.positions)) if self.pending else []
        reasons = commit.final.block.body.reasons()
        height, positions = commit.head.height, commit.positions
        self._pending_bytes -= sum(map(len, map(self.pending.pop, ours)))
        self._settled += [Settled(i, height, reasons.get(positions[i])) for i in ours]

    def take_settled(self) -> Sequence[Settled]:
        settled, self._settled = self._settled, []
        return settled

    def forwards(self, leader: int | None, term: int) -> Iterator[Forward]:
        """What to send the leader: the latest; all if it is new; the oldest if they are overdue."""
        unsent, self._unsent = self._unsent, []
        if leader is None:
            self._sent_to = None
            return
        oldest = next(iter(self.pending), b"")
        if oldest != self._oldest:
            self._oldest = oldest
            self._retry.restart()
        is_new, self._sent_to = self._sent_to != (leader, term), (leader, term)
        due = list(self.pending.values()) if is_new else unsent
        if not is_new and oldest and self._retry.fired():
            # The wait may be a long queue and no loss, and sending all again would lengthen it.
            again = take_batch(self.pending.values(), limits.ARRAY_ITEMS)
            yield Forward(tuple(again), True)
            due = list(itertools.filterfalse(set(again).__contains__, unsent))
        start = 0
        while start < len(due):
            chunk = take_batch(itertools.islice(due, start, None), limits.ARRAY_ITEMS)
            start += len(chunk)
            yield Forward(tuple(chunk), is_new)

    def _fault(self, transactions: Sequence[bytes]) -> tuple[int, str] | None:
        application, state = self._chain.application, self._chain.state
        if fault := stateless_fault(application, transactions):
            return fault
        for position, transaction in enumerate(transactions):
            try:
                application.admit(transaction, state)
            except Rejected as error:
                return position, str(error)
        return None

    def _answer_from_chain(self, found: Sequence[tuple[bytes, Location]]) -> None:
        for height, located in itertools.groupby(found, key=lambda item: item[1].height):
            final = self._chain.block(height)
            assert final is not None
            reasons = final.block.body.reasons()
            self._settled += [Settled(i, height, reasons.get(at.position)) for i, at in located]
