"""Messages of any size over datagrams that are lost, repeated and reordered.

The core copes with a lost message, but a block of 1 MiB is 900 datagrams, and at 1% loss it
would arrive whole once in 8,000 tries. So fragments are acknowledged and resent one by one.
Both ends hold a bounded amount, whatever the other does.
"""

import math
from collections import deque
from dataclasses import dataclass

from wrbft.core import MESSAGE_BYTES

FRAGMENT_BYTES = 1200
"""With its headers, it fits the smallest MTU that IPv6 allows."""
WINDOW_FRAGMENTS = 48
QUEUE_BYTES = 2 * MESSAGE_BYTES
_FIRST_RESEND_MS = 100
_LEAST_MARGIN_MS = 20
_LONGEST_RESEND_MS = 5000

_MORE, _LAST = b"\x00", b"\x01"


@dataclass(slots=True)
class _Flying:
    fragment: bytes
    first_sent_ms: float
    last_sent_ms: float = -math.inf


class Outgoing:
    """Cuts messages into numbered fragments. A number never stands for two different ones.

    It waits for an acknowledgement as RFC 6298 does. A loss does not slow it: on a radio that is
    seldom a sign of congestion, and the core paces its payloads itself.
    """

    def __init__(self) -> None:
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self._next = 0
        self.unacknowledged: dict[int, _Flying] = {}
        """By number, lowest first."""
        self._doubted: dict[int, tuple[float, float]] = {}
        """Sent twice and answered once: how long that took, and from when another answer counts."""
        self._round_trip_ms: float | None = None
        self._spread_ms = 0.0
        self.resend_ms: float = _FIRST_RESEND_MS

    def add(self, message: bytes) -> None:
        """Queue a message, or drop it whole if the peer is too far behind."""
        if self._queued_bytes + len(message) < QUEUE_BYTES:
            for start in range(0, len(message) or 1, FRAGMENT_BYTES):
                end = start + FRAGMENT_BYTES
                self._queue.append((_MORE if end < len(message) else _LAST) + message[start:end])
                self._queued_bytes += len(self._queue[-1])

    def due(self, now_ms: float) -> list[tuple[int, bytes]]:
        lowest = next(iter(self.unacknowledged), self._next)
        while self._queue and self._next < lowest + WINDOW_FRAGMENTS:
            self._queued_bytes -= len(self._queue[0])
            self.unacknowledged[self._next] = _Flying(self._queue.popleft(), now_ms)
            self._next += 1
        due = []
        for number, flying in self.unacknowledged.items():
            if flying.last_sent_ms + self.resend_ms <= now_ms:
                flying.last_sent_ms = now_ms
                due.append((number, flying.fragment))
        return due

    def acknowledge(self, number: int, now_ms: float) -> bool:
        """Returns whether that was news.

        The answer to a fragment sent twice may be to either copy, so it times nothing. But a second
        answer, too late to be an echo of the first, shows that no copy was lost. Without that, a
        link that became slower than the timer would carry everything several times for ever.
        """
        flying = self.unacknowledged.pop(number, None)
        if flying is None:
            if number in self._doubted and now_ms >= self._doubted[number][1]:
                self._measure(self._doubted.pop(number)[0])
            return False
        if flying.last_sent_ms == flying.first_sent_ms:
            self._measure(now_ms - flying.first_sent_ms)
        else:
            self._doubted[number] = now_ms - flying.first_sent_ms, now_ms + self.resend_ms / 2
            if len(self._doubted) > WINDOW_FRAGMENTS:
                del self._doubted[next(iter(self._doubted))]
        return True

    @property
    def wake_ms(self) -> float:
        sent_ms = (flying.last_sent_ms for flying in self.unacknowledged.values())
        return min(sent_ms, default=math.inf) + self.resend_ms

    def _measure(self, taken_ms: float) -> None:
        if self._round_trip_ms is None:
            self._round_trip_ms, self._spread_ms = taken_ms, taken_ms / 2
        else:
            self._spread_ms += (abs(taken_ms - self._round_trip_ms) - self._spread_ms) / 4
            self._round_trip_ms += (taken_ms - self._round_trip_ms) / 8
        margin_ms = max(4 * self._spread_ms, _LEAST_MARGIN_MS)
        self.resend_ms = min(self._round_trip_ms + margin_ms, _LONGEST_RESEND_MS)


class Incoming:
    """Joins fragments. Each number is taken once, so a replayed datagram delivers nothing."""

    def __init__(self) -> None:
        self._next = 0
        self._early: dict[int, bytes] = {}
        self._message = bytearray()

    def add(self, number: int, fragment: bytes) -> list[bytes]:
        """Return the messages that this fragment completes."""
        if self._next <= number < self._next + WINDOW_FRAGMENTS:
            self._early[number] = fragment
        messages = []
        while self._next in self._early:
            fragment = self._early.pop(self._next)
            self._next += 1
            if len(self._message) <= MESSAGE_BYTES:
                self._message += fragment[1:]
            if fragment[:1] == _LAST:
                if len(self._message) <= MESSAGE_BYTES:
                    messages.append(bytes(self._message))
                self._message.clear()
        return messages
