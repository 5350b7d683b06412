"""Chooses models, runs them, and judges each answer against the expected one."""

import importlib.util
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wrbft.errors import InputError
from wrbft.model import apalache, story, tlc
from wrbft.model.catalogue import Catalogue, Model
from wrbft.model.process import CheckerError, Obligation, Settings, Verdict

_MAX_SIZE = 1000


@dataclass(frozen=True, slots=True)
class Result:
    """One row of the report."""

    model: str
    checker: str
    expected: str
    # "holds" or "violated", or "unknown" where the checker gave no answer.
    outcome: str
    ok: bool
    states: int | None = None
    depth: int | None = None
    cpu_s: float = 0.0
    sizes: dict[str, int] = field(default_factory=dict)
    # What broke, or why there is no answer.
    detail: str = ""
    story: list[str] = field(default_factory=list)
    obligations: list[Obligation] = field(default_factory=list)


def select(
    catalogue: Catalogue, names: Sequence[str], checker: str | None, everything: bool
) -> list[tuple[Model, str]]:
    """Pair models with checkers: the ones named, or all, or else one checker's small ones."""
    if not names:
        return [
            (model, its)
            for model in catalogue.models.values()
            for its, scale in model.checkers.items()
            if (
                checker in (None, its)
                if everything
                else (its, scale) == (checker or "tlc", "small")
            )
        ]
    models = [catalogue.find(name) for name in dict.fromkeys(names)]
    for model in models:
        if checker and checker not in model.checkers:
            raise InputError(f"{model.name} is checked by {next(iter(model.checkers))} only")
    return [(model, checker or next(iter(model.checkers))) for model in models]


def resize(jobs: Sequence[tuple[Model, str]], sizes: Mapping[str, int]) -> list[tuple[Model, str]]:
    """Apply the user's sizes, each of which must mean something to one of the models."""
    known = sorted({name for model, _ in jobs for name in model.sizes})
    for name, size in sizes.items():
        if name not in known:
            raise InputError(f"no size is called {name!r}; there are: {', '.join(known) or 'none'}")
        if not 0 <= size <= _MAX_SIZE:
            raise InputError(f"{name} must be from 0 to {_MAX_SIZE}")
    return [(model.resized(sizes), checker) for model, checker in jobs]


def require(checker: str, settings: Settings) -> None:
    """Raise InputError, saying what to install, unless the checker can be started."""
    if checker == "z3" and not importlib.util.find_spec("z3"):
        raise InputError("z3 is not installed: install wrbft with its extra, 'wrbft[spec]'")
    # The proofs read the specifications with TLC's parser.
    (apalache if checker == "apalache" else tlc).command(settings)


def children_cpu_s() -> float:
    """The processor time that finished checkers have used so far."""
    times = os.times()
    return times.children_user + times.children_system


def check(catalogue: Catalogue, model: Model, checker: str, settings: Settings) -> Result:
    """Run one model. One that must fail is right only if it breaks the very rule that it names."""
    before_s = children_cpu_s() + time.process_time()
    try:
        verdict = _ask(model, checker, settings)
    except CheckerError as error:
        verdict, outcome, detail = Verdict(), "unknown", str(error)
    else:
        detail = verdict.violated
        if verdict.unreached:
            detail = f"no state satisfies {', '.join(verdict.unreached)}"
        outcome = "violated" if detail else "holds"
        undecided = [each.name for each in verdict.obligations if each.verdict == "unknown"]
        if undecided and not verdict.violated:
            outcome, detail = "unknown", f"z3 could not decide: {'; '.join(undecided)}"
    return Result(
        model=model.name,
        checker=checker,
        expected=model.expected,
        outcome=outcome,
        ok=outcome == model.expected and detail == model.violates,
        states=verdict.states,
        depth=verdict.depth,
        cpu_s=round(children_cpu_s() + time.process_time() - before_s, 1),
        sizes=model.sizes,
        detail=detail,
        story=story.tell(model, catalogue.wording(model), verdict),
        obligations=list(verdict.obligations),
    )


def _ask(model: Model, checker: str, settings: Settings) -> Verdict:
    if checker == "z3":
        from wrbft.model.proof import checking

        return checking.check(model, settings)
    return (tlc.check if checker == "tlc" else apalache.check)(model, settings)
