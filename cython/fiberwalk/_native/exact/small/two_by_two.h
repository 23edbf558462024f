/* The p-value of a 2 x 2 table under independence, at any counts.
 *
 * The fiber is a line, on which the statistic is convex. So the tables inside run from next to the
 * observed table to an edge on the far side of the fit. Where they are few they are summed and taken
 * from 1. Where that would cost digits, the two tails are summed instead. */
#ifndef FIBERWALK_SMALL_TWO_BY_TWO_H
#define FIBERWALK_SMALL_TWO_BY_TWO_H

#include "terms.h"

/* The most rounding error that a p-value may take from a subtraction, as a share of itself: a fifth
 * of the promised 1e-9. */
#define FW_SUBTRACTION_ERROR 2e-10

/* What probabilities are computed from: the term of Fisher's ordering, and that term tabled. */
typedef struct {
    int poisson;
    const double *log_factorial;
} fw_law;

/* The tables (a + k, b - k / c - k, d + k). */
typedef struct {
    int64_t a, b, c, d, total;
    double log_margins; /* the part of a table's log probability that the margins fix */
    double size;        /* what the rounding error of that log is in proportion to */
} fw_line;

/* The negative log probability that a Poisson count equals its mean. */
static inline double fw_neg_log_at_mean(const fw_terms *terms, const fw_law *law, int64_t sum) {
    return terms->term(law->poisson, (double)sum, (double)sum);
}

static inline void fw_weigh_margins(fw_line *line, const fw_terms *terms, const fw_law *law) {
    const int64_t margin[4] = {line->a + line->b, line->c + line->d, line->a + line->c,
                               line->b + line->d};
    if (line->total < FW_FEW_ITEMS) { /* Differences of these keep 11 decimals. */
        const double *logs = law->log_factorial;
        line->size = logs[line->total] + 1;
        line->log_margins = (logs[margin[0]] + logs[margin[1]] - logs[line->total])
                            + (logs[margin[2]] + logs[margin[3]]);
        return;
    }
    line->log_margins = -fw_neg_log_at_mean(terms, law, line->total);
    for (int k = 0; k < 4; k++) line->log_margins += fw_neg_log_at_mean(terms, law, margin[k]);
    line->size = 4 * line->log_margins + 64;
}

static inline double fw_log_chance(const fw_line *line, int64_t k, const fw_terms *terms,
                                   const fw_law *law) {
    const int64_t cell[4] = {line->a + k, line->b - k, line->c - k, line->d + k};
    double sum = 0;
    if (line->total < FW_FEW_ITEMS) {
        for (int i = 0; i < 4; i++) sum += law->log_factorial[cell[i]];
    } else if (terms->kind == law->poisson && terms->source == FW_FROM_CACHE) {
        for (int i = 0; i < 4; i++) sum += fw_cached_term(terms, i, cell[i]);
    } else {
        for (int i = 0; i < 4; i++) sum += terms->term(law->poisson, (double)cell[i], terms->fit[i]);
    }
    return line->log_margins - sum;
}

/* As fw_compare_close, for any table of the line. */
FW_ALWAYS_INLINE int fw_compare_on_line(const fw_line *line, int64_t k, const fw_terms *terms) {
    const int64_t cell[4] = {line->a + k, line->b - k, line->c - k, line->d + k};
    const double value = (fw_term_at(terms, 0, cell[0]) + fw_term_at(terms, 3, cell[3]))
                         + (fw_term_at(terms, 1, cell[1]) + fw_term_at(terms, 2, cell[2]));
    if (value >= terms->limit) return 1;
    return value < terms->limit - terms->band ? -1 : fw_compare_close(terms, cell);
}

/* The first k > 0 that is extreme, or else `end`. The search doubles its stride from a guess. */
static inline int64_t fw_far_edge(const fw_line *line, int64_t guess, int64_t end,
                                  const fw_terms *terms) {
    int64_t inside = 0, stride = 1, k = guess < end ? guess : end - 1;
    while (end - inside > 1) {
        if (fw_compare_on_line(line, k, terms) >= 0) end = k, k -= stride;
        else inside = k, k += stride;
        if (k > inside && k < end) stride *= 2;
        else k = (inside + end) / 2;
    }
    return end;
}

/* `side` is 0 for a two-sided test, 1 for a first cell as high or higher, and -1 for as low.
 * If ties are wanted, their probability is added to `tied`. */
FW_ALWAYS_INLINE fw_scaled fw_two_by_two(const int64_t *given, int64_t total, int side,
                                         fw_terms *terms, const fw_law *law, fw_scaled *tied) {
    /* The columns change places if that puts the first cell below its fit. */
    const double cross = (double)given[1] * (double)given[2] - (double)given[0] * (double)given[3];
    const int swap = cross < 0;
    const int64_t table[4] = {given[swap], given[1 - swap], given[2 + swap], given[3 - swap]};
    fw_line line = {table[0], table[1], table[2], table[3], total, 0, 0};
    const int64_t a = line.a, b = line.b, c = line.c, d = line.d, end = (b < c ? b : c) + 1;
    const double margins = (double)(a + b) * (double)(c + d) * ((double)(a + c) * (double)(b + d));
    fw_scaled chance = {1, 0};
    int64_t edge = 0;

    fw_observe(terms, table, 2, 2, total);
    if (margins == 0) return *tied = chance;
    if (!side) edge = fw_far_edge(&line, (int64_t)(2 * fabs(cross) / (double)total) + 1, end, terms);
    if (edge == 1 && !terms->wants_ties) return chance;
    fw_weigh_margins(&line, terms, law);
    const double log_observed = fw_log_chance(&line, 0, terms, law);
    if (terms->wants_ties) { /* The statistic is strictly convex, so at most one other table ties. */
        fw_add(tied, 1, log_observed);
        if (edge < end && !fw_compare_on_line(&line, edge, terms))
            fw_add(tied, 1, fw_log_chance(&line, edge, terms, law));
    }

    /* Beyond 3.3 standard deviations the subtraction would seldom be accepted. */
    if (!side && cross * cross * (double)total < 11 * margins) {
        fw_corner corner = fw_corner_of(b, c, a, d);
        double term = 1, inside = 0;
        for (int64_t k = 1; k < edge; k++) inside += term *= fw_step(&corner);
        chance.factor = 1 - inside * exp(log_observed);
        if (4 * DBL_EPSILON * (line.size + (double)edge) < FW_SUBTRACTION_ERROR * chance.factor)
            return chance;
    }

    const double below = fw_beyond(fw_corner_of(a, d, b, c));
    if (side == (swap ? -1 : 1)) { /* This tail holds the fit, so it is not small. */
        chance.factor = 1 - below * exp(log_observed);
        return chance;
    }
    chance.factor = 1 + below, chance.log_scale = log_observed;
    if (!side && edge < end) {
        const double above = fw_beyond(fw_corner_of(b - edge, c - edge, a + edge, d + edge));
        fw_add(&chance, 1 + above, fw_log_chance(&line, edge, terms, law));
    }
    return chance;
}

#endif
