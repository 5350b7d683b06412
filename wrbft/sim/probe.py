"""The one place where the simulator looks inside a core. It never changes anything."""

from collections.abc import Iterator

from wrbft.core import Core, Genesis, limits
from wrbft.core.chain.chain import Chain
from wrbft.core.group.raft import Raft
from wrbft.core.member.duties import Duties
from wrbft.core.seat.rules import SeatState

_LOG_SLACK_ENTRIES = 150
"""A burst committed at once, the uncommitted batches and votes, and a no-op a term."""


def duties(core: Core) -> Duties:
    assert core._duties, "an observer has none"
    return core._duties


def raft(core: Core) -> Raft:
    return duties(core).raft


def chain(core: Core) -> Chain:
    return core._chain


def seat_state(core: Core) -> SeatState:
    return duties(core).seat.journal.committed


def buffers(core: Core, genesis: Genesis) -> Iterator[tuple[str, int, int]]:
    """Each thing that grows with input: its name, its size and its bound."""
    member, groups = duties(core).raft.member, len(genesis.groups)
    yield "log", len(member.log.entries), 2 * member.settings.compact_entries + _LOG_SLACK_ENTRIES
    yield "pool", len(core._pool.pending), limits.POOL_TRANSACTIONS
    if voice := duties(core).office.voice:
        yield (
            "queue",
            len(duties(core).office.batcher.queue),
            limits.QUEUE_TRANSACTIONS + limits.ARRAY_ITEMS,
        )
        yield (
            "logged batches",
            len(duties(core).seat.journal.planned.batches),
            limits.LOGGED_BATCHES,
        )
        offers = max(map(len, voice.offers.held.values()), default=0)
        yield "offers of one group", offers, limits.LOGGED_BATCHES
        yield "early messages", len(voice.early), 5 * groups
        yield "heights with tickets", len(voice._tickets), 2
        yield "proposals", len(voice.round.proposals), groups
        yield "tallies", len(voice.round._collector._tallies), 2 * groups
