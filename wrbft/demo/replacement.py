"""Replacing a unit: new keys and an empty store take over its site, by a change of roster."""

import asyncio
import time
from dataclasses import dataclass, replace

from wrbft.core import Change, Handover
from wrbft.demo.workload import TIMEOUT_S, Say
from wrbft.home import Home, Keys
from wrbft.net import LocalCluster

_POLL_S = 0.05
_SITE = ("id", "group", "weight", "lat", "lon", "address", "http")


@dataclass(frozen=True, slots=True)
class Replacement:
    node: str
    epoch: int
    height: int
    """Of the block that ended the epoch before."""
    seconds: float
    """From the change being submitted until the new unit was a member."""


async def replace_unit(cluster: LocalCluster, node: str, say: Say) -> Replacement:
    """The old home is kept, under `retired`. Some other node must hold the ledger."""
    genesis, old, keys = cluster.genesis, cluster.homes[node], Keys.generate()
    site = {name: getattr(old.member, name) for name in _SITE}
    change = Change.of(genesis, add=[keys.member(**site)], remove=[old.index])
    roster, statement = change.applied_to(genesis).roster, change.statement(genesis)
    signers = map(roster.signer, [keys.bls, *(home.keys.bls for home in cluster.homes.values())])
    handover = Handover.of(genesis, change, {each.index: each.sign(statement) for each in signers})
    say(f"The operators approved new keys for {node}, as if its box had been broken into")

    started_s = time.monotonic()
    others = [each for each in cluster.ids if each != node]
    final = await cluster.client(others[0]).submit_change(handover)
    await cluster.stop(node)
    sources = tuple(cluster.homes[each].url for each in others[:3])
    config = replace(old.config, http=old.url.removeprefix("http://"), follow=sources)
    retired = cluster.folder / "retired"
    retired.mkdir()
    old.path.rename(retired / old.path.name)
    cluster.homes[node] = Home.create(old.path, keys, config, genesis)
    await cluster.start(node)
    async with asyncio.timeout(TIMEOUT_S):
        while (await cluster.client(node).status())["role"] == "observer":
            await asyncio.sleep(_POLL_S)
    seconds = time.monotonic() - started_s
    say(f"  block {final['height']} ended the epoch; the new unit caught up and took its place")
    return Replacement(node, final["epoch"], final["height"], seconds)
