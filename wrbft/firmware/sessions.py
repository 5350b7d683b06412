"""Authenticated, encrypted links over datagrams. Like the core, it does no I/O.

Raft's messages are not signed, so the link must prove who sent them. Each node opens one Noise KK
session to each peer, for its own messages, under the X25519 keys that the roster names.

    kind (1) | sender's index (2) | number (8) | Noise message

Replay: both ends add a fresh key to a session, so what was recorded in another one, or before a
restart, does not decrypt. Within a session, `Incoming` takes each number once. A replayed HELLO
is answered, but it ends no session, because only data puts the new one in place. Nor does it keep
one from opening: a HELLO carries its time, and the answer to the latest is kept beside the last.

Reflection: the two directions have different keys, and the handshake binds the chain and which
node is on which side. Nothing can be turned round, or passed to another node or chain.
"""

import contextlib
import math
import secrets
import struct
from dataclasses import dataclass, field, replace

from cryptography.exceptions import InvalidTag
from noise.connection import Keypair, NoiseConnection
from noise.exceptions import NoiseMaxNonceError, NoiseValueError

from wrbft.core import Genesis
from wrbft.firmware.stream import FRAGMENT_BYTES, Incoming, Outgoing

HELLO, WELCOME, DATA, ACK = range(4)
HEADER = struct.Struct("!BHQ")
DATAGRAM_BYTES = HEADER.size + 1 + FRAGMENT_BYTES + 16
HELLO_MS = 100
DIALLING_MS = 8000
SILENCE_MS = 1000
"""A peer that answers nothing for this long may have restarted, so its session is dropped."""

_FORGED = InvalidTag, NoiseMaxNonceError, NoiseValueError, ValueError


@dataclass(slots=True)
class _Dialled:
    """Our session to a peer: data goes out, acknowledgements come back."""

    noise: NoiseConnection
    hello: bytes
    heard_ms: float
    hello_ms: float
    stream: Outgoing = field(default_factory=Outgoing)
    handshake_ms: float = 0
    """Stands in for the round trip until a fragment has been answered."""


@dataclass(frozen=True, slots=True)
class _Answered:
    """A peer's session to us."""

    noise: NoiseConnection
    hello: bytes
    welcome: bytes
    dialled_ms: int
    stream: Incoming = field(default_factory=Incoming)


class Sessions:
    """One node's sessions, opened when it has something to send. Poll after `send` or `receive`.

    `origin_ms` is the Unix time at which `now_ms` was 0. A wrong one shuts no node out.
    """

    def __init__(self, roster: Genesis, index: int, box_secret: bytes, origin_ms: float) -> None:
        self.roster, self._me, self._secret, self._origin_ms = roster, index, box_secret, origin_ms
        self._dialled: dict[int, _Dialled] = {}
        self._offered: dict[int, list[_Answered]] = {}
        self._answered: dict[int, _Answered] = {}
        self._replies: list[tuple[int, bytes]] = []

    def connected(self) -> list[int]:
        return [peer for peer, out in self._dialled.items() if out.noise.handshake_finished]

    def send(self, peer: int, message: bytes, now_ms: float) -> None:
        if peer not in self._dialled and self._is_peer(peer):
            with contextlib.suppress(*_FORGED):  # the roster may hold a key that is none
                self._dialled[peer] = self._dial(peer, now_ms)
        if peer in self._dialled:
            self._dialled[peer].stream.add(message)

    def receive(self, datagram: bytes, now_ms: float) -> list[tuple[int, bytes]]:
        """Take any bytes. Return the messages that they complete, each with its proven sender."""
        if not HEADER.size < len(datagram) <= DATAGRAM_BYTES:
            return []
        kind, peer, _ = HEADER.unpack_from(datagram)
        with contextlib.suppress(*_FORGED):
            if kind == DATA:
                return [(peer, message) for message in self._handle_data(peer, datagram)]
            if kind == HELLO and self._is_peer(peer):
                self._handle_hello(peer, datagram)
            elif kind == WELCOME and peer in self._dialled:
                self._handle_welcome(peer, datagram, now_ms)
            elif kind == ACK and peer in self._dialled:
                self._handle_ack(peer, datagram, now_ms)
        return []

    def poll(self, now_ms: float) -> tuple[list[tuple[int, bytes]], float]:
        """Return the datagrams to send, each with its peer, and when to poll again."""
        datagrams, self._replies, wake_ms = self._replies, [], math.inf
        for peer, out in list(self._dialled.items()):
            is_open = out.noise.handshake_finished
            patience_ms = max(SILENCE_MS, 8 * out.stream.resend_ms) if is_open else DIALLING_MS
            if is_open and not out.stream.unacknowledged:
                out.heard_ms = now_ms
            if now_ms > out.heard_ms + patience_ms + out.handshake_ms:
                del self._dialled[peer]
            elif is_open:
                for number, fragment in out.stream.due(now_ms):
                    datagrams.append((peer, self._seal(out.noise, DATA, number, fragment)))
                wake_ms = min(wake_ms, out.stream.wake_ms)
            else:
                if now_ms >= out.hello_ms:
                    datagrams.append((peer, out.hello))
                    out.hello_ms = now_ms + HELLO_MS + (now_ms - out.heard_ms) / 16
                wake_ms = min(wake_ms, out.hello_ms)
        return datagrams, wake_ms

    def _is_peer(self, peer: int) -> bool:
        return 0 <= peer < len(self.roster.members) and peer != self._me

    def _dial(self, peer: int, now_ms: float) -> _Dialled:
        noise = self._handshake(self._me, peer)
        time = max(0, int(self._origin_ms + now_ms)).to_bytes(8)
        hello = HEADER.pack(HELLO, self._me, secrets.randbits(64)) + noise.write_message(time)
        return _Dialled(noise, hello, now_ms, now_ms)

    def _handle_hello(self, peer: int, hello: bytes) -> None:
        offers = self._offered.get(peer, [])
        # A repeated HELLO gets the same answer, because the peer may take either copy.
        offered = next((each for each in offers if each.hello == hello), None)
        if offered is None:
            noise = self._handshake(peer, self._me)
            dialled_ms = int.from_bytes(noise.read_message(hello[HEADER.size :]))
            welcome = HEADER.pack(WELCOME, self._me, _number(hello)) + noise.write_message()
            offered = _Answered(noise, hello, welcome, dialled_ms)
            latest = max([*offers, offered], key=lambda each: each.dialled_ms)
            self._offered[peer] = [offered] if latest is offered else [latest, offered]
        self._replies.append((peer, offered.welcome))

    def _handle_welcome(self, peer: int, welcome: bytes, now_ms: float) -> None:
        out = self._dialled[peer]
        # The echoed number keeps a late answer to an earlier HELLO from spoiling this handshake.
        if not out.noise.handshake_finished and _number(welcome) == _number(out.hello):
            try:
                out.noise.read_message(welcome[HEADER.size :])
                out.heard_ms, out.handshake_ms = now_ms, now_ms - out.heard_ms
            except _FORGED:
                self._dialled[peer] = replace(self._dial(peer, now_ms), stream=out.stream)

    def _handle_data(self, peer: int, datagram: bytes) -> list[bytes]:
        for session in filter(None, (self._answered.get(peer), *self._offered.get(peer, ()))):
            with contextlib.suppress(InvalidTag):
                fragment, number = _open(session.noise, datagram), _number(datagram)
                if self._answered.get(peer) is not session:
                    self._answered[peer], self._offered[peer] = session, [session]
                self._replies.append((peer, self._seal(session.noise, ACK, number, b"")))
                return session.stream.add(number, fragment)
        return []

    def _handle_ack(self, peer: int, datagram: bytes, now_ms: float) -> None:
        out = self._dialled[peer]
        if out.noise.handshake_finished:
            _open(out.noise, datagram)
            if out.stream.acknowledge(_number(datagram), now_ms):
                out.heard_ms, out.handshake_ms = now_ms, 0

    def _handshake(self, caller: int, callee: int) -> NoiseConnection:
        noise = NoiseConnection.from_name(b"Noise_KK_25519_ChaChaPoly_SHA256")
        if caller == self._me:
            noise.set_as_initiator()
        else:
            noise.set_as_responder()
        peer = self.roster.members[callee if caller == self._me else caller]
        sides = struct.pack("!HH", caller, callee)
        noise.set_prologue(b"wrbft datagram link 1" + self.roster.chain_id + sides)
        noise.set_keypair_from_private_bytes(Keypair.STATIC, self._secret)
        noise.set_keypair_from_public_bytes(Keypair.REMOTE_STATIC, peer.box_key)
        noise.start_handshake()
        return noise

    def _seal(self, noise: NoiseConnection, kind: int, number: int, plaintext: bytes) -> bytes:
        """The number is the nonce. What is sent again is the same bytes, so it reveals nothing."""
        header, cipher = HEADER.pack(kind, self._me, number), noise.noise_protocol
        cipher.cipher_state_encrypt.set_nonce(number)
        return header + bytes(cipher.cipher_state_encrypt.encrypt_with_ad(header, plaintext))


def _open(noise: NoiseConnection, datagram: bytes) -> bytes:
    cipher = noise.noise_protocol.cipher_state_decrypt
    cipher.set_nonce(_number(datagram))
    return bytes(cipher.decrypt_with_ad(datagram[: HEADER.size], datagram[HEADER.size :]))


def _number(datagram: bytes) -> int:
    return int(HEADER.unpack_from(datagram)[2])
