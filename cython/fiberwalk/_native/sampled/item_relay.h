/* The relay: a move for models in which no short move keeps the sums.
 *
 * One item is lifted out of the table. That leaves a gap: a row, a column and a level that each
 * lack one count. The gap then hops. An item is put where it makes up for some of that, and one
 * that it displaces is lifted out instead. The relay ends when the lifted item is put in the gap's
 * own cell, which must have the gap's level. Every sum then holds again.
 *
 *   aimed hop  To a cell of the gap's level in its row, displacing any item of that column. Or the
 *              same with rows and columns exchanged. It is never refused.
 *   blind hop  The same with a cell of any level, if some level accounts for what the subtables
 *              then lack. It changes the sums of levels, where subtables overlap.
 *   level hop  To the gap's own cell, displacing any item of that cell's level. It stands in for
 *              the blind hop where each level's sum is fixed. Without it, under levels |i - j|, no
 *              level's counts could pass between its odd rows and its even ones.
 *
 * A gap has W exits: one for each cell that it can aim at, and some blind ones. Each hop arrives by
 * the exit that would undo it, and a refused one by the exit that it tried. The next hop takes one
 * of the other W - 1 with equal chance, since turning back would waste it. A relay starts as if it
 * had arrived by one of the two exits that would end it.
 *
 * So a path and its reverse have the same factors 1 / (W - 1). They also displace from the same
 * lines and levels, which have all their items whenever that happens. They are therefore equally
 * likely for labelled items, which is balance for the fiber's law. Both have one length, so paths
 * that grow too long can be undone.
 *
 * The lifted item stays in the list, in the gap's cell. So a hop at most exchanges two items' rows.
 * Lines are numbered with the rows first, and then the columns.
 */
#ifndef FIBERWALK_ITEM_RELAY_H
#define FIBERWALK_ITEM_RELAY_H

#include "item_regroup.h"

/* Sorts the items by line and by level. `is_moved` serves as scratch, and is left all 0. */
static void fw_seat_items(fw_mover *m) {
    const fw_items *s = &m->items;
    fw_relays *t = &m->relays;
    int32_t *start = t->line_start, lines = s->height + s->width, k;
    for (k = 0; k <= lines + t->levels; k++) start[k] = 0;
    for (k = 0; k < s->listed; k++) {
        t->level[k] = fw_sum_level(s, s->row[k], s->col[k]);
        t->berth[k] = start[lines + t->level[k] + 1]++;
        t->seat[k] = start[s->row[k] + 1]++;
        t->is_moved[k] = start[s->height + s->col[k] + 1]++;
    }
    for (k = 0; k < lines + t->levels; k++) start[k + 1] += start[k];
    for (k = 0; k < s->listed; k++) {
        t->seat[k] += start[s->row[k]];
        t->seated[t->seat[k]] = t->seated[start[s->height + s->col[k]] + t->is_moved[k]] = k;
        t->is_moved[k] = 0;
        t->berth[k] += start[lines + t->level[k]];
        t->seated[t->berth[k]] = k;
    }
    t->is_seated = 1;
}

/* Gives an item a row and a seat there. The first time, it notes where the item was. */
static inline void fw_reseat(fw_mover *m, int32_t item, int32_t row, int32_t seat) {
    fw_relays *t = &m->relays;
    if (!t->is_moved[item]) {
        t->is_moved[item] = 1;
        m->parts[m->size++] = fw_listed_part(&m->items, item);
    }
    m->items.row[item] = row;
    t->seat[item] = seat;
    t->seated[seat] = item;
}

/* Gives an item that has been put down its level, and a berth there. */
static inline void fw_settle(const fw_relays *t, int32_t item, int32_t level, int32_t berth) {
    t->level[item] = level;
    t->berth[item] = berth;
    t->seated[berth] = item;
}

static int64_t fw_add_levels(fw_mover *m, const int32_t *levels, int32_t sign) {
    int64_t squares = 0;
    int32_t k;
    for (k = 0; k < 4; k++) squares += fw_add_excess(m, levels[k], k < 2 ? sign : -sign);
    return squares;
}

/* The level that a gap has after an item is put in one level and another is lifted, or -1. A match
 * of codes all but proves that the subtables agree, and their excess does prove it. */
static int32_t fw_level_left(fw_mover *m, int32_t gap, int32_t put, int32_t lifted) {
    const fw_relays *t = &m->relays;
    uint64_t code = t->codes[gap] - t->codes[put] + t->codes[lifted];
    const int32_t *start = t->code_start + (code >> t->code_shift);
    int32_t levels[4];
    if (put == lifted) return gap;
    levels[0] = gap, levels[1] = lifted, levels[2] = put;
    for (levels[3] = start[0]; levels[3] < start[1]; levels[3]++) {
        if (t->codes[levels[3]] != code) continue;
        if (!fw_add_levels(m, levels, 1)) return levels[3];
        fw_add_levels(m, levels, -1);
    }
    return -1;
}

/* A gap's exits. The aimed ones come first, each as the line that crosses the gap's row or column
 * in the cell. The blind ones are -1, -2 and so on. */
typedef struct {
    int32_t in_row, in_col, row_aims, aims, count;
} fw_exits;

static inline fw_exits fw_exits_of(const fw_relays *t, int32_t row, int32_t col, int32_t level) {
    const int32_t *in_row = t->crossing_start + row * t->levels + level;
    const int32_t *in_col = t->crossing_start + col * t->levels + level;
    fw_exits exits;
    exits.row_aims = in_row[1] - in_row[0];
    exits.aims = exits.row_aims + in_col[1] - in_col[0];
    exits.in_row = in_row[0];
    exits.in_col = in_col[0] - exits.row_aims;
    exits.count = exits.aims + t->blind[level];
    return exits;
}

static inline int32_t fw_exit(const fw_relays *t, fw_exits exits, int32_t k) {
    if (k >= exits.aims) return exits.aims - 1 - k;
    return t->crossings[k + (k < exits.row_aims ? exits.in_row : exits.in_col)];
}

/* Hops until the gap closes, and says whether it did. `gap` is the lifted item. */
static int fw_close_gap(fw_mover *m, fw_rng *rng, int32_t gap) {
    const fw_items s = m->items;
    const fw_relays t = m->relays;
    int32_t row = s.row[gap], col = s.height + s.col[gap], level = t.level[gap], hops;
    int32_t came = fw_next(rng) >> 63 ? row : col, berth = t.berth[gap];
    fw_exits exits = fw_exits_of(&t, row, col, level);
    for (hops = 0; hops < t.longest; hops++) {
        uint64_t word = fw_next(rng);
        /* A digit in base 0 would wipe the word out. */
        int32_t others = exits.count > 1 ? exits.count - 1 : 1;
        int32_t line = fw_exit(&t, exits, (int32_t)fw_digit(&word, others));
        int32_t last = fw_exit(&t, exits, exits.count - 1), put = level, left, other, seat, size;
        int32_t vacated;
        came = line = line == came ? last : line;
        if (line == row || line == col) break;
        if (came < 0 && t.fixes_levels) {
            put = fw_sum_level(&s, row, col - s.height);
            if (put == FW_FIXED || put == level) continue;
            line = s.height + s.width + put;
            if (!(size = t.line_start[line + 1] - t.line_start[line])) continue;
            other = fw_pick(&word, t.seated, t.line_start[line], size);
            fw_settle(&t, gap, put, t.berth[other]);
            gap = other, row = s.row[gap], col = s.height + s.col[gap];
            exits = fw_exits_of(&t, row, col, level);
            continue;
        }
        if (came < 0) {
            line = (int32_t)fw_digit(&word, s.height + s.width);
            put = line < s.height ? fw_sum_level(&s, line, col - s.height)
                                  : fw_sum_level(&s, row, line - s.height);
            if (put == FW_FIXED || line == row || line == col) continue;
            word = fw_next(rng);
        }
        if (!(size = t.line_start[line + 1] - t.line_start[line])) continue;
        other = fw_pick(&word, t.seated, t.line_start[line], size);
        /* Most hops to a full cell displace an item of that very cell, which changes nothing. */
        if ((s.row[other] == row) | (s.height + s.col[other] == col)) continue;
        left = t.level[other];
        if (came < 0 && ((left = fw_level_left(m, level, put, left)) < 0 || -came > t.blind[left]))
            continue;

        seat = t.seat[gap], vacated = t.berth[other];
        fw_reseat(m, gap, s.row[other], t.seat[other]);
        fw_reseat(m, other, row, seat);
        fw_settle(&t, line < s.height ? gap : other, put, berth);
        gap = line < s.height ? other : gap;
        row = s.row[gap], col = s.height + s.col[gap], level = left, berth = vacated;
        exits = fw_exits_of(&t, row, col, level);
    }
    fw_settle(&t, gap, level, berth);
    m->relays.hops += hops + 1;
    return hops < t.longest;
}

/* A whole step, which leaves its change in `parts`. The list must have just one level. */
static void fw_relay(fw_mover *m, fw_rng *rng) {
    fw_items *s = &m->items;
    fw_relays *t = &m->relays;
    int32_t k;
    if (!t->is_seated) fw_seat_items(m);
    m->size = 0;
    t->is_seated = fw_close_gap(m, rng, (int32_t)fw_below(rng, s->listed));
    for (k = 0; k < m->size; k++) {
        fw_part *part = m->parts + k;
        if (!t->is_seated) s->row[part->item] = part->row;
        part->new_row = s->row[part->item];
        t->is_moved[part->item] = 0;
    }
}

#endif
