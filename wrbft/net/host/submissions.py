"""Clients' transactions, from the moment they are handed in until they are final."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

from wrbft.core import Abandoned, Busy, Core, InvalidTransaction, PoolFull, Settled
from wrbft.net.host.errors import OutcomeUnknown

_ADMISSION_S: Final = 0.03
"""How long one step may spend checking new transactions. Without a bound, a rush of clients
would hold up the heartbeats and cost the group its leader."""


@dataclass(slots=True, eq=False)
class _Submission:
    transactions: Sequence[bytes]
    answer: asyncio.Future[list[Settled]]
    began_s: float
    ids: Sequence[bytes] = ()
    expected: int = 0
    settled: dict[bytes, Settled] = field(default_factory=dict)


class Submissions:
    """There is one future for a submission, not one for each of its transactions."""

    def __init__(self) -> None:
        self.queue: deque[_Submission] = deque()
        self._waiting: dict[bytes, tuple[_Submission, ...]] = {}

    async def wait_for(self, transactions: Sequence[bytes]) -> list[Settled]:
        answer = asyncio.get_running_loop().create_future()
        submission = _Submission(transactions, answer, time.monotonic())
        self.queue.append(submission)
        try:
            return await submission.answer
        except asyncio.CancelledError:
            self._forget(submission)
            raise

    def admit(self, core: Core) -> None:
        """Offer the core the submissions that have waited longest."""
        deadline_s = time.monotonic() + _ADMISSION_S
        while self.queue and time.monotonic() < deadline_s:
            submission = self.queue[0]
            try:
                if not submission.answer.done():
                    self._register(submission, core.submit(submission.transactions))
            except Busy:
                return
            except (InvalidTransaction, PoolFull) as refusal:
                submission.answer.set_exception(refusal.with_traceback(None))
            self.queue.popleft()
            submission.transactions = ()

    def settle(self, settled: Sequence[Settled]) -> list[float]:
        """Answer the submissions that are now wholly final, and return how long each took."""
        latencies_s = []
        for each in settled:
            for submission in self._waiting.pop(each.id, ()):
                known = submission.settled
                known[each.id] = each
                if len(known) == submission.expected and not submission.answer.done():
                    submission.answer.set_result(list(map(known.__getitem__, submission.ids)))
                    latencies_s.append(time.monotonic() - submission.began_s)
        return latencies_s

    def abandon(self, abandoned: Sequence[Abandoned]) -> None:
        """Tell those who wait for these. The rest of their transactions may still become final."""
        for each in abandoned:
            for submission in self._waiting.get(each.id, ()):
                self._forget(submission)
                if submission.answer.done():
                    continue
                if each.is_unknown:
                    error: Exception = OutcomeUnknown(f"the outcome is unknown: {each.reason}")
                else:
                    error = InvalidTransaction(submission.ids.index(each.id), each.reason)
                submission.answer.set_exception(error)

    def fail(self, error: Exception) -> None:
        for submission in {*self.queue, *(s for many in self._waiting.values() for s in many)}:
            if not submission.answer.done():
                submission.answer.set_exception(error)
        self.queue.clear()
        self._waiting.clear()

    def _register(self, submission: _Submission, ids: Sequence[bytes]) -> None:
        waiters: dict[bytes, tuple[_Submission, ...]] = dict.fromkeys(ids, (submission,))
        submission.ids, submission.expected = ids, len(waiters)
        for shared in waiters.keys() & self._waiting.keys():
            waiters[shared] += self._waiting[shared]
        self._waiting |= waiters

    def _forget(self, submission: _Submission) -> None:
        """The client has gone. Its transactions stay in the pool, and may yet become final."""
        for transaction_id in submission.ids:
            waiters = self._waiting.pop(transaction_id, ())
            if others := tuple(each for each in waiters if each is not submission):
                self._waiting[transaction_id] = others
