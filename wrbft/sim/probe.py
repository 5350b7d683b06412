"""The one place where the simulator looks inside a core. It never changes anything."""

from collections.abc import Iterator

from wrbft.core import Core, limits
from wrbft.core.chain.chain import Chain
from wrbft.core.group.raft import Raft
from wrbft.core.member.duties import Duties
from wrbft.core.seat.rules import SeatState


def is_member(core: Core | None) -> bool:
    """Whether it runs, and the roster that it knows names it."""
    return core is not None and core._duties is not None


def duties(core: Core) -> Duties:
    assert core._duties, "an observer has none"
    return core._duties


def raft(core: Core) -> Raft:
    return duties(core).raft


def chain(core: Core) -> Chain:
    return core._chain


def seat_state(core: Core) -> SeatState:
    return duties(core).seat.journal.committed


def buffers(core: Core) -> Iterator[tuple[str, int, int]]:
    """Each thing beside the log that grows with input: its name, its size and its bound."""
    yield "pool", len(core._pool.pending), limits.POOL_TRANSACTIONS
    yield "backlog", len(core._chain.backlog), limits.FETCH_BLOCKS + 1
    yield from core._courier.buffers()
    if not (member := core._duties):
        return
    yield "logged batches", len(member.seat.journal.committed.batches), limits.LOGGED_BATCHES
    if voice := member.office.voice:
        groups = len(member.seat.genesis.groups)
        queue = len(member.office.batcher.queue)
        yield "queue", queue, limits.QUEUE_TRANSACTIONS + limits.ARRAY_ITEMS
        offers = max(map(len, voice.offers.held.values()), default=0)
        yield "offers of one group", offers, limits.LOGGED_BATCHES
        yield "early messages", len(voice.early), 5 * groups
        yield "heights with tickets", len(voice._tickets), 2
        yield "proposals", len(voice.round.proposals), groups
        yield "tallies", len(voice.round._collector._tallies), 2 * groups
