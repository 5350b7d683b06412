"""The cost model against sums done by hand, and WRBFT's core on it."""

from dataclasses import replace
from functools import partial

import pytest

from bench.paper.model.layout import lay_out
from bench.paper.model.machine import Machine, World
from bench.paper.model.product import FullBlocks
from bench.paper.model.rounds import measure
from bench.paper.setting import FIBRE, ONE_HOST, RADIO, Setting
from bench.paper.trials import AS_BUILT, UNAGGREGATED, WRBFT, Blocks, layout_for, run_trial
from wrbft.files import Site
from wrbft.planning.costs import Costs
from wrbft.planning.latency import Forecast
from wrbft.planning.radio import Radio
from wrbft.sim.sweep import sweep

SETTING = Setting(Costs())
ROUND_NUMBERS = Costs(
    min_mbps=8,  # A thousand bytes a millisecond.
    max_mbps=8,
    delay_ms=5,
    overhead_bytes=0,
    send_us=0,
    receive_us=0,
    link_ns_per_byte=0,
    store_us=0,
    sync_ms=3,
    jitter=0,
)


class Listener(Machine):
    heard = ()

    def receive(self, sender, message):
        self.heard = (*self.heard, self.engine.now_ms)


def listeners(capacities, costs=ROUND_NUMBERS):
    sites = [Site(f"s{i}", 0, 0, capacity=each) for i, each in enumerate(capacities)]
    world = World(Radio(sites, costs), 0)
    return world, [Listener(world) for _ in sites]


def test_copies_leave_in_turn_after_the_work_and_the_sync():
    world, (slow, first, second) = listeners([1, 2, 2])
    slow.do(lambda: (slow.send(1, "", 10_000), slow.send(2, "", 10_000)))
    slow.do(lambda: (slow.spend(1000), slow.store(), slow.store()))
    world.engine.run(100)
    assert first.heard == pytest.approx([2 + 3 + 10 + 5])
    assert second.heard == pytest.approx([2 + 3 + 20 + 5])
    assert (world.usage.cpu_ms, world.usage.airtime_ms) == pytest.approx((2, 20))


def test_a_machine_hears_one_message_at_a_time():
    world, (hub, *senders) = listeners([1, 1, 1])
    for sender in senders:
        sender.do(partial(sender.send, 0, "", 10_000))
    world.engine.run(100)
    assert hub.heard == pytest.approx([15, 25])


@pytest.mark.parametrize(("cores", "finished"), [(0, [4, 4, 4]), (2, [4, 4, 8]), (1, [4, 8, 12])])
def test_shared_cores_make_machines_wait(cores, finished):
    world, machines = listeners([1, 1, 1], replace(ROUND_NUMBERS, shared_cores=cores))
    times = []
    for machine in machines:
        machine.do(partial(machine.spend, 4000))
        machine.do(partial(machine.once_stored, lambda: times.append(world.engine.now_ms)))
    world.engine.run(100)
    assert times == pytest.approx(finished)


@pytest.mark.parametrize(("condition", "groups"), [(RADIO, 4), (FIBRE, 4), (RADIO, 1)])
def test_stand_ins_cost_what_real_transactions_do(condition, groups):
    # The two runs draw other primaries, so all nodes are alike.
    layout = lay_out(tuple(Site(f"s{i}", 0, 0) for i in range(8)), groups)
    costs = replace(SETTING.costs_under(condition), jitter=0)
    cheap, real = (
        measure(FullBlocks(World(Radio(layout.sites, costs), 0), layout, stand_ins=flag), 4)
        for flag in (True, False)
    )
    for name in ("latency_ms", "size_bytes", "hash_j", "signature_j", "cpu_ms", "blocks"):
        assert getattr(cheap, name) == pytest.approx(getattr(real, name), rel=0.05), name
    assert real.size_bytes > 7 * costs.block_bytes


@pytest.mark.parametrize("condition", [RADIO, FIBRE, ONE_HOST])
@pytest.mark.parametrize(("nodes", "groups"), [(7, 1), (12, 4), (7, 7)])
def test_a_round_reaches_each_node_once(condition, nodes, groups):
    layout = layout_for(SETTING, nodes, groups, 0)
    radio = Radio(layout.sites, SETTING.costs_under(condition))
    result = measure(FullBlocks(World(radio, 0), layout), 2)
    assert result.view_changes == 0
    assert 1 < result.size_bytes / ((nodes - 1) * radio.costs.block_bytes) < 1.15
    # A member hears and answers at least a batch, the vote and the lock.
    assert result.messages >= (nodes - groups) * 6 + (groups - 1) * 6


@pytest.mark.parametrize("transactions", [1, 2000])
@pytest.mark.parametrize(("nodes", "groups"), [(5, 1), (12, 4), (7, 7), (21, 7)])
def test_on_slow_links_a_round_takes_what_plan_predicts(nodes, groups, transactions):
    layout = lay_out(tuple(Site(f"s{i}", 0, 0) for i in range(nodes)), groups)
    costs = Costs(min_mbps=6, max_mbps=6, delay_ms=20, block_transactions=transactions)
    radio = Radio(layout.sites, costs)
    result = measure(FullBlocks(World(radio, 0), layout), 3, pause_ms=100)
    assert Forecast(radio, layout.groups).latency_ms() == pytest.approx(result.latency_ms, rel=0.25)


def test_without_aggregation_every_node_checks_every_vote():
    on, off = (
        Blocks(FIBRE, WRBFT, 20, 10, variant, 2, 0).run(SETTING)
        for variant in (AS_BUILT, UNAGGREGATED)
    )
    costs = SETTING.costs
    saved_j = 20 * off["blocks"] * (7 * costs.verify_us - costs.certificate_us) / 1e6 * costs.cpu_w
    assert saved_j < off["signature_j"] - on["signature_j"] < 2 * saved_j
    assert off["size_bytes"] > on["size_bytes"] + 19 * 6 * 48


def test_trials_are_identical_on_dask(dask_scheduler):
    jobs = [Blocks(RADIO, name, 12, 4, AS_BUILT, 2, 0) for name in (WRBFT, "PBFT")]
    run = partial(sweep, partial(run_trial, SETTING), jobs, progress=None)
    assert run(scheduler=dask_scheduler) == run(workers=1)
