"""The proofs are about the real code: changing it makes them fail."""

import ast
import copy
import inspect
from unittest import mock

import pytest

from tests.model.checkers import needs
from wrbft.core.base import quorum
from wrbft.core.seat import rules
from wrbft.model import catalogue, runner
from wrbft.model.process import Settings

pytestmark = needs("z3")

CATALOGUE = catalogue.load(catalogue.spec_folder())
NEAREST_FIRST = {
    ast.Lt: (ast.LtE, ast.Gt, ast.NotEq, ast.Eq),
    ast.Gt: (ast.GtE, ast.Lt, ast.NotEq, ast.Eq),
    ast.Eq: (ast.GtE, ast.LtE, ast.NotEq),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
}


def prove(name):
    return runner.check(CATALOGUE, CATALOGUE.models[name], "z3", Settings())


def mutants():
    """Each function of the rules, with one comparison changed. CI tries the nearest change."""
    for function in ast.parse(inspect.getsource(rules)).body:
        nodes = ast.walk(function) if isinstance(function, ast.FunctionDef) else ()
        for node in (each for each in nodes if isinstance(each, ast.Compare)):
            for index, right in enumerate(node.ops):
                for rank, wrong in enumerate(NEAREST_FIRST[type(right)]):
                    node.ops[index] = wrong()
                    marks = [pytest.mark.slow] if rank else []
                    yield pytest.param(copy.deepcopy(function), id=ast.unparse(node), marks=marks)
                node.ops[index] = right


def with_function(function):
    made = {}
    exec(compile(ast.Module([function], []), "mutant", "exec"), vars(rules), made)
    return mock.patch.object(rules, function.name, made[function.name])


@pytest.mark.parametrize("function", list(mutants()))
def test_any_changed_comparison_in_the_rules_fails_the_proof(function):
    with with_function(function):
        result = prove("proof-rules")
    assert not result.ok
    # A rule that lets None through raises, which no specification allows.
    assert result.outcome == "violated" or "NoneType" in result.detail


def test_a_vote_against_the_lock_is_told_as_no_step_of_the_seat():
    with mock.patch.object(rules, "lock_allows", lambda *_: True):
        result = prove("proof-rules")
    assert result.detail == "StepOfSeat"
    assert "kind: Prepare" in result.story[0]


def test_a_new_kind_of_entry_needs_a_proof():
    with mock.patch.object(rules, "SeatEntry", rules.SeatEntry | int):
        assert prove("proof-rules").detail == "no proof covers the entry int"


@pytest.mark.parametrize(
    ("name", "formula", "broken"),
    [
        ("quorum", lambda k: 2 * ((k - 1) // 3) + 1, "CodeQuorumsShareAnHonestSeat"),
        ("quorum", lambda k: k, "CodeQuorumNeedsNoLiar"),
        ("quorum", lambda k: 2 * k // 3 + 1 if k != 241 else 160, "CodeQuorumsShareAnHonestSeat"),
        ("faulty_seats", lambda k: (k - 1) // 4, "QuorumIsTheCodes"),
        ("majority", lambda n: (n + 1) // 2, "MajorityIsTheCodes"),
    ],
)
def test_another_formula_in_the_code_fails_the_proof(name, formula, broken):
    with mock.patch.object(quorum, name, formula):
        result = prove("proof-quorums")
    assert (result.outcome, result.detail) == ("violated", broken)
