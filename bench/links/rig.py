"""A real cluster behind the shaper."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from bench.cluster.rig import scratch_folder, warm_up
from bench.links import shaper
from bench.links.shaper import Shaper
from wrbft.net import LocalCluster


@asynccontextmanager
async def running(
    nodes: int, groups: int, mbit: float, delay_ms: float, **options: Any
) -> AsyncIterator[tuple[LocalCluster, Shaper]]:
    """A new cluster with default settings, once every node has served a write.

    Clients reach the nodes directly. `options` are those of `LocalCluster.create`.
    """
    with scratch_folder() as folder, shaper.running(mbit, delay_ms) as links:
        cluster = LocalCluster.create(folder, nodes, groups, **options)
        for home in cluster.homes.values():
            # Addresses are no part of the chain's id, so each node may have its own.
            path = home.path / "genesis.json"
            genesis = json.loads(path.read_text())
            for index, member in enumerate(genesis["members"]):
                if index != home.index:
                    port = int(member["address"].rpartition(":")[2])
                    member["address"] = f"127.0.0.1:{links.route(home.index, index, port)}"
            path.write_text(json.dumps(genesis))
        async with cluster:
            await warm_up(cluster)
            yield cluster, links
