/* The weights of one parent's arcs.

   Each function narrows the parent's counts to those that must be followed, and returns their
   weights. The counts that it drops are at the two ends, because the weights are log-concave. */

#ifndef FW_NETWORK_WEIGHTS_H
#define FW_NETWORK_WEIGHTS_H

#include "builder.h"

static inline int64_t fw_hypergeometric_mode(int64_t row, int64_t below, int64_t column) {
    double mode = (double)(row + 1) * (double)(column + 1) / (double)(row + below + 2);
    return FW_MAX(FW_MIN((int64_t)mode, FW_MIN(row, column)), column - below);
}

/* Sums hypergeometric weights from the mode outwards in one direction, with 1 at the mode. Those of the
   parent's counts go into `weights` and `sums[0]`, and the others into `sums[1]`. */
static inline int64_t fw_walk_hypergeometric(
    int logs, const fw_parent *p, int64_t mode, int direction, double *weights, double sums[2]
) {
    /* The 2 x 2 table of this cell and the rest. A step takes from a and d, and gives to b and c. */
    double cell = (double)mode, across = (double)(p->row - mode), down = (double)(p->column - mode);
    double corner = (double)(p->below - p->column + mode);
    double a = direction > 0 ? across : cell, d = direction > 0 ? down : corner;
    double b = direction > 0 ? cell : across, c = direction > 0 ? corner : down;
    double weight = fw_certain(logs), inside = sums[0], outside = sums[1];
    int64_t x = mode, end = direction > 0 ? p->last : p->first;
    while (a * d > 0) {
        double ratio = a-- * d-- / (++b * ++c);
        weight = fw_times(logs, weight, fw_weight(logs, ratio));
        x += direction;
        if (x >= p->first && x <= p->last) {
            weights[x - p->first] = weight;
            inside = fw_plus(logs, inside, weight);
            continue;
        }
        outside = fw_plus(logs, outside, weight);
        if ((x - end) * direction > 0
            && weight <= fw_times(logs, outside, fw_weight(logs, FW_TAIL_SHARE * FW_MAX(1 - ratio, 0))))
            break;
    }
    sums[0] = inside, sums[1] = outside;
    return (x - mode) * direction;
}

/* Under independence, the count is what this row gets of the column's items. */
static const double *fw_weigh_hypergeometric(fw_builder *b, fw_parent *p) {
    const int logs = b->graph->logs;
    double *weights = (double *)b->weights.items, mass = p->state->span.mass, share;
    double sums[2] = {fw_nothing(logs), fw_nothing(logs)};
    const int forced = p->first == p->last;
    const int64_t mode = forced ? p->first : fw_hypergeometric_mode(p->row, p->below, p->column);
    fw_confine_to(p, 0, 1, &b->cell->value);
    b->work += (double)FW_MAX(p->last - p->first, 0) / 2;
    while (p->first <= p->last && fw_escapes(b, p, p->first)) p->first++;
    while (p->first < p->last && fw_escapes(b, p, p->last)) p->last--;
    if (p->first > p->last) {
        b->escaped = fw_plus(logs, b->escaped, mass);
        return weights;
    }
    if (mode >= p->first && mode <= p->last) weights[mode - p->first] = sums[0] = fw_certain(logs);
    else sums[1] = fw_certain(logs);
    if (forced) return weights;
    for (int direction = -1; direction <= 1; direction += 2)
        b->work += (double)fw_walk_hypergeometric(logs, p, mode, direction, weights, sums);
    share = fw_over(logs, fw_certain(logs), fw_plus(logs, sums[0], sums[1]));
    b->escaped = fw_plus(logs, b->escaped, fw_times(logs, mass, fw_times(logs, sums[1], share)));
    for (int64_t k = 0; k <= p->last - p->first; k++) weights[k] = fw_times(logs, weights[k], share);
    while (p->first <= p->last) {
        double lowest = fw_times(logs, mass, weights[0]);
        double highest = fw_times(logs, mass, weights[p->last - p->first]);
        if (FW_MIN(lowest, highest) > b->smallest) break;
        b->dropped = fw_plus(logs, b->dropped, FW_MIN(lowest, highest));
        if (lowest < highest) p->first++, weights++;
        else p->last--;
    }
    return weights;
}

/* Keeps the counts that leave each subtable a sum that it can still reach, and notes them in the key. */
static void fw_keep_subtables(const fw_builder *b, fw_parent *p) {
    const fw_plan *plan = b->plan;
    const int rows = plan->rows, cell = b->j * rows + b->i;
    /* The step's cells: this one, then those below, beside, and below and beside it. */
    const uint64_t member[4] = {
        plan->member[cell],
        b->ends_column ? plan->member[cell + 1] : 0,
        b->ends_row ? plan->member[cell + rows] : 0,
        b->ends_row && b->ends_column ? plan->member[cell + rows + 1] : 0,
    };
    const int64_t offsets[4] = {0, p->column, p->row, p->below - p->column};
    const int signs[4] = {1, -1, -1, 1};
    for (int q = 0; q < plan->subtables && p->first <= p->last; q++) {
        int64_t used, offset = 0, least = 0, most = 0, sign = 0, slope[2];
        if (b->step < plan->opens[q] || b->step > plan->closes[q]) continue;
        used = fw_read(&p->state->key, plan->used[q]);
        for (int k = 0; k < 4; k++)
            if (member[k] >> q & 1) offset += offsets[k], sign += signs[k];
        if (b->step == plan->closes[q]) fw_change(&p->key, plan->used[q], -used);
        else fw_change(&p->key, plan->used[q], offset), fw_change(&p->slope, plan->used[q], sign);
        /* After the step it has still to get from least + slope[0] x to most + slope[1] x. */
        slope[0] = slope[1] = 0;
        for (int i = b->ends_row ? b->i + 1 + b->ends_column : 0; i < rows; i++) {
            int done = i <= b->i + b->ends_column, place = (b->j + done) * rows + i;
            int own = done && i >= b->i ? 2 + i - b->i : -1;
            int64_t left = own < 0 ? p->left[i] : offsets[own], turn = own < 0 ? 0 : signs[own];
            if (plan->every[place] >> q & 1) least += left, slope[0] += turn;
            if (plan->some[place] >> q & 1) most += left, slope[1] += turn;
        }
        for (int side = 0; side < 2; side++) {
            /* Each side says that factor * x <= room. */
            int64_t room = plan->subtable_sum[q] - used - offset - (side ? most : least);
            int64_t factor = sign + slope[side];
            if (side) room = -room, factor = -factor;
            if (room < 0 && factor >= 0) p->last = -1;
            else if (factor > 0) p->last = FW_MIN(p->last, factor == 1 ? room : room / factor);
            else if (room < 0) p->first = FW_MAX(p->first, (-room - factor - 1) / -factor);
        }
    }
}

/* The negative log Poisson probability of the step's cells, and of the sums that their rows have left. */
static inline double fw_step_neg_log(const fw_builder *b, const fw_parent *p, int64_t x) {
    const fw_cell *cell = b->cell, *next = cell + b->plan->rows;
    double neg_log = fw_at(&cell->neg_log, x) + fw_at(&next->rest_neg_log, p->row - x);
    if (!b->ends_column) return neg_log;
    return neg_log + fw_at(&cell[1].neg_log, p->column - x)
           + fw_at(&next[1].rest_neg_log, p->below - p->column + x);
}

/* Under other models, the cells are independent Poisson counts, given that all sums come out right.
   The chance that the row sums alone do so bounds the mass that is dropped with an arc. */
static const double *fw_weigh_poisson(fw_builder *b, fw_parent *p) {
    const int logs = b->graph->logs, rows = b->plan->rows;
    const fw_cell *cell = b->cell, *next = cell + rows, *column = cell - b->i;
    double *weights = (double *)b->weights.items, ceiling, dropped = 0;
    fw_keep_subtables(b, p);
    fw_confine_to(p, 0, 1, &cell->weight);
    fw_confine_to(p, p->row, -1, b->ends_row ? &next->weight : &next->rest_neg_log);
    if (b->ends_column) {
        fw_confine_to(p, p->column, -1, &cell[1].weight);
        fw_confine_to(p, p->below - p->column, 1, b->ends_row ? &next[1].weight : &next[1].rest_neg_log);
    }
    if (p->first > p->last) return weights;
    ceiling = fw_to_log(logs, fw_plus(logs, p->state->span.mass, p->state->escaped)) - b->log_smallest;
    for (int i = b->ends_row ? b->i : 0; i < rows; i++) {
        if (i < b->i) ceiling -= fw_at(&column[rows + i].rest_neg_log, p->left[i]);
        if (i > b->i && !b->ends_column) ceiling -= fw_at(&column[i].rest_neg_log, p->left[i]);
    }
    for (; p->first <= p->last && fw_step_neg_log(b, p, p->first) > ceiling; dropped++) p->first++;
    for (; p->first < p->last && fw_step_neg_log(b, p, p->last) > ceiling; dropped++) p->last--;
    b->dropped = fw_plus(logs, b->dropped, fw_times(logs, b->smallest, fw_weight(logs, dropped)));
    b->work += dropped;
    for (int64_t x = p->first; x <= p->last; x++) {
        double weight = fw_times(logs, b->scale, fw_at(&cell->weight, x));
        if (b->ends_column) weight = fw_times(logs, weight, fw_at(&cell[1].weight, p->column - x));
        if (b->ends_row) weight = fw_times(logs, weight, fw_at(&next->weight, p->row - x));
        if (b->ends_row && b->ends_column)
            weight = fw_times(logs, weight, fw_at(&next[1].weight, p->below - p->column + x));
        weights[x - p->first] = weight;
    }
    return weights;
}

#endif
