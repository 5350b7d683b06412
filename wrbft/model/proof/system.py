"""A specification as z3 sees it: axioms, an arbitrary state, and the steps that lead on from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from wrbft.model.catalogue import Model
from wrbft.model.process import CheckerError
from wrbft.model.proof import logic
from wrbft.model.proof.logic import Formula, Value
from wrbft.model.proof.syntax import Expression, Module
from wrbft.model.proof.translation import AND, OR, Scope, Translator


@dataclass(frozen=True, slots=True)
class Action:
    """One case of the next-state relation, with arbitrary constants for its arguments."""

    name: str = ""
    guards: Sequence[Formula] = ()
    after: Mapping[str, Value] = field(default_factory=dict)


class System:
    """A conjunct `x \\in S` or `x \\subseteq S` also declares `x`, if it is the first to use it.

    The assumptions declare constants in that way, and the inductive invariant its variables.
    """

    def __init__(self, module: Module, model: Model) -> None:
        self.translator = Translator(module, model.overrides, model.ignores)
        self.universe = self.translator.universe
        self.state: dict[str, Value] = {}
        self.first: dict[str, Value] = {}
        """The same state, of which not even the domains of its functions are known."""
        unnamed = (each for each in module.assumptions if not _is_name(each))
        self._axioms = [self._declaring(each, Scope()) for each in unnamed]
        self.named_axioms = {e.name: self.holds(e.name) for e in module.assumptions if _is_name(e)}
        """The assumptions that are just a name. A proof is given those that it asks for."""

    def lemmas(self, name: str) -> dict[str, Formula]:
        """A conjunction of names is a list of lemmas. Anything else is one."""
        body = self.translator.definition(name).body
        parts = _conjuncts(body)
        if len(parts) > 1 and all(map(_is_name, parts)):
            return {k: f for part in parts for k, f in self.lemmas(part.name).items()}
        return {name: self._declaring(body, Scope(self.state))}

    def actions(
        self, name: str, state: Mapping[str, Value] | None = None, *arguments: Value
    ) -> list[Action]:
        definition = self.translator.definition(name)
        scope = Scope(state or self.state, dict(zip(definition.parameters, arguments, strict=True)))
        actions = list(self._cases(definition.body, scope, Action(name), True))
        for action in actions:
            if missing := sorted(set(self.translator.module.variables) - action.after.keys()):
                raise CheckerError(f"{action.name} does not say what becomes of {missing[0]}")
        return actions

    def declared_constants(self) -> dict[str, Value]:
        return {k: v for k, v in self.translator.constants.items() if k not in self.universe.sorts}

    def axioms(self) -> list[Formula]:
        """Ask for them last: a formula may bring new numerals, or order another sort."""
        return [*self._axioms, *self.universe.axioms()]

    def holds(self, name: str, state: Mapping[str, Value] | None = None) -> Formula:
        body = self.translator.definition(name).body
        return self.translator.formula(body, Scope(state or self.state))

    def _declaring(self, e: Expression, scope: Scope) -> Formula:
        if e.name in AND:
            return logic.every([self._declaring(part, scope) for part in e.operands])
        if e.name in ("\\in", "\\subseteq") and e.operands[0].kind in ("constant", "variable"):
            subject, source = e.operands[0], self.translator.value(e.operands[1], scope)
            known = self.state if subject.kind == "variable" else self.translator.constants
            if (name := subject.name) not in known:
                source = source if e.name == "\\in" else logic.Subsets(source)
                try:
                    known[name] = self.universe.declare(name, source)
                except (logic.Unsupported, AttributeError):
                    raise CheckerError(f"{e.place}: this gives {name} no sort") from None
                if known is self.state:
                    self.first[name] = self.universe.declare(name, source, any_domain=True)
        return self.translator.formula(e, scope)

    def _cases(self, e: Expression, scope: Scope, so_far: Action, naming: bool) -> Iterator[Action]:
        """An action has the name of the last definition that is unfolded before a conjunction."""
        translator = self.translator
        if not _is_action(e):
            yield replace(so_far, guards=[*so_far.guards, translator.formula(e, scope)])
        elif e.kind == "definition":
            body, inner = translator.unfold(e, scope)
            so_far = replace(so_far, name=e.name) if naming else so_far
            yield from self._cases(body, inner, so_far, naming)
        elif e.name in OR:
            for part in e.operands:
                yield from self._cases(part, scope, so_far, naming)
        elif e.name in AND:
            cases = [so_far]
            for part in e.operands:
                cases = [new for case in cases for new in self._cases(part, scope, case, False)]
            yield from cases
        elif e.name == "$BoundedExists":
            for member, _ in translator.bindings(e, scope):
                chosen = replace(so_far, guards=[*so_far.guards, member.guard])
                yield from self._cases(
                    e.operands[0], scope.with_names(member.value), chosen, naming
                )
        else:
            new = dict(self._assignments(e, scope))
            if twice := sorted(new.keys() & so_far.after.keys()):
                raise CheckerError(f"{e.place}: {twice[0]}' has a value already")
            yield replace(so_far, after={**so_far.after, **new})

    def _assignments(self, e: Expression, scope: Scope) -> Iterator[tuple[str, Value]]:
        if e.name == "UNCHANGED":
            for variable in _variables(e.operands[0]):
                yield variable.name, self.translator.value(variable, scope)
        elif e.name == "=" and e.operands[0].name == "'":
            for variable in _variables(e.operands[0].operands[0], single=True):
                yield variable.name, self.translator.value(e.operands[1], scope)
        else:
            raise CheckerError(f"{e.place}: for z3, write a change as x' = ... or UNCHANGED")


def _conjuncts(e: Expression) -> list[Expression]:
    return [each for part in e.operands for each in _conjuncts(part)] if e.name in AND else [e]


def _is_name(e: Expression) -> bool:
    return e.kind == "definition" and not e.operands


def _is_action(e: Expression) -> bool:
    parts = [*e.operands, *([e.definition.body] if e.definition else [])]
    return e.name in ("'", "UNCHANGED") or any(map(_is_action, parts))


def _variables(e: Expression, *, single: bool = False) -> list[Expression]:
    if e.kind == "variable":
        return [e]
    if not single and e.definition:
        return _variables(e.definition.body)
    if not single and e.name == "$Tuple":
        return [variable for part in e.operands for variable in _variables(part)]
    raise CheckerError(f"{e.place}: for z3, only a variable may be primed")
