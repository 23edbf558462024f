"""Scorers turn a table into a number. Samplers feed them and know no statistic by name.

A scorer has scratch space, so each thread needs its own. `CellTerms` is read-only and shared.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from fiberwalk._native.core.terms cimport (
    cressie_read_term,
    deviance_term,
    freeman_tukey_term,
    log_factorial,
    pearson_term,
    surprise_term,
)

import numpy as np

# Lookup tables stay within the second-level cache.
cdef Py_ssize_t MOST_KNOWN_TERMS = 1 << 16


cdef class Scorer:
    """`score` reads a whole table. A chain then reports each move to `shift`, before it takes
    it, and asks for `current`."""

    cdef double score(self, const int64_t* table) noexcept nogil:
        return 0

    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        pass

    cdef double current(self, const int64_t* table) noexcept nogil:
        return self.score(table)

    def __call__(self, const int64_t[::1] table):
        cdef double value
        if table.shape[0] != self.cells:
            raise ValueError(f"expected {self.cells} cells, not {table.shape[0]}")
        with nogil:
            value = self.score(&table[0])
        return value


cdef class CoreSource:
    """Gives core tables, flat and row-major, each valid until the next is asked for."""

    cdef const int64_t* next_core(self, const int64_t* stop) noexcept nogil:
        return NULL


cdef double cell_term(Term kind, double count, double expected) noexcept nogil:
    """One cell's share of a statistic. A cell with a fit of 0 has none."""
    if expected <= 0:
        return 0
    if kind == PEARSON:
        return pearson_term(count, expected, 1 / expected)
    if kind == DEVIANCE:
        return deviance_term(count, expected)
    if kind == FREEMAN_TUKEY:
        return freeman_tukey_term(count, expected)
    if kind == CRESSIE_READ:
        return cressie_read_term(count, expected)
    return surprise_term(count, expected)


def sum_of_terms(Term kind, const int64_t[::1] table, const double[::1] expected):
    """The statistic of one flat table, summed in the blocks of `CellSum`."""
    cdef Py_ssize_t cell, cells = table.shape[0]
    cdef double total = 0, part = 0
    if expected.shape[0] != cells:
        raise ValueError(f"expected {expected.shape[0]} cells, not {cells}")
    with nogil:
        for cell in range(cells):
            if cell % 1024 == 0:
                total, part = total + part, 0
            part += cell_term(kind, table[cell], expected[cell])
    return total + part


def sum_of_log_factorials(const int64_t[::1] table):
    """The statistic of Fisher's ordering as it is reported. Kahan's sum keeps all its digits."""
    cdef Py_ssize_t cell
    cdef double total = 0, lost = 0, term, before
    with nogil:
        for cell in range(table.shape[0]):
            if table[cell] > 1:
                before, term = total, log_factorial(table[cell]) + lost
                total += term
                lost = term - (total - before)
    return total


@cython.final
cdef class CellTerms:
    """The terms of a statistic that is a sum over cells, given the flat fitted table."""

    def __init__(self, Term kind, const double[::1] expected):
        cdef Py_ssize_t cell, k, cells = expected.shape[0]
        self.kind = kind
        self.expected = expected
        fitted = np.asarray(expected)
        if kind == PEARSON:
            self.inverse = reciprocal(fitted)
            return
        self.width = min(int(12 * sqrt(fitted.max())) + 12, MOST_KNOWN_TERMS // cells)
        if self.width < 4:
            self.width = 0
            return
        self.first = np.maximum(fitted - self.width // 2, 0).astype(np.int64)
        self.known = np.empty(cells * self.width)
        for cell in range(cells):
            for k in range(self.width):
                self.known[cell * self.width + k] = cell_term(
                    kind, self.first[cell] + k, expected[cell]
                )

    def __reduce__(self):
        return CellTerms, (self.kind, np.asarray(self.expected))


@cython.final
cdef class CellSum(Scorer):
    """A sum of cell terms. Along a chain it is updated from the changed cells, and summed afresh
    whenever its drift could put it on the wrong side of a tie with `observed`."""

    def __init__(self, CellTerms terms not None, double observed=-1, double tolerance=0):
        self.terms = terms
        self.cells = terms.expected.shape[0]
        self.observed = observed
        self.tolerance = tolerance

    cdef double score(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t cell, start = 0
        cdef double total = 0, part
        while start < self.cells:  # Summing in blocks keeps the rounding error small.
            part = 0
            for cell in range(start, min(start + 1024, self.cells)):
                part += self.terms.term(cell, table[cell])
            total += part
            start += 1024
        self.running, self.drift, self.updates = total, 0, 0
        return total

    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t k
        cdef int64_t count
        cdef double before = 0, after = 0
        for k in range(size):
            count = table[cells[k]]
            before += self.terms.term(cells[k], count)
            after += self.terms.term(cells[k], count + values[k])
        self.running += after - before
        self.drift += DBL_EPSILON * (fabs(self.running) + size * (before + after))
        self.updates += size

    cdef double current(self, const int64_t* table) noexcept nogil:
        if self.updates and (
            self.updates > 16 * self.cells + 4096
            or fabs(self.running - self.observed) <= self.tolerance + self.drift
        ):
            return self.score(table)
        return self.running


@cython.final
cdef class Keeper(Scorer):
    """Copies each table into the next row of `tables`, round and round, and scores it 0."""

    cdef int64_t[:, ::1] tables
    cdef public Py_ssize_t position

    def __init__(self, int64_t[:, ::1] tables not None):
        self.tables = tables
        self.cells = tables.shape[1]

    cdef double score(self, const int64_t* table) noexcept nogil:
        if self.position >= self.tables.shape[0]:
            self.position = 0
        memcpy(&self.tables[self.position, 0], table, self.cells * sizeof(int64_t))
        self.position += 1
        return 0


cdef object reciprocal(values):
    """With 0 for 0."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


@cython.final
cdef class LargestSplit(Scorer):
    """The largest Pearson statistic among the 2×2 tables got by splitting at each corner.

    `rows` and `cols` are the margins. A split with an empty side scores 0. It takes one pass.
    """

    cdef const double[::1] above, left, row_scale, col_scale
    cdef double[::1] corner
    cdef double total

    def __init__(self, rows, cols):
        n = self.total = float(rows.sum())
        above = np.cumsum(rows[:len(rows) - 1], dtype=float)
        left = np.cumsum(cols[:len(cols) - 1], dtype=float)
        self.cells, self.above, self.left = len(rows) * len(cols), above, left
        self.row_scale = n * reciprocal(above * (n - above))
        self.col_scale = reciprocal(left * (n - left))
        self.corner = np.empty(len(cols))

    def every_split(self, const int64_t[::1] table, double[::1] out):
        """Writes the statistic of each corner, row by row."""
        self.search(&table[0], &out[0])

    cdef double score(self, const int64_t* table) noexcept nogil:
        return self.search(table, NULL)

    cdef inline double search(self, const int64_t* table, double* out) noexcept nogil:
        cdef Py_ssize_t i, j, inner = self.left.shape[0]
        cdef int64_t run
        cdef double best = 0, row_best, above, a, c, gap, value
        for j in range(inner):
            self.corner[j] = 0
        for i in range(self.above.shape[0]):
            run, row_best, above = 0, 0, self.above[i]
            for j in range(inner):
                run += table[i * (inner + 1) + j]
                a = self.corner[j] = self.corner[j] + run
                c = self.left[j] - a
                # The four counts are exact, so ad - bc stays accurate beside a huge corner.
                gap = a * (self.total - above - c) - (above - a) * c
                value = gap * gap * self.col_scale[j]
                row_best = max(row_best, value)
                if out != NULL:
                    out[i * inner + j] = value * self.row_scale[i]
            best = max(best, row_best * self.row_scale[i])
        return best


cdef class Residuals(Scorer):
    """Scores a table by its largest absolute residual, and counts in `cells` which reached their
    observed ones. residuals.h describes the arrays.

    Given `by_empty`, it keeps a list of the occupied cells along a chain, and visits only those and
    one empty cell. `by_empty` has the cells in which a count of 0 has the largest residuals, from
    the largest down. It must have more than can be occupied, or else all.
    """

    def __init__(self, cells, empty_top, const int64_t[::1] by_empty=None):
        self.residuals, self.empty_top = cells.view("f8, f8, f8, f8, f8, f8")[:, 0], empty_top
        self.cells, self.view = len(cells), fw_residuals(&self.residuals[0], &self.empty_top[0])
        self.by_empty, self.keeps_list = by_empty, by_empty is not None
        if self.keeps_list:
            self.listed, self.is_listed = np.empty(self.cells, "i8"), np.zeros(self.cells, "u1")

    def __call__(self, table):
        # A chain shows its first table in this way, and that one must not count.
        self.has_followed = False
        return 0.0

    cdef double score(self, const int64_t* table) noexcept nogil:
        """Where no empty cell of a row could have the largest residual, it passes over empty cells
        four at a time."""
        cdef Py_ssize_t row, j, k, width = self.cells // self.empty_top.shape[0]
        cdef fw_residual* cells
        cdef const int64_t* counts
        cdef double top = 0
        self.has_followed = False
        for row in range(self.empty_top.shape[0]):
            cells, counts, j = &self.residuals[row * width], &table[row * width], 0
            if self.empty_top[row] <= top:
                while j + 4 <= width:
                    if counts[j] | counts[j + 1] | counts[j + 2] | counts[j + 3]:
                        for k in range(4):
                            top = fw_visit(cells + j + k, counts[j + k], top)
                    j += 4
            for k in range(j, width):
                top = fw_visit(cells + k, counts[k], top)
        return top

    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t k
        if self.has_followed:
            for k in range(size):
                if values[k] > 0:
                    self.note(cells[k])

    cdef void note(self, int64_t cell) noexcept nogil:
        if not self.is_listed[cell]:
            self.is_listed[cell], self.listed[self.count] = True, cell
            self.count += 1

    cdef double current(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t k, cell, kept = 0
        cdef double top = 0
        if not self.keeps_list:
            return self.score(table)
        if not self.has_followed:
            for cell in range(self.cells):
                if table[cell]:
                    self.note(cell)
            self.has_followed = True
        for k in range(self.count):
            cell = self.listed[k]
            self.listed[kept], self.is_listed[cell] = cell, table[cell] != 0
            kept += table[cell] != 0
        self.count = kept
        for k in range(kept):
            top = fw_visit(&self.residuals[self.listed[k]], table[self.listed[k]], top)
        for k in range(self.by_empty.shape[0]):
            if not table[self.by_empty[k]]:
                return fw_visit(&self.residuals[self.by_empty[k]], 0, top)
        return top


@cython.final
cdef class GradedCells(Residuals):
    """Also writes the score, and then a grade for each cell, into the next of `rows`. The grade
    is 2 if the cell reaches its observed residual, else 1 if some other cell does, else 0."""

    cdef double[:, ::1] rows
    cdef public Py_ssize_t position

    def __init__(self, cells, empty_top, double[:, ::1] rows not None):
        Residuals.__init__(self, cells, empty_top)
        self.rows = rows

    cdef double score(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t cell
        cdef double least, top = Residuals.score(self, table)
        cdef double* row = &self.rows[self.position % self.rows.shape[0], 0]
        self.position += 1
        row[0] = top
        for cell in range(self.cells):
            least = self.residuals[cell].least
            row[1 + cell] = <int>(top >= least) + (
                fw_residual_size(&self.residuals[cell], table[cell]) >= least
            )
        return top
