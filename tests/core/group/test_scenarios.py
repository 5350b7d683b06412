"""Failures that have been reported against Raft libraries."""

from itertools import pairwise

from tests.core.story import SECOND, Story, raft
from wrbft.core import Settings, limits
from wrbft.core.group.messages import Append, AppendReply, InstallSnapshot, TimeoutNow
from wrbft.core.messages import Blocks, Decided, Presence
from wrbft.core.seat.messages import SeatMessage
from wrbft.sim.disk import Disk

COMPACTING = Settings(compact_entries=2, hand_over_ms=10**9)


def test_scenario_01_a_member_returns_terms_behind_just_as_the_leader_dies():
    story = Story([3])
    a, b, behind = story.hosts
    story.isolate([behind.index])
    for _ in range(4):
        leader = story.leader(0)
        leader.crash()
        leader.start()
        story.until(lambda: story.leader(0))
    assert raft(a).term >= raft(behind).term + 4

    story.network.heal()
    dead = story.leader(0)
    dead.crash()
    story.until(lambda: story.leader(0), 5 * SECOND)
    assert story.leader(0) in {a, b, behind} - {dead}
    assert story.commit(behind, b"x").height == 1


def test_scenario_02_a_leader_that_reaches_one_follower_of_four_gives_way():
    story = Story([5])
    leader, bridge, c, d, cut_off = story.hosts
    story.network.partition([leader.index], [c.index, d.index])
    story.isolate([cut_off.index])

    story.until(lambda: story.leader(0) in (bridge, c, d), 8 * SECOND)
    assert story.commit(c, b"x").height == 1
    assert leader.core.status().role != "leader"


def test_scenario_03_a_leader_whose_disk_hangs_is_replaced_and_acknowledges_nothing():
    story = Story([3])
    hung, other, _ = story.hosts
    answer = story.send(hung, b"before the hang")
    hung.pause(10 * SECOND)

    story.commit(other, b"during the hang", 5 * SECOND)
    assert story.leader(0) is not hung
    assert answer() is None
    story.until(answer)
    assert answer().height == 2


def test_scenario_04_a_new_leader_is_silent_until_it_has_committed_in_its_term():
    story = Story([3, 1, 1, 1])
    old, new, third, *others = story.hosts
    others[2].crash()
    with story.dropping(lambda _, __, message: isinstance(message, AppendReply)):
        old.crash()
        story.until(lambda: story.leader(0))
        assert story.leader(0) is new
        spoken = story.watch(SeatMessage)
        answers = [story.send(new, b"ours"), story.send(others[0], b"theirs")]
        last_index = raft(new).log.last_index
        story.wait(SECOND)
        assert story.leader(0) is new
        assert raft(new).log.last_index == last_index
        assert not any(sender in (new, third) for sender, _, _ in spoken)
    story.until(lambda: all(answer() for answer in answers))


def test_scenario_05_a_hand_over_that_arrives_long_after_it_was_given_up_does_nothing():
    story = Story([3], settings=Settings(hand_over_ms=2 * SECOND))
    leader, heavy, _ = story.hosts
    leader.core.set_weight(0.1)
    with story.dropping(lambda _, __, message: isinstance(message, TimeoutNow)) as dropped:
        story.until(lambda: dropped)
        leader.core.set_weight(1.0)
        story.wait(2 * SECOND)
    term = raft(leader).term

    story.show(leader, [heavy], dropped[0][2])
    story.commit(heavy, b"x", SECOND)
    assert (story.leader(0), raft(heavy).term) == (leader, term)


def test_scenario_06_a_clock_that_runs_backwards_fires_no_timer():
    story = Story([3])
    for host in story.hosts:
        output = host.core.poll(host.clock_ms - 3600 * SECOND)
        assert not output.messages
        assert output.wake_ms > host.clock_ms
    story.commit(story.hosts[1], b"x", SECOND)
    assert len(story.groups[0].leaders) == 1


def test_scenario_07_a_snapshot_that_ends_on_a_conflicting_entry_replaces_it():
    story = Story([3], settings=COMPACTING)
    old, new, _ = story.hosts
    story.isolate([old.index])
    for number in range(8):
        story.send(old, b"lost %d" % number)
        story.wait(5)
        raft(old).leader.append_entry(b"")
    story.until(lambda: story.leader(0) is new)
    story.commit(new, b"a")
    story.commit(new, b"b")
    snapshot = raft(new).log.snapshot
    assert raft(old).log.term_at(snapshot.index) not in (None, snapshot.term)

    snapshots = story.watch(InstallSnapshot)
    story.network.heal()
    story.until(lambda: raft(old).log.last_term == raft(new).term)
    story.commit(old, b"c")
    story.until(lambda: raft(old).log.commit == raft(new).log.last_index)
    assert snapshots
    snapshots.clear()
    story.commit(old, b"d")
    story.wait(5 * SECOND)
    assert raft(old).log.commit == raft(new).log.commit
    assert not snapshots


def test_scenario_08_a_follower_catches_up_on_an_idle_fully_compacted_log():
    story = Story([3], settings=COMPACTING)
    leader, _, lagging = story.hosts
    lagging.crash()
    for number in range(5):
        story.commit(leader, b"%d" % number)
    story.wait(SECOND)
    log = raft(leader).log
    raft(leader).compact(log.last_index, log.snapshot.data)
    assert not log.entries

    lagging.start()
    story.until(lambda: raft(lagging).log.commit == log.last_index, 3 * SECOND)
    story.converge()


def test_scenario_09_a_deposed_leaders_client_gets_a_true_answer():
    story = Story([3], settings=COMPACTING)
    old, new, _ = story.hosts
    story.isolate([old.index])
    answer = story.send(old, b"name=old")
    story.until(lambda: story.leader(0) is new)
    for transaction in (b"name=new", b"b", b"c", b"d"):
        story.commit(new, transaction)
    assert answer() is None

    story.network.heal()
    story.until(answer)
    assert (answer().height, answer().reason) == (5, "already claimed")


def test_scenario_10_the_uncommitted_log_stays_bounded_across_terms():
    story = Story([3], settings=Settings(batch_transactions=1))
    with story.dropping(lambda _, __, message: isinstance(message, AppendReply)):
        for number in range(600):
            story.send(story.hosts[number % 3], b"%d" % number)
            story.wait(100)
    terms = len(story.groups[0].leaders)
    assert terms > 10
    for host in story.hosts:
        log = raft(host).log
        uncommitted = log.between(log.commit, log.last_index)
        # Beside the batches: the opening of a height, and the vote for a block of them.
        assert sum(bool(entry.data) for entry in uncommitted) <= limits.UNORDERED_BATCHES + 2
        assert len(uncommitted) <= limits.UNORDERED_BATCHES + 2 + terms
    story.until(lambda: len(story.answers) == 600)


def test_scenario_13_a_wiped_member_votes_only_once_it_is_refilled():
    story = Story([3])
    leader, lagging, wiped = story.hosts
    story.isolate([lagging.index])
    story.commit(leader, b"known to two")
    wiped.replace_disk(Disk())
    wiped.start()
    leader.crash()
    story.network.heal()

    story.wait(10 * SECOND)
    assert story.leader(0) is None
    assert wiped.core.status().recovering

    leader.start()
    story.until(lambda: not wiped.core.status().recovering)
    story.converge()
    story.leader(0).crash()
    assert story.commit(wiped, b"needs its vote").height == 3  # The second holds its nonce.


def test_scenario_13_a_leader_cannot_refill_without_a_majority_of_the_others():
    story = Story([3])
    leader, dead, wiped = story.hosts
    dead.crash()
    wiped.replace_disk(Disk())
    wiped.start()
    answer = story.send(leader, b"x")
    story.wait(10 * SECOND)
    assert wiped.core.status().recovering
    assert answer() is None

    wiped.crash()
    wiped.disk.set_recovering(False)
    wiped.start()
    story.until(answer)


def test_scenario_13_a_seat_recovered_by_force_picks_its_sequence_up_from_the_chain():
    story = Story([1, 1, 1, 1], byzantine=[0])
    lost = story.hosts[0]
    for transaction in (b"a", b"b"):
        story.commit(lost, transaction)
    lost.replace_disk(Disk())
    lost.disk.set_recovering(False)
    lost.start()

    assert story.commit(lost, b"c").height == 3
    assert story.ledger.commits[-1].head.tips[0].seq == 3


def test_scenario_13_a_leader_still_in_office_repairs_a_member_recovered_by_force():
    story = Story([3, 1, 1, 1], byzantine=[0], weights=[1, 0, 0, 1, 1, 1])
    leader, away, forced = story.hosts[:3]
    story.commit(leader, b"early")
    backup, term = forced.disk.backup(), raft(leader).term
    away.crash()
    story.commit(forced, b"on its vote")
    story.wait(SECOND)
    forced.replace_disk(backup)
    forced.disk.set_recovering(False)
    forced.start()

    assert story.commit(forced, b"by the operator's word").height == 3
    story.until(lambda: raft(forced).log.commit == raft(leader).log.last_index)
    assert raft(leader).leader.term == term


def test_scenario_14_a_node_that_is_up_to_date_is_told_to_catch_up():
    story = Story([3], settings=COMPACTING)
    leader, follower, _ = story.hosts
    for transaction in (b"a", b"b", b"c"):
        story.commit(leader, transaction)
    story.wait(SECOND)
    before, final = follower.disk.load(), leader.disk.block(3)

    for message in (
        InstallSnapshot(raft(leader).term, raft(leader).log.snapshot),
        Append(raft(leader).term, 0, 0, (), 0),
        Blocks((leader.disk.block(2), final), 3),
        Decided(final.certificate),
        Presence(1000, raft(leader).term, leader.index, False),
    ):
        story.show(leader, [follower], message)
    story.wait(SECOND)
    assert follower.disk.load() == before


def test_scenario_26_a_heavy_node_that_keeps_crashing_does_not_make_leadership_flap():
    story = Story([3], settings=Settings())
    heavy, steady, _ = story.hosts
    story.kill(heavy)
    for number in range(20):
        heavy.start()
        story.wait(4 * SECOND)
        story.kill(heavy)
        story.commit(steady, b"%d" % number, SECOND)
    assert list(story.groups[0].leaders.values()) == [heavy.index, steady.index]


def test_each_hand_over_to_a_node_that_then_crashes_doubles_its_probation():
    story = Story([3], settings=Settings(hand_over_ms=SECOND))
    heavy = story.hosts[0]
    waits = []
    for _ in range(4):
        story.kill(heavy)
        story.until(lambda: story.leader(0))
        heavy.start()
        since_ms = story.engine.now_ms
        story.until(lambda: story.leader(0) is heavy)
        waits.append(story.engine.now_ms - since_ms)
        story.wait(100)
    assert all(later > 1.5 * earlier for earlier, later in pairwise(waits))
