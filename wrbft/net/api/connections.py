"""Taking clients' connections: no more than the node has files for, and none that stays silent.

asyncio's own server accepts a whole burst before it lets anything count them.
"""

import asyncio
import logging
import resource
import socket
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from wrbft.net import limits
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_AT_ONCE: Final = 64
"""Connections taken in one turn of the loop."""
_LINGERING: Final = 32
"""Connections that were turned away and are not closed yet, lest a reset overtake the answer."""
_OTHER_FILES: Final = 128
_FEWEST: Final = 16
_SWEEPS: Final = 30
"""In the time for which a connection may be silent."""
_BUSY_BODY: Final = b'{"error": "too many connections"}'
_BUSY: Final = (
    b"HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
) % (len(_BUSY_BODY), _BUSY_BODY)


def connection_limit(peers: int) -> int:
    """Clients must never take the files that the store and the links need."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if files < 0:
        return limits.HTTP_CONNECTIONS
    spare = max(files - 2 * peers - _OTHER_FILES, _FEWEST)
    return min(limits.HTTP_CONNECTIONS, files // 2, spare)


class Connections:
    def __init__(self, most: Callable[[], int]) -> None:
        self._most = most
        self._open: set[socket.socket] = set()
        self._silent: dict[object, tuple[float, socket.socket]] = {}
        self._lingering: deque[socket.socket] = deque()
        self._adopting: set[asyncio.Task[object]] = set()
        self._quiet = QuietLog(_log)

    def heard(self, protocol: object) -> None:
        """A whole request has come. From then on the HTTP server times the connection out."""
        self._silent.pop(protocol, None)

    async def serve(self, listener: socket.socket, make: Callable[[], asyncio.Protocol]) -> None:
        """Until it is cancelled."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                self._sweep()
                loop.add_reader(listener, self._accept, listener, make)
                await asyncio.sleep(limits.HTTP_IDLE_S / _SWEEPS)
        finally:
            loop.remove_reader(listener)
            self._close_lingering(0)
            await asyncio.gather(*self._adopting, return_exceptions=True)

    def _accept(self, listener: socket.socket, make: Callable[[], asyncio.Protocol]) -> None:
        loop, most = asyncio.get_running_loop(), self._most()
        if len(self._open) + _AT_ONCE > most:
            self._forget_closed()
        for _ in range(_AT_ONCE):
            try:
                connection, _ = listener.accept()
            except BlockingIOError:
                return
            except ConnectionError:
                continue
            except OSError as error:
                self._quiet.warn("accept", "cannot take a client's connection: %s", error)
                loop.remove_reader(listener)  # Until the next sweep.
                return
            connection.setblocking(False)
            if len(self._open) < most:
                self._adopt(connection, make())
            else:
                self._quiet.warn("full", "turning clients away: %d are connected", most)
                self._turn_away(connection)

    def _adopt(self, connection: socket.socket, protocol: asyncio.Protocol) -> None:
        async def adopt() -> None:
            try:
                await loop.connect_accepted_socket(lambda: protocol, connection)
            except OSError:
                connection.close()

        loop = asyncio.get_running_loop()
        self._open.add(connection)
        self._silent[protocol] = time.monotonic(), connection
        self._adopting.add(task := loop.create_task(adopt()))
        task.add_done_callback(self._adopting.discard)

    def _turn_away(self, connection: socket.socket) -> None:
        with suppress(OSError):
            connection.send(_BUSY)
            connection.shutdown(socket.SHUT_WR)
        self._lingering.append(connection)
        self._close_lingering(_LINGERING)

    def _close_lingering(self, kept: int) -> None:
        while len(self._lingering) > kept:
            with self._lingering.popleft() as connection, suppress(OSError):
                connection.recv(limits.SMALL_ANSWER_BYTES)

    def _forget_closed(self) -> None:
        self._open = {each for each in self._open if each.fileno() >= 0}
        self._silent = {key: each for key, each in self._silent.items() if each[1] in self._open}

    def _sweep(self) -> None:
        self._close_lingering(0)
        self._forget_closed()
        for since_s, connection in self._silent.values():
            if time.monotonic() > since_s + limits.HTTP_IDLE_S:
                # Its owner sees the end of the stream, and closes it.
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
