"""One uplink for each simulated node, on which all that it sends waits in one queue."""

import math
from collections import Counter
from typing import Final

FRAMING_BYTES: Final = 26
"""What a message costs on a real link beyond its own bytes: its length, and a TLS record."""


class Uplinks:
    """They count bytes, and take no time until they are given a rate. Rates may change at will."""

    def __init__(self) -> None:
        self.mbit = math.inf
        self.mbit_of: dict[int, float] = {}
        """The nodes whose rate is not `mbit`."""
        self.sent_bytes: Counter[int] = Counter()
        self.used_ms: dict[tuple[int, int], float] = {}
        """When each sender last addressed each receiver."""
        self._free_ms: dict[int, float] = {}

    def send(self, sender: int, receiver: int, size_bytes: int, now_ms: float) -> float:
        """Queue a message, and return how long it is until its last byte has left."""
        size_bytes += FRAMING_BYTES
        self.sent_bytes[sender] += size_bytes
        self.used_ms[sender, receiver] = now_ms
        bytes_per_ms = self.mbit_of.get(sender, self.mbit) * 125
        wait_ms = self.queue_ms(sender, now_ms) + size_bytes / bytes_per_ms
        self._free_ms[sender] = now_ms + wait_ms
        return wait_ms

    def queue_ms(self, node: int, now_ms: float) -> float:
        return max(0.0, self._free_ms.get(node, 0.0) - now_ms)

    def links_used(self, since_ms: float) -> Counter[int]:
        """By node, the peers that it has addressed or been addressed by since then."""
        pairs = {frozenset(link) for link, at_ms in self.used_ms.items() if at_ms >= since_ms}
        return Counter(node for pair in pairs for node in pair)
