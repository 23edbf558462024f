/* Compares a cell's adjusted residual with the observed one, and counts as it goes. It is in C
 * because the direct draws use it, on vectors too. `Residuals` in scorers.pyx reads whole tables. */
#ifndef FIBERWALK_RESIDUALS_H
#define FIBERWALK_RESIDUALS_H

#include <math.h>
#include <stdint.h>

/* One cell, as a row of doubles. */
typedef struct {
    double expected;
    double scale; /* turns a distance from the fit into a residual */
    double slack; /* a bound on the residual's rounding error */
    double least; /* the least absolute residual that reaches the observed one */
    /* 1 if a count of 0 reaches it, else 0. */
    double empty_reaches;
    /* The tables so far that reached it, less `empty_reaches` for every table. So an empty cell
     * adds nothing, and need not be visited. */
    double reached;
} fw_residual;

typedef struct {
    fw_residual *cells;
    const double *empty_top; /* for each row, the largest residual that a count of 0 has in it */
} fw_residuals;

/* A cell's absolute residual, rounded up. `distance` may be one number or a vector of them. */
#define FW_RESIDUAL(cell, distance) ((distance) * (cell)->scale + (cell)->slack)

static inline double fw_residual_size(const fw_residual *cell, int64_t count) {
    return FW_RESIDUAL(cell, fabs((double)count - cell->expected));
}

/* Counts one cell of one table, and returns the larger of its residual and `top`. */
static inline double fw_visit(fw_residual *cell, int64_t count, double top) {
    double size = fw_residual_size(cell, count);
    cell->reached += (size >= cell->least) - cell->empty_reaches;
    return size > top ? size : top;
}

#endif
