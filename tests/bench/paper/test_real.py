"""Calibration and validation, on real links, disks and processes. No speed is asserted."""

import json

import pytest

from bench.paper.__main__ import main
from bench.paper.tables import read_table
from wrbft.planning.costs import Costs, read_costs


def test_calibration_writes_costs_that_can_be_used(tmp_path, capsys):
    us = {"sign": 100, "verify": 1000, "verify_4_shares_1_ticket": 3000}
    us |= {"aggregate_171": 1710, "check_certificate_7": 1100, "sha256_2000": 800}
    crypto = tmp_path / "crypto.json"
    words = ["calibrate", "--quick", "--out", str(tmp_path), "--crypto", str(crypto)]
    crypto.write_text('{"version": 2}')
    assert main(words) == 2 and "format version 2" in capsys.readouterr().err

    rows = {name: {"wrbft": value} for name, value in us.items()}
    crypto.write_text(json.dumps({"version": 1, "microseconds": rows}))
    assert main(words) == 0
    costs = read_costs(tmp_path / "costs.toml")
    assert (costs.extra_share_us, costs.aggregate_us, costs.hash_ns_per_byte) == (500, 10, 2)
    assert costs.receive_us > costs.send_us > 0 and costs.store_us > 0
    assert costs.min_mbps == Costs().min_mbps


def test_validation_compares_the_model_with_a_real_cluster(tmp_path):
    assert main(["validate", "--quick", "--out", str(tmp_path)]) == 0
    rows = read_table(tmp_path / "validation.csv")
    assert [(row["nodes"], row["transactions"]) for row in rows] == [(4, 1), (4, 1000)]
    for row in rows:
        assert row["cpu_ms"] > 0
        assert abs(row["model_latency_ms"] / row["latency_ms"] - 1 - row["error_latency_ms"]) < 1e-4
    assert rows[1]["model_latency_ms"] > rows[0]["model_latency_ms"]
    assert {file.suffix for file in tmp_path.iterdir()} == {".csv", ".md", ".png"}


@pytest.mark.slow
def test_the_plan_is_compared_with_shaped_clusters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["shaped", "--quick", "--out", "."]) == 0
    real = {row["what"]: row["real"] for row in read_table(tmp_path / "shaped.csv")}
    # No machine is quick enough to beat its links: four delays of 40 ms, and 3 Mbit/s.
    assert real["one write, ms"] > 160 and real["a full block, ms"] > 800
    assert real["a pruned home, MB"] > 0
