"""Exact tests of independence for one table after another. The tuned kernels are in small/.

Tables come as a block of shape (n, R, C). `found` has a row for each of the statistic, the p-value
and its log10, and a column for each table. A table that is not served, because of its cost or
because it does not hold counts, gets NaN. `SmallTail` takes one table, whatever its cost.
"""

cimport cython
from libc.math cimport INFINITY, M_LOG10E, NAN, exp, isnan, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memset

from fiberwalk._native.core.common cimport fw_stopped
from fiberwalk._native.exact.network cimport FW_FINE, fw_answer, sum_tail
from fiberwalk._native.core.scorers cimport (
    CRESSIE_READ,
    DEVIANCE,
    FREEMAN_TUKEY,
    PEARSON,
    SURPRISE,
    Term,
    cell_term,
)
from fiberwalk._native.core.terms cimport log_factorial

import numpy as np

from fiberwalk import _limits

include "small/ties.pxi"


cdef extern from "exact/small/two_by_two.h" nogil:
    enum:
        FW_FEW_ITEMS
        FW_TABLED

    ctypedef struct fw_cached:
        pass

    ctypedef struct fw_terms:
        double (*term)(int, double, double) noexcept nogil
        int (*compare)(int, const int64_t*, const int64_t*, int, int, double) noexcept nogil
        int kind, is_pearson, deviance, wants_ties
        const int64_t* stop
        const double* tabled
        void* cache
        int64_t cache_size
        uint64_t last_key
        double observed

    ctypedef struct fw_law:
        int poisson
        const double* log_factorial

    ctypedef struct fw_scaled:
        double factor, log_scale

    ctypedef struct fw_tail:
        fw_scaled extreme, tied, all

    void fw_add(fw_scaled* sum, double factor, double log_scale)
    fw_scaled fw_two_by_two(
        const int64_t* table, int64_t total, int side, fw_terms* terms, const fw_law* law,
        fw_scaled* tied,
    )


cdef extern from "exact/small/layers.h" nogil:
    ctypedef struct fw_point:
        pass

    ctypedef struct fw_size:
        double steps, layers, counts

    void fw_fill_binomials()
    int fw_arrange(
        const int64_t* table, int rows, int cols, int64_t total, fw_terms* terms, fw_point* point
    )
    fw_size fw_guess_size(
        const fw_point* point, int height, const fw_terms* terms, double cache_size
    )
    void fw_sum_fiber(
        fw_point* point, int height, const fw_terms* terms, int task, int tasks, fw_tail* tail
    )


cdef enum:
    # The terms that each cell remembers, at least and at most. These bear on speed alone.
    SMALL_CACHE = 512
    LARGE_CACHE = 65536
    # A long sum is cut into parts for threads, each of at least so many steps.
    MOST_PARTS = 128
    PART_STEPS = 1000000

cdef enum:
    STATISTIC
    PVALUE
    LOG10_PVALUE

cdef int64_t MAX_TOTAL = _limits.MAX_TOTAL
cdef double SMALLEST_PVALUE = _limits.SMALLEST_PVALUE
cdef int64_t NEVER_STOP = 0

# The fit enters these two statistics only through count × log(fit), whose sum the margins fix. So
# terms at a fit of 1 put the tables in the same order, and one list of them serves every table.
cdef double[FW_TABLED] LOG_FACTORIALS
cdef double[FW_TABLED] DEVIANCES


cdef void fill_tabled_terms() noexcept:
    cdef int count
    for count in range(FW_TABLED):
        LOG_FACTORIALS[count] = log_factorial(count)
        DEVIANCES[count] = cell_term(DEVIANCE, count, 1)


fill_tabled_terms()
fw_fill_binomials()
cdef fw_law LAW
LAW.poisson, LAW.log_factorial = SURPRISE, &LOG_FACTORIALS[0]


cdef double term_of(int kind, double count, double expected) noexcept nogil:
    return cell_term(<Term>kind, count, expected)


cdef inline int64_t total_of(const int64_t* table, Py_ssize_t cells) noexcept nogil:
    """-1 unless the table holds counts, within the limit."""
    cdef uint64_t total = 0
    cdef bint wrong = False
    cdef Py_ssize_t cell
    for cell in range(cells):
        wrong |= <uint64_t>table[cell] > <uint64_t>MAX_TOTAL
        total += <uint64_t>table[cell]
    return -1 if wrong or total > <uint64_t>MAX_TOTAL else <int64_t>total


cdef inline double statistic_of(
    const int64_t* table, Py_ssize_t rows, Py_ssize_t cols, int64_t total, Term kind,
    double* col_sums,
) noexcept nogil:
    """As results report it. `col_sums` is scratch space."""
    cdef double value = 0, row_sum
    cdef Py_ssize_t i, j
    if kind == SURPRISE:
        for i in range(rows * cols):
            if table[i] < FW_TABLED:
                value += LOG_FACTORIALS[table[i]]
            else:
                value += log_factorial(table[i])
        return value
    for j in range(cols):
        col_sums[j] = 0
        for i in range(rows):
            col_sums[j] += table[i * cols + j]
    for i in range(rows):
        row_sum = 0
        for j in range(cols):
            row_sum += table[i * cols + j]
        if row_sum:
            for j in range(cols):
                value += cell_term(kind, table[i * cols + j], row_sum * col_sums[j] / total)
    return value


cdef inline fw_scaled share(fw_scaled part, fw_scaled whole) noexcept nogil:
    """A share that is 1 but for rounding is 1. Sums of the same weights agree to about 1e-15."""
    part.factor, part.log_scale = part.factor / whole.factor, part.log_scale - whole.log_scale
    if part.log_scale:  # The factor may be far from 1, and exp(log_scale) may then underflow.
        part.factor, part.log_scale = 1, part.log_scale + log(part.factor)
    elif part.factor > 1 - 1e-13:
        part.factor = 1
    return part


cdef inline double pvalue_of(fw_scaled chance) noexcept nogil:
    cdef double value = chance.factor * exp(chance.log_scale) if chance.log_scale else chance.factor
    return max(min(value, 1), SMALLEST_PVALUE)


cdef inline double log_of(fw_scaled chance) noexcept nogil:
    return min(log(chance.factor) + chance.log_scale, 0)


cdef inline void report(fw_scaled chance, double* pvalue, double* log10_pvalue) noexcept nogil:
    pvalue[0] = pvalue_of(chance)
    log10_pvalue[0] = log_of(chance) * M_LOG10E


cdef int open_terms(fw_terms* terms, Term kind, int64_t cache_size) except -1:
    """The caller frees `terms.cache`."""
    terms.term, terms.compare, terms.stop = term_of, compare_close, &NEVER_STOP
    terms.kind, terms.is_pearson, terms.deviance = kind, kind == PEARSON, DEVIANCE
    terms.wants_ties, terms.last_key, terms.tabled = False, 0, NULL
    terms.cache, terms.cache_size = NULL, cache_size
    if kind == SURPRISE:
        terms.tabled = LOG_FACTORIALS
    elif kind == DEVIANCE:
        terms.tabled = DEVIANCES
    if cache_size and kind != PEARSON:
        terms.cache = calloc(9 * cache_size, sizeof(fw_cached))
        if terms.cache == NULL:
            raise MemoryError
    return 0


# A table with 2 or 3 rows and columns, which is ready to be summed.
cdef struct Small:
    const int64_t* counts
    int64_t[9] trimmed
    int64_t total
    bint by_line
    # Unless it is summed as a line: the table as `fw_arrange` leaves it.
    fw_point point
    int height


cdef bint trim(const int64_t* table, int* rows, int* cols, int64_t* trimmed) noexcept nogil:
    """Copies a table without its empty rows and columns, but at least 2×2. False if over 3×3."""
    cdef Py_ssize_t i, j, height = 0, width = 0
    cdef const int64_t* lines[3]
    cdef Py_ssize_t[3] places
    for i in range(rows[0]):
        for j in range(cols[0]):
            if table[i * cols[0] + j]:
                if height == 3:
                    return False
                lines[height] = table + i * cols[0]
                height += 1
                break
    for j in range(cols[0]):
        for i in range(height):
            if lines[i][j]:
                if width == 3:
                    return False
                places[width] = j
                width += 1
                break
    rows[0], cols[0] = max(height, 2), max(width, 2)
    memset(trimmed, 0, 9 * sizeof(int64_t))
    for i in range(height):
        for j in range(width):
            trimmed[i * cols[0] + j] = lines[i][places[j]]
    return True


cdef inline double line_steps(int64_t total) noexcept nogil:
    return 50 if total < FW_FEW_ITEMS else 200 + 2 * sqrt(total)


cdef inline fw_size prepare(
    Small* small, const int64_t* table, int rows, int cols, int64_t total, fw_terms* terms,
    double cache_size,
) noexcept nogil:
    """Guesses the size of the sum. Its steps are infinite if the table is not small."""
    cdef fw_size size
    size.steps, size.layers, size.counts = INFINITY, 1, 0
    small.counts, small.total = table, total
    if total < 0:
        return size
    if not (2 <= rows <= 3 and 2 <= cols <= 3) or (total >= FW_FEW_ITEMS and rows * cols > 4):
        if not trim(table, &rows, &cols, small.trimmed):
            return size
        small.counts = small.trimmed
    # With few items a 2×2 table keeps more digits as a strip, at a cost that shows only in a block.
    small.by_line = rows * cols == 4 and total >= FW_FEW_ITEMS
    if small.by_line:
        size.steps = line_steps(total)
        return size
    small.height = fw_arrange(small.counts, rows, cols, total, terms, &small.point)
    if small.height == 2 and total < FW_FEW_ITEMS:
        size.steps = 1000
        return size
    return fw_guess_size(&small.point, small.height, terms, cache_size)


cdef inline void sum_prepared(
    Small* small, fw_terms* terms, int part, int parts, fw_tail* tail
) noexcept nogil:
    memset(tail, 0, sizeof(fw_tail))
    if small.by_line:
        tail.extreme = fw_two_by_two(small.counts, small.total, 0, terms, &LAW, &tail.tied)
        tail.all.factor = 1
    else:
        fw_sum_fiber(&small.point, small.height, terms, part, parts, tail)


@cython.final
cdef class SmallTail:
    """One sum of any length: `sum_part` for each of `parts`, on any threads, and then `result`.

    `steps` is its cost. It is infinite, and there are no parts, if the table is not small.
    """

    cdef readonly double steps
    cdef readonly int parts
    cdef const int64_t[:, ::1] table
    cdef const int64_t[::1] stop
    cdef int64_t total, cache_size
    cdef Term kind
    cdef fw_tail[MOST_PARTS] tails

    def __init__(self, const int64_t[:, ::1] table, Term kind, const int64_t[::1] stop):
        cdef int rows = table.shape[0], cols = table.shape[1]
        cdef Small small
        cdef fw_terms terms
        if not (rows and cols and stop.shape[0]):
            raise ValueError("the table or the stop flag is empty")
        self.table, self.kind, self.stop = table, kind, stop
        self.total = total_of(&table[0, 0], rows * cols)
        open_terms(&terms, kind, 1)
        size = prepare(&small, &table[0, 0], rows, cols, self.total, &terms, LARGE_CACHE)
        free(terms.cache)
        # Most small tables have no use for a cache, which would cost more than their sum.
        is_tabled = terms.tabled != NULL and self.total < FW_TABLED
        self.steps, self.cache_size = size.steps, 0 if is_tabled else SMALL_CACHE
        if size.steps < INFINITY:
            self.parts = <int>min(1 + size.steps / PART_STEPS, size.layers, MOST_PARTS)
        while 0 < self.cache_size < min(2 * size.counts, LARGE_CACHE):
            self.cache_size *= 2

    def sum_part(self, int part):
        cdef int rows = self.table.shape[0], cols = self.table.shape[1]
        cdef Small small
        cdef fw_terms terms
        cdef fw_tail tail
        if not 0 <= part < self.parts:
            raise IndexError(part)
        open_terms(&terms, self.kind, self.cache_size)
        terms.wants_ties, terms.stop = True, &self.stop[0]
        with nogil:
            prepare(&small, &self.table[0, 0], rows, cols, self.total, &terms, LARGE_CACHE)
            sum_prepared(&small, &terms, part, self.parts, &tail)
        free(terms.cache)
        self.tails[part] = tail

    def result(self):
        """The p-value, the mid-p value, and the natural log of the first."""
        cdef fw_tail whole
        cdef int k
        memset(&whole, 0, sizeof(whole))
        for k in range(self.parts):
            fw_add(&whole.extreme, self.tails[k].extreme.factor, self.tails[k].extreme.log_scale)
            fw_add(&whole.tied, self.tails[k].tied.factor, self.tails[k].tied.log_scale)
            fw_add(&whole.all, self.tails[k].all.factor, self.tails[k].all.log_scale)
        chance = share(whole.extreme, whole.all)
        fw_add(&whole.extreme, -whole.tied.factor / 2, whole.tied.log_scale)
        return pvalue_of(chance), pvalue_of(share(whole.extreme, whole.all)), log_of(chance)


def sum_small(
    const int64_t[:, :, ::1] tables, Term kind, int side, double most_steps, double run_steps,
    double[:, :] found,
):
    """For tables with up to 3 rows and columns that are not empty. `side` is for 2×2 tables.

    Passes over a table that takes over `most_steps`. Returns how many tables it has been through,
    once it has been through them all or has taken about `run_steps`.
    """
    cdef int rows = tables.shape[1], cols = tables.shape[2]
    cdef Py_ssize_t done = 0
    cdef const int64_t* table
    cdef int64_t total
    cdef double steps = 0, needed
    cdef fw_scaled chance
    cdef Small small
    cdef fw_tail tail
    cdef fw_terms terms
    if not rows * cols or found.shape[1] < tables.shape[0]:
        raise ValueError("the tables or their results have the wrong shape")
    cdef double[::1] col_sums = np.empty(cols)
    open_terms(&terms, kind, SMALL_CACHE)
    with nogil:
        while done < tables.shape[0] and steps < run_steps:
            table = &tables[done, 0, 0]
            total, chance.factor = total_of(table, rows * cols), NAN
            if total >= 0 and rows == 2 and cols == 2:
                steps += line_steps(total)
                chance = fw_two_by_two(table, total, side, &terms, &LAW, &tail.tied)
            elif total >= 0:
                needed = prepare(&small, table, rows, cols, total, &terms, SMALL_CACHE).steps
                if needed <= most_steps:
                    steps += needed
                    sum_prepared(&small, &terms, 0, 1, &tail)
                    chance = share(tail.extreme, tail.all)
            if isnan(chance.factor):
                found[STATISTIC, done] = found[PVALUE, done] = found[LOG10_PVALUE, done] = NAN
            else:
                report(chance, &found[PVALUE, done], &found[LOG10_PVALUE, done])
                found[STATISTIC, done] = (
                    statistic_of(table, rows, cols, total, kind, &col_sums[0])
                    if kind == DEVIANCE or (kind == SURPRISE and total >= FW_TABLED)
                    else terms.observed
                )
            done += 1
    free(terms.cache)
    return done


def sum_by_network(
    const int64_t[:, :, ::1] tables, Term kind, double most_steps, double most_bytes,
    double[:, :] found, const int64_t[::1] stop,
):
    """For any shape. It serves only the tables whose p-value in `found` is NaN."""
    cdef Py_ssize_t k, rows = tables.shape[1], cols = tables.shape[2]
    cdef const int64_t* table
    cdef int64_t total
    cdef fw_answer answer
    cdef fw_scaled chance
    if not rows * cols or found.shape[1] < tables.shape[0]:
        raise ValueError("the tables or their results have the wrong shape")
    cdef double[::1] col_sums = np.empty(cols)
    with nogil:
        for k in range(tables.shape[0]):
            table = &tables[k, 0, 0]
            total = total_of(table, rows * cols)
            if total < 0 or not isnan(found[PVALUE, k]) or fw_stopped(&stop[0]):
                continue
            if FW_FINE == sum_tail(
                table, rows, cols, kind, most_steps, most_bytes, &stop[0], &answer
            ):
                chance.factor, chance.log_scale = 1, answer.log_tail
                report(chance, &found[PVALUE, k], &found[LOG10_PVALUE, k])
                found[STATISTIC, k] = statistic_of(table, rows, cols, total, kind, &col_sums[0])


def read_lists(list given, int64_t[:, :, ::1] tables):
    """Copies tables that are lists of lists of ints. Any other gets a first count of -1."""
    cdef Py_ssize_t k
    for k in range(min(len(given), tables.shape[0])):
        if not read_list(given[k], tables.shape[1], tables.shape[2], &tables[k, 0, 0]):
            tables[k, 0, 0] = -1


cdef bint read_list(table, Py_ssize_t rows, Py_ssize_t cols, int64_t* counts) except -1:
    if type(table) is not list or len(<list>table) != rows:
        return False
    for row in <list>table:
        if type(row) is not list or len(<list>row) != cols:
            return False
        for count in <list>row:
            if type(count) is not int:
                return False
            try:
                counts[0] = count
            except OverflowError:
                return False
            counts += 1
    return True
