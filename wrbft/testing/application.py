"""The conformance suite for `wrbft.core.Application`."""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib.machinery import PathFinder
from typing import Final

from wrbft.core import Application, Genesis, Member
from wrbft.crypto import SecretKey
from wrbft.errors import InputError, WrbftError
from wrbft.testing.report import Broken, Report, require
from wrbft.testing.trial import Effect, Trial

_SHIFTS_S: Final = (0, 400 * 86_400 + 30_011, -800 * 86_400 - 50_023)
"""Of the process's clock, in each run: another second, hour, weekday, month and year."""
_ZONES: Final = ("UTC0", "ONE-9:30", "TWO+7")
_HINT: Final = (
    "`apply` may depend on the transaction and the state alone: not on a clock, a random number, "
    "the order of a set, `box_secret`, or what it keeps in itself or in its module"
)


def check_application(
    make: Callable[..., Application],
    transactions: Iterable[bytes],
    *,
    genesis: Genesis | None = None,
    time_ms: int | None = None,
) -> list[str]:
    """Return the names of the checks passed, or raise `ConformanceError` with those that failed.

    `make` is the application's class, or a function of a genesis. It is run over the transactions
    in fresh processes that differ in clock, time zone and hash seed, once with a restart in the
    middle. An error names the first transaction that raises, or whose outcome or writes differ.
    Each has a block of its own, a second after the last, from `time_ms` on or else from now.

    Last, every accepted transaction is sent again after it has left the window. One that changes
    the state once more gives a warning, or fails the check if `genesis` sets `keep_blocks`.
    """
    sent = list(transactions)
    if not sent or set(map(type, sent)) != {bytes}:
        raise InputError("give at least one transaction, each as bytes")
    now_s = time.time()
    start_ms = int(now_s * 1000) if time_ms is None else time_ms
    trial = Trial(make, genesis, _stand_in(make), sent, 1, start_ms, now_s)
    first, report = _run(trial, 0), Report()
    with report.check("nothing raises"):
        for position, effect in enumerate(first):
            require(not effect.error, f"{_name(sent, position)} {effect.outcome}\n{effect.error}")
    with report.check("deterministic"):
        rehearsed = _run(replace(trial, is_rehearsed=True), 1)
        _compare(sent, first, rehearsed, _run_with_restart(trial))
    replayed = _first_replay(trial, first)
    if replayed is None or (genesis and genesis.keep_blocks):
        with report.check("no replay"):
            require(replayed is None, replayed or "")
        return report.conclude()
    passed = report.conclude()
    warnings.warn(replayed, stacklevel=2)
    return passed


def _run_with_restart(trial: Trial) -> list[Effect]:
    half = len(trial.transactions) // 2
    before = _run(replace(trial, transactions=trial.transactions[:half]), 2) if half else []
    rest = replace(
        trial, transactions=trial.transactions[half:], first_height=half + 1, state=_state(before)
    )
    return before + _run(rest, 5)


def _compare(sent: Sequence[bytes], first: Sequence[Effect], *others: Sequence[Effect]) -> None:
    for position, (one, *rest) in enumerate(zip(first, *others, strict=True)):
        for other in rest:
            if one.outcome != other.outcome:
                found = f"is {one.outcome!r:.100} in one run and {other.outcome!r:.100} in another"
            elif differing := one.changes.items() ^ other.changes.items():
                key = min(key for key, _ in differing)
                values = (each.changes.get(key, "nothing") for each in (one, other))
                found = "sets {!r:.80} to {!r:.80} in one run and to {!r:.80} in another".format(
                    key, *values
                )
            else:
                continue
            raise Broken(f"{_name(sent, position)} {found}. {_HINT}")


def _first_replay(trial: Trial, first: Sequence[Effect]) -> str | None:
    positions = [at for at, effect in enumerate(first) if effect.outcome == "accepted"]
    edge = len(first) + 2
    again = [trial.transactions[at] for at in positions]
    replay = replace(
        trial, transactions=again, first_height=edge + 1, oldest_height=edge, state=_state(first)
    )
    for position, effect in zip(positions, _run(replay, 0), strict=True):
        if effect.changes:
            return (
                f"{_name(trial.transactions, position)} takes effect again, on key "
                f"{min(effect.changes)!r:.80}, when it is sent after it has left the window. "
                "On a chain with keep_blocks, anyone can do that"
            )
    return None


def _run(trial: Trial, number: int) -> list[Effect]:
    trial = replace(trial, wall_s=trial.wall_s + _SHIFTS_S[number % 3])
    surroundings = {
        "PYTHONHASHSEED": str(number + 1),
        "PYTHONPATH": os.pathsep.join(each or os.getcwd() for each in sys.path),
        "TZ": _ZONES[number % 3],
    }
    done = subprocess.run(
        [sys.executable, "-c", "from wrbft.testing.trial import main; main()"],
        input=_pickled(trial),
        capture_output=True,
        env={**os.environ, **surroundings},
    )
    if done.returncode:
        raise WrbftError(f"the application cannot be run:\n{done.stderr.decode(errors='replace')}")
    effects: list[Effect] = pickle.loads(done.stdout)
    return effects


def _pickled(trial: Trial) -> bytes:
    """A test runner may load a module that no other process can import. That one goes by value."""
    import cloudpickle

    module = sys.modules.get(getattr(trial.make, "__module__", ""))
    top = module.__name__.partition(".")[0] if module else "wrbft"
    if top in ("wrbft", "__main__") or PathFinder.find_spec(top):
        return bytes(cloudpickle.dumps(trial))
    cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(trial))
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _stand_in(make: object) -> Genesis:
    member = Member(id="node", group=0, public_key=bytes(SecretKey.generate().public_key))
    name, version = getattr(make, "name", "log"), getattr(make, "version", 1)
    return Genesis(members=(member,), application=name, application_version=version)


def _state(effects: Sequence[Effect]) -> dict[bytes, bytes | None]:
    return {key: value for effect in effects for key, value in effect.changes.items()}


def _name(transactions: Sequence[bytes], position: int) -> str:
    return f"transaction {position} ({transactions[position]!r:.80})"
