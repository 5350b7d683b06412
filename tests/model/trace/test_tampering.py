"""A trace with one step altered, removed or doubled is rejected, at that step or just after."""

import copy
import re

import pytest

from tests.core.story import Story
from tests.model.checkers import needs
from tests.model.trace.recording import check_all

pytestmark = needs("tlc")


@pytest.fixture(scope="module")
def honest():
    """A group of three and a group of one decide a block, and a follower restarts."""
    lines = []
    story = Story([3, 1], trace=lines.extend, begin=False)
    story.start()
    story.until(lambda: story.leader(0))
    story.commit(story.leader(0), b"one")
    story.converge()
    story.hosts[1].crash("for the test")
    story.hosts[1].start()
    story.wait(1)
    return lines


def find(lines, what):
    """The index of a step: the first of an action or kind of entry, or the last restart."""
    if what == "Restart":
        return max(i for i, line in enumerate(lines) if line.get("action") == what)
    return next(
        index
        for index, line in enumerate(lines)
        if what in (line.get("action"), line.get("entry", {}).get("kind")) and line["node"] < 3
    )


def altered(value):
    match value:
        case bool():
            return not value
        case int():
            return value + 1
        case "leader" | "follower":
            return "candidate"
        case "prepare":
            return "commit"
        case str():
            return "f" * 16
    return value[1:]


ALTERATIONS = [
    *(f"HandleVoteRequest state {name}" for name in ("term", "voted_for", "role", "nonce")),
    "HandleVoteRequest sent 0 ok",
    "HandleVoteRequest sent 0 index",
    "HandleVoteReply state votes",
    "HandleVoteReply received term",
    "Campaign sent",
    "Campaign sent 0 log_term",
    *(f"HandleAppend state {name}" for name in ("last_index", "last_term", "last_entry")),
    *(f"HandleAppend state {name}" for name in ("commit", "snapshot")),
    "HandleAppend received entries",
    "HandleAppend sent 0 index",
    "HandleAppendReply state acknowledged 0 1",
    "SendAppend sent 0 commit",
    "BecomeLeader node",
    "AdvanceCommit state commit",
    *(f"Prepare seat {name}" for name in ("applied", "height", "view", "vote")),
    *(f"Prepare entry block {name}" for name in ("height", "parent")),
    "Prepare entry block batches 0 1",
    "Prepare entry id",
    *(f"Lock seat {name}" for name in ("lock", "lock_view")),
    *(f"SendVote vote {name}" for name in ("phase", "view", "block")),
    *(f"Finalize block {name}" for name in ("hash", "height", "batches")),
    "Restart state term",
    "Restart log",
    "Restart height",
]
REMOVALS = [
    *("StartPreVote", "HandlePreVoteReply", "Campaign", "UpdateTerm", "HandleVoteRequest"),
    *("HandleVoteReply", "BecomeLeader", "SendAppend", "HandleAppend", "HandleAppendReply"),
    *("AdvanceCommit", "AppendEntry", "Prepare", "Lock"),
]
DOUBLINGS = [
    *("Campaign", "UpdateTerm", "BecomeLeader", "AppendEntry", "AdvanceCommit"),
    *("Prepare", "Lock", "Finalize"),
]
# The network may repeat a message, and a leader may repeat a vote.
HARMLESS_DOUBLINGS = ["HandleAppend", "SendVote"]


def with_alteration(lines, alteration):
    what, *path = (int(word) if word.isdigit() else word for word in alteration.split())
    index = find(lines, what)
    place = step = copy.deepcopy(lines[index])
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = altered(place[path[-1]])
    return [*lines[:index], step]


@pytest.fixture(scope="module")
def checked(honest, tmp_path_factory):
    traces = {"honest": honest} | {each: with_alteration(honest, each) for each in ALTERATIONS}
    for what in REMOVALS:
        index = find(honest, what)
        traces["without", what] = honest[:index] + honest[index + 1 :]
    for what in DOUBLINGS + HARMLESS_DOUBLINGS:
        index = find(honest, what)
        traces["twice", what] = honest[: index + 1] + honest[index:]
    return check_all(tmp_path_factory.mktemp("tampered"), traces)


def line_of(checked):
    return min(map(int, re.findall(r"line (\d+): \w+ of node \d+ is not allowed", repr(checked))))


def test_the_trace_as_recorded_holds(checked):
    assert checked["honest"].holds


@pytest.mark.parametrize("alteration", ALTERATIONS)
def test_an_altered_step_is_named(honest, checked, alteration):
    assert checked[alteration].is_rejected
    assert line_of(checked[alteration]) == find(honest, alteration.split()[0]) + 1


@pytest.mark.parametrize("what", REMOVALS)
def test_a_removed_step_is_missed(honest, checked, what):
    assert checked["without", what].is_rejected
    assert line_of(checked["without", what]) > find(honest, what)


@pytest.mark.parametrize("what", DOUBLINGS)
def test_a_doubled_step_is_refused_the_second_time(honest, checked, what):
    assert checked["twice", what].is_rejected
    assert line_of(checked["twice", what]) == find(honest, what) + 2


@pytest.mark.parametrize("what", HARMLESS_DOUBLINGS)
def test_what_may_be_repeated_may_be_doubled(checked, what):
    assert checked["twice", what].holds


def test_the_report_says_what_differs(checked):
    story = checked["HandleVoteRequest state term"].group.story
    assert story[1] == "state.term: the specification has 1, the trace 2."
    story = checked["HandleVoteReply received term"].group.story
    assert story[1] == "No earlier step sent the message that it receives."
