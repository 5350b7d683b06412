"""The envelope of everything that is signed, and msgpack that is safe to read from a stranger.

    version (1) | action (1) | signer's Ed25519 key (32) | body | signature (64)

The signature covers the chain id and all that precedes it.
"""

from enum import IntEnum
from typing import Any, Final

import msgpack
from nacl.bindings import crypto_sign_open
from nacl.exceptions import BadSignatureError

from wrbft.core import Rejected

VERSION: Final = 1
KEY_BYTES: Final = 32
SIGNATURE_BYTES: Final = 64
BODY_START: Final = 2 + KEY_BYTES
SIGNER: Final = slice(2, BODY_START)
BODY: Final = slice(BODY_START, -SIGNATURE_BYTES)

_ARRAY_ITEMS: Final = 4096
_TOTAL_ITEMS: Final = 65_536
"""In all the arrays of one message: as many as the largest transaction has bytes."""
_DEPTH: Final = 8
_ARRAYS: Final = frozenset((*range(0x90, 0xA0), 0xDC, 0xDD))
_MAPS_AND_EXTENSIONS: Final = frozenset(
    (*range(0x80, 0x90), 0xC7, 0xC8, 0xC9, *range(0xD4, 0xD9), 0xDE, 0xDF)
)
"""The first bytes of such values in msgpack."""
_HINT: Final = "send what `wrbft vehicle` makes, or for plain data start a chain with `--app kv`"


class Action(IntEnum):
    RECORD = 0
    REGISTER = 1
    EXPEL = 2
    REQUEST = 3
    GRANT = 4
    DECLINE = 5
    REVOKE = 6
    MODEL = 7
    FETCH = 8
    """Signs a query. It is never a transaction."""
    ROTATE = 9
    APPOINT = 10
    RETAIN = 11


def domain(chain_id: bytes) -> bytes:
    """What every signed message starts with, so that it is good for one chain and one use."""
    return b"wrbft sharing\0" + chain_id


def check_signature(prefix: bytes, message: bytes) -> None:
    """Refuse a message unless its signer signed it under `prefix`, the chain's `domain`."""
    if len(message) < BODY_START + SIGNATURE_BYTES:
        raise Rejected(f"too short to be a signed message: {_HINT}")
    if message[0] != VERSION:
        is_text = message[0] >= ord("\t")
        raise Rejected(f"not a signed message: {_HINT}" if is_text else _other_version(message[0]))
    try:
        crypto_sign_open(
            message[-SIGNATURE_BYTES:] + prefix + message[:-SIGNATURE_BYTES], message[SIGNER]
        )
    except BadSignatureError:
        raise Rejected("the signature is wrong, or was made for another chain") from None


def pack(*values: object) -> bytes:
    data: bytes = msgpack.packb((VERSION, *values))
    return data


def unpack(data: bytes) -> tuple[Any, ...]:
    """The values that `pack` was given. Arrays come back as tuples."""
    try:
        raw = _read(data)
    except (ValueError, IndexError, msgpack.UnpackException):
        raise Rejected("not valid msgpack") from None
    match raw:
        case (int(version), *values):
            if version != VERSION:
                raise Rejected(_other_version(version))
            return tuple(values)
    raise Rejected("not a value of the sharing application")


def _read(data: bytes) -> object:
    """msgpack limits each array but not their sum, so arrays are walked here."""
    unpacker = msgpack.Unpacker(max_buffer_size=len(data) or 1, max_array_len=_ARRAY_ITEMS)
    unpacker.feed(data)
    items_left = _TOTAL_ITEMS

    def value(depth: int) -> object:
        nonlocal items_left
        first = data[unpacker.tell()]
        if first in _MAPS_AND_EXTENSIONS:
            raise ValueError
        if first not in _ARRAYS:
            return unpacker.unpack()
        count = unpacker.read_array_header()
        items_left -= count
        if count > _ARRAY_ITEMS or items_left < 0 or depth == _DEPTH:
            raise Rejected("its arrays are too long, too many or too deep")
        return tuple([value(depth + 1) for _ in range(count)])

    whole = value(0)
    if unpacker.tell() != len(data):
        raise ValueError
    return whole


def all_of(kind: type, values: object) -> bool:
    """Whether `values` is an array of that type alone."""
    return isinstance(values, tuple) and all(type(value) is kind for value in values)


def are_keys(values: object) -> bool:
    """Whether `values` is an array of pseudonyms or transaction ids, which are of one size."""
    return isinstance(values, tuple) and all(
        type(value) is bytes and len(value) == KEY_BYTES for value in values
    )


def _other_version(version: int) -> str:
    return f"sharing format version {version}; this release reads version {VERSION}"
