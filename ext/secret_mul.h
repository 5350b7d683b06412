/* Multiplies a point of G1 by a secret, with no branch or address that depends on the secret.
 *
 * mcl's own mulCT does not give that: it passes over zero digits, loops by the scalar's length and
 * indexes a table with each digit. Only mcl's field arithmetic is used here. Points are added by
 * the complete formulas of Renes, Costello and Batina (2016, algorithms 7 and 9), which have no
 * special case for infinity or for equal points. */
#ifndef WRBFT_SECRET_MUL_H
#define WRBFT_SECRET_MUL_H

#include "mcl.h"

enum { DIGIT_BITS = 5, DIGITS = 26, MULTIPLES = 1 << (DIGIT_BITS - 1) };

/* The secret is low + z^2 high, where z is the curve's parameter. Each half has 128 bits, and is
 * written in base 32 with digits from -16 to 15, least significant first. */
typedef struct { int8_t low[DIGITS], high[DIGITS]; } Digits;

typedef struct { Fp x, y, z; } Projective;  /* (x / z, y / z); infinity has z = 0 */

#define ADD(out, a, b) mclBnFp_add(&(out), &(a), &(b))
#define SUB(out, a, b) mclBnFp_sub(&(out), &(a), &(b))
#define MUL(out, a, b) mclBnFp_mul(&(out), &(a), &(b))
#define SQUARE(out, a) mclBnFp_sqr(&(out), &(a))

static Fp field_zero, field_one, three_b;

static void secret_mul_load(void) {
    mclBnFp_setInt32(&field_zero, 0);
    mclBnFp_setInt32(&field_one, 1);
    mclBnFp_setInt32(&three_b, 12);
}

static void projective_add(Projective *out, const Projective *p, const Projective *q) {
    Fp xx, yy, zz, xy, yz, xz, s, t;
    MUL(xx, p->x, q->x), MUL(yy, p->y, q->y), MUL(zz, p->z, q->z);
    ADD(s, p->x, p->y), ADD(t, q->x, q->y), MUL(xy, s, t), SUB(xy, xy, xx), SUB(xy, xy, yy);
    ADD(s, p->y, p->z), ADD(t, q->y, q->z), MUL(yz, s, t), SUB(yz, yz, yy), SUB(yz, yz, zz);
    ADD(s, p->x, p->z), ADD(t, q->x, q->z), MUL(xz, s, t), SUB(xz, xz, xx), SUB(xz, xz, zz);
    ADD(s, xx, xx), ADD(xx, s, xx);
    MUL(zz, zz, three_b), MUL(xz, xz, three_b);
    ADD(s, yy, zz), SUB(t, yy, zz);
    MUL(yy, xy, t), MUL(zz, yz, xz), SUB(out->x, yy, zz);
    MUL(yy, s, t), MUL(zz, xx, xz), ADD(out->y, yy, zz);
    MUL(yy, yz, s), MUL(zz, xx, xy), ADD(out->z, yy, zz);
}

static void projective_double(Projective *p) {
    Fp yy, zz, xy, yz, eight_yy, s, t;
    SQUARE(yy, p->y), SQUARE(zz, p->z), MUL(xy, p->x, p->y), MUL(yz, p->y, p->z);
    MUL(zz, zz, three_b);
    ADD(eight_yy, yy, yy), ADD(eight_yy, eight_yy, eight_yy), ADD(eight_yy, eight_yy, eight_yy);
    ADD(s, zz, zz), ADD(s, s, zz), SUB(s, yy, s), ADD(t, yy, zz);
    MUL(xy, xy, s), ADD(p->x, xy, xy);
    MUL(s, s, t), MUL(t, eight_yy, zz), ADD(p->y, s, t);
    MUL(p->z, eight_yy, yz);
}

/* All ones if the two are equal, or else zero. The empty assembly hides from the compiler that
 * there are only two results, which it could otherwise choose between with a branch. */
static inline uint64_t mask_if_equal(uint64_t a, uint64_t b) {
    uint64_t difference = a ^ b, mask = ((difference | -difference) >> 63) - 1;
    __asm__("" : "+r"(mask));
    return mask;
}

static inline void take_if(Fp *restrict out, const Fp *restrict other, uint64_t mask) {
    for (int i = 0; i < 6; i++) out->words[i] ^= (out->words[i] ^ other->words[i]) & mask;
}

/* digit * P, where multiples[i] is (i + 1) P. Every entry is read. */
static void look_up(Projective *out, const Projective multiples[MULTIPLES], int64_t digit) {
    uint64_t negative = mask_if_equal((uint64_t)digit >> 63, 1);
    uint64_t size = ((uint64_t)digit ^ negative) - negative;
    Projective found = {field_zero, field_one, field_zero};
    Fp minus_y;
    for (int i = 0; i < MULTIPLES; i++) {
        uint64_t mask = mask_if_equal(size, i + 1);
        take_if(&found.x, &multiples[i].x, mask);
        take_if(&found.y, &multiples[i].y, mask);
        take_if(&found.z, &multiples[i].z, mask);
    }
    SUB(minus_y, field_zero, found.y);
    take_if(&found.y, &minus_y, negative);
    *out = found;
}

/* value^(p - 2). mcl's inverse takes a time that depends on the value, and the z of a product
 * tells of the steps that led to it. The exponent is public. */
static void invert(Fp *value) {
    static const uint64_t exponent[6] = {
        0xb9feffffffffaaa9, 0x1eabfffeb153ffff, 0x6730d2a0f6b0f624,
        0x64774b84f38512bf, 0x4b1ba7b6434bacd7, 0x1a0111ea397fe69a,
    };
    Fp powers[16] = {field_one};
    for (int i = 1; i < 16; i++) MUL(powers[i], powers[i - 1], *value);
    *value = field_one;
    for (int at = 95; at >= 0; at--) {
        for (int i = 0; i < 4; i++) SQUARE(*value, *value);
        MUL(*value, *value, powers[exponent[at / 16] >> at % 16 * 4 & 15]);
    }
}

/* `point` is public and in the subgroup, where z^2 (x, y) = (cube_root x, -y). So is the product,
 * which is left with z = 1, or z = 0 for infinity. */
static void secret_mul(G1 *point, const Digits *secret, const Fp *cube_root) {
    Projective multiples[MULTIPLES], total = {field_zero, field_one, field_zero}, term;
    MUL(term.x, point->x, point->z), term.y = point->y;
    SQUARE(term.z, point->z), MUL(term.z, term.z, point->z);
    multiples[0] = term;
    for (int i = 1; i < MULTIPLES; i++) {
        if (i % 2) {
            multiples[i] = multiples[i / 2];
            projective_double(&multiples[i]);
        } else {
            projective_add(&multiples[i], &multiples[i - 1], &multiples[0]);
        }
    }
    for (int at = DIGITS - 1; at >= 0; at--) {
        look_up(&term, multiples, secret->low[at]);
        projective_add(&total, &total, &term);
        look_up(&term, multiples, -secret->high[at]);
        MUL(term.x, term.x, *cube_root);
        projective_add(&total, &total, &term);
        for (int i = 0; at && i < DIGIT_BITS; i++) projective_double(&total);
    }
    Fp inverse = total.z;
    invert(&inverse);
    MUL(point->x, total.x, inverse), MUL(point->y, total.y, inverse);
    MUL(point->z, total.z, inverse);
}

#undef ADD
#undef SUB
#undef MUL
#undef SQUARE

#endif
