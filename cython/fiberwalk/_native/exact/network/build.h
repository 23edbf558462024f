/* Making the graph, a layer at a time from the front. */

#ifndef FW_NETWORK_BUILD_H
#define FW_NETWORK_BUILD_H

#include "weights.h"

/* Sets what is left of row i, and moves it to its place among the twins before it. */
static inline void fw_settle(const fw_plan *plan, fw_parent *p, int i, int64_t count) {
    for (int first = plan->twin[i];; i--) {
        int64_t moved = i > first && p->left[i - 1] > count ? p->left[i - 1] : count;
        fw_change(&p->key, plan->left[i], moved - p->left[i]);
        p->left[i] = moved;
        if (moved == count) break;
    }
}

/* Lists the keys of a parent's children. Their slots are fetched meanwhile, as few are in the cache. */
static inline void fw_list_keys(const fw_builder *b, fw_parent *p, fw_key *keys) {
    const fw_plan *plan = b->plan;
    for (int w = 0; w < 2; w++) p->key.word[w] += (uint64_t)p->first * p->slope.word[w];
    if (!b->ends_row) fw_settle(plan, p, b->i, p->row - p->first);
    if (!b->ends_row && b->ends_column) fw_settle(plan, p, b->i + 1, p->below - p->column + p->first);
    for (int64_t x = p->first;; x++) {
        int k = plan->twin[b->i];
        *keys++ = p->key;
#if defined(__GNUC__)
        if (b->slot_bits > 16) __builtin_prefetch((uint32_t *)b->slots.items + fw_slot_of(p->key, b->slot_bits));
#endif
        if (x == p->last) break;
        p->key.word[0] += p->slope.word[0], p->key.word[1] += p->slope.word[1];
        if (b->ends_row) continue;
        /* Twins stay sorted if the first of equals goes down, and the last of equals goes up. */
        while (p->left[k] != p->row - x) k++;
        p->left[k]--;
        fw_change(&p->key, plan->left[k], -1);
        if (!b->ends_column) continue;
        for (k = b->i + 1; p->left[k] != p->below - p->column + x;) k--;
        p->left[k]++;
        fw_change(&p->key, plan->left[k], 1);
    }
}

/* Follows each count of a parent to its child. `weights` starts at the first count. */
static void fw_branch(fw_builder *b, fw_parent *p, const double *weights) {
    const fw_graph *graph = b->graph;
    const fw_state parent = *p->state;
    const int logs = graph->logs, independent = b->plan->independent, bounded = graph->bounded_above;
    const fw_key *key = (const fw_key *)b->keys.items;
    fw_arc *arc = (fw_arc *)b->arcs.items + b->n_arcs;
    /* What an arc and all after it must add to reach the observed value, less a wide margin for rounding. */
    double needed = graph->low - 1e-7 * (1 + fabs(graph->low)) - parent.span.most;
    if (bounded) needed -= fw_most_elsewhere(b, p);
    fw_list_keys(b, p, (fw_key *)b->keys.items);
    for (int64_t x = p->first; x <= p->last; x++, key++) {
        double ahead = INFINITY, weight = *weights++, mass = fw_times(logs, parent.span.mass, weight);
        double value = parent.node < 0 ? 0 : fw_arc_value(b, p, x, &ahead);
        fw_state *child;
        if (bounded && value + fw_most_ahead(b, p, x) < needed) continue;
        child = fw_child(b, *key);
        if (independent || parent.span.least + p->rest + value + ahead <= graph->high) {
            if (child->node < 0) child->node = (int64_t)b->n_nodes++;
            child->span.least = FW_MIN(child->span.least, parent.span.least + value);
            child->span.most = FW_MAX(child->span.most, parent.span.most + value);
            child->span.mass = fw_plus(logs, child->span.mass, mass);
            arc->value = value, arc->weight = weight, arc->node = (uint32_t)child->node;
            arc++;
            mass = fw_nothing(logs);
        }
        if (!independent) {
            mass = fw_plus(logs, mass, fw_times(logs, parent.escaped, weight));
            child->escaped = fw_plus(logs, child->escaped, mass);
        }
    }
    b->n_arcs = (size_t)(arc - (fw_arc *)b->arcs.items);
}

/* Makes the children the parents, with those that are nodes first and in their layer's order. */
static int fw_open_layer(fw_builder *b, fw_layer *layer) {
    const fw_state *children = (const fw_state *)b->children.items;
    size_t others = layer->size = b->n_nodes;
    layer->span[FW_FRONT] = FW_NEW(b->meter, fw_span, 2 * layer->size);
    layer->first[FW_BACK] = FW_NEW(b->meter, uint32_t, layer->size + 1);
    if (b->meter->status) return 0;
    layer->span[FW_BACK] = layer->span[FW_FRONT] + layer->size;
    for (size_t k = 0; k < b->n_children; k++)
        if (children[k].node >= 0) layer->span[FW_FRONT][children[k].node] = children[k].span;
    if (b->plan->independent) {
        fw_buffer spare = b->parents;
        b->parents = b->children, b->children = spare;
    } else {
        if (!FW_RESERVE(b->meter, b->parents, fw_state, b->n_children)) return 0;
        for (size_t k = 0; k < b->n_children; k++) {
            size_t place = children[k].node >= 0 ? (size_t)children[k].node : others++;
            ((fw_state *)b->parents.items)[place] = children[k];
        }
    }
    b->n_parents = b->n_children;
    b->n_children = b->n_nodes = b->n_arcs = 0;
    return 1;
}

static int fw_take_step(fw_builder *b, fw_layer *layer) {
    const fw_plan *plan = b->plan;
    fw_graph *graph = b->graph;
    const fw_state *parents = (const fw_state *)b->parents.items;
    const int logs = graph->logs;
    double whole = fw_nothing(logs), log_unit = graph->log_unit;
    fw_parent p;
    b->i = b->step % (plan->rows - 1), b->j = b->step / (plan->rows - 1);
    b->ends_column = b->i == plan->rows - 2, b->ends_row = b->j == plan->cols - 2;
    b->cell = b->cells + b->j * plan->rows + b->i;
    if (graph->bounded_above && b->i == 0) {
        b->later_price = 0;
        for (int j = b->j + 1; j < plan->cols; j++)
            b->later_price += b->cells[j * plan->rows].price * (double)plan->col[j].sum;
    }
    b->log_smallest = graph->log_allowance - log_unit
                      - log((double)(b->n_parents + 1) * (double)b->cell->value.size);
    b->smallest = fw_from_log(logs, b->log_smallest);
    b->dropped = b->escaped = fw_nothing(logs);
    for (size_t k = 0; !plan->independent && k < b->n_parents; k++)
        whole = fw_plus(logs, whole, fw_plus(logs, parents[k].span.mass, parents[k].escaped));
    if (whole == fw_nothing(logs)) whole = fw_certain(logs);
    b->scale = fw_over(logs, fw_certain(logs), whole);
    graph->log_unit += fw_to_log(logs, whole);
    if (!FW_RESERVE(b->meter, b->weights, double, b->cell->value.size)
        || !FW_RESERVE(b->meter, b->keys, fw_key, b->cell->value.size)
        || !fw_room_for_children(b, b->n_parents, 1)) return 0;
    for (size_t k = 0; k < b->n_parents; k++) {
        const double *weights;
        if (k <= layer->size) layer->first[FW_BACK][k] = (uint32_t)b->n_arcs;
        fw_unpack(b, parents + k, &p);
        weights = plan->independent ? fw_weigh_hypergeometric(b, &p) : fw_weigh_poisson(b, &p);
        b->work += FW_NODE_STEPS;
        if (p.first <= p.last) {
            if (!fw_room_for_children(b, (size_t)(p.last - p.first + 1), 0)) return 0;
            fw_branch(b, &p, weights);
            b->work += FW_ARC_STEPS * (double)(p.last - p.first + 1);
        }
        if (b->work > 1e4 || k + 1 == b->n_parents) {
            if (!fw_spend(b->meter, logs ? FW_LOGS_FACTOR * b->work : b->work)) return 0;
            b->work = 0;
        }
    }
    layer->first[FW_BACK][layer->size] = (uint32_t)b->n_arcs;
    layer->arcs[FW_BACK] = (fw_arc *)fw_resize(b->meter, b->arcs.items, (double)b->n_arcs, sizeof(fw_arc));
    b->arcs.items = NULL, b->arcs.room = 0;
    graph->escaped = fw_plus(logs, graph->escaped, b->escaped);
    graph->log_dropped = fw_log_add(graph->log_dropped, fw_to_log(logs, b->dropped) + log_unit);
    return !b->meter->status;
}

/* Finds the span of each node's paths to the back. A dead end has none, and its least is infinite. */
static void fw_look_back(fw_graph *graph, fw_meter *meter) {
    const int logs = graph->logs;
    const fw_span end = {0, 0, fw_certain(logs)}, none = {INFINITY, -INFINITY, fw_nothing(logs)};
    if (graph->layers[graph->steps].size) graph->layers[graph->steps].span[FW_BACK][0] = end;
    for (int step = graph->steps - 1; step >= 0 && fw_affords(meter, 0); step--) {
        const fw_layer *layer = graph->layers + step;
        for (size_t k = 0; k < layer->size; k++) {
            fw_span span = none;
            for (uint32_t a = layer->first[FW_BACK][k]; a < layer->first[FW_BACK][k + 1]; a++) {
                const fw_arc *arc = layer->arcs[FW_BACK] + a;
                const fw_span *next = layer[1].span[FW_BACK] + arc->node;
                span.least = FW_MIN(span.least, arc->value + next->least);
                span.most = FW_MAX(span.most, arc->value + next->most);
                span.mass = fw_plus(logs, span.mass, fw_times(logs, arc->weight, next->mass));
            }
            layer->span[FW_BACK][k] = span;
        }
    }
}

/* `graph` comes with `logs`, `low`, `high` and its logarithms set. */
static int fw_make_graph(fw_graph *graph, const fw_plan *plan, const fw_cell *cells, fw_meter *meter) {
    fw_builder b;
    fw_key key = {{0, 0}};
    fw_state *root;
    memset(&b, 0, sizeof b);
    b.plan = plan, b.cells = cells, b.graph = graph, b.meter = meter;
    graph->steps = plan->steps, graph->escaped = fw_nothing(graph->logs);
    graph->layers = FW_NEW(meter, fw_layer, plan->steps + 1);
    if (!graph->layers || !fw_room_for_children(&b, 1, 1)) return 0;
    memset(graph->layers, 0, (size_t)(plan->steps + 1) * sizeof(fw_layer));
    for (int i = 0; i < plan->rows; i++) fw_change(&key, plan->left[i], plan->row[i].sum);
    root = fw_child(&b, key);
    root->node = (int64_t)b.n_nodes++;
    root->span.least = root->span.most = 0, root->span.mass = fw_certain(graph->logs);
    for (; fw_open_layer(&b, graph->layers + b.step) && b.step < plan->steps; b.step++) {
        double before = meter->work, bytes;
        /* Layers grow towards the middle, so about half of those until the mirror image of this one
           will be as large. */
        double alike = FW_MAX(plan->steps - 2 * (b.step + 1), 0) / 2.0;
        if (!fw_take_step(&b, graph->layers + b.step)) return 0;
        if (!fw_affords(meter, alike * (meter->work - before))) return 0;
        bytes = (double)b.n_arcs * sizeof(fw_arc) + (double)b.n_nodes * 2 * sizeof(fw_span);
        if (meter->bytes + alike * bytes > meter->memory) return fw_fail(meter, FW_TOO_LARGE);
    }
    if (meter->status) return 0;
    if (!plan->independent && b.n_parents) graph->escaped = ((fw_state *)b.parents.items)->escaped;
    fw_empty(meter, &b.parents), fw_empty(meter, &b.children), fw_empty(meter, &b.keys);
    fw_empty(meter, &b.slots), fw_empty(meter, &b.arcs), fw_empty(meter, &b.weights);
    fw_look_back(graph, meter);
    return !meter->status;
}

#endif
