"""What the ledger shows of a record, and what a search or a grant covers: kinds, areas, hours."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Final

from wrbft.errors import InputError
from wrbft.sharing.formats.wire import all_of

KINDS: Final = ("speed", "fuel", "position", "traffic", "parking", "other")
"""Each is encrypted under its own key. `other` is the vehicle's name and all further fields."""

AREA_LETTERS: Final = 5
AREA_PATTERN: Final = "[0-9b-hjkmnp-z]"
HOUR_BITS: Final = 27
END_OF_TIME: Final = 1 << HOUR_BITS
"""An hour after the year 9999."""

_GEOHASH: Final = "0123456789bcdefghjkmnpqrstuvwxyz"
_AREAS: Final = 256
_KEYS: Final = 3600
"""With these, the largest grant still fits a transaction."""


def area_of(lat: float, lon: float) -> str:
    """The five-letter geohash of a position: a cell of 4.9 km by 4.9 km or less."""
    if not (-90 <= lat <= 90 and -180 <= lon <= 180):
        raise InputError("a latitude is from -90 to 90 and a longitude from -180 to 180")
    row = min(int((lat + 90) / 180 * 2**12), 2**12 - 1)
    column = min(int((lon + 180) / 360 * 2**13), 2**13 - 1)
    # Read in base 4, a binary number has a zero between its digits, which the other one fills.
    bits = int(f"{column:b}", 4) | int(f"{row:b}", 4) << 1
    return "".join(_GEOHASH[bits >> shift & 31] for shift in (20, 15, 10, 5, 0))


def middle_of(area: str) -> tuple[float, float]:
    bits = "".join(f"{_GEOHASH.index(letter):05b}" for letter in area)
    row, column = int(bits[1::2], 2), int(bits[::2], 2)
    return (row + 0.5) / 2**12 * 180 - 90, (column + 0.5) / 2**13 * 360 - 180


def hour_of(time_s: float) -> int:
    """Whole hours since 1970 began in UTC. Anything earlier counts as hour 0."""
    return int(min(max(time_s / 3600, 0), END_OF_TIME - 1))


def mask_of(kinds: Iterable[str]) -> int:
    return sum(1 << KINDS.index(kind) for kind in kinds)


def kinds_of(mask: int) -> tuple[str, ...]:
    return tuple(kind for bit, kind in enumerate(KINDS) if mask >> bit & 1)


@dataclass(frozen=True, slots=True)
class Scope:
    """Some kinds of data, from some areas (none means all), measured in a span of hours.

    Hours are as `hour_of` counts them. `end_hour` is the first that is not covered.
    """

    kinds: tuple[str, ...] = KINDS
    areas: tuple[str, ...] = ()
    start_hour: int = 0
    end_hour: int = END_OF_TIME

    def __post_init__(self) -> None:
        if not self.kinds or not set(self.kinds) <= set(KINDS):
            raise InputError(f"a scope has one or more of these kinds: {', '.join(KINDS)}")
        for area in self.areas:
            if not re.fullmatch(AREA_PATTERN * AREA_LETTERS, area):
                raise InputError(f"an area is a five-letter geohash such as 9v6kp, not {area!r}")
        if not 0 <= self.start_hour < self.end_hour <= END_OF_TIME:
            raise InputError("a scope's time must end after it starts, and after 1970")
        object.__setattr__(self, "kinds", kinds_of(mask_of(set(self.kinds))))
        object.__setattr__(self, "areas", tuple(sorted(set(self.areas))))
        if len(self.areas) > _AREAS or self.key_count() > _KEYS:
            raise InputError("the scope has too many areas for one grant: name fewer, or none")

    def covers(self, area: str, hour: int, kinds: Iterable[str]) -> bool:
        """Whether a record with this label has anything in the scope."""
        return (
            self.start_hour <= hour < self.end_hour
            and (not self.areas or area in self.areas)
            and any(kind in self.kinds for kind in kinds)
        )

    def spans(self) -> Iterator[tuple[int, int]]:
        """The hours as the fewest aligned runs: (level, index) is the index-th run of 2**level."""
        hour = self.start_hour
        while hour < self.end_hour:
            level = min(self.end_hour - hour, hour & -hour or END_OF_TIME).bit_length() - 1
            yield level, hour >> level
            hour += 1 << level

    def key_count(self) -> int:
        return len(self.kinds) * max(1, len(self.areas)) * len(list(self.spans()))

    def to_wire(self) -> tuple[object, ...]:
        return mask_of(self.kinds), self.areas, self.start_hour, self.end_hour

    @staticmethod
    def from_wire(raw: object) -> "Scope":
        match raw:
            case (int(mask), tuple(areas), int(start), int(end)) if all_of(str, areas):
                return Scope(kinds_of(mask), areas, start, end)
        raise InputError("not a scope")
