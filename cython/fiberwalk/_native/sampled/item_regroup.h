/* The regrouping: any items at all, with their columns shuffled, if the subtable sums hold. */
#ifndef FIBERWALK_ITEM_REGROUP_H
#define FIBERWALK_ITEM_REGROUP_H

#include "item_moves.h"

/* Adds to the excess of each subtable of a level, and returns the change in their sum of squares. */
static int64_t fw_add_excess(fw_mover *m, int32_t level, int32_t sign) {
    const fw_items *s = &m->items;
    int32_t k;
    int64_t squares = 0;
    for (k = s->owner_start[level]; k < s->owner_start[level + 1]; k++) {
        squares += 2 * sign * m->excess[s->owners[k]] + 1;
        m->excess[s->owners[k]] += sign;
    }
    return squares;
}

static int fw_keeps_sums(fw_mover *m, int32_t size) {
    const fw_items *s = &m->items;
    const fw_part *parts = m->parts;
    int64_t squares = 0;
    int32_t k;
    for (k = 0; k < size; k++)
        if (fw_sum_level(s, parts[k].new_row, parts[k].col) == FW_FIXED) return 0;
    for (k = 0; k < size; k++) {
        squares += fw_add_excess(m, fw_sum_level(s, parts[k].new_row, parts[k].col), 1);
        squares += fw_add_excess(m, fw_sum_level(s, parts[k].row, parts[k].col), -1);
    }
    for (k = 0; squares && k < size; k++) {
        fw_add_excess(m, fw_sum_level(s, parts[k].new_row, parts[k].col), -1);
        fw_add_excess(m, fw_sum_level(s, parts[k].row, parts[k].col), 1);
    }
    return !squares;
}

/* Moves the counted items of a change, or moves them back if `sign` is -1. Going forward, it
 * returns the Hastings ratio of picking them, which is 0 if a cell has too few. */
static double fw_move_counted(fw_mover *m, int32_t size, int sign) {
    fw_items *s = &m->items;
    double ratio = 1;
    int32_t k, row;
    for (k = 0; k < size; k++) {
        if (m->parts[k].item >= 0) continue;
        row = m->parts[k].row;
        ratio *= (double)s->count[row] / s->source_slots[row];
        s->count[row] -= sign;
    }
    for (k = 0; k < size; k++) {
        row = m->parts[k].new_row;
        if (s->counted_col[row] != m->parts[k].col) continue;
        s->count[row] += sign;
        if (s->count[row] > 0) ratio *= (double)s->source_slots[row] / s->count[row];
    }
    return ratio;
}

/* The numbers of listed and of counted items to pick are geometric. A change that keeps the sums
 * keeps both, and needs no more counted items than listed ones. */
static int32_t fw_propose_regroup(fw_mover *m, fw_rng *rng) {
    const fw_items *s = &m->items;
    fw_part *parts = m->parts;
    int32_t size = 0, slots = s->source_start[s->levels], listed, k, other, row;
    double ratio;
    do {
        int32_t item = (int32_t)fw_below(rng, s->listed);
        if (fw_is_picked(parts, size, item)) return 0;
        parts[size++] = fw_listed_part(s, item);
    } while (size < 2 || fw_next(rng) >> 63);
    for (listed = size; slots && size < 2 * listed && fw_next(rng) >> 63;)
        parts[size++] = fw_counted_part(s, s->sources[fw_below(rng, slots)]);
    for (k = 1; k < size; k++) {
        other = size == 2 ? 0 : (int32_t)fw_below(rng, k + 1);
        row = parts[k].new_row;
        parts[k].new_row = parts[other].new_row;
        parts[other].new_row = row;
    }
    if (!fw_keeps_sums(m, size)) return 0;
    ratio = fw_move_counted(m, size, 1);
    fw_move_counted(m, size, -1);
    return fw_uniform(rng) < ratio ? size : 0;
}

/* Items may change level, so they leave the list, from the highest number down, and come back. */
static void fw_commit_regroup(fw_mover *m, fw_rng *rng) {
    fw_items *s = &m->items;
    int32_t k, highest, below = s->listed;
    m->relays.is_seated = 0;
    fw_move_counted(m, m->size, 1);
    for (;; below = highest) {
        for (highest = -1, k = 0; k < m->size; k++)
            if (m->parts[k].item > highest && m->parts[k].item < below) highest = m->parts[k].item;
        if (highest < 0) break;
        fw_remove(s, highest);
    }
    for (k = 0; k < m->size; k++)
        if (s->counted_col[m->parts[k].new_row] != m->parts[k].col)
            fw_insert(s, rng, m->parts[k].new_row, m->parts[k].col);
}

#endif
