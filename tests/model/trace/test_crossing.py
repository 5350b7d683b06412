"""Runs that cross epochs are behaviours of the specifications, and a broken crossing is not."""

from contextlib import contextmanager
from unittest import mock

import pytest

from tests.core import world
from tests.model.checkers import needs
from tests.model.trace.recording import actions, check_all, first, write
from tests.sim.bugs import CROSSING_BUGS, only
from wrbft.core import Core, trace_header
from wrbft.model.trace import reading
from wrbft.storage import MemoryStorage

pytestmark = needs("tlc")

BUGS = ["crossing clears recovering", "a refill alone ends a recovery"]


@contextmanager
def traced_world(**genesis):
    """A group of three that prunes, and the list that its trace grows in."""
    steps = []

    class Traced(Core):
        def __init__(self, *parts, **options):
            super().__init__(*parts, **options, trace=True)

        def poll(self, now_ms):
            output = super().poll(now_ms)
            steps.extend(output.steps)
            return output

    with mock.patch.multiple(world, Core=Traced, MemoryStorage=lambda **_: MemoryStorage()):
        units = world.World([3], **genesis)
        steps.insert(0, trace_header(units.genesis))
        yield units, steps


def asleep_for_an_epoch():
    with traced_world(keep_blocks=2) as (units, steps):
        (leader,) = units.leaders()
        sleeper = next(unit for unit in units.units if unit is not leader)
        sleeper.crash()
        units.change(leader, block_transactions=100)
        for number in range(12):
            leader.commit(b"%d" % number)
        sleeper.start()
        units.converge()
        sleeper.commit(b"awake")
    return steps


def wiped_in_a_new_epoch(*, then_cuts_power=False):
    """A follower loses its store after the first crossing, and comes back before the second."""
    with traced_world() as (units, steps):
        units.change(units.units[0], block_transactions=100)
        units.until(units.leaders)
        leader = units.leaders()[0]
        leader.commit(b"one")
        wiped = next(unit for unit in units.units if unit is not leader)
        wiped.wipe()
        wiped.start()
        units.until(lambda: wiped.status.epoch == 1 and not wiped.status.recovering)
        if then_cuts_power:
            units.cuts_power = lambda unit, _: unit is wiped and unit.status.epoch == 2
        units.change(leader, block_transactions=200)
        if then_cuts_power:
            units.until(lambda: not wiped.core)
            units.cuts_power = lambda *_: False
            wiped.start()
        units.until(lambda: wiped.status.epoch == 2)
        wiped.commit(b"two")
    return steps


def on_their_own(lines):
    header, *steps = lines
    return [
        line
        for node in sorted({step["node"] for step in steps})
        for line in (header | {"node": node}, *(step for step in steps if step["node"] == node))
    ]


def voting_on(lines):
    """After the last block of epoch 0, its leader signs a vote under that roster once more."""
    vote = next(line for line in lines if line.get("action") == "SendVote")
    last = next(i for i, s in enumerate(lines) if s.get("ends") and s["node"] == vote["node"])
    return [*lines[: last + 1], vote]


@pytest.fixture(scope="module")
def traces():
    made = {"story": wiped_in_a_new_epoch()}
    made["a crossing that was not stored"] = on_their_own(
        wiped_in_a_new_epoch(then_cuts_power=True)
    )
    made["a snapshot"] = asleep_for_an_epoch()
    assert "Install" in actions(made["a snapshot"])
    made["newcomers"] = first(
        only("rosters", nodes=4, groups=2, seconds=3),
        lambda lines, *_: any(step["node"] > 3 for step in lines[1:]),
    )
    made["merged"] = on_their_own(made["newcomers"])
    made["voting on"] = voting_on(made["story"])
    made["no last block"] = [line for line in made["story"] if not line.get("ends")]
    for name in BUGS:
        with CROSSING_BUGS[name].applied():
            made[name] = wiped_in_a_new_epoch()
    return made


@pytest.fixture(scope="module")
def checked(traces, tmp_path_factory):
    return check_all(tmp_path_factory.mktemp("crossings"), traces)


@pytest.mark.parametrize(
    "name", ["story", "a crossing that was not stored", "a snapshot", "newcomers", "merged"]
)
def test_a_run_across_epochs_is_a_behaviour_of_all_three_layers(checked, name):
    assert checked[name].outcomes == ("holds", "holds", "holds"), checked[name]
    assert checked[name].crossing.states > 10


def test_what_a_power_cut_undid_is_left_out(traces, tmp_path):
    lines = traces["a crossing that was not stored"]
    (run,) = reading.read([write(tmp_path / "run.jsonl", lines)])
    assert sorted(run.rosters) == [0, 1, 2]
    assert len(run.steps) < sum("action" in line for line in lines)


@pytest.mark.parametrize(
    ("name", "refused"),
    [
        ("voting on", "SendVote"),
        ("no last block", "Restart"),
        ("crossing clears recovering", "Restart"),
        ("a refill alone ends a recovery", "HandleRefilled"),
    ],
)
def test_a_broken_crossing_is_rejected_at_its_step(checked, name, refused):
    assert checked[name].crossing.outcome == "violated"
    assert f": {refused} of node" in checked[name].crossing.detail
