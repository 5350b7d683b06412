"""Load on a simulated cluster behind slow links, and what the links make of it.

Processors and disks take no time here, so a trial shows what the links alone allow.
"""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from wrbft.core import Log, PoolFull, Settings, Settled
from wrbft.sim.cluster import Cluster, group_sizes
from wrbft.sim.host import Host


@dataclass(frozen=True, slots=True)
class Reading:
    """Of one stretch of time."""

    per_s: float
    """Transactions that became final."""
    bytes_each: float
    """On all the links together."""
    latency_ms: float
    """The median, from submission to answer. 0 if none was answered."""
    busiest: float
    """The bytes of the busiest uplink, over the mean."""
    refused: int
    elections: int
    views: int
    """Blocks that became final in a later view than the first."""


class LinkTrial(Cluster):
    def __init__(
        self,
        nodes: int,
        groups: int,
        mbit: float,
        delay_ms: float,
        *,
        size_bytes: int = 200,
        seed: int = 0,
        settings: Settings | None = None,
        block_transactions: int = 4096,
    ) -> None:
        sizes = group_sizes(nodes, groups)
        super().__init__(
            sizes,
            seed=seed,
            settings=settings,
            weights=[0.5] * nodes,
            application=Log,
            block_transactions=block_transactions,
        )
        self.network.uplinks.mbit = mbit
        self.network.latency_ms, self.network.jitter = delay_ms, 0.02
        self.size_bytes = size_bytes
        self.on_settled = self._hear
        self._serial = itertools.count()
        self._load = 0
        self._refused = 0
        self._submitted_ms: dict[bytes, float] = {}
        self._then: dict[bytes, tuple[int, Host, int]] = {}
        self._latencies_ms: list[float] = []

    @property
    def limit_per_s(self) -> float:
        """Every node must receive every transaction, from uplinks that are all equally busy."""
        uplinks, nodes = self.network.uplinks, len(self.hosts)
        mbit = sum(uplinks.mbit_of.get(node, uplinks.mbit) for node in range(nodes))
        return mbit * 125_000 / ((nodes - 1) * self.size_bytes)

    def begin(self, settle_ms: float = 4000) -> None:
        self.start()
        groups = range(len(self.genesis.groups))
        self.engine.run(60_000, lambda: all(self.leader(group) for group in groups))
        self.engine.run(settle_ms)

    def offer(self, per_s: float, hosts: Sequence[Host] = (), bulk: int = 100) -> None:
        """From now on, submit at this rate to the hosts in turn, whatever they refuse."""
        self._load += 1
        if per_s:
            self._tick(self._load, itertools.cycle(hosts or self.hosts), bulk, 1000 * bulk / per_s)

    def keep_busy(self, clients: int, bulk: int, hosts: Sequence[Host] = ()) -> None:
        """From now on, each host has so many clients, who submit again once they are answered."""
        self._load += 1
        for host in [*(hosts or self.hosts)] * clients:
            self._again(self._load, host, bulk)

    def submit(self, host: Host, count: int) -> bool:
        """The last of the transactions is timed."""
        serials = itertools.islice(self._serial, count)
        try:
            ids = host.submit([serial.to_bytes(8).ljust(self.size_bytes) for serial in serials])
        except PoolFull:
            self._refused += count
            return False
        self._submitted_ms[ids[-1]] = self.engine.now_ms
        return True

    def write(self, host: Host, within_ms: float = 60_000) -> float:
        """How long one transaction takes, counted from the first try."""
        began_ms = self.engine.now_ms
        while not self.submit(host, 1) and self.engine.now_ms < began_ms + within_ms:
            self.engine.run(100)
        last = next(reversed(self._submitted_ms))
        self.engine.run(within_ms, lambda: last not in self._submitted_ms)
        return self.engine.now_ms - began_ms

    def read(self, duration_ms: float) -> Reading:
        """Let the time pass."""
        uplinks, commits = self.network.uplinks, self.ledger.commits
        sent, height, terms = uplinks.sent_bytes.copy(), len(commits), self._terms()
        self._refused, self._latencies_ms = 0, []
        self.engine.run(duration_ms)
        finals = [commit.final for commit in commits[height:]]
        count = sum(f.block.header.size - len(f.block.body.duplicates) for f in finals)
        sent = uplinks.sent_bytes - sent
        return Reading(
            per_s=1000 * count / duration_ms,
            bytes_each=sent.total() / max(count, 1),
            latency_ms=statistics.median(self._latencies_ms or [0.0]),
            busiest=max(sent.values()) * len(self.hosts) / sent.total(),
            refused=self._refused,
            elections=self._terms() - terms,
            views=sum(final.certificate.subject.view > 0 for final in finals),
        )

    def _terms(self) -> int:
        return sum(len(checker.leaders) for checker in self.groups.values())

    def _tick(self, load: int, hosts: "itertools.cycle[Host]", bulk: int, gap_ms: float) -> None:
        if load == self._load:
            if (host := next(hosts)).core:
                self.submit(host, bulk)
            self.engine.after(gap_ms, self._tick, load, hosts, bulk, gap_ms)

    def _again(self, load: int, host: Host, bulk: int) -> None:
        if load != self._load:
            return
        if host.core and self.submit(host, bulk):
            self._then[next(reversed(self._submitted_ms))] = load, host, bulk
        else:
            self.engine.after(200, self._again, load, host, bulk)

    def _hear(self, host: Host, settled: Settled) -> None:
        if (began_ms := self._submitted_ms.pop(settled.id, None)) is not None:
            self._latencies_ms.append(self.engine.now_ms - began_ms)
            if then := self._then.pop(settled.id, None):
                self.engine.after(0, self._again, *then)
