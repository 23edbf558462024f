/* The statistic of a small table, and how it compares with the observed one.
 *
 * A table is *extreme* if its statistic is as large as the observed one or larger. The p-value is the
 * probability of those tables. The others are *inside*: they form one convex set around the fit. */
#ifndef FIBERWALK_SMALL_TERMS_H
#define FIBERWALK_SMALL_TERMS_H

#include <float.h>
#include <string.h>

#include "core/pearson.h"
#include "weights.h"

/* In tables of fewer items than this, values that agree to rounding are taken as ties. Their rounding
 * is below 1e-10, and two tables that nearly mirror each other differ by 1e-6 or more. That gap shrinks
 * with the square of the counts, so larger tables are compared precisely. */
#define FW_FEW_ITEMS 2048
/* Tables of fewer items than this may look their terms up. It bears on speed alone. */
#define FW_TABLED 16384

typedef enum { FW_FROM_TABLE, FW_FROM_PEARSON, FW_FROM_CACHE } fw_source;

typedef struct {
    uint64_t key;
    double term;
} fw_cached;

/* One thread's means to find terms. The fields before the first gap are set once. */
typedef struct {
    double (*term)(int kind, double count, double expected);
    /* The sign of the second table's statistic less the first's, given that it is within `band`. */
    int (*compare)(int kind, const int64_t *one, const int64_t *other, int rows, int cols, double band);
    int kind, is_pearson, deviance;
    int wants_ties; /* whether the probability of the ties is needed, for a mid-p value */
    const volatile int64_t *stop; /* once this is not 0, sums end early and mean nothing */
    /* Terms at a fit of 1, for a statistic whose order of tables does not depend on the fit. */
    const double *tabled;
    fw_cached *cache; /* `cache_size` entries for each cell, zeroed at first */
    int64_t cache_size; /* a power of 2 */

    fw_source source;
    double fit[9], inverse[9];
    /* A count's key is `first_key` plus the count, so no two tables share a key. */
    uint64_t first_key, last_key;
    /* The observed table, its statistic, and Pearson's. The table is kept from FW_FEW_ITEMS items on. */
    int64_t table[9], total;
    int rows, cols;
    double observed, pearson;
    /* Values from `limit` up are extreme. Those within `band` below it are too close to call. */
    double limit, band;
} fw_terms;

FW_ALWAYS_INLINE double fw_cached_term(const fw_terms *terms, int cell, int64_t count) {
    uint64_t key = terms->first_key + (uint64_t)count;
    fw_cached *entry = terms->cache + cell * terms->cache_size + (count & (terms->cache_size - 1));
    if (entry->key != key) {
        entry->key = key;
        entry->term = terms->term(terms->kind, (double)count, terms->fit[cell]);
    }
    return entry->term;
}

/* `source` is that of `terms`. Where it is a constant, the choice costs nothing. */
FW_ALWAYS_INLINE double fw_term_from(fw_source source, const fw_terms *terms, int cell, int64_t count) {
    if (source == FW_FROM_TABLE) return terms->tabled[count];
    if (source == FW_FROM_CACHE) return fw_cached_term(terms, cell, count);
    return FW_PEARSON((double)count, terms->fit[cell], terms->inverse[cell]);
}

static inline double fw_term_at(const fw_terms *terms, int cell, int64_t count) {
    return fw_term_from(terms->source, terms, cell, count);
}

/* `tolerance` bounds the rounding error of the difference between two tables' values. */
static inline void fw_set_limit(fw_terms *terms, double observed, double tolerance) {
    /* Where all close values are ties, and ties need not be counted, no table needs a second look. */
    const int second_look = terms->wants_ties || terms->total >= FW_FEW_ITEMS;
    terms->observed = observed;
    terms->limit = second_look ? observed + tolerance : observed - tolerance;
    terms->band = second_look ? 2 * tolerance : 0;
}

/* For a table whose value is too close to call: 1 if it is more extreme than the observed one, 0 if
 * they tie, and -1 if it is less. */
static inline int fw_compare_close(const fw_terms *terms, const int64_t *table) {
    if (terms->total < FW_FEW_ITEMS) return 0;
    return terms->compare(terms->kind, terms->table, table, terms->rows, terms->cols, terms->band);
}

/* Turns to a new table, whose total is `total`. */
FW_ALWAYS_INLINE void fw_observe(fw_terms *terms, const int64_t *table, int rows, int cols,
                                 int64_t total) {
    double row[3] = {0, 0, 0}, col[3] = {0, 0, 0}, n = (double)total, observed = 0, pearson = 0;
    double ulps;
    terms->total = total;
    if (total >= FW_FEW_ITEMS) {
        terms->rows = rows, terms->cols = cols;
        memcpy(terms->table, table, (size_t)(rows * cols) * sizeof *table);
    }
    if (terms->tabled && total < FW_TABLED) {
        terms->source = FW_FROM_TABLE;
        for (int cell = 0; cell < rows * cols; cell++) observed += terms->tabled[table[cell]];
        /* Each of two sums has up to nine terms, good to a few ulps of themselves and their counts. */
        fw_set_limit(terms, observed, 12 * DBL_EPSILON * (observed + n));
        if (rows < 3 && total < FW_FEW_ITEMS) return; /* Neither its cost nor its weight needs the fit. */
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
    ulps = 64 * (observed + 1) + 8 * sqrt(2 * n * ((pearson < observed ? pearson : observed) + 1));
    fw_set_limit(terms, observed, DBL_EPSILON * ulps);
}

#endif
