/* The corner recursion as a layered graph, and one step along it. See Corners in draw.pyx. */
#ifndef FIBERWALK_GRAPH_H
#define FIBERWALK_GRAPH_H

#include "aliases.h"

/* All that a lane needs of an edge, in one cache line. */
typedef struct fw_edge {
    fw_law alphas;
    int64_t least_alpha;
    double moved, delta;
    /* The edges that can follow, and their law, whose size is 0 if the graph ends here. */
    const struct fw_edge *next;
    fw_law choice;
} fw_edge;

typedef struct {
    int64_t steps;
    int joint;
    const int64_t *step_row, *step_col;
    fw_edge start; /* leads to the first node */
} fw_corners;

/* Whether all the lanes came by one edge, after which there is only one way on. */
static inline int fw_is_forced(const fw_edge *const *edges, int lanes) {
    if (edges[0]->choice.size != 1 || edges[0]->next->alphas.size != 1) return 0;
    for (int t = 0; t < lanes; t++)
        if (edges[t] != edges[0]) return 0;
    return 1;
}

/* Moves each lane on by an edge, and draws its alpha. Returns 0 if the graph has ended. There are
 * two loops, so that the lookups of many lanes overlap. */
static int fw_take_edges(const fw_edge **edges, int lanes, fw_rng *stream, double *alpha,
                         double *moved, double *delta) {
    fw_rng rng = *stream;
    for (int t = 0; t < lanes; t++) {
        if (edges[t]->choice.size == 0) return 0;
        edges[t] = edges[t]->next + fw_choose(edges[t]->choice, &rng);
    }
    for (int t = 0; t < lanes; t++) {
        const fw_edge *edge = edges[t];
        alpha[t] = (double)(edge->least_alpha + fw_choose(edge->alphas, &rng));
        moved[t] = edge->moved;
        delta[t] = edge->delta;
    }
    *stream = rng;
    return 1;
}

#endif
