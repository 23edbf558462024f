/* The hypergeometric law, at any size and to the far ends of its tails. */

#ifndef FW_NETWORK_URN_H
#define FW_NETWORK_URN_H

#include "base.h"

/* A sum that may lie outside the range of a double: `weight` times exp(log_unit). */
typedef struct {
    double weight, log_unit;
} fw_scaled;

static const fw_scaled FW_SCALED_ZERO = {0, -INFINITY};

/* Weights must lie within about 1e120 of 1, unless they are 0. */
static void fw_add_scaled(fw_scaled *sum, double weight, double log_unit) {
    if (!(weight > 0 && log_unit > -INFINITY)) return;
    if (log_unit <= sum->log_unit) {
        sum->weight += weight * exp(log_unit - sum->log_unit);
    } else {
        sum->weight = weight + (sum->weight > 0 ? sum->weight * exp(sum->log_unit - log_unit) : 0);
        sum->log_unit = log_unit;
    }
}

static inline double fw_log_scaled(fw_scaled sum) { return log(sum.weight) + sum.log_unit; }

/* What lies beyond the 2 x 2 table (a b / c d) as a and d grow, over that table's own weight. */
static double fw_beyond(double a, double b, double c, double d) {
    double weight = 1, sum = 0;
    while (b * c > 0) {
        double ratio = b-- * c-- / (++a * ++d);
        sum += weight *= ratio;
        if (weight <= FW_TAIL_SHARE * sum * (1 - ratio) || sum > 1e100) break;
    }
    return sum;
}

/* Up to this total, differences of log factorials keep 11 decimals. */
#define FW_MOST_FACTORIALS 3000

/* The law of what a row gets of a column's items, if the rows below it get the others. */
typedef struct {
    const fw_problem *problem;
    const double *log_factorial;  /* if NULL, surprises are computed instead */
    int64_t row, below, column;
    double constant;
} fw_urn;

static fw_urn fw_make_urn(
    const fw_problem *problem, const double *log_factorial, int64_t row, int64_t below, int64_t column
) {
    const int64_t sums[5] = {row, below, column, row + below - column, row + below};
    fw_urn urn = {problem, log_factorial, row, below, column, 0};
    for (int k = 0; k < 5; k++) {
        double term = log_factorial ? log_factorial[sums[k]] : fw_surprise_at_fit(problem, sums[k]);
        urn.constant += k < 4 ? term : -term;
    }
    return urn;
}

/* The log probability of a count, which must be possible. */
static double fw_urn_at(const fw_urn *urn, int64_t x) {
    const fw_problem *problem = urn->problem;
    const int64_t counts[4] = {x, urn->row - x, urn->column - x, urn->below - urn->column + x};
    double total = (double)FW_MAX(urn->row + urn->below, 1), sum = urn->constant;
    for (int k = 0; k < 4 && urn->log_factorial; k++) sum -= urn->log_factorial[counts[k]];
    for (int k = 0; k < 4 && !urn->log_factorial; k++) {
        double across = (double)(k < 2 ? urn->row : urn->below);
        double down = (double)(k % 2 ? urn->row + urn->below - urn->column : urn->column);
        sum -= problem->term(problem->surprise, (double)counts[k], across * down / total);
    }
    return sum;
}

/* Adds exp(log_factor) times the probability of the counts below `first` and above `last`. */
static void fw_add_outside(
    fw_scaled *sum, const fw_urn *urn, int64_t first, int64_t last, double log_factor
) {
    double beyond[2];
    for (int upper = 0; upper < 2; upper++) {
        int64_t x = upper ? last : first;
        double a = (double)x, b = (double)(urn->row - x), c = (double)(urn->column - x);
        double d = (double)(urn->below - urn->column + x);
        beyond[upper] = upper ? fw_beyond(a, b, c, d) : fw_beyond(b, a, d, c);
    }
    /* Only a tail that holds the mode can be so large, and beside that the counts inside are nothing. */
    if (FW_MAX(beyond[0], beyond[1]) > 1e100) {
        fw_add_scaled(sum, 1, log_factor);
        return;
    }
    if (beyond[0] > 0) fw_add_scaled(sum, beyond[0], log_factor + fw_urn_at(urn, first));
    if (beyond[1] > 0) fw_add_scaled(sum, beyond[1], log_factor + fw_urn_at(urn, last));
}

static inline int64_t fw_urn_mode(int64_t row, int64_t below, int64_t column) {
    double mode = (double)(row + 1) * (double)(column + 1) / (double)(row + below + 2);
    return FW_MAX(FW_MIN((int64_t)mode, FW_MIN(row, column)), column - below);
}

#endif
