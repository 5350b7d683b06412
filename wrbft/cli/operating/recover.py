"""Bring back a stopped node whose store was lost, damaged or restored from a backup.

Such a node may have cast votes that it no longer remembers. So it neither votes nor acknowledges
until a majority of its group, not counting itself, has refilled it.

  store lost       Start the node: it notices by itself.
  store restored   Run this command before you start the node. Nothing else can tell it.
  store damaged    Run it with --discard, which sets the store aside and starts an empty one.

If the group has no majority without the node (a group of one or two never has), it waits for
ever. Run the command with --no-majority to let it vote regardless, on as few nodes as make a
majority, beginning with the fullest store. The group may then contradict its earlier votes:
count it among the faulty groups until the height that was open is final. With a single group,
acknowledged transactions may be lost. The safe way, while a quorum of other groups runs, is to
replace the group with `wrbft members propose`.

On a chain that prunes, an empty store is refilled from a snapshot: older blocks do not come back.
An archive takes no snapshot, and needs another archive.
A node whose peers have all left the roster also needs `--follow URL` when it starts.

example: wrbft recover cluster/node-01
"""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp

from wrbft.cli.output import printable, report
from wrbft.core import Genesis, Ledger, Writes
from wrbft.home import Home
from wrbft.storage.writer import sync_folder


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", type=Path, metavar="HOME", help="the node's folder")
    parser.add_argument(
        "--discard", action="store_true", help="move the store into HOME/discarded-*/ first"
    )
    parser.add_argument(
        "--no-majority", action="store_true", help="let the node vote without being refilled"
    )


def _set_aside(home: Home) -> str | None:
    files = sorted(home.path.glob(f"{home.store_path.name}*"))
    if not files:
        return None
    folder = Path(mkdtemp(prefix="discarded-", dir=home.path))
    for file in files:
        file.rename(folder / file.name)
    sync_folder(folder)
    sync_folder(home.path)
    return str(folder)


def _group_in(roster: Genesis, public_key: bytes) -> int | None:
    numbers = (at for at, member in enumerate(roster.members) if member.public_key == public_key)
    return roster.group_of(next(numbers, -1))


def run(args: argparse.Namespace) -> int:
    home = Home(args.home)
    node, genesis = home.config.id, home.genesis
    # A home whose own files are at odds is refused before its store is moved.
    _ = home.is_founder
    with home.lock():
        discarded = _set_aside(home) if args.discard else None
        with home.open_store(restored=True) as store:
            saved, oldest = store.load(), store.oldest_height
            roster = Ledger(genesis, store, saved.head).epochs.current
            group = _group_in(roster, store.owner)
            if args.no_majority:
                store.save(Writes(replace(saved.ballot, recovering=False)))
    height = saved.head.height if saved.head else 0
    lines = [f"The old store is in {discarded}."] if discarded else []
    if args.no_majority:
        lines.append(
            f"{node} will vote from its store, at height {height}, without being refilled. Count "
            f"{'its group' if group is None else f'group {group}'} as faulty until the height "
            "that was open is final."
        )
    elif group is None:
        lines.append(
            f"{node}, at height {height}, is not in the roster of epoch {roster.epoch}. If a later "
            "one names it, it will not vote until its group has refilled it."
        )
    else:
        lines.append(f"{node}, at height {height}, will not vote until its group has refilled it.")
    if oldest > 1:
        lines.append(f"Its store is pruned, and holds no block below height {oldest}.")
    elif home.config.archive and not height:
        lines.append("It is an archive: if the chain prunes, only another archive can refill it.")
    elif roster.keep_blocks and not height:
        lines.append(f"It may get back only the latest {roster.keep_blocks:,} blocks.")
    lines.append(f"Start it with: wrbft node {shlex.quote(str(home.path))}")
    document = {
        "node": node,
        "height": height,
        "epoch": roster.epoch,
        "oldest_height": oldest,
        "recovering": not args.no_majority,
        "discarded": discarded,
    }
    report(args, document, "\n".join(map(printable, lines)))
    return 0
