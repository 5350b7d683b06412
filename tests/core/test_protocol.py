"""The protocol's ordinary work."""

import hashlib
from collections import Counter

import pytest

from tests.core.story import SECOND, Story, raft
from wrbft.core import (
    Application,
    Diverged,
    InvalidTransaction,
    Ledger,
    Log,
    PoolFull,
    Rejected,
    Settings,
    TransactionTooLarge,
    limits,
)
from wrbft.core.courier.messages import Label
from wrbft.core.group.messages import Append
from wrbft.core.messages import Decided, Fetch, Forward, encode
from wrbft.core.seat.messages import SeatMessage
from wrbft.errors import InputError


@pytest.mark.parametrize("sizes", [[1], [3], [2, 2], [1] * 4, [3] * 4, [3, 3, 3, 2, 2]], ids=str)
def test_every_node_orders_every_transaction_once_with_real_signatures(sizes):
    story = Story(sizes, real_bls=True)
    story.decodes = True
    answers = [story.send(host, b"from %d" % host.index) for host in story.hosts]
    story.until(lambda: all(answer() for answer in answers), SECOND)
    story.converge()
    assert {host.core.status().transactions for host in story.hosts} == {len(story.hosts)}
    assert len({host.core.status().head for host in story.hosts}) == 1


def test_an_idle_chain_makes_no_blocks_and_no_elections():
    story = Story([3] * 4)
    story.commit(story.hosts[0], b"x")
    story.wait(60 * SECOND)
    assert len(story.ledger.commits) == 1
    assert [len(group.leaders) for group in story.groups.values()] == [1] * 4


def test_an_idle_chain_makes_empty_blocks_if_its_genesis_says_so():
    story = Story([1] * 4, empty_block_ms=1000)
    story.wait(10 * SECOND)
    assert len(story.ledger.commits) == 10
    assert not story.ledger.outcomes


def test_the_heavier_member_wins_the_election():
    winners = Counter(
        Story([3], weights=[0.6, 0.9, 0.7], seed=seed).leader(0).index for seed in range(50)
    )
    assert winners[1] >= 40


def test_a_leader_hands_over_to_a_member_that_became_much_heavier():
    story = Story([3], weights=[0.9, 0.2, 0.2], settings=Settings())
    leader, _, heavy = story.hosts
    heavy.core.set_weight(1.0)
    story.wait(30 * SECOND)
    assert story.leader(0) is leader
    leader.core.set_weight(0.5)
    story.until(lambda: story.leader(0) is heavy, SECOND)
    with pytest.raises(InputError, match="from 0 to 1"):
        heavy.core.set_weight(float("nan"))


@pytest.mark.parametrize("lost", ["both ways", "outwards", "inwards"])
def test_a_leader_that_cannot_reach_other_groups_hands_over(lost):
    story = Story([3] * 4, settings=Settings())
    cut_off, others = story.leader(0), range(3, 12)
    if lost != "inwards":
        story.network.cut([cut_off.index], others)
    if lost != "outwards":
        story.network.cut(others, [cut_off.index])
    story.until(lambda: story.leader(0) not in (None, cut_off), 6 * Settings().status_ms)
    story.commit(cut_off, b"x", 6 * SECOND)
    story.wait(60 * SECOND)
    assert list(story.groups[0].leaders.values()).count(cut_off.index) == 1

    story.network.heal()
    story.until(lambda: story.leader(0) is cut_off)


def test_a_member_that_was_cut_off_deposes_nobody():
    story = Story([3])
    story.isolate([2])
    story.wait(20 * SECOND)
    story.network.heal()
    story.commit(story.hosts[2], b"x")
    assert list(story.groups[0].leaders) == [1]


@pytest.mark.parametrize("seed", range(12))
def test_service_is_back_within_a_second_of_killing_a_leader(seed):
    story = Story([3] * 4, seed=seed)
    story.commit(story.hosts[0], b"first")
    story.wait(100)
    story.kill(story.leader(seed % 4))
    story.commit(story.members(seed % 4)[2], b"second", SECOND)


def test_a_transaction_sent_to_two_groups_and_retried_has_one_receipt():
    story = Story([3] * 4)
    answers = [story.send(story.hosts[index], b"twice") for index in (1, 7)]
    story.until(lambda: all(answer() for answer in answers))
    story.wait(SECOND)
    height = len(story.ledger.commits)
    assert answers[0]() == answers[1]() == story.commit(story.hosts[11], b"twice", 1)
    assert sum(len(commit.final.block.body.duplicates) for commit in story.ledger.commits) == 1
    assert story.hosts[0].core.status().transactions == 1
    story.wait(SECOND)
    assert len(story.ledger.commits) == height


def test_the_chain_outlives_one_group_waits_for_two_and_resumes():
    story = Story([3] * 4)
    for host in story.members(3):
        host.crash()
    for number in range(150):
        story.commit(story.hosts[number % 9], b"%d" % number)
    for host in story.members(2):
        host.crash()
    answer = story.send(story.hosts[1], b"waits")
    story.wait(60 * SECOND)
    assert answer() is None

    story.start()
    story.until(answer, 6 * SECOND)
    story.converge()


def test_full_blocks_take_each_groups_batches_in_turn():
    story = Story([1] * 4, block_transactions=10, application=Log)
    for host in story.hosts:
        host.submit([b"%d-%d" % (host.index, n) for n in range(200 if host.index == 0 else 30)])
    story.until(lambda: len(story.ledger.commits) == 14)
    assert all(commit.final.block.header.size == 10 for commit in story.ledger.commits)
    assert [tip.seq for tip in story.ledger.commits[-1].head.tips[1:]] == [3, 3, 3]


def test_a_primary_told_to_wait_proposes_when_the_block_is_full_or_the_time_is_up():
    story = Story([1] * 4, block_transactions=4, settings=Settings(block_ms=500))
    for host in story.hosts:
        story.send(host, b"%d" % host.index)
        story.wait(50)
    assert [commit.final.block.header.size for commit in story.ledger.commits] == [4]
    answer = story.send(story.hosts[0], b"alone")
    story.wait(490)
    assert answer() is None
    story.until(answer, 50)


def test_the_largest_transactions_fit_every_message_and_snapshot():
    story = Story([3, 3], application=Log)
    story.decodes = True
    story.hosts[2].crash()
    for host in story.hosts[::3]:
        host.submit([bytes([host.index, n]) * (limits.TRANSACTION_BYTES // 2) for n in range(48)])
    story.until(lambda: len(story.answers) == 96)
    assert raft(story.hosts[0]).log.snapshot.index > 0
    story.start()
    story.converge()
    story.until(lambda: raft(story.hosts[2]).log.snapshot.index > 0)


def test_messages_between_seats_grow_linearly_with_their_number():
    def per_block(groups):
        story = Story([1] * groups, application=Log)
        sent = story.watch(SeatMessage | Decided)
        for number in range(100):
            for host in story.hosts:
                host.submit([b"%d-%d" % (host.index, number)])
            story.wait(2)
        return len(sent) / len(story.ledger.commits) / (groups - 1)

    assert per_block(22) < 1.3 * per_block(7) < 16


def test_a_silent_follower_is_sent_no_more_than_its_window():
    story = Story([3], application=Log)
    story.hosts[2].crash()
    appends = story.watch(Append)
    for number in range(100):
        story.commit(story.hosts[0], b"%d" % number)
    wasted = [append for _, to, append in appends if to == 2 and append.entries]
    assert len(wasted) == limits.IN_FLIGHT_APPENDS


def test_a_healthy_cluster_fetches_no_blocks():
    story = Story([3] * 4)
    fetches = story.watch(Fetch)
    for number in range(100):
        story.commit(story.hosts[number % 12], b"%d" % number)
    assert not fetches


class TestSubmission:
    def test_one_invalid_transaction_refuses_the_whole_submission(self):
        core = Story([1]).hosts[0].core
        with pytest.raises(InvalidTransaction, match="malformed") as refusal:
            core.submit([b"fine", b"fine", b"!bad"])
        assert refusal.value.position == 2
        assert core.status().pending == 0

    def test_a_transaction_past_the_limit_is_refused(self):
        core = Story([1]).hosts[0].core
        core.submit([bytes(limits.TRANSACTION_BYTES)])
        with pytest.raises(TransactionTooLarge, match="65537 bytes"):
            core.submit([bytes(limits.TRANSACTION_BYTES + 1)])

    def test_a_full_pool_refuses_the_new_takes_retries_and_drains(self):
        story = Story([1], application=Log)
        host = story.hosts[0]
        host.submit([b"%d" % number for number in range(limits.POOL_TRANSACTIONS)])
        with pytest.raises(PoolFull):
            host.submit([b"one more"])
        host.submit([b"7"])
        story.until(lambda: len(story.answers) == limits.POOL_TRANSACTIONS)
        story.commit(host, b"one more")

    def test_a_pool_repeats_a_batch_at_a_time_and_so_makes_up_for_any_loss(self):
        story = Story([3], application=Log)
        follower = next(host for host in story.hosts if host is not story.leader(0))
        with story.dropping(lambda sender, receiver, message: isinstance(message, Forward | Label)):
            follower.submit([b"%1000d" % number for number in range(700)])
            story.wait(100)
        forwards = story.watch(Forward | Label)
        story.until(lambda: len(story.answers) == 700)
        sizes = [
            message.cuts[0].size_bytes if isinstance(message, Label) else len(encode(message))
            for sender, _, message in forwards
            if sender is follower
        ]
        assert [size // 1003 for size in sizes] == [260, 260, 180]

    def test_the_empty_transaction_is_one_like_any_other(self):
        story = Story([3], application=Log)
        assert story.commit(story.hosts[1], b"").id == hashlib.sha256(b"").digest()


class Notes(Application):
    name = "notes"

    def admit(self, transaction, state):
        if state.get(b"closed"):
            raise Rejected("closed")

    def apply(self, transaction, state):
        verb, key = transaction[:1], transaction[1:]
        if verb == b"-":
            state.delete(key)
        elif verb == b"?":
            state.put(b"seen", b",".join(key for key, _ in state.scan(b"k")))
        else:
            state.put(key, b"%d" % state.height)
        if verb == b"x":
            raise Rejected("é" * 500)


class TestApplication:
    def test_a_transaction_sees_the_stored_state_under_the_changes_before_it(self):
        story = Story([3], application=Notes)
        host = story.hosts[1]
        host.submit([b"+k1", b"+k3", b"+k4", b"+l"])
        story.until(lambda: story.answers)
        host.submit([b"-k3", b"+k2", b"xk5", b"?"])
        story.until(lambda: len(story.answers) == 8)
        state = Ledger(story.genesis, host.disk).state
        assert state.get(b"seen") == b"k1,k2,k4"
        assert list(state.scan(b"k", start=b"k2")) == [(b"k2", b"2"), (b"k4", b"1")]

    def test_a_long_reason_is_cut_between_characters(self):
        story = Story([1], application=Notes)
        assert story.commit(story.hosts[0], b"xk").reason == "é" * (limits.REASON_BYTES // 2)

    def test_admission_turns_away_the_new_but_not_a_retry(self):
        story = Story([1], application=Notes)
        first = story.commit(story.hosts[0], b"+closed")
        with pytest.raises(InvalidTransaction, match="closed"):
            story.hosts[0].submit([b"+k"])
        story.answers.clear()
        assert story.commit(story.hosts[0], b"+closed") == first

    def test_a_node_whose_application_disagrees_with_the_chain_stops(self):
        story = Story([3])
        story.commit(story.hosts[0], b"name=a")
        story.converge()
        del story.hosts[2].disk._state[b"name/name"]
        story.send(story.hosts[0], b"name=b")
        with pytest.raises(Diverged, match="height 2"):
            story.wait(SECOND)

    def test_a_node_refuses_another_application_than_the_genesis_names(self):
        story = Story([1], begin=False)
        story.application = Log
        with pytest.raises(InputError, match="'claims' version 1, not 'log'"):
            story.start()
