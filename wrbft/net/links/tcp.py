"""The transport of a real node: mutually authenticated TLS over TCP.

A node sends only on the link that it dialled. With one link each way, two nodes never have to
agree which of two simultaneous calls to keep. Both ends of a link send pulses, so each notices by
itself when the link has died.
"""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Final

from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.home import Keys
from wrbft.home.address import split_address
from wrbft.net import limits
from wrbft.net.links.calls import Calls
from wrbft.net.links.link import LIFE_BYTES, Holder, Kind, Link, greeting
from wrbft.net.links.peers import Peer, Peers
from wrbft.net.links.transport import Receiver
from wrbft.net.listen import listen_on
from wrbft.net.quiet import QuietLog

_log = logging.getLogger(__name__)

_SILENT_CHECKS: Final = 3
"""Silence is counted in checks and not in seconds, so that a node that was itself paused reads
its sockets before it blames its peers."""
_TWIN_ADVICE: Final = "A copy of a home must never run beside it: stop one of the two"


class TcpTransport:
    """A `Transport` to the addresses of the roster. It listens on `listen`, or else on its own.

    It dials a peer when there is something to send. With keys that no roster names yet, it
    neither listens nor dials.
    """

    _receiver: Receiver

    def __init__(self, genesis: Genesis, keys: Keys, listen: str = "") -> None:
        self.own_leader: Callable[[], int | None] = lambda: None
        """Says who leads this node's group, for the pulses to tell others."""
        self._genesis = self._roster = genesis
        self._peers = Peers(keys.tls_certificate)
        hello = greeting(genesis.chain_id, secrets.token_bytes(LIFE_BYTES))
        holder = Holder(self._opened, self._framed)
        self._calls = Calls(genesis, keys, hello, self._peers, holder, self._lost)
        for member in genesis.members:
            try:
                split_address(member.address)
            except ValueError as error:
                raise InputError(f"node {member.id!r} has no usable address: {error}") from None
        self._peers.follow(genesis.members)
        if self._peers.me is None and keys.public_key in (m.public_key for m in genesis.members):
            raise InputError("this node's tls_certificate is not in the genesis")
        self._listen = split_address(listen) if listen else None
        self._listener: socket.socket | None = None
        self._is_running = False
        self._unflushed: set[Link] = set()
        self._quiet = QuietLog(_log)

    async def start(self, receiver: Receiver) -> None:
        self._receiver = receiver
        try:
            self._open_port()
        except InputError:
            # The node that replaced this one may have its address.
            if self._peers.is_in_force:
                raise
        self._is_running = True
        self._calls.spawn(self._keep_checking())
        self._join()

    def follow_roster(self, roster: Genesis) -> None:
        """The genesis still says how this node reaches those that it names."""
        for member in roster.members[len(self._roster.members) :]:
            try:
                self._calls.trust(member)
            except InputError as error:
                _log.warning("%s, and cannot be reached", error)
        founders = zip(roster.members, self._genesis.members, strict=False)
        members = tuple(replace(member, address=own.address) for member, own in founders)
        self._roster = roster
        self._peers.follow(members + roster.members[len(members) :])
        if self._is_running:
            self._join()

    def send(self, peer: int, data: bytes) -> None:
        if len(data) > limits.FRAME_BYTES:
            raise ValueError(f"{len(data)} bytes is over the limit of {limits.FRAME_BYTES}")
        to = self._peers.get(peer)
        if to is None or not self._is_running or self._peers.me is None:
            return
        to.used_s, link = time.monotonic(), to.outgoing
        if link and link.is_open and not link.is_parting:
            if not self._unflushed:
                asyncio.get_running_loop().call_soon(self._flush)
            link.queue_frame(data)
            self._unflushed.add(link)
        else:
            to.hold(data)
            self._calls.dial(to)

    def connected(self) -> Collection[int]:
        """Those with a working link, and those that a linked group-mate of theirs vouches for."""
        return self._peers.reachable()

    async def close(self) -> None:
        self._is_running = False
        await self._calls.close()
        if self._listener:
            self._listener.close()

    def queued_bytes(self) -> dict[int, int]:
        """For each link that this node dialled, what the peer's host has yet to confirm."""
        return {n: p.outgoing.unacknowledged_bytes() for n, p in self._peers.items() if p.outgoing}

    def leaders(self) -> dict[int, int]:
        """By group, as far as its members' pulses say."""
        return self._peers.leaders()

    def twins(self) -> list[int]:
        """The peers whose keys are in use by two processes."""
        return [number for number, peer in self._peers.items() if peer.has_twin]

    def _opened(self, link: Link) -> None:
        peer = self._peers[link.peer]
        if peer.note_life(link):
            hosts = " and ".join(list(peer.lives.values())[-2:])
            warning = "%r has a twin: two processes hold its keys, at %s. %s"
            self._quiet.warn(("twin", link.peer), warning, peer.member.id, hosts, _TWIN_ADVICE)
        if link.is_server:
            self._take_call(peer, link)
        else:
            peer.outgoing, peer.failures, peer.vouched, peer.leader = link, 0, frozenset(), None
            peer.used_s = time.monotonic()
            for message in peer.take_held():
                link.queue_frame(message)
            link.flush()

    def _framed(self, link: Link, kind: int, content: bytes) -> None:
        if kind == Kind.MESSAGE:
            self._receiver.deliver(link.peer, content)
        elif kind == Kind.PULSE and content and not link.is_server:
            self._peers.hear_pulse(self._peers[link.peer], content)
        elif kind == Kind.GOODBYE and link.is_server:
            link.is_parting = True
            link.close()
        elif kind == Kind.TWIN and self._peers.me is not None:
            names = (self._roster.members[each].id for each in (link.peer, self._peers.me))
            warning = "%r says that this node, %r, has a twin: another process holds its keys. %s"
            self._quiet.warn("twin", warning, *names, _TWIN_ADVICE)

    def _take_call(self, peer: Peer, link: Link) -> None:
        if peer.has_twin:
            link.signal(Kind.TWIN)
            self._calls.dial(peer)
            # The two would push each other's link out for ever. The one at the address stays.
            if peer.outgoing and peer.outgoing.life != link.life:
                peer.twin_s = time.monotonic()
                link.close()
                return
        older, peer.incoming = peer.incoming, link
        if older:
            older.close()
        peer.told = self._peers.pulse(self.own_leader())
        link.signal(Kind.PULSE, peer.told)
        peer.probe_s = -math.inf
        peer.called.set()

    def _lost(self, peer: Peer) -> None:
        self._receiver.link_down(peer.number)

    def _open_port(self) -> None:
        me = self._peers.me
        if self._listener or me is None:
            return
        member = (self._genesis if me < len(self._genesis.members) else self._roster).members[me]
        try:
            address = self._listen or split_address(member.address)
        except ValueError as error:
            raise InputError(f"node {member.id!r} has no usable address: {error}") from None
        self._listener = listen_on(*address, "other nodes")
        self._calls.spawn(self._calls.accept(self._listener))

    def _join(self) -> None:
        try:
            if self._peers.is_in_force:
                self._open_port()
        except InputError as error:
            # The node that this one replaces may hold the port a little longer.
            self._quiet.warn("listen", "%s; trying again", error)
        self._calls.dial_wanted()

    def _flush(self) -> None:
        """Write each peer's messages as one piece: a write costs more than its bytes do."""
        while self._unflushed:
            self._unflushed.pop().flush()

    async def _keep_checking(self) -> None:
        while True:
            await asyncio.sleep(limits.SILENCE_S / (_SILENT_CHECKS + 1))
            pulse = self._peers.pulse(self.own_leader())
            for peer in self._peers.values():
                self._check(peer, pulse)
            self._join()

    def _check(self, peer: Peer, pulse: bytes) -> None:
        # A pulse answers what was heard, so it shows the dialler that both directions work.
        if peer.incoming and not peer.incoming.silent_checks:
            peer.incoming.signal(Kind.PULSE, b"" if pulse == peer.told else pulse)
            peer.told = pulse
        if (link := peer.outgoing) and not link.is_parting:
            is_spare = self._peers.is_spare(peer)
            link.signal(Kind.GOODBYE if is_spare else Kind.PULSE)
            link.is_parting = is_spare
        for link in filter(None, (peer.incoming, peer.outgoing)):
            link.silent_checks += 1
            if link.silent_checks > _SILENT_CHECKS:
                link.close("it has fallen silent")
