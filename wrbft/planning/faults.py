"""How many faulty nodes a grouping survives: at worst, at best and when they fall at random."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wrbft.core.base.quorum import faulty_seats, majority, quorum
from wrbft.errors import InputError
from wrbft.planning.geometry import Floats


@dataclass(frozen=True, slots=True)
class Tolerance:
    """The faulty nodes of one kind that the chain survives."""

    groups: int
    """Whole groups that may fail in this way."""
    worst_case: int
    """Survived wherever they fall. This alone is a guarantee."""
    best_case: int
    """Survived if they fall in the kindest places."""
    odds: tuple[float, ...]
    """`odds[n]` is the chance of surviving n placed at random, for n up to `best_case`."""

    def survived_with(self, chance: float) -> int:
        """The most faults placed at random that are survived with at least this chance."""
        return max(count for count, odds in enumerate(self.odds) if odds >= chance)


@dataclass(frozen=True, slots=True)
class FaultTolerance:
    """Crashes and Byzantine nodes, each with none of the other kind."""

    faulty_seats: int
    quorum: int
    crash: Tolerance
    byzantine: Tolerance
    paper_bound: int
    """The paper's eq. 11, N/2 - K/6 - 1/3, rounded down. It counts crashes that fall just so."""


def fault_tolerance(sizes: Sequence[int]) -> FaultTolerance:
    """Work out exactly what groups of these sizes tolerate.

    Crashes stop the chain once fewer than a quorum of groups have a live majority. Raft trusts
    its members, so one Byzantine member makes a Byzantine seat, and more than f of those can fork.
    """
    if min(sizes, default=0) < 1:
        raise InputError("there must be at least one group, and a node in every group")
    groups = len(sizes)
    fatal_crashes = [size - majority(size) + 1 for size in sizes]
    return FaultTolerance(
        faulty_seats=faulty_seats(groups),
        quorum=quorum(groups),
        crash=tolerance(sizes, fatal_crashes, spare=groups - quorum(groups)),
        byzantine=tolerance(sizes, [1] * groups, spare=faulty_seats(groups)),
        paper_bound=(3 * sum(sizes) - groups - 2) // 6,
    )


def tolerance(sizes: Sequence[int], fatal: Sequence[int], spare: int) -> Tolerance:
    """Group g fails at `fatal[g]` faults, and the chain survives `spare` failed groups."""
    worst = sum(sorted(fatal)[: spare + 1]) - 1
    rest = sorted((size - n + 1 for size, n in zip(sizes, fatal, strict=True)), reverse=True)
    best = sum(n - 1 for n in fatal) + sum(rest[:spare])
    odds = _odds(sizes, fatal, spare, best) if best > worst else []
    return Tolerance(spare, worst, best, (*[1.0] * (worst + 1), *odds[worst + 1 :]))


def _odds(sizes: Sequence[int], fatal: Sequence[int], spare: int, most: int) -> list[float]:
    """Add one group at a time, splitting the faults hypergeometrically between it and the rest.

    `chance[j, n]` is the chance that n faults among the nodes so far fail exactly j groups.
    Working with chances keeps every number in range, where counts of placements overflow.
    """
    log_factorial = np.concatenate([[0], np.cumsum(np.log(np.arange(1, sum(sizes) + 1)))])
    chance = np.zeros((spare + 1, 1))
    chance[0, 0] = 1
    nodes = 0

    def log_choices(n: int) -> Floats:
        return np.asarray(log_factorial[n] - log_factorial[: n + 1] - log_factorial[n::-1])

    for size, limit in zip(sizes, fatal, strict=True):
        outside, inside, overall = log_choices(nodes), log_choices(size), log_choices(nodes + size)
        nodes += size
        grown = np.zeros((spare + 1, min(nodes, most) + 1))
        for here in range(min(size, most) + 1):
            width = min(chance.shape[1], grown.shape[1] - here)
            totals = slice(here, here + width)
            split = np.exp(outside[:width] + inside[here] - overall[totals])
            failed = int(here >= limit)
            grown[failed:, totals] += chance[: spare + 1 - failed, :width] * split
        chance = grown
    return [min(1.0, float(f"{total:.9g}")) for total in chance.sum(axis=0)]
