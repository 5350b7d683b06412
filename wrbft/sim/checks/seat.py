"""What an honest seat may sign, whichever of its members signs it."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from wrbft.sim.checks.violation import Violation
from wrbft.sim.timeline import Timeline, short

_PHASES = ("prepare", "commit")


def seats_needed(groups: int) -> int:
    """The smallest number of which any two sets share more than the Byzantine seats."""
    return next(size for size in range(1, groups + 1) if 2 * size - groups > (groups - 1) // 3)


class SeatChecker:
    def __init__(self, groups: int, byzantine: Collection[int], timeline: Timeline) -> None:
        self._honest_needed = seats_needed(groups) - len(byzantine)
        self._timeline = timeline
        self._votes: dict[tuple[int, int], dict[tuple[int, int], bytes]] = defaultdict(dict)
        """By group and height, then by phase and view: the block."""
        self._voters: dict[tuple[int, int, int, bytes], int] = defaultdict(int)
        self._batches: dict[tuple[int, int, int], bytes] = {}
        """By group, term and seq. A successor may cut anew a batch that was never committed."""

    def signed(self, node: int, group: int, term: int | None, statement: list[Any]) -> None:
        """The term is unknown if the node has left the epoch in the same step."""
        match statement:
            case ["vote", [phase, height, view, block], *_]:
                self._vote(node, group, phase, height, view, block)
            case ["batch", _, seq, _, digest, *_] if term is not None:
                if self._batches.setdefault((group, term, seq), digest) != digest:
                    detail = f"group {group} signs a second batch {seq} in term {term}"
                    raise Violation("one batch a seq", detail)

    def _vote(
        self, node: int, group: int, phase: int, height: int, view: int, block: bytes
    ) -> None:
        votes = self._votes[group, height]
        if votes.get((phase, view)) == block:
            return
        where = f"height {height}, view {view}"
        self._timeline.note(f"n{node} (group {group}) {_PHASES[phase]}s {short(block)} at {where}")
        if (phase, view) in votes:
            detail = f"group {group} also sent a {_PHASES[phase]} vote for "
            raise Violation("no honest seat votes twice", f"{detail}{short(votes[phase, view])}")
        votes[phase, view] = block
        self._voters[phase, height, view, block] += 1
        for (locked_phase, locked_view), locked in votes.items():
            if locked_phase == 1:
                self._check_lock(group, height, locked_view, locked)

    def _check_lock(self, group: int, height: int, locked_view: int, locked: bytes) -> None:
        for (phase, view), block in self._votes[group, height].items():
            if phase == 0 and view > locked_view and block != locked:
                # In the vote's own view the certificate must stand without this seat's vote.
                others = (
                    self._voters[0, height, each, block] - (each == view)
                    for each in range(locked_view + 1, view + 1)
                )
                if max(others) < self._honest_needed:
                    raise Violation(
                        "locks hold",
                        f"group {group} locked {short(locked)} in view {locked_view} and prepared "
                        f"{short(block)} in view {view}, with no newer certificate",
                    )
