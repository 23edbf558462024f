/* Moves that pick items and not cells, so that none is wasted on an empty cell.
 *
 * The law 1 / prod x! is the uniform law on the matchings of row items to column items that have
 * the right sums. A move hands the rows of a few items round among their columns.
 *
 *   swap      Two items of one level exchange rows. Item i takes a partner from those before it, so
 *             a sweep is a Fisher-Yates shuffle that skips what the model forbids.
 *   loop      Any number of items of one level, each found through a cell that the row before it
 *             may take. It serves where most cells are closed to an item.
 *   reversal  Under quasi-symmetry, the items of a directed cycle go to their mirror images.
 *   exchange  A marked item and any other exchange rows, and may exchange levels in doing so.
 *   trade     (u, u), (v, j), (i, v) become (v, v), (u, j), (i, u): a marked or counted item goes
 *             to another cell of its level, and two items of the background make up the margins.
 *             In a mixed trade, which is for counted items, those two may be of any listed level.
 *   regroup   Any items at all, with their columns shuffled, if the sums hold. Two tables of a
 *             fiber differ by one such move, so these alone connect every fiber.
 *   relay     A long run of displacements that may break the sums on the way: `item_relay.h`.
 *
 * Each is a Metropolis-Hastings step that is reversible for the fiber's law. `item_steps.h` takes
 * them in turn.
 */
#ifndef FIBERWALK_ITEM_MOVES_H
#define FIBERWALK_ITEM_MOVES_H

#include "item_lists.h"

#ifdef _MSC_VER
#define FW_ALWAYS_INLINE static __forceinline
#else
#define FW_ALWAYS_INLINE static inline __attribute__((always_inline))
#endif

enum {
    FW_SWAPS,
    FW_AIMED_SWAPS,
    FW_REVERSALS,
    FW_BACKGROUND_LOOPS,
    FW_MARKED_LOOPS,
    FW_EXCHANGES,
    FW_MARKED_TRADES,
    FW_COUNTED_TRADES,
    FW_MIXED_TRADES,
    FW_REGROUPS,
    FW_RELAYS,
    FW_PHASES
};

/* An item that goes from (row, col) to (new_row, col). Its number is -1 if it is counted. */
typedef struct {
    int32_t item, row, col, new_row;
} fw_part;

/* `fiberwalk._engines.sampled.moves.relays.Relays` describes the fields that are constant. */
typedef struct {
    int32_t levels, code_shift, longest, fixes_levels;
    const int32_t *crossing_start, *crossings, *code_start, *blind;
    const uint64_t *codes;
    /* Line k has the items `seated` from line_start[k] on, and the levels follow the lines. Each
     * item has a level, a seat in its row and a berth in its level, and may have been moved in this
     * relay. Other moves do not keep these up. */
    int32_t *line_start, *seated, *level, *seat, *is_moved, *berth;
    int is_seated;
    /* Of all the relays so far. */
    int64_t hops;
} fw_relays;

typedef struct {
    fw_items items;
    fw_relays relays;
    /* The steps of each phase in a round, the phase of the next step, and the steps done in it. */
    const int32_t *round;
    int32_t phase, done;
    /* The change that was last proposed. There is room for twice as many parts as listed items. */
    fw_part *parts;
    int32_t size;
    /* Scratch for each subtable, all 0 between steps. */
    int32_t *excess;
    /* Scratch for each column, likewise. */
    int32_t *visit;
    /* Unless NULL, each cell's tilt, and the cumulative chances with which each row aims at its
     * background cells. */
    const double *tilts, *aims;
} fw_mover;

static inline fw_part fw_listed_part(const fw_items *s, int32_t item) {
    fw_part part;
    part.item = item;
    part.row = part.new_row = s->row[item];
    part.col = s->col[item];
    return part;
}

static inline fw_part fw_counted_part(const fw_items *s, int32_t row) {
    fw_part part;
    part.item = -1;
    part.row = part.new_row = row;
    part.col = s->counted_col[row];
    return part;
}

static inline int fw_is_picked(const fw_part *parts, int32_t size, int32_t item) {
    while (size--)
        if (parts[size].item == item) return 1;
    return 0;
}

/* One of so many entries of a list, from `first` on. */
static inline int32_t fw_pick(uint64_t *word, const int32_t *list, int32_t first, int32_t count) {
    return list[first + fw_digit(word, count)];
}

static inline int32_t fw_background_item(const fw_items *s, uint64_t *word, int32_t col) {
    return fw_pick(word, s->members, s->bucket_start[2 * col], s->bucket_size[2 * col]);
}

/* How many cells of this kind a row has. */
static inline int32_t fw_choices(const fw_items *s, int kind, int32_t row) {
    const int32_t *start = s->choice_start + kind * s->height + row;
    return start[1] - start[0];
}

/* The column of one of them. */
static inline int32_t fw_choice(const fw_items *s, uint64_t *word, int kind, int32_t row) {
    int32_t first = s->choice_start[kind * s->height + row];
    return fw_pick(word, s->choices, first, fw_choices(s, kind, row));
}

static inline int32_t fw_propose_swap(fw_mover *m, fw_rng *rng) {
    const fw_items *s = &m->items;
    uint64_t word = fw_next(rng);
    fw_part a = fw_listed_part(s, m->done), b;
    int32_t level = fw_level_of_item(s, a.item), first = s->first[level];
    b = fw_listed_part(s, first + (int32_t)fw_digit(&word, a.item - first + 1));
    if (!fw_has_level(s, a.row, b.col, level) || !fw_has_level(s, b.row, a.col, level)) return 0;
    a.new_row = b.row;
    b.new_row = a.row;
    m->parts[0] = a;
    m->parts[1] = b;
    return 2;
}

/* Each row in turn picks a column, and displaces an item there. The reverse loop starts from the
 * same item and meets the same columns, so the two differ only in the row that has no pick. */
static inline int32_t fw_propose_loop(fw_mover *m, fw_rng *rng, int kind) {
    const fw_items *s = &m->items;
    fw_part *parts = m->parts;
    int32_t low = kind == FW_MARKED ? 0 : s->first[s->background];
    int32_t high = s->first[s->background + (kind == FW_BACKGROUND)], size = 1, level, row;
    uint64_t word = fw_next(rng);
    if (low == high) return 0;
    parts[0] = fw_listed_part(s, low + (int32_t)fw_digit(&word, high - low));
    row = parts[0].row;
    level = fw_level_of_item(s, parts[0].item);
    do {
        int32_t col, bucket, item;
        word = fw_next(rng);
        col = fw_choice(s, &word, kind, row);
        bucket = 2 * col + kind;
        if (!s->bucket_size[bucket] || !fw_has_level(s, row, col, level)) return 0;
        item = fw_pick(&word, s->members, s->bucket_start[bucket], s->bucket_size[bucket]);
        if (fw_level_of_item(s, item) != level || fw_is_picked(parts, size, item)) return 0;
        parts[size] = fw_listed_part(s, item);
        parts[size++].new_row = row;
        row = s->row[item];
    } while (fw_digit(&word, 2));
    parts[0].new_row = row;
    if (!fw_has_level(s, row, parts[0].col, level)) return 0;
    word = fw_next(rng);
    if ((int32_t)fw_digit(&word, fw_choices(s, kind, row)) >= fw_choices(s, kind, parts[0].row))
        return 0;
    return size;
}

/* Row k and column k must be one category. A walk goes from a column to the row of one of its
 * items until it meets itself. No column's count changes, so the way back is as likely. */
static int32_t fw_propose_reversal(fw_mover *m, fw_rng *rng) {
    const fw_items *s = &m->items;
    fw_part *parts = m->parts;
    int32_t col = s->col[fw_below(rng, s->listed)], length = 0, first, k;
    while (!m->visit[col] && s->bucket_size[2 * col]) {
        uint64_t word = fw_next(rng);
        int32_t item = fw_background_item(s, &word, col);
        parts[length] = fw_listed_part(s, item);
        m->visit[col] = ++length;
        col = s->row[item];
    }
    first = m->visit[col] ? m->visit[col] - 1 : length;
    for (k = 0; k < length; k++) m->visit[parts[k].col] = 0;
    length -= first;
    for (k = 0; k < length; k++) parts[k] = parts[first + k];
    for (k = 0; k < length; k++) parts[k].new_row = parts[k ? k - 1 : length - 1].col;
    return length;
}

static inline int32_t fw_propose_exchange(fw_mover *m, fw_rng *rng) {
    const fw_items *s = &m->items;
    uint64_t word = fw_next(rng);
    int32_t a_level, b_level, at_a, at_b;
    fw_part a, b;
    if (!s->first[s->background]) return 0;
    a = fw_listed_part(s, (int32_t)fw_digit(&word, s->first[s->background]));
    b = fw_listed_part(s, (int32_t)fw_digit(&word, s->listed));
    a.new_row = b.row;
    b.new_row = a.row;
    a_level = fw_level_of_item(s, a.item);
    b_level = fw_level_of_item(s, b.item);
    at_a = fw_level(s, a.new_row, a.col);
    at_b = fw_level(s, b.new_row, b.col);
    if (!(at_a == a_level && at_b == b_level) && !(at_a == b_level && at_b == a_level)) return 0;
    m->parts[0] = a;
    m->parts[1] = b;
    return 2;
}

/* An item must keep its level, so the two exchange columns where rows would not do that. */
static inline void fw_commit_exchange(fw_items *s, const fw_part *parts) {
    int32_t level = fw_level_of_item(s, parts[0].item), k;
    int by_rows = fw_level(s, parts[0].new_row, parts[0].col) == level;
    int kinds[2];
    for (k = 0; k < 2; k++) {
        kinds[k] = parts[k].item < s->first[s->background] ? FW_MARKED : FW_BACKGROUND;
        if (by_rows)
            s->row[parts[k].item] = parts[k].new_row;
        else
            fw_leave(s, parts[k].item, kinds[k]);
    }
    for (k = 0; k < 2 && !by_rows; k++) {
        s->col[parts[k].item] = parts[1 - k].col;
        fw_enter(s, parts[k].item, kinds[k]);
    }
}

static inline int32_t fw_write_trade(
    fw_part *parts, fw_part in_row, fw_part in_col, fw_part source
) {
    in_row.new_row = source.row;
    source.new_row = in_col.row;
    in_col.new_row = in_row.row;
    parts[0] = in_row;
    parts[1] = in_col;
    parts[2] = source;
    return 3;
}

/* Picks a background item, a cell of this kind in its row, a background item in that cell's
 * column, and last a source: an item of the cell's level. */
FW_ALWAYS_INLINE int32_t fw_propose_trade(
    const fw_items *s, fw_rng *rng, int kind, fw_part *parts
) {
    int32_t low = s->first[s->background], col, level, item, first;
    uint64_t word = fw_next(rng);
    fw_part in_row, in_col, source;
    double back, forth; /* The chances of the two directions, times the law. */
    if (low == s->listed) return 0;
    in_row = fw_listed_part(s, low + (int32_t)fw_digit(&word, s->listed - low));
    if (kind == FW_COUNTED)
        col = s->counted_col[in_row.row];
    else
        col = fw_choices(s, kind, in_row.row) ? fw_choice(s, &word, kind, in_row.row) : -1;
    if (col < 0 || !s->bucket_size[2 * col]) return 0;
    word = fw_next(rng);
    in_col = fw_listed_part(s, fw_background_item(s, &word, col));
    if (kind == FW_COUNTED) {
        level = s->counted_level[in_row.row];
        first = s->source_start[level];
        item = fw_pick(&word, s->sources, first, s->source_start[level + 1] - first);
        source = fw_counted_part(s, item);
        back = (double)s->count[source.row] * s->source_slots[in_row.row];
        forth = (double)(s->count[in_row.row] + 1) * s->source_slots[source.row];
    } else {
        level = fw_level(s, in_row.row, col);
        first = s->first[level];
        if (first == s->first[level + 1]) return 0;
        source = fw_listed_part(s, first + (int32_t)fw_digit(&word, s->first[level + 1] - first));
        back = fw_choices(s, kind, in_row.row);
        forth = fw_choices(s, kind, source.row);
    }
    back *= s->bucket_size[2 * col];
    forth *= s->bucket_size[2 * source.col] + (source.col != col);
    if (!(fw_in_background(s, source.row, in_row.col) &
          fw_in_background(s, in_col.row, source.col) &
          ((source.row != in_row.row) | (source.col != col)) & (fw_uniform(rng) * forth < back)))
        return 0;
    return fw_write_trade(parts, in_row, in_col, source);
}

static int32_t fw_propose_mixed_trade(const fw_items *s, fw_rng *rng, fw_part *parts) {
    uint64_t word = fw_next(rng);
    fw_part in_row = fw_listed_part(s, (int32_t)fw_digit(&word, s->listed)), in_col, source;
    int32_t col = s->counted_col[in_row.row], level = s->counted_level[in_row.row];
    int32_t in_background, items, place, first;
    double back, forth;
    if (col < 0) return 0;
    in_background = s->bucket_size[2 * col];
    items = in_background + s->bucket_size[2 * col + 1];
    if (!items) return 0;
    word = fw_next(rng);
    place = (int32_t)fw_digit(&word, items);
    place += place < in_background ? s->bucket_start[2 * col]
                                   : s->bucket_start[2 * col + 1] - in_background;
    in_col = fw_listed_part(s, s->members[place]);
    first = s->source_start[level];
    place = first + (int32_t)fw_digit(&word, s->source_start[level + 1] - first);
    source = fw_counted_part(s, s->sources[place]);
    if (source.row == in_row.row ||
        !fw_has_level(s, source.row, in_row.col, fw_level_of_item(s, in_row.item)) ||
        !fw_has_level(s, in_col.row, source.col, fw_level_of_item(s, in_col.item)))
        return 0;
    back = (double)s->count[source.row] * s->source_slots[in_row.row] * items;
    forth = (double)(s->count[in_row.row] + 1) * s->source_slots[source.row] *
            (s->bucket_size[2 * source.col] + s->bucket_size[2 * source.col + 1] + 1);
    return fw_uniform(rng) * forth < back ? fw_write_trade(parts, in_row, in_col, source) : 0;
}

/* The items keep their levels, so the one in the target's column and the source change places. */
FW_ALWAYS_INLINE void fw_commit_trade(fw_items *s, int kind, const fw_part *parts) {
    fw_part in_row = parts[0], in_col = parts[1], source = parts[2];
    int in_col_kind = in_col.item < s->first[s->background] ? FW_MARKED : FW_BACKGROUND;
    s->row[in_row.item] = source.row;
    fw_leave(s, in_col.item, in_col_kind);
    s->col[in_col.item] = source.col;
    fw_enter(s, in_col.item, in_col_kind);
    if (kind == FW_COUNTED) {
        s->count[source.row]--;
        s->count[in_row.row]++;
    } else {
        fw_leave(s, source.item, FW_MARKED);
        s->row[source.item] = in_row.row;
        s->col[source.item] = in_col.col;
        fw_enter(s, source.item, FW_MARKED);
    }
}

#endif
