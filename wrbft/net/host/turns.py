"""Sharing the event loop between the protocol and those who read from the node.

The loop runs all that is ready before it looks at a socket or a timer again. A hundred readers of
20 ms each would keep a leader silent for two seconds, and its group would replace it.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Final, NamedTuple, TypeVar

from wrbft.errors import WrbftError

T = TypeVar("T")

_SLICE_S: Final = 0.01
_REST_SHARE: Final = 0.5
"""After a slice, readers leave the loop alone for this share of the time that they took."""


class Crowded(WrbftError):
    """The work was not done: it waited too long for its turn."""


class _Waiter(NamedTuple):
    work: Callable[[], Any]
    answer: asyncio.Future[Any]
    deadline_s: float


class _Lane(deque[_Waiter]):
    spent_s = 0.0


class Turns:
    """Lanes get equal time, so a crowd in one does not hold up a reader in another."""

    def __init__(self) -> None:
        self._lanes: dict[str, _Lane] = {}
        self._spent_s = 0.0
        self._is_resting = False

    async def run(self, lane: str, work: Callable[[], T], patience_s: float) -> T:
        """Call `work` now, or in a later slice. Raises what it raises, or `Crowded`."""
        if not self._is_resting:
            return self._timed(work)
        answer: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        waiter = _Waiter(work, answer, time.monotonic() + patience_s)
        if lane not in self._lanes:
            # Time that a lane did not use is not saved up.
            least_s = min((each.spent_s for each in self._lanes.values()), default=0.0)
            self._lanes[lane] = _Lane()
            self._lanes[lane].spent_s = least_s
        self._lanes[lane].append(waiter)
        return await answer

    def _timed(self, work: Callable[[], T]) -> T:
        began_s = time.monotonic()
        try:
            return work()
        finally:
            self._spent_s += time.monotonic() - began_s
            if self._spent_s >= _SLICE_S:
                self._is_resting = True
                asyncio.get_running_loop().call_later(self._spent_s * _REST_SHARE, self._resume)

    def _resume(self) -> None:
        self._spent_s, self._is_resting = 0.0, False
        while self._lanes and not self._is_resting:
            name, lane = min(self._lanes.items(), key=lambda each: each[1].spent_s)
            work, answer, deadline_s = lane.popleft()
            if not lane:
                del self._lanes[name]
            if answer.done():
                continue
            began_s = time.monotonic()
            try:
                if began_s > deadline_s:
                    raise Crowded("too many readers are waiting at this node")
                answer.set_result(self._timed(work))
            except Exception as error:
                answer.set_exception(error)
            lane.spent_s += time.monotonic() - began_s
