/* Exact tail probabilities of a statistic that is a sum over cells, without listing the tables.
   docs/internals/network.md explains the method.

   `fw_sum_tail` does it all on the calling thread. To share the work among threads:

       fw_open(&network, &problem, stop);
       do {
           fw_prepare(&network);
           ... fw_sum_part(&network, part) for each of network.parts, on any threads ...
       } while (!fw_finish(&network, &answer));
       fw_close(&network);

   and look at network.meter.status before the answer. */

#ifndef FW_NETWORK_H
#define FW_NETWORK_H

#include "approach.h"
#include "build.h"
#include "join.h"

/* The most that is dropped, as a share of the tail: a fifth of the promised error of 1e-9. */
#define FW_DROPPED_SHARE 2e-10
/* Weights are logarithms where the p-value is thought to be below exp(FW_LOG_TINY). Doubles end at
   exp(-708), which leaves room for a guess that is too high, and for the share that is dropped. */
#define FW_LOG_TINY (-500.0)
/* The join is cut into parts for threads, each of at least so many steps. Round figures. */
#define FW_MOST_PARTS 256
#define FW_PART_STEPS 3e5
/* The most scratch space of one thread in `fw_sum_part`. */
#define FW_PART_BYTES 64e6

/* The estimate of a sum is the cost of the arcs that `fw_guess_arcs` counts, times a factor.
   Under independence the lists cost as much as the graph or more, and on random tables the usual factor
   gives about the median cost. Upper bounds remove more arcs the nearer the observed value is to the
   largest. The factor is then the cube of the share that is left, which followed the low end of the costs
   of 130 such tables. Subtables can remove most arcs, so they get the least factor, unless one of their
   sums is carried from column to column. Those two factors are round figures. */
#define FW_USUAL_FACTOR 2.5
#define FW_CARRIED_FACTOR 0.5
#define FW_LEAST_FACTOR (1.0 / 30)
/* Upper bounds are made if the observed value is this far from the least to the largest, and the table
   has at most so many items. Beyond that they cost more than they save, and round too much. */
#define FW_NEAR_MOST 0.25
#define FW_MOST_BOUNDED 100000

typedef struct {
    fw_problem problem;
    fw_meter meter;
    fw_graph graph;
    fw_lists lists[2];
    /* What may be dropped depends on the tail, so that is guessed first, and checked afterwards.
       These are logarithms of Poisson probabilities. */
    double log_guess;     /* NAN until the first attempt */
    double log_observed;  /* of the observed table, which is in the tail */
    double log_fiber;     /* of the whole fiber: exact under independence, and else a guess */
    int attempts;
    double estimate;      /* of the steps of the whole sum, made before the graph */
    /* The sum is `known`, plus the parts, over `whole`. Each part is some nodes of the middle layer. */
    fw_masses known, sums[FW_MOST_PARTS];
    fw_status statuses[FW_MOST_PARTS];
    double whole, part_steps;
    int middle, parts;
} fw_network;

static void fw_open(fw_network *network, const fw_problem *problem, const int64_t *stop) {
    network->problem = *problem, network->meter = fw_new_meter(problem->budget, problem->memory, stop);
    network->log_guess = NAN, network->attempts = network->parts = 0;
}

static void fw_close(fw_network *network) { fw_release_all(&network->meter); }

/* Guesses the tail from the chi-square curve, and gives the radius of the region that matters. */
static double fw_guess_tail(fw_network *network, const fw_view *view) {
    const fw_problem *problem = &network->problem;
    double neg_log = 0, deviance = 0, own = 0, fiber, distance, depth;
    double dof = (double)(view->rows - 1) * (double)(view->cols - 1);
    for (int64_t i = 0; i < view->rows; i++) {
        for (int64_t j = 0; j < view->cols; j++) {
            int64_t count = problem->table[fw_cell_of(view, i, j)];
            double fit = fw_fit_of(view, i, j);
            double here = problem->term(problem->poisson, (double)count, fit);
            neg_log += here, deviance += 2 * (here - fw_neg_log_at_mean(problem, count));
            if (!problem->interchangeable) own += problem->term(problem->statistic, (double)count, fit);
        }
    }
    fiber = fw_neg_log_at_mean(problem, view->total);
    for (int64_t i = 0; i < view->rows; i++) fiber -= fw_neg_log_at_mean(problem, view->row[i].sum);
    for (int64_t j = 0; j < view->cols; j++) fiber -= fw_neg_log_at_mean(problem, view->col[j].sum);
    network->log_observed = -neg_log, network->log_fiber = fiber;
    distance = FW_MAX(FW_MAX(own, deviance), dof);
    /* Chernoff's bound on the chi-square tail, lowered by a round margin. A guess that is too low costs
       a little time, and one that is too high costs a second attempt. Neither changes the answer. */
    depth = (distance - dof - dof * log(distance / dof)) / 2 + (problem->expected ? 12 : 6);
    if (isnan(network->log_guess)) network->log_guess = FW_MAX(fiber - depth, -neg_log);
    depth = FW_MAX(fiber - network->log_guess, 0) - log(FW_DROPPED_SHARE);
    distance = problem->interchangeable ? deviance : own;
    return sqrt(problem->expected ? 2 * depth : FW_MIN(FW_MAX(distance, 0), 2 * depth));
}

/* Sets the values that tie with the observed one, on the scale of the plan's terms. */
static void fw_set_ties(fw_graph *graph, const fw_plan *plan, const fw_problem *problem) {
    double observed = 0, distance = 0, tolerance;
    int cells = plan->rows * plan->cols;
    for (int cell = 0; cell < cells; cell++) {
        observed += problem->term(problem->statistic, (double)plan->count[cell], plan->fit[cell]);
        distance += fabs((double)plan->count[cell] - plan->fit[cell]);
    }
    tolerance = fw_tolerance(problem, observed, distance, cells);
    graph->low = observed - tolerance, graph->high = observed + tolerance;
}

/* Chooses the layer at which the sides meet, and splits it into parts. */
static int fw_choose_middle(fw_network *network) {
    fw_graph *graph = &network->graph;
    fw_meter *meter = &network->meter;
    int front = network->lists[FW_FRONT].layer, back = network->lists[FW_BACK].layer;
    int centre = (front + back + 1) / 2, reach = back - front > 2;
    double best = INFINITY;
    /* Memory stopped the lists so far apart that the paths between them would be too many. */
    if (back - front > 12) return fw_fail(meter, FW_TOO_LARGE);
    for (int layer = front + 1; layer <= centre + reach; layer++)
        if (!fw_turn_arcs(graph->layers + layer, meter)) return 0;
    for (int layer = centre - reach; layer <= centre + reach; layer++) {
        double steps = fw_guess_join(graph, network->lists, layer, FW_MIN(best, meter->budget), meter);
        if (steps < best) best = steps, network->middle = layer;
    }
    if (best == INFINITY && fw_affords(meter, 0)) return fw_fail(meter, FW_TOO_LARGE);
    if (!fw_affords(meter, best)) return 0;
    network->parts = (int)FW_MIN(1 + best / FW_PART_STEPS, FW_MOST_PARTS);
    network->parts = (int)FW_MIN((size_t)network->parts, graph->layers[network->middle].size);
    network->part_steps = best / FW_MAX(network->parts, 1);
    meter->work += best;
    return 1;
}

static int fw_expect(fw_network *network, double steps) {
    network->estimate = steps;
    return fw_affords(&network->meter, steps);
}

/* Plans the sum and sets `estimate`. Gives the cells' curves, or NULL if there is no graph to build. */
static fw_cell *fw_survey(fw_network *network, fw_plan *plan) {
    const fw_problem *problem = &network->problem;
    fw_meter *meter = &network->meter;
    fw_graph *graph = &network->graph;
    fw_view view, turned;
    fw_cell *cells;
    double radius, arcs, turned_arcs, depth, size, factor, nearness;
    fw_release_all(meter);
    network->parts = 0, network->estimate = 0;
    graph->logs = 0, graph->log_unit = 0, graph->log_dropped = -INFINITY;
    if (!fw_make_view(&view, problem, meter)) return NULL;
    if (view.rows < 2 || view.cols < 2) {
        network->known.tail = network->known.tied = network->whole = 1;
        return NULL;
    }
    size = (double)view.rows * (double)view.cols;
    if (FW_MIN(view.rows, view.cols) > FW_MOST_ROWS) fw_fail(meter, FW_TOO_LARGE);
    if (!fw_expect(network, size * (12 * FW_TERM_STEPS + FW_NODE_STEPS))) return NULL;
    radius = fw_guess_tail(network, &view);
    turned = fw_turned(view);
    arcs = fw_guess_arcs(&view, radius), turned_arcs = fw_guess_arcs(&turned, radius);
    if (turned_arcs < arcs) arcs = turned_arcs, view = turned;
    /* The planning itself is not free, so it waits for a first estimate that errs on the low side. */
    factor = problem->expected || view.total <= FW_MOST_BOUNDED ? FW_LEAST_FACTOR : FW_USUAL_FACTOR;
    if (!fw_expect(network, factor * arcs * FW_ARC_STEPS) || !fw_make_plan(plan, view, meter)) return NULL;
    fw_set_ties(graph, plan, problem);
    graph->logs = network->log_guess - network->log_fiber < FW_LOG_TINY;
    /* The curves may drop one share, and each step one in the graph and one in the lists. */
    graph->log_allowance = network->log_guess + log(FW_DROPPED_SHARE / 2 / (2 * plan->steps + 1));
    if (plan->independent) {
        graph->log_unit = network->log_fiber;
    } else {
        /* Twins share a fit, which changes the probability of all tables by one factor. */
        double shift = -network->log_observed;
        for (int cell = 0; cell < plan->rows * plan->cols; cell++)
            shift -= problem->term(problem->poisson, (double)plan->count[cell], plan->fit[cell]);
        graph->log_unit = -shift, graph->log_dropped = graph->log_allowance;
        graph->logs |= shift < -50;  /* or the weights might underflow */
    }
    /* Each cell has two curves, which leave out at most total + 1 counts each. */
    depth = graph->log_unit - graph->log_allowance + log(2 * size * ((double)view.total + 1));
    if (!(cells = fw_make_curves(plan, problem, graph->high, depth, graph->logs, meter))) return NULL;
    nearness = plan->independent ? fw_nearness_to_most(cells, plan, problem, graph->low) : 0;
    graph->bounded_above = nearness >= FW_NEAR_MOST && view.total <= FW_MOST_BOUNDED;
    if (!plan->independent) factor = FW_CARRIED_FACTOR * fw_carries_a_sum(plan);
    else factor = graph->bounded_above ? pow(1 - nearness, 3) : FW_USUAL_FACTOR;
    return fw_expect(network, FW_MAX(factor, FW_LEAST_FACTOR) * arcs * FW_ARC_STEPS) ? cells : NULL;
}

/* The estimate of a sum's steps, without the sum. If it is over the budget, it may be far too low. */
static double fw_estimate(fw_network *network) {
    fw_plan plan;
    fw_survey(network, &plan);
    return network->meter.status == FW_TOO_LARGE ? INFINITY : network->estimate;
}

/* Does all but the parts. Afterwards `meter.work` includes the estimate for those. */
static int fw_prepare(fw_network *network) {
    fw_meter *meter = &network->meter;
    fw_graph *graph = &network->graph;
    fw_plan plan;
    fw_cell *cells = fw_survey(network, &plan);
    network->attempts++;
    if (!cells) return !meter->status;
    if (graph->bounded_above && !fw_bound_above(cells, &plan, &network->problem, meter)) return 0;
    if (!fw_make_graph(graph, &plan, cells, meter)) return 0;
    network->known.tail = graph->escaped, network->known.tied = fw_nothing(graph->logs);
    network->whole = plan.independent
                         ? fw_certain(graph->logs)
                         : fw_plus(graph->logs, graph->escaped, graph->layers->span[FW_BACK]->mass);
    if (!fw_is_alive(graph, 0, 0)) return 1;
    return fw_approach(graph, network->lists, plan.rows - 1, meter) && fw_choose_middle(network);
}

static fw_masses fw_join_part(const fw_network *network, int part, fw_meter *meter) {
    const fw_graph *graph = &network->graph;
    fw_masses sum = {fw_nothing(graph->logs), fw_nothing(graph->logs)};
    size_t size = graph->layers[network->middle].size, parts = (size_t)network->parts;
    /* Neighbours share lists, so they stay together. But parts are dealt many such blocks, to make them
       equally costly. */
    size_t block = size / (8 * parts) + 1;
    fw_joiner joiner;
    fw_start_joiner(&joiner, graph, network->lists, meter);
    for (size_t start = (size_t)part * block; start < size; start += parts * block) {
        for (size_t node = start; node < FW_MIN(start + block, size) && !meter->status; node++) {
            fw_masses here = fw_join_node(&joiner, network->middle, (uint32_t)node);
            fw_add_masses(graph->logs, &sum, here, fw_certain(graph->logs));
        }
    }
    return sum;
}

/* Parts may be summed at the same time, and in any order. */
static void fw_sum_part(fw_network *network, int part) {
    double memory = network->parts > 1 ? FW_PART_BYTES : FW_PART_BYTES + network->meter.memory - network->meter.bytes;
    fw_meter meter = fw_new_meter(INFINITY, memory, network->meter.stop);
    network->sums[part] = fw_join_part(network, part, &meter);
    network->statuses[part] = meter.status;
    fw_release_all(&meter);
}

/* Adds up the parts. Returns 0 if the tail was far below its guess, so that all must be done again. */
static int fw_finish(fw_network *network, fw_answer *answer) {
    const fw_graph *graph = &network->graph;
    const int logs = graph->logs;
    fw_masses sum;
    double log_whole, log_tail;
    for (int part = 0; part < network->parts; part++)
        if (network->statuses[part]) fw_fail(&network->meter, network->statuses[part]);
    if (network->meter.status) return 1;
    sum = network->known;
    for (int part = 0; part < network->parts; part++)
        fw_add_masses(logs, &sum, network->sums[part], fw_certain(logs));
    log_whole = fw_to_log(logs, network->whole), log_tail = fw_to_log(logs, sum.tail);
    /* A tail that is 1 but for rounding is 1. The margin is far below the promised error. */
    answer->log_tail = log_tail - log_whole > -2e-12 ? 0 : log_tail - log_whole;
    answer->log_tied = FW_MIN(fw_to_log(logs, sum.tied) - log_whole, answer->log_tail);
    answer->log_dropped = graph->log_dropped - graph->log_unit - log_whole;
    if (log_tail > -INFINITY && answer->log_dropped <= answer->log_tail + log(FW_DROPPED_SHARE)
        && (logs || answer->log_tail > FW_LOG_TINY - 100)) return 1;
    /* What was found is a lower bound on the tail, and so is the observed table. */
    network->log_guess = FW_MAX(log_tail + graph->log_unit, network->log_observed);
    if (network->attempts < 3) return 0;
    fw_fail(&network->meter, FW_TOO_LARGE);
    return 1;
}

/* The whole sum. It needs no Python, and frees all that it takes. `stop` may be NULL. */
static inline fw_status fw_sum_tail(const fw_problem *problem, const int64_t *stop, fw_answer *answer) {
    fw_network network;
    fw_open(&network, problem, stop);
    do {
        if (!fw_prepare(&network)) break;
        for (int part = 0; part < network.parts; part++) fw_sum_part(&network, part);
    } while (!fw_finish(&network, answer));
    fw_close(&network);
    return network.meter.status;
}

#endif
