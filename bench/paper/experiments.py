"""Which trials make up each table."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from bench.paper import faults, trials
from bench.paper.baselines import BASELINES
from bench.paper.baselines.pbft import optimal_groups
from bench.paper.model.layout import draw_sites
from bench.paper.setting import CONDITIONS, FIBRE, GROUPS, RADIO, Scale, Setting
from bench.paper.tables import CI, Row, Tables, summarise
from bench.paper.trials import AS_BUILT, WRBFT, Blocks, Trial
from wrbft.planning import Shares
from wrbft.planning.advice import compare_options, recommend

DOUBLE_LAYER = "double-layer PBFT"
OWN_K = "its own K"
"""WRBFT at the K that `wrbft plan` recommends; double-layer PBFT at its fewest messages."""


@dataclass(frozen=True, slots=True)
class Point:
    """One row of a table: what was run, and the independent trials that it is the mean of."""

    labels: Row
    trials: Sequence[Trial]


def _blocks(
    layouts: int,
    rounds: int,
    condition: str,
    nodes: int,
    *,
    protocol: str = WRBFT,
    groups: int = GROUPS,
    variant: str = AS_BUILT,
) -> Point:
    labels: Row = {"condition": condition, "protocol": protocol, "variant": variant}
    labels |= {"nodes": nodes, "groups": groups, "layouts": layouts, "rounds": layouts * rounds}
    seeds = range(layouts)
    return Point(
        labels, [Blocks(condition, protocol, nodes, groups, variant, rounds, s) for s in seeds]
    )


def _large(setting: Setting, scale: Scale) -> Iterator[Point]:
    for nodes in (*scale.nodes[-1:], *scale.large_nodes):
        layouts, rounds = (2, 1) if nodes in scale.large_nodes else (scale.layouts, scale.rounds)
        point = partial(_blocks, layouts, rounds, RADIO, nodes)
        for protocol in (WRBFT, *BASELINES):
            yield point(protocol=protocol)
        sites = draw_sites(nodes, 0, setting.costs.area_m, setting.sites)
        planned = recommend(compare_options(sites, setting.costs, Shares())).groups
        yield point(groups=planned, variant=OWN_K)
        yield point(protocol=DOUBLE_LAYER, groups=optimal_groups(nodes), variant=OWN_K)


def points(setting: Setting, scale: Scale) -> dict[str, list[Point]]:
    """By table. A trial that is in several is run once."""
    full = partial(_blocks, scale.layouts, scale.rounds)

    def without(variant: str, condition: str) -> list[Point]:
        return [
            full(condition, scale.grouped_nodes, groups=groups, variant=each)
            for each in (AS_BUILT, variant)
            for groups in scale.compared_groups
        ]

    return {
        "by_nodes": [
            full(condition, nodes, protocol=protocol)
            for condition in CONDITIONS
            for protocol in (WRBFT, *BASELINES)
            for nodes in scale.nodes
        ],
        "by_groups": [
            full(condition, scale.grouped_nodes, groups=groups)
            for condition in CONDITIONS
            for groups in scale.groups
        ],
        "large": list(_large(setting, scale)),
        "grouping": without(trials.RANDOM_GROUPS, RADIO),
        "aggregation": without(trials.UNAGGREGATED, FIBRE),
        "elections": [
            _blocks(scale.elections, 1, condition, scale.election_nodes, variant=variant)
            for condition in (RADIO, FIBRE)
            for variant in (AS_BUILT, trials.UNWEIGHTED)
        ],
        "recovery": [
            Point({"fault": fault}, [trials.Recovery(fault, s) for s in range(scale.recoveries)])
            for fault in (trials.LEADER_CRASH, trials.SILENT_PRIMARY)
        ],
        "placed_crashes": [Point(*each) for each in faults.placed_crashes(scale.crash_nodes)],
        "random_crashes": [
            Point(*each) for each in faults.random_crashes(scale.crash_nodes, scale.crash_trials)
        ],
        "byzantine": [
            Point(
                {"seats": seats, "runs": scale.byzantine_trials},
                [trials.Byzantine(seats, seed) for seed in range(scale.byzantine_trials)],
            )
            for seats in (1, 2)
        ],
    }


def evaluate(
    setting: Setting, scale: Scale, run: Callable[[Sequence[Trial]], Sequence[dict[str, float]]]
) -> Tables:
    wanted = points(setting, scale)
    jobs = list(dict.fromkeys(t for table in wanted.values() for p in table for t in p.trials))
    results = dict(zip(jobs, run(jobs), strict=True))
    tables = {
        name: [point.labels | summarise([results[t] for t in point.trials]) for point in table]
        for name, table in wanted.items()
    }
    tables["recovery"] = [each for row in tables["recovery"] for each in _over_time(row)]
    tables["tolerance_by_groups"] = faults.tolerance_by_groups()
    tables["tolerance_by_nodes"] = faults.tolerance_by_nodes()
    return tables


def _over_time(row: Row) -> Iterator[Row]:
    for at_ms in sorted(int(name) for name in row if name.isdigit()):
        yield {
            "fault": row["fault"],
            "submitted_s": (at_ms - trials.FAULT_AT_MS) / 1000,
            "latency_ms": row[str(at_ms)],
            "latency_ms" + CI: row[str(at_ms) + CI],
        }
