"""A hash of a multiset of (key, value) pairs: LtHash, with 1,024 lanes of 16 bits.

A pair's seed is the SHA-256 of the byte 2, the key's length in 8 big-endian bytes, the key and the
value. The seed keys ChaCha20, with a zero nonce and counter. The accumulator is the sum of the
first 2,048 bytes of each pair's stream, read as little-endian lanes, each modulo 2^16.

65,536 copies of one pair cancel. So whoever checks untrusted pairs against an accumulator must
also see that no pair repeats.
"""

from collections.abc import Iterable

from wrbft.crypto._native import multiset_update

ACCUMULATOR_BYTES = 2048


def update(
    accumulator: bytes, added: Iterable[tuple[bytes, bytes]], removed: Iterable[tuple[bytes, bytes]]
) -> bytes:
    """The accumulator after adding and removing pairs, in any order. b"" is the empty set.

    Raises ValueError unless `accumulator` is empty or has ACCUMULATOR_BYTES.
    """
    return multiset_update(accumulator, added, removed)
