/* A core in every lane, from the corner recursion. Included once for each path. */

/* Takes `need` items from the first `count` piles, which hold `total`, and writes their shares to
 * `shares`, `stride` apart. Piles are `pitch` apart. */
STAGE int FW(share)(fw_work *work, int lanes, double *piles, int64_t pitch, int64_t count,
                    double *total, double *need, double *shares, int64_t stride,
                    const int64_t *stop) {
    vec wrong = v_all(0), kept = wrong;
    EACH_VECTOR(t) {
        AT(work->pool, t) = AT(total, t);
        AT(total, t) -= AT(need, t);
        kept += AT(total, t);
        wrong = v_max(wrong, -v_min(AT(total, t), AT(need, t)));
    }
    if (FW(largest)(wrong) > 0) return FW_INCONSISTENT;
    if (count == 0) return FW_DONE;
    for (; count > 1; count--, piles += pitch, shares += stride) {
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        if (FW(total)(kept) > 0)
            FW(take)(work, lanes, piles, work->pool, need, shares);
        else /* Every lane takes all, as in the last step. */
            EACH_VECTOR(t) {
                AT(need, t) -= AT(shares, t) = AT(piles, t);
                AT(piles, t) = v_all(0);
            }
    }
    EACH_VECTOR(t) {
        AT(shares, t) = AT(need, t);
        AT(piles, t) -= AT(need, t);
    }
    return FW_DONE;
}

/* Opens a class of `size` items, of which `matched` and work->delta are already used. */
KERNEL int FW(open_class)(fw_work *work, int lanes, int64_t size, const double *matched,
                          double *pile) {
    vec wrong = v_all(0);
    EACH_VECTOR(t) {
        AT(pile, t) = (double)size - AT(matched, t) - AT(work->delta, t);
        wrong = v_max(wrong, -AT(pile, t));
    }
    return FW(largest)(wrong) > 0 ? FW_INCONSISTENT : FW_DONE;
}

/* Sets work->alpha, beta and delta. A step that opens no row or no column can match none. */
KERNEL int FW(draw_step)(fw_work *work, int lanes, int new_row, int new_col) {
    double *alpha = work->alpha, *beta = work->beta, *delta = work->delta;
    const int drawn = fw_is_forced(work->edge, lanes) ? 1 : lanes;
    if (!fw_take_edges(work->edge, drawn, &work->rng, alpha, beta, delta)) return FW_INCONSISTENT;
    for (int t = drawn; t < lanes; t++) {
        alpha[t] = alpha[0], beta[t] = beta[0], delta[t] = delta[0];
        work->edge[t] = work->edge[0];
    }
    vec wrong = v_all(0);
    EACH_VECTOR(t) {
        AT(beta, t) -= AT(alpha, t);
        wrong = v_max(wrong, new_row && new_col ? -AT(delta, t) : v_abs(AT(delta, t)));
        if (!new_col) wrong = v_max(wrong, v_abs(AT(alpha, t)));
        if (!new_row) wrong = v_max(wrong, v_abs(AT(beta, t)));
    }
    return FW(largest)(wrong) > 0 ? FW_INCONSISTENT : FW_DONE;
}

/* The steps of corner/steps.py. A graph that does not fit the margins gives FW_INCONSISTENT, never
 * a wrong core. */
KERNEL int FW(draw_cores)(fw_work *work, const fw_corners *graph, const fw_cores *cores, int lanes,
                          const int64_t *stop) {
    const int64_t pitch = cores->lanes, row_pitch = cores->cols * pitch;
    double *row_piles = cores->unmatched, *col_piles = row_piles + cores->rows * pitch;
    int64_t old_rows = 0, old_cols = 0;
    int status = FW_DONE;
    FW(fill)(work->open_rows, lanes, 0);
    FW(fill)(work->open_cols, lanes, 0);
    for (int t = 0; t < lanes; t++) work->edge[t] = &graph->start;
    for (int64_t step = 0; step < graph->steps; step++) {
        const int new_row = graph->step_row[step] >= 0, new_col = graph->step_col[step] >= 0;
        const int joint = graph->joint && new_row && new_col;
        double *row_pile = row_piles + old_rows * pitch, *col_pile = col_piles + old_cols * pitch;
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        status = FW(draw_step)(work, lanes, new_row, new_col);
        if (new_row)
            status |= FW(open_class)(work, lanes, cores->row_sums[old_rows], work->beta, row_pile);
        if (new_col)
            status |=
                FW(open_class)(work, lanes, cores->col_sums[old_cols], work->alpha, col_pile);
        if (new_col && !status)
            status = FW(share)(work, lanes, row_piles, pitch, old_rows, work->open_rows,
                               work->alpha, cores->own + old_cols * pitch, row_pitch, stop);
        if (joint) EACH_VECTOR(t) AT(work->open_cols, t) += AT(col_pile, t);
        if (new_row && !status)
            status = FW(share)(work, lanes, col_piles, pitch, old_cols + joint, work->open_cols,
                               work->beta, cores->own + old_rows * row_pitch, pitch, stop);
        if (status) return status;
        if (new_row && new_col) {
            double *corner = cores->own + old_rows * row_pitch + old_cols * pitch;
            if (!joint) FW(fill)(corner, lanes, 0);
            EACH_VECTOR(t) AT(corner, t) += AT(work->delta, t);
        }
        if (new_row) EACH_VECTOR(t) AT(work->open_rows, t) += AT(row_pile, t);
        if (new_col && !joint) EACH_VECTOR(t) AT(work->open_cols, t) += AT(col_pile, t);
        old_rows += new_row;
        old_cols += new_col;
    }
    vec unmatched = v_all(0);
    EACH_VECTOR(t) unmatched += AT(work->open_rows, t);
    return FW(total)(unmatched) > 0 ? FW_INCONSISTENT : FW_DONE;
}
