"""Chains for the fiber's law times exp(tilt × the sum of score × count)."""

cimport cython
from libc.math cimport exp, floor, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t

from fiberwalk._native.sampled.chains cimport Chain
from fiberwalk._native.core.common cimport fw_below, fw_next, fw_rng, fw_uniform, fw_unit
from fiberwalk._native.sampled.line cimport draw_on_tilted_line
from fiberwalk._native.sampled.moves cimport Moves
from fiberwalk.kernels cimport _log_factorial_ratio, likelihood_ratio


@cython.final
cdef class BasicList(Moves):
    """Each row holds two cells that gain a count and two that lose one. Rows are read in runs of
    64 from a random place, since a long list is not in the processor's cache."""

    cdef const int32_t[:, ::1] rows
    cdef Py_ssize_t row, drawn

    def __init__(self, rows):
        self.rows, self.capacity = rows, 4

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef int64_t k, sign = <int64_t>(fw_next(rng) >> 63) * 2 - 1
        self.row += 1
        if self.drawn % 64 == 0 or self.row == self.rows.shape[0]:
            self.row = fw_below(rng, self.rows.shape[0])
        self.drawn += 1
        for k in range(4):
            cells[k], values[k] = self.rows[self.row, k], sign if k < 2 else -sign
        return 4


cdef class TiltedChain(Chain):
    """`tilts` is the tilt times each cell's score, and `inverse` is 1 / its fit under the tilt."""

    cdef const double[::1] tilts, inverse, log_factorials

    def __init__(self, table, moves, state, thin, tilts, inverse, log_factorials):
        Chain.__init__(self, table, moves, state, thin)
        self.tilts, self.inverse, self.log_factorials = tilts, inverse, log_factorials

    cdef inline double slope(self, Py_ssize_t size) noexcept nogil:
        """What the move that was just drawn adds to the log of the weight."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(size):
            total += self.tilts[self.cells[k]] * self.values[k]
        # Its exponential must not overflow. So steep a slope holds the table at an end of the line.
        return max(min(total, 300.0), -300.0)

    cdef inline int64_t heat_bath(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.counts[k] = self.table[self.cells[k]]
        return draw_on_tilted_line(rng, &self.counts[0], &self.values[0], size, self.slope(size))


@cython.final
cdef class TiltedMetropolis(TiltedChain):
    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef double ratio = likelihood_ratio(self.table, self.cells, self.values, size, 1)
        return ratio > 0 and fw_uniform(rng) < ratio * exp(self.slope(size))


@cython.final
cdef class TiltedHeatBath(TiltedChain):
    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        return self.heat_bath(rng, size)


@cython.final
cdef class Overrelaxed(TiltedChain):
    """Metropolis steps to the mirror image of the table on the line x + t z, plus some noise.

    By the fit, t is about normal with precision h = sum z² / fit and mean c = -sum (z x / fit) / h.
    The proposal is t = round(2c + noise). From there the mean is c - t, so the same noise leads
    back, and the proposal is symmetric however poor the fit is. If the variance is under 1/2, it
    is t = 1 for a move of random sign. One step in 32 is a heat bath's, so that the chain reaches
    every table that the moves connect. Both numbers are round figures that only affect speed.
    """

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef uint64_t word = fw_next(rng)
        if word % 32 == 0:
            return self.heat_bath(rng, size)
        cdef Py_ssize_t k
        cdef int64_t before, after, t = 1
        cdef double weight, noise, precision = 0, pull = 0
        for k in range(size):
            weight = self.values[k] * self.inverse[self.cells[k]]
            precision += weight * self.values[k]
            pull -= weight * self.table[self.cells[k]]
        if precision < 2:
            noise = (2 * fw_unit(word) - 1) * (0.5 + 1 / sqrt(precision))
            t = <int64_t>floor(2 * pull / precision + noise + 0.5)
        cdef double log_ratio = t * self.slope(size)
        for k in range(size):
            before = self.table[self.cells[k]]
            after = before + t * self.values[k]
            if after < 0:
                return 0
            if max(before, after) < self.log_factorials.shape[0]:
                log_ratio += self.log_factorials[before] - self.log_factorials[after]
            else:
                log_ratio += _log_factorial_ratio(before, after)
        return t if fw_uniform(rng) < exp(log_ratio) else 0
