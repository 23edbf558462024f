/* The inner loops of the paper's chain when all its moves are basic.
 *
 * A proposal never looks at the table, so many can be drawn ahead. That loop works on 16-bit
 * numbers, which compilers turn into the vector instructions that every 64-bit processor has.
 * Indices are digits of a 15-bit fraction: not quite uniform, which does no harm, but each pair can
 * occur. The sign has a bit of its own, so z and -z are exactly as likely.
 */
#ifndef FIBERWALK_BASIC_MOVES_H
#define FIBERWALK_BASIC_MOVES_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "core/pearson.h"
#include "core/rng.h"

enum { FW_GROUP = 16, FW_AHEAD = 256, FW_SMALL_SIDE = 128 };

#define FW_HIGH(a, b) ((uint16_t)(((uint32_t)(a) * (uint32_t)(b)) >> 16))

/* Cell c of move k is at c * FW_AHEAD + k. Cells 0 and 1 gain, and 2 and 3 lose. */
typedef struct {
    uint32_t cells[4 * FW_AHEAD];
    uint64_t words[FW_AHEAD]; /* Each decides whether its move is taken. */
} fw_ahead;

/* A rectangle of at most 128 rows and columns, and the random bits of sixteen moves in it. */
typedef struct {
    uint64_t words[FW_GROUP / 2];
    uint16_t first, rows, cols, fewer_rows, fewer_cols; /* The last two are 1 less. */
} fw_group;

static inline void fw_basic_moves(const fw_group *group, uint16_t width, uint32_t *cells) {
    const uint16_t first = group->first, rows = group->rows, cols = group->cols;
    const uint16_t fewer_rows = group->fewer_rows, fewer_cols = group->fewer_cols;
    /* Were the low half of a product written as such, GCC would multiply in 32 bits. */
    const uint16_t twice_rows = (uint16_t)(2 * rows), twice_cols = (uint16_t)(2 * cols);
    uint16_t bits[2 * FW_GROUP];
    memcpy(bits, group->words, sizeof bits);
    for (int k = 0; k < FW_GROUP; k++) {
        uint16_t u = bits[k] & 0xfffe, v = bits[FW_GROUP + k] & 0xfffe;
        uint16_t flip = 0 - (bits[k] & 1);
        uint16_t i = FW_HIGH(u, rows), low_u = (uint16_t)((u >> 1) * twice_rows);
        uint16_t j = FW_HIGH(v, cols), low_v = (uint16_t)((v >> 1) * twice_cols);
        uint16_t other_i = FW_HIGH(low_u, fewer_rows), other_j = FW_HIGH(low_v, fewer_cols);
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

/* Draws all the moves ahead, from `count` slots that each give a rectangle's first cell, rows and
 * columns. The table must have fewer than 65,536 cells. */
static inline void fw_draw_moves(fw_rng *rng, const int64_t *slots, int64_t count, int64_t width,
                                 fw_ahead *ahead) {
    fw_group groups[FW_AHEAD / FW_GROUP];
    for (fw_group *group = groups; group < groups + FW_AHEAD / FW_GROUP; group++) {
        const int64_t *slot = slots + 3 * fw_below(rng, (uint64_t)count);
        group->first = (uint16_t)slot[0];
        group->rows = (uint16_t)slot[1], group->fewer_rows = (uint16_t)(slot[1] - 1);
        group->cols = (uint16_t)slot[2], group->fewer_cols = (uint16_t)(slot[2] - 1);
        for (int k = 0; k < FW_GROUP / 2; k++) group->words[k] = fw_next(rng);
    }
    for (int k = 0; k < FW_AHEAD / FW_GROUP; k++)
        fw_basic_moves(groups + k, (uint16_t)width, ahead->cells + k * FW_GROUP);
}

/* One Metropolis step without a branch, in whole numbers, so the total must be below 2^32. Returns
 * whether the move was taken. If asked, sets the `change` that it makes to Pearson's statistic. */
static inline int64_t fw_basic_step(int64_t *x, const fw_ahead *ahead, ptrdiff_t k,
                                    const double *inverse, double *change) {
    const size_t a = ahead->cells[k], b = ahead->cells[FW_AHEAD + k];
    const size_t c = ahead->cells[2 * FW_AHEAD + k], d = ahead->cells[3 * FW_AHEAD + k];
    const int64_t p = x[a], q = x[b], u = x[c], v = x[d];
    uint64_t word = ahead->words[k];
    if (change) /* Losing an item undoes gaining it. */
        *change = (FW_PEARSON_CHANGE(p, 1, inverse[a]) - FW_PEARSON_CHANGE(u - 1, 1, inverse[c])) +
                  (FW_PEARSON_CHANGE(q, 1, inverse[b]) - FW_PEARSON_CHANGE(v - 1, 1, inverse[d]));
    const int64_t take = fw_digit(&word, (uint64_t)((p + 1) * (q + 1))) < (uint64_t)(u * v);
    x[a] = p + take, x[b] = q + take, x[c] = u - take, x[d] = v - take;
    return take;
}

/* A step's rounding error is within this times the running sum plus 2. */
#define FW_STEP_ROUNDING (8 * DBL_EPSILON)

/* Pearson's statistic as the chain moves. It is within FW_STEP_ROUNDING * doubt of the truth. */
typedef struct {
    double running, doubt, observed;
    int64_t accepted;
} fw_followed;

static inline int fw_may_tie(const fw_followed *pearson) {
    return fabs(pearson->running - pearson->observed) <= FW_STEP_ROUNDING * pearson->doubt;
}

/* Takes the steps from `first` to `end`, and writes the statistic after each. It stops early at a
 * table that may tie with the observed one, and returns how many steps it took.
 *
 * The loop needs every register, so it must not be inlined. */
#ifdef __GNUC__
__attribute__((noinline))
#endif
static ptrdiff_t fw_follow_pearson(int64_t *x, const fw_ahead *ahead, ptrdiff_t first,
                                   ptrdiff_t end, const double *inverse, fw_followed *state,
                                   double *out) {
    const double times[2] = {0, 1};
    double values[FW_AHEAD], change;
    fw_followed pearson = *state;
    ptrdiff_t k = first;
    do {
        const int64_t take = fw_basic_step(x, ahead, k, inverse, &change);
        pearson.accepted += take;
        values[k++] = pearson.running += times[take] * change;
        pearson.doubt += pearson.running;
    } while (k < end && !fw_may_tie(&pearson));
    memcpy(out, values + first, (size_t)(k - first) * sizeof *out);
    *state = pearson;
    return k - first;
}

#endif
