"""Simulated nodes on a simulated network, checked after every step."""

import hashlib
import struct
from collections.abc import Callable, Collection, Sequence
from random import Random

import msgpack

from wrbft.core import (
    Abandoned,
    Application,
    CodecError,
    Commit,
    Genesis,
    Member,
    Message,
    Output,
    Settings,
    Settled,
    Writes,
    decode,
    encode,
    limits,
)
from wrbft.core.trace import Step, header
from wrbft.sim import probe
from wrbft.sim.checks.audit import check_snapshot
from wrbft.sim.checks.era import Era
from wrbft.sim.checks.group import GroupChecker
from wrbft.sim.checks.ledger import LedgerChecker
from wrbft.sim.checks.node import check_buffers, check_storable
from wrbft.sim.checks.violation import Violation
from wrbft.sim.claims import Claims
from wrbft.sim.engine import Engine
from wrbft.sim.host import SOURCE, START_UNIX_MS, Host, PowerCut
from wrbft.sim.keys import bls_keys, stand_in_keys
from wrbft.sim.network import Network
from wrbft.sim.timeline import Timeline

Filter = Callable[[Host, int, Message], Message | None]
"""Sees a sender, a receiver and a message; returns what travels in its place, if anything."""

_TRANSMISSION = struct.Struct("<dii")
_HASHED_BYTES = 4096


def group_sizes(nodes: int, groups: int) -> list[int]:
    return [nodes // groups + (group < nodes % groups) for group in range(groups)]


class Cluster:
    """Groups of the given sizes, numbered in order.

    A Byzantine group's log and seat are not judged. Its members' cores are, since they are all
    unmodified: whoever lies does so between a core and the network.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        *,
        seed: int = 0,
        settings: Settings | None = None,
        weights: Sequence[float] | None = None,
        application: type[Application] = Claims,
        real_bls: bool = False,
        byzantine: Collection[int] = (),
        block_transactions: int = 2000,
        empty_block_ms: int = 0,
        keep_blocks: int = 0,
        trace: Callable[[Sequence[Step]], None] | None = None,
    ) -> None:
        self.random = random = Random(seed)
        self.engine = Engine()
        self.timeline = Timeline(self.engine)
        self.network = Network(random)
        self.settings = settings or Settings()
        self.application = application
        self.trace = trace
        groups = [group for group, size in enumerate(sizes) for _ in range(size)]
        weights = weights or [random.uniform(0.3, 1.0) for _ in groups]
        self.keys = (bls_keys if real_bls else stand_in_keys)(len(groups), random)
        self.genesis = Genesis(
            members=tuple(
                Member(id=f"n{index}", group=group, public_key=key, weight=float(weights[index]))
                for index, (group, key) in enumerate(zip(groups, self.keys.public, strict=True))
            ),
            application=application.name,
            application_version=application.version,
            block_transactions=block_transactions,
            empty_block_ms=empty_block_ms,
            keep_blocks=keep_blocks,
        )
        self.suspects = frozenset(n for n, group in enumerate(groups) if group in byzantine)
        """The members of Byzantine groups. No change of roster mixes them with others."""
        self.liars: dict[int, Filter] = {}
        """Those that lie alone in their group. Without any, every suspect's key is a liar's."""
        self.hasty: set[int] = set()
        """The nodes whose wall clock has been ahead, or absent."""
        if trace:
            trace([header(self.genesis, byzantine=self.suspects)])
        self.hosts = [Host(self, index, signer) for index, signer in enumerate(self.keys.signers)]
        """By number, those that have left among them."""
        self.observers: dict[bytes, Host] = {}
        """By public key, the hosts that no roster has named yet."""
        self.destroyed: set[Host] = set()
        self.snapshots = 0
        self._was_recovering = False
        self._sources: dict[Host, tuple[Host, float]] = {}
        self.twins: dict[int, Host] = {}
        self.faces_twin: Callable[[int], bool | None] = lambda node: None
        """Whether an outside node talks with the twins or the originals. None is both."""
        self.filters: list[Filter] = []
        self._encoded: tuple[Message | None, bytes] = None, b""
        self.trap: Callable[[Host, Output], PowerCut | None] | None = None
        self.on_settled: Callable[[Host, Settled], None] | None = None
        self.on_abandoned: Callable[[Host, Abandoned], None] | None = None
        self.decodes = False
        """Whether what arrives has been through the codec, which is slower."""
        self.handled = 0
        self._second, self._sent_this_second = 0, 0
        self._most_a_second = 10_000 + len(groups) * (1000 + 4 * len(sizes))
        self.history = hashlib.sha256()
        self.ledger = LedgerChecker(self.genesis, self.timeline)
        self.eras = [Era(self.genesis, 1, self.suspects, self.timeline)]

    @property
    def roster(self) -> Genesis:
        """The latest that any node has stored."""
        return self.eras[-1].roster

    @property
    def byzantine(self) -> frozenset[int]:
        return self.eras[-1].byzantine

    @property
    def groups(self) -> dict[int, GroupChecker]:
        """The honest ones."""
        return self.eras[-1].groups

    def machines(self) -> list[Host]:
        return [*self.hosts, *self.observers.values(), *self.twins.values()]

    def is_whole(self, host: Host) -> bool:
        """Whether it can vote once it runs."""
        return host not in self.destroyed and not host.disk.ballot.recovering

    def start(self) -> None:
        for host in self.machines():
            host.start()

    def add_twins(self, group: int) -> None:
        """Run a second copy of a whole group, with the same keys and a life of its own."""
        for host in self.members(group):
            self.twins[host.index] = Host(self, host.index, host.signer, is_twin=True)

    def add_observer(self) -> tuple[bytes, Host]:
        """A machine with a new key, not yet started. It gets its number when a roster names it."""
        key, signer = self.keys.make()
        index = SOURCE - 1 - len(self.observers) - len(self.hosts) + len(self.genesis.members)
        host = self.observers[key] = Host(self, index, signer)
        host.follow()
        return key, host

    def members(self, group: int) -> list[Host]:
        return [self.hosts[index] for index in self.roster.groups[group]]

    def leader(self, group: int) -> Host | None:
        """The running member that leads the highest term."""
        terms = {
            probe.raft(host.core).term: host
            for host in self.members(group)
            if host.core and probe.is_member(host.core) and probe.raft(host.core).leader
        }
        return terms[max(terms)] if terms else None

    def isolate(self, nodes: Collection[int]) -> None:
        self.network.partition(nodes, (n for n in range(len(self.hosts)) if n not in nodes))

    def kill(self, host: Host) -> None:
        """Crash a process on a machine that lives on, so its peers see their links close."""
        host.crash()
        for peer in self.hosts:
            if (
                peer is not host
                and host.index >= 0
                and (host.index, peer.index) not in self.network.cuts
            ):
                self.engine.after(self.network.latency_ms * 2, peer.link_down, host.index)

    def transmit(self, sender: Host, receiver: int, message: Message) -> None:
        """Put a message on the network, past the filters."""
        if carried := self._carry(sender, receiver, message):
            message, delays_ms = carried
            for host in self._reached(sender, receiver) if self.twins else (self.hosts[receiver],):
                for delay_ms in delays_ms:
                    self.engine.after(delay_ms, host.deliver, sender.index, message)

    def storing(self, host: Host, writes: Writes) -> None:
        if host.index in self.suspects or writes.snapshot:
            check_storable(host.name, host.disk, writes)
        self._was_recovering = host.disk.ballot.recovering

    def stored(self, host: Host, output: Output, signed: Sequence[bytes]) -> None:
        """A host has stored an output's writes."""
        assert host.core
        writes, is_suspect = output.writes, host.index in self.suspects
        if self.trace and output.steps and not is_suspect:
            self.trace(output.steps)
        for commit in writes.commits:
            self._committed(host, commit)
        if writes.ballot and self._was_recovering and not writes.ballot.recovering:
            era = self.eras[host.core.roster.epoch]
            era.check_recovery(host.name, host.disk.height, host.lost_store_ms)
        if writes.installed:
            self.snapshots += 1
            self.timeline.note(f"{host.name} installs the snapshot of {writes.installed.height}")
            check_snapshot(self.ledger, host.name, host.disk)
        if checker := self._checker_of(host):
            checker.after_store(probe.raft(host.core), writes)
        for statement in () if is_suspect else signed:
            _, epoch, *said = msgpack.unpackb(statement)
            term = host.disk.ballot.term
            is_current = term // limits.EPOCH_SPAN == epoch
            self.eras[epoch].signed(host.index, term if is_current else None, said)
        check_buffers(host.name, host.core, writes, is_lied_to=is_suspect)
        for evidence in writes.evidence:
            if evidence.first.signer not in self.suspects:
                raise Violation("no honest seat is accused", f"{host.name} keeps {evidence}")

    def sent(self, host: Host, messages: Sequence[tuple[int, Message]], output: Output) -> None:
        """A host sends an output's messages, or some of them, and answers its clients."""
        if messages and (checker := self._checker_of(host)):
            checker.before_send(host.index, host.disk, messages)
        for receiver, original in messages:
            if receiver == SOURCE:
                self._ask_source(host, original)
                continue
            message: Message | None = original
            for each in self.filters:
                message = message and each(host, receiver, message)
            if message:
                self.transmit(host, receiver, message)
        for answer in output.settled:
            self.ledger.acknowledged(host.name, host.disk, answer)
            if self.on_settled:
                self.on_settled(host, answer)
        for abandoned in output.abandoned:
            self.ledger.abandoned(host.name, abandoned)
            if self.on_abandoned:
                self.on_abandoned(host, abandoned)

    def _checker_of(self, host: Host) -> GroupChecker | None:
        if not (host.core and probe.is_member(host.core)):
            return None
        roster = host.core.roster
        return self.eras[roster.epoch].groups.get(roster.members[host.index].group)

    def _committed(self, host: Host, commit: Commit) -> None:
        self.history.update(commit.head.hash)
        ledger, era, annex = self.ledger, self.eras[-1], commit.final.block.body.annex
        parent_ms = ledger.commits[-1].head.time_ms if ledger.commits else 0
        is_new = commit.head.height > len(ledger.commits)
        ledger.committed(host.name, commit)
        if is_new:
            era.final_ms[commit.head.height] = self.engine.now_ms
        if is_new and annex:
            latest_ms = START_UNIX_MS + self.engine.now_ms + self.settings.clock_tolerance_ms
            era.check_time(annex.time_ms, max(parent_ms, latest_ms), self.hasty)
        if is_new and annex and annex.handover:
            self._begin_epoch(ledger.rosters[-1], commit.head.height + 1)

    def _begin_epoch(self, roster: Genesis, first_height: int) -> None:
        self.eras[-1].heights = range(self.eras[-1].heights.start, first_height)
        self.eras.append(Era(roster, first_height, self.suspects, self.timeline))
        for member in roster.members[len(self.hosts) :]:
            host = self.observers.pop(member.public_key)
            self.timeline.note(f"{host.name} becomes n{len(self.hosts)}")
            host.index = len(self.hosts)
            self.hosts.append(host)
        for host in (*self.hosts, *self.twins.values()):
            host.group = roster.members[host.index].group
        self.timeline.note(f"epoch {roster.epoch} has the groups {list(map(list, roster.groups))}")

    def _carry(
        self, sender: Host, receiver: int, message: Message
    ) -> tuple[Message, list[float]] | None:
        """The message as it arrives, and when each copy does. None if no link could carry it."""
        self._count_transmission()
        try:
            if message is not self._encoded[0]:
                self._encoded = message, encode(message)
            data = self._encoded[1]
            if self.decodes or sender.index in (self.liars or self.suspects):
                message = decode(data)
        except CodecError:
            if sender.index in self.liars:
                return None
            raise
        now_ms = self.engine.now_ms
        self.history.update(
            _TRANSMISSION.pack(now_ms, sender.index, receiver) + data[:_HASHED_BYTES]
        )
        return message, self.network.delays(sender.index, receiver, now_ms, len(data))

    def _ask_source(self, host: Host, message: Message) -> None:
        """For a while, a URL leads to any one node: a liar or a sound one, once there are any."""
        source, until_ms = self._sources.get(host, (host, 0.0))
        if self.engine.now_ms >= until_ms:
            nodes = [n for n in self.network.sound if n >= 0] or range(len(self.hosts))
            is_lying = self.liars and self.random.random() < 0.3
            source = self.hosts[self.random.choice(sorted(self.liars if is_lying else nodes))]
            self._sources[host] = source, self.engine.now_ms + self.random.uniform(200, 1500)
        if source is not host and (carried := self._carry(host, source.index, message)):
            for delay_ms in carried[1]:
                self.engine.after(delay_ms, self._answer, source, host, carried[0])

    def _answer(self, source: Host, asker: Host, message: Message) -> None:
        reply = source.answer(message)
        if reply and (lie := self.liars.get(source.index)):
            reply = lie(source, asker.index, reply)
        if reply and (carried := self._carry(source, asker.index, reply)):
            for delay_ms in carried[1]:
                self.engine.after(delay_ms, asker.deliver, SOURCE, carried[0])

    def _count_transmission(self) -> None:
        second = int(self.engine.now_ms) // 1000
        self._sent_this_second = self._sent_this_second + 1 if second == self._second else 1
        self._second = second
        if self._sent_this_second > self._most_a_second:
            raise Violation("no message storm", f"over {self._most_a_second:,} in one second")

    def _reached(self, sender: Host, receiver: int) -> list[Host]:
        original, twin = self.hosts[receiver], self.twins.get(receiver)
        if twin is None:
            is_hidden = sender.index in self.twins and (
                self.faces_twin(receiver) not in (None, sender.is_twin)
            )
            return [] if is_hidden else [original]
        side = sender.is_twin if sender.index in self.twins else self.faces_twin(sender.index)
        return [original, twin] if side is None else [twin if side else original]
