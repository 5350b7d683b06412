"""The planned disk against a real store that prunes."""

import json
from random import Random
from statistics import fmean

import pytest

from wrbft.cli import main
from wrbft.core import Core, Genesis, Log, Member
from wrbft.planning import sample_sites
from wrbft.planning.disk import home_bytes
from wrbft.sim.keys import stand_in_keys
from wrbft.storage import SqliteStorage


@pytest.mark.parametrize(("keep_blocks", "each", "size_bytes"), [(160, 500, 200), (200, 90, 2000)])
def test_a_real_pruned_store_takes_about_what_is_planned(tmp_path, keep_blocks, each, size_bytes):
    random, now_ms, batches, transactions = Random(0), 0.0, [], 0
    keys = stand_in_keys(1, random)
    member = Member(id="a", group=0, public_key=keys.public[0], weight=1)
    genesis = Genesis(members=(member,), keep_blocks=keep_blocks)
    with SqliteStorage(tmp_path / "store", synced=False) as storage:
        options = {"now_ms": 0, "seed": 0, "verifier": keys.verifier}
        core = Core(genesis, keys.signers[0], Log(genesis), storage, **options)
        while len(batches) < 2.5 * keep_blocks:
            waiting = len(core.submit([random.randbytes(size_bytes) for _ in range(each)]))
            transactions += each
            while waiting:
                output = core.poll(now_ms)
                storage.save(output.writes)
                batches += [len(c.final.block.body.batches) for c in output.writes.commits]
                waiting, now_ms = waiting - len(output.settled), now_ms + 1
        real = sum(file.stat().st_size for file in tmp_path.iterdir())
    block = fmean(batches), transactions / len(batches), size_bytes
    planned = home_bytes(keep_blocks, *block)
    blocks_alone = home_bytes(2 * keep_blocks, *block) - planned
    assert max(blocks_alone, 0.75 * planned) < real <= planned


@pytest.fixture
def plan(tmp_path, capsys):
    rows = "".join(f"{s.id},{s.lat},{s.lon}\n" for s in sample_sites(12))
    (tmp_path / "sites.csv").write_text(f"id,lat,lon\n{rows}")
    (tmp_path / "costs.toml").write_text("min_mbps = 6\nmax_mbps = 6\ndelay_ms = 20\n")

    def run(*words):
        files = ["--sites", tmp_path / "sites.csv", "--costs", tmp_path / "costs.toml"]
        assert main(["plan", *map(str, (*files, *words))]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in words else out

    return run


def test_a_day_of_blocks_holds_a_days_transactions(plan):
    disk = plan("--rate", 200, "--keep-hours", 24, "--json")["disk"]
    window = disk["window"]
    assert 1 < disk["day_bytes"] / (200 * 86_400 * 245) < 1.5
    assert window["home_bytes"] == pytest.approx(disk["day_bytes"], rel=0.01)
    assert window["full_bytes"] > window["keep_blocks"] * 4096 * 200
    blocks = window["keep_blocks"]
    assert plan("--rate", 200, "--keep-blocks", blocks, "--json")["disk"] == disk
    assert f"--keep-blocks {blocks} covers about 24.0 hours" in plan(
        "--rate", 200, "--keep-hours", 24
    )


def test_a_trickle_makes_a_block_of_each_transaction(plan):
    disk = plan("--rate", 0.1, "--transaction-bytes", 65_536, "--json")["disk"]
    assert (disk["block_ms"], disk["block_transactions"], disk["window"]) == (10_000, 1, None)
    assert disk["day_bytes"] == pytest.approx(8640 * 65_536, rel=0.03)


def test_a_rate_beyond_the_links_is_warned_of(plan):
    document = plan("--rate", 10_000, "--json")
    assert 2045 < document["links_per_s"] < 4090
    assert "not 10,000" in document["warnings"][0]
    assert "disk" not in plan("--json")
