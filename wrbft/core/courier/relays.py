"""Who passes a parcel to whom.

A parcel comes with the nodes that it must still reach. Whoever holds it deals them out to a few
relays, who do the same, so each node chooses by what it knows of its own neighbours. A group is
dealt whole, so the parcel crosses to it once.
"""

from collections.abc import Collection, Mapping, Sequence
from random import Random
from typing import Final

from wrbft.core.base.clock import Clock
from wrbft.core.courier.peer import Peer
from wrbft.core.courier.shelf import Parcel
from wrbft.core.courier.uplink import Uplink

_FAN_OUT: Final = 3
_WIDEST: Final = 16
_FAN_OUT_MS: Final = 40
"""A small parcel goes straight to as many nodes as the uplink serves in this time."""
_COUNTERPARTS: Final = 3
"""A node crosses to this many members of another group, always the same, to keep few links."""
_OVERLOADED: Final = 0.75
_MUCH_FREER: Final = 0.25
_FAR_SLOWER: Final = 4
_FAR_BEHIND_MS: Final = 400

Branches = dict[int, tuple[int, ...]]
"""Relays, each with the nodes that it is to pass the parcel on to."""


class Relays:
    def __init__(
        self, peers: Mapping[int, Peer], uplink: Uplink, clock: Clock, random: Random
    ) -> None:
        self._peers, self._uplink = peers, uplink
        self._clock, self._random = clock, random
        self.group_of: dict[int, int] = {}
        self._group = self._rank = -1
        self._accused: dict[int, int] = {}
        """By node, the relay that was last shunned on its word."""

    def set_groups(self, me: int, groups: Sequence[Sequence[int]]) -> None:
        self.group_of = {node: group for group, nodes in enumerate(groups) for node in nodes}
        self._group = self.group_of.get(me, -1)
        self._rank = groups[self._group].index(me) if me in self.group_of else 0

    def deal(self, nodes: Collection[int], size_bytes: int, *, is_own: bool = False) -> Branches:
        """A leader gives its own payloads to its members only, unless it has far more room."""
        gauge = self._uplink.gauge
        is_quick = len(nodes) * size_bytes <= gauge.rate * _FAN_OUT_MS and len(nodes) <= _WIDEST
        if is_quick and gauge.load(self._clock.now_ms) < _OVERLOADED / 2:
            return dict.fromkeys(sorted(nodes, key=lambda n: self.group_of[n] != self._group), ())
        groups: dict[int, list[int]] = {}
        for node in sorted(nodes):
            groups.setdefault(self.group_of[node], []).append(node)
        mates = groups.pop(self._group, [])
        others = list(groups.values())
        self._random.shuffle(others)
        self._random.shuffle(mates)
        width = int(min(max(gauge.rate * _FAN_OUT_MS / size_bytes, _FAN_OUT), _WIDEST))
        inside = self._best(mates, size_bytes)
        nearest = inside or self._best(self._counterparts(others), size_bytes)
        if len(nodes) > 1 and nearest and self._is_much_freer(nearest[0], size_bytes):
            return self._fill(nearest[:1], [[node] for node in nodes], size_bytes)
        is_behind = inside and self._queue_ms(inside[0]) > self._uplink.queue_ms() + _FAR_BEHIND_MS
        if inside and ((is_own and not is_behind) or not others):
            relays = inside[: width - is_own]
            return self._fill(relays, [*others, *([node] for node in mates)], size_bytes)
        branches: Branches = {}
        crossings = min(len(others), width - bool(mates))
        if mates:
            relays = inside[: width - crossings]
            branches |= self._fill(relays, [[node] for node in mates], size_bytes)
        for turn in range(crossings):
            share = others[turn::crossings]
            relays = self._best(self._counterparts(share), size_bytes)[:1]
            relays = relays or self._best([n for group in share for n in group], size_bytes)[:1]
            branches |= self._fill(relays, share, size_bytes)
        return branches

    def blame(self, parcel: Parcel, victim: int, teller: int) -> int | None:
        """A node missed the parcel. Return the relay that was to reach it, if this node chose one.

        A relay that had relays of its own may be blameless. It is told, and shunned only if a
        parcel that it was given after that is missed too.
        """
        for relay, onward in parcel.branches.items():
            if victim in onward:
                peer, now_ms = self._peers[relay], self._clock.now_ms
                is_one_group = len({self.group_of.get(node) for node in (relay, *onward)}) == 1
                was_warned = now_ms - 20_000 < peer.warned_ms < parcel.arrived_ms
                if was_warned or (is_one_group and len(onward) < _FAN_OUT) or len(onward) == 1:
                    self._shun(relay, {victim, teller} - {parcel.source})
                peer.warned_ms = now_ms
                return relay
        return None

    def _shun(self, relay: int, accusers: Collection[int]) -> None:
        """A node's word keeps one relay out at a time, or a liar would have them all shunned."""
        now_ms = self._clock.now_ms
        for accuser in accusers:
            former, self._accused[accuser] = self._accused.get(accuser, relay), relay
            if former != relay:
                self._peers[former].pardon(now_ms)
        self._peers[relay].shun(now_ms)

    def _counterparts(self, groups: Sequence[Sequence[int]]) -> list[int]:
        found = [
            group[(self._rank + step) % len(group)]
            for group in groups[:_COUNTERPARTS]
            for step in range(min(_COUNTERPARTS, len(group)))
        ]
        return found[:_COUNTERPARTS]

    def _best(self, nodes: Sequence[int], size_bytes: int) -> list[int]:
        """Those that can be relays, the one that would be done soonest first."""
        peers, now_ms = self._peers, self._clock.now_ms
        for node in nodes:
            if peers[node].is_silent:
                self._uplink.look_for(node)
        # A far slower one may look free, but then it does to everyone at once.
        least = self._clock.pace.rate / _FAR_SLOWER
        usable = [node for node in nodes if not peers[node].is_avoided(now_ms)]
        usable = [node for node in usable if self._rate(peers[node]) >= least]
        return sorted(usable, key=lambda n: (self._done_ms(n, size_bytes), peers[n].busy_until_ms))

    def _done_ms(self, node: int, size_bytes: int) -> float:
        peer, now_ms = self._peers[node], self._clock.now_ms
        copies = 2 + int(4 * self._load(peer))
        return max(now_ms, peer.busy_until_ms) + copies * size_bytes / self._rate(peer)

    def _rate(self, peer: Peer) -> float:
        """Rates near this node's own count as equal, so that equals take turns."""
        own = self._uplink.gauge.rate
        return own if peer.rate is None or own / 2 < peer.rate < own * 2 else peer.rate

    def _queue_ms(self, node: int) -> float:
        return max(0.0, self._peers[node].busy_until_ms - self._clock.now_ms)

    def _load(self, peer: Peer) -> float:
        return peer.load if self._clock.now_ms < peer.answered_ms + 2000 else 0.0

    def _is_much_freer(self, node: int, size_bytes: int) -> bool:
        """Whether one copy for that node, to do all the rest, is worth the hop that it adds."""
        peer, gauge = self._peers[node], self._uplink.gauge
        if self._rate(peer) < gauge.rate:
            return False
        if self._uplink.queue_ms() > self._queue_ms(node) + _FAR_BEHIND_MS:
            return True
        load = gauge.load(self._clock.now_ms)
        spare = self._rate(peer) / gauge.rate * (1 - self._load(peer))
        is_slow = load >= _OVERLOADED or size_bytes / gauge.rate > 3 * _FAN_OUT_MS
        return is_slow and spare > 1 - load + _MUCH_FREER

    def _fill(
        self, relays: Sequence[int], units: Sequence[Sequence[int]], size_bytes: int
    ) -> Branches:
        """Share the units among the relays. With none to trust, every node gets its own copy."""
        if not relays:
            return {node: () for unit in units for node in unit}
        now_ms, lists = self._clock.now_ms, {relay: list[int]() for relay in relays}
        done_ms = {relay: self._done_ms(relay, size_bytes) for relay in relays}
        copy_ms = {relay: size_bytes / self._rate(self._peers[relay]) for relay in relays}
        copies = dict.fromkeys(relays, 0)
        for unit in units:
            if left := [node for node in unit if node not in lists]:
                relay = min(relays, key=done_ms.__getitem__)
                lists[relay] += left
                done_ms[relay] += copy_ms[relay]
                copies[relay] += 1
        for relay in relays:
            peer = self._peers[relay]
            if count := min(copies[relay], _FAN_OUT):
                peer.busy_until_ms = max(now_ms, peer.busy_until_ms) + count * copy_ms[relay]
        return {relay: tuple(onward) for relay, onward in lists.items()}
