"""Shares, certificates and VRF tickets over a fixed list of keys.

Node i signs with alpha_i times its secret, where alpha_i = H(pk_i, all keys), so aggregating is
adding. Without the coefficients, a node that chose its key last could pick one that cancels the
others' and sign for them all.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from hashlib import sha256, sha512
from operator import or_
from typing import Self

from wrbft.crypto import _native
from wrbft.crypto.batch import Claim, weights
from wrbft.crypto.certificate import Certificate, bitmap_size_bytes, set_bits
from wrbft.crypto.keys import SecretKey, nonzero_scalar

SHARE_DST = b"WRBFT-V01-SHARE-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"
TICKET_DST = b"WRBFT-V01-TICKET-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"
_COEFFICIENT_TAG = b"WRBFT-V01-COEFFICIENT"

# The same few leaders sign block after block. A cached sum of keys takes 19 kB.
_CACHED_SUMS = 64

_KEEP_BIT = [bytes(byte & 1 << bit for byte in range(256)) for bit in range(8)]


def vrf_output(proof: bytes) -> bytes:
    """The 32 pseudorandom bytes of a ticket. They mean nothing until `verify_ticket` passes."""
    return sha256(proof).digest()


@dataclass(frozen=True, slots=True)
class Signer:
    """One node's secret with its coefficient folded in. Get it from `Roster.signer`."""

    index: int
    _scalar: _native.Scalar = field(repr=False)
    _secret: SecretKey = field(repr=False)

    @classmethod
    def unlisted(cls, secret: SecretKey) -> Self:
        """The signer of a key that no roster names yet, an observer's. Its index is -1."""
        return cls(-1, _native.Scalar(bytes(secret)), secret)

    def under(self, roster: "Roster") -> "Signer":
        """The same key's signer in another roster, where its coefficient differs."""
        try:
            return roster.signer(self._secret)
        except ValueError:
            return self.unlisted(self._secret)

    def sign(self, message: bytes) -> bytes:
        """This node's 48-byte share of a certificate on `message`."""
        return self._scalar.sign(message, SHARE_DST)

    def prove(self, seed: bytes) -> bytes:
        """This node's ticket for `seed`: the only 48 bytes that `verify_ticket` accepts."""
        return self._scalar.sign(seed, TICKET_DST)


class Roster:
    """The public keys of an epoch, in order. A node is named by its index here.

    The `verify` methods return False, and never raise, for any bytes and any index.
    """

    def __init__(self, keys: Sequence[bytes]) -> None:
        """Raises ValueError, naming the index, for an invalid or repeated key."""
        if not keys:
            raise ValueError("a roster needs at least one key")
        self._indices: dict[bytes, int] = {}
        points = []
        for index, key in enumerate(keys):
            try:
                points.append(_native.Key.decode(key))
            except ValueError as error:
                raise ValueError(f"key {index} is invalid: {error}") from None
            if (first := self._indices.setdefault(bytes(key), index)) != index:
                raise ValueError(f"key {index} is a duplicate of key {first}")
        self._digest = sha256(b"".join(self._indices)).digest()
        self._weighted = [
            point.times(self._coefficient(key))
            for key, point in zip(self._indices, points, strict=True)
        ]
        self._sums = _native.KeySums(self._weighted)
        self._cached_sum = lru_cache(_CACHED_SUMS)(self._sums.select)

    def __len__(self) -> int:
        return len(self._weighted)

    def __reduce__(self) -> tuple[Callable[[Sequence[bytes]], Self], tuple[list[bytes]]]:
        return type(self), (list(self._indices),)

    def with_keys(self, keys: Sequence[bytes]) -> "Roster":
        """The roster of a later epoch: this one, if the keys are the same."""
        return self if list(keys) == list(self._indices) else Roster(keys)

    def signer(self, secret: SecretKey) -> Signer:
        """The signer for a member's secret. Raises ValueError if its key is not in the roster."""
        key = bytes(secret.public_key)
        if key not in self._indices:
            raise ValueError("the secret key belongs to no key of the roster")
        folded = _native.Scalar(bytes(secret)).times(self._coefficient(key))
        return Signer(self._indices[key], folded, secret)

    def verify(self, index: int, message: bytes, signature: bytes) -> bool:
        """Whether `signature` is node `index`'s share on `message`."""
        return self._has(index) and self._weighted[index].verify(message, SHARE_DST, signature)

    def verify_ticket(self, index: int, seed: bytes, proof: bytes) -> bool:
        """Whether `proof` is node `index`'s ticket for `seed`."""
        return self._has(index) and self._weighted[index].verify(seed, TICKET_DST, proof)

    def certify(self, message: bytes, shares: Mapping[int, bytes]) -> Certificate | None:
        """Add up shares, by node index, and check the sum once.

        None means that some share is bad, and `verify` finds it. A certificate shows that all
        these nodes signed, but not that each share is good: errors that cancel go unnoticed.
        """
        if not all(map(self._has, shares)):
            return None
        signature = _native.add_signatures(list(shares.values()))
        if signature is None:
            return None
        certificate = Certificate.of(shares, len(self), signature)
        return certificate if self.verify_certificate(message, certificate) else None

    def verify_certificate(self, message: bytes, certificate: Certificate) -> bool:
        """Whether every node named signed `message`. Counting a quorum is the caller's job."""
        if not self._is_signer_set(certificate.signers):
            return False
        key = self._cached_sum(bytes(certificate.signers))
        return key.verify(message, SHARE_DST, certificate.signature)

    def verify_certificates(self, items: Sequence[tuple[bytes, Certificate]]) -> bool:
        """Whether every (message, certificate) is valid, in one multi-pairing. True for none."""
        return all(self._is_signer_set(c.signers) for _, c in items) and self._verify_claims(
            [Claim(bytes(c.signers), message, SHARE_DST, c.signature) for message, c in items]
        )

    def verify_all(
        self,
        shares: Sequence[tuple[int, bytes, bytes]],
        tickets: Sequence[tuple[int, bytes, bytes]] = (),
    ) -> bool:
        """Whether every (index, message, share) and (index, seed, proof) is valid. True for none.

        One multi-pairing, with one pairing a signer.
        """
        claims = []
        for dst, items in (SHARE_DST, shares), (TICKET_DST, tickets):
            for index, message, signature in items:
                if not self._has(index):
                    return False
                signers = Certificate.of([index], len(self), signature).signers
                claims.append(Claim(signers, message, dst, signature))
        return self._verify_claims(claims)

    def _coefficient(self, key: bytes) -> _native.Scalar:
        uniform = sha512(_COEFFICIENT_TAG + key + self._digest).digest()
        return _native.Scalar(nonzero_scalar(uniform))

    def _has(self, index: int) -> bool:
        return isinstance(index, int) and 0 <= index < len(self)

    def _is_signer_set(self, bitmap: bytes) -> bool:
        size = len(self)
        return (
            len(bitmap) == bitmap_size_bytes(size)
            and 0 < int.from_bytes(bitmap, "little") < 1 << size
        )

    def _verify_claims(self, claims: Sequence[Claim]) -> bool:
        if not claims:
            return True
        bitmaps, messages, dsts, signatures = zip(*claims, strict=True)
        keys, marks = self._group(bitmaps)
        return _native.verify_batch(
            messages, dsts, signatures, weights(self._digest, claims), keys, marks
        )

    def _group(self, bitmaps: Sequence[bytes]) -> tuple[list[_native.Key], list[bytes]]:
        """The keys to pair with, each with a byte for every claim, nonzero if it signed that one.

        Pairings are the cost, so take the fewer: a key for each set of signers, or each signer.
        """
        sets = set(bitmaps)
        anyone = reduce(or_, map(int.from_bytes, sets))
        if len(sets) < anyone.bit_count():
            keys = [self._sums.select(signers) for signers in sets]
            return keys, [bytes(map(signers.__eq__, bitmaps)) for signers in sets]
        rows, width = b"".join(bitmaps), len(bitmaps[0])
        indices = set_bits(anyone.to_bytes(width))
        keys = [self._weighted[index] for index in indices]
        for key in keys:
            key.prepare()
        return keys, [rows[i // 8 :: width].translate(_KEEP_BIT[i % 8]) for i in indices]
