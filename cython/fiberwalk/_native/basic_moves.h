/* Sixteen basic moves in one rectangle of at most 128 rows and columns.
 *
 * A proposal never looks at the table, so many can be drawn ahead. The loop works on 16-bit
 * numbers, which compilers turn into the vector instructions that every 64-bit processor has.
 * Indices are digits of a 15-bit fraction: not quite uniform, which does no harm, but each pair can
 * occur. The sign has a bit of its own, so z and -z are exactly as likely.
 */
#ifndef FIBERWALK_BASIC_MOVES_H
#define FIBERWALK_BASIC_MOVES_H

#include <string.h>

#include "rng.h"

enum { FW_GROUP = 16, FW_AHEAD = 256, FW_SMALL_SIDE = 128 };

#define FW_HIGH(a, b) ((uint16_t)(((uint32_t)(a) * (uint32_t)(b)) >> 16))

/* Cell c of move k goes to cells[c * FW_AHEAD + k]. Cells 0 and 1 gain, and 2 and 3 lose. The
 * table must have fewer than 65,536 cells. */
static inline void fw_basic_moves(fw_rng *rng, uint16_t first, uint16_t rows, uint16_t cols,
                                  uint16_t width, uint32_t *cells) {
    uint64_t words[FW_GROUP / 2];
    uint16_t bits[2 * FW_GROUP], fewer_rows = rows - 1, fewer_cols = cols - 1;
    int k;
    for (k = 0; k < FW_GROUP / 2; k++) words[k] = fw_next(rng);
    memcpy(bits, words, sizeof bits);
    for (k = 0; k < FW_GROUP; k++) {
        uint16_t u = bits[k] & 0xfffe, v = bits[FW_GROUP + k], flip = 0 - (bits[k] & 1);
        uint16_t i = FW_HIGH(u, rows), other_i = FW_HIGH((uint16_t)(u * rows), fewer_rows);
        uint16_t j = FW_HIGH(v, cols), other_j = FW_HIGH((uint16_t)(v * cols), fewer_cols);
        other_i += (int16_t)other_i >= (int16_t)i;
        other_j += (int16_t)other_j >= (int16_t)j;
        flip &= j ^ other_j;
        j ^= flip, other_j ^= flip;
        i = first + i * width, other_i = first + other_i * width;
        cells[k] = (uint16_t)(i + j);
        cells[FW_AHEAD + k] = (uint16_t)(other_i + other_j);
        cells[2 * FW_AHEAD + k] = (uint16_t)(i + other_j);
        cells[3 * FW_AHEAD + k] = (uint16_t)(other_i + j);
    }
}

#endif
