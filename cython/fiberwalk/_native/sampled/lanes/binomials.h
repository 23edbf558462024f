/* A whole line of a narrow table by rejection, from tables of binomial laws.
 *
 * A line takes `need` of the `pool` items that are left in some piles. Let it take each item with
 * probability need / pool instead. The piles' shares are then independent binomial variates, and
 * given that they add up to `need`, they have the law that is wanted. So all shares but the last
 * are drawn, the last is what remains, and the trial passes with a chance in proportion to the
 * binomial probability of that remainder. With the largest pile last, a line takes about
 * sqrt(pool / largest) trials.
 *
 * `need` and `pool` are the same in every table, so a line's laws differ only in the size of the
 * pile, and they recur. Each is tabled when it is first met. The tables hold 16 bits, and whatever
 * those leave open is settled from the law itself. So no draw depends on what is in the cache. */
#ifndef FIBERWALK_BINOMIALS_H
#define FIBERWALK_BINOMIALS_H

#include <math.h>
#include <string.h>

#include "../drawing.h"
#include "aliases.h"

enum {
    FW_BINOMIAL_PILES = 16,     /* the most in a line, which must be even */
    FW_BINOMIAL_ITEMS = 32767,  /* the most in a pool, as counts have 16 bits */
    FW_BINOMIAL_VARIANCE = 625, /* the largest of a law */
    FW_BINOMIAL_REACH = 320,    /* Such a law is negligible this far from its mode. */
    /* A table has 2^3, ..., 2^8 entries, and is either to draw from or to judge by. */
    FW_FEWEST_BITS = 3,
    FW_MOST_BITS = 8,
    FW_WIDEST = 1 << FW_MOST_BITS,
    FW_TABLE_KINDS = 2 * (FW_MOST_BITS - FW_FEWEST_BITS + 1)
};

#ifdef __GNUC__
#define FW_APART static __attribute__((noinline))
#define FW_UNROLL _Pragma("GCC unroll 8")
#else
#define FW_APART static
#define FW_UNROLL
#endif

/* The cache of one stage. It starts as zeros, and is emptied when it is full. */
typedef struct {
    int64_t lines, sizes; /* A pile has fewer items than `sizes`. */
    /* Where each table starts, as [line][kind][size of the pile]. One that has not been made
     * starts at 0, where FW_WIDEST entries are always 0. */
    uint32_t *starts;
    uint16_t *entries;
    int64_t capacity, used; /* in entries, beyond those zeros */
} fw_binomials;

/* The tables for one pile in one line, which needs at most half of the pool. Their entries
 * 1, ..., top are for the values fw_base + 1, ..., fw_base + top, and 0 is for all else. */
typedef struct {
    fw_binomials *cache;
    uint32_t *starts;
    fw_rng *rng;
    int32_t need, pool, bits, judges;
    uint16_t chance, top; /* `chance` is need / pool in 65,536ths */
} fw_tables;

static inline int16_t fw_base(uint16_t size, uint16_t chance, uint16_t top) {
    return (int16_t)((uint16_t)((uint32_t)size * chance >> 16) - top / 2);
}

/* The weights of the values mode + low, ..., mode + high, in 65,536ths. To draw from, they add up
 * to 1. To judge by, each is the chance that a trial passes. */
typedef struct {
    int mode, low, high;
    double around[2 * FW_BINOMIAL_REACH + 1];
} fw_weights;

/* Returns the weights as an array whose index is the distance from the mode. */
FW_APART double *fw_weigh(const fw_tables *tables, int size, fw_weights *law) {
    const double taken = tables->need, passed = tables->pool - tables->need;
    const int mode = tables->need ? (size + 1) * tables->need / tables->pool : 0;
    double *weight = law->around + FW_BINOMIAL_REACH, total = 1, last;
    int k;
    weight[0] = 1;
    for (k = 0, last = 1; tables->need && mode + k < size && last > 1e-20; total += last) {
        last *= (size - mode - k) * taken / ((mode + k + 1) * passed);
        weight[++k] = last;
    }
    law->high = k;
    for (k = 0, last = 1; mode + k > 0 && last > 1e-20; total += last) {
        last *= (mode + k) * passed / ((size - mode - k + 1) * taken);
        weight[--k] = last;
    }
    law->mode = mode, law->low = k;
    for (const double scale = tables->judges ? 65534 : 65536 / total; k <= law->high; k++)
        weight[k] *= scale;
    return weight;
}

static inline double fw_weight(const fw_weights *law, int value) {
    const int k = value - law->mode;
    return k < law->low || k > law->high ? 0 : law->around[FW_BINOMIAL_REACH + k];
}

/* Tables the whole parts of a law's weights. To judge by, an entry is 1 more than that, or 0 if it
 * does not know. To draw from, the entries are Walker's aliases, with the cut in the bits above
 * `top`, and entry 0 has the mass that the others lack. */
FW_APART void fw_make_table(const fw_tables *tables, int size) {
    fw_binomials *cache = tables->cache;
    const int count = tables->top + 1;
    const int base = fw_base((uint16_t)size, tables->chance, tables->top);
    fw_entry table[FW_WIDEST];
    fw_weights law;
    fw_weigh(tables, size, &law);
    if (cache->used + count > cache->capacity) {
        memset(cache->starts, 0, (size_t)(cache->lines * FW_TABLE_KINDS * cache->sizes) * 4);
        cache->used = 0;
    }
    tables->starts[size] = (uint32_t)(FW_WIDEST + cache->used);
    uint16_t *entries = cache->entries + tables->starts[size];
    cache->used += count;
    if (tables->judges) {
        /* The mode is in the table, so the weights fall on either side of it. */
        entries[0] = fw_weight(&law, base) < 1 && fw_weight(&law, base + count) < 1;
        for (int k = 1; k < count; k++) entries[k] = (uint16_t)(1 + (int)fw_weight(&law, base + k));
        return;
    }
    table[0].cut = 65536;
    for (int k = 1; k < count; k++)
        table[0].cut -= table[k].cut = (uint64_t)(int)fw_weight(&law, base + k);
    fw_pair_off(table, count, 65536 >> tables->bits);
    for (int k = 0; k < count; k++)
        entries[k] = (uint16_t)(table[k].cut << tables->bits | (uint64_t)table[k].alias);
}

/* The entry that 16 random bits choose, given the one that their lowest found. */
static inline uint16_t fw_chosen(uint16_t bits, uint16_t found, uint16_t top) {
    return ((uint16_t)(bits | top) < found ? bits : found) & top;
}

/* Finishes a draw that chose entry 0, perhaps only for want of a table. */
FW_APART int fw_draw_slowly(const fw_tables *tables, int size, uint16_t bits) {
    const int base = fw_base((uint16_t)size, tables->chance, tables->top);
    if (!tables->starts[size]) fw_make_table(tables, size);
    const uint16_t found = tables->cache->entries[tables->starts[size] + (bits & tables->top)];
    if (fw_chosen(bits, found, tables->top)) return base + fw_chosen(bits, found, tables->top);
    fw_weights law;
    double *weight = fw_weigh(tables, size, &law), total = 0;
    for (int k = law.low; k <= law.high; k++) {
        const int entry = law.mode + k - base, tabled = entry > 0 && entry <= tables->top;
        weight[k] = total += weight[k] - tabled * (int)weight[k];
    }
    int k = law.low;
    for (double target = total * fw_uniform(tables->rng); k < law.high && weight[k] <= target;) k++;
    return law.mode + k;
}

/* Whether a trial fails, where its entry did not know or tied with its random bits. */
FW_APART int fw_judge_slowly(const fw_tables *tables, int size, int share, uint16_t bits) {
    fw_weights law;
    if (!tables->starts[size]) fw_make_table(tables, size);
    fw_weigh(tables, size, &law);
    const double weight = fw_weight(&law, share);
    return bits == (int)weight ? fw_uniform(tables->rng) >= weight - bits : bits > weight;
}

/* A number for each trial. Trials come in whole blocks, so that compilers vectorise the loops of
 * lines.h without a remainder. The loops that cannot be vectorised are here, for all paths. */
typedef uint16_t fw_counts[FW_LANES + 32];

#define FW_BLOCK 16
#define FW_EACH_TRIAL(t) for (size_t t = 0; t < (size_t)blocks * FW_BLOCK; t++)

static inline int fw_blocks(int count) { return (count + FW_BLOCK - 1) / FW_BLOCK; }

FW_APART void fw_look_up(const fw_tables *tables, const uint16_t *sizes, const uint16_t *places,
                         uint16_t *found, int blocks) {
    const uint16_t *entries = tables->cache->entries;
    const uint32_t *starts = tables->starts;
    FW_UNROLL FW_EACH_TRIAL(t) found[t] = entries[starts[sizes[t]] + places[t]];
}

/* What the lanes hold while a class is dealt. */
typedef struct {
    /* By lane: what is left of each pile, and what the line takes from it. */
    fw_counts left[FW_BINOMIAL_PILES], taken[FW_BINOMIAL_PILES];
    /* By trial: its lane and outcome, that lane's piles, the shares tried, and random bits. */
    fw_counts pending, fails;
    fw_counts sizes[FW_BINOMIAL_PILES], shares[FW_BINOMIAL_PILES], bits[FW_BINOMIAL_PILES];
    fw_tables tables[FW_BINOMIAL_PILES];
    int piles, lanes, count; /* `count` lanes are pending. */
} fw_dealing;

/* Lists the trials of the next round, and returns how many blocks they fill. The pending lanes come
 * first, and then again: a round takes a while to start, so the last few get several tries. */
static inline int fw_list_trials(fw_dealing *d) {
    const int blocks = fw_blocks(d->count <= 32 ? 2 * d->count : d->count);
    for (int t = d->count; t < blocks * FW_BLOCK; t++) d->pending[t] = d->pending[t - d->count];
    return blocks;
}

/* Gives each trial the piles of its lane. An odd pile brings an unused one along. */
FW_APART void fw_gather_piles(fw_dealing *d, int blocks) {
    for (int j = 0; j < d->piles; j += 2)
        FW_UNROLL FW_EACH_TRIAL(t) {
            const size_t lane = d->pending[t];
            d->sizes[j][t] = d->left[j][lane], d->sizes[j + 1][t] = d->left[j + 1][lane];
        }
}

/* Gives each lane the shares of its last trial that passed. Failures go beyond the lanes. */
FW_APART void fw_scatter_shares(fw_dealing *d, int blocks) {
    fw_counts target;
    FW_EACH_TRIAL(t) target[t] = (d->pending[t] & (d->fails[t] - 1)) | (FW_LANES & -d->fails[t]);
    for (int j = 0; j < d->piles; j += 2)
        FW_UNROLL FW_EACH_TRIAL(t) {
            const size_t lane = target[t];
            d->taken[j][lane] = d->shares[j][t], d->taken[j + 1][lane] = d->shares[j + 1][t];
        }
}

/* Keeps pending the lanes in which every trial failed. */
FW_APART void fw_keep_failures(fw_dealing *d, int blocks) {
    fw_counts failed; /* Packing them in place would make each load wait for the stores. */
    size_t count = 0;
    for (int t = blocks * FW_BLOCK - 1; t >= d->count; t--) {
        d->fails[t - d->count] &= d->fails[t];
        d->fails[t] = 0;
    }
    FW_UNROLL FW_EACH_TRIAL(t) {
        failed[count] = d->pending[t];
        count += d->fails[t];
    }
    memcpy(d->pending, failed, count * sizeof *failed);
    d->count = (int)count;
}

#endif
