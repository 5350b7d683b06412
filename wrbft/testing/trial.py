"""One process's share of `check_application`: it reads a pickled `Trial`, and answers with one."""

import inspect
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from wrbft.core import Application, Genesis, Rejected, State
from wrbft.core.chain.runner import reason_of
from wrbft.core.chain.state import Overlay, placed
from wrbft.crypto import sha256_each
from wrbft.storage import MemoryStorage

_BLOCK_MS: Final = 1000


class Effect(NamedTuple):
    """What one transaction did."""

    outcome: str
    changes: dict[bytes, bytes | None]
    error: str = ""
    """The traceback of anything but `Rejected`."""


@dataclass
class Trial:
    make: Callable[..., Application]
    genesis: Genesis | None
    stand_in: Genesis
    """For an application that is given no genesis."""
    transactions: Sequence[bytes]
    first_height: int
    time_ms: int
    """Of height 0. Each transaction has a block of its own."""
    wall_s: float
    """What the process's own clock shows."""
    state: dict[bytes, bytes | None] = field(default_factory=dict)
    is_rehearsed: bool = False
    """Whether each is first applied in a block that never becomes final."""
    oldest_height: int = 1

    def run(self) -> list[Effect]:
        # time-machine loads pytest if it can, which takes longer than the whole trial.
        modules: dict[str, Any] = sys.modules
        modules.setdefault("pytest", None)
        import time_machine

        if modules["pytest"] is None:
            del modules["pytest"]
        with time_machine.travel(self.wall_s, tick=True):
            return self._run()

    def _run(self) -> list[Effect]:
        base, effects = Overlay(MemoryStorage()), []
        base.changes = self.state
        application = self._build()
        for height, transaction in enumerate(self.transactions, self.first_height):
            if self.is_rehearsed:
                self._apply(application, transaction, base, height)
            effects.append(self._apply(application, transaction, base, height))
            base.changes.update(effects[-1].changes)
        return effects

    def _build(self) -> Application:
        """A host passes both arguments. A function may take fewer."""
        genesis, secret = self.genesis or self.stand_in, os.urandom(32)
        make = self.make  # A check of its kind would narrow its type to any class.
        if inspect.isclass(self.make):
            return make(genesis, secret)
        arguments = (genesis,) if inspect.signature(self.make).parameters else ()
        application = self.make(*arguments)
        application.box_secret = secret
        return application

    def _apply(self, application: Application, data: bytes, base: Overlay, height: int) -> Effect:
        draft, call = Overlay(base), "check"
        version = self.genesis.application_version if self.genesis else application.version
        time_ms = self.time_ms + height * _BLOCK_MS
        state = placed(State(draft, height), time_ms, version, self.oldest_height)
        [state.transaction_id] = sha256_each([data])
        try:
            application.check(data)
            call = "apply"
            application.apply(data, state)
        except Rejected as error:
            return Effect("refused" if call == "check" else f"rejected: {reason_of(error)}", {})
        except BaseException as error:
            what = f"makes `{call}` raise {type(error).__name__}: {reason_of(error)}"
            return Effect(what, {}, traceback.format_exc())
        changes = {key: value for key, value in draft.changes.items() if base.get(key) != value}
        return Effect("accepted", changes)


def main() -> None:
    # The application may print, and the answer must not mix with that.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    trial: Trial = pickle.load(sys.stdin.buffer)
    pickle.dump(trial.run(), answer)
    answer.close()
