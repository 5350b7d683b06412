from collections import deque
from contextlib import ExitStack

import pytest

from wrbft.core import PoolFull
from wrbft.net.api.backlog import Backlog

TIMEOUT_S = 10


def taken(backlog, pending=0):
    """How many full requests it takes at once."""
    with ExitStack() as stack:
        for count in range(99):
            try:
                stack.enter_context(backlog.holding(2000, pending))
            except PoolFull:
                return count


def test_it_takes_more_while_the_pool_drains_fast():
    now = [0.0]
    backlog = Backlog(TIMEOUT_S, lambda: now[0])
    assert (taken(backlog), taken(backlog, pending=4001)) == (3, 0)
    backlog.drained(10_000)
    assert taken(backlog) == 5
    now[0] = TIMEOUT_S / 2 + 0.1
    assert taken(backlog) == 3


@pytest.mark.parametrize("rate", [700, 2000, 15_000])
def test_under_endless_overload_the_chain_stays_busy_and_requests_end_in_time(rate):
    """A request is offered every 0.1 s to a queue that is served at `rate` a second."""
    now, free_s, waits, ends = [0.0], 0.0, [], deque()
    backlog = Backlog(TIMEOUT_S, lambda: now[0])
    for tick in range(2000):
        now[0] = tick / 10
        while ends and ends[0] <= now[0]:
            ends.popleft()
            backlog.drained(2000)
        if taken(backlog, 2000 * len(ends)):
            free_s = max(free_s, now[0]) + 2000 / rate
            ends.append(free_s)
            waits.append(free_s - now[0])
    assert max(waits) < TIMEOUT_S
    assert 0.95 < len(waits) * 2000 / (rate * 200) < 1.1
