/* The corner recursion as a layered graph, and one step along it. See Corners in draw.pyx. */
#ifndef FIBERWALK_GRAPH_H
#define FIBERWALK_GRAPH_H

#include "../rng.h"

/* Discrete laws, end to end. Law w has the entries start[w], ..., start[w + 1] - 1. Its guide cuts
 * [0, 1) into as many equal parts, and tells where in the law the search for each begins. */
typedef struct {
    const int64_t *start;
    const double *cdf;
    const int32_t *guide;
} fw_laws;

typedef struct {
    int64_t steps, nodes;
    int joint;
    const int64_t *step_row, *step_col;
    const int64_t *edge_next, *edge_delta, *edge_moved, *edge_law, *law_first;
    fw_laws edges, alphas;
} fw_corners;

/* Fills the guide of one law. Returns 0 unless `cdf` rises from 0 or more to exactly 1. */
static inline int fw_fill_guide(const double *cdf, int64_t size, int32_t *guide) {
    int64_t part = 0;
    double before = 0;
    for (int64_t entry = 0; entry < size; before = cdf[entry++]) {
        if (!(cdf[entry] >= before && cdf[entry] <= 1)) return 0;
        int64_t reach = (int64_t)(cdf[entry] * (double)size);
        while (part <= reach && part < size) guide[part++] = (int32_t)entry;
    }
    return before == 1;
}

/* A draw from one law, counted from its first entry. */
static inline int64_t fw_choose(const fw_laws *laws, int64_t law, fw_rng *rng) {
    int64_t first = laws->start[law], size = laws->start[law + 1] - first;
    const double *cdf = laws->cdf + first;
    double u = fw_uniform(rng);
    int64_t entry = laws->guide[first + (int64_t)(u * (double)size)];
    entry += cdf[entry] <= u; /* Most searches end here, without a branch to mispredict. */
    while (cdf[entry] <= u) entry++;
    return entry;
}

#endif
