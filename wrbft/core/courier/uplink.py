"""Sending parcels in pieces, under one window for the whole node.

A piece goes again only once a later piece or ping has been answered without it. A timer alone
would repeat what is merely queued, and so lengthen the queue.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Clock
from wrbft.core.courier.gauge import FAR_TOO_LATE_MS, PAIRED_BYTES, Gauge
from wrbft.core.courier.jobs import Job, Jobs
from wrbft.core.courier.messages import Ack, Piece, Ping
from wrbft.core.courier.peer import Peer

_FRAMING_BYTES: Final = 80
_PING_MS: Final = 2000
"""How often a peer that is sent pieces has its bare delay measured."""
_CLEAR_MS: Final = 4
_DOUBT_PING_MS: Final = 30
_OVERDUE_MS: Final = 300
_UNKNOWN_TRIP_MS: Final = 500
_ALONE_MS: Final = 8000
"""How long to wait for a peer when it still speaks, or nobody else answers either."""
_NARROW_MS: Final = 200
_NARROWEST_BYTES: Final = 4 * limits.INLINE_BYTES
_WITNESS_MS: Final = 1000
"""For so long, a piece that came in time speaks against another peer's that came far too late."""
_MEASURE_MS: Final = 10_000
_PROBES: Final = 10
_PADDING_BYTES: Final = 32 * 1024


@dataclass(frozen=True, slots=True)
class _Flight:
    node: int
    number: int
    sent_ms: float
    size_bytes: int
    """0 for a bare ping."""
    before_bytes: int
    """All that the node had sent until then."""
    train: tuple[float, int]
    """When the oldest piece then in flight was sent, and the bytes from it through this one."""
    met_no_queue: bool
    follows_ping: bool
    job: Job | None
    offset: int


class Uplink:
    def __init__(
        self,
        peers: Mapping[int, Peer],
        clock: Clock,
        first_number: int,
        send: Callable[[int, Piece | Ping], None],
    ) -> None:
        self.gauge, self.jobs = Gauge(), Jobs()
        self.returned: list[Job] = []
        """Jobs for peers that are gone. Someone else must take on their onward nodes."""
        self.is_held_up = False
        """The host will sync its disk before it sends, so a ping would measure that too."""
        self._peers, self._clock, self._send = peers, clock, send
        self._number = self._answered = first_number
        self._flights: dict[int, dict[int, _Flight]] = {}
        self._windowed: dict[int, _Flight] = {}
        """The pieces that may still be in this node's queue or on the wire, oldest first."""
        self._windowed_bytes = 0
        self._timely_ms: dict[int, float] = {}
        """For the last two peers sampled: when the piece was sent, unless it came far too late."""
        self._is_draining = False
        self._check_ms = math.inf
        self._measured_ms = -math.inf
        self._probes = 0, 0
        """The node that is sent padding, and how many more times at most."""

    def trip_ms(self) -> float:
        """How long the oldest piece has been under way, which shows a slowdown at once."""
        oldest = next(iter(self._windowed.values()), None)
        return self._clock.now_ms - oldest.sent_ms if oldest else 0.0

    def queue_ms(self) -> float:
        gauge, ahead_bytes = self.gauge, self.jobs.unsent_bytes - self.jobs.pulled_bytes
        return ahead_bytes / gauge.rate + max(0.0, gauge.free_ms - self._clock.now_ms)

    def add(self, job: Job) -> bool:
        if self._peers[job.peer].is_gone and not job.is_message:
            self.look_for(job.peer)
            return False
        return self.jobs.add(job, self._clock.now_ms, self.gauge.rate)

    def ping_if_due(self, node: int, every_ms: float) -> bool:
        peer = self._peers[node]
        if is_due := self._clock.now_ms >= peer.pinged_ms + every_ms:
            peer.pinged_ms = self._clock.now_ms
            self._send(node, Ping(self._launch(node, 0), b""))
        return is_due

    def look_for(self, node: int) -> None:
        """A silent peer is of use again, if only it answered."""
        self.ping_if_due(node, _PING_MS)

    def measure(self, node: int) -> None:
        """Have the uplink measured with padding to this node, unless real pieces come first."""
        if self._clock.now_ms >= self._measured_ms + _MEASURE_MS:
            self._measured_ms, self._probes = self._clock.now_ms, (node, _PROBES)

    def handle_ack(self, node: int, ack: Ack) -> None:
        flights, now_ms = self._flights.get(node, {}), self._clock.now_ms
        times_ms = dict(zip(ack.numbers, ack.times_ms, strict=False))
        answered = [flights.pop(number) for number in times_ms if number in flights]
        if not answered:
            return
        peer = self._peers[node]
        peer.hear(ack, now_ms)
        for flight in answered:
            self._learn(peer, flight, times_ms[flight.number])
            self._release(flight)
            if flight.job:
                self.jobs.answered(flight.job)
        latest = max(answered, key=lambda flight: flight.number)
        self._answered = max(self._answered, latest.number)
        # A link may reorder, so what was sent just before gets a moment longer.
        before_ms = latest.sent_ms - (now_ms - latest.sent_ms) / 4
        for flight in [each for each in flights.values() if each.sent_ms < before_ms]:
            self._lose(flights.pop(flight.number))
            if (job := flight.job) and job.is_hopeless and job in self.jobs.unsent:
                peer.shun(now_ms)
                self.jobs.remove(job)
                self.returned.append(job)
        if not flights:
            del self._flights[node]
        if not self.gauge.is_measured:
            self.measure(node)

    def give_up(self, node: int) -> None:
        peer = self._peers[node]
        peer.is_silent = peer.is_gone = True
        if node == self._probes[0]:
            self._probes = node, 0
        for flight in self._flights.pop(node, {}).values():
            self._lose(flight)
        for job in [job for job in self.jobs.all.values() if job.peer == node]:
            self.jobs.remove(job)
            self.returned.append(job)

    def check(self) -> None:
        """Ping the peers whose answers are overdue, and in the end give them up."""
        if self._flights and self._clock.reached(self._check_ms):
            self._check_ms = math.inf
            for node in list(self._flights):
                self._check(node)

    def pump(self, delay_ms: float) -> None:
        """Hand over the pieces that the uplink has room for."""
        gauge, jobs = self.gauge, self.jobs
        self._clear_window(delay_ms)
        if self._is_draining and not self._windowed:
            self._time_afresh()
        if self._probes[1] and not jobs.unsent and not self.is_held_up:
            self._probe()
        while (
            jobs.unsent
            and not self._is_draining
            and self._windowed_bytes < gauge.window_bytes(delay_ms)
            and self._clock.reached(gauge.next_piece_ms)
            and (job := jobs.first(self._has_room))
        ):
            peer = self._peers[job.peer]
            most_bytes = int(min(gauge.piece_bytes, peer.window_bytes / 2))
            offset, size_bytes = jobs.take_piece(job, most_bytes, gauge.rate)
            if size_bytes >= PAIRED_BYTES and (gauge.is_late or peer.is_late):
                self.ping_if_due(job.peer, 0)
            elif self._is_free():
                self.ping_if_due(job.peer, _DOUBT_PING_MS if peer.is_in_doubt else _PING_MS)
            number = self._launch(job.peer, size_bytes, job, offset)
            data, onward = job.data[offset : offset + size_bytes], () if offset else job.onward
            piece = Piece(number, job.digest, len(job.data), offset, data, onward, not job.haste)
            self._send(job.peer, piece)

    def _clear_window(self, delay_ms: float) -> None:
        """A piece that later ones have overtaken has left, however long its receiver takes."""
        patience_ms = _OVERDUE_MS + delay_ms
        while (oldest := next(iter(self._windowed.values()), None)) and self._clock.reached(
            oldest.sent_ms + patience_ms
        ):
            if oldest.number > self._answered:
                self._ask_witness(oldest.node, max(patience_ms, self.trip_ms() / 2))
                return
            self._release(oldest)

    def _ask_witness(self, suspect: int, every_ms: float) -> None:
        """Another peer's answer shows whether the fault lies with this node's own uplink."""
        if others := [n for n, each in self._peers.items() if n != suspect and not each.is_silent]:
            self.ping_if_due(max(others, key=lambda n: self._peers[n].answered_ms), every_ms)

    def _probe(self) -> None:
        (node, left), gauge = self._probes, self.gauge
        if gauge.is_measured and gauge.sampled_ms > self._measured_ms and left <= _PROBES - 4:
            self._probes = node, 0
        elif (
            node not in self._flights and not self._windowed and self._clock.reached(gauge.clear_ms)
        ):
            self._probes = node, left - 1
            if self._peers[node].is_in_doubt:
                self.ping_if_due(node, 0)
            else:
                size_bytes = min(gauge.piece_bytes, _PADDING_BYTES)
                self._send(node, Ping(self._launch(node, size_bytes), bytes(size_bytes)))

    def _time_afresh(self) -> None:
        """The uplink has drained, so pings show whether it was a queue or the delays have grown."""
        self._is_draining = False
        self.gauge.forget_queue()
        for peer in self._peers.values():
            peer.doubt()

    def _is_free(self) -> bool:
        """Whether a ping would meet no queue at this end."""
        gauge = self.gauge
        is_clear = not self._windowed or gauge.hidden_ms < _CLEAR_MS
        return is_clear and not self.is_held_up and gauge.clear_ms <= self._clock.now_ms + _CLEAR_MS

    def _has_room(self, node: int) -> bool:
        peer = self._peers[node]
        if peer.is_silent:
            if node not in self._flights:
                self.ping_if_due(node, 0)
            return False
        if peer.window_bytes == math.inf:
            return True
        flights = self._flights.get(node, {}).values()
        return sum(each.size_bytes for each in flights) < peer.window_bytes

    def _launch(self, node: int, size_bytes: int, job: Job | None = None, offset: int = 0) -> int:
        now_ms, gauge, before_bytes = self._clock.now_ms, self.gauge, self.gauge.sent_bytes
        is_free = self._is_free()
        if size_bytes:
            gauge.count(size_bytes + _FRAMING_BYTES, now_ms, is_piece=True)
        is_paired = self._peers[node].pinged_ms == now_ms and size_bytes >= PAIRED_BYTES
        self._number += 1
        oldest = next(iter(self._windowed.values()), None)
        began_ms, from_bytes = (
            (oldest.sent_ms, oldest.before_bytes) if oldest else (now_ms, before_bytes)
        )
        train = began_ms, gauge.sent_bytes - from_bytes
        flight = _Flight(
            node,
            self._number,
            now_ms,
            size_bytes,
            before_bytes,
            train,
            is_free,
            is_paired,
            job,
            offset,
        )
        self._flights.setdefault(node, {})[flight.number] = flight
        if size_bytes:
            self._windowed[flight.number] = flight
            self._windowed_bytes += size_bytes
        self._check_ms = min(self._check_ms, now_ms + _OVERDUE_MS)
        return flight.number

    def _learn(self, peer: Peer, flight: _Flight, came_ms: float) -> None:
        gauge, now_ms, size_bytes = self.gauge, self._clock.now_ms, flight.size_bytes
        trip_ms, way_ms = now_ms - flight.sent_ms, came_ms - flight.sent_ms
        # The round trip bounds what a clock that has jumped, or a lie, can make of the way there.
        beyond_ms = min(way_ms - peer.way.ms, trip_ms - 0.75 * peer.trip.ms)
        is_known, is_sure = beyond_ms > -_CLEAR_MS and not peer.may_have_moved, not peer.is_in_doubt
        if size_bytes and -math.inf < beyond_ms < 0:
            # It beat the pings, so they were slow, and by more than it shows.
            way_ms -= min(size_bytes / gauge.rate, -beyond_ms)
        peer.time(trip_ms, way_ms, is_bare=not size_bytes, met_no_queue=flight.met_no_queue)
        if not size_bytes:
            peer.last_ping = flight.number, came_ms
            return
        path_rate, beyond_ms = math.inf, max(beyond_ms, 0.0)
        if is_paired := flight.follows_ping and peer.last_ping[0] == flight.number - 1:
            path_rate = gauge.sample_pair(size_bytes, came_ms - peer.last_ping[1])
        if not is_known:
            return
        began_ms, train_bytes = flight.train
        train = train_bytes, flight.sent_ms - began_ms + beyond_ms
        piece, jitter_ms = (size_bytes + _FRAMING_BYTES, beyond_ms), peer.way.jitter_ms
        if not self._is_late_alone(flight, beyond_ms):
            gauge.sample(piece, train, jitter_ms, now_ms, may_rise=is_sure, is_paired=is_paired)
            self._is_draining |= gauge.has_stood(peer.trip.ms, now_ms)
        peer.is_late = beyond_ms > _NARROW_MS + size_bytes / gauge.rate
        if peer.is_late and path_rate < gauge.rate / 2:
            peer.window_bytes = max(path_rate * (peer.trip.ms + _NARROW_MS), _NARROWEST_BYTES)
        elif peer.window_bytes < gauge.window_bytes(peer.trip.ms):
            peer.window_bytes += size_bytes
        else:
            peer.window_bytes = math.inf

    def _is_late_alone(self, flight: _Flight, beyond_ms: float) -> bool:
        """A queue at this end delays every peer's pieces, so one peer's word does not show it."""
        is_late = beyond_ms > FAR_TOO_LATE_MS + flight.size_bytes / self.gauge.rate
        self._timely_ms.pop(flight.node, None)
        self._timely_ms = dict([*self._timely_ms.items()][-1:])
        witnessed_ms = max(self._timely_ms.values(), default=-math.inf)
        self._timely_ms[flight.node] = -math.inf if is_late else flight.sent_ms
        return is_late and flight.sent_ms < witnessed_ms + _WITNESS_MS

    def _release(self, flight: _Flight) -> None:
        if self._windowed.pop(flight.number, None):
            self._windowed_bytes -= flight.size_bytes

    def _lose(self, flight: _Flight) -> None:
        self._release(flight)
        if flight.job:
            now_ms, rate = self._clock.now_ms, self.gauge.rate
            self.jobs.lose(flight.job, flight.offset, flight.size_bytes, now_ms, rate)

    def _check(self, node: int) -> None:
        peer, now_ms = self._peers[node], self._clock.now_ms
        oldest = next(iter(self._flights[node].values()))
        trip_ms = _UNKNOWN_TRIP_MS if peer.round_trip_ms is None else peer.round_trip_ms
        trip_ms = max(trip_ms, 2 * self.gauge.hidden_ms)
        patience_ms = max(_OVERDUE_MS, 2 * trip_ms + oldest.size_bytes / self.gauge.rate)
        waited_ms = now_ms - oldest.sent_ms
        if waited_ms < patience_ms:
            self._check_ms = min(self._check_ms, self._clock.after(patience_ms - waited_ms + 1))
            return
        # Until something sent later is answered, the fault may lie with this node's own uplink.
        is_overtaken = self._answered > oldest.number
        is_dead = is_overtaken and peer.heard_ms < oldest.sent_ms + trip_ms
        if waited_ms >= max(3 * patience_ms, 0 if is_dead else _ALONE_MS):
            self.give_up(node)
            return
        peer.is_silent = True
        self.ping_if_due(node, waited_ms / 2)
        if is_overtaken:
            for flight in self._flights[node].values():
                self._release(flight)
        else:
            self._ask_witness(node, patience_ms)
        self._check_ms = min(self._check_ms, self._clock.after(patience_ms / 2))
