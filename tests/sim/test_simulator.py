"""The simulator finds nothing in the core, finds every planted bug, and repeats itself."""

import json
import os
import shlex
import subprocess
import sys
from random import Random

import pytest

from tests.sim.bugs import EVERY_BUG
from wrbft.cli import main
from wrbft.crypto import Certificate
from wrbft.sim.host import START_UNIX_MS
from wrbft.sim.keys import stand_in_keys
from wrbft.sim.run import EXTRAS, FAULTS, Run, Scenario, simulate


def assert_clean(result):
    assert result.rule is None, "\n".join(
        [*result.timeline[-60:], f"seed {result.seed}", result.detail]
    )


@pytest.mark.parametrize(
    ("groups", "size", "seeds"),
    [(1, 1, 6), (1, 3, 6), (1, 5, 3), (4, 1, 5), (4, 3, 3), (5, 1, 3), (7, 1, 2), (5, 5, 2)],
)
def test_no_violation_and_no_stall_under_all_faults(groups, size, seeds):
    scenario = Scenario(nodes=groups * size, groups=groups)
    results = [simulate(scenario, seed) for seed in range(seeds)]
    for result in results:
        assert_clean(result)
        assert result.blocks > 0
    assert groups == 1 or any(result.view_changes for result in results)
    assert any(result.elections > groups for result in results)


@pytest.mark.parametrize(("nodes", "groups"), [(2, 1), (4, 2), (7, 3), (8, 6)])
def test_shapes_with_even_groups_and_spare_seats(nodes, groups):
    for seed in range(2):
        assert_clean(simulate(Scenario(nodes=nodes, groups=groups), seed))


@pytest.mark.parametrize("faults", FAULTS)
def test_real_signatures(faults):
    scenario = Scenario(nodes=6, groups=4, faults=faults, seconds=1.5, real_bls=True)
    assert_clean(simulate(scenario, 3))


def test_every_extra_at_once():
    scenario = Scenario(nodes=6, groups=4, always=tuple(EXTRAS))
    unseen = {*EXTRAS, "a snapshot"}
    for seed in range(30):
        assert_clean(result := simulate(scenario, seed))
        unseen -= {*result.had, "a snapshot" if result.snapshots else ""}
        if not unseen:
            break
    assert not unseen


def test_real_receipts_of_later_epochs_verify_against_the_genesis():
    scenario = Scenario(nodes=4, faults="none", seconds=2.5, real_bls=True, always=("rosters",))
    result = simulate(scenario, 0)
    assert_clean(result)
    assert result.epochs > 0


def test_without_faults_block_time_follows_the_clocks():
    run = Run(Scenario(nodes=4, faults="none"), 0)
    assert_clean(run.finish())
    final_ms = run.cluster.eras[0].final_ms
    for commit in run.cluster.ledger.commits:
        assert 0 <= START_UNIX_MS + final_ms[commit.head.height] - commit.head.time_ms < 500


def test_without_faults_fewer_than_one_height_in_a_hundred_changes_view():
    shapes = [(8, 4), (5, 5), (7, 7)]
    scenarios = [Scenario(nodes=n, groups=k, faults="none") for n, k in shapes]
    results = [simulate(scenario, seed) for scenario in scenarios for seed in range(3)]
    blocks = sum(result.blocks for result in results)
    assert blocks > 200
    assert sum(result.view_changes for result in results) < blocks / 100


@pytest.mark.parametrize("name", EVERY_BUG)
def test_a_planted_bug_is_found(name):
    bug = EVERY_BUG[name]
    found = bug.find(range(400))
    assert found is not None
    assert found.rule in bug.rules, found.detail
    assert_clean(simulate(bug.scenario, found.seed))


@pytest.mark.parametrize("groups", [4, 7])
def test_one_byzantine_seat_too_many_forks_the_chain(groups):
    scenario = Scenario(nodes=groups, groups=groups, faults="byzantine", byzantine=groups // 3 + 1)
    results = (simulate(scenario, seed) for seed in range(50))
    assert any(result.rule == "agreement" and "another node" in result.detail for result in results)


def test_a_seed_repeats_across_processes_and_hash_seeds():
    def digest(hash_seed, *options):
        command = [
            sys.executable,
            "-m",
            "wrbft",
            "sim",
            "--json",
            "--runs",
            "2",
            "--nodes=6",
            *options,
        ]
        environment = {**os.environ, "PYTHONHASHSEED": hash_seed}
        return json.loads(subprocess.check_output(command, env=environment))["digest"]

    first = digest("1", "--workers", "1")
    assert first == digest("2", "--workers", "2")
    assert first != digest("1", "--workers", "1", "--seed", "1")


def test_tracing_does_not_change_a_run(tmp_path, capsys):
    digests = []
    for options in ([], ["--trace", str(tmp_path / "run.jsonl")]):
        assert main(["sim", "--json", *options]) == 0
        digests.append(json.loads(capsys.readouterr().out)["digest"])
    assert digests[0] == digests[1]
    assert len((tmp_path / "run.jsonl").read_text().splitlines()) > 1000


def test_a_failure_prints_a_timeline_and_a_command_that_replays_it(capsys):
    options = ["--nodes", "4", "--faults", "byzantine", "--byzantine", "2", "--workers", "1"]
    assert main(["sim", *options, "--runs", "10"]) == 1
    lines = capsys.readouterr().out.splitlines()
    index = next(i for i, line in enumerate(lines) if "replay:" in line)
    assert sum(" s  " in line for line in lines[:index]) > 10

    assert main(shlex.split(lines[index].partition("wrbft")[2])) == 1
    assert lines[index - 1] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--nodes 3 --groups 4", "3 nodes cannot form 4 groups"),
        ("--nodes 0", "0 nodes"),
        ("--nodes 99999999", "at most 4096"),
        ("--runs 0", "--runs"),
        ("--byzantine 4", "from 0 to 3"),
        ("--with trolls", "'trolls' is not one of liars, rosters"),
        ("--with bugs --without bugs", "both with and without"),
        ("--nodes 4 --with liars", "a liar needs a group-mate"),
        ("--seconds nan", "virtual seconds"),
    ],
)
def test_bad_usage_names_its_cause(options, cause, capsys):
    assert main(["sim", *options.split()]) == 2
    assert cause in capsys.readouterr().err


def test_the_stand_in_signature_cannot_be_made_without_its_signer():
    keys = stand_in_keys(3, Random(0))
    verifier, (first, second, _) = keys.verifier, keys.signers
    shares = {0: first.sign(b"m"), 1: second.sign(b"m")}
    certificate = verifier.certify(b"m", shares)
    assert verifier.verify_certificate(b"m", certificate)

    assert not verifier.verify(1, b"m", shares[0])
    assert not verifier.verify(0, b"other", shares[0])
    assert not verifier.verify_ticket(0, b"m", shares[0])
    assert not verifier.verify_certificate(b"other", certificate)
    assert not verifier.verify_certificate(b"m", Certificate(b"\x07", certificate.signature))
    assert verifier.certify(b"m", {**shares, 2: shares[0]}) is None
