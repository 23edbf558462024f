/* Puts the counts of a cell into each lane's statistic or table. Included once for each path. */

/* Moves the partial sums into the totals, by Kahan's summation. */
STAGE void FW(carry)(fw_work *work, int lanes) {
    EACH_VECTOR(t) {
        vec part = AT(work->part, t) + AT(work->lost, t), next = AT(work->sum, t) + part;
        AT(work->lost, t) = part - (next - AT(work->sum, t));
        AT(work->sum, t) = next;
        AT(work->part, t) = v_all(0);
    }
    work->terms = 0;
}

/* Notes that so many terms were added to the partial sums, which are kept short. */
KERNEL void FW(count_terms)(fw_work *work, int lanes, int terms) {
    if ((work->terms += terms) >= 32) FW(carry)(work, lanes);
}

/* Adds a cell's term for a statistic other than Pearson's. Lanes mostly share a few counts, so each
 * count's term is computed once. */
STAGE void FW(add_terms)(fw_work *work, const fw_statistic *statistic, int lanes, int64_t cell,
                         const double *counts) {
    vec low = AT(counts, 0), high = low;
    EACH_VECTOR(t) {
        low = v_min(low, AT(counts, t));
        high = v_max(high, AT(counts, t));
    }
    double least = -FW(largest)(-low), span = FW(largest)(high) - least + 1;
    if (span > lanes) {
        for (int t = 0; t < lanes; t++)
            work->part[t] += statistic->term(statistic->terms, cell, (int64_t)counts[t]);
        return;
    }
    for (int k = 0; k < (int)span; k++)
        work->memo[k] = statistic->term(statistic->terms, cell, (int64_t)least + k);
    EACH_VECTOR(t) AT(work->part, t) += v_lookup(work->memo, (int)span, AT(counts, t) - least);
}

/* fw_visit, for every lane. The largest residuals go straight to work->sum. */
KERNEL void FW(visit)(fw_work *work, fw_residual *place, int lanes, const double *counts) {
    const fw_residual cell = *place;
    const vec least = v_all(cell.least), zero = v_all(0);
    vec reached = zero, tables = zero;
    EACH_VECTOR(t) {
        vec size = FW_RESIDUAL(&cell, v_abs(AT(counts, t) - cell.expected));
        AT(work->sum, t) = v_max(AT(work->sum, t), size);
        reached += v_select(v_less(size, least), zero, AT(work->wanted, t));
        tables += AT(work->wanted, t);
    }
    AT(work->memo, 0) = reached - cell.empty_reaches * tables;
    for (int k = 0; k < WIDTH; k++) place->reached += work->memo[k];
}

/* Puts one cell's counts into the statistics, the tables, or the piles of the second stage. */
STAGE void FW(record)(fw_work *work, const fw_stage *stage, int lanes, int64_t cell,
                      const double *counts) {
    const fw_statistic *statistic = &stage->statistic;
    if (stage->is_first) {
        memcpy(stage->dealt + cell * stage->lanes, counts, (size_t)lanes * sizeof *counts);
    } else if (statistic->inverse) {
        double expected = statistic->expected[cell], inverse = statistic->inverse[cell];
        EACH_VECTOR(t) AT(work->part, t) += FW_PEARSON(AT(counts, t), expected, inverse);
        FW(count_terms)(work, lanes, 1);
    } else if (statistic->term) {
        FW(add_terms)(work, statistic, lanes, cell, counts);
        FW(count_terms)(work, lanes, 1);
    } else if (statistic->residuals) {
        FW(visit)(work, statistic->residuals->cells + cell, lanes, counts);
    } else {
        int64_t *place = stage->tables + cell, stride = stage->table_stride;
        for (int t = 0; t < lanes; t++) place[t * stride] = (int64_t)counts[t];
    }
}

/* The same for counts in 16 bits, in the order of s_from_doubles. */
KERNEL void FW(record_shorts)(fw_work *work, const fw_stage *stage, int lanes, int64_t cell,
                              const uint16_t *counts) {
    const fw_statistic *statistic = &stage->statistic;
    const int pearson = statistic->inverse != NULL;
    const double expected = pearson ? statistic->expected[cell] : 0;
    const double inverse = pearson ? statistic->inverse[cell] : 0;
    for (int t = 0; t < lanes; t += 4 * WIDTH) {
        shorts some;
        memcpy(&some, counts + t, sizeof some);
        for (int q = 0; q < 4; q++) {
            const vec count = v_from_shorts(&some, q);
            if (pearson)
                AT(work->part, t + q * WIDTH) += FW_PEARSON(count, expected, inverse);
            else
                AT(work->count, t + q * WIDTH) = count;
        }
    }
    if (pearson)
        FW(count_terms)(work, lanes, 1);
    else
        FW(record)(work, stage, lanes, cell, work->count);
}
