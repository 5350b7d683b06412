"""TLS 1.3 in which both ends show a certificate, and only those of the roster are trusted."""

import asyncio
import base64
import fcntl
import os
import ssl
import sys
import termios
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Final, cast

from wrbft.core import Genesis, Member
from wrbft.errors import InputError
from wrbft.home import Keys

STRANGER: Final = "its certificate is not the one in the roster"
READ_BYTES: Final = 256 * 1024
_PIECE_BYTES: Final = 64 * 1024
_RECORD_BYTES: Final = 16 * 1024


@contextmanager
def _as_file(label: str, der: bytes) -> Iterator[str]:
    """`ssl` loads keys only from a path. A pipe gives it one without a secret touching a disk."""
    text = f"-----BEGIN {label}-----\n{base64.encodebytes(der).decode()}-----END {label}-----\n"
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "wb", buffering=0) as pipe:
            os.set_blocking(writer, False)
            pipe.write(text.encode())
        yield f"/dev/fd/{reader}"


def trust(context: ssl.SSLContext, members: Iterable[Member]) -> None:
    for member in members:
        try:
            context.load_verify_locations(cadata=member.tls_certificate)
        except (ssl.SSLError, ValueError, TypeError):
            raise InputError(f"node {member.id!r} has no usable tls_certificate") from None


def make_context(genesis: Genesis, keys: Keys, *, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED
    # A newcomer's certificate may bear a member's name, and must not be found in its place.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if server:
        context.num_tickets = 0
    trust(context, genesis.members)
    try:
        with (
            _as_file("CERTIFICATE", keys.tls_certificate) as certificate,
            _as_file("PRIVATE KEY", keys.tls_key) as key,
        ):
            context.load_cert_chain(certificate, key)
    except ssl.SSLError:
        raise InputError("this node's tls_key is not the key of its tls_certificate") from None
    return context


class TlsStream(asyncio.BufferedProtocol):
    """TLS over a plain connection. A subclass says what to do with the peer and its bytes.

    asyncio's own TLS holds 256 KiB for each connection, and buffers that grow to the largest
    message and stay so. With two links to every peer, that would be a fifth of a node's memory.
    Here all streams read into one `scratch`, and OpenSSL is given a piece at a time.
    """

    def __init__(self, context: ssl.SSLContext, scratch: memoryview) -> None:
        self.fault = ""
        """Why this end closed the stream, if the other broke a rule."""
        self.closed = asyncio.Event()
        self._scratch = scratch
        self._arrived, self._leaving = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.is_server = context.protocol == ssl.PROTOCOL_TLS_SERVER
        self._tls = context.wrap_bio(self._arrived, self._leaving, server_side=self.is_server)
        self._transport: asyncio.Transport | None = None
        self._queue = bytearray()
        self._is_secure = self._is_paused = False

    def secured(self, certificate: bytes) -> None:
        raise NotImplementedError

    def received(self, data: bytes) -> None:
        raise NotImplementedError

    def queued_bytes(self) -> int:
        return len(self._queue)

    def unacknowledged_bytes(self) -> int:
        """All that the peer's host has yet to confirm: here, in asyncio and in the kernel."""
        size_bytes = len(self._queue)
        if self._transport:
            size_bytes += self._transport.get_write_buffer_size()
            with suppress(OSError, ValueError):
                connection = self._transport.get_extra_info("socket")
                held = fcntl.ioctl(connection.fileno(), termios.TIOCOUTQ, bytes(4))
                size_bytes += int.from_bytes(held, sys.byteorder)
        return size_bytes

    def queue(self, data: bytes) -> None:
        self._queue += data

    def flush(self) -> None:
        """Send what is queued, as far as the peer takes it. The rest follows by itself."""
        while self._queue and self._is_sending() and not self._is_paused:
            del self._queue[: self._tls.write(self._queue[:_PIECE_BYTES])]
            self._pass_on()

    def close(self, fault: str = "") -> None:
        transport, self._transport = self._transport, None
        self.fault = self.fault or fault
        self.closed.set()
        if transport:
            transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if self.closed.is_set():
            transport.close()
        else:
            self._transport = cast(asyncio.Transport, transport)
            self._decrypt()

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def pause_writing(self) -> None:
        self._is_paused = True

    def resume_writing(self) -> None:
        self._is_paused = False
        self.flush()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._scratch

    def buffer_updated(self, nbytes: int) -> None:
        for at in range(0, nbytes, _PIECE_BYTES):
            if self._transport:
                self._arrived.write(self._scratch[at : min(at + _PIECE_BYTES, nbytes)])
                self._decrypt()

    def _decrypt(self) -> None:
        try:
            if not self._is_secure:
                self._tls.do_handshake()
                self._is_secure = True
                self.secured(self._tls.getpeercert(binary_form=True) or b"")
            while self._arrived.pending and self._transport:
                if data := self._tls.read(_RECORD_BYTES):
                    self.received(data)
                else:
                    self.close()
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError as error:
            self._pass_on()  # the alert, which tells the other end why
            is_stranger = isinstance(error, ssl.SSLCertVerificationError)
            self.close(STRANGER if is_stranger else f"TLS failed with {error.reason}")
        self._pass_on()

    def _is_sending(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def _pass_on(self) -> None:
        if self._leaving.pending and self._transport and self._is_sending():
            self._transport.write(self._leaving.read())
            # TLS answers some records by itself, so a peer that never reads could pile them up.
            if self._transport.get_write_buffer_size() > 4 * _PIECE_BYTES:
                self.close("it does not read")
