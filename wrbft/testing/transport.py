"""The conformance suite for `wrbft.net.Transport`."""

import asyncio
import random
import threading
import tracemalloc
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from wrbft.core import MESSAGE_BYTES, Change, Genesis
from wrbft.home import Keys
from wrbft.home.cluster import free_ports
from wrbft.testing.report import Report, require

if TYPE_CHECKING:
    from wrbft.net.links.transport import RosterTransport, Transport

_Maker = Callable[[Genesis, Keys], "Transport"]

_MEMBERS = 4
_MIB = 2**20
_FLOOD_MIB, _QUEUE_MIB = 128, 64
_POLL_S = 0.01
_WATCH_S = 0.5
"""How long to go on looking for something that must not happen."""


async def check_transport(make_transport: _Maker, *, patience_s: float = 30) -> list[str]:
    """Return the names of the checks passed, or raise `ConformanceError` with those that failed.

    `make_transport(genesis, keys)` makes the transport of the member with those keys, not yet
    started. The genesis has four members at free loopback ports. A message may be lost, so each
    is sent again until it arrives, for up to `patience_s`. A transport with `follow_roster` is
    also made for keys that the genesis lacks, and must reach them once a roster names them.
    """
    report, follows_rosters = Report(), False
    for name, check in _CHECKS.items():
        with report.check(name):
            async with _bench(make_transport, patience_s) as bench:
                await check(bench)
                follows_rosters |= any(hasattr(t, "follow_roster") for t in bench.running.values())
    if follows_rosters:
        with report.check("newcomer"):
            async with _bench(make_transport, patience_s) as bench:
                await _newcomer(bench)
    return report.conclude()


class _Inbox:
    """A `Receiver` that keeps what it is handed."""

    def __init__(self) -> None:
        self.arrived: list[tuple[int, bytes]] = []
        self.threads: set[int] = set()

    def deliver(self, peer: int, data: bytes) -> None:
        self.threads.add(threading.get_ident())
        self.arrived.append((peer, data))

    def link_down(self, peer: int) -> None:
        self.threads.add(threading.get_ident())


class _Bench:
    def __init__(self, make_transport: _Maker, patience_s: float) -> None:
        self._make, self._patience_s = make_transport, patience_s
        self.keys = [Keys.generate() for _ in range(_MEMBERS)]
        self._ports = free_ports(_MEMBERS)
        self.genesis = self.genesis_of(self.keys)
        self.running: dict[int, Transport] = {}
        self.inboxes = [_Inbox() for _ in self.keys]
        self.sent: set[tuple[int, int, bytes]] = set()

    def genesis_of(self, keys: list[Keys]) -> Genesis:
        members = (
            key.member(id=f"node-{index}", group=index, address=f"127.0.0.1:{port}")
            for index, (key, port) in enumerate(zip(keys, self._ports, strict=True))
        )
        return Genesis(members=tuple(members))

    async def start(self, *indices: int) -> None:
        for index in indices:
            await self.start_as(index, self.genesis, self.keys[index])

    async def start_as(self, index: int, genesis: Genesis, keys: Keys) -> None:
        self.running[index] = self._make(genesis, keys)
        await asyncio.wait_for(self.running[index].start(self.inboxes[index]), self._patience_s)

    async def stop(self, index: int) -> None:
        if transport := self.running.pop(index, None):
            await asyncio.wait_for(transport.close(), self._patience_s)

    def send(self, sender: int, peer: int, data: bytes) -> None:
        self.sent.add((sender, peer, data))
        self.running[sender].send(peer, data)

    async def carry(self, sender: int, peer: int, data: bytes) -> None:
        """Send a message until it arrives, at ever longer intervals, as the core does."""
        loop, wait_s = asyncio.get_running_loop(), 0.1 + len(data) / (4 * _MIB)
        resend_s, end_s = loop.time(), loop.time() + self._patience_s
        while True:
            if loop.time() >= resend_s:
                self.send(sender, peer, data)
                resend_s, wait_s = loop.time() + wait_s, wait_s * 1.5
            await asyncio.sleep(_POLL_S)
            self.check_arrivals()
            if (sender, data) in self.inboxes[peer].arrived:
                return
            require(loop.time() < end_s, f"{len(data)} bytes from {sender} never reached {peer}")

    async def press(self, sender: int, peer: int, data: bytes) -> None:
        """Keep sending a message that must not arrive."""
        for _ in range(round(_WATCH_S / _POLL_S)):
            self.running[sender].send(peer, data)
            await asyncio.sleep(_POLL_S)

    async def wait_until(self, holds: Callable[[], bool], otherwise: str) -> None:
        for _ in range(round(self._patience_s / _POLL_S)):
            if holds():
                return
            await asyncio.sleep(_POLL_S)
        require(holds(), otherwise)

    def check_arrivals(self) -> None:
        for peer, inbox in enumerate(self.inboxes):
            require(inbox.threads <= {threading.get_ident()}, "called from another thread")
            for sender, data in inbox.arrived:
                require(
                    type(data) is bytes and (sender, peer, data) in self.sent,
                    f"{peer} was handed {data[:24]!r} ({len(data)} bytes) as from {sender}, "
                    "which never sent it that",
                )


@asynccontextmanager
async def _bench(make_transport: _Maker, patience_s: float) -> AsyncIterator[_Bench]:
    bench = _Bench(make_transport, patience_s)
    async with AsyncExitStack() as stack:
        for index in range(_MEMBERS):
            stack.push_async_callback(bench.stop, index)
        yield bench
        bench.check_arrivals()


async def _every_pair(bench: _Bench) -> None:
    await bench.start(0, 1, 2)
    for sender in range(3):
        others = {0, 1, 2} - {sender}
        for peer in others:
            await bench.carry(sender, peer, b"from %d to %d" % (sender, peer))
    await bench.wait_until(
        lambda: set(bench.running[0].connected()) == {1, 2},
        "connected() is not the peers that run and answer",
    )


async def _sizes(bench: _Bench) -> None:
    await bench.start(0, 1)
    for size_bytes in (1, 1200, 1500, 2**16, MESSAGE_BYTES):
        await bench.carry(0, 1, random.Random(size_bytes).randbytes(size_bytes))


async def _burst(bench: _Bench) -> None:
    await bench.start(0, 1)
    await bench.carry(0, 1, b"before")
    for number in range(500):
        bench.send(0, 1, b"%d," % number * (number + 1))
    await bench.carry(0, 1, b"after")


async def _restart(bench: _Bench) -> None:
    await bench.start(0)
    for life in range(2):
        bench.send(0, 1, b"to a node that is down")
        await bench.start(1)
        await bench.carry(0, 1, b"to life %d" % life)
        await bench.carry(1, 0, b"from life %d" % life)
        await bench.stop(1)


async def _dead_peer(bench: _Bench) -> None:
    await bench.start(0, 1, 2)
    await bench.carry(0, 1, b"while it lives")
    await bench.stop(1)
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        before_bytes, _ = tracemalloc.get_traced_memory()
        for _ in range(_FLOOD_MIB):
            bench.running[0].send(1, bytes(_MIB))
            await asyncio.sleep(0)
        held_mib = (tracemalloc.get_traced_memory()[0] - before_bytes) // _MIB
    finally:
        if not was_tracing:
            tracemalloc.stop()
    require(held_mib <= _QUEUE_MIB, f"{held_mib} of {_FLOOD_MIB} MiB for a dead peer were kept")
    await bench.carry(0, 2, b"the others do not wait for it")


async def _intrude(bench: _Bench, genesis: Genesis, keys: Keys) -> None:
    """Run the user's own transport in node 0's place. Nothing that it sends may count as 0's."""
    await bench.start_as(0, genesis, keys)
    await bench.start(1, 2)
    await bench.carry(2, 1, b"an honest node gets through")
    await bench.press(0, 1, b"intruder")


async def _impersonate(bench: _Bench, keys: list[Keys]) -> None:
    forged = bench.genesis_of(keys)
    # The chain id is no secret, so an impostor would state the real one.
    vars(forged)["chain_id"] = bench.genesis.chain_id
    await _intrude(bench, forged, keys[0])


async def _stranger(bench: _Bench) -> None:
    await _impersonate(bench, [Keys.generate(), *bench.keys[1:]])


async def _traitor(bench: _Bench) -> None:
    # It may still be heard as the member that it is.
    bench.sent.add((3, 1, b"intruder"))
    await _impersonate(bench, [bench.keys[3], *bench.keys[1:3], bench.keys[0]])


async def _other_chain(bench: _Bench) -> None:
    await _intrude(bench, replace(bench.genesis, name="another"), bench.keys[0])


async def _newcomer(bench: _Bench) -> None:
    """The last member joins, and the one before it leaves and may still ask for blocks."""
    *founders, newcomer = bench.genesis.members
    bench.genesis = genesis = Genesis(members=tuple(founders))
    roster = Change.of(genesis, add=[replace(newcomer, group=2)], remove=[2]).applied_to(genesis)
    await bench.start(0, 2, 3)
    await bench.carry(0, 2, b"in the first epoch")
    for transport in bench.running.values():
        cast("RosterTransport", transport).follow_roster(roster)
    for sender, peer in (0, 3), (3, 0), (2, 0), (0, 2):
        await bench.carry(sender, peer, b"in the next epoch")


async def _close(bench: _Bench) -> None:
    tasks = asyncio.all_tasks()
    await bench.start(0, 1)
    await bench.carry(0, 1, b"while it is open")
    await bench.stop(1)
    await bench.press(0, 1, b"after close()")
    await bench.stop(0)
    await bench.wait_until(lambda: asyncio.all_tasks() <= tasks, "close() left tasks running")


_CHECKS = {
    "every pair": _every_pair,
    "sizes": _sizes,
    "burst": _burst,
    "restart": _restart,
    "dead peer": _dead_peer,
    "stranger as a member": _stranger,
    "one member as another": _traitor,
    "another chain": _other_chain,
    "close": _close,
}
