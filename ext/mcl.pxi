# Binding to the mcl inside pymcl.

cdef extern from "mcl.h" nogil:
    ctypedef struct Fr:
        pass
    ctypedef struct Fp:
        pass
    ctypedef struct Fp2:
        Fp re, im
    ctypedef struct G1:
        Fp x, y, z
    ctypedef struct G2:
        Fp2 x, y, z
    ctypedef struct GT:
        pass

    const char *mcl_bind(const char *path)
    int mclBn_getVersion()
    int mclBn_getCurveType()
    int mclBn_getOpUnitSize()
    int mclBn_getFrByteSize()
    int mclBn_getUint64NumToPrecompute()
    int mclBnFr_setBigEndianMod(Fr *, const void *, size_t)
    size_t mclBnFr_getLittleEndian(void *, size_t, const Fr *)
    void mclBnFr_mul(Fr *, const Fr *, const Fr *)
    void mclBnFp_setInt32(Fp *, int)
    int mclBnFp_setLittleEndian(Fp *, const void *, size_t)
    size_t mclBnFp_getLittleEndian(void *, size_t, const Fp *)
    int mclBnFp_isZero(const Fp *)
    int mclBnFp_isNegative(const Fp *)
    void mclBnFp_neg(Fp *, const Fp *)
    void mclBnFp_add(Fp *, const Fp *, const Fp *)
    void mclBnFp_mul(Fp *, const Fp *, const Fp *)
    int mclBnFp_squareRoot(Fp *, const Fp *)
    void mclBnFp2_neg(Fp2 *, const Fp2 *)
    void mclBnFp2_add(Fp2 *, const Fp2 *, const Fp2 *)
    void mclBnFp2_mul(Fp2 *, const Fp2 *, const Fp2 *)
    int mclBnFp2_squareRoot(Fp2 *, const Fp2 *)
    void mclBnG1_clear(G1 *)
    int mclBnG1_isZero(const G1 *)
    void mclBnG1_dbl(G1 *, const G1 *)
    void mclBnG1_normalize(G1 *, const G1 *)
    void mclBnG1_normalizeVec(G1 *, const G1 *, size_t)
    void mclBnG1_add(G1 *, const G1 *, const G1 *)
    void mclBnG1_sub(G1 *, const G1 *, const G1 *)
    void mclBnG1_mulCT(G1 *, const G1 *, const Fr *)
    void mclBnG1_mulEach(G1 *, const Fr *, size_t)
    void mclBnG1_mulVec(G1 *, G1 *, const Fr *, size_t)
    int mclBnG1_hashAndMapToWithDst(G1 *, const void *, size_t, const char *, size_t)
    void mclBnG2_clear(G2 *)
    int mclBnG2_isZero(const G2 *)
    int mclBnG2_isValidOrder(const G2 *)
    void mclBnG2_normalize(G2 *, const G2 *)
    void mclBnG2_normalizeVec(G2 *, const G2 *, size_t)
    void mclBnG2_neg(G2 *, const G2 *)
    void mclBnG2_add(G2 *, const G2 *, const G2 *)
    void mclBnG2_mulCT(G2 *, const G2 *, const Fr *)
    void mclBnGT_setInt32(GT *, int)
    int mclBnGT_isOne(const GT *)
    void mclBnGT_mul(GT *, const GT *, const GT *)
    void mclBn_precomputeG2(uint64_t *, const G2 *)
    void mclBn_precomputedMillerLoop(GT *, const G1 *, const uint64_t *)
    void mclBn_precomputedMillerLoop2(
        GT *, const G1 *, const uint64_t *, const G1 *, const uint64_t *
    )
    void mclBn_millerLoopVec(GT *, const G1 *, const G2 *, size_t)
    void mclBn_finalExp(GT *, const GT *)


cdef bind_mcl():
    """Bind the C API, and refuse a build whose structures are not the ones declared."""
    from os import fsencode
    from pymcl import _pymcl  # importing it initialises the curve

    path = fsencode(_pymcl.__file__)
    cdef const char *missing = mcl_bind(path)
    if missing != NULL:
        raise ImportError(f"wrbft needs pymcl 1.0.2: cannot bind {missing.decode()}")
    found = (mclBn_getVersion(), mclBn_getCurveType(), mclBn_getOpUnitSize(), mclBn_getFrByteSize())
    needed = (0x304, 5, sizeof(Fp) // 8, sizeof(Fr))  # curve 5 is BLS12-381
    if found != needed:
        raise ImportError(
            f"wrbft needs pymcl 1.0.2: mcl's version, curve and sizes are {found}, not {needed}"
        )
