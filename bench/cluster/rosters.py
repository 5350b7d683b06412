"""Replacing every node under load, a group at a time."""

import asyncio
import time
from collections.abc import Sequence

from bench.cluster import rig
from bench.cluster.findings import Findings, spread
from bench.cluster.load import closed_loop, random_transactions
from wrbft.core import Change, Handover, Member
from wrbft.net import LocalCluster


async def _approved(cluster: LocalCluster, group: int, added: Sequence[Member]) -> Handover:
    roster = await cluster.roster()
    change = Change.of(roster, add=added, remove=roster.groups[group])
    after, statement = change.applied_to(roster).roster, change.statement(roster)
    signers = [after.signer(cluster.homes[node].keys.bls) for node in cluster.running()]
    return Handover.of(roster, change, {each.index: each.sign(statement) for each in signers})


async def rosters(found: Findings, quick: bool) -> None:
    """From submitting a change until every group of the new roster has served a write."""
    gaps_ms = []
    async with rig.running() as cluster:
        groups = [[cluster.genesis.members[i].id for i in each] for each in cluster.genesis.groups]
        for group, old in enumerate(groups[: 1 if quick else len(groups)]):
            staying = [cluster.client(nodes[0]) for nodes in groups if nodes is not old]
            new, urls = [f"new-{node}" for node in old], [each.url for each in staying]
            async with closed_loop(staying, bulk=100):
                added = [cluster.add(node, group=group, follow=urls) for node in new]
                await cluster.start(*new)
                height = (await staying[0].status())["height"]
                for node in new:
                    while (await cluster.client(node).status())["height"] < height:
                        await asyncio.sleep(0.1)
                handover, began_s = await _approved(cluster, group, added), time.monotonic()
                await staying[0].submit_change(handover)
                while (await cluster.client(new[0]).status())["role"] == "observer":
                    await asyncio.sleep(0.02)
                writers = (*staying, cluster.client(new[0]))
                await asyncio.gather(*(each.bulk(random_transactions(1)) for each in writers))
                gaps_ms.append((time.monotonic() - began_s) * 1000)
            await cluster.stop(*old)
            groups[group] = new
    found.data["rosters_ms"] = gaps_ms
    found.add(
        "service after a group is replaced, ms", spread(gaps_ms), "2,000", max(gaps_ms) < 2000
    )
