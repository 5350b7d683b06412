"""A record as the ledger holds it: a label that anyone can read, and a ciphertext of each kind.

    area (5) | hour (4) | kinds (1) | nonce (16) | for each kind: size (2), wrap (16), ciphertext

A part's key comes from the nonce and the owner's key for its kind, area and hour, so it opens
that part of that record alone. `wrap` is the same key, for holders of the key for "anywhere".

The last part may end in a rider, which the first version of the rules takes for ciphertext:

    generation of the keys (8) | a height that the owner had seen (8) | a fixed mark (8)
"""

import re
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final, NamedTuple

from nacl import bindings
from nacl.exceptions import CryptoError

from wrbft.core import Rejected
from wrbft.errors import InputError
from wrbft.sharing.formats.identity import Keys
from wrbft.sharing.formats.keytree import ANYWHERE, TREE_KEY_BYTES, KeyTree, derive
from wrbft.sharing.formats.scope import (
    AREA_LETTERS,
    AREA_PATTERN,
    END_OF_TIME,
    KINDS,
    kinds_of,
    mask_of,
)
from wrbft.sharing.formats.wire import BODY_START, KEY_BYTES, SIGNATURE_BYTES, SIGNER, Action

_FIELDS: Final = struct.Struct(f">{AREA_LETTERS}sIB")
_LABEL: Final = struct.Struct(f">{KEY_BYTES}s{AREA_LETTERS}sIB")
LABEL: Final = slice(SIGNER.start, SIGNER.start + _LABEL.size)
"""The owner and the public fields, which lie side by side in the transaction."""

_NONCE: Final = slice(LABEL.stop, LABEL.stop + TREE_KEY_BYTES)
_TAG_BYTES: Final = 16
_CONTENT_BYTES: Final = 60_000
_RIDER: Final = struct.Struct(">QQ8s")
_MARK: Final = b"\0rider\0\1"
"""A record without a rider has the end of a tag there."""
_MARK_PLACE: Final = slice(-SIGNATURE_BYTES - len(_MARK), -SIGNATURE_BYTES)
_is_area: Final = re.compile((AREA_PATTERN * AREA_LETTERS).encode()).fullmatch


class Label(NamedTuple):
    owner: bytes
    area: str
    hour: int
    kinds: tuple[str, ...]

    @staticmethod
    def from_bytes(data: bytes) -> "Label":
        owner, area, hour, mask = _LABEL.unpack(data)
        return Label(owner, area.decode(), hour, _KINDS_BY_MASK[mask])


_KINDS_BY_MASK: Final = tuple(map(kinds_of, range(1 << len(KINDS))))


def check_record(transaction: bytes) -> None:
    """Refuse a signed record whose label or framing is wrong. Every seat runs this on each."""
    end, at = len(transaction) - SIGNATURE_BYTES, _NONCE.stop
    if end < at:
        raise Rejected("the record is cut short")
    area, hour, mask = _FIELDS.unpack_from(transaction, BODY_START)
    if not (_is_area(area) and hour < END_OF_TIME and 0 < mask < len(_KINDS_BY_MASK)):
        raise Rejected("the record's area, hour or kinds are out of range")
    for _ in range(mask.bit_count()):
        size = transaction[at] << 8 | transaction[at + 1]
        at += 2 + size
        if size < TREE_KEY_BYTES + _TAG_BYTES or at > end:
            raise Rejected("the record is cut short")
    if at != end:
        raise Rejected("the record has bytes left over")


def record_rider(transaction: bytes) -> tuple[int, int]:
    """The generation of a checked record's keys, and the height that its owner had seen."""
    if transaction[_MARK_PLACE] != _MARK:
        return 0, 0
    generation, seen, _ = _RIDER.unpack_from(transaction, -SIGNATURE_BYTES - _RIDER.size)
    return generation, seen


def check_size(contents: Mapping[str, bytes]) -> None:
    if (size := sum(map(len, contents.values()))) > _CONTENT_BYTES:
        raise InputError(f"a record of {size:,} bytes is over the limit of {_CONTENT_BYTES:,}")


class Encrypted(NamedTuple):
    """A record that has yet to be signed."""

    front: bytes
    last_part: bytes
    generation: int

    def signed(self, keys: Keys, seen: int = 0) -> bytes:
        rider = _RIDER.pack(self.generation, seen, _MARK) if self.generation or seen else b""
        return keys.sign(Action.RECORD, self.front + _framed(self.last_part + rider))


def encrypt(
    keys: Keys, area: str, hour: int, contents: Mapping[str, bytes], copy: int, generation: int
) -> Encrypted:
    """`contents` is the plaintext of each of the record's kinds.

    The nonce is a keyed hash of all the rest. So sealing a record again gives the same
    transaction, which takes effect once, unless `copy` says that it is another of equal content.
    """
    check_size(contents)
    mask, tree = mask_of(contents), keys.tree_of(generation)
    texts = [(kind, contents[kind]) for kind in _KINDS_BY_MASK[mask]]
    fields = _FIELDS.pack(area.encode(), hour, mask)
    whole = fields + copy.to_bytes(8) + b"".join(_framed(text) for _, text in texts)
    nonce = derive(keys.nonce_key, b"nonce", whole)
    parts = []
    for kind, text in texts:
        here, anywhere = tree.leaf(kind, area, hour), tree.leaf(kind, ANYWHERE, hour)
        assert here and anywhere
        key = derive(here, b"part", nonce)
        ciphertext = bindings.crypto_aead_chacha20poly1305_ietf_encrypt(
            text, keys.pseudonym + fields, *_cipher_inputs(key, nonce)
        )
        parts.append(_wrapped(key, anywhere, nonce) + ciphertext)
    return Encrypted(fields + nonce + b"".join(map(_framed, parts[:-1])), parts[-1], generation)


def seal(keys: Keys, area: str, hour: int, contents: Mapping[str, bytes], copy: int = 0) -> bytes:
    """A record under an owner's first keys, for a chain that keeps every block."""
    return encrypt(keys, area, hour, contents, copy, 0).signed(keys)


@dataclass(frozen=True, slots=True)
class SealedRecord:
    """A record that has passed `check_record`."""

    transaction: bytes

    @property
    def label(self) -> Label:
        return Label.from_bytes(self.transaction[LABEL])

    @property
    def generation(self) -> int:
        return record_rider(self.transaction)[0]

    def part_keys(self, tree: KeyTree) -> dict[str, bytes]:
        """The key of each part that the tree reaches."""
        label, nonce, keys = self.label, self.transaction[_NONCE], {}
        for kind, part in self._parts().items():
            if here := tree.leaf(kind, label.area, label.hour):
                keys[kind] = derive(here, b"part", nonce)
            elif anywhere := tree.leaf(kind, ANYWHERE, label.hour):
                keys[kind] = _wrapped(part[:TREE_KEY_BYTES], anywhere, nonce)
        return keys

    def open(self, part_keys: Mapping[str, bytes]) -> dict[str, bytes]:
        """The plaintext of those parts. Raises `Rejected` if a key does not fit."""
        label, nonce, parts = self.transaction[LABEL], self.transaction[_NONCE], self._parts()
        try:
            return {
                kind: bindings.crypto_aead_chacha20poly1305_ietf_decrypt(
                    parts[kind][TREE_KEY_BYTES:], label, *_cipher_inputs(key, nonce)
                )
                for kind, key in part_keys.items()
            }
        except CryptoError:
            raise Rejected("the record does not open with its key") from None

    def _parts(self) -> dict[str, bytes]:
        at, parts = _NONCE.stop, {}
        for kind in self.label.kinds:
            size = int.from_bytes(self.transaction[at : at + 2])
            parts[kind] = self.transaction[at + 2 : at + 2 + size]
            at += 2 + size
        if self.transaction[_MARK_PLACE] == _MARK:
            parts[kind] = parts[kind][: -_RIDER.size].ljust(TREE_KEY_BYTES + _TAG_BYTES)
        return parts


def _framed(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _wrapped(key: bytes, anywhere: bytes, nonce: bytes) -> bytes:
    """Its own inverse."""
    pad = derive(anywhere, b"wrap", nonce)
    return (int.from_bytes(key) ^ int.from_bytes(pad)).to_bytes(TREE_KEY_BYTES)


def _cipher_inputs(key: bytes, nonce: bytes) -> tuple[bytes, bytes]:
    size = bindings.crypto_aead_chacha20poly1305_ietf_NPUBBYTES
    return nonce[:size], derive(key, b"cipher", nonce, KEY_BYTES)
