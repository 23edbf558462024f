"""Visits every table of a fiber, as the integer points x + t_0 b_0 + ... + t_(d-1) b_(d-1).

The lattice basis b is in echelon form, so each cell, and each sum of cells, is final once some
t_k is chosen. Keeping those within their bounds gives the range of t_k.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint64_t

from fiberwalk._native.common cimport fw_below, fw_rng, fw_stopped, fw_uniform, load_rng
from fiberwalk._native.scorers cimport CellSum, CellTerms, CoreSource, Scorer

import numpy as np


cdef inline int64_t floor_quotient(int64_t a, int64_t b) noexcept nogil:
    if b == 1:
        return a
    return a // b - (a % b < 0)


@cython.final
cdef class Enumerator:
    """See `fiberwalk._sampler.enumeration.Tree` for the arrays."""

    cdef const int64_t[::1] low, high, move_start, bound_start, leaf_start
    cdef const int64_t[:, ::1] moves, bounds
    cdef const int64_t[::1] leaves
    cdef int64_t[::1] point, t, last
    cdef double[::1] value, surprise
    cdef Py_ssize_t depth, level
    cdef Scorer scorer
    cdef CellTerms weights, terms
    cdef readonly bint done
    cdef readonly int64_t nodes

    def __init__(self, tree, CellTerms weights not None, Scorer scorer not None):
        self.point, self.low, self.high = tree.point.copy(), tree.low, tree.high
        self.move_start, self.moves = tree.move_start, tree.moves
        self.bound_start, self.bounds = tree.bound_start, tree.bounds
        self.leaf_start, self.leaves = tree.leaf_start, tree.leaves
        self.depth = len(tree.move_start) - 1
        self.t, self.last = np.zeros((2, self.depth), dtype=np.int64)
        self.value, self.surprise = np.zeros((2, self.depth + 1))
        self.weights, self.scorer = weights, scorer
        self.terms = scorer.terms if isinstance(scorer, CellSum) else None
        self.settle(-1)
        self.enter(0)

    cdef inline void go(self, Py_ssize_t level, int64_t t) noexcept nogil:
        cdef Py_ssize_t k
        cdef int64_t step = t - self.t[level]
        for k in range(self.move_start[level], self.move_start[level + 1]):
            self.point[self.moves[k, 0]] += step * self.moves[k, 1]
        self.t[level] = t

    cdef inline void enter(self, Py_ssize_t level) noexcept nogil:
        """Finds the range of t at this level, and goes to just before it. Expects t = 0."""
        cdef Py_ssize_t k, entry
        cdef int64_t slope, down, up, first = -INT64_MAX, last = INT64_MAX
        for k in range(self.bound_start[level], self.bound_start[level + 1]):
            entry, slope = self.bounds[k, 0], self.bounds[k, 1]
            down, up = self.point[entry] - self.low[entry], self.high[entry] - self.point[entry]
            if slope < 0:
                slope, down, up = -slope, up, down
            first = max(first, -floor_quotient(down, slope))
            last = min(last, floor_quotient(up, slope))
        if first > last:
            self.last[level] = 0
        else:
            self.last[level] = last
            self.go(level, first - 1)

    cdef inline void settle(self, Py_ssize_t level) noexcept nogil:
        """Adds the terms of the cells that are final at this level; -1 has the constant ones."""
        cdef Py_ssize_t k, cell
        cdef double value = self.value[level] if level >= 0 else 0
        cdef double surprise = self.surprise[level] if level >= 0 else 0
        for k in range(self.leaf_start[level + 1], self.leaf_start[level + 2]):
            cell = self.leaves[k]
            surprise += self.weights.term(cell, self.point[cell])
            if self.terms is not None:
                value += self.terms.term(cell, self.point[cell])
        self.value[level + 1], self.surprise[level + 1] = value, surprise

    def run(self, double[::1] values, double[::1] log_weights, const int64_t[::1] stop):
        """Writes the next tables' scores and log Poisson probabilities, and returns how many."""
        cdef Py_ssize_t level = self.level, count = 0
        cdef int64_t quota = self.nodes + 16 * values.shape[0]
        with nogil:
            while count < values.shape[0] and self.nodes < quota and not fw_stopped(&stop[0]):
                if self.t[level] == self.last[level]:
                    self.go(level, 0)
                    if level == 0:
                        self.done = True
                        break
                    level -= 1
                    continue
                self.nodes += 1
                self.go(level, self.t[level] + 1)
                self.settle(level)
                if level + 1 < self.depth:
                    level += 1
                    self.enter(level)
                    continue
                log_weights[count] = -self.surprise[self.depth]
                if self.terms is None:
                    values[count] = self.scorer.score(&self.point[0])
                else:
                    values[count] = self.value[self.depth]
                count += 1
        self.level = level
        return count

    def estimate(self, Py_ssize_t probes, const uint64_t[::1] state):
        """Knuth's unbiased estimates of the inner nodes and the leaves, from random descents.

        Call it before `run`.
        """
        cdef fw_rng rng = load_rng(state)
        cdef Py_ssize_t level, _probe
        cdef int64_t choices
        cdef double inner = 0, leaves = 0, width
        with nogil:
            self.go(0, 0)
            for _probe in range(probes):
                width = 1
                for level in range(self.depth):
                    inner += width
                    self.enter(level)
                    choices = self.last[level] - self.t[level]
                    width *= choices
                    if choices == 0:
                        break
                    self.go(level, self.t[level] + 1 + <int64_t>fw_below(&rng, choices))
                leaves += width
                for level in range(self.depth):
                    self.go(level, 0)
            self.enter(0)
        return inner / probes, leaves / probes


@cython.final
cdef class ListedCores(CoreSource):
    """Independent draws from a list of flat cores, given their cumulative probabilities."""

    cdef const int64_t[:, ::1] cores
    cdef const double[::1] cdf
    cdef fw_rng rng

    def __init__(self, const int64_t[:, ::1] cores, const double[::1] cdf):
        self.cores, self.cdf = cores, cdf

    def seed(self, const uint64_t[::1] state):
        self.rng = load_rng(state)

    cdef const int64_t* next_core(self, const int64_t* stop) noexcept nogil:
        cdef double u = fw_uniform(&self.rng)
        cdef Py_ssize_t middle, low = 0, high = self.cdf.shape[0] - 1
        while low < high:
            middle = (low + high) // 2
            if self.cdf[middle] > u:
                high = middle
            else:
                low = middle + 1
        return &self.cores[low, 0]
