"""Show a node or a cluster, and why its chain is stuck if it is.

TARGET is a node's URL or home, or a cluster's folder or genesis file. A node is judged by its own
links, and an observer by the nodes that it follows. A cluster is judged from the node that sees
most of it, so a node that serves no clients from outside still counts while others have links to
it. The roster in force is learnt from whichever node can prove it.

The exit status is 1 if the chain is stuck or nothing answers, and 0 if it is healthy or degraded.

example: wrbft status http://127.0.0.1:7780
example: wrbft status net
"""

import argparse
import asyncio
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from wrbft.cli.operating.running import read_last_words
from wrbft.cli.operating.status_text import cluster_text, node_text
from wrbft.cli.output import printable, report
from wrbft.core import Epochs, Genesis
from wrbft.core.epochs.genesis import roster_at
from wrbft.errors import InputError, WrbftError
from wrbft.home import Home, read_genesis
from wrbft.home.home import CONFIG_FILE, GENESIS_FILE
from wrbft.net import Client
from wrbft.net.client.survey import Report, ask, ask_all, judge
from wrbft.net.diagnosis import Health, diagnose

_STOPPED = "it stopped: "


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", metavar="TARGET")
    parser.add_argument(
        "--timeout", type=float, default=5, metavar="S", help="to wait for a node (default: 5)"
    )


def run(args: argparse.Namespace) -> int:
    if not 0 < args.timeout <= 3600:
        raise InputError("--timeout is above 0 and at most 3600 seconds")
    health = asyncio.run(_show(args))
    return 1 if health.state == "stuck" else 0


async def _show(args: argparse.Namespace) -> Health:
    path = Path(args.target)
    if "://" in args.target:
        async with Client(args.target, timeout_s=args.timeout) as client:
            genesis = await client.genesis()
        return _show_node(args, await ask(Epochs(genesis), args.target, args.timeout))
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; a URL starts with http://")
    if (path / CONFIG_FILE).exists():
        home = Home(path)
        found = await ask(Epochs(home.genesis), home.url, args.timeout)
        return _show_node(args, _as_expected(found, home.config.id, home.url, home))
    genesis = read_genesis(path / GENESIS_FILE if path.is_dir() else path)
    homes = [Home(found.parent) for found in sorted(path.glob(f"*/{CONFIG_FILE}"))]
    homes = [home for home in homes if home.http_address and _is_of(genesis, home)]
    return await _show_cluster(args, genesis, homes)


def _is_of(genesis: Genesis, home: Home) -> bool:
    return (home.path / GENESIS_FILE).exists() and home.genesis.chain_id == genesis.chain_id


def _as_expected(found: Report | str, name: str, url: str, home: Home | None) -> Report | str:
    if isinstance(found, Report):
        return found if found.id == name else f"{url}: it is node {found.id!r}"
    words = home and read_last_words(home)
    return f"{_STOPPED}{words}" if words else found


def _show_node(args: argparse.Namespace, found: Report | str) -> Health:
    if isinstance(found, str):
        raise WrbftError(printable(found))
    health = diagnose(found.roster, found.outlook)
    report(args, found.document, node_text(found, health))
    return health


class _Place(NamedTuple):
    """Where to ask for a node. `number` is None for a home that the roster does not name."""

    id: str
    number: int | None
    url: str
    home: Home | None


def _places(roster: Genesis, homes: list[Home]) -> list[_Place]:
    """A home knows better than the roster where its node serves."""
    founders = len(roster_at(roster, 0).members)
    # A newcomer may have the id of the founder that it replaces.
    own = {(home.config.id, home.is_founder): home for home in homes}
    places = []
    for number, member in enumerate(roster.members):
        if roster.group_of(number) is not None:
            home = own.pop((member.id, number < founders), None)
            places.append(_Place(member.id, number, home.url if home else member.http, home))
    return places + [_Place(home.config.id, None, home.url, home) for home in own.values()]


async def _show_cluster(args: argparse.Namespace, genesis: Genesis, homes: list[Home]) -> Health:
    epochs = Epochs(genesis)
    answers = await ask_all(
        epochs, lambda r: (each.url for each in _places(r, homes)), args.timeout
    )
    roster, rows = epochs.current, []
    for place in _places(roster, homes):
        found = _as_expected(answers[place.url], place.id, place.url, place.home)
        # A home outside the roster is of interest only while its node runs.
        if place.number is not None:
            rows.append((place.id, roster.group_of(place.number), found))
        elif isinstance(found, Report) and roster.group_of(found.outlook.node) is None:
            rows.append((place.id, None, found))
    health = judge(roster, [each for *_, each in rows if isinstance(each, Report)])
    silent = {name: each for name, _, each in rows if isinstance(each, str)}
    stopped = [f"{name}: {why}" for name, why in silent.items() if why.startswith(_STOPPED)]
    health = replace(health, notes=(*health.notes, *stopped))
    nodes: dict[str, object] = {}
    for name, _, each in rows:
        if isinstance(each, Report):
            nodes.setdefault(name, each.document)
    document = {
        "chain_id": genesis.chain_id.hex(),
        "epoch": roster.epoch,
        "health": asdict(health),
        "nodes": nodes,
        "silent": silent,
    }
    report(args, document, cluster_text(roster, rows, health))
    return health
