"""`wrbft demo`, run as a user runs it."""

import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from wrbft.cli import main
from wrbft.demo import run
from wrbft.demo.ledgers import examine
from wrbft.home import cluster_homes

WRBFT = [sys.executable, "-m", "wrbft"]
ROW = "bus,2024-05-14T08:00:00Z,30.27,-97.74,5\n"
HEADER = "vehicle,time,lat,lon,speed\n"


def demo(*words):
    done = subprocess.run(
        [*WRBFT, "demo", "--json", *map(str, words)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["final"] == result["submitted"] > 0
    assert len(result["heads"]) == result["nodes"]
    assert len(set(result["heads"].values())) == 1
    assert result["killed"]["final_before"] < result["submitted"]
    return result


def test_the_whole_story_with_no_arguments_but_a_folder(tmp_path, capsys):
    result = demo("--out", tmp_path / "run")
    assert (result["nodes"], result["groups"], result["submitted"]) == (12, 4, 600)
    assert result["killed"]["successor"] not in (None, result["killed"]["node"])
    assert result["at_nearest"] > 300
    story = result["sharing"]
    assert "declined" in story["refused"]["a fetch on a declined request"]
    assert story["shared"] > 0
    assert story["model"]["error"] < story["model"]["average_error"]
    victim = result["killed"]["node"]
    assert (result["replaced"]["node"], result["replaced"]["epoch"]) == (victim, 1)
    assert main(["verify", result["homes"][victim], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["head"] == result["heads"][victim]


@pytest.mark.parametrize("app", ["sharing", "log"])
def test_equal_rows_are_counted_and_rows_left_out_are_shown(tmp_path, app):
    path = tmp_path / "trip.csv"
    path.write_text(HEADER + ROW * 3 + "bus,2024-05-14T08:00:00Z,,,5\n")
    result = demo("--records", path, "--nodes", 1, "--app", app)
    assert (result["final"], result["files"]["records"]["left_out"]) == (3, 1)
    assert result["killed"]["chain_waited"]
    assert result["homes"] is None


def test_a_missing_record_and_a_damaged_ledger_give_status_1(tmp_path, monkeypatch, capsys):
    def sabotaged(homes, records):
        homes[0].store_path.write_bytes(b"not a ledger" * 1000)
        return examine(homes, [*records, b"never sent"])

    monkeypatch.setattr(run, "examine", sabotaged)
    words = [
        "demo",
        "--nodes",
        "3",
        "--groups",
        "1",
        "--app",
        "log",
        "--out",
        str(tmp_path / "run"),
    ]
    assert main(words) == 1
    out = capsys.readouterr().out
    assert f"WRONG     {cluster_homes(tmp_path / 'run')[0].member.id}: " in out
    assert "WRONG     1 records are not final exactly once" in out
    assert "2 of 3 ledgers pass" in out


@pytest.mark.parametrize("how", ["Ctrl-C", "SIGTERM"])
def test_an_interruption_leaves_nothing_behind(tmp_path, how):
    with subprocess.Popen(
        [*WRBFT, "demo", "--nodes", "3", "--groups", "1"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "leaders:" in line)
        nodes = psutil.Process(process.pid).children(recursive=True)
        if how == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.terminate()
        rest = process.stderr.read()
    assert process.returncode == (130 if how == "Ctrl-C" else 143)
    assert "Traceback" not in rest
    assert len(nodes) == 3
    assert not [node for node in nodes if node.is_running()]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--nodes 0", "--nodes"),
        ("--nodes 3 --groups 4", "4 groups"),
        ("--records missing.csv", "missing.csv"),
        ("--out .", "not empty"),
    ],
)
def test_bad_input_starts_nothing(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").touch()
    assert main(["demo", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "groups"), [(12, 4), (12, 1), (4, 4), (12, 5), (13, 4), (2, 1), (4, 2)]
)
def test_the_austin_files_in_every_shape(shared_data, nodes, groups):
    result = demo(
        *("--sites", shared_data / "sites" / "austin_traffic_signals.csv"),
        *("--records", next((shared_data / "traces").glob("austin*"))),
        *("--nodes", nodes, "--groups", groups),
    )
    assert (result["nodes"], result["groups"], result["final"]) == (nodes, groups, 4998)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sites", "records"),
    [
        ("bast*", "envirocar*"),
        ("charlotte*", "tampa*"),
        ("*_bay.csv", "sumo*"),
        ("*ions.csv", "*.gpx"),
    ],
)
def test_the_other_public_files(shared_data, sites, records):
    demo(
        *("--sites", next((shared_data / "sites").glob(sites))),
        *("--records", next((shared_data / "traces").glob(records))),
        *("--nodes", 4),
    )
