/* Compares a table's adjusted residuals with the observed ones, and counts as it goes. */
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
    int64_t rows, cols;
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

/* Counts a whole table, and returns its largest absolute residual. */
static inline double fw_visit_table(const fw_residuals *residuals, const int64_t *table) {
    const int64_t cols = residuals->cols;
    fw_residual *cells = residuals->cells;
    double top = 0;
    for (int64_t i = 0; i < residuals->rows; i++, table += cols, cells += cols) {
        int64_t j = 0;
        if (residuals->empty_top[i] <= top)
            for (; j + 4 <= cols; j += 4) {
                if (!(table[j] | table[j + 1] | table[j + 2] | table[j + 3])) continue;
                for (int k = 0; k < 4; k++) top = fw_visit(cells + j + k, table[j + k], top);
            }
        for (; j < cols; j++) top = fw_visit(cells + j, table[j], top);
    }
    return top;
}

/* The same, given a list of the occupied cells. `by_empty` has the cells in which a count of 0 has
 * the largest residuals, from the largest down. It has more than can be occupied, or else all. */
static inline double fw_visit_occupied(const fw_residuals *residuals, const int64_t *table,
                                       const int64_t *occupied, int64_t count,
                                       const int64_t *by_empty) {
    double top = 0;
    for (int64_t k = 0; k < count; k++)
        top = fw_visit(residuals->cells + occupied[k], table[occupied[k]], top);
    for (int64_t k = 0; k < residuals->rows * residuals->cols; k++)
        if (!table[by_empty[k]]) return fw_visit(residuals->cells + by_empty[k], 0, top);
    return top;
}

/* For a table whose largest residual is `top`, gives each cell 2 if it reaches its observed
 * residual, else 1 if some other cell does, else 0. */
static inline void fw_grade_cells(const fw_residuals *residuals, const int64_t *table, double top,
                                  double *out) {
    for (int64_t c = 0; c < residuals->rows * residuals->cols; c++) {
        const fw_residual *cell = residuals->cells + c;
        out[c] = (top >= cell->least) + (fw_residual_size(cell, table[c]) >= cell->least);
    }
}

#endif
