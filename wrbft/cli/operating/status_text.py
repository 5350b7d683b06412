"""What `wrbft status` prints for a person."""

from collections.abc import Sequence

from wrbft.cli.output import printable, table
from wrbft.core import Genesis
from wrbft.core.limits import EPOCH_SPAN
from wrbft.net.client.survey import Report
from wrbft.net.diagnosis import Health

_LISTED_NODES = 40


def node_text(found: Report, health: Health) -> str:
    group = found.roster.group_of(found.outlook.node)
    place = "" if group is None else f" in group {group}, term {_term(found)}"
    heading = (
        f"{printable(found.id)}: {found.role}{place}, epoch {found.roster.epoch}\n"
        f"height {found.height:,}, head {found.head.hex()[:16]}, view {found.view}, "
        f"{found.pending:,} pending"
    )
    if found.oldest_height > 1:
        heading += f"\nblocks are kept from height {found.oldest_height:,}"
    if found.disk:
        heading += (
            f"\ndisk: {_size(found.disk.store_bytes)} used, {_size(found.disk.free_bytes)} free, "
        )
        heading += "not growing" if found.disk.days_left is None else f"{_days(found)} days left"
    seats = [
        (seat.group, seat.leader or "-", f"{seat.reachable} of {seat.members}", seat.state)
        for seat in health.seats
    ]
    listing = table(("group", "leader", "reachable", "seat"), seats) if seats else ""
    return "\n\n".join(filter(None, (heading, listing, _verdict(health))))


def cluster_text(
    roster: Genesis, nodes: Sequence[tuple[str, int | None, Report | str]], health: Health
) -> str:
    rows = [(name, "-" if group is None else group, *_cells(each)) for name, group, each in nodes]
    header = (
        "node",
        "group",
        "role",
        "term",
        "height",
        "head",
        "pending",
        "links",
        "disk",
        "days left",
    )
    listing = table(header, rows[:_LISTED_NODES])
    if len(rows) > _LISTED_NODES:
        listing += f"\n... and {len(rows) - _LISTED_NODES:,} more, which --json lists"
    return f"epoch {roster.epoch}\n{listing}\n\n{_verdict(health)}"


def _term(found: Report) -> int:
    """Counted from the start of its epoch."""
    return found.term % EPOCH_SPAN


def _size(size_bytes: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size_bytes >= scale:
            return f"{size_bytes / scale:,.1f} {unit}"
    return f"{size_bytes:.0f} B"


def _days(found: Report) -> str:
    days = found.disk.days_left if found.disk else None
    return "-" if days is None else f"{days:,.{1 if days < 10 else 0}f}"


def _cells(found: Report | str) -> tuple[object, ...]:
    if isinstance(found, str):
        return ("no answer", *"-" * 7)
    chain = f"{found.height:,}", found.head.hex()[:8], found.pending
    disk = _size(found.disk.store_bytes) if found.disk else "-", _days(found)
    if found.role == "observer":
        return "observer" if found.outlook.node < 0 else "removed", "-", *chain, "-", *disk
    role = "recovering" if found.outlook.recovering else found.role
    links = f"{len(found.outlook.reachable) - 1} of {sum(map(len, found.roster.groups)) - 1}"
    return role, _term(found), *chain, links, *disk


def _verdict(health: Health) -> str:
    lines = [f"{health.state}: {health.summary}", *(f"  {note}" for note in health.notes)]
    return "\n".join(map(printable, lines))
