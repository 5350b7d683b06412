"""Puts obligations to z3, and keeps their verdicts."""

import re
import time
from collections.abc import Iterable, Sequence
from typing import Any

import z3

from wrbft.model.process import CheckerError, Obligation, Settings
from wrbft.model.proof.logic import Formula


class Session:
    """The obligations of one model.

    z3's effort is counted in its own units and not in seconds, so that a busy machine gives the
    same verdicts as a calm one.
    """

    def __init__(self, name: str, settings: Settings) -> None:
        self.obligations: list[Obligation] = []
        self._timeout_s = settings.timeout_s
        self._deadline = time.monotonic() + (settings.timeout_s or float("inf"))
        self._kept = settings.out / f"{name}-z3" if settings.out else None
        self._last: Any = None

    def solver(self, formulas: Iterable[Formula], effort: int, **options: int) -> Any:
        self._last = solver = z3.SimpleSolver()
        solver.set(rlimit=effort, **options)
        solver.add(*formulas)
        return solver

    def check(self, solver: Any, assumptions: Sequence[Formula] = ()) -> Any:
        left_s = self._deadline - time.monotonic()
        if left_s <= 0:
            done = len(self.obligations)
            raise CheckerError(f"no answer in {self._timeout_s:g} s (after {done} obligations)")
        if self._timeout_s:
            solver.set(timeout=min(int(1000 * left_s) + 1, 2**31))
        answer = solver.check(*assumptions)
        if answer == z3.unknown and "keyboard" in solver.reason_unknown():
            raise KeyboardInterrupt
        return answer

    def note(self, name: str, verdict: str) -> None:
        """Record a verdict, which the solver made last has given."""
        self.obligations.append(Obligation(name, verdict))
        if self._kept and self._last is not None:
            self._kept.mkdir(parents=True, exist_ok=True)
            words = re.sub(r"\W+", "-", name).strip("-")[:100]
            file = self._kept / f"{len(self.obligations):03}-{words}.smt2"
            file.write_text(f"; {name}: {verdict}\n{self._last.to_smt2()}", encoding="utf-8")
