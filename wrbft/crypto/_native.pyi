from collections.abc import Iterable, Sequence
from typing import final

@final
class Key:
    """A point of G2."""

    @staticmethod
    def decode(data: bytes) -> Key:
        """Raises ValueError, with the reason, unless `data` is a finite point of the subgroup."""

    def encode(self) -> bytes: ...
    def times(self, factor: Scalar) -> Key: ...
    def prepare(self) -> None:
        """Spend 19 kB to make later pairings with this key cheaper. `verify` does so itself."""

    def verify(self, message: bytes, dst: bytes, signature: bytes) -> bool: ...

@final
class Scalar:
    """A big-endian integer of up to 64 bytes, modulo the group's order."""

    def __new__(cls, data: bytes) -> Scalar: ...
    def times(self, factor: Scalar) -> Scalar: ...
    def public(self) -> Key: ...
    def sign(self, message: bytes, dst: bytes) -> bytes:
        """After the first call, no branch or address depends on the scalar."""

    def sign_with_mcl(self, message: bytes, dst: bytes) -> bytes:
        """The same bytes from mcl's `mulCT`, whose time does. Tests and benchmarks compare it."""

@final
class KeySums:
    """Adds up the keys that a bitmap names."""

    def __new__(cls, keys: list[Key]) -> KeySums: ...
    def select(self, bitmap: bytes) -> Key: ...

def hash_to_g1(message: bytes, dst: bytes) -> bytes: ...
def add_signatures(signatures: Sequence[bytes]) -> bytes | None:
    """The sum, or None unless all are finite points of the curve. No subgroup is checked."""

def verify_batch(
    messages: Sequence[bytes],
    dsts: Sequence[bytes],
    signatures: Sequence[bytes],
    weights: Sequence[bytes],
    keys: Sequence[Key],
    marks: Sequence[bytes],
) -> bool:
    """Check a weighted sum of terms. `marks[k][t]` is nonzero if key k signed term t.

    The first term's weight is one; `weights` has those of the others.
    """

def sha256_each(items: Sequence[bytes]) -> list[bytes]: ...
def merkle_root(leaves: Sequence[bytes]) -> bytes: ...
def bloom_add(bits: bytearray, records: bytes, record_bytes: int) -> None:
    """Add the digest that starts each of the records, which lie end to end."""

def bucket_add(buckets: list[bytearray], digests: bytes, suffix: bytes) -> None:
    """Append each digest's first four bytes and the suffix to the bucket of its first bits."""

def bloom_likely(bits: bytearray, digests: Sequence[bytes]) -> list[bytes]:
    """The digests that may have been added: all that were, and a few that were not."""

def multiset_update(
    accumulator: bytes, added: Iterable[tuple[bytes, bytes]], removed: Iterable[tuple[bytes, bytes]]
) -> bytes: ...
