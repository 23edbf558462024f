/* A core is refined in two stages, which do the same thing: the lines of a class take their sums,
 * one after another, from some piles of items.
 *
 * In the first stage the lines are the columns, and their piles are the cells in their column of
 * the core. That gives each row class its share of every column. In the second the lines are the
 * rows, and their piles are those shares. So what a line needs, and what is left in all its piles,
 * are the same in every lane. The table may have been transposed first. */
#ifndef FIBERWALK_STAGE_H
#define FIBERWALK_STAGE_H

#include "../drawing.h"
#include "binomials.h"

#define FW_URN_ITEMS 32767 /* An urn counts in 16 bits. */
#define FW_URN_GROUP 16    /* The most piles in a group, and the most groups in an urn. */
#define FW_URN_PILES (FW_URN_GROUP * FW_URN_GROUP)

/* Into how many groups an urn's piles are cut. Group g has (piles + g) / groups of them. */
static inline int fw_urn_groups(int piles) {
    int groups = 1;
    while (groups * FW_URN_GROUP < piles || (piles > 16 && 3 * groups * groups < 2 * piles))
        groups++;
    return groups;
}

/* A line or a pile. */
typedef struct {
    int64_t sum;    /* For a pile, that is over all the classes of lines. */
    int64_t offset; /* What a line takes from a pile goes to the sum of their offsets. */
    /* Where a pile is found for the first class: in `dealt` if it was, and else in the core. */
    int64_t origin, was_dealt;
} fw_line;

typedef struct {
    int is_first;
    int64_t lanes;
    /* The lines, in ascending order within each class, as the last needs no draw. */
    fw_line *lines;
    int64_t classes;
    const int64_t *class_start, *class_sums;
    /* The piles, in ascending order, and how far apart those of successive classes are found. */
    fw_line *piles;
    int64_t pile_count, core_stride, dealt_stride;
    double *dealt; /* what the first stage gives the second, as [row class][column][lane] */

    /* The technique: binomial tables, or else segments of piles. A segment of several piles is an
     * urn. */
    int by_binomials;
    fw_binomials binomials;
    int64_t *segment_start;
    int64_t segments;
    double *segment_left;
    int16_t *urns; /* two for each pile and lane */

    /* Where the second stage puts its cells. */
    fw_statistic statistic;
    int64_t *tables, table_stride;
} fw_stage;

#endif
