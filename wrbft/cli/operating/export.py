"""Write a node's ledger to stdout as JSON Lines: one block a line, or one transaction a line.

The node may be running. Each transaction is listed once, with its bytes in base64. With --json,
the lines become the items of one array. On a pruned store it begins with the oldest block held, and
says so. It fails with status 1 if the node prunes a block before it has been written.

example: wrbft export cluster/node-01 --transactions > ledger.jsonl
"""

import argparse
import base64
import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from wrbft.cli.output import note
from wrbft.core import Epochs, FinalBlock, Settled
from wrbft.crypto import sha256_each
from wrbft.errors import InputError, WrbftError
from wrbft.home import Home
from wrbft.net.api.documents import Document, block_document, settled_document
from wrbft.storage import SqliteStorage


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", type=Path, metavar="HOME", help="the node's folder")
    parser.add_argument("--transactions", action="store_true", help="one transaction a line")
    parser.add_argument(
        "--from", dest="first", type=int, metavar="HEIGHT", help="default: the oldest"
    )
    parser.add_argument("--to", dest="last", type=int, metavar="HEIGHT", help="default: the head")


def _transactions(final: FinalBlock) -> list[Document]:
    body, height = final.block.body, final.block.header.height
    transactions, repeated = body.transactions(), set(body.duplicates)
    reasons = {each.position: each.reason for each in body.rejections}
    return [
        {
            **settled_document(Settled(transaction_id, height, reasons.get(position))),
            "position": position,
            "data": base64.b64encode(transactions[position]).decode(),
        }
        for position, transaction_id in enumerate(sha256_each(transactions))
        if position not in repeated
    ]


def _lines(args: argparse.Namespace, epochs: Epochs, blocks: Iterator[FinalBlock]) -> Iterator[str]:
    for final in blocks:
        transactions = _transactions(final)
        if args.transactions:
            yield from map(json.dumps, transactions)
        else:
            data = [each["data"] for each in transactions]
            roster = epochs.at(final.block.header.height)
            yield json.dumps({**block_document(roster, final), "data": data})


def _blocks(args: argparse.Namespace, store: SqliteStorage) -> Iterator[FinalBlock]:
    """The first is read at once: the oldest is the next to go, and may have gone already."""
    heights = _heights(args, store)
    while (first := store.block(heights.start)) is None and store.oldest_height > heights.start:
        heights = _heights(args, store)
    if heights.start > 1 and args.first is None:
        note(f"The blocks below height {heights.start} are pruned, and are not in this export.")
    return chain([first], _each_block(store, heights[1:])) if first and heights else iter(())


def _each_block(store: SqliteStorage, heights: range) -> Iterator[FinalBlock]:
    for height in heights:
        final = store.block(height)
        if final is None:
            raise WrbftError(
                f"the node pruned height {height} before it was exported, and holds the blocks "
                f"from height {store.oldest_height} on; stop the node, or export from an archive"
            )
        yield final


def _heights(args: argparse.Namespace, store: SqliteStorage) -> range:
    oldest, height = store.oldest_height, store.head.height if store.head else 0
    asked = args.first or args.last
    if asked and asked < oldest:
        raise InputError(
            f"height {asked} is pruned: this store holds the blocks from height {oldest} on"
        )
    return range(args.first or oldest, min(height, args.last or height) + 1)


def run(args: argparse.Namespace) -> int:
    first = 1 if args.first is None else args.first
    if first < 1 or (args.last is not None and args.last < first):
        raise InputError("--from is at least 1, and --to is at least --from")
    home = Home(args.home)
    with home.read_store(blocks_only=True) as store:
        epochs = Epochs(home.genesis)
        epochs.learn(store.head.proofs if store.head else (), trusted=True)
        lines = _lines(args, epochs, _blocks(args, store))
        if args.json:
            print("[", end="")
            for number, line in enumerate(lines):
                print("," if number else "", line, sep="\n", end="")
            print("\n]")
        else:
            for line in lines:
                print(line)
    return 0
