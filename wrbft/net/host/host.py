"""What can be asked of a running node."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import suppress
from functools import partial
from typing import Final

from wrbft.core import (
    Epoch,
    Evidence,
    FinalBlock,
    Handover,
    Message,
    PoolFull,
    Settled,
    Status,
    codec,
)
from wrbft.core import limits as core_limits
from wrbft.core.courier.survey import Links
from wrbft.core.epochs.genesis import RETIRED
from wrbft.crypto import sha256_each
from wrbft.net.host import outcomes
from wrbft.net.host.engine import Engine
from wrbft.net.host.errors import OutcomeUnknown, OutOfTouch
from wrbft.net.host.sources import hops

_LAG_S: Final = 2.0
"""How long a change for an epoch that this node has yet to reach waits for it."""


class Host(Engine):
    """A member takes submissions into its own pool, and an observer passes them on."""

    async def submit(self, transaction: bytes) -> Settled:
        """Wait until a transaction is final. One that the chain holds gets its first outcome.

        Raises `InvalidTransaction` or `PoolFull`, or `OutcomeUnknown` if the node loses sight of
        it. There is no time limit: use `asyncio.timeout`.
        """
        return (await self.submit_many([transaction]))[0]

    async def submit_many(self, transactions: Sequence[bytes]) -> list[Settled]:
        """Like `submit`. All are taken or none, and the outcomes come in the same order."""
        pump = self._running()
        if set(map(type, transactions)) - {bytes}:
            raise TypeError("a transaction is bytes")
        if not transactions:
            return []
        # The node may join or leave the roster while it waits.
        while True:
            if self.member.group != RETIRED:
                try:
                    self._running().wake()
                    return await pump.submissions.wait_for(transactions)
                except (PoolFull, OutcomeUnknown):
                    if self.member.group != RETIRED:
                        raise
            elif await self._relay("transactions/bulk", codec.pack(tuple(transactions))):
                return await self._once_held(sha256_each(transactions))

    async def submit_change(self, handover: Handover) -> Epoch:
        """Wait until a change of roster is final, and return the roster that it made.

        Raises `InputError` if it does not hold, and `Superseded` if another ended its epoch.
        """
        pump, epoch = self._running(), handover.change.epoch

        def press() -> None:
            if self._running() and self.roster.epoch <= epoch:
                self._core.submit_change(handover)
                pump.wake()

        with suppress(TimeoutError):
            async with asyncio.timeout(_LAG_S):
                await self._until(lambda: self.roster.epoch >= epoch)
        if self.roster.epoch <= epoch and (
            self.member.group != RETIRED or not await self._relay("changes", bytes(handover))
        ):
            await self.parts.turns.run("changes", press, math.inf)
        await self._until(lambda: self.roster.epoch > epoch)
        return outcomes.of_change(self.ledger, handover.change)

    async def follow(self, height: int = 1) -> AsyncIterator[FinalBlock]:
        """Yield the blocks from a height on, waiting for each that is not yet final.

        Raises `Pruned` at one that this node no longer holds.
        """
        height = max(height, 1)
        while True:
            self._running()
            await self.reached(max(height, self.parts.pin.height))
            read = partial(outcomes.held_block, self.ledger, height)
            yield await self.parts.turns.run("streams", read, math.inf)
            height += 1

    async def reached(self, height: int) -> None:
        """Wait until this node's ledger has got to a height."""
        await asyncio.sleep(0)
        await self._until(lambda: self.ledger.head.height >= height)

    def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application about this node's final state. Raises `Rejected`."""
        ledger, began_s = self.parts.pin.trusted_ledger(), time.monotonic()
        try:
            return self.application.query(name, request, ledger)
        finally:
            if (took_ms := (time.monotonic() - began_s) * 1000) > core_limits.SLOW_CALL_MS:
                warning = "`query` %r took %.0f ms; calls of over 50 ms can cost a group its leader"
                self._quiet.warn("slow query", warning, name[:64], took_ms)

    def answer(self, message: Message) -> Message | None:
        """Reply to a node that follows this one."""
        self._running().wake()
        return self._core.answer(message)

    def status(self) -> Status:
        return self._core.status()

    def links(self) -> Links:
        """What this node has measured of its uplink and its peers."""
        return self._core.links()

    def connected(self) -> Collection[int]:
        """The peers that seem reachable, by index."""
        return self.parts.transport.connected()

    def evidence(self, limit: int = 100) -> Sequence[Evidence]:
        """The double votes that this node has seen, newest first."""
        return self._storage.evidence(limit)

    def set_weight(self, weight: float) -> None:
        """Change this node's weight, from 0 to 1, until it stops."""
        self._core.set_weight(weight)

    async def _relay(self, route: str, body: bytes) -> bool:
        """Pass a submission to a source. Return False if this node has become a member instead."""
        if not self.parts.sources.all:
            raise OutOfTouch("this node was removed from the roster: ask another")
        try:
            await self.parts.sources.relay(route, body)
        except OutOfTouch:
            # The block that removed the source may be on its way here, and name this node.
            with suppress(TimeoutError):
                async with asyncio.timeout(0 if hops.get() else _LAG_S / 4):
                    await self._until(lambda: self.member.group != RETIRED)
            if self.member.group == RETIRED:
                raise
            return False
        return True

    async def _once_held(self, ids: Sequence[bytes]) -> list[Settled]:
        look = partial(outcomes.of_transactions, self.ledger, self._storage, ids)
        await self.reached(self.parts.pin.height)
        while True:
            height = self.ledger.head.height
            if settled := await self.parts.turns.run("relays", look, math.inf):
                return settled
            await self.reached(height + 1)
