"""What a transaction costs the disk, with a window and without."""

import asyncio
import itertools
import shutil
import time
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median
from typing import Final

import psutil

from bench.cluster import rig
from bench.cluster.findings import Findings, percentile, spread
from bench.cluster.load import closed_loop, random_transactions
from wrbft.core import Core, Log, Settings, limits
from wrbft.home import Home
from wrbft.net import Client, LocalCluster
from wrbft.storage import SqliteStorage

_HALF_OF_RELEASE_BYTES: Final = 1193 / 2


def _written_bytes(cluster: LocalCluster) -> int:
    return sum(psutil.Process(pid).io_counters().write_bytes for pid in rig.node_pids(cluster))


def _home_bytes(home: Home) -> int:
    return sum(file.stat().st_size for file in home.path.glob(f"{home.store_path.name}*"))


def _only(cluster: LocalCluster) -> Client:
    return cluster.client(cluster.ids[0])


async def writes(found: Findings, quick: bool) -> None:
    """What the kernel counts as written, on a saturated cluster."""
    nodes, groups, wanted = (3, 1, 20_000) if quick else (rig.NODES, rig.GROUPS, 150_000)
    async with rig.running(nodes, groups) as cluster:
        before = _written_bytes(cluster)
        async with closed_loop(rig.clients(cluster)) as tally:
            while tally.final < wanted:
                await asyncio.sleep(0.1)
        await cluster.converged()
        written = (_written_bytes(cluster) - before) / nodes / tally.final
        await cluster.stop()
        kept = median(map(_home_bytes, cluster.homes.values())) / tally.final
    what = f"N={nodes}, K={groups}: bytes written for a transaction, on each node"
    found.add(what, f"{written:,.0f}", "596", written < _HALF_OF_RELEASE_BYTES)
    found.add("bytes kept for it, the group's log included", f"{kept:,.0f}")


async def flat(found: Findings, quick: bool) -> None:
    """The largest home of a group, write-ahead log and index included."""
    for window, bulk in [(10, 500)] if quick else [(100, 10), (50, 1000)]:
        with rig.scratch_folder() as folder:
            async with LocalCluster.create(folder, 3, 1, keep_blocks=window) as cluster:
                sizes, height = [], 0
                while height < 20 * window:
                    height = (await _only(cluster).bulk(random_transactions(bulk)))[-1].height
                    if height >= 4 * window:
                        sizes.append(max(map(_home_bytes, cluster.homes.values())))
        found.add(
            f"a home from 4 to 20 windows of {window} blocks of {bulk:,}",
            f"{sizes[0] / 1e6:.1f} MB, then at most {max(sizes) / 1e6:.1f}",
            "within 25%",
            max(sizes) <= 1.25 * sizes[0],
        )


async def pruning(found: Findings, quick: bool) -> None:
    """A node that prunes a block at each write, taking turns with one that keeps them all."""
    window, requests, bulk = (10, 50, 200) if quick else (100, 2000, 200)
    async with AsyncExitStack() as stack:
        clusters = []
        for kept in 0, window:
            folder = stack.enter_context(rig.scratch_folder())
            cluster = LocalCluster.create(folder, 1, 1, keep_blocks=kept)
            clusters.append(await stack.enter_async_context(cluster))
        latencies_ms: list[list[float]] = [[], []]
        for _, side in itertools.product(range(window + requests), (0, 1)):
            transactions, began_s = random_transactions(bulk), time.monotonic()
            await _only(clusters[side]).bulk(transactions)
            latencies_ms[side].append((time.monotonic() - began_s) * 1000)
    for share in 0.5, 0.99:
        whole, pruned = (percentile(each[window:], share) for each in latencies_ms)
        found.add(
            f"p{100 * share:.0f} of a request of {bulk}, pruning against not",
            f"{pruned:.1f} against {whole:.1f} ms",
            *(("under 10% more", pruned < 1.1 * whole) if share > 0.5 else ("", None)),
        )


def fill(home: Home, transactions: int) -> None:
    """Lengthen a stopped one-node chain. They are tiny, since only their number matters."""
    genesis, now_ms = home.genesis, 0.0
    settings = Settings(batch_transactions=genesis.block_transactions)
    signer = genesis.roster.signer(home.keys.bls)
    with SqliteStorage(home.store_path, synced=False) as store:
        core = Core(genesis, signer, Log(genesis), store, now_ms=0, seed=0, settings=settings)
        while (count := core.status().transactions) < transactions:
            last = min(transactions, count + limits.ARRAY_ITEMS)
            core.submit([b"%x" % number for number in range(count, last)])
            while core.status().pending:
                output = core.poll(now_ms)
                store.save(output.writes)
                now_ms = output.wake_ms


async def pace(found: Findings, quick: bool) -> None:
    """One node, where the index weighs most: it is asked about each transaction three times."""
    lengths, rounds, each = ((10**4, 10**5), 1, 10**4) if quick else ((10**6, 10**7), 5, 10**5)
    with rig.scratch_folder() as folder:
        short, long = Path(folder, "short"), Path(folder, "long")
        [home] = LocalCluster.create(long, 1, 1).homes.values()
        fill(home, lengths[0])
        shutil.copytree(long, short)
        fill(home, lengths[1])
        rates: list[list[float]] = [[], []]
        costs_us: list[list[float]] = [[], []]
        memory_mb, start_s = [0.0, 0.0], [0.0, 0.0]
        for _, side in itertools.product(range(rounds), (0, 1)):
            began_s = time.monotonic()
            async with LocalCluster((short, long)[side]) as cluster:
                start_s[side] = time.monotonic() - began_s
                await _only(cluster).bulk(random_transactions(1))
                meter = rig.Meter.start(cluster)
                async with closed_loop([_only(cluster)] * 4) as tally:
                    while tally.final < each:
                        await asyncio.sleep(0.02)
                rates[side].append(tally.final / meter.wall_s())
                costs_us[side].append(meter.cpu_s() / tally.final * 1e6)
                memory_mb[side] = max(memory_mb[side], rig.largest_rss_mb(cluster))
    for side, length in enumerate(lengths):
        found.add(
            f"one node with {length:,} transactions",
            f"{spread(rates[side])} a second, {spread(costs_us[side], '.1f')} CPU µs each, "
            f"{memory_mb[side]:.0f} MB, started in {start_s[side]:.2f} s",
        )
    ratios = [late / early for early, late in zip(*rates, strict=True)]
    found.add(
        "the longer's throughput, as a share", spread(ratios, ".2f"), "0.8", median(ratios) >= 0.8
    )
