"""Proves that quorums meet, for every K, from the code's formulas and the specifications' alike."""

from collections.abc import Iterator
from typing import Final

import z3

from wrbft.core.base import quorum
from wrbft.model.catalogue import Model
from wrbft.model.process import Step, Verdict
from wrbft.model.proof import logic, symbolic
from wrbft.model.proof.logic import Formula
from wrbft.model.proof.solving import Session
from wrbft.model.proof.system import System
from wrbft.model.proof.translation import Scope

_EFFORT: Final = 1_000_000
_SETS: Final = ("Seats", "Members", "Byzantine", "One", "Other")
_FORMULAS: Final = {
    "CodeQuorum": ("quorum", "Seats"),
    "CodeFaulty": ("faulty_seats", "Seats"),
    "CodeMajority": ("majority", "Members"),
}


def check(system: System, model: Model, session: Session) -> Verdict:
    """The sets of spec/Counting.tla are known only by their sizes."""
    translator = system.translator
    sizes = {name: z3.Int(name) for name in _SETS}
    translator.constants |= sizes
    translator.cardinality = lambda size: size
    code = {name: z3.Int(name) for name in _FORMULAS}
    translator.constants |= code
    given = [size >= 0 for size in sizes.values()]
    given += [system.holds("SizesFit"), *_code(sizes, code)]
    shown = sizes | code | {name: translator.call(name, Scope()) for name in ("Quorum", "F")}
    first = None
    for name in model.invariants:
        solver = session.solver([*given, logic.negation(system.holds(name))], _EFFORT)
        answer = session.check(solver)
        session.note(name, {"unsat": "proved", "sat": "refuted"}.get(str(answer), "unknown"))
        if answer == z3.sat and not first:
            found = solver.model()
            for total in range(32):
                if session.check(solver, [z3.Sum(*sizes.values()) <= total]) == z3.sat:
                    found = solver.model()
                    break
            state = {k: found.eval(v, model_completion=True).as_long() for k, v in shown.items()}
            first = Verdict(name, [Step("", state)])
    unreached = []
    for name in model.reaches:
        is_met = session.check(session.solver([*given, system.holds(name)], _EFFORT)) == z3.sat
        session.note(f"{name} is possible", "met" if is_met else "unmet")
        unreached += [] if is_met else [name]
    return first or Verdict(unreached=unreached)


def _code(sizes: dict[str, logic.Value], code: dict[str, logic.Value]) -> Iterator[Formula]:
    explorer = symbolic.Explorer()
    for name, (function, argument) in _FORMULAS.items():
        size = explorer.number(argument)
        run = lambda: symbolic.term(getattr(quorum, function)(size))  # noqa: B023, E731
        for conditions, result in explorer.paths(run, [sizes[argument] >= 1]):
            yield logic.implies(logic.every(conditions), code[name] == result)
