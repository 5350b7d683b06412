"""One member of a group of five, told one thing at a time."""

from random import Random

import pytest

from wrbft.core import Ballot, Entry, Settings, Snapshot, Writes, limits
from wrbft.core.base.clock import Clock
from wrbft.core.group.log import RaftLog
from wrbft.core.group.member import Membership
from wrbft.core.group.messages import (
    Append,
    AppendReply,
    InstallSnapshot,
    PreVoteReply,
    PreVoteRequest,
    Refilled,
    TimeoutNow,
    VoteReply,
    VoteRequest,
)
from wrbft.core.group.raft import Raft, Role
from wrbft.storage import MemoryStorage


def entries(*terms):
    return tuple(Entry(term) for term in terms)


class Member(Raft):
    """Node 0 in term 3, whose log has entries of the terms 1, 1 and 2."""

    def __init__(self, *, recovering=False, peers=(1, 2, 3, 4)):
        self.sent, self.clock = [], Clock(0)
        log, ballot = RaftLog(Snapshot(), entries(1, 1, 2)), Ballot(3, None, recovering)
        send = lambda _, message: self.sent.append(message)  # noqa: E731
        super().__init__(
            Membership(0, peers, 1.0, ballot, log, Settings(), self.clock, send), Random(0)
        )

    def hear(self, sender, message):
        """Return the last thing that it says in answer."""
        self.sent.clear()
        self.receive(sender, message)
        return self.sent[-1] if self.sent else None

    def answer(self, sender, message):
        reply = self.hear(sender, message)
        return reply and (reply.accepted, reply.index)

    def acknowledged(self, index, *peers, nonce=0):
        return [self.hear(p, AppendReply(self.term, True, index, 0, 0.0, nonce)) for p in peers][-1]

    @property
    def terms(self):
        return [entry.term for entry in self.log.entries]


@pytest.fixture
def raft():
    return Member()


@pytest.fixture
def leader(raft):
    """In term 4, with its no-op at index 4."""
    raft.campaign()
    for peer in 1, 2:
        raft.hear(peer, VoteReply(4, True, 3, 2))
    assert raft.leader and raft.leader_id == 0 and raft.role is Role.LEADER
    return raft


# Elections


@pytest.mark.parametrize("kind", [PreVoteRequest, VoteRequest])
@pytest.mark.parametrize(
    ("index", "term", "granted"), [(3, 2, True), (2, 2, False), (9, 1, False), (1, 3, True)]
)
def test_a_vote_goes_to_a_log_that_is_not_behind(raft, kind, index, term, granted):
    reply = raft.hear(1, kind(4, index, term))
    assert reply.granted is granted
    is_real = kind is VoteRequest
    assert reply.term == (4 if is_real or granted else 3)
    assert raft.member.ballot == (Ballot(4, 1 if granted else None) if is_real else Ballot(3))
    assert not Member(recovering=True).hear(1, kind(4, index, term)).granted


def test_one_vote_a_term(raft):
    asked = (1, 4), (2, 4), (1, 4), (2, 5)
    replies = [raft.hear(peer, VoteRequest(term, 3, 2)).granted for peer, term in asked]
    assert replies == [True, False, True, True]
    assert raft.hear(2, VoteRequest(4, 3, 2)) is None


def test_a_pre_vote_is_for_a_later_term_and_a_group_without_a_leader(raft):
    assert not raft.hear(1, PreVoteRequest(3, 3, 2)).granted
    assert not raft.hear(1, PreVoteRequest(2, 3, 2)).granted
    raft.hear(2, Append(3, 3, 2, (), 0))
    for now_ms, granted in (499, False), (500, True):
        raft.clock.move_to(now_ms)
        assert raft.hear(1, PreVoteRequest(4, 3, 2)).granted is granted


def test_a_leader_grants_no_pre_vote_and_yields_to_a_later_term(leader):
    assert not leader.hear(1, PreVoteRequest(5, 9, 4)).granted
    leader.hear(1, PreVoteReply(5, False))
    assert (leader.role, leader.leader, leader.leader_id) == (Role.FOLLOWER, None, None)


def test_a_majority_of_pre_votes_raises_the_term(raft):
    for peer in 1, 2, 3:
        raft.hear(peer, PreVoteReply(4, True))
    raft.start_pre_vote()
    assert raft.sent == [PreVoteRequest(4, 3, 2)] * 4
    for peer, reply in (1, (4, True)), (1, (4, True)), (2, (5, True)), (3, (3, False)):
        raft.hear(peer, PreVoteReply(*reply))
    assert raft.member.ballot == Ballot(3)
    assert raft.hear(4, PreVoteReply(4, True)) == VoteRequest(4, 3, 2)
    assert raft.member.ballot == Ballot(4, 0)


@pytest.mark.parametrize(
    ("peer", "reply"),
    [
        (1, VoteReply(4, True, 3, 2)),
        (2, VoteReply(4, False, 3, 2)),
        (2, VoteReply(3, True, 3, 2)),
        (2, VoteReply(4, True, 2, 2)),
        (2, VoteReply(4, True, 3, 1)),
        (2, PreVoteReply(5, True)),
    ],
)
def test_what_is_no_third_vote(raft, peer, reply):
    raft.campaign()
    raft.hear(1, VoteReply(4, True, 3, 2))
    raft.hear(peer, reply)
    assert raft.role is Role.CANDIDATE and raft.term == 4


def test_votes_count_only_in_the_campaign_that_asked_for_them(raft):
    raft.campaign()
    raft.hear(1, VoteReply(4, True, 3, 2))
    raft.campaign()
    raft.hear(2, VoteReply(5, True, 3, 2))
    raft.start_pre_vote()
    for peer in 1, 2, 3:
        raft.hear(peer, VoteReply(5, True, 3, 2))
    assert (raft.role, raft.term) == (Role.PRE_CANDIDATE, 5)


def test_a_member_alone_leads_and_commits_at_once():
    raft = Member(peers=())
    raft.start_pre_vote()
    assert raft.log.commit == 4
    raft.leader.append_entry(b"x")
    assert raft.log.commit == 5


def test_a_hand_over_needs_a_follower_with_the_whole_log(raft):
    assert raft.hear(1, TimeoutNow(3, 4)) is None
    assert Member(recovering=True).hear(1, TimeoutNow(3, 3)) is None
    assert raft.hear(1, TimeoutNow(3, 3)) == VoteRequest(4, 3, 2)
    assert raft.hear(1, TimeoutNow(4, 3)) is None


def test_a_term_rises_by_a_bounded_step_and_keeps_recovering():
    raft = Member(recovering=True)
    assert raft.hear(1, Append(10**6, 3, 2, (), 0)) is None
    assert raft.member.ballot == Ballot(3 + limits.TERM_STEP, None, True)
    raft.member.ballot = voted = Ballot(raft.term, 2)
    raft.hear(1, Append(10**6, 3, 2, (), 0))
    assert raft.member.ballot == voted


HALF_SPAN = limits.EPOCH_SPAN // 2


@pytest.mark.parametrize(
    ("message", "is_heard"),
    [
        (Append(limits.EPOCH_SPAN, 3, 2, (), 0), False),
        (Append(4, 3, 2, entries(4, 5), 0), False),
        (Append(4, 3, 2, (Entry(4, bytes(limits.ENTRY_BYTES)),), 0), True),
        (Append(4, 3, 2, (Entry(4, bytes(limits.ENTRY_BYTES + 1)),), 0), False),
        (InstallSnapshot(4, Snapshot(9, 5)), False),
        (InstallSnapshot(4, Snapshot(HALF_SPAN, 4)), True),
        (InstallSnapshot(4, Snapshot(HALF_SPAN + 1, 4)), False),
    ],
    ids=range(7),
)
def test_what_no_honest_member_could_send_is_ignored(raft, message, is_heard):
    raft.hear(1, message)
    assert raft.term == (4 if is_heard else 3)


# Following


@pytest.mark.parametrize(
    ("append", "reply", "terms", "commit"),
    [
        (Append(3, 3, 2, entries(3), 9), (True, 4), [1, 1, 2, 3], 4),
        (Append(3, 3, 2, entries(3), 2), (True, 4), [1, 1, 2, 3], 2),
        (Append(3, 1, 1, entries(1), 9), (True, 2), [1, 1, 2], 2),
        (Append(3, 1, 1, entries(1, 3, 3), 0), (True, 4), [1, 1, 3, 3], 0),
        (Append(3, 0, 0, entries(3), 0), (True, 1), [3], 0),
        (Append(3, 0, 0, entries(1, 1), 0), (True, 2), [1, 1, 2], 0),
        (Append(3, 3, 1, entries(3), 9), (False, 3), [1, 1, 2], 0),
        (Append(3, 4, 2, entries(3), 9), (False, 4), [1, 1, 2], 0),
        (Append(2, 3, 2, entries(2), 9), (False, 0), [1, 1, 2], 0),
    ],
    ids=range(9),
)
def test_an_append(raft, append, reply, terms, commit):
    assert raft.answer(1, append) == reply
    assert (raft.terms, raft.log.last_index, raft.log.commit) == (terms, len(terms), commit)


def test_what_is_committed_stays(raft):
    raft.hear(1, Append(3, 3, 2, (), 2))
    assert raft.answer(1, Append(3, 1, 1, entries(3), 0)) == (True, 2)
    assert raft.answer(1, InstallSnapshot(3, Snapshot(2, 3))) == (True, 2)
    assert raft.answer(1, Append(3, 2, 1, (), 0)) == (True, 2)
    assert (raft.terms, raft.log.commit) == ([1, 1, 2], 2)


@pytest.mark.parametrize("message", [Append(4, 3, 2, (), 0), InstallSnapshot(4, Snapshot(2, 1))])
def test_a_candidate_follows_its_terms_leader(raft, message):
    raft.campaign()
    raft.hear(1, message)
    assert (raft.role, raft.leader_id) == (Role.FOLLOWER, 1)


def test_a_snapshot_keeps_the_entries_after_it_if_the_log_matches(raft):
    assert raft.answer(1, InstallSnapshot(3, Snapshot(2, 1))) == (True, 2)
    assert (raft.log.last_index, raft.log.commit) == (3, 2), "entry 3 may have been acknowledged"
    assert raft.answer(1, InstallSnapshot(3, Snapshot(3, 3))) == (True, 3)
    assert (raft.terms, raft.log.last_index, raft.log.last_term) == ([], 3, 3)


def test_only_what_is_committed_is_compacted(raft):
    raft.hear(1, Append(3, 3, 2, (), 2))
    for index, snapshot in (3, 0), (9, 0), (1, 1), (2, 2), (2, 2), (1, 2):
        raft.compact(index, b"%d" % raft.log.snapshot.index)
        assert raft.log.snapshot.index == snapshot
    assert (raft.log.snapshot, raft.terms) == (Snapshot(2, 1, b"1"), [2])
    assert [raft.log.term_at(index) for index in range(5)] == [None, None, 1, 2, None]
    assert raft.log.between(2, 2) == []


@pytest.mark.parametrize("commit", [0, 2, 5])
def test_the_uncommitted_log_has_room_for_so_many_entries(raft, monkeypatch, commit):
    monkeypatch.setattr(limits, "UNCOMMITTED_ENTRIES", 1)
    room = 2 * Settings().compact_entries + 4
    assert raft.answer(1, Append(3, 3, 2, entries(3) * 300, commit)) == (True, commit + room)


@pytest.mark.parametrize(("commit", "taken"), [(0, 5), (4, 6)])
def test_the_uncommitted_log_has_room_for_so_many_bytes(raft, monkeypatch, commit, taken):
    raft.member.settings, entry = Settings(compact_bytes=10), Entry(3, bytes(10))
    monkeypatch.setattr(limits, "ENTRY_BYTES", 10)
    monkeypatch.setattr(limits, "UNCOMMITTED_BYTES", 5)
    raft.hear(1, Append(3, 3, 2, (entry,) * 2, commit))
    assert raft.answer(1, Append(3, 5, 3, (entry,) * 9, 0)) == (True, 3 + taken)


def test_committed_entries_need_no_room(raft, monkeypatch):
    monkeypatch.setattr(limits, "UNCOMMITTED_BYTES", -(2**30))
    assert raft.answer(1, Append(3, 3, 2, entries(3, 3, 3), 5)) == (True, 5)


@pytest.mark.parametrize(
    ("index", "is_own_nonce", "is_on_chain", "recovers"),
    [
        (4, True, True, True),
        (2, True, True, True),
        (3, True, True, False),
        (5, True, True, False),
        (4, False, True, False),
        (4, True, False, False),
    ],
)
def test_a_recovery_ends_with_the_refill_and_the_nonce_on_the_chain(
    index, is_own_nonce, is_on_chain, recovers
):
    raft = Member(recovering=True)
    raft.may_recover = is_on_chain
    nonce = raft.hear(1, Append(3, 3, 2, entries(3), 2)).nonce
    raft.hear(1, Refilled(3, nonce + (not is_own_nonce), index))
    assert raft.member.ballot == (Ballot(3, 1) if recovers else Ballot(3, None, True))
    assert raft.nonce == (0 if recovers else nonce)


def test_a_member_that_lost_nothing_keeps_its_vote(raft):
    raft.may_recover = True
    raft.hear(1, Refilled(3, 0, 0))
    assert raft.member.ballot == Ballot(3)


def test_a_recovering_member_never_stands(raft):
    for member, role in (raft, Role.PRE_CANDIDATE), (Member(recovering=True), Role.FOLLOWER):
        member.tick()
        assert member.role is Role.FOLLOWER
        member.clock.move_to(60_000)
        member.tick()
        assert member.role is role


@pytest.mark.parametrize(
    "event",
    [
        lambda raft: raft.hear(1, VoteRequest(4, 3, 2)),
        lambda raft: raft.hear(1, Append(3, 3, 2, (), 0)),
        lambda raft: raft.start_pre_vote(),
    ],
    ids=["voting", "a heartbeat", "standing"],
)
def test_what_puts_an_election_off(raft, event):
    raft.clock.move_to(60_000)
    event(raft)
    raft.sent.clear()
    raft.tick()
    assert not raft.sent


def test_a_later_term_alone_puts_no_election_off_but_stepping_down_does(leader):
    for raft, role in (Member(), Role.PRE_CANDIDATE), (leader, Role.FOLLOWER):
        raft.clock.move_to(60_000)
        raft.hear(1, VoteRequest(5, 0, 0))
        raft.tick()
        assert raft.role is role and raft.votes <= {0}


def test_a_member_that_has_just_recovered_waits_a_whole_timeout():
    raft = Member(recovering=True)
    raft.may_recover = True
    raft.clock.move_to(60_000)
    raft.hear(1, Refilled(3, raft.nonce, 0))
    raft.tick()
    assert (raft.nonce, raft.role) == (0, Role.FOLLOWER)


def test_a_follower_waits_for_a_leader_that_beats_slowly(raft):
    raft.hear(1, Append(3, 3, 2, (), 0, 5000))
    raft.clock.move_to(10_000)
    raft.tick()
    assert raft.role is Role.FOLLOWER


def test_a_leader_that_is_known_to_be_gone_holds_back_no_pre_vote(raft):
    raft.hear(2, Append(3, 3, 2, (), 0))
    raft.link_down(2)
    assert raft.hear(1, PreVoteRequest(4, 3, 2)).granted


def test_a_refused_pre_vote_of_the_next_term_is_no_vote(raft):
    raft.start_pre_vote()
    for peer in 1, 2, 3:
        raft.handle_pre_vote_reply(peer, PreVoteReply(4, False))
    assert raft.term == 3


# Leading


def appends(raft):
    """What a leader of one follower sends: each append's previous index and number of entries."""
    raft.leader.replicate()
    sent, raft.sent[:] = list(raft.sent), []
    return [(each.previous_index, len(each.entries)) for each in sent]


@pytest.fixture
def pair():
    raft = Member(peers=(1,))
    raft.campaign()
    raft.hear(1, VoteReply(4, True, 3, 2))
    assert appends(raft) == [(3, 1)]
    return raft


def test_a_leader_probes_back_to_where_the_logs_match_and_sends_the_rest(pair):
    refusal = AppendReply(4, False, 3, 2, 0.0, 0)
    pair.hear(1, refusal)
    assert appends(pair) == [(2, 0)]
    for stale in refusal, AppendReply(4, True, 1, 0, 0.0, 0):
        pair.hear(1, stale)
        assert appends(pair) == []
    pair.acknowledged(2, 1)
    assert appends(pair) == [(2, 2)]


def test_a_follower_that_holds_more_than_was_probed_is_not_sent_it(pair):
    pair.hear(1, AppendReply(4, False, 3, 1, 0.0, 0))
    pair.acknowledged(3, 1)
    assert appends(pair) == [(3, 1)]


def test_each_acknowledgement_makes_room_for_as_much_as_it_covers(pair, monkeypatch):
    monkeypatch.setattr(limits, "IN_FLIGHT_APPENDS", 2)
    monkeypatch.setattr(limits, "APPEND_ENTRIES", 1)
    for _ in range(3):
        pair.leader.append_entry(b"x")
    assert appends(pair) == [(4, 1)]
    pair.acknowledged(4, 1)
    assert appends(pair) == [(5, 1)]
    pair.acknowledged(5, 1)
    assert appends(pair) == [(6, 1)]


def test_a_leader_hands_over_to_a_much_heavier_member_that_keeps_up(pair):
    pair.member.weight = 0.0
    for now_ms in range(0, 10_001, 500):
        assert not pair.leader.is_handing_over
        pair.clock.move_to(now_ms)
        pair.hear(1, AppendReply(4, True, 4, 0, 1.0, 0))
    pair.leader.replicate()
    assert pair.sent[-1] == TimeoutNow(4, 4)


def test_an_entry_commits_on_a_majority_and_an_older_one_only_behind_it(leader):
    leader.acknowledged(3, 1, 2, 3)
    leader.acknowledged(4, 1, 1)
    leader.acknowledged(5, 2)
    leader.hear(3, AppendReply(4, False, 4, 3, 0.0, 0))
    assert (leader.log.commit, leader.leader.is_serving) == (0, False)
    leader.acknowledged(4, 2)
    assert (leader.log.commit, leader.leader.is_serving) == (4, True)


def test_a_recovering_member_counts_once_a_fresh_entry_has_committed_without_it(leader):
    assert leader.acknowledged(4, 1, nonce=7) is None
    assert leader.log.last_index == 5
    leader.acknowledged(5, 2)
    assert leader.acknowledged(5, 1, nonce=7) is None
    assert leader.acknowledged(5, 1, nonce=8) is None
    assert (leader.log.commit, leader.log.last_index) == (0, 5)
    leader.acknowledged(5, 3)
    assert leader.acknowledged(5, 1, nonce=7) == Refilled(4, 7, 5)
    leader.acknowledged(5, 1, nonce=8)
    leader.acknowledged(6, 2, 3)
    assert leader.acknowledged(5, 1, nonce=8) is None, "it lacks the fresh entry"


def test_a_leader_that_no_majority_answers_steps_down(leader):
    leader.clock.move_to(1500)
    leader.acknowledged(4, 1)
    leader.acknowledged(4, 2, nonce=7)
    leader.tick()
    assert leader.leader
    leader.clock.move_to(2001)
    leader.tick()
    assert not leader.leader


# Storing


def test_each_change_to_the_log_is_handed_over_to_be_stored(raft):
    storage, log = MemoryStorage(), raft.log
    storage.save(Writes(entries_from=1, entries=log.entries))
    steps = [
        lambda: (log.write(4, entries(3)), log.write(3, entries(3, 3)), log.write(5, entries(3))),
        lambda: log.compact(Snapshot(1, 1)),
        lambda: (log.write(2, entries(4, 4, 4)), log.compact(Snapshot(3, 4))),
        lambda: log.write(4, ()),
        lambda: log.write(4, entries(4, 4, 4, 5, 5)),
        lambda: (log.write(4, entries(6, 6, 6, 7, 7)), log.compact(Snapshot(6, 6))),
        lambda: log.restore(Snapshot(7, 8)),
    ]
    for step in steps:
        step()
        writes = Writes(None, *log.take_unsaved())
        assert writes
        assert writes.entries_from is None or writes.entries_from > log.snapshot.index
        storage.save(writes)
        assert (storage.load().snapshot, list(storage.load().entries)) == (
            log.snapshot,
            log.entries,
        )
        assert not Writes(None, *log.take_unsaved())


@pytest.mark.parametrize("field", ["ballot", "snapshot", "commits", "evidence", "transfer"])
def test_no_write_is_taken_for_empty(field):
    assert Writes(**{field: [object()]})
