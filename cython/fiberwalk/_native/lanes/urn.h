/* Draws items one at a time from an urn of a few columns, in 16-bit lanes. Included once for each
 * vector path.
 *
 * The urn is kept as cumulative counts. Removing the item at a given position lowers every count
 * above that position by one, which takes two instructions for a column and 4 * WIDTH tables. */

/* Exactly uniform below `bound`: the whole part of bound * U, where U gets 16 more random bits for
 * as long as they could carry into it. */
KERNEL shorts FW(below)(generator *g, shorts bound) {
    shorts word = s_random(g), whole = s_high(word, bound), fraction = word * bound;
    shorts open = (shorts)(fraction > ~bound);
    while (s_any(open)) {
        word = s_random(g);
        shorts sum = fraction + s_high(word, bound);
        whole -= open & (shorts)(sum < fraction);
        open &= (shorts)(sum == 0xffff);
        fraction = word * bound;
    }
    return whole;
}

/* Draws `need` items from one vector of urns, or all of them if that is NULL, and leaves the counts
 * of their columns in work->dealt, from lane t. */
KERNEL void FW(deal)(fw_work *work, shorts *urn, int columns, const double *need, int t) {
    enum { CHUNK = 64 };
    const shorts zero = {0};
    shorts positions[CHUNK], before = zero;
#define DEALT(column) (*(shorts *)(work->dealt[column] + t))
    if (!need) {
        for (int j = 0; j < columns; before = urn[j++]) DEALT(j) = urn[j] - before;
        return;
    }
    generator g = v_open(work);
    vec most = v_max(v_max(AT(need, 0), AT(need, WIDTH)),
                     v_max(AT(need, 2 * WIDTH), AT(need, 3 * WIDTH)));
    shorts wanted = s_from_doubles(need), size = urn[columns - 1], end = size - wanted;
    int left = (int)FW(largest)(most), first = 1;
    urn[columns - 1] = end;
    do {
        int count = left < CHUNK ? left : CHUNK;
        for (int k = 0; k < count; k++) {
            /* A lane that has all it needs points past the end of its urn. */
            shorts done = (shorts)(size == end);
            positions[k] = FW(below)(&g, size) | (done & FW_URN_ITEMS);
            size += ~done;
        }
        for (int j = 0; j < columns - 1; j += FW_URN_BLOCK) {
            shorts block[FW_URN_BLOCK];
            for (int b = 0; b < FW_URN_BLOCK; b++) block[b] = urn[j + b];
            for (int k = 0; k < count; k++)
                for (int b = 0; b < FW_URN_BLOCK; b++) block[b] = s_drop(block[b], positions[k]);
            for (int b = 0; b < FW_URN_BLOCK; b++) {
                if (j + b >= columns - 1) break;
                DEALT(j + b) = (first ? zero : DEALT(j + b)) + urn[j + b] - block[b];
                urn[j + b] = block[b];
            }
        }
        left -= count;
        first = 0;
    } while (left);
    v_close(work, g);
    DEALT(columns - 1) = wanted;
    for (int j = columns - 1; j > 0; j--) DEALT(j) -= DEALT(j - 1);
#undef DEALT
}
