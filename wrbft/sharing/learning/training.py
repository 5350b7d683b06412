"""Fitting the model of speed by area and hour."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import Final, NamedTuple, TypeVar

from wrbft.errors import WrbftError
from wrbft.sharing.formats.model import Model

LEAST_SAMPLES: Final = 10

_HOLD_OUT_ONE_IN: Final = 5
_SHRINKAGE: Final = 3
"""An effect is averaged with this many imagined records that show none."""
_LEAST_PER_EFFECT: Final = 5
"""The model is public, so no figure in it comes from fewer records."""
_MOST_EFFECTS: Final = 1800
"""Of areas, and of cells: the best attested are kept, so that the model fits a transaction."""
_PASSES: Final = 10

K = TypeVar("K", bound=Hashable)


class TooFewRecords(WrbftError):
    """There is not enough to train on and to hold some out."""


class Sample(NamedTuple):
    area: str
    hour: int
    """Of the day."""
    speed: float


def train(samples: Callable[[], Iterable[Sample]]) -> Model:
    """Fit to four samples in five, and score on the fifth.

    `samples` is called twice and must give the same shuffled order. Only sums are kept.
    """

    def part(held_out: bool) -> Iterator[Sample]:
        numbered = enumerate(samples(), 1)
        return (each for i, each in numbered if (i % _HOLD_OUT_ONE_IN == 0) == held_out)

    sums: dict[tuple[str, int], float] = defaultdict(float)
    counts: dict[tuple[str, int], int] = defaultdict(int)
    for area, hour, speed in part(held_out=False):
        sums[area, hour] += speed
        counts[area, hour] += 1
    trained_on = sum(counts.values())
    mean = sum(sums.values()) / max(trained_on, 1)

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
        return {k: left[k] / (seen[k] + _SHRINKAGE) for k in best if seen[k] >= _LEAST_PER_EFFECT}

    hours: dict[int, float] = {}
    for _ in range(_PASSES):
        areas = fit(lambda cell: cell[0], {}, hours)
        hours = fit(lambda cell: cell[1], areas, {})
    model = Model(mean, areas, hours, fit(lambda cell: cell, areas, hours), trained_on, 0, 0.0, 0.0)

    held_out, squares, average_squares = 0, 0.0, 0.0
    for area, hour, speed in part(held_out=True):
        held_out += 1
        squares += (speed - model.predict(area, hour)) ** 2
        average_squares += (speed - mean) ** 2
    if (total := trained_on + held_out) < LEAST_SAMPLES:
        raise TooFewRecords(f"a model needs {LEAST_SAMPLES} records with a speed, not {total}")
    return replace(
        model,
        held_out=held_out,
        error=math.sqrt(squares / held_out),
        average_error=math.sqrt(average_squares / held_out),
    )
