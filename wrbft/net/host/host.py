"""A node on an asyncio event loop: the core, with a storage, a transport and a clock."""

import asyncio
import logging
import math
import os
import secrets
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Final, Self

from wrbft.core import (
    Application,
    Core,
    Diverged,
    Epoch,
    Evidence,
    FinalBlock,
    Genesis,
    Handover,
    Ledger,
    Message,
    Output,
    PoolFull,
    Settings,
    Settled,
    Status,
    Storage,
    codec,
)
from wrbft.core import limits as core_limits
from wrbft.core.courier.survey import Links
from wrbft.core.epochs.genesis import RETIRED
from wrbft.crypto import Signer, sha256_each
from wrbft.errors import InputError, WrbftError
from wrbft.home import Keys
from wrbft.net.host import outcomes
from wrbft.net.host.disk import Disk
from wrbft.net.host.errors import NodeStopped, OutcomeUnknown, OutOfTouch
from wrbft.net.host.notices import Notices
from wrbft.net.host.pin import Pin
from wrbft.net.host.pump import Observation, Pump
from wrbft.net.host.sources import Sources, hops
from wrbft.net.host.trace_file import TraceFile
from wrbft.net.host.turns import Turns
from wrbft.net.links.transport import RosterTransport, Transport
from wrbft.net.quiet import QuietLog
from wrbft.storage import SqliteStorage

_log = logging.getLogger(__name__)

_LAG_S: Final = 2.0
"""How long a change for an epoch that this node has yet to reach waits for it."""


class Host:
    """One node of a chain. It runs inside `async with`, on the loop that entered it.

    A failure of the storage stops it: calls then raise `NodeStopped`, and `wait` raises the
    failure itself. With URLs to `follow`, it may be one that the roster does not name: an
    observer, known as `name` until a roster names it.
    """

    def __init__(
        self,
        genesis: Genesis,
        keys: Keys,
        application: type[Application],
        storage: Storage,
        transport: Transport,
        *,
        settings: Settings | None = None,
        trace: str | os.PathLike[str] | None = None,
        follow: Sequence[str] = (),
        pin: str = "",
        name: str = "observer",
    ) -> None:
        self.genesis, self.settings = genesis, settings or Settings()
        self.application = application(genesis, keys.box_secret)
        self.ledger = Ledger(genesis, storage)
        """The final chain. Its head moves on as blocks are stored."""
        self.observers: list[Callable[[Observation], None]] = []
        """Each is called after every step of the core, and must be quick."""
        self.turns = Turns()
        """For whatever reads from the node on behalf of many."""
        self.transport, self._storage, self._trace = transport, storage, trace
        self._core = core = Core(
            genesis,
            Signer.unlisted(keys.bls).under(genesis.roster),
            self.application,
            storage,
            now_ms=time.monotonic() * 1000,
            seed=secrets.randbits(128),
            settings=settings,
            trace=trace is not None,
        )
        if core.index is None and not follow:
            raise InputError(
                "this node's public_key is not in the genesis, nor in a roster that it knows. "
                "To run it as an observer or a newcomer, give it a URL to follow"
            )
        self.roster, self.index = genesis, -1
        """The roster in force, and this node's number in it: -1 until one names it."""
        self.member = keys.member(id=name, group=RETIRED)
        """Its group is -1 while it is an observer."""
        self._take_place()
        self.sources = Sources(follow, self.ledger, lambda: self.member.group == RETIRED)
        for source in self.sources.all:
            core.follow(source.number)
        if isinstance(transport, RosterTransport):
            core.address_newcomers()
        core.use_stopwatch(lambda: time.monotonic() * 1000)
        self.disk = Disk(storage) if isinstance(storage, SqliteStorage) else None
        self._pin = Pin(pin, self.ledger)
        self._quiet, self._notices = QuietLog(_log), Notices()
        self._pump: Pump | None = None
        self._trace_file: TraceFile | None = None
        self._failure: Exception | None = None
        self._ended = asyncio.Event()
        self._changed = asyncio.Event()
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> Self:
        if self._pump or self._ended.is_set():
            raise RuntimeError("a node runs only once; make a new one on the same storage")
        async with AsyncExitStack() as stack:
            if self._trace is not None:
                self._trace_file = stack.enter_context(TraceFile(self._trace, self.genesis))
            self._pump = Pump(
                self._core,
                self._storage,
                self.transport,
                to_source=self.sources.send,
                before_save=self._before_save,
                after_save=self._after_save,
                after_send=self._observe,
                failed=self.fail,
            )
            if self.sources.all:
                self.sources.start(self._pump.deliver)
                stack.push_async_callback(self.sources.close)
            stack.push_async_callback(self.transport.close)
            stack.callback(self._end)
            await self.transport.start(self._pump)
            self._pump.wake()
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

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
            await self.turns.run("changes", press, math.inf)
        await self._until(lambda: self.roster.epoch > epoch)
        return outcomes.of_change(self.ledger, handover.change)

    async def follow(self, height: int = 1) -> AsyncIterator[FinalBlock]:
        """Yield the blocks from a height on, waiting for each that is not yet final.

        Raises `Pruned` at one that this node no longer holds.
        """
        height = max(height, 1)
        while True:
            self._running()
            await self.reached(max(height, self._pin.height))
            read = partial(outcomes.held_block, self.ledger, height)
            yield await self.turns.run("streams", read, math.inf)
            height += 1

    async def reached(self, height: int) -> None:
        """Wait until this node's ledger has got to a height."""
        await asyncio.sleep(0)
        await self._until(lambda: self.ledger.head.height >= height)

    def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application about this node's final state. Raises `Rejected`."""
        ledger, began_s = self.trusted_ledger(), time.monotonic()
        try:
            return self.application.query(name, request, ledger)
        finally:
            if (took_ms := (time.monotonic() - began_s) * 1000) > core_limits.SLOW_CALL_MS:
                warning = "`query` %r took %.0f ms; calls of over 50 ms can cost a group its leader"
                self._quiet.warn("slow query", warning, name[:64], took_ms)

    def trusted_ledger(self) -> Ledger:
        """The ledger, unless it is still short of the pinned block. Raises `OutOfTouch`."""
        if self.ledger.head.height < self._pin.height:
            raise OutOfTouch(f"this node has yet to reach its pinned block, at {self._pin.height}")
        return self.ledger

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
        return self.transport.connected()

    def evidence(self, limit: int = 100) -> Sequence[Evidence]:
        """The double votes that this node has seen, newest first."""
        return self._storage.evidence(limit)

    def set_weight(self, weight: float) -> None:
        """Change this node's weight, from 0 to 1, until it stops."""
        self._core.set_weight(weight)

    async def wait(self) -> None:
        """Return when the node is closed, or raise the failure that stopped it."""
        await self._ended.wait()
        if self._failure:
            raise self._failure

    def fail(self, error: Exception) -> None:
        """Stop at once, as when the storage proves damaged while it is read from outside."""
        if not self._ended.is_set():
            self._failure = error
            details = error.__cause__ if isinstance(error, Diverged) else None
            details = details if isinstance(error, WrbftError) else error
            _log.critical("node %r stops: %s", self.member.id, error, exc_info=details)
            self._end()

    def _end(self) -> None:
        self._ended.set()
        self._changed.set()
        if self._pump:
            self._pump.stop()
            self._pump.submissions.fail(self._stopped())

    def _stopped(self) -> NodeStopped:
        reason = f": {self._failure}" if self._failure else ""
        return NodeStopped(f"node {self.member.id!r} is not running{reason}")

    def _running(self) -> Pump:
        if self._pump is None or self._ended.is_set():
            raise self._stopped()
        return self._pump

    async def _until(self, holds: Callable[[], bool]) -> None:
        while not holds():
            self._running()
            await self._changed.wait()

    async def _relay(self, route: str, body: bytes) -> bool:
        """Pass a submission to a source. Return False if this node has become a member instead."""
        if not self.sources.all:
            raise OutOfTouch("this node was removed from the roster: ask another")
        try:
            await self.sources.relay(route, body)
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
        await self.reached(self._pin.height)
        while True:
            height = self.ledger.head.height
            if settled := await self.turns.run("relays", look, math.inf):
                return settled
            await self.reached(height + 1)

    def _take_place(self) -> None:
        self.roster = self._core.roster
        if self._core.index is not None:
            self.index, self.member = self._core.index, self.roster.members[self._core.index]
        if isinstance(self.transport, RosterTransport):
            self.transport.follow_roster(self.roster)

    def _before_save(self, output: Output) -> None:
        self._notices.write(output.notices)
        self._pin.check_coming(output.writes)
        if self._trace_file and self._core.index is not None:
            self._trace_file.write(output, self._core.index)

    def _after_save(self, output: Output) -> None:
        commits = output.writes.commits
        if head := commits[-1].head if commits else output.writes.installed:
            self.ledger.head = head
            if output.writes.installed:
                self._pin.check_held()
            if self.roster is not self._core.roster:
                self._take_place()
            self.sources.ask_again()
            self._changed.set()
            self._changed = asyncio.Event()

    def _observe(self, observation: Observation) -> None:
        for observer in self.observers:
            observer(observation)
