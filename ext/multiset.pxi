# A hash of a multiset of (key, value) pairs, which is updated from the changes alone.

cdef extern from "lthash.h" nogil:
    enum:
        SUM_BYTES
    void lthash_choose_backend()
    void lthash_update(uint8_t *lanes, const uint8_t *seeds, size_t added, size_t removed)

cdef enum:
    PAIR_PREFIX = 2  # after the Merkle tree's two
    LENGTH_BYTES = 8
    PAIRS_AT_ONCE = 256  # bounds the copies, however many pairs an iterator gives


cdef bytes frame(pair):
    """The key's length, the key and the value."""
    cdef Span key, value
    cdef int i
    first, second = pair
    first, second = pin(&key, first), pin(&value, second)
    cdef bytes framed = PyBytes_FromStringAndSize(NULL, LENGTH_BYTES + key.size + value.size)
    cdef uint8_t *out = <uint8_t *>PyBytes_AS_STRING(framed)
    for i in range(LENGTH_BYTES):
        out[i] = <uint8_t>(<uint64_t>key.size >> 8 * (LENGTH_BYTES - 1 - i))
    memcpy(out + LENGTH_BYTES, key.start, key.size)
    memcpy(out + LENGTH_BYTES + key.size, value.start, value.size)
    return framed


cdef fold(uint8_t *lanes, list frames, size_t added):
    """Add the first `added` of the frames and take away the others. The list is left empty."""
    cdef uint8_t seeds[PAIRS_AT_ONCE * DIGEST_BYTES]
    cdef Spans inputs = Spans(frames)
    with nogil:
        sha256_many(seeds, inputs.at, inputs.count, PAIR_PREFIX)
        lthash_update(lanes, seeds, added, inputs.count - added)
    frames.clear()


def multiset_update(accumulator, added, removed):
    cdef uint8_t lanes[SUM_BYTES]
    cdef Span before
    cdef list frames = []
    cdef size_t i, adding
    accumulator = pin(&before, accumulator)
    if before.size != 0 and before.size != SUM_BYTES:
        raise ValueError(f"an accumulator is empty or has 2048 bytes, not {before.size}")
    memset(lanes, 0, SUM_BYTES)
    memcpy(lanes, before.start, before.size)
    for pair in added:
        frames.append(frame(pair))
        if len(frames) == PAIRS_AT_ONCE:
            fold(lanes, frames, PAIRS_AT_ONCE)
    adding = len(frames)
    for pair in removed:
        frames.append(frame(pair))
        if len(frames) == PAIRS_AT_ONCE:
            fold(lanes, frames, adding)
            adding = 0
    if frames:
        fold(lanes, frames, adding)
    for i in range(<size_t>SUM_BYTES):
        if lanes[i]:
            return lanes[:SUM_BYTES]
    return b""
