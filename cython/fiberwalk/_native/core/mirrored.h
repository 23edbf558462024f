/* The likelihood ratio against quasi-symmetry, from the occupied cells of a table.
 *
 * Each occupied cell is an arc from its row i to the row j of its mirror image. Its fit is the
 * pair's total times p = 1 / (1 + exp(theta[j] - theta[i])), as in the Bradley-Terry model. An arc
 * on no cycle is fitted exactly. Without those the maximum is attained, and is unique once one
 * theta of each strong component is held at 0. Newton's steps come from conjugate gradients.
 */
#ifndef FIBERWALK_MIRRORED_H
#define FIBERWALK_MIRRORED_H

#include <float.h>
#include <math.h>
#include <stdint.h>

enum { FW_MOST_NEWTON_STEPS = 400 };

typedef struct {
    int64_t from, to;
    /* The cell's count, its pair's total over its null fit, and its share of the information. */
    double count, scale, weight;
} fw_arc;

typedef struct {
    /* Its first arc. The search for components needs the rest. */
    int64_t first, next, parent, order, low, below, root;
    double theta, gradient, inverse, step, direction, image;
} fw_vertex;

typedef struct {
    int64_t height, width, room, count;
    const int64_t *image;
    const double *null;
    const volatile int64_t *stop;
    /* There is `room` for arcs, and a vertex for each row and one more. */
    fw_arc *arcs;
    fw_vertex *vertices;
} fw_mirrored;

/* Lists the arcs by row. Returns the share of the other cells in half the ratio. */
static double fw_list_arcs(fw_mirrored *m, const int64_t *table) {
    int64_t i, cell = 0, end;
    double half = 0;
    m->count = 0;
    for (i = 0; i < m->height; i++) {
        m->vertices[i].first = m->count;
        for (end = cell + m->width; cell < end; cell++) {
            double count;
            fw_arc *arc;
            if (!table[cell]) continue;
            count = (double)table[cell];
            if (m->image[cell] < 0) {
                half += count * log(count / m->null[cell]);
                continue;
            }
            if (m->count == m->room) return NAN;
            arc = m->arcs + m->count++;
            arc->from = i, arc->to = m->image[cell] / m->width, arc->count = count;
            arc->scale = (count + (double)table[m->image[cell]]) / m->null[cell];
        }
    }
    m->vertices[i].first = m->count;
    return half;
}

/* Tarjan's search, which gives each vertex the root of its strong component. */
static void fw_find_components(fw_mirrored *m) {
    fw_vertex *v = m->vertices;
    int64_t start, i, j, seen = 0, top = -1;
    for (i = 0; i < m->height; i++) v[i].next = v[i].first, v[i].order = v[i].root = -1;
    for (start = 0; start < m->height; start++) {
        if (v[start].order >= 0) continue;
        v[start].parent = -1;
        for (i = start; i >= 0;) {
            if (v[i].order < 0) v[i].order = v[i].low = seen++, v[i].below = top, top = i;
            if (v[i].next < v[i + 1].first) {
                j = m->arcs[v[i].next++].to;
                if (v[j].order < 0)
                    v[j].parent = i, i = j;
                else if (v[j].root < 0 && v[j].order < v[i].low)
                    v[i].low = v[j].order;
                continue;
            }
            if (v[i].low == v[i].order)
                for (; v[i].root < 0; top = v[top].below) v[top].root = i;
            j = i, i = v[j].parent;
            if (i >= 0 && v[j].low < v[i].low) v[i].low = v[j].low;
        }
    }
}

/* Keeps the arcs that are on cycles. Returns the share of the others in half the ratio. */
static double fw_keep_cycles(fw_mirrored *m) {
    const fw_arc *arc = m->arcs, *end = arc + m->count;
    double half = 0;
    fw_find_components(m);
    for (m->count = 0; arc < end; arc++) {
        if (m->vertices[arc->from].root == m->vertices[arc->to].root)
            m->arcs[m->count++] = *arc;
        else
            half += arc->count * log(arc->scale);
    }
    return half;
}

/* The arcs' share of half the ratio, after some of the step. */
static double fw_arcs_value(const fw_mirrored *m, double length) {
    const fw_arc *arc;
    double half = 0;
    for (arc = m->arcs; arc < m->arcs + m->count; arc++) {
        const fw_vertex *from = m->vertices + arc->from, *to = m->vertices + arc->to;
        const double lead = from->theta - to->theta + length * (from->step - to->step);
        half += arc->count * (log(arc->scale / (1 + exp(-fabs(lead)))) + (lead < 0 ? lead : 0));
    }
    return half;
}

/* Sets the gradient, the weights, and the inverse of the information's diagonal. */
static void fw_weigh_arcs(fw_mirrored *m) {
    fw_vertex *v = m->vertices;
    fw_arc *arc;
    int64_t i;
    for (i = 0; i < m->height; i++) v[i].gradient = v[i].inverse = 0;
    for (arc = m->arcs; arc < m->arcs + m->count; arc++) {
        fw_vertex *from = v + arc->from, *to = v + arc->to;
        const double q = 1 / (1 + exp(from->theta - to->theta)), variance = q * (1 - q);
        /* The floor keeps a step finite where p is all but 0 or 1. */
        arc->weight = arc->count * (variance > 1e-13 ? variance : 1e-13);
        from->gradient += arc->count * q, to->gradient -= arc->count * q;
        from->inverse += arc->weight, to->inverse += arc->weight;
    }
    for (i = 0; i < m->height; i++) v[i].inverse = v[i].root == i ? 0 : 1 / v[i].inverse;
}

/* Sets the step, the more accurately the smaller the gradient is, and uses the gradient up.
 * Returns the slope along the step, or NaN if it was stopped or did not converge. */
static double fw_newton_step(fw_mirrored *m) {
    fw_vertex *const first = m->vertices, *const end = first + m->height, *v;
    const fw_arc *arc;
    double size = 0, slope = 0, enough, curvature, before, length;
    int64_t left = 100 * m->height;
    for (v = first; v < end; v++) {
        v->step = v->image = 0, v->direction = v->inverse * v->gradient;
        size += v->direction * v->gradient;
    }
    for (enough = size * fmin(1e-3, fmax(size, 1e-14)); size > enough;) {
        if (!left-- || *m->stop) return NAN;
        for (curvature = 0, arc = m->arcs; arc < m->arcs + m->count; arc++) {
            const double gap = first[arc->from].direction - first[arc->to].direction;
            const double flow = arc->weight * gap;
            first[arc->from].image += flow, first[arc->to].image -= flow;
            curvature += flow * gap;
        }
        length = size / curvature, slope += length * size, before = size, size = 0;
        for (v = first; v < end; v++) {
            v->step += length * v->direction, v->gradient -= length * v->image, v->image = 0;
            size += v->inverse * v->gradient * v->gradient;
        }
        for (v = first; v < end; v++)
            v->direction = v->inverse * v->gradient + size / before * v->direction;
    }
    return slope;
}

/* The share of the step to take. The likelihood is sure to rise if no lead changes by over 1. */
static double fw_step_length(const fw_mirrored *m, double slope) {
    const fw_arc *arc;
    double largest = 0, length = 1, value;
    for (arc = m->arcs; arc < m->arcs + m->count; arc++) {
        const double change = fabs(m->vertices[arc->from].step - m->vertices[arc->to].step);
        if (change > largest) largest = change;
    }
    if (largest <= 1) return 1;
    value = fw_arcs_value(m, 0);
    while (length * largest > 1 && !*m->stop &&
           fw_arcs_value(m, length) < value + 0.25 * length * slope)
        length /= 2;
    return length;
}

/* NaN if the fit fails. */
static double fw_mirrored_ratio(fw_mirrored *m, const int64_t *table) {
    double half = fw_list_arcs(m, table), enough = 1e-13, slope, length;
    int64_t i, steps;
    if (isnan(half)) return NAN;
    half += fw_keep_cycles(m);
    for (i = 0; i < m->count; i++) enough += DBL_EPSILON * m->arcs[i].count;
    for (i = 0; i < m->height; i++) m->vertices[i].theta = 0;
    for (steps = 0; steps < FW_MOST_NEWTON_STEPS; steps++) {
        fw_weigh_arcs(m);
        slope = fw_newton_step(m);
        if (*m->stop) return 0;
        if (isnan(slope)) break;
        if (slope <= enough) {
            const double ratio = 2 * (half + fw_arcs_value(m, 0)) + slope;
            return ratio < 0 ? 0 : ratio;
        }
        length = fw_step_length(m, slope);
        for (i = 0; i < m->height; i++) m->vertices[i].theta += length * m->vertices[i].step;
    }
    return NAN;
}

#endif
