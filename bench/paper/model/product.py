"""WRBFT on the cost model: the product's own core, one on each machine."""

import math
import statistics
from collections.abc import Callable, Sequence
from functools import partial
from random import Random
from typing import Final

from bench.paper.model.layout import Layout
from bench.paper.model.machine import Machine, World
from bench.paper.model.meters import Cargo, MeteredKeys, MeteredLog, MeteredStorage
from bench.paper.model.rounds import System
from wrbft.core import Commit, Core, Genesis, Member, Message, Settings, Settled, limits
from wrbft.core.courier.messages import Label
from wrbft.errors import WrbftError
from wrbft.sim import probe
from wrbft.sim.keys import stand_in_keys

_TICK_MS: Final = 0.001
_FASTEST_GAUGED: Final = 100_000
"""In bytes a millisecond. By timing its pieces, a node cannot tell quicker links apart."""
_STANDS_FOR: Final = 50
_STAND_IN_BYTES: Final = 12_000


class Node(Machine):
    def __init__(self, system: "Wrbft", settings: Settings) -> None:
        super().__init__(system.world)
        self._system, cargo = system, system.cargo
        self.group = system.genesis.members[self.index].group
        self.transactions = 0
        keys = MeteredKeys(self, cargo, system.keys.signers[self.index], system.keys.verifier)
        self._storage = MeteredStorage(self, cargo)
        self.core = Core(
            system.genesis,
            keys,
            MeteredLog(system.genesis, self, cargo),
            self._storage,
            now_ms=0.0,
            seed=system.world.random.getrandbits(64),
            settings=settings,
            verifier=keys,
        )
        self.wake_at(0.0)

    def uplink_rate(self) -> float:
        """In bytes a millisecond, towards those whom it sends the most."""
        group = self._system.genesis.groups[self.group]
        peers = group if len(group) > 1 else range(len(self._ms_per_byte))
        ms_per_byte = [self._ms_per_byte[node] for node in peers if node != self.index]
        return min(1 / statistics.fmean(ms_per_byte or [1]), _FASTEST_GAUGED)

    def learn_rates(self, rates: Sequence[float]) -> None:
        """Be a node that has carried some load. Its courier would take five blocks to get there."""
        courier = self.core._courier
        courier._uplink.gauge.rate = self.core._clock.pace.rate = rates[self.index]
        for node, peer in courier._peers.items():
            peer.rate = rates[node]

    def submit(self, transactions: Sequence[bytes]) -> None:
        def chore() -> None:
            # Once for their ids, and once as a batch.
            self.hash(2 * len(transactions) * self._system.cargo.stands_for)
            self.core.submit(transactions)

        self.do(chore)

    def receive(self, sender: int, message: tuple[Message, float]) -> None:
        self.hash(message[1])
        self.core.receive(sender, message[0], self.engine.now_ms)

    def poll(self) -> float:
        system, output = self._system, self.core.poll(self.engine.now_ms)
        if output.writes:
            self._storage.save(output.writes)
        if output.writes.commits or output.settled:
            self.once_stored(partial(system.note, self, output.writes.commits, output.settled))
        weighed: Message | None = None
        for receiver, message in output.messages:
            if message != weighed:
                weighed, (size_bytes, transactions) = message, system.cargo.weigh(message)
                if isinstance(message, Label):
                    self.hash(transactions)
            if not (system.withholds and system.withholds(self, message)):
                self.send(receiver, (message, transactions), size_bytes)
        return output.wake_ms + _TICK_MS


class Wrbft(System):
    """Nodes that have elected their leaders. A round is one transaction at the first leader."""

    def __init__(
        self,
        world: World,
        layout: Layout,
        settings: Settings,
        cargo: Cargo,
        block_transactions: int,
    ) -> None:
        super().__init__(world)
        self.cargo = cargo
        self.withholds: Callable[[Node, Message], bool] | None = None
        self.on_settled: Callable[[Settled], None] = lambda settled: self.confirmed()
        self.keys = stand_in_keys(len(layout.sites), Random(world.random.random()))
        group_of = {node: group for group, nodes in enumerate(layout.groups) for node in nodes}
        self.genesis = Genesis(
            members=tuple(
                Member(id=f"n{n}", group=group_of[n], public_key=key, weight=layout.weights[n])
                for n, key in enumerate(self.keys.public)
            ),
            block_transactions=block_transactions,
        )
        self.nodes = [Node(self, settings) for _ in layout.sites]
        self.patience_ms = 100 * settings.view_ms
        self._handed_in = self._height = 0
        while world.engine.now_ms < self.patience_ms:
            have_leaders = len(self.leaders()) == len(layout.groups)
            world.engine.run(settings.heartbeat_ms)
            if have_leaders:
                return
        raise WrbftError("the groups elected no leaders")

    def leaders(self) -> list[Node]:
        """In the order of their groups."""
        found = [node for node in self.nodes if node.is_up and probe.raft(node.core).leader]
        return sorted(found, key=lambda node: node.group)

    def begin_round(self) -> None:
        self.hand_in(self.leaders()[:1], 1)

    def hand_in(self, nodes: Sequence[Node], each: int) -> None:
        self.unconfirmed, self.unstored = each * len(nodes), len(self.nodes)
        self._handed_in += self.unconfirmed
        for node in nodes:
            node.submit([self.cargo.make() for _ in range(each)])

    def note(self, node: Node, commits: Sequence[Commit], settled: Sequence[Settled]) -> None:
        for each in settled:
            self.on_settled(each)
        for commit in commits:
            if commit.head.height > self._height:
                self._height = commit.head.height
                self.events["blocks"] += 1
                self.events["view changes"] += commit.final.certificate.subject.view
            if commit.head.transactions == self._handed_in:
                self.stored()


class FullBlocks(Wrbft):
    """A round is a block's worth of transactions, shared out among all leaders or `sources`.

    The settings are the defaults. A primary waits for nobody, so a round takes several blocks.
    """

    def __init__(
        self,
        world: World,
        layout: Layout,
        *,
        aggregates: bool = True,
        stand_ins: bool = True,
        sources: int = 0,
    ) -> None:
        costs = world.costs
        self._sources = sources or min(len(layout.groups), costs.block_transactions)
        share = costs.block_transactions / self._sources
        most = min(_STANDS_FOR, _STAND_IN_BYTES / costs.packed_bytes) if stand_ins else 1
        self._each = math.ceil(share / max(1, most))
        cargo = Cargo(costs, share / self._each if stand_ins else 1, aggregates=aggregates)
        batch = int(Settings().batch_transactions / cargo.stands_for)
        settings = Settings(batch_transactions=min(batch, limits.ARRAY_ITEMS))
        block = min(int(limits.ARRAY_ITEMS / cargo.stands_for), limits.ARRAY_ITEMS)
        super().__init__(world, layout, settings, cargo, block)
        self.elected = self.leaders()
        # The first height's tickets were drawn at leisure, unlike any other's.
        cargo.is_hollow = True
        self.run_round()
        cargo.is_hollow = False
        rates = [node.uplink_rate() for node in self.nodes]
        for node in self.nodes:
            node.learn_rates(rates)

    def begin_round(self) -> None:
        self.hand_in(self.elected[: self._sources], self._each)
