"""Audit a node's ledger from its genesis, and exit with status 1 if anything is wrong.

It checks every link, signature and certificate, runs the application again, and compares the
outcomes, the index and the state with those stored. On a pruned store it checks the blocks that are
left, and the state against the digest that the seats certified. It prints that digest, also for a
store of release 0.1: nodes at one height must agree on it. It needs no secret key, writes nothing
in the home, and the node may be running.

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
    head, state = found.head.hex(), found.state.hex()
    document = {
        "ok": True,
        "height": found.height,
        "head": head,
        "transactions": found.transactions,
        "state": state,
        "epoch": found.epoch,
        "oldest_height": found.oldest_height,
        "uncovered": found.uncovered or None,
    }
    lines = [
        f"The ledger is sound: {found.height:,} blocks, {found.transactions:,} transactions.",
        f"Its head is {head}, in epoch {found.epoch}.",
        f"Its state's digest is {state}.",
        found.uncovered,
    ]
    report(args, document, "\n".join(filter(None, lines)))
    return 0
