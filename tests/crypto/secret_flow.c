/* Counts the branches and addresses that depend on a secret, as ctgrind does: Memcheck reports
 * each one that depends on memory marked undefined. */
#include <valgrind/memcheck.h>

#include "secret_mul.h"

int count_secret_uses(const char *library, int with_mcl) {
    G1 point;
    Fr scalar;
    Fp any_root;
    Digits digits = {{1, -16, 0, 15}, {0, 7}};
    if (mcl_bind(library)) return -1;
    secret_mul_load();
    mclBnG1_hashAndMapToWithDst(&point, "message", 7, "tag", 3);
    mclBnFr_setBigEndianMod(&scalar, "thirty-one bytes of secret here", 31);
    mclBnFp_setInt32(&any_root, 5);
    VALGRIND_MAKE_MEM_UNDEFINED(&digits, sizeof digits);
    VALGRIND_MAKE_MEM_UNDEFINED(&scalar, sizeof scalar);
    int before = VALGRIND_COUNT_ERRORS;
    if (with_mcl)
        mclBnG1_mulCT(&point, &point, &scalar);
    else
        secret_mul(&point, &digits, &any_root);
    int uses = VALGRIND_COUNT_ERRORS - before;
    /* Arithmetic alone made our product, so it is marked too, unless Memcheck lost track. */
    return with_mcl || VALGRIND_CHECK_VALUE_IS_DEFINED(point.x) ? uses : -1;
}
