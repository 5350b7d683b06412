# A Bloom filter and hash buckets for SHA-256 digests, which serve as their own hashes. Each digest
# has its four bits of the filter in one cache line, so a look-up waits for memory once.

cdef enum:
    LINE_BYTES = 64
    PROBES = 4
    LINE_AT = 16  # where a digest's four bytes that choose the line start
    PROBES_AT = 20  # and its byte for each probe
    PREFIX_BYTES = 4  # of a digest, in a bucket

cdef extern from "Python.h":
    int PyByteArray_Resize(object array, Py_ssize_t size) except -1
    char *PyByteArray_AS_STRING(object array)


cdef inline uint8_t *line_of(uint8_t *bits, size_t lines, const uint8_t *digest) noexcept:
    cdef const uint8_t *at = digest + LINE_AT
    cdef size_t number = <size_t>at[0] << 24 | <size_t>at[1] << 16 | <size_t>at[2] << 8 | at[3]
    return bits + number % lines * LINE_BYTES


cdef inline size_t bit_of(const uint8_t *digest, size_t probe) noexcept:
    """Each probe has a quarter of the line to itself."""
    return probe << 7 | digest[PROBES_AT + probe] & 127


cdef size_t count_lines(bytearray bits) except 0:
    if not len(bits) or len(bits) % LINE_BYTES:
        raise ValueError(f"a filter is one or more lines of {LINE_BYTES} bytes")
    return len(bits) // LINE_BYTES


def bloom_add(bytearray bits not None, bytes records not None, size_t record_bytes):
    cdef size_t i, probe, bit, lines = count_lines(bits)
    cdef const uint8_t *digest = records
    cdef uint8_t *line
    if record_bytes < DIGEST_BYTES or len(records) % record_bytes:
        raise ValueError("each record must be whole, and start with a digest")
    for i in range(len(records) // record_bytes):
        line = line_of(bits, lines, digest)
        for probe in range(<size_t>PROBES):
            bit = bit_of(digest, probe)
            line[bit >> 3] |= 1 << (bit & 7)
        digest += record_bytes


def bloom_likely(bytearray bits not None, digests):
    cdef Spans inputs = Spans(digests)
    cdef size_t i, probe, bit, lines = count_lines(bits)
    cdef uint8_t *found = <uint8_t *>inputs.arena.take(inputs.count, 1)
    cdef uint8_t *line
    for i in range(inputs.count):
        found[i] = inputs.at[i].size == DIGEST_BYTES
        if found[i]:
            line = line_of(bits, lines, inputs.at[i].start)
            for probe in range(<size_t>PROBES):
                bit = bit_of(inputs.at[i].start, probe)
                found[i] &= line[bit >> 3] >> (bit & 7)
    return [inputs.kept[i] for i in range(inputs.count) if found[i]]


def bucket_add(list buckets not None, bytes digests not None, bytes suffix not None):
    cdef size_t i, held, count = len(buckets), extra = len(suffix)
    cdef const uint8_t *digest = digests
    cdef bytearray bucket
    if not 0 < count <= 1 << 16 or len(digests) % DIGEST_BYTES:
        raise ValueError("give 1 to 65,536 buckets, and whole digests")
    for i in range(len(digests) // DIGEST_BYTES):
        bucket = <bytearray?>buckets[(<size_t>digest[0] << 8 | digest[1]) * count >> 16]
        held = len(bucket)
        PyByteArray_Resize(bucket, held + PREFIX_BYTES + extra)
        memcpy(PyByteArray_AS_STRING(bucket) + held, digest, PREFIX_BYTES)
        memcpy(PyByteArray_AS_STRING(bucket) + held + PREFIX_BYTES, <char *>suffix, extra)
        digest += DIGEST_BYTES
