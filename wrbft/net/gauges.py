"""What a node reports of its disk and its links."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Outlay:
    store_bytes: int
    free_bytes: int
    growth_bytes_s: float
    """Over the last hour, or since the node started."""
    days_left: float | None
    """At that rate. None if the store is not growing."""


@dataclass(frozen=True, slots=True)
class LinkGauge:
    """Of a peer that the node has lately used, or of the node itself."""

    round_trip_ms: float | None
    rate_bytes_s: float | None
    """That node's uplink. None until it has been measured."""
    queue_ms: float
    """How long what waits for that uplink will take."""
    queued_bytes: int
    """What waits at this node for that peer, or for all, down to the kernel's buffers."""
    avoided: bool
    """It is not used as a relay, since it is silent or has failed as one."""
