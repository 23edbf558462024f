/* A table held as a list of its items, for the moves of item_moves.h.
 *
 * Each cell that can change is of one kind. The background is the level with the most such cells.
 * Counted cells, such as a common diagonal, share no row or column and may be very full, so they
 * keep a count. All other levels are marked. Items of background and marked cells are listed.
 *
 * The list is sorted by level, with the background last. Within a level its order is uniformly
 * random given the table. Loading makes it so, every move keeps it so, and the sweep relies on it.
 */
#ifndef FIBERWALK_ITEM_LISTS_H
#define FIBERWALK_ITEM_LISTS_H

#include "core/rng.h"

enum { FW_BACKGROUND, FW_MARKED, FW_COUNTED };
/* The level of a cell that is the same in every table. */
#define FW_FIXED 0xFFFF

/* `fiberwalk._engines.sampled.moves.items.Layout` describes the fields that are constant. */
typedef struct {
    int32_t height, width, listed, background, levels;
    /* Where all items are listed as one level, `sum_level` has the levels that they really have. */
    const uint16_t *level, *sum_level;
    const uint8_t *in_background;
    const int32_t *choice_start, *choices, *owner_start, *owners;
    const int32_t *counted_col, *counted_level, *source_start, *sources, *source_slots;
    const int32_t *bucket_start;

    /* Level v has the items from first[v] to first[v + 1] - 1. */
    int32_t *row, *col, *first;
    /* Bucket 2 c + kind holds the items of that kind in column c, in no order, from
     * members[bucket_start[bucket]] on. `place` says where in `members` an item is. */
    int32_t *members, *bucket_size, *place;
    /* The count of each row's counted cell. */
    int64_t *count;
} fw_items;

static inline int32_t fw_level(const fw_items *s, int32_t row, int32_t col) {
    return s->level[row * s->width + col];
}

static inline int32_t fw_sum_level(const fw_items *s, int32_t row, int32_t col) {
    return s->sum_level[row * s->width + col];
}

/* One bit for each cell, which stays in the cache where the levels would not. */
static inline int fw_in_background(const fw_items *s, int32_t row, int32_t col) {
    uint32_t cell = (uint32_t)(row * s->width + col);
    return s->in_background[cell >> 3] >> (cell & 7) & 1;
}

static inline int fw_has_level(const fw_items *s, int32_t row, int32_t col, int32_t level) {
    return level == s->background ? fw_in_background(s, row, col) : fw_level(s, row, col) == level;
}

static inline int32_t fw_level_of_item(const fw_items *s, int32_t item) {
    if (item >= s->first[s->background]) return s->background;
    return fw_level(s, s->row[item], s->col[item]);
}

static inline int fw_kind(const fw_items *s, int32_t level) {
    return level == s->background ? FW_BACKGROUND : level < s->background ? FW_MARKED : FW_COUNTED;
}

/* Puts an item in the bucket of its column. */
static inline void fw_enter(fw_items *s, int32_t item, int kind) {
    int32_t bucket = 2 * s->col[item] + kind;
    s->place[item] = s->bucket_start[bucket] + s->bucket_size[bucket]++;
    s->members[s->place[item]] = item;
}

static inline void fw_leave(fw_items *s, int32_t item, int kind) {
    int32_t bucket = 2 * s->col[item] + kind;
    int32_t last = s->members[s->bucket_start[bucket] + --s->bucket_size[bucket]];
    s->members[s->place[item]] = last;
    s->place[last] = s->place[item];
}

/* Gives an item another number, which must be vacant. */
static inline void fw_renumber(fw_items *s, int32_t item, int32_t vacant) {
    if (item == vacant) return;
    s->row[vacant] = s->row[item];
    s->col[vacant] = s->col[item];
    s->place[vacant] = s->place[item];
    s->members[s->place[item]] = vacant;
}

/* Only items with higher numbers are renumbered. */
static void fw_remove(fw_items *s, int32_t item) {
    int32_t level = fw_level(s, s->row[item], s->col[item]), v;
    fw_leave(s, item, fw_kind(s, level));
    for (v = level + 1; v <= s->background + 1; v++) {
        int32_t last = --s->first[v];
        fw_renumber(s, last, item);
        item = last;
    }
}

/* Fills `vacant`, the last number of the cell's level, and keeps the level's order random. */
static void fw_shuffle_in(fw_items *s, fw_rng *rng, int32_t row, int32_t col, int32_t vacant) {
    int32_t level = fw_level(s, row, col), first = s->first[level];
    int32_t item = first + (int32_t)fw_below(rng, vacant - first + 1);
    fw_renumber(s, item, vacant);
    s->row[item] = row;
    s->col[item] = col;
    fw_enter(s, item, fw_kind(s, level));
}

static void fw_insert(fw_items *s, fw_rng *rng, int32_t row, int32_t col) {
    int32_t level = fw_level(s, row, col), vacant = s->first[s->background + 1]++, v;
    for (v = s->background; v > level; v--) {
        int32_t first = s->first[v]++;
        fw_renumber(s, first, vacant);
        vacant = first;
    }
    fw_shuffle_in(s, rng, row, col, vacant);
}

/* Lists the items of a flat table of the fiber. `next` is scratch, with an entry for each level. */
static inline void fw_load(fw_items *s, fw_rng *rng, const int64_t *table, int32_t *next) {
    int32_t cells = s->height * s->width, cell, v, k;
    for (k = 0; k < 2 * s->width; k++) s->bucket_size[k] = 0;
    for (v = 0; v <= s->background + 1; v++) s->first[v] = 0;
    for (cell = 0; cell < cells; cell++)
        if (table[cell] && s->level[cell] <= s->background)
            s->first[s->level[cell] + 1] += (int32_t)table[cell];
    for (v = 0; v <= s->background; v++) {
        next[v] = s->first[v];
        s->first[v + 1] += s->first[v];
    }
    for (cell = 0; cell < cells; cell++)
        if (table[cell] && s->level[cell] <= s->background)
            for (k = 0; k < table[cell]; k++)
                fw_shuffle_in(s, rng, cell / s->width, cell % s->width, next[s->level[cell]]++);
    for (k = 0; k < s->height; k++)
        s->count[k] = s->counted_col[k] < 0 ? 0 : table[k * s->width + s->counted_col[k]];
}

/* The same, from the cell of each listed item and then the count of each row's counted cell. */
static inline void fw_load_list(fw_items *s, fw_rng *rng, const int64_t *list, int32_t *next) {
    int32_t v, k;
    for (k = 0; k < 2 * s->width; k++) s->bucket_size[k] = 0;
    for (v = 0; v <= s->background + 1; v++) s->first[v] = 0;
    for (k = 0; k < s->listed; k++) s->first[s->level[list[k]] + 1]++;
    for (v = 0; v <= s->background; v++) {
        next[v] = s->first[v];
        s->first[v + 1] += s->first[v];
    }
    for (k = 0; k < s->listed; k++) {
        int32_t cell = (int32_t)list[k];
        fw_shuffle_in(s, rng, cell / s->width, cell % s->width, next[s->level[cell]]++);
    }
    for (k = 0; k < s->height; k++) s->count[k] = list[s->listed + k];
}

#endif
