"""A node on an asyncio event loop: the core, with a storage, a transport and a clock."""

import asyncio
import logging
import math
import os
import secrets
import time
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Final, Self

from wrbft.core import (
    Application,
    Core,
    Evidence,
    FinalBlock,
    Genesis,
    Ledger,
    Settings,
    Settled,
    Status,
    Storage,
)
from wrbft.errors import InputError, WrbftError
from wrbft.home import Keys
from wrbft.net.host.pump import Observation, Pump
from wrbft.net.host.trace_file import TraceFile
from wrbft.net.host.turns import Turns
from wrbft.net.links.tcp import TcpTransport
from wrbft.net.links.transport import Transport
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_SLOW_QUERY_MS: Final = 60


class NodeStopped(WrbftError):
    """The node is not running. What was submitted may still become final, and is safe to retry."""


class Host:
    """One member of a chain. It runs inside `async with`, on the loop that entered it.

    A failure of the storage stops it: calls then raise `NodeStopped`, and `wait` raises the
    failure itself.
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
    ) -> None:
        roster = genesis.roster
        try:
            signer = roster.signer(keys.bls)
        except ValueError:
            raise InputError("this node's public_key is not in the genesis") from None
        self.genesis, self.index, self.member = genesis, signer.index, genesis.members[signer.index]
        self.application = application(genesis, keys.box_secret)
        self.ledger = Ledger(genesis, storage)
        """The final chain. Its head moves on as blocks are stored."""
        self.observers: list[Callable[[Observation], None]] = []
        """Each is called after every step of the core, and must be quick."""
        self.settings = settings or Settings()
        self.turns = Turns()
        """For whatever reads from the node on behalf of many."""
        self._quiet = QuietLog(_log)
        self._storage, self._transport, self._trace = storage, transport, trace
        self._core = Core(
            genesis,
            signer,
            self.application,
            storage,
            now_ms=time.monotonic() * 1000,
            seed=secrets.randbits(128),
            settings=settings,
            trace=trace is not None,
        )
        self._pump: Pump | None = None
        self._failure: Exception | None = None
        self._ended = asyncio.Event()
        self._changed = asyncio.Event()
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> Self:
        if self._pump or self._ended.is_set():
            raise RuntimeError("a node runs only once; make a new one on the same storage")
        async with AsyncExitStack() as stack:
            trace = None
            if self._trace is not None:
                trace = stack.enter_context(TraceFile(self._trace, self.genesis, self.index))
            self._pump = Pump(
                self.genesis,
                self._core,
                self._storage,
                self._transport,
                before_save=trace.write if trace else None,
                after_send=self._observe,
                failed=self.fail,
            )
            stack.push_async_callback(self._transport.close)
            stack.callback(self._end)
            await self._transport.start(self._pump)
            self._pump.wake()
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

    async def submit(self, transaction: bytes) -> Settled:
        """Wait until a transaction is final. One that the chain holds gets its first outcome.

        Raises `InvalidTransaction` or `PoolFull`. There is no time limit: use `asyncio.timeout`.
        """
        return (await self.submit_many([transaction]))[0]

    async def submit_many(self, transactions: Sequence[bytes]) -> list[Settled]:
        """Like `submit`. All are taken or none, and the outcomes come in the same order."""
        pump = self._running()
        if set(map(type, transactions)) - {bytes}:
            raise TypeError("a transaction is bytes")
        if not transactions:
            return []
        pump.wake()
        return await pump.submissions.wait_for(transactions)

    async def follow(self, height: int = 1) -> AsyncIterator[FinalBlock]:
        """Yield the blocks from a height on, waiting for each that is not yet final."""
        height = max(height, 1)
        while True:
            await self.reached(height)
            final = await self.turns.run("streams", partial(self.ledger.block, height), math.inf)
            assert final is not None
            yield final
            height += 1

    async def reached(self, height: int) -> None:
        """Wait until this node's ledger has got to a height."""
        await asyncio.sleep(0)
        while self._running() and self.ledger.head.height < height:
            await self._changed.wait()

    def query(self, name: str, request: bytes = b"") -> bytes:
        """Ask the application about this node's final state. Raises `Rejected`."""
        began_s = time.monotonic()
        try:
            return self.application.query(name, request, self.ledger)
        finally:
            if (took_ms := (time.monotonic() - began_s) * 1000) > _SLOW_QUERY_MS:
                warning = "`query` %r took %.0f ms; calls of over 50 ms can cost a group its leader"
                self._quiet.warn("slow query", warning, name[:64], took_ms)

    def status(self) -> Status:
        return self._core.status()

    def connected(self) -> Collection[int]:
        """The peers with a working link, by index."""
        return self._transport.connected()

    def twins(self) -> Collection[int]:
        """The peers whose keys are in use by two processes, if the transport can tell."""
        return self._transport.twins() if isinstance(self._transport, TcpTransport) else ()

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
            details = None if isinstance(error, WrbftError) else error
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

    def _observe(self, observation: Observation) -> None:
        if commits := observation.output.writes.commits:
            self.ledger.head = commits[-1].head
            self._changed.set()
            self._changed = asyncio.Event()
        for observer in self.observers:
            observer(observation)
