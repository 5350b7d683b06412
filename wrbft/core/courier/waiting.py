"""The messages that wait for parcels, and pulling the parcels that are late."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Final, Generic, TypeVar

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.codec import CodecError
from wrbft.core.courier import cutting
from wrbft.core.courier.messages import Cut, Label
from wrbft.core.courier.shelf import Parcel, Shelf

M = TypeVar("M")

_SOONEST_PULL_MS: Final = 200
PULLS: Final = 3
"""When as many have gone unanswered, the parcel holds up no other message any more."""
_CHECK_MS: Final = 40
_KEEP_MS: Final = 60_000
_HALF_LIFE_MS: Final = 2000
_FREE_BYTES_MS: Final = 2048
_MISSING: Final = 2 * limits.LABEL_CUTS
"""The parcels that one peer's messages wait for. Each costs time at every check, and pulls."""
_NAMINGS: Final = 4
"""How often each peer may name each new parcel: in an offer, a proposal or a log entry or two."""


@dataclass(slots=True, eq=False)
class _Held(Generic[M]):
    message: M | Label
    lane: int
    cost_bytes: int
    since_ms: float
    is_nested: bool = False
    missing: dict[bytes, int] = field(default_factory=dict)
    found: dict[bytes, bytes] = field(default_factory=dict)


@dataclass(slots=True)
class Want:
    size_bytes: int
    named_ms: float
    began_ms: float
    """When it set out, by its namer's word, or when it was last pulled."""
    namers: list[int]
    pulls: int = 0


class Waiting(Generic[M]):
    def __init__(self, shelf: Shelf, clock: Clock, decode: Callable[[bytes], M]) -> None:
        self._shelf, self._clock, self._decode = shelf, clock, decode
        self.held: dict[int, list[_Held[M]]] = {}
        self.held_bytes: Counter[int] = Counter()
        self.wants: dict[bytes, Want] = {}
        self.depth = 1.0
        """Of a tree of relays that reaches every node."""
        self._late: tuple[float, float] = 0.0, 0.0
        self._arrived_bytes = 0
        self._check_ms = math.inf
        self._credits: dict[int, tuple[float, float]] = {}

    @property
    def lateness_ms(self) -> float:
        """The longest that relays have lately taken to bring a parcel that was waited for."""
        late_ms, at_ms = self._late
        return late_ms and late_ms * math.pow(0.5, (self._clock.now_ms - at_ms) / _HALF_LIFE_MS)

    def is_blocked(self, sender: int, lane: int) -> bool:
        return any(self._blocks(each, lane) for each in self.held.get(sender, ()))

    def hold(self, sender: int, message: M | Label, lane: int, size_bytes: int) -> None:
        """Keep a message, if its sender has room. Those that were given up make way for it."""
        if not self._has_room(sender, size_bytes) and self._drop(
            sender, lambda held: not self._has_hope(held)
        ):
            self._forget_unwanted()
        held = _Held(message, lane, size_bytes, self._clock.now_ms)
        if self._has_room(sender, size_bytes) and self._open(sender, held):
            self.held.setdefault(sender, []).append(held)

    def arrive(self, parcel: Parcel) -> list[int]:
        """Return the nodes whose messages may now be whole."""
        self._arrived_bytes += len(parcel.data)
        want = self.wants.pop(parcel.digest, None)
        if want is None:
            return []
        now_ms = self._clock.now_ms
        if not want.pulls or parcel.source not in want.namers:
            waited_ms = min(now_ms - want.named_ms, self._clock.pace.pipeline_ms)
            self._late = max(self.lateness_ms, waited_ms), now_ms
        for sender in want.namers:
            for held in self.held.get(sender, ()):
                if held.missing.get(parcel.digest) == len(parcel.data):
                    del held.missing[parcel.digest]
                    held.found[parcel.digest] = parcel.data
        return want.namers

    def release(self, sender: int) -> Iterator[M]:
        """Those of a node's messages that are whole, and that nothing holds back."""
        queue, at, blocked = self.held.get(sender, []), 0, set[int]()
        while at < len(queue):
            held = queue[at]
            if held.missing or held.lane in blocked:
                if held.lane not in blocked and self._blocks(held, held.lane):
                    blocked.add(held.lane)
                at += 1
                continue
            self.held_bytes[sender] -= held.cost_bytes
            message = self._restore(sender, held)
            if isinstance(message, Label):
                was_nested, held.message, held.is_nested = held.is_nested, message, True
                held.cost_bytes = cutting.size_of(message)
                if not was_nested and self._open(sender, held):
                    continue
                message = None
            del queue[at]
            if message is not None:
                yield message
        if not queue:
            self.held.pop(sender, None)

    def overdue(self) -> list[tuple[bytes, Want]]:
        """The parcels to pull now."""
        if not self.wants or not self._clock.reached(self._check_ms):
            return []
        now_ms, wants = self._clock.now_ms, self.wants
        dues_ms = {d: self._due_ms(d, want) for d, want in wants.items() if want.pulls <= PULLS}
        wait_ms = min(dues_ms.values(), default=math.inf) - now_ms
        self._check_ms = self._clock.after(min(max(wait_ms, _CHECK_MS), _SOONEST_PULL_MS))
        return [(digest, wants[digest]) for digest, due_ms in dues_ms.items() if due_ms <= now_ms]

    def expire(self) -> None:
        before_ms = self._clock.now_ms - _KEEP_MS
        for sender in list(self.held):
            self._drop(sender, lambda held: held.since_ms < before_ms)
        self._forget_unwanted()

    def is_coming(self, sender: int) -> bool:
        """Whether a message from this node waits for a parcel that is not yet given up."""
        return any(each.missing and self._has_hope(each) for each in self.held.get(sender, ()))

    def _due_ms(self, digest: bytes, want: Want) -> float:
        """While pieces of any kind come, the relays are at work, and this parcel may be queued."""
        pace, scale = self._clock.pace, 1 << min(want.pulls, 2)
        hop_ms = pace.delay_ms / 2 + 3 * want.size_bytes / pace.rate
        way_ms = scale * _SOONEST_PULL_MS + (1 if want.pulls else self.depth) * hop_ms
        last_ms = want.began_ms + way_ms + scale * pace.spread_ms
        quiet_ms = scale * (_SOONEST_PULL_MS + 2 * pace.round_trip_ms)
        due_ms = min(max(want.began_ms + way_ms, self._shelf.fed_ms + quiet_ms), last_ms)
        if due_ms <= self._clock.now_ms:
            due_ms = min(self._shelf.grew_ms(digest) + 2 * quiet_ms, last_ms + 4 * way_ms)
        return due_ms

    def _blocks(self, held: _Held[M], lane: int) -> bool:
        return lane != 0 and held.lane == lane and self._has_hope(held)

    def _has_hope(self, held: _Held[M]) -> bool:
        wants = map(self.wants.get, held.missing)
        return all(want and want.pulls <= PULLS for want in wants)

    def _has_room(self, sender: int, size_bytes: int) -> bool:
        queue = self.held.get(sender, ())
        return (
            len(queue) < limits.PEER_HELD_MESSAGES
            and sum(len(held.missing) for held in queue) < _MISSING
            and self.held_bytes[sender] + size_bytes <= limits.PEER_HELD_BYTES
        )

    def _drop(self, sender: int, matches: Callable[[_Held[M]], bool]) -> bool:
        """Return whether any message matched."""
        queue = self.held.pop(sender, [])
        if kept := [held for held in queue if not matches(held)]:
            self.held[sender] = kept
        self.held_bytes[sender] = sum(held.cost_bytes for held in kept)
        return len(kept) < len(queue)

    def _open(self, sender: int, held: _Held[M]) -> bool:
        """Charge the sender for the whole message, and find or want its parcels."""
        label, held.found = held.message, {}
        if self.held_bytes[sender] + held.cost_bytes > limits.PEER_HELD_BYTES:
            return False
        if isinstance(label, Label):
            missing = sum(len(each.missing) for each in self.held.get(sender, ()))
            if missing >= _MISSING or not cutting.is_sound(label):
                return False
            for cut in label.cuts:
                parcel = self._shelf.get(cut.digest)
                if parcel and len(parcel.data) == cut.size_bytes:
                    held.found[cut.digest] = parcel.data
                else:
                    held.missing[cut.digest] = cut.size_bytes
                    self._want(sender, cut, label.age_ms)
        self.held_bytes[sender] += held.cost_bytes
        return True

    def _want(self, sender: int, cut: Cut, age_ms: int) -> None:
        now_ms = self._clock.now_ms
        want = self.wants.get(cut.digest)
        if want is None or want.pulls > PULLS:
            namers = want.namers if want else []
            want = self.wants[cut.digest] = Want(cut.size_bytes, now_ms, now_ms - age_ms, namers)
            self._check_ms = min(self._check_ms, now_ms + max(0, _SOONEST_PULL_MS - age_ms))
        want.size_bytes = min(want.size_bytes, cut.size_bytes)
        if sender not in want.namers:
            want.namers.append(sender)

    def _restore(self, sender: int, held: _Held[M]) -> M | None:
        label = held.message
        if not isinstance(label, Label):
            return label
        if not self._may_restore(sender, cutting.size_of(label)):
            return None
        try:
            message = self._decode(cutting.splice(label, held.found))
        except CodecError:
            return None
        # Only now, or a label could have any payload thrown out before its block.
        if not label.rest and len(label.cuts) == 1:
            self._shelf.spend(label.cuts[0].digest)
        return message

    def _may_restore(self, sender: int, size_bytes: int) -> bool:
        """A label of a few bytes makes megabytes of work, so each peer has a budget of them."""
        earned = _NAMINGS * self._arrived_bytes + _FREE_BYTES_MS * self._clock.now_ms
        credit, before = self._credits.get(sender, (math.inf, earned))
        credit = min(credit + earned - before, 4 * limits.MESSAGE_BYTES)
        self._credits[sender] = credit - size_bytes * (credit >= size_bytes), earned
        return credit >= size_bytes

    def _forget_unwanted(self) -> None:
        missing = {d for queue in self.held.values() for held in queue for d in held.missing}
        self.wants = {digest: want for digest, want in self.wants.items() if digest in missing}
