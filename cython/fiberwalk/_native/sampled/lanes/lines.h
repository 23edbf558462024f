/* Draws whole lines from the tables of binomials.h. Included once for each path. */

/* Draws one pile's shares, and takes them from `rest`. */
STAGE void FW(draw_shares)(const fw_tables *tables, const uint16_t *__restrict sizes,
                           const uint16_t *__restrict bits, uint16_t *__restrict shares,
                           uint16_t *__restrict rest, int blocks) {
    const uint16_t top = tables->top, chance = tables->chance;
    uint16_t any_open = 0;
    fw_counts found;
    if (blocks < 1) return;
    FW_EACH_TRIAL(t) found[t] = bits[t] & top;
    fw_look_up(tables, sizes, found, found, blocks);
    FW_EACH_TRIAL(t) {
        found[t] = fw_chosen(bits[t], found[t], top);
        any_open |= found[t] == 0;
        rest[t] -= shares[t] = (uint16_t)(fw_base(sizes[t], chance, top) + found[t]);
    }
    if (any_open) FW_EACH_TRIAL(t) {
        if (found[t]) continue;
        rest[t] += shares[t];
        rest[t] -= shares[t] = (uint16_t)fw_draw_slowly(tables, sizes[t], bits[t]);
    }
}

/* Judges the last pile's shares, which may be negative. */
STAGE void FW(judge_shares)(const fw_tables *tables, const uint16_t *__restrict sizes,
                            const uint16_t *__restrict bits, const uint16_t *__restrict shares,
                            uint16_t *__restrict fails, int blocks) {
    const uint16_t top = tables->top, chance = tables->chance;
    uint16_t any_open = 0;
    fw_counts places, found;
    if (blocks < 1) return;
    FW_EACH_TRIAL(t) {
        const uint16_t place = (uint16_t)(shares[t] - fw_base(sizes[t], chance, top));
        places[t] = place <= top ? place : 0;
    }
    fw_look_up(tables, sizes, places, found, blocks);
    FW_EACH_TRIAL(t) {
        fails[t] = bits[t] >= found[t];
        any_open |= places[t] = (found[t] == 0) | ((uint16_t)(found[t] - 1) == bits[t]);
    }
    if (any_open) FW_EACH_TRIAL(t)
        if (places[t])
            fails[t] = (uint16_t)fw_judge_slowly(tables, sizes[t], (int16_t)shares[t], bits[t]);
}

/* Chooses tables that are wide enough for every lane, and lists all the lanes as pending. */
STAGE void FW(start_line)(fw_dealing *d, fw_binomials *cache, int64_t line, int32_t need,
                          int32_t pool, fw_rng *rng) {
    const int blocks = fw_blocks(d->lanes);
    const double chance = need ? (double)need / pool : 0;
    for (int j = 0; j < d->piles; j++) {
        const int judges = j == d->piles - 1;
        int16_t most = 0;
        FW_EACH_TRIAL(t) most = (int16_t)d->left[j][t] > most ? (int16_t)d->left[j][t] : most;
        const double deviation = sqrt(most * chance * (1 - chance));
        const double reach = judges ? 4.8 * deviation + 5 : 3.5 * deviation + 2;
        int bits = FW_FEWEST_BITS;
        while (bits < FW_MOST_BITS && (1 << (bits - 1)) < reach) bits++;
        const int64_t kind = line * FW_TABLE_KINDS + 2 * (bits - FW_FEWEST_BITS) + judges;
        d->tables[j] = (fw_tables){cache, cache->starts + kind * cache->sizes, rng, need, pool,
                                   bits, judges, (uint16_t)(65536 * chance),
                                   (uint16_t)((1 << bits) - 1)};
    }
    FW_EACH_TRIAL(t) d->pending[t] = (uint16_t)t;
    d->count = d->lanes;
}

/* Draws the shares of the line that has been started, and takes them from the piles. */
KERNEL void FW(draw_line)(fw_work *work) {
    fw_dealing *d = &work->dealing;
    const int last = d->piles - 1;
    while (d->count) {
        const int blocks = fw_list_trials(d);
        const int in_place = d->count == d->lanes && d->count == blocks * FW_BLOCK;
        fw_counts *sizes = in_place ? d->left : d->sizes, *shares = in_place ? d->taken : d->shares;
        generator g = v_open(work);
        for (int j = 0; j <= last; j++)
            for (int t = 0; t < blocks * FW_BLOCK; t += 4 * WIDTH) {
                const shorts bits = s_random(&g);
                memcpy(d->bits[j] + t, &bits, sizeof bits);
            }
        v_close(work, g);
        if (!in_place) fw_gather_piles(d, blocks);
        const uint16_t need = (uint16_t)d->tables->need;
        FW_EACH_TRIAL(t) shares[last][t] = need;
        for (int j = 0; j < last; j++)
            FW(draw_shares)(d->tables + j, sizes[j], d->bits[j], shares[j], shares[last], blocks);
        FW(judge_shares)(d->tables + last, sizes[last], d->bits[last], shares[last], d->fails,
                         blocks);
        if (!in_place) fw_scatter_shares(d, blocks);
        fw_keep_failures(d, blocks);
    }
    const int blocks = fw_blocks(d->lanes);
    for (int j = 0; j <= last; j++) FW_EACH_TRIAL(t) d->left[j][t] -= d->taken[j][t];
}
