"""A block's time, the state's digest, and the window in which a transaction has duplicates."""

import pytest

from tests.core.world import EPOCH_MS, World
from wrbft.core import Application, Settings
from wrbft.core.chain.execution import summed
from wrbft.core.seat.messages import Offer

HOUR = 3_600_000


class Counter(Application):
    name = "counter"

    def apply(self, transaction, state):
        state.put(b"time", b"%d" % state.time_ms)
        if transaction.startswith(b"-"):
            state.delete(transaction[1:])
        else:
            state.put(transaction, (state.get(transaction) or b"") + b"|")


@pytest.mark.parametrize("wrong", [1, 2, 4])
@pytest.mark.parametrize("skew_ms", [HOUR, -HOUR, -EPOCH_MS, None], ids=str)
def test_scenario_54_no_clock_stops_the_chain_or_sets_time_back(skew_ms, wrong):
    world = World([1] * 4, Counter)
    unit, times = world.units[3], []
    for each in world.units[:wrong]:
        each.skew_ms = skew_ms
    for number in range(6):
        unit.commit(b"%d" % number, 60_000)
        times.append(int(unit.ledger.state.get(b"time")))
        assert times[-1] == unit.ledger.state.time_ms
    assert times == sorted(times)
    if wrong == 1:
        true_ms = EPOCH_MS + world.now_ms
        assert true_ms - 10_000 < times[-1] <= true_ms + Settings().clock_tolerance_ms


def test_only_a_change_of_roster_sets_back_a_time_that_ran_away():
    world = World([1], Counter)
    [unit] = world.units
    unit.skew_ms = HOUR
    unit.commit(b"fast")
    unit.skew_ms = 0
    unit.commit(b"mended")
    assert unit.ledger.state.time_ms > EPOCH_MS + HOUR
    world.change(unit, time_ms=EPOCH_MS)
    unit.commit(b"again")
    assert 0 <= EPOCH_MS + world.now_ms - unit.ledger.state.time_ms < 100


def test_the_digest_made_from_changes_is_that_of_the_whole_state():
    [unit] = World([1], Counter).units
    digests = set()
    for transaction in b"a", b"bb", b"-a", b"-missing", b"-time":
        unit.commit(transaction)
        head = unit.ledger.head
        assert (head.state, head.state_bytes) == summed(unit.storage.items(b""))
        assert unit.ledger.block(head.height).block.body.annex.state == head.state_digest
        digests.add(head.state_digest)
    assert len(digests) == 5


def test_scenario_64_a_transaction_is_a_duplicate_only_within_the_window():
    world = World([2], Counter, keep_blocks=3)
    unit = world.units[0]
    assert unit.commit(b"x").height == 1
    for number in 2, 3:
        unit.commit(b"%d" % number)
    assert unit.commit(b"x").height == 1
    unit.commit(b"4")
    assert unit.commit(b"x").height == 5
    assert unit.ledger.state.get(b"x") == b"||"
    world.change(unit, keep_blocks=100)
    unit.commit(b"7")
    assert unit.ledger.state.oldest_height == 4


def test_a_batch_that_outlasted_the_window_is_skipped_and_nothing_takes_effect_twice():
    world = World([1] * 4, Counter, keep_blocks=2)
    fast, slow = world.units[:2]
    world.drops = lambda sender, receiver, _: slow in (sender, receiver)
    [twice, once] = slow.submit(b"twice", b"once")
    world.wait(100)
    for transaction in b"twice", b"1", b"2", b"3":
        fast.commit(transaction)
    world.drops = lambda *_: False
    world.until(lambda: once in slow.settled)
    offered = [m.batch.batch for sender, _, m in world.sent if sender is slow and type(m) is Offer]
    assert b"twice" in offered[0].transactions()
    assert slow.settled[twice].height == 1
    assert [slow.ledger.state.get(key) for key in (b"twice", b"once")] == [b"|", b"|"]
