"""A node's life on an asyncio event loop: the core, with a storage, a transport and a clock."""

import asyncio
import logging
import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Self

from wrbft.core import (
    Application,
    Core,
    Diverged,
    Genesis,
    Ledger,
    Output,
    Settings,
    Storage,
)
from wrbft.core.epochs.genesis import RETIRED
from wrbft.crypto import Signer
from wrbft.errors import InputError, WrbftError
from wrbft.home import Keys
from wrbft.net.host.disk import Disk
from wrbft.net.host.errors import NodeStopped
from wrbft.net.host.leaders import Leaders
from wrbft.net.host.notices import Notices
from wrbft.net.host.pin import Pin
from wrbft.net.host.pump import Observation, Pump
from wrbft.net.host.sources import Sources
from wrbft.net.host.trace_file import TraceFile
from wrbft.net.host.turns import Turns
from wrbft.net.links.transport import RosterTransport, Transport
from wrbft.net.quiet import QuietLog
from wrbft.storage import SqliteStorage

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Parts:
    """What a node's routes and chores reach for. It may change from one release to the next."""

    settings: Settings
    transport: Transport
    sources: Sources
    pin: Pin
    disk: Disk | None
    turns: Turns
    leaders: Leaders


class Engine:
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
        self.genesis = genesis
        self.application = application(genesis, keys.box_secret)
        self.ledger = Ledger(genesis, storage)
        """The final chain. Its head moves on as blocks are stored."""
        self.observers: list[Callable[[Observation], None]] = []
        """Each is called after every step of the core, and must be quick."""
        self._storage, self._trace = storage, trace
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
        self.parts = Parts(
            settings or Settings(),
            transport,
            Sources(follow, self.ledger, lambda: self.member.group == RETIRED),
            Pin(pin, self.ledger),
            Disk(storage) if isinstance(storage, SqliteStorage) else None,
            Turns(),
            Leaders(core, transport),
        )
        self._take_place()
        for source in self.parts.sources.all:
            core.follow(source.number)
        if isinstance(transport, RosterTransport):
            core.address_newcomers()
        core.use_stopwatch(lambda: time.monotonic() * 1000)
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
                self.parts.transport,
                to_source=self.parts.sources.send,
                before_save=self._before_save,
                after_save=self._after_save,
                after_send=self._observe,
                failed=self.fail,
            )
            if self.parts.sources.all:
                self.parts.sources.start(self._pump.deliver)
                stack.push_async_callback(self.parts.sources.close)
            stack.push_async_callback(self.parts.transport.close)
            stack.callback(self._end)
            await self.parts.transport.start(self._pump)
            self._pump.wake()
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()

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

    def _take_place(self) -> None:
        self.roster = self._core.roster
        if self._core.index is not None:
            self.index, self.member = self._core.index, self.roster.members[self._core.index]
        if isinstance(self.parts.transport, RosterTransport):
            self.parts.transport.follow_roster(self.roster)

    def _before_save(self, output: Output) -> None:
        self._notices.write(output.notices)
        self.parts.pin.check_coming(output.writes)
        if self._trace_file and self._core.index is not None:
            self._trace_file.write(output, self._core.index)

    def _after_save(self, output: Output) -> None:
        commits = output.writes.commits
        if head := commits[-1].head if commits else output.writes.installed:
            self.ledger.head = head
            if output.writes.installed:
                self.parts.pin.check_held()
            if self.roster is not self._core.roster:
                self._take_place()
            self.parts.sources.ask_again()
            self._changed.set()
            self._changed = asyncio.Event()

    def _observe(self, observation: Observation) -> None:
        self.parts.leaders.after_step()
        for observer in self.observers:
            observer(observation)
