"""Faults of what nodes run beside the core: their applications, and their wall clocks."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Final

from wrbft.core import Diverged
from wrbft.sim.claims import Build, Fallible
from wrbft.sim.cluster import Cluster
from wrbft.sim.host import START_UNIX_MS, Host

_HOUR_MS: Final = 3_600_000


class Software:
    """Each host's build of the application, and an operator who mends a node that stops."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._random = cluster.random
        self._builds: dict[Host, Build] = defaultdict(Build)
        self._has_drifted = False
        self.stops = 0

    def install(self, host: Host) -> None:
        host.application = lambda genesis: Fallible(genesis, self._builds[host])
        host.on_stop = self._mend

    def roll_out(self) -> None:
        """A stricter `check`, or the lax one again, on any share of the nodes."""
        share, is_strict = self._random.random(), self._random.random() < 0.8
        for host in self._cluster.machines():
            if self._random.random() < share:
                delay_ms = self._random.uniform(0, 2) * self._cluster.settings.view_ms
                self._cluster.engine.after(delay_ms, self._rebuild, host, {"is_strict": is_strict})

    def slow_down(self) -> None:
        # The Byzantine seats' blocks are forged on their own cores, in one go.
        hosts = [each for each in self._cluster.hosts if each.index not in self._cluster.suspects]
        self._rebuild(self._random.choice(hosts), {"call_ms": self._random.choice([3, 20, 50])})

    def drift(self) -> None:
        """One node only, and none that makes a quorum alone: its state would be the chain's."""
        cluster = self._cluster
        if not self._has_drifted and cluster.roster.quorum > len(cluster.byzantine) + 1:
            self._has_drifted = True
            self._rebuild(self._random.choice(cluster.hosts), {"drifts": True})

    def upgrade(self, version: int) -> None:
        """Most operators install a version before the roster asks for it."""
        for host in self._cluster.machines():
            if self._random.random() < 0.5:
                self._rebuild(host, {"version": version})

    def settle(self) -> None:
        """Nodes that are slow, or drift, are mended. Their `check` may go on differing."""
        for host, build in list(self._builds.items()):
            if build.call_ms or build.drifts:
                self._rebuild(host, {"call_ms": 0.0, "drifts": False})

    def _rebuild(self, host: Host, changes: dict[str, Any]) -> None:
        build = replace(self._builds[host], **changes)
        if build != self._builds[host]:
            self._builds[host] = build
            if host.core:
                host.crash(f"and starts again with {changes}")
                host.start()

    def _mend(self, host: Host, error: Exception) -> bool:
        build, version = self._builds[host], self._cluster.roster.application_version
        if not (build.drifts if isinstance(error, Diverged) else build.version < version):
            return False
        self.stops += 1
        self._builds[host] = replace(build, drifts=False, version=max(version, build.version))
        delay_ms = self._random.uniform(0, 2) * self._cluster.settings.view_ms
        self._cluster.engine.after(delay_ms, self._restart, host, host.starts)
        return True

    def _restart(self, host: Host, starts: int) -> None:
        if host.starts == starts and host not in self._cluster.destroyed:
            host.start()


def set_wall_clocks(cluster: Cluster) -> None:
    """On one seat, some or all: an hour off, in 1970, a little fast, absent, or right again."""
    random, groups = cluster.random, range(len(cluster.roster.groups))
    offset_ms = random.choice([_HOUR_MS, _HOUR_MS, -_HOUR_MS, -START_UNIX_MS, 3000, None, 0])
    chosen = random.sample(groups, random.choice([1, random.randint(1, len(groups))]))
    cluster.timeline.note(f"the wall clocks of groups {sorted(chosen)} are off by {offset_ms} ms")
    for host in (host for group in chosen for host in cluster.members(group)):
        host.wall_offset_ms = offset_ms
        if offset_ms is None or offset_ms > 0:
            cluster.hasty.add(host.index)
