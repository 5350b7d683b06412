"""Acknowledging pieces and pings. Every message wakes its receiver, so a parcel gets few."""

import math
from collections.abc import Callable
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.courier.messages import Ack
from wrbft.core.courier.uplink import Uplink

_LINGER_MS: Final = 50
_ACK_BYTES: Final = 70


class Receipts:
    def __init__(self, uplink: Uplink, clock: Clock, send: Callable[[int, Ack], None]) -> None:
        self._uplink, self._clock, self._send = uplink, clock, send
        self._owed: dict[int, dict[int, float]] = {}
        self._due_ms: dict[int, float] = {}

    def note(self, sender: int, number: int, *, is_last: bool) -> None:
        """The first of two pieces waits for the second, which is usually just behind it."""
        owed, now_ms = self._owed.setdefault(sender, {}), self._clock.now_ms
        due_ms = now_ms if is_last or owed else now_ms + _LINGER_MS
        self._due_ms[sender] = min(due_ms, self._due_ms.get(sender, math.inf))
        if len(owed) < limits.ARRAY_ITEMS:
            owed[number] = float(now_ms)

    def send_due(self) -> None:
        gauge, clock = self._uplink.gauge, self._clock
        for node in [node for node, due_ms in self._due_ms.items() if clock.reached(due_ms)]:
            del self._due_ms[node]
            owed = self._owed.pop(node)
            rate_bytes_s = int(1000 * gauge.rate) if gauge.is_measured else 0
            state = rate_bytes_s, int(self._uplink.queue_ms()), int(100 * gauge.load(clock.now_ms))
            self._send(node, Ack(tuple(owed), tuple(owed.values()), *state))
            gauge.count(_ACK_BYTES, clock.now_ms)
