"""Every transaction but a record: what the authority, owners, requesters and the cloud do.

The body is a msgpack array: the version, a random salt, and the act's fields in order. The salt
makes a second, equal act a new transaction, so that it is not given the first one's receipt.
"""

import dataclasses
import secrets
from dataclasses import dataclass
from typing import Any, Final

from nacl.bindings import crypto_box_SEALBYTES

from wrbft.core import Rejected
from wrbft.errors import InputError
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.keytree import TREE_KEY_BYTES
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.wire import BODY, SIGNER, Action, are_keys, pack, unpack

PSEUDONYMS: Final = 1000
"""In one registration or expulsion."""
PURPOSE_LETTERS: Final = 200
LAST_EXPIRY_S: Final = 253_402_300_799
"""The end of the year 9999."""

_SALT_BYTES: Final = 12


@dataclass(frozen=True, slots=True)
class Register:
    pseudonyms: tuple[bytes, ...]
    cloud: bool


@dataclass(frozen=True, slots=True)
class Expel:
    """The authority revokes registrations, for good."""

    pseudonyms: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Request:
    owner: bytes
    scope: Scope
    purpose: str


@dataclass(frozen=True, slots=True)
class Grant:
    request: bytes
    requester: bytes
    scope: Scope
    expires_s: int
    keys: bytes
    """The scope's keys, sealed to the requester."""


@dataclass(frozen=True, slots=True)
class Decline:
    request: bytes
    requester: bytes


@dataclass(frozen=True, slots=True)
class Revoke:
    """The owner ends a grant."""

    request: bytes
    requester: bytes


@dataclass(frozen=True, slots=True)
class Publish:
    model: Model


Act = Register | Expel | Request | Grant | Decline | Revoke | Publish

_ACTIONS: Final = {
    Register: Action.REGISTER,
    Expel: Action.EXPEL,
    Request: Action.REQUEST,
    Grant: Action.GRANT,
    Decline: Action.DECLINE,
    Revoke: Action.REVOKE,
    Publish: Action.MODEL,
}


def sign_act(keys: Keys, act: Act) -> bytes:
    values = (getattr(act, field.name) for field in dataclasses.fields(act))
    plain = (value.to_wire() if isinstance(value, Scope | Model) else value for value in values)
    return keys.sign(_ACTIONS[type(act)], pack(secrets.token_bytes(_SALT_BYTES), *plain))


def read_act(transaction: bytes) -> Act:
    """Decode a signed transaction that is not a record. Raises `Rejected`."""
    values: Any = (transaction[1], *unpack(transaction[BODY]))
    try:
        match values:
            case (Action.REGISTER, bytes(), tuple(names), bool(cloud)) if _are_pseudonyms(names):
                return Register(names, cloud)
            case (Action.EXPEL, bytes(), tuple(names)) if _are_pseudonyms(names):
                return Expel(names)
            case (Action.REQUEST, bytes(), owner, scope, str(purpose)) if are_keys((owner,)):
                if len(purpose) <= PURPOSE_LETTERS:
                    return Request(owner, Scope.from_wire(scope), purpose)
            case (Action.GRANT, bytes(), request, to, raw, int(expires_s), bytes(keys)):
                scope = Scope.from_wire(raw)
                size = crypto_box_SEALBYTES + TREE_KEY_BYTES * scope.key_count()
                if (
                    are_keys((request, to))
                    and 0 <= expires_s <= LAST_EXPIRY_S
                    and len(keys) == size
                ):
                    return Grant(request, to, scope, expires_s, keys)
            case (Action.DECLINE, bytes(), request, to) if are_keys((request, to)):
                return Decline(request, to)
            case (Action.REVOKE, bytes(), request, to) if are_keys((request, to)):
                return Revoke(request, to)
            case (Action.MODEL, bytes(), model):
                return Publish(Model.from_wire(model))
    except InputError as error:
        raise Rejected(str(error)) from None
    raise Rejected("not a well-formed transaction of the sharing application")


def parties(transaction: bytes) -> tuple[bytes, ...]:
    """Those in whose audit trail a transaction stands. Records and models stand in none."""
    if transaction[1] not in (Action.RECORD, Action.MODEL):
        match read_act(transaction):
            case Register(pseudonyms) | Expel(pseudonyms):
                return transaction[SIGNER], *pseudonyms
            case Request(other) | Grant(_, other) | Decline(_, other) | Revoke(_, other):
                return transaction[SIGNER], other
    return ()


def _are_pseudonyms(values: tuple[bytes, ...]) -> bool:
    return 1 <= len(values) <= PSEUDONYMS and are_keys(values)
