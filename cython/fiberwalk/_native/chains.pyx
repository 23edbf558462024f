"""Markov chains on a fiber. They hold no Python object in a step, and run without the GIL."""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, log
from libc.stdint cimport int64_t, uint64_t

from fiberwalk._native.common cimport (
    fw_next,
    fw_rng,
    fw_stopped,
    fw_uniform,
    load_rng,
    store_rng,
)
from fiberwalk._native.line cimport SHORT, Line, draw_on_line, weight_ratio
from fiberwalk._native.moves cimport Moves, Rectangles, basic_move
from fiberwalk._native.scorers cimport PEARSON, CellSum, CoreSource, Scorer
from fiberwalk.kernels cimport apply_move, is_feasible, loglik_delta

import numpy as np


cdef class Chain(CoreSource):
    """Walks `table`, which is flat, in place. `state` is SFC64's, and is kept up to date, so that
    the two arrays are all that is needed to carry on later."""

    cdef int64_t[::1] table, cells, values, counts
    cdef uint64_t[::1] state
    cdef Moves moves
    cdef int64_t thin
    # Steps that changed the table.
    cdef readonly int64_t accepted

    def __init__(self, int64_t[::1] table, Moves moves not None, uint64_t[::1] state, thin):
        self.table, self.moves, self.state, self.thin = table, moves, state, thin
        self.cells, self.values, self.counts = np.zeros((3, moves.capacity + 1), dtype=np.int64)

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
        """Follows the statistic move by move, unless reading each kept table whole costs less."""
        cdef Py_ssize_t k
        for k in range(out.shape[0]):
            if fw_stopped(stop):
                return
            if self.follows():
                self.walk(self.thin, scorer, stop)
                out[k] = scorer.current(&self.table[0])
            else:
                self.walk(self.thin, None, stop)
                out[k] = scorer.score(&self.table[0])

    cdef inline bint follows(self) noexcept nogil:
        return self.thin < self.table.shape[0] // 4 + 2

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


@cython.final
cdef class Metropolis(Chain):
    """The paper's chain, for the law proportional to 1 / prod x!."""

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil:
        cdef Line line = Line(&self.counts[0], &self.values[0], size, 0)
        cdef Py_ssize_t k
        if not is_feasible(self.table, self.cells, self.values, size, 1):
            return 0
        for k in range(size):
            self.counts[k] = self.table[self.cells[k]]
            line.length += max(self.values[k], -self.values[k])
        if line.length <= SHORT:  # A quotient of two products of counts.
            return fw_uniform(rng) < weight_ratio(&line, 0)
        return log(fw_uniform(rng)) < loglik_delta(self.table, self.cells, self.values, size, 1)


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


cdef inline int64_t basic_step(
    int64_t* x, const int64_t* c, fw_rng* rng, const double* inverse, double* change
) noexcept nogil:
    """One Metropolis step without a branch. Given `inverse`, sets Pearson's `change`."""
    cdef int64_t p = x[c[0]], q = x[c[1]], u = x[c[2]], v = x[c[3]]
    cdef double fp = p + 1, fq = q + 1, fu = u, fv = v
    cdef int64_t take = fw_uniform(rng) * (fp * fq) < fu * fv
    x[c[0]], x[c[1]], x[c[2]], x[c[3]] = p + take, q + take, u - take, v - take
    if inverse != NULL:
        change[0] = (2 * take) * (
            ((fp - 0.5) * inverse[c[0]] - (fu - 0.5) * inverse[c[2]])
            + ((fq - 0.5) * inverse[c[1]] - (fv - 0.5) * inverse[c[3]])
        )
    return take


@cython.final
cdef class BasicMetropolis(Chain):
    """`Metropolis` when all moves are `Rectangles`, with everything inlined."""

    def __init__(self, table, Rectangles moves not None, state, thin):
        Chain.__init__(self, table, moves, state, thin)

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef const int64_t* slots = &(<Rectangles>self.moves).slots[0, 0]
        cdef int64_t count = (<Rectangles>self.moves).slots.shape[0]
        cdef int64_t width = (<Rectangles>self.moves).width
        cdef int64_t* x = &self.table[0]
        cdef int64_t[4] c, back = [-1, -1, 1, 1], forth = [1, 1, -1, -1], shown
        cdef int64_t step, k, take, accepted = 0
        for step in range(steps):
            if step % 4096 == 0 and fw_stopped(stop):
                break
            basic_move(slots, count, width, fw_next(&rng), c)
            take = basic_step(x, c, &rng, NULL, NULL)
            accepted += take
            if watcher is not None and take:  # It must see the table as it was before the move.
                for k in range(4):
                    shown[k] = c[k]
                    x[c[k]] += back[k]
                watcher.shift(x, shown, forth, 4)
                for k in range(4):
                    x[c[k]] += forth[k]
        self.accepted += accepted
        store_rng(rng, self.state)

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        cdef bint pearson = isinstance(scorer, CellSum) and scorer.terms.kind == PEARSON
        with nogil:
            if pearson and self.follows():
                self.fill_pearson(<CellSum>scorer, out)
            else:
                self.fill(scorer, out, &stop[0])

    cdef void fill_pearson(self, CellSum scorer, double[::1] out) noexcept nogil:
        """`fill`, with `CellSum.shift` inlined. Callers keep `out` short enough for Ctrl-C."""
        cdef fw_rng rng = load_rng(self.state)
        cdef const int64_t* slots = &(<Rectangles>self.moves).slots[0, 0]
        cdef int64_t count = (<Rectangles>self.moves).slots.shape[0]
        cdef int64_t width = (<Rectangles>self.moves).width
        cdef int64_t* x = &self.table[0]
        cdef const double* inverse = &scorer.terms.inverse[0]
        cdef int64_t[4] c
        cdef int64_t thin = self.thin, wait = thin, accepted = 0, steps = out.shape[0] * thin
        cdef double* place = &out[0]
        cdef double* end = place + out.shape[0]
        cdef double change = 0, running = scorer.running, observed = scorer.observed
        # In units of 8 ulps: a step's rounding error is below the sum plus a constant.
        cdef double allowance = scorer.tolerance / (8 * DBL_EPSILON) + 2.0 * steps
        cdef double doubt = allowance + scorer.drift / (8 * DBL_EPSILON)
        while place < end:
            basic_move(slots, count, width, fw_next(&rng), c)
            accepted += basic_step(x, c, &rng, inverse, &change)
            running += change
            doubt += running
            wait -= 1
            if wait == 0:
                if fabs(running - observed) <= 8 * DBL_EPSILON * doubt:
                    running, doubt = scorer.score(x), allowance
                place[0] = running
                place += 1
                wait = thin
        scorer.running = running
        scorer.drift = 8 * DBL_EPSILON * doubt - scorer.tolerance
        scorer.updates += 4 * accepted
        scorer.current(x)
        self.accepted += accepted
        store_rng(rng, self.state)
