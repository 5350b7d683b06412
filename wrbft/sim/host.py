"""One simulated machine: a core, its disk and its clock, any of which can fail."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from random import Random
from typing import Protocol

from wrbft.core import (
    Application,
    Core,
    Diverged,
    Genesis,
    Handover,
    Message,
    Output,
    Settings,
    Writes,
)
from wrbft.core.base.signing import LastingSigner
from wrbft.core.trace import Step
from wrbft.errors import InputError
from wrbft.sim import probe
from wrbft.sim.claims import Fallible
from wrbft.sim.disk import Disk
from wrbft.sim.engine import Engine
from wrbft.sim.keys import Keys
from wrbft.sim.timeline import Timeline

SOURCE = -1
"""Stands for a URL, at which some node answers."""
START_UNIX_MS = 1_800_000_000_000
_TICK_MS = 0.001


class PowerCut(Enum):
    """Where in one output's work the machine dies."""

    BEFORE_STORING = "before storing"
    BEFORE_SENDING = "between storing and sending"
    WHILE_SENDING = "while sending"
    AFTER_SENDING = "after sending"


class World(Protocol):
    """What a host needs of its surroundings."""

    engine: Engine
    timeline: Timeline
    random: Random
    genesis: Genesis
    keys: Keys
    settings: Settings
    application: type[Application]
    trace: Callable[[Sequence[Step]], None] | None
    trap: Callable[["Host", Output], PowerCut | None] | None
    handled: int

    def storing(self, host: "Host", writes: Writes) -> None: ...

    def stored(self, host: "Host", output: Output, signed: Sequence[bytes]) -> None: ...

    def sent(
        self, host: "Host", messages: Sequence[tuple[int, Message]], output: Output
    ) -> None: ...


class _WatchedSigner:
    """Notes what is signed, since a primary's own votes never cross the network."""

    def __init__(self, signer: LastingSigner, signed: list[bytes]) -> None:
        self.index, self.prove = signer.index, signer.prove
        self._signer = signer
        self.signed = signed

    def sign(self, message: bytes) -> bytes:
        self.signed.append(message)
        return self._signer.sign(message)

    def under(self, verifier: object) -> "_WatchedSigner":
        return _WatchedSigner(self._signer.under(verifier), self.signed)


class Host:
    def __init__(
        self, world: World, index: int, signer: LastingSigner, *, is_twin: bool = False
    ) -> None:
        self._world = world
        self._engine = world.engine
        self.index = index
        """Below `SOURCE` until a roster names it."""
        group = world.genesis.group_of(index)
        self.group = -1 if group is None else group
        """In the latest roster that any node has, whether or not this one knows of it."""
        self.is_twin = is_twin
        self.signer = signer
        self.application: Callable[[Genesis], Application] | None = None
        """Its own build, in place of the world's."""
        self.wall_offset_ms: float | None = 0.0
        """How wrong its wall clock is. None if it passes none to the core."""
        self.on_stop: Callable[[Host, Exception], bool] | None = None
        """Says whether the core had cause to stop the node."""
        self._follows = False
        self._timed: Fallible | None = None
        self.disk = Disk()
        self.core: Core | None = None
        self.starts = 0
        self.lost_store_ms = -math.inf
        self.linger_ms = 0.0
        """How long input gathers before the core is polled, as it does on a busy node."""
        self._signer = _WatchedSigner(signer, [])
        self._rate, self._offset_ms = 1.0, 0.0
        self._wake_ms = math.inf
        self._paused_until_ms = 0.0
        self._backlog: list[Callable[[], None]] = []

    @property
    def name(self) -> str:
        number = f"n{self.index}" if self.index >= 0 else f"observer {SOURCE - self.index}"
        return number + "'" * self.is_twin

    @property
    def clock_ms(self) -> float:
        return self._engine.now_ms * self._rate + self._offset_ms

    def start(self) -> None:
        if self.core:
            return
        world = self._world
        self.starts += 1
        application = (self.application or world.application)(world.genesis)
        try:
            self.core = core = Core(
                world.genesis,
                self._signer,
                application,
                self.disk,
                now_ms=self.clock_ms,
                seed=world.random.getrandbits(64),
                settings=world.settings,
                verifier=world.keys.verifier,
                trace=world.trace is not None,
            )
        except InputError as error:
            return self._stop(error)
        core.address_newcomers()
        if self._follows:
            core.follow(SOURCE)
        self._timed = None
        if isinstance(application, Fallible) and application.build.call_ms:
            self._timed = application
            core.use_stopwatch(lambda: application.spent_ms)
        self._wake_in(0.0)

    def follow(self) -> None:
        """Be given a URL, as with `wrbft node --follow`."""
        if self.core and not self._follows:
            self.core.follow(SOURCE)
            self._wake_in(0.0)
        self._follows = True

    def crash(self, how: str = "") -> None:
        """Lose everything that is not on the disk."""
        if self.core:
            self._world.timeline.note(f"{self.name} crashes {how}".rstrip())
            self.core, self._wake_ms, self._paused_until_ms = None, math.inf, 0.0
            self._backlog.clear()
            self._signer.signed.clear()

    def replace_disk(self, disk: Disk) -> None:
        """Swap in an empty disk or a backup, declared as an operator would."""
        self.crash("and loses its store")
        self.disk, self.lost_store_ms = disk, self._engine.now_ms
        disk.set_recovering(True)

    def pause(self, duration_ms: float) -> None:
        """Stand still, as under SIGSTOP or on a disk that hangs. Input waits."""
        self._paused_until_ms = self._engine.now_ms + duration_ms
        self._engine.after(duration_ms, self._resume)

    def set_clock_rate(self, rate: float) -> None:
        self._offset_ms, self._rate = self.clock_ms - self._engine.now_ms * rate, rate
        self._wake_in(0.0)

    def submit(self, transactions: Sequence[bytes]) -> list[bytes]:
        assert self.core
        self._wake_in(0.0)
        return self.core.submit(transactions)

    def submit_change(self, handover: Handover) -> None:
        assert self.core
        self._wake_in(0.0)
        self.core.submit_change(handover)

    def answer(self, message: Message) -> Message | None:
        """As at its URL: between two steps, when all that the core holds is stored."""
        if not self.core or self._engine.now_ms < self._paused_until_ms:
            return None
        return None if probe.chain(self.core).unsaved else self.core.answer(message)

    def link_down(self, node: int) -> None:
        if self.core:
            self.core.link_down(node, self.clock_ms)
            self._wake_in(0.0)

    def deliver(self, sender: int, message: Message) -> None:
        if self.core is None:
            return
        if self._engine.now_ms < self._paused_until_ms:
            self._backlog.append(lambda: self.deliver(sender, message))
            return
        self._world.handled += 1
        try:
            self.core.receive(sender, message, self.clock_ms)
        except Diverged as error:
            return self._stop(error)
        if self.linger_ms:
            self._wake_in(self.linger_ms)
        else:
            self._poll(self.core)

    def _resume(self) -> None:
        backlog, self._backlog = self._backlog, []
        for deliver in backlog:
            deliver()
        self._wake_ms = math.inf
        self._wake_in(0.0)

    def _wake_in(self, delay_ms: float) -> None:
        wake_ms = self._engine.now_ms + delay_ms
        if wake_ms < self._wake_ms:
            self._wake_ms = wake_ms
            self._engine.after(delay_ms, self._wake, wake_ms)

    def _wake(self, wake_ms: float) -> None:
        if wake_ms == self._wake_ms:
            self._wake_ms = math.inf
            if self.core and self._engine.now_ms >= self._paused_until_ms:
                self._poll(self.core)

    def _poll(self, core: Core) -> None:
        now_ms = self.clock_ms
        if self.wall_offset_ms is not None:
            core.set_time(START_UNIX_MS + self._engine.now_ms + self.wall_offset_ms)
        began_ms = self._timed.spent_ms if self._timed else 0.0
        try:
            output = core.poll(now_ms)
        except (Diverged, InputError) as error:
            return self._stop(error)
        trap = self._world.trap
        cut = trap(self, output) if trap else None
        self._carry_out(output, cut)
        if cut:
            self.crash(cut.value)
        elif self._timed and self._timed.spent_ms > began_ms:
            self.pause(self._timed.spent_ms - began_ms)
        else:
            self._wake_in(max(0.0, output.wake_ms - now_ms) / self._rate + _TICK_MS)

    def _stop(self, error: Exception) -> None:
        if not (self.on_stop and self.on_stop(self, error)):
            raise error
        self.crash(f"by itself: {str(error)[:60]}")

    def _carry_out(self, output: Output, cut: PowerCut | None) -> None:
        if cut is not PowerCut.BEFORE_STORING:
            self._store(output)
            if cut is not PowerCut.BEFORE_SENDING:
                self._send(output, partly=cut is PowerCut.WHILE_SENDING)

    def _store(self, output: Output) -> None:
        if output.writes:
            self._world.storing(self, output.writes)
            self.disk.save(output.writes)
        self._world.stored(self, output, self._signer.signed)
        self._signer.signed.clear()

    def _send(self, output: Output, *, partly: bool) -> None:
        messages, random = output.messages, self._world.random
        if partly:
            messages = [each for each in messages if random.random() < 0.5]
        self._world.sent(self, messages, output)
