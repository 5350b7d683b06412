"""Runs the real code on numbers that stand for all numbers, along every path that it can take."""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import z3

from wrbft.model.process import CheckerError
from wrbft.model.proof.logic import Formula, Value

_Result = TypeVar("_Result")


def term(number: "Number | int") -> Value:
    return number.term if isinstance(number, Number) else z3.IntVal(number)


def _comparison(compare: Callable[[Value, Value], Formula]) -> Callable[["Number", Any], Any]:
    def method(self: "Number", other: Any) -> Any:
        if not isinstance(other, Number | int):
            return NotImplemented
        return self.explorer.decide(compare(self.term, term(other)))

    return method


def _arithmetic(combine: Callable[[Value, Value], Value]) -> Callable[["Number", Any], "Number"]:
    return lambda self, other: Number(self.explorer, combine(self.term, term(other)))


class Number:
    """A whole number. What it cannot do, such as be hashed or indexed with, raises TypeError."""

    def __init__(self, explorer: "Explorer", value: Value) -> None:
        self.explorer, self.term = explorer, value

    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(lambda a, b: b - a)
    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> bool:
        return self.explorer.decide(self.term != 0)

    def __floordiv__(self, divisor: object) -> "Number":
        if type(divisor) is not int or divisor <= 0:
            raise TypeError("z3 rounds as Python does only for a positive constant divisor")
        return Number(self.explorer, self.term / divisor)


class Explorer:
    def __init__(self) -> None:
        self._solver = z3.SimpleSolver()
        self._script: list[bool] = []
        self._conditions: list[Formula] = []
        self._pending: list[list[bool]] = []

    def number(self, name: str) -> Any:
        return Number(self, z3.Int(name))

    def paths(
        self, run: Callable[[], _Result], given: Sequence[Formula]
    ) -> Iterator[tuple[list[Formula], _Result]]:
        """What `run` returns on each path that `given` allows, and the conditions for that path."""
        self._solver.reset()
        self._solver.add(*given)
        self._pending = [[]]
        while self._pending:
            self._script, self._conditions = self._pending.pop(), []
            try:
                result = run()
            except Exception as error:
                raise CheckerError(f"the code cannot be run on symbols: {error!r}") from None
            yield self._conditions, result

    def decide(self, condition: Formula) -> bool:
        """Follow the script. Past its end, go one way and leave the other for a later run."""
        depth = len(self._conditions)
        if depth == len(self._script):
            may_hold, may_fail = (
                self._solver.check(*self._conditions, each) != z3.unsat
                for each in (condition, z3.Not(condition))
            )
            if may_hold and may_fail:
                self._pending.append([*self._script, False])
            self._script.append(may_hold)
        self._conditions.append(condition if self._script[depth] else z3.Not(condition))
        return self._script[depth]
