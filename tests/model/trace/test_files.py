"""Reading trace files: bad ones are refused clearly, and the nodes' own are put in order."""

import json
from unittest import mock

import pytest

from tests.core.story import Story
from tests.model.checkers import needs
from tests.model.trace.recording import first, record, write
from tests.sim.bugs import only
from wrbft.cli import main
from wrbft.core import trace
from wrbft.errors import InputError
from wrbft.model.process import Settings, Verdict
from wrbft.model.trace import check_traces, reading, seat_layer, walk
from wrbft.sim.host import Host, PowerCut
from wrbft.sim.run import Scenario


@pytest.fixture(scope="module")
def lines():
    return record(Scenario(nodes=3, groups=1, faults="none", seconds=0.5), 1)[0]


def by_node(folder, lines):
    """The files that the nodes would have written on their own."""
    header, *steps = lines
    return [
        write(
            folder / f"{header['chain']}-{node}.jsonl",
            [header | {"node": node}, *(step for step in steps if step["node"] == node)],
        )
        for group in header["groups"]
        for node in group
        if node not in header["byzantine"]
    ]


def steps_of(*paths):
    (run,) = reading.read(paths)
    return [step.fields for step in run.steps]


def test_a_core_that_does_not_trace_has_no_recorder():
    with mock.patch.object(trace.Recorder, "__init__", side_effect=AssertionError):
        story = Story([3])
        assert story.commit(story.leader(0), b"one").height == 1


@pytest.mark.parametrize(
    ("line", "change", "message"),
    [
        (0, {"version": 3}, "line 1: its version is 3, and this wrbft reads 1 to 2"),
        (0, {"format": "csv"}, "line 1: format cannot be 'csv'"),
        (0, {"groups": [[0, 1], [1, 2]]}, "line 1: its groups must hold each node once"),
        (0, {"groups": [[0, 1, 2], []]}, "line 1: its groups must hold each node once"),
        (0, {"byzantine": [3]}, "line 1: it names a node that is in no group"),
        (0, {"byzantine": [0, 1, 2]}, "it holds no step of an honest node"),
        (1, {"action": 'Restart") \\/ TRUE'}, "line 2: the step has no known action"),
        (1, {"action": "Apply"}, "line 2: the step lacks 'entry'"),
        (1, {"colour": 1}, "line 2: the step should not have 'colour'"),
        (1, {"node": 3}, "line 2: no header before it names node 3"),
        (1, {"epoch": 1}, "line 2: no start before it describes epoch 1"),
        (1, {"roster": {"first_height": 1, "groups": [[0]]}}, "gives epoch 0 another roster"),
        (1, {"node": True}, "line 2: node cannot be True"),
        (1, {"height": 2**30}, "line 2: height cannot be 1073741824"),
        (1, {"height": 1.0}, "line 2: height cannot be 1.0"),
        (1, {"log": [[1]]}, r"line 2: log cannot be \[1\]"),
        (1, {"sent": [{"kind": []}]}, "line 2: sent has no known kind"),
        (1, {"state": None}, "line 2: state cannot be None"),
    ],
)
def test_a_malformed_line_is_named(lines, tmp_path, line, change, message):
    changed = [each | change if index == line else each for index, each in enumerate(lines)]
    with pytest.raises(InputError, match=message):
        reading.read([write(tmp_path / "run.jsonl", changed)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b'{"node": 0}\n', "line 1: a trace begins with a header"),
        (b'\n{"format": "wrbft-', "line 2: this is not one line of JSON"),
        (b"\x1f\x8b\x08\xff\x00", "line 1: this is not one line of JSON"),
        (b"[" * 100_000, "line 1: this is not one line of JSON"),
        (b"0" * 2**24, "line 1: a line has under 16,777,216 characters"),
    ],
    ids=["empty", "no header", "cut short", "binary", "deep", "long"],
)
def test_a_file_that_is_no_trace_is_refused(tmp_path, content, message):
    (tmp_path / "run.jsonl").write_bytes(content)
    with pytest.raises(InputError, match=message):
        reading.read([tmp_path / "run.jsonl"])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.jsonl: No such file"):
        reading.read([tmp_path / "none.jsonl"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(lines, tmp_path, encoding):
    path = tmp_path / "run.jsonl"
    path.write_text(trace.lines(lines) + "\n", encoding, newline="\r\n")
    assert steps_of(path) == lines[1:]


def test_a_trace_of_version_1_learns_from_each_request_which_log_a_vote_is_for(lines, tmp_path):
    old = json.loads(json.dumps([lines[0] | {"version": 1}, *lines[1:]]))
    messages = [m for step in old[1:] for m in (step.get("received", {}), *step.get("sent", ()))]
    votes = [each for each in messages if each.get("kind") == "VoteReply"]
    for vote in votes:
        del vote["index"], vote["log_term"]
    assert votes
    assert steps_of(write(tmp_path / "run.jsonl", old)) == lines[1:]


def test_each_header_of_a_whole_cluster_begins_a_run(lines, tmp_path):
    runs = reading.read([write(tmp_path / "runs.jsonl", lines + lines)])
    assert [run.name for run in runs] == [f"{tmp_path}/runs.jsonl", f"{tmp_path}/runs.jsonl, run 2"]
    assert [len(run.steps) for run in runs] == [len(lines) - 1] * 2


def test_the_nodes_may_share_a_file(lines, tmp_path):
    paths = by_node(tmp_path, lines)
    (tmp_path / "all.jsonl").write_text("".join(path.read_text() for path in reversed(paths)))
    assert steps_of(tmp_path / "all.jsonl") == steps_of(*paths)


def test_a_node_whose_file_is_missing_is_asked_for(lines, tmp_path):
    with pytest.raises(InputError, match=r"Give the traces of all nodes; missing: 1$"):
        reading.read(by_node(tmp_path, lines)[::2])


@needs("tlc")
def test_the_nodes_own_files_are_merged_without_what_a_crash_undid(tmp_path):
    carry_out = Host._carry_out

    def record_before_storing(host, output, cut):
        if cut is PowerCut.BEFORE_STORING and host.index not in host._world.suspects:
            host._world.trace(output.steps)
        carry_out(host, output, cut)

    def loses_steps(lines, _, result):
        assert result.rule is None, result.detail
        return len(steps_of(*by_node(tmp_path, lines))) < len(lines) - 1

    with mock.patch.object(Host, "_carry_out", record_before_storing):
        lines = first(only(nodes=6, groups=2, faults="crash", seconds=2), loses_steps)
    results = check_traces(by_node(tmp_path, lines), Settings())
    assert [(result.outcome, result.story) for result in results] == [("holds", [])] * 2


@needs("tlc")
def test_a_message_that_no_file_sends_is_blamed_on_its_receiver(lines, tmp_path):
    index = next(i for i, line in enumerate(lines) if line.get("action") == "HandleVoteRequest")
    forged = lines[index] | {"received": lines[index]["received"] | {"index": 9}}
    paths = by_node(tmp_path, [*lines[:index], forged, *lines[index + 1 :]])
    group, _ = check_traces(paths, Settings())
    assert group.detail.startswith(f"{paths[forged['node']]}, line ")
    assert group.story[1] == "No earlier step sent the message that it receives."


def test_many_runs_are_shared_among_starts_of_the_checker(monkeypatch):
    started = []

    def run(name, *_, **__):
        started.append(name)
        return Verdict(printed=["1", "2", "4"])

    monkeypatch.setattr(walk, "_BATCH_MOVES", 4)
    monkeypatch.setattr(walk.tlc, "run", run)
    behaviours = [walk.Behaviour("", moves=[walk.Move("End", {})] * n) for n in (2, 2, 5, 1)]
    reaches = walk.walk(seat_layer.LAYER, behaviours, Settings())
    assert started == ["trace-seat-1", "trace-seat-2", "trace-seat-3"]
    assert [reach.allowed for reach in reaches] == [2, 0, 2, 1]


@needs("tlc")
def test_the_commands_record_a_run_and_judge_it(tmp_path, capsys):
    path = str(tmp_path / "run.jsonl")
    shape = ["--nodes", "3", "--groups", "1", "--faults", "none", "--seconds", "0.5"]
    assert main(["sim", *shape, "--trace", path]) == 0
    header, *steps = map(json.loads, (tmp_path / "run.jsonl").read_text().splitlines())
    write(tmp_path / "bad.jsonl", [header, *(s for s in steps if s["action"] != "Campaign")])
    capsys.readouterr()
    assert main(["check", "--json", "--trace", path, str(tmp_path / "bad.jsonl")]) == 1
    results = json.loads(capsys.readouterr().out)["results"]
    assert [each["outcome"] for each in results] == ["holds", "holds", "violated", "holds"]
    assert main(["check", "--trace", __file__]) == 2
