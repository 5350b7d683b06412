"""How quick the links are. The courier measures it, and timers and sizes follow it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

FIRST_RATE: Final = 125.0
"""In bytes a millisecond: the 1 Mbit/s that an uplink is taken for until it has been measured."""

_ROUND_TRIPS_A_HEIGHT: Final = 6
_LONGEST_HEIGHT_MS: Final = 8000
"""Whatever was measured or claimed, timers stretch no further. Later views grow by themselves."""
_PIPELINE_MS: Final = 1400


def _never(subject: object) -> bool:
    return False


@dataclass(slots=True)
class Pace:
    rate: float = FIRST_RATE
    """In bytes a millisecond: this node's uplink, or the usual peer's if that is slower."""
    is_measured: bool = False
    is_lagging: bool = False
    """This node's uplink is far slower than the usual one."""
    delay_ms: float = 0.0
    """The usual round trip on empty links."""
    round_trip_ms: float = 0.0
    """The usual round trip of late, queues included."""
    group_round_trip_ms: float = 0.0
    """The same within the group."""
    spread_ms: float = 0.0
    """How long a payload may take to reach every node, with no relay at fault."""
    clear_at_ms: float = 0.0
    """When the payloads that this node cut will have left it."""
    is_sending: Callable[[int], bool] = _never
    """Whether a large message to a node is on its way."""
    is_receiving: Callable[[int], bool] = _never
    """Whether one from it is."""
    is_publishing: Callable[[bytes], bool] = _never
    """Whether a payload that this node cut has yet to leave it."""

    @property
    def height_ms(self) -> float:
        """How long a batch may take to become final, when nothing is lost."""
        return min(_ROUND_TRIPS_A_HEIGHT * self.round_trip_ms + self.spread_ms, _LONGEST_HEIGHT_MS)

    @property
    def pipeline_ms(self) -> float:
        """The links' work that must be under way to keep them busy. More would only queue."""
        return _PIPELINE_MS + 2 * _ROUND_TRIPS_A_HEIGHT * self.delay_ms
