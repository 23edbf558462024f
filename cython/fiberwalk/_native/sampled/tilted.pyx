"""Chains for the fiber's law times exp(sum of tilt × count), with one tilt for each cell."""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int64_t

from fiberwalk._native.sampled.chains cimport Chain
from fiberwalk._native.core.common cimport fw_rng, fw_uniform
from fiberwalk._native.sampled.line cimport draw_on_tilted_line
from fiberwalk.kernels cimport likelihood_ratio


cdef class TiltedChain(Chain):
    """The tilt of a cell is `tilt` times its score."""

    cdef const double[::1] scores
    cdef double tilt

    def __init__(self, table, moves, state, thin, scores, double tilt):
        Chain.__init__(self, table, moves, state, thin)
        self.scores, self.tilt = scores, tilt

    cdef inline double slope(self, Py_ssize_t size) noexcept nogil:
        """What the move that was just drawn adds to the log of the weight."""
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(size):
            total += self.scores[self.cells[k]] * self.values[k]
        return max(min(total * self.tilt, 300.0), -300.0)


@cython.final
cdef class TiltedMetropolis(TiltedChain):
    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef double ratio = likelihood_ratio(self.table, self.cells, self.values, size, 1)
        return ratio > 0 and fw_uniform(rng) < ratio * exp(self.slope(size))


@cython.final
cdef class TiltedHeatBath(TiltedChain):
    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.counts[k] = self.table[self.cells[k]]
        return draw_on_tilted_line(rng, &self.counts[0], &self.values[0], size, self.slope(size))
