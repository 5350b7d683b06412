"""What the core asks of a signature scheme. `wrbft.crypto` provides it with BLS."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from wrbft.crypto import Certificate


class Signer(Protocol):
    """One node's secret key."""

    @property
    def index(self) -> int: ...

    def sign(self, message: bytes) -> bytes: ...

    def prove(self, seed: bytes) -> bytes: ...


class Verifier(Protocol):
    """Every node's public key."""

    def verify(self, index: int, message: bytes, signature: bytes) -> bool: ...

    def verify_ticket(self, index: int, seed: bytes, proof: bytes) -> bool: ...

    def verify_all(
        self,
        shares: Sequence[tuple[int, bytes, bytes]],
        tickets: Sequence[tuple[int, bytes, bytes]] = (),
    ) -> bool: ...

    def certify(self, message: bytes, shares: Mapping[int, bytes]) -> Certificate | None: ...

    def verify_certificate(self, message: bytes, certificate: Certificate) -> bool: ...

    def verify_certificates(self, items: Sequence[tuple[bytes, Certificate]]) -> bool: ...


@runtime_checkable
class LastingSigner(Signer, Protocol):
    """A signer that can follow its chain through rosters that bring new keys."""

    def under(self, verifier: Any) -> "LastingSigner":
        """The same key's signer among another roster's keys. Its index is -1 if they lack it."""


@runtime_checkable
class LastingVerifier(Verifier, Protocol):
    def with_keys(self, keys: Sequence[bytes]) -> "LastingVerifier":
        """The verifier of another roster. Raises ValueError for a key that is unusable."""
