/* What the kernels for small tables share: the terms of the statistic, and hypergeometric tails.
 *
 * A table is *inside* if it is less extreme than the observed one, and otherwise *outside*. The
 * p-value is the probability of the tables outside. */
#ifndef FIBERWALK_SMALL_TERMS_H
#define FIBERWALK_SMALL_TERMS_H

#include <float.h>
#include <math.h>
#include <stdint.h>

#include "core/pearson.h"

#define FW_TABLED 2048  /* Tables of fewer items than this may look their terms up. */
#define FW_CACHED 512   /* How many terms each cell remembers otherwise. */
#define FW_CUT 1e-12    /* The share of a tail that may be left out. */

typedef enum { FW_FROM_TABLE, FW_FROM_PEARSON, FW_FROM_CACHE } fw_source;

typedef struct {
    uint64_t key;
    double term;
} fw_cached;

/* One thread's means to find terms. The first six fields are set once. */
typedef struct {
    double (*term)(int kind, double count, double expected);
    int kind, is_pearson;
    double ties; /* -1 if tables that tie with the observed one are outside, and 1 if inside */
    /* Terms at a fit of 1, for a statistic whose order of tables does not depend on the fit. */
    const double *tabled;
    fw_cached (*cache)[FW_CACHED]; /* one for each cell, zeroed at first */

    fw_source source;
    double fit[9], inverse[9];
    /* A count's key is `first_key` plus the count, so no two tables share a key. */
    uint64_t first_key, last_key;
    /* The observed table's statistic, Pearson's, and the value from which tables are outside. */
    double observed, pearson, limit;
} fw_terms;

static double fw_cached_term(const fw_terms *terms, int cell, int64_t count) {
    uint64_t key = terms->first_key + (uint64_t)count;
    fw_cached *entry = &terms->cache[cell][count & (FW_CACHED - 1)];
    if (entry->key != key) {
        entry->key = key;
        entry->term = terms->term(terms->kind, (double)count, terms->fit[cell]);
    }
    return entry->term;
}

static inline double fw_term_at(const fw_terms *terms, int cell, int64_t count) {
    if (terms->source == FW_FROM_TABLE) return terms->tabled[count];
    if (terms->source == FW_FROM_CACHE) return fw_cached_term(terms, cell, count);
    return FW_PEARSON((double)count, terms->fit[cell], terms->inverse[cell]);
}

/* Turns to a new table, whose total is `total`. */
static inline void fw_observe(fw_terms *terms, const int64_t *table, int rows, int cols,
                              int64_t total) {
    double row[3] = {0, 0, 0}, col[3] = {0, 0, 0}, n = (double)total, observed = 0, pearson = 0;
    double tolerance;
    if (terms->tabled && total < FW_TABLED) {
        terms->source = FW_FROM_TABLE;
        for (int cell = 0; cell < rows * cols; cell++) observed += terms->tabled[table[cell]];
        terms->observed = observed;
        terms->limit = observed + terms->ties * 12 * DBL_EPSILON * (observed + n);
        if (rows < 3) return; /* Only the cost of a 3 x 3 table needs the fit. */
    }
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < cols; j++) {
            double count = (double)table[i * cols + j];
            row[i] += count, col[j] += count;
        }
    }
    for (int i = 0; i < rows; i++) {
        for (int j = 0; j < cols; j++) {
            int cell = i * cols + j;
            double product = row[i] * col[j];
            terms->fit[cell] = product > 0 ? product / n : 0;
            terms->inverse[cell] = product > 0 ? n / product : 0;
            pearson += FW_PEARSON((double)table[cell], terms->fit[cell], terms->inverse[cell]);
        }
    }
    terms->pearson = pearson;
    if (terms->tabled && total < FW_TABLED) return;

    if (terms->is_pearson) {
        terms->source = FW_FROM_PEARSON;
        observed = pearson;
    } else {
        terms->source = FW_FROM_CACHE;
        terms->first_key = terms->last_key + 1;
        terms->last_key = terms->first_key + (uint64_t)total;
        for (int cell = 0; cell < rows * cols; cell++) observed += fw_term_at(terms, cell, table[cell]);
    }
    /* A term is off by a few ulps of itself and of |count - fit|. The square root bounds the sum of
     * those distances, on this table and on any that ties with it. */
    tolerance = 64 * (observed + 1) + 8 * sqrt(2 * n * ((pearson < observed ? pearson : observed) + 1));
    terms->observed = observed;
    terms->limit = observed + terms->ties * DBL_EPSILON * tolerance;
}

/* A 2 x 2 table that is about to move: each step takes one from both `down` cells and adds one to
 * both `up` cells. */
typedef struct {
    double down1, down2, up1, up2;
} fw_corner;

static inline fw_corner fw_corner_of(int64_t down1, int64_t down2, int64_t up1, int64_t up2) {
    fw_corner corner = {(double)down1, (double)down2, (double)up1, (double)up2};
    return corner;
}

/* Takes a step, and returns the new table's probability over the old one's. */
static inline double fw_step(fw_corner *corner) {
    return corner->down1-- * corner->down2-- / (++corner->up1 * ++corner->up2);
}

/* The probability of all the tables beyond this one, over its own. The law is log-concave, so a
 * term that is FW_CUT of the first leaves at most that share of the sum. */
static inline double fw_beyond(fw_corner corner) {
    double term = fw_step(&corner), sum = term, least = FW_CUT * term;
    while (term > least) {
        /* Two steps for each test. Past the last table the terms stay 0. */
        double first = fw_step(&corner), second = fw_step(&corner);
        sum += term * first;
        sum += term *= first * second;
    }
    return sum;
}

#endif
