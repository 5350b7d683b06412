"""Fault tolerance: the exact figures, and crashes placed so as to put them to the test."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from random import Random
from typing import Final

from bench.paper.setting import GROUPS
from bench.paper.tables import Row
from bench.paper.trials import Crashes
from wrbft.core.base.quorum import faulty_seats, majority
from wrbft.planning import fault_tolerance
from wrbft.planning.faults import tolerance
from wrbft.sim.cluster import group_sizes

_NODES: Final = 240


def tolerance_by_groups() -> list[Row]:
    return [_tolerated(_NODES, k) for k in range(1, _NODES + 1) if _NODES % k == 0]


def tolerance_by_nodes() -> list[Row]:
    return [_tolerated(nodes, GROUPS) for nodes in range(12, _NODES + 1, 8)]


def _tolerated(nodes: int, groups: int) -> Row:
    """Counts of nodes. "Random" is the most that are survived at least half of the time."""
    sizes = group_sizes(nodes, groups)
    faults = fault_tolerance(sizes)
    # A PBFT group fails past a third of its members, and the first layer past a third of its own.
    double_layer = tolerance(sizes, [faulty_seats(n) + 1 for n in sizes], faulty_seats(groups + 1))
    row: Row = {"nodes": nodes, "groups": groups, "eq_11": faults.paper_bound}
    kinds = {"crash": faults.crash, "byzantine": faults.byzantine, "double_layer": double_layer}
    for name, kind in kinds.items():
        row[f"{name}_worst"] = kind.worst_case
        row[f"{name}_random"] = kind.survived_with(0.5)
        row[f"{name}_best"] = kind.best_case
    return row


def _orders(sizes: Sequence[int]) -> tuple[list[int], list[int]]:
    """Every node, in the harshest order to crash them in, and in the kindest."""
    starts = [0, *accumulate(sizes)]
    members = [range(start, start + size) for start, size in zip(starts, sizes, strict=False)]
    spare = [len(group) - majority(len(group)) for group in members]
    pairs = list(zip(members, spare, strict=True))
    harshest = [n for group, s in pairs for n in group[: s + 1]]
    harshest += [n for group, s in pairs for n in group[s + 1 :]]
    kindest = [n for group, s in pairs for n in group[:s]]
    kindest += [n for group, s in pairs for n in group[s:]]
    return harshest, kindest


def placed_crashes(nodes: int) -> Iterator[tuple[Row, list[Crashes]]]:
    """Each bound, one crash past it, and eq. 11 placed both ways."""
    for sizes in (group_sizes(nodes, GROUPS), group_sizes(21, 7)):
        faults, (harshest, kindest) = fault_tolerance(sizes), _orders(sizes)
        worst, best = faults.crash.worst_case, faults.crash.best_case
        for case, order, count, expected in (
            ("worst case", harshest, worst, True),
            ("worst case + 1", harshest, worst + 1, False),
            ("eq. 11, harshly", harshest, faults.paper_bound, faults.paper_bound <= worst),
            ("eq. 11, kindly", kindest, faults.paper_bound, faults.paper_bound <= best),
            ("best case", kindest, best, True),
            ("best case + 1", kindest, best + 1, False),
        ):
            labels = {"nodes": sum(sizes), "groups": len(sizes), "case": case, "crashed": count}
            trials = [Crashes(tuple(sizes), tuple(order[:count]), seed) for seed in range(2)]
            yield labels | {"expected": float(expected)}, trials


def random_crashes(nodes: int, runs: int) -> Iterator[tuple[Row, list[Crashes]]]:
    sizes, random = tuple(group_sizes(nodes, GROUPS)), Random(0)
    faults = fault_tolerance(sizes)
    odds = (*faults.crash.odds, 0.0)
    for count in range(faults.crash.worst_case, len(odds)):
        labels = {"nodes": nodes, "groups": GROUPS, "eq_11": faults.paper_bound, "runs": runs}
        placements = [tuple(random.sample(range(nodes), count)) for _ in range(runs)]
        trials = [Crashes(sizes, each, seed) for seed, each in enumerate(placements)]
        yield labels | {"crashed": count, "expected": odds[count]}, trials
