"""One member of a group: elections, and following a leader. Leading is in `leader`."""

import math
from collections import Counter
from enum import Enum
from random import Random
from typing import Final

from wrbft.core import limits
from wrbft.core.base.clock import Allowance
from wrbft.core.group.leader import Leader
from wrbft.core.group.member import Membership
from wrbft.core.group.messages import (
    Append,
    AppendReply,
    GroupMessage,
    InstallSnapshot,
    PreVoteReply,
    PreVoteRequest,
    Refilled,
    TimeoutNow,
    VoteReply,
    VoteRequest,
)
from wrbft.core.group.records import Ballot, Snapshot
from wrbft.core.group.timeout import ElectionTimer

_SLOWEST_HEARTBEAT_MS: Final = 20_000


class Role(Enum):
    FOLLOWER = "follower"
    PRE_CANDIDATE = "pre-candidate"
    CANDIDATE = "candidate"
    LEADER = "leader"


def _is_plausible(message: GroupMessage, epoch: int) -> bool:
    """Whether an honest member could send it in this epoch. Nothing else may reach the disk."""
    if message.term // limits.EPOCH_SPAN != epoch:
        return False
    if isinstance(message, Append):
        return all(
            entry.term <= message.term and len(entry.data) <= limits.ENTRY_BYTES
            for entry in message.entries
        )
    if isinstance(message, InstallSnapshot):
        # Half the span is left for the entries that follow it.
        last_index = epoch * limits.EPOCH_SPAN + limits.EPOCH_SPAN // 2
        return message.snapshot.term <= message.term and message.snapshot.index <= last_index
    return True


class Raft:
    def __init__(self, member: Membership, random: Random) -> None:
        self.member = member
        self.log = member.log
        self.role = Role.FOLLOWER
        self.leader_id: int | None = None
        self.leader: Leader | None = None
        self.votes: set[int] = set()
        self.nonce = random.randrange(1, limits.INTEGER) if member.ballot.recovering else 0
        self.may_recover = False
        """Set once the nonce is on the chain: a refill alone may come from an epoch long past."""
        self._clock = member.clock
        self._terms = Allowance(member.clock, limits.TERM_STEP, limits.TERMS_PER_MS)
        self._leader_heard_ms = -math.inf
        self._hand_overs: Counter[int] = Counter()
        self._timer = ElectionTimer(member, random)
        if member.peers:
            self._timer.restart()

    @property
    def term(self) -> int:
        return self.member.ballot.term

    def receive(self, sender: int, message: GroupMessage) -> None:
        if not _is_plausible(message, self.term // limits.EPOCH_SPAN):
            return
        hypothetical = isinstance(message, PreVoteRequest) or (
            isinstance(message, PreVoteReply) and message.granted
        )
        if message.term > self.term and not hypothetical:
            self.update_term(sender, message)
            if message.term > self.term:
                return
        elif message.term < self.term and not hypothetical:
            # Tell a deposed leader. It may hear of the new term from nobody else, while its
            # heartbeats keep the other members from granting pre-votes.
            if isinstance(message, Append | InstallSnapshot):
                self._reply(sender, False, 0)
                self._step("RejectStale", sender, message)
            return
        match message:
            case Append():
                self.handle_append(sender, message)
            case AppendReply() if self.leader:
                self.leader.handle_append_reply(sender, message)
            case PreVoteRequest():
                self.handle_pre_vote_request(sender, message)
            case PreVoteReply():
                self.handle_pre_vote_reply(sender, message)
            case VoteRequest():
                self.handle_vote_request(sender, message)
            case VoteReply():
                self.handle_vote_reply(sender, message)
            case InstallSnapshot():
                self.handle_snapshot(sender, message)
            case TimeoutNow():
                self.handle_timeout_now(sender, message)
            case Refilled():
                self.handle_refilled(sender, message)

    def tick(self) -> None:
        if self.leader:
            if not self.leader.has_majority():
                self._follow(None)
                self._step("StepDown")
        elif not self.nonce and self._clock.reached(self._timer.deadline_ms):
            self.start_pre_vote()

    def link_down(self, peer: int) -> None:
        if self.leader:
            self.leader.progress[peer].steady_since_ms = math.inf
        elif peer == self.leader_id:
            self.leader_id = None
            self._timer.hurry()

    def hurry(self) -> None:
        """Stand soon: the group is known to have no leader."""
        self._timer.hurry()

    def compact(self, index: int, data: bytes) -> None:
        term = self.log.term_at(index)
        if term is not None and self.log.snapshot.index < index <= self.log.commit:
            self.log.compact(Snapshot(index, term, data))
            self._step("Compact")

    # Elections

    def update_term(self, sender: int, message: GroupMessage) -> None:
        """Rise towards a later term. At one leap, a liar could use up all the terms there are."""
        if rise := min(message.term - self.term, int(self._terms.left())):
            self._terms.spend(rise)
            self.member.ballot = Ballot(self.term + rise, None, self.member.ballot.recovering)
            self._follow(None)
            self._step("UpdateTerm", sender, message)

    def start_pre_vote(self) -> None:
        """Ask before raising the term, so that a member that was cut off deposes nobody."""
        self._stand(Role.PRE_CANDIDATE, PreVoteRequest, self.term + 1)
        self._step("StartPreVote")
        self._count_votes()

    def handle_pre_vote_request(self, sender: int, request: PreVoteRequest) -> None:
        has_leader = self.leader is not None or (
            self.leader_id is not None
            and self._clock.now_ms < self._leader_heard_ms + self.member.election_ms / 2
        )
        granted = request.term > self.term and not has_leader and self._could_back(request)
        self.member.send(sender, PreVoteReply(request.term if granted else self.term, granted))
        self._step("HandlePreVoteRequest", sender, request)

    def handle_pre_vote_reply(self, sender: int, reply: PreVoteReply) -> None:
        if self.role is Role.PRE_CANDIDATE and reply.granted and reply.term == self.term + 1:
            self.votes.add(sender)
            self._step("HandlePreVoteReply", sender, reply)
            self._count_votes()

    def campaign(self) -> None:
        self.member.ballot = Ballot(self.term + 1, self.member.me)
        self._stand(Role.CANDIDATE, VoteRequest, self.term)
        self._step("Campaign")
        self._count_votes()

    def handle_vote_request(self, sender: int, request: VoteRequest) -> None:
        granted = self.member.ballot.voted_for in (None, sender) and self._could_back(request)
        if granted:
            self.member.ballot = Ballot(self.term, sender)
            self._timer.back_off()
        self.member.send(
            sender, VoteReply(self.term, granted, request.last_index, request.last_term)
        )
        self._step("HandleVoteRequest", sender, request)

    def handle_vote_reply(self, sender: int, reply: VoteReply) -> None:
        """Count a vote that was given for this log.

        A member that lost its store may stand in one term twice. A late vote from the first time
        may be from a voter who has since lost its own store, and voted for another. Being refilled
        has changed the log in between.
        """
        is_ours = (reply.last_index, reply.last_term) == (self.log.last_index, self.log.last_term)
        if self.role is Role.CANDIDATE and reply.granted and is_ours:
            self.votes.add(sender)
            self._step("HandleVoteReply", sender, reply)
            self._count_votes()

    def become_leader(self) -> None:
        self.role, self.leader_id, self.votes = Role.LEADER, self.member.me, set()
        self.leader = Leader(self.member, self._hand_overs)
        self._step("BecomeLeader")
        self.leader.advance_commit()

    def handle_timeout_now(self, sender: int, message: TimeoutNow) -> None:
        if (
            self.role is Role.FOLLOWER
            and not self.nonce
            and (self.log.last_index == message.last_index)
        ):
            self._step("HandleTimeoutNow", sender, message)
            self.campaign()

    def _could_back(self, request: PreVoteRequest | VoteRequest) -> bool:
        return not self.nonce and self.log.is_not_ahead_of(request.last_index, request.last_term)

    def _stand(self, role: Role, kind: type[PreVoteRequest | VoteRequest], term: int) -> None:
        self.role, self.leader_id, self.votes = role, None, {self.member.me}
        self._timer.back_off()
        request = kind(term, self.log.last_index, self.log.last_term)
        for peer in self.member.peers:
            self.member.send(peer, request)

    def _count_votes(self) -> None:
        if len(self.votes) >= self.member.majority:
            if self.role is Role.PRE_CANDIDATE:
                self.campaign()
            else:
                self.become_leader()

    # Following

    def handle_append(self, sender: int, append: Append) -> None:
        self.member.leaders_heartbeat_ms = min(append.heartbeat_ms, _SLOWEST_HEARTBEAT_MS)
        self._follow(sender)
        log, previous = self.log, append.previous_index
        if previous < log.commit:
            self._reply(sender, True, log.commit)
        elif log.term_at(previous) != append.previous_term:
            self._reply(sender, False, previous, log.conflict_hint(previous))
        else:
            entries = log.with_room(previous, append.entries, append.commit, self.member.settings)
            log.merge(previous, entries)
            matched = previous + len(entries)
            # Entries past `matched` may be a deposed leader's, whatever this one has committed.
            log.commit = max(log.commit, min(append.commit, matched))
            self._reply(sender, True, matched)
        self._step("HandleAppend", sender, append)

    def handle_snapshot(self, sender: int, message: InstallSnapshot) -> None:
        self._follow(sender)
        log, snapshot = self.log, message.snapshot
        if snapshot.index > log.commit:
            # A log that matches is kept: entries after the snapshot may have been acknowledged.
            if log.term_at(snapshot.index) == snapshot.term:
                log.commit = snapshot.index
            else:
                log.restore(snapshot)
        self._reply(sender, True, log.commit)
        self._step("HandleSnapshot", sender, message)

    def handle_refilled(self, sender: int, message: Refilled) -> None:
        log = self.log
        holds_it = message.index <= log.commit or log.term_at(message.index) == self.term
        if self.nonce and message.nonce == self.nonce and holds_it and self.may_recover:
            # Whatever it did in this term before, its vote now belongs to the term's winner.
            self.member.ballot, self.nonce = Ballot(self.term, sender), 0
            self._timer.restart()
            self._step("HandleRefilled", sender, message)

    def _follow(self, leader_id: int | None) -> None:
        if leader_id is not None or self.leader:
            self._leader_heard_ms = self._clock.now_ms
            self._timer.restart()
        self.role, self.leader_id, self.leader = Role.FOLLOWER, leader_id, None
        self.votes.clear()

    def _reply(self, leader: int, accepted: bool, index: int, hint: int = 0) -> None:
        reply = AppendReply(self.term, accepted, index, hint, self.member.standing, self.nonce)
        self.member.send(leader, reply)

    def _step(self, action: str, peer: int | None = None, message: object = None) -> None:
        if self.member.trace:
            self.member.trace(action, peer, message)
