"""The conformance suite for `wrbft.core.Storage`."""

import itertools
import os
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from wrbft.core import Storage, Writes
from wrbft.core.storage import pruning
from wrbft.storage import MemoryStorage
from wrbft.testing.histories import (
    KEYS,
    copy_of,
    every_field,
    held_history,
    histories,
    transfer_history,
    window_history,
)
from wrbft.testing.report import Report, require, require_equal

_Opener = Callable[[Path], Storage]

_CRASH_POINTS = 40
_CRASHED, _SAVED, _RAISED = 70, 71, 72


def check_storage(open_storage: Callable[[Path], Storage], *, durable: bool = True) -> list[str]:
    """Return the names of the checks passed, or raise `ConformanceError` with those that failed.

    `open_storage(folder)` opens the storage kept in a folder, which is empty the first time.
    Its `close` is called, if it has one. Unless `durable` is false, the storage is also reopened
    after every save, and forked processes die in the middle of one. That shows what survives a
    killed process. No test here can show what survives a power cut: that takes an fsync.

    A storage that says it `can_prune` is also held to `wrbft.core.PruningStorage`.
    """
    report, checked = Report(), dict(histories())
    with report.check("opening"), _folder() as folder, _opened(open_storage, folder) as storage:
        if able := pruning(storage):
            checked["window"] = window_history()
            if not able.archive:
                checked["snapshot of the state"] = transfer_history()
    if "window" in checked:
        with report.check("held for a snapshot"), _folder() as folder:
            _hold(open_storage, folder)
    for name, history in checked.items():
        with report.check(name), _folder() as folder:
            _replay(open_storage, folder, [history])
        if durable:
            with report.check(f"{name}, reopened"), _folder() as folder:
                _replay(open_storage, folder, [[writes] for writes in history])
    if durable:
        with report.check("killed after a save"):
            _kill_after_save(open_storage)
        with report.check("killed during a save"):
            _kill_during_save(open_storage, every_field(), _CRASH_POINTS)
        if "snapshot of the state" in checked:
            with report.check("killed while it installs a snapshot"):
                _kill_during_save(open_storage, _until_installed(), _CRASH_POINTS // 3)
    return report.conclude()


@contextmanager
def _folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="wrbft-storage-") as name:
        yield Path(name)


@contextmanager
def _opened(open_storage: _Opener, folder: Path) -> Iterator[Storage]:
    storage = open_storage(folder)
    try:
        yield storage
    finally:
        if close := getattr(storage, "close", None):
            close()


def _replay(open_storage: _Opener, folder: Path, runs: Sequence[Sequence[Writes]]) -> None:
    """Save each run's writes in one opening, and compare with the reference at every step."""
    reference, history = MemoryStorage(), [writes for run in runs for writes in run]
    for run in [*runs, []] if len(runs) > 1 else runs:
        with _opened(open_storage, folder) as storage:
            _compare(_readings(storage, history), _readings(reference, history))
            for writes in run:
                storage.save(copy_of(writes))
                reference.save(writes)
                _compare(_readings(storage, history), _readings(reference, history))


def _hold(open_storage: _Opener, folder: Path) -> None:
    history, states = held_history(), {}
    with _opened(open_storage, folder) as storage:
        able = pruning(storage)
        assert able
        for writes in history:
            storage.save(copy_of(writes))
            states[writes.commits[-1].head.height] = list(storage.items(b""))
        for (height, items), start in itertools.product(states.items(), (b"", b"a\0")):
            found = [item for item in able.items_at(height, start) if item[1] is not None]
            expected = [item for item in items if item[0] >= start]
            require_equal(found, expected, f"items_at({height}, {start!r})")
        require_equal(storage.block(2), history[0].commits[1].final, "block(2)")


def _until_installed() -> list[Writes]:
    history = transfer_history()
    return history[: 1 + next(at for at, writes in enumerate(history) if writes.installed)]


def _compare(found: dict[str, object], expected: dict[str, object]) -> None:
    for call, value in expected.items():
        require_equal(found.get(call), value, call)


def _readings(storage: Storage, history: Sequence[Writes]) -> dict[str, object]:
    """All that the core could ask about a history, by the call that asks it."""
    saved = storage.load()
    commits = [commit for writes in history for commit in writes.commits]
    ids = [bytes(32), *(each for commit in commits for each in commit.positions)]
    # Whether anything below the window is still there is the storage's own affair.
    oldest, optional = saved.head.oldest if saved.head else 1, dict[str, object]()
    if any(writes.transfer for writes in history) and (able := pruning(storage)):
        fetched = able.fetched()
        oldest = fetched.target.oldest if fetched.target else oldest
        optional = {
            "fetched()": fetched,
            **{f"fetched_block({h})": able.fetched_block(h) for h in range(oldest, 11)},
        }
    heights = [0, *range(oldest, max((c.head.height for c in commits), default=0) + 2)]

    def locate(asked: list[bytes]) -> dict[bytes, object]:
        return {i: at for i, at in storage.locate(asked).items() if oldest == 1 or at[0] >= oldest}

    keys = [*KEYS, b"key", b"never there"]
    # The core reads the state, and starts other scans, while one is under way.
    nested = [
        (key, storage.get(key), next(storage.items(key), None))
        for key, _ in itertools.islice(storage.items(b""), 3)
    ]
    return {
        "load().ballot": saved.ballot,
        "load().snapshot": saved.snapshot,
        "load().entries": list(saved.entries),
        "load().head": saved.head,
        **optional,
        **{f"block({height})": storage.block(height) for height in heights},
        "locate([])": dict(storage.locate([])),
        "locate(every id)": locate(ids),
        "locate(one id twice)": locate([ids[-1]] * 2),
        **{f"get({key!r})": storage.get(key) for key in keys},
        **{f"items({key!r})": list(storage.items(key)) for key in keys},
        "reads during items()": nested,
        **{f"evidence({limit})": list(storage.evidence(limit)) for limit in (0, 1, 2, 100)},
    }


def _outcomes(history: Sequence[Writes]) -> list[dict[str, object]]:
    """The readings before and after the last write, which gets interrupted."""
    reference, outcomes = MemoryStorage(), []
    for writes in history:
        reference.save(writes)
        outcomes.append(_readings(reference, history))
    return outcomes[-2:]


def _kill_after_save(open_storage: _Opener) -> None:
    _, found = _crash(open_storage, every_field(), sys.maxsize)
    _compare(found, _outcomes(every_field())[1])


def _kill_during_save(open_storage: _Opener, history: Sequence[Writes], points: int) -> None:
    before, after = _outcomes(history)
    calls, _ = _crash(open_storage, history, sys.maxsize)
    for at_call in sorted({calls * step // points for step in range(points)}):
        _, found = _crash(open_storage, history, at_call)
        if found not in (before, after):
            done = next((call for call in found if found[call] != before.get(call)), None)
            undone = next(call for call in found if found[call] != after.get(call))
            require(False, f"half a save was left: {done} changed, but {undone} is not final")


def _crash(
    open_storage: _Opener, history: Sequence[Writes], at_call: int
) -> tuple[int, dict[str, object]]:
    """Let a child die in its last save, once that has made `at_call` calls into C, or after it.

    Return how many calls it made, and what it left. Counting calls hits the same points on every
    run, where a timed signal would mostly find the child asleep in its fsync.
    """
    with _folder() as folder, tempfile.TemporaryFile() as tally:
        if (child := os.fork()) == 0:
            _save_and_die(open_storage, folder, history, at_call, tally.fileno())
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        require(status in (_CRASHED, _SAVED), f"a process that saved ended with status {status}")
        with _opened(open_storage, folder) as storage:
            return int(os.pread(tally.fileno(), 32, 0)), _readings(storage, history)


def _save_and_die(
    open_storage: _Opener, folder: Path, history: Sequence[Writes], at_call: int, tally: int
) -> None:
    calls = 0

    def die(status: int) -> None:
        os.write(tally, b"%d" % calls)
        os._exit(status)

    def count(frame: object, event: str, argument: object) -> None:
        nonlocal calls
        calls += event == "c_return"
        if calls > at_call:
            die(_CRASHED)

    try:
        storage = open_storage(folder)
        for writes in history[:-1]:
            storage.save(writes)
        sys.setprofile(count)
        storage.save(history[-1])
        sys.setprofile(None)
        die(_SAVED)
    except BaseException:
        sys.setprofile(None)
        traceback.print_exc()
    finally:
        os._exit(_RAISED)
