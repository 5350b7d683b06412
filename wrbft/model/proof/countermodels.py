"""Finds the smallest world in which formulas are true, and reads it out as TLA+ values."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cmp_to_key
from itertools import count, product
from typing import Any, Final

import z3

from wrbft.model import values
from wrbft.model.process import CheckerError
from wrbft.model.proof import instances, logic
from wrbft.model.proof.logic import Formula, Universe, Value
from wrbft.model.proof.solving import Session

_EFFORT: Final = 20_000_000
_TIDYING_EFFORT: Final = 500_000


class World:
    """Each sort has at most `size` members and its numerals, so every quantifier is spelt out."""

    def __init__(
        self, session: Session, universe: Universe, formulas: Sequence[Formula], size: int
    ) -> None:
        self._session, self._universe = session, universe
        self._members = {
            name: [z3.FreshConst(sort) for _ in range(size + len(universe.numerals.get(name, ())))]
            for name, sort in universe.sorts.items()
        }
        self._closed: set[int] = set()
        self._solver = session.solver([], _EFFORT)
        self._model: Any = None
        self._require(formulas)

    def allows(self, formulas: Sequence[Formula]) -> bool:
        """Whether these can be true as well. They are not required from then on."""
        flag = z3.FreshBool()
        self._require([z3.Implies(flag, z3.And(formulas))])
        if is_allowed := self._session.check(self._solver, [flag]) == z3.sat:
            self._model = self._solver.model()
        return bool(is_allowed)

    def tell(self, *states: Mapping[str, Value]) -> list[values.State]:
        """The states, in as small a world as z3 finds, with as few facts in the first."""
        # To show that no smaller world will do is hard, and not worth the wait.
        self._solver.set(rlimit=_TIDYING_EFFORT)
        for members in self._members.values():
            while len(members) > 1 and self.allows([fewer := _among(members[-1], members[:-1])]):
                members.pop()
                self._solver.add(fewer)
        self._solver.set(rlimit=_EFFORT)
        facts = {each.get_id(): each for value in states[0].values() for each in self._facts(value)}
        denials = {z3.FreshBool(): z3.Not(fact) for fact in facts.values()}
        self._solver.add(*(z3.Implies(flag, denial) for flag, denial in denials.items()))
        flags = list(denials)
        while (answer := self._session.check(self._solver, flags)) == z3.unsat:
            needed = self._solver.unsat_core()[0]
            flags = [flag for flag in flags if not flag.eq(needed)]
        if answer == z3.sat:
            self._model = self._solver.model()
        numbers = {key: n for name in self._members for key, n in self._numbers(name).items()}
        return [{k: self._read(v, numbers) for k, v in state.items()} for state in states]

    def _require(self, formulas: Sequence[Formula]) -> None:
        whole = z3.And(formulas)
        self._solver.add(self._spelt_out(whole))
        for function in (term.decl() for term in instances.terms([whole])):
            members = self._members.get(function.range().name())
            is_new = function.get_id() not in self._closed
            if members and is_new and function.kind() == z3.Z3_OP_UNINTERPRETED:
                self._closed.add(function.get_id())
                domains = (self._of(function.domain(i)) for i in range(function.arity()))
                self._solver.add(*(_among(function(*x), members) for x in product(*domains)))

    def _of(self, sort: Value) -> list[Value]:
        if sort.name() not in self._members:
            raise CheckerError(f"a proof by induction cannot range over {sort}: give it a sort")
        return self._members[sort.name()]

    def _spelt_out(self, formula: Formula) -> Formula:
        if not z3.is_quantifier(formula):
            parts = formula.children() if z3.is_bool(formula) else []
            if not any(map(z3.is_bool, parts)):
                return formula
            return formula.decl()(*map(self._spelt_out, parts))
        names = [z3.FreshConst(formula.var_sort(i)) for i in range(formula.num_vars())]
        body = self._spelt_out(z3.substitute_vars(formula.body(), *reversed(names)))
        join = z3.And if formula.is_forall() else z3.Or
        for name in names:
            body = join([z3.substitute(body, (name, each)) for each in self._of(name.sort())])
        return body

    def _evaluate(self, term: Value) -> Any:
        return self._model.eval(term, model_completion=True)

    def _is_true(self, formula: Formula) -> bool:
        return formula if isinstance(formula, bool) else bool(z3.is_true(self._evaluate(formula)))

    def _candidates(self, source: logic.Set) -> Iterator[tuple[Formula, Value]]:
        for member in source.members():
            sorts = (self._of(name.sort()) for name in member.names)
            for choice in product(*sorts):
                pairs = list(zip(member.names, choice, strict=True))
                yield _substituted(member.guard, pairs), _substituted(member.value, pairs)

    def _facts(self, value: Value) -> Iterator[Formula]:
        if isinstance(value, logic.Function):
            for _, key in self._candidates(value.domain):
                yield from self._facts(value.at(key))
        elif isinstance(value, logic.Set):
            yield from (guard for guard, _ in self._candidates(value) if z3.is_expr(guard))

    def _numbers(self, name: str) -> dict[str, int]:
        """A number for each member, in their order, that agrees with the numerals."""
        numerals = self._universe.numerals.get(name, {})
        named = {str(self._evaluate(term)): number for number, term in numerals.items()}
        members = {str(self._evaluate(each)): each for each in self._members[name]}
        keys = list(members)
        if (less := self._universe.orders.get(name)) is not None:
            order = lambda a, b: -1 if self._is_true(less(members[a], members[b])) else 1  # noqa: E731
            keys.sort(key=cmp_to_key(order))
            if named:
                anchor = max(named, key=named.__getitem__)
                first = named[anchor] - keys.index(anchor)
                return dict(zip(keys, count(first))) | named
        rest = (key for key in keys if key not in named)
        return dict(zip(rest, count(max(named.values(), default=0) + 1))) | named

    def _read(self, value: Value, numbers: Mapping[str, int]) -> values.Value:
        if isinstance(value, dict):
            return {key: self._read(value[key], numbers) for key in sorted(value)}
        if isinstance(value, logic.Function):
            keys = (key for guard, key in self._candidates(value.domain) if self._is_true(guard))
            images = {values.show(self._read(k, numbers)): value.at(k) for k in keys}
            return self._read(images, numbers)
        if isinstance(value, logic.Set):
            held = (each for guard, each in self._candidates(value) if self._is_true(guard))
            read = {values.show(each): each for each in (self._read(h, numbers) for h in held)}
            return [read[key] for key in sorted(read)]
        if not z3.is_expr(value):
            return value  # type: ignore[no-any-return]
        term = self._evaluate(value)
        if z3.is_bool(term):
            return bool(z3.is_true(term))
        return int(term.as_long()) if z3.is_int(term) else numbers[str(term)]


def _among(term: Value, members: Sequence[Value]) -> Formula:
    return z3.Or([term == each for each in members])


def _substituted(value: Value, pairs: Sequence[tuple[Value, Value]]) -> Value:
    if isinstance(value, dict):
        return {key: _substituted(part, pairs) for key, part in value.items()}
    return z3.substitute(value, *pairs) if pairs and z3.is_expr(value) else value
