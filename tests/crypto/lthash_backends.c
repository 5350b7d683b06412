/* Writes a sum from the portable backend, then from the one that this processor chooses. */
#include <stdio.h>

#include "lthash.h"

int main(void) {
    uint8_t data[8], seeds[8 * DIGEST_BYTES];
    Span inputs[8];
    for (int i = 0; i < 8; i++) {
        data[i] = i;
        inputs[i] = (Span){data, i};
    }
    for (int pass = 0; pass < 2; pass++) {
        uint8_t lanes[SUM_BYTES] = {0};
        sha256_many(seeds, inputs, 8, NO_PREFIX);
        lthash_update(lanes, seeds, 5, 3);
        fwrite(lanes, 1, sizeof lanes, stdout);
        sha256_choose_backend();
        lthash_choose_backend();
    }
    return 0;
}
