/* Merging sorted runs of values into one, in which values that differ only by rounding are the same.

   Most of the network's time goes here. A slice of the values at a time is dropped into a table of
   slots, in proportion to value, and read back in order: one pass, with no branch that is hard to
   predict. Merging in pairs serves where values crowd together, and where weights are logarithms. */

#ifndef FW_NETWORK_MERGE_H
#define FW_NETWORK_MERGE_H

#include "base.h"

typedef struct {
    double value, weight;
} fw_pair;

/* Lists are sorted by value. Each ends with an entry of infinite value, which has the weight of the
   paths that are extreme whatever the other side does. */
typedef struct {
    double value, weight;
    double onward;  /* the weight of this entry and all after it */
} fw_entry;

/* A stretch of a list, as seen from a node some arcs away. */
typedef struct {
    const fw_entry *begin, *end;
    double shift, weight;
} fw_run;

/* The first entry of at least this value, or `end`. */
static inline const fw_entry *fw_search(const fw_entry *begin, const fw_entry *end, double value) {
    size_t size = (size_t)(end - begin);
    if (!size || begin->value >= value) return begin;
    if (end[-1].value < value) return end;
    for (; size > 1; size -= size / 2) begin += begin[size / 2].value < value ? size / 2 : 0;
    return begin + 1;
}

typedef struct {
    fw_buffer merged, spare, ends, slices;
    /* Between slices, every slot is empty: its value is NAN, and its bit in `taken` is clear. */
    fw_buffer slots, taken;
} fw_merger;

/* About how many entries make a slice, and how many slots each gets. These bear on speed alone. */
#define FW_SLICE_ENTRIES 2048
#define FW_SLOTS_EACH 4
#define FW_SPARE_SLOTS 64

/* Merges two sorted stretches. Values within `near` of each other become one. */
static inline fw_pair *fw_merge_two(
    int logs, const fw_pair *a, const fw_pair *a_end, const fw_pair *b, const fw_pair *b_end,
    double near, fw_pair *out
) {
    const double keep[2] = {0, 1}, log_keep[2] = {-INFINITY, 0};
    while (a < a_end && b < b_end) {
        /* No branch depends on the values, as it could not be predicted. */
        double gap = a->value - b->value;
        int take_a = gap <= near, take_b = gap >= -near;
        out->value = FW_MIN(a->value, b->value);
        out->weight = logs ? fw_log_add(a->weight + log_keep[take_a], b->weight + log_keep[take_b])
                           : a->weight * keep[take_a] + b->weight * keep[take_b];
        out++, a += take_a, b += take_b;
    }
    while (a < a_end) *out++ = *a++;
    while (b < b_end) *out++ = *b++;
    return out;
}

/* This and `fw_merge_by_slots` write to `out`, which has room for all entries, and give the end. */
static fw_pair *fw_merge_by_pairs(
    fw_merger *merger, const fw_run *runs, size_t count, size_t entries, int logs, double near,
    fw_pair *out, fw_meter *meter
) {
    size_t *ends, total = 0;
    fw_pair *from = out, *to, *other;
    if (!FW_RESERVE(meter, merger->spare, fw_pair, entries)
        || !FW_RESERVE(meter, merger->ends, size_t, count + 2)) return out;
    to = (fw_pair *)merger->spare.items, ends = (size_t *)merger->ends.items;
    /* Each round moves the pairs from one place to the other, and the last must end in `out`. */
    for (size_t left = count; left > 1; left = (left + 1) / 2) other = from, from = to, to = other;
    ends[0] = 0;
    for (size_t k = 0; k < count; k++) {
        const fw_run run = runs[k];
        for (const fw_entry *entry = run.begin; entry < run.end; entry++, total++) {
            from[total].value = entry->value + run.shift;
            from[total].weight = fw_times(logs, entry->weight, run.weight);
        }
        ends[k + 1] = total;
    }
    for (; count > 1; count = (count + 1) / 2) {
        fw_pair *next = to, *start = from;
        ends[count + 1] = ends[count];
        for (size_t k = 0; k < count; k += 2) {
            fw_pair *middle = from + ends[k + 1], *end = from + ends[k + 2];
            next = fw_merge_two(logs, start, middle, middle, end, near, next);
            ends[k / 2 + 1] = (size_t)(next - to), start = end;
        }
        other = from, from = to, to = other;
    }
    return out + ends[count];
}

static inline int fw_lowest_bit(uint64_t word) {
#if defined(__GNUC__)
    return __builtin_ctzll(word);
#else
    /* A power of two is exact as a double, and its exponent is the bit. */
    double power = (double)(word & (0 - word));
    memcpy(&word, &power, sizeof word);
    return (int)(word >> 52) - 1023;
#endif
}

static int fw_reserve_slots(fw_merger *merger, size_t count, fw_meter *meter) {
    const fw_pair empty = {NAN, 0};
    size_t had = merger->slots.room;
    if (count <= had) return 1;
    if (!FW_RESERVE(meter, merger->slots, fw_pair, count)
        || !FW_RESERVE(meter, merger->taken, uint64_t, merger->slots.room / 64 + 1)) return 0;
    while (had < merger->slots.room) ((fw_pair *)merger->slots.items)[had++] = empty;
    memset(merger->taken.items, 0, merger->taken.room * sizeof(uint64_t));
    return 1;
}

/* Gives NULL if the values crowd into too few slots. No run may be empty. */
static fw_pair *fw_merge_by_slots(
    fw_merger *merger, const fw_run *runs, size_t count, size_t entries, double near, fw_pair *out,
    fw_meter *meter
) {
    const size_t size = FW_SLOTS_EACH * entries + 64;
    double low = INFINITY, high = -INFINITY, density, last = -INFINITY;
    int64_t patience = (int64_t)entries + FW_SPARE_SLOTS;  /* the collisions that are still allowed */
    fw_pair *slots, *first = out;
    uint64_t *taken;
    if (!fw_reserve_slots(merger, size + FW_SPARE_SLOTS + 1, meter)) return NULL;
    slots = (fw_pair *)merger->slots.items, taken = (uint64_t *)merger->taken.items;
    for (size_t k = 0; k < count; k++) {
        low = FW_MIN(low, runs[k].begin->value + runs[k].shift);
        high = FW_MAX(high, runs[k].end[-1].value + runs[k].shift);
    }
    density = (double)(size - 1) / (high - low + near);
    for (size_t k = 0; k < count && patience >= 0; k++) {
        const fw_run run = runs[k];
        for (const fw_entry *entry = run.begin; entry < run.end; entry++) {
            double value = entry->value + run.shift;
            size_t place = (size_t)(int32_t)((value - low) * density);
            if (fabs(slots[place].value - value) > near) {
                size_t limit = place + FW_SPARE_SLOTS;
                do place++, patience--;
                while (fabs(slots[place].value - value) > near && place < limit);
                if (place == limit) patience = -1;
                if (patience < 0) break;
            }
            slots[place].value = value, slots[place].weight += entry->weight * run.weight;
            taken[place / 64] |= (uint64_t)1 << place % 64;
        }
    }
    for (size_t word = 0; word <= (size + FW_SPARE_SLOTS) / 64; word++) {
        uint64_t bits = taken[word];
        for (taken[word] = 0; bits; bits &= bits - 1) {
            fw_pair *slot = slots + 64 * word + fw_lowest_bit(bits), pair = *slot, *place = out;
            slot->value = NAN, slot->weight = 0;
            if (pair.value > last + near) {
                *out++ = pair, last = pair.value;
                continue;
            }
            /* It was pushed on from its own slot, or rounding put its equal in the slot before. */
            while (place > first && place[-1].value > pair.value + near) place--;
            if (place > first && place[-1].value >= pair.value - near) {
                place[-1].weight += pair.weight;
                continue;
            }
            for (fw_pair *moved = out++; moved > place; moved--) *moved = moved[-1];
            *place = pair;
        }
    }
    return patience < 0 ? NULL : out;
}

/* Moves the lowest entries of `rest` to `slice`: at most `stride` of each run, and at least one in all.
   Gives the number of runs in the slice. */
static size_t fw_take_slice(
    fw_run *rest, size_t count, size_t stride, double near, fw_run *slice, size_t *entries
) {
    double edge = INFINITY;
    size_t parts = *entries = 0;
    for (size_t k = 0; k < count; k++) {
        if ((size_t)(rest[k].end - rest[k].begin) > stride)
            edge = FW_MIN(edge, rest[k].begin[stride - 1].value + rest[k].shift);
    }
    for (size_t k = 0; k < count; k++) {
        const fw_entry *begin = rest[k].begin;
        const fw_entry *end = begin + FW_MIN(stride, (size_t)(rest[k].end - begin));
        slice[parts] = rest[k];
        slice[parts].end = rest[k].begin = end = fw_search(begin, end, edge + near - rest[k].shift);
        *entries += (size_t)(end - begin), parts += end > begin;
    }
    return parts;
}

/* Merges runs, none empty, with so many entries in all. The result has room for two more pairs. */
static fw_pair *fw_merge(
    fw_merger *merger, const fw_run *runs, size_t count, size_t entries, int logs, double near,
    size_t *size, fw_meter *meter
) {
    const int sliced = entries > FW_SLICE_ENTRIES;
    fw_run *rest;
    fw_pair *out;
    if (!FW_RESERVE(meter, merger->merged, fw_pair, entries + 2)
        || !FW_RESERVE(meter, merger->slices, fw_run, 2 * count + 1)) return NULL;
    out = (fw_pair *)merger->merged.items, rest = (fw_run *)merger->slices.items;
    if (sliced) runs = (fw_run *)memcpy(rest, runs, count * sizeof(fw_run)) + count;
    while (entries && !meter->status) {
        size_t parts = count, taken = entries;
        fw_pair *end = NULL;
        if (sliced)
            parts = fw_take_slice(rest, count, FW_MAX(FW_SLICE_ENTRIES / count, 32), near, rest + count, &taken);
        if (!logs && parts > 1 && taken >= 8 && taken <= 16 * FW_SLICE_ENTRIES)
            end = fw_merge_by_slots(merger, runs, parts, taken, near, out, meter);
        out = end ? end : fw_merge_by_pairs(merger, runs, parts, taken, logs, near, out, meter);
        entries -= taken;
    }
    *size = (size_t)(out - (fw_pair *)merger->merged.items);
    return meter->status ? NULL : (fw_pair *)merger->merged.items;
}

static void fw_end_merger(fw_merger *merger, fw_meter *meter) {
    fw_empty(meter, &merger->merged), fw_empty(meter, &merger->spare), fw_empty(meter, &merger->ends);
    fw_empty(meter, &merger->slices), fw_empty(meter, &merger->slots), fw_empty(meter, &merger->taken);
}

#endif
