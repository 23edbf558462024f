# One table by shuffling its items, in O(n) time whatever its shape.
#
# An item is the number of its column. The items of each column class are dealt to the row classes
# as the core says, and those of each row class are dealt to its rows.

from libc.string cimport memcpy, memset

from fiberwalk._native.core.common cimport fw_next
from fiberwalk._native.core.scorers cimport fw_residual, fw_visit
from fiberwalk._native.core.terms cimport pearson_change, pearson_term

# Bounds a thread's memory, at 8 bytes an item, and the time between two looks at the stop flag.
cdef int64_t MOST_SHUFFLED = 10**7


cdef struct KahanSum:
    # Sparse tables add the same few terms again and again, and the errors of a plain sum would
    # then pile up on one side.
    double total, lost


cdef inline void add_to(KahanSum* kahan, double term) noexcept nogil:
    cdef double part = term + kahan.lost, before = kahan.total
    kahan.total += part
    kahan.lost = part - (kahan.total - before)


cdef inline void swap_first(
    fw_rng* rng, uint32_t bits, uint32_t* items, uint32_t size
) noexcept nogil:
    """Swaps items[0] with an exactly uniform one of the first `size`, by Lemire's rejection."""
    cdef uint64_t product = <uint64_t>bits * size
    while <uint32_t>product < size and <uint32_t>product < <uint32_t>(0 - size) % size:
        product = (fw_next(rng) >> 32) * size
    items[product >> 32], items[0] = items[0], items[product >> 32]


cdef inline void sample_items(
    fw_rng* state, uint32_t* items, int64_t size, int64_t count
) noexcept nogil:
    """Makes the first `count` of `size` items a uniform sample of them, in uniform order."""
    cdef fw_rng rng = state[0]
    cdef uint64_t word
    cdef int64_t k
    for k in range(0, count, 2):
        word = fw_next(&rng)
        swap_first(&rng, <uint32_t>word, items + k, <uint32_t>(size - k))
        if k + 1 < count:
            swap_first(&rng, <uint32_t>(word >> 32), items + k + 1, <uint32_t>(size - k - 1))
    state[0] = rng


cdef inline int64_t core_cell(const fw_cores* cores, int64_t cell, int lane) noexcept nogil:
    return cores.shared[cell] if cores.shared else <int64_t>cores.own[cell * cores.lanes + lane]


@cython.final
cdef class Shuffler(Memory):
    cdef Side rows, cols
    cdef Scorer scorer
    cdef fw_statistic statistic
    # The items. With one row class these are the same array.
    cdef uint32_t* by_col
    cdef uint32_t* by_row
    # For each row class, its first free place in `by_row`.
    cdef int64_t* free_place
    # The whole table if the scorer needs it. Otherwise the counts of one row, and 0 between rows.
    cdef int64_t* table
    cdef uint32_t* counts
    # For each row, whether to visit only its occupied cells; and those rows' terms when empty.
    cdef uint8_t* is_sparse
    cdef double constant

    cdef prepare(self, Side rows, Side cols, Scorer scorer, fw_statistic statistic):
        self.rows, self.cols, self.scorer, self.statistic = rows, cols, scorer, statistic
        self.by_col = <uint32_t*>self.allocate(4 * rows.total)
        self.by_row = <uint32_t*>self.allocate(4 * rows.total) if rows.classes > 1 else self.by_col
        self.free_place = <int64_t*>self.allocate(8 * rows.classes)
        self.counts = <uint32_t*>self.allocate(4 * cols.size)
        if wants_tables(statistic):
            self.table = <int64_t*>self.allocate(8 * scorer.cells)
        elif statistic.term:
            self.is_sparse = <uint8_t*>self.allocate(rows.size)
            with nogil:
                self.choose_sparse_rows()

    cdef void choose_sparse_rows(self) noexcept nogil:
        """Such a row's terms cancel against the constant, whose size is about the row's sum. The
        tolerance for ties grows with the sum of the cells' standard deviations, so the row's sum
        must be small, or not far above that. 16 and 4 are round figures."""
        cdef const fw_statistic* statistic = &self.statistic
        cdef int64_t i, cell, size, width = self.cols.size
        cdef KahanSum constant = KahanSum(0, 0)
        cdef double deviations
        for i in range(self.rows.size):
            size, deviations = self.rows.sums[i], 0
            if 16 < size < width:
                for cell in range(i * width, (i + 1) * width):
                    deviations += sqrt(statistic.expected[cell])
            self.is_sparse[i] = size < width and (size <= 16 or size <= 4 * deviations)
            if self.is_sparse[i] and statistic.inverse:
                for cell in range(i * width, (i + 1) * width):
                    add_to(&constant, statistic.expected[cell])  # Pearson's term for a count of 0.
                add_to(&constant, -2.0 * size)  # `pearson_change` gives 2 too much for each item.
            elif self.is_sparse[i]:
                for cell in range(i * width, (i + 1) * width):
                    add_to(&constant, statistic.term(statistic.terms, cell, 0))
        self.constant = constant.total

    cdef void reset(self) noexcept nogil:
        """Puts the items in order, so that what follows depends on the random bits alone."""
        cdef int64_t j, _item, place = 0
        for j in range(self.cols.size):
            for _item in range(self.cols.sums[j]):
                self.by_col[place] = <uint32_t>j
                place += 1

    cdef double draw(
        self, fw_rng* rng, const fw_cores* cores, int lane, const int64_t* stop
    ) noexcept nogil:
        """Refines the core of one lane, and returns the table's score."""
        cdef uint32_t* items = self.by_row
        cdef KahanSum score = KahanSum(self.constant, 0)
        cdef int64_t k, i, size, last
        if self.rows.classes > 1:
            self.deal_to_classes(rng, cores, lane)
        for k in range(self.rows.classes):
            size, last = self.rows.class_sums[k], self.rows.start[k + 1] - 1
            sample_items(rng, items, size, size - self.rows.sums[last])
            for i in range(self.rows.start[k], last + 1):
                if fw_stopped(stop):
                    return 0
                self.record_row(i, items, &score)
                items += self.rows.sums[i]
        if self.table:
            return self.scorer.score(self.table)
        return score.total if score.total > 0 else 0  # No term is negative, but `constant` cancels.

    cdef void deal_to_classes(self, fw_rng* rng, const fw_cores* cores, int lane) noexcept nogil:
        cdef int64_t k, m, count, classes = self.rows.classes, width = self.cols.classes
        cdef uint32_t* items = self.by_col
        self.free_place[0] = 0
        for k in range(1, classes):
            self.free_place[k] = self.free_place[k - 1] + self.rows.class_sums[k - 1]
        for m in range(width):
            if self.cols.start[m + 1] - self.cols.start[m] > 1:
                count = self.cols.class_sums[m] - core_cell(cores, (classes - 1) * width + m, lane)
                sample_items(rng, items, self.cols.class_sums[m], count)
            for k in range(classes):
                count = core_cell(cores, k * width + m, lane)
                if count:
                    memcpy(self.by_row + self.free_place[k], items, 4 * count)
                    self.free_place[k] += count
                    items += count

    cdef inline void record_row(
        self, int64_t i, const uint32_t* items, KahanSum* score
    ) noexcept nogil:
        """Adds row i, which holds `items`, to the table or to the score."""
        cdef int64_t k, width = self.cols.size, size = self.rows.sums[i], offset = i * width
        if self.table:
            memset(self.table + offset, 0, 8 * width)
            for k in range(size):
                self.table[offset + items[k]] += 1
            return
        for k in range(size):
            self.counts[items[k]] += 1
        if self.statistic.residuals:
            score.total = self.largest_residual(i, items, score.total)
        elif self.is_sparse[i]:
            while size > 0:  # Plain sums are quicker, and accurate if they are short.
                add_to(score, self.occupied_terms(offset, items, min(size, 64)))
                items, size = items + 64, size - 64
        else:
            for k in range(0, width, 64):
                add_to(score, self.all_terms(offset, k, min(k + 64, width)))

    cdef inline double occupied_terms(
        self, int64_t offset, const uint32_t* items, int64_t size
    ) noexcept nogil:
        """What these items add to their cells' terms for a count of 0. Clears their counts."""
        cdef const fw_statistic* statistic = &self.statistic
        cdef int64_t k, count, cell
        cdef double part = 0
        if statistic.inverse:
            for k in range(size):
                count, cell = self.counts[items[k]], offset + items[k]
                self.counts[items[k]] = 0
                part += pearson_change(0, count, statistic.inverse[cell])
            return part
        for k in range(size):
            count, cell = self.counts[items[k]], offset + items[k]
            self.counts[items[k]] = 0
            if count:
                part += statistic.term(statistic.terms, cell, count) - (
                    statistic.term(statistic.terms, cell, 0)
                )
        return part

    cdef inline double all_terms(self, int64_t offset, int64_t first, int64_t end) noexcept nogil:
        """The terms of a row's cells from `first` to `end`. Clears their counts."""
        cdef const fw_statistic* statistic = &self.statistic
        cdef int64_t j, cell
        cdef double part = 0
        for j in range(first, end):
            cell = offset + j
            if statistic.inverse:
                part += pearson_term(
                    self.counts[j], statistic.expected[cell], statistic.inverse[cell]
                )
            else:
                part += statistic.term(statistic.terms, cell, self.counts[j])
            self.counts[j] = 0
        return part

    cdef inline double largest_residual(
        self, int64_t i, const uint32_t* items, double top
    ) noexcept nogil:
        """Counts the residuals of row i, and returns the larger of `top` and theirs. It clears the
        row's counts. Empty cells are passed over where none of them could raise `top`."""
        cdef int64_t k, j, width = self.cols.size, size = self.rows.sums[i]
        cdef fw_residual* cells = self.statistic.residuals.cells + i * width
        cdef bint sparse = size < width and self.statistic.residuals.empty_top[i] <= top
        for k in range(size if sparse else width):
            j = items[k] if sparse else k  # A cell that comes up again has been cleared by then.
            top = fw_visit(cells + j, self.counts[j], top)
            self.counts[j] = 0
        return top
