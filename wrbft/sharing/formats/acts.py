"""Every transaction but a record: what the authority, owners, requesters and the cloud do.

The body is a msgpack array: the version, a random salt, and the act's fields in order. The salt
makes a second, equal act a new transaction, so that it is not given the first one's receipt.
After its random bytes the salt may hold a `Rider`, which the first version of the rules ignores.
"""

import dataclasses
import secrets
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Final, NamedTuple

from nacl.bindings import crypto_box_SEALBYTES

from wrbft.core import Rejected
from wrbft.errors import InputError
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.keytree import TREE_KEY_BYTES
from wrbft.sharing.formats.model import Model
from wrbft.sharing.formats.scope import Scope
from wrbft.sharing.formats.wire import (
    BODY,
    SIGNATURE_BYTES,
    SIGNER,
    Action,
    are_keys,
    check_signature,
    pack,
    unpack,
)

PSEUDONYMS: Final = 1000
"""In one registration or expulsion."""
PURPOSE_LETTERS: Final = 200
LAST_EXPIRY_S: Final = 253_402_300_799
"""The end of the year 9999."""

LONGEST_RETENTION_S: Final = 100 * 365 * 86400

_SALT_BYTES: Final = 12
_LAST_HEIGHT: Final = 2**62


class Rider(NamedTuple):
    """What an act says beside its fields."""

    seen: int = 0
    """A height that was final when it was signed. The act lapses once that is pruned."""
    since: int = 0
    """A generation of the signer's keys, which is named by the height at which it began.

    In a grant, the first that it opens. In a request to oneself, one that begins. In a request
    with `keys`, theirs. In a model it is a plain height: no earlier speed went into it.
    """
    request: bytes = b""
    keys: bytes = b""
    """They make a request a delivery: to its "owner", under the grant of `request`, of the
    keys to its scope. It is the one act that an owner can always put in another's trail."""


NO_RIDER: Final = Rider()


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


@dataclass(frozen=True, slots=True)
class Rotate:
    """A vehicle or a cloud passes its registration to a new key."""

    successor: bytes
    assent: bytes


@dataclass(frozen=True, slots=True)
class Appoint:
    """A new key becomes the authority or, with `standby`, the one that can overrule it."""

    successor: bytes
    assent: bytes
    standby: bool


@dataclass(frozen=True, slots=True)
class Retain:
    period_s: int
    """0 keeps everything."""


Act = Register | Expel | Request | Grant | Decline | Revoke | Publish | Rotate | Appoint | Retain

_ACTIONS: Final = {
    Register: Action.REGISTER,
    Expel: Action.EXPEL,
    Request: Action.REQUEST,
    Grant: Action.GRANT,
    Decline: Action.DECLINE,
    Revoke: Action.REVOKE,
    Publish: Action.MODEL,
    Rotate: Action.ROTATE,
    Appoint: Action.APPOINT,
    Retain: Action.RETAIN,
}


def sign_act(keys: Keys, act: Act, rider: Rider = NO_RIDER) -> bytes:
    values = (getattr(act, field.name) for field in dataclasses.fields(act))
    plain = (value.to_wire() if isinstance(value, Scope | Model) else value for value in values)
    salt = secrets.token_bytes(_SALT_BYTES) + (b"" if rider == NO_RIDER else pack(*rider))
    return keys.sign(_ACTIONS[type(act)], pack(salt, *plain))


def assent(successor: Keys, action: Action, signer: bytes) -> bytes:
    """A new key's word that it takes over from `signer`, so that nobody names another's key."""
    return successor.sign(action, signer)[-SIGNATURE_BYTES:]


def check_assent(domain: bytes, transaction: bytes, act: Rotate | Appoint) -> None:
    try:
        check_signature(domain, transaction[:2] + act.successor + transaction[SIGNER] + act.assent)
    except Rejected:
        raise Rejected("the new key has not agreed to take over") from None


def rider_of(transaction: bytes) -> Rider:
    """That of a well-formed act. A salt may be any bytes, so what is no rider counts as none."""
    salt = unpack(transaction[BODY])[0]
    with suppress(Rejected):
        match unpack(salt[_SALT_BYTES:]):
            case (int(seen), int(since), bytes(request), bytes(keys)) if (
                0 <= min(seen, since) <= max(seen, since) < _LAST_HEIGHT
            ):
                return Rider(seen, since, request, keys)
    return NO_RIDER


def sealed_size_bytes(scope: Scope) -> int:
    return int(crypto_box_SEALBYTES) + TREE_KEY_BYTES * scope.key_count()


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
                if (
                    are_keys((request, to))
                    and 0 <= expires_s <= LAST_EXPIRY_S
                    and len(keys) == sealed_size_bytes(scope)
                ):
                    return Grant(request, to, scope, expires_s, keys)
            case (Action.DECLINE, bytes(), request, to) if are_keys((request, to)):
                return Decline(request, to)
            case (Action.REVOKE, bytes(), request, to) if are_keys((request, to)):
                return Revoke(request, to)
            case (Action.MODEL, bytes(), model):
                return Publish(Model.from_wire(model))
            case (Action.ROTATE, bytes(), key, word) if _is_assent(key, word):
                return Rotate(key, word)
            case (Action.APPOINT, bytes(), key, word, bool(standby)) if _is_assent(key, word):
                return Appoint(key, word, standby)
            case (Action.RETAIN, bytes(), int(period_s)) if 0 <= period_s <= LONGEST_RETENTION_S:
                return Retain(period_s)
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
            case Rotate(other) | Appoint(other):
                return transaction[SIGNER], other
            case Retain():
                return (transaction[SIGNER],)
    return ()


def _is_assent(key: object, word: object) -> bool:
    return are_keys((key,)) and isinstance(word, bytes) and len(word) == SIGNATURE_BYTES


def _are_pseudonyms(values: tuple[bytes, ...]) -> bool:
    return 1 <= len(values) <= PSEUDONYMS and are_keys(values)
