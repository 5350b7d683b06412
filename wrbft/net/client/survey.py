"""Asking a cluster's nodes how they fare, and making one judgement of their answers."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Final

from wrbft.core import Epoch, Epochs, Genesis
from wrbft.core.epochs.genesis import roster_at
from wrbft.errors import InputError
from wrbft.home.document import Table
from wrbft.net.client.client import Client, ClientError
from wrbft.net.diagnosis import PATIENCE_S, Health, Outlook, diagnose, names
from wrbft.net.gauges import LinkGauge, Outlay

_AT_ONCE: Final = 128
_ROLES: Final = ("leader", "follower", "candidate")
_LAG_BLOCKS: Final = 100
"""Answers are not taken at one instant, so a small difference in height means nothing."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """One node's status, checked: it may be faulty, or no node at all."""

    document: dict[str, Any]
    id: str
    roster: Genesis
    """That of the epoch which the node is in."""
    outlook: Outlook
    role: str
    term: int
    height: int
    head: bytes
    view: int
    pending: int
    oldest_height: int
    disk: Outlay | None
    links: dict[str, LinkGauge]
    binding: str | None


def read_report(genesis: Genesis, document: dict[str, Any]) -> Report:
    """Raises `ValueError` for anything but the status of a node of this roster or an earlier."""
    table = Table("its status", document)
    if table.take("chain_id", str) != genesis.chain_id.hex():
        raise ValueError("it is a node of another chain")
    epoch, role = table.take("epoch", int, roster_at(genesis, 0).epoch), table.take("role", str)
    while isinstance(genesis, Epoch) and genesis.epoch > epoch:
        genesis = genesis.previous
    if genesis.epoch != epoch:
        raise ValueError(f"it is in epoch {epoch}, of which it gave no proof")
    indices = {genesis.members[index].id: index for group in genesis.groups for index in group}
    name, peers = table.take("node", str), table.take("peers", dict)
    node = table.take("number", int, -1) if role == "observer" else genesis.index_of(name)
    leaders = [indices.get(str(each)) if each else None for each in table.take("leaders", list)]
    is_seated = genesis.group_of(node) is not None
    if len(leaders) != len(genesis.groups) or role not in (_ROLES if is_seated else ["observer"]):
        raise ValueError("its status cannot be read")
    twins = table.take("twins", list, [])
    outlook = Outlook(
        node=node,
        reachable=frozenset({node} | {index for name, index in indices.items() if peers.get(name)}),
        leaders=leaders,
        recovering=frozenset([node] if document.get("recovering") else []),
        waiting_s=table.take("waiting_s", float),
        patience_s=table.take("patience_s", float, float(PATIENCE_S)),
        unheard=frozenset(each for each in table.take("unheard", list, []) if type(each) is int),
        twins=frozenset(index for name, index in indices.items() if name in twins),
        sources={url: bool(each) for url, each in table.take("sources", dict, {}).items()},
        trouble=table.optional("trouble", str),
    )
    numbers = {key: table.take(key, int) for key in ("term", "height", "view", "pending")}
    numbers["oldest_height"] = table.take("oldest_height", int, 1)
    disk = _outlay(table.table("disk")) if document.get("disk") else None
    links = table.table("links")
    head = table.take_bytes("head", 32)
    return Report(
        document=document,
        id=name,
        roster=genesis,
        outlook=outlook,
        role=role,
        head=head,
        disk=disk,
        links={name: _gauge(links.table(name)) for name in links},
        binding=table.optional("binding", str),
        **numbers,
    )


def _gauge(table: Table) -> LinkGauge:
    return LinkGauge(
        table.optional("round_trip_ms", float),
        table.optional("rate_bytes_s", float),
        table.take("queue_ms", float),
        table.take("queued_bytes", int),
        table.take("avoided", bool),
    )


def _outlay(table: Table) -> Outlay:
    sizes = table.take("store_bytes", int), table.take("free_bytes", int)
    return Outlay(*sizes, table.take("growth_bytes_s", float), table.optional("days_left", float))


async def learn(epochs: Epochs, client: Client, epoch: object) -> None:
    """Follow a node's proofs up to the epoch that it claims, or as far as they hold."""
    with suppress(ClientError, InputError):
        while type(epoch) is int and (known := epochs.current.epoch) < epoch:
            epochs.learn(await client.proofs(known))
            if epochs.current.epoch == known:
                return


async def ask(epochs: Epochs, url: str, timeout_s: float) -> Report | str:
    """The report of the node at a URL, or why there is none. `epochs` learns what it proves."""
    if not url:
        return "the roster gives no URL"
    try:
        async with Client(url, timeout_s=timeout_s) as client:
            document = await client.status()
            await learn(epochs, client, document.get("epoch"))
        return read_report(epochs.current, document)
    except ClientError as error:
        return str(error)
    except ValueError as error:
        return f"{url}: {error}"


async def ask_all(
    epochs: Epochs, urls: Callable[[Genesis], Iterable[str]], timeout_s: float
) -> dict[str, Report | str]:
    """Ask at the URLs of the roster known, and then at those of any later one that turns up."""
    turn, answers = asyncio.Semaphore(_AT_ONCE), dict[str, Report | str]()

    async def ask_in_turn(url: str) -> None:
        async with turn:
            answers[url] = await ask(epochs, url, timeout_s)

    while unasked := set(urls(epochs.current)) - answers.keys():
        await asyncio.gather(*map(ask_in_turn, unasked))
    return answers


def judge(genesis: Genesis, reports: Sequence[Report]) -> Health:
    """Take the view of the node that sees most: in a partition, one on the larger side."""
    everyone = reports
    reports = [each for each in reports if each.roster is genesis and each.role != "observer"]
    if not reports:
        nodes = sum(map(len, genesis.groups))
        return Health("stuck", f"none of the {nodes} nodes answers", (), ())
    recovering = frozenset().union(*(each.outlook.recovering for each in reports))
    twins = frozenset().union(*(each.outlook.twins for each in reports))
    # The slowest timers set the pace for everyone who has to wait for that node.
    patience_s = max(each.outlook.patience_s for each in reports)
    views = [
        replace(
            each.outlook, recovering=recovering, twins=twins, patience_s=patience_s, trouble=None
        )
        for each in reports
    ]
    best = max(views, key=lambda view: _promise(diagnose(genesis, view)))
    # A node with nothing pending cannot tell that the chain has stalled. Ask those beside it.
    ready = {seat.group for seat in diagnose(genesis, best).seats if seat.state == "ready"}
    beside = {node for node in best.reachable - recovering if genesis.group_of(node) in ready}
    waiting_s = max((view.waiting_s for view in views if view.node in beside), default=0)
    health = diagnose(genesis, replace(best, waiting_s=waiting_s))
    notes = *health.notes, *_notes(genesis, reports), *_troubles(genesis, everyone)
    health = replace(health, notes=notes)
    if fork := _fork(everyone):
        return replace(health, state="stuck", summary=fork)
    is_marred = health.notes and health.state == "healthy"
    return replace(health, state="degraded") if is_marred else health


def _promise(health: Health) -> tuple[int, int, bool]:
    ready = sum(seat.state == "ready" for seat in health.seats)
    return ready, sum(seat.reachable for seat in health.seats), health.state != "stuck"


def _fork(reports: Sequence[Report]) -> str | None:
    first: dict[int, Report] = {}
    for each in reports:
        if (other := first.setdefault(each.height, each)).head != each.head:
            pair = f"{other.id}, {each.id}"
            return f"two different blocks at height {each.height} are reported by {pair}"
    return None


def _notes(genesis: Genesis, reports: Sequence[Report]) -> Iterator[str]:
    top = max(each.height for each in reports)
    if behind := [each.outlook.node for each in reports if each.height < top - _LAG_BLOCKS]:
        yield f"over {_LAG_BLOCKS} blocks behind: {names(genesis, behind)}"
    peak = max(len(each.outlook.reachable) for each in reports)
    if apart := [each.outlook.node for each in reports if len(each.outlook.reachable) < peak]:
        yield f"up, but with fewer links than the others: {names(genesis, apart)}"


def _troubles(genesis: Genesis, reports: Sequence[Report]) -> Iterator[str]:
    seated = [each for each in reports if genesis.group_of(each.outlook.node) is not None]
    if late := [each.outlook.node for each in seated if each.roster is not genesis]:
        yield f"not yet in epoch {genesis.epoch}: {names(genesis, late)}"
    causes: dict[str, list[int]] = {}
    for each in seated:
        if each.outlook.trouble:
            causes.setdefault(each.outlook.trouble, []).append(each.outlook.node)
    for cause, nodes in causes.items():
        yield f"at {names(genesis, nodes)}: {cause}"
