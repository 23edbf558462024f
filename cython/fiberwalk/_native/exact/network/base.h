/* What every part of the network shares: the problem, weights, and the count of work and memory. */

#ifndef FW_NETWORK_BASE_H
#define FW_NETWORK_BASE_H

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "answer.h"

#define FW_MIN(a, b) ((a) < (b) ? (a) : (b))
#define FW_MAX(a, b) ((a) > (b) ? (a) : (b))

/* A cell's share of a statistic. It must be convex in the count, and 0 where nothing is expected. */
typedef double (*fw_term)(int kind, double count, double expected);

typedef struct {
    int64_t rows, cols;
    const int64_t *table;    /* row by row; empty rows and columns are allowed */
    const double *expected;  /* the fit, which is 0 at structural zeros; NULL under independence */
    const uint64_t *member;  /* bit q: the cell is in subtable q; NULL under independence */
    fw_term term;
    int statistic;           /* the kind of term that orders the tables */
    int poisson;             /* the kind of term that is the negative log Poisson probability */
    int interchangeable;     /* whether scaling a row's fit only adds a constant to the statistic */
    double tolerance;        /* values this close are tied; raised if our own rounding needs it */
    double budget;           /* the most steps of work */
    double memory;           /* the most bytes */
} fw_problem;

/* The negative log probability that a Poisson count equals its mean. */
static inline double fw_neg_log_at_mean(const fw_problem *problem, int64_t sum) {
    return problem->term(problem->poisson, (double)sum, (double)sum);
}

/* A bound on the rounding error of a sum of terms, whose counts lie `distance` from the fit in all.
   Each term is off by a few ulps of itself and of its distance. 64 is a round figure well above that,
   since splitting a tie does more harm than joining two values that are so close. */
static inline double fw_tolerance(const fw_problem *problem, double sum, double distance, int cells) {
    return FW_MAX(problem->tolerance, DBL_EPSILON * (64 + sqrt(cells)) * (fabs(sum) + distance + 1));
}

/* ---- Weights ----
   A weight is a probability. If the p-value would underflow, `logs` is set, and it is the logarithm. */

static double fw_log_add(double a, double b) {
    double high = FW_MAX(a, b), low = FW_MIN(a, b);
    /* exp(-40) is below the rounding of a double. */
    return low == -INFINITY || low < high - 40 ? high : high + log1p(exp(low - high));
}

static double fw_log_less(double a, double b) { return b < a ? a + log1p(-exp(b - a)) : -INFINITY; }

static inline double fw_nothing(int logs) { return logs ? -INFINITY : 0; }
static inline double fw_certain(int logs) { return logs ? 0 : 1; }
static inline double fw_plus(int logs, double a, double b) { return logs ? fw_log_add(a, b) : a + b; }
static inline double fw_times(int logs, double a, double b) { return logs ? a + b : a * b; }
static inline double fw_over(int logs, double a, double b) { return logs ? a - b : a / b; }
static inline double fw_weight(int logs, double plain) { return logs ? log(plain) : plain; }
static inline double fw_from_log(int logs, double logged) { return logs ? logged : exp(logged); }
static inline double fw_to_log(int logs, double weight) { return logs ? weight : log(weight); }

/* The weight of the tables at least as extreme as the observed one, and of the ties among them. */
typedef struct {
    double tail, tied;
} fw_masses;

static inline void fw_add_masses(int logs, fw_masses *sum, fw_masses part, double weight) {
    sum->tail = fw_plus(logs, sum->tail, fw_times(logs, part.tail, weight));
    sum->tied = fw_plus(logs, sum->tied, fw_times(logs, part.tied, weight));
}

/* A hypergeometric tail is summed until what remains is below this share of it: near rounding. */
#define FW_TAIL_SHARE 1e-14

/* ---- The meter, which counts work and memory against their limits ----
   Work is counted in steps, so that no result depends on the clock. A step is about what one entry
   costs in one pass of a merge, and these are rough costs beside it. They decide only whether a sum is
   within its budget. */

#define FW_TERM_STEPS 10.0
#define FW_NODE_STEPS 40.0
#define FW_ARC_STEPS 10.0
#define FW_RUN_STEPS 10.0
#define FW_ENTRY_STEPS 3.5
#define FW_PROBE_STEPS 1.3
#define FW_LOGS_FACTOR 4.0  /* by which weights cost more as logarithms */
#define FW_REPORT_STEPS 2e6

typedef struct fw_block {
    struct fw_block *before, *after;
    size_t bytes, padding;
} fw_block;

/* Once `status` is not FW_FINE, every function returns as soon as it can, and its output is void. */
typedef struct {
    fw_status status;
    double work, budget;
    double bytes, memory;
    const int64_t *stop;
    fw_block *blocks;
    /* If set, it is called after every FW_REPORT_STEPS, and may set `status`. */
    void (*report)(void *listener);
    void *listener;
    double reported;
} fw_meter;

static inline fw_meter fw_new_meter(double budget, double memory, const int64_t *stop) {
    fw_meter meter = {FW_FINE, 0, budget, 0, memory, stop, NULL, NULL, NULL, 0};
    return meter;
}

static inline int fw_fail(fw_meter *meter, fw_status status) {
    if (meter->status == FW_FINE) meter->status = status;
    return 0;
}

/* Whether to go on, if `ahead` more steps are still to come. */
static inline int fw_affords(fw_meter *meter, double ahead) {
    if (meter->stop && *(const volatile int64_t *)meter->stop) return fw_fail(meter, FW_STOPPED);
    if (!(meter->work + ahead <= meter->budget)) return fw_fail(meter, FW_TOO_SLOW);
    return meter->status == FW_FINE;
}

static inline int fw_spend(fw_meter *meter, double steps) {
    meter->work += steps;
    if (meter->report && meter->work > meter->reported + FW_REPORT_STEPS) {
        meter->reported = meter->work;
        meter->report(meter->listener);
    }
    return fw_affords(meter, 0);
}

/* Like realloc, for `count` items. On failure it gives NULL, and the meter still owns `old`. */
static void *fw_resize(fw_meter *meter, void *old, double count, size_t size) {
    fw_block *block = old ? (fw_block *)old - 1 : NULL;
    double bytes = count * (double)size + sizeof(fw_block), held = old ? (double)block->bytes : 0;
    if (!(meter->bytes - held + bytes <= meter->memory)
        || !(block = (fw_block *)realloc(block, (size_t)bytes))) {
        fw_fail(meter, FW_TOO_LARGE);
        return NULL;
    }
    if (!old) block->before = NULL, block->after = meter->blocks;
    *(block->before ? &block->before->after : &meter->blocks) = block;
    if (block->after) block->after->before = block;
    block->bytes = (size_t)bytes;
    meter->bytes += bytes - held;
    return block + 1;
}

#define FW_NEW(meter, type, count) ((type *)fw_resize(meter, NULL, (double)(count), sizeof(type)))

static void fw_release(fw_meter *meter, void *items) {
    fw_block *block;
    if (!items) return;
    block = (fw_block *)items - 1;
    *(block->before ? &block->before->after : &meter->blocks) = block->after;
    if (block->after) block->after->before = block->before;
    meter->bytes -= (double)block->bytes;
    free(block);
}

static void fw_release_all(fw_meter *meter) {
    while (meter->blocks) fw_release(meter, meter->blocks + 1);
}

/* An array that grows. */
typedef struct {
    void *items;
    size_t room;
} fw_buffer;

static int fw_enlarge(fw_meter *meter, fw_buffer *buffer, size_t count, size_t size) {
    size_t room = count + (count < ((size_t)1 << 20) ? count : count / 8) + 16;
    void *items = fw_resize(meter, buffer->items, (double)room, size);
    if (!items) return 0;
    buffer->items = items, buffer->room = room;
    return 1;
}

#define FW_RESERVE(meter, buffer, type, count) \
    ((size_t)(count) <= (buffer).room || fw_enlarge(meter, &(buffer), (size_t)(count), sizeof(type)))

static void fw_empty(fw_meter *meter, fw_buffer *buffer) {
    fw_release(meter, buffer->items);
    buffer->items = NULL, buffer->room = 0;
}

#endif
