"""The parcels that wait for the uplink, and whose turn it is."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from operator import attrgetter
from typing import Final

from wrbft.core import limits

_DUE_MS: Final = attrgetter("due_ms")
_SECONDS_SHARE: Final = 1 / 4
"""Of a busy uplink, for what one peer pulls or has sent again."""
_LOSSES: Final = 2
"""A job is dropped when it has been lost more often than this."""


class Haste(IntEnum):
    """How many milliseconds' start a job gives to more pressing ones. None waits for ever."""

    URGENT = 0
    """A vote waits for it."""
    OWN = 50
    """The group's log waits for it."""
    RELAYED = 150
    BULK = 250


@dataclass(slots=True, eq=False)
class Job:
    peer: int
    digest: bytes
    data: bytes
    onward: tuple[int, ...]
    haste: Haste
    payer: int
    """The node at whose wish it is sent."""
    is_message: bool = False
    """It is a whole message for this peer, not a payload that the peer could get elsewhere."""
    is_pulled: bool = False
    due_ms: float = 0.0
    sent_bytes: int = 0
    lost: list[tuple[int, int]] = field(default_factory=list)
    """The offset and the size of each piece that must go again."""
    lost_bytes: int = 0
    """In all, so far."""
    unanswered: int = 0

    @property
    def is_hopeless(self) -> bool:
        return self.lost_bytes > _LOSSES * len(self.data)

    @property
    def unsent_bytes(self) -> int:
        return len(self.data) - self.sent_bytes + sum(size for _, size in self.lost)


class Jobs:
    """A job stays until all of it is acknowledged, so nothing on its way is queued again."""

    def __init__(self) -> None:
        self.all: dict[tuple[int, bytes], Job] = {}
        self.unsent: list[Job] = []
        self.unsent_bytes = 0
        self.pulled_bytes = 0
        """The part of those that was pulled, and gives way to the rest."""
        self._owed_bytes: Counter[int] = Counter()
        self._turn_ms: dict[tuple[int, Haste], float] = {}
        self._seconds_ms: dict[int, float] = {}

    def add(self, job: Job, now_ms: float, rate: float) -> bool:
        """Each payer's jobs take turns with the others', so none can crowd them out."""
        cost_bytes = len(job.data) + limits.INLINE_BYTES
        owed_bytes = self._owed_bytes[job.payer]
        if (job.peer, job.digest) in self.all or (
            owed_bytes and owed_bytes + cost_bytes > limits.PEER_QUEUE_BYTES
        ):
            return False
        turn = job.payer, job.haste
        start_ms = max(now_ms, self._turn_ms.get(turn, now_ms)) if owed_bytes else now_ms
        job.due_ms, self._turn_ms[turn] = start_ms + job.haste, start_ms + len(job.data) / rate
        if job.is_pulled:
            self._queue_for_seconds(job, len(job.data), now_ms, rate)
        self._owed_bytes[job.payer] += cost_bytes
        self.all[job.peer, job.digest] = job
        self.unsent.append(job)
        self._count(job, len(job.data))
        return True

    def first(self, has_room: Callable[[int], bool]) -> Job | None:
        self.unsent.sort(key=_DUE_MS)
        return next((job for job in self.unsent if has_room(job.peer)), None)

    def take_piece(self, job: Job, most_bytes: int, rate: float) -> tuple[int, int]:
        """The offset and the size of the job's next piece."""
        if job.lost:
            offset, size_bytes = job.lost.pop(0)
        else:
            offset, left_bytes = job.sent_bytes, len(job.data) - job.sent_bytes
            size_bytes = -(-left_bytes // -(-left_bytes // most_bytes))
            job.sent_bytes += size_bytes
        if job.haste is Haste.BULK:
            job.due_ms += 2 * size_bytes / rate
        job.unanswered += 1
        self._count(job, -size_bytes)
        if not job.unsent_bytes:
            self.unsent.remove(job)
        if not self.unsent:
            self._seconds_ms.clear()
        return offset, size_bytes

    def answered(self, job: Job) -> None:
        job.unanswered -= 1
        if not job.unanswered and not job.unsent_bytes:
            self.remove(job)

    def lose(self, job: Job, offset: int, size_bytes: int, now_ms: float, rate: float) -> None:
        job.unanswered -= 1
        if self.all.get((job.peer, job.digest)) is job:
            if not job.unsent_bytes:
                self.unsent.append(job)
            job.lost.append((offset, size_bytes))
            job.lost_bytes += size_bytes
            self._count(job, size_bytes)
            self._queue_for_seconds(job, size_bytes, now_ms, rate)

    def shed(self, before_ms: float) -> None:
        """Drop what was to be relayed long ago. Whoever needed it has pulled it by now."""
        for job in self.unsent[:]:
            if job.haste is Haste.RELAYED and job.due_ms < before_ms and not job.sent_bytes:
                self.remove(job)

    def remove(self, job: Job) -> None:
        if self.all.get((job.peer, job.digest)) is job:
            del self.all[job.peer, job.digest]
            self._owed_bytes[job.payer] -= len(job.data) + limits.INLINE_BYTES
            if job.unsent_bytes:
                self.unsent.remove(job)
                self._count(job, -job.unsent_bytes)

    def _count(self, job: Job, size_bytes: int) -> None:
        self.unsent_bytes += size_bytes
        self.pulled_bytes += size_bytes * job.is_pulled

    def _queue_for_seconds(self, job: Job, size_bytes: int, now_ms: float, rate: float) -> None:
        """A second helping costs a peer nothing to ask for, so it must not always go first."""
        turn_ms = self._seconds_ms.get(job.peer, job.due_ms)
        job.due_ms = max(job.due_ms, turn_ms)
        self._seconds_ms[job.peer] = max(turn_ms, now_ms) + size_bytes / rate / _SECONDS_SHARE
