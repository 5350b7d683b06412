"""Sending the records, with a leader killed in the middle of it."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from wrbft.demo.workload import Say, Workload
from wrbft.net import LocalCluster
from wrbft.sharing.client.outbox import Outgoing, by_nearest
from wrbft.sharing.client.rsus import together

_WAVES = 20
_WAVE_RECORDS = 250
_WAVES_IN_FLIGHT = 4


@dataclass(frozen=True, slots=True)
class Outage:
    """Times count from the kill."""

    node: str
    group: int
    final_before: int
    successor: str | None
    """None where the group has no majority without the node."""
    elected_s: float | None
    resumed_s: float
    """Until a record that was sent after the kill was final."""
    restarted_s: float
    chain_waited: bool
    """Whether the seats had no quorum without the node."""


class Traffic:
    """A closed loop: a few waves of records are in flight, and each answer lets another go."""

    def __init__(self, cluster: LocalCluster, workload: Workload, say: Say) -> None:
        self._cluster, self._workload, self._say = cluster, workload, say
        self._total = len(workload.outgoing)
        self._progress = asyncio.Condition()
        self._killed_s: float | None = None
        self._resumed_s: float | None = None
        self.latencies_s: list[float] = []
        """One for each record that is final."""
        self.at_nearest = 0
        self.seconds = 0.0

    async def run(self) -> Outage:
        outage: list[Outage] = []

        async def disrupt() -> None:
            outage.append(await self._kill_and_restart())

        await together([self._send_all(), disrupt()])
        return outage[0]

    async def _send_all(self) -> None:
        size = min(_WAVE_RECORDS, -(-self._total // _WAVES))
        starts, started_s = range(0, self._total, size), time.monotonic()
        await together((self._send_wave(start, size) for start in starts), _WAVES_IN_FLIGHT)
        self.seconds = time.monotonic() - started_s

    async def _send_wave(self, start: int, size: int) -> None:
        if start >= self._total // 2:
            await self._until(lambda: self._killed_s is not None)
        wave = self._workload.outgoing[start : start + size]
        await together(self._send(*each) for each in by_nearest(wave).values())

    async def _send(self, nearest: Sequence[str], transactions: Sequence[bytes]) -> None:
        sent_s, after_kill = time.monotonic(), self._killed_s is not None
        rsus = await self._workload.send(transactions, nearest)
        now_s, before = time.monotonic(), len(self.latencies_s)
        self.latencies_s += [now_s - sent_s] * len(transactions)
        self.at_nearest += rsus.count(nearest[0])
        if after_kill and self._resumed_s is None:
            self._resumed_s = now_s
        if 5 * len(self.latencies_s) // self._total > 5 * before // self._total:
            self._say(f"  {len(self.latencies_s):,} of {self._total:,} records final")
        await self._announce()

    async def _kill_and_restart(self) -> Outage:
        cluster, genesis = self._cluster, self._cluster.genesis
        await self._until(lambda: len(self.latencies_s) >= self._total * 2 // 5)
        group = self._busiest_group(self._workload.outgoing[self._total // 2 :])
        victim = (await cluster.leaders())[group]
        final_before, killed_s = len(self.latencies_s), time.monotonic()
        await cluster.kill(victim)
        self._killed_s = killed_s
        await self._announce()
        self._say(f"Killed {victim}, the leader of group {group}, with SIGKILL")

        successor = elected_s = None
        if len(genesis.groups[group]) >= 3:
            successor, elected_s = (await cluster.leaders())[group], time.monotonic() - killed_s
            self._say(f"  {successor} leads group {group} after {elected_s:.2f} s")
        chain_waits = successor is None and genesis.quorum == len(genesis.groups)
        if chain_waits:
            self._say("  this shape tolerates no crash, so the chain waits for it")
        else:
            await self._until(lambda: self._resumed_s is not None)
            await self._until(lambda: len(self.latencies_s) >= self._total * 7 // 10)
        await cluster.start(victim)
        restarted_s = time.monotonic() - killed_s
        self._say(f"Restarted {victim} from its store")
        await self._until(lambda: self._resumed_s is not None)
        assert self._resumed_s is not None
        resumed_s = self._resumed_s - killed_s
        return Outage(
            victim, group, final_before, successor, elected_s, resumed_s, restarted_s, chain_waits
        )

    def _busiest_group(self, outgoing: Sequence[Outgoing]) -> int:
        """The one whose loss would hurt most, among those that can elect another leader."""
        genesis = self._cluster.genesis
        group_of = {member.id: member.group for member in genesis.members}
        load = Counter(group_of[each.nearest[0]] for each in outgoing)
        groups = range(len(genesis.groups))
        return max(groups, key=lambda group: (len(genesis.groups[group]) >= 3, load[group]))

    async def _until(self, holds: Callable[[], bool]) -> None:
        async with self._progress:
            await self._progress.wait_for(holds)

    async def _announce(self) -> None:
        async with self._progress:
            self._progress.notify_all()
