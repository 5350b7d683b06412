"""What the core measures of its links, on its way to clients and operators."""

import asyncio

import aiohttp

from tests.net.host.test_epochs import get
from tests.net.rig import in_loop, make_homes, running
from wrbft.core import Core, PoolFull
from wrbft.core.courier.survey import Link, Links

SLOW = Link(
    node=1,
    round_trip_ms=84.04,
    rate_bytes_s=125_000,
    queue_ms=900,
    queued_bytes=40_000,
    avoided=True,
)
MEASURED = Links(rate_bytes_s=750_000, queued_bytes=40_000, queue_ms=53, binding=1, peers=[SLOW])


@in_loop
async def test_the_status_and_the_metrics_name_the_link_that_binds(tmp_path, monkeypatch, wrbft):
    homes = make_homes(tmp_path, 2)
    async with running(homes) as nodes:
        await nodes[0].submit_many([bytes([number]) * 50_000 for number in range(8)])
        assert (await get(homes[0], "status"))[1]["links"]["rsu-02"]["round_trip_ms"] > 0

        monkeypatch.setattr(nodes[0], "links", lambda: MEASURED)
        _, text, _ = await asyncio.to_thread(wrbft, "status", homes[0].url)
        _, cluster, _ = await asyncio.to_thread(wrbft, "status", homes[0].path.parent)
        async with aiohttp.request("GET", f"{homes[0].url}/metrics") as answer:
            metrics = (await answer.text()).splitlines()
    words = " ".join(text.split())
    assert (
        "rsu-01 this node 6.0 Mbit/s 53 ms" in words and "rsu-02 84 ms 1.0 Mbit/s 900 ms" in words
    )
    assert "avoided as a relay" in text and "the uplink of rsu-02 binds" in text
    assert "rsu-01 84 ms 6.0 Mbit/s 53 ms" in " ".join(cluster.split())
    for name, value in ("round_trip_seconds", 0.084), ("queue_seconds", 0.9), ("binds", 1.0):
        assert f'wrbft_link_{name}{{peer="rsu-02"}} {value}' in metrics


@in_loop
async def test_retry_after_is_the_pools_own_estimate(tmp_path, monkeypatch):
    def refuse(*_):
        refusal = PoolFull("full")
        refusal.retry_after_ms = 4200
        raise refusal

    [home] = make_homes(tmp_path)
    monkeypatch.setattr(Core, "submit", refuse)
    async with running([home]), aiohttp.request("POST", f"{home.url}/v1/transactions") as answer:
        assert (answer.status, answer.headers["Retry-After"]) == (429, "5")
