/* Tables of up to 3 x 3, and the strips that they lie in. strips.h explains the words. */
#ifndef FIBERWALK_SMALL_POINTS_H
#define FIBERWALK_SMALL_POINTS_H

#include "terms.h"

typedef struct {
    int64_t cell[9];
    fw_scaled weight;       /* its probability over the observed table's */
    double value, last_row; /* the statistic, and the last row's share of it */
} fw_point;

/* A strip, with either row on top. `top` and `bottom` are the first cells of its rows. */
typedef struct {
    fw_source source;
    int top, bottom;
    int64_t size[3];
    double limit; /* from which the two rows' value is extreme */
    const int64_t *last_row;
} fw_strip;

FW_ALWAYS_INLINE double fw_column(const fw_terms *terms, const fw_strip *strip, int j, int64_t count) {
    return fw_term_from(strip->source, terms, strip->top + j, count)
           + fw_term_from(strip->source, terms, strip->bottom + j, strip->size[j] - count);
}

static inline fw_strip fw_strip_of(const fw_point *point, const fw_terms *terms) {
    const int64_t *cell = point->cell;
    fw_strip strip = {terms->source, 0, 3, {cell[0] + cell[3], cell[1] + cell[4], cell[2] + cell[5]},
                      terms->limit - point->last_row, cell + 6};
    return strip;
}

#endif
