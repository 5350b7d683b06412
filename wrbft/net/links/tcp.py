"""The transport of a real node: mutually authenticated TLS over TCP.

A node dials every peer and sends only on the link that it dialled. With one link each way, two
nodes never have to agree which of two simultaneous calls to keep.
"""

import asyncio
import logging
import random
import socket
from collections.abc import Collection, Coroutine
from contextlib import suppress
from typing import Any, Final

from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.home import Keys
from wrbft.home.address import split_address
from wrbft.net import limits
from wrbft.net.links.link import Link
from wrbft.net.links.tls import READ_BYTES, make_context
from wrbft.net.links.transport import Receiver
from wrbft.net.listen import listen_on
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_FIRST_RETRY_S: Final = 0.05
_LAST_RETRY_S: Final = 2.0
_SILENT_CHECKS: Final = 3
"""Silence is counted in checks and not in seconds, so that a node that was itself paused reads
its sockets before it blames its peers."""


class TcpTransport:
    """A `Transport` to the addresses of the genesis. It listens on `listen`, or else on its own."""

    _receiver: Receiver

    def __init__(self, genesis: Genesis, keys: Keys, listen: str = "") -> None:
        self._genesis = genesis
        self._peers = {member.tls_certificate: i for i, member in enumerate(genesis.members)}
        self._server_context = make_context(genesis, keys, server=True)
        self._client_context = make_context(genesis, keys, server=False)
        if keys.tls_certificate not in self._peers:
            raise InputError("this node's tls_certificate is not in the genesis")
        me = self._peers.pop(keys.tls_certificate)
        self._addresses = [self._address_of(index) for index in range(len(genesis.members))]
        self._listen = split_address(listen) if listen else self._addresses[me]
        self._listener: socket.socket | None = None
        self._outgoing: dict[int, Link] = {}
        self._incoming: dict[int, Link] = {}
        self._unflushed: set[Link] = set()
        self._scratch = memoryview(bytearray(READ_BYTES))
        self._written: set[int] = set()
        self._called = {peer: asyncio.Event() for peer in self._peers.values()}
        self._handshakes: dict[asyncio.Task[None], None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._quiet = QuietLog(_log)

    def _address_of(self, index: int) -> tuple[str, int]:
        member = self._genesis.members[index]
        try:
            return split_address(member.address)
        except ValueError as error:
            raise InputError(f"node {member.id!r} has no usable address: {error}") from None

    async def start(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._listener = listen_on(*self._listen, "other nodes")
        self._spawn(self._accept(self._listener))
        self._spawn(self._keep_alive())
        for peer in self._called:
            self._spawn(self._keep_dialling(peer))

    def send(self, peer: int, data: bytes) -> None:
        if len(data) > limits.FRAME_BYTES:
            raise ValueError(f"{len(data)} bytes is over the limit of {limits.FRAME_BYTES}")
        if link := self._outgoing.get(peer):
            if not self._unflushed:
                asyncio.get_running_loop().call_soon(self._flush)
            link.queue_frame(data)
            self._unflushed.add(link)
            self._written.add(peer)

    def connected(self) -> Collection[int]:
        return self._outgoing.keys() & self._incoming.keys()

    async def close(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if self._listener:
            self._listener.close()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _flush(self) -> None:
        """Write each peer's messages as one piece: a write costs more than its bytes do."""
        while self._unflushed:
            self._unflushed.pop().flush()

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(limits.SILENCE_S / (_SILENT_CHECKS + 1))
            for peer in self._outgoing.keys() - self._written:
                self.send(peer, b"")
            self._written.clear()
            for peer, link in self._incoming.items():
                link.silent_checks += 1
                if link.silent_checks > _SILENT_CHECKS:
                    link.close("it has fallen silent")
                    if peer in self._outgoing:
                        self._outgoing[peer].close()

    async def _keep_dialling(self, peer: int) -> None:
        loop, wait_s = asyncio.get_running_loop(), _FIRST_RETRY_S
        while True:
            self._called[peer].clear()
            began_s = loop.time()
            await self._dial(peer)
            has_lasted = loop.time() - began_s > _LAST_RETRY_S
            wait_s = _FIRST_RETRY_S if has_lasted else min(2 * wait_s, _LAST_RETRY_S)
            # A peer that calls us is back, so the rest of the wait would be wasted.
            await asyncio.sleep(_FIRST_RETRY_S / 2)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s * random.uniform(0.5, 1)):
                    await self._called[peer].wait()

    async def _dial(self, peer: int) -> None:
        """Open a link and hold it until it closes."""
        member, (host, port) = self._genesis.members[peer], self._addresses[peer]
        only = {member.tls_certificate: peer}
        link = Link(self._client_context, self._scratch, self._genesis.chain_id, only, None)
        try:
            async with asyncio.timeout(limits.HANDSHAKE_S):
                loop = asyncio.get_running_loop()
                await loop.create_connection(lambda: link, host, port)
                await link.decided.wait()
            await self._hold(link, self._outgoing)
        except OSError as error:
            _log.debug("cannot reach %r at %s: %r", member.id, member.address, error)
        finally:
            link.close()
        if link.fault:
            self._quiet.warn(peer, "closed the link to %r: %s", member.id, link.fault)

    async def _accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, address = await loop.sock_accept(listener)
            except OSError as error:
                self._quiet.warn("accept", "cannot take a link: %s", error)
                await asyncio.sleep(_FIRST_RETRY_S)
                continue
            # Refusing the newest instead would let idle strangers lock the members out.
            if len(self._handshakes) >= limits.HANDSHAKES:
                oldest = next(iter(self._handshakes))
                del self._handshakes[oldest]
                oldest.cancel()
            self._handshakes[self._spawn(self._answer(connection, address[0]))] = None
            await asyncio.sleep(0)

    async def _answer(self, connection: socket.socket, host: str) -> None:
        """Find out who calls, and hold the link until it closes."""
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        chain_id, deliver = self._genesis.chain_id, self._receiver.deliver
        link = Link(self._server_context, self._scratch, chain_id, self._peers, deliver)
        try:
            async with asyncio.timeout(limits.HANDSHAKE_S):
                await loop.connect_accepted_socket(lambda: link, connection)
                await link.decided.wait()
            self._handshakes.pop(task, None)
            if link.is_open:
                self._called[link.peer].set()
            await self._hold(link, self._incoming)
        except OSError as error:
            _log.debug("a call from %s came to nothing: %r", host, error)
        finally:
            self._handshakes.pop(task, None)
            link.close()
        if link.fault:
            caller = repr(self._genesis.members[link.peer].id) if link.peer >= 0 else host
            self._quiet.warn(link.peer, "closed the link from %s: %s", caller, link.fault)

    async def _hold(self, link: Link, links: dict[int, Link]) -> None:
        """Make an open link the one in use. A peer has at most one each way."""
        if not link.is_open:
            return
        if link.peer in links:
            links[link.peer].close()
        links[link.peer] = link
        try:
            await link.closed.wait()
        finally:
            was_in_use = links.get(link.peer) is link
            if was_in_use:
                del links[link.peer]
        if was_in_use:
            self._receiver.link_down(link.peer)
