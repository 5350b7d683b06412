"""Whole clusters behind uplinks that queue. Time is simulated, so the rates are exact."""

from collections import Counter
from dataclasses import replace

import pytest

from wrbft.core import Log, PoolFull, Settings
from wrbft.core.courier.messages import Label, Piece, Pull
from wrbft.core.seat.messages import Proposal
from wrbft.sim import probe
from wrbft.sim.link_trial import LinkTrial


def begun(nodes=6, groups=2, mbit=2, delay_ms=20, **options):
    trial = LinkTrial(nodes, groups, mbit, delay_ms, **options)
    trial.begin(settle_ms=1000 + 25 * delay_ms)
    return trial


def follower(trial, group=0):
    return next(host for host in trial.members(group) if host is not trial.leader(group))


def counting(trial):
    kinds = Counter()
    trial.filters.append(lambda _, __, message: kinds.update([type(message)]) or message)
    return kinds


def test_scenario_49_ten_times_the_capacity_gets_the_peak_rate_and_refusals():
    trial = begun(12, 4, mbit=3)
    assert trial.write(follower(trial)) < 12 * 20
    kinds = counting(trial)
    trial.offer(10 * trial.limit_per_s, bulk=200)
    first, steady = trial.read(2500), trial.read(5000)
    assert steady.per_s > 0.65 * trial.limit_per_s
    assert steady.bytes_each < 1.35 * 11 * 200
    assert steady.busiest < 1.2
    assert steady.refused > 8 * steady.per_s * 5
    assert first.elections + steady.elections + first.views + steady.views == kinds[Pull] == 0
    with pytest.raises(PoolFull) as refusal:
        trial.hosts[0].submit([b"%200d" % number for number in range(1000)])
    assert 1000 <= refusal.value.retry_after_ms < 5000
    links = trial.hosts[0].core.links()
    assert links.rate_bytes_s == pytest.approx(375_000, rel=0.15)
    assert links.binding is not None

    trial.offer(0)
    assert trial.write(follower(trial)) < 4500
    trial.read(1500)
    assert trial.write(follower(trial)) < 12 * 20
    trial.read(3000)
    assert trial.hosts[0].core.links().binding is None


def test_a_few_small_writes_do_not_make_the_first_refusal_ask_for_a_long_wait():
    trial = begun(4, 4, mbit=6)
    for _ in range(3):
        trial.write(trial.hosts[0])
    with pytest.raises(PoolFull) as refusal:
        for start in range(0, 9000, 1000):
            trial.hosts[0].submit([b"%200d" % number for number in range(start, start + 1000)])
    assert refusal.value.retry_after_ms < 2000


def test_scenario_49_a_burst_on_the_slowest_links_is_sent_once():
    trial = begun(mbit=1)
    sent_bytes = trial.network.uplinks.sent_bytes.total()
    assert all(trial.submit(host, 1000) for host in trial.hosts)
    began_ms = trial.engine.now_ms
    trial.engine.run(60_000, lambda: trial.ledger.commits and not waiting(trial))
    assert 6000 / (trial.engine.now_ms - began_ms) * 1000 > 0.55 * trial.limit_per_s
    assert trial.network.uplinks.sent_bytes.total() - sent_bytes < 1.35 * 6000 * 5 * 200
    assert [len(group.leaders) for group in trial.groups.values()] == [1, 1]


def waiting(trial):
    return sum(len(host.core._pool.pending) for host in trial.hosts if host.core)


@pytest.mark.parametrize(
    ("groups", "delay_ms", "is_one_source"),
    [(1, 20, False), (6, 20, False), (2, 0, False), (2, 150, False), (2, 20, True)],
)
def test_every_shape_gets_a_third_of_the_limit(groups, delay_ms, is_one_source):
    trial = begun(groups=groups, mbit=1, delay_ms=delay_ms)
    trial.offer(2 * trial.limit_per_s, [follower(trial)] if is_one_source else (), bulk=50)
    first, steady = trial.read(3000 + 25 * delay_ms), trial.read(5000)
    assert steady.per_s > trial.limit_per_s / 3
    assert first.elections + steady.elections + first.views + steady.views == 0


def corrupt(piece):
    return replace(piece, data=bytes(len(piece.data)))


@pytest.mark.parametrize("fault", ["dead", "passes on nothing", "passes on other bytes"])
def test_scenario_51_a_bad_relay_costs_a_short_delay_and_is_avoided(fault):
    trial = begun()
    bad, client = follower(trial, 1), trial.leader(0)

    def tamper(sender, receiver, message):
        if sender is not bad or not isinstance(message, Piece):
            return message
        # What it does not pass on, it must not seem to be still sending.
        return corrupt(message) if "other" in fault else replace(message, digest=bytes(32))

    if fault == "dead":
        bad.crash()
    else:
        trial.filters.append(tamper)
    times_ms = []
    for _ in range(24):
        began_ms = trial.engine.now_ms
        trial.submit(client, 30)
        trial.engine.run(10_000, lambda: not waiting(trial))
        times_ms.append(trial.engine.now_ms - began_ms)
    usual_ms = sorted(times_ms)[12]
    assert usual_ms < max(times_ms) < usual_ms + 1500
    kinds = counting(trial)
    trial.offer(60, [client], bulk=30)
    assert trial.read(4000).latency_ms < usual_ms + 100
    assert kinds[Pull] == 0
    assert any(
        link.node == bad.index and link.avoided
        for host in trial.members(0)
        for link in host.core.links().peers
    )


@pytest.mark.parametrize("role", ["follower", pytest.param("leader", marks=pytest.mark.slow)])
def test_scenario_52_the_others_keep_their_pace_beside_a_slow_uplink(role):
    trial = LinkTrial(12, 4, 1.5, 20)
    trial.begin(settle_ms=0)
    slow = follower(trial) if role == "follower" else trial.leader(0)
    trial.network.uplinks.mbit_of[slow.index] = 0.15
    trial.read(2000)
    trial.offer(1.5 * trial.limit_per_s, bulk=50)
    first, steady = trial.read(6000), trial.read(6000)
    assert steady.per_s > trial.limit_per_s / 2
    assert first.elections + steady.elections == 0


def test_scenario_52_every_link_slows_tenfold_and_recovers():
    trial = begun(mbit=3)
    trial.offer(1.5 * trial.limit_per_s)
    readings = [trial.read(3000)]
    trial.network.uplinks.mbit = 0.3
    readings.append(trial.read(24_000))
    assert readings[-1].per_s > trial.limit_per_s / 3
    trial.network.uplinks.mbit = 3
    readings += [trial.read(4000), trial.read(5000)]
    assert readings[-1].per_s > trial.limit_per_s / 2
    assert sum(each.elections for each in readings) == 0


def test_a_delay_that_grows_is_not_taken_for_a_queue():
    trial = begun(mbit=1)
    trial.offer(1.5 * trial.limit_per_s, bulk=50)
    trial.read(2000)
    trial.network.latency_ms = 150
    first, steady = trial.read(9000), trial.read(15_000)
    assert steady.per_s > trial.limit_per_s / 2
    assert first.elections + steady.elections == 0


def test_small_messages_do_not_starve_payloads_when_the_rate_is_far_too_low():
    trial = begun(2, 1, mbit=6, settings=Settings(heartbeat_ms=10))
    leader = trial.leader(0)
    leader.core._courier._uplink.gauge.rate = 6.0
    trial.read(1000)
    trial.submit(leader, 100)
    assert trial.engine.run(5000, lambda: not waiting(trial))
    assert leader.core.links().rate_bytes_s > 100_000


def test_scenario_53_a_primary_names_a_payload_that_nobody_sends():
    trial = begun(4, 4, mbit=6, seed=1)
    liar = trial.hosts[trial.hosts[0].core.status().primary]
    honest = next(host for host in trial.hosts if host is not liar)
    trial.filters.append(lambda sender, _, m: None if sender is liar and type(m) is Piece else m)
    labels = counting(trial)
    trial.submit(liar, 100)
    trial.engine.run(10_000, lambda: probe.seat_state(liar.core).vote)
    assert trial.write(honest) < 3000
    assert labels[Label] and not any(isinstance(each, Proposal) for each in labels)
    assert [commit.final.certificate.subject.view for commit in trial.ledger.commits] == [1]


def test_pieces_and_acknowledgements_may_be_lost_doubled_and_reordered():
    trial = begun()
    network = trial.network
    network.loss, network.duplication, network.reorders, network.jitter = 0.05, 0.05, True, 0.3
    trial.decodes = True
    assert all(trial.submit(host, 300) for host in trial.hosts)
    assert trial.engine.run(15_000, lambda: not waiting(trial))


def test_scenario_50_a_follower_with_short_timers_waits_for_a_leader_with_long_ones():
    trial = LinkTrial(3, 1, 100, 1, settings=Settings(heartbeat_ms=2000, election_ms=6000))
    trial.begin()
    trial.settings = Settings(heartbeat_ms=50, election_ms=150)
    for host in trial.hosts:
        if host is not trial.leader(0):
            trial.write(trial.leader(0))
            host.crash()
            host.start()
            trial.write(trial.leader(0))
    assert trial.read(20_000).elections == 0
    assert len(trial.groups[0].leaders) == 1


def test_an_idle_node_keeps_to_its_group_and_a_few_others():
    trial = LinkTrial(40, 10, 6, 5)
    trial.begin(settle_ms=2000)
    since_ms = trial.engine.now_ms
    trial.read(14_000)
    assert max(trial.network.uplinks.links_used(since_ms).values()) <= 3 + 2 * 3


def test_blocks_are_sized_by_the_time_to_apply_them():
    trial = begun(4, 4, mbit=100, delay_ms=1)
    assert trial.application is Log
    for host in trial.hosts:
        probe.chain(host.core).runner.call_ms = 3
    assert all(trial.submit(host, 300) for host in trial.hosts)
    assert trial.engine.run(5000, lambda: not waiting(trial))
    assert max(commit.final.block.header.size for commit in trial.ledger.commits) == 125
