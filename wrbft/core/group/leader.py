"""One term in office: replication, commits, refilling a recovering member, and handing over."""

import math
from collections import Counter
from typing import Final

from wrbft.core import limits
from wrbft.core.group.member import Membership
from wrbft.core.group.messages import Append, AppendReply, InstallSnapshot, Refilled, TimeoutNow
from wrbft.core.group.progress import Progress
from wrbft.core.group.records import Entry

_MUCH_HEAVIER: Final = 0.15


class Leader:
    def __init__(self, member: Membership, hand_overs: Counter[int]) -> None:
        self._member = member
        self._log, self._clock, self._settings = member.log, member.clock, member.settings
        member.leaders_heartbeat_ms = 0
        self.term = member.ballot.term
        self.progress = {
            peer: Progress(member.log.last_index + 1, member.clock.now_ms) for peer in member.peers
        }
        self._hand_overs = hand_overs
        self._successor: int | None = None
        self._successor_told = False
        self._hand_over_ends_ms = 0.0
        self._lease_ends_ms = 0.0
        self._quiet_until_ms = 0.0
        self._log.write(self._log.last_index + 1, [Entry(self.term)])
        self._first_index = self._log.last_index

    @property
    def is_serving(self) -> bool:
        """Until its no-op commits, a leader cannot tell which entries it inherited will stand."""
        return self._log.commit >= self._first_index

    @property
    def is_handing_over(self) -> bool:
        return self._successor is not None

    @property
    def is_full(self) -> bool:
        """A follower that answers and never acknowledges keeps the lease alive, and no more."""
        commit, last_index = self._log.commit, self._log.last_index
        return commit < last_index and (
            last_index - commit >= limits.UNCOMMITTED_ENTRIES
            or self._log.size_bytes(commit, last_index) >= limits.UNCOMMITTED_BYTES
        )

    def append_entry(self, data: bytes) -> None:
        self._log.write(self._log.last_index + 1, [Entry(self.term, data)])
        self._quiet_until_ms = 0.0
        if self._member.trace:
            self._member.trace("AppendEntry", None, None)
        if not self.progress:
            self.advance_commit()

    def handle_append_reply(self, sender: int, reply: AppendReply) -> None:
        progress = self.progress[sender]
        if reply.index > self._log.last_index:
            return
        self._note_health(progress, reply)
        if reply.accepted:
            progress.accept(reply)
        elif progress.reject(reply, self._clock.now_ms, 2 * self._member.election_ms):
            self._step_back(sender, progress, reply)
        if progress.next <= self._log.last_index:
            self._quiet_until_ms = 0.0
        if self._member.trace:
            self._member.trace("HandleAppendReply", sender, reply)
        if reply.nonce:
            self._refill(sender, progress, reply.nonce)
        elif progress.acknowledged > self._log.commit:
            self.advance_commit()
        self._consider_hand_over(sender, progress)

    def advance_commit(self) -> None:
        """Commit what a majority holds, counting only entries of this term.

        An older entry on a majority can still be overwritten by a candidate whose last term is
        newer than that entry's. It is safe once an entry of this term is committed after it.
        The leader counts its own log at once: the host stores it before anything leaves.
        """
        held = [self._log.last_index, *(each.acknowledged for each in self.progress.values())]
        index = sorted(held)[-self._member.majority]
        if index > self._log.commit and self._log.term_at(index) == self.term:
            self._log.commit = index
            if self._member.trace:
                self._member.trace("AdvanceCommit", None, None)

    def has_majority(self) -> bool:
        """Check-quorum: whether a majority has answered within the longest election timeout."""
        if self.progress and self._clock.reached(self._lease_ends_ms):
            heard = sorted([math.inf, *(each.heard_ms for each in self.progress.values())])
            self._lease_ends_ms = heard[-self._member.majority] + 2 * self._member.election_ms
            return not self._clock.reached(self._lease_ends_ms)
        return True

    def replicate(self) -> None:
        """Send each follower what it lacks and has room for, or a heartbeat when one is due."""
        clock, heartbeat_ms = self._clock, self._settings.heartbeat_ms
        if self.progress and clock.reached(self._quiet_until_ms):
            for peer, progress in self.progress.items():
                if progress.next <= self._log.snapshot.index:
                    progress.probe_from(self._log.snapshot.index)
                while progress.next <= self._log.last_index and progress.has_room():
                    self._send_entries(peer, progress)
                if clock.now_ms >= progress.sent_ms + heartbeat_ms:
                    self._beat(peer, progress)
            oldest_ms = min(each.sent_ms for each in self.progress.values())
            self._quiet_until_ms = oldest_ms + heartbeat_ms
            clock.reached(self._quiet_until_ms)
        if self._successor is not None:
            self._hand_over(self._successor)

    def _beat(self, peer: int, progress: Progress) -> None:
        """A heartbeat overtakes entries that wait for a payload, and must not ask after them.

        Once they are overdue it does, and its refusal has them sent again.
        """
        clock, pace, previous = self._clock, self._clock.pace, progress.next - 1
        if progress.in_flight and progress.match >= self._log.snapshot.index:
            overdue_ms = progress.in_flight[0][2] + 2 * pace.spread_ms
            if clock.now_ms < overdue_ms or pace.is_sending(peer):
                previous = progress.match
        self._send(peer, previous, ())
        progress.sent_ms = clock.now_ms

    def _send_entries(self, peer: int, progress: Progress) -> None:
        entries, size_bytes = self._log.chunk(progress.next - 1)
        previous, progress.next = progress.next - 1, progress.next + len(entries)
        progress.in_flight.append((progress.next - 1, size_bytes, self._clock.now_ms))
        if progress.sent_ms == -math.inf:
            progress.sent_ms = self._clock.now_ms
        self._send(peer, previous, entries)

    def _send(self, peer: int, previous: int, entries: tuple[Entry, ...]) -> None:
        previous_term, beat_ms = self._log.term_at(previous), math.ceil(self._settings.heartbeat_ms)
        assert previous_term is not None
        append = Append(self.term, previous, previous_term, entries, self._log.commit, beat_ms)
        self._member.send(peer, append)
        if self._member.trace:
            self._member.trace("SendAppend", peer, append)

    def _step_back(self, peer: int, progress: Progress, reply: AppendReply) -> None:
        """Probe further back, or send the snapshot once the log has nothing further back.

        A snapshot only ever answers a refusal, so a dead follower is never sent one. One that
        is far behind gets a fresh one: on a busy link, the log would grow as fast as it was sent.
        """
        member, log, now_ms, pace = self._member, self._log, self._clock.now_ms, self._clock.pace
        is_due = now_ms >= progress.snapshot_sent_ms + member.election_ms
        is_due = is_due and not pace.is_sending(peer)
        owed_bytes = log.size_bytes(max(progress.next - 1, log.snapshot.index), log.commit)
        if is_due and member.compact_all and owed_bytes > pace.rate * pace.pipeline_ms:
            member.compact_all()
        snapshot = log.snapshot
        if progress.next > snapshot.index:
            self._beat(peer, progress)
            return
        progress.probe_from(snapshot.index)
        if reply.hint < snapshot.index and is_due:
            progress.snapshot_sent_ms = now_ms
            install = InstallSnapshot(self.term, snapshot)
            self._member.send(peer, install)
            if self._member.trace:
                self._member.trace("SendSnapshot", peer, install)

    def _refill(self, peer: int, progress: Progress, nonce: int) -> None:
        """Readmit a member that lost its store, once a fresh entry has committed without it.

        It may have voted for a candidate that is still collecting votes. That candidate's log
        predates the fresh entry, and any majority it could reach includes a member who took the
        entry and so refuses it. The forgotten vote can then never matter.
        """
        if nonce != progress.nonce:
            if progress.refill_index > self._log.commit:
                return  # Or a new nonce in each reply would grow the log without end.
            progress.nonce, progress.refill_index = nonce, self._log.last_index + 1
            if self._member.trace:
                self._member.trace("BeginRefill", peer, progress.refill_index)
            self.append_entry(b"")
        elif min(self._log.commit, progress.match) >= progress.refill_index:
            refilled = Refilled(self.term, nonce, progress.refill_index)
            self._member.send(peer, refilled)
            if self._member.trace:
                self._member.trace("SendRefilled", peer, refilled)

    def _note_health(self, progress: Progress, reply: AppendReply) -> None:
        now_ms = self._clock.now_ms
        if reply.nonce or now_ms - progress.heard_ms > self._member.election_ms:
            progress.steady_since_ms = math.inf
        if not reply.nonce:
            progress.heard_ms, progress.weight = now_ms, reply.weight
            if reply.accepted and reply.index >= self._log.commit:
                progress.steady_since_ms = min(progress.steady_since_ms, now_ms)

    def _consider_hand_over(self, peer: int, progress: Progress) -> None:
        if self._successor is not None or progress.weight < self._member.standing + _MUCH_HEAVIER:
            return
        # The probation doubles with each hand-over, or a heavy node that keeps crashing would
        # cost its group an election every time it came back.
        probation_ms = self._settings.hand_over_ms * 2 ** min(self._hand_overs[peer], 6)
        if not self._member.is_fit:
            probation_ms = self._member.election_ms
        if self._clock.now_ms >= progress.steady_since_ms + probation_ms and not self.is_full:
            self._hand_overs[peer] += 1
            self._successor, self._successor_told = peer, False
            self._hand_over_ends_ms = self._clock.after(self._member.election_ms)

    def _hand_over(self, successor: int) -> None:
        progress = self.progress[successor]
        if self._clock.reached(self._hand_over_ends_ms):
            self._successor, progress.steady_since_ms = None, math.inf
            # The log grows, so the successor will ignore the TimeoutNow if it ever arrives.
            self.append_entry(b"")
            self._clock.after(0)
        elif not self._successor_told and progress.acknowledged == self._log.last_index:
            self._successor_told = True
            timeout_now = TimeoutNow(self.term, self._log.last_index)
            self._member.send(successor, timeout_now)
            if self._member.trace:
                self._member.trace("HandOver", successor, timeout_now)
