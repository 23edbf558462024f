/* From a core to a table in every lane, row by row. Included once for each path.
 *
 * A row takes its share of each cell in its row of the core, and then draws that many items from
 * what is left of the column class. Only what is left is stored, never the rows above. */

/* Puts every item back into its column. */
KERNEL void FW(restock)(const fw_refinement *plan, int lanes) {
    for (int64_t s = 0; s < plan->class_start[plan->cols.classes]; s++) {
        int64_t sum = 0, first = plan->segment_start[s], end = plan->segment_start[s + 1];
        for (int64_t j = first; j < end; j++) sum += plan->cols.sums[j];
#if WIDTH > 1
        if (end - first > 1) FW(fill_urn)(plan, lanes, first, (int)(end - first));
#endif
        FW(fill)(plan->segment_left + s * plan->lanes, lanes, sum);
    }
    for (int64_t l = 0; l < plan->cols.classes; l++)
        FW(fill)(plan->class_left + l * plan->lanes, lanes, plan->cols.class_sums[l]);
}

/* Draws `need` items of column class l for one row, and records the cells. `terms` counts those
 * recorded since the last carry. */
KERNEL int FW(draw_class)(fw_work *work, const fw_refinement *plan, int lanes, int64_t row,
                          int64_t l, double *need, int *terms, const int64_t *stop) {
    const int last_row = row == plan->rows.size - 1;
    const int64_t last = plan->class_start[l + 1] - 1, row_offset = row * plan->row_stride;
    double *class_left = plan->class_left + l * plan->lanes;
    int64_t s = plan->class_start[l];
    const int several = s < last && !last_row;
    if (several) EACH_VECTOR(t) {
        AT(work->pool, t) = AT(class_left, t);
        AT(class_left, t) -= AT(need, t);
    }
    for (; s <= last; s++) {
        double *left = plan->segment_left + s * plan->lanes, *counts = need;
        int64_t first = plan->segment_start[s];
        int columns = (int)(plan->segment_start[s + 1] - first);
        if (FW_SHOULD_STOP(stop)) return FW_STOPPED;
        if (s < last && last_row)
            counts = left;
        else if (s < last)
            FW(take)(work, lanes, left, work->pool, need, counts = work->count);
        else if (several)
            EACH_VECTOR(t) AT(left, t) -= AT(need, t);
        else if (s > plan->class_start[l])
            counts = left;
        if (columns == 1)
            FW(record)(work, plan, lanes, row_offset + plan->col_offset[first], counts);
#if WIDTH > 1
        else
            FW(draw_urn)(work, plan, lanes, row_offset, first, columns, last_row ? NULL : counts);
#endif
        if ((*terms += columns) >= 32) {
            FW(carry)(work, lanes);
            *terms = 0;
        }
    }
    return FW_DONE;
}

KERNEL int FW(refine)(fw_work *work, const fw_refinement *plan, const fw_cores *cores, int lanes,
                      const int64_t *stop) {
    const int64_t classes = plan->cols.classes;
    int terms = 0;
    FW(restock)(plan, lanes);
    FW(fill)(work->part, lanes, 0);
    FW(fill)(work->sum, lanes, 0);
    FW(fill)(work->lost, lanes, 0);
    for (int64_t k = 0; k < plan->rows.classes; k++) {
        const int64_t last = plan->rows.start[k + 1] - 1;
        int64_t unplaced = plan->rows.class_sums[k];
        for (int64_t l = 0; l < classes; l++) {
            int64_t cell = k * plan->core_row_stride + l * plan->core_col_stride;
            double *left = plan->core_left + l * plan->lanes;
            if (cores->shared)
                FW(fill)(left, lanes, cores->shared[cell]);
            else
                EACH_VECTOR(t) AT(left, t) = AT(cores->own + cell * cores->lanes, t);
        }
        for (int64_t row = plan->rows.start[k]; row <= last; unplaced -= plan->rows.sums[row++]) {
            FW(fill)(work->row_need, lanes, plan->rows.sums[row]);
            if (classes > 1) FW(fill)(work->row_pool, lanes, unplaced);
            for (int64_t l = 0; l < classes; l++) {
                double *left = plan->core_left + l * plan->lanes, *need = work->row_need;
                if (row == last)
                    need = left;
                else if (l < classes - 1)
                    FW(take)(work, lanes, left, work->row_pool, work->row_need, need = work->need);
                else
                    EACH_VECTOR(t) AT(left, t) -= AT(need, t);
                if (FW(draw_class)(work, plan, lanes, row, l, need, &terms, stop))
                    return FW_STOPPED;
            }
        }
    }
    FW(carry)(work, lanes);
    return FW_DONE;
}
