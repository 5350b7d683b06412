"""Simulated nodes on a simulated network, checked after every step."""

import hashlib
import struct
from collections.abc import Callable, Collection, Sequence
from random import Random

from wrbft.core import (
    Application,
    Genesis,
    Member,
    Message,
    Output,
    Settings,
    Settled,
    decode,
    encode,
)
from wrbft.core.trace import Step, header
from wrbft.sim import probe
from wrbft.sim.checks.group import GroupChecker
from wrbft.sim.checks.ledger import LedgerChecker
from wrbft.sim.checks.seat import SeatChecker
from wrbft.sim.checks.violation import Violation
from wrbft.sim.claims import Claims
from wrbft.sim.engine import Engine
from wrbft.sim.host import Host, PowerCut
from wrbft.sim.keys import bls_keys, stand_in_keys
from wrbft.sim.network import Network
from wrbft.sim.timeline import Timeline

Filter = Callable[[Host, int, Message], Message | None]
"""Sees a sender, a receiver and a message; returns what travels in its place, if anything."""

_TRANSMISSION = struct.Struct("<dII")


def group_sizes(nodes: int, groups: int) -> list[int]:
    return [nodes // groups + (group < nodes % groups) for group in range(groups)]


class Cluster:
    """Groups of the given sizes, numbered in order. No checker judges a Byzantine group's seat."""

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
        trace: Callable[[Sequence[Step]], None] | None = None,
    ) -> None:
        self.random = random = Random(seed)
        self.engine = Engine()
        self.timeline = Timeline(self.engine)
        self.network = Network(random)
        self.settings = settings or Settings()
        self.application = application
        self.byzantine = frozenset(byzantine)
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
        )
        if trace:
            liars = [index for index, group in enumerate(groups) if group in self.byzantine]
            trace([header(self.genesis, byzantine=liars)])
        self.hosts = [Host(self, index) for index in range(len(groups))]
        self.twins: dict[int, Host] = {}
        self.faces_twin: Callable[[int], bool | None] = lambda node: None
        """Whether an outside node talks with the twins or the originals. None is both."""
        self.filters: list[Filter] = []
        self._encoded: tuple[Message | None, bytes] = None, b""
        self.trap: Callable[[Host, Output], PowerCut | None] | None = None
        self.on_settled: Callable[[Host, Settled], None] | None = None
        self.decodes = False
        """Whether what arrives has been through the codec, which is slower."""
        self.handled = 0
        self._second, self._sent_this_second = 0, 0
        self._most_a_second = 10_000 + len(groups) * (1000 + 4 * len(sizes))
        self.history = hashlib.sha256()
        self.ledger = LedgerChecker(self.genesis, self.timeline)
        self.seats = SeatChecker(len(sizes), self.byzantine, self.timeline)
        self.groups = {
            group: GroupChecker(group, self.timeline)
            for group in range(len(sizes))
            if group not in self.byzantine
        }

    def start(self) -> None:
        for host in (*self.hosts, *self.twins.values()):
            host.start()

    def add_twins(self, group: int) -> None:
        """Run a second copy of a whole group, with the same keys and a life of its own."""
        for index in self.genesis.groups[group]:
            self.twins[index] = Host(self, index, is_twin=True)

    def members(self, group: int) -> list[Host]:
        return [self.hosts[index] for index in self.genesis.groups[group]]

    def leader(self, group: int) -> Host | None:
        """The running member that leads the highest term."""
        terms = {
            probe.raft(host.core).term: host
            for host in self.members(group)
            if host.core and probe.raft(host.core).leader
        }
        return terms[max(terms)] if terms else None

    def isolate(self, nodes: Collection[int]) -> None:
        self.network.partition(nodes, (n for n in range(len(self.hosts)) if n not in nodes))

    def kill(self, host: Host) -> None:
        """Crash a process on a machine that lives on, so its peers see their links close."""
        host.crash()
        for peer in self.hosts:
            if peer is not host and (host.index, peer.index) not in self.network.cuts:
                self.engine.after(self.network.latency_ms * 2, peer.link_down, host.index)

    def transmit(self, sender: Host, receiver: int, message: Message) -> None:
        """Put a message on the network, past the filters."""
        self._count_transmission()
        if message is not self._encoded[0]:
            self._encoded = message, encode(message)
        data = self._encoded[1]
        self.history.update(_TRANSMISSION.pack(self.engine.now_ms, sender.index, receiver) + data)
        if self.decodes or sender.group in self.byzantine:
            message = decode(data)
        for host in self._reached(sender, receiver) if self.twins else (self.hosts[receiver],):
            for delay_ms in self.network.delays(
                sender.index, receiver, self.engine.now_ms, len(data)
            ):
                self.engine.after(delay_ms, host.deliver, sender.index, message)

    def stored(self, host: Host, output: Output, signed: Sequence[bytes]) -> None:
        """A host has stored an output's writes."""
        assert host.core
        if checker := self.groups.get(host.group):
            if self.trace and output.steps:
                self.trace(output.steps)
            checker.after_store(probe.raft(host.core), output.writes)
            for statement in signed:
                self.seats.signed(host.index, host.group, host.disk.ballot.term, statement)
            for name, size, bound in probe.buffers(host.core, self.genesis):
                if size > bound:
                    raise Violation(
                        "buffers are bounded", f"{host.name}'s {name}: {size} > {bound}"
                    )
        for commit in output.writes.commits:
            self.history.update(commit.head.hash)
            self.ledger.committed(host.name, commit)
        for evidence in output.writes.evidence:
            if self.genesis.members[evidence.first.signer].group not in self.byzantine:
                raise Violation("no honest seat is accused", f"{host.name} keeps {evidence}")

    def sent(
        self, host: Host, messages: Sequence[tuple[int, Message]], settled: Sequence[Settled]
    ) -> None:
        """A host sends an output's messages and answers its clients."""
        if messages and (checker := self.groups.get(host.group)):
            checker.before_send(host.index, host.disk, messages)
        for receiver, original in messages:
            message: Message | None = original
            for each in self.filters:
                message = message and each(host, receiver, message)
            if message:
                self.transmit(host, receiver, message)
        for answer in settled:
            self.ledger.acknowledged(host.name, host.disk, answer)
            if self.on_settled:
                self.on_settled(host, answer)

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
