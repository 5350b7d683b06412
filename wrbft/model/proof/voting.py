"""Holds `core.seat.rules.apply` to the specifications, on every memory and every entry.

Each path through it must be the step of Seat that its entry names, or change nothing. That alone
would pass a rule that had become too strict, so each must also do exactly what SeatMemory says.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from types import SimpleNamespace
from typing import Any, Final, get_args

import z3

from wrbft.core import limits
from wrbft.core.chain.blocks import PREPARE, QuorumCertificate, Subject
from wrbft.core.seat import rules
from wrbft.core.seat.messages import Lock, Proposal
from wrbft.model.catalogue import Model
from wrbft.model.process import CheckerError, Step, Verdict
from wrbft.model.proof import logic
from wrbft.model.proof.logic import Formula, Value
from wrbft.model.proof.solving import Session
from wrbft.model.proof.symbolic import Explorer, term
from wrbft.model.proof.system import System
from wrbft.model.proof.translation import Scope

_EFFORT: Final = 1_000_000
_ARGUMENTS: Final = {
    "OpenHeight": "height",
    "EnterView": "view",
    "Prepare": "block",
    "Lock": "block",
}
_CLAIMS: Final = {
    "StepOfSeat": "is a step of Seat or changes nothing",
    "AsSpecified": "does what SeatMemory says",
}


@dataclass(frozen=True, slots=True)
class _Case:
    state: rules.SeatState
    entry: rules.SeatEntry
    order: dict[str, Value]
    """The entry in the terms of spec/SeatCode.tla."""
    given: list[Formula]


class _Symbols:
    """The code's own classes around symbols. Only what would be hashed is a stand-in."""

    def __init__(self) -> None:
        self.explorer = Explorer()
        self._number = self.explorer.number

    def cases(self) -> Iterator[_Case]:
        number = self._number
        votes = (None, Proposal(number("vote.view"), self._block("vote"), None))
        locks = (None, Lock(self._block("lock"), self._certificate("lock.certificate")))
        for (entry, order), vote, lock in product(self._entries(), votes, locks):
            counts = [1]
            if vote and lock and order["kind"] in ("CutBatch", "OpenHeight"):
                counts = [0, 1, 2, limits.LOGGED_BATCHES]
            for count in counts:
                batches: Any = tuple(SimpleNamespace(seq=number(f"seq{i}")) for i in range(count))
                state = rules.SeatState(number("height"), number("view"), vote, lock, batches)
                given = [term(a.seq) < term(b.seq) for a, b in pairwise(batches)]
                given += [z3.Int(name) > 0 for name in ("vote", "lock", "block", "enclosed")]
                given += [z3.Int(f"{name}certificate.view") >= 0 for name in ("", "lock.")]
                yield _Case(state, entry, order, given)

    def _entries(self) -> Iterator[tuple[rules.SeatEntry, dict[str, Value]]]:
        height, view, seq = (self._number(f"entry.{name}") for name in ("height", "view", "seq"))
        block, newer = self._block("block"), self._certificate("certificate")
        about = newer.subject

        def order(kind: str, **fields: Any) -> dict[str, Value]:
            blank = dict.fromkeys(("height", "view", "block", "seq", "enclosed"), 0)
            return {"kind": kind} | {
                k: term(v) for k, v in (blank | {"certified": -1} | fields).items()
            }

        yield rules.EnterView(height, view), order("EnterView", height=height, view=view)
        for justification, certified in ((None, -1), (newer, about.view)):
            fields = {"height": block.header.height, "view": view, "block": block.hash}
            entry = rules.Prepare(Proposal(view, block, justification))
            yield entry, order("Prepare", **fields, certified=certified)
        for enclosed in (None, self._block("enclosed")):
            fields = {"height": about.height, "view": about.view, "block": about.block}
            named = enclosed.hash if enclosed else 0
            yield rules.TakeLock(newer, enclosed), order("Lock", **fields, enclosed=named)
        yield rules.OpenHeight(height, seq), order("OpenHeight", height=height, seq=seq)
        batch: Any = SimpleNamespace(seq=seq)
        yield rules.CutBatch(batch), order("CutBatch", seq=seq)

    def _block(self, name: str) -> Any:
        header = SimpleNamespace(height=self._number(f"{name}.height"))
        return SimpleNamespace(hash=self._number(name), header=header)

    def _certificate(self, name: str) -> QuorumCertificate:
        height, view, block = (self._number(f"{name}.{f}") for f in ("height", "view", "block"))
        return QuorumCertificate(Subject(PREPARE, height, view, block), None)  # type: ignore[arg-type]


def check(system: System, _: Model, session: Session) -> Verdict:
    symbols = _Symbols()
    cases = list(symbols.cases())
    for kind in set(get_args(rules.SeatEntry)) - {type(case.entry) for case in cases}:
        raise CheckerError(f"no proof covers the entry {kind.__name__}")
    system.translator.constants["MostBatches"] = limits.LOGGED_BATCHES
    # A batch's number is held once, and a filter of such a list is such a list.
    system.translator.cardinality = lambda held: z3.Sum(
        0, *(z3.If(member.guard, 1, 0) for member in held.members())
    )
    unreached = []
    for kind in dict.fromkeys(type(case.entry) for case in cases):
        own = [case for case in cases if type(case.entry) is kind]
        paths = [path for case in own for path in _paths(system, symbols.explorer, case)]
        for claim, text in _CLAIMS.items():
            name, verdict = f"{kind.__name__}: each of {len(paths)} paths {text}", "proved"
            for path in paths:
                solver = session.solver([*path.given, logic.negation(path.claims[claim])], _EFFORT)
                answer = session.check(solver)
                if answer == z3.sat:
                    session.note(name, "refuted")
                    return Verdict(claim, [Step("", _read(path.shown, solver.model()))])
                verdict = verdict if answer == z3.unsat else "unknown"
            session.note(name, verdict)
        solvers = (session.solver(path.given, _EFFORT) for path in paths if path.has_effect)
        is_met = any(session.check(solver) == z3.sat for solver in solvers)
        session.note(f"{kind.__name__} is possible", "met" if is_met else "unmet")
        unreached += [] if is_met else [kind.__name__]
    return Verdict(unreached=unreached)


@dataclass(frozen=True, slots=True)
class _Path:
    given: list[Formula]
    claims: dict[str, Formula]
    has_effect: bool
    shown: dict[str, Value]


def _paths(system: System, explorer: Explorer, case: _Case) -> Iterator[_Path]:
    call, equal, order = system.translator.call, system.universe.equal, case.order
    old, held = _memory(case.state), _batches(case.state)
    given = case.given
    checked = call("CallersChecked", Scope(), order)
    expected = {"memory": call("MemoryAfter", Scope(), old, order)}
    expected["batches"] = call("BatchesAfter", Scope(), held, old, order)
    # Two sets are equal if they agree on a number of which nothing is known.
    contains, any_seq = system.universe.contains, z3.Int("any seq")
    is_expected = contains(expected["batches"], any_seq)
    steps = list(_steps(system, old, order))
    assumed = [*system.axioms(), *given, checked]
    for conditions, state in explorer.paths(lambda: rules.apply(case.state, case.entry), given):
        new = {"memory": _memory(state), "batches": _batches(state)}
        taken = (logic.every([guard, equal(new["memory"], after)]) for guard, after in steps)
        rising = (term(a.seq) < term(b.seq) for a, b in pairwise(state.batches))
        alike = [
            equal(new["memory"], expected["memory"]),
            equal(contains(new["batches"], any_seq), is_expected),
        ]
        claims = {
            "StepOfSeat": logic.some([equal(new["memory"], old), *taken]),
            "AsSpecified": logic.every([*alike, *rising]),
        }
        shown = {"entry": order, "before": {"memory": old, "batches": held}, "after": new}
        yield _Path(
            [*assumed, *conditions], claims, state is not case.state, shown | {"expected": expected}
        )


def _steps(system: System, old: Value, order: Value) -> Iterator[tuple[Formula, Value]]:
    """When Seat allows the action that the entry names, and the memory that it then leaves."""
    if order["kind"] in _ARGUMENTS:
        lock = {"view": old["lockView"], "block": old["lock"]}
        own = {name: old[name] for name in ("height", "view", "vote")} | {"lock": lock}
        own |= dict.fromkeys(("prepares", "commits", "ledger"), logic.listed([]))
        state = {name: _only(value) for name, value in own.items()}
        for action in system.actions(order["kind"], state, 0, order[_ARGUMENTS[order["kind"]]]):
            yield (
                logic.every(action.guards),
                system.translator.call("MemoryOf", Scope(action.after), 0),
            )


def _only(value: Value) -> logic.Function:
    return logic.Function(logic.listed([0]), lambda _: value)


def _memory(state: Any) -> dict[str, Value]:
    vote, lock = state.vote, state.lock
    return {
        "height": term(state.height),
        "view": term(state.view),
        "vote": term(vote.block.hash if vote else 0),
        "lockView": term(lock.view if lock else -1),
        "lock": term(lock.block.hash if lock else 0),
    }


def _batches(state: Any) -> logic.Set:
    return logic.listed(term(batch.seq) for batch in state.batches)


def _read(value: Value, found: Any) -> Any:
    if isinstance(value, dict):
        return {key: _read(part, found) for key, part in value.items()}
    if isinstance(value, logic.Set):
        return [_read(m.value, found) for m in value.members() if _read(m.guard, found)]
    if not z3.is_expr(value):
        return value
    value = found.eval(value, model_completion=True)
    return z3.is_true(value) if z3.is_bool(value) else value.as_long()
