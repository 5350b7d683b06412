"""The values of TLA+ in first-order logic.

A set is the ways to name a member, a function is its domain and its images, and a record is a dict.
A scalar is a term of z3, or a numeral that takes the sort of whatever it meets.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Final

import z3

Value = Any
Formula = Any

UNKNOWN: Final = object()
"""Any value at all. Whatever is said of it may be true or false, which can only add steps."""

QUORUMS: Final = "Quorums"
"""The sort by whose name a module tells the solver what to try every member of."""

_LITERALS: Final[dict[type, str]] = {bool: "Bool", int: "Int", str: "String"}


class Unsupported(ValueError):
    """The expression is outside the part of TLA+ that is translated."""


@dataclass(frozen=True, slots=True)
class Member:
    """For all `names` that meet `guard`, `value` is in the set."""

    names: Sequence[Value]
    guard: Formula
    value: Value


@dataclass(frozen=True, slots=True)
class Set:
    members: Callable[[], list[Member]]


@dataclass(frozen=True, slots=True)
class Function:
    domain: Set
    at: Callable[[Value], Value]


@dataclass(frozen=True, slots=True)
class Subsets:
    of: Set


@dataclass(frozen=True, slots=True)
class Functions:
    domain: Set
    images: Value


def every(formulas: Iterable[Formula]) -> Formula:
    parts = [each for each in formulas if each is not True]
    if any(each is False for each in parts):
        return False
    return z3.And(parts) if len(parts) > 1 else parts[0] if parts else True


def some(formulas: Iterable[Formula]) -> Formula:
    parts = [each for each in formulas if each is not False]
    if any(each is True for each in parts):
        return True
    return z3.Or(parts) if len(parts) > 1 else parts[0] if parts else False


def negation(formula: Formula) -> Formula:
    return not formula if isinstance(formula, bool) else z3.Not(formula)


def implies(premise: Formula, conclusion: Formula) -> Formula:
    return some([negation(premise), conclusion])


def for_all(names: Sequence[Value], body: Formula) -> Formula:
    return z3.ForAll(list(names), body) if names and not isinstance(body, bool) else body


def exists(names: Sequence[Value], body: Formula) -> Formula:
    return z3.Exists(list(names), body) if names and not isinstance(body, bool) else body


def listed(values: Iterable[Value]) -> Set:
    members = [Member((), True, value) for value in values]
    return Set(lambda: members)


def where(source: Set, condition: Callable[[Value], Formula]) -> Set:
    return Set(
        lambda: [
            Member(each.names, every([each.guard, condition(each.value)]), each.value)
            for each in source.members()
        ]
    )


def union(*sets: Set) -> Set:
    return Set(lambda: [member for each in sets for member in each.members()])


def flattened(sets: Set) -> Set:
    return Set(
        lambda: [
            Member([*outer.names, *inner.names], every([outer.guard, inner.guard]), inner.value)
            for outer in sets.members()
            for inner in outer.value.members()
        ]
    )


def leaves(value: Value) -> list[Value]:
    if isinstance(value, dict):
        return [leaf for key in sorted(value) for leaf in leaves(value[key])]
    return [value]


@dataclass(slots=True)
class Universe:
    """The sorts of one question. One that is compared has an order, and no arithmetic.

    The integers are such an order, so what is proved here holds of them.
    """

    sorts: dict[str, Value] = field(default_factory=dict)
    orders: dict[str, Value] = field(default_factory=dict)
    numerals: dict[str, dict[int, Value]] = field(default_factory=dict)

    def sort(self, name: str) -> Set:
        sort = self.sorts.setdefault(name, z3.DeclareSort(name))
        # z3 instantiates a quantifier where it meets this guard, which is at each quorum it knows.
        has = z3.Function(f"{name}.has", sort, z3.BoolSort()) if name == QUORUMS else lambda _: True
        return Set(lambda: [Member([each], has(each), each) for each in [z3.FreshConst(sort)]])

    def axioms(self) -> list[Formula]:
        axioms = []
        for name, less in self.orders.items():
            x, y, z = z3.Consts("x y z", self.sorts[name])
            axioms += [
                z3.ForAll([x], z3.Not(less(x, x))),
                z3.ForAll([x, y, z], z3.Implies(z3.And(less(x, y), less(y, z)), less(x, z))),
                z3.ForAll([x, y], z3.Or(less(x, y), x == y, less(y, x))),
            ]
        for name, numerals in self.numerals.items():
            rising = [numerals[number] for number in sorted(numerals)]
            axioms.append(z3.Distinct(*rising))
            if name in self.orders:
                axioms += [self.orders[name](a, b) for a, b in pairwise(rising)]
        return axioms

    def like(self, value: Value, other: Value) -> Value:
        """`value`, in the sort of `other` if it is a numeral."""
        if type(value) is not int or not z3.is_expr(other) or z3.is_bool(other):
            return value
        if z3.is_int(other):
            return z3.IntVal(value)
        name = other.sort().name()
        numerals = self.numerals.setdefault(name, {})
        return numerals.setdefault(value, z3.Const(f"{name}({value})", other.sort()))

    def _scalars(self, a: Value, b: Value) -> tuple[Value, Value]:
        """Both in one sort. TLA+ does not say whether things of two sorts are equal."""
        a, b = self.like(a, b), self.like(b, a)
        if (own := _sort(a)) != (other := _sort(b)):
            raise Unsupported(f"it mixes {own} with {other}")
        return a, b

    def less(self, a: Value, b: Value) -> Formula:
        a, b = self._scalars(a, b)
        if type(a) is int or z3.is_int(a):
            return a < b
        name = a.sort().name()
        less = z3.Function(f"{name}.less", a.sort(), a.sort(), z3.BoolSort())
        self.orders[name] = less
        return less(a, b)

    def equal(self, a: Value, b: Value) -> Formula:
        if a is b and not any(leaf is UNKNOWN for leaf in leaves(a)):
            return True
        if isinstance(a, dict) and isinstance(b, dict):
            return a.keys() == b.keys() and every(self.equal(a[key], b[key]) for key in a)
        if isinstance(a, Set):
            return every([self.within(a, b), self.within(b, a)])
        if isinstance(a, Function):
            same = self.each(a.domain, lambda x: self.equal(a.at(x), b.at(x)))
            return every([self.equal(a.domain, b.domain), same])
        a, b = self._scalars(a, b)
        return a == b

    def each(self, source: Set, claim: Callable[[Value], Formula]) -> Formula:
        return every(for_all(m.names, implies(m.guard, claim(m.value))) for m in source.members())

    def within(self, a: Set, b: Value) -> Formula:
        return self.each(a, lambda x: self.contains(b, x))

    def contains(self, source: Value, value: Value) -> Formula:
        if isinstance(source, Subsets):
            return self.within(value, source.of)
        if isinstance(source, Functions):
            typed = self.each(source.domain, lambda x: self.contains(source.images, value.at(x)))
            return every([self.equal(value.domain, source.domain), typed])
        return some(self._is(member, value) for member in source.members())

    def _is(self, member: Member, value: Value) -> Formula:
        """Where `value` fixes a name, put it in its place: each quantifier costs the solver."""
        free, fixed = {name.get_id(): name for name in member.names}, []
        rest, pairs = [member.guard], [(member.value, value)]
        while pairs:
            own, given = pairs.pop(0)
            if isinstance(own, dict) and isinstance(given, dict):
                if own.keys() != given.keys():
                    return False
                pairs += [(own[key], given[key]) for key in sorted(own)]
            elif z3.is_expr(own) and free.pop(own.get_id(), None) is not None:
                fixed.append(self._scalars(own, given))
            else:
                rest.append(self.equal(own, given))
        body = every(rest)
        if fixed and not isinstance(body, bool):
            body = z3.substitute(body, *fixed)
        return exists(list(free.values()), body)

    def choose(self, condition: Formula, a: Value, b: Value) -> Value:
        if isinstance(condition, bool) or a is b:
            return b if condition is False else a
        if isinstance(a, dict):
            if a.keys() != b.keys():
                raise Unsupported("it chooses between records with different fields")
            return {key: self.choose(condition, a[key], b[key]) for key in a}
        if isinstance(a, Set):
            return union(where(a, lambda _: condition), where(b, lambda _: z3.Not(condition)))
        if isinstance(a, Function):
            domain = self.choose(condition, a.domain, b.domain)
            return Function(domain, lambda x: self.choose(condition, a.at(x), b.at(x)))
        return z3.If(condition, *self._scalars(a, b))

    def declare(
        self, name: str, source: Value, arguments: Sequence[Value] = (), *, any_domain: bool = False
    ) -> Value:
        """An arbitrary value of the same shape as the members of `source`.

        A function has the domain that `source` gives it, unless that is yet to be proved.
        """

        def symbol(suffix: str, given: Sequence[Value], result: Value) -> Value:
            return z3.Function(name + suffix, *(each.sort() for each in given), result)(*given)

        def shaped(shape: Value, make: Callable[[str, Value], Value], suffix: str = "") -> Value:
            if isinstance(shape, dict):
                return {key: shaped(part, make, f"{suffix}.{key}") for key, part in shape.items()}
            return make(suffix, z3.BoolSort() if isinstance(shape, bool) else shape.sort())

        if isinstance(source, Functions):
            key, domain = leaves(_shape(source.domain)), source.domain
            if any_domain:
                domain = self.declare(f"{name}.domain{len(arguments)}", Subsets(domain), arguments)

            def at(x: Value) -> Value:
                given = [self._scalars(*pair)[0] for pair in zip(leaves(x), key, strict=True)]
                return self.declare(
                    name, source.images, [*arguments, *given], any_domain=any_domain
                )

            return Function(domain, at)
        if isinstance(source, Subsets):
            shape = _shape(source.of)

            def members() -> list[Member]:
                value = shaped(shape, lambda _, sort: z3.FreshConst(sort))
                names = leaves(value)
                return [Member(names, symbol("", [*arguments, *names], z3.BoolSort()), value)]

            return Set(members)
        return shaped(_shape(source), lambda suffix, sort: symbol(suffix, arguments, sort))


def _sort(scalar: Value) -> str:
    if z3.is_expr(scalar):
        return str(scalar.sort().name())
    if scalar is UNKNOWN:
        raise Unsupported("a set, function or record holds what is ignored, or a sum outside Int")
    if type(scalar) not in _LITERALS:
        raise Unsupported("a set, function or record stands where it cannot be compared")
    return _LITERALS[type(scalar)]


def _shape(source: Set) -> Value:
    for member in source.members():
        if all(z3.is_expr(leaf) or isinstance(leaf, bool) for leaf in leaves(member.value)):
            return member.value
    raise Unsupported("its members belong to no sort")
