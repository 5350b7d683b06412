"""One TLS connection: a greeting each way, then frames from the end that dialled.

A greeting is "wrbft", the link's version in one byte, and the chain id. A frame is its length in
four bytes, big-endian, then one message. An empty frame only shows that the sender is alive.
"""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from typing import Final

from wrbft.net import limits
from wrbft.net.links.tls import STRANGER, TlsStream

LINK_VERSION: Final = 1
_MAGIC: Final = b"wrbft"
_LENGTH_BYTES: Final = 4


def greeting(chain_id: bytes) -> bytes:
    return _MAGIC + bytes([LINK_VERSION]) + chain_id


class Link(TlsStream):
    """`peers` holds the certificates that may be at the other end, each with its node's index.

    Comparing the certificate itself is what pins it: TLS would also take one that a member signed.
    """

    def __init__(
        self,
        context: ssl.SSLContext,
        scratch: memoryview,
        chain_id: bytes,
        peers: Mapping[bytes, int],
        deliver: Callable[[int, bytes], None] | None,
    ) -> None:
        super().__init__(context, scratch)
        self.peer = -1
        self.is_open = False
        self.silent_checks = 0
        self.decided = asyncio.Event()
        """Set once the link has opened, or has closed without opening."""
        self._greeting, self._peers, self._deliver = greeting(chain_id), peers, deliver
        self._buffer = bytearray()

    def queue_frame(self, data: bytes) -> None:
        """Queue a message for `flush`, or drop it if the peer is too far behind."""
        if self.queued_bytes() < limits.SEND_QUEUE_BYTES:
            self.queue(len(data).to_bytes(_LENGTH_BYTES))
            self.queue(data)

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
        if self.is_open and self._buffer:
            if self._deliver:
                self._read_frames(self._deliver)
            else:
                self.close("it sent frames on a link that it did not dial")

    def close(self, fault: str = "") -> None:
        self.is_open = False
        self.decided.set()
        super().close(fault)

    def _read_greeting(self) -> None:
        size = len(self._greeting)
        theirs, version_at = bytes(self._buffer[:size]), len(_MAGIC)
        if not _MAGIC.startswith(theirs[:version_at]):
            self.close("it does not speak this protocol")
        elif len(theirs) > version_at and theirs[version_at] != LINK_VERSION:
            self.close(f"its links have version {theirs[version_at]}, and ours {LINK_VERSION}")
        elif theirs == self._greeting:
            del self._buffer[:size]
            self.is_open = True
            self.decided.set()
        elif len(theirs) == size:
            self.close("it has another genesis")

    def _read_frames(self, deliver: Callable[[int, bytes], None]) -> None:
        at, held = 0, len(self._buffer)
        with memoryview(self._buffer) as view:
            while held - at >= _LENGTH_BYTES:
                start = at + _LENGTH_BYTES
                size = int.from_bytes(view[at:start])
                if size > limits.FRAME_BYTES:
                    self.close(f"a frame of {size} bytes is over the limit of {limits.FRAME_BYTES}")
                    return
                if start + size > held:
                    break
                if size:
                    deliver(self.peer, bytes(view[start : start + size]))
                at = start + size
        del self._buffer[:at]
