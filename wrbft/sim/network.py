"""The links between simulated nodes."""

from collections.abc import Iterable
from random import Random

from wrbft.sim.links import Uplinks


class Network:
    """Timely and in order, until told otherwise. Links among `sound` nodes ignore every fault."""

    def __init__(self, random: Random, latency_ms: float = 2.0) -> None:
        self._random = random
        self.latency_ms = latency_ms
        self.jitter = 0.5
        """The share of `latency_ms` by which one message's delay may differ, either way."""
        self.uplinks = Uplinks()
        self.loss = 0.0
        self.duplication = 0.0
        self.spikes = 0.0
        self.spike_ms = 0.0
        """The longest extra delay of the share of messages that `spikes` gives."""
        self.reorders = False
        self.cuts: set[tuple[int, int]] = set()
        self.sound: frozenset[int] = frozenset()
        self._last_arrival_ms: dict[tuple[int, int], float] = {}

    def cut(self, senders: Iterable[int], receivers: Iterable[int]) -> None:
        """Drop everything in one direction."""
        receivers = list(receivers)
        self.cuts.update((sender, receiver) for sender in senders for receiver in receivers)

    def partition(self, one: Iterable[int], other: Iterable[int]) -> None:
        one, other = list(one), list(other)
        self.cut(one, other)
        self.cut(other, one)

    def heal(self) -> None:
        self.cuts.clear()

    def delays(self, sender: int, receiver: int, now_ms: float, size_bytes: int = 0) -> list[float]:
        """When each copy of a message arrives: none if it is lost, two if it is doubled."""
        random, link = self._random.random, (sender, receiver)
        delay_ms = self.latency_ms * (1 - self.jitter + 2 * self.jitter * random())
        delay_ms += self.uplinks.send(sender, receiver, size_bytes, now_ms)
        is_sound = sender in self.sound and receiver in self.sound
        if not is_sound and (link in self.cuts or (self.loss and random() < self.loss)):
            return []
        if is_sound or not self.reorders:
            arrival_ms = max(now_ms + delay_ms, self._last_arrival_ms.get(link, 0.0) + 1e-6)
            self._last_arrival_ms[link], delay_ms = arrival_ms, arrival_ms - now_ms
        if is_sound:
            return [delay_ms]
        if self.spikes and random() < self.spikes:
            delay_ms += random() * self.spike_ms
        if self.duplication and random() < self.duplication:
            return [delay_ms, delay_ms + random() ** 3 * max(self.spike_ms, self.latency_ms)]
        return [delay_ms]
