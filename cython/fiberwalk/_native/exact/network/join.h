/* The meeting in the middle: at one node, the weight of the pairs of paths, one from each side, whose
   values add up to the observed one or more.

   The side with fewer entries is merged, and indexed by value. Each entry of the other side then finds
   its partners in a step or two. Long lists are taken in slices, which stay in the cache. */

#ifndef FW_NETWORK_JOIN_H
#define FW_NETWORK_JOIN_H

#include "lists.h"

#define FW_SLICE ((size_t)1 << 13)

typedef struct {
    fw_runs runs[2];
    fw_merger merger;
    fw_buffer index;
} fw_joiner;

static inline size_t fw_bucket(double value, double origin, double density, double last) {
    double place = (value - origin) * density;
    place = FW_MAX(place, 0);
    return (size_t)(int32_t)FW_MIN(place, last);
}

/* Pairs the cut runs of two sides. */
static void fw_join_slice(fw_joiner *joiner, const fw_runs *few, const fw_runs *many, fw_masses *sum) {
    const fw_graph *graph = few->graph;
    const int logs = graph->logs;
    const double width = graph->high - graph->low;
    double origin, density, last, onward = few->above;
    size_t size, buckets;
    uint32_t *index;
    fw_pair *pairs = fw_merge_cut(&joiner->merger, few, &size);
    if (!pairs) return;
    buckets = FW_MIN(2 * size, many->entries) + 1;
    if (!FW_RESERVE(few->meter, joiner->index, uint32_t, buckets + 1)) return;
    /* From here on a pair's weight is that of all values from its own on. */
    pairs[size].value = pairs[size + 1].value = INFINITY, pairs[size].weight = onward;
    origin = size ? pairs[0].value : 0, last = (double)(buckets - 1);
    density = size > 1 ? last / (pairs[size - 1].value - origin + width) : 0;
    index = (uint32_t *)memset(joiner->index.items, 0, (buckets + 1) * sizeof(uint32_t));
    for (size_t k = size; k--;) {
        pairs[k].weight = onward = fw_plus(logs, onward, pairs[k].weight);
        index[fw_bucket(pairs[k].value, origin, density, last) + 1]++;
    }
    for (size_t k = 1; k <= buckets; k++) index[k] += index[k - 1];
    for (size_t k = 0; k < many->n_cut; k++) {
        const fw_run run = ((const fw_run *)many->cut.items)[k];
        const double low = graph->low - run.shift;
        fw_masses part = {fw_nothing(logs), fw_nothing(logs)};
        for (const fw_entry *entry = run.begin; entry < run.end; entry++) {
            double needed = low - entry->value;
            size_t bucket = fw_bucket(needed, origin, density, last);
            const fw_pair *pair = pairs + index[bucket];
            pair += pair->value < needed;
            pair += pair->value < needed;
            if (pair->value <= needed + width) {
                const fw_pair *after, *end = pairs + index[bucket + 1];
                while (end - pair > 8) {
                    const fw_pair *middle = pair + (end - pair) / 2;
                    *(middle->value < needed ? &pair : &end) = middle;
                }
                while (pair->value < needed) pair++;
                for (after = pair; after->value <= needed + width;) after++;
                if (after > pair && pair->weight > after->weight) {
                    /* The error of this difference is small beside the tail, which is enough. */
                    double tied = logs ? fw_log_less(pair->weight, after->weight)
                                       : pair->weight - after->weight;
                    part.tied = fw_plus(logs, part.tied, fw_times(logs, entry->weight, tied));
                }
            }
            part.tail = fw_plus(logs, part.tail, fw_times(logs, entry->weight, pair->weight));
        }
        fw_add_masses(logs, sum, part, run.weight);
    }
}

/* Gathers both sides of a node, and gives the steps that joining them takes. */
static double fw_gather_both(fw_joiner *joiner, int layer, uint32_t node) {
    fw_runs *runs = joiner->runs;
    double few, many, steps;
    if (!fw_gather(runs + FW_FRONT, layer, node) || !fw_gather(runs + FW_BACK, layer, node)) return 0;
    few = (double)FW_MIN(runs[0].entries, runs[1].entries);
    many = (double)FW_MAX(runs[0].entries, runs[1].entries);
    steps = FW_NODE_STEPS + FW_RUN_STEPS * (double)(runs[0].n_whole + runs[1].n_whole)
            + (double)(runs[0].visits + runs[1].visits)
            + FW_ENTRY_STEPS * 1.5 * few + FW_PROBE_STEPS * many;
    return runs->graph->logs ? FW_LOGS_FACTOR * steps : steps;
}

static inline int fw_is_alive(const fw_graph *graph, int layer, uint32_t node) {
    return graph->layers[layer].span[FW_BACK][node].least < INFINITY;
}

static fw_masses fw_join_node(fw_joiner *joiner, int layer, uint32_t node) {
    const fw_graph *graph = joiner->runs->graph;
    const int logs = graph->logs;
    const double width = graph->high - graph->low;
    fw_masses sum = {fw_nothing(logs), fw_nothing(logs)};
    fw_runs *few, *many;
    const fw_span *span;
    double start, end, stride;
    size_t most;
    if (!fw_is_alive(graph, layer, node)) return sum;
    if (!fw_spend(joiner->runs->meter, fw_gather_both(joiner, layer, node))) return sum;
    few = joiner->runs + (joiner->runs[1].entries < joiner->runs[0].entries);
    many = joiner->runs + !few->lists->side;
    sum.tail = fw_times(logs, many->above, graph->layers[layer].span[few->lists->side][node].mass);
    most = FW_MAX(FW_SLICE, 4 * FW_MAX(few->n_whole, many->n_whole));
    if (few->entries <= most) {
        if (many->entries) fw_join_slice(joiner, few, many, &sum);
        return sum;
    }
    /* A slice has the values of `many` from `start` on, and all of `few` that they can tie with. */
    span = graph->layers[layer].span[many->lists->side] + node;
    start = FW_MAX(many->low, span->least - graph->steps * width);
    end = FW_MIN(many->high, span->most + width);
    stride = (end - start) * (double)most / (double)few->entries / 4 + width;
    while (start < end && fw_affords(few->meter, 0)) {
        double next = FW_MIN(start + stride, end);
        fw_cut(few, graph->low - next - width, graph->high - start + width);
        if (few->entries > most && stride > 4 * width) {
            stride /= 2;
            continue;
        }
        fw_cut(many, start, next);
        if (many->entries) fw_join_slice(joiner, few, many, &sum);
        if (2 * few->entries < most) stride *= 1.5;
        start = next;
    }
    return sum;
}

static void fw_start_joiner(
    fw_joiner *joiner, const fw_graph *graph, const fw_lists lists[2], fw_meter *meter
) {
    memset(joiner, 0, sizeof *joiner);
    for (int side = 0; side < 2; side++) fw_start_runs(joiner->runs + side, graph, lists + side, meter);
}

/* The steps of joining all nodes of a layer, judged from some of them. Infinite if over `limit`. */
static double fw_guess_join(
    const fw_graph *graph, const fw_lists lists[2], int layer, double limit, fw_meter *meter
) {
    size_t size = graph->layers[layer].size, count = FW_MIN(size, 16 + (size_t)sqrt((double)size));
    double steps = 0;
    fw_meter own = fw_new_meter(INFINITY, INFINITY, meter->stop);
    fw_joiner joiner;
    fw_start_joiner(&joiner, graph, lists, &own);
    for (size_t k = 0; k < count && steps <= limit && fw_affords(&own, 0); k++) {
        /* Steps of the golden ratio are spread evenly, and in time with no pattern of the nodes. */
        double place = 0.6180339887498949 * (double)(k + 1);
        uint32_t node = (uint32_t)(count == size ? (double)k : (place - floor(place)) * (double)size);
        if (!fw_is_alive(graph, layer, node)) continue;
        steps += fw_gather_both(&joiner, layer, node) * (double)size / (double)count;
        fw_spend(meter, FW_RUN_STEPS * (double)(joiner.runs[0].n_whole + joiner.runs[1].n_whole));
    }
    fw_release_all(&own);
    return own.status ? INFINITY : steps;
}

#endif
