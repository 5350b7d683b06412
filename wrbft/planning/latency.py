"""Latency and throughput without a simulation: sums over the cost model.

Payloads spread along trees of relays while heights follow each other, so a burst is final about a
height after its last batch has arrived. It leaves out tickets that lose, and faults.
"""

import math
import statistics
from collections.abc import Sequence
from typing import Final, TypeVar

import numpy as np

from wrbft.core import Settings, limits
from wrbft.core.base.pace import Pace
from wrbft.core.base.quorum import majority, quorum
from wrbft.planning.radio import Radio

T = TypeVar("T")

_SMALL_BYTES: Final = 120
"""A vote, a certificate, or a log entry that names one batch."""
_BLOCK_BYTES: Final = 450
"""What a proposal holds besides its batches."""
_SAMPLED: Final = 8
"""Means are taken over at most this many groups, and members of each."""

# How the courier and the batcher work
_FAN_OUT: Final = 3
_STRIPE_MS: Final = 23
_SHORTEST_BATCH_MS: Final = 25
_BATCHES_A_WINDOW: Final = 14

# Fitted to the core on simulated links, and to no real cluster
_BURST_SLOWDOWN: Final = 1.05
"""A burst's copies take this much longer than if all uplinks shared them evenly."""
_COPIES_A_HOP: Final = 2.7
"""At each relay, the last stripe waits for so many copies of its own size."""
_HEIGHTS_WAITED: Final = 1.0
"""For the height that is under way when the last batch arrives."""
_LINKS_USED: Final = 0.84
"""The share of all uplinks that carries transactions under a steady load."""
_LEADER_USED: Final = 0.73
"""The share of a leader's uplink that carries first copies, where that one uplink binds."""


class Forecast:
    """Each group lists its nodes, its leader first. Times are in milliseconds."""

    def __init__(self, radio: Radio, groups: Sequence[Sequence[int]]) -> None:
        self.costs = radio.costs
        self._groups, self._nodes = len(groups), sum(map(len, groups))
        sampled = _some(groups)
        leaders = [group[0] for group in sampled]
        # The slowest group of the quickest quorum decides, so no small group's ease counts.
        self._members = sorted(map(len, groups))[quorum(len(groups)) - 1]
        self._inside = _mean_link(radio, [_some(group) for group in sampled])
        self._across = _mean_link(radio, [leaders])
        self._leader_ms_per_us = statistics.fmean(1e-3 / radio.speeds[leaders])
        copies = (self._nodes - self._groups) * self._inside[0]
        self._ms_per_byte = (copies + (self._groups - 1) * self._across[0]) / self._nodes
        """What each uplink spends on a byte that all nodes must get, if they share the work."""

    def write_ms(self) -> float:
        """One transaction, from a leader of an idle chain until that leader knows it final."""
        others = 1 - 1 / self._groups
        offer_ms = others * (self._across[1] + self.costs.verify_us * self._leader_ms_per_us)
        cut_ms = Settings().batch_ms + self._store_ms(self._leader_ms_per_us)
        return cut_ms + offer_ms + self.height_ms(1, 1) - (1 - others) * self._across[1]

    def latency_ms(self) -> float:
        """A block's worth, from being shared out among the leaders until each knows it final."""
        costs, groups = self.costs, self._groups
        if costs.block_transactions == 1:
            return self.write_ms()
        sources = min(groups, costs.block_transactions)
        share_bytes = costs.block_bytes / sources
        batch_bytes = min(share_bytes, self._batch_bytes())
        batches = sources * math.ceil(share_bytes / batch_bytes)
        height_ms = self.height_ms(costs.block_transactions / 2, batches / 2)
        own_ms = share_bytes * self._own_ms_per_byte()
        sending_ms = _BURST_SLOWDOWN * max(own_ms, costs.block_bytes * self._ms_per_byte)
        stripe_bytes = self._stripe_bytes(batch_bytes)
        relaying_ms = sum(
            math.log(count, _FAN_OUT) * (_COPIES_A_HOP * stripe_bytes * ms_per_byte + delay_ms)
            for count, (ms_per_byte, delay_ms) in (
                (groups, self._across),
                (self._members, self._inside),
            )
        )
        arrived_ms = sending_ms + relaying_ms + self._work_ms(costs.block_transactions)
        if batches == 1:
            return arrived_ms + height_ms
        # The first batch to reach the primary starts a height, which all the others wait for.
        return max(arrived_ms + _HEIGHTS_WAITED * height_ms, height_ms) + height_ms

    def height_ms(self, transactions: float, batches: float) -> float:
        """From one proposal to the next, when the payloads have arrived."""
        costs, groups, us = self.costs, self._groups, self._leader_ms_per_us
        block_bytes = _BLOCK_BYTES + batches * _SMALL_BYTES
        certify_us = costs.certificate_us + quorum(groups) * costs.aggregate_us
        work_us = 4 * costs.sign_us + 2 * certify_us + (groups > 1) * 2 * costs.certificate_us
        work_us += (groups > 1) * (
            costs.verify_us + batches * (costs.verify_us + costs.extra_share_us)
        )
        total_ms = work_us * us + self._work_ms(transactions) + self._store_ms(us)
        for size_bytes in (block_bytes, _SMALL_BYTES):
            total_ms += self._round_ms(quorum(groups) - 1, size_bytes, self._across)
            total_ms += self._round_ms(majority(self._members) - 1, size_bytes, self._inside)
            total_ms += self._store_ms(us) + (self._members > 1) * self._store_ms(us)
        return max(total_ms + self._across[1], Settings().batch_ms)

    def block_ms(self, per_s: float) -> float:
        """The time from block to block under a steady load that all groups share."""
        interval_ms = self.height_ms(1, 1)
        for _ in range(3):
            transactions = min(max(1, per_s * interval_ms / 1000), limits.ARRAY_ITEMS)
            interval_ms = self.height_ms(transactions, self.batches(transactions))
        return max(interval_ms, 1000 / per_s)

    def batches(self, transactions: float) -> float:
        """In a block of so many, under such a load."""
        full = transactions * self.costs.packed_bytes / self._batch_bytes()
        return max(full, min(transactions, self._groups))

    def links_per_s(self) -> float:
        """The transactions a second that the links carry, however quick the processors are."""
        size_bytes, inside_ms = self.costs.packed_bytes, self._inside[0]
        # What a follower takes in travels once more, to its leader.
        forward_ms = (1 - self._groups / self._nodes) * inside_ms / self._nodes
        ms_per_byte = max(
            (self._ms_per_byte + forward_ms) / _LINKS_USED, inside_ms / self._groups / _LEADER_USED
        )
        block = min(limits.ARRAY_ITEMS, limits.BLOCK_BYTES // size_bytes)
        return 1000 / max(size_bytes * ms_per_byte, self.height_ms(0, self._groups) / block)

    def _own_ms_per_byte(self) -> float:
        """What a leader's uplink spends on its own batches."""
        if self._members > 1:
            return min(self._members - 1, _FAN_OUT - 1) * self._inside[0]
        return min(self._groups - 1, _FAN_OUT) * self._across[0]

    def _batch_bytes(self) -> float:
        ms_per_byte = self._inside[0] or self._across[0]
        pace = Pace(delay_ms=2 * max(self._inside[1], self._across[1]))
        window_ms = pace.pipeline_ms / self._groups
        batch_ms = max(window_ms / _BATCHES_A_WINDOW, min(_SHORTEST_BATCH_MS, window_ms / 2))
        size_bytes = max(batch_ms / ms_per_byte if ms_per_byte else math.inf, 2048)
        most_bytes = Settings().batch_transactions * self.costs.packed_bytes
        return max(min(size_bytes, most_bytes, limits.BATCH_BYTES), self.costs.packed_bytes)

    def _stripe_bytes(self, batch_bytes: float) -> float:
        """A batch spreads in up to 8 parts."""
        parts = batch_bytes * (self._inside[0] or self._across[0]) / _STRIPE_MS
        return batch_bytes / max(count for count in (1, 2, 4, 8) if count == 1 or count < parts)

    def _round_ms(self, answers: int, size_bytes: float, link: tuple[float, float]) -> float:
        """A node sends to one peer after another, until so many have answered."""
        if not answers:
            return 0.0
        costs, (ms_per_byte, delay_ms) = self.costs, link
        copy_ms = (size_bytes + costs.overhead_bytes) * ms_per_byte
        each_ms = copy_ms + (costs.send_us + costs.receive_us) * self._leader_ms_per_us
        answer_ms = (_SMALL_BYTES + costs.overhead_bytes) * ms_per_byte
        return answers * each_ms + answer_ms + 2 * delay_ms

    def _work_ms(self, transactions: float) -> float:
        costs = self.costs
        byte_ns = 3 * costs.hash_ns_per_byte + costs.link_ns_per_byte + costs.store_ns_per_byte
        each_us = costs.validate_us + costs.execute_us + costs.check_us
        each_us += costs.packed_bytes * byte_ns / 1000
        return transactions * each_us * self._leader_ms_per_us

    def _store_ms(self, ms_per_us: float) -> float:
        return self.costs.store_us * ms_per_us + self.costs.sync_ms


def _some(items: Sequence[T]) -> list[T]:
    return (
        [items[at * len(items) // _SAMPLED] for at in range(_SAMPLED)]
        if len(items) > _SAMPLED
        else list(items)
    )


def _mean_link(radio: Radio, sets: Sequence[Sequence[int]]) -> tuple[float, float]:
    """The milliseconds that a byte takes, and the delay, between two nodes of one set."""
    links = [radio.links(node, nodes[:at]) for nodes in sets for at, node in enumerate(nodes) if at]
    if not links:
        return 0.0, 0.0
    ms_per_byte, delay_ms = (
        float(np.concatenate(each).mean()) for each in zip(*links, strict=True)
    )
    return ms_per_byte, delay_ms
