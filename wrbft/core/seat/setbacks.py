"""Doing without something that failed, for a number of heights that grows while it keeps failing.

All of this is preference. No block's validity depends on it.
"""

from dataclasses import dataclass
from typing import Final

from wrbft.core.base.clock import Clock
from wrbft.core.chain.head import Head

_LONGEST_HEIGHTS: Final = 1024


@dataclass(slots=True)
class _Ban:
    heights: int = 0
    through: int = 0

    def impose(self, height: int) -> None:
        self.heights = min(_LONGEST_HEIGHTS, max(2, 2 * self.heights))
        self.through = height + self.heights

    def ease(self) -> None:
        self.heights -= self.heights // 8 + bool(self.heights)


class Doubts:
    """The seats whose ticket won, and who then gave this one nothing to vote for."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._bans: dict[int, _Ban] = {}

    def failed(self, group: int, height: int) -> None:
        self._bans.setdefault(group, _Ban()).impose(height)

    def delivered(self, group: int) -> None:
        if group in self._bans:
            self._bans[group].ease()

    def at(self, height: int) -> set[int]:
        """No more than can be Byzantine, the worst first, so that somebody is always believed."""
        banned = [group for group, ban in self._bans.items() if height <= ban.through]
        return set(sorted(banned, key=lambda group: -self._bans[group].heights)[: self._most])


class Timekeeper:
    """The time that this seat puts in its blocks, and accepts in others'."""

    def __init__(self, clock: Clock, tolerance_ms: float) -> None:
        self._clock = clock
        self._tolerance_ms = tolerance_ms
        self._ban = _Ban()

    def accepts(self, time_ms: int, parent: Head) -> bool:
        """The parent's time is always good, so that no clock can stop the chain."""
        now_ms = self._clock.unix_ms
        return now_ms is None or time_ms <= max(parent.time_ms, now_ms + self._tolerance_ms)

    def choose(self, parent: Head, view: int) -> int:
        # A seat's new leader does not know how its predecessor's blocks fared.
        stands_still = parent.height < self._ban.through or view > len(parent.tips)
        return parent.time_ms if stands_still else max(parent.time_ms, self._clock.unix_ms or 0)

    def failed(self, height: int) -> None:
        """A block with a later time than its parent's was not accepted, perhaps for that time."""
        self._ban.impose(height)

    def delivered(self) -> None:
        self._ban.ease()
