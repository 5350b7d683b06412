"""The transactions that clients handed to this node, kept until they are final."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from wrbft.core import limits
from wrbft.core.application import Rejected
from wrbft.core.base.clock import Clock, Retry
from wrbft.core.base.settings import Settings
from wrbft.core.chain.chain import Chain
from wrbft.core.chain.receipt import outcome_name
from wrbft.core.chain.runner import reason_of
from wrbft.core.chain.state import Guarded
from wrbft.core.epochs.genesis import Genesis
from wrbft.core.member.intake import Intake
from wrbft.core.member.skips import Abandoned, Skips
from wrbft.core.messages import Forward
from wrbft.core.seat.batcher import take_batch
from wrbft.core.storage import Commit, Location
from wrbft.crypto import sha256_each
from wrbft.errors import WrbftError

_EXCUSED_MS: Final = 10_000
"""For so long, a forward that is still leaving is not overdue. A leader may take it slowly."""
_CHUNK_MS: Final = 100
"""Of the uplink's time, for one forward. The leader can use none of it before it has all."""


class InvalidTransaction(WrbftError):
    """The transaction at `position` of a submission was refused, and none of it was taken."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


class TransactionTooLarge(InvalidTransaction):
    """It is over the limit on a transaction's size."""


class ApplicationFailed(InvalidTransaction):
    """`admit` raised something other than `Rejected`. The transaction itself may be sound."""


class PoolFull(WrbftError):
    """The node holds all it can. Nothing was taken; try again later, or elsewhere."""

    retry_after_ms: float = 1000
    """When there is likely to be room."""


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
        self._clock = clock
        self._intake = Intake(clock)
        self.pending: dict[bytes, bytes] = {}
        self._pending_bytes = 0
        self._unsent: dict[bytes, None] = {}
        self._settled: list[Settled] = []
        self._oldest = b""
        self._sent_to: tuple[int, int] | None = None
        self._retry = Retry(clock, 2 * settings.resend_ms, heights=3)
        self._retries = 0
        self._excused_until_ms = 0.0
        self._abandoned: list[Abandoned] = []
        self._skips = Skips()
        self._passed: dict[bytes, int] = {}
        """How many of `check` and `admit` each has passed, of a submission that was interrupted."""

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
        if fresh:
            self._make_sure_of_room(len(fresh), size_bytes)
        self._examine(fresh, ids)
        self.pending |= fresh
        if not self._pending_bytes:
            self._intake.begin()
        self._pending_bytes += size_bytes
        self._unsent |= dict.fromkeys(fresh)
        self._answer_from_chain(sorted(final.items(), key=lambda item: item[1]))
        return ids

    def settle(self, commit: Commit, roster: Genesis) -> None:
        ours = list(filter(self.pending.__contains__, commit.positions)) if self.pending else []
        reasons = commit.final.block.body.reasons()
        height, positions = commit.head.height, commit.positions
        if size_bytes := sum(map(len, map(self.pending.pop, ours))):
            self._pending_bytes -= size_bytes
            self._intake.drain(size_bytes)
        self._settled += [Settled(i, height, reasons.get(positions[i])) for i in ours]
        for skipped in self._skips.judge(commit, roster, self.pending) if self.pending else ():
            if isinstance(skipped, Abandoned):
                self._abandon(skipped)
            else:
                self._unsent[skipped] = None

    def abandon_all(self, reason: str) -> None:
        """Give up on everything, as when this node can no longer see what becomes of it."""
        for transaction_id in list(self.pending):
            self._abandon(Abandoned(transaction_id, reason, is_unknown=True))

    def take_abandoned(self) -> Sequence[Abandoned]:
        abandoned, self._abandoned = self._abandoned, []
        return abandoned

    def take_settled(self) -> Sequence[Settled]:
        settled, self._settled = self._settled, []
        return settled

    def forwards(self, leader: int | None, term: int) -> Iterator[tuple[Forward, int]]:
        """What to send the leader: the latest; all if it is new; the oldest if they are overdue.

        Each comes with the number of times that the oldest has been overdue, or 0.
        """
        unsent = [self.pending[id_] for id_ in self._unsent if id_ in self.pending]
        self._unsent.clear()
        oldest, height = next(iter(self.pending), b""), self._chain.head.height
        if oldest != self._oldest:
            self._oldest, self._retries = oldest, 0
            self._excused_until_ms = self._clock.now_ms + _EXCUSED_MS
            self._retry.restart()
        to = None if leader is None else (leader, term)
        is_new, self._sent_to = to is not None and to != self._sent_to, to
        due = list(self.pending.values()) if is_new else unsent if to else []
        pace = self._clock.pace
        is_excused = self._clock.now_ms < self._excused_until_ms
        if oldest and is_excused and leader is not None and pace.is_sending(leader):
            self._retry.restart()
        chunk_bytes = max(pace.rate * _CHUNK_MS, 8 * limits.INLINE_BYTES)
        if not is_new and oldest and self._retry.fired():
            # The wait may be a long queue and no loss, and sending all again would lengthen it.
            again = take_batch(self.pending.values(), limits.ARRAY_ITEMS, 2 * chunk_bytes)
            self._retries += 1
            yield Forward(tuple(again), True, height), self._retries
            due = list(itertools.filterfalse(set(again).__contains__, due))
        start = 0
        while start < len(due):
            chunk = take_batch(itertools.islice(due, start, None), limits.ARRAY_ITEMS, chunk_bytes)
            start += len(chunk)
            yield Forward(tuple(chunk), is_new, height), 0

    def _make_sure_of_room(self, count: int, size_bytes: int) -> None:
        held_bytes, nodes = self._pending_bytes, sum(map(len, self._chain.genesis.groups))
        if (
            len(self.pending) + count > limits.POOL_TRANSACTIONS
            or held_bytes + size_bytes > limits.POOL_BYTES
            or not self._intake.has_room(held_bytes, size_bytes, nodes)
        ):
            refusal = PoolFull(f"{len(self.pending)} transactions are waiting already")
            refusal.retry_after_ms = self._intake.wait_ms(held_bytes, nodes)
            raise refusal

    def _examine(self, fresh: dict[bytes, bytes], ids: list[bytes]) -> None:
        """Run `check` over all, then `admit`. After `Busy`, what has passed is not run again."""
        runner, passed = self._chain.runner, self._passed
        if len(passed) > limits.POOL_TRANSACTIONS:
            passed.clear()
        for id_ in fresh if runner.overrides("check") else ():
            if id_ not in passed:
                if (reason := runner.refusal(fresh[id_])) is not None:
                    passed.clear()
                    raise InvalidTransaction(ids.index(id_), reason)
                passed[id_] = 1
        for id_ in fresh if runner.overrides("admit") else ():
            if passed.get(id_) != 2:
                runner.before_call()
                if refusal := self._admission_fault(fresh[id_]):
                    passed.clear()
                    raise refusal[0](ids.index(id_), refusal[1])
                passed[id_] = 2
        passed.clear()

    def _admission_fault(self, transaction: bytes) -> tuple[type[InvalidTransaction], str] | None:
        runner, guarded = self._chain.runner, Guarded(self._chain.readable)
        try:
            runner.application.admit(transaction, self._chain.view(guarded))
        except Rejected as error:
            return InvalidTransaction, reason_of(error)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return ApplicationFailed, runner.note_failure("admit", transaction, error)
        finally:
            runner.after_call("admit", transaction)
            if guarded.failure:
                raise guarded.failure
        return None

    def _abandon(self, abandoned: Abandoned) -> None:
        self._pending_bytes -= len(self.pending.pop(abandoned.id))
        self._abandoned.append(abandoned)

    def _answer_from_chain(self, found: Sequence[tuple[bytes, Location]]) -> None:
        for height, located in itertools.groupby(found, key=lambda item: item[1].height):
            final = self._chain.block(height)
            assert final is not None
            reasons = final.block.body.reasons()
            self._settled += [Settled(i, height, reasons.get(at.position)) for i, at in located]
