"""Proves that an invariant holds at first, that each action keeps it, and what follows from it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Final

import z3

from wrbft.model.catalogue import Model
from wrbft.model.process import CheckerError, Step, Verdict
from wrbft.model.proof import instances, logic
from wrbft.model.proof.countermodels import World
from wrbft.model.proof.logic import Formula, Value
from wrbft.model.proof.solving import Session
from wrbft.model.proof.system import Action, System

_GLANCE: Final = 20_000
_EFFORTS: Final = (100_000, 200_000, 400_000, 400_000, 400_000, 1_000_000, 1_000_000)
"""Each with another seed. A search that goes astray does better to start again than to go on."""
_LAST_EFFORTS: Final = (2_000_000, 4_000_000, 10_000_000)
_SIZES: Final = (2, 3)


@dataclass
class _Premise:
    formula: Formula

    @cached_property
    def restricted(self) -> list[Formula]:
        return instances.restricted(self.formula)


@dataclass(frozen=True)
class _Goal:
    name: str
    claim: str
    system: System
    given: Sequence[Formula] = ()
    action: Action | None = None
    is_first: bool = False
    premises: list[str] = field(default_factory=list)

    @property
    def action_name(self) -> str:
        return self.action.name if self.action else ""

    @property
    def before(self) -> Mapping[str, Value]:
        return self.system.first if self.is_first else self.system.state

    @cached_property
    def against(self) -> list[Formula]:
        """Together with the invariant, unless this is the first state, these must contradict."""
        claim = self.system.holds(self.claim, self.action.after if self.action else self.before)
        return [*self.given, logic.negation(claim)]

    @cached_property
    def at_hand(self) -> list[Formula]:
        return instances.question(self.against)


class Induction:
    def __init__(self, system: System, model: Model, session: Session) -> None:
        self._system, self._model, self._session = system, model, session
        self._lemmas = system.lemmas(model.inductive)
        self._actions = system.actions(model.next)
        self._claims = {k: system.holds(k) for k in model.invariants if k not in self._lemmas}
        self._goals = list(self._list_goals())
        self._reaches = {name: system.holds(name) for name in model.reaches}
        self._axioms: dict[int, _Premise] = {}
        # What follows from the lemmas joins them once it is proved.
        self._known = {k: _Premise(f) for k, f in (system.named_axioms | self._lemmas).items()}
        hinted = {name for key, names in model.by.items() for name in (key, *names)}
        if strays := sorted(hinted - self._known.keys() - self._claims.keys()):
            raise CheckerError(
                f"`by` names {strays[0]}, which is no lemma, invariant or assumption"
            )

    def check(self) -> Verdict:
        """A model that must fail stops at its countermodel."""
        for goal in self._goals:
            if (goal.claim, goal.action_name) == (
                self._model.violates,
                self._model.violates_in,
            ) and (refutation := self._refutation(goal)):
                self._session.note(goal.name, "refuted")
                return refutation
        first = None
        for goal in self._goals:
            is_proved = self._proves(goal, [_GLANCE, *_EFFORTS])
            refutation = None if is_proved else self._refutation(goal)
            is_proved = is_proved or (not refutation and self._proves(goal, _LAST_EFFORTS))
            verdict = "proved" if is_proved else "refuted" if refutation else "unknown"
            self._session.note(goal.name, verdict)
            if is_proved and goal.claim in self._claims:
                self._known[goal.claim] = _Premise(self._claims[goal.claim])
            first = first or refutation
        return first or Verdict(unreached=self._unmet())

    def _list_goals(self) -> Iterator[_Goal]:
        system, model = self._system, self._model
        start = system.holds(model.init, system.first)
        for name in self._lemmas:
            yield _Goal(f"{model.init} implies {name}", name, system, [start], is_first=True)
        for name in self._claims:
            title = f"{model.inductive} implies {name}"
            yield _Goal(title, name, system, premises=model.by.get(name, []))
        for action in self._actions:
            for name in self._lemmas:
                title, premises = f"{action.name} keeps {name}", [name, *model.by.get(name, [])]
                yield _Goal(title, name, system, action.guards, action, premises=premises)

    def _proves(self, goal: _Goal, efforts: Sequence[int]) -> bool:
        """Fewer premises make a quicker proof. Whichever are left out, a proof is a proof."""
        for seed, effort in enumerate(efforts):
            choices: list[Collection[str]] = [goal.premises]
            if effort == _GLANCE:
                choices = [goal.premises[:1]]
            elif effort in _LAST_EFFORTS or goal.claim not in self._model.by:
                choices.append(self._given(goal))
            for names in choices:
                premises = [
                    self._assumed(goal),
                    *(self._known[n] for n in names if n in self._known),
                ]
                if self._contradict(goal, premises, effort, seed):
                    return True
        return False

    def _contradict(self, goal: _Goal, premises: list[_Premise], effort: int, seed: int) -> bool:
        def is_contradictory(formulas: list[Formula]) -> bool:
            solver = self._session.solver(formulas, effort, random_seed=seed)
            return bool(self._session.check(solver) == z3.unsat)

        return is_contradictory([*(each.formula for each in premises), *goal.against]) or (
            is_contradictory([*(f for each in premises for f in each.restricted), *goal.at_hand])
        )

    def _assumed(self, goal: _Goal) -> _Premise:
        """Translating the goal may bring a new numeral, and so more axioms."""
        axioms = goal.against and self._system.axioms()
        formula = z3.And(axioms)
        return self._axioms.setdefault(formula.get_id(), _Premise(formula))

    def _given(self, goal: _Goal) -> Collection[str]:
        return self._system.named_axioms if goal.is_first else self._known

    def _worlds(self, formulas: Sequence[Formula]) -> Iterator[World]:
        assumed = [*self._system.axioms(), *self._system.named_axioms.values(), *formulas]
        return (World(self._session, self._system.universe, assumed, size) for size in _SIZES)

    def _refutation(self, goal: _Goal) -> Verdict | None:
        worlds = self._worlds([*(() if goal.is_first else self._lemmas.values()), *goal.against])
        world = next((world for world in worlds if world.allows([])), None)
        if world is None:
            return None
        constants = self._system.declared_constants()
        states = [goal.before, *([goal.action.after] if goal.action else [])]
        told = world.tell(*({**constants, **state} for state in states))
        return Verdict(goal.claim, [Step(goal.action_name, s) for s in told])

    def _unmet(self) -> list[str]:
        """Contradictory assumptions would prove anything, and so would an action that is idle."""
        wanted = [(self._model.init, [self._system.holds(self._model.init)])]
        wanted += [(action.name, list(action.guards)) for action in self._actions]
        wanted += [(name, [formula]) for name, formula in self._reaches.items()]
        unmet = wanted
        for world in self._worlds(list(self._lemmas.values())):
            if not (unmet := [each for each in unmet if not world.allows(each[1])]):
                break
        names = [name for name, _ in unmet]
        for name, _ in wanted:
            self._session.note(f"{name} is possible", "unmet" if name in names else "met")
        return names
