/* Tables of up to 3 x 3 under independence. No two of their paths share a node, so they need no graph.

   A line is the set of tables that differ only in the last 2 x 2 corner, where the count is
   hypergeometric. The tables that are not extreme are an interval of it. A 2 x 2 table has one line, a
   3 x 2 table has one strip of lines, and a 3 x 3 table has a strip for each first column. */

#ifndef FW_NETWORK_EDGES_H
#define FW_NETWORK_EDGES_H

#include "strip.h"

#define FW_LINE_STEPS 14.0
#define FW_STRIP_STEPS 150.0

typedef struct {
    const fw_problem *problem;
    int rows, cols;
    int64_t row[3], col[3];
    double fit[3][3];
    fw_curve value[3][3], surprise[3][3], rest[3];
    double *log_factorial;
    int64_t scratch;
    double low, high;     /* the values that tie with the observed one */
    double log_fiber;     /* the Poisson probability of the fiber */
    double log_smallest;  /* less likely strips are dropped */
} fw_edges;

/* ---- 2 x 2: one line, whose edges are found by bisection ---- */

static double fw_line_value(const fw_edges *edges, int64_t x) {
    const fw_problem *problem = edges->problem;
    const int64_t counts[4] = {x, edges->row[0] - x, edges->col[0] - x, edges->row[1] - edges->col[0] + x};
    double sum = 0;
    for (int k = 0; k < 4; k++) {
        if (counts[k] < 0) return INFINITY;
        sum += problem->term(problem->statistic, (double)counts[k], edges->fit[k / 2][k % 2]);
    }
    return sum;
}

static void fw_sum_line(const fw_edges *edges, fw_scaled *tail, fw_scaled *tied) {
    const fw_urn urn = fw_make_urn(edges->problem, NULL, edges->row[0], edges->row[1], edges->col[0]);
    int64_t centre = fw_urn_mode(urn.row, urn.below, urn.column), ends[2];
    for (int way = -1; way <= 1; way += 2)
        while (fw_line_value(edges, centre + way) < fw_line_value(edges, centre)) centre += way;
    for (int upper = 0; upper < 2; upper++) {
        int64_t inside = centre, outside = upper ? edges->row[0] + 1 : -1;
        while (llabs(outside - inside) > 1) {
            int64_t middle = inside + (outside - inside) / 2;
            *(fw_line_value(edges, middle) <= edges->high ? &inside : &outside) = middle;
        }
        ends[upper] = inside;
    }
    fw_add_outside(tail, &urn, ends[0], ends[1], 0);
    for (int upper = 0; upper < 2; upper++) {
        for (; ends[0] <= ends[1] && fw_line_value(edges, ends[upper]) >= edges->low;
             ends[upper] += upper ? -1 : 1)
            fw_add_scaled(tied, 1, fw_urn_at(&urn, ends[upper]));
    }
    fw_add_scaled(tail, tied->weight, tied->log_unit);
}

/* ---- 3 x 2: one strip ---- */

/* Sums the strip that follows the counts `first` of the first column, or the whole of a 3 x 2 table.
   `scratch` has room for `edges->scratch` values. */
static void fw_sum_strip(
    const fw_edges *edges, const int64_t *first, double log_strip, double *scratch, fw_scaled *tail,
    fw_scaled *tied
) {
    const int j = edges->cols - 2;
    const double share = (double)edges->col[j] / (double)(edges->col[j] + edges->col[j + 1]);
    double placed = 0, gap = INFINITY;
    fw_strip strip;
    fw_scaled sum;
    strip.log_strip = log_strip, strip.log_rest = -edges->log_fiber;
    for (int i = 0; i < 3; i++) {
        fw_strip_row *row = strip.rows + i;
        row->sum = edges->row[i] - (first ? first[i] : 0);
        row->surprise[0] = &edges->surprise[i][j], row->surprise[1] = &edges->surprise[i][j + 1];
        scratch = fw_fill_row(row, &edges->value[i][j], &edges->value[i][j + 1], share, scratch);
        if (first) placed += fw_at(&edges->value[i][0], first[i]);
        if (first) strip.log_rest -= fw_at(&edges->surprise[i][0], first[i]);
        if (!scratch) break;
    }
    if (!scratch || !fw_find_least(strip.rows, edges->col[j])) {
        fw_add_scaled(tail, 1, log_strip);
        return;
    }
    strip.urn = fw_make_urn(
        edges->problem, edges->log_factorial, strip.rows[0].sum, strip.rows[1].sum + strip.rows[2].sum,
        edges->col[j]
    );
    sum = fw_strip_above(&strip, edges->high - placed, &gap);
    if (gap <= edges->high - edges->low) {
        /* The ties are what a lower limit adds. Their error is small beside the tail, which is enough. */
        double above = fw_log_scaled(sum);
        sum = fw_strip_above(&strip, edges->low - placed, &gap);
        fw_add_scaled(tied, 1, fw_log_less(fw_log_scaled(sum), above));
    }
    fw_add_scaled(tail, sum.weight, sum.log_unit);
}

/* ---- 3 x 3: a strip for each first column ---- */

static inline double fw_first_cell_bound(const fw_edges *edges, int i, int64_t x) {
    return fw_at(&edges->value[i][0], x) + fw_at(&edges->rest[i], edges->row[i] - x);
}

/* Sums the tables whose first cell is one of its curve's counts: every `parts`-th, from `part` on. */
static void fw_sum_strips(
    const fw_edges *edges, int part, int parts, double *scratch, fw_scaled *tail, fw_scaled *tied,
    fw_meter *meter
) {
    const int64_t *row = edges->row, column = edges->col[0];
    const fw_urn top = fw_make_urn(edges->problem, edges->log_factorial, row[0], row[1] + row[2], column);
    const fw_curve *tops = &edges->value[0][0], *middles = &edges->value[1][0];
    const int64_t lowest = FW_MAX(tops->first, column - top.below), highest = tops->first + tops->size - 1;
    if (!part) fw_add_outside(tail, &top, lowest, highest, 0);
    for (int64_t x = lowest + part; x <= highest; x += parts) {
        const fw_urn middle = fw_make_urn(edges->problem, edges->log_factorial, row[1], row[2], column - x);
        const double log_top = fw_urn_at(&top, x), room = edges->high - fw_first_cell_bound(edges, 0, x);
        int64_t first = -1, last = -1;
        if (log_top < edges->log_smallest) continue;
        for (int64_t y = middles->first; y < middles->first + middles->size; y++) {
            const int64_t counts[3] = {x, y, column - x - y};
            double log_strip;
            if (fw_first_cell_bound(edges, 1, y) + fw_first_cell_bound(edges, 2, counts[2]) > room) continue;
            if (first < 0) first = y;
            last = y;
            if ((log_strip = log_top + fw_urn_at(&middle, y)) < edges->log_smallest) continue;
            if (!fw_affords(meter, 0)) return;
            fw_sum_strip(edges, counts, log_strip, scratch, tail, tied);
        }
        if (first < 0) fw_add_scaled(tail, 1, log_top);
        else fw_add_outside(tail, &middle, first, last, log_top);
    }
}

/* One of so many parts of the sum, as logarithms. Only a 3 x 3 table has more than one. */
static fw_masses fw_sum_edges(const fw_edges *edges, int part, int parts, fw_meter *meter) {
    fw_scaled tail = FW_SCALED_ZERO, tied = FW_SCALED_ZERO;
    fw_masses sum;
    double *scratch = edges->rows == 2 ? NULL : FW_NEW(meter, double, edges->scratch);
    if (edges->rows == 2) fw_sum_line(edges, &tail, &tied);
    else if (scratch && edges->cols == 2) fw_sum_strip(edges, NULL, 0, scratch, &tail, &tied);
    else if (scratch) fw_sum_strips(edges, part, parts, scratch, &tail, &tied, meter);
    sum.tail = fw_log_scaled(tail), sum.tied = fw_log_scaled(tied);
    return sum;
}

/* How many counts a cell takes within `radius` standard deviations, given those before it. */
static double fw_cell_width(const fw_edges *edges, int i, int j, double radius) {
    double below = 0, after = 0, variance = edges->fit[i][j];
    for (int k = i; k < edges->rows; k++) below += (double)edges->row[k];
    for (int k = j; k < edges->cols; k++) after += (double)edges->col[k];
    variance *= (1 - (double)edges->row[i] / below) * (1 - (double)edges->col[j] / after);
    return 1 + FW_MIN(2 * radius * sqrt(variance), (double)FW_MIN(edges->row[i], edges->col[j]));
}

/* Sets up all but `log_smallest`, and gives the steps that the sum will take. */
static double fw_make_edges(fw_edges *edges, fw_view view, double radius, double log_fiber, fw_meter *meter) {
    const fw_problem *problem = edges->problem = view.problem;
    const int raised = problem->statistic == problem->surprise;
    double observed = 0, distance = 0, tolerance, floors[3][3], floor_sum = 0, steps;
    if (view.rows < view.cols || (view.rows == view.cols && view.row[0].sum < view.col[0].sum))
        view = fw_turned(view);
    edges->rows = (int)view.rows, edges->cols = (int)view.cols, edges->log_fiber = log_fiber;
    for (int i = 0; i < edges->rows; i++) {
        for (int j = 0; j < edges->cols; j++) {
            double count = (double)problem->table[fw_cell_of(&view, i, j)], fit = fw_fit_of(&view, i, j);
            edges->row[i] = view.row[i].sum, edges->col[j] = view.col[j].sum, edges->fit[i][j] = fit;
            observed += problem->term(problem->statistic, count, fit), distance += fabs(count - fit);
            floor_sum += floors[i][j] = raised ? problem->term(problem->surprise, floor(fit), fit) : 0;
        }
    }
    tolerance = fw_tolerance(problem, observed, distance, 9);
    edges->low = observed - tolerance, edges->high = observed + tolerance;
    /* Each tail that is summed afresh takes a few standard deviations. */
    steps = fw_cell_width(edges, edges->rows - 2, edges->cols - 2, 16 / (1 + radius / 4));
    if (edges->rows == 2) return steps;
    steps = FW_STRIP_STEPS + 2 * steps;
    if (edges->cols == 2) steps = 2 * (steps + FW_LINE_STEPS * fw_cell_width(edges, 0, 0, radius));
    else steps = (steps + FW_LINE_STEPS * fw_cell_width(edges, 0, 1, radius) * 2 / 3) * 0.8
                 * fw_cell_width(edges, 0, 0, radius) * fw_cell_width(edges, 1, 0, radius);
    edges->scratch = 0, edges->log_factorial = NULL;
    if (edges->cols == 3 && view.total <= FW_MOST_FACTORIALS) {
        fw_curve curve = {0, view.total + 1, NULL};
        if (!fw_fill(&curve, problem->term, problem->surprise, 1, meter)) return 0;
        /* At a fit of 1, the surprise is the log factorial plus 1. */
        for (int64_t k = 0; k < curve.size; k++) curve.at[k] -= 1;
        edges->log_factorial = curve.at;
    }
    for (int i = 0; i < 3 && fw_affords(meter, steps); i++) {
        for (int j = 0; j < edges->cols; j++) {
            double ceiling = edges->high * (1 + 1e-9) - floor_sum + floors[i][j], fit = edges->fit[i][j];
            int64_t largest = FW_MIN(edges->row[i], edges->col[j]);
            fw_curve *value = &edges->value[i][j];
            int64_t smallest = edges->row[i] + edges->col[j] - view.total;
            if (!fw_tabulate(value, problem->term, problem->statistic, fit, smallest, largest, ceiling, meter))
                return 0;
            edges->surprise[i][j] = *value;
            if (!raised && !fw_fill(&edges->surprise[i][j], problem->term, problem->surprise, fit, meter))
                return 0;
        }
        edges->scratch += 2 * edges->value[i][edges->cols - 2].size + 4 * FW_PADDING;
        if (edges->cols == 3)
            fw_least_sum(edges->rest + i, &edges->value[i][1], &edges->value[i][2], edges->row[i], DBL_MAX, meter);
    }
    return steps;
}

#endif
