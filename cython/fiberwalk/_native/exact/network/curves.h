/* Tables of each cell's terms, and of bounds on what the rest of a row can add. */

#ifndef FW_NETWORK_CURVES_H
#define FW_NETWORK_CURVES_H

#include "plan.h"

/* A convex function of a count, on the counts where it is low enough to matter. */
typedef struct {
    int64_t first, size;
    double *at;
} fw_curve;

static inline double fw_at(const fw_curve *curve, int64_t count) {
    uint64_t place = (uint64_t)(count - curve->first);
    return place < (uint64_t)curve->size ? curve->at[place] : INFINITY;
}

/* The count farthest from `inside`, towards `end`, whose term is at most `ceiling`. */
static int64_t fw_farthest(
    fw_term term, int kind, double fit, double ceiling, int64_t inside, int64_t end
) {
    if (llabs(end - inside) < 8 || term(kind, (double)end, fit) <= ceiling) return end;
    while (llabs(end - inside) > 1) {
        int64_t middle = inside + (end - inside) / 2;
        *(term(kind, (double)middle, fit) <= ceiling ? &inside : &end) = middle;
    }
    return end;
}

static int fw_fill(fw_curve *curve, fw_term term, int kind, double fit, fw_meter *meter) {
    if (!fw_affords(meter, FW_TERM_STEPS * (double)curve->size)) return 0;
    if (!(curve->at = FW_NEW(meter, double, curve->size))) return 0;
    for (int64_t k = 0; k < curve->size; k++) {
        if (k % 4096 == 0 && !fw_spend(meter, FW_TERM_STEPS * (double)FW_MIN(curve->size - k, 4096))) return 0;
        curve->at[k] = term(kind, (double)(curve->first + k), fit);
    }
    return 1;
}

/* Tabulates at least those counts from `smallest` to `largest` whose terms are at most `ceiling`. */
static int fw_tabulate(
    fw_curve *curve, fw_term term, int kind, double fit, int64_t smallest, int64_t largest,
    double ceiling, fw_meter *meter
) {
    int64_t centre;
    if (!(fit > 0)) largest = 0;
    smallest = FW_MIN(FW_MAX(smallest, 0), largest);
    centre = FW_MAX(FW_MIN((int64_t)fit, largest), smallest);
    curve->first = fw_farthest(term, kind, fit, ceiling, centre, smallest);
    curve->size = fw_farthest(term, kind, fit, ceiling, centre, largest) - curve->first + 1;
    return fw_fill(curve, term, kind, fit, meter);
}

/* The least of a(x) + b(total - x), for each total. As both are convex, each further item goes
   wherever it adds less. */
static int fw_least_sum(
    fw_curve *sum, const fw_curve *a, const fw_curve *b, int64_t largest, double ceiling,
    fw_meter *meter
) {
    int64_t i = 0, j = 0;
    sum->first = a->first + b->first, sum->size = 0;
    if (!fw_spend(meter, (double)(a->size + b->size))) return 0;
    if (!(sum->at = FW_NEW(meter, double, a->size + b->size))) return 0;
    while (i < a->size && j < b->size && sum->first + sum->size <= largest) {
        double value = a->at[i] + b->at[j];
        if (value <= ceiling) sum->at[sum->size++] = value;
        else if (sum->size) break;
        else sum->first++;
        if (j + 1 == b->size
            || (i + 1 < a->size && a->at[i + 1] - a->at[i] < b->at[j + 1] - b->at[j])) i++;
        else j++;
    }
    return 1;
}

typedef struct {
    fw_curve value;  /* the cell's term */
    fw_curve rest;   /* the least that this cell and those after it in its row add, given their sum */
    /* Where the graph has upper bounds: a bound on the most that those cells add, less `price` for each
       item. The prices are Lagrange multipliers for the column sums. */
    fw_curve most;
    double price;
    /* The fields below are not needed under independence. */
    fw_curve neg_log, weight;  /* the cell's Poisson probability: minus its log, and as a weight */
    fw_curve rest_neg_log;     /* the same for the sum of this cell and those after it */
} fw_cell;

/* The curves of all cells, in the plan's order. A table is extreme if its terms add up to more than
   `high`, and a count is left out if its Poisson probability is below exp(-depth). */
static fw_cell *fw_make_curves(
    const fw_plan *plan, const fw_problem *problem, double high, double depth, int logs,
    fw_meter *meter
) {
    int rows = plan->rows, size = rows * plan->cols;
    fw_cell *cells = FW_NEW(meter, fw_cell, size);
    fw_term term = problem->term;
    double floor_sum = 0;
    /* Fisher's is the one term that is not near 0 at the fit. It is least at the mode. */
    int is_fisher = problem->statistic == problem->poisson;
    if (!cells || !fw_spend(meter, 8 * FW_TERM_STEPS * size)) return NULL;
    for (int cell = 0; is_fisher && cell < size; cell++)
        floor_sum += term(problem->poisson, floor(plan->fit[cell]), plan->fit[cell]);
    for (int i = rows - 1; i >= 0; i = plan->twin[i] - 1) {
        /* The margin of 1e-9 keeps rounding from losing a count that ties. */
        double rest_fit = 0, ceiling = high * (1 + 1e-9) - floor_sum;
        /* Twins have these curves in common. `least_left` is the least that any has left at column j. */
        int64_t row_sum = plan->row[i].sum, least_sum = plan->row[plan->twin[i]].sum;
        int64_t least_left = least_sum - plan->total;
        for (int j = plan->cols - 1; j >= 0; j--) {
            fw_cell *cell = cells + j * rows + i;
            double fit = plan->fit[j * rows + i];
            double own = is_fisher ? term(problem->poisson, floor(fit), fit) : 0;
            int64_t largest = FW_MIN(row_sum, plan->col[j].sum);
            int64_t smallest = least_sum + plan->col[j].sum - plan->total;
            memset(cell, 0, sizeof *cell);
            ceiling += own, rest_fit += fit, least_left += plan->col[j].sum;
            if (plan->independent) {
                double most = high * (1 + 1e-9) - floor_sum + own;
                fw_tabulate(&cell->value, term, problem->statistic, fit, smallest, largest, most, meter);
            } else {
                fw_tabulate(&cell->neg_log, term, problem->poisson, fit, smallest, largest, depth, meter);
                fw_tabulate(
                    &cell->rest_neg_log, term, problem->poisson, rest_fit, least_left, row_sum, depth,
                    meter
                );
                cell->value = cell->weight = cell->neg_log;
                if (!is_fisher) fw_fill(&cell->value, term, problem->statistic, fit, meter);
                if (meter->status) return NULL;
                if (!(cell->weight.at = FW_NEW(meter, double, cell->weight.size))) return NULL;
                for (int64_t k = 0; k < cell->weight.size; k++)
                    cell->weight.at[k] = fw_from_log(logs, -cell->neg_log.at[k]);
            }
            if (meter->status) return NULL;
            if (j == plan->cols - 1) cell->rest = cell->value;
            else if (!fw_least_sum(&cell->rest, &cell->value, &cell[rows].rest, row_sum, ceiling, meter))
                return NULL;
            for (int k = plan->twin[i]; k < i; k++) cells[j * rows + k] = *cell;
        }
    }
    return cells;
}

/* The largest slope of a cell's term from a count of 0, less its column's price. A convex term lies below
   its chord, so no item of a row adds more than the row's largest such slope. Without the prices, the
   bound would put every row's items in the same column. */
static inline double fw_steepest(
    const fw_plan *plan, const fw_problem *problem, const fw_cell *cells, int i, int j, int64_t left
) {
    double count = (double)FW_MAX(FW_MIN(left, plan->col[j].sum), 1), fit = plan->fit[j * plan->rows + i];
    double rise = problem->term(problem->statistic, count, fit) - problem->term(problem->statistic, 0, fit);
    return rise / count - cells[j * plan->rows].price;
}

/* Sets the prices, and says where `low` lies between the bounds on the statistic, from 0 to 1. */
static double fw_nearness_to_most(fw_cell *cells, const fw_plan *plan, const fw_problem *problem, double low) {
    const int rows = plan->rows, cols = plan->cols;
    double most = 0, least = 0;
    for (int j = 0; j < cols; j++) {
        double fit = plan->fit[j * rows + rows - 1];
        double price = problem->term(problem->statistic, 1, fit) - problem->term(problem->statistic, 0, fit);
        cells[j * rows].price = problem->interchangeable ? price : 0;
        most += cells[j * rows].price * (double)plan->col[j].sum;
    }
    for (int i = 0; i < rows; i++) {
        double steepest = -INFINITY;
        for (int j = 0; j < cols; j++) {
            steepest = FW_MAX(steepest, fw_steepest(plan, problem, cells, i, j, plan->row[i].sum));
            most += problem->term(problem->statistic, 0, plan->fit[j * rows + i]);
        }
        most += steepest * (double)plan->row[i].sum, least += fw_at(&cells[i].rest, plan->row[i].sum);
    }
    return most > least ? (low - least) / (most - least) : 0;
}

/* Makes the curves `most`, after the prices. */
static int fw_bound_above(fw_cell *cells, const fw_plan *plan, const fw_problem *problem, fw_meter *meter) {
    const int rows = plan->rows, cols = plan->cols;
    for (int i = rows - 1; i >= 0; i = plan->twin[i] - 1) {
        const int64_t first = FW_MAX(plan->row[plan->twin[i]].sum + plan->col[cols - 1].sum - plan->total, 0);
        const int64_t size = plan->row[i].sum + 1 - first;
        double *at = FW_NEW(meter, double, (double)size * cols);
        for (int j = 0; at && j < cols; j++) {
            const fw_curve curve = {first, size, at + j * size};
            for (int k = plan->twin[i]; k <= i; k++) cells[j * rows + k].most = curve;
        }
        for (int64_t left = first; left < first + size; left++) {
            double steepest = -INFINITY, empty = 0;
            if (!fw_spend(meter, 2 * FW_TERM_STEPS * cols)) return 0;
            for (int j = cols - 1; j >= 0; j--) {
                steepest = FW_MAX(steepest, fw_steepest(plan, problem, cells, i, j, left));
                empty += problem->term(problem->statistic, 0, plan->fit[j * rows + i]);
                at[j * size + left - first] = empty + steepest * (double)left;
            }
        }
    }
    return 1;
}

#endif
