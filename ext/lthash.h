/* LtHash's sum: each 32-byte seed keys ChaCha20 (RFC 8439, zero nonce, counter from 0), and the
 * first 2,048 bytes of its stream are added as 1,024 little-endian lanes, each modulo 2^16. */
#ifndef WRBFT_LTHASH_H
#define WRBFT_LTHASH_H

#include <string.h>

#include "sha256.h"

enum { SUM_BYTES = 2048, WIDTH = 8, PASSES = SUM_BYTES / 64 / WIDTH };

/* One word of WIDTH consecutive ChaCha blocks. The sum is kept in this order too, so the stream is
 * put back into the RFC's order once a call, and not once a seed. */
typedef uint32_t Words __attribute__((vector_size(4 * WIDTH)));
typedef uint16_t Halves __attribute__((vector_size(4 * WIDTH)));
typedef struct { Halves words[PASSES][16]; } Sum;
typedef void Accumulate(Sum *sum, const uint8_t *seeds, size_t count);

static inline uint32_t little_word(const uint8_t *at) {
    return at[0] | at[1] << 8 | at[2] << 16 | (uint32_t)at[3] << 24;
}

#define BY_SHIFTS(x, bits) ((x) << (bits) | (x) >> (32 - (bits)))

#define QUARTER_ROUND(BY_BYTES, a, b, c, d)            \
    x[a] += x[b], x[d] = BY_BYTES(x[d] ^ x[a], 16);    \
    x[c] += x[d], x[b] = BY_SHIFTS(x[b] ^ x[c], 12);   \
    x[a] += x[b], x[d] = BY_BYTES(x[d] ^ x[a], 8);     \
    x[c] += x[d], x[b] = BY_SHIFTS(x[b] ^ x[c], 7);

/* A macro, because backends differ only in how they rotate by whole bytes. */
#define DEFINE_ACCUMULATE(name, BY_BYTES)                                                  \
    static void name(Sum *sum, const uint8_t *seeds, size_t count) {                       \
        uint32_t start[16] = {0x61707865, 0x3320646e, 0x79622d32, 0x6b206574};             \
        for (; count; count--, seeds += DIGEST_BYTES) {                                    \
            for (int i = 0; i < 8; i++) start[4 + i] = little_word(seeds + 4 * i);         \
            Words x[16], counters = {0, 1, 2, 3, 4, 5, 6, 7};                              \
            for (int pass = 0; pass < PASSES; pass++, counters += (uint32_t)WIDTH) {       \
                UNROLLED for (int i = 0; i < 16; i++) x[i] = (Words){0} + start[i];        \
                x[12] = counters;                                                          \
                for (int round = 0; round < 20; round += 2) {                              \
                    QUARTER_ROUND(BY_BYTES, 0, 4, 8, 12)                                   \
                    QUARTER_ROUND(BY_BYTES, 1, 5, 9, 13)                                   \
                    QUARTER_ROUND(BY_BYTES, 2, 6, 10, 14)                                  \
                    QUARTER_ROUND(BY_BYTES, 3, 7, 11, 15)                                  \
                    QUARTER_ROUND(BY_BYTES, 0, 5, 10, 15)                                  \
                    QUARTER_ROUND(BY_BYTES, 1, 6, 11, 12)                                  \
                    QUARTER_ROUND(BY_BYTES, 2, 7, 8, 13)                                   \
                    QUARTER_ROUND(BY_BYTES, 3, 4, 9, 14)                                   \
                }                                                                          \
                x[12] += counters;                                                         \
                UNROLLED for (int i = 0; i < 16; i++)                                      \
                    sum->words[pass][i] += (Halves)(x[i] + start[i]);                      \
            }                                                                              \
        }                                                                                  \
    }

DEFINE_ACCUMULATE(accumulate_portable, BY_SHIFTS)

static Accumulate *accumulate = accumulate_portable;

#if defined(__x86_64__)
#define BY_SHUFFLE(x, bits)                                                            \
    (Words)_mm256_shuffle_epi8(                                                        \
        (__m256i)(x), (__m256i)((Words){0, 4, 8, 12, 0, 4, 8, 12} * 0x01010101u +      \
                                BY_SHIFTS(0x03020100u, bits)))

__attribute__((target("avx2"))) DEFINE_ACCUMULATE(accumulate_avx2, BY_SHUFFLE)

static void lthash_choose_backend(void) {
    if (__builtin_cpu_supports("avx2")) accumulate = accumulate_avx2;
}
#else
static void lthash_choose_backend(void) {}
#endif

/* Add the first `added` seeds to `lanes`, and take away the `removed` that follow them. */
static void lthash_update(uint8_t lanes[SUM_BYTES], const uint8_t *seeds, size_t added,
                          size_t removed) {
    Sum gained, lost;
    memset(&gained, 0, sizeof gained);
    memset(&lost, 0, sizeof lost);
    accumulate(&gained, seeds, added);
    accumulate(&lost, seeds + added * DIGEST_BYTES, removed);
    for (int pass = 0; pass < PASSES; pass++) {
        for (int i = 0; i < 16; i++) {
            Words change = (Words)(gained.words[pass][i] - lost.words[pass][i]);
            for (int block = 0; block < WIDTH; block++) {
                uint8_t *at = lanes + 64 * (pass * WIDTH + block) + 4 * i;
                uint32_t before = little_word(at);
                uint16_t low = before + change[block], high = (before >> 16) + (change[block] >> 16);
                at[0] = low, at[1] = low >> 8, at[2] = high, at[3] = high >> 8;
            }
        }
    }
}

#endif
