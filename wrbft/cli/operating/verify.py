"""Audit a node's ledger from its genesis, and exit with status 1 if anything is wrong.

It checks every link, signature and certificate, runs the application again, and compares the
outcomes, the index and the state with those stored. It needs no secret key and changes no data.

example: wrbft verify cluster/node-01
"""

import argparse
from pathlib import Path

from wrbft.cli.output import report
from wrbft.home import AuditFailed, audit


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("home", type=Path, metavar="HOME", help="the node's folder")


def run(args: argparse.Namespace) -> int:
    try:
        found = audit(args.home)
    except AuditFailed as error:
        if args.json:
            report(args, {"ok": False, "error": str(error)}, "")
        raise
    head = found.head.hex()
    report(
        args,
        {"ok": True, "height": found.height, "head": head, "transactions": found.transactions},
        f"The ledger is sound: {found.height:,} blocks, {found.transactions:,} transactions.\n"
        f"Its head is {head}.",
    )
    return 0
