"""Gathering speeds into cohorts, which are all that a model is ever told.

A cohort is the speeds of several owners in one area and one hour of the day. Each speed goes into
one cohort, and a cohort never changes once it has closed. So any number of models, compared in
any way, show no more than the cohorts' own figures.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Final, NamedTuple

LEAST_OWNERS: Final = 5

_HOLD_OUT_ONE_IN: Final = 5

Cell = tuple[str, int]


class Sample(NamedTuple):
    area: str
    hour: int
    """Of the day."""
    speed: float
    owner: bytes
    height: int
    """From which on it could be read: that of its record or of its grant, whichever is later."""
    stored: int = 0
    """The height of its record."""


class Figures(NamedTuple):
    """Of some owners' speeds. Each owner weighs the same, however many records it has."""

    owners: int = 0
    records: int = 0
    mean: float = 0.0
    mean_square: float = 0.0


class Cohort(NamedTuple):
    cell: Cell
    trained: Figures
    held_out: Figures


@dataclass(slots=True)
class _Sums:
    count: int = 0
    speeds: float = 0.0
    squares: float = 0.0

    def add(self, speed: float) -> None:
        self.count += 1
        self.speeds += speed
        self.squares += speed * speed


@dataclass(slots=True)
class _Waiting:
    """One owner's speeds in a cohort that is still open."""

    whole: _Sums = field(default_factory=_Sums)
    trained: _Sums = field(default_factory=_Sums)
    held_out: _Sums = field(default_factory=_Sums)

    def add(self, speed: float) -> None:
        part = self.held_out if self.whole.count % _HOLD_OUT_ONE_IN == 1 else self.trained
        part.add(speed)
        self.whole.add(speed)


def cohorts(samples: Iterable[Sample], least_owners: int) -> Iterator[Cohort]:
    """`samples` come by height, so that later ones can only add cohorts at the end."""
    waiting: dict[Cell, dict[bytes, _Waiting]] = defaultdict(lambda: defaultdict(_Waiting))
    closed = Counter[Cell]()
    for _, some in itertools.groupby(samples, key=lambda each: each.height):
        touched = set()
        for area, hour, speed, owner, *_ in some:
            waiting[area, hour][owner].add(speed)
            touched.add((area, hour))
        for cell in sorted(touched):
            if len(waiting[cell]) >= least_owners:
                closed[cell] += 1
                owners = list(waiting.pop(cell).values())
                held_out = [each.held_out for each in owners if each.held_out.count]
                if len(held_out) >= least_owners:
                    yield Cohort(cell, _figures([o.trained for o in owners]), _figures(held_out))
                elif closed[cell] % _HOLD_OUT_ONE_IN:
                    yield Cohort(cell, _figures([each.whole for each in owners]), Figures())
                else:
                    yield Cohort(cell, Figures(), _figures([each.whole for each in owners]))


def _figures(owners: Sequence[_Sums]) -> Figures:
    """The fastest and the slowest count as their runners-up, so that an outlier leaves no mark."""
    ranked = sorted((each.speeds / each.count, each.squares / each.count) for each in owners)
    if len(ranked) >= LEAST_OWNERS:
        ranked[0], ranked[-1] = ranked[1], ranked[-2]
    means, squares = zip(*ranked, strict=True)
    return Figures(len(owners), sum(each.count for each in owners), fmean(means), fmean(squares))
