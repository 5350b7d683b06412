"""Show a node or a cluster, and why its chain is stuck if it is.

TARGET is a node's URL or home, or a cluster's folder or genesis file. A node is judged by its own
links. A cluster is judged from the node that sees most of it, so a node that serves no clients
from outside still counts while others have links to it.

The exit status is 1 if the chain is stuck or nothing answers, and 0 if it is healthy or degraded.

example: wrbft status http://127.0.0.1:7780
example: wrbft status net
"""

import argparse
import asyncio
from dataclasses import asdict
from pathlib import Path

from wrbft.cli.output import printable, report, table
from wrbft.core import Genesis
from wrbft.errors import InputError, WrbftError
from wrbft.home import Home, read_genesis
from wrbft.home.home import CONFIG_FILE, GENESIS_FILE
from wrbft.net import Client
from wrbft.net.client.survey import Report, ask, ask_all, judge
from wrbft.net.diagnosis import Health, diagnose

_LISTED_NODES = 40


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
        return await _show_node(args, genesis, args.target, None)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; a URL starts with http://")
    if (path / CONFIG_FILE).exists():
        home = Home(path)
        return await _show_node(args, home.genesis, home.url, home.index)
    genesis = read_genesis(path / GENESIS_FILE if path.is_dir() else path)
    urls = [member.http for member in genesis.members]
    # A home knows better than the genesis where its node serves.
    for home in (Home(found.parent) for found in path.glob(f"*/{CONFIG_FILE}")):
        if home.http_address and home.genesis.chain_id == genesis.chain_id:
            urls[home.index] = home.url
    return await _show_cluster(args, genesis, urls)


async def _show_node(
    args: argparse.Namespace, genesis: Genesis, url: str, index: int | None
) -> Health:
    found = await ask(genesis, url, index, args.timeout)
    if isinstance(found, str):
        raise WrbftError(printable(found))
    health = diagnose(genesis, found.outlook)
    member = genesis.members[found.outlook.node]
    seats = [
        (seat.group, seat.leader or "-", f"{seat.reachable} of {seat.members}", seat.state)
        for seat in health.seats
    ]
    heading = (
        f"{printable(member.id)}: {found.role} in group {member.group}, term {found.term}\n"
        f"height {found.height:,}, head {found.head.hex()[:16]}, view {found.view}, "
        f"{found.pending:,} pending"
    )
    parts = heading, table(("group", "leader", "reachable", "seat"), seats), _verdict(health)
    report(args, found.document, "\n\n".join(parts))
    return health


async def _show_cluster(args: argparse.Namespace, genesis: Genesis, urls: list[str]) -> Health:
    answers = await ask_all(genesis, urls, args.timeout)
    health = judge(genesis, [each for each in answers if isinstance(each, Report)])
    pairs = list(zip(genesis.members, answers, strict=True))
    document = {
        "chain_id": genesis.chain_id.hex(),
        "health": asdict(health),
        "nodes": {m.id: each.document for m, each in pairs if isinstance(each, Report)},
        "silent": {m.id: each for m, each in pairs if isinstance(each, str)},
    }
    rows = [(member.id, member.group, *_cells(each, len(pairs) - 1)) for member, each in pairs]
    header = "node", "group", "role", "term", "height", "head", "pending", "links"
    listing = table(header, rows[:_LISTED_NODES])
    if len(rows) > _LISTED_NODES:
        listing += f"\n... and {len(rows) - _LISTED_NODES:,} more, which --json lists"
    report(args, document, f"{listing}\n\n{_verdict(health)}")
    return health


def _cells(found: Report | str, peers: int) -> tuple[object, ...]:
    if isinstance(found, str):
        return ("no answer", *"-" * 5)
    role = "recovering" if found.outlook.recovering else found.role
    links = f"{len(found.outlook.reachable) - 1} of {peers}"
    return role, found.term, f"{found.height:,}", found.head.hex()[:8], found.pending, links


def _verdict(health: Health) -> str:
    lines = [f"{health.state}: {health.summary}", *(f"  {note}" for note in health.notes)]
    return "\n".join(map(printable, lines))
