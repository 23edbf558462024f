/* The p-values of 2 x 3 and 3 x 3 tables under independence.
 *
 * A *strip* is the fiber of a 2 x 3 table, or that of the first two rows of a 3 x 3 table. It is a
 * stack of *lines*, on each of which the first column is fixed. The *centre* of a set of tables is
 * the one with the least statistic.
 *
 * The terms are convex. So the tables inside are an interval of each line, and as the lines leave
 * the centre, each interval lies within the one before it, give or take the item that changed
 * columns. The mass beyond an interval follows from the last line's in a few operations. Lines with
 * no table inside are a hypergeometric tail, as are such strips, and such layers of strips.
 *
 * A table's weight is its probability over the observed table's, and is carried from neighbour to
 * neighbour. The mass outside is summed itself and divided by the whole, so small p-values keep
 * their digits. The one subtraction is in the step between lines. Its error shrinks with the lines'
 * mass, and so stays a rounding error of mass that has been counted already. */
#ifndef FIBERWALK_SMALL_STRIPS_H
#define FIBERWALK_SMALL_STRIPS_H

#include "narrow.h"

/* Lighter tables count as outside, which changes nothing and keeps weights from underflowing. */
#define FW_LIGHTEST 1e-20
/* A heavier table makes the p-value too small for these kernels. */
#define FW_HEAVIEST 1e270

/* The nested sets of a 3 x 3 fiber. A layer fixes the first cell of the last row. */
enum { FW_STRIP, FW_LAYER, FW_FIBER };

/* An end of a line's interval: the table inside with the least top count in one of the last two
 * columns. */
typedef struct {
    int64_t count;
    double weight;
} fw_edge;

/* Takes one from each `down` cell, and adds one to each `up` cell. */
static inline void fw_move(fw_point *point, int down1, int down2, int up1, int up2) {
    int64_t *cell = point->cell;
    fw_corner corner = fw_corner_of(cell[down1]--, cell[down2]--, cell[up1]++, cell[up2]++);
    point->weight *= fw_step(&corner);
}

/* The move of an item of the top row from column `from` to column `to`. */
static inline fw_corner fw_exchange(const fw_strip *strip, int from, int64_t from_count, int to,
                                    int64_t to_count) {
    return fw_corner_of(from_count, strip->size[to] - to_count, strip->size[from] - from_count,
                        to_count);
}

/* Moves a table to the centre of its strip, where no exchange between columns lowers its value. */
static void fw_centre_in_strip(fw_point *point, const fw_terms *terms) {
    const fw_strip strip = fw_strip_of(point, terms);
    double here[3], more[3], less[3];
    const int64_t *top = point->cell;
    for (int j = 0; j < 3; j++) {
        here[j] = fw_column(terms, &strip, j, top[j]);
        more[j] = top[j] < strip.size[j] ? fw_column(terms, &strip, j, top[j] + 1) : HUGE_VAL;
        less[j] = top[j] ? fw_column(terms, &strip, j, top[j] - 1) : HUGE_VAL;
    }
    while (point->weight < FW_HEAVIEST) {
        /* By convexity, no column is the best at both if any exchange gains. */
        double rise = more[0] - here[0], fall = less[0] - here[0];
        int to = 0, from = 0;
        for (int j = 1; j < 3; j++) {
            double up = more[j] - here[j], down = less[j] - here[j];
            to = up < rise ? j : to, rise = up < rise ? up : rise;
            from = down < fall ? j : from, fall = down < fall ? down : fall;
        }
        if (!(rise + fall < 0) || to == from) break;
        fw_move(point, from, 3 + to, 3 + from, to);
        less[to] = here[to], here[to] = more[to];
        more[to] = top[to] < strip.size[to] ? fw_column(terms, &strip, to, top[to] + 1) : HUGE_VAL;
        more[from] = here[from], here[from] = less[from];
        less[from] = top[from] ? fw_column(terms, &strip, from, top[from] - 1) : HUGE_VAL;
    }
    point->value = point->last_row + here[0] + here[1] + here[2];
}

/* Walks along the centre's line to the edge in column `own`. Adds the mass that it passes to
 * `line->all`, and that beyond the edge to `line->outside`. */
static inline fw_edge fw_find_edge(const fw_terms *terms, const fw_strip *strip,
                                   const fw_point *centre, int own, double room, fw_mass *line) {
    const int other = 3 - own;
    const int64_t sum = centre->cell[1] + centre->cell[2];
    fw_edge edge = {centre->cell[own], centre->weight};
    fw_corner corner = fw_exchange(strip, own, edge.count, other, sum - edge.count);
    for (;;) {
        const double weight = edge.weight * fw_step(&corner);
        if (weight == 0) return edge;
        if (weight < FW_LIGHTEST
            || fw_column(terms, strip, own, edge.count - 1)
                       + fw_column(terms, strip, other, sum - edge.count + 1) >= room) {
            line->outside += weight * (1 + fw_beyond(corner));
            return edge;
        }
        edge.count--, edge.weight = weight, line->all += weight;
    }
}

/* Carries an edge to the next line, whose last two top counts add up to `sum` + 1. `gain` is the
 * first column's factor in the weights. Returns the mass that crosses the edge inwards, times
 * `sum` + 1. */
static inline double fw_carry_edge(fw_edge *edge, const fw_strip *strip, int own, int64_t sum,
                                   double gain) {
    const int64_t other_count = sum - edge->count, other_room = strip->size[3 - own] - other_count;
    if (other_room) {
        edge->weight *= gain * (double)other_room / (double)(other_count + 1);
        return edge->weight * (double)edge->count;
    }
    edge->weight *= gain * (double)(strip->size[own] - edge->count) / (double)(edge->count + 1);
    edge->count++;
    return 0;
}

/* Draws an edge in to the first table inside, or past `last`. Returns the mass that it passes. */
static inline double fw_draw_in(fw_edge *edge, const fw_terms *terms, const fw_strip *strip, int own,
                                int64_t sum, int64_t last, double room) {
    const int other = 3 - own;
    double passed = 0;
    while (edge->count <= last
           && (fw_column(terms, strip, own, edge->count)
                       + fw_column(terms, strip, other, sum - edge->count) >= room
               || edge->weight < FW_LIGHTEST)) {
        fw_corner corner = fw_exchange(strip, other, sum - edge->count, own, edge->count);
        passed += edge->weight;
        edge->weight *= fw_step(&corner), edge->count++;
    }
    return passed;
}

/* The mass of the lines whose first top count is below `first`, given that line's mass and edges.
 * Its other two top counts add up to `sum`. */
static fw_mass fw_sweep(const fw_terms *terms, const fw_strip *strip, int64_t first, int64_t sum,
                        fw_mass line, fw_edge second, fw_edge third) {
    const int64_t size = strip->size[1] + strip->size[2];
    fw_mass mass = {0, 0};
    double rest;
    for (; first > 0 && sum < size; first--, sum++) {
        const double gain = (double)first / (double)(strip->size[0] - first + 1);
        const double share = 1 / (double)(sum + 1), growth = gain * (double)(size - sum) * share;
        const double room = strip->limit - fw_column(terms, strip, 0, first - 1);
        const double crossed = fw_carry_edge(&second, strip, 1, sum, gain)
                               + fw_carry_edge(&third, strip, 2, sum, gain);
        double passed = fw_draw_in(&second, terms, strip, 1, sum + 1, sum + 1 - third.count, room);
        if (second.count + third.count > sum + 1) break;
        passed += fw_draw_in(&third, terms, strip, 2, sum + 1, sum - second.count, room);
        line.outside = line.outside * growth - crossed * share + passed;
        line.all *= growth;
        mass.outside += line.outside, mass.all += line.all;
    }
    rest = line.all * fw_beyond(fw_corner_of(first, size - sum, strip->size[0] - first, sum));
    mass.outside += rest, mass.all += rest;
    return mass;
}

/* The mass of a strip whose centre is inside. */
static fw_mass fw_sum_strip(const fw_point *centre, const fw_terms *terms) {
    fw_strip strip = fw_strip_of(centre, terms);
    const int64_t first = centre->cell[0], sum = centre->cell[1] + centre->cell[2];
    const double room = strip.limit - fw_column(terms, &strip, 0, first);
    fw_mass line = {0, centre->weight}, lower, upper;
    const fw_edge second = fw_find_edge(terms, &strip, centre, 1, room, &line);
    const fw_edge third = fw_find_edge(terms, &strip, centre, 2, room, &line);
    /* With the other row on top, the two edges change columns. */
    const fw_edge turned_second = {strip.size[1] - (sum - third.count), third.weight};
    const fw_edge turned_third = {strip.size[2] - (sum - second.count), second.weight};
    line.all += line.outside;
    lower = fw_sweep(terms, &strip, first, sum, line, second, third);
    strip.top = 3, strip.bottom = 0;
    upper = fw_sweep(terms, &strip, centre->cell[3], centre->cell[4] + centre->cell[5], line,
                     turned_second, turned_third);
    line.outside += lower.outside + upper.outside, line.all += lower.all + upper.all;
    return line;
}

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

/* Moves a table to the centre of its set, or leaves it with a weight of FW_HEAVIEST or more. The
 * values at the centres of a set's parts are convex, so going downhill finds the least. */
static void fw_centre(fw_point *point, int set, const fw_terms *terms) {
    int moved = 0;
    if (set == FW_STRIP) {
        fw_centre_in_strip(point, terms);
        return;
    }
    fw_centre(point, set - 1, terms);
    for (int rising = 0; rising < 2 && !moved; rising++) {
        fw_point next = *point;
        while (point->weight < FW_HEAVIEST && fw_next_part(&next, set, rising, terms)
               && (next.value < point->value || next.weight >= FW_HEAVIEST))
            *point = next, moved = 1;
    }
}

static inline int fw_is_inside(const fw_point *point, const fw_terms *terms) {
    return point->value < terms->limit && point->weight >= FW_LIGHTEST;
}

/* The mass of a set whose centre is inside. */
static fw_mass fw_sum_set(const fw_point *centre, int set, const fw_terms *terms) {
    fw_mass mass, middle;
    if (set == FW_STRIP)
        return fw_is_narrow(centre) ? fw_sum_narrow(centre, terms) : fw_sum_strip(centre, terms);
    mass = middle = fw_sum_set(centre, set - 1, terms);
    for (int rising = 0; rising < 2; rising++) {
        fw_point point = *centre;
        fw_corner law = fw_parts_law(&point, set, rising);
        fw_mass part = middle;
        double rest;
        while (fw_next_part(&point, set, rising, terms) && fw_is_inside(&point, terms)) {
            part = fw_sum_set(&point, set - 1, terms);
            mass.outside += part.outside, mass.all += part.all;
            law = fw_parts_law(&point, set, rising);
        }
        rest = part.all * fw_beyond(law);
        mass.outside += rest, mass.all += rest;
    }
    return mass;
}

/* The p-value of the fiber that is this set, or NaN if it is too small to find here. */
static double fw_pvalue_of(fw_point *point, int set, const fw_terms *terms) {
    fw_mass mass;
    fw_centre(point, set, terms);
    /* Well short of FW_HEAVIEST, so that no later search for a centre is cut short. */
    if (!(point->weight < 1e-15 * FW_HEAVIEST)) return NAN;
    if (!fw_is_inside(point, terms)) return 1;
    mass = fw_sum_set(point, set, terms);
    return mass.outside < mass.all ? (mass.outside > 0 ? mass.outside / mass.all : 0) : 1;
}

/* Roughly how many steps the observed table takes. It needs the fit. */
static inline double fw_steps(const fw_terms *terms, int rows) {
    const double *fit = terms->fit;
    const double radius = sqrt((terms->pearson < 1200 ? terms->pearson : 1200) + 1);
    const double along = sqrt(fit[1] < fit[4] ? fit[1] : fit[4]);
    const double across = sqrt(fit[0] < fit[3] ? fit[0] : fit[3]);
    const double strip = 100 + (15 + 8 * radius) * along + (15 + 15 * radius) * across;
    return rows < 3 ? strip : strip * (1 + radius * sqrt(fit[6])) * (1 + radius * sqrt(fit[7]));
}

/* The p-value of a table of 2 or 3 rows and columns. Adds its steps to `steps`, or gives NaN if they
 * would be over `most`. A 2 x 2 table is served as a strip of one line. */
static inline double fw_by_strips(const int64_t *given, int rows, int cols, int64_t total,
                                  fw_terms *terms, double most, double *steps) {
    /* The least column goes first and the least row last, which makes the fewest lines. */
    const int turned = rows > cols, height = turned ? cols : rows, width = turned ? rows : cols;
    int64_t table[3][3] = {{0}}, row[3] = {0, 0, 0}, col[3] = {0, 0, 0};
    int order[3] = {0, 1, 2}, first_row = 0;
    fw_point point = {{0}, 1, 0, 0};
    double needed = 1000;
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
        for (int j = 0; j < 3; j++) point.cell[3 * i + j] = table[from][order[j]];

    if (height == 3) fw_observe(terms, point.cell, 3, 3, total);
    else fw_observe(terms, point.cell, 2, 3, total);
    if (height == 3 || total >= FW_TABLED) needed = fw_steps(terms, height);
    if (needed > most) return NAN;
    *steps += needed;
    if (height == 3) point.last_row = fw_last_row(&point, terms);
    else if (fw_is_narrow(&point)) fw_go_near_fit(&point);
    return fw_pvalue_of(&point, height == 3 ? FW_FIBER : FW_STRIP, terms);
}

#endif
