/* Chooses how to draw a table: the technique, the urns, and the number of lanes.
 *
 * The choice decides only the speed: every technique draws from the same law. */
#ifndef FIBERWALK_DRAW_PLAN_H
#define FIBERWALK_DRAW_PLAN_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lanes/stage.h"

/* This code runs once for many tables, so it should be quick to compile. */
#ifdef __GNUC__
#define FW_SET_UP static __attribute__((cold, noinline))
#else
#define FW_SET_UP static
#endif

enum { FW_CHEAPEST, FW_BY_SHUFFLE, FW_BY_VARIATES, FW_BY_URNS, FW_BY_BINOMIALS };

#define FW_MOST_SHUFFLED 10000000

/* `Techniques` in src/fiberwalk/_costs/draws.py gives these figures, and says what they are. */
typedef struct {
    double empty_variate, inversion, inversion_step, rejection;
    double urn_deal, urn_pile, urn_round, urn_round_pile, restock, call;
    double binomial, binomial_entry, tables_in_run;
    double shuffled, shuffled_far, near_items, counted, shuffled_row, core_cell, cleared;
    double lane_bytes, dealt_bytes, cache_bytes;
} fw_costs;

/* What is asked for. */
typedef struct {
    fw_side rows, cols;
    int technique, width, own_cores, whole_tables;
    double slowdown;       /* of this path's vectors */
    double cell, hit_cell; /* the costs of recording a cell: in lanes, and after a shuffle */
    fw_costs costs;
} fw_request;

typedef struct {
    int shuffles, has_shorts;    /* Urns and binomials count in 16 bits. */
    int64_t binomial_entries[2]; /* room for each stage's tables, or 0 if it has none */
    int64_t lanes, dealt; /* `dealt` counts what the first stage gives the second, in one lane */
    double cost;
    /* Without the memory that depends on the lanes, and without the statistic. */
    fw_refinement refinement;
} fw_plan;

/* The bytes that a plan points into, for one way round of the table. */
static inline int64_t fw_plan_bytes(const fw_request *ask) {
    return (2 * (int64_t)sizeof(fw_line) + 16) * (ask->rows.size + ask->cols.size + 4);
}

FW_SET_UP void *fw_carve(char **space, int64_t count, size_t size) {
    char *part = *space;
    *space += (size_t)count * size;
    return part;
}

FW_SET_UP int fw_ascending(const void *first, const void *second) {
    const fw_line *a = first, *b = second;
    if (a->sum != b->sum) return a->sum < b->sum ? -1 : 1;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

FW_SET_UP void fw_order_stage(fw_stage *stage, const fw_side *side, fw_line *lines, fw_line *piles,
                              int64_t pile_count) {
    for (int64_t k = 0; k < side->classes; k++)
        qsort(lines + side->start[k], (size_t)(side->start[k + 1] - side->start[k]), sizeof *lines,
              fw_ascending);
    qsort(piles, (size_t)pile_count, sizeof *piles, fw_ascending);
    stage->lines = lines, stage->piles = piles, stage->pile_count = pile_count;
    stage->classes = side->classes;
    stage->class_start = side->start, stage->class_sums = side->class_sums;
}

/* Lists the lines and piles of both stages. */
FW_SET_UP void fw_lay_out(fw_plan *plan, const fw_request *ask, int transposed, char **space) {
    const fw_side *rows = transposed ? &ask->cols : &ask->rows;
    const fw_side *cols = transposed ? &ask->rows : &ask->cols;
    const int64_t across = ask->cols.size, core_across = ask->cols.classes;
    fw_stage *first = &plan->refinement.cols, *second = &plan->refinement.rows;
    fw_line *col_lines = fw_carve(space, cols->size, sizeof(fw_line));
    fw_line *col_piles = fw_carve(space, cols->size, sizeof(fw_line));
    fw_line *row_lines = fw_carve(space, rows->size, sizeof(fw_line));
    fw_line *class_piles = fw_carve(space, rows->classes, sizeof(fw_line));
    int64_t dealt = 0;
    first->is_first = 1;
    first->core_stride = transposed ? core_across : 1;
    second->core_stride = transposed ? 1 : core_across;
    for (int64_t l = 0; l < cols->classes; l++) {
        const int several = cols->start[l + 1] - cols->start[l] > 1;
        for (int64_t j = cols->start[l]; j < cols->start[l + 1]; j++, dealt += several) {
            col_lines[j] = (fw_line){cols->sums[j], dealt, 0, 0};
            col_piles[j] = (fw_line){cols->sums[j], transposed ? j * across : j,
                                     several ? dealt : l * first->core_stride, several};
        }
    }
    for (int64_t i = 0; i < rows->size; i++)
        row_lines[i] = (fw_line){rows->sums[i], transposed ? i : i * across, 0, 0};
    for (int64_t k = 0; k < rows->classes; k++)
        class_piles[k] = (fw_line){rows->class_sums[k], k * dealt, k * second->core_stride, 0};
    second->dealt_stride = dealt;
    plan->dealt = rows->classes > 1 ? rows->classes * dealt : 0;
    fw_order_stage(first, cols, col_lines, class_piles, rows->classes);
    fw_order_stage(second, rows, row_lines, col_piles, cols->size);
}

static inline double fw_least(double a, double b) { return a < b ? a : b; }

FW_SET_UP double fw_total(const fw_side *side) {
    double total = 0;
    for (int64_t k = 0; k < side->classes; k++) total += (double)side->class_sums[k];
    return total;
}

FW_SET_UP double fw_variate_cost(const fw_costs *costs, double mean) {
    double steps = mean + 2.6 * sqrt(mean) + 0.5;
    if (mean == 0) return costs->empty_variate;
    return fw_least(costs->inversion + costs->inversion_step * steps, costs->rejection);
}

/* A line takes `mean` items from an urn with this share of all. Lanes wait for the longest. */
FW_SET_UP double fw_deal_cost(const fw_costs *costs, double mean, double share, double piles) {
    double rounds = mean + 2.1 * sqrt(mean * (1 - share));
    return rounds * (costs->urn_round + costs->urn_round_pile * piles) + costs->urn_pile * piles +
           costs->urn_deal;
}

FW_SET_UP double fw_urn_cost(const fw_costs *costs, double mean, double share, int piles) {
    double groups = fw_urn_groups(piles);
    double cost = groups * fw_deal_cost(costs, mean / groups, share / groups, piles / groups);
    return groups > 1 ? cost + fw_deal_cost(costs, mean, share, groups + 5) : cost;
}

/* Cuts the piles into the cheapest segments, or into the longest if urns are asked for by name.
 * Returns the cost with the widest vectors. */
FW_SET_UP double fw_cut(fw_stage *stage, const fw_request *ask, int urns, char **space) {
    const fw_costs *costs = &ask->costs;
    const int64_t count = stage->pile_count;
    const double total = fmax(fw_total(&ask->rows), 1);
    /* The least cost of the piles from each on, and where its first segment ends. */
    double *best = fw_carve(space, count + 1, sizeof *best);
    int64_t *end = fw_carve(space, count + 1, sizeof *end);
    double lines = 0, items = 0, classes = 0;
    for (int64_t k = 0; k < stage->classes; k++) {
        const int64_t last = stage->class_start[k + 1] - 1;
        lines += (double)(last - stage->class_start[k]);
        items += (double)(stage->class_sums[k] - stage->lines[last].sum);
        classes += last > stage->class_start[k];
    }
    urns = urns && lines;
    best[count] = 0;
    for (int64_t first = count - 1; first >= 0; first--) {
        int64_t sum = 0;
        best[first] = INFINITY;
        for (int64_t j = first + 1; j <= count && j <= first + FW_URN_PILES; j++) {
            sum += stage->piles[j - 1].sum;
            if (j > first + 1 && (!urns || sum > FW_URN_ITEMS)) break;
            double share = (double)sum / total, mean = lines ? share * items / lines : 0;
            double cost = best[j] + (j < count ? fw_variate_cost(costs, mean) : 0);
            if (j > first + 1) cost += fw_urn_cost(costs, mean, share, (int)(j - first));
            if (cost < best[first] || ask->technique == FW_BY_URNS)
                best[first] = cost, end[first] = j;
        }
    }
    /* The starts of the segments overwrite ends that have been read. */
    for (int64_t first = 0, next; first < count; first = next) {
        next = end[first];
        end[stage->segments++] = first;
    }
    end[stage->segments] = count;
    stage->segment_start = end;
    return best[0] * lines + costs->restock * classes * (double)count;
}

/* The cost of a stage by binomials.h, with a share of making its tables, for which it sets the
 * `room`. It is infinite if the stage does not suit. */
FW_SET_UP double fw_binomial_cost(const fw_stage *stage, const fw_request *ask, int64_t *room) {
    const fw_costs *costs = &ask->costs;
    const int64_t piles = stage->pile_count, largest = stage->piles[piles - 1].sum;
    const double total = fmax(fw_total(&ask->rows), 1);
    const double starts = (double)(stage->class_start[stage->classes] * FW_TABLE_KINDS);
    double lookups = 0, entries = 0;
    if (piles < 2 || piles > FW_BINOMIAL_PILES || total > FW_BINOMIAL_ITEMS ||
        4 * starts * (double)(largest + 1) > costs->cache_bytes)
        return INFINITY;
    for (int64_t k = 0; k < stage->classes; k++) {
        double pool = (double)stage->class_sums[k];
        for (int64_t i = stage->class_start[k]; i < stage->class_start[k + 1] - 1; i++) {
            const double need = (double)stage->lines[i].sum, chance = need / fmax(pool, 1);
            const double spread = chance * (1 - chance); /* the variance for one item */
            if (fw_least((double)largest, pool) * spread > FW_BINOMIAL_VARIANCE) return INFINITY;
            for (int64_t j = 0; j < piles; j++) {
                const double size = (double)stage->piles[j].sum * pool / total;
                const double laws = 1 + 7 * sqrt(size * (1 - pool / total));
                entries += laws * (8 + 12 * sqrt(size * spread));
            }
            /* The squares of the trials are as the variances, smoothed where those are small. */
            const double last = (double)largest * pool / total;
            lookups += (double)piles * sqrt((pool * spread + 0.16) / (last * spread + 0.16));
            pool -= need;
        }
    }
    /* Three times the estimate, so that the cache is seldom emptied. */
    *room = FW_WIDEST + (int64_t)fw_least(3 * entries, costs->cache_bytes / 2);
    if (6 * entries > costs->cache_bytes && ask->technique != FW_BY_BINOMIALS) return INFINITY;
    return costs->binomial * lookups + costs->binomial_entry * entries / costs->tables_in_run;
}

/* As many lanes as fit in memory, in whole vectors if that can be. */
FW_SET_UP int64_t fw_count_lanes(const fw_request *ask, double lane_bytes, double most) {
    if (ask->own_cores)
        lane_bytes += 8.0 * (double)((ask->rows.classes + 1) * (ask->cols.classes + 1));
    most = fw_least(fw_least(most, FW_LANES), ask->costs.lane_bytes / lane_bytes);
    const int64_t lanes = (int64_t)fmax(1, most);
    if (lanes >= 4 * ask->width) return lanes - lanes % (4 * ask->width);
    return lanes >= ask->width ? lanes - lanes % ask->width : lanes;
}

/* The plan for lanes, with the table as it is or transposed. */
FW_SET_UP fw_plan fw_plan_lanes(const fw_request *ask, int transposed, char *space) {
    const double cells = (double)ask->rows.size * (double)ask->cols.size;
    fw_plan plan;
    memset(&plan, 0, sizeof plan);
    fw_lay_out(&plan, ask, transposed, &space);
    fw_stage *stages[2] = {&plan.refinement.cols, &plan.refinement.rows};
    const double piles = (double)(stages[0]->pile_count + stages[1]->pile_count);
    const double dealt_bytes = 8.0 * (double)plan.dealt + 1;
    plan.lanes = fw_count_lanes(ask, 12 * piles + dealt_bytes + 8 * cells * ask->whole_tables,
                                fmax(64, ask->costs.dealt_bytes / dealt_bytes));
    const int urns = (ask->technique == FW_CHEAPEST || ask->technique == FW_BY_URNS) &&
                     ask->width > 1 && plan.lanes >= 4 * ask->width;
    const double slowdown = ask->slowdown * (plan.lanes < ask->width ? ask->width : 1);
    plan.cost = slowdown * ask->cell * cells;
    for (int s = 0; s < 2; s++) {
        fw_stage *stage = stages[s];
        stage->lanes = plan.lanes;
        if (stage->is_first && !plan.dealt) continue;
        double cost = slowdown * fw_cut(stage, ask, urns, &space);
        double by_binomials = INFINITY;
        int64_t room = 0;
        if (plan.lanes >= 4 * ask->width) by_binomials = fw_binomial_cost(stage, ask, &room);
        if ((ask->technique == FW_BY_BINOMIALS && by_binomials < INFINITY) ||
            (ask->technique == FW_CHEAPEST && by_binomials < cost))
            plan.binomial_entries[s] = room, cost = by_binomials;
        plan.has_shorts |= plan.binomial_entries[s] || stage->segments < stage->pile_count;
        const double calls = (double)(stage->class_start[stage->classes] * (stage->segments + 1));
        plan.cost += cost + ask->costs.call * calls / (double)plan.lanes;
    }
    return plan;
}

FW_SET_UP double fw_shuffle_cost(const fw_request *ask) {
    const fw_costs *costs = &ask->costs;
    const double items = fw_total(&ask->rows), rows = (double)ask->rows.size;
    const double cells = rows * (double)ask->cols.size;
    const double each = items < costs->near_items ? costs->shuffled : costs->shuffled_far;
    double cost = (each + costs->counted) * items + costs->shuffled_row * rows;
    if (items > FW_MOST_SHUFFLED) return INFINITY;
    if (ask->rows.classes > 1)
        cost += each * items + costs->core_cell * (double)(ask->rows.classes * ask->cols.classes);
    if (ask->whole_tables) return cost + costs->cleared * cells;
    return cost + ask->hit_cell * fw_least(items, cells);
}

/* `space` has twice fw_plan_bytes. The short side makes the better piles, but not by so much that
 * the table as it is need not be tried, unless it is very wide. */
FW_SET_UP fw_plan fw_choose_plan(const fw_request *ask, char *space) {
    const int wide = ask->cols.size > ask->rows.size;
    fw_plan plan = fw_plan_lanes(ask, wide, space);
    if (wide && ask->cols.size <= FW_URN_PILES) {
        fw_plan other = fw_plan_lanes(ask, 0, space + fw_plan_bytes(ask));
        if (other.cost < plan.cost) plan = other;
    }
    const double shuffle_cost = fw_shuffle_cost(ask);
    if (ask->technique == FW_BY_SHUFFLE ||
        (ask->technique == FW_CHEAPEST && shuffle_cost < plan.cost)) {
        plan.shuffles = 1, plan.has_shorts = 0, plan.cost = shuffle_cost;
        plan.lanes = fw_count_lanes(ask, 1, FW_LANES);
    }
    return plan;
}

#endif
