"""One recorded run of one chain."""

from dataclasses import dataclass, field
from functools import cached_property

from wrbft.model.trace.steps import Step


@dataclass(frozen=True)
class Roster:
    groups: tuple[tuple[int, ...], ...]
    first_height: int = 1

    @cached_property
    def group_of(self) -> dict[int, int]:
        return {node: group for group, nodes in enumerate(self.groups) for node in nodes}


@dataclass
class Run:
    name: str
    chain: str
    """The parent of the first block."""
    rosters: dict[int, Roster]
    """By epoch. A later one is known from the starts of its members."""
    liars: frozenset[int]
    """The Byzantine nodes. Their steps are left out."""
    steps: list[Step] = field(default_factory=list)

    @cached_property
    def finals(self) -> dict[int, Step]:
        """By height, the first step that appends a block. These stand in for those not recorded."""
        steps = (step for step in reversed(self.steps) if step.action == "Finalize")
        return {step.fields["block"]["height"]: step for step in steps}

    @property
    def crosses(self) -> bool:
        return len(self.rosters) > 1 or any(step.fields.get("ends") for step in self.steps)

    def epoch_at(self, height: int) -> int:
        begun = (epoch for epoch, roster in self.rosters.items() if roster.first_height <= height)
        return max(begun, default=0)

    def group_of(self, step: Step) -> int:
        return self.rosters[step.epoch].group_of[step.node]

    def byzantine(self, epoch: int) -> set[int]:
        """The groups with a Byzantine member. Of their steps, only those on ledgers are checked."""
        group_of = self.rosters[epoch].group_of
        return {group_of[node] for node in self.liars if node in group_of}

    def is_honest(self, step: Step) -> bool:
        """Whether the step was taken in an honest group."""
        return self.group_of(step) not in self.byzantine(step.epoch)

    def title(self, part: str, epoch: int) -> str:
        return f"{part} of epoch {epoch}" if len(self.rosters) > 1 else part
