/* The sum over a 2 x 3 table's fiber.
 *
 * A *strip* is the fiber of a 2 x 3 table, or that of the first two rows of a 3 x 3 table. It is a
 * stack of *lines*, on each of which the first column is fixed. The *centre* of a set of tables is
 * the one with the least statistic. For every statistic here it is at the set's mode, or next to it.
 *
 * The terms are convex. So the tables inside are an interval of each line, and as the lines leave
 * the centre, each interval lies within the one before it, give or take the item that changed
 * columns. The weight beyond an interval follows from the last line's in a few operations. Lines with
 * no table inside are a hypergeometric tail.
 *
 * Weights are carried from neighbour to neighbour. That of the extreme tables is summed itself, and not
 * taken from the whole, so small p-values keep their digits. The one subtraction is in the step between
 * lines. Its error shrinks with the lines' weight, and so stays a rounding error of weight that has
 * been counted already.
 *
 * An interval also holds the tables that are too close to call. They are at its ends, and are looked at
 * one by one, so the shape of the intervals never depends on a close call. */
#ifndef FIBERWALK_SMALL_STRIPS_H
#define FIBERWALK_SMALL_STRIPS_H

#include "narrow.h"

/* An end of a line's interval: the table inside with the least top count in one of the last two
 * columns. In the functions below that column is `own`, and the two top counts add up to `sum`. */
typedef struct {
    int64_t count;
    fw_scaled weight;
    /* On the scale of `weight`: the tables beyond it on this line, and on the lines so far. */
    double beyond, total;
    double own_value, other_value; /* of its two columns */
} fw_edge;

/* Takes one from each `down` cell, and adds one to each `up` cell. */
static inline void fw_move(fw_point *point, int down1, int down2, int up1, int up2) {
    int64_t *cell = point->cell;
    fw_corner corner = fw_corner_of(cell[down1]--, cell[down2]--, cell[up1]++, cell[up2]++);
    point->weight.factor *= fw_step(&corner);
    if (fw_is_out_of_range(point->weight)) fw_rescale(&point->weight);
}

/* The move of an item of the top row from column `from` to column `to`. */
FW_ALWAYS_INLINE fw_corner fw_exchange(const fw_strip *strip, int from, int64_t from_count, int to,
                                       int64_t to_count) {
    return fw_corner_of(from_count, strip->size[to] - to_count, strip->size[from] - from_count,
                        to_count);
}

/* The move from an edge to the next table beyond it. */
FW_ALWAYS_INLINE fw_corner fw_outwards(const fw_edge *edge, const fw_strip *strip, int own, int64_t sum) {
    return fw_exchange(strip, own, edge->count, 3 - own, sum - edge->count);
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
    while (!*terms->stop) {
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

/* The value of the last two columns. */
FW_ALWAYS_INLINE double fw_value_on_line(const fw_terms *terms, const fw_strip *strip, int own,
                                         int64_t count, int64_t sum) {
    return fw_column(terms, strip, own, count) + fw_column(terms, strip, 3 - own, sum - count);
}

/* Walks along the centre's line to the edge, before the value reaches `room`. Adds the weight of that
 * side of the line to `line`. */
FW_ALWAYS_INLINE fw_edge fw_find_edge(const fw_terms *terms, const fw_strip *strip,
                                      const fw_point *centre, int own, double room, fw_scaled *line) {
    const int64_t sum = centre->cell[1] + centre->cell[2];
    fw_edge edge = {centre->cell[own], centre->weight, 0, 0, 0, 0};
    fw_corner corner = fw_outwards(&edge, strip, own, sum);
    double passed = 0;
    for (;;) {
        const double next = edge.weight.factor * fw_step(&corner);
        if (next == 0) break;
        if ((next < FW_NEGLIGIBLE && edge.weight.log_scale == 0)
            || fw_value_on_line(terms, strip, own, edge.count - 1, sum) >= room) {
            edge.beyond = next * (1 + fw_beyond(corner));
            break;
        }
        edge.count--, passed += edge.weight.factor = next;
        if (next < FW_NEGLIGIBLE) {
            fw_add(line, passed, edge.weight.log_scale);
            fw_rescale(&edge.weight), passed = 0;
            if (*terms->stop) break;
        }
    }
    fw_add(line, passed + edge.beyond, edge.weight.log_scale);
    return edge;
}

/* Keeps an edge's weight in range. The weight beyond it is then summed afresh, since its rounding error
 * must not be scaled up. */
static fw_edge fw_rescaled_edge(fw_edge edge, fw_corner outwards, fw_tail *tail) {
    fw_add(&tail->extreme, edge.total, edge.weight.log_scale);
    fw_rescale(&edge.weight);
    edge.total = 0, edge.beyond = edge.weight.factor * fw_beyond(outwards);
    return edge;
}

/* Carries an edge to the next line, which has `sum` + 1. `gain` is the first column's factor in the
 * weights, and `growth` that of the whole line. */
FW_ALWAYS_INLINE void fw_carry_edge(fw_edge *edge, const fw_terms *terms, const fw_strip *strip, int own,
                                    int64_t sum, double gain, double growth, fw_tail *tail) {
    const int other = 3 - own;
    const int64_t other_count = sum - edge->count, other_room = strip->size[other] - other_count;
    edge->beyond *= growth;
    if (other_room) { /* The new item can also join the own column, and cross the edge inwards. */
        edge->weight.factor *= gain * (double)other_room / (double)(other_count + 1);
        edge->beyond -= edge->weight.factor * (double)edge->count * (1 / (double)(sum + 1));
        edge->other_value = fw_column(terms, strip, other, other_count + 1);
    } else {
        edge->weight.factor *= gain * (double)(strip->size[own] - edge->count) / (double)(edge->count + 1);
        edge->own_value = fw_column(terms, strip, own, ++edge->count);
    }
    if (fw_is_out_of_range(edge->weight))
        *edge = fw_rescaled_edge(*edge, fw_outwards(edge, strip, own, sum + 1), tail);
}

/* Draws an edge in to the first table inside, which raises its weight. Returns 0 if there is none up to
 * the count `last`. */
FW_ALWAYS_INLINE int fw_draw_in(fw_edge *edge, const fw_terms *terms, const fw_strip *strip, int own,
                                int64_t sum, int64_t last, double room, fw_tail *tail) {
    const int other = 3 - own;
    while (edge->own_value + edge->other_value >= room || edge->weight.factor < FW_NEGLIGIBLE) {
        fw_corner corner = fw_exchange(strip, other, sum - edge->count, own, edge->count);
        if (edge->count >= last) return 0;
        edge->beyond += edge->weight.factor;
        edge->weight.factor *= fw_step(&corner), edge->count++;
        edge->own_value = fw_column(terms, strip, own, edge->count);
        edge->other_value = fw_column(terms, strip, other, sum - edge->count);
        if (edge->weight.factor > FW_LARGEST_FACTOR) {
            if (*terms->stop) return 0;
            *edge = fw_rescaled_edge(*edge, fw_outwards(edge, strip, own, sum), tail);
        }
    }
    return 1;
}

/* Decides the close calls at one end of an interval, among at most `most` tables from the edge inwards.
 * `first` is the line's first top count. Returns how many there were. */
static int64_t fw_decide_close(const fw_terms *terms, const fw_strip *strip, int64_t first, int64_t sum,
                               int own, int64_t count, fw_scaled weight, int64_t most, fw_tail *tail) {
    const double least = strip->limit - fw_column(terms, strip, 0, first) - terms->band;
    fw_corner corner = fw_exchange(strip, 3 - own, sum - count, own, count);
    int64_t table[9], *top = table + strip->top, done = 0;
    for (; done < most && fw_value_on_line(terms, strip, own, count, sum) >= least; done++, count++) {
        int sign;
        top[0] = first, top[own] = count, top[3 - own] = sum - count;
        for (int j = 0; j < 3; j++)
            table[strip->bottom + j] = strip->size[j] - top[j], table[6 + j] = strip->last_row[j];
        sign = fw_compare_close(terms, table);
        if (sign >= 0) fw_add(&tail->extreme, weight.factor, weight.log_scale);
        if (sign == 0) fw_add(&tail->tied, weight.factor, weight.log_scale);
        weight.factor *= fw_step(&corner);
    }
    return done;
}

static void fw_decide_ends(const fw_terms *terms, fw_strip strip, int64_t first,
                           int64_t sum, fw_edge second, fw_edge third, fw_tail *tail) {
    int64_t left = sum - second.count - third.count + 1;
    left -= fw_decide_close(terms, &strip, first, sum, 1, second.count, second.weight, left, tail);
    fw_decide_close(terms, &strip, first, sum, 2, third.count, third.weight, left, tail);
}

/* Sums the lines whose first top count is below `first`, given that line's weight and edges. Adds their
 * weight to `all`. */
FW_ALWAYS_INLINE void fw_sweep(const fw_terms *terms, const fw_strip *strip, int64_t first, int64_t sum,
                               fw_scaled line, fw_edge second, fw_edge third, fw_scaled *all, fw_tail *tail) {
    const int64_t size = strip->size[1] + strip->size[2];
    const double band = terms->band;
    double lines = 0, rest; /* on the scale of `line` */
    second.own_value = fw_column(terms, strip, 1, second.count);
    second.other_value = fw_column(terms, strip, 2, sum - second.count);
    third.own_value = fw_column(terms, strip, 2, third.count);
    third.other_value = fw_column(terms, strip, 1, sum - third.count);
    for (; first > 0 && sum < size && !*terms->stop; first--, sum++) {
        const double gain = (double)first / (double)(strip->size[0] - first + 1);
        const double growth = gain * (double)(size - sum) * (1 / (double)(sum + 1));
        const double room = strip->limit - fw_column(terms, strip, 0, first - 1);
        fw_carry_edge(&second, terms, strip, 1, sum, gain, growth, tail);
        fw_carry_edge(&third, terms, strip, 2, sum, gain, growth, tail);
        if (!fw_draw_in(&second, terms, strip, 1, sum + 1, sum + 1 - third.count, room, tail)) break;
        fw_draw_in(&third, terms, strip, 2, sum + 1, sum + 1 - second.count, room, tail);
        if (band > 0 && (second.own_value + second.other_value >= room - band
                         || third.own_value + third.other_value >= room - band))
            fw_decide_ends(terms, *strip, first - 1, sum + 1, second, third, tail);
        second.total += second.beyond, third.total += third.beyond;
        lines += line.factor *= growth;
        if (fw_is_out_of_range(line)) {
            fw_add(all, lines, line.log_scale);
            fw_rescale(&line), lines = 0;
        }
    }
    rest = line.factor * fw_beyond(fw_corner_of(first, size - sum, strip->size[0] - first, sum));
    fw_add(all, lines + rest, line.log_scale);
    fw_add(&tail->extreme, rest, line.log_scale);
    fw_add(&tail->extreme, second.total, second.weight.log_scale);
    fw_add(&tail->extreme, third.total, third.weight.log_scale);
}

FW_ALWAYS_INLINE fw_scaled fw_sum_by_edges(fw_source source, const fw_point *centre,
                                           const fw_terms *terms, fw_tail *tail) {
    fw_strip strip = fw_strip_of(centre, terms);
    strip.source = source;
    const int64_t first = centre->cell[0], sum = centre->cell[1] + centre->cell[2];
    const double room = strip.limit - fw_column(terms, &strip, 0, first);
    fw_scaled line = centre->weight, all;
    const fw_edge second = fw_find_edge(terms, &strip, centre, 1, room, &line);
    const fw_edge third = fw_find_edge(terms, &strip, centre, 2, room, &line);
    /* With the other row on top, the two edges change columns. */
    fw_edge turned_second = third, turned_third = second;
    turned_second.count = strip.size[1] - (sum - third.count);
    turned_third.count = strip.size[2] - (sum - second.count);
    fw_add(&tail->extreme, second.beyond, second.weight.log_scale);
    fw_add(&tail->extreme, third.beyond, third.weight.log_scale);
    if (terms->band > 0
        && (fw_value_on_line(terms, &strip, 1, second.count, sum) >= room - terms->band
            || fw_value_on_line(terms, &strip, 2, third.count, sum) >= room - terms->band))
        fw_decide_ends(terms, strip, first, sum, second, third, tail);
    all = line;
    fw_sweep(terms, &strip, first, sum, line, second, third, &all, tail);
    strip.top = 3, strip.bottom = 0;
    fw_sweep(terms, &strip, centre->cell[3], centre->cell[4] + centre->cell[5], line, turned_second,
             turned_third, &all, tail);
    return all;
}

/* A copy for each source of terms. */
static fw_scaled fw_sum_wide(const fw_point *centre, const fw_terms *terms, fw_tail *tail) {
    if (terms->source == FW_FROM_TABLE) return fw_sum_by_edges(FW_FROM_TABLE, centre, terms, tail);
    if (terms->source == FW_FROM_CACHE) return fw_sum_by_edges(FW_FROM_CACHE, centre, terms, tail);
    return fw_sum_by_edges(FW_FROM_PEARSON, centre, terms, tail);
}

/* For a strip whose centre is inside. Adds its extreme tables to `tail`, and returns its weight. */
static inline fw_scaled fw_sum_strip(const fw_point *centre, const fw_terms *terms, fw_tail *tail) {
    fw_scaled all = centre->weight;
    fw_narrow_sums sums;
    if (!fw_is_narrow(centre)) return fw_sum_wide(centre, terms, tail);
    /* With so few items, every close call is a tie. */
    sums = fw_sum_narrow(centre, terms, terms->band);
    fw_add(&tail->extreme, sums.extreme, all.log_scale);
    if (terms->wants_ties)
        fw_add(&tail->tied, sums.extreme - fw_sum_narrow(centre, terms, 0).extreme, all.log_scale);
    all.factor = sums.all;
    return all;
}

#endif
