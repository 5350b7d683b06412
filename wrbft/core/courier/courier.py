"""The courier: what the protocol sends goes in, and what the host is to send comes out."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import Final, Generic, TypeVar, cast

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.courier import cutting, survey
from wrbft.core.courier.jobs import Haste, Job
from wrbft.core.courier.messages import Ack, CourierMessage, Cut, Label, Missed, Piece, Ping, Pull
from wrbft.core.courier.peer import Peer
from wrbft.core.courier.receipts import Receipts
from wrbft.core.courier.relays import Relays
from wrbft.core.courier.shelf import Forgery, Parcel, Shelf
from wrbft.core.courier.uplink import Uplink
from wrbft.core.courier.waiting import PULLS, Waiting, Want

M = TypeVar("M")

_SMALL_BYTES: Final = 100
"""About what a vote or a heartbeat takes on a link."""
_INLINE_MS: Final = 2
_INLINE_BLOCK_BYTES: Final = 64 * 1024
"""A payload goes inline if it takes no longer, and one from each group is no larger."""
_STRIPE_MS: Final = 23
_STRIPE_BYTES_A_MATE: Final = 200
"""Each member is sent each stripe's digest."""
_PLAIN_MS: Final = 20
"""All copies of a message go at once, unpaced, if they take the uplink no longer than this."""
_PING_MS: Final = 5000
_PING_GAP_MS: Final = 250
_MEASURE_MS: Final = 10_000
_SURVEY_MS: Final = 100
_EXPIRE_MS: Final = 5000
_BLAME_MS: Final = 10_000
_CALM_MS: Final = 200
_VICTIMS: Final = 4


@dataclass(frozen=True, slots=True)
class Handling:
    """How a kind of message travels."""

    lane: int = 0
    """Unless it is 0, it may not overtake the sender's earlier messages of that lane."""
    is_small: bool = False
    """It needs no look, since it can hold no payload."""
    is_urgent: bool = False
    """A vote waits for it."""


@dataclass(frozen=True, slots=True)
class Wire(Generic[M]):
    """All that the courier knows of the protocol's messages."""

    encode: Callable[[M], bytes]
    decode: Callable[[bytes], M]
    handling: Callable[[M], Handling]


class Courier(Generic[M]):
    """`M` is any message, the courier's own among them."""

    def __init__(self, wire: Wire[M], clock: Clock, random: Random) -> None:
        self._me, self._wire, self._clock, self._random = -1, wire, clock, random
        self._peers: dict[int, Peer] = defaultdict(Peer)
        self._outbox: list[tuple[int, M]] = []
        self._uplink = Uplink(self._peers, clock, random.randrange(2**15), self._send)
        self._receipts = Receipts(self._uplink, clock, self._send)
        self._shelf = Shelf(clock)
        self._waiting = Waiting(self._shelf, clock, wire.decode)
        self._relays = Relays(self._peers, self._uplink, clock, random)
        self._publishing: dict[bytes, bytes] = {}
        """This node's own payloads, by each parcel of theirs that has yet to leave."""
        clock.pace.is_publishing = lambda payload: payload in self._publishing.values()
        self._inline_bytes = 0
        self._mates: list[int] = []
        self._ping_ms = [0.0, 0.0]
        self._survey_ms = self._expire_ms = clock.now_ms
        clock.pace.is_sending, clock.pace.is_receiving = self._is_sending, self._waiting.is_coming

    def set_groups(self, me: int, groups: Sequence[Sequence[int]]) -> None:
        self._me = me
        self._relays.set_groups(me, groups)
        self._inline_bytes = _INLINE_BLOCK_BYTES // max(len(groups), 4)
        self._waiting.depth = 1 + math.log(len(self._relays.group_of), 3)
        self._mates = [node for nodes in groups if me in nodes for node in nodes if node != me]

    def spread(self, payload: bytes) -> None:
        """Start a new batch's payload on its way to every node, unless it can go inline."""
        rate, now_ms = self._uplink.gauge.rate, self._clock.now_ms
        inline_bytes = max(min(rate * _INLINE_MS, self._inline_bytes), limits.INLINE_BYTES)
        if len(payload) <= inline_bytes or len(self._relays.group_of) == 1:
            return
        pace, stripe_bytes = self._clock.pace, max(self._clock.pace.rate * _STRIPE_MS, inline_bytes)
        stripe_bytes = max(stripe_bytes, _STRIPE_BYTES_A_MATE * len(self._mates))
        count = max(n for n in cutting.STRIPE_COUNTS if n == 1 or len(payload) // n > stripe_bytes)
        for stripe in cutting.stripes(memoryview(payload), count):
            data = payload if count == 1 else bytes(stripe)
            parcel = self._shelf.put(cutting.digest_of(data), data, self._me)
            self._pass_on(parcel, self._relays.group_of, self._me, Haste.OWN)
            self._publishing[parcel.digest] = payload
            busy_ms = len(parcel.branches) * len(data) / rate
            pace.clear_at_ms = max(pace.clear_at_ms, now_ms) + busy_ms

    def retire(self, payloads: Iterable[bytes]) -> None:
        """These are in a final block."""
        for payload in payloads:
            if self._shelf.has_live:
                for digest, _ in cutting.held_stripes(memoryview(payload), self._shelf):
                    self._shelf.spend(digest)

    def receive(self, sender: int, message: M) -> Iterator[tuple[int, M]]:
        """Take a message from the host, and yield each that is now whole, with its sender."""
        waiting = self._waiting
        if peer := self._peers.get(sender):
            peer.heard_ms = self._clock.now_ms
        match message:
            case Piece():
                is_last = message.offset + len(message.data) == message.size_bytes
                self._receipts.note(sender, message.number, is_last=is_last)
                yield from self._release(self._handle_piece(sender, message))
            case Ack():
                self._uplink.handle_ack(sender, message)
            case Ping():
                self._receipts.note(sender, message.number, is_last=True)
            case Label():
                waiting.hold(sender, message, message.lane, cutting.size_of(message))
                yield from self._release([sender])
            case Pull():
                self._handle_pull(sender, message)
            case Missed():
                self._handle_missed(sender, message)
            case _ if sender in waiting.held and waiting.is_blocked(
                sender, lane := self._wire.handling(message).lane
            ):
                waiting.hold(sender, message, lane, len(self._wire.encode(message)))
            case _:
                yield sender, message

    def tick(self) -> Iterator[tuple[int, M]]:
        """Run the timers. Yield the messages that stood behind one that is given up."""
        clock, uplink, waiting = self._clock, self._uplink, self._waiting
        uplink.check()
        if clock.now_ms >= self._survey_ms:
            self._survey_ms = clock.now_ms + _SURVEY_MS
            if clock.pace.is_lagging:
                uplink.jobs.shed(clock.now_ms - clock.pace.pipeline_ms)
            known = self._peers, self._relays.group_of, self._me
            survey.set_pace(clock.pace, *known, uplink, waiting.lateness_ms, clock.now_ms)
        if clock.now_ms >= self._expire_ms:
            self._expire_ms = clock.now_ms + _EXPIRE_MS
            self._shelf.expire()
            waiting.expire()
            yield from self._release(list(waiting.held))
        if overdue := waiting.overdue():
            yield from self._release(self._pull(overdue))

    def link_down(self, node: int) -> None:
        if node in self._peers:
            self._uplink.give_up(node)

    def dispatch(
        self, messages: Sequence[tuple[int, M]], *, is_held_up: bool
    ) -> list[tuple[int, M]]:
        """What to send in place of the protocol's messages: small things first."""
        uplink = self._uplink
        uplink.is_held_up = is_held_up
        for message, run in itertools.groupby(messages, key=lambda each: each[1]):
            self._post([node for node, _ in run], message)
        while uplink.returned:
            self._reassign(uplink.returned.pop())
        self._receipts.send_due()
        uplink.pump(self._clock.pace.delay_ms)
        if self._publishing:
            self._note_published()
        outbox, self._outbox = self._outbox, []
        return outbox

    def links(self) -> survey.Links:
        group_of = self._relays.group_of
        return survey.report(self._me, self._peers, group_of, self._uplink, self._clock.now_ms)

    def buffers(self) -> Iterator[tuple[str, int, int]]:
        """Each thing that grows with input: its name, its size and its bound."""
        shelf, waiting = self._shelf, self._waiting
        yield "parcels", shelf.live_bytes, limits.PARCEL_BYTES
        yield "spent parcels", shelf.spent_bytes, limits.SPENT_BYTES
        if shelf.live_bytes:
            yield "one peer's parcels", max(shelf.charged_bytes.values()), limits.PEER_PARCEL_BYTES
        if waiting.held:
            yield "one peer's labels", max(waiting.held_bytes.values()), limits.PEER_HELD_BYTES

    # Sending

    def _send(self, node: int, message: CourierMessage) -> None:
        self._outbox.append((node, cast(M, message)))

    def _note_published(self) -> None:
        unsent = self._uplink.jobs.unsent
        staying = {job.digest for job in unsent if self._peers[job.peer].keeps_up}
        for digest in self._publishing.keys() - staying:
            del self._publishing[digest]
            self._clock.after(0)

    def _is_sending(self, node: int) -> bool:
        return any(job.peer == node and job.is_message for job in self._uplink.jobs.all.values())

    def _post(self, nodes: Sequence[int], message: M) -> None:
        handling, size_bytes = self._wire.handling(message), _SMALL_BYTES
        if not handling.is_small:
            message, size_bytes = self._slim(nodes, message, handling)
        self._uplink.gauge.count(size_bytes * len(nodes), self._clock.now_ms)
        for node in nodes:
            self._outbox.append((node, message))
            self._keep_timing(node)

    def _slim(self, nodes: Sequence[int], message: M, handling: Handling) -> tuple[M, int]:
        """The message without the payloads that have spread, or else as a parcel of its own."""
        data, now_ms = self._wire.encode(message), self._clock.now_ms
        if len(data) <= limits.INLINE_BYTES:
            return message, len(data)
        rest, cuts = cutting.cut(data, self._shelf)
        if cuts:
            parcels = filter(None, (self._shelf.get(each.digest) for each in cuts))
            age_ms = int(now_ms - max(parcel.arrived_ms for parcel in parcels))
            message = cast(M, Label(handling.lane, rest, cuts, age_ms))
            data = self._wire.encode(message)
        plain_bytes = min(self._uplink.gauge.rate * _PLAIN_MS, limits.PIECE_BYTES)
        if len(data) <= limits.INLINE_BYTES or len(data) * len(nodes) <= plain_bytes:
            return message, len(data)
        digest = cutting.digest_of(data)
        parcel = self._shelf.get(digest) or self._shelf.keep(Parcel(digest, data, self._me, now_ms))
        parcel.is_urgent = handling.is_urgent
        haste = Haste.URGENT if handling.is_urgent else Haste.BULK
        members = [node for node in nodes if node in self._relays.group_of]
        if len(members) == len(nodes) > 1:
            self._pass_on(parcel, members, self._me, haste)
        else:
            for node in nodes:
                if node not in parcel.branches:
                    job = Job(node, parcel.digest, data, (), haste, node, is_message=True)
                    self._uplink.add(job)
        label = Label(handling.lane, b"", (Cut(0, len(data), parcel.digest),), 0)
        return cast(M, label), _SMALL_BYTES

    def _pass_on(self, parcel: Parcel, nodes: Collection[int], payer: int, haste: Haste) -> None:
        """Send it towards those of the nodes to which this node has not sent it before."""
        covered = {self._me, parcel.source, *parcel.branches}.union(*parcel.branches.values())
        left = {node for node in nodes if node in self._relays.group_of} - covered
        if left:
            dealt = self._relays.deal(left, len(parcel.data), is_own=haste is Haste.OWN)
            for relay, onward in dealt.items():
                parcel.branches[relay] = onward
                self._uplink.add(Job(relay, parcel.digest, parcel.data, onward, haste, payer))

    def _reassign(self, job: Job) -> None:
        if job.onward and (parcel := self._shelf.get(job.digest)):
            parcel.branches[job.peer] = ()
            self._pass_on(parcel, job.onward, job.payer, job.haste)

    def _keep_timing(self, node: int) -> None:
        """Ping those who are spoken to anyway, a few a second, inside the group and outside."""
        now_ms, side = self._clock.now_ms, node in self._mates
        if now_ms < self._ping_ms[side] or self._uplink.is_held_up:
            return
        peer = self._peers[node]
        if self._uplink.ping_if_due(
            node, 0 if peer.may_have_moved and not peer.is_silent else _PING_MS
        ):
            self._ping_ms[side] = now_ms + _PING_GAP_MS

    def _is_calm(self) -> bool:
        """While every link is behind, a late parcel is no relay's fault."""
        pace = self._clock.pace
        is_behind = self._uplink.queue_ms() > pace.pipeline_ms / 2
        return not is_behind and pace.round_trip_ms < pace.delay_ms + _CALM_MS

    def _pull(self, overdue: Sequence[tuple[bytes, Want]]) -> list[int]:
        """Ask whoever named each, and then others. Return the namers of those given up."""
        now_ms, asked, given_up = self._clock.now_ms, defaultdict[int, list[bytes]](list), []
        for digest, want in overdue:
            mates = [node for node in self._mates if not self._peers[node].is_avoided(now_ms)]
            others = [node for node in mates if node not in want.namers]
            holders = want.namers + self._random.sample(others, min(len(others), 1))
            holder = holders[want.pulls % len(holders)]
            if want.pulls == PULLS:
                given_up += want.namers
            else:
                asked[holder].append(digest)
            is_young = want.named_ms - want.began_ms < _BLAME_MS
            if not want.pulls and is_young and self._me >= 0 and self._is_calm():
                self._send(holder, Missed(digest, self._me))
            want.pulls, want.began_ms = want.pulls + 1, now_ms
        for holder, digests in asked.items():
            for start in range(0, len(digests), limits.LABEL_CUTS):
                self._send(holder, Pull(tuple(digests[start : start + limits.LABEL_CUTS])))
        return given_up

    # Receiving

    def _release(self, senders: Iterable[int]) -> Iterator[tuple[int, M]]:
        for sender in senders:
            for message in self._waiting.release(sender):
                yield sender, message

    def _handle_piece(self, sender: int, piece: Piece) -> list[int]:
        is_new = piece.digest not in self._shelf
        try:
            whole = self._shelf.add_piece(sender, piece)
        except Forgery:
            self._peers[sender].shun(self._clock.now_ms)
            return []
        if whole is None:
            return []
        parcel, onward = whole
        if onward and sender in self._relays.group_of and not self._shelf.is_flooding(sender):
            self._pass_on(
                parcel, onward, sender, Haste.URGENT if parcel.is_urgent else Haste.RELAYED
            )
        if self._clock.now_ms > self._uplink.gauge.sampled_ms + _MEASURE_MS:
            # A node that is too slow to be made a relay would never learn that its link is back.
            self._uplink.measure(sender)
        return self._waiting.arrive(parcel) if is_new else []

    def _handle_pull(self, sender: int, pull: Pull) -> None:
        for digest in pull.digests[: limits.LABEL_CUTS]:
            parcel = self._shelf.get(digest)
            if parcel and parcel.pulls[sender] < PULLS and digest not in self._publishing:
                job = Job(sender, digest, parcel.data, (), Haste.OWN, sender, is_message=True)
                job.is_pulled = True
                parcel.pulls[sender] += self._uplink.add(job)

    def _handle_missed(self, sender: int, missed: Missed) -> None:
        """Pass it up the parcel's path to whoever dealt the victim out, and down from there."""
        parcel, victim = self._shelf.get(missed.digest), missed.node
        if (
            parcel is None
            or not self._is_calm()
            or victim in parcel.missed_by
            or len(parcel.missed_by) >= _VICTIMS
            or self._clock.now_ms > parcel.arrived_ms + _BLAME_MS
            or not (sender in (victim, parcel.source) or sender in parcel.branches)
        ):
            return
        parcel.missed_by.add(victim)
        relay = self._relays.blame(parcel, victim, sender)
        if relay is not None:
            self._send(relay, missed)
        elif victim not in parcel.branches and parcel.source not in (sender, self._me):
            self._send(parcel.source, missed)
