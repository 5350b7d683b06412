"""Slow links on loopback, without root: a process that relays every connection.

All that a node sends waits for its one uplink, and then takes a fixed delay. The relay stops
reading while the uplink is behind, so the queue builds up in the node's socket, as a real one does.
"""

import asyncio
import json
import socket
import subprocess
import sys
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final, cast

_READ_AHEAD_S: Final = 0.02
_READ_S: Final = 0.005
"""One read is this much of the uplink's time, so that a node's connections take turns."""
_BUFFER_BYTES: Final = 256 * 1024


class Shaper:
    """The relay, as the benchmark sees it."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def route(self, caller: int, callee: int, port: int) -> int:
        """The port that `caller` must dial to reach `callee`'s slowly."""
        return int(self._ask("route", caller, callee, port))

    def set(self, mbit: float, delay_ms: float) -> None:
        self._ask("set", mbit, delay_ms)

    def sent_bytes(self) -> int:
        return int(self._ask("sent_bytes"))

    def _ask(self, *order: object) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


@contextmanager
def running(mbit: float, delay_ms: float) -> Iterator[Shaper]:
    command, root = [sys.executable, "-m", __name__], Path(__file__).parents[2]
    pipes = subprocess.PIPE
    with subprocess.Popen(command, cwd=root, stdin=pipes, stdout=pipes, text=True) as process:
        try:
            shaper = Shaper(process)
            shaper.set(mbit, delay_ms)
            yield shaper
        finally:
            process.kill()


class _Links:
    def __init__(self) -> None:
        self.bytes_s = self.delay_s = 0.0
        self.free_s: dict[int, float] = {}
        self.sent: Counter[int] = Counter()
        self.buffer = memoryview(bytearray(_BUFFER_BYTES))

    async def set(self, mbit: float, delay_ms: float) -> None:
        self.bytes_s, self.delay_s = mbit * 125_000, delay_ms / 1000

    async def sent_bytes(self) -> int:
        return self.sent.total()

    async def route(self, caller: int, callee: int, port: int) -> int:
        listener = socket.create_server(("127.0.0.1", 0))
        loop = asyncio.get_running_loop()
        await loop.create_server(lambda: _End(self, caller, (callee, port)), sock=listener)
        return int(listener.getsockname()[1])


class _End(asyncio.BufferedProtocol):
    """The connection with one node. What it reads, it writes later to the other end."""

    def __init__(self, links: _Links, node: int, callee: tuple[int, int] | None = None) -> None:
        self._links, self._node, self._callee = links, node, callee
        self._loop = asyncio.get_running_loop()
        self._due: deque[tuple[float, bytes]] = deque()
        self.other: _End | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        # Small messages must not wait here for company, as they would not on a wire.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._callee:
            self.transport.pause_reading()
            self._dialling = self._loop.create_task(self._dial(*self._callee))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._links.buffer[: max(1500, int(self._links.bytes_s * _READ_S))]

    def buffer_updated(self, nbytes: int) -> None:
        links, now_s = self._links, self._loop.time()
        free_s = max(links.free_s.get(self._node, 0), now_s) + nbytes / links.bytes_s
        links.free_s[self._node] = free_s
        links.sent[self._node] += nbytes
        self._send_at(free_s + links.delay_s, bytes(links.buffer[:nbytes]))
        if free_s > now_s + 2 * _READ_AHEAD_S:
            self.transport.pause_reading()
            self._loop.call_at(free_s - _READ_AHEAD_S, self.transport.resume_reading)

    def connection_lost(self, exc: Exception | None) -> None:
        self._send_at(self._loop.time() + self._links.delay_s, b"")

    async def _dial(self, callee: int, port: int) -> None:
        far = _End(self._links, callee)
        self.other, far.other = far, self
        try:
            await self._loop.create_connection(lambda: far, "127.0.0.1", port)
        except OSError:
            self.other = None
            self.transport.close()
        else:
            self.transport.resume_reading()

    def _send_at(self, due_s: float, data: bytes) -> None:
        self._due.append((due_s, data))
        if len(self._due) == 1:
            self._loop.call_at(due_s, self._deliver)

    def _deliver(self) -> None:
        _, data = self._due.popleft()
        if self.other and not self.other.transport.is_closing():
            self.other.transport.write(data) if data else self.other.transport.close()
        if self._due:
            self._loop.call_at(self._due[0][0], self._deliver)


async def _serve() -> None:
    links, orders = _Links(), asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(orders)
    await asyncio.get_running_loop().connect_read_pipe(lambda: protocol, sys.stdin)
    while line := await orders.readline():
        name, *arguments = json.loads(line)
        print(json.dumps(await getattr(links, name)(*arguments)), flush=True)


if __name__ == "__main__":
    asyncio.run(_serve())
