"""The simulator's application, whose outcomes and state both depend on the order."""

import hashlib
from dataclasses import dataclass

from wrbft.core import Application, Genesis, Rejected, State, StateView

MALFORMED = b"!"
"""No valid transaction starts with it."""
DOUBTFUL, BREAKS_ADMIT, BREAKS_APPLY, RELEASES = b"?", b"%", b"#", b"-"
PLACE, SPOILED = b"place", b"spoiled"
"""Keys: what `apply` was last told of its block, and what it wrote before it raised."""


class Claims(Application):
    """`name=anything` claims a name. The first claim of each is accepted, and the rest rejected."""

    name = "claims"

    def check(self, transaction: bytes) -> None:
        if transaction.startswith(MALFORMED):
            raise Rejected("malformed")

    def apply(self, transaction: bytes, state: State) -> None:
        history = state.get(b"history") or b""
        state.put(b"history", hashlib.sha256(history + transaction).digest())
        key = b"name/" + transaction.partition(b"=")[0]
        if state.get(key) is not None:
            raise Rejected("already claimed")
        state.put(key, state.transaction_id)


@dataclass(frozen=True, slots=True)
class Build:
    """What may differ between the copies of an application that nodes run."""

    version: int = 1
    is_strict: bool = False
    """Its `check` also refuses what is `DOUBTFUL`."""
    drifts: bool = False
    """Its `apply` stores something that no other node's does."""
    call_ms: float = 0.0


class Fallible(Claims):
    """With the bugs that applications have, each set off by a transaction's first byte."""

    def __init__(self, genesis: Genesis, build: Build) -> None:
        super().__init__(genesis)
        vars(self)["version"] = build.version
        self.build = build
        self.spent_ms = 0.0

    def check(self, transaction: bytes) -> None:
        self.spent_ms += self.build.call_ms
        if transaction.startswith(MALFORMED) and len(transaction) % 2:
            raise IndexError("check has a bug")
        if self.build.is_strict and transaction.startswith(DOUBTFUL):
            raise Rejected("no longer allowed")
        super().check(transaction)

    def admit(self, transaction: bytes, state: StateView) -> None:
        if transaction.startswith(BREAKS_ADMIT):
            raise KeyError("admit has a bug")

    def apply(self, transaction: bytes, state: State) -> None:
        self.spent_ms += self.build.call_ms
        state.put(PLACE, b"%d %d %d" % (state.height, state.time_ms, state.version))
        if transaction.startswith(BREAKS_APPLY):
            state.put(SPOILED, transaction)
            # Its text differs from call to call, so it must not become the rejection's reason.
            raise (SystemExit if len(transaction) % 2 else ValueError)(id(self))
        if transaction.startswith(RELEASES):
            state.delete(b"name/" + transaction[1:].partition(b"=")[0])
            return
        if self.build.drifts:
            state.put(b"drift", transaction)
        super().apply(transaction, state)
        if len(transaction) > 1000:
            state.put(b"large/" + state.transaction_id, transaction)
