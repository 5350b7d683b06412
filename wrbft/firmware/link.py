"""A node's sessions with its peers, on a UDP socket."""

import contextlib
import math
import socket
import time
from typing import Any, Final

from wrbft.core import Genesis
from wrbft.errors import InputError
from wrbft.firmware.sessions import DATAGRAM_BYTES, Sessions
from wrbft.home import Keys
from wrbft.home.address import split_address

_READ_MS: Final = 20
"""How long one `receive` may go on, so that a flood cannot stop the timers."""
_LOOK_UP_AGAIN_MS: Final = 30_000


def now_ms() -> float:
    return time.monotonic() * 1000


class DatagramLink:
    """Authenticated, encrypted messages of any size between the members of a roster, over UDP.

    It binds to `listen`, or else to its own address in the roster. Call `flush` after `send` or
    `receive`, and again at the time that it returns. Where a datagram seems to come from is never
    believed or used.
    """

    def __init__(self, genesis: Genesis, keys: Keys, listen: str = "") -> None:
        box_keys = [member.box_key for member in genesis.members]
        if keys.box_key not in box_keys:
            raise InputError("this node's box_key is not in the roster")
        index = box_keys.index(keys.box_key)
        self._sessions = Sessions(genesis, index, keys.box_secret, time.time() * 1000 - now_ms())
        self._places: dict[int, tuple[Any, float]] = {}
        self._socket = _bound_to(listen or genesis.members[index].address)

    def follow_roster(self, roster: Genesis) -> None:
        """Take the roster in force, to reach its newcomers."""
        self._sessions.roster = roster

    def fileno(self) -> int:
        """For `select`: it is readable when `receive` has work."""
        return self._socket.fileno()

    def connected(self) -> list[int]:
        """The peers that it has sent to, and that answer."""
        return self._sessions.connected()

    def send(self, peer: int, message: bytes) -> None:
        """Queue a message. It is dropped if the peer is too far behind, or stays silent."""
        self._sessions.send(peer, message, now_ms())

    def receive(self) -> list[tuple[int, bytes]]:
        """The messages that have arrived, each with its proven sender. It never waits."""
        messages, end_ms = [], now_ms() + _READ_MS
        with contextlib.suppress(BlockingIOError):
            while (read_ms := now_ms()) < end_ms:
                messages += self._sessions.receive(self._socket.recv(DATAGRAM_BYTES), read_ms)
        return messages

    def flush(self) -> float:
        """Transmit what is due. Returns when to flush again, in `time.monotonic`'s milliseconds."""
        datagrams, wake_ms = self._sessions.poll(now_ms())
        for peer, datagram in datagrams:
            self.transmit(peer, datagram)
        return wake_ms

    def transmit(self, peer: int, datagram: bytes) -> None:
        """Send one datagram, or lose it. Override it to meter or reroute them."""
        if place := self._place_of(peer):
            with contextlib.suppress(OSError):
                self._socket.sendto(datagram, place)

    def close(self) -> None:
        self._socket.close()

    def _place_of(self, peer: int) -> Any:
        """A look-up blocks, so one that worked is kept, and one that failed is seldom repeated."""
        place, stale_ms = self._places.get(peer, (None, -math.inf))
        if now_ms() > stale_ms:
            family, address = self._socket.family, self._sessions.roster.members[peer].address
            with contextlib.suppress(OSError, ValueError):
                place = socket.getaddrinfo(
                    *split_address(address), family, socket.SOCK_DGRAM, flags=socket.AI_V4MAPPED
                )[0][4]
            self._places[peer] = place, math.inf if place else now_ms() + _LOOK_UP_AGAIN_MS
        return place


def _bound_to(address: str) -> socket.socket:
    with contextlib.ExitStack() as stack:
        try:
            found = socket.getaddrinfo(*split_address(address), type=socket.SOCK_DGRAM)
            # A name may have both kinds of address, and every peer's socket can reach IPv4.
            family, _, _, _, place = min(found, key=lambda each: each[0] != socket.AF_INET)
            udp = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            udp.bind(place)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot take datagrams at {address!r}: {error}") from None
        udp.setblocking(False)
        stack.pop_all()
        return udp
