"""`wrbft check` as a user meets it, above all that it never reports a pass it did not get."""

import json
import shutil
import subprocess
import sys
import time

import psutil
import pytest

from tests.model.checkers import check, needs
from wrbft.cli import main
from wrbft.model import process
from wrbft.model.catalogue import spec_folder

COUNTER = r"""---- MODULE Counter ----
EXTENDS Integers
CONSTANT
    \* @type: Int;
    Top
VARIABLE
    \* @type: Int;
    x
ASSUME Top >= 1
Init == x = 0
Next == x < Top /\ x' = x + 1
Natural == x >= 0
Small == x < 2
Negative == x < 0
Shifted == x \in 1..Top
====
"""


@pytest.fixture
def counter(tmp_path):
    """Write a one-model catalogue for the counter, and return the options that choose it."""

    def write(keys, checker="tlc", text=COUNTER):
        (tmp_path / "Counter.tla").write_text(text)
        (tmp_path / "counter.toml").write_text(
            'version = 1\n[models.counter]\nabout = ""\nsizes = { Top = 3, Steps = 3 }\n'
            f'checkers = {{ {checker} = "small" }}\n'
            + (f'module = "Counter"\n{keys}' if keys else "")
        )
        return "counter", "--specs", str(tmp_path)

    return write


def test_list_needs_no_checker(capsys):
    assert main(["check", "--list", "--json", "--tlc-jar", "none", "--apalache", "none"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert [each["installed"] for each in listed["checkers"]] == [False] * 3
    assert "apalache-mc.org" in listed["checkers"][1]["detail"]
    models = {entry["model"]: entry for entry in listed["models"]}
    assert models["seat"]["sizes"]["K"] == 4
    assert models["seat-quorum-k5"]["expected"] == "violated"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("seet", "did you mean seat?"),
        ("seat --set Q=3", "no size is called 'Q'"),
        ("seat --set K=-1", "K must be from 0"),
        ("seat --workers 0", "--workers"),
        ("seat --timeout nan", "--timeout"),
        ("seat --all", "not both"),
        ("seat-live --checker apalache", "checked by tlc only"),
        ("types --apalache no-such-program", "Apalache is not installed"),
        ("--specs no-such-folder", "no-such-folder"),
        pytest.param("seat --tlc-jar no.jar", "no.jar: no such jar", marks=needs("tlc")),
    ],
)
def test_bad_usage_is_one_line(capsys, words, cause):
    assert main(["check", *words.split()]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert cause in output.err
    assert output.err.count("\n") == 1


@needs("tlc")
class TestTlc:
    def test_sizes_reach_the_checker_and_files_are_kept(self, capsys, counter, tmp_path):
        out = tmp_path / "kept"
        options = counter('invariants = ["Natural"]')
        status, [result] = check(capsys, *options, "--set", "Top=9", "--out", out)
        assert (status, result["outcome"], result["states"]) == (0, "holds", 10)
        assert "Top = 9" in (out / "counter-tlc" / "Model.cfg").read_text()

    def test_a_size_that_the_module_rules_out(self, capsys, counter):
        assert main(["check", *counter('invariants = ["Natural"]'), "--set", "Top=0"]) == 2
        assert "ASSUME Top >= 1" in capsys.readouterr().err

    @pytest.mark.parametrize(
        ("keys", "outcome", "detail"),
        [
            ('invariants = ["Natural"]\nviolates = "Natural"', "holds", ""),
            ('invariants = ["Natural", "Small"]\nviolates = "Natural"', "violated", "Small"),
            (
                'invariants = ["Natural"]\nreaches = ["Small", "Negative"]',
                "violated",
                "no state satisfies Negative",
            ),
        ],
        ids=["should fail but holds", "fails for another reason", "vacuous"],
    )
    def test_a_surprise_is_status_1(self, capsys, counter, keys, outcome, detail):
        status, [result] = check(capsys, *counter(keys))
        assert (status, result["outcome"], result["detail"]) == (1, outcome, detail)

    def test_a_broken_module_is_no_counterexample(self, capsys, counter):
        keys = 'invariants = ["Small"]\nviolates = "Small"'
        status, [result] = check(capsys, *counter(keys, text=COUNTER.replace("x + 1", "y + 1")))
        assert (status, result["outcome"]) == (1, "unknown")
        assert result["detail"] == "Counter.tla, line 11: Unknown operator: `y'."

    @pytest.mark.parametrize(
        ("right", "wrong", "detail"),
        [
            ("x + 1", "x ? 1", "Counter.tla, line 11: Lexical error"),
            ("x = 0", "x = = 0", 'Counter.tla, line 10: Was expecting "===='),
            ("Integers", "Intgers", "Counter.tla: it uses the module"),
        ],
    )
    def test_a_typo_is_told_once_with_its_place(self, capsys, counter, right, wrong, detail):
        options = counter('invariants = ["Small"]', text=COUNTER.replace(right, wrong))
        _, [result] = check(capsys, *options)
        assert result["detail"].startswith(detail)
        assert result["detail"].count(detail.split()[-1]) == 1

    def test_liveness_is_checked_by_one_worker(self, capsys, counter, tmp_path):
        text = COUNTER.replace("Small ==", "Ends == <>(x = Top)\nSmall ==")
        options = counter('properties = ["Ends"]', text=text)
        check(capsys, *options, "--workers", 2, "--out", tmp_path / "kept")
        assert "with 1 worker " in (tmp_path / "kept" / "counter-tlc" / "tlc.log").read_text()

    def test_random_runs_find_what_they_can_reach_and_no_more(self, capsys, counter):
        options = counter('runs = 2\ninvariants = ["Natural"]\nreaches = ["Shifted", "Negative"]')
        status, [result] = check(capsys, *options)
        assert (status, result["detail"]) == (1, "no state satisfies Negative")

    def test_random_runs_check_each_step(self, capsys, counter):
        text = COUNTER.replace("Small ==", "Stays == [][x' < 2]_x\nSmall ==")
        status, [result] = check(capsys, *counter('runs = 2\nproperties = ["Stays"]', text=text))
        assert (status, result["outcome"], result["detail"]) == (1, "violated", "Stays")

    def test_apalache_is_found_in_its_folder_and_given_our_java_and_sizes_that_fit(
        self, capsys, counter, tmp_path
    ):
        launcher = tmp_path / "unpacked" / "bin" / "apalache-mc"
        launcher.parent.mkdir(parents=True)
        launcher.write_text("#!/bin/sh\ncommand -v java\nexit 1\n")
        launcher.chmod(0o755)
        options = [*counter('invariants = ["Natural"]', "apalache"), "--apalache"]
        _, [result] = check(capsys, *options, tmp_path / "unpacked")
        assert result["detail"] == f"Apalache failed: {process.packaged_java()}"
        assert main(["check", *options, str(launcher), "--set", "Top=0"]) == 2
        assert "line 9: these sizes break ASSUME Top >= 1" in capsys.readouterr().err

    def test_a_long_run_reports_progress_and_stops_in_time(self, capsys, monkeypatch):
        monkeypatch.setattr(process, "_PROGRESS_EVERY_S", 0.1)
        assert main(["check", "seat", "--set", "MaxView=9", "--timeout", "1"]) == 1
        output = capsys.readouterr()
        assert "no answer in 1 s" in output.out
        assert " s, " in output.err

    def test_the_checker_ends_with_the_command(self):
        words = [sys.executable, "-m", "wrbft", "check", "seat", "--set", "MaxView=9"]
        with psutil.Popen([*words, "--timeout", "120"], stderr=subprocess.DEVNULL) as command:
            deadline = time.monotonic() + 60
            while not (java := [c for c in command.children() if c.name() == "java"]):
                assert time.monotonic() < deadline
                time.sleep(0.05)
            command.terminate()
            assert command.wait(60) == 143
        assert not java[0].is_running()

    def test_all_goes_on_without_apalache_and_says_so(self, capsys, counter):
        options = counter('invariants = ["Natural"]', checker='apalache = "small", tlc')[1:]
        assert main(["check", "--all", *options, "--apalache", "no-such-program"]) == 0
        output = capsys.readouterr().out
        assert "1 of 1 as expected" in output
        assert "apalache were skipped" in output

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("rule", "invariant"), [("Linked", "Validity"), ("Eligible", "ChainQuality")]
    )
    def test_each_rule_of_validity_is_needed(self, capsys, tmp_path, rule, invariant):
        specs = shutil.copytree(spec_folder(), tmp_path / "spec")
        (specs / "trial.toml").write_text(
            'version = 1\n[models.trial]\nlike = "seat-heights"\nsizes = { Kinds = 2 }\n'
            f'overrides = {{ {rule} = "Unchecked" }}'
        )
        status, [result] = check(capsys, "trial", "--specs", specs)
        assert (status, result["detail"]) == (1, invariant)


@needs("apalache")
class TestApalache:
    def test_a_type_error(self, capsys, counter):
        options = counter("", "apalache", COUNTER.replace("x >= 0", "x = {}"))
        status, [result] = check(capsys, *options)
        assert (status, result["outcome"]) == (1, "violated")
        assert "Counter.tla:12" in result["detail"]

    @pytest.mark.parametrize(
        ("wrong", "end"), [("y + 1", "Unknown operator: `y'."), ("x + + 1", 'and token "+"')]
    )
    def test_a_typo_is_told_with_its_place(self, capsys, counter, wrong, end):
        options = counter('invariants = ["Small"]', "apalache", COUNTER.replace("x + 1", wrong))
        _, [result] = check(capsys, *options)
        assert result["detail"].startswith("Apalache failed: Counter.tla, line 11: ")
        assert result["detail"].endswith(end)

    def test_a_search_that_ends_before_its_bound_is_no_pass(self, capsys, counter):
        options = counter('invariants = ["Natural"]', "apalache")
        status, [result] = check(capsys, *options, "--set", "Steps=5")
        assert (status, result["outcome"]) == (1, "unknown")
        assert "no run of 5 steps" in result["detail"]

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("keys", "detail"),
        [
            ('invariants = ["Natural"]\nreaches = ["Negative"]', "no state satisfies Negative"),
            ('invariants = ["Natural"]\ninductive = "Shifted"', "Shifted"),
            ('invariants = ["Small"]\ninductive = "Shifted"', "Small"),
        ],
        ids=["vacuous", "false at first", "too weak"],
    )
    def test_a_surprise_is_status_1(self, capsys, counter, keys, detail):
        status, [result] = check(capsys, *counter(keys, "apalache"))
        assert (status, result["outcome"], result["detail"]) == (1, "violated", detail)
