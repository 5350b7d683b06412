"""Dialling peers and answering their calls: each link's life, from its socket to its end."""

import asyncio
import logging
import math
import random
import socket
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Final

from wrbft.core import Genesis, Member
from wrbft.home import Keys
from wrbft.home.address import split_address
from wrbft.net import limits
from wrbft.net.links.link import Holder, Link
from wrbft.net.links.peers import Peer, Peers
from wrbft.net.links.tls import READ_BYTES, make_context, trust
from wrbft.net.names import Names
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_FIRST_RETRY_S: Final = 0.05
_LAST_RETRY_S: Final = 2.0
_LAST_PROBE_S: Final = 30.0
"""The longest wait before a peer is tried again only to see whether it is back."""


class Calls:
    """`lost` is told of a peer whose link broke, or that could not be reached when needed."""

    def __init__(
        self,
        genesis: Genesis,
        keys: Keys,
        hello: bytes,
        peers: Peers,
        holder: Holder,
        lost: Callable[[Peer], None],
    ) -> None:
        self._server_context = make_context(genesis, keys, server=True)
        self._client_context = make_context(genesis, keys, server=False)
        self._hello, self._peers, self._holder, self._lost = hello, peers, holder, lost
        self._scratch = memoryview(bytearray(READ_BYTES))
        self._names = Names()
        self._handshakes: dict[asyncio.Task[None], None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._quiet = QuietLog(_log)

    def trust(self, member: Member) -> None:
        for context in (self._server_context, self._client_context):
            trust(context, [member])

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def close(self) -> None:
        # A task that ends in the same turn of the loop may yet start another.
        while tasks := list(self._tasks):
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            self._tasks.difference_update(tasks)

    def dial(self, peer: Peer) -> None:
        if peer.dialler is None:
            peer.dialling_s, peer.dialler = time.monotonic(), self.spawn(self._keep_dialling(peer))

    def dial_wanted(self) -> None:
        for peer in [*(p for p in self._peers.values() if p.is_kept), *self._peers.to_probe()]:
            self.dial(peer)

    async def _keep_dialling(self, peer: Peer) -> None:
        wait_s = _FIRST_RETRY_S
        while True:
            peer.called.clear()
            began_s = time.monotonic()
            if not await self._dial(peer):
                has_lasted = time.monotonic() - began_s > _LAST_RETRY_S
                wait_s = _FIRST_RETRY_S if has_lasted else min(2 * wait_s, _LAST_RETRY_S)
                self._note_failure(peer)
                # A peer that calls us is back, so the rest of the wait would be wasted.
                await asyncio.sleep(_FIRST_RETRY_S / 2)
                with suppress(TimeoutError):
                    async with asyncio.timeout(wait_s * random.uniform(0.5, 1)):
                        await peer.called.wait()
            if not (peer.is_kept or peer.held):
                peer.dialler = None
                return

    def _note_failure(self, peer: Peer) -> None:
        if peer.take_held() and not peer.failures:
            self._lost(peer)
        peer.failures += 1
        peer.probe_s = time.monotonic() + min((peer.failures - 1) * _LAST_RETRY_S, _LAST_PROBE_S)
        if not peer.is_kept:
            self.dial_wanted()

    async def _dial(self, peer: Peer) -> bool:
        """Open a link and hold it until it closes. Return whether this end chose to close it."""
        member, peer.dialling_s = peer.member, time.monotonic()
        try:
            host, port = split_address(member.address)
            for family, address in await self._names.resolve(host):
                only = {member.tls_certificate: peer.number}
                link = self._link(only, address, server=False)
                try:
                    await self._connect(link, family, address, port)
                    if peer.outgoing is link:
                        await link.closed.wait()
                finally:
                    link.close()
                    was_open, peer.outgoing = peer.outgoing is link, None
                # Another node may well have the address of one that has left.
                if link.fault and member.group >= 0:
                    self._quiet.warn(
                        peer.number, "closed the link to %r: %s", member.id, link.fault
                    )
                if was_open:
                    if not link.is_parting:
                        self._lost(peer)
                    return link.is_parting
        except (OSError, ValueError) as error:
            _log.debug("cannot reach %r at %s: %s", member.id, member.address, error)
        finally:
            peer.dialling_s = -math.inf
        return False

    async def _connect(self, link: Link, family: int, address: str, port: int) -> None:
        try:
            async with asyncio.timeout(limits.HANDSHAKE_S):
                loop = asyncio.get_running_loop()
                await loop.create_connection(lambda: link, address, port, family=family)
                await link.decided.wait()
        except OSError as error:
            _log.debug("cannot reach %s port %d: %r", address, port, error)

    async def accept(self, listener: socket.socket) -> None:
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
            self._handshakes[self.spawn(self._answer(connection, address[0]))] = None
            await asyncio.sleep(0)

    async def _answer(self, connection: socket.socket, host: str) -> None:
        """Find out who calls, and hold the link until it closes."""
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        link = self._link(self._peers.pins, host, server=True)
        try:
            async with asyncio.timeout(limits.HANDSHAKE_S):
                await loop.connect_accepted_socket(lambda: link, connection)
                await link.decided.wait()
            self._handshakes.pop(task, None)
            await link.closed.wait()
        except OSError as error:
            _log.debug("a call from %s came to nothing: %r", host, error)
        finally:
            self._handshakes.pop(task, None)
            link.close()
            peer = self._peers.get(link.peer)
            was_in_use = peer is not None and peer.incoming is link
            if peer and was_in_use:
                peer.incoming = None
        if peer and was_in_use and not link.is_parting:
            self._lost(peer)
        if link.fault:
            caller = repr(peer.member.id) if peer else host
            self._quiet.warn(link.peer, "closed the link from %s: %s", caller, link.fault)

    def _link(self, pins: dict[bytes, int], host: str, *, server: bool) -> Link:
        context = self._server_context if server else self._client_context
        return Link(context, self._scratch, self._hello, pins, self._holder, host)
