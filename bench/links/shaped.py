"""Real processes behind shaped links: wrbft, and PySyncObj behind the same ones."""

import asyncio
import itertools
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from statistics import median
from typing import Any, Final

from bench.cluster import peer
from bench.cluster import rig as loopback
from bench.cluster.load import TRANSACTION_BYTES, closed_loop, write_ms
from bench.links import rig, shaper
from wrbft.net import Client

Point = dict[str, Any]
_CLIENTS: Final = 36
_LOOK_S: Final = 0.1


@dataclass(frozen=True, slots=True)
class Setting:
    nodes: int = 12
    groups: int = 4
    mbit: float = 6
    delay_ms: float = 20
    case: str = ""

    @property
    def limit_per_s(self) -> float:
        """Every node must receive every transaction, and every uplink may work."""
        return self.nodes * self.mbit * 125_000 / ((self.nodes - 1) * TRANSACTION_BYTES)

    @property
    def flight_s(self) -> float:
        """How long a transaction takes under load. Clients must have this much work under way."""
        return 2.5 + 0.025 * self.delay_ms


ONE_FOLLOWER: Final = "all clients at one follower"
DEAD_RELAYS: Final = "two followers dead"
OVERLOAD: Final = "ten times the clients"

SWEEPS: Final = {
    "bandwidth": [Setting(mbit=mbit) for mbit in (1, 6, 25, 1000)],
    "delay": [Setting(delay_ms=delay_ms) for delay_ms in (0, 20, 75, 150)],
    "nodes": [Setting(nodes=nodes) for nodes in (4, 8, 12, 16)],
    "cases": [
        Setting(groups=1, case="K=1"),
        Setting(groups=12, case="K=N"),
        *(Setting(case=case) for case in (ONE_FOLLOWER, DEAD_RELAYS, OVERLOAD)),
    ],
}


async def measure(setting: Setting, seconds: float) -> Point:
    point = await _ours(setting, seconds)
    if not setting.case and find_spec("pysyncobj"):
        point |= _theirs(setting, seconds / 4)
    return point


async def _ours(setting: Setting, seconds: float) -> Point:
    shape = setting.nodes, setting.groups, setting.mbit, setting.delay_ms
    async with rig.running(*shape) as (cluster, links):
        leaders = (await cluster.leaders()).values()
        followers = [node for node in cluster.ids if node not in leaders]
        if setting.case == DEAD_RELAYS:
            await cluster.kill(followers[0], followers[-1])
            setting = replace(setting, nodes=setting.nodes - 2)
        clients = loopback.clients(cluster)
        idle_ms = median([await write_ms(client) for client in (clients * 2)[1:7]])
        bulk = int(min(setting.limit_per_s * setting.flight_s / _CLIENTS, 500))
        loaded = [cluster.client(followers[0])] if setting.case == ONE_FOLLOWER else clients
        count = _CLIENTS * (10 if setting.case == OVERLOAD else 1)
        terms, sent_bytes = await loopback.terms(cluster), links.sent_bytes()
        workers = list(itertools.islice(itertools.cycle(loaded), count))
        async with closed_loop(workers, bulk=bulk, obeys=True) as tally:
            await asyncio.sleep(setting.flight_s)
            per_s = await chain_rate(clients[0], seconds)
        least_bytes = tally.final * (setting.nodes - 1) * TRANSACTION_BYTES
        return {
            "limit": setting.limit_per_s,
            "per_s": per_s,
            "bytes": (links.sent_bytes() - sent_bytes) / max(least_bytes, 1),
            "idle_ms": idle_ms,
            "loaded_ms": median(tally.latencies_ms or [0.0]),
            "after_ms": await write_ms(clients[-1]),
            "refused": tally.failures[429],
            "failed": tally.failures.total() - tally.failures[429],
            "elections": await loopback.terms(cluster) - terms,
            "mb": loopback.largest_rss_mb(cluster),
        }


async def chain_rate(client: Client, seconds: float) -> float:
    """From one block to a later one, or a block more or less would swing a short run."""
    grown: list[tuple[float, int]] = []
    began_s = time.monotonic()
    while time.monotonic() < began_s + seconds * (1 if len(grown) > 2 else 4):
        transactions = (await client.status())["transactions"]
        if not grown or transactions != grown[-1][1]:
            grown.append((time.monotonic(), transactions))
        await asyncio.sleep(_LOOK_S)
    if len(grown) <= 2:
        return 0.0
    return (grown[-1][1] - grown[1][1]) / (grown[-1][0] - grown[1][0])


def _theirs(setting: Setting, seconds: float) -> Point:
    """Its leader sends every copy, so its commands are sized for one uplink. The best counts."""
    leader_per_s = setting.limit_per_s / setting.nodes
    tunings = [
        peer.Tuning(0.05, int(min(max(leader_per_s * command_s, 1), 1000)), window)
        for command_s, window in ((0.1, 4), (0.4, 2))
    ]
    with (
        shaper.running(setting.mbit, setting.delay_ms) as links,
        peer.running(setting.nodes, links.route) as other,
    ):
        idle_ms = 1000 / max(other.rate(peer.Tuning(0.01, 1, 1), seconds / 2), 0.01)
        per_s = max(other.rate(tuning, seconds) for tuning in tunings)
    return {"peer_per_s": per_s, "peer_idle_ms": idle_ms}
