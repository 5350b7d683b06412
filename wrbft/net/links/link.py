"""One TLS connection: a greeting each way, then frames. Only the end that dialled sends messages.

A greeting is "wrbft", the highest and the lowest link version that the sender speaks in a byte
each, the chain id, and eight bytes that the sender drew when it started. A frame is its kind in one
byte, its length in three, big-endian, and its content.
"""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Final, NamedTuple

from wrbft.net import limits
from wrbft.net.links.tls import STRANGER, TlsStream

LINK_VERSIONS: Final = range(2, 3)
"""Two ends speak the highest version that both have, so an upgrade can go a node at a time."""
LIFE_BYTES: Final = 8
_MAGIC: Final = b"wrbft"
_HEADER_BYTES: Final = 4
_LENGTH_BITS: Final = 24


class Kind(IntEnum):
    """A frame of any other kind is passed over."""

    MESSAGE = 0
    PULSE = 1
    """The sender is alive. Any content names its group's leader, and its linked group-mates."""
    GOODBYE = 2
    """The dialler has no more use for the link, so its closing says nothing of the node."""
    TWIN = 3
    """Another process than the receiver holds the receiver's keys."""


def greeting(chain_id: bytes, life: bytes = bytes(LIFE_BYTES)) -> bytes:
    return _MAGIC + bytes([LINK_VERSIONS[-1], LINK_VERSIONS[0]]) + chain_id + life


class Holder(NamedTuple):
    opened: Callable[["Link"], None]
    """Called before the link's first frame. It may close the link."""
    framed: Callable[["Link", int, bytes], None]


class Link(TlsStream):
    """`peers` holds the certificates that may be at the other end, each with its node's number.

    Comparing the certificate itself is what pins it: TLS would also take one that a member signed.
    """

    def __init__(
        self,
        context: ssl.SSLContext,
        scratch: memoryview,
        hello: bytes,
        peers: Mapping[bytes, int],
        holder: Holder,
        host: str = "",
    ) -> None:
        super().__init__(context, scratch)
        self.peer, self.life, self.host = -1, b"", host
        self.is_open = self.is_parting = False
        self.silent_checks = 0
        self.decided = asyncio.Event()
        """Set once the link has opened, or has closed without opening."""
        self._greeting, self._peers, self._holder = hello, peers, holder
        self._buffer = bytearray()

    def queue_frame(self, content: bytes, kind: Kind = Kind.MESSAGE) -> None:
        """Queue a frame for `flush`, or drop it if the peer is too far behind."""
        if self.queued_bytes() < limits.SEND_QUEUE_BYTES:
            self.queue((kind << _LENGTH_BITS | len(content)).to_bytes(_HEADER_BYTES))
            self.queue(content)

    def signal(self, kind: Kind, content: bytes = b"") -> None:
        self.queue_frame(content, kind)
        self.flush()

    def secured(self, certificate: bytes) -> None:
        if certificate in self._peers:
            self.peer = self._peers[certificate]
            self.queue(self._greeting)
            self.flush()
        else:
            self.close(STRANGER)

    def received(self, data: bytes) -> None:
        self.silent_checks = 0
        self._buffer += data
        if not self.is_open:
            self._read_greeting()
        if self.is_open:
            self._read_frames()

    def close(self, fault: str = "") -> None:
        self.is_open = False
        self.decided.set()
        super().close(fault)

    def _read_greeting(self) -> None:
        size, at = len(self._greeting), len(_MAGIC)
        theirs, chain = bytes(self._buffer[:size]), slice(at + 2, -LIFE_BYTES)
        if not _MAGIC.startswith(theirs[:at]):
            self.close("it does not speak this protocol")
        elif len(theirs) > at and theirs[at] < LINK_VERSIONS[0]:
            # Version 1 has a shorter greeting, so the rest is not waited for.
            self.close(
                f"its links have version {theirs[at]}, and ours at least {LINK_VERSIONS[0]}: "
                "it runs an older release, and must be upgraded"
            )
        elif len(theirs) > at + 1 and theirs[at + 1] > LINK_VERSIONS[-1]:
            self.close(
                f"its links have at least version {theirs[at + 1]}, and ours {LINK_VERSIONS[-1]}: "
                "this node runs an older release, and must be upgraded"
            )
        elif len(theirs) == size and theirs[chain] != self._greeting[chain]:
            self.close("it has another genesis")
        elif len(theirs) == size:
            del self._buffer[:size]
            self.life, self.is_open = theirs[-LIFE_BYTES:], True
            self.decided.set()
            self._holder.opened(self)

    def _read_frames(self) -> None:
        at, held = 0, len(self._buffer)
        with memoryview(self._buffer) as view:
            while held - at >= _HEADER_BYTES and self.is_open:
                kind, start = view[at], at + _HEADER_BYTES
                size = int.from_bytes(view[at + 1 : start])
                most = limits.SIGNAL_BYTES if kind else limits.FRAME_BYTES
                if size > most:
                    self.close(f"a frame of {size} bytes is over the limit of {most}")
                elif not kind and not self.is_server:
                    self.close("it sent a message on a link that it did not dial")
                elif start + size > held:
                    break
                else:
                    at = start + size
                    if size or kind:
                        self._holder.framed(self, kind, bytes(view[start:at]))
        del self._buffer[:at]
