"""Show the roster, and replace, add and regroup nodes while the chain runs.

One operator proposes a change, as a file. Each signs it on their own host, and passes it on.
It holds once a majority in each of a quorum of groups has signed, both of today's roster and of
the next, and so has every newcomer. Then anyone submits it.

example: wrbft members propose http://127.0.0.1:7700 --add new/public.json --remove elm --out c.json
example: wrbft members approve c.json /var/lib/wrbft
example: wrbft members submit c.json http://127.0.0.1:7700
"""

import argparse
import asyncio
import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from wrbft.cli.operating.chain_options import count
from wrbft.cli.operating.roster.change_file import ChangeFile, read_change
from wrbft.cli.operating.roster.words import describe_change, describe_roster, members_of
from wrbft.cli.output import note, printable, report
from wrbft.core import Change, Epochs, Genesis, Handover
from wrbft.errors import InputError, WrbftError
from wrbft.home import Home
from wrbft.home.document import write_new
from wrbft.home.home import GENESIS_FILE
from wrbft.net import Client, Unavailable

_URL = "http://127.0.0.1:7700"


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)

    def action(name: str, act: Callable[[argparse.Namespace], None], example: str) -> Any:
        epilog = f"example: wrbft members {name} {example}"
        sub = actions.add_parser(name, help=act.__doc__, description=act.__doc__, epilog=epilog)
        sub.set_defaults(act=act)
        sub.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON document"
        )
        return sub.add_argument

    add = action("list", _list, _URL)
    add("url", metavar="URL", help="of any node")
    add = action("propose", _propose, f"{_URL} --add new/public.json --remove elm --out c.json")
    add("url", metavar="URL", help="of any node")
    add("--out", type=Path, required=True, metavar="CHANGE", help="never overwritten")
    add("--add", type=Path, action="append", default=[], metavar="PUBLIC.json", help="a newcomer")
    add("--remove", action="append", default=[], metavar="ID", help="a node that leaves for good")
    add("--groups", type=count, metavar="K", help="regroup all nodes, by position if they have one")
    add("--keep-blocks", type=count, metavar="B", help="keep only the latest B blocks; 0 keeps all")
    add("--application-version", type=count, metavar="V", help="the version to run from then on")
    add("--block-transactions", type=count, metavar="T", help="the most in a block, up to 4096")
    add("--empty-block-ms", type=count, metavar="MS", help="a block this often when idle; 0 never")
    add("--reset-time", action="store_true", help="set a time that ran away back to this host's")
    add = action("approve", _approve, "c.json /var/lib/wrbft")
    add("change", type=Path, metavar="CHANGE")
    add("homes", type=Path, nargs="*", metavar="HOME", help="with none, only show the change")
    add = action("submit", _submit, f"c.json {_URL}")
    add("change", type=Path, metavar="CHANGE")
    add("url", metavar="URL", help="of any node")
    add("--timeout", type=count, default=60, metavar="SECONDS", help="default: 60")


def run(args: argparse.Namespace) -> int:
    args.act(args)
    return 0


def _list(args: argparse.Namespace) -> None:
    """show the roster in force"""
    roster = asyncio.run(_fetch(args.url))[1].current
    report(args, _document(roster), describe_roster(roster))


def _propose(args: argparse.Namespace) -> None:
    """write a change, and show what it alters and what the new layout survives"""
    genesis, epochs = asyncio.run(_fetch(args.url))
    file = ChangeFile(genesis, epochs, _change(args, epochs.current))
    _check_newcomers(file)
    write_new(args.out, file.text())
    _report(args, file, f"Wrote {args.out}.")


def _approve(args: argparse.Namespace) -> None:
    """sign a change with each home's key, whether or not its node runs"""
    with _locked(args.change.parent):
        file, signed = read_change(args.change), []
        _check_newcomers(file)
        for home in map(Home, args.homes):
            _check_chain(home, file)
            if file.sign(home.keys) is None:
                raise InputError(f"{home.path}: its key is in neither today's roster nor the next")
            signed.append(home.config.id)
        if signed:
            file.replace(args.change)
    _report(args, file, f"Signed by {', '.join(signed)}." if signed else "Nothing was signed.")


def _submit(args: argparse.Namespace) -> None:
    """hand an approved change to the chain, and wait until it is final"""
    file = read_change(args.change)
    try:
        handover = file.handover()
    except InputError as error:
        raise WrbftError(f"{args.change}: {error}") from None
    result = asyncio.run(_press(args.url, file, handover, args.timeout))
    epoch, height = result["epoch"], result["height"]
    text = f"Block {height} ended epoch {file.roster.epoch}. Epoch {epoch} is in force."
    report(args, {"epoch": epoch, "height": height}, text)


def _change(args: argparse.Namespace, roster: Genesis) -> Change:
    from wrbft.cli.operating.public_file import PUBLIC_FILE, read_public
    from wrbft.cli.operating.roster.placing import place_newcomers, regroup

    seated = {node: roster.members[node] for group in roster.groups for node in group}
    numbers = {member.id: node for node, member in seated.items()}
    for name in args.remove:
        if name not in numbers:
            raise InputError(f"{name!r} is not in the roster; `wrbft members list` shows who is")
    staying = {node: member for node, member in seated.items() if member.id not in args.remove}
    applicants = [read_public(p / PUBLIC_FILE if p.is_dir() else p) for p in args.add]
    if args.groups is None:
        former = [[roster.members[node] for node in group] for group in roster.groups]
        added, moves = place_newcomers(list(staying.values()), applicants, former), {}
    else:
        coming = dict(enumerate((each.member for each in applicants), len(roster.members)))
        groups = regroup(staying | coming, args.groups)
        added = [replace(member, group=groups[node]) for node, member in coming.items()]
        moves = {node: groups[node] for node, m in staying.items() if groups[node] != m.group}
    return Change.of(
        roster,
        add=added,
        remove=seated.keys() - staying.keys(),
        move=moves,
        groups=args.groups,
        application_version=args.application_version,
        block_transactions=args.block_transactions,
        empty_block_ms=args.empty_block_ms,
        keep_blocks=args.keep_blocks,
        time_ms=int(time.time() * 1000) if args.reset_time else None,
    )


def _check_newcomers(file: ChangeFile) -> None:
    if file.change.added:
        from wrbft.cli.operating.public_file import check_newcomer, refuse_repeats

        for member in file.change.added:
            check_newcomer(member)
        after = file.change.applied_to(file.roster)
        seated = sorted(node for group in after.groups for node in group)
        refuse_repeats([(f"node {after.members[n].id!r}", after.members[n]) for n in seated])


def _check_chain(home: Home, file: ChangeFile) -> None:
    """Only the home's own genesis says which chain its operator means."""
    is_newcomer = any(home.keys.public_key == each.public_key for each in file.change.added)
    if is_newcomer and not (home.path / GENESIS_FILE).exists():
        note(printable(f"warning: {home.path} has no {GENESIS_FILE} yet, so its node cannot start"))
    elif home.genesis.chain_id != file.genesis.chain_id:
        raise InputError(f"{home.path}: belongs to another chain than the change")


def _report(args: argparse.Namespace, file: ChangeFile, done: str) -> None:
    lacking, after = file.lacks(), file.change.applied_to(file.roster)
    description = describe_change(file.roster, file.change)
    document = {
        **_document(after),
        "approved": not lacking,
        "lacks": lacking,
        "signers": [after.members[node].id for node in sorted(file.shares)],
        "description": description.splitlines(),
    }
    rest = f"It still needs {'; '.join(lacking)}." if lacking else "It is approved: submit it."
    report(args, document, f"{description}\n\n{printable(done)} {printable(rest)}")


def _document(roster: Genesis) -> dict[str, object]:
    return {
        "epoch": roster.epoch,
        "members": members_of(roster),
        "application_version": roster.application_version,
        "keep_blocks": roster.keep_blocks,
    }


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Two operators who sign in one folder at once must not lose each other's approval."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


async def _fetch(url: str) -> tuple[Genesis, Epochs]:
    async with Client(url) as client:
        genesis = await client.genesis()
        return genesis, await client.epochs(genesis)


async def _press(url: str, file: ChangeFile, handover: Handover, seconds: int) -> dict[str, Any]:
    deadline_s = time.monotonic() + seconds
    async with Client(url, timeout_s=max(1, seconds)) as client:
        if (await client.genesis()).chain_id != file.genesis.chain_id:
            raise InputError(f"{url}: serves another chain than the change is for")
        while True:
            try:
                return await client.submit_change(handover)
            except Unavailable as error:
                if time.monotonic() > deadline_s:
                    again = "it may yet become final, and is safe to submit again"
                    raise WrbftError(f"{error}; {again}") from None
                await asyncio.sleep(0.5)
