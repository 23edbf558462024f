# The tail estimator's chain for large sparse tables, which takes one at a time and moves its items.
# tempered.pyx includes it, since a module of its own would add to the build's time.

from fiberwalk._native.sampled.items cimport (
    STEPS_BETWEEN_STOPS,
    SWAPS,
    TERMS_IN_BLOCK,
    ItemMoves,
    Items,
    between,
)


cdef enum:
    # The steps between draws of a threshold under a ramp. A round figure.
    STEPS_IN_SLICE = 16


@cython.final
cdef class ItemWalker:
    """A `Walker` whose tables are packed, as `Layout.pack` describes.

    Moves of items keep the fiber's law, so it has only the rest to allow for. A sum over cells is
    taken from the items. Any other statistic reads every cell once for each walk.
    """

    cdef ItemMoves moves
    cdef Items items
    cdef Scorer scorer
    cdef fw_rng rng
    # Set if the statistic is a sum over cells. Then come its value when only the fixed cells are
    # filled, less the terms of the counted cells, and what each cell's first item adds to it.
    cdef CellTerms terms
    cdef double empty_sum
    cdef const double[::1] first_gains
    # Otherwise the statistic depends only on the sum of each of these classes of cells.
    cdef const int64_t[::1] classes
    # The log of each count that a listed cell can have.
    cdef const double[::1] logs
    # The table that is walking, whole, and the move that was drawn.
    cdef int64_t[::1] table, cells, values
    # Its energy, a threshold, how far its statistic is above that, and a bound on its drift.
    cdef double energy, threshold, slack, drift
    cdef readonly int64_t accepted
    cdef readonly bint failed

    def __init__(self, ItemMoves moves not None, Scorer scorer, packing, state):
        self.moves, self.items = moves, moves.items
        self.scorer, self.rng = scorer, load_rng(state)
        self.table, self.logs = packing.fixed.copy(), packing.logs
        self.cells, self.values = np.zeros((2, moves.capacity + 4), np.int64)
        if isinstance(scorer, CellSum):
            self.terms, self.empty_sum = (<CellSum>scorer).terms, packing.empty_sum
            self.first_gains = packing.first_gains
        else:
            self.classes = np.ascontiguousarray(packing.classes, np.int64)

    def score_all(self, const int64_t[:, ::1] tables, double[::1] out):
        cdef Py_ssize_t k
        with nogil:
            for k in range(tables.shape[0]):
                self.load(&tables[k, 0])
                out[k] = self.score()
                self.clear()

    def walk(
        self,
        int64_t[:, ::1] tables,
        double[:, ::1] marks,
        tightness,
        law,
        target,
        int64_t looks,
        int64_t spacing,
        const int64_t[::1] stop,
    ):
        """It has no use for `tightness`. A table that never changed keeps its row as it was."""
        cdef Law now = as_law(law), then = as_law(target)
        cdef Looks seen
        cdef double log_weight
        cdef int64_t k, _look, accepted
        with nogil:
            for k in range(tables.shape[0]):
                if fw_stopped(&stop[0]):
                    break
                self.load(&tables[k, 0])
                self.energy, accepted = marks[k, ENERGY], self.accepted
                seen = Looks(-INFINITY, 0)
                if now.threshold > -INFINITY:
                    self.rescore(now.threshold)
                for _look in range(looks):
                    if now.exponent:
                        self.run_on_ramp(spacing, now, &stop[0])
                    else:
                        self.run(spacing, now, &stop[0])
                    if then.threshold > now.threshold and not self.reaches(now, then.threshold):
                        continue
                    log_weight = (now.beta - then.beta) * self.energy
                    log_weight += log_ramp(then, self.value()) - log_ramp(now, self.value())
                    if is_chosen(&seen, log_weight, &self.rng) and self.accepted > accepted:
                        self.store(&tables[k, 0])
                        marks[k, ENERGY] = self.energy
                marks[k, LOG_WEIGHT] = seen.top + log(seen.total / looks)
                self.clear()

    cdef void load(self, const int64_t* packed) noexcept nogil:
        cdef Py_ssize_t k
        self.items.load(&self.rng, packed)
        for k in range(self.items.listed):
            self.table[packed[k]] += 1
        for k in range(self.items.height):
            if self.items.counted_col[k] >= 0:
                self.table[self.items.counted_cell(k)] = self.items.count[k]

    cdef void store(self, int64_t* packed) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.items.listed):
            packed[k] = self.items.cell_of(k)
        for k in range(self.items.height):
            packed[self.items.listed + k] = self.items.count[k]

    cdef void clear(self) noexcept nogil:
        """Takes the listed items out of the whole table."""
        cdef Py_ssize_t k
        for k in range(self.items.listed):
            self.table[self.items.cell_of(k)] = 0

    cdef inline double gain(self, Py_ssize_t cell, int64_t count) noexcept nogil:
        """What one more item adds to the term of a listed cell."""
        if self.terms.kind == PEARSON:
            return (2 * count + 1) * self.terms.inverse[cell] - 2
        if count == 0:
            return self.first_gains[cell]
        return self.terms.term(cell, count + 1) - self.terms.term(cell, count)

    cdef double score(self) noexcept nogil:
        cdef Py_ssize_t k, cell
        cdef double total = 0, part = 0
        if self.terms is None:
            total = self.scorer.score(&self.table[0])
            self.failed |= isnan(total)
            return total
        self.clear()
        for k in range(self.items.listed):
            if k % TERMS_IN_BLOCK == 0:
                total, part = total + part, 0
            cell = self.items.cell_of(k)
            part += self.gain(cell, self.table[cell])
            self.table[cell] += 1
        for k in range(self.items.height):
            if self.items.counted_col[k] >= 0:
                part += self.terms.term(self.items.counted_cell(k), self.items.count[k])
        return self.empty_sum + total + part

    cdef void rescore(self, double threshold) noexcept nogil:
        self.threshold, self.slack, self.drift = threshold, self.score() - threshold, 0

    cdef inline double value(self) noexcept nogil:
        return self.threshold + self.slack

    cdef bint reaches(self, Law law, double threshold) noexcept nogil:
        cdef double gap = self.slack - (threshold - self.threshold)
        if law.threshold == -INFINITY or fabs(gap) <= self.drift:
            self.rescore(threshold)
        return self.slack >= threshold - self.threshold

    cdef void run_on_ramp(self, int64_t steps, Law law, const int64_t* stop) noexcept nogil:
        """Slice sampling: a law with a ramp is a mixture of laws with thresholds. The threshold is
        drawn given the table, and a few steps are taken above it."""
        cdef Law above = law
        cdef double height
        cdef int64_t _slice
        for _slice in range(1 + steps // STEPS_IN_SLICE):
            height = min(self.value(), law.top) - law.threshold
            above.threshold = law.threshold + height * pow(fw_uniform(&self.rng), 1 / law.exponent)
            self.slack -= above.threshold - self.threshold
            self.drift += DBL_EPSILON * (fabs(self.slack) + fabs(above.threshold - self.threshold))
            self.threshold = above.threshold
            self.run(STEPS_IN_SLICE, above, stop)

    cdef void run(self, int64_t steps, Law law, const int64_t* stop) noexcept nogil:
        cdef Py_ssize_t run
        while steps > 0 and not fw_stopped(stop):
            run = self.moves.next_run(min(steps, <int64_t>STEPS_BETWEEN_STOPS))
            if self.moves.kind == SWAPS:
                self.sweep(self.items, self.moves.done, self.moves.done + run, law)
                self.moves.done += run
            else:
                run = 1
                self.step(law)
            steps -= run

    cdef void sweep(self, Items items, Py_ssize_t start, Py_ssize_t end, Law law) noexcept nogil:
        """What `step` would do for the swaps of these items, which are of one level. They are most
        of the steps."""
        cdef Py_ssize_t level = items.level_of(start), first = items.first[level]
        cdef Py_ssize_t item, other, a, b, c, d, ac, ad, bc, bd, width = items.width
        cdef int64_t* table = &self.table[0]
        cdef const double* logs = &self.logs[0]
        cdef fw_rng rng = self.rng
        cdef uint64_t word, bits
        cdef double rise
        for item in range(start, end):
            word = fw_next(&rng)
            other, bits = between(&word, first, item + 1), word >> (64 - COARSE_BITS)
            a, b, c, d = items.row[item], items.row[other], items.col[item], items.col[other]
            ac, ad, bc, bd = a * width + c, a * width + d, b * width + c, b * width + d
            if not (items.has_level(ad, level) & items.has_level(bc, level)):
                continue
            if a == b or c == d:  # The items only change places.
                items.row[item], items.row[other] = b, a
                continue
            rise = logs[table[ad] + 1] + logs[table[bc] + 1] - logs[table[ac]] - logs[table[bd]]
            if not is_paid((law.beta - 1) * rise, bits, &rng):
                continue
            if law.threshold == -INFINITY or self.is_clear(ac, bd, ad, bc):
                table[ac] -= 1
                table[bd] -= 1
                table[ad] += 1
                table[bc] += 1
            else:
                self.cells[0], self.cells[1], self.cells[2], self.cells[3] = ac, bd, ad, bc
                self.values[0], self.values[1], self.values[2], self.values[3] = -1, -1, 1, 1
                if not self.add_if_above(4, law.threshold):
                    continue
            items.row[item], items.row[other] = b, a
            self.energy += rise
            self.accepted += 1
        self.rng = rng

    cdef inline bint is_clear(
        self, Py_ssize_t ac, Py_ssize_t bd, Py_ssize_t ad, Py_ssize_t bc
    ) noexcept nogil:
        """Whether a swap from the first two cells to the others surely stays above the threshold.
        If so, the statistic is brought up to date."""
        cdef const int64_t* table = &self.table[0]
        cdef const int64_t* of
        cdef double won, lost, slack, drift
        if self.terms is None:
            of = &self.classes[0]
            return (of[ac] == of[ad]) & (of[bd] == of[bc]) | (of[ac] == of[bc]) & (of[bd] == of[ad])
        won = self.gain(ad, table[ad]) + self.gain(bc, table[bc])
        lost = self.gain(ac, table[ac] - 1) + self.gain(bd, table[bd] - 1)
        slack = self.slack + (won - lost)
        drift = self.drift + DBL_EPSILON * (fabs(slack) + 4 * (fabs(won) + fabs(lost)))
        if slack < drift:
            return False
        self.slack, self.drift = slack, drift
        return True

    cdef void step(self, Law law) noexcept nogil:
        cdef Py_ssize_t k, size = self.moves.draw(&self.rng, &self.cells[0], &self.values[0])
        cdef int64_t count
        cdef double rise = 0
        for k in range(size):
            count = self.table[self.cells[k]]
            if self.values[k] == 1 and count < self.items.listed:
                rise += self.logs[count + 1]
            elif self.values[k] == -1 and count < self.items.listed:
                rise -= self.logs[count]
            else:
                rise += _log_factorial_ratio(count + self.values[k], count)
        if not size or not is_paid((law.beta - 1) * rise, fw_next(&self.rng), &self.rng):
            return
        if law.threshold == -INFINITY:
            self.add(size)
        elif not self.add_if_above(size, law.threshold):
            return
        self.moves.commit(&self.rng)
        self.energy += rise
        self.accepted += 1

    cdef bint add_if_above(self, Py_ssize_t size, double threshold) noexcept nogil:
        """Adds the move to the whole table, unless that would take it below the threshold."""
        cdef Py_ssize_t k, cell
        cdef double before = 0, after = 0, slack = 0, drift = 0
        if self.terms is None:
            self.scorer.shift(&self.table[0], &self.cells[0], &self.values[0], size)
        else:
            for k in range(size):
                cell = self.cells[k]
                before += self.terms.term(cell, self.table[cell])
                after += self.terms.term(cell, self.table[cell] + self.values[k])
            slack = self.slack + (after - before)
            drift = self.drift + DBL_EPSILON * (fabs(slack) + size * (before + after))
            if slack < -drift:
                return False
        self.add(size)
        if self.terms is None:
            slack = self.scorer.current(&self.table[0]) - threshold
            self.failed |= isnan(slack)
        elif slack < drift:
            slack, drift = self.scorer.score(&self.table[0]) - threshold, 0
        if slack >= 0:
            self.slack, self.drift = slack, drift
            return True
        for k in range(size):
            self.values[k] = -self.values[k]
        if self.terms is None:
            self.scorer.shift(&self.table[0], &self.cells[0], &self.values[0], size)
        self.add(size)
        return False

    cdef inline void add(self, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.table[self.cells[k]] += self.values[k]
