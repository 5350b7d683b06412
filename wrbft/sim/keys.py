"""A simulated chain's keys: real BLS, or a stand-in that is a hundred times faster."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from wrbft.core.base.signing import Signer, Verifier
from wrbft.crypto import Certificate, Roster, SecretKey

_SIGNATURE_BYTES = 48


@dataclass(frozen=True, slots=True)
class Keys:
    public: Sequence[bytes]
    signers: Sequence[Signer]
    verifier: Verifier


def bls_keys(nodes: int, random: Random) -> Keys:
    secrets = [SecretKey.from_bytes(b"\x01" + random.randbytes(31)) for _ in range(nodes)]
    public = [bytes(secret.public_key) for secret in secrets]
    roster = Roster(public)
    return Keys(public, [roster.signer(secret) for secret in secrets], roster)


def stand_in_keys(nodes: int, random: Random) -> Keys:
    """Keyed hashes in place of signatures, which keeps their sizes and their sums.

    The verifier holds every secret and answers only yes or no, so code in the simulation can
    sign for a node only through that node's signer. Outside the process it proves nothing.
    """
    signers = [_StandInSigner(index, random.randbytes(32)) for index in range(nodes)]
    public = [hashlib.shake_256(signer.sign(b"")).digest(96) for signer in signers]
    return Keys(public, signers, _StandInVerifier(signers))


class _StandInSigner:
    def __init__(self, index: int, secret: bytes) -> None:
        self.index = index
        self._secret = secret

    def sign(self, message: bytes) -> bytes:
        return self._tag(b"sign", message)

    def prove(self, seed: bytes) -> bytes:
        return self._tag(b"prove", seed)

    def _tag(self, purpose: bytes, message: bytes) -> bytes:
        return hashlib.blake2b(
            message, digest_size=_SIGNATURE_BYTES, key=self._secret, person=purpose
        ).digest()


def _sum(signatures: Sequence[bytes]) -> bytes:
    total = sum(map(int.from_bytes, signatures)) % (1 << 8 * _SIGNATURE_BYTES)
    return total.to_bytes(_SIGNATURE_BYTES)


class _StandInVerifier:
    def __init__(self, signers: Sequence[Signer]) -> None:
        self._signers = signers
        self._last_valid: tuple[bytes, Certificate] | None = None

    def verify(self, index: int, message: bytes, signature: bytes) -> bool:
        return 0 <= index < len(self._signers) and self._signers[index].sign(message) == signature

    def verify_ticket(self, index: int, seed: bytes, proof: bytes) -> bool:
        return 0 <= index < len(self._signers) and self._signers[index].prove(seed) == proof

    def verify_all(
        self,
        shares: Sequence[tuple[int, bytes, bytes]],
        tickets: Sequence[tuple[int, bytes, bytes]] = (),
    ) -> bool:
        return all(self.verify(*share) for share in shares) and all(
            self.verify_ticket(*ticket) for ticket in tickets
        )

    def certify(self, message: bytes, shares: Mapping[int, bytes]) -> Certificate | None:
        certificate = Certificate.of(shares, len(self._signers), _sum(list(shares.values())))
        return certificate if self.verify_certificate(message, certificate) else None

    def verify_certificate(self, message: bytes, certificate: Certificate) -> bool:
        # Every node checks the same certificate in turn.
        if self._last_valid == (message, certificate):
            return True
        indices = certificate.indices()
        if not indices or indices[-1] >= len(self._signers):
            return False
        if _sum([self._signers[index].sign(message) for index in indices]) != certificate.signature:
            return False
        self._last_valid = message, certificate
        return True

    def verify_certificates(self, items: Sequence[tuple[bytes, Certificate]]) -> bool:
        return all(self.verify_certificate(*item) for item in items)
