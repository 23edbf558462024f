"""Markov chains on a fiber. They hold no Python object in a step, and run without the GIL."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.stdint cimport int16_t, int64_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from fiberwalk._native.core.common cimport (
    fw_below,
    fw_digit,
    fw_next,
    fw_rng,
    fw_stopped,
    fw_uniform,
    load_rng,
    store_rng,
)
from fiberwalk._native.sampled.line cimport draw_on_line
from fiberwalk._native.sampled.moves cimport Moves, Rectangles, basic_move
from fiberwalk._native.core.scorers cimport PEARSON, CellSum, CoreSource, Scorer
from fiberwalk._native.core.terms cimport pearson_change
from fiberwalk.kernels cimport apply_move, is_feasible, likelihood_ratio

import numpy as np


cdef class Chain(CoreSource):
    """Walks `table`, which is flat, in place. `state` is SFC64's, and is kept up to date, so that
    the two arrays are all that is needed to carry on later."""

    def __init__(self, int64_t[::1] table, Moves moves not None, uint64_t[::1] state, thin):
        self.table, self.moves, self.state, self.thin = table, moves, state, thin
        self.cells, self.values, self.counts = np.zeros((3, moves.capacity + 1), dtype=np.int64)
        self.follows = thin < table.shape[0] // 16 + 2

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        """How many times to add the move that was just drawn."""
        return 0

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef int64_t step, times
        cdef Py_ssize_t k, size
        for step in range(steps):
            if step % 256 == 0 and fw_stopped(stop):
                break
            size = self.moves.draw(&rng, &self.cells[0], &self.values[0])
            times = self.choose(&rng, size) if size else 0
            if times == 0:
                continue
            if watcher is not None:
                for k in range(size):
                    self.counts[k] = times * self.values[k]
                watcher.shift(&self.table[0], &self.cells[0], &self.counts[0], size)
            apply_move(self.table, self.cells, self.values, size, times)
            self.accepted += 1
        store_rng(rng, self.state)

    cdef void fill(self, Scorer scorer, double[::1] out, const int64_t* stop) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(out.shape[0]):
            if fw_stopped(stop):
                return
            if self.follows:
                self.walk(self.thin, scorer, stop)
                out[k] = scorer.current(&self.table[0])
            else:
                self.walk(self.thin, None, stop)
                out[k] = scorer.score(&self.table[0])

    cdef const int64_t* next_core(self, const int64_t* stop) noexcept nogil:
        self.walk(self.thin, None, stop)
        return &self.table[0]

    def advance(self, int64_t steps, const int64_t[::1] stop):
        with nogil:
            self.walk(steps, None, &stop[0])

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        """Scores the table after every `thin` steps. `scorer` must have seen the current one."""
        with nogil:
            self.fill(scorer, out, &stop[0])


cdef class Metropolis(Chain):
    """The paper's chain, for the law proportional to 1 / prod x!."""

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef double ratio = likelihood_ratio(self.table, self.cells, self.values, size, 1)
        return ratio > 0 and fw_uniform(rng) < ratio


@cython.final
cdef class UniformMetropolis(Chain):
    """Every table of the fiber is as likely as any other."""

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        return is_feasible(self.table, self.cells, self.values, size, 1)


@cython.final
cdef class HeatBath(Chain):
    """Redraws the table from its exact law on the line through each move."""

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.counts[k] = self.table[self.cells[k]]
        return draw_on_line(rng, &self.counts[0], &self.values[0], size)


include "basic_metropolis.pxi"
