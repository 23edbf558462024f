/* The steps of the chain on items. They follow a round, which has so many of each kind of move and
 * must not depend on the current table.
 *
 * A step comes in two halves. `fw_propose` draws a change and applies the Metropolis-Hastings rule,
 * leaving the items as they were. `fw_commit` makes the change. So a chain for that law times any
 * weight w goes between the two: it commits with chance min(1, w(new) / w(old)), and has no
 * factorials to allow for. A weight of the form exp(sum of tilt * count) is built in. A relay
 * changes too much at once for that, and only `fw_walk` takes it.
 */
#ifndef FIBERWALK_ITEM_STEPS_H
#define FIBERWALK_ITEM_STEPS_H

#include <math.h>

#include "item_relay.h"

/* Whether the parts change the table, but for a chance of 2^-64 or so. It is only for counting. */
static inline int fw_changes_table(const fw_mover *m) {
    uint64_t total = 0;
    int32_t k;
    for (k = 0; k < m->size; k++) {
        uint64_t row = m->parts[k].row * 0x9E3779B97F4A7C15ULL;
        uint64_t new_row = m->parts[k].new_row * 0x9E3779B97F4A7C15ULL;
        uint64_t col = m->parts[k].col * 0xBF58476D1CE4E5B9ULL;
        total += ((new_row ^ new_row >> 29) - (row ^ row >> 29)) * (col ^ col >> 31);
    }
    return total != 0;
}

/* The factor by which the parts change exp(sum of tilt * count). */
static double fw_tilt_ratio(const fw_mover *m, int32_t size) {
    double total = 0;
    int32_t k, width = m->items.width;
    for (k = 0; k < size; k++) {
        const double *in_col = m->tilts + m->parts[k].col;
        total += in_col[m->parts[k].new_row * width] - in_col[m->parts[k].row * width];
    }
    return total ? exp(total) : 1;
}

static inline double fw_aim(const fw_mover *m, int32_t row, int32_t col) {
    const double *aim = m->aims + row * m->items.width + col;
    return col ? aim[0] - aim[-1] : aim[0];
}

/* For a strong tilt, whose favoured cells a blind swap would seldom find. A background item aims at
 * a cell of its row, and swaps with one in that column. The aim and the tilt largely cancel, so
 * they must be in one ratio. */
static int32_t fw_propose_aimed_swap(fw_mover *m, fw_rng *rng) {
    const fw_items *s = &m->items;
    int32_t low = s->first[s->background], col = 0, size = s->width;
    double u = fw_uniform(rng), back;
    uint64_t word = fw_next(rng);
    fw_part a, b;
    if (low == s->listed) return 0;
    a = fw_listed_part(s, low + (int32_t)fw_digit(&word, s->listed - low));
    for (; size > 1; size -= size / 2)
        col += m->aims[a.row * s->width + col + size / 2 - 1] <= u ? size / 2 : 0;
    if (col == a.col || !s->bucket_size[2 * col]) return 0;
    b = fw_listed_part(s, fw_background_item(s, &word, col));
    if (!fw_in_background(s, a.row, col) || !fw_in_background(s, b.row, a.col)) return 0;
    a.new_row = b.row;
    b.new_row = a.row;
    m->parts[0] = a;
    m->parts[1] = b;
    back = fw_aim(m, b.row, col) * fw_tilt_ratio(m, 2);
    return fw_uniform(rng) * fw_aim(m, a.row, col) < back ? 2 : 0;
}

static inline int fw_traded_kind(const fw_mover *m) {
    return m->phase == FW_MARKED_TRADES ? FW_MARKED : FW_COUNTED;
}

static inline void fw_next_phase(fw_mover *m) {
    while (m->done == m->round[m->phase]) {
        m->phase = (m->phase + 1) % FW_PHASES;
        m->done = 0;
    }
}

/* The first half of the next step. Returns the number of parts, or 0 to stay. */
static int32_t fw_propose(fw_mover *m, fw_rng *rng) {
    fw_next_phase(m);
    if (m->phase == FW_SWAPS)
        m->size = fw_propose_swap(m, rng);
    else if (m->phase == FW_AIMED_SWAPS)
        m->size = fw_propose_aimed_swap(m, rng);
    else if (m->phase == FW_REVERSALS)
        m->size = fw_propose_reversal(m, rng);
    else if (m->phase <= FW_MARKED_LOOPS)
        m->size = fw_propose_loop(m, rng, FW_BACKGROUND + m->phase - FW_BACKGROUND_LOOPS);
    else if (m->phase == FW_EXCHANGES)
        m->size = fw_propose_exchange(m, rng);
    else if (m->phase <= FW_COUNTED_TRADES)
        m->size = fw_propose_trade(&m->items, rng, fw_traded_kind(m), m->parts);
    else if (m->phase == FW_MIXED_TRADES)
        m->size = fw_propose_mixed_trade(&m->items, rng, m->parts);
    else
        m->size = fw_propose_regroup(m, rng);
    if (m->size && m->tilts && m->phase != FW_AIMED_SWAPS)
        m->size *= fw_uniform(rng) < fw_tilt_ratio(m, m->size);
    m->done++;
    return m->size;
}

static void fw_commit(fw_mover *m, fw_rng *rng) {
    int32_t k;
    if (m->phase <= FW_MARKED_LOOPS)
        for (k = 0; k < m->size; k++) m->items.row[m->parts[k].item] = m->parts[k].new_row;
    else if (m->phase == FW_EXCHANGES)
        fw_commit_exchange(&m->items, m->parts);
    else if (m->phase <= FW_MIXED_TRADES)
        fw_commit_trade(&m->items, fw_traded_kind(m), m->parts);
    else
        fw_commit_regroup(m, rng);
}

/* For a caller with a sweep of its own. If the next steps are swaps, counts as done at most `most`
 * that are of one level, and returns how many. `first` is the item of the first. */
static inline int32_t fw_take_swaps(fw_mover *m, int64_t most, int32_t *first) {
    int32_t count;
    fw_next_phase(m);
    if (m->phase != FW_SWAPS) return 0;
    count = m->items.first[fw_level_of_item(&m->items, m->done) + 1] - m->done;
    if (count > most) count = (int32_t)most;
    *first = m->done;
    m->done += count;
    return count;
}

/* The two loops that take most of the time follow. They work on copies of the fields, which the
 * compiler can then keep in registers. */

/* The swaps of the items from `item` to `end` - 1, which are of one level, with no branch. */
static int64_t fw_sweep(const fw_items *items, fw_rng *state, int32_t item, int32_t end) {
    const fw_items s = *items;
    const int32_t level = fw_level_of_item(&s, item), first = s.first[level];
    fw_rng rng = *state;
    int64_t changes = 0;
    for (; item < end; item++) {
        uint64_t word = fw_next(&rng);
        int32_t other = first + (int32_t)fw_digit(&word, (uint32_t)(item - first + 1));
        int32_t a = s.row[item], b = s.row[other], c = s.col[item], d = s.col[other];
        int32_t flip = (a ^ b) & -(fw_has_level(&s, a, d, level) & fw_has_level(&s, b, c, level));
        s.row[item] = a ^ flip;
        s.row[other] = b ^ flip;
        changes += (flip != 0) & (c != d);
    }
    *state = rng;
    return changes;
}

static int64_t fw_trade_counted(const fw_items *items, fw_rng *state, int32_t steps) {
    fw_items s = *items;
    fw_rng rng = *state;
    fw_part parts[3];
    int64_t changes = 0;
    while (steps--)
        if (fw_propose_trade(&s, &rng, FW_COUNTED, parts)) {
            fw_commit_trade(&s, FW_COUNTED, parts);
            changes++;
        }
    *state = rng;
    return changes;
}

/* Takes so many whole steps. Returns how many of them changed the table. */
static inline int64_t fw_walk(fw_mover *m, fw_rng *rng, int32_t steps) {
    const fw_items *s = &m->items;
    int64_t changes = 0;
    while (steps) {
        int32_t count;
        fw_next_phase(m);
        count = m->round[m->phase] - m->done < steps ? m->round[m->phase] - m->done : steps;
        if (m->phase == FW_SWAPS && !m->tilts) {
            int32_t in_level = s->first[fw_level_of_item(s, m->done) + 1] - m->done;
            if (count > in_level) count = in_level;
            changes += fw_sweep(s, rng, m->done, m->done + count);
            m->done += count;
        } else if (m->phase == FW_COUNTED_TRADES && !m->tilts) {
            changes += fw_trade_counted(s, rng, count);
            m->done += count;
        } else if (m->phase == FW_RELAYS) {
            count = 1;
            fw_relay(m, rng);
            changes += fw_changes_table(m);
            m->done++;
        } else {
            count = 1;
            if (fw_propose(m, rng)) {
                fw_commit(m, rng);
                changes += fw_changes_table(m);
            }
        }
        steps -= count;
    }
    return changes;
}

/* Lists each item's cell, and how many items before it in this list have the same one. `seen` has a
 * 0 for each row, and is left so. Columns are taken in turn, so no table is needed. */
static inline void fw_list_cells(const fw_items *items, int32_t *cells, int32_t *repeats,
                                 int32_t *seen) {
    const fw_items s = *items;
    int32_t bucket, k;
    for (bucket = 0; bucket < 2 * s.width; bucket += s.background ? 1 : 2) {
        const int32_t *members = s.members + s.bucket_start[bucket], size = s.bucket_size[bucket];
        for (k = 0; k < size; k++) {
            int32_t row = s.row[members[k]];
            *cells++ = row * s.width + bucket / 2;
            *repeats++ = seen[row]++;
        }
        for (k = 0; k < size; k++) seen[s.row[members[k]]] = 0;
    }
}

#endif
