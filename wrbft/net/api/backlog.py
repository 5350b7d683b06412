"""Turning bulk requests away while those already taken would use up their time.

A full pool can take longer to drain than a client waits. Every request would then be taken, wait
its turn and be answered 504: the chain busy, and no client served.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from wrbft.core import PoolFull
from wrbft.net import limits


class Backlog:
    """It lets as many transactions wait as left the pool in the last half of a timeout."""

    def __init__(self, timeout_s: float, clock_s: Callable[[], float] = time.monotonic) -> None:
        self._window_s, self._clock_s = timeout_s / 2, clock_s
        self._under_way = 0
        self._drained: deque[tuple[float, int]] = deque()

    def drained(self, transactions: int) -> None:
        self._forget()
        self._drained.append((self._clock_s(), transactions))

    @contextmanager
    def holding(self, transactions: int, pending: int) -> Iterator[None]:
        """Count a request while it waits, or raise `PoolFull`.

        The pool's `pending` misses requests that have only just come, and includes those given up.
        """
        self._forget()
        waiting = max(self._under_way, pending)
        most = max(limits.BACKLOG_TRANSACTIONS, sum(count for _, count in self._drained))
        if waiting + transactions > most:
            raise PoolFull(f"{waiting} transactions are waiting already")
        self._under_way += transactions
        try:
            yield
        finally:
            self._under_way -= transactions

    def _forget(self) -> None:
        while self._drained and self._drained[0][0] < self._clock_s() - self._window_s:
            self._drained.popleft()
