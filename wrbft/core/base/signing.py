"""What the core asks of a signature scheme. `wrbft.crypto` provides it with BLS."""

from collections.abc import Mapping, Sequence
from typing import Protocol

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
