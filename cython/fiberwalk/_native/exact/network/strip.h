/* A strip: the 3 x 2 tables with given margins, under independence.

   The count of the top row chooses a line of tables. Those that are not extreme are an interval of each
   line. Its edges move little from one line to the next, so the tail beyond each is updated rather than
   summed afresh. By mirroring columns and exchanging rows, one function follows all four stretches of
   edge, outwards from the table of least value. */

#ifndef FW_NETWORK_STRIP_H
#define FW_NETWORK_STRIP_H

#include "curves.h"
#include "urn.h"

/* A row's values are infinite for this many counts past either end, so reading them needs no checks. */
#define FW_PADDING 2

/* A row of a strip, with its count in the first column. Index 1 is for the mirrored strip. */
typedef struct {
    int64_t sum, count;
    const double *value[2];  /* value[0][k] is that of count + k, and value[1][k] of count - k */
    int64_t reach[2];        /* the largest k with a finite value */
    const fw_curve *surprise[2];
} fw_strip_row;

typedef struct {
    fw_strip_row rows[3];
    fw_urn urn;        /* the law of the top row's count */
    double log_strip;  /* the probability of the whole strip */
    double log_rest;   /* what turns a Poisson probability of its six cells into one on the fiber */
} fw_strip;

static inline void fw_shift_row(fw_strip_row *row, int way) {
    row->count += way;
    row->value[0] += way, row->reach[0] -= way;
    row->value[1] -= way, row->reach[1] += way;
}

/* Tabulates a row's values from those of its cells, and sets its count to the best, which is near `share`
   of its sum. Gives the scratch space that is left, or NULL if no count is possible. */
static double *fw_fill_row(
    fw_strip_row *row, const fw_curve *a, const fw_curve *b, double share, double *scratch
) {
    const int64_t first = FW_MAX(a->first, row->sum - (b->first + b->size - 1));
    const int64_t last = FW_MIN(a->first + a->size - 1, row->sum - b->first), size = last - first + 1;
    double *forth = scratch + FW_PADDING, *back;
    const double *left, *right;
    if (size < 1) return NULL;
    back = forth + size + 2 * FW_PADDING;
    left = a->at + (first - a->first), right = b->at + (row->sum - first - b->first);
    for (int64_t k = 0; k < size; k++) forth[k] = left[k] + right[-k];
    for (int64_t k = 0; k < size; k++) back[k] = forth[size - 1 - k];
    for (int k = 0; k < FW_PADDING; k++)
        forth[-1 - k] = forth[size + k] = back[-1 - k] = back[size + k] = INFINITY;
    row->count = FW_MAX(FW_MIN((int64_t)((double)row->sum * share), last), first);
    row->reach[0] = last - row->count, row->reach[1] = row->count - first;
    row->value[0] = forth + row->reach[1], row->value[1] = back + row->reach[0];
    for (int way = -1; way <= 1; way += 2)
        while (row->value[0][way] < row->value[0][0]) fw_shift_row(row, way);
    return back + size + FW_PADDING;
}

/* Moves items where they add least, until the counts add up to `column`. Gives 0 if they cannot. */
static int fw_find_least(fw_strip_row rows[3], int64_t column) {
    for (int64_t spare = column - rows[0].count - rows[1].count - rows[2].count; spare;) {
        int way = spare > 0 ? 1 : -1, best = -1;
        double least = INFINITY;
        for (int i = 0; i < 3; i++) {
            double rise = rows[i].value[0][way] - rows[i].value[0][0];
            if (rise < least) least = rise, best = i;
        }
        if (best < 0) return 0;
        fw_shift_row(rows + best, way), spare -= way;
    }
    return 1;
}

/* How many lines after the first have a table whose value is at most `limit`. */
static int64_t fw_count_lines(const fw_strip_row rows[3], int mirrored, double limit) {
    const double *top = rows[0].value[mirrored];
    const double *middle = rows[1].value[mirrored], *bottom = rows[2].value[mirrored];
    for (int64_t lines = 0;; lines++) {
        double less_middle = middle[-1] + bottom[0], less_bottom = middle[0] + bottom[-1];
        int from_middle = less_middle < less_bottom;
        if (!(FW_MIN(less_middle, less_bottom) <= limit - top[lines + 1])) return lines;
        middle -= from_middle, bottom -= 1 - from_middle;
    }
}

/* One edge as it is followed. Its weights are Poisson probabilities over exp(log_unit). */
typedef struct {
    double weight;  /* of the last table of the line that is not extreme */
    double tail;    /* of those beyond it */
    double churn;   /* all that was added to the tail or taken from it, which bounds its error */
    double lines;   /* the tails of earlier lines, as far as they are not yet in the sum */
    double log_unit;
} fw_edge;

static fw_edge fw_rescaled(fw_edge edge, fw_scaled *sum) {
    fw_edge fresh = {
        1, edge.tail / edge.weight, edge.churn / edge.weight, 0, edge.log_unit + log(edge.weight)
    };
    fw_add_scaled(sum, edge.lines, edge.log_unit);
    return fresh;
}

#define FW_SCALE_EDGE(ratio) \
    if (edge.weight *= (ratio), edge.weight < 1e-50 || edge.weight > 1e50) edge = fw_rescaled(edge, sum)

/* Follows one edge from the first line through the next `lines`, as the top row's count y grows, and adds
   the tables beyond it to `sum`. The edge is the largest count z of row `i` with a value of at most `limit`,
   and u is the other row's count. Gives the least by which a value on the edge falls short of the limit. */
static double fw_follow_edge(
    const fw_strip *strip, int mirrored, int i, double limit, int64_t lines, fw_scaled *sum
) {
    const fw_strip_row *rows[3] = {strip->rows, strip->rows + i, strip->rows + 3 - i};
    const double *top = rows[0]->value[mirrored];
    const double *middle = rows[1]->value[mirrored], *bottom = rows[2]->value[mirrored];
    const double s0 = (double)rows[0]->sum, s1 = (double)rows[1]->sum, s2 = (double)rows[2]->sum;
    double counts[3], y, z, u, room = limit - *top, least;
    int64_t out = 0;
    fw_edge edge = {1, 0, 0, 0, strip->log_rest};
    for (int64_t far = FW_MIN(rows[1]->reach[mirrored], rows[2]->reach[!mirrored]) + 1; far > 1;) {
        int64_t half = far / 2;
        out += middle[out + half] + bottom[-out - half] <= room ? half : 0;
        far -= half;
    }
    middle += out, bottom -= out;
    for (int k = 0; k < 3; k++) {
        int64_t count = (mirrored ? rows[k]->sum - rows[k]->count : rows[k]->count) + (k ? 3 - 2 * k : 0) * out;
        edge.log_unit -= fw_at(rows[k]->surprise[mirrored], count)
                         + fw_at(rows[k]->surprise[!mirrored], rows[k]->sum - count);
        counts[k] = (double)count;
    }
    y = counts[0], z = counts[1], u = counts[2];
    least = room - (*middle + *bottom);
    edge.tail = fw_beyond(z, s1 - z, u, s2 - u);
    /* The mirrored strip has the same first line. */
    if (!mirrored) edge.lines = edge.tail;
    for (; lines; lines--) {
        /* The next line has one item fewer in the lower rows. Taking one away at random moves only the
           tables next to the edge across it. */
        double items = z + u, gain = (s0 - y) / (y + 1), line = gain / (s1 + s2 - items + 1);
        double crossing = z > 0 ? edge.weight * u : -edge.weight * u * s1 / (s2 - u + 1);
        edge.tail = (edge.tail * items + crossing) * line;
        edge.churn = (edge.churn * items + fabs(crossing)) * line;
        if (z > 0) gain *= z / (s1 - z + 1), z--, middle--;
        else gain *= u / (s2 - u + 1), u--, bottom--;
        FW_SCALE_EDGE(gain);
        y++, room = limit - *++top;
        while (middle[1] + bottom[-1] <= room) {
            FW_SCALE_EDGE((s1 - z) * u / ((z + 1) * (s2 - u + 1)));
            edge.tail -= edge.weight, edge.churn += edge.weight;
            z++, u--, middle++, bottom--;
        }
        while (*middle + *bottom > room && middle[-1] + bottom[1] < INFINITY) {
            edge.tail += edge.weight, edge.churn += edge.weight;
            FW_SCALE_EDGE(z * (s2 - u) / ((s1 - z + 1) * (u + 1)));
            z--, u++, middle--, bottom++;
        }
        least = FW_MIN(least, room - (*middle + *bottom));
        if (!(edge.churn < 1024 * edge.tail))
            edge.tail = edge.weight * fw_beyond(z, s1 - z, u, s2 - u), edge.churn = 0;
        edge.lines += edge.tail;
    }
    fw_add_scaled(sum, edge.lines, edge.log_unit);
    return least;
}

/* The probability of a strip's tables with values above `limit`. Its counts must be those of least value.
   Lowers `gap` to the least by which any other table falls short of the limit. */
static fw_scaled fw_strip_above(const fw_strip *strip, double limit, double *gap) {
    const fw_strip_row *rows = strip->rows;
    fw_scaled sum = FW_SCALED_ZERO;
    int64_t lines[2];
    if (!(*rows[1].value[0] + *rows[2].value[0] <= limit - *rows[0].value[0])) {
        fw_add_scaled(&sum, 1, strip->log_strip);
        return sum;
    }
    for (int mirrored = 0; mirrored < 2; mirrored++) {
        lines[mirrored] = fw_count_lines(rows, mirrored, limit);
        for (int i = 1; i < 3 && (lines[mirrored] || !mirrored); i++) {
            double least = fw_follow_edge(strip, mirrored, i, limit, lines[mirrored], &sum);
            *gap = FW_MIN(*gap, least);
        }
    }
    fw_add_outside(&sum, &strip->urn, rows->count - lines[1], rows->count + lines[0], strip->log_strip);
    return sum;
}

#endif
