/* The graph: one layer of nodes before each step, and an arc for each count that the step may choose.

   A table is a path from the first layer to the last. Its statistic is the sum of the arcs' values,
   and its probability is in proportion to the product of their weights.

   An arc is kept only if some path through it may fall short of the observed value or tie with it.
   The paths through any other arc are extreme whatever they do: they *escape* to the tail.
   Under independence the weights are hypergeometric probabilities, so the mass that escapes is known at
   once, and an arc whose paths must all fall short can be left out. Under other models they are Poisson
   probabilities, and the mass that escapes is carried on to the last layer, without arcs. */

#ifndef FW_NETWORK_GRAPH_H
#define FW_NETWORK_GRAPH_H

#include "base.h"

/* The two ends of the graph. The paths between a node and one end are that side of the node. */
enum { FW_FRONT, FW_BACK };

typedef struct {
    double least, most;  /* of the paths' values */
    double mass;         /* the sum of their weights */
} fw_span;

/* Arcs take most of a graph's memory, so they get no padding. */
#pragma pack(push, 4)
typedef struct {
    double value, weight;
    uint32_t node;
} fw_arc;
#pragma pack(pop)

/* The arcs that lead from node k towards one end are arcs[side][first[side][k]], and so on up to the
   next node's. Those towards the front are made only when they are needed. */
typedef struct {
    size_t size;
    fw_span *span[2];
    uint32_t *first[2];
    fw_arc *arcs[2];
} fw_layer;

typedef struct {
    int steps, logs;
    int bounded_above;      /* whether the cells have curves `most` */
    fw_layer *layers;
    double low, high;       /* the values that tie with the observed one */
    double log_allowance;   /* the mass that each step may drop */
    double log_unit;        /* a whole path's weight is its probability over exp(log_unit) */
    double log_dropped;
    double escaped;
} fw_graph;

static inline double fw_arcs_of_step(const fw_graph *graph, int step) {
    return graph->layers[step].first[FW_BACK][graph->layers[step].size];
}

/* Makes a layer's arcs towards the front, by turning those that come to it. */
static int fw_turn_arcs(fw_layer *layer, fw_meter *meter) {
    const fw_layer *before = layer - 1;
    const fw_arc *arcs = before->arcs[FW_BACK];
    uint32_t count = before->first[FW_BACK][before->size], *first;
    if (layer->arcs[FW_FRONT]) return 1;
    first = layer->first[FW_FRONT] = FW_NEW(meter, uint32_t, layer->size + 2);
    layer->arcs[FW_FRONT] = FW_NEW(meter, fw_arc, count);
    if (!fw_spend(meter, 2.0 * count)) return 0;
    memset(first, 0, (layer->size + 2) * sizeof(uint32_t));
    for (uint32_t a = 0; a < count; a++) first[arcs[a].node + 2]++;
    for (size_t k = 0; k < layer->size; k++) first[k + 2] += first[k + 1];
    for (uint32_t k = 0, a = 0; k < before->size; k++) {
        for (; a < before->first[FW_BACK][k + 1]; a++) {
            fw_arc *turned = layer->arcs[FW_FRONT] + first[arcs[a].node + 1]++;
            *turned = arcs[a], turned->node = k;
        }
    }
    return 1;
}

#endif
