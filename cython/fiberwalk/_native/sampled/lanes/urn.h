/* Draws items one at a time from an urn of light piles, in 16-bit lanes. Included once for each
 * vector path.
 *
 * An urn is kept as cumulative counts. Removing the item at a given position lowers every count
 * above that position by one, which takes two instructions for a pile and 4 * WIDTH tables.
 * A wide urn is drawn from in two stages: first among groups of piles, then within each. */

/* Exactly uniform below `bound` in the active lanes: the whole part of bound * U, where U gets 16
 * more random bits for as long as they could carry into it. */
KERNEL shorts FW(below)(generator *g, shorts bound, flags active) {
    const shorts zero = {0};
    shorts word = s_random(g), whole = s_high(word, bound), fraction = word * bound;
    flags open = s_equal(s_saturate(fraction, bound), ~zero) & active;
    while (s_any(open)) {
        word = s_random(g);
        shorts sum = fraction + s_high(word, bound);
        whole -= (shorts)(sum < fraction);
        open = s_equal(sum, ~zero);
        fraction = s_select(open, word * bound, zero);
    }
    return whole;
}

/* Lowers the first `counts` of `urn` as the urn goes from `size` items to `end`, into `left`. It is
 * inlined with a constant for `counts`, so that they stay in registers. */
__attribute__((always_inline)) KERNEL void FW(remove)(fw_work *work, const shorts *urn, int counts,
                                                      shorts size, shorts end, shorts *left) {
    shorts held[FW_URN_GROUP];
    generator g = v_open(work);
    UNROLLED for (int j = 0; j < counts; j++) held[j] = urn[j];
    for (flags active; s_any(active = s_above(size, end)); size = s_lower(size, active)) {
        /* A lane that has all it needs points past the end of its urn. */
        shorts position = s_select(active, FW(below)(&g, size, active), size);
        UNROLLED for (int j = 0; j < counts; j++)
            held[j] = s_lower(held[j], s_above(held[j], position));
    }
    v_close(work, g);
    UNROLLED for (int j = 0; j < counts; j++) left[j] = held[j];
}

/* Draws `need` items from a vector of urns, or all if that is NULL, and counts them by pile. */
STAGE void FW(deal)(fw_work *work, shorts *urn, int piles, const shorts *need, shorts *dealt) {
    const shorts zero = {0}, size = urn[piles - 1];
    shorts left[FW_URN_GROUP], before = zero;
    if (!need) {
        for (int j = 0; j < piles; before = urn[j++]) dealt[j] = urn[j] - before;
        return;
    }
    /* To save compiling, some sizes lower more counts than they have. There is room to read them,
     * as an urn has two for each pile. */
#define UP_TO(counts) \
    if (piles - 1 <= counts) FW(remove)(work, urn, counts, size, size - *need, left)
    UP_TO(1); else UP_TO(3); else UP_TO(5); else UP_TO(8); else UP_TO(11); else UP_TO(15);
#undef UP_TO
    left[piles - 1] = size - *need;
    for (int j = 0; j < piles; j++) {
        const shorts taken = urn[j] - left[j];
        urn[j] = left[j];
        dealt[j] = taken - before;
        before = taken;
    }
}

/* The urns of the lanes from t, for the segment that begins at a pile. The counts of its piles
 * come first, cumulative within each group, and then those of the groups. */
KERNEL shorts *FW(urn)(const fw_stage *stage, int t, int64_t pile) {
    return (shorts *)(stage->urns + 2 * t * stage->pile_count) + 2 * pile;
}

/* Fills an urn for class k, and sets `total` to what it holds. */
STAGE void FW(fill_urn)(fw_work *work, const fw_stage *stage, const fw_cores *cores, int lanes,
                        int64_t k, int64_t first, int piles, double *total) {
    const shorts zero = {0};
    const int groups = fw_urn_groups(piles);
    for (int group = 0, j = 0; group < groups; group++) {
        for (int start = j, end = j + (piles + group) / groups; j < end; j++) {
            const double *pile = FW(pile)(work, stage, cores, lanes, k, first + j);
            for (int t = 0; t < lanes; t += 4 * WIDTH) {
                shorts *urn = FW(urn)(stage, t, first);
                urn[j] = (j > start ? urn[j - 1] : zero) + s_from_doubles(pile + t);
            }
        }
        for (int t = 0; t < lanes; t += 4 * WIDTH) {
            shorts *urn = FW(urn)(stage, t, first), *sum = urn + piles + group;
            *sum = (group ? sum[-1] : zero) + urn[j - 1];
            if (j == piles)
                for (int q = 0; q < 4; q++) AT(total, t + q * WIDTH) = v_from_shorts(sum, q);
        }
    }
}

/* Adds the Pearson terms of some cells of a line, for the lanes from t. */
KERNEL void FW(add_pearson)(fw_work *work, const fw_stage *stage, int t, int64_t line_offset,
                            const fw_line *cells, int piles, const shorts *dealt) {
    const double *expected = stage->statistic.expected + line_offset;
    const double *inverse = stage->statistic.inverse + line_offset;
    vec parts[4] = {{0}};
    for (int j = 0; j < piles; j++)
        for (int k = 0; k < 4; k++) {
            vec counts = v_from_shorts(dealt + j, k);
            parts[k] += FW_PEARSON(counts, expected[cells[j].offset], inverse[cells[j].offset]);
        }
    for (int k = 0; k < 4; k++) AT(work->part, t + k * WIDTH) += parts[k];
}

#if WIDTH == 8
/* Adds the terms of some cells from tables of 16, or returns 0 if a count is too large for that. */
KERNEL int FW(add_small_terms)(fw_work *work, const fw_statistic *statistic, int vectors,
                               int64_t line_offset, const fw_line *cells, int piles,
                               shorts (*dealt)[FW_URN_GROUP + 1]) {
    const shorts zero = {0};
    const vec counts = {0, 1, 2, 3, 4, 5, 6, 7};
    shorts seen[FW_URN_GROUP], all = zero;
    for (int j = 0; j < piles; all |= seen[j++]) {
        shorts bits = dealt[0][j];
        for (int v = 1; v < vectors; v++) bits |= dealt[v][j];
        seen[j] = bits;
    }
    if (s_any(s_above(all, zero + 15))) return 0;
    for (int j = 0; j < piles; j++) {
        int64_t cell = line_offset + cells[j].offset;
        double *table = work->memo + 16 * j;
        if (statistic->inverse)
            for (int k = 0; k < 16; k += WIDTH)
                AT(table, k) = FW_PEARSON(counts + (double)k, statistic->expected[cell],
                                          statistic->inverse[cell]);
        else
            for (int k = 0; k == 0 || s_any(s_above(seen[j], zero + (uint16_t)(k - 1))); k++)
                table[k] = statistic->term(statistic->terms, cell, k);
    }
    for (int v = 0; v < vectors; v++) {
        vec parts[4] = {{0}};
        for (int j = 0; j < piles; j++)
            for (int k = 0; k < 4; k++)
                parts[k] += FW(lookup_shorts)(work->memo + 16 * j, &dealt[v][j], k);
        for (int k = 0; k < 4; k++) AT(work->part, (4 * v + k) * WIDTH) += parts[k];
    }
    return 1;
}
#endif

/* Records the cells of one line in one group. */
STAGE void FW(record_group)(fw_work *work, const fw_stage *stage, int vectors,
                            int64_t line_offset, const fw_line *cells, int piles,
                            shorts (*dealt)[FW_URN_GROUP + 1]) {
    const fw_statistic *statistic = &stage->statistic;
#if WIDTH == 8
    if (statistic->term &&
        FW(add_small_terms)(work, statistic, vectors, line_offset, cells, piles, dealt)) {
        FW(count_terms)(work, 4 * vectors * WIDTH, piles);
        return;
    }
#endif
    if (statistic->inverse) {
        for (int v = 0; v < vectors; v++)
            FW(add_pearson)(work, stage, 4 * v * WIDTH, line_offset, cells, piles, dealt[v]);
        FW(count_terms)(work, 4 * vectors * WIDTH, piles);
        return;
    }
    for (int j = 0; j < piles; j++) {
        const int64_t cell = line_offset + cells[j].offset;
        double *counts = stage->is_first ? stage->dealt + cell * stage->lanes : work->count;
        for (int v = 0; v < vectors; v++)
            for (int k = 0; k < 4; k++)
                AT(counts, (4 * v + k) * WIDTH) = v_from_shorts(&dealt[v][j], k);
        if (!stage->is_first) FW(record)(work, stage, 4 * vectors * WIDTH, cell, counts);
    }
}

/* Draws and records the cells of one line in one urn. `need` is NULL in the last line. */
STAGE void FW(draw_urn)(fw_work *work, const fw_stage *stage, int lanes, int64_t line_offset,
                        int64_t first, int piles, const double *need) {
    enum { SPAN = 4 * WIDTH };
    const int groups = fw_urn_groups(piles), vectors = lanes / SPAN;
    shorts(*shares)[FW_URN_GROUP + 1] = (void *)work->shares;
    shorts(*dealt)[FW_URN_GROUP + 1] = (void *)work->dealt;
    for (int v = 0; need && v < vectors; v++) {
        shorts wanted = shares[v][0] = s_from_doubles(need + v * SPAN);
        if (groups > 1)
            FW(deal)(work, FW(urn)(stage, v * SPAN, first) + piles, groups, &wanted, shares[v]);
    }
    for (int group = 0, j = 0, size; group < groups; group++, j += size) {
        const fw_line *cells = stage->piles + first + j;
        size = (piles + group) / groups;
        for (int v = 0; v < vectors; v++) {
            shorts *urn = FW(urn)(stage, v * SPAN, first) + j;
            FW(deal)(work, urn, size, need ? &shares[v][group] : NULL, dealt[v]);
        }
        FW(record_group)(work, stage, vectors, line_offset, cells, size, dealt);
    }
}
