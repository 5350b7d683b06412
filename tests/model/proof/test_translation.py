"""z3 reads TLA+ as TLC does, and a proof that is not whole is no pass."""

import json
import re

import pytest

from tests.model.checkers import check, needs
from wrbft.cli import main
from wrbft.model import runner, tlc
from wrbft.model.catalogue import Catalogue, Model
from wrbft.model.process import Obligation, Settings, module_text

pytestmark = needs("z3")

# Each is about any sets A and B, members x and y, and function f, all of the ordered set S.
FORMULAS = [
    r"A \cap B \subseteq A \cup B",
    r"A \cup B \subseteq A",
    r"(A \ B) \cap B = {}",
    r"A \ B = A",
    r"x \in {y} <=> ~(x # y)",
    r"x \notin A => A # {x}",
    r"x < y \/ y <= x",
    r"x <= y => x < y",
    r"x > y => ~(y >= x)",
    r"\A a \in A : \E b \in A : a <= b",
    r"\E a \in A : a = a",
    r"\A a, b \in A, c \in B : a = b \/ b # c",
    r"{a \in A : a < x} \subseteq A \ {x}",
    r"{f[a] : a \in A} \subseteq A",
    r"x \in A => f[x] \in {f[a] : a \in A}",
    r"UNION {{a, f[a]} : a \in A} = A \cup {f[a] : a \in A}",
    r"[f EXCEPT ![x] = y][x] = y",
    r"[f EXCEPT ![x] = y] = f",
    r"[f EXCEPT ![x] = @] = [a \in DOMAIN f |-> f[a]]",
    r"[f EXCEPT ![x] = x, ![y] = y][x] = x",
    r"[[a \in S |-> [p |-> a, q |-> a]] EXCEPT ![x].p = y][x].q = x",
    r"[p |-> x, q |-> y] \in [p : A, q : B] <=> x \in A /\ y \in B",
    r"[p |-> x, q |-> y] \in {[p |-> a, q |-> a] : a \in S}",
    r"f \in [S -> A] <=> \A a \in S : f[a] \in A",
    r"f \in [A -> S]",
    r"A \in SUBSET B <=> A \ B = {}",
    r"(IF x < y THEN A ELSE B) \subseteq A",
    r"(IF x < y THEN x ELSE y) <= x",
    r"(CASE x < y -> y [] y < x -> x [] OTHER -> y) >= x",
    r"LET Below(a) == {b \in S : b < a} IN Below(x) \subseteq Below(y) <=> x <= y",
    r"[p |-> [q |-> x]] \in [p : [r : S]]",
    r"0 < x => 0 # x",
    r"x = 0 \/ x = 1",
]


def test_a_formula_is_proved_just_when_tlc_finds_it_always_true(tmp_path, monkeypatch):
    from wrbft.model.proof import checking, induction

    # Half of these are false, and would each be tried with every effort first.
    monkeypatch.setattr(induction, "_EFFORTS", ())
    lines = [
        "CONSTANT S",
        "VARIABLES A, B, x, y, f",
        r"Any == A \in SUBSET S /\ B \in SUBSET S /\ x \in S /\ y \in S /\ f \in [S -> S]",
        "Next == UNCHANGED <<A, B, x, y, f>>",
        *(f"C{number} == {formula}" for number, formula in enumerate(FORMULAS)),
    ]
    names = [f"C{number}" for number in range(len(FORMULAS))]
    (tmp_path / "Laws.tla").write_text(module_text("Laws", ["Integers"], lines))
    settings = Settings(specs=tmp_path)

    model = Model("laws", "", {}, "Laws", "Any", inductive="Any", invariants=names)
    verdicts = {each.name: each.verdict for each in checking.check(model, settings).obligations}

    claims = ", ".join(f'<<"{name}", {name}>>' for name in names)
    noting = rf"Note == \A c \in {{{claims}}} : c[2] \/ PrintT(c[1])"
    few = r"Few == A \in SUBSET S /\ B \in {{}, {0}, S} /\ x \in S /\ y \in S /\ f \in Maps"
    maps = r"Maps == {[a \in S |-> 0], [a \in S |-> (a + 1) % 3]}"
    files = {"Each.tla": module_text("Each", ["Laws", "TLC"], [maps, few, noting])}
    configuration = "CONSTANT S = {0, 1, 2}\nINIT Few\nNEXT Next\nINVARIANT Note\n"
    false = set(tlc.run("laws", "Each", configuration, settings, files, brief=True).printed)

    assert 10 < sum(f'"{name}"' in false for name in names) < 20
    for name, formula in zip(names, FORMULAS, strict=True):
        expected = "refuted" if f'"{name}"' in false else "proved"
        assert verdicts[f"Any implies {name}"] == expected, formula


LOCK = r"""---- MODULE Lock ----
EXTENDS Integers
CONSTANT Users
VARIABLE holders
Init == holders = {}
Take(u) == holders = {} /\ holders' = {u}
Idle == holders # holders /\ UNCHANGED holders
Next == \E u \in Users : Take(u) \/ holders' = holders \ {u}
WithIdle == Next \/ Idle
Greedy == \E u \in Users : holders' = holders \cup {u}
Vague == holders' \in SUBSET Users
Chosen == holders = {CHOOSE u \in Users : TRUE}
Typed == holders \subseteq Users
Exclusive == \A u, v \in holders : u = v
Inductive == Typed /\ Exclusive
====
"""


@pytest.fixture(scope="module")
def specs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lock")
    (folder / "Lock.tla").write_text(LOCK)
    return folder


def lock(specs, keys=""):
    (specs / "lock.toml").write_text(
        'version = 1\n[models.base]\nabout = ""\nmodule = "Lock"\ncheckers = { z3 = "small" }\n'
        'inductive = "Inductive"\ninvariants = ["Exclusive"]\n'
        f'[models.lock]\nlike = "base"\n{keys}'
    )
    return "lock", "--specs", str(specs)


def test_each_obligation_has_a_name_a_verdict_and_a_file(capsys, specs, tmp_path):
    assert main(["check", *lock(specs), "--out", str(tmp_path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert {"  proved  Take keeps Exclusive", "  met     Take is possible"} <= set(lines)
    (kept,) = (tmp_path / "lock-z3").glob("*-Take-keeps-Exclusive.smt2")
    assert "(check-sat)" in kept.read_text()


@pytest.mark.parametrize(
    ("keys", "outcome", "detail"),
    [
        ('next = "Greedy"', "violated", "Exclusive"),
        ('next = "WithIdle"', "violated", "no state satisfies Idle"),
        ('init = "Typed"', "violated", "Exclusive"),
        ('violates = "Exclusive"\nviolates_in = "Take"', "holds", ""),
        ('next = "Vague"', "unknown", "Lock.tla, line 11: for z3, write a change as x' = ..."),
        ('invariants = ["Chosen"]', "unknown", "Lock.tla, line 12: z3 cannot be given this"),
        ('next = "Nxt"', "unknown", "the module defines no Nxt"),
        ('by = { Exclusive = ["Tiped"] }', "unknown", "`by` names Tiped"),
    ],
)
def test_a_surprise_is_status_1(capsys, specs, keys, outcome, detail):
    status, [result] = check(capsys, *lock(specs, keys))
    assert (status, result["outcome"]) == (1, outcome)
    assert result["detail"].startswith(detail)


def test_contradictory_assumptions_prove_nothing(capsys, tmp_path):
    text = LOCK.replace("VARIABLE", "ASSUME \\A u \\in Users : u # u\nVARIABLE")
    (tmp_path / "Lock.tla").write_text(text)
    status, [result] = check(capsys, *lock(tmp_path))
    assert (status, result["detail"]) == (1, "no state satisfies Init, Take, Next")


def test_an_obligation_that_z3_cannot_decide_is_a_failure(capsys, specs, monkeypatch):
    import z3

    monkeypatch.setattr(z3.Solver, "check", lambda *_: z3.unknown)
    assert main(["check", "--json", *lock(specs, 'violates = "Exclusive"')]) == 1
    [result] = json.loads(capsys.readouterr().out)["results"]
    assert result["outcome"] == "unknown"
    assert "Take keeps Exclusive" in result["detail"]


FALSEHOODS = {
    "StrangerIsMember": r"\A t \in T : t \in S",
    "TextIsMember": r'"nobody" \in S',
    "SetIsMember": r"{} \in S",
    "SumIsMember": r"[f EXCEPT ![x] = @ + 1] \in [S -> S]",
    "SumsAreMembers": r"[a \in S |-> a + 1] \in [S -> S]",
    "SumsAreEqual": r"[a \in S |-> a + 1] = [a \in S |-> a + 2]",
    "FieldsAreEqual": r"LET r == [n |-> x] IN [r EXCEPT !.n = @ + 1] = [r EXCEPT !.n = @ + 2]",
    "NoSumIsOne": r"1 \notin {a + 1 : a \in S}",
    "PowersDiffer": r"SUBSET S # SUBSET (S \cup S)",
    "MemberIsRecord": r"x \in [p : S]",
    "MemberIsNested": r"[p |-> x] \in [p : [q : S]]",
    "BranchLosesField": r"(IF x = f[x] THEN [p |-> x] ELSE [p |-> x, q |-> x]) = [p |-> x]",
    "TextIsNumber": r'\A n \in Nat : n = "5" <=> n = 5',
    "TruthIsNumber": r"TRUE = 1",
    "OuterAtIsInner": r"[f EXCEPT ![x] = LET old == @ IN [g EXCEPT ![x] = old][x]][x] = g[x]",
}


@pytest.fixture(scope="module")
def falsehoods(tmp_path_factory):
    lines = [
        "CONSTANTS S, T, Few",
        r"ASSUME Few \subseteq S",
        "VARIABLES x, f, g",
        r"Any == x \in S /\ f \in [S -> S] /\ g \in [S -> S]",
        r"Partial == x \in S /\ f = [a \in Few |-> a] /\ g = [a \in S |-> a]",
        "Next == UNCHANGED <<x, f, g>>",
        *(f"{name} == {formula}" for name, formula in FALSEHOODS.items()),
    ]
    folder = tmp_path_factory.mktemp("falsehoods")
    (folder / "Wrong.tla").write_text(module_text("Wrong", ["Integers"], lines))
    return Settings(specs=folder)


def prove(settings, init="Any", invariants=()):
    model = Model("wrong", "", {}, "Wrong", init, inductive="Any", invariants=list(invariants))
    return runner.check(Catalogue({}, {}), model, "z3", settings)


@pytest.mark.parametrize("name", FALSEHOODS)
def test_what_has_no_faithful_translation_is_refused_and_never_proved(falsehoods, name):
    result = prove(falsehoods, invariants=[name])
    assert result.outcome == "unknown"
    assert re.match(r"Wrong\.tla, line \d+: z3 cannot be given this", result.detail)


def test_a_function_that_starts_with_another_domain_breaks_its_type(falsehoods, monkeypatch):
    monkeypatch.setattr("wrbft.model.proof.induction._EFFORTS", ())
    result = prove(falsehoods, init="Partial")
    assert Obligation("Partial implies Any", "refuted") in result.obligations
    assert not result.ok
