import pytest

from wrbft.crypto import sha256_each
from wrbft.crypto.bloom import bloom_add, bloom_likely, bucket_add


def test_it_finds_all_that_were_added_and_few_others():
    digests = sha256_each([b"%d" % n for n in range(22_000)])
    added, others = digests[:2000], digests[2000:]
    bits = bytearray(4000 // 64 * 64)
    bloom_add(bits, b"".join(digest + b"more" for digest in added), 36)
    assert bloom_likely(bits, added) == added
    # Four probes at 16 bits an entry are wrong about one in 300.
    assert 0 < len(bloom_likely(bits, others)) < len(others) / 100


def test_what_is_no_digest_is_never_likely():
    assert bloom_likely(bytearray(b"\xff" * 64), [b"", bytes(31), bytes(32), bytes(33)]) == [
        bytes(32)
    ]


@pytest.mark.parametrize(
    ("size", "records", "record_bytes"),
    [(0, bytes(32), 32), (65, bytes(32), 32), (64, bytes(33), 32), (64, bytes(8), 8), (64, b"", 0)],
)
def test_a_partial_line_or_record_is_refused(size, records, record_bytes):
    with pytest.raises(ValueError, match=r"lines of 64|must be whole"):
        bloom_add(bytearray(size), records, record_bytes)


def test_each_digest_goes_to_the_bucket_of_its_first_bits():
    digests, buckets = sha256_each([b"%d" % n for n in range(200)]), [bytearray() for _ in range(8)]
    bucket_add(buckets, b"".join(digests), b"end")
    assert buckets == [
        b"".join(d[:4] + b"end" for d in digests if d[0] >> 5 == n) for n in range(8)
    ]
    for wrong in [], [b""], [None]:
        with pytest.raises((ValueError, TypeError)):
            bucket_add(wrong, digests[0], b"")
    with pytest.raises(ValueError, match="whole digests"):
        bucket_add(buckets, bytes(33), b"")
