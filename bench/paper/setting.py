"""What an evaluation covers: the conditions, the sizes and how often each is measured."""

from dataclasses import dataclass, replace
from typing import Final

from wrbft.files import Site
from wrbft.planning.costs import Costs

RADIO: Final = "radio"
FIBRE: Final = "fibre"
ONE_HOST: Final = "one host"
CONDITIONS: Final = (RADIO, FIBRE, ONE_HOST)
GROUPS: Final = 4
"""K, unless it is what varies."""


@dataclass(frozen=True, slots=True)
class Setting:
    costs: Costs
    sites: tuple[Site, ...] = ()
    """To draw nodes from. Without any, they are generated."""

    def costs_under(self, condition: str) -> Costs:
        """The paper gives no link speed, and that decides most of its claims, so three are tried.

        The last is the paper's own set-up as far as it is described: every node on one 8-core
        machine, and a pairing for every signature.
        """
        costs = self.costs
        if condition == FIBRE:
            return replace(costs, min_mbps=10_000, max_mbps=10_000, delay_ms=0.1)
        if condition == ONE_HOST:
            pairings = replace(costs, plain_sign_us=costs.sign_us, plain_verify_us=costs.verify_us)
            return on_one_host(pairings, cores=8)
        return costs


def on_one_host(costs: Costs, cores: int) -> Costs:
    """Loopback is no link at all: its cost is the processor's, which is charged anyway."""
    return replace(
        costs, min_mbps=1e6, max_mbps=1e6, delay_ms=0, delay_us_per_km=0, shared_cores=cores
    )


@dataclass(frozen=True, slots=True)
class Scale:
    """The defaults are the full evaluation's."""

    layouts: int = 5
    rounds: int = 1
    """For each layout."""
    nodes: tuple[int, ...] = (12, 20, 40, 60, 80, 120, 160)
    grouped_nodes: int = 240
    groups: tuple[int, ...] = (4, 8, 10, 16, 24)
    compared_groups: tuple[int, ...] = (4, 16)
    """Where K-means and aggregation are switched off."""
    large_nodes: tuple[int, ...] = (400, 1000)
    election_nodes: int = 80
    elections: int = 12
    """Layouts, each with an election in every group."""
    recoveries: int = 10
    crash_nodes: int = 20
    crash_trials: int = 30
    byzantine_trials: int = 30

    def within(self, sites: int) -> "Scale":
        """Leave out what needs more sites than there are."""
        return replace(
            self,
            nodes=tuple(n for n in self.nodes if n <= sites),
            large_nodes=tuple(n for n in self.large_nodes if n <= sites),
            grouped_nodes=min(self.grouped_nodes, sites),
            election_nodes=min(self.election_nodes, sites),
        )


FULL: Final = Scale()
QUICK: Final = Scale(
    layouts=2,
    rounds=1,
    nodes=(12, 20, 32),
    grouped_nodes=24,
    groups=(4, 8, 12),
    compared_groups=(4, 12),
    large_nodes=(40,),
    election_nodes=20,
    elections=4,
    recoveries=2,
    crash_nodes=12,
    crash_trials=3,
    byzantine_trials=3,
)
FEWEST_SITES: Final = max(FULL.groups)
