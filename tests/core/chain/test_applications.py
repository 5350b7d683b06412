"""Applications have bugs, and take time."""

import errno
import gzip

import pytest

from tests.core.world import World
from wrbft.core import Application, ApplicationFailed, Diverged, InvalidTransaction, Log, Rejected
from wrbft.core.chain.execution import FAILED
from wrbft.core.chain.runner import at_fixed_depth


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


def recurse(depth, state):
    return recurse(depth - 1, state) if depth else state.get(b"deep")


class Buggy(Application):
    name = "buggy"

    def check(self, transaction):
        if transaction.startswith(b"check "):
            exec(transaction[6:])

    def admit(self, transaction, state):
        if transaction.startswith(b"admit "):
            exec(transaction[6:])

    def apply(self, transaction, state):
        state.put(b"last", transaction)
        if transaction.startswith(b"apply "):
            exec(transaction[6:], {"state": state, "gzip": gzip, "errno": errno, **globals()})


OS_ERRORS = [b"import time; time.gmtime(10**18)", b"import bz2; bz2.decompress(b'no')"]
BUGS = [b"1/0", b"sys.exit(3)", b"raise Unprintable", b"gzip.decompress(b'no')"]


@pytest.mark.parametrize("bug", [*BUGS, b"state.get('text')", b"recurse(5000, state)", *OS_ERRORS])
def test_scenario_39_what_apply_raises_is_a_rejection_and_is_logged(bug):
    world = World([2], Buggy)
    unit = world.units[0]
    unit.commit(b"sound")
    settled = unit.commit(b"apply " + bug)
    assert settled.reason == FAILED and unit.ledger.receipt(settled.id).verify(world.genesis)
    world.converge()
    for each in world.units:
        [notice] = each.notices
        assert f"{settled.id.hex()} at height 2" in notice.text and notice.error.__traceback__
        assert each.ledger.state.get(b"last") == b"sound"


@pytest.mark.parametrize("bug", [b"raise MemoryError", b"raise OSError(errno.EIO, 'disk')"])
def test_a_failure_of_the_machine_stops_the_node(bug):
    with pytest.raises((MemoryError, OSError)):
        World([1], Buggy).units[0].commit(b"apply " + bug)


@pytest.mark.parametrize("read", [b"state.get(b'k')", b"list(state.scan(b'k'))"])
def test_a_failure_of_the_storage_stops_the_node_even_if_apply_catches_it(read):
    unit = World([1], Buggy).units[0]
    unit.storage.get = unit.storage.items = lambda key: {}[key] if key == b"k" else None
    with pytest.raises(KeyError):
        unit.commit(b"apply try: %s\nexcept Exception: pass" % read)


def test_apply_has_the_same_room_on_the_stack_from_anywhere():
    def room():
        try:
            return room() + 1
        except RecursionError:
            return 0

    def from_depth(depth):
        return from_depth(depth - 1) if depth else at_fixed_depth(lambda: found.append(room()))

    found = []
    from_depth(0)
    from_depth(100)
    next(map(from_depth, [0]))
    assert found[0] == found[1] == found[2] > 650


def test_the_stack_that_a_storage_needs_does_not_change_an_outcome():
    world = World([2], Buggy)
    deep = next(unit for unit in world.units if unit.status.role == "follower")

    def get(key, depth=30, plain=deep.storage.get):
        return get(key, depth - 1) if depth else plain(key)

    deep.storage.get = get
    ids = deep.submit(*(b"apply recurse(%d, state)" % depth for depth in range(700, 760)))
    world.until(lambda: len(deep.settled) == len(ids))
    assert {each.reason for each in deep.settled.values()} == {None, FAILED}


@pytest.mark.parametrize("bug", BUGS)
@pytest.mark.parametrize(
    ("call", "kind"), [("check", InvalidTransaction), ("admit", ApplicationFailed)]
)
def test_scenario_41_what_check_or_admit_raises_fails_that_submission(call, kind, bug):
    unit = World([1], Buggy).units[0]
    with pytest.raises(kind, match=f"`{call}` raised") as refusal:
        unit.submit(b"sound", b"%s %s" % (call.encode(), bug))
    assert refusal.value.position == 1
    unit.commit(b"sound")
    assert f"`{call}` failed on transaction" in unit.notices[0].text


def test_a_method_that_is_set_on_the_instance_is_called():
    unit = World([1], Log).units[0]
    unit.core._chain.runner.application.admit = lambda transaction, state: 1 / 0
    with pytest.raises(ApplicationFailed):
        unit.submit(b"x")


class Strict(Buggy):
    def check(self, transaction):
        if transaction == b"doubtful":
            raise Rejected("no longer")


def restart_strict(world, count):
    for unit in world.units[len(world.units) - count :]:
        unit.application = Strict
        unit.start()


@pytest.mark.parametrize("strict", [1, 2, 3])
def test_scenario_40_a_stricter_check_on_some_seats_wedges_nothing(strict):
    world = World([1] * 4, Buggy)
    restart_strict(world, strict)
    unit = world.units[0]
    [doubtful, sound] = unit.submit(b"doubtful", b"sound")
    world.until(lambda: sound in unit.settled and not unit.status.pending, 60_000)
    if strict == 1:
        assert unit.settled[doubtful].outcome == "accepted"
    else:
        assert [(each.id, each.is_unknown) for each in unit.abandoned] == [(doubtful, False)]
        assert unit.ledger.receipt(doubtful) is None
    unit.commit(b"later", 1000)


def test_scenario_40_nor_when_the_one_strict_seat_is_needed_and_barred():
    world = World([1] * 4, Buggy)
    restart_strict(world, 1)
    unit, down, _, strict = world.units
    down.crash()
    while 3 not in unit.ledger.head.barred:
        unit.commit(b"%d" % unit.status.height)
    [doubtful, sound] = unit.submit(b"doubtful", b"sound")
    world.until(lambda: not unit.status.pending, 120_000)
    assert list(unit.settled) == [sound] and strict.ledger.receipt(doubtful) is None
    assert [each.id for each in unit.abandoned] == [doubtful]


@pytest.mark.parametrize("stop_at", ["Proposal", "commit vote"])
def test_scenario_40_nor_on_all_while_it_is_in_a_log_or_a_locked_block(stop_at):
    world = World([1] * 4, Buggy)
    world.drops = lambda _, __, message: (
        getattr(getattr(message, "subject", None), "phase", 0) == 1
        if stop_at == "commit vote"
        else type(message).__name__ == stop_at
    )
    [doubtful] = world.units[0].submit(b"doubtful")
    world.wait(500)
    restart_strict(world, 4)
    world.drops = lambda *_: False
    world.units[0].commit(b"later")
    assert bool(world.units[0].ledger.receipt(doubtful)) == (stop_at == "commit vote")


@pytest.mark.parametrize("sizes", [[3], [2, 1, 1, 1]], ids=str)
def test_scenario_42_calls_of_50_ms_cost_no_leader_its_office(sizes):
    class Slow(Application):
        name = "slow"

        def check(self, transaction, state=None):
            world.work_ms += 50 + 20 * (transaction == b"0")

        admit = apply = check

    world = World(sizes, Slow)
    terms, unit = [each.status.term for each in world.units], world.units[0]
    unit.submit(*(b"%d" % number for number in range(200)))
    world.until(lambda: len(unit.settled) == 200, 120_000)
    assert [each.status.term for each in world.units] == terms
    assert max(each.spent_ms for each in world.units) <= 100
    assert {each.text.partition(" for")[0] for each in unit.notices} == {
        f"`{call}` took 70 ms" for call in ("check", "admit", "apply")
    }


class Unrepeatable(Application):
    name = "unrepeatable"

    def apply(self, transaction, state):
        state.put(transaction, b"%d" % id(self) if transaction == b"now" else b"")


def test_scenario_43_a_node_that_reaches_another_state_stops_before_it_stores_it():
    world = World([2], Unrepeatable)
    [leader] = world.leaders()
    leader.commit(b"sound")
    with pytest.raises(Diverged, match=r"diverged at height 2.*another state.*To recover"):
        leader.commit(b"now")
        world.converge()
    assert sorted(unit.ledger.head.height for unit in world.units) == [1, 2]


def test_scenario_43_seats_that_all_differ_say_why_and_give_the_transaction_up():
    world = World([1] * 4, Unrepeatable)
    world.units[0].submit(b"now")
    world.wait(10_000)
    for unit in world.units:
        assert unit.status.height == 0 and "at height 1" in unit.status.trouble
        assert [notice.text for notice in unit.notices] == [unit.status.trouble]
    world.until(lambda: world.units[0].abandoned, 120_000)
    assert world.units[0].status.transactions == 0
    world.units[0].commit(b"sound", 1000)
