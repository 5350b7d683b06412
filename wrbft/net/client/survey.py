"""Asking a cluster's nodes how they fare, and making one judgement of their answers."""

import asyncio
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

from wrbft.core import Genesis
from wrbft.home.document import Table
from wrbft.net.client.client import Client, ClientError
from wrbft.net.diagnosis import PATIENCE_S, Health, Outlook, diagnose, names

_AT_ONCE: Final = 128
_LAG_BLOCKS: Final = 100
"""Answers are not taken at one instant, so a small difference in height means nothing."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """One node's status, checked: it may be faulty, or no node at all."""

    document: dict[str, Any]
    outlook: Outlook
    role: str
    term: int
    height: int
    head: bytes
    view: int
    pending: int


def read_report(genesis: Genesis, document: dict[str, Any]) -> Report:
    """Raises `ValueError` for anything but the status of one of this chain's nodes."""
    table = Table("its status", document)
    if table.take("chain_id", str) != genesis.chain_id.hex():
        raise ValueError("it is a node of another chain")
    indices = {member.id: index for index, member in enumerate(genesis.members)}
    node, peers = genesis.index_of(table.take("node", str)), table.take("peers", dict)
    leaders = [indices.get(str(each)) if each else None for each in table.take("leaders", list)]
    role = table.take("role", str)
    if len(leaders) != len(genesis.groups) or role not in ("leader", "follower", "candidate"):
        raise ValueError("its status cannot be read")
    outlook = Outlook(
        node=node,
        reachable=frozenset({node} | {index for name, index in indices.items() if peers.get(name)}),
        leaders=leaders,
        recovering=frozenset([node] if document.get("recovering") else []),
        waiting_s=table.take("waiting_s", float),
        patience_s=table.take("patience_s", float, float(PATIENCE_S)),
        unheard=frozenset(each for each in table.take("unheard", list, []) if type(each) is int),
        twins=frozenset(i for name, i in indices.items() if name in table.take("twins", list, [])),
    )
    numbers = {key: table.take(key, int) for key in ("term", "height", "view", "pending")}
    head = table.take_bytes("head", 32)
    return Report(document=document, outlook=outlook, role=role, head=head, **numbers)


async def ask(genesis: Genesis, url: str, index: int | None, timeout_s: float) -> Report | str:
    """The report of the node at a URL, which must be node `index` if that is given; or why not."""
    if not url:
        return "the genesis gives no URL"
    try:
        async with Client(url, timeout_s=timeout_s) as client:
            found = read_report(genesis, await client.status())
    except ClientError as error:
        return str(error)
    except ValueError as error:
        return f"{url}: {error}"
    if index not in (None, found.outlook.node):
        return f"{url}: it is node {genesis.members[found.outlook.node].id!r}"
    return found


async def ask_all(genesis: Genesis, urls: Sequence[str], timeout_s: float) -> list[Report | str]:
    turn = asyncio.Semaphore(_AT_ONCE)

    async def ask_in_turn(index: int) -> Report | str:
        async with turn:
            return await ask(genesis, urls[index], index, timeout_s)

    return await asyncio.gather(*map(ask_in_turn, range(len(urls))))


def judge(genesis: Genesis, reports: Sequence[Report]) -> Health:
    """Take the view of the node that sees most: in a partition, one on the larger side."""
    if not reports:
        return Health("stuck", f"none of the {len(genesis.members)} nodes answers", (), ())
    recovering = frozenset().union(*(each.outlook.recovering for each in reports))
    twins = frozenset().union(*(each.outlook.twins for each in reports))
    # The slowest timers set the pace for everyone who has to wait for that node.
    patience_s = max(each.outlook.patience_s for each in reports)
    views = [
        replace(each.outlook, recovering=recovering, twins=twins, patience_s=patience_s)
        for each in reports
    ]
    best = max(views, key=lambda view: _promise(diagnose(genesis, view)))
    # A node with nothing pending cannot tell that the chain has stalled. Ask those beside it.
    ready = {seat.group for seat in diagnose(genesis, best).seats if seat.state == "ready"}
    beside = {node for node in best.reachable - recovering if genesis.group_of(node) in ready}
    waiting_s = max((view.waiting_s for view in views if view.node in beside), default=0)
    health = diagnose(genesis, replace(best, waiting_s=waiting_s))
    health = replace(health, notes=(*health.notes, *_notes(genesis, reports)))
    if fork := _fork(genesis, reports):
        return replace(health, state="stuck", summary=fork)
    is_marred = health.notes and health.state == "healthy"
    return replace(health, state="degraded") if is_marred else health


def _promise(health: Health) -> tuple[int, int, bool]:
    ready = sum(seat.state == "ready" for seat in health.seats)
    return ready, sum(seat.reachable for seat in health.seats), health.state != "stuck"


def _fork(genesis: Genesis, reports: Sequence[Report]) -> str | None:
    first: dict[int, Report] = {}
    for each in reports:
        if (other := first.setdefault(each.height, each)).head != each.head:
            pair = names(genesis, (other.outlook.node, each.outlook.node))
            return f"two different blocks at height {each.height} are reported by {pair}"
    return None


def _notes(genesis: Genesis, reports: Sequence[Report]) -> Iterator[str]:
    top = max(each.height for each in reports)
    if behind := [each.outlook.node for each in reports if each.height < top - _LAG_BLOCKS]:
        yield f"over {_LAG_BLOCKS} blocks behind: {names(genesis, behind)}"
    peak = max(len(each.outlook.reachable) for each in reports)
    if apart := [each.outlook.node for each in reports if len(each.outlook.reachable) < peak]:
        yield f"up, but with fewer links than the others: {names(genesis, apart)}"
