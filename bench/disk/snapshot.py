"""A node that was away takes a snapshot over slow links, from a chain under full load."""

import asyncio
import os
import time
from pathlib import Path
from typing import Final

import psutil

from bench.cluster import rig
from bench.cluster.findings import Findings
from bench.cluster.load import closed_loop
from bench.disk.filler import FILL_KEYS
from bench.links import rig as links_rig
from wrbft.errors import WrbftError
from wrbft.net import LocalCluster

_NODES: Final = 6
_GROUPS: Final = 2
_MBIT: Final = 6
_DELAY_MS: Final = 20
_LONGEST_S: Final = 900


def _rss_mb(cluster: LocalCluster, node: str) -> float:
    return psutil.Process(cluster.pid(node)).memory_info().rss / 1e6


async def _height(cluster: LocalCluster, node: str) -> int:
    return int((await cluster.client(node).status())["height"])


async def snapshot(found: Findings, quick: bool) -> None:
    keys, window, seconds = (20_000, 5, 2) if quick else (1_000_000, 50, 15)
    paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)
    options = {"application": "bench.disk.filler:Filler", "keep_blocks": window}
    async with links_rig.running(_NODES, _GROUPS, _MBIT, _DELAY_MS, **options) as (cluster, _):
        leaders = (await cluster.leaders()).values()
        late = next(node for node in reversed(cluster.ids) if node not in leaders)
        await cluster.stop(late)
        others, runs = cluster.running(), keys // FILL_KEYS
        fills = [(2**32 // runs * run).to_bytes(4) for run in range(runs)]
        for at in range(0, runs, 2):
            await cluster.client(others[0]).bulk(fills[at : at + 2])
        # A restart forgets what the others have queued for the late node.
        await cluster.stop()
        await cluster.start(*others)
        async with closed_loop(rig.clients(cluster) * 3, bulk=200) as tally:
            await asyncio.sleep(seconds / 2)
            before = tally.final
            await asyncio.sleep(seconds)
            alone = (tally.final - before) / seconds
            await cluster.start(late)
            began_s, before, reader_mb, source_mb = time.monotonic(), tally.final, 0.0, 0.0
            while await _height(cluster, others[0]) > await _height(cluster, late) + 2:
                reader_mb = max(reader_mb, _rss_mb(cluster, late))
                source_mb = max(source_mb, *(_rss_mb(cluster, node) for node in others))
                if time.monotonic() > began_s + _LONGEST_S:
                    raise WrbftError(f"the late node never caught up:\n{cluster.log(late)[-2000:]}")
                await asyncio.sleep(0.5)
            took_s = time.monotonic() - began_s
            meanwhile = (tally.final - before) / took_s
        snapshots = cluster.log(late).count("goes on from the snapshot")
    what = f"N={_NODES}, K={_GROUPS}, {_MBIT} Mbit/s, {keys:,} keys"
    found.add(f"{what}: until the late node is level", f"{took_s:.0f} s, {snapshots} snapshot(s)")
    rates = f"{meanwhile:,.0f} a second, against {alone:,.0f} before"
    found.add("the chain meanwhile", rates, "half", meanwhile >= alone / 2)
    memory = f"{reader_mb:.0f} and {source_mb:.0f} MB"
    found.add("the reader, and the largest source", memory, "100", max(reader_mb, source_mb) < 100)
