"""Who may do what, and the state that remembers it.

    v pseudonym           its standing
    q request id          owner, requester, status and, once granted, scope and expiry
    r height label        the block has records with this label
    t pseudonym height    the block has something for this party's audit trail
    m                     the height of the latest model

The ledger holds the transactions themselves, so the indexes only say which blocks to open. A
record costs one read and at most one write, at the end of the `r` keys.
"""

from dataclasses import dataclass, replace
from typing import Final, Literal

from wrbft.core import Rejected, StateView
from wrbft.sharing.formats.acts import (
    Act,
    Decline,
    Expel,
    Grant,
    Publish,
    Register,
    Request,
    Revoke,
)
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.wire import pack, unpack

STANDING: Final = b"v"
CONSENT: Final = b"q"
RECORDS: Final = b"r"
TRAIL: Final = b"t"
LATEST_MODEL: Final = b"m"
HEIGHT_BYTES: Final = 8

_VEHICLE: Final = b"v"
_CLOUD: Final = b"c"
_EXPELLED: Final = b"x"

Status = Literal["pending", "granted", "declined", "revoked"]


@dataclass(frozen=True, slots=True)
class Consent:
    """Where a request stands. Once it is granted, `scope` is the grant's."""

    owner: bytes
    requester: bytes
    scope: Scope
    status: Status = "pending"
    expires_s: int = 0

    def __bytes__(self) -> bytes:
        return pack(self.owner, self.requester, self.scope.to_wire(), self.status, self.expires_s)

    @staticmethod
    def read(state: StateView, request: bytes) -> "Consent":
        if (stored := state.get(CONSENT + request)) is None:
            raise Rejected("there is no such request")
        owner, requester, scope, status, expires_s = unpack(stored)
        return Consent(owner, requester, Scope.from_wire(scope), status, expires_s)


def require_registered(state: StateView, pseudonym: bytes, who: str = "the vehicle") -> bytes:
    standing = state.get(STANDING + pseudonym)
    if standing is None:
        raise Rejected(f"{who} is not registered")
    if standing == _EXPELLED:
        raise Rejected(f"{who} has been revoked")
    return standing


def changes_of(state: StateView, signer: bytes, act: Act, act_id: bytes) -> dict[bytes, bytes]:
    """What an act would write. Raises `Rejected` if the state does not allow it."""
    match act:
        case Register(pseudonyms, cloud):
            role = _CLOUD if cloud else _VEHICLE
            for pseudonym in pseudonyms:
                standing = state.get(STANDING + pseudonym)
                if standing == _EXPELLED:
                    raise Rejected(f"{pseudonym.hex()} has been revoked, which is for good")
                if standing not in (None, role):
                    raise Rejected(f"{pseudonym.hex()} is registered in another role")
            return {STANDING + pseudonym: role for pseudonym in pseudonyms}
        case Expel(pseudonyms):
            for pseudonym in pseudonyms:
                if state.get(STANDING + pseudonym) is None:
                    raise Rejected(f"{pseudonym.hex()} is not registered")
            return {STANDING + pseudonym: _EXPELLED for pseudonym in pseudonyms}
        case Request(owner, scope):
            require_registered(state, signer, "the requester")
            require_registered(state, owner, "the owner")
            return {CONSENT + act_id: bytes(Consent(owner, signer, scope))}
        case Publish():
            if require_registered(state, signer, "the cloud") != _CLOUD:
                raise Rejected("only a party registered as a cloud may publish a model")
            return {LATEST_MODEL: state.height.to_bytes(HEIGHT_BYTES)}
        case _:
            return {CONSENT + act.request: bytes(_answered(state, signer, act))}


def _answered(state: StateView, signer: bytes, act: Grant | Decline | Revoke) -> Consent:
    """An owner whose registration was revoked can still decline and revoke, but not grant."""
    consent = Consent.read(state, act.request)
    if (consent.owner, consent.requester) != (signer, act.requester):
        raise Rejected("the request is between other parties")
    if isinstance(act, Revoke):
        if consent.status != "granted":
            raise Rejected(f"there is no grant to revoke: the request is {consent.status}")
        return replace(consent, status="revoked")
    if consent.status != "pending":
        raise Rejected(f"the request is {consent.status} already")
    if isinstance(act, Decline):
        return replace(consent, status="declined")
    require_registered(state, signer, "the owner")
    require_registered(state, act.requester, "the requester")
    return replace(consent, status="granted", scope=act.scope, expires_s=act.expires_s)
