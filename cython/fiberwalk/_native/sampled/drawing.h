/* What the two ways of drawing a table, lanes.h and shuffle.h, have in common. */
#ifndef FIBERWALK_DRAWING_H
#define FIBERWALK_DRAWING_H

#include <stddef.h>
#include <stdint.h>

#include "core/pearson.h"
#include "core/residuals.h"

enum { FW_DONE, FW_STOPPED, FW_INCONSISTENT };

#define FW_LANES 256 /* The most tables in a batch. More would crowd the first-level cache. */

#define FW_SHOULD_STOP(flag) (*(const volatile int64_t *)(flag) != 0)

/* The rows of a table, or its columns. Class k is start[k], ..., start[k + 1] - 1. */
typedef struct {
    int64_t size, classes;
    const int64_t *sums, *start, *class_sums;
} fw_side;

/* A statistic that is a sum over cells. `inverse` is NULL unless it is Pearson's, and `term` is
 * NULL if there is no such statistic. Then whole tables are wanted, unless `residuals` is set. */
typedef struct {
    const double *expected, *inverse;
    double (*term)(void *terms, int64_t cell, int64_t count);
    void *terms;
    const fw_residuals *residuals;
} fw_statistic;

/* The cores of a batch of tables: `shared` by all if that is not NULL, else one in each lane. */
typedef struct {
    const int64_t *shared;
    double *own; /* [cell][lane] */
    int64_t lanes;
} fw_cores;

/* Kahan's summation. Sparse tables add the same few terms again and again, and the errors of a
 * plain sum would then pile up on one side. */
static inline void fw_add(double *sum, double *lost, double term) {
    double part = term + *lost, next = *sum + part;
    *lost = part - (next - *sum);
    *sum = next;
}

#endif
