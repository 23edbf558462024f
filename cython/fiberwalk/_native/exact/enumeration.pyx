"""Visits every table of a fiber, as the integer points x + t_0 b_0 + ... + t_(d-1) b_(d-1).

The lattice basis b is in echelon form, so each cell, and each sum of cells, is final once some
t_k is chosen. Keeping those within their bounds gives the range of t_k.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint64_t

from fiberwalk._native.core.common cimport fw_below, fw_rng, fw_stopped, fw_uniform, load_rng
from fiberwalk._native.core.scorers cimport CellSum, CellTerms, CoreSource, Scorer

import numpy as np


cdef inline int64_t floor_quotient(int64_t a, int64_t b) noexcept nogil:
    if b == 1:
        return a
    return a // b - (a % b < 0)


@cython.final
cdef class Enumerator:
    """See `fiberwalk._engines.exact.tree.Tree` for the arrays."""

    cdef const int64_t[::1] low, high, move_start, bound_start, final_start
    cdef const int64_t[:, ::1] moves, bounds
    cdef const int64_t[::1] final_cells
    cdef int64_t[::1] point, t, last
    cdef double[::1] value, surprise
    cdef Py_ssize_t tiers, tier
    cdef Scorer scorer
    cdef CellTerms weights, terms
    cdef readonly bint done
    cdef readonly int64_t nodes

    def __init__(self, tree, CellTerms weights not None, Scorer scorer not None):
        self.point, self.low, self.high = tree.point.copy(), tree.low, tree.high
        self.move_start, self.moves = tree.move_start, tree.moves
        self.bound_start, self.bounds = tree.bound_start, tree.bounds
        self.final_start, self.final_cells = tree.final_start, tree.final_cells
        self.tiers = len(tree.move_start) - 1
        self.t, self.last = np.zeros((2, self.tiers), dtype=np.int64)
        self.value, self.surprise = np.zeros((2, self.tiers + 1))
        self.weights, self.scorer = weights, scorer
        self.terms = scorer.terms if isinstance(scorer, CellSum) else None
        self.settle(-1)
        self.enter(0)

    cdef inline void go(self, Py_ssize_t tier, int64_t t) noexcept nogil:
        cdef Py_ssize_t k
        cdef int64_t step = t - self.t[tier]
        for k in range(self.move_start[tier], self.move_start[tier + 1]):
            self.point[self.moves[k, 0]] += step * self.moves[k, 1]
        self.t[tier] = t

    cdef inline void enter(self, Py_ssize_t tier) noexcept nogil:
        """Finds the range of t at this tier, and goes to just before it. Expects t = 0."""
        cdef Py_ssize_t k, entry
        cdef int64_t slope, down, up, first = -INT64_MAX, last = INT64_MAX
        for k in range(self.bound_start[tier], self.bound_start[tier + 1]):
            entry, slope = self.bounds[k, 0], self.bounds[k, 1]
            down, up = self.point[entry] - self.low[entry], self.high[entry] - self.point[entry]
            if slope < 0:
                slope, down, up = -slope, up, down
            first = max(first, -floor_quotient(down, slope))
            last = min(last, floor_quotient(up, slope))
        if first > last:
            self.last[tier] = 0
        else:
            self.last[tier] = last
            self.go(tier, first - 1)

    cdef inline void settle(self, Py_ssize_t tier) noexcept nogil:
        """Adds the terms of the cells that are final at this tier; -1 has the constant ones."""
        cdef Py_ssize_t k, cell
        cdef double value = self.value[tier] if tier >= 0 else 0
        cdef double surprise = self.surprise[tier] if tier >= 0 else 0
        for k in range(self.final_start[tier + 1], self.final_start[tier + 2]):
            cell = self.final_cells[k]
            surprise += self.weights.term(cell, self.point[cell])
            if self.terms is not None:
                value += self.terms.term(cell, self.point[cell])
        self.value[tier + 1], self.surprise[tier + 1] = value, surprise

    def run(self, double[::1] values, double[::1] log_weights, const int64_t[::1] stop):
        """Writes the next tables' scores and log Poisson probabilities, and returns how many."""
        cdef Py_ssize_t tier = self.tier, count = 0
        cdef int64_t quota = self.nodes + 16 * values.shape[0]
        with nogil:
            while count < values.shape[0] and self.nodes < quota and not fw_stopped(&stop[0]):
                if self.t[tier] == self.last[tier]:
                    self.go(tier, 0)
                    if tier == 0:
                        self.done = True
                        break
                    tier -= 1
                    continue
                self.nodes += 1
                self.go(tier, self.t[tier] + 1)
                self.settle(tier)
                if tier + 1 < self.tiers:
                    tier += 1
                    self.enter(tier)
                    continue
                log_weights[count] = -self.surprise[self.tiers]
                if self.terms is None:
                    values[count] = self.scorer.score(&self.point[0])
                else:
                    values[count] = self.value[self.tiers]
                count += 1
        self.tier = tier
        return count

    def estimate(self, Py_ssize_t probes, const uint64_t[::1] state):
        """Knuth's unbiased estimates of the inner nodes and the leaves, from random descents.

        Call it before `run`.
        """
        cdef fw_rng rng = load_rng(state)
        cdef Py_ssize_t tier, _probe
        cdef int64_t choices
        cdef double inner = 0, leaves = 0, width
        with nogil:
            self.go(0, 0)
            for _probe in range(probes):
                width = 1
                for tier in range(self.tiers):
                    inner += width
                    self.enter(tier)
                    choices = self.last[tier] - self.t[tier]
                    width *= choices
                    if choices == 0:
                        break
                    self.go(tier, self.t[tier] + 1 + <int64_t>fw_below(&rng, choices))
                leaves += width
                for tier in range(self.tiers):
                    self.go(tier, 0)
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
