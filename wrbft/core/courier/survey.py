"""From each peer's measurements to the pace that timers follow, and the report for operators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high, median_low
from typing import Final

from wrbft.core.base.pace import Pace
from wrbft.core.courier.peer import Peer
from wrbft.core.courier.uplink import Uplink

_FRESH_MS: Final = 30_000
_LOAD_FRESH_MS: Final = 3000
_LONGEST_TRIP_MS: Final = 3000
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
    mates: Sequence[int],
    uplink: Uplink,
    lateness_ms: float,
    now_ms: float,
) -> None:
    """Medians, so that neither a slow peer nor a lying one sets the pace.

    The group and the rest count apart, since a quick local radio must not hide a slow backhaul.
    """
    fresh = {node: peer for node, peer in peers.items() if now_ms < peer.answered_ms + _FRESH_MS}
    inside = [fresh.pop(node) for node in mates if node in fresh]
    sides = [side for side in (inside, list(fresh.values())) if side]
    trips_ms = [_usual([peer.round_trip_ms for peer in side]) for side in sides]
    delays_ms = [_usual([peer.trip.ms for peer in side]) for side in sides]
    pace.round_trip_ms, pace.delay_ms = max(trips_ms, default=0.0), max(delays_ms, default=0.0)
    pace.group_round_trip_ms = trips_ms[0] if inside else 0.0
    gauge, everyone = uplink.gauge, [peer for side in sides for peer in side]
    usual_rate = median_high([gauge.rate, *(peer.rate for peer in everyone if peer.rate)])
    pace.rate, pace.is_measured = min(gauge.rate, usual_rate), gauge.is_measured
    queues_ms = [peer.queue_ms for peer in everyone if now_ms < peer.answered_ms + _LOAD_FRESH_MS]
    queue_ms = median_high([uplink.queue_ms(), *queues_ms])
    pace.spread_ms = 3 * pace.round_trip_ms + 2 * (lateness_ms + queue_ms)


def report(me: int, peers: Mapping[int, Peer], uplink: Uplink, now_ms: float) -> Links:
    gauge, queued_bytes = uplink.gauge, dict.fromkeys(peers, 0)
    for job in uplink.jobs.unsent:
        queued_bytes[job.peer] += job.unsent_bytes
    busy = {n: each for n, each in peers.items() if now_ms < each.answered_ms + _LOAD_FRESH_MS}
    loads = {node: (peer.load, peer.queue_ms) for node, peer in busy.items()}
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


def _usual(times_ms: Sequence[float | None]) -> float:
    known = [each for each in times_ms if each is not None]
    return min(median_low(known), _LONGEST_TRIP_MS) if known else 0.0
