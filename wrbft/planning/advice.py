"""Choosing K for a list of sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from wrbft.core.base.quorum import crashes_survived, faulty_seats
from wrbft.errors import InputError
from wrbft.files import Site
from wrbft.planning.apart import share_out, split_by
from wrbft.planning.costs import Costs
from wrbft.planning.geometry import Floats
from wrbft.planning.latency import Forecast
from wrbft.planning.plan import Plan, check_sites
from wrbft.planning.radio import Radio
from wrbft.planning.weights import Shares, weigh

_CANDIDATES: Final = (4, 7, 10, 13, 16, 19, 22, 25, 31, 37, 46, 55, 67, 82, 100)
"""Each is 3f+1: the one or two groups after that tolerate no more Byzantine seats."""
_SMALLEST_GROUP: Final = 3
NEARLY_AS_FAST: Final = 0.1
"""Within this fraction of the lowest latency, tolerating more is worth more than speed."""


@dataclass(frozen=True, slots=True)
class Option:
    groups: int
    latency_ms: float
    crashed: int
    byzantine: int
    """The nodes of each kind that are tolerated wherever they fall."""


def groups_for(byzantine: int, sites: int) -> int:
    """The fewest groups that survive so many lying nodes, each of whom may sit in another."""
    if byzantine < 0:
        raise InputError(f"cannot plan for {byzantine} Byzantine nodes: choose 0 or more")
    groups = 3 * byzantine + 1
    if groups > sites:
        raise InputError(
            f"surviving {byzantine:,} Byzantine node{'s' * (byzantine != 1)} takes {groups:,} "
            f"groups, and so as many sites: {sites:,} survive at most {faulty_seats(sites):,}"
        )
    return groups


def compare_options(
    sites: Sequence[Site],
    costs: Costs,
    shares: Shares,
    *,
    byzantine: int = 0,
    by: str | None = None,
) -> list[Option]:
    """Each K worth considering. K-means would take seconds for each, so groups are cut roughly."""
    check_sites(sites)
    sites = sorted(sites, key=lambda site: (site.lat, site.lon, site.id))
    numbers = {site.id: node for node, site in enumerate(sites)}
    parts = [[numbers[site.id] for site in part] for part in split_by(sites, by).values()]
    fewest = max(groups_for(byzantine, len(sites)), len(parts), 4 if len(sites) >= 4 else 1)
    more = [k for k in _CANDIDATES if fewest < k <= len(sites) / _SMALLEST_GROUP]
    radio = Radio(sites, costs)
    options = []
    for count in (fewest, *more):
        groups = [
            [sites[node] for node in nodes]
            for part, share in zip(parts, share_out(count, list(map(len, parts))), strict=True)
            for nodes in _cut(radio.points, part, share)
        ]
        crashed = crashes_survived([len(group) for group in groups])
        latency_ms = round(_forecast(radio, sites, groups, weigh(groups, shares)).latency_ms(), 1)
        options.append(Option(count, latency_ms, crashed, faulty_seats(count)))
    return options


def recommend(options: Sequence[Option]) -> Option:
    """Of those nearly as fast as the fastest, the one that tolerates the most Byzantine nodes."""
    limit_ms = (1 + NEARLY_AS_FAST) * min(option.latency_ms for option in options)
    return max((o for o in options if o.latency_ms <= limit_ms), key=lambda o: o.byzantine)


def forecast_plan(plan: Plan, costs: Costs) -> Forecast:
    return _forecast(Radio(plan.sites, costs), plan.sites, plan.members(), plan.weights)


def _forecast(
    radio: Radio,
    sites: Sequence[Site],
    groups: Sequence[Sequence[Site]],
    weights: Mapping[str, float],
) -> Forecast:
    numbers = {site.id: node for node, site in enumerate(sites)}
    ranked = [sorted(group, key=lambda site: -weights[site.id]) for group in groups]
    return Forecast(radio, [[numbers[site.id] for site in each] for each in ranked])


def _cut(points: Floats, nodes: Sequence[int], parts: int) -> list[Sequence[int]]:
    """Halve across the longer side again and again, into parts whose sizes differ by one."""
    if parts == 1:
        return [nodes]
    axis = int(np.ptp(points[list(nodes)], axis=0).argmax())
    along = sorted(nodes, key=lambda node: float(points[node, axis]))
    left = parts // 2
    middle = len(nodes) * left // parts
    return _cut(points, along[:middle], left) + _cut(points, along[middle:], parts - left)
