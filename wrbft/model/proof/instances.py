"""Keeps z3 from making up terms without end.

"Each commit has a quorum", "quorums share a seat" and "a seat has a lock" chase each other.
Here a premise that says "for all x there is a y" is given only for the x that the question itself
mentions, unless x is a quorum. That weakens the premises, so what follows from them is proved, and
a model of them refutes nothing.
"""

from collections.abc import Iterator, Sequence

import z3

from wrbft.model.proof.logic import QUORUMS, Formula, Value


def restricted(formula: Formula) -> list[Formula]:
    return [_restrict(each) for each in _skolemized([formula])]


def question(formulas: Sequence[Formula]) -> list[Formula]:
    """The formulas, with every term in them declared to be at hand."""
    parts = _skolemized(formulas)
    ground = [term for term in terms(parts) if _is_ground(term)]
    picks = [(_pick(term.sort()), term) for term in ground]
    at_hand = [pick(z3.FreshConst(pick.domain(0))) == term for pick, term in picks]
    return [*parts, *at_hand]


def _is_ground(term: Value) -> bool:
    return z3.is_app(term) and all(map(_is_ground, term.children()))


def _skolemized(formulas: Sequence[Formula]) -> list[Formula]:
    goal = z3.Goal()
    goal.add(*formulas)
    return list(z3.Tactic("snf")(goal)[0])


def _pick(sort: Value) -> Value:
    """Its images are the terms at hand. Nothing makes new members of its domain."""
    return z3.Function(f"{sort}.pick", z3.DeclareSort(f"{sort}.at_hand"), sort)


def terms(formulas: Sequence[Formula]) -> Iterator[Value]:
    """Each term in the formulas that is no formula itself."""
    seen, pending = set(), list(formulas)
    while pending:
        term = pending.pop()
        if term.get_id() not in seen:
            seen.add(term.get_id())
            pending += term.children()
            if z3.is_app(term) and not z3.is_bool(term):
                yield term


def _restrict(formula: Formula) -> Formula:
    if z3.is_and(formula) or z3.is_or(formula):
        return formula.decl()(*map(_restrict, formula.children()))
    if not (z3.is_quantifier(formula) and formula.is_forall()):
        return formula
    names = [z3.FreshConst(formula.var_sort(i)) for i in range(formula.num_vars())]
    body = _restrict(z3.substitute_vars(formula.body(), *reversed(names)))
    # z3 puts a "!" in the name of each function that stands for a "there is".
    witnesses = (term for term in terms([body]) if "!" in term.decl().name())
    feeding = {argument.get_id() for term in witnesses for argument in term.children()}
    for i, name in enumerate(names):
        if name.get_id() in feeding and name.sort().name() != QUORUMS:
            pick = _pick(name.sort())
            names[i] = z3.FreshConst(pick.domain(0))
            body = z3.substitute(body, (name, pick(names[i])))
    return z3.ForAll(names, body)
