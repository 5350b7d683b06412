"""The vehicle data application, as every node runs it."""

import re
import time

from wrbft.core import Application, Genesis, Ledger, Rejected, State, StateView
from wrbft.errors import InputError
from wrbft.sharing.chain import queries
from wrbft.sharing.chain.rules import HEIGHT_BYTES, RECORDS, TRAIL, changes_of, require_registered
from wrbft.sharing.formats.acts import Expel, Register, parties, read_act
from wrbft.sharing.formats.sealed import LABEL, check_record
from wrbft.sharing.formats.wire import SIGNER, Action, check_signature, domain

_RECORD = Action.RECORD.value


def authority_of(genesis: Genesis) -> bytes:
    """The authority's public key. Raises `InputError` for the genesis of another application."""
    if (genesis.application, genesis.application_version) != (Sharing.name, Sharing.version):
        raise InputError(
            f"the genesis names application {genesis.application!r} version "
            f"{genesis.application_version}, not {Sharing.name!r} version {Sharing.version}"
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

    def __init__(self, genesis: Genesis, box_secret: bytes | None = None) -> None:
        super().__init__(genesis, box_secret)
        self._authority = authority_of(genesis)
        self._domain = domain(genesis.chain_id)

    def check(self, transaction: bytes) -> None:
        check_signature(self._domain, transaction)
        if transaction[1] == _RECORD:
            check_record(transaction)
        elif isinstance(read_act(transaction), Register | Expel) and (
            transaction[SIGNER] != self._authority
        ):
            raise Rejected("only the authority may register or revoke a vehicle")

    def admit(self, transaction: bytes, state: StateView) -> None:
        if transaction[1] == _RECORD:
            require_registered(state, transaction[SIGNER])
        else:
            changes_of(state, transaction[SIGNER], read_act(transaction), b"")

    def apply(self, transaction: bytes, state: State) -> None:
        signer, height = transaction[SIGNER], state.height.to_bytes(HEIGHT_BYTES)
        if transaction[1] == _RECORD:
            require_registered(state, signer)
            state.put(RECORDS + height + transaction[LABEL], b"")
            return
        changes = changes_of(state, signer, read_act(transaction), state.transaction_id)
        for key, value in changes.items():
            state.put(key, value)
        for party in parties(transaction):
            state.put(TRAIL + party + height, b"")

    def query(self, name: str, request: bytes, ledger: Ledger) -> bytes:
        try:
            match name:
                case "search":
                    return queries.search(request, ledger)
                case "fetch":
                    return queries.fetch(request, ledger, self._domain, time.time())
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
