/* From a core to a table in every lane, in the two stages of stage.h. Included once for each path.
 *
 * Only what is left of each pile is stored, never the lines before. */

/* What a pile holds at the start of a class of lines. It may be in work->count. */
STAGE const double *FW(pile)(fw_work *work, const fw_stage *stage, const fw_cores *cores, int lanes,
                             int64_t k, int64_t j) {
    const fw_line *pile = stage->piles + j;
    const int64_t cell = k * stage->core_stride + pile->origin;
    if (stage->classes == 1)
        FW(fill)(work->count, lanes, pile->sum);
    else if (pile->was_dealt)
        return stage->dealt + (k * stage->dealt_stride + pile->origin) * stage->lanes;
    else if (cores->shared)
        FW(fill)(work->count, lanes, cores->shared[cell]);
    else
        return cores->own + cell * cores->lanes;
    return work->count;
}

#if WIDTH > 1
#include "urn.h"
#endif

/* Deals a class one segment at a time: a variate gives the segment's share of a line. */
KERNEL int FW(deal_segments)(fw_work *work, const fw_stage *stage, const fw_cores *cores, int lanes,
                             int64_t k, const int64_t *stop) {
    const int64_t last_line = stage->class_start[k + 1] - 1, last = stage->segments - 1;
    int64_t pool = stage->class_sums[k];
    for (int64_t s = 0; s <= last; s++) {
        const int64_t first = stage->segment_start[s];
        double *left = stage->segment_left + s * stage->lanes;
#if WIDTH > 1
        const int piles = (int)(stage->segment_start[s + 1] - first);
        if (piles > 1) {
            FW(fill_urn)(work, stage, cores, lanes, k, first, piles, left);
            continue;
        }
#endif
        memcpy(left, FW(pile)(work, stage, cores, lanes, k, first), (size_t)lanes * sizeof *left);
    }
    for (int64_t i = stage->class_start[k]; i <= last_line; pool -= stage->lines[i++].sum) {
        const fw_line *line = stage->lines + i;
        FW(fill)(work->need, lanes, line->sum);
        if (last) FW(fill)(work->pool, lanes, pool);
        for (int64_t s = 0; s <= last; s++) {
            const int64_t first = stage->segment_start[s];
            const int piles = (int)(stage->segment_start[s + 1] - first);
            double *left = stage->segment_left + s * stage->lanes, *counts = work->need;
            if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
            if (i == last_line)
                counts = left;
            else if (s < last)
                FW(take)(work, lanes, left, work->pool, work->need, counts = work->count);
            else if (last || piles == 1)
                EACH_VECTOR(t) AT(left, t) -= AT(counts, t);
            if (piles == 1)
                FW(record)(work, stage, lanes, line->offset + stage->piles[first].offset, counts);
#if WIDTH > 1
            else
                FW(draw_urn)(work, stage, lanes, line->offset, first, piles,
                             i == last_line ? NULL : counts);
#endif
        }
    }
    return FW_DONE;
}

/* Deals a class a whole line at a time, as binomials.h describes. */
STAGE int FW(deal_binomials)(fw_work *work, fw_stage *stage, const fw_cores *cores, int lanes,
                             int64_t k, const int64_t *stop) {
    fw_dealing *d = &work->dealing;
    const int piles = d->piles = (int)stage->pile_count;
    const int64_t last_line = stage->class_start[k + 1] - 1;
    int64_t pool = stage->class_sums[k];
    d->lanes = lanes;
    /* The pile that is largest in this class changes places with the last. */
    int order[FW_BINOMIAL_PILES], largest = 0;
    double most = 0;
    for (int j = 0; j < piles; j++) {
        const double *pile = FW(pile)(work, stage, cores, lanes, k, order[j] = j);
        vec sum = v_all(0);
        EACH_VECTOR(t) sum += AT(pile, t);
        if (FW(total)(sum) >= most) most = FW(total)(sum), largest = j;
    }
    order[largest] = piles - 1, order[piles - 1] = largest;
    for (int j = 0; j < piles; j++) {
        const double *pile = FW(pile)(work, stage, cores, lanes, k, order[j]);
        /* The last block is filled up with empty piles, which take nothing. */
        memset(d->left[j] + lanes, 0, FW_BLOCK * sizeof **d->left);
        memset(d->taken[j] + lanes, 0, FW_BLOCK * sizeof **d->taken);
        for (int t = 0; t < lanes; t += 4 * WIDTH) {
            const shorts counts = s_from_doubles(pile + t);
            memcpy(d->left[j] + t, &counts, sizeof counts);
        }
    }
    for (int64_t i = stage->class_start[k]; i <= last_line; pool -= stage->lines[i++].sum) {
        const fw_line *line = stage->lines + i;
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        if (i < last_line) {
            FW(start_line)(d, &stage->binomials, i, (int32_t)line->sum, (int32_t)pool, &work->rng);
            FW(draw_line)(work);
        }
        for (int j = 0; j < piles; j++)
            FW(record_shorts)(work, stage, lanes, line->offset + stage->piles[order[j]].offset,
                              (i < last_line ? d->taken : d->left)[j]);
    }
    return FW_DONE;
}

STAGE int FW(deal_stage)(fw_work *work, fw_stage *stage, const fw_cores *cores, int lanes,
                         const int64_t *stop) {
    int status = FW_DONE;
    for (int64_t k = 0; k < stage->classes && !status; k++) {
        const fw_line *line = stage->lines + stage->class_start[k];
        if (stage->class_start[k + 1] - stage->class_start[k] > 1)
            status = stage->by_binomials ? FW(deal_binomials)(work, stage, cores, lanes, k, stop)
                                         : FW(deal_segments)(work, stage, cores, lanes, k, stop);
        else if (!stage->is_first) /* A class of one line has its piles for cells. */
            for (int64_t j = 0; j < stage->pile_count; j++) {
                if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
                FW(record)(work, stage, lanes, line->offset + stage->piles[j].offset,
                           FW(pile)(work, stage, cores, lanes, k, j));
            }
    }
    return status;
}

KERNEL int FW(refine)(fw_work *work, fw_stage *stages, const fw_cores *cores, int lanes,
                      const int64_t *stop) {
    FW(fill)(work->part, lanes, 0);
    FW(fill)(work->sum, lanes, 0);
    FW(fill)(work->lost, lanes, 0);
    work->terms = 0;
    if (stages[1].classes > 1 && FW(deal_stage)(work, stages, cores, lanes, stop))
        return FW_STOPPED;
    if (FW(deal_stage)(work, stages + 1, cores, lanes, stop)) return FW_STOPPED;
    FW(carry)(work, lanes);
    return FW_DONE;
}
