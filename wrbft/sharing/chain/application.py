"""The vehicle data application, as every node runs it."""

import re
import time

from wrbft.core import Application, Genesis, Ledger, Rejected, State, StateView
from wrbft.errors import InputError
from wrbft.sharing.chain import facts, queries
from wrbft.sharing.chain.layout import RECORDS, has_second_rules, number
from wrbft.sharing.chain.retention import sweep
from wrbft.sharing.chain.rules import changes_of, require_fresh, require_registered
from wrbft.sharing.formats.acts import Appoint, Rotate, check_assent, read_act, rider_of
from wrbft.sharing.formats.sealed import LABEL, check_record, record_rider
from wrbft.sharing.formats.wire import SIGNER, Action, check_signature, domain

_RECORD = Action.RECORD.value


def authority_of(genesis: Genesis) -> bytes:
    """The first authority's key. Raises `InputError` for the genesis of another application."""
    version = genesis.application_version
    if genesis.application != Sharing.name or not 1 <= version <= Sharing.version:
        raise InputError(
            f"the genesis names application {genesis.application!r} version {version}, "
            f"not {Sharing.name!r} version {Sharing.version}"
        )
    key = genesis.application_settings.get("authority", "")
    if not re.fullmatch("[0-9a-f]{64}", key):
        raise InputError(
            "the sharing application needs the setting `authority`: the 64 lower-case hex digits "
            f"that `wrbft authority keygen` prints{f', not {key[:80]!r}' if key else ''}"
        )
    return bytes.fromhex(key)


class Sharing(Application):
    """Registrations, encrypted records, requests, grants and models."""

    name = "sharing"
    version = 2

    def __init__(self, genesis: Genesis, box_secret: bytes | None = None) -> None:
        super().__init__(genesis, box_secret)
        self._founder = authority_of(genesis)
        self._domain = domain(genesis.chain_id)

    def check(self, transaction: bytes) -> None:
        check_signature(self._domain, transaction)
        if transaction[1] == _RECORD:
            check_record(transaction)
        elif isinstance(act := read_act(transaction), Rotate | Appoint):
            check_assent(self._domain, transaction, act)

    def admit(self, transaction: bytes, state: StateView) -> None:
        if state.oldest_height > 1:
            require_fresh(state, _seen(transaction))
        if transaction[1] == _RECORD:
            require_registered(state, transaction[SIGNER])
        else:
            changes_of(state, transaction, b"", self._founder)

    def apply(self, transaction: bytes, state: State) -> None:
        if second := has_second_rules(state):
            seen = _seen(transaction)
            if seen >= state.height:
                raise Rejected("its signer claims to have seen a block that did not exist")
            require_fresh(state, seen)
        if transaction[1] == _RECORD:
            require_registered(state, transaction[SIGNER])
            key = RECORDS + number(state.height) + transaction[LABEL]
            state.put(key, number(state.time_ms) if second else b"")
        else:
            changes = changes_of(state, transaction, state.transaction_id, self._founder)
            for key, value in changes.items():
                if value is None:
                    state.delete(key)
                else:
                    state.put(key, value)
        if second:
            sweep(state, self._founder)

    def query(self, name: str, request: bytes, ledger: Ledger) -> bytes:
        # A block's time stands still while the chain is idle.
        now_ms = int(time.time() * 1000)
        try:
            match name:
                case "search":
                    return queries.search(request, ledger, now_ms)
                case "fetch":
                    return queries.fetch(request, ledger, self._domain, now_ms)
                case "terms":
                    return facts.terms(request, ledger, self._founder, now_ms)
                case "kept":
                    return facts.kept(request, ledger)
                case "kept-model":
                    return facts.kept_model(request, ledger)
                case "tip":
                    return facts.tip(request, ledger)
                case "epochs":
                    return facts.epochs(request, ledger)
                case "trail":
                    return queries.trail(request, ledger)
                case "model":
                    return queries.model(request, ledger)
                case "receipts":
                    return queries.receipts(request, ledger)
                case "inspect":
                    # It brings in the file readers, which most nodes never need.
                    from wrbft.sharing.chain.inspection import inspect

                    return inspect(request, ledger.state, self._domain, self.box_secret)
        except InputError as error:
            raise Rejected(str(error)) from None
        return super().query(name, request, ledger)


def _seen(transaction: bytes) -> int:
    if transaction[1] == _RECORD:
        return record_rider(transaction)[1]
    return rider_of(transaction).seen
