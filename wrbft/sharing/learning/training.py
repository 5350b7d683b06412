"""Fitting the model of speed by area and hour."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Final, TypeVar

from wrbft.errors import WrbftError
from wrbft.sharing.formats.model import Model
from wrbft.sharing.learning.cohorts import Cohort

_SHRINKAGE: Final = 3
"""An effect is averaged with this many imagined owners who show none."""
_MOST_EFFECTS: Final = 1800
"""Of areas, and of cells: the best attested are kept, so that the model fits a transaction."""
_PASSES: Final = 10

K = TypeVar("K", bound=Hashable)


class TooFewRecords(WrbftError):
    """No area has speeds of enough owners in one hour of the day."""


def extends(cohorts: Sequence[Cohort], model: Model) -> bool:
    """Whether the model is that of the first few of these cohorts."""
    totals = list(itertools.accumulate(c.trained.records + c.held_out.records for c in cohorts))
    records = model.trained_on + model.held_out
    return records in totals and train(cohorts[: totals.index(records) + 1]) == model


def train(cohorts: Sequence[Cohort]) -> Model:
    """Fit to the cohorts' means, and score on what they hold out."""
    sums: dict[tuple[str, int], float] = defaultdict(float)
    counts: dict[tuple[str, int], int] = defaultdict(int)
    for cell, trained, _ in cohorts:
        sums[cell] += trained.owners * trained.mean
        counts[cell] += trained.owners
    mean = sum(sums.values()) / sum(counts.values())

    def fit(
        key: Callable[[tuple[str, int]], K], areas: dict[str, float], hours: dict[int, float]
    ) -> dict[K, float]:
        """The effects, by `key`, that explain what the mean, `areas` and `hours` leave."""
        left: dict[K, float] = defaultdict(float)
        seen: dict[K, int] = defaultdict(int)
        for cell, count in counts.items():
            expected = mean + areas.get(cell[0], 0) + hours.get(cell[1], 0)
            left[key(cell)] += sums[cell] - count * expected
            seen[key(cell)] += count
        best = sorted(seen, key=seen.__getitem__, reverse=True)[:_MOST_EFFECTS]
        return {k: left[k] / (seen[k] + _SHRINKAGE) for k in best}

    hours: dict[int, float] = {}
    for _ in range(_PASSES):
        areas = fit(lambda cell: cell[0], {}, hours)
        hours = fit(lambda cell: cell[1], areas, {})
    trained_on = sum(each.trained.records for each in cohorts)
    model = Model(mean, areas, hours, fit(lambda cell: cell, areas, hours), trained_on, 0, 0.0, 0.0)

    def error(guess: Callable[[str, int], float]) -> float:
        squares = sum(
            held.owners * (held.mean_square - held.mean**2 + (held.mean - guess(*cell)) ** 2)
            for cell, _, held in cohorts
        )
        return math.sqrt(max(squares, 0) / max(sum(each.held_out.owners for each in cohorts), 1))

    return replace(
        model,
        held_out=sum(each.held_out.records for each in cohorts),
        error=error(model.predict),
        average_error=error(lambda *_: mean),
    )
