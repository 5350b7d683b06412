# Secret scalars, public points, and the check of one signature.

cdef extern from "secret_mul.h" nogil:
    enum:
        DIGIT_BITS
        DIGITS
    ctypedef struct Digits:
        int8_t low[DIGITS]
        int8_t high[DIGITS]
    void secret_mul_load()
    void secret_mul(G1 *point, const Digits *secret, const Fp *cube_root)

cdef G2 generator
cdef Key minus_generator


cdef load_generator():
    global generator, minus_generator
    cdef Key key = Key.decode(bytes.fromhex(
        "93e02b6052719f607dacd3a088274f65596bd0d09920b61ab5da61bbdc7f5049334cf11213945d57e5ac7d05"
        "5d042b7e024aa2b2f08f0a91260805272dc51051c6e47ad4fa403b02b4510b647ae3d1770bac0326a805bbef"
        "d48056c8c121bdb8"
    ))
    generator = key.point
    mclBnG2_neg(&key.point, &generator)
    key.prepare()
    minus_generator = key


cdef int read_scalar(Fr *out, Span data) except -1 nogil:
    if data.size > 64 or mclBnFr_setBigEndianMod(out, data.start, data.size) != 0:
        raise ValueError("a scalar is at most 64 bytes long")
    return 0


@cython.final
cdef class Key:
    cdef G2 point
    cdef uint64_t *lines  # the half of a Miller loop that depends on the key alone; 19 kB

    def __dealloc__(self):
        PyMem_Free(self.lines)

    @staticmethod
    def decode(data):
        cdef Key key = Key.__new__(Key)
        cdef Span span
        cdef const char *fault
        data = pin(&span, data)
        with nogil:
            fault = decode_g2(&key.point, span)
        if fault != NULL:
            raise ValueError(fault.decode())
        return key

    def encode(self):
        cdef uint8_t out[G2_BYTES]
        encode_g2(out, &self.point)
        return out[:G2_BYTES]

    def times(self, Scalar factor not None):
        return multiple_of(&self.point, &factor.value)

    cpdef prepare(self):
        if self.lines != NULL:
            return
        cdef uint64_t *lines = <uint64_t *>PyMem_Malloc(8 * mclBn_getUint64NumToPrecompute())
        if lines == NULL:
            raise MemoryError
        with nogil:
            mclBn_precomputeG2(lines, &self.point)
        if self.lines == NULL:
            self.lines = lines
        else:  # another thread was quicker, and may be reading its copy
            PyMem_Free(lines)

    def verify(self, message, dst, signature):
        cdef Span message_span, dst_span, signature_span
        cdef G1 hashed, signed
        cdef GT product
        cdef bint valid
        message, dst = pin(&message_span, message), pin(&dst_span, dst)
        signature = pin(&signature_span, signature)
        if mclBnG2_isZero(&self.point):
            return False
        self.prepare()
        with nogil:
            valid = decode_g1(&signed, signature_span)
            if valid:
                hash_to_point(&hashed, message_span, dst_span)
                mclBn_precomputedMillerLoop2(
                    &product, &hashed, self.lines, &signed, minus_generator.lines
                )
                valid = is_unit(&product)
        return valid


cdef inline bint is_unit(GT *miller_product) noexcept nogil:
    mclBn_finalExp(miller_product, miller_product)
    return mclBnGT_isOne(miller_product)


cdef Key multiple_of(const G2 *point, const Fr *factor):
    cdef Key key = Key.__new__(Key)
    with nogil:
        mclBnG2_mulCT(&key.point, point, factor)
        mclBnG2_normalize(&key.point, &key.point)
    return key


cdef write_digits(int8_t *out, half):
    """Adding 16 at every place first makes each digit 16 too large, so none needs a carry."""
    cdef int at, middle = 1 << DIGIT_BITS - 1
    for at in range(DIGITS):
        half += <object>middle << DIGIT_BITS * at
    for at in range(DIGITS):
        out[at] = (half >> DIGIT_BITS * at & 2 * middle - 1) - middle


@cython.final
cdef class Scalar:
    cdef Fr value
    cdef Digits digits  # worked out at the first signature, since most scalars never make one
    cdef bint has_digits

    def __cinit__(self, data):
        cdef Span span
        data = pin(&span, data)
        read_scalar(&self.value, span)

    def times(self, Scalar factor not None):
        cdef Scalar product = Scalar(b"\x01")
        mclBnFr_mul(&product.value, &self.value, &factor.value)
        return product

    def public(self):
        return multiple_of(&generator, &self.value)

    cdef split(self):
        cdef uint8_t little[32]
        cdef size_t size = mclBnFr_getLittleEndian(little, sizeof(little), &self.value)
        high, low = divmod(int.from_bytes(little[:size], "little"), <object>MINUS_Z * MINUS_Z)
        write_digits(self.digits.low, low)
        write_digits(self.digits.high, high)
        self.has_digits = True

    def sign(self, message, dst):
        cdef Span message_span, dst_span
        cdef G1 point
        cdef uint8_t out[G1_BYTES]
        message, dst = pin(&message_span, message), pin(&dst_span, dst)
        if not self.has_digits:
            self.split()
        with nogil:
            hash_to_point(&point, message_span, dst_span)
            secret_mul(&point, &self.digits, &cube_root)
            encode_g1(out, &point)
        return out[:G1_BYTES]

    def sign_with_mcl(self, message, dst):
        cdef Span message_span, dst_span
        cdef G1 point
        cdef uint8_t out[G1_BYTES]
        message, dst = pin(&message_span, message), pin(&dst_span, dst)
        with nogil:
            hash_to_point(&point, message_span, dst_span)
            mclBnG1_mulCT(&point, &point, &self.value)
            encode_g1(out, &point)
        return out[:G1_BYTES]


cdef enum:
    WINDOW = 6  # keys; the table takes 3 kB a key, and twice that would save one addition in seven
    SUBSETS = 64


@cython.final
cdef class KeySums:
    # The sum of every subset of each window of keys, so a bitmap costs one addition a window.
    cdef Arena arena
    cdef G2 *sums
    cdef size_t count

    def __cinit__(self, list keys not None):
        cdef size_t index, subset, size, total
        cdef G2 *row
        cdef Key key
        self.count = len(keys)
        total = (self.count + WINDOW - 1) // WINDOW * SUBSETS
        self.arena = Arena()
        self.sums = <G2 *>self.arena.take(total, sizeof(G2))
        for subset in range(total):
            mclBnG2_clear(&self.sums[subset])
        for index in range(self.count):
            key = <Key?>keys[index]
            row, size = self.sums + index // WINDOW * SUBSETS, 1 << index % WINDOW
            for subset in range(size):
                mclBnG2_add(&row[size + subset], &row[subset], &key.point)
        mclBnG2_normalizeVec(self.sums, self.sums, total)

    def select(self, bitmap):
        cdef Key key = Key.__new__(Key)
        cdef Span span
        cdef size_t index, subset = 0
        bitmap = pin(&span, bitmap)
        if span.size != (self.count + 7) // 8:
            raise ValueError("the bitmap's length does not fit the keys")
        with nogil:
            mclBnG2_clear(&key.point)
            for index in range(self.count):
                subset |= (span.start[index // 8] >> index % 8 & 1) << index % WINDOW
                if index % WINDOW == WINDOW - 1 or index == self.count - 1:
                    mclBnG2_add(
                        &key.point, &key.point, &self.sums[index // WINDOW * SUBSETS + subset]
                    )
                    subset = 0
        return key
