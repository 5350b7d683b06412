import json
from dataclasses import replace
from random import Random

import pytest

from wrbft.cli import main
from wrbft.errors import InputError
from wrbft.files import Site
from wrbft.planning import Shares, sample_sites
from wrbft.planning.advice import Option, compare_options, recommend
from wrbft.planning.costs import Costs, read_costs
from wrbft.planning.radio import Radio


def recommended(sites, costs=None):
    return recommend(compare_options(sites, costs or Costs(), Shares())).groups


@pytest.mark.parametrize(("sites", "groups"), [(1, 1), (3, 1), (4, 4), (11, 4), (20, 4)])
def test_few_sites_get_the_fewest_groups_that_tolerate_anything(sites, groups):
    assert recommended(sample_sites(sites)) == groups


def test_the_recommendation_follows_the_bottleneck_in_any_row_order():
    sites = sample_sites(240)
    # Copies of the block on the critical path: K + N/K, which is least at the root of N.
    options = compare_options(sites, Costs(), Shares())
    assert min(options, key=lambda option: option.latency_ms).groups in (13, 16, 19)
    assert recommended(sites, Costs(min_mbps=1e4, max_mbps=1e4, verify_us=20_000)) == 4
    Random(1).shuffle(sites)
    assert compare_options(sites, Costs(), Shares()) == options


def test_tolerance_decides_among_the_nearly_fastest():
    options = [Option(4, 130, 9, 1), Option(7, 100, 8, 2), Option(10, 109, 7, 3)]
    assert recommend([*options, Option(13, 111, 7, 4)]).groups == 10


def test_links_follow_shannon_between_floor_and_ceiling():
    sites = [Site(f"s{km}", 0, km / 111.195) for km in (0, 0, 1, 100)]
    ms_per_byte, delay_ms = Radio(sites, Costs()).links(0, [1, 2, 3])
    # At 1 km: 33 - (47.9 + 72) + 94 = 7.1 dB, and 20 MHz x log2(1 + 5.13) = 52.3 Mbit/s.
    assert 8e-3 / ms_per_byte == pytest.approx([200, 52.3, 25], rel=0.002)
    assert delay_ms == pytest.approx([1, 1.00334, 1.334], rel=0.001)


@pytest.mark.parametrize(
    ("capacities", "speeds"),
    [
        ([2, 4, 8], [0.5, 1, 2]),
        ([None, None, None], [1, 1, 1]),
        ([0, 0, 5], [1, 1, 1]),
        ([None, 0, 3, 3, 1e9], [1 / 16, 1 / 16, 1, 1, 16]),
    ],
)
def test_speed_is_capacity_over_the_median(capacities, speeds):
    sites = [Site(f"s{i}", 0, 0, capacity=each) for i, each in enumerate(capacities)]
    assert list(Radio(sites, Costs()).speeds) == speeds


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_costs_are_read_back(tmp_path, encoding):
    costs = replace(Costs(), min_mbps=6, sync_ms=2.5)
    (tmp_path / "costs.toml").write_text(costs.to_toml(), encoding, newline="\r\n")
    assert read_costs(tmp_path / "costs.toml") == costs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "format version 2"),
        ("min_mpbs = 6", "did you mean min_mbps"),
        ("min_mbps = 0", "min_mbps must be a number from 0.01"),
        ("min_mbps = 500", "above max_mbps"),
        ("sync_ms = nan", "sync_ms must be"),
        ("sync_ms = true", "sync_ms must be"),
        ("sync_ms = 1,5", "line 1"),
        ("block_transactions = 1.5", "a whole number"),
        ("transaction_bytes = 1000", "do not fit a block"),
        pytest.param("#" * 70_000, "too large", id="large"),
    ],
)
def test_bad_costs_are_named(tmp_path, text, cause):
    (tmp_path / "costs.toml").write_text(text)
    with pytest.raises(InputError, match=f"costs.toml: .*{cause}"):
        read_costs(tmp_path / "costs.toml")


def test_plan_recommends_unless_it_is_given_k(tmp_path, capsys):
    rows = "".join(f"{s.id},{s.lat},{s.lon}\n" for s in sample_sites(60))
    (tmp_path / "sites.csv").write_text(f"id,lat,lon\n{rows}")
    (tmp_path / "slow.toml").write_text("min_mbps = 2.5\nmax_mbps = 2.5\n")

    def plan(*words):
        assert main(["plan", "--sites", str(tmp_path / "sites.csv"), *map(str, words)]) == 0
        return capsys.readouterr().out

    advised = json.loads(plan("--json"))
    groups = advised["recommended_groups"]
    assert len(advised["groups"]) == groups > 4
    [option] = [each for each in advised["options"] if each["groups"] == groups]
    assert option["crashed"] == advised["faults"]["crash"]["worst_case"]
    assert option["latency_ms"] == pytest.approx(advised["latency_ms"], rel=0.15)
    assert f"Recommended: K={groups}" in plan()

    slow = json.loads(plan("--groups", groups, "--costs", tmp_path / "slow.toml", "--json"))
    assert "options" not in slow and slow["latency_ms"] > 5 * advised["latency_ms"]
    assert slow["timer_scale"] == 1
    assert "timers" not in plan("--groups", groups, "--costs", tmp_path / "slow.toml")
