"""A plan, as text for a person."""

from collections.abc import Sequence

from wrbft.cli.output import printable, table
from wrbft.files import Site
from wrbft.planning import Plan
from wrbft.planning.advice import NEARLY_AS_FAST, Option
from wrbft.planning.apart import value_of
from wrbft.planning.disk import Disk
from wrbft.planning.geometry import Plane, squared_distances
from wrbft.planning.latency import Forecast

_MAX_LISTED = 40
_ODDS = (0.99, 0.9, 0.5)


def summarise(plan: Plan, by: str | None) -> str:
    """The groups, the sites if they are few, and the faults tolerated."""
    return "\n\n".join([_groups(plan, by), _sites(plan), _faults(plan)])


def predict(forecast: Forecast) -> str:
    """The predicted speed, with the assumptions that weigh most in it."""
    costs = forecast.costs
    rates = " to ".join(f"{mbps:,g}" for mbps in sorted({costs.min_mbps, costs.max_mbps}))
    return (
        f"Predicted latency: {forecast.latency_ms():,.0f} ms for a block of "
        f"{costs.block_transactions:,} transactions of {costs.transaction_bytes:,} bytes, "
        f"{forecast.write_ms():,.0f} ms for one write,\n"
        f"on links of {rates} Mbit/s and {costs.delay_ms:,g} ms, "
        f"which carry about {forecast.links_per_s():,.0f} a second if the processors keep up.\n"
        "These are a model's figures; --costs changes the model."
    )


def describe_disk(disk: Disk, per_s: float) -> str:
    lines = [
        f"At {per_s:,.{0 if per_s >= 10 else 3}f} transactions a second, a block of about "
        f"{disk.block_transactions:,.0f} comes every {disk.block_ms:,.0f} ms.",
        f"A node that keeps all blocks grows by {_size(disk.day_bytes)} a day.",
    ]
    if window := disk.window:
        lines.append(
            f"--keep-blocks {window.keep_blocks} covers about {_span(window.hours)} and takes "
            f"{_size(window.home_bytes)}, or {_size(window.full_bytes)} if every block is full."
        )
    lines.append("Add the application's state twice over, and 130 MB for snapshots.")
    return "\n".join(lines)


def _size(size_bytes: int) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:,.1f} MB"


def _span(hours: float) -> str:
    for unit, each in (("days", 24), ("hours", 1), ("minutes", 1 / 60)):
        if hours >= 2 * each:
            return f"{hours / each:,.1f} {unit}"
    return f"{hours * 3600:.1f} seconds"


def advise(options: Sequence[Option], groups: int, byzantine: int) -> str:
    """The values of K that were compared, and why one is recommended."""
    rows = [
        (o.groups, f"{o.latency_ms:,.0f}", o.crashed, o.byzantine, "<-" * (o.groups == groups))
        for o in options
    ]
    if len(options) > 1:
        reason = f"it tolerates the most among those within {NEARLY_AS_FAST:.0%} of the fastest"
    elif byzantine > 1 and groups == 3 * byzantine + 1:
        reason = f"the fewest groups that tolerate {byzantine} Byzantine nodes"
    elif groups > 4 or 1 < groups < 4:
        reason = "the fewest groups that keep the column's values apart"
    elif groups > 1:
        reason = "the fewest groups that tolerate a Byzantine node"
    else:
        reason = "there are too few sites for the 4 groups that tolerate a Byzantine node"
    header = ("K", "about ms", "crashes tolerated", "Byzantine tolerated", "")
    return f"{table(header, rows)}\n\nRecommended: K={groups}; {reason}."


def _width_km(group: Sequence[Site]) -> float:
    points = Plane(group).metres(group)
    return float(squared_distances(points, points).max() ** 0.5 / 1000)


def _groups(plan: Plan, by: str | None) -> str:
    rows = []
    for number, group in enumerate(plan.members()):
        heaviest = plan.heaviest(number)
        weights = [plan.weights[site.id] for site in group]
        spread = f"{min(weights):.2f} to {max(weights):.2f}"
        value = "" if by is None else value_of(group[0], by)
        rows.append((number, len(group), f"{_width_km(group):.1f}", spread, heaviest, value))
    header = ("group", "sites", "km across", "weights", "likely leader", printable(by or ""))
    return f"N={len(plan.sites):,} sites in K={len(plan.groups)} groups\n\n{table(header, rows)}"


def _sites(plan: Plan) -> str:
    if len(plan.sites) > _MAX_LISTED:
        return "--json lists every site with its group and weight."
    named = any(site.name for site in plan.sites)
    return table(
        ("site", "group", "lat", "lon", "weight", "name" if named else ""),
        (
            (
                s.id,
                number,
                f"{s.lat:.5f}",
                f"{s.lon:.5f}",
                f"{plan.weights[s.id]:.2f}",
                s.name or "",
            )
            for number, group in enumerate(plan.members())
            for s in group
        ),
    )


def _faults(plan: Plan) -> str:
    faults = plan.faults
    kinds = (faults.crash, faults.byzantine)
    rows = [
        ("worst case (guaranteed)", *(kind.worst_case for kind in kinds)),
        *((f"at random, {p:.0%} of the time", *(k.survived_with(p) for k in kinds)) for p in _ODDS),
        ("best case", *(kind.best_case for kind in kinds)),
        ("whole groups", *(kind.groups for kind in kinds)),
    ]
    return (
        f"{table(('faults tolerated', 'crashed', 'Byzantine'), rows)}\n\n"
        f"A quorum is {faults.quorum} of {len(plan.groups)} groups. "
        "One Byzantine node makes its whole group Byzantine.\n"
        f"The paper's bound (eq. 11) is {faults.paper_bound}: "
        "it counts crashes that fall just so, and is no guarantee."
    )
