"""Floods from peers and crowds of readers."""

import asyncio
import time

import pytest

from tests.net.host.test_node import Wire, bare_node
from tests.net.rig import in_loop, make_homes, until
from wrbft.core import encode
from wrbft.core.sync.messages import Fetch
from wrbft.net import limits
from wrbft.net.host.inbox import Inbox
from wrbft.net.host.turns import Crowded, Turns
from wrbft.storage import MemoryStorage


def drained(inbox):
    return list(inbox.take_until(float("inf")))


@pytest.mark.parametrize("size_bytes", [5, 100_000])
def test_scenario_37_a_flood_is_bounded_and_delays_another_peer_by_one_message(size_bytes):
    inbox, message = Inbox(), bytes(size_bytes)
    taken = sum(inbox.put(1, message) for _ in range(10_000))
    assert 0 < taken <= min(limits.INBOX_MESSAGES, limits.INBOX_BYTES // size_bytes + 1)
    assert inbox.put(2, b"a heartbeat") and inbox.put(2, None)
    assert list(inbox.take_until(0)) == [(1, message), (2, b"a heartbeat")]
    assert drained(inbox) == [(1, message), (2, None), *[(1, message)] * (taken - 2)]
    assert not inbox and inbox.put(1, message)


def test_many_flooding_peers_share_one_bound_and_leave_room_for_a_quiet_one():
    inbox, message = Inbox(), bytes(32 * 1024)
    for peer in range(100):
        while inbox.put(peer, message):
            pass
    assert inbox.put(100, b"a vote")
    held_bytes = sum(len(data) for _, data in drained(inbox))
    assert held_bytes <= limits.INBOXES_BYTES + 100 * limits.SMALL_INBOX_BYTES


@in_loop
async def test_timers_and_other_lanes_get_their_turn_among_slow_readers():
    turns, events = Turns(), []

    def read(name):
        time.sleep(0.011)
        events.append(name)
        asyncio.get_running_loop().call_later(0.001, events.append, "timer")

    crowd = [turns.run("queries", lambda: read("query"), 60) for _ in range(5)]
    await asyncio.gather(*crowd, turns.run("watch", lambda: read("status"), 60))
    assert events[1:11:2] == ["timer"] * 5
    assert events[::2].index("status") == 2


@in_loop
async def test_a_reader_that_waited_too_long_or_left_is_not_served():
    turns, served = Turns(), []
    await turns.run("a", lambda: time.sleep(0.011), 60)
    gone, late, failing = (
        asyncio.create_task(turns.run("a", work, patience_s))
        for work, patience_s in [(served.clear, 60), (served.clear, 0), (lambda: 1 / 0, 60)]
    )
    await asyncio.sleep(0)
    served.append("nobody")
    gone.cancel()
    with pytest.raises(Crowded):
        await late
    with pytest.raises(ZeroDivisionError):
        await failing
    assert served == ["nobody"]


@in_loop
async def test_scenario_37_a_burst_of_fetches_is_answered_a_few_times(tmp_path):
    homes, receivers, replies = make_homes(tmp_path, 3), {}, []
    storages = [MemoryStorage() for _ in homes]

    class Counting(Wire):
        def send(self, peer, data):
            replies.extend([len(data)] * (peer == 2))
            super().send(peer, data)

    async with (
        bare_node(homes[0], storages[0], Counting(receivers, 0)) as node,
        bare_node(homes[1], storages[1], Wire(receivers, 1)),
    ):
        await node.submit_many([bytes([number]) * 60_000 for number in range(16)])
        replies.clear()
        for _ in range(400):
            receivers[0].deliver(2, encode(Fetch(1)))
        await node.submit(b"meanwhile")
        await until(lambda: not node._pump._inbox)
    assert 0 < sum(replies) <= limits.SEND_QUEUE_BYTES
