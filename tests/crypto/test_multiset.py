"""The multiset hash against its definition, written with hashlib and OpenSSL's ChaCha20."""

import random
import struct
from hashlib import sha256

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

from tests.crypto.backends import on_each_architecture, output_of
from wrbft.crypto.multiset import update

LANES = struct.Struct("<1024H")


def stream(framed):
    cipher = Cipher(algorithms.ChaCha20(sha256(framed).digest(), bytes(16)), None)
    return LANES.unpack(cipher.encryptor().update(bytes(LANES.size)))


def total(added, removed):
    rows = [*map(stream, added), *([-lane for lane in stream(each)] for each in removed)]
    return LANES.pack(*(sum(column) % 2**16 for column in zip(*rows, strict=True)))


def framed(pairs):
    return [b"\x02" + len(key).to_bytes(8) + key + value for key, value in pairs]


def some_pairs(count, seed):
    draw = random.Random(seed)
    return [
        (draw.randbytes(draw.randrange(70)), draw.randbytes(draw.randrange(300)))
        for _ in range(count)
    ]


@pytest.mark.parametrize(("adding", "removing"), [(1, 0), (0, 1), (3, 2), (256, 1), (257, 300)])
def test_it_is_the_sum_of_each_pairs_stream(adding, removing):
    added, removed = some_pairs(adding, 1), some_pairs(removing, 2)
    assert update(b"", iter(added), iter(removed)) == total(framed(added), framed(removed))


def test_only_the_set_matters_and_not_the_way_to_it():
    pairs, passing = some_pairs(20, 3), some_pairs(5, 4)
    accumulator = update(b"", passing, [])
    for pair in reversed(pairs):
        accumulator = update(accumulator, [pair], [])
    assert update(accumulator, [], passing) == update(b"", pairs, [])
    assert update(accumulator, [], []) == accumulator
    assert update(accumulator, [], pairs + passing) == update(b"", [], []) == b""


def test_the_boundary_between_key_and_value_counts():
    splits = [(b"", b"ab"), (b"a", b"b"), (b"ab", b""), (b"", b"")]
    assert len({b"", *(update(b"", [pair], []) for pair in splits)}) == 5


def test_bad_arguments_are_refused():
    for size in 1, 2047, 2049:
        with pytest.raises(ValueError, match=f"2048 bytes, not {size}"):
            update(bytes(size), [], [])
    for wrong in (b"key", None), ("key", b"value"), None:
        with pytest.raises(TypeError):
            update(b"", [wrong], [])


@on_each_architecture
def test_every_backend_gives_the_same_bytes(compiler, emulator, tmp_path):
    sums = output_of("lthash_backends.c", compiler, emulator, tmp_path)
    inputs = [bytes(range(size)) for size in range(8)]
    assert sums == total(inputs[:5], inputs[5:]) * 2
