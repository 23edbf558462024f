/* The state of a graph in the making: the nodes of two layers, and one parent with its bounds. */

#ifndef FW_NETWORK_BUILDER_H
#define FW_NETWORK_BUILDER_H

#include "curves.h"
#include "graph.h"

/* A node while its layer is made. */
typedef struct {
    fw_key key;
    fw_span span;
    double escaped;
    int64_t node;  /* its place in the layer, or -1 if only escaped mass reaches it */
} fw_state;

typedef struct {
    const fw_plan *plan;
    const fw_cell *cells;
    fw_graph *graph;
    fw_meter *meter;
    fw_buffer parents, children, slots, arcs, weights, keys;
    size_t n_parents, n_children, n_nodes, n_arcs;
    int slot_bits;
    /* The step, its cell, and whether it also settles the last row and the last column. */
    int step, i, j, ends_column, ends_row;
    const fw_cell *cell;
    double later_price;  /* of all items of the columns after this one */
    /* The least mass of an arc that is kept, and the factor that keeps masses from underflow. */
    double log_smallest, smallest, scale;
    double dropped, escaped, work;
} fw_builder;

/* A parent node unpacked, with the counts from `first` to `last` that its step may choose. */
typedef struct {
    const fw_state *state;
    int64_t left[FW_MOST_ROWS];
    int64_t row, column, below;  /* what is left of this row, this column, and the rows below */
    int64_t first, last;
    double rest;                 /* the least that the rows outside this step still add */
    fw_key key, slope;           /* but for its rows, a child's key is key + count * slope */
} fw_parent;

static inline size_t fw_slot_of(fw_key key, int bits) {
    uint64_t mixed = (key.word[0] + key.word[1] * 0xc2b2ae3d27d4eb4fu) * 0x9e3779b97f4a7c15u;
    return (size_t)((mixed ^ mixed >> 32) * 0xd6e8feb86659fd93u >> (64 - bits));
}

/* Makes room for `more` children, with the hash table at most half full. */
static int fw_room_for_children(fw_builder *b, size_t more, int afresh) {
    size_t count = b->n_children + more, mask;
    uint32_t *slots;
    if (!FW_RESERVE(b->meter, b->children, fw_state, count)
        || !FW_RESERVE(b->meter, b->arcs, fw_arc, b->n_arcs + more)) return 0;
    if (!afresh && 2 * count <= (size_t)1 << b->slot_bits) return 1;
    for (b->slot_bits = 4; (size_t)1 << b->slot_bits < 4 * count;) b->slot_bits++;
    mask = ((size_t)1 << b->slot_bits) - 1;
    if (!FW_RESERVE(b->meter, b->slots, uint32_t, mask + 1)) return 0;
    slots = (uint32_t *)memset(b->slots.items, 0, (mask + 1) * sizeof(uint32_t));
    for (size_t k = 0; k < b->n_children; k++) {
        size_t slot = fw_slot_of(((fw_state *)b->children.items)[k].key, b->slot_bits);
        while (slots[slot]) slot = (slot + 1) & mask;
        slots[slot] = (uint32_t)k + 1;
    }
    return 1;
}

static inline fw_state *fw_child(fw_builder *b, fw_key key) {
    uint32_t *slots = (uint32_t *)b->slots.items;
    size_t slot = fw_slot_of(key, b->slot_bits), mask = ((size_t)1 << b->slot_bits) - 1;
    fw_state *child;
    for (; slots[slot]; slot = (slot + 1) & mask) {
        child = (fw_state *)b->children.items + (slots[slot] - 1);
        if (child->key.word[0] == key.word[0] && child->key.word[1] == key.word[1]) return child;
    }
    child = (fw_state *)b->children.items + b->n_children;
    slots[slot] = (uint32_t)++b->n_children;
    child->key = key, child->node = -1;
    child->span.least = INFINITY, child->span.most = -INFINITY;
    child->span.mass = child->escaped = fw_nothing(b->graph->logs);
    return child;
}

static void fw_unpack(const fw_builder *b, const fw_state *state, fw_parent *p) {
    const fw_plan *plan = b->plan;
    const fw_cell *column = b->cell - b->i;
    int64_t placed = fw_read(&state->key, plan->placed);
    p->state = state, p->below = 0, p->rest = 0;
    for (int i = b->ends_row ? b->i : 0; i < plan->rows; i++) {
        p->left[i] = fw_read(&state->key, plan->left[i]);
        if (i < b->i) p->rest += fw_at(&column[plan->rows + i].rest, p->left[i]);
        if (i > b->i) p->below += p->left[i];
        if (i > b->i && !b->ends_column) p->rest += fw_at(&column[i].rest, p->left[i]);
    }
    p->row = p->left[b->i], p->column = plan->col[b->j].sum - placed;
    p->first = FW_MAX(p->column - p->below, 0), p->last = FW_MIN(p->row, p->column);
    p->key = state->key, p->slope.word[0] = p->slope.word[1] = 0;
    if (b->ends_column) fw_change(&p->key, plan->placed, -placed);
    else fw_change(&p->slope, plan->placed, 1);
    if (b->ends_row) fw_change(&p->key, plan->left[b->i], -p->row);
    if (b->ends_row && b->ends_column) fw_change(&p->key, plan->left[b->i + 1], -p->below);
}

/* Keeps the counts x at which `offset + sign * x` lies from `low` to `high`. */
static inline void fw_confine(fw_parent *p, int64_t offset, int sign, int64_t low, int64_t high) {
    p->first = FW_MAX(p->first, sign > 0 ? low - offset : offset - high);
    p->last = FW_MIN(p->last, sign > 0 ? high - offset : offset - low);
}

static inline void fw_confine_to(fw_parent *p, int64_t offset, int sign, const fw_curve *curve) {
    fw_confine(p, offset, sign, curve->first, curve->first + curve->size - 1);
}

/* The value of the arc for count x. `ahead` gets the least that the step's rows add after it. */
static inline double fw_arc_value(const fw_builder *b, const fw_parent *p, int64_t x, double *ahead) {
    const fw_cell *cell = b->cell, *next = cell + b->plan->rows;
    double here = fw_at(&cell->value, x), after = fw_at(&next->rest, p->row - x);
    if (b->ends_column) {
        here += fw_at(&cell[1].value, p->column - x);
        after += fw_at(&next[1].rest, p->below - p->column + x);
    }
    *ahead = b->ends_row ? 0 : after;
    return b->ends_row ? here + after : here;
}

static inline int fw_escapes(const fw_builder *b, const fw_parent *p, int64_t x) {
    double ahead, value = fw_arc_value(b, p, x, &ahead);
    return p->state->span.least + p->rest + value + ahead > b->graph->high;
}

/* No less than the most that all cells after the step add, given its count x, less `fw_most_elsewhere`. */
static inline double fw_most_ahead(const fw_builder *b, const fw_parent *p, int64_t x) {
    const fw_cell *next = b->cell + b->plan->rows;
    const double price = b->cell[-b->i].price, rest = (double)(p->column - x);
    if (b->ends_row)
        return b->ends_column ? 0 : price * rest + next[-b->i].price * ((double)p->below - rest);
    return b->later_price + fw_at(&next->most, p->row - x)
           + (b->ends_column ? fw_at(&next[1].most, p->below - p->column + x) : price * rest);
}

static double fw_most_elsewhere(const fw_builder *b, const fw_parent *p) {
    const fw_cell *column = b->cell - b->i;
    double most = 0;
    for (int i = b->ends_row ? b->i : 0; i < b->plan->rows; i++) {
        if (i < b->i) most += fw_at(&column[b->plan->rows + i].most, p->left[i]);
        if (i > b->i && !b->ends_column) most += fw_at(&column[i].most, p->left[i]);
    }
    return most;
}

#endif
