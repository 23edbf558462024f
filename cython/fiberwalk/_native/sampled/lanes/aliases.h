/* Walker's alias tables of discrete laws, in integer arithmetic. */
#ifndef FIBERWALK_ALIASES_H
#define FIBERWALK_ALIASES_H

#include "core/rng.h"

/* A uniform entry of a table is kept with probability cut / 2^64, or gives its alias. */
typedef struct {
    uint64_t cut;
    int64_t alias;
} fw_entry;

typedef struct {
    const fw_entry *entries;
    int64_t size;
} fw_law;

/* Gives each entry that has less than `full` mass an alias that makes up the rest. The masses, in
 * `cut`, are integers that add up to `size` full entries, so moving them loses nothing. */
static inline void fw_pair_off(fw_entry *table, int32_t size, uint64_t full) {
    for (int32_t entry = 0; entry < size; entry++) table[entry].alias = entry;
    for (int32_t entry = 0, donor = 0; entry < size; entry++)
        for (int32_t lacking = entry; table[lacking].cut < full && table[lacking].alias == lacking;
             lacking = donor) {
            while (table[donor].cut < full) donor++;
            table[lacking].alias = donor;
            table[donor].cut -= full - table[lacking].cut;
        }
}

/* Fills the table of one law. Returns 0 unless `cdf` rises from 0 or more to exactly 1. */
static inline int fw_fill_aliases(const double *cdf, int32_t size, fw_entry *table) {
    int spare = 2;
    while ((size - 1) >> (spare - 2)) spare++;
    const uint64_t full = (uint64_t)1 << (64 - spare);
    const double total = (double)full * size;
    double before = 0;
    for (int32_t entry = 0; entry < size; before = cdf[entry++]) {
        if (!(cdf[entry] >= before && cdf[entry] <= 1)) return 0;
        table[entry].cut = (uint64_t)((int64_t)(cdf[entry] * total) - (int64_t)(before * total));
    }
    if (before != 1) return 0;
    fw_pair_off(table, size, full);
    /* A full entry wraps round to 0, and is its own alias. */
    for (int32_t entry = 0; entry < size; entry++) table[entry].cut <<= spare;
    return 1;
}

/* A draw from a law, counted from its first entry. */
static inline int64_t fw_choose(fw_law law, fw_rng *rng) {
    if (law.size == 1) return 0; /* as in a whole step, often */
    uint64_t word = fw_next(rng);
    const int64_t place = (int64_t)fw_digit(&word, (uint64_t)law.size);
    const fw_entry entry = law.entries[place];
    /* A mask, since a branch here would be mispredicted. */
    return entry.alias + ((place - entry.alias) & -(int64_t)(word < entry.cut));
}

#endif
