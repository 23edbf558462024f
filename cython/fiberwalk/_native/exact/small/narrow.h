/* The sum over a strip of few items.
 *
 * Following the edges of short lines is mostly mispredicted branches. It is quicker to weigh every
 * table of each line that has one inside, with no branch and no division. A table is weighed
 * by the number of ways to choose its top row from the items of each column. */
#ifndef FIBERWALK_SMALL_NARROW_H
#define FIBERWALK_SMALL_NARROW_H

#include "points.h"

/* The most items in such a strip, and in its second column. They bear on speed alone. */
#define FW_NARROW_ITEMS 160
#define FW_NARROW_LINE 48

/* Row `size` of Pascal's triangle, and then a 0. Filled once, by fw_fill_binomials. */
static double fw_binomials[(FW_NARROW_ITEMS + 1) * (FW_NARROW_ITEMS + 4) / 2];

static inline double *fw_ways(int size) { return fw_binomials + size * (size + 3) / 2; }

static inline void fw_fill_binomials(void) {
    for (int size = 0; size <= FW_NARROW_ITEMS; size++) {
        fw_ways(size)[0] = 1;
        for (int k = 1; k <= size; k++)
            fw_ways(size)[k] = fw_ways(size - 1)[k - 1] + fw_ways(size - 1)[k];
    }
}

static inline int fw_is_narrow(const fw_point *point) {
    const int64_t *cell = point->cell, second = cell[1] + cell[4];
    return second <= FW_NARROW_LINE
           && cell[0] + cell[3] + second + cell[2] + cell[5] <= FW_NARROW_ITEMS;
}

/* Shortens the way to the centre. It keeps the table's weight, and so changes the unit of weights,
 * which does no harm in a narrow strip that is the whole fiber. */
static inline void fw_go_near_fit(fw_point *point) {
    int64_t *cell = point->cell;
    unsigned top = (unsigned)(cell[0] + cell[1] + cell[2]);
    unsigned left = top + (unsigned)(cell[3] + cell[4] + cell[5]);
    for (int j = 0; j < 3; j++) {
        const unsigned size = (unsigned)(cell[j] + cell[3 + j]);
        const unsigned count = j < 2 && left ? (size * top + left / 2) / left : top;
        cell[j] = count, cell[3 + j] = size - count;
        top -= count, left -= size;
    }
}

/* For each count of cell `own`, the value of its column, whose other cell is `other`. The values just
 * before and after are infinite. */
static inline void fw_list_column(const fw_terms *terms, int own, int other, int size, double *value) {
    if (terms->source == FW_FROM_TABLE) {
        const double *tabled = terms->tabled;
        for (int k = 0; 2 * k <= size; k++) value[k] = value[size - k] = tabled[k] + tabled[size - k];
    } else if (terms->source == FW_FROM_PEARSON) {
        const double fit = terms->fit[own], inverse = terms->inverse[own];
        const double other_fit = terms->fit[other], other_inverse = terms->inverse[other];
        for (int k = 0; k <= size; k++)
            value[k] = FW_PEARSON((double)k, fit, inverse)
                       + FW_PEARSON((double)(size - k), other_fit, other_inverse);
    } else {
        for (int k = 0; k <= size; k++)
            value[k] = fw_cached_term(terms, own, k) + fw_cached_term(terms, other, size - k);
    }
    value[-1] = value[size + 1] = HUGE_VAL;
}

/* The sum of weight1 * weight2 over the places where value1 + value2 reaches `room`. */
static inline double fw_weigh_line(const double *value1, const double *weight1, const double *value2,
                                   const double *weight2, int length, double room) {
    double sum = 0;
    int k = 0;
#ifdef __GNUC__ /* Two at a time. A compiler may not reorder the sum to do that itself. */
    typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
    typedef int64_t flags __attribute__((vector_size(16)));
    pair sums = {0, 0};
    for (; k < length; k += 2) { /* An odd last place has an infinite value and a weight of 0. */
        const pair value = *(const pair *)(value1 + k) + *(const pair *)(value2 + k);
        const pair weight = *(const pair *)(weight1 + k) * *(const pair *)(weight2 + k);
        sums += (pair)((flags)(value >= room) & (flags)weight);
    }
    sum = sums[0] + sums[1];
#else
    for (; k < length; k++) sum += (value1[k] + value2[k] >= room) * weight1[k] * weight2[k];
#endif
    return sum;
}

typedef struct {
    double extreme, all;
} fw_narrow_sums;

/* The weight of the tables whose value is at least the limit less `margin`, and that of the whole strip.
 * Both are on the centre's scale. */
static fw_narrow_sums fw_sum_narrow(const fw_point *centre, const fw_terms *terms, double margin) {
    const fw_strip strip = fw_strip_of(centre, terms);
    const int size0 = (int)strip.size[0], size1 = (int)strip.size[1], size2 = (int)strip.size[2];
    const int first = (int)centre->cell[0], top = (int)(first + centre->cell[1] + centre->cell[2]);
    const int rest = size1 + size2;
    const int least = top > rest ? top - rest : 0, most = top < size0 ? top : size0;
    /* The second column goes by its top count and the third by its bottom count, which on a line
     * rise together. */
    double values1[FW_NARROW_LINE + 3], values2[FW_NARROW_ITEMS + 3];
    double *value1 = values1 + 1, *value2 = values2 + 1;
    const double *ways0 = fw_ways(size0), *ways1 = fw_ways(size1), *ways2 = fw_ways(size2);
    const double *ways_of_line = fw_ways(rest);
    const double unit =
        centre->weight.factor / (ways0[first] * ways1[centre->cell[1]] * ways2[centre->cell[5]]);
    const double limit = strip.limit - margin;
    double extreme = 0;
    fw_narrow_sums sums;
    fw_list_column(terms, 1, 4, size1, value1);
    fw_list_column(terms, 5, 2, size2, value2);

    for (int step = -1; step <= 1; step += 2) {
        /* The line's first top count, and the places of its least value in the two lists. */
        int x = first, best1 = (int)centre->cell[1], best2 = (int)centre->cell[5];
        for (;;) {
            if (x != first || step < 0) { /* The centre's line is weighed once. */
                const double room = limit - fw_column(terms, &strip, 0, x);
                const int shift = best2 - best1;
                const int start1 = shift < 0 ? -shift : 0, start2 = start1 + shift;
                const int last = size2 - shift < size1 ? size2 - shift : size1;
                if (x != first && value1[best1] + value2[best2] >= room) break;
                extreme += ways0[x] * fw_weigh_line(value1 + start1, ways1 + start1, value2 + start2,
                                                    ways2 + start2, last - start1 + 1, room);
            }
            x += step;
            if (x < least || x > most) break;
            const int second_moves =
                value1[best1 - step] + value2[best2] < value1[best1] + value2[best2 + step];
            best1 -= second_moves * step, best2 += (1 - second_moves) * step;
        }
        for (; x >= least && x <= most; x += step) extreme += ways0[x] * ways_of_line[top - x];
    }
    sums.extreme = extreme * unit, sums.all = fw_ways(size0 + rest)[top] * unit;
    return sums;
}

#endif
