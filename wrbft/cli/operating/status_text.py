"""What `wrbft status` prints for a person."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from wrbft.cli.output import printable, table
from wrbft.core import Genesis
from wrbft.core.limits import EPOCH_SPAN
from wrbft.net.client.survey import Report
from wrbft.net.diagnosis import Health

_LISTED_NODES = 40


def node_text(found: Report, health: Health) -> str:
    group = found.roster.group_of(found.outlook.node)
    place = "" if group is None else f" in group {group}, term {found.term % EPOCH_SPAN}"
    lines = [
        f"{printable(found.id)}: {found.role}{place}, epoch {found.roster.epoch}",
        f"height {found.height:,}, head {found.head.hex()[:16]}, view {found.view}, "
        f"{found.pending:,} pending",
    ]
    if found.oldest_height > 1:
        lines.append(f"blocks are kept from height {found.oldest_height:,}")
    if disk := found.disk:
        outlook = "not growing" if disk.days_left is None else f"{_days(found)} days left"
        lines.append(
            f"disk: {_size(disk.store_bytes)} used, {_size(disk.free_bytes)} free, {outlook}"
        )
    seats = [
        (seat.group, seat.leader or "-", f"{seat.reachable} of {seat.members}", seat.state)
        for seat in health.seats
    ]
    links = [
        (
            name,
            "this node" if name == found.id else _time(link.round_trip_ms),
            _rate(link.rate_bytes_s),
            _time(link.queue_ms),
            _size(link.queued_bytes),
            "avoided as a relay" if link.avoided else "",
        )
        for name, link in found.links.items()
    ]
    parts = [
        "\n".join(lines),
        _listing(("group", "leader", "reachable", "seat"), seats),
        _listing(
            ("link", "round trip", "uplink", "queue", "waiting here", ""), links if seats else []
        ),
        _binding([found]) + _verdict(health),
    ]
    return "\n\n".join(filter(None, parts))


def cluster_text(
    roster: Genesis, nodes: Sequence[tuple[str, int | None, Report | str]], health: Health
) -> str:
    rows = [(name, "-" if group is None else group, *_cells(each)) for name, group, each in nodes]
    reports = [each for *_, each in nodes if isinstance(each, Report)]
    header = "node", "group", "role", "term", "height", "head", "pending", "links"
    means = "node", "round trip", "uplink", "queue", "disk", "days left"
    parts = [
        f"epoch {roster.epoch}\n{_listing(header, rows)}",
        _listing(means, list(map(_means, reports))),
        _binding(reports) + _verdict(health),
    ]
    return "\n\n".join(filter(None, parts))


def _listing(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    more = len(rows) - _LISTED_NODES
    rest = f"\n... and {more:,} more, which --json lists" if more > 0 else ""
    return table(header, rows[:_LISTED_NODES]) + rest if rows else ""


def _cells(found: Report | str) -> tuple[object, ...]:
    if isinstance(found, str):
        return ("no answer", *"-" * 5)
    chain = f"{found.height:,}", found.head.hex()[:8], found.pending
    if found.role == "observer":
        return "observer" if found.outlook.node < 0 else "removed", "-", *chain, "-"
    role = "recovering" if found.outlook.recovering else found.role
    links = f"{len(found.outlook.reachable) - 1} of {sum(map(len, found.roster.groups)) - 1}"
    return role, found.term % EPOCH_SPAN, *chain, links


def _means(found: Report) -> tuple[str, ...]:
    """The round trip is the median of those to its peers."""
    trips_ms = [
        each.round_trip_ms for each in found.links.values() if each.round_trip_ms is not None
    ]
    own = found.links.get(found.id)
    return (
        found.id,
        _time(median(trips_ms) if trips_ms else None),
        *((_rate(own.rate_bytes_s), _time(own.queue_ms)) if own else "--"),
        _size(found.disk.store_bytes) if found.disk else "-",
        _days(found),
    )


def _binding(reports: Sequence[Report]) -> str:
    named = Counter(each.binding for each in reports if each.binding is not None)
    return "".join(f"the uplink of {printable(name)} binds\n" for name, _ in named.most_common(1))


def _size(size_bytes: float) -> str:
    for unit, scale in (("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if size_bytes >= scale:
            return f"{min(size_bytes, 10**18) / scale:,.1f} {unit}"
    return f"{size_bytes} B"


def _rate(bytes_s: float | None) -> str:
    return "-" if bytes_s is None else f"{bytes_s * 8 / 1e6:,.1f} Mbit/s"


def _time(time_ms: float | None) -> str:
    return "-" if time_ms is None else f"{time_ms:,.0f} ms"


def _days(found: Report) -> str:
    days = found.disk.days_left if found.disk else None
    return "-" if days is None else f"{days:,.{1 if days < 10 else 0}f}"


def _verdict(health: Health) -> str:
    lines = [f"{health.state}: {health.summary}", *(f"  {note}" for note in health.notes)]
    return "\n".join(map(printable, lines))
