"""A plan: which sites form a group, what each weighs, and what the whole survives."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass

from wrbft.core import limits
from wrbft.errors import InputError
from wrbft.files import Site
from wrbft.planning.apart import power_warnings, share_out, split_by
from wrbft.planning.faults import FaultTolerance, fault_tolerance
from wrbft.planning.grouping import balanced_groups
from wrbft.planning.weights import Shares, weigh

MAX_SITES = limits.ARRAY_ITEMS
"""The most nodes that a chain can have."""

_QUALITIES = ("capacity", "snr", "storage")
_SHOWN = ("lat", "lon", "name", *_QUALITIES)


@dataclass(frozen=True, slots=True)
class Plan:
    """Sites and the members of a group are sorted by id, and groups by their first member."""

    sites: tuple[Site, ...]
    groups: tuple[tuple[str, ...], ...]
    weights: Mapping[str, float]
    faults: FaultTolerance
    warnings: tuple[str, ...]

    def members(self) -> list[list[Site]]:
        """The groups, as sites in place of ids."""
        by_id = {site.id: site for site in self.sites}
        return [[by_id[member] for member in group] for group in self.groups]

    def heaviest(self, group: int) -> str:
        """The member that a group most likely elects."""
        return max(self.groups[group], key=self.weights.__getitem__)

    def to_json(self) -> dict[str, object]:
        """The plan as `wrbft plan --json` shows it."""
        sites = {
            site.id: {
                **{k: v for k in _SHOWN if (v := getattr(site, k)) is not None},
                "weight": self.weights[site.id],
                "group": number,
            }
            for number, group in enumerate(self.members())
            for site in group
        }
        return {
            "sites": dict(sorted(sites.items())),
            "groups": [list(group) for group in self.groups],
            "faults": asdict(self.faults),
            "warnings": list(self.warnings),
        }


def make_plan(
    sites: Iterable[Site], groups: int, seed: int = 0, *, shares: Shares | None = None
) -> Plan:
    """Group and weigh sites. The same sites and seed give the same plan, in any order."""
    return make_plan_by(sites, None, groups, seed, shares=shares)


def make_plan_by(
    sites: Iterable[Site],
    column: str | None,
    groups: int,
    seed: int = 0,
    *,
    shares: Shares | None = None,
) -> Plan:
    """As `make_plan`, but no group mixes two values of a column, such as the sites' operator."""
    ordered = sorted(sites, key=lambda site: site.id)
    check_sites(ordered)
    parts = split_by(ordered, column)
    if not len(parts) <= groups <= len(ordered):
        apart = f" and keep {len(parts):,} values of {column} apart" if len(parts) > 1 else ""
        raise InputError(
            f"cannot make {groups} groups of {len(ordered)} sites{apart}: "
            f"choose {len(parts)} to {len(ordered)} groups"
        )
    held = dict(zip(parts, share_out(groups, [len(part) for part in parts.values()]), strict=True))
    members = [each for v, part in parts.items() for each in balanced_groups(part, held[v], seed)]
    ids = sorted(tuple(sorted(site.id for site in group)) for group in members)
    sizes = [len(group) for group in ids]
    faults = fault_tolerance(sizes)
    warnings = [*_shape_warnings(sizes, faults), *_gap_warnings(ordered)]
    if column is not None:
        warnings += power_warnings(column, held)
        if silent := parts.get(""):
            warnings.append(f"{_gap(column, silent, ordered)}: they are grouped among themselves")
    return Plan(
        sites=tuple(ordered),
        groups=tuple(ids),
        weights=weigh(members, shares or Shares()),
        faults=faults,
        warnings=tuple(warnings),
    )


def check_sites(sites: Sequence[Site]) -> None:
    """Refuse a list that no plan can be made of."""
    if not 1 <= len(sites) <= MAX_SITES:
        raise InputError(f"a plan takes 1 to {MAX_SITES:,} sites, not {len(sites):,}")
    [(commonest, uses)] = Counter(site.id for site in sites).most_common(1)
    if uses > 1:
        raise InputError(f"{uses} sites have the id {commonest!r}")
    for site in sites:
        if not (abs(site.lat) <= 90 and abs(site.lon) <= 180):
            raise InputError(f"site {site.id!r}: {site.lat}, {site.lon} is no position in degrees")
        for quality in _QUALITIES:
            if not 0 <= (getattr(site, quality) or 0) < math.inf:
                raise InputError(f"site {site.id!r}: {quality} must be finite and not negative")


def _shape_warnings(sizes: Sequence[int], faults: FaultTolerance) -> Iterator[str]:
    groups = len(sizes)
    if faults.faulty_seats == 0:
        yield f"K={groups} tolerates no Byzantine node: that takes at least 4 groups"
    if faults.crash.worst_case == 0:
        yield "this plan tolerates no crash: losing one node can stop the chain"
    elif groups > 1 and faults.crash.groups == 0:
        yield f"K={groups} tolerates the loss of no group: either one stops the chain"
    if small := sum(size < 3 for size in sizes):
        yield (
            f"{small} of {groups} groups {'has' if small == 1 else 'have'} fewer than 3 nodes: "
            "such a group tolerates no crash among its members"
        )


def _gap_warnings(sites: Sequence[Site]) -> Iterator[str]:
    for quality in _QUALITIES:
        silent = [site for site in sites if getattr(site, quality) is None]
        if 0 < len(silent) < len(sites):
            yield f"{_gap(quality, silent, sites)}: the lowest one given is used"


def _gap(what: str, silent: Sequence[Site], sites: Sequence[Site]) -> str:
    return f"no {what} is given for {len(silent)} of {len(sites)} sites, such as {silent[0].id!r}"
