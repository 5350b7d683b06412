"""The whole command in its quick form, and the claims against data made to fit them or not."""

import copy
from dataclasses import fields
from pathlib import Path

import pytest

from bench.paper import __main__ as command
from bench.paper.claims import judge_claims
from bench.paper.report import _Folder
from bench.paper.setting import ONE_HOST, Scale
from bench.paper.tables import read_table, select, summarise
from wrbft.planning import sample_sites
from wrbft.planning.costs import Costs

TINY = Scale(
    layouts=2,
    rounds=1,
    nodes=(8, 12, 500),
    grouped_nodes=10,
    groups=(4, 8),
    compared_groups=(4,),
    large_nodes=(13,),
    election_nodes=8,
    elections=2,
    recoveries=2,
    crash_nodes=4,
    crash_trials=2,
    byzantine_trials=2,
)


MANUAL = Path(__file__).parents[3] / "docs"


def check_what_was_written(out):
    assert len(list(out.glob("*.png"))) == 11
    assert (out / "claims.md").read_text().count("\n") == 2 + len(read_table(out / "claims.csv"))
    for row in read_table(out / "by_nodes.csv"):
        assert row["view_changes"] == 0
        assert 0 < row["latency_ms"] <= row["everywhere_ms"]
    placed = read_table(out / "placed_crashes.csv")
    assert {row["expected"] for row in placed} == {0, 1}
    assert all(row["survived"] == row["expected"] for row in placed)
    assert select(read_table(out / "byzantine.csv"), seats=1)[0]["unharmed"] == 1
    crash = select(read_table(out / "recovery.csv"), fault="leader crash")
    latencies = [row["latency_ms"] for row in crash]
    assert max(latencies) > 5 * max(latencies[0], latencies[-1])


@pytest.mark.slow
def test_the_quick_form_writes_plots_data_and_claims(tmp_path):
    assert command.main(["--quick", "--workers", "1", "--out", str(tmp_path)]) == 0
    check_what_was_written(tmp_path)


@pytest.mark.slow
def test_it_runs_on_the_users_sites_and_costs(tmp_path, monkeypatch):
    rows = "".join(f"=cmd({s.id}),$\\bad$,{s.lat},{s.lon}\n" for s in sample_sites(30))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sites.csv").write_text(f"id,name,lat,lon\n{rows}")
    (tmp_path / "costs.toml").write_text("block_transactions = 1000\n")
    monkeypatch.setattr(command, "QUICK", TINY)
    words = "--quick --workers 1 --out out --sites sites.csv --costs costs.toml"
    assert command.main(words.split()) == 0
    check_what_was_written(tmp_path / "out")
    rows = read_table(tmp_path / "out/by_nodes.csv")
    assert {row["nodes"] for row in rows} == {8, 12}
    [raft] = select(rows, condition="radio", protocol="Raft", nodes=12)
    assert raft["size_bytes"] == pytest.approx(11 * 1000 * 202, rel=0.01)
    assert not any("=cmd" in file.read_text() for file in tmp_path.glob("out/*.csv"))


@pytest.fixture
def tables():
    """The manual's data, to be bent."""
    return _Folder(MANUAL / "evaluation")


def verdict(tables, claim):
    [found] = [row["verdict"] for row in judge_claims(tables) if row["claim"].startswith(claim)]
    return found


def test_a_verdict_follows_the_data(tables):
    for row in select(tables["by_nodes"], protocol="PBFT"):
        row["latency_ms"] = 1e9
    assert verdict(tables, "PBFT is slowest") == "holds"
    for row in select(tables["by_nodes"], protocol="PBFT"):
        row["latency_ms"] *= (row["condition"], row["nodes"]) == (ONE_HOST, 160)
    assert verdict(tables, "PBFT is slowest") == "holds for: one host (N >= 160)"
    for row in select(tables["by_nodes"], protocol="PBFT"):
        row["latency_ms"] = 0.001
    assert verdict(tables, "PBFT is slowest") == "does not hold"


@pytest.mark.parametrize(("crossing", "expected"), [(30, False), (80, True), (200, False)])
def test_the_crossing_must_be_near_80(tables, crossing, expected):
    rows = []
    for nodes in (20, 60, 120, 240):
        for row in copy.deepcopy(select(tables["by_nodes"], nodes=12)):
            latency_ms = {"Raft": nodes, "WRBFT": crossing}.get(row["protocol"], 999)
            rows.append(row | {"nodes": nodes, "latency_ms": latency_ms})
    tables["by_nodes"] = rows
    assert verdict(tables, "Raft is fastest") == ("holds" if expected else "does not hold")


@pytest.mark.parametrize(
    ("ms_at_8", "expected"),
    [(80, "holds"), (101, "holds for: radio (tied with K=16)"), (120, "does not hold")],
)
def test_the_best_k_is_judged_within_its_interval(tables, ms_at_8, expected):
    for row in tables["by_groups"]:
        ms = {8: ms_at_8, 16: 100}.get(row["groups"], 200)
        row |= {"latency_ms": ms, "latency_ms_ci95": 5}
        row |= {"throughput_tps": 1000 - ms, "throughput_tps_ci95": 5}
    assert verdict(tables, "K of 8 to 10").partition(";")[0] == expected


def test_the_manual_gives_the_verdicts_of_its_own_data(tables):
    page = (MANUAL / "evaluation.md").read_text(encoding="utf-8")
    for row in judge_claims(tables):
        assert f"| {row['claim']} | {row['verdict']} |" in page
    assert [each.name for each in fields(Costs) if f"`{each.name}`" not in page] == []


def test_the_interval_is_students():
    row = summarise([{"x": value} for value in (1, 2, 3, 4, 5)])
    assert row == pytest.approx({"x": 3, "x_ci95": 2.776 * 1.5811 / 5**0.5}, rel=0.001)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["draw"], "by_groups.csv"),
        (["--costs", "absent.toml"], "absent.toml"),
        (["--sites", "few.csv"], "has 1 sites"),
        (["--out", "few.csv"], "few.csv"),
        (["--quick", "--workers", "0"], "at least one worker"),
    ],
)
def test_bad_usage(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "few.csv").write_text("id,lat,lon\na,48.1,11.5\n")
    assert command.main(words) == 2
    assert cause in capsys.readouterr().err
