"""The checkers of one epoch's groups and seats, which start afresh with it."""

import math
from collections.abc import Collection

from wrbft.core import Genesis
from wrbft.sim.checks.group import GroupChecker
from wrbft.sim.checks.seat import SeatChecker, seats_needed
from wrbft.sim.checks.violation import Violation
from wrbft.sim.timeline import Timeline


class Era:
    def __init__(
        self, roster: Genesis, first_height: int, suspects: Collection[int], timeline: Timeline
    ) -> None:
        self.roster = roster
        self.heights = range(first_height, 2**62)
        self.final_ms: dict[int, float] = {}
        """When each of its blocks was first stored."""
        groups = range(len(roster.groups))
        self.byzantine = frozenset(g for g in groups if roster.groups[g][0] in suspects)
        self.seats = SeatChecker(len(groups), self.byzantine, timeline)
        self.groups = {g: GroupChecker(g, timeline) for g in groups if g not in self.byzantine}

    def signed(self, node: int, term: int | None, statement: list[object]) -> None:
        group = self.roster.group_of(node)
        match statement:
            case ["vote", [_, int(height), *_], *_] | ["header", int(height), *_] if (
                height not in self.heights
            ):
                detail = f"n{node} signs for height {height} in epoch {self.roster.epoch}"
                raise Violation("a roster keeps to its heights", detail)
        if group is None:
            raise Violation("a roster keeps to its heights", f"n{node} signs, and has left")
        self.seats.signed(node, group, term, statement)

    def check_recovery(self, name: str, height: int, lost_ms: float) -> None:
        """Until it has a block of its epoch made since, a wiped node may be in the wrong epoch."""
        if height not in self.heights or self.final_ms.get(height, math.inf) < lost_ms:
            detail = f"{name} ends its recovery at height {height} of epoch {self.roster.epoch}"
            raise Violation("a wiped node waits for a new block", detail)

    def check_time(self, time_ms: int, latest_ms: float, hasty: Collection[int]) -> None:
        """Every quorum has a seat with a true clock, unless it is all of liars and hasty nodes."""
        wrong = self.byzantine | {self.roster.group_of(node) for node in hasty} - {None}
        if time_ms > latest_ms and len(wrong) < seats_needed(len(self.roster.groups)):
            detail = f"a block is {(time_ms - latest_ms) / 1000:.0f} s past the tolerance"
            raise Violation("time keeps to true clocks", detail)
