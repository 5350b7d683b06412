"""Clients. They run in the benchmark's process, and so share the cores with the nodes."""

import asyncio
import itertools
import os
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Final

from wrbft.net import Client, Unavailable

TRANSACTION_BYTES: Final = 200
BULK: Final = 1000
_BACK_OFF_S: Final = 0.1

Source = Callable[[int], Sequence[bytes]]
"""Gives so many new transactions, or fewer once it runs out."""


def random_transactions(count: int) -> list[bytes]:
    data = os.urandom(count * TRANSACTION_BYTES)
    return [data[at : at + TRANSACTION_BYTES] for at in range(0, len(data), TRANSACTION_BYTES)]


async def write_ms(client: Client) -> float:
    """How long one transaction takes, after a pause that lets the last one's work end."""
    await asyncio.sleep(0.1)
    began_s = time.monotonic()
    await client.submit(*random_transactions(1))
    return (time.monotonic() - began_s) * 1000


@dataclass(slots=True)
class Tally:
    """What the clients were answered. Only a transaction acknowledged as accepted counts."""

    final: int = 0
    latencies_ms: list[float] = field(default_factory=list)
    """Of each request that succeeded."""
    failures: Counter[int | None] = field(default_factory=Counter)
    """Requests, by HTTP status."""
    retry_after_s: float = _BACK_OFF_S
    """Of the last that failed."""

    async def submit(self, client: Client, transactions: Sequence[bytes], due_s: float) -> bool:
        try:
            settled = await client.bulk(transactions)
        except Unavailable as error:
            self.failures[error.status] += 1
            self.retry_after_s = error.retry_after_s or _BACK_OFF_S
            return False
        self.latencies_ms.append((time.monotonic() - due_s) * 1000)
        self.final += sum(each.reason is None for each in settled)
        return True


@asynccontextmanager
async def closed_loop(
    clients: Sequence[Client],
    source: Source = random_transactions,
    bulk: int = BULK,
    *,
    obeys: bool = False,
) -> AsyncIterator[Tally]:
    """Keep one request under way for each client while the block runs, then wait for the last.

    Clients that obey wait for as long as `Retry-After` says.
    """
    tally, running = Tally(), True

    async def work(client: Client) -> None:
        while running and (transactions := source(bulk)):
            while not await tally.submit(client, transactions, time.monotonic()) and running:
                await asyncio.sleep(tally.retry_after_s if obeys else _BACK_OFF_S)

    async with asyncio.TaskGroup() as group:
        for client in clients:
            group.create_task(work(client))
        yield tally
        running = False


async def open_loop(clients: Sequence[Client], rate: float, requests: int, seconds: float) -> Tally:
    """Offer `rate` transactions a second in `requests` a second, whatever the answers.

    Latency runs from when a request was due, so a client that falls behind hides nothing.
    """
    tally, start_s, size = Tally(), time.monotonic(), round(rate / requests)
    async with asyncio.TaskGroup() as group:
        for number, client in zip(range(int(requests * seconds)), itertools.cycle(clients)):
            due_s = start_s + number / requests
            await asyncio.sleep(due_s - time.monotonic())
            group.create_task(tally.submit(client, random_transactions(size), due_s))
    return tally
