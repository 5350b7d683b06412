"""A cluster to measure, and what its processes use."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Final

import psutil

from bench.cluster.load import random_transactions
from bench.usage import cpu_s
from wrbft.net import Client, LocalCluster

NODES: Final = 12
GROUPS: Final = 4


def scratch_folder() -> TemporaryDirectory[str]:
    """Beside the caller, because the system's own may be in memory, where a sync costs nothing."""
    return TemporaryDirectory(prefix=".bench-", dir=".")


@asynccontextmanager
async def running(
    nodes: int = NODES, groups: int = GROUPS, application: str = "log"
) -> AsyncIterator[LocalCluster]:
    """A new cluster with default settings, once it has leaders."""
    with scratch_folder() as folder:
        async with LocalCluster.create(folder, nodes, groups, application=application) as cluster:
            await warm_up(cluster)
            yield cluster


async def warm_up(cluster: LocalCluster) -> None:
    """Wait for leaders, and have each node serve a write if the application takes any bytes."""
    await cluster.leaders()
    if cluster.genesis.application == "log":
        await asyncio.gather(*(each.bulk(random_transactions(1)) for each in clients(cluster)))


def clients(cluster: LocalCluster) -> list[Client]:
    """One for each running node, in an order that takes the groups in turn."""
    groups = cluster.genesis.groups

    def turn(node: str) -> tuple[int, int]:
        home = cluster.homes[node]
        return groups[home.member.group].index(home.index), home.member.group

    return [cluster.client(node) for node in sorted(cluster.running(), key=turn)]


def node_pids(cluster: LocalCluster) -> list[int]:
    return [cluster.pid(node) for node in cluster.running()]


def largest_rss_mb(cluster: LocalCluster) -> float:
    return max(psutil.Process(pid).memory_info().rss for pid in node_pids(cluster)) / 1e6


async def terms(cluster: LocalCluster) -> int:
    """It grows with every election."""
    statuses = (await cluster.statuses()).values()
    groups = {status["group"] for status in statuses}
    return sum(max(s["term"] for s in statuses if s["group"] == group) for group in groups)


@dataclass(frozen=True, slots=True)
class Meter:
    """Started now; read later."""

    pids: Sequence[int]
    began_s: float
    used_s: float

    @staticmethod
    def start(cluster: LocalCluster) -> "Meter":
        pids = node_pids(cluster)
        return Meter(pids, time.monotonic(), cpu_s(pids))

    def wall_s(self) -> float:
        return time.monotonic() - self.began_s

    def cpu_s(self) -> float:
        return cpu_s(self.pids) - self.used_s
