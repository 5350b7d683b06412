"""One simulated machine: a core, its disk and its clock, any of which can fail."""

import math
from collections.abc import Callable, Sequence
from enum import Enum
from random import Random
from typing import Protocol

from wrbft.core import Application, Core, Genesis, Message, Output, Settings, Settled
from wrbft.core.base.signing import Signer
from wrbft.core.trace import Step
from wrbft.sim.disk import Disk
from wrbft.sim.engine import Engine
from wrbft.sim.keys import Keys
from wrbft.sim.timeline import Timeline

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

    def stored(self, host: "Host", output: Output, signed: Sequence[bytes]) -> None: ...

    def sent(
        self, host: "Host", messages: Sequence[tuple[int, Message]], settled: Sequence[Settled]
    ) -> None: ...


class _WatchedSigner:
    """Notes what is signed, since a primary's own votes never cross the network."""

    def __init__(self, signer: Signer) -> None:
        self.index, self.prove = signer.index, signer.prove
        self._sign = signer.sign
        self.signed: list[bytes] = []

    def sign(self, message: bytes) -> bytes:
        self.signed.append(message)
        return self._sign(message)


class Host:
    def __init__(self, world: World, index: int, *, is_twin: bool = False) -> None:
        self._world = world
        self._engine = world.engine
        self.index = index
        self.group = world.genesis.members[index].group
        self.is_twin = is_twin
        self.name = f"n{index}" + "'" * is_twin
        self.disk = Disk()
        self.core: Core | None = None
        self.starts = 0
        self.linger_ms = 0.0
        """How long input gathers before the core is polled, as it does on a busy node."""
        self._signer = _WatchedSigner(world.keys.signers[index])
        self._rate, self._offset_ms = 1.0, 0.0
        self._wake_ms = math.inf
        self._paused_until_ms = 0.0
        self._backlog: list[Callable[[], None]] = []

    @property
    def clock_ms(self) -> float:
        return self._engine.now_ms * self._rate + self._offset_ms

    def start(self) -> None:
        if self.core:
            return
        world = self._world
        self.starts += 1
        self.core = Core(
            world.genesis,
            self._signer,
            world.application(world.genesis),
            self.disk,
            now_ms=self.clock_ms,
            seed=world.random.getrandbits(64),
            settings=world.settings,
            verifier=world.keys.verifier,
            trace=world.trace is not None,
        )
        self._wake_in(0.0)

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
        self.disk = disk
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
        ids = self.core.submit(transactions)
        self._wake_in(0.0)
        return ids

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
        self.core.receive(sender, message, self.clock_ms)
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
        output = core.poll(now_ms)
        trap = self._world.trap
        cut = trap(self, output) if trap else None
        self._carry_out(output, cut)
        if cut:
            self.crash(cut.value)
        else:
            self._wake_in(max(0.0, output.wake_ms - now_ms) / self._rate + _TICK_MS)

    def _carry_out(self, output: Output, cut: PowerCut | None) -> None:
        if cut is not PowerCut.BEFORE_STORING:
            self._store(output)
            if cut is not PowerCut.BEFORE_SENDING:
                self._send(output, partly=cut is PowerCut.WHILE_SENDING)

    def _store(self, output: Output) -> None:
        if output.writes:
            self.disk.save(output.writes)
        self._world.stored(self, output, self._signer.signed)
        self._signer.signed.clear()

    def _send(self, output: Output, *, partly: bool) -> None:
        messages, random = output.messages, self._world.random
        if partly:
            messages = [each for each in messages if random.random() < 0.5]
        self._world.sent(self, messages, output.settled)
