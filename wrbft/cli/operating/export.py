"""Write a node's ledger to stdout as JSON Lines: one block a line, or one transaction a line.

The node may be running. Each transaction is listed once, with its bytes in base64. With --json,
the lines become the items of one array.

example: wrbft export cluster/node-01 --transactions > ledger.jsonl
"""

import argparse
import base64
import json
from collections.abc import Iterator
from pathlib import Path

from wrbft.core import FinalBlock, Settled
from wrbft.crypto import sha256_each
from wrbft.errors import InputError
from wrbft.home import Home
from wrbft.net.api.documents import Document, block_document, settled_document


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", type=Path, metavar="HOME", help="the node's folder")
    parser.add_argument("--transactions", action="store_true", help="one transaction a line")
    parser.add_argument("--from", dest="first", type=int, default=1, metavar="HEIGHT")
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


def _lines(args: argparse.Namespace, home: Home, blocks: Iterator[FinalBlock]) -> Iterator[str]:
    for final in blocks:
        transactions = _transactions(final)
        if args.transactions:
            yield from map(json.dumps, transactions)
        else:
            data = [each["data"] for each in transactions]
            yield json.dumps({**block_document(home.genesis, final), "data": data})


def run(args: argparse.Namespace) -> int:
    if args.first < 1 or (args.last is not None and args.last < args.first):
        raise InputError("--from is at least 1, and --to is at least --from")
    home = Home(args.home)
    with home.read_store() as store:
        head = store.load().head
        height = head.height if head else 0
        heights = range(args.first, min(height, args.last or height) + 1)
        lines = _lines(args, home, filter(None, map(store.block, heights)))
        if args.json:
            print("[", end="")
            for number, line in enumerate(lines):
                print("," if number else "", line, sep="\n", end="")
            print("\n]")
        else:
            for line in lines:
                print(line)
    return 0
