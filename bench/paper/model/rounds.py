"""The one measurement that every protocol goes through: a block at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Final

from bench.paper.model.machine import Usage, World
from wrbft.errors import WrbftError

_PATIENCE_MS: Final = 1e8


@dataclass(frozen=True, slots=True)
class Measured:
    """Means over the rounds of one run."""

    latency_ms: float
    """Until every node that was handed transactions knows that they are final."""
    everywhere_ms: float
    """Until every node has stored them as final."""
    throughput_tps: float
    blocks: float
    """Blocks a round. Anything but 1 means that a round's transactions were split."""
    view_changes: float
    messages: float
    busiest_messages: float
    """Sent and received by whichever node had the most in a round."""
    size_bytes: float
    cpu_ms: float
    energy_j: float
    node_energy_j: float
    link_j: float
    hash_j: float
    signature_j: float


class System(ABC):
    """A protocol's nodes, ready for transactions."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.unconfirmed = 0
        """How many confirmations the round in progress still waits for."""
        self.unstored = 0
        """How many nodes have yet to store all of it as final."""
        self.events: Counter[str] = Counter()
        """Counts "blocks" and "view changes"."""
        self.patience_ms = _PATIENCE_MS

    @abstractmethod
    def begin_round(self) -> None:
        """Hand in a block's transactions, and set the two counts."""

    def confirmed(self) -> None:
        self.unconfirmed -= 1

    def stored(self) -> None:
        self.unstored -= 1

    def run_round(self) -> tuple[float, float]:
        """Return the times until it is confirmed, and until it is everywhere too."""
        engine, started_ms = self.world.engine, self.world.engine.now_ms
        self.begin_round()
        is_confirmed = engine.run(self.patience_ms, lambda: self.unconfirmed <= 0)
        latency_ms = engine.now_ms - started_ms
        if not (is_confirmed and engine.run(self.patience_ms, lambda: self.unstored <= 0)):
            raise WrbftError(f"{type(self).__name__} did not finish a block")
        return latency_ms, engine.now_ms - started_ms


def measure(system: System, rounds: int, *, pause_ms: float = 0.0) -> Measured:
    """Each round begins when the last is everywhere, or a pause later."""
    world, costs = system.world, system.world.costs
    world.usage = usage = Usage()
    system.events.clear()
    latency_ms = everywhere_ms = busiest = 0.0
    for _ in range(rounds):
        for machine in world.machines:
            machine.handled = 0
        confirmed_ms, stored_ms = system.run_round()
        world.engine.run(pause_ms)
        latency_ms += confirmed_ms
        everywhere_ms += stored_ms
        busiest += max(machine.handled for machine in world.machines)
    link_j = usage.airtime_ms * (costs.transmit_w + costs.receive_w) / 1000 / rounds
    cpu_j_per_ms = costs.cpu_w / 1000 / rounds
    energy_j = link_j + usage.cpu_ms * cpu_j_per_ms
    return Measured(
        latency_ms=latency_ms / rounds,
        everywhere_ms=everywhere_ms / rounds,
        throughput_tps=1000 * rounds * costs.block_transactions / everywhere_ms,
        blocks=system.events["blocks"] / rounds,
        view_changes=system.events["view changes"] / rounds,
        messages=usage.messages / rounds,
        busiest_messages=busiest / rounds,
        size_bytes=usage.size_bytes / rounds,
        cpu_ms=usage.cpu_ms / rounds,
        energy_j=energy_j,
        node_energy_j=energy_j / len(world.machines),
        link_j=link_j,
        hash_j=usage.hash_ms * cpu_j_per_ms,
        signature_j=usage.signature_ms * cpu_j_per_ms,
    )
