"""Throughput and latency."""

import asyncio
import itertools
import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from importlib.util import find_spec
from statistics import median
from typing import Final

from bench.cluster import peer, rig
from bench.cluster.findings import Findings, percentile, spread
from bench.cluster.load import BULK, Source, closed_loop, open_loop, random_transactions, write_ms
from wrbft.net import Client, LocalCluster, limits
from wrbft.sharing import Identity
from wrbft.sharing.formats import wire
from wrbft.sharing.formats.acts import Register, sign_act
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.sealed import seal

_CLIENTS: Final = 12
_SHAPES: Final = ((rig.NODES, rig.GROUPS, 10), (3, 1, 3))
"""Nodes, groups, and the target: so many times the peer's throughput."""


async def saturate(
    cluster: LocalCluster, seconds: float, source: Source = random_transactions, bulk: int = BULK
) -> tuple[float, float]:
    """Transactions a second, from the first request to the last answer, and CPU µs for each."""
    clients = list(itertools.islice(itertools.cycle(rig.clients(cluster)), _CLIENTS))
    meter = rig.Meter.start(cluster)
    async with closed_loop(clients, source, bulk) as tally:
        await asyncio.sleep(seconds)
    return tally.final / meter.wall_s(), meter.cpu_s() / tally.final * 1e6


async def throughput(found: Findings, quick: bool) -> None:
    """The log application beside PySyncObj, taking turns."""
    rounds, seconds = (1, 1.5) if quick else (3, 4)
    ways = peer.WAYS if find_spec("pysyncobj") else {}
    for nodes, groups, factor in _SHAPES:
        ours, costs_us = [], []
        theirs: dict[str, list[float]] = {way: [] for way in ways}
        tunings = {way: options[0] for way, options in ways.items()} if quick else {}
        for _ in range(rounds):
            async with rig.running(nodes, groups) as cluster:
                rate, cost_us = await saturate(cluster, seconds)
            ours.append(rate)
            costs_us.append(cost_us / nodes)
            if ways:
                with peer.running(nodes) as other:
                    tunings = tunings or {way: other.fastest(each) for way, each in ways.items()}
                    for way, tuning in tunings.items():
                        theirs[way].append(other.rate(tuning, seconds / 2))
        shape = f"N={nodes}, K={groups}"
        rates = {"wrbft": ours} | {f"PySyncObj, {way}": each for way, each in theirs.items()}
        found.data.setdefault("throughput", {})[shape] = rates
        found.data.setdefault("peer_tunings", {})[shape] = list(map(asdict, tunings.values()))
        found.add(f"{shape}: transactions a second", spread(ours))
        found.add(f"{shape}: CPU µs a transaction, on each node", spread(costs_us, ".1f"))
        if not ways:
            found.add(f"{shape}: against PySyncObj", "skipped: it is not installed", f"{factor}x")
        for way, peers in theirs.items():
            ratios = [a / max(b, 1) for a, b in zip(ours, peers, strict=True)]
            measured = f"{spread(ratios, '.2f')} times its {spread(peers)}"
            met = median(ratios) >= factor
            found.add(f"{shape}: against PySyncObj, {way}", measured, f"{factor}x", met)


async def curve(found: Findings, quick: bool) -> None:
    """Latency, CPU and memory against offered load, and then far more load than fits."""
    seconds = 1.5 if quick else 4
    async with rig.running() as cluster:
        clients = rig.clients(cluster)
        capacity, _ = await saturate(cluster, seconds)
        points = found.data["curve"] = []
        for share in (0.1, 0.7) if quick else (0.02, 0.1, 0.3, 0.5, 0.7, 0.9):
            offered, meter = max(round(share * capacity, -2), 100), rig.Meter.start(cluster)
            tally = await open_loop(clients, offered, 100, seconds)
            point = {
                "offered a second": offered,
                "final a second": tally.final / meter.wall_s(),
                "p50 ms": percentile(tally.latencies_ms, 0.5),
                "p99 ms": percentile(tally.latencies_ms, 0.99),
                "CPU % a node": 100 * meter.cpu_s() / meter.wall_s() / len(clients),
                "largest node MB": rig.largest_rss_mb(cluster),
            }
            points.append(point)
        await _overload(found, cluster, clients, capacity, 5 * seconds)


async def _overload(
    found: Findings,
    cluster: LocalCluster,
    clients: Sequence[Client],
    capacity: float,
    seconds: float,
) -> None:
    """Eight full requests at each node at once: it takes three to five."""
    terms, meter = await rig.terms(cluster), rig.Meter.start(cluster)
    async with closed_loop([*clients] * 8, bulk=limits.BULK_TRANSACTIONS) as tally:
        await asyncio.sleep(seconds)
        memory_mb = rig.largest_rss_mb(cluster)
    kept = tally.final / meter.wall_s() / capacity
    elections = await rig.terms(cluster) - terms
    busy, others = tally.failures[429], tally.failures.total() - tally.failures[429]
    found.data["overload"] = {"kept": kept, "429": busy, "others": others, "elections": elections}
    found.add(
        "overload",
        f"{busy:,} answers of 429, {others} other errors, {elections} elections, "
        f"{kept:.0%} of the throughput, {memory_mb:.0f} MB",
        "429s, no election, no collapse (half the throughput)",
        busy > 0 and elections == 0 and kept >= 0.5,
    )


async def records(found: Findings, quick: bool) -> None:
    """Signed vehicle records, against the rate that their Ed25519 checks alone would allow.

    Each seat checks each record once, so the bound is the cores' rate of checks divided by K.
    """
    rounds, seconds, vehicles = (1, 1.5, 50) if quick else (3, 4, 500)
    async with rig.running(application="sharing") as cluster:
        chain_id = cluster.genesis.chain_id
        authority = Keys(Identity.load(cluster.folder / "authority.key"), chain_id)
        cars = [Keys(Identity(), chain_id) for _ in range(vehicles)]
        register = Register(tuple(car.pseudonym for car in cars), cloud=False)
        await cluster.client(cluster.ids[0]).submit(sign_act(authority, register))
        await cluster.converged()
        made = (
            seal(car, "9v6kp", 476_000, {"speed": bytes(42)}, copy=number)
            for number, car in enumerate(itertools.cycle(cars))
        )
        rates, bounds = [], []
        for _ in range(rounds):
            bounds.append(_checks_per_s(chain_id, list(itertools.islice(made, 3000))) / rig.GROUPS)
            # No cluster can beat the bound, so these outlast the round.
            ready = iter(list(itertools.islice(made, int(bounds[-1] * seconds) + _CLIENTS * BULK)))

            def source(count: int, ready: Iterator[bytes] = ready) -> list[bytes]:
                return list(itertools.islice(ready, count))

            rates.append((await saturate(cluster, seconds, source, BULK // 2))[0])
    shares = [100 * rate / bound for rate, bound in zip(rates, bounds, strict=True)]
    found.data["records"] = {"rates": rates, "bounds": bounds}
    measured = f"{spread(rates)}: {spread(shares)}% of the Ed25519 bound, {spread(bounds)}"
    found.add("signed records a second", measured, "60% of the bound", median(shares) >= 60)


def _checks_per_s(chain_id: bytes, transactions: Sequence[bytes]) -> float:
    """On all the cores, from the CPU time that one takes."""
    domain, began_s = wire.domain(chain_id), time.process_time()
    for transaction in transactions:
        wire.check_signature(domain, transaction)
    return len(os.sched_getaffinity(0)) * len(transactions) / (time.process_time() - began_s)


async def idle_writes_ms(cluster: LocalCluster, rounds: int) -> list[float]:
    """At each node in turn."""
    return [await write_ms(client) for client in rig.clients(cluster) * rounds]


async def idle(found: Findings, quick: bool) -> None:
    """One transaction at a time, and what a cluster costs with none."""
    async with rig.running() as cluster:
        latencies_ms = await idle_writes_ms(cluster, 1 if quick else 5)
        await asyncio.sleep(1)
        meter = rig.Meter.start(cluster)
        await asyncio.sleep(2 if quick else 6)
        percent = 100 * meter.cpu_s() / meter.wall_s()
        memory_mb = rig.largest_rss_mb(cluster)
    found.data["idle"] = {"latencies_ms": latencies_ms, "cpu_percent": percent, "mb": memory_mb}
    typical_ms = median(latencies_ms)
    found.add("one transaction on an idle cluster, ms", spread(latencies_ms), "60", typical_ms < 60)
    found.add("idle cluster, % of one core", f"{percent:.1f}", "10", percent < 10)
    found.add("idle node, MB", f"{memory_mb:.0f}")
