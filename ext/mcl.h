/* The part of mcl's C API that we use. pymcl's shared object exports it but ships no headers,
 * so the prototypes are declared here and bound at import. */
#ifndef WRBFT_MCL_H
#define WRBFT_MCL_H

#include <dlfcn.h>
#include <stddef.h>
#include <stdint.h>

typedef struct { uint64_t words[4]; } Fr;
typedef struct { uint64_t words[6]; } Fp;
typedef struct { Fp re, im; } Fp2;
typedef struct { Fp x, y, z; } G1;  /* Jacobian coordinates */
typedef struct { Fp2 x, y, z; } G2;
typedef struct { Fp coefficients[12]; } GT;

#define MCL_FUNCTIONS(F)                                                                      \
    F(int, mclBn_getVersion, (void))                                                          \
    F(int, mclBn_getCurveType, (void))                                                        \
    F(int, mclBn_getOpUnitSize, (void))                                                       \
    F(int, mclBn_getFrByteSize, (void))                                                       \
    F(int, mclBn_getUint64NumToPrecompute, (void))                                            \
    F(int, mclBnFr_setBigEndianMod, (Fr *, const void *, size_t))                             \
    F(size_t, mclBnFr_getLittleEndian, (void *, size_t, const Fr *))                          \
    F(void, mclBnFr_mul, (Fr *, const Fr *, const Fr *))                                      \
    F(void, mclBnFp_setInt32, (Fp *, int))                                                    \
    F(int, mclBnFp_setLittleEndian, (Fp *, const void *, size_t))                             \
    F(size_t, mclBnFp_getLittleEndian, (void *, size_t, const Fp *))                          \
    F(int, mclBnFp_isZero, (const Fp *))                                                      \
    F(int, mclBnFp_isNegative, (const Fp *))                                                  \
    F(void, mclBnFp_neg, (Fp *, const Fp *))                                                  \
    F(void, mclBnFp_add, (Fp *, const Fp *, const Fp *))                                      \
    F(void, mclBnFp_sub, (Fp *, const Fp *, const Fp *))                                      \
    F(void, mclBnFp_sqr, (Fp *, const Fp *))                                                  \
    F(void, mclBnFp_mul, (Fp *, const Fp *, const Fp *))                                      \
    F(int, mclBnFp_squareRoot, (Fp *, const Fp *))                                            \
    F(void, mclBnFp2_neg, (Fp2 *, const Fp2 *))                                               \
    F(void, mclBnFp2_add, (Fp2 *, const Fp2 *, const Fp2 *))                                  \
    F(void, mclBnFp2_mul, (Fp2 *, const Fp2 *, const Fp2 *))                                  \
    F(int, mclBnFp2_squareRoot, (Fp2 *, const Fp2 *))                                         \
    F(void, mclBnG1_clear, (G1 *))                                                            \
    F(int, mclBnG1_isZero, (const G1 *))                                                      \
    F(void, mclBnG1_dbl, (G1 *, const G1 *))                                                  \
    F(void, mclBnG1_normalize, (G1 *, const G1 *))                                            \
    F(void, mclBnG1_normalizeVec, (G1 *, const G1 *, size_t))                                 \
    F(void, mclBnG1_add, (G1 *, const G1 *, const G1 *))                                      \
    F(void, mclBnG1_sub, (G1 *, const G1 *, const G1 *))                                      \
    F(void, mclBnG1_mulCT, (G1 *, const G1 *, const Fr *))                                    \
    F(void, mclBnG1_mulEach, (G1 *, const Fr *, size_t))                                      \
    F(void, mclBnG1_mulVec, (G1 *, G1 *, const Fr *, size_t))                                 \
    F(int, mclBnG1_hashAndMapToWithDst, (G1 *, const void *, size_t, const char *, size_t))   \
    F(void, mclBnG2_clear, (G2 *))                                                            \
    F(int, mclBnG2_isZero, (const G2 *))                                                      \
    F(int, mclBnG2_isValidOrder, (const G2 *))                                                \
    F(void, mclBnG2_normalize, (G2 *, const G2 *))                                            \
    F(void, mclBnG2_normalizeVec, (G2 *, const G2 *, size_t))                                 \
    F(void, mclBnG2_neg, (G2 *, const G2 *))                                                  \
    F(void, mclBnG2_add, (G2 *, const G2 *, const G2 *))                                      \
    F(void, mclBnG2_mulCT, (G2 *, const G2 *, const Fr *))                                    \
    F(void, mclBnGT_setInt32, (GT *, int))                                                    \
    F(int, mclBnGT_isOne, (const GT *))                                                       \
    F(void, mclBnGT_mul, (GT *, const GT *, const GT *))                                      \
    F(void, mclBn_precomputeG2, (uint64_t *, const G2 *))                                     \
    F(void, mclBn_precomputedMillerLoop, (GT *, const G1 *, const uint64_t *))                \
    F(void, mclBn_precomputedMillerLoop2,                                                     \
      (GT *, const G1 *, const uint64_t *, const G1 *, const uint64_t *))                     \
    F(void, mclBn_millerLoopVec, (GT *, const G1 *, const G2 *, size_t))                      \
    F(void, mclBn_finalExp, (GT *, const GT *))

#define MCL_DECLARE(result, name, parameters) static result (*name) parameters;
MCL_FUNCTIONS(MCL_DECLARE)

/* Bind to the library at `path`, which must be loaded already. Returns NULL, or what is missing. */
static const char *mcl_bind(const char *path) {
    void *library = dlopen(path, RTLD_NOW | RTLD_NOLOAD);
    if (!library) return path;
#define MCL_BIND(result, name, parameters) \
    if (!(name = (result (*) parameters)dlsym(library, #name))) return #name;
    MCL_FUNCTIONS(MCL_BIND)
    return NULL;
}

#endif
