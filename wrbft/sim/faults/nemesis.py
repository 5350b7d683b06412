"""Crashes and network faults, drawn at random."""

from collections.abc import Callable, Iterable
from typing import Final

from wrbft.core import Output
from wrbft.core.chain.blocks import Vote
from wrbft.core.group.messages import Append, AppendReply, InstallSnapshot, VoteReply
from wrbft.core.seat.messages import Offer, Prepared, Proposal, Report, Wish
from wrbft.core.sync.messages import Decided
from wrbft.sim.cluster import Cluster
from wrbft.sim.disk import Disk
from wrbft.sim.host import Host, PowerCut

_SEAT_STEPS: Final = (Offer, Proposal, Vote, Prepared, Decided, Wish, Report)
_GROUP_STEPS: Final = (Append, AppendReply, VoteReply, InstallSnapshot)


def _names(nodes: Iterable[int]) -> str:
    return " ".join(f"n{node}" for node in sorted(nodes))


class Nemesis:
    """Each seed draws its own few kinds of fault: with all of them at once, little would happen."""

    def __init__(
        self,
        cluster: Cluster,
        can_spare: Callable[[list[Host]], bool],
        *,
        crashes: bool,
        network: bool,
    ) -> None:
        self._can_spare = can_spare
        self._cluster = cluster
        self._random = random = cluster.random
        self._note = cluster.timeline.note
        self.spared: set[Host] = set()
        """Nodes that are left as they are from now on."""
        self._asleep: set[Host] = set()
        self._backups: dict[Host, Disk] = {}
        kinds: list[Callable[[], None]] = []
        if crashes:
            kinds += [self._crash, self._crash_majority, self._blackout, self._lose_store]
            kinds += [self._pause, self._skew_clock, self._change_weight]
            kinds += [self._trap_seat, self._trap_seat, self._trap_group, self._trap_crossing]
        if network:
            kinds += [self._split, self._split_groups, self._cut_one_way, self._cut_links]
            kinds += [self._isolate_leader, self._isolate_leader, self._weather]
            kinds += [self._drop_one_kind, self._drop_one_kind]
            self._weather()
        self._kinds = random.sample(kinds, random.randint(2, len(kinds))) if kinds else []
        self._mean_gap_ms = cluster.settings.election_ms * random.choice([0.2, 0.5, 1.0, 2.0])
        self._dropped: tuple[type, frozenset[int]] | None = None

    def start(self) -> None:
        if self._kinds:
            self._cluster.filters.append(
                lambda sender, to, message: None if self._drops(sender, to, message) else message
            )
            self._cluster.engine.after(self._gap_ms(), self._strike)

    def put_to_sleep(self) -> None:
        """Keep a node down for long enough to miss epochs, or to fall out of the window."""
        awake = [h for h in self._cluster.hosts if h.core and h.index not in self._cluster.liars]
        if spare := [host for host in awake if self._can_spare([host, *self._asleep])]:
            self._asleep.add(host := self._random.choice(spare))
            host.crash("and sleeps")
            self._cluster.engine.after(self._random.uniform(1000, 4000), self._rouse, host)

    def slow_an_uplink(self) -> None:
        uplinks = self._cluster.network.uplinks
        for host in self._one_victim():
            self._note(f"{host.name}'s uplink slows tenfold")
            uplinks.mbit_of[host.index] = uplinks.mbit / 10
            self._cluster.engine.after(self._duration_ms(), uplinks.mbit_of.pop, host.index, None)

    def _rouse(self, host: Host) -> None:
        self._asleep.discard(host)
        self._restart(host)

    def _strike(self) -> None:
        self._random.choice(self._kinds)()
        self._cluster.engine.after(self._gap_ms(), self._strike)

    def _gap_ms(self) -> float:
        return self._random.expovariate(1 / self._mean_gap_ms)

    def _duration_ms(self) -> float:
        """From a blink to several timeouts, with every scale between about as likely."""
        return float(self._cluster.settings.election_ms * 2 ** self._random.uniform(-5, 2.5))

    def _victims(self, hosts: Iterable[Host]) -> list[Host]:
        return [host for host in hosts if host not in self.spared]

    def _any_group(self) -> int:
        return self._random.randrange(len(self._cluster.roster.groups))

    def _one_victim(self) -> list[Host]:
        """A leader as often as not, and sometimes a node that has left or has yet to join."""
        if self._random.random() < 0.15:
            return self._victims([self._random.choice(self._cluster.machines())])
        group = self._any_group()
        leader = self._cluster.leader(group) if self._random.random() < 0.5 else None
        return self._victims([leader or self._random.choice(self._cluster.members(group))])

    # Machines

    def _take_down(self, hosts: Iterable[Host]) -> None:
        for host in hosts:
            if self._random.random() < 0.5:
                self._cluster.kill(host)
            host.crash()
            self._restart_later(host)

    def _restart_later(self, host: Host) -> None:
        self._cluster.engine.after(self._duration_ms(), self._restart, host)

    def _restart(self, host: Host) -> None:
        if not (host.core or host in self.spared | self._asleep | self._cluster.destroyed):
            self._note(f"{host.name} restarts")
            host.start()

    def _crash(self) -> None:
        self._take_down(self._one_victim())

    def _crash_majority(self) -> None:
        members = self._cluster.members(self._any_group())
        self._take_down(self._victims(self._random.sample(members, len(members) // 2 + 1)))

    def _blackout(self) -> None:
        if self._random.random() < 0.3:
            self._take_down(self._victims(self._cluster.hosts))

    def _lose_store(self) -> None:
        """Wipe a node or roll it back, where a quorum is left without it."""
        for host in self._one_victim():
            if host in self._cluster.destroyed or not self._can_spare([host]):
                return
            disk, self._backups[host] = self._backups.get(host), host.disk.backup()
            self._note(f"{host.name}'s store is " + ("restored from a backup" if disk else "wiped"))
            host.replace_disk(disk or Disk())
            self._restart_later(host)

    def _pause(self) -> None:
        for host in self._one_victim():
            duration_ms = self._duration_ms()
            self._note(f"{host.name} pauses for {duration_ms:.0f} ms")
            host.pause(duration_ms)

    def _skew_clock(self) -> None:
        for host in self._one_victim():
            rate = 2 ** self._random.uniform(-1.5, 1.5)
            self._note(f"{host.name}'s clock runs at {rate:.2f}")
            host.set_clock_rate(rate)

    def _change_weight(self) -> None:
        for host in self._one_victim():
            if host.core:
                host.core.set_weight(self._random.choice([0.0, 1.0]))

    def _trap_seat(self) -> None:
        self._set_trap(self._random.choice(_SEAT_STEPS))

    def _trap_group(self) -> None:
        self._set_trap(self._random.choice(_GROUP_STEPS))

    def _trap_crossing(self) -> None:
        """Strike the next node that stores an epoch's last block."""
        cluster, cut = self._cluster, self._random.choice(list(PowerCut))

        def trap(host: Host, output: Output) -> PowerCut | None:
            commits = () if host in self.spared else output.writes.commits
            if not any(each.final.block.body.handover for each in commits):
                return None
            cluster.trap = None
            self._restart_later(host)
            return cut

        cluster.trap = trap

    def _set_trap(self, kind: type) -> None:
        """Strike the next node about to send this kind of message, in the middle of that step."""
        cluster, cut = self._cluster, self._random.choice([*PowerCut, None])

        def trap(host: Host, output: Output) -> PowerCut | None:
            is_idle = kind in _GROUP_STEPS and not output.writes
            if is_idle or host in self.spared:
                return None
            if not any(type(message) is kind for _, message in output.messages):
                return None
            cluster.trap = None
            self._note(f"{host.name} is about to send {kind.__name__}")
            if cut:
                self._restart_later(host)
            elif host.group >= 0:
                self._partition([host.index], cluster.roster.groups[host.group])
            return cut

        cluster.trap = trap

    # Links

    def _cut(self, links: Iterable[tuple[int, int]], description: str) -> None:
        network = self._cluster.network
        added = {link for link in links if link[0] != link[1]} - network.cuts
        if added:
            duration_ms = self._duration_ms() * 2
            self._note(f"{description} for {duration_ms:.0f} ms")
            network.cuts |= added
            self._cluster.engine.after(duration_ms, network.cuts.difference_update, added)

    def _partition(self, some: Iterable[int], among: Iterable[int]) -> None:
        inside = set(some)
        outside = set(among) - inside
        links = [(a, b) for a in inside for b in outside]
        description = f"{_names(inside)} cannot talk with {_names(outside)}"
        self._cut([*links, *((b, a) for a, b in links)], description)

    def _everyone(self) -> range:
        return range(len(self._cluster.hosts))

    def _some(self, population: Iterable[int]) -> list[int]:
        share = self._random.uniform(0.15, 0.6)
        return [each for each in population if self._random.random() < share]

    def _split(self) -> None:
        self._partition(self._some(self._everyone()), self._everyone())

    def _split_groups(self) -> None:
        groups = self._cluster.roster.groups
        chosen = self._some(range(len(groups)))
        self._partition([node for group in chosen for node in groups[group]], self._everyone())

    def _isolate_leader(self) -> None:
        """From everyone, or from its own group only, so that it still speaks to other seats."""
        group = self._any_group()
        if leader := self._cluster.leader(group):
            among = self._random.choice([self._everyone(), self._cluster.roster.groups[group]])
            self._partition([leader.index], among)

    def _cut_one_way(self) -> None:
        deaf, mute = self._some(self._everyone()), self._some(self._everyone())
        self._cut(
            ((a, b) for a in mute for b in deaf), f"{_names(deaf)} cannot hear {_names(mute)}"
        )

    def _cut_links(self) -> None:
        ends = self._everyone()
        count = len(ends) * self._random.randint(1, 3)
        pairs = [(self._random.choice(ends), self._random.choice(ends)) for _ in range(count)]
        self._cut([*pairs, *((b, a) for a, b in pairs)], f"{count} links are down")

    def _drop_one_kind(self) -> None:
        """Stop one step of the vote from reaching some seats, which leaves others half locked."""
        kind = self._random.choice(
            [Proposal, Vote, Prepared, Prepared, Decided, Decided, Wish, Report]
        )
        groups = self._cluster.roster.groups
        reached = self._some(range(len(groups)))
        deprived = frozenset(group for group in range(len(groups)) if group not in reached)
        self._dropped = dropped = kind, deprived
        duration_ms = 2 * self._duration_ms()
        self._note(f"no {kind.__name__} reaches groups {sorted(deprived)} for {duration_ms:.0f} ms")
        self._cluster.engine.after(duration_ms, self._stop_dropping, dropped)

    def _stop_dropping(self, dropped: tuple[type, frozenset[int]]) -> None:
        if self._dropped is dropped:
            self._dropped = None

    def _drops(self, sender: Host, receiver: int, message: object) -> bool:
        sound = self._cluster.network.sound
        return (
            self._dropped is not None
            and type(message) is self._dropped[0]
            and self._cluster.hosts[receiver].group in self._dropped[1]
            and not (sender.index in sound and receiver in sound)
        )

    def _weather(self) -> None:
        network, choice = self._cluster.network, self._random.choice
        network.loss = choice([0, 0, 0.01, 0.05, 0.15, 0.3])
        network.duplication = choice([0, 0.02, 0.2])
        network.spikes = choice([0, 0.01, 0.1])
        network.spike_ms = self._duration_ms()
        network.reorders = choice([True, False])
        self._note(
            f"links lose {network.loss:.0%}, double {network.duplication:.0%}, delay "
            f"{network.spikes:.0%} by up to {network.spike_ms:.0f} ms"
            + (" and reorder" if network.reorders else "")
        )
