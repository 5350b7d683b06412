"""Why a chain is stuck, worked out from which nodes can be reached and who leads."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final, Literal

from wrbft.core import Genesis, Settings

PATIENCE_S: Final = 10
"""A longer wait is a stall. With the default timers, an election and two view changes fit in it."""

_NAMES_SHOWN: Final = 6


@dataclass(frozen=True, slots=True, kw_only=True)
class Outlook:
    """The cluster as one node sees it. Nodes are indices."""

    node: int
    """-1 for one that no roster has named."""
    reachable: frozenset[int]
    """Those it has a link to, and itself."""
    leaders: Sequence[int | None]
    recovering: frozenset[int]
    """Those known to have lost their stores. They are up, but count towards no majority."""
    waiting_s: float
    """For how long transactions have been pending there with none becoming final."""
    patience_s: float = PATIENCE_S
    unheard: frozenset[int] = frozenset()
    """Other groups of whose leaders it has had no word yet. That is no sign that they have none."""
    twins: frozenset[int] = frozenset()
    """Those whose keys two processes hold."""
    sources: Mapping[str, bool] = field(default_factory=dict)
    """The URLs that it follows, and whether each answers."""
    trouble: str | None = None
    """What keeps it from taking the next block, if it knows."""


@dataclass(frozen=True, slots=True)
class Seat:
    group: int
    state: Literal["ready", "electing", "unreachable"]
    leader: str | None
    members: int
    reachable: int
    """The members that can be reached and can vote."""
    needed: int


@dataclass(frozen=True, slots=True)
class Health:
    state: Literal["healthy", "degraded", "stuck"]
    summary: str
    seats: tuple[Seat, ...]
    notes: tuple[str, ...]
    """Everything that is wrong, a line each."""


def patience_s(settings: Settings) -> float:
    """How long a wait may last at a node with these timers before it is a stall."""
    slowest_ms = 2 * settings.election_ms + 4 * settings.view_ms + 2 * settings.resend_ms
    return max(PATIENCE_S, (slowest_ms + settings.batch_ms + settings.block_ms) / 1000)


def diagnose(genesis: Genesis, outlook: Outlook) -> Health:
    """Judge whether blocks can be made. Links are hints: none of this bears on the protocol."""
    if genesis.group_of(outlook.node) is None:
        return _observed(outlook)
    seats = tuple(_seat(genesis, outlook, group) for group in range(len(genesis.groups)))
    notes = (*_notes(genesis, outlook, seats), *filter(None, [outlook.trouble]))
    reachable = sum(seat.state != "unreachable" for seat in seats)
    ready = sum(seat.state == "ready" for seat in seats)
    tally = f"{reachable} of {len(seats)} seats reachable, {genesis.quorum} needed"
    if reachable < genesis.quorum:
        return Health("stuck", tally, seats, notes)
    unheard = sum(seat.state == "electing" and seat.group in outlook.unheard for seat in seats)
    if ready + unheard < genesis.quorum:
        return Health("stuck", f"{tally}, but only {ready} with a leader", seats, notes)
    if seats[genesis.members[outlook.node].group].state == "unreachable":
        advice = "this node's group is not among them: submit to another group"
        return Health("stuck", f"{tally}, but {advice}", seats, notes)
    if outlook.waiting_s >= outlook.patience_s:
        stall = f"a transaction has waited {outlook.waiting_s:.0f} s"
        return Health("stuck", f"{tally}, but {stall}", seats, notes)
    return Health("degraded" if notes else "healthy", tally, seats, notes)


def names(genesis: Genesis, nodes: Collection[int]) -> str:
    """The first few ids, and how many more there are."""
    shown = ", ".join(genesis.members[index].id for index in sorted(nodes)[:_NAMES_SHOWN])
    return f"{shown} and {len(nodes) - _NAMES_SHOWN} more" if len(nodes) > _NAMES_SHOWN else shown


def _observed(outlook: Outlook) -> Health:
    """An observer has no links by which to judge the seats, so it is judged by its sources."""
    notes = [f"no answer from {url}" for url, answers in outlook.sources.items() if not answers]
    answering = len(outlook.sources) - len(notes)
    summary = f"{answering} of {len(outlook.sources)} sources answering"
    if outlook.node >= 0:
        summary = (
            f"this node was removed from the roster; {summary if outlook.sources else 'stop it'}"
        )
    notes += filter(None, [outlook.trouble])
    state: Final = "stuck" if not answering else "degraded" if notes else "healthy"
    return Health(state, summary, (), tuple(notes))


def _seat(genesis: Genesis, outlook: Outlook, group: int) -> Seat:
    members, leader = genesis.groups[group], outlook.leaders[group]
    voters = outlook.reachable.intersection(members) - outlook.recovering
    counts = len(members), len(voters), len(members) // 2 + 1
    if len(voters) < counts[2]:
        return Seat(group, "unreachable", None, *counts)
    if leader is None or leader not in voters:
        return Seat(group, "electing", None, *counts)
    return Seat(group, "ready", genesis.members[leader].id, *counts)


def _notes(genesis: Genesis, outlook: Outlook, seats: Sequence[Seat]) -> Iterator[str]:
    for seat in seats:
        members, causes = set(genesis.groups[seat.group]), []
        if seat.state == "unreachable":
            causes.append(f"{seat.reachable} of {seat.members} members, {seat.needed} needed")
        elif seat.state == "electing":
            causes.append("no word of its leader" if seat.group in outlook.unheard else "no leader")
        if silent := members - outlook.reachable:
            causes.append(f"no link to {names(genesis, silent)}")
        if lost := members & outlook.recovering:
            causes.append(f"a lost store is not yet refilled at {names(genesis, lost)}")
        if twins := members & outlook.twins:
            causes.append(f"a twin is running with the keys of {names(genesis, twins)}")
        if causes:
            yield f"group {seat.group}: {'; '.join(causes)}"
