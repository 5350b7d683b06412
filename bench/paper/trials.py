"""The single seeded runs that the experiments are made of. Each returns named numbers."""

import gc
import statistics
from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from hashlib import sha256
from typing import Final, Protocol

from bench.paper.baselines import BASELINES
from bench.paper.model.layout import Layout, draw_sites, lay_out
from bench.paper.model.machine import World
from bench.paper.model.meters import Cargo
from bench.paper.model.product import FullBlocks, Node, Wrbft
from bench.paper.model.rounds import measure
from bench.paper.setting import GROUPS, RADIO, Setting
from wrbft.core import Settings, Settled
from wrbft.core.seat.messages import Proposal
from wrbft.errors import WrbftError
from wrbft.planning.radio import Radio
from wrbft.sim.cluster import Cluster
from wrbft.sim.run import Run, Scenario

WRBFT: Final = "WRBFT"
AS_BUILT: Final = "as built"
UNWEIGHTED: Final = "unweighted"
RANDOM_GROUPS: Final = "random groups"
UNAGGREGATED: Final = "no aggregation"

LEADER_CRASH: Final = "leader crash"
SILENT_PRIMARY: Final = "Byzantine primary"
FAULT_AT_MS: Final = 2000
_RECOVERY_NODES: Final = 20
_RECOVERY_MS: Final = 8000
_SUBMIT_EVERY_MS: Final = 250
_BUCKET_MS: Final = 500
_STALLED_VIEWS: Final = 10


class Trial(Protocol):
    def run(self, setting: Setting) -> dict[str, float]: ...


def run_trial(setting: Setting, trial: Trial) -> dict[str, float]:
    gc.disable()  # Scanning the messages in flight would take 40% of PBFT's time.
    try:
        return trial.run(setting)
    finally:
        gc.enable()


def layout_for(
    setting: Setting, nodes: int, groups: int, seed: int, k_means: bool = True
) -> Layout:
    sites = draw_sites(nodes, seed, setting.costs.area_m, setting.sites)
    return lay_out(sites, groups, k_means=k_means)


@dataclass(frozen=True, slots=True)
class Blocks:
    """Full blocks, one at a time. A seed gives every protocol the same sites."""

    condition: str
    protocol: str
    nodes: int
    groups: int
    variant: str
    rounds: int
    seed: int

    def run(self, setting: Setting) -> dict[str, float]:
        layout = layout_for(
            setting, self.nodes, self.groups, self.seed, self.variant != RANDOM_GROUPS
        )
        world = World(Radio(layout.sites, setting.costs_under(self.condition)), self.seed)
        if self.protocol != WRBFT:
            return asdict(measure(BASELINES[self.protocol](world, layout), self.rounds))
        equal = replace(layout, weights=(0.5,) * self.nodes)
        system = FullBlocks(
            world,
            equal if self.variant == UNWEIGHTED else layout,
            aggregates=self.variant != UNAGGREGATED,
        )
        heaviest_won = statistics.fmean(
            layout.weights[leader.index] == max(layout.weights[node] for node in group)
            for leader, group in zip(system.elected, layout.groups, strict=True)
        )
        return asdict(measure(system, self.rounds)) | {"heaviest_won": heaviest_won}


@dataclass(frozen=True, slots=True)
class Recovery:
    """A trickle of transactions through a fault, on the default timers.

    The next primary's leader loses power, so that no link closes to warn anyone; or its group
    goes on bidding to be primary and never proposes again.
    """

    fault: str
    seed: int

    def run(self, setting: Setting) -> dict[str, float]:
        """Return the mean latency of what was submitted in each half second, by its start."""
        layout = layout_for(setting, _RECOVERY_NODES, GROUPS, self.seed)
        world = World(Radio(layout.sites, setting.costs_under(RADIO)), self.seed)
        system = Wrbft(world, layout, Settings(), Cargo(world.costs, 1), 2000)
        engine, leaders, started_ms = world.engine, system.leaders(), world.engine.now_ms
        entrances = [node for node in system.nodes if node not in leaders]
        waiting: dict[bytes, int] = {}
        latencies: defaultdict[int, list[float]] = defaultdict(list)

        def settle(settled: Settled) -> None:
            at_ms = waiting.pop(settled.id)
            latencies[at_ms - at_ms % _BUCKET_MS].append(engine.now_ms - started_ms - at_ms)

        def fail(leader: Node) -> None:
            if self.fault == LEADER_CRASH:
                leader.is_up = False
            else:
                system.withholds = lambda node, message: (
                    node.group == leader.group and isinstance(message, Proposal)
                )

        system.on_settled = settle
        for at_ms in range(0, _RECOVERY_MS, _SUBMIT_EVERY_MS):
            if at_ms == FAULT_AT_MS:
                fail(leaders[leaders[0].core.status().primary or 0])
            transaction = system.cargo.make()
            waiting[sha256(transaction).digest()] = at_ms
            world.random.choice(entrances).submit([transaction])
            engine.run(_SUBMIT_EVERY_MS)
        if not engine.run(system.patience_ms, lambda: not waiting):
            raise WrbftError(f"{self}: {len(waiting)} transactions never became final")
        return {str(at_ms): statistics.fmean(each) for at_ms, each in latencies.items()}


@dataclass(frozen=True, slots=True)
class Crashes:
    """Crash these nodes of a running chain, under the simulator's checkers. Does it go on?"""

    sizes: tuple[int, ...]
    crashed: tuple[int, ...]
    seed: int

    def run(self, setting: Setting) -> dict[str, float]:
        cluster = Cluster(self.sizes, seed=self.seed)
        cluster.start()
        cluster.engine.run(3 * cluster.settings.election_ms)
        for node in self.crashed:
            cluster.hosts[node].crash()
        for host in cluster.hosts:
            if host.core:
                host.submit([host.name.encode()])
        patience_ms = _STALLED_VIEWS * cluster.settings.view_ms
        return {"survived": float(cluster.engine.run(patience_ms, lambda: cluster.ledger.commits))}


@dataclass(frozen=True, slots=True)
class Byzantine:
    """The simulator's attackers hold some of the seats of 12 nodes in 4 groups."""

    seats: int
    seed: int

    def run(self, setting: Setting) -> dict[str, float]:
        scenario = Scenario(nodes=12, groups=4, faults="byzantine", byzantine=self.seats, seconds=2)
        rule = Run(scenario, self.seed).finish().rule
        return {"unharmed": float(rule is None), "forked": float(rule == "agreement")}
