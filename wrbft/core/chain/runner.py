"""Calling the application, whatever it raises and however long it takes."""

import errno
import math
import re
import sys
from collections.abc import Callable
from typing import Final

from wrbft.core import limits
from wrbft.core.application import Application, Rejected
from wrbft.core.base.notice import Notice
from wrbft.crypto import sha256_each
from wrbft.errors import WrbftError

_DEPTH_FRAMES: Final = 250
"""Where on the stack `apply` starts. It decides outcomes, so it is part of the protocol."""
_FAILURES_OF_MACHINE: Final = frozenset(
    (errno.EDQUOT, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC, errno.EROFS)
)
_NOTICES: Final = 4096


class Busy(WrbftError):
    """The application has had its slice of time. Poll, then make the same call again."""


def reason_of(error: BaseException) -> str:
    try:
        return str(error)
    except Exception:
        return ""


def is_failure_of_machine(error: BaseException) -> bool:
    """Other nodes would not meet it. Bad input raises OSError too, but with other numbers."""
    is_exhausted = isinstance(error, OSError) and error.errno in _FAILURES_OF_MACHINE
    return is_exhausted or isinstance(error, MemoryError | KeyboardInterrupt)


def at_fixed_depth(work: Callable[[], None]) -> None:
    """Run `work` with the same room on the stack, wherever this is called from.

    A transaction nested just deeply enough would otherwise raise `RecursionError` on a node that
    meets it while catching up, and not on one that votes for it.
    """

    def descend(frames: int) -> None:
        return descend(frames - 1) if frames > 0 else _with_room(work)

    descend(_DEPTH_FRAMES - 1 - _depth_frames())


def _with_room(work: Callable[[], None]) -> None:
    """CPython keeps frames in chunks, and maps and unmaps one for each call across a chunk's end.

    This frame is made too large for what is left of any chunk, and so begins one with room.
    """
    work()


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=4200)


def _depth_frames() -> int:
    """The interpreter's own count, with calls through C. It tells it only in this refusal."""
    try:
        sys.setrecursionlimit(1)
    except RecursionError as refusal:
        if found := re.search(r"depth (\d+)", str(refusal)):
            return int(found[1])
    return 0


class Runner:
    """With a stopwatch, work is cut into slices, so that heartbeats leave between them."""

    def __init__(self, application: Application) -> None:
        self.application = application
        self.stopwatch: Callable[[], float] | None = None
        self.is_busy = False
        """Some work was left unfinished in this slice."""
        self.call_ms = 0.0
        """What a call has taken lately."""
        self.notices: list[Notice] = []
        self._slice_ends_ms = math.inf
        self._began_ms = 0.0

    def overrides(self, name: str) -> bool:
        method = getattr(self.application, name)
        return getattr(method, "__func__", None) is not getattr(Application, name)

    def rest(self) -> None:
        """Let a new slice begin with the next call."""
        self._slice_ends_ms, self.is_busy = math.inf, False

    def before_call(self) -> None:
        if self.stopwatch:
            self._began_ms = self.stopwatch()
            if self._began_ms >= self._slice_ends_ms:
                self.is_busy = True
                raise Busy("the application is at work")
            if self._slice_ends_ms == math.inf:
                self._slice_ends_ms = self._began_ms + limits.SLICE_MS

    def after_call(self, name: str, transaction: bytes) -> None:
        if self.stopwatch:
            took_ms = self.stopwatch() - self._began_ms
            self.call_ms += (took_ms - self.call_ms) / 64
            if took_ms > limits.SLOW_CALL_MS:
                self.note(
                    "slow",
                    f"`{name}` took {took_ms:.0f} ms for transaction {_id(transaction)}; "
                    "calls of over 50 ms can cost a group its leader",
                )

    def refusal(self, transaction: bytes) -> str | None:
        """Why `check` refuses a transaction, if it does. Raises `Busy`."""
        self.before_call()
        # These are a stranger's bytes and `check` reads nothing else, so whatever it raises is
        # their fault, and must not take any node down.
        try:
            self.application.check(transaction)
        except Rejected as error:
            return reason_of(error) or type(error).__name__
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return self.note_failure("check", transaction, error)
        finally:
            self.after_call("check", transaction)
        return None

    def note_failure(self, name: str, transaction: bytes, error: BaseException) -> str:
        """Tell the operator, and return the words for the client."""
        self.note("application", f"`{name}` failed on transaction {_id(transaction)}", error)
        return f"the application's `{name}` raised {type(error).__name__}: {reason_of(error)}"

    def note(self, topic: str, text: str, error: BaseException | None = None) -> None:
        if len(self.notices) < _NOTICES:
            self.notices.append(Notice(topic, text, error))


def _id(transaction: bytes) -> str:
    return sha256_each([transaction])[0].hex()
