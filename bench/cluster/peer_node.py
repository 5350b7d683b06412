"""One PySyncObj node. It takes orders as JSON lines on stdin, and ends when that closes.

The peer is given every advantage: its load is made inside its leader, with no HTTP and no
encryption, and it keeps only a count of the transactions. Its journal is on, but it never syncs.
"""

import json
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from pysyncobj import FAIL_REASON, SyncObj, SyncObjConf, replicated
from pysyncobj.node import TCPNode

from bench.cluster.load import random_transactions

_BUFFER_BYTES = 2**21


class Routed(TCPNode):  # type: ignore[misc]
    """A node that is known by one port and dialled at another, given as "known:dialled"."""

    def __init__(self, ports: str) -> None:
        known, dialled = ports.split(":")
        super().__init__(f"127.0.0.1:{known}", dialled=int(dialled))

    @property
    def port(self) -> int:
        return int(self.dialled)


class Ledger(SyncObj):  # type: ignore[misc]
    def __init__(self, me: str, others: Sequence[str], folder: str) -> None:
        settings = SyncObjConf(
            journalFile=f"{folder}/{me}.journal",
            fullDumpFile=f"{folder}/{me}.dump",
            autoTickPeriod=0.01,
            # It rewinds a follower at each reply, so what is under way should fit one message.
            appendEntriesBatchSizeBytes=_BUFFER_BYTES,
            sendBufferSize=_BUFFER_BYTES,
            recvBufferSize=_BUFFER_BYTES,
            raftMinTimeout=1.5,
            raftMaxTimeout=3.0,
            connectionRetryTime=0.2,
            logCompactionMinEntries=50_000,
        )
        super().__init__(me, list(map(Routed, others)), settings)
        self.count = 0

    @replicated  # type: ignore[untyped-decorator]
    def append(self, transactions: Sequence[bytes]) -> None:
        self.count += len(transactions)


def saturate(ledger: Ledger, seconds: float, period_s: float, each: int, window: int) -> float:
    """Transactions a second, with `each` to a command and `window` commands under way."""
    ledger.conf.appendEntriesPeriod = period_s
    room, done = threading.Semaphore(window), []

    def answered(_: Any, error: int) -> None:
        done.append(error == FAIL_REASON.SUCCESS)
        room.release()

    began_s = time.monotonic()
    while time.monotonic() < began_s + seconds and room.acquire(timeout=30):
        ledger.append(random_transactions(each), callback=answered)
    for _ in range(window):
        if not room.acquire(timeout=30):
            break
    return sum(done) * each / (time.monotonic() - began_s)


def main() -> None:
    folder, me, *others = sys.argv[1:]
    ledger = Ledger(me, others, folder)
    for line in sys.stdin:
        order = json.loads(line)
        if order:
            answer: object = saturate(ledger, **order)
        else:
            answer = ledger._isLeader() and all(map(ledger.isNodeConnected, ledger.otherNodes))
        print(json.dumps(answer), flush=True)
    ledger.destroy_synchronous()


if __name__ == "__main__":
    main()
