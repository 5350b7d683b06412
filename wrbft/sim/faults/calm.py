"""The end of a run: faults stop for a bare quorum only, which must finish its work."""

from typing import Final

from wrbft.core import Genesis, Message
from wrbft.core.base.quorum import majority
from wrbft.sim.checks.seat import seats_needed
from wrbft.sim.checks.violation import Violation
from wrbft.sim.clients import Clients
from wrbft.sim.cluster import Cluster
from wrbft.sim.faults.nemesis import Nemesis
from wrbft.sim.host import Host

LIVENESS_BOUND_VIEWS: Final = 100
"""Once a quorum is calm, its work is final within this many timeouts of view 0."""


class Calm:
    def __init__(
        self, cluster: Cluster, nemesis: Nemesis, clients: Clients, *, is_bare: bool
    ) -> None:
        self._cluster, self._nemesis, self._clients = cluster, nemesis, clients
        self._random = cluster.random
        self._is_bare = is_bare
        self._sound: dict[Host, None] = {}
        self._cut_off: set[Host] = set()
        self._epoch = -1
        self.took_ms = 0.0

    def run(self, *, is_stepwise: bool) -> None:
        """`is_stepwise` starts the wait anew at each answer to a client.

        The way round a liar's seat takes a few transactions at a time, and so does a dispute
        over `check`, so their time grows with the backlog.
        """
        cluster, clients, started_ms = self._cluster, self._clients, self._cluster.engine.now_ms
        cluster.filters.append(self._cut_backhaul)
        self._mend_outsiders()
        self._follow_epochs()
        for host in self._random.sample(list(self._sound), min(3, len(self._sound))):
            clients.submit_to(host)
        height: int | None = None
        waited_ms, owed = 0.0, clients.owed_by(self._sound)
        while waited_ms < LIVENESS_BOUND_VIEWS * cluster.settings.view_ms:
            cluster.engine.run(cluster.settings.heartbeat_ms)
            waited_ms = cluster.engine.now_ms - started_ms
            self.took_ms = max(self.took_ms, waited_ms)
            self._follow_epochs()
            before, owed = len(owed), clients.owed_by(self._sound)
            if is_stepwise and len(owed) < before:
                started_ms, waited_ms = cluster.engine.now_ms, 0.0
            if owed:
                continue
            if height is None:
                height = max((each.height for each in clients.acknowledged.values()), default=0)
            if all(h.disk.height >= height and not self._awaits_refill(h) for h in self._sound):
                return
        debtors = "".join(f", {name}" for name in sorted({host.name for host, _ in owed}))
        heights = " ".join(
            f"{host.name}:{host.disk.height}" + " (recovering)" * self._awaits_refill(host)
            for host in self._sound
        )
        raise Violation("liveness", f"{len(owed)} transactions are not final{debtors}; {heights}")

    def _awaits_refill(self, host: Host) -> bool:
        """Only a sound leader owes it one."""
        if not host.disk.ballot.recovering or host.group not in self._cluster.groups:
            return False
        mates = self._cluster.members(host.group)
        able = [each for each in mates if each in self._sound and self._cluster.is_whole(each)]
        return len(able) >= majority(len(mates)) and self._epoch == self._cluster.roster.epoch

    def _mend_outsiders(self) -> None:
        """Observers and liars' honest group-mates have no vote that counts, but must keep up."""
        cluster = self._cluster
        mates = cluster.suspects - cluster.liars.keys() if cluster.liars else ()
        for host in (*cluster.observers.values(), *(cluster.hosts[node] for node in sorted(mates))):
            self._mend(host)
        if len(cluster.eras) > 1:
            honest = [host for host in cluster.hosts if host.index not in cluster.suspects]
            alive = [host for host in honest if host not in cluster.destroyed]
            self._mend(max(alive, key=lambda host: host.disk.height))

    def _follow_epochs(self) -> None:
        """Heal a quorum of each roster that a sound node comes to know."""
        cluster = self._cluster
        rosters = {host: self._roster_known_to(host) for host in self._sound}
        epoch = max((roster.epoch for roster in rosters.values()), default=0)
        if epoch > self._epoch:
            self._epoch = epoch
            self._heal_a_quorum(epoch)
        cluster.network.sound = frozenset(host.index for host in self._sound)
        for host, roster in rosters.items():
            peers = (cluster.hosts[node] for group in roster.groups for node in group)
            knows_the_way = roster.group_of(host.index) is not None and (
                roster.epoch == epoch
                or any(p in self._sound and p.disk.height > host.disk.height for p in peers)
            )
            if not knows_the_way:
                host.follow()
            if host.disk.archive and host.core and host.core.status().trouble:
                host.crash("and is an archive no longer, as its status advises")
                host.disk.archive = False
                host.start()

    def _roster_known_to(self, host: Host) -> Genesis:
        head = host.disk.load().head
        return self._cluster.eras[len(head.proofs) if head else 0].roster

    def _heal_a_quorum(self, epoch: int) -> None:
        """Mend a bare quorum of honest groups, and in each perhaps only a bare majority."""
        cluster, random, era = self._cluster, self._random, self._cluster.eras[epoch]
        groups = [[cluster.hosts[node] for node in era.roster.groups[g]] for g in era.groups]
        able = [g for g in groups if sum(map(cluster.is_whole, g)) >= majority(len(g))]
        needed = min(len(able), seats_needed(len(era.roster.groups)))
        for members in random.sample(able, needed) if self._is_bare else able:
            chosen = random.sample(list(filter(cluster.is_whole, members)), majority(len(members)))
            for host in members:
                self._nemesis.spared.add(host)
                if host in chosen or not self._is_bare or random.random() < 0.5:
                    self._mend(host)
                elif host in self._sound:
                    continue
                elif random.random() < 0.5:
                    host.crash("for good")
                else:
                    cluster.timeline.note(f"{host.name} can reach only its own group, for good")
                    self._cut_off.add(host)
        cluster.timeline.note("faults stop among " + " ".join(host.name for host in self._sound))

    def _mend(self, host: Host) -> None:
        if host not in self._sound and host not in self._cluster.destroyed:
            self._sound[host] = None
            self._cut_off.discard(host)
            self._nemesis.spared.add(host)
            host.start()
            host.pause(0)
            host.set_clock_rate(1.0)

    def _cut_backhaul(self, sender: Host, receiver: int, message: Message) -> Message | None:
        ends = sender, self._cluster.hosts[receiver]
        is_cut = ends[0].group != ends[1].group and not self._cut_off.isdisjoint(ends)
        return None if is_cut else message
