/* What draw.pyx hands to the kernels of lanes.h, beside the stages of lanes/stage.h. */
#ifndef FIBERWALK_DRAWING_H
#define FIBERWALK_DRAWING_H

#include <stddef.h>
#include <stdint.h>

#include "core/pearson.h"
#include "core/residuals.h"

enum { FW_DONE, FW_STOPPED, FW_INCONSISTENT };

#define FW_LANES 256 /* The most tables in a batch. More would crowd the first-level cache. */

#define FW_SHOULD_STOP(flag) (*(const volatile int64_t *)(flag) != 0)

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
    int64_t lanes, rows, cols;
    const int64_t *row_sums, *col_sums;
    double *unmatched; /* for the corner recursion: [row class, then column class][lane] */
} fw_cores;

#endif
