"""A simulated chain's keys: real BLS, or a stand-in that is a hundred times faster."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from wrbft.core.base.signing import LastingSigner, LastingVerifier
from wrbft.crypto import Certificate, Roster, SecretKey, Signer

_SIGNATURE_BYTES = 48


@dataclass(frozen=True, slots=True)
class Keys:
    public: Sequence[bytes]
    signers: Sequence[LastingSigner]
    verifier: LastingVerifier
    make: Callable[[], tuple[bytes, LastingSigner]]
    """One more key, which no roster lists yet."""


def bls_keys(nodes: int, random: Random) -> Keys:
    def make() -> tuple[bytes, LastingSigner]:
        secret = SecretKey.from_bytes(b"\x01" + random.randbytes(31))
        return bytes(secret.public_key), Signer.unlisted(secret)

    return _keys(nodes, make, Roster)


def stand_in_keys(nodes: int, random: Random) -> Keys:
    """Keyed hashes in place of signatures, which keeps their sizes and their sums.

    The verifier holds every secret and answers only yes or no, so code in the simulation can
    sign for a node only through that node's signer. Outside the process it proves nothing.
    """
    secrets: dict[bytes, bytes] = {}

    def make() -> tuple[bytes, LastingSigner]:
        secret = random.randbytes(32)
        secrets[public := hashlib.shake_256(secret).digest(96)] = secret
        return public, _StandInSigner(-1, secret, 0)

    return _keys(nodes, make, lambda keys: _StandInVerifier(keys, secrets))


def _keys(
    nodes: int,
    make: Callable[[], tuple[bytes, LastingSigner]],
    verifier_of: Callable[[Sequence[bytes]], LastingVerifier],
) -> Keys:
    pairs = [make() for _ in range(nodes)]
    public = [key for key, _ in pairs]
    verifier = verifier_of(public)
    return Keys(public, [signer.under(verifier) for _, signer in pairs], verifier, make)


class _StandInSigner:
    def __init__(self, index: int, secret: bytes, keys: int) -> None:
        self.index = index
        self.secret = secret
        # As with BLS, a share made for one list of keys is false under a longer one.
        self._key = secret + keys.to_bytes(4)

    def under(self, verifier: "_StandInVerifier") -> "_StandInSigner":
        return verifier.by_secret.get(self.secret) or _StandInSigner(-1, self.secret, 0)

    def sign(self, message: bytes) -> bytes:
        return self._tag(b"sign", message)

    def prove(self, seed: bytes) -> bytes:
        return self._tag(b"prove", seed)

    def _tag(self, purpose: bytes, message: bytes) -> bytes:
        return hashlib.blake2b(
            message, digest_size=_SIGNATURE_BYTES, key=self._key, person=purpose
        ).digest()


def _sum(signatures: Sequence[bytes]) -> bytes:
    total = sum(map(int.from_bytes, signatures)) % (1 << 8 * _SIGNATURE_BYTES)
    return total.to_bytes(_SIGNATURE_BYTES)


class _StandInVerifier:
    def __init__(self, keys: Sequence[bytes], secrets: Mapping[bytes, bytes]) -> None:
        if not secrets.keys() >= set(keys):
            raise ValueError("nobody holds its secret")
        self._secrets = secrets
        self._signers = [_StandInSigner(i, secrets[key], len(keys)) for i, key in enumerate(keys)]
        self.by_secret = {signer.secret: signer for signer in self._signers}
        self._last_valid: tuple[bytes, Certificate] | None = None

    def with_keys(self, keys: Sequence[bytes]) -> "_StandInVerifier":
        return _StandInVerifier(keys, self._secrets)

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
