"""The routes of a node that prunes, and what it says of its disk."""

import pytest

from tests.net.host.test_epochs import get
from tests.net.host.test_node import QUICK
from tests.net.rig import Register, approved, in_loop, make_homes, outsider
from wrbft.errors import WrbftError
from wrbft.net import Client, Node
from wrbft.net.host.disk import Disk
from wrbft.net.host.errors import Pruned
from wrbft.storage.sqlite import DiskUse

KEPT = 16


@in_loop
async def test_scenario_64_a_pruned_block_is_410_and_a_late_observer_gets_a_snapshot(tmp_path):
    [home] = make_homes(tmp_path, application=Register, settings=QUICK)
    archive, late, unsure = (outsider(home, name)[0] for name in ("archive", "late", "unsure"))
    async with Node.open(home) as node, Node.open(archive, follow=home.url, archive=True) as keeper:
        first = await node.submit(b"first=1")
        pins = [f"1:{node.ledger.head.hash.hex()}"]
        await node.submit_change(approved(home.genesis, [home], keep_blocks=KEPT))
        pins.append(f"{node.ledger.head.height}:{node.ledger.head.hash.hex()}")
        for number in range(2 * KEPT):
            last = await keeper.submit(b"%d=1" % number)

        oldest = (await get(home, "status"))[1]["oldest_height"]
        assert oldest == last.height - KEPT + 1
        for route in f"blocks/{oldest - 1}", "blocks?from=1":
            status, answer = await get(home, route)
            assert (status, answer["oldest_height"]) == (410, oldest)
            assert f"height {oldest}" in answer["error"]
        status, answer = await get(home, f"transactions/{first.id.hex()}")
        assert (status, answer["oldest_height"]) == (404, oldest)
        assert (
            (await get(home, f"blocks/{oldest}"))[0] == (await get(archive, "blocks/1"))[0] == 200
        )
        with pytest.raises(Pruned):
            await anext(node.follow())

        async with Node.open(unsure, follow=home.url, pin=pins[0]) as observer:
            with pytest.raises(WrbftError, match="pinned at 1 cannot be checked"):
                await observer.wait()
        async with Node.open(late, follow=home.url, pin=pins[1]) as observer:
            await observer.reached(last.height)
            assert (observer.query("get", b"first"), observer.roster.epoch) == (b"1", 1)
            async with Client(late.url) as client:
                assert (await client.receipt(last.id)).verify(home.genesis)
            assert (await get(late, "blocks/1"))[0] == 410


def test_the_days_left_follow_the_last_hours_growth():
    class Store:
        used_bytes = 0

        def disk_use(self):
            return DiskUse(self.used_bytes, self.used_bytes, 86_400_000)

    store, now_s = Store(), 0
    disk = Disk(store, lambda: now_s)
    assert disk.look().days_left is None
    for growth_bytes_s, days_left in (100, 10), (500, 2), (0, None):
        for _ in range(1300):
            now_s, store.used_bytes = now_s + 3, store.used_bytes + 3 * growth_bytes_s
            outlay = disk.look()
        assert (outlay.growth_bytes_s, outlay.days_left) == (growth_bytes_s, days_left)
