/* One table by shuffling its items, in O(n) time whatever its shape.
 *
 * An item is the number of its column. The items of each column class are dealt to the row classes
 * as the core says, and those of each row class are dealt to its rows. */
#ifndef FIBERWALK_SHUFFLE_H
#define FIBERWALK_SHUFFLE_H

#include <math.h>
#include <string.h>

#include "drawing.h"
#include "core/rng.h"

#define FW_SHUFFLE_CHUNK 65536 /* Items or cells between two looks at the stop flag. */

typedef struct {
    fw_side rows, cols;
    fw_statistic statistic;
    uint32_t *by_col, *by_row; /* The items. With one row class these are the same array. */
    int64_t *next;             /* for each row class, its first free place in by_row */
    uint32_t *counts;          /* of one row, and 0 between rows */
    uint8_t *sparse;           /* for each row, whether to visit only the cells that it hits */
    double constant;           /* the terms of those rows when they are empty */
    int64_t *table;
} fw_shuffler;

/* Chooses the sparse rows. Their terms cancel against the constant, whose size is about the row's
 * sum, so that must not be far above the sum of the standard deviations of its cells. */
static inline void fw_plan_shuffle(fw_shuffler *s) {
    const fw_statistic *statistic = &s->statistic;
    const int64_t cols = s->cols.size;
    double lost = 0;
    s->constant = 0;
    for (int64_t i = 0; i < s->rows.size; i++) {
        int64_t sum = s->rows.sums[i];
        double spread = 0;
        if (sum > 16 && sum < cols)
            for (int64_t j = 0; j < cols; j++) spread += sqrt(statistic->expected[i * cols + j]);
        s->sparse[i] = sum < cols && (sum <= 16 || (double)sum <= 4 * spread);
        if (!s->sparse[i]) continue;
        for (int64_t cell = i * cols; cell < (i + 1) * cols; cell++) {
            /* Pearson's term for an empty cell is its fit. */
            double empty = statistic->inverse ? statistic->expected[cell]
                                              : statistic->term(statistic->terms, cell, 0);
            fw_add(&s->constant, &lost, empty);
        }
        /* FW_PEARSON_CHANGE gives 2 too much for each item. */
        if (statistic->inverse) fw_add(&s->constant, &lost, -2 * (double)sum);
    }
}

/* Puts the items in order, so that what follows depends on the random bits alone. */
static inline void fw_reset_shuffle(fw_shuffler *s) {
    uint32_t *item = s->by_col;
    for (int64_t j = 0; j < s->cols.size; j++)
        for (int64_t k = 0; k < s->cols.sums[j]; k++) *item++ = (uint32_t)j;
    if (s->counts) memset(s->counts, 0, (size_t)s->cols.size * sizeof *s->counts);
}

/* Swaps items[0] with an exactly uniform one of the first `size`, given 32 random bits. */
static inline void fw_swap_first(fw_rng *rng, uint32_t bits, uint32_t *items, uint32_t size) {
    uint64_t product = (uint64_t)bits * size;
    while ((uint32_t)product < size && (uint32_t)product < (0 - size) % size)
        product = (fw_next(rng) >> 32) * size;
    uint32_t chosen = items[product >> 32];
    items[product >> 32] = items[0];
    items[0] = chosen;
}

/* Makes the first `count` of `size` items a uniform sample of them, in uniform order. */
static inline int fw_sample(fw_rng *state, uint32_t *items, int64_t size, int64_t count,
                            const int64_t *stop) {
    fw_rng rng = *state;
    for (int64_t k = 0; k < count; k += 2) {
        uint64_t word = fw_next(&rng);
        fw_swap_first(&rng, (uint32_t)word, items + k, (uint32_t)(size - k));
        if (k + 1 == count) break;
        fw_swap_first(&rng, (uint32_t)(word >> 32), items + k + 1, (uint32_t)(size - k - 1));
        if (k % FW_SHUFFLE_CHUNK == 0 && FW_SHOULD_STOP(stop)) return FW_STOPPED;
    }
    *state = rng;
    return FW_DONE;
}

static inline int64_t fw_core_cell(const fw_cores *cores, int64_t cell, int lane) {
    return cores->shared ? cores->shared[cell] : (int64_t)cores->own[cell * cores->lanes + lane];
}

static inline int fw_deal_to_classes(fw_shuffler *s, fw_rng *rng, const fw_cores *cores, int lane,
                                     const int64_t *stop) {
    const int64_t classes = s->rows.classes, width = s->cols.classes;
    uint32_t *items = s->by_col;
    for (int64_t k = 0, place = 0; k < classes; place += s->rows.class_sums[k++])
        s->next[k] = place;
    for (int64_t l = 0; l < width; l++) {
        int64_t size = s->cols.class_sums[l];
        int64_t last = fw_core_cell(cores, (classes - 1) * width + l, lane);
        if (s->cols.start[l + 1] - s->cols.start[l] > 1 &&
            fw_sample(rng, items, size, size - last, stop))
            return FW_STOPPED;
        for (int64_t k = 0; k < classes; k++) {
            int64_t count = fw_core_cell(cores, k * width + l, lane);
            if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
            if (count == 0) continue;
            memcpy(s->by_row + s->next[k], items, (size_t)count * sizeof *items);
            s->next[k] += count;
            items += count;
        }
    }
    return FW_DONE;
}

/* The terms of the cells that some items hit, or of a run of cells. Both clear their counts. */
static inline double fw_hit_terms(const fw_shuffler *s, int64_t offset, const uint32_t *items,
                                  int64_t size) {
    const fw_statistic *statistic = &s->statistic;
    double part = 0;
    for (int64_t k = 0; k < size; k++) {
        int64_t count = s->counts[items[k]], cell = offset + items[k];
        s->counts[items[k]] = 0;
        if (statistic->inverse)
            part += FW_PEARSON_CHANGE(0, count, statistic->inverse[cell]);
        else if (count)
            part += statistic->term(statistic->terms, cell, count) -
                    statistic->term(statistic->terms, cell, 0);
    }
    return part;
}

static inline double fw_run_terms(const fw_shuffler *s, int64_t offset, int64_t first,
                                  int64_t size) {
    const fw_statistic *statistic = &s->statistic;
    double part = 0;
    for (int64_t j = first; j < first + size; j++) {
        int64_t cell = offset + j;
        if (statistic->inverse)
            part += FW_PEARSON(s->counts[j], statistic->expected[cell], statistic->inverse[cell]);
        else
            part += statistic->term(statistic->terms, cell, s->counts[j]);
        s->counts[j] = 0;
    }
    return part;
}

/* Counts the residuals of row i, and returns the larger of `top` and theirs. It clears the row's
 * counts. Empty cells are passed over where none of them could raise `top`. */
static inline double fw_visit_row(const fw_shuffler *s, int64_t i, const uint32_t *items,
                                  double top) {
    const fw_residuals *residuals = s->statistic.residuals;
    const int64_t cols = s->cols.size, size = s->rows.sums[i];
    fw_residual *cells = residuals->cells + i * cols;
    const int sparse = size < cols && residuals->empty_top[i] <= top;
    for (int64_t k = 0; k < (sparse ? size : cols); k++) {
        int64_t j = sparse ? items[k] : k; /* A cell that is hit again is empty by then. */
        top = fw_visit(cells + j, s->counts[j], top);
        s->counts[j] = 0;
    }
    return top;
}

/* Adds row i, which holds `items`, to the table or to the sum. */
static inline int fw_record_row(fw_shuffler *s, int64_t i, const uint32_t *items, double *sum,
                                double *lost, const int64_t *stop) {
    const int64_t cols = s->cols.size, size = s->rows.sums[i], offset = i * cols;
    if (s->table)
        for (int64_t j = 0; j < cols; j += FW_SHUFFLE_CHUNK) {
            int64_t count = cols - j < FW_SHUFFLE_CHUNK ? cols - j : FW_SHUFFLE_CHUNK;
            if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
            memset(s->table + offset + j, 0, (size_t)count * sizeof *s->table);
        }
    for (int64_t first = 0; first < size; first += FW_SHUFFLE_CHUNK) {
        int64_t end = size - first < FW_SHUFFLE_CHUNK ? size : first + FW_SHUFFLE_CHUNK;
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        if (s->table)
            for (int64_t k = first; k < end; k++) s->table[offset + items[k]]++;
        else
            for (int64_t k = first; k < end; k++) s->counts[items[k]]++;
    }
    if (s->statistic.residuals) *sum = fw_visit_row(s, i, items, *sum);
    if (s->table || s->statistic.residuals) return FW_DONE;
    for (int64_t first = 0, end = s->sparse[i] ? size : cols; first < end; first += 64) {
        int64_t count = end - first < 64 ? end - first : 64;
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        fw_add(sum, lost,
               s->sparse[i] ? fw_hit_terms(s, offset, items + first, count)
                            : fw_run_terms(s, offset, first, count));
    }
    return FW_DONE;
}

/* Refines the core of one lane, into s->table if there is one, and else into *value. */
static inline int fw_shuffle(fw_shuffler *s, fw_rng *rng, const fw_cores *cores, int lane,
                             double *value, const int64_t *stop) {
    uint32_t *items = s->by_row;
    double sum = s->constant, lost = 0;
    if (s->rows.classes > 1 && fw_deal_to_classes(s, rng, cores, lane, stop)) return FW_STOPPED;
    for (int64_t k = 0; k < s->rows.classes; k++) {
        int64_t size = s->rows.class_sums[k], last = s->rows.start[k + 1] - 1;
        if (fw_sample(rng, items, size, size - s->rows.sums[last], stop)) return FW_STOPPED;
        for (int64_t i = s->rows.start[k]; i <= last; items += s->rows.sums[i++])
            if (fw_record_row(s, i, items, &sum, &lost, stop)) return FW_STOPPED;
    }
    *value = sum > 0 ? sum : 0; /* No term is negative, but the constant cancels. */
    return FW_DONE;
}

#endif
