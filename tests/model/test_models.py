"""Every model of the catalogue does as it says. The large ones and a few more are slow tests."""

import re

import pytest

from tests.model.checkers import needs
from wrbft.model import catalogue, runner
from wrbft.model.process import Settings

CATALOGUE = catalogue.load(catalogue.spec_folder())
SLOW = [pytest.mark.slow, pytest.mark.timeout(3600)]
LONGEST_SMALL = (
    "crossing",
    "group-snapshot",
    "group-refill",
    "group-logs",
    "seat-heights",
    "seat-live",
)


@pytest.mark.parametrize(
    ("model", "checker"),
    [
        pytest.param(
            model,
            checker,
            id=f"{model.name}-{checker}",
            marks=[needs(checker)] + SLOW * (scale == "large" or model.name in LONGEST_SMALL),
        )
        for model in CATALOGUE.models.values()
        for checker, scale in model.checkers.items()
    ],
)
def test_model_does_as_expected(model, checker):
    result = runner.check(CATALOGUE, model, checker, Settings())
    assert (result.outcome, result.detail) == (model.expected, model.violates), result.story
    assert result.ok
    assert (checker == "tlc") == bool(result.states)
    verdicts = {each.verdict for each in result.obligations}
    if checker == "z3":
        assert verdicts == ({"refuted"} if model.violates else {"proved", "met"})
    if model.violates:
        assert result.story[-1].startswith(f"{model.violates} is violated")
        steps = [line for line in result.story if re.match(r" ?\d+\. ", line)]
        assert steps or checker == "z3"
        assert len(result.story[-1]) > len(f"{model.violates} is violated: .")
        assert all(line.endswith(".") for line in steps), "a step has no wording"


def test_every_model_that_holds_shows_that_something_happens():
    for model in CATALOGUE.models.values():
        if model.invariants and not (model.violates or model.inductive):
            assert model.reaches, model.name


def test_whatever_a_search_can_break_is_explained():
    for model in CATALOGUE.models.values():
        endings = {wording.ending for wording in CATALOGUE.wording(model)}
        if "z3" not in model.checkers:
            assert endings >= {*model.invariants, *model.properties}, model.name


def test_the_manual_has_a_row_for_each_run_and_marks_the_small_ones():
    docs = catalogue.spec_folder().parent / "docs"
    page = "".join((docs / name).read_text("utf-8") for name in ("verification.md", "proofs.md"))
    rows = re.findall(r"^\| `([\w-]+)` \| (TLC|Apalache|z3)( •)? \|", page, re.MULTILINE)
    assert {(name, checker.lower(), bool(mark)) for name, checker, mark in rows} == {
        (model.name, checker, scale == "small")
        for model in CATALOGUE.models.values()
        for checker, scale in model.checkers.items()
    }
