/* The sum over the fiber of any table of 2 or 3 rows and columns.
 *
 * A 3 x 3 fiber is a stack of *layers*, in each of which the first cell of the last row is fixed. A layer
 * is a stack of strips, which strips.h sums. The layers or strips with no table inside are a
 * hypergeometric tail. */
#ifndef FIBERWALK_SMALL_LAYERS_H
#define FIBERWALK_SMALL_LAYERS_H

#include "strips.h"

/* The nested sets of tables. Each is made of *parts*, which are sets of the kind before it. */
enum { FW_STRIP, FW_LAYER, FW_FIBER };

static inline double fw_last_row(const fw_point *point, const fw_terms *terms) {
    return fw_term_at(terms, 6, point->cell[6]) + fw_term_at(terms, 7, point->cell[7])
           + fw_term_at(terms, 8, point->cell[8]);
}

/* The 2 x 2 table whose law is that of the strips of a layer, or of the layers of the fiber. */
static inline fw_corner fw_parts_law(const fw_point *point, int set, int rising) {
    const int64_t *cell = point->cell, *last = cell + 6;
    const int j = set == FW_LAYER;
    const int64_t own = last[j], own_above = cell[j] + cell[3 + j];
    const int64_t rest = last[2] + (j ? 0 : last[1]);
    const int64_t rest_above = cell[2] + cell[5] + (j ? 0 : cell[1] + cell[4]);
    return rising ? fw_corner_of(own_above, rest, own, rest_above)
                  : fw_corner_of(own, rest_above, own_above, rest);
}

static void fw_centre(fw_point *point, int set, const fw_terms *terms);

/* Moves a table to the centre of the next part of a set. Returns 0 if there is none. */
static int fw_next_part(fw_point *point, int set, int rising, const fw_terms *terms) {
    const int64_t *cell = point->cell;
    int to = rising ? 1 : 2, from = 3 - to, row;
    if (set == FW_FIBER) {
        to = rising ? 0 : cell[1] + cell[4] > cell[2] + cell[5] ? 1 : 2;
        from = !rising ? 0 : cell[7] > cell[8] ? 1 : 2;
    }
    row = cell[to] > cell[3 + to] ? 0 : 3;
    if (!cell[6 + from] || !cell[row + to]) return 0;
    fw_move(point, 6 + from, row + to, 6 + to, row + from);
    point->last_row = fw_last_row(point, terms);
    fw_centre(point, set - 1, terms);
    return 1;
}

/* Moves a table to the centre of its set. The values at the centres of a set's parts are convex, so
 * going downhill finds the least. */
static void fw_centre(fw_point *point, int set, const fw_terms *terms) {
    int moved = 0;
    if (set == FW_STRIP) {
        fw_centre_in_strip(point, terms);
        return;
    }
    fw_centre(point, set - 1, terms);
    for (int rising = 0; rising < 2 && !moved; rising++) {
        fw_point next = *point;
        while (!*terms->stop && fw_next_part(&next, set, rising, terms) && next.value < point->value)
            *point = next, moved = 1;
    }
}

static inline int fw_is_inside(const fw_point *point, const fw_terms *terms) {
    return point->value < terms->limit && point->weight.factor >= FW_NEGLIGIBLE && !*terms->stop;
}

/* As fw_sum_strip, for any set. Its parts are dealt in turn to so many `tasks`, and this is one task. */
static fw_scaled fw_sum_set(const fw_point *centre, int set, const fw_terms *terms, int task, int tasks,
                            fw_tail *tail) {
    const fw_scaled nothing = {0, 0};
    fw_scaled all, middle;
    int turn = 0;
    if (set == FW_STRIP) return fw_sum_strip(centre, terms, tail);
    all = middle = turn == task ? fw_sum_set(centre, set - 1, terms, 0, 1, tail) : nothing;
    for (int rising = 0; rising < 2; rising++) {
        fw_point point = *centre;
        fw_corner law = fw_parts_law(&point, set, rising);
        fw_scaled part = middle;
        double rest;
        while (fw_next_part(&point, set, rising, terms) && fw_is_inside(&point, terms)) {
            if (++turn == tasks) turn = 0;
            part = turn == task ? fw_sum_set(&point, set - 1, terms, 0, 1, tail) : nothing;
            fw_add(&all, part.factor, part.log_scale);
            law = fw_parts_law(&point, set, rising);
        }
        rest = part.factor * fw_beyond(law);
        fw_add(&all, rest, part.log_scale);
        fw_add(&tail->extreme, rest, part.log_scale);
    }
    return all;
}

/* Sets `tail` to one task's share of the fiber of a table from fw_arrange. */
static inline void fw_sum_fiber(fw_point *point, int height, const fw_terms *terms, int task, int tasks,
                                fw_tail *tail) {
    const int set = height == 3 ? FW_FIBER : FW_STRIP;
    if (height == 3) point->last_row = fw_last_row(point, terms);
    else if (fw_is_narrow(point)) fw_go_near_fit(point);
    fw_centre(point, set, terms);
    if (fw_is_inside(point, terms)) tail->all = fw_sum_set(point, set, terms, task, tasks, tail);
    else tail->all = tail->extreme = point->weight;
}

/* Whether the least of a 3 x 3 table's six sums is that of a column. */
static inline int fw_column_is_least(const int64_t *cell) {
    int64_t row = INT64_MAX, col = INT64_MAX;
    for (int k = 0; k < 3; k++) {
        const int64_t across = cell[3 * k] + cell[3 * k + 1] + cell[3 * k + 2];
        const int64_t down = cell[k] + cell[3 + k] + cell[6 + k];
        row = across < row ? across : row, col = down < col ? down : col;
    }
    return col < row;
}

/* Makes a table of 2 or 3 rows and columns the observed one, with 3 columns. Returns how many rows it
 * then has. The least row goes last and the least column first, which makes the fewest strips and lines. */
static inline int fw_arrange(const int64_t *given, int rows, int cols, int64_t total, fw_terms *terms,
                             fw_point *point) {
    const int turned = rows * cols == 9 ? fw_column_is_least(given) : rows > cols;
    const int height = turned ? cols : rows, width = turned ? rows : cols;
    int64_t table[3][3] = {{0}}, row[3] = {0, 0, 0}, col[3] = {0, 0, 0};
    int order[3] = {0, 1, 2}, first_row = 0;
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            if (i < height && j < width) table[i][j] = given[turned ? j * cols + i : i * cols + j];
            row[i] += table[i][j], col[j] += table[i][j];
        }
    }
    order[0] = col[1] < col[0] ? (col[2] < col[1] ? 2 : 1) : (col[2] < col[0] ? 2 : 0);
    order[2] = col[1] >= col[0] ? (col[2] >= col[1] ? 2 : 1) : (col[2] >= col[0] ? 2 : 0);
    order[1] = 3 - order[0] - order[2];
    if (height == 3) /* the one after the least */
        first_row = row[1] < row[0] ? (row[2] < row[1] ? 0 : 2) : (row[2] < row[0] ? 0 : 1);
    for (int i = 0, from = first_row; i < 3; i++, from = from < 2 ? from + 1 : 0)
        for (int j = 0; j < 3; j++) point->cell[3 * i + j] = table[from][order[j]];

    point->weight.factor = 1, point->weight.log_scale = point->last_row = 0;
    if (height == 3) fw_observe(terms, point->cell, 3, 3, total);
    else fw_observe(terms, point->cell, 2, 3, total);
    return height;
}

static inline double fw_least(double a, double b) { return a < b ? a : b; }

/* The number of counts that a cell takes within `radius` standard deviations. The cell is in a 2 x 2
 * table with these margins. The square of the radius allows for the long tail of a small count. */
static inline double fw_width(double radius, double row, double other_row, double col, double other_col) {
    const double total = row + other_row + 1e-9;
    const double least = fw_least(fw_least(row, other_row), fw_least(col, other_col));
    const double deviation = sqrt(row * other_row * col * other_col / (total * total * total));
    return 1 + fw_least(radius * (2 * deviation + radius / 12), least);
}

typedef struct {
    double steps;
    double layers; /* that have a table inside */
    double counts; /* that one cell takes in a strip */
} fw_size;

/* Roughly how large the sum of fw_sum_fiber is, if each cell can remember `cache_size` terms. */
static fw_size fw_guess_size(const fw_point *point, int height, const fw_terms *terms, double cache_size) {
    const int64_t *cell = point->cell;
    double row[3], col[3], square = terms->pearson, radius, share, strips, lines, length, tails;
    fw_size size;
    for (int k = 0; k < 3; k++) {
        row[k] = (double)(cell[3 * k] + cell[3 * k + 1] + cell[3 * k + 2]);
        col[k] = (double)(cell[k] + cell[3 + k] + cell[6 + k]);
    }
    /* A small fit inflates Pearson's statistic. No table that matters is far beyond the deviance. */
    if (square > -2 * log(FW_NEGLIGIBLE)) {
        double deviance = terms->is_pearson ? -2 * log(FW_NEGLIGIBLE) : 0;
        for (int k = 0; k < 3 * height; k++)
            deviance += terms->term(terms->deviance, (double)cell[k], terms->fit[k]);
        square = terms->is_pearson ? fw_least(square, deviance) : deviance;
    }
    radius = sqrt(square), share = (row[0] + row[1]) / (double)terms->total;
    size.layers = strips = 1;
    if (height == 3) {
        size.layers = fw_width(radius, row[2], row[0] + row[1], col[0], col[1] + col[2]);
        strips = size.layers * fw_width(radius, row[2], row[0] + row[1], col[1], col[2]);
    }
    lines = fw_width(radius, row[0], row[1], share * col[0], share * (col[1] + col[2]));
    length = fw_width(radius, row[0], row[1], share * col[1], share * col[2]);
    tails = fw_width(sqrt(square - 2 * log(FW_TAIL_LEFT_OUT)) - radius, row[0], row[1],
                     share * col[1], share * col[2]);
    size.counts = lines + length;
    /* Set from the times of 700 random tables. An average strip has half the work of the largest, and a
     * term that must be computed costs several steps. */
    size.steps = (1 + strips) / 2 * (30 + 4 * lines + 4 * length + tails);
    if (terms->source == FW_FROM_CACHE && (height == 2 || size.counts > cache_size)) size.steps *= 6;
    return size;
}

#endif
