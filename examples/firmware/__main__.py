"""One node as firmware runs it: one loop, one UDP socket, one file, no asyncio and no threads.

Each line of standard input is a transaction. It prints each outcome, and each new height.
"""

import argparse
import os
import random
import sys
from pathlib import Path

from wrbft.core import TRANSACTION_BYTES, InvalidTransaction, PoolFull
from wrbft.firmware import BlockingNode, DatagramLink, JournalStorage

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("home", type=Path, help="a node's folder, from `wrbft init --app log`")
parser.add_argument("--first-start", action="store_true", help="this node has never voted")
parser.add_argument("--loss", type=float, default=0, help="the share of datagrams to drop")


class Radio(DatagramLink):
    def transmit(self, peer: int, datagram: bytes) -> None:
        if random.random() >= args.loss:
            super().transmit(peer, datagram)


def run(node: BlockingNode) -> None:
    inputs, line = [sys.stdin.fileno()], b""
    print("height", node.status().height, node.status().head.hex(), flush=True)
    while True:
        output = node.step()
        for commit in output.writes.commits:
            print("height", commit.head.height, commit.head.hash.hex(), flush=True)
        for settled in output.settled:
            print(settled.outcome, settled.height, settled.id.hex(), flush=True)
        for abandoned in output.abandoned:
            print("abandoned", abandoned.id.hex(), abandoned.reason, flush=True)
        for file in node.wait(inputs):
            if not (typed := os.read(file, TRANSACTION_BYTES)):
                inputs.remove(file)
            # What is kept of an endless line is still long enough to be refused.
            *lines, line = (line[: TRANSACTION_BYTES + 1] + (typed or b"\n")).split(b"\n")
            for transaction in filter(None, lines):
                try:
                    node.submit(transaction)
                except (InvalidTransaction, PoolFull) as error:
                    print("refused:", error, file=sys.stderr)


if __name__ == "__main__":
    args = parser.parse_args()
    options = {"first_start": args.first_start, "link": Radio}
    with (
        JournalStorage(args.home / "journal") as journal,
        BlockingNode.open(args.home, storage=journal, **options) as node,
    ):
        run(node)
