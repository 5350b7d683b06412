"""Gives each expression of a module its value in first-order logic."""

import operator
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Final

import z3

from wrbft.model.process import CheckerError
from wrbft.model.proof import logic
from wrbft.model.proof.logic import UNKNOWN, Formula, Function, Member, Set, Value
from wrbft.model.proof.syntax import Definition, Expression, Module

AND: Final = ("\\land", "$ConjList")
OR: Final = ("\\lor", "$DisjList")
_ARITHMETIC: Final = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "-.": operator.neg,
    # z3 rounds down where the divisor is positive, and TLA+ defines no other case.
    "\\div": lambda a, b: a // b if type(a) is type(b) is int else a / b,
}


@dataclass(frozen=True, slots=True)
class Scope:
    state: Mapping[str, Value] = field(default_factory=dict)
    names: Mapping[str, Value] = field(default_factory=dict)
    quantified: Sequence[Value] = ()
    """The terms that quantifiers around here range over."""

    def with_names(self, names: Mapping[str, Value], quantified: Sequence[Value] = ()) -> "Scope":
        return Scope(self.state, {**self.names, **names}, [*self.quantified, *quantified])


class Translator:
    """A constant that was not given a value before its first use is a sort."""

    def __init__(
        self, module: Module, overrides: Mapping[str, str], ignores: Collection[str]
    ) -> None:
        self.module = module
        self.universe = logic.Universe()
        self.constants: dict[str, Value] = {}
        self.cardinality: Callable[[Set], Value] = lambda _: UNKNOWN
        self._overrides: dict[str, Definition] = {}
        for name in {*overrides, *ignores}:
            self.definition(name)
        self._overrides = {name: self.definition(other) for name, other in overrides.items()}
        self._ignores = ignores

    def definition(self, name: str) -> Definition:
        if name not in self.module.definitions:
            raise CheckerError(f"the module defines no {name}")
        return self._overrides.get(name) or self.module.definitions[name]

    def call(self, name: str, scope: Scope, *arguments: Value) -> Value:
        definition = self.definition(name)
        names = dict(zip(definition.parameters, arguments, strict=True))
        return self.value(definition.body, scope.with_names(names))

    def unfold(self, e: Expression, scope: Scope) -> tuple[Expression, Scope]:
        """The body of the definition that `e` uses, and the scope that gives its arguments."""
        definition = self._overrides.get(e.name) or e.definition
        assert definition
        if len(definition.parameters) != len(e.operands):
            raise CheckerError(f"what overrides {e.name} takes another number of arguments")
        arguments = [self.value(operand, scope) for operand in e.operands]
        names = dict(zip(definition.parameters, arguments, strict=True))
        # The `@` of the place that uses a LET may be another than that of the place that made it.
        outer = {name: value for name, value in scope.names.items() if name != "@"}
        return definition.body, replace(scope, names=outer | names)

    def formula(self, e: Expression, scope: Scope) -> Formula:
        value = self.value(e, scope)
        if value is not UNKNOWN:
            return value
        sorts = (each.sort() for each in scope.quantified)
        return z3.FreshFunction(*sorts, z3.BoolSort())(*scope.quantified)

    def value(self, e: Expression, scope: Scope) -> Value:
        try:
            return self._value(e, scope)
        except logic.Unsupported as error:
            raise CheckerError(f"{e.place}: z3 cannot be given this: {error}") from None
        except (z3.Z3Exception, AttributeError, KeyError, TypeError, ValueError) as error:
            raise CheckerError(f"{e.place}: the operands do not fit {e.name}: {error}") from None

    def bindings(self, e: Expression, scope: Scope) -> Iterator[tuple[Member, Scope]]:
        """Each way to give values to the names that `e` binds."""
        sets = [self.value(source, scope).members() for _, source in e.bounds]
        for members in product(*sets):
            names = [name for member in members for name in member.names]
            values = {name: m.value for (name, _), m in zip(e.bounds, members, strict=True)}
            guard = logic.every(member.guard for member in members)
            yield Member(names, guard, values), scope.with_names(values, names)

    def _value(self, e: Expression, scope: Scope) -> Value:
        match e.kind:
            case "literal":
                return e.literal
            case "parameter" if e.name in scope.names:
                return scope.names[e.name]
            case "parameter":
                raise logic.Unsupported(f"a definition uses the {e.name} of the text around it")
            case "variable" if e.name in scope.state:
                return scope.state[e.name]
            case "variable":
                raise logic.Unsupported(f"no lemma before it says what {e.name} is a member of")
            case "constant" if e.operands:
                raise logic.Unsupported(f"the constant {e.name} has parameters")
            case "constant":
                if e.name not in self.constants:
                    self.constants[e.name] = self.universe.sort(e.name)
                return self.constants[e.name]
            case "definition":
                return UNKNOWN if e.name in self._ignores else self.value(*self.unfold(e, scope))
        if e.bounds:
            return self._binder(e, scope)
        if (formula := self._connective(e, scope)) is not None:
            return formula
        if e.name == "$Except":
            result = self.value(e.operands[0], scope)
            for path, new in (pair.operands for pair in e.operands[1:]):
                keys = [self.value(key, scope) for key in path.operands]
                result = self._changed(result, keys, new, scope)
            return result
        values = [self.value(operand, scope) for operand in e.operands]
        if any(value is UNKNOWN for value in values):
            return UNKNOWN
        if e.name in _ARITHMETIC:
            is_exact = all(type(value) is int or z3.is_int(value) for value in values)
            return _ARITHMETIC[e.name](*values) if is_exact else UNKNOWN  # type: ignore[operator]
        return self._operator(e.name, values)

    def _connective(self, e: Expression, scope: Scope) -> Value:
        parts = (self.formula(operand, scope) for operand in e.operands)
        match e.name:
            case name if name in AND:
                return logic.every(parts)
            case name if name in OR:
                return logic.some(parts)
            case "\\lnot":
                return logic.negation(*parts)
            case "=>":
                return logic.implies(*parts)
            case "\\equiv":
                return self.universe.equal(*parts)
            case "$IfThenElse":
                branches = (self.value(operand, scope) for operand in e.operands[1:])
                return self.universe.choose(next(parts), *branches)
            case "$Case":
                return self._case(e.operands, scope)
        return None

    def _case(self, arms: Sequence[Expression], scope: Scope) -> Value:
        """The first arm that fits, as in TLC."""
        if not arms:
            raise logic.Unsupported("a CASE needs an OTHER")
        test, result = arms[0].operands
        # SANY writes OTHER as a string.
        fits = test.kind == "literal" or self.formula(test, scope)
        if isinstance(fits, bool):
            return self.value(result, scope) if fits else self._case(arms[1:], scope)
        return self.universe.choose(fits, self.value(result, scope), self._case(arms[1:], scope))

    def _binder(self, e: Expression, scope: Scope) -> Value:
        body = e.operands[0]
        match e.name:
            case "$BoundedForall":
                return logic.every(
                    logic.for_all(m.names, logic.implies(m.guard, self.formula(body, inner)))
                    for m, inner in self.bindings(e, scope)
                )
            case "$BoundedExists":
                return logic.some(
                    logic.exists(m.names, logic.every([m.guard, self.formula(body, inner)]))
                    for m, inner in self.bindings(e, scope)
                )
            case "$SetOfAll":
                return Set(
                    lambda: [
                        replace(m, value=self.value(body, inner))
                        for m, inner in self.bindings(e, scope)
                    ]
                )
            case "$SubsetOf":
                return Set(
                    lambda: [
                        Member(m.names, logic.every([m.guard, self.formula(body, inner)]), value)
                        for m, inner in self.bindings(e, scope)
                        for value in m.value.values()
                    ]
                )
            case "$FcnConstructor" if len(e.bounds) == 1:
                [(name, domain)] = e.bounds

                def at(key: Value) -> Value:
                    terms = [leaf for leaf in logic.leaves(key) if z3.is_expr(leaf)]
                    return self.value(body, scope.with_names({name: key}, terms))

                return Function(self.value(domain, scope), at)
        raise logic.Unsupported(f"it has no {e.name.lstrip('$')}")

    def _changed(self, old: Value, keys: Sequence[Value], new: Expression, scope: Scope) -> Value:
        if not keys:
            return self.value(new, scope.with_names({"@": old}))
        key, u = keys[0], self.universe
        if isinstance(old, dict):
            return old | {key: self._changed(old[key], keys[1:], new, scope)}
        image = self._changed(old.at(key), keys[1:], new, scope)
        return Function(old.domain, lambda x: u.choose(u.equal(x, key), image, old.at(x)))

    def _operator(self, name: str, values: list[Value]) -> Value:
        u = self.universe
        match name, values:
            case "TRUE" | "FALSE", []:
                return name == "TRUE"
            case "Int" | "Nat", []:
                numbers = Set(lambda: [Member([n], True, n) for n in [z3.FreshInt()]])
                return logic.where(numbers, lambda n: name == "Int" or n >= 0)
            case "BOOLEAN", []:
                return logic.listed([False, True])
            case "=", [a, b]:
                return u.equal(a, b)
            case "/=", [a, b]:
                return logic.negation(u.equal(a, b))
            case ("<", [a, b]) | (">", [b, a]):
                return u.less(a, b)
            case ("\\geq", [a, b]) | ("\\leq", [b, a]):
                return logic.negation(u.less(a, b))
            case "\\in", [a, b]:
                return u.contains(b, a)
            case "\\notin", [a, b]:
                return logic.negation(u.contains(b, a))
            case "\\subseteq", [a, b]:
                return u.within(a, b)
            case "\\union", [a, b]:
                return logic.union(a, b)
            case "UNION", [a]:
                return logic.flattened(a)
            case "\\intersect", [a, b]:
                return logic.where(a, lambda x: u.contains(b, x))
            case "\\", [a, b]:
                return logic.where(a, lambda x: logic.negation(u.contains(b, x)))
            case "$SetEnumerate", _:
                return logic.listed(values)
            case "SUBSET", [a]:
                return logic.Subsets(a)
            case "$SetOfFcns", [a, b]:
                return logic.Functions(a, b)
            case "$SetOfRcds", _:
                return Set(lambda: list(_records(dict(values))))
            case "Cardinality", [a]:
                return self.cardinality(a)
            case "DOMAIN", [a]:
                return a.domain
            case "$FcnApply", [a, b]:
                return a.at(b)
            case "$RcdSelect", [a, b]:
                return a[b]
            case "$RcdConstructor", _:
                return dict(values)
            case "$Pair", _:
                return tuple(values)
        raise logic.Unsupported(f"it has no {name.lstrip('$')}")


def _records(fields: Mapping[str, Set]) -> Iterator[Member]:
    for members in product(*(source.members() for source in fields.values())):
        yield Member(
            [name for member in members for name in member.names],
            logic.every(member.guard for member in members),
            {key: member.value for key, member in zip(fields, members, strict=True)},
        )
