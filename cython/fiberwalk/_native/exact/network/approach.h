/* Which side's lists advance, how far, and whether the rest will be within the budget.

   The numbers here are rules of thumb. They decide how soon a sum is refused, and never its value. */

#ifndef FW_NETWORK_APPROACH_H
#define FW_NETWORK_APPROACH_H

#include "lists.h"

/* No lists are made at a layer whose nodes have at most so many arcs each, since little would merge. */
#define FW_FEW_ARCS 2.5

/* How one side's lists have grown. Over each of its last two columns, their mean length was taken to be
   in proportion to some power of the number of steps. */
typedef struct {
    double steps, length, powers[2];
} fw_growth;

static inline double fw_mean_length(const fw_lists *lists, const fw_graph *graph) {
    return (double)lists->size / (double)graph->layers[lists->layer].size;
}

static void fw_note_growth(fw_growth *growth, const fw_lists *lists, const fw_graph *graph, int column) {
    double steps = lists->side ? graph->steps - lists->layer : lists->layer;
    double length = fw_mean_length(lists, graph);
    if (steps < growth->steps + column) return;
    growth->powers[1] = growth->powers[0];
    if (growth->steps) growth->powers[0] = log(length / growth->length) / log(steps / growth->steps);
    growth->steps = steps, growth->length = length;
}

/* A cautious guess at how much longer the lists will be when they meet: less than the factor by which both
   would grow if their powers held. */
static double fw_growth_ahead(const fw_growth growth[2], const fw_lists lists[2]) {
    double factor = 1, gap = lists[FW_BACK].layer - lists[FW_FRONT].layer - 2;
    if (FW_MIN(growth[0].powers[1], growth[1].powers[1]) == INFINITY) return 1;
    for (; factor < 1e12; factor *= 2) {
        double covered = 0;
        for (int side = 0; side < 2; side++) {
            double power = FW_MAX(FW_MIN(growth[side].powers[0], growth[side].powers[1]), 0.1);
            covered += growth[side].steps * (pow(2 * factor, 1 / power) - 1);
        }
        if (covered > gap) break;
    }
    return pow(factor, 0.6);
}

/* Advances the lists from both ends until they nearly meet, or until memory is short. A column takes
   `column` steps. */
static int fw_approach(fw_graph *graph, fw_lists lists[2], int column, fw_meter *meter) {
    fw_advancer scratch;
    fw_growth growth[2] = {{0, 2, {INFINITY, INFINITY}}, {0, 2, {INFINITY, INFINITY}}};
    double arcs = 0;  /* between the two sides */
    memset(&scratch, 0, sizeof scratch);
    fw_start_runs(&scratch.runs, graph, lists, meter);
    for (int side = 0; side < 2; side++)
        if (!fw_start_lists(lists + side, graph, side, meter)) return 0;
    for (int step = 0; step < graph->steps; step++) arcs += fw_arcs_of_step(graph, step);
    while (lists[FW_BACK].layer - lists[FW_FRONT].layer > 2) {
        double length[2], held = (double)scratch.spare.entries.room, crossing, size, ahead;
        int side, target;
        /* One side or the other must cross each arc, and it is cheaper with shorter lists. */
        for (side = 0; side < 2; side++) length[side] = fw_mean_length(lists + side, graph);
        side = length[FW_BACK] < length[FW_FRONT];
        for (int skipped = 0;; skipped++) {
            target = lists[side].layer + (side ? -1 - skipped : 1 + skipped);
            arcs -= crossing = fw_arcs_of_step(graph, target - !side);
            if (skipped == 2 || abs(lists[!side].layer - target) <= 2
                || crossing > FW_FEW_ARCS * (double)graph->layers[target].size) break;
        }
        size = crossing * length[side] * lists[side].kept;
        if (meter->bytes + (1.25 * size - held) * sizeof(fw_entry) > meter->memory) break;
        if (!fw_advance(lists + side, target, graph, &scratch, meter)) return 0;
        fw_note_growth(growth + side, lists + side, graph, column);
        /* Lists seldom get shorter towards the middle. Their growth is a poor guide at first, but then
           little is lost by going on. */
        ahead = arcs * sqrt(lists[0].steps_per_arc * lists[1].steps_per_arc);
        ahead *= meter->work > meter->budget / 200 ? 0.6 * fw_growth_ahead(growth, lists) : 0.3;
        if (!fw_affords(meter, ahead)) return 0;
    }
    fw_end_runs(&scratch.runs), fw_end_merger(&scratch.merger, meter);
    fw_empty(meter, &scratch.spare.first), fw_empty(meter, &scratch.spare.entries);
    return 1;
}

#endif
