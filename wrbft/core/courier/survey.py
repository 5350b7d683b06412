"""From each peer's measurements to the pace that timers follow, and the report for operators."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high, median_low
from typing import Final

from wrbft.core.base.pace import Pace
from wrbft.core.courier.peer import Peer
from wrbft.core.courier.uplink import Uplink

_FRESH_MS: Final = 30_000
_LOAD_FRESH_MS: Final = 3000
_LONGEST_TRIP_MS: Final = 3000
_LAGGING: Final = 4
_AMPLE_RATE: Final = 5000
"""In bytes a millisecond. Past it, estimates differ more by chance than by the link."""
_BINDING_LOAD: Final = 0.6


@dataclass(frozen=True, slots=True, kw_only=True)
class Link:
    """What a node knows of one peer."""

    node: int
    round_trip_ms: float | None
    rate_bytes_s: float | None
    """The peer's own uplink, by its word."""
    queue_ms: float
    """How long what waits for that uplink will take."""
    queued_bytes: int
    """What waits here for the peer."""
    avoided: bool
    """It is not used as a relay, since it is silent or has failed as one."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Links:
    """A node's uplink, and the peers that it has lately used."""

    rate_bytes_s: float | None
    """None until it has been measured."""
    queued_bytes: int
    queue_ms: float
    binding: int | None
    """The node with the busiest uplink, which may be this one. None while all have room."""
    peers: Sequence[Link]


def set_pace(
    pace: Pace,
    peers: Mapping[int, Peer],
    group_of: Mapping[int, int],
    me: int,
    uplink: Uplink,
    lateness_ms: float,
    now_ms: float,
) -> None:
    """Medians within each group and then across them: no slow or lying group sets the pace."""
    groups: dict[int | None, list[Peer]] = {}
    for node, peer in peers.items():
        if now_ms < peer.answered_ms + _FRESH_MS and node in group_of:
            groups.setdefault(group_of[node], []).append(peer)
    gauge, everyone = uplink.gauge, list(groups.values())
    inside = [groups.pop(group_of[me])] if group_of.get(me) in groups else []
    outside = list(groups.values()) or inside

    def usual(among: Sequence[Sequence[Peer]], time_ms: Callable[[Peer], float]) -> float:
        times_ms = [median_low(map(time_ms, group)) for group in among]
        return min(median_low(times_ms or [0.0]), _LONGEST_TRIP_MS)

    def trip_ms(peer: Peer) -> float:
        """A queue that was measured long ago is gone."""
        kept = math.pow(0.5, (now_ms - peer.answered_ms) / _LOAD_FRESH_MS)
        return peer.trip.ms + ((peer.round_trip_ms or 0) - peer.trip.ms) * kept

    # When the links have just slowed, this node's own queue shows it before the peers' answers do.
    own_ms = min(uplink.trip_ms(), _LONGEST_TRIP_MS)
    pace.round_trip_ms = max(usual(outside, trip_ms), own_ms)
    pace.group_round_trip_ms = max(usual(inside, trip_ms), own_ms)
    pace.delay_ms = usual(outside, lambda peer: peer.trip.ms)
    rates = [median_high(known) for g in everyone if (known := [p.rate for p in g if p.rate])]
    usual_rate = median_high([gauge.rate, *rates])
    pace.rate, pace.is_measured = min(gauge.rate, usual_rate), gauge.is_measured
    pace.is_lagging = gauge.is_measured and _LAGGING * gauge.rate < min(usual_rate, _AMPLE_RATE)
    queue_ms = usual(everyone, lambda peer: peer.queue_ms - (now_ms - peer.answered_ms) / 2)
    pace.spread_ms = 3 * pace.round_trip_ms + 2 * (lateness_ms + max(0.0, queue_ms))


def report(
    me: int, peers: Mapping[int, Peer], group_of: Mapping[int, int], uplink: Uplink, now_ms: float
) -> Links:
    gauge, queued_bytes = uplink.gauge, dict.fromkeys(peers, 0)
    for job in uplink.jobs.unsent:
        queued_bytes[job.peer] += job.unsent_bytes
    busy = {n: each for n, each in peers.items() if now_ms < each.answered_ms + _LOAD_FRESH_MS}
    loads = {node: (peer.load, peer.queue_ms) for node, peer in busy.items() if node in group_of}
    loads[me] = gauge.load(now_ms), uplink.queue_ms()
    busiest = max(loads, key=loads.__getitem__)
    return Links(
        rate_bytes_s=1000 * gauge.rate if gauge.is_measured else None,
        queued_bytes=uplink.jobs.unsent_bytes,
        queue_ms=uplink.queue_ms(),
        binding=busiest if loads[busiest][0] >= _BINDING_LOAD else None,
        peers=[
            Link(
                node=node,
                round_trip_ms=peer.round_trip_ms,
                rate_bytes_s=peer.rate and 1000 * peer.rate,
                queue_ms=peer.queue_ms if node in busy else 0.0,
                queued_bytes=queued_bytes[node],
                avoided=peer.is_avoided(now_ms),
            )
            for node, peer in sorted(peers.items())
            if now_ms < max(peer.pinged_ms, peer.answered_ms) + 2 * _FRESH_MS
        ],
    )
