"""The election timer: the only place where weight decides anything about an election."""

from random import Random
from typing import Final

from wrbft.core.group.member import Membership

_RANDOM_SHARE: Final = 0.25
"""Of the timeout's range. Weight sets the rest, so nodes a third apart never swap places."""
_HURRIED: Final = 0.125


class ElectionTimer:
    def __init__(self, member: Membership, random: Random) -> None:
        self._member = member
        self._random = random
        self._scale = 1.0
        self._began_ms, self._timeouts = 0.0, 0.0

    @property
    def deadline_ms(self) -> float:
        """It moves away if the links slow down during the wait."""
        return self._began_ms + self._timeouts * self._member.election_ms

    def restart(self) -> None:
        """Wait a full timeout: the group has a leader, or is about to."""
        self._set(1.0)

    def hurry(self) -> None:
        """Wait briefly: the leader is known to be gone, not merely quiet."""
        self._set(_HURRIED)

    def back_off(self) -> None:
        """Wait for an election's result, twice as long as the last time, up to a full timeout."""
        self._set(min(1.0, 2 * self._scale))

    def _set(self, scale: float) -> None:
        member, self._scale = self._member, scale
        lightness = 1 - max(0.0, member.standing)
        extra = (1 - _RANDOM_SHARE) * lightness + _RANDOM_SHARE * self._random.random()
        self._began_ms, self._timeouts = member.clock.now_ms, scale * (1 + extra)
        member.clock.reached(self.deadline_ms)
