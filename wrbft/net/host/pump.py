"""Driving the core from an event loop: feed it, poll it, save, send, and set one timer."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from wrbft.core import CodecError, Core, Message, Output, Storage, decode, encode
from wrbft.net import limits
from wrbft.net.host.inbox import Inbox
from wrbft.net.host.submissions import Submissions
from wrbft.net.links.transport import Transport
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_FEED_S: Final = 0.02
"""How long one step may spend on messages. The rest wait, and their replies with them."""
_STALL_S: Final = 0.05
_ROUNDS_AFTER_STALL: Final = 8
"""Turns of the event loop that a late step leaves to the sockets. Each reads a part of a frame."""


@dataclass(frozen=True, slots=True)
class Observation:
    """One output of the core, once it has been saved and sent."""

    output: Output
    save_s: float
    """0 if there was nothing to save."""
    latencies_s: Sequence[float]
    """Of each submission that this output completed."""


class Pump:
    """A step runs from start to end without yielding, so nothing can come between poll and save.

    The disk is synced on the loop's own thread. A node whose disk hangs therefore falls silent,
    and its group replaces it.
    """

    def __init__(
        self,
        core: Core,
        storage: Storage,
        transport: Transport,
        *,
        to_source: Callable[[int, Message], None],
        before_save: Callable[[Output], None],
        after_save: Callable[[Output], None],
        after_send: Callable[[Observation], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self.submissions = Submissions()
        self._core, self._storage, self._transport = core, storage, transport
        self._to_source, self._before_save, self._after_save = to_source, before_save, after_save
        self._after_send, self._failed = after_send, failed
        self._loop = asyncio.get_running_loop()
        self._inbox = Inbox()
        self._timer: asyncio.TimerHandle | None = None
        self._due_s = math.inf
        self._stopped = self._is_woken = False
        self._quiet = QuietLog(_log)

    def deliver(self, peer: int, data: bytes) -> None:
        if self._stopped:
            return
        if not self._inbox.put(peer, data):
            warning = "dropped messages from %r: they come faster than this node can read them"
            self._quiet.warn(("full", peer), warning, self._name(peer))
        self.wake()

    def link_down(self, peer: int) -> None:
        if not self._stopped:
            self._inbox.put(peer, None)
            self.wake()

    def wake(self) -> None:
        if not self._is_woken:
            self._is_woken = True
            self._arm(time.monotonic())

    def stop(self) -> None:
        self._stopped = True
        if self._timer:
            self._timer.cancel()

    def _arm(self, due_s: float) -> None:
        # Even an immediate step is a timer, because the loop runs timers after the sockets:
        # whatever has arrived by then shares one poll and one sync.
        if due_s < self._due_s and not self._stopped:
            if self._timer:
                self._timer.cancel()
            self._due_s = due_s
            self._timer = self._loop.call_later(due_s - time.monotonic(), self._on_timer)

    def _on_timer(self, rounds: int | None = None) -> None:
        if rounds is None:
            # After a stall the leader's heartbeats are waiting in a socket. Running the core's
            # timers before they are read would start an election for nothing.
            rounds = _ROUNDS_AFTER_STALL if time.monotonic() > self._due_s + _STALL_S else 0
        if rounds:
            self._timer = self._loop.call_later(0, self._on_timer, rounds - 1)
            return
        self._timer, self._due_s, self._is_woken = None, math.inf, False
        try:
            self._step()
        except Exception as error:
            self.stop()
            self._failed(error)

    def _step(self) -> None:
        # The whole step has one time, so that slow work in it cannot make a timer fire on
        # evidence that is older than that work.
        now_ms = time.monotonic() * 1000
        self._core.set_time(time.time() * 1000)
        self._feed(now_ms)
        self.submissions.admit(self._core)
        output = self._core.poll(now_ms)
        self._before_save(output)
        save_s = 0.0
        if output.writes:
            began_s = time.monotonic()
            self._storage.save(output.writes)
            save_s = time.monotonic() - began_s
            self._after_save(output)
        self._send(output.messages)
        self.submissions.abandon(output.abandoned)
        self._after_send(Observation(output, save_s, self.submissions.settle(output.settled)))
        has_work = self._inbox or self.submissions.queue
        self._arm(time.monotonic() if has_work else output.wake_ms / 1000)

    def _feed(self, now_ms: float) -> None:
        for peer, data in self._inbox.take_until(now_ms / 1000 + _FEED_S):
            if data is None:
                self._core.link_down(peer, now_ms)
                continue
            try:
                message = decode(data)
            except CodecError as error:
                self._quiet.warn(peer, "dropped a message from %r: %s", self._name(peer), error)
            else:
                self._core.receive(peer, message, now_ms)

    def _send(self, messages: Sequence[tuple[int, Message]]) -> None:
        last: tuple[Message, bytes] | None = None
        sent_bytes: defaultdict[int, int] = defaultdict(int)
        for peer, message in messages:
            if peer < 0:
                self._to_source(peer, message)
                continue
            # No link takes more at once, and a transport need not know when to stop.
            if sent_bytes[peer] >= limits.SEND_QUEUE_BYTES:
                continue
            # A broadcast is a run of equal messages, and is encoded once.
            if last is None or (message is not last[0] and message != last[0]):
                last = message, encode(message)
            sent_bytes[peer] += len(last[1])
            self._transport.send(peer, last[1])

    def _name(self, peer: int) -> str:
        return self._core.roster.members[peer].id if peer >= 0 else f"source {-peer}"
