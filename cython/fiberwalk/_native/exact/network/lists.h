/* Lists: for each node of a layer, the distinct values of its paths to one end, with their weights.

   A node's list is made from those of the nodes next to it, and holds only the values that the other
   side can still bring to either side of the observed one. */

#ifndef FW_NETWORK_LISTS_H
#define FW_NETWORK_LISTS_H

#include "graph.h"
#include "merge.h"

/* The lists of one side, at the layer that it has reached. Node k's starts at first[k]. */
typedef struct {
    int side, layer;
    fw_buffer first, entries;
    size_t size;
    /* Of the last advance: its cost, and the share of the entries that came over the arcs and stayed. */
    double steps_per_arc, kept;
} fw_lists;

/* The runs that make up one side of a node. */
typedef struct {
    const fw_graph *graph;
    const fw_lists *lists;
    fw_meter *meter;
    double low, high;  /* paths below `low` cannot count, and those from `high` on must */
    double extreme;    /* the weight of such paths that are in no run's list */
    fw_buffer whole, cut;
    size_t n_whole, n_cut, visits;
    /* The runs as last cut: their entries, and the weight of all paths above them. */
    size_t entries;
    double above;
} fw_runs;

/* The most runs on one side of a node. It bounds a thread's scratch space. */
#define FW_MOST_RUNS ((size_t)1 << 16)

static void fw_descend(fw_runs *runs, int layer, uint32_t node, double shift, double weight) {
    const int logs = runs->graph->logs, side = runs->lists->side, next = layer + (side ? 1 : -1);
    const fw_layer *here = runs->graph->layers + layer;
    const fw_span *spans = runs->graph->layers[next].span[side];
    const fw_arc *arc = here->arcs[side] + here->first[side][node];
    const fw_arc *end = here->arcs[side] + here->first[side][node + 1];
    const size_t *first = (const size_t *)runs->lists->first.items;
    const fw_entry *entries = (const fw_entry *)runs->lists->entries.items;
    if ((runs->visits += (size_t)(end - arc)) > 8 * FW_MOST_RUNS || runs->n_whole > FW_MOST_RUNS)
        fw_fail(runs->meter, FW_TOO_LARGE);
    if (runs->meter->status
        || !FW_RESERVE(runs->meter, runs->whole, fw_run, runs->n_whole + (size_t)(end - arc))) return;
    for (; arc < end; arc++) {
        const fw_span *span = spans + arc->node;
        double value = shift + arc->value, through = fw_times(logs, weight, arc->weight);
        if (value + span->least >= runs->high) {
            runs->extreme = fw_plus(logs, runs->extreme, fw_times(logs, through, span->mass));
        } else if (value + span->most < runs->low) {
            continue;
        } else if (next == runs->lists->layer) {
            fw_run *run = (fw_run *)runs->whole.items + runs->n_whole++;
            run->begin = entries + first[arc->node], run->end = entries + first[arc->node + 1] - 1;
            run->shift = value, run->weight = through;
        } else {
            fw_descend(runs, next, arc->node, value, through);
        }
    }
}

/* Cuts the runs to the values from `low` up to, but not including, `high`. */
static void fw_cut(fw_runs *runs, double low, double high) {
    const int logs = runs->graph->logs;
    fw_run *cut = (fw_run *)runs->cut.items;
    runs->n_cut = runs->entries = 0, runs->above = runs->extreme;
    for (size_t k = 0; k < runs->n_whole; k++) {
        fw_run run = ((const fw_run *)runs->whole.items)[k];
        run.end = fw_search(run.begin, run.end, high - run.shift);
        run.begin = fw_search(run.begin, run.end, low - run.shift);
        runs->above = fw_plus(logs, runs->above, fw_times(logs, run.weight, run.end->onward));
        runs->entries += (size_t)(run.end - run.begin);
        cut[runs->n_cut] = run;
        runs->n_cut += run.begin < run.end;
    }
}

/* Finds the runs of a node, at or beyond the layer of the lists, and cuts them to what is in doubt. */
static int fw_gather(fw_runs *runs, int layer, uint32_t node) {
    const fw_graph *graph = runs->graph;
    const fw_lists *lists = runs->lists;
    const fw_span *other = graph->layers[layer].span[!lists->side] + node;
    runs->low = graph->low - other->most, runs->high = graph->high - other->least;
    runs->n_whole = runs->visits = 0, runs->extreme = fw_nothing(graph->logs);
    if (layer != lists->layer) {
        fw_descend(runs, layer, node, 0, fw_certain(graph->logs));
    } else if (FW_RESERVE(runs->meter, runs->whole, fw_run, 1)) {
        const size_t *first = (const size_t *)lists->first.items + node;
        const fw_entry *entries = (const fw_entry *)lists->entries.items;
        fw_run run = {entries + first[0], entries + first[1] - 1, 0, fw_certain(graph->logs)};
        ((fw_run *)runs->whole.items)[runs->n_whole++] = run;
    }
    if (runs->meter->status || !FW_RESERVE(runs->meter, runs->cut, fw_run, runs->n_whole)) return 0;
    fw_cut(runs, runs->low, runs->high);
    return 1;
}

static void fw_start_runs(fw_runs *runs, const fw_graph *graph, const fw_lists *lists, fw_meter *meter) {
    memset(runs, 0, sizeof *runs);
    runs->graph = graph, runs->lists = lists, runs->meter = meter;
}

static void fw_end_runs(fw_runs *runs) {
    fw_empty(runs->meter, &runs->whole), fw_empty(runs->meter, &runs->cut);
}

/* The cut runs as one. Values merge if they are within a quarter of the tolerance for ties. */
static inline fw_pair *fw_merge_cut(fw_merger *merger, const fw_runs *runs, size_t *size) {
    const fw_graph *graph = runs->graph;
    return fw_merge(
        merger, (const fw_run *)runs->cut.items, runs->n_cut, runs->entries, graph->logs,
        (graph->high - graph->low) / 8, size, runs->meter
    );
}

/* ---- From layer to layer ---- */

static int fw_start_lists(fw_lists *lists, const fw_graph *graph, int side, fw_meter *meter) {
    const int logs = graph->logs;
    const fw_entry only = {0, fw_certain(logs), fw_certain(logs)};
    const fw_entry last = {INFINITY, fw_nothing(logs), fw_nothing(logs)};
    memset(lists, 0, sizeof *lists);
    lists->side = side, lists->layer = side == FW_BACK ? graph->steps : 0, lists->size = 2;
    lists->kept = 1;
    if (!FW_RESERVE(meter, lists->first, size_t, 2) || !FW_RESERVE(meter, lists->entries, fw_entry, 2))
        return 0;
    ((size_t *)lists->first.items)[0] = 0, ((size_t *)lists->first.items)[1] = 2;
    ((fw_entry *)lists->entries.items)[0] = only, ((fw_entry *)lists->entries.items)[1] = last;
    return 1;
}

/* Scratch space for advancing either side. `spare` is the memory of lists that are done with. */
typedef struct {
    fw_runs runs;
    fw_merger merger;
    fw_lists spare;
} fw_advancer;

/* Moves one side's lists inwards, to the layer `target`. */
static int fw_advance(fw_lists *lists, int target, fw_graph *graph, fw_advancer *scratch, fw_meter *meter) {
    const int logs = graph->logs, side = lists->side;
    fw_layer *layer = graph->layers + target;
    fw_runs *runs = &scratch->runs;
    fw_lists next = scratch->spare;
    /* Each node may drop an equal share of the step's allowance. */
    double share = fw_from_log(
        logs, graph->log_allowance - graph->log_unit - log((double)layer->size + 1)
    );
    double dropped = fw_nothing(logs), before = meter->work, arcs, crossed = 1;
    for (int step = lists->layer + 1; side == FW_FRONT && step <= target; step++)
        if (!fw_turn_arcs(graph->layers + step, meter)) return 0;
    if (!FW_RESERVE(meter, next.first, size_t, layer->size + 1)) return 0;
    runs->lists = lists;
    next.side = side, next.layer = target, next.size = 0;
    for (uint32_t node = 0; node < layer->size; node++) {
        double other = layer->span[!side][node].mass, onward = fw_nothing(logs), steps = FW_RUN_STEPS;
        const fw_pair *pairs = NULL;
        fw_entry *entries;
        size_t size = 0;
        if (other != fw_nothing(logs)) {
            double spare = fw_over(logs, share, other), cut = fw_nothing(logs);
            if (!fw_gather(runs, target, node) || !(pairs = fw_merge_cut(&scratch->merger, runs, &size)))
                return 0;
            /* The highest values are the least likely. */
            while (size && fw_plus(logs, cut, pairs[size - 1].weight) <= spare)
                cut = fw_plus(logs, cut, pairs[--size].weight);
            dropped = fw_plus(logs, dropped, fw_times(logs, cut, other));
            onward = runs->above;
            steps += FW_RUN_STEPS * (double)runs->n_whole + FW_ENTRY_STEPS * (double)runs->entries;
        }
        if (!fw_spend(meter, logs ? FW_LOGS_FACTOR * steps : steps)
            || !FW_RESERVE(meter, next.entries, fw_entry, next.size + size + 1)) return 0;
        ((size_t *)next.first.items)[node] = next.size;
        entries = (fw_entry *)next.entries.items + next.size;
        next.size += size + 1;
        entries[size].value = INFINITY, entries[size].weight = entries[size].onward = onward;
        while (size--) {
            entries[size].value = pairs[size].value, entries[size].weight = pairs[size].weight;
            entries[size].onward = onward = fw_plus(logs, onward, pairs[size].weight);
        }
    }
    ((size_t *)next.first.items)[layer->size] = next.size;
    graph->log_dropped = fw_log_add(graph->log_dropped, fw_to_log(logs, dropped) + graph->log_unit);
    arcs = layer->first[side][layer->size] + 1.0;
    for (int step = FW_MIN(target, lists->layer); step < FW_MAX(target, lists->layer); step++)
        crossed += fw_arcs_of_step(graph, step);
    next.steps_per_arc = (meter->work - before) / crossed;
    next.kept = (double)next.size / (arcs * (double)lists->size) * (double)graph->layers[lists->layer].size;
    /* No path is followed through the layers that were left behind again. */
    for (fw_layer *behind = graph->layers + lists->layer; behind != layer; behind += side ? -1 : 1) {
        fw_layer *next_in = behind + (side ? -1 : 1);
        fw_release(meter, behind->span[FW_FRONT]);
        fw_release(meter, behind->arcs[!side]), fw_release(meter, next_in->arcs[side]);
        behind->arcs[!side] = next_in->arcs[side] = NULL;
    }
    scratch->spare = *lists, *lists = next;
    return 1;
}

#endif
