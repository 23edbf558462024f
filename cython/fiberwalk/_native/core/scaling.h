/* Proportional scaling of a null fit to the sums of the levels, the rows and the columns.
 *
 * The fit of a cell is its null fit times a multiplier for each of its three sums. A cell that is
 * alone in its level is fitted exactly, and takes no part. The background is never listed: see
 * `fiberwalk._model.fit.scaling`.
 */
#ifndef FIBERWALK_SCALING_H
#define FIBERWALK_SCALING_H

#include <math.h>
#include <stdint.h>

enum { FW_ROW, FW_COL, FW_LEVEL };

typedef struct {
    int64_t levels, height, width, background, scaled, alone, count;
    const int64_t *others;
    const double *null;
    /* Arrays with an entry for each sum have the levels, then the rows, and then the columns. This
     * one has the background's factors, and `work` has room for the four below. */
    const double *factors;
    double *work;
    double *target, *multiplier, *fitted, *null_sum;
} fw_scaling;

/* Sets `fitted` for the sums of one side, leaving out their own multipliers. */
static void fw_side_sums(fw_scaling *s, int side) {
    const int64_t first[3] = {s->levels, s->levels + s->height, 0};
    const int64_t size[3] = {s->height, s->width, s->levels};
    const int one = side == FW_ROW ? FW_COL : FW_ROW, two = side == FW_LEVEL ? FW_COL : FW_LEVEL;
    const double *by_one = s->multiplier + first[one], *by_two = s->multiplier + first[two];
    const double *factor_one = s->factors + first[one], *factor_two = s->factors + first[two];
    double *fitted = s->fitted + first[side], across = 0, down = 0, holes = 0;
    const int64_t *cell;
    int64_t k;
    for (k = 0; k < size[one]; k++) across += factor_one[k] * by_one[k];
    if (side == FW_LEVEL) {
        for (k = 0; k < size[two]; k++) down += factor_two[k] * by_two[k];
        for (k = 0, cell = s->others; k < s->count; k++, cell += 3)
            holes += factor_one[cell[one]] * by_one[cell[one]] * factor_two[cell[two]] *
                     by_two[cell[two]];
        for (k = 0; k < size[side]; k++) fitted[k] = 0;
        fitted[s->background] = across * down - holes;
    } else {
        for (k = 0; k < size[side]; k++) fitted[k] = 0;
        for (k = 0, cell = s->others; k < s->count; k++, cell += 3)
            fitted[cell[side]] += factor_one[cell[one]] * by_one[cell[one]];
        for (k = 0; k < size[side]; k++)
            fitted[k] = (across - fitted[k]) * s->factors[first[side] + k] * by_two[s->background];
    }
    for (k = 0, cell = s->others; k < s->scaled; k++, cell += 3)
        fitted[cell[side]] += s->null[k] * by_one[cell[one]] * by_two[cell[two]];
}

static void fw_start_scaling(fw_scaling *s, const int64_t *sums) {
    int64_t size = s->levels + s->height + s->width, k;
    int is_first = s->null_sum == NULL;
    s->target = s->work;
    s->multiplier = s->work + size;
    s->fitted = s->work + 2 * size;
    s->null_sum = s->work + 3 * size;
    for (k = 0; k < size; k++) {
        s->target[k] = (double)sums[k];
        s->multiplier[k] = 1;
    }
    for (k = s->scaled; k < s->scaled + s->alone; k++) {
        const int64_t *cell = s->others + 3 * k;
        s->target[s->levels + cell[FW_ROW]] -= s->target[cell[FW_LEVEL]];
        s->target[s->levels + s->height + cell[FW_COL]] -= s->target[cell[FW_LEVEL]];
        s->target[cell[FW_LEVEL]] = 0;
    }
    if (is_first) {
        fw_side_sums(s, FW_LEVEL);
        for (k = 0; k < s->levels; k++) s->null_sum[k] = s->fitted[k];
    }
}

/* One round. Returns the sum of (fitted - target)^2 / target, each just before its scaling. */
static double fw_scale(fw_scaling *s) {
    const int64_t first[3] = {s->levels, s->levels + s->height, 0};
    const int64_t size[3] = {s->height, s->width, s->levels};
    double misfit = 0;
    int64_t k;
    int side;
    for (side = FW_ROW; side <= FW_LEVEL; side++) {
        fw_side_sums(s, side);
        for (k = first[side]; k < first[side] + size[side]; k++) {
            double gap = s->fitted[k] * s->multiplier[k] - s->target[k];
            if (s->target[k] > 0 && !(s->fitted[k] > 0)) return INFINITY;
            misfit += s->target[k] > 0 ? gap * gap / s->target[k] : s->multiplier[k];
            s->multiplier[k] = s->target[k] > 0 ? s->target[k] / s->fitted[k] : 0;
        }
    }
    return misfit;
}

/* After a round, the rise in the Poisson log-likelihood from the null fit, on the cells that take
 * part. */
static double fw_scaled_gain(fw_scaling *s) {
    int64_t size = s->levels + s->height + s->width, k;
    double gain = 0;
    for (k = 0; k < s->levels; k++) gain += s->null_sum[k] - s->target[k];
    for (k = 0; k < size; k++)
        if (s->target[k] > 0) gain += s->target[k] * log(s->multiplier[k]);
    return gain;
}

#endif
