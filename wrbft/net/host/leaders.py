"""Who leads each group, for the operator's eyes. None of it bears on the protocol."""

import time
from collections.abc import Callable, Collection
from typing import Final

from wrbft.core import Core
from wrbft.net.links.tcp import TcpTransport
from wrbft.net.links.transport import Transport

_GLANCE_S: Final = 1.0
_LOOK_S: Final = 0.05
"""How often it looks: seldom, and in a term whose leader it has not seen."""


class Leaders:
    """A follower's core seldom hears from other groups, so their links' pulses say who leads."""

    def __init__(self, core: Core, transport: Transport) -> None:
        self._core = core
        self._reported: Callable[[], dict[int, int]] = dict
        self._led: tuple[int, int | None] = (-1, None)
        """The last term in which this node knew its leader, and that leader."""
        self._look_s = 0.0
        if isinstance(transport, TcpTransport):
            transport.own_leader, self._reported = self.own, transport.leaders

    def after_step(self) -> None:
        if time.monotonic() >= self._look_s:
            self.own()

    def own(self) -> int | None:
        """A follower whose timers are shorter than its leader's misses it between heartbeats."""
        status, me = self._core.status(), self._core.index
        group = None if me is None else self._core.roster.group_of(me)
        leader = None if group is None else status.leaders[group]
        if leader is not None:
            self._led = status.term, leader
        is_known = self._led[0] == status.term
        self._look_s = time.monotonic() + (_GLANCE_S if is_known or group is None else _LOOK_S)
        return self._led[1] if leader is None and is_known and self._led[1] != me else leader

    def by_group(self, reachable: Collection[int]) -> list[int | None]:
        leaders, me = list(self._core.status().leaders), self._core.index
        for group, leader in self._reported().items():
            if leader in reachable:
                leaders[group] = leader
        if me is not None and (own := self._core.roster.group_of(me)) is not None:
            leaders[own] = self.own()
        return leaders
