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
