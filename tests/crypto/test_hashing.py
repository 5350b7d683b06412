"""Bulk SHA-256 against hashlib, and Merkle trees against the recursive definition in RFC 6962."""

import random
from hashlib import sha256

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.crypto.backends import on_each_architecture, output_of
from wrbft.crypto import merkle_proof, merkle_root, merkle_verify, sha256_each

EVERY_LENGTH = [random.Random(size).randbytes(size) for size in range(260)]


def split(leaves):
    return 1 << (len(leaves) - 1).bit_length() - 1


def tree_hash(leaves):
    if len(leaves) <= 1:
        return sha256(b"".join(b"\x00" + leaf for leaf in leaves)).digest()
    k = split(leaves)
    return sha256(b"\x01" + tree_hash(leaves[:k]) + tree_hash(leaves[k:])).digest()


def audit_path(leaves, index):
    if len(leaves) == 1:
        return ()
    k = split(leaves)
    if index < k:
        return (*audit_path(leaves[:k], index), tree_hash(leaves[k:]))
    return (*audit_path(leaves[k:], index - k), tree_hash(leaves[:k]))


def test_every_length_around_the_block_boundaries():
    items = [*EVERY_LENGTH, bytes(3_000_000), *reversed(EVERY_LENGTH)]
    assert sha256_each(items) == [sha256(item).digest() for item in items]
    assert merkle_root(items) == tree_hash(items)


@given(st.lists(st.sampled_from(EVERY_LENGTH), max_size=40))
def test_any_mix_of_lengths(items):
    assert sha256_each(items) == [sha256(item).digest() for item in items]
    assert merkle_root(tuple(items)) == tree_hash(items)


def test_items_are_bytes_like_and_left_as_they_were():
    items = [bytearray(b"a"), memoryview(b"abc")[::2]]
    assert sha256_each(items) == sha256_each([b"a", b"ac"])
    assert [type(item) for item in items] == [bytearray, memoryview]
    for call in sha256_each, merkle_root:
        for wrong in [b"a", "b"], [None], b"one item", None:
            with pytest.raises(TypeError):
                call(wrong)


@pytest.mark.parametrize("count", [*range(1, 18), 31, 32, 33])
def test_each_leaf_has_the_audit_path_of_the_rfc(count):
    leaves = EVERY_LENGTH[:count]
    for index, leaf in enumerate(leaves):
        proof = merkle_proof(leaves, index)
        assert proof == audit_path(leaves, index)
        assert merkle_verify(leaf, index, count, proof, merkle_root(leaves))


@pytest.mark.parametrize("index", [-1, 3])
def test_there_is_no_proof_for_a_leaf_that_is_not_there(index):
    with pytest.raises(IndexError, match=f"no leaf {index} among 3"):
        merkle_proof([b"a", b"b", b"c"], index)


def test_a_changed_proof_is_refused():
    leaves = EVERY_LENGTH[:11]
    proof = merkle_proof(leaves, 4)
    good = {"leaf": leaves[4], "index": 4, "count": 11, "proof": proof, "root": merkle_root(leaves)}
    changes = {
        "leaf": [leaves[5], b""],
        "index": [-1, 5, 11, 4 + 16, 2**70],
        "count": [-1, 0, 4, 8, 17, 2**100_000],
        "proof": [(), proof[:-1], (*proof, proof[0]), proof[::-1], (b"", *proof[1:])],
        "root": [b"", bytes(32)],
    }
    assert merkle_verify(**good)
    for name, values in changes.items():
        for value in values:
            assert merkle_verify(**good | {name: value}) is False, name


def test_an_inner_node_cannot_pass_as_a_leaf():
    leaves = [b"a", b"b", b"c", b"d"]
    inner = merkle_root([b"a"]) + merkle_root([b"b"])
    assert not merkle_verify(inner, 0, 2, [merkle_root(leaves[2:])], merkle_root(leaves))


@on_each_architecture
def test_the_backends_that_this_processor_does_not_choose(compiler, emulator, tmp_path):
    digests = output_of("sha256_backends.c", compiler, emulator, tmp_path)
    items = [prefix + bytes(range(size)) for prefix in (b"", b"\x01") for size in range(200)]
    assert digests == b"".join(sha256(item).digest() for item in items) * 2
