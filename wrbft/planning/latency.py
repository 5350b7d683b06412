"""A block's latency without a simulation: the critical path, step by step, under the cost model.

It is the time from a full block's transactions being shared out among the leaders until the last
leader knows them final. It leaves out timers, tickets that lose, and work that overlaps.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from wrbft.core import Settings
from wrbft.core.base.quorum import majority, quorum
from wrbft.planning.geometry import Floats
from wrbft.planning.radio import Radio

TIMERS: Final = ("heartbeat_ms", "election_ms", "hand_over_ms", "view_ms", "resend_ms", "status_ms")
"""The settings that must be stretched alike when blocks are slow."""
_PRIMARIES: Final = 8
"""The mean is taken over at most this many, evenly spread."""
_SMALL_BYTES: Final = 120
"""A vote, a certificate, or a log entry that holds no transaction."""


def predict_latency_ms(radio: Radio, groups: Sequence[Sequence[int]]) -> float:
    """Each group lists its nodes, its leader first."""
    path = _Path(radio, groups)
    primaries = np.linspace(0, len(groups) - 1, min(_PRIMARIES, len(groups))).round()
    return float(np.mean([path.latency_ms(int(primary)) for primary in primaries]))


def timer_scale(latency_ms: float) -> float:
    """By how much to stretch the default timers so that nothing is resent within two blocks."""
    return max(1.0, 2 * latency_ms / Settings().resend_ms)


class _Path:
    """Times are in milliseconds, and arrays have an item for each group."""

    def __init__(self, radio: Radio, groups: Sequence[Sequence[int]]) -> None:
        self._radio, self._costs = radio, radio.costs
        self._leaders = [group[0] for group in groups]
        self._ms_per_us = 1e-3 / radio.speeds[self._leaders]
        self._batch_bytes = radio.costs.block_bytes / len(groups)
        self._batch, self._block, self._entry = (
            np.array([self._log(group, size_bytes) for group in groups]).T
            for size_bytes in (self._batch_bytes, radio.costs.block_bytes, _SMALL_BYTES)
        )

    def latency_ms(self, primary: int) -> float:
        costs, us, groups = self._costs, self._ms_per_us, len(self._leaders)
        others = np.arange(groups) != primary
        peers = [leader for group, leader in enumerate(self._leaders) if group != primary]
        per_byte, delay = self._radio.links(self._leaders[primary], peers)
        hash_us = costs.block_bytes * costs.hash_ns_per_byte / 1000
        validate_us = hash_us + costs.block_transactions * costs.validate_us
        execute_us = costs.block_transactions * costs.execute_us
        check_us = costs.block_transactions * costs.check_us
        stored = self._store_ms(costs.block_bytes, us)
        certify_us = costs.certificate_us + quorum(groups) * costs.aggregate_us

        def broadcast(start: float, size_bytes: float) -> Floats:
            """When each seat has it. The primary's own item is when its link is free again."""
            sent = start + self._copies(size_bytes, per_byte, us[primary])
            times = np.full(groups, sent.max(initial=start))
            times[others] = sent + delay + self._receive_us(size_bytes) * us[others]
            return times

        def collect(votes: Floats) -> float:
            votes = votes + costs.sign_us * us
            votes[others] += delay
            return float(np.sort(votes)[quorum(groups) - 1] + certify_us * us[primary])

        # Each group logs its batch. The offers then queue for the primary's link and processor.
        admit_us = (validate_us + hash_us + check_us) / groups + costs.sign_us
        ready = admit_us * us + self._batch[0]
        offered = (ready + self._batch[1])[others] + delay
        take_us = self._receive_us(self._batch_bytes) + costs.verify_us
        take_us += (hash_us + check_us) / groups
        link_free = now = 0.0
        for at, ms in sorted(zip(offered, per_byte, strict=True)):
            link_free = max(link_free, at) + self._batch_bytes * ms
            now = max(now, link_free) + take_us * us[primary]
        now = max(now, ready[primary]) + (validate_us + execute_us + costs.sign_us) * us[primary]

        # Each seat checks the block and logs it, then logs the lock. A vote leaves only after
        # the last copy of the block, since a node has one queue.
        start = max(
            now + stored[primary],
            ready[primary] + self._batch[1][primary],
        )
        voter_us = hash_us + validate_us + execute_us + check_us * (1 - 1 / groups)
        voter_us += costs.verify_us + (groups - 1) * costs.extra_share_us + costs.sign_us
        checked = broadcast(start, costs.block_bytes) + others * voter_us * us
        logged = checked + self._block[0]
        logged[primary] -= stored[primary]
        drained = logged + self._block[1]
        now = collect(np.where(others, drained, logged))
        if groups > 1:
            now = max(now, drained[primary])
        # With the lock, each seat checks the ticket of the next height's favourite.
        lock_ms = (others * costs.certificate_us + costs.verify_us) * us
        locked = np.maximum(broadcast(now, _SMALL_BYTES), logged) + lock_ms
        now = collect(np.maximum(locked, drained) + self._entry[0])
        now += stored[primary]
        known = np.maximum(broadcast(now, _SMALL_BYTES), checked + lock_ms + stored)
        known += others * (costs.certificate_us * us + stored)
        return float(known.max())

    def _log(self, group: Sequence[int], size_bytes: float) -> tuple[float, float]:
        """How long an entry takes to commit, and how much longer the leader's link stays busy."""
        us = 1e-3 / self._radio.speeds[list(group)]
        stored = float(self._store_ms(size_bytes, us[0]))
        if len(group) == 1:
            return stored, 0.0
        per_byte, delay = self._radio.links(group[0], group[1:])
        sent = stored + self._copies(size_bytes, per_byte, us[0])
        handled = self._receive_us(size_bytes) * us[1:] + self._store_ms(size_bytes, us[1:])
        replies = np.sort(sent + handled + 2 * delay)[: majority(len(group)) - 1]
        # The leader reads no reply until it has handed every copy to its link.
        now = stored + (len(group) - 1) * self._send_us(size_bytes) * us[0]
        for at in replies:
            now = max(now, at) + self._costs.receive_us * us[0]
        return now, max(0.0, sent[-1] - now)

    def _copies(self, size_bytes: float, per_byte: Floats, ms_per_us: float) -> Floats:
        """When each copy has left, paced by the slower of the processor and the link."""
        cpu = self._send_us(size_bytes) * ms_per_us
        link = (size_bytes + self._costs.overhead_bytes) * per_byte
        return np.asarray(np.maximum(cpu, link).cumsum() + np.minimum(cpu, link))

    def _send_us(self, size_bytes: float) -> float:
        return self._costs.send_us + size_bytes * self._costs.link_ns_per_byte / 1000

    def _receive_us(self, size_bytes: float) -> float:
        return self._costs.receive_us + size_bytes * self._costs.link_ns_per_byte / 1000

    def _store_ms(self, size_bytes: float, ms_per_us: Floats) -> Floats:
        costs = self._costs
        work_us = costs.store_us + size_bytes * costs.store_ns_per_byte / 1000
        return work_us * ms_per_us + costs.sync_ms + size_bytes * costs.sync_ns_per_byte / 1e6
