/* The plan: which way the table is turned, the order of its lines, which rows may be exchanged, and
   how a node is packed into a key. */

#ifndef FW_NETWORK_PLAN_H
#define FW_NETWORK_PLAN_H

#include "base.h"

#define FW_MOST_ROWS 100
#define FW_MOST_SUBTABLES 64

/* A node says what is left of each row's sum, how much of the current column has been placed, and
   how much of each subtable. Each of these numbers has a field of bits in the node's key. */
typedef struct {
    uint64_t word[2];
} fw_key;

typedef struct {
    int word, shift;
    uint64_t mask;
} fw_field;

static inline int64_t fw_read(const fw_key *key, fw_field field) {
    return (int64_t)(key->word[field.word] >> field.shift & field.mask);
}

static inline void fw_change(fw_key *key, fw_field field, int64_t change) {
    uint64_t shifted = (uint64_t)change << field.shift;
    key->word[0] += field.word ? 0 : shifted;
    key->word[1] += field.word ? shifted : 0;
}

/* A row or a column of the problem. Lines of one pattern meet the subtables and zeros alike. */
typedef struct {
    int64_t index, sum, pattern;
} fw_line;

typedef struct {
    int rows, cols, steps;
    int independent;
    int64_t total;
    fw_line *row, *col;
    /* The rows from twin[i] to i are *twins*. They have the same terms, so they are interchangeable, and
       nodes that differ only in their order are one. */
    int twin[FW_MOST_ROWS];
    /* These have a place for each cell, column by column, in the plan's order. */
    int64_t *count;
    double *fit;       /* twins share the mean of their fits */
    uint64_t *member;
    /* The subtables that hold some, and all, of the row's possible cells from this column on. */
    uint64_t *some, *every;
    int subtables;
    int64_t subtable_sum[FW_MOST_SUBTABLES];
    int opens[FW_MOST_SUBTABLES], closes[FW_MOST_SUBTABLES];  /* the first and last step in each */
    fw_field left[FW_MOST_ROWS], placed, used[FW_MOST_SUBTABLES];
} fw_plan;

/* The problem without its empty lines, seen one way round. */
typedef struct {
    const fw_problem *problem;
    int64_t rows, cols, row_stride, col_stride, total;
    fw_line *row, *col;
} fw_view;

static inline int64_t fw_cell_of(const fw_view *view, int64_t i, int64_t j) {
    return view->row[i].index * view->row_stride + view->col[j].index * view->col_stride;
}

static inline double fw_fit_of(const fw_view *view, int64_t i, int64_t j) {
    if (view->problem->expected) return view->problem->expected[fw_cell_of(view, i, j)];
    return (double)view->row[i].sum * (double)view->col[j].sum / (double)view->total;
}

static fw_view fw_turned(fw_view view) {
    fw_view turned = view;
    turned.rows = view.cols, turned.row = view.col, turned.row_stride = view.col_stride;
    turned.cols = view.rows, turned.col = view.row, turned.col_stride = view.row_stride;
    return turned;
}

static int fw_by_pattern_and_sum(const void *first, const void *second) {
    const fw_line *a = (const fw_line *)first, *b = (const fw_line *)second;
    if (a->pattern != b->pattern) return a->pattern < b->pattern ? -1 : 1;
    if (a->sum != b->sum) return a->sum < b->sum ? -1 : 1;
    return a->index < b->index ? -1 : 1;
}

/* Neighbouring rows that are alike get one pattern. A fiber's rows come sorted by class. */
static void fw_find_patterns(const fw_view *view) {
    const fw_problem *problem = view->problem;
    for (int64_t i = 1; problem->expected && i < view->rows; i++) {
        int differ = 0;
        for (int64_t j = 0; j < view->cols && !differ; j++) {
            int64_t a = fw_cell_of(view, i - 1, j), b = fw_cell_of(view, i, j);
            differ = problem->member[a] != problem->member[b]
                     || (problem->expected[a] > 0) != (problem->expected[b] > 0);
        }
        view->row[i].pattern = view->row[i - 1].pattern + differ;
    }
    qsort(view->row, (size_t)view->rows, sizeof(fw_line), fw_by_pattern_and_sum);
}

/* Lists the lines that are not empty, in the order in which they will be placed. Keeping a pattern
   together closes its subtables early. Within one, small sums come first: their paths have few distinct
   values, and the bounds on the large ones that remain are tight. */
static int fw_make_view(fw_view *view, const fw_problem *problem, fw_meter *meter) {
    fw_line *lines = FW_NEW(meter, fw_line, problem->rows + problem->cols);
    fw_view turned;
    if (!lines) return 0;
    memset(lines, 0, (size_t)(problem->rows + problem->cols) * sizeof(fw_line));
    view->problem = problem, view->row = lines, view->col = lines + problem->rows;
    view->row_stride = problem->cols, view->col_stride = 1;
    view->rows = view->cols = view->total = 0;
    for (int64_t i = 0; i < problem->rows; i++) {
        fw_line row = {i, 0, 0};
        for (int64_t j = 0; j < problem->cols; j++) {
            row.sum += problem->table[i * problem->cols + j];
            view->col[j].sum += problem->table[i * problem->cols + j];
        }
        view->total += row.sum;
        if (row.sum) view->row[view->rows++] = row;
    }
    for (int64_t j = 0; j < problem->cols; j++) {
        view->col[j].index = j;
        if (view->col[j].sum) view->col[view->cols++] = view->col[j];
    }
    turned = fw_turned(*view);
    fw_find_patterns(view);
    fw_find_patterns(&turned);
    return 1;
}

/* Whether row i is a twin of the row before it. Rows with far different sums seldom have the same
   count left, so they gain nothing as twins, and their shared terms would lose digits. So twins are within
   six standard deviations, and under 2,000 items. Those are round figures. */
static int fw_follows_twin(const fw_view *view, int64_t i) {
    double gap;
    if (i == 0 || view->row[i].pattern != view->row[i - 1].pattern) return 0;
    gap = (double)(view->row[i].sum - view->row[i - 1].sum);
    if (gap == 0) return 1;
    return view->problem->interchangeable && view->row[i].sum < 2000
           && gap * gap <= 36.0 * (double)view->row[i].sum;
}

/* How many increasing sequences the twins first..last can have left, each within its range. */
static double fw_sorted_choices(const double *low, const double *high, int first, int last) {
    double ways[512], all = 1;
    int size = (int)FW_MIN(high[last] - low[first] + 1, 513);
    if (first == last || size > 512) {
        for (int i = first; i <= last; i++) all *= high[i] - low[i] + 1;
        return all;
    }
    for (int k = 0; k < size; k++) ways[k] = k == 0;
    for (int i = first; i <= last; i++) {
        double below = all = 0;
        for (int k = 0; k < size; k++) {
            below += ways[k];
            all += ways[k] = low[first] + k >= low[i] && low[first] + k <= high[i] ? below : 0;
        }
    }
    return FW_MAX(all, 1);
}

/* A rough count of the arcs, if nodes lie within `radius` standard deviations of the fit. */
static double fw_guess_arcs(const fw_view *view, double radius) {
    double low[FW_MOST_ROWS], high[FW_MOST_ROWS], nodes = 1, spread = 0, reach, column, branches;
    double dimensions = (double)view->rows + 1, left = 0.5;
    int first = 0;
    if (view->rows > FW_MOST_ROWS) return INFINITY;
    /* Nodes are most where half of the items are left, but one column may hold more than that. */
    for (int64_t j = 0; j < view->cols; j++) left = FW_MAX(left, (double)view->col[j].sum / (double)view->total);
    /* Half the side of a cube that has the ball's volume. */
    reach = radius * sqrt(4.27 / dimensions) * pow(3.1416 * dimensions, -0.5 / dimensions);
    for (int i = 0; i < view->rows; i++) {
        double sum = (double)view->row[i].sum, half = reach * sqrt(sum * left * (1 - left));
        low[i] = FW_MAX(floor(sum * left - half + 0.5), 0);
        high[i] = FW_MIN(floor(sum * left + half + 0.5), sum);
        high[i] = FW_MIN(high[i], low[i] + (1 - left) * (double)view->total);
        spread += (high[i] - low[i] + 1) * (high[i] - low[i] + 1);
        if (i + 1 == view->rows || !fw_follows_twin(view, i + 1)) {
            nodes *= fw_sorted_choices(low, high, first, i);
            first = i + 1;
        }
    }
    nodes = FW_MAX(nodes / sqrt(spread), 1);
    /* Within a column, a node also says how much of it is placed. */
    column = (double)view->col[view->cols / 2].sum;
    branches = 1 + FW_MIN(column, 1.4 * reach * sqrt(column / (double)view->rows));
    if (view->rows > 2) nodes *= 1 + FW_MIN(column, reach * sqrt(column) / 2);
    return nodes * branches * (double)((view->rows - 1) * FW_MAX(view->cols - 2, 1)) / 3;
}

/* Gives a field the next free bits, or says that the key is full. */
static int fw_allot(fw_field *field, int64_t largest, int taken[2]) {
    int bits = 0;
    while (largest >> bits) bits++;
    field->word = taken[0] + bits > 63;
    field->shift = taken[field->word];
    field->mask = ((uint64_t)1 << bits) - 1;
    return (taken[field->word] += bits) <= 63;
}

/* Step s chooses the count of one cell, in row s % (rows - 1) and column s / (rows - 1). Cells in the
   last row and the last column follow from their neighbours, and belong to their steps. */
static inline int fw_step_of(const fw_plan *plan, int i, int j) {
    return FW_MIN(j, plan->cols - 2) * (plan->rows - 1) + FW_MIN(i, plan->rows - 2);
}

static void fw_trace_subtables(fw_plan *plan) {
    for (int j = plan->cols - 1; j >= 0; j--) {
        for (int i = 0; i < plan->rows; i++) {
            int cell = j * plan->rows + i, step = fw_step_of(plan, i, j), last = j == plan->cols - 1;
            uint64_t member = plan->member[cell];
            plan->some[cell] = (last ? 0 : plan->some[cell + plan->rows]) | member;
            plan->every[cell] = (last ? ~(uint64_t)0 : plan->every[cell + plan->rows])
                                & (plan->fit[cell] > 0 ? member : ~(uint64_t)0);
            for (int q = 0; q < FW_MOST_SUBTABLES && member >> q; q++) {
                for (; plan->subtables <= q; plan->subtables++) {
                    plan->subtable_sum[plan->subtables] = 0;
                    plan->opens[plan->subtables] = plan->steps, plan->closes[plan->subtables] = -1;
                }
                if (!(member >> q & 1)) continue;
                plan->subtable_sum[q] += plan->count[cell];
                plan->opens[q] = FW_MIN(plan->opens[q], step);
                plan->closes[q] = FW_MAX(plan->closes[q], step);
            }
        }
    }
}

/* Whether there are a few subtables, and one of them is not a rectangle. Such a sum is carried from column
   to column as one more dimension of the nodes, where a rectangle's mostly takes one away. */
static int fw_carries_a_sum(const fw_plan *plan) {
    uint64_t uneven = 0;
    for (int i = 0; i < plan->rows && plan->subtables <= 3; i++) {
        for (int j = 0; j < plan->cols; j++) {
            uint64_t in_column = 0;
            for (int k = 0; k < plan->rows; k++) in_column |= plan->member[j * plan->rows + k];
            if (plan->fit[j * plan->rows + i] > 0)
                uneven |= plan->some[i] & in_column & ~plan->member[j * plan->rows + i];
        }
    }
    return uneven != 0;
}

static int fw_make_plan(fw_plan *plan, fw_view view, fw_meter *meter) {
    const fw_problem *problem = view.problem;
    int taken[2] = {0, 0}, fits = 1;
    int64_t cells = view.rows * view.cols, widest = 0;
    if (view.rows > FW_MOST_ROWS || cells > 1 << 24) return fw_fail(meter, FW_TOO_LARGE);
    plan->rows = (int)view.rows, plan->cols = (int)view.cols, plan->total = view.total;
    plan->steps = (plan->rows - 1) * (plan->cols - 1);
    plan->independent = !problem->expected;
    plan->subtables = 0;
    plan->row = view.row, plan->col = view.col;
    plan->count = FW_NEW(meter, int64_t, cells);
    plan->fit = FW_NEW(meter, double, cells);
    plan->member = plan->independent ? NULL : FW_NEW(meter, uint64_t, 3 * cells);
    if (meter->status) return 0;
    for (int i = 0; i < plan->rows; i++) {
        plan->twin[i] = fw_follows_twin(&view, i) ? plan->twin[i - 1] : i;
        fits &= fw_allot(&plan->left[i], plan->row[i].sum, taken);
        if (!fits) return fw_fail(meter, FW_TOO_LARGE);
    }
    for (int j = 0; j < plan->cols; j++) {
        double *fit = plan->fit + j * plan->rows, sum = 0;
        widest = FW_MAX(widest, plan->col[j].sum);
        for (int i = 0; i < plan->rows; i++) {
            int64_t cell = fw_cell_of(&view, i, j);
            int first = plan->twin[i];
            fit[i] = fw_fit_of(&view, i, j);
            plan->count[j * plan->rows + i] = problem->table[cell];
            if (plan->member) plan->member[j * plan->rows + i] = fit[i] > 0 ? problem->member[cell] : 0;
            sum = first == i ? fit[i] : sum + fit[i];
            if (i + 1 < plan->rows && plan->twin[i + 1] == first) continue;
            if (plan->row[first].sum != plan->row[i].sum) fit[first] = sum / (i - first + 1);
            for (int k = first; k <= i; k++) fit[k] = fit[first];
        }
    }
    fits = fw_allot(&plan->placed, plan->rows > 2 ? widest : 0, taken);
    if (plan->member) {
        plan->some = plan->member + cells, plan->every = plan->some + cells;
        fw_trace_subtables(plan);
    }
    for (int q = 0; q < plan->subtables && fits; q++) {
        int carried = plan->opens[q] < plan->closes[q];
        fits = fw_allot(&plan->used[q], carried ? plan->subtable_sum[q] : 0, taken);
    }
    return fits || fw_fail(meter, FW_TOO_LARGE);
}

#endif
