"""A vote that outlives the stores of both its voter and its candidate."""

from random import Random

from wrbft.core import Ballot, Settings, Snapshot
from wrbft.core.base.clock import Clock
from wrbft.core.group.log import RaftLog
from wrbft.core.group.member import Membership
from wrbft.core.group.messages import PreVoteReply, PreVoteRequest, VoteReply
from wrbft.core.group.raft import Raft


def test_it_does_not_make_a_second_leader_of_the_term():
    clock, links = Clock(0), []

    def start(me, recovering=False):
        peers, log = tuple(n for n in range(5) if n != me), RaftLog(Snapshot(), [])
        ballot, send = Ballot(0, None, recovering), lambda *sent: links.append((me, *sent))
        raft = Raft(Membership(me, peers, 1.0, ballot, log, Settings(), clock, send), Random(me))
        raft.may_recover = True
        return raft

    def deliver(passes):
        while links:
            sender, receiver, message = links.pop(0)
            if passes(sender, receiver, message):
                rafts[receiver].receive(sender, message)

    def heartbeats():
        for _ in range(8):
            clock.now_ms += 400
            rafts[0].leader.replicate()
            deliver(lambda *_: True)

    def votes_for(candidate, voters):
        def passes(sender, receiver, message):
            if isinstance(message, VoteReply):
                return held.append((sender, message))
            return isinstance(message, PreVoteRequest | PreVoteReply) or receiver in voters

        held = []
        clock.now_ms += 600
        rafts[candidate].start_pre_vote()
        deliver(passes)
        return held

    def count(candidate, votes):
        for vote in votes:
            rafts[candidate].receive(*vote)

    rafts = [start(node) for node in range(5)]
    count(0, votes_for(0, {1, 2}))
    heartbeats()
    late = votes_for(3, {4})
    rafts[3:] = start(3, True), start(4, True)
    heartbeats()
    assert (rafts[3].nonce, rafts[4].nonce, len(late)) == (0, 0, 1)
    count(3, votes_for(3, {2}) + late)
    links.clear()
    rafts[1].campaign()
    deliver(lambda sender, receiver, _: {sender, receiver} <= {0, 1, 4})
    assert [(raft.member.me, raft.term) for raft in rafts if raft.leader] == [(1, 2)]
