"""Failures that follow from putting BFT on top of Raft."""

from dataclasses import replace

import pytest

from tests.core.story import SECOND, Story, chain, raft, seat
from wrbft.core import Settings
from wrbft.core.chain.blocks import COMMIT, PREPARE, Block, Subject, Vote
from wrbft.core.chain.statements import ticket_seed
from wrbft.core.messages import Blocks, Decided, Presence
from wrbft.core.seat.lottery import rotation
from wrbft.core.seat.messages import Offer, Prepared, Proposal, Ticket, Wish
from wrbft.crypto import vrf_output
from wrbft.sim.claims import MALFORMED

GRACE_MS = 200


def story_with_liar(sizes, where=lambda story: True, **options):
    """The last group is Byzantine. Seeds are tried until the draw is one the story needs."""
    for seed in range(200):
        story = Story(sizes, byzantine=[len(sizes) - 1], seed=seed, **options)
        if where(story):
            story.mute_byzantine()
            return story, story.hosts[-1]
    raise AssertionError("no seed fits")


def propose(story, liar, view=0):
    return Proposal(view, story.forge.block(liar.index, chain(liar)), None)


def votes_of(votes, group, phase=PREPARE):
    return {
        (vote.subject.height, vote.subject.view, vote.subject.block)
        for sender, _, vote in votes
        if sender.group == group and vote.subject.phase == phase
    }


def test_scenario_15_one_seat_asks_for_a_far_higher_view():
    story, liar = story_with_liar([1] * 4, lambda story: story.favourite(story.hosts[0]) != 3)
    honest = story.hosts[:3]
    liar.crash()
    for height in range(1, 6):
        story.show(liar, honest, Wish(height, 10**9))
        assert story.commit(honest[height % 3], b"%d" % height, SECOND).height == height
    assert all(commit.final.certificate.subject.view == 0 for commit in story.ledger.commits)


def test_scenario_20_a_successor_repeats_its_predecessors_vote_and_casts_no_other():
    story, liar = story_with_liar([3, 1, 1, 1])
    leader, successor = story.hosts[:2]
    votes, first, second = story.watch(Vote), propose(story, liar), propose(story, liar)
    story.show(liar, [leader], first)
    story.until(lambda: votes)
    story.kill(leader)
    story.until(lambda: story.leader(0) is successor)
    story.wait(20)

    story.show(liar, [successor], second)
    story.wait(GRACE_MS)
    assert {sender for sender, _, _ in votes} == {leader, successor}
    assert votes_of(votes, 0) == {(1, 0, first.block.hash)}


def test_scenario_21_a_deposed_leader_cannot_log_a_vote_and_so_sends_none():
    story, liar = story_with_liar([3, 1, 1, 1])
    deposed, successor, third = story.hosts[:3]
    story.network.partition([deposed.index], [successor.index, third.index])
    successor.link_down(deposed.index)
    third.link_down(deposed.index)
    story.until(lambda: story.leader(0) is successor)
    votes, last_index = story.watch(Vote), raft(deposed).log.last_index

    story.show(liar, [deposed], propose(story, liar))
    story.wait(GRACE_MS)
    assert deposed.core.status().role == "leader"
    assert raft(deposed).log.last_index == last_index + 1
    story.wait(5 * SECOND)
    assert not votes


def test_scenario_22_the_commit_certificate_reaches_one_seat_before_the_primary_dies():
    story = Story([3] * 4)
    primary = story.favourite(story.hosts[0])
    lucky = story.leader((primary + 1) % 4)
    with story.dropping(lambda _, to, message: isinstance(message, Decided) and to is not lucky):
        story.send(lucky, b"x")
        story.until(lambda: story.ledger.commits)
        for host in story.members(primary):
            host.crash()
        story.converge()
    assert len(story.ledger.commits) == 1


@pytest.mark.parametrize("fault", ["dead", "deaf"])
def test_scenario_23_a_lone_groups_work_becomes_final_despite_the_primary(fault):
    story = Story([3] * 4)
    primary = story.favourite(story.hosts[0])
    if fault == "dead":
        for host in story.members(primary):
            host.crash()
    with story.dropping(lambda _, to, message: isinstance(message, Offer) and to.group == primary):
        story.commit(story.leader((primary + 1) % 4), b"x", 8 * SECOND)
    assert story.ledger.commits[0].final.certificate.subject.view > 0


def test_scenario_24_a_transaction_that_went_stale_is_rejected_and_its_group_goes_on():
    story = Story([3] * 4)
    slow, fast = story.leader(0), story.leader(1)
    story.isolate(story.genesis.groups[0])
    stale = story.send(slow, b"name=slow")
    assert story.commit(fast, b"name=fast").outcome == "accepted"
    assert seat(slow).batches
    story.network.heal()

    story.until(stale)
    assert (stale().outcome, stale().reason) == ("rejected", "already claimed")
    assert story.commit(slow, b"other=slow").outcome == "accepted"


def test_scenario_25_of_two_batches_with_one_seq_at_most_one_is_ordered():
    story, liar = story_with_liar([1] * 4, lambda story: story.favourite(story.hosts[0]) != 3)
    honest, head = story.hosts[:3], chain(liar).head
    story.show(liar, honest, Offer(story.forge.batch(liar.index, head, [MALFORMED])))
    story.wait(5 * SECOND)
    [first] = story.ledger.commits
    assert (first.final.block.body.duplicates, len(first.positions)) == ((1,), 1)

    for host in honest:
        story.transmit(liar, host.index, Offer(story.forge.batch(liar.index, first.head)))
    story.wait(5 * SECOND)
    story.commit(honest[0], b"x")
    assert story.ledger.commits[-1].head.tips[3].seq == 2
    assert all(commit.final.certificate.subject.view == 0 for commit in story.ledger.commits)


def test_scenario_27_no_vote_outside_the_current_view():
    story, liar = story_with_liar([1] * 4, lambda s: rotation(chain(s.hosts[0]).head)[0] == 3)
    honest, votes = story.hosts[:3], story.watch(Vote)
    early, first = propose(story, liar, view=1), propose(story, liar)
    story.show(liar, honest[:1], early)
    story.show(liar, honest[1:], first)
    story.wait(GRACE_MS)
    assert not votes_of(votes, 0)
    subject = Subject(PREPARE, 1, 0, first.block.hash)
    withheld = story.forge.certificate(subject, {v.signer: v.signature for _, _, v in votes})

    story.until(lambda: all(seat(host).view == 1 for host in honest))
    story.show(liar, honest, Prepared(withheld))
    story.wait(GRACE_MS)
    assert votes_of(votes, 0) == {(1, 1, early.block.hash)}
    assert not any(vote.subject.phase == COMMIT for _, _, vote in votes)
    story.commit(honest[0], b"x")
    story.converge(honest)


def test_scenario_28_a_successor_without_the_block_casts_no_vote_at_the_earlier_height():
    story, liar = story_with_liar(
        [3, 1, 1, 1], settings=Settings(compact_entries=1, hand_over_ms=10**9)
    )
    leader, successor, third = story.hosts[:3]
    other = propose(story, liar)
    with story.dropping(lambda _, to, m: to is successor and isinstance(m, Decided | Blocks)):
        story.commit(leader, b"first")
        story.commit(leader, b"second")
        story.wait(SECOND)
        story.kill(leader)
        story.until(lambda: story.leader(0) is successor)
        story.wait(20)
        assert raft(successor).log.snapshot.index > 0
        assert (successor.disk.height, seat(successor).height) == (0, 3)

        votes = story.watch(Vote)
        story.show(liar, [successor], other)
        story.wait(3 * SECOND)
        assert not votes_of(votes, 0)
    assert story.commit(third, b"third").height == 3


def test_scenario_29_a_winning_ticket_shown_to_one_seat_leaves_all_agreed_on_the_next_primary():
    for seed in range(100):
        story = Story([1] * 4, byzantine=[3], seed=seed, begin=False)
        story.mute_byzantine()
        story.start()
        story.wait(SECOND)
        *honest, liar = story.hosts
        head, victim = chain(liar).head, honest[story.favourite(honest[0])]
        story.show(liar, [victim], Ticket(1, story.forge.ticket(liar.index, head)))
        if story.favourite(victim) == 3:
            break
    assert [story.favourite(host) for host in honest].count(3) == 1

    answer = story.send(victim, b"x")
    with story.dropping(lambda _, __, message: isinstance(message, Proposal)):
        story.until(lambda: all(seat(host).view == 1 for host in honest))
        assert {story.favourite(host) for host in honest} == {rotation(head)[0]}
    story.until(answer)


def test_scenario_30_two_seats_follow_one_whose_wish_was_lost():
    story, _ = story_with_liar([1] * 4, lambda story: story.favourite(story.hosts[0]) == 3)
    first, *others = story.hosts[:3]
    with story.dropping(lambda sender, _, message: sender is first and isinstance(message, Wish)):
        answer = story.send(first, b"x")
        story.until(lambda: seat(first).view == 1)
        story.wait(100)
        assert [seat(host).view for host in others] == [0, 0]
    story.until(lambda: answer() or all(seat(host).view == 1 for host in others), 2 * SECOND)
    story.until(answer)


@pytest.mark.parametrize("stolen", ["ticket", "name", "whole block"])
def test_scenario_31_a_block_under_an_honest_seats_ticket_is_refused(stolen):
    story, liar = story_with_liar([1] * 4, lambda story: story.favourite(story.hosts[0]) == 0)
    owner, *voters = story.hosts[:3]
    with story.dropping(lambda _, __, message: isinstance(message, Proposal)) as proposals:
        story.send(owner, b"x")
        story.until(lambda: proposals)
        owner.crash()
    theirs, own = proposals[0][2].block, propose(story, liar).block
    header = replace(own.header, ticket=theirs.header.ticket)
    if stolen == "name":
        header = replace(header, author=owner.index)
    block = Block(story.forge.sign_header(liar.index, header), own.body)
    votes = story.watch(Vote)

    story.show(liar, voters, Proposal(0, theirs if stolen == "whole block" else block, None))
    story.wait(GRACE_MS)
    assert not votes

    story.show(liar, voters, Proposal(0, own, None))
    story.wait(GRACE_MS)
    assert votes_of(votes, 1) == {(1, 0, own.hash)}


def test_the_lowest_ticket_writes_the_block():
    story = Story([1] * 7)
    for number in range(30):
        head = chain(story.hosts[0]).head
        story.commit(story.hosts[number % 7], b"%d" % number)
        story.wait(300)
        seed = ticket_seed(story.genesis, head)
        draws = {s.index: vrf_output(s.prove(seed)) for s in story.keys.signers}
        eligible = [node for node in draws if node not in head.barred]
        assert story.ledger.commits[-1].final.block.header.author == min(eligible, key=draws.get)


def test_two_votes_of_one_group_for_different_blocks_are_kept_as_evidence():
    story, liar = story_with_liar([1, 1, 1, 3])
    witness, accomplice = story.hosts[0], story.hosts[-2]
    first = story.forge.vote(liar.index, Subject(PREPARE, 1, 0, b"a" * 32))
    second = story.forge.vote(accomplice.index, Subject(PREPARE, 1, 0, b"b" * 32))
    story.show(liar, [witness], first)
    story.show(accomplice, [witness], replace(second, signature=first.signature))
    assert not witness.disk.evidence(10)

    story.show(accomplice, [witness], second)
    story.show(accomplice, [witness], second)
    (evidence,) = witness.disk.evidence(10)
    assert (evidence.first, evidence.second) == (first, second)


def test_a_bad_share_is_hunted_down_and_the_height_is_decided_in_the_same_view():
    story = Story([1] * 4, byzantine=[3], real_bls=True)
    wrong = story.keys.signers[3].sign(b"something else")
    story.filters.append(
        lambda sender, _, m: (
            replace(m, signature=wrong) if sender.group == 3 and isinstance(m, Vote) else m
        )
    )
    for number in range(6):
        story.commit(story.hosts[0], b"%d" % number, SECOND)
    for commit in story.ledger.commits:
        is_own = commit.final.block.header.author == 3
        assert is_own or commit.final.certificate.votes.indices() == [0, 1, 2]


def test_members_starved_by_their_leader_follow_the_chain_from_other_groups():
    story = Story([1, 1, 1, 3], byzantine=[3])
    liar = story.leader(3)
    with story.dropping(lambda sender, _, m: sender is liar and isinstance(m, Decided | Blocks)):
        for number in range(5):
            story.commit(story.hosts[0], b"%d" % number)
        story.converge()


def test_a_seat_waits_for_its_majority_to_hold_a_block_before_it_votes_on_the_next():
    story = Story([3, 1, 1, 1])
    leader, *members = story.hosts[:3]
    with story.dropping(lambda _, to, m: to in members and isinstance(m, Decided | Blocks)):
        story.commit(story.hosts[3], b"first")
        story.commit(story.hosts[3], b"second")
        story.converge([leader])
        assert seat(leader).height == 1
    story.until(lambda: seat(leader).height == 3)


def test_a_group_that_keeps_naming_new_leaders_cannot_make_a_seat_keep_sending():
    story, liar = story_with_liar([1, 1, 1, 3], lambda story: story.favourite(story.hosts[0]) == 3)
    victim, offers = story.hosts[0], story.watch(Offer)
    story.send(victim, b"x")
    with story.dropping(lambda sender, to, _: sender is victim and to.group != 3):
        for term in range(2, 102):
            story.show(liar, [victim], Presence(0, term, 3 + term % 3, False))
    assert 0 < sum(sender is victim for sender, _, _ in offers) < 15
