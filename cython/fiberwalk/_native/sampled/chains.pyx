"""Markov chains on a fiber. They hold no Python object in a step, and run without the GIL."""

cimport cython
from libc.stdint cimport int64_t, uint32_t, uint64_t

from fiberwalk._native.core.common cimport (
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
from fiberwalk.kernels cimport apply_move, is_feasible, likelihood_ratio

import numpy as np


cdef extern from "sampled/basic_moves.h" nogil:
    enum:
        AHEAD "FW_AHEAD"
        SMALL_SIDE "FW_SMALL_SIDE"
    const double ROUNDING "FW_STEP_ROUNDING"

    ctypedef struct fw_ahead:
        uint32_t[4 * AHEAD] cells
        uint64_t[AHEAD] words

    ctypedef struct fw_followed:
        double running, doubt, observed
        int64_t accepted

    void fw_draw_moves(
        fw_rng* rng, const int64_t* slots, int64_t count, int64_t width, fw_ahead* ahead
    )
    int64_t fw_basic_step(
        int64_t* x, const fw_ahead* ahead, Py_ssize_t k, const double* inverse, double* change
    )
    bint fw_may_tie(const fw_followed* pearson)
    Py_ssize_t fw_follow_pearson(
        int64_t* x, const fw_ahead* ahead, Py_ssize_t first, Py_ssize_t end, const double* inverse,
        fw_followed* pearson, double* out
    )


cdef class Chain(CoreSource):
    """Walks `table`, which is flat, in place. `state` is SFC64's, and is kept up to date, so that
    the two arrays are all that is needed to carry on later."""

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


@cython.final
cdef class BasicMetropolis(Metropolis):
    """The same chain when all moves are `Rectangles`: they are drawn ahead, and steps inlined."""

    cdef fw_ahead ahead
    # The next move to try.
    cdef Py_ssize_t place
    cdef bint small

    def __init__(self, table, Rectangles moves not None, state, thin):
        Chain.__init__(self, table, moves, state, thin)
        self.place = AHEAD
        self.small = len(table) < 65536 and np.max(moves.slots[:, 1:]) <= SMALL_SIDE

    def upcoming(self):
        """The steps that are drawn ahead: two cells that gain, two that lose, and the random word
        that decides. With these, a test can take the same steps with the public primitives."""
        self.claim(0)
        return [
            (*[self.ahead.cells[c * AHEAD + k] for c in range(4)], self.ahead.words[k])
            for k in range(self.place, AHEAD)
        ]

    cdef inline Py_ssize_t claim(self, int64_t steps) noexcept nogil:
        """Takes up to this many moves, which then end at `place`. Returns how many."""
        if self.place == AHEAD:
            self.draw_ahead()
            self.place = 0
        steps = min(steps, AHEAD - self.place)
        self.place += steps
        return steps

    cdef void draw_ahead(self) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef const int64_t* slots = &(<Rectangles>self.moves).slots[0, 0]
        cdef int64_t count = (<Rectangles>self.moves).slots.shape[0]
        cdef int64_t width = (<Rectangles>self.moves).width
        cdef uint32_t* ahead = self.ahead.cells
        cdef int64_t[4] cells
        cdef Py_ssize_t k, c
        if self.small:
            fw_draw_moves(&rng, slots, count, width, &self.ahead)
        else:
            for k in range(AHEAD):
                basic_move(slots, count, width, fw_next(&rng), cells)
                for c in range(4):
                    ahead[c * AHEAD + k] = cells[c]
        for k in range(AHEAD):
            self.ahead.words[k] = fw_next(&rng)
        store_rng(rng, self.state)

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        if watcher is not None:
            Chain.walk(self, steps, watcher, stop)
            return
        cdef int64_t* x = &self.table[0]
        cdef Py_ssize_t k, count, end
        cdef int64_t accepted = 0
        while steps and not fw_stopped(stop):
            count = self.claim(steps)
            steps, end = steps - count, self.place
            for k in range(end - count, end):
                accepted += fw_basic_step(x, &self.ahead, k, NULL, NULL)
        self.accepted += accepted

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        cdef bint pearson = isinstance(scorer, CellSum) and scorer.terms.kind == PEARSON
        with nogil:
            if pearson and self.thin == 1:
                self.fill_pearson(<CellSum>scorer, &out[0], out.shape[0])
            else:
                self.fill(scorer, out, &stop[0])

    cdef void fill_pearson(self, CellSum scorer, double* out, Py_ssize_t steps) noexcept nogil:
        """`fill` for every step, with `CellSum.shift` inlined. Callers keep it short for Ctrl-C."""
        cdef int64_t* x = &self.table[0]
        cdef const double* inverse = &scorer.terms.inverse[0]
        cdef Py_ssize_t first, count
        cdef double allowance = scorer.tolerance / ROUNDING + 2.0 * steps
        cdef fw_followed pearson = fw_followed(
            scorer.running, allowance + scorer.drift / ROUNDING, scorer.observed, 0
        )
        while steps:
            count = self.claim(steps)
            first = self.place - count
            count = fw_follow_pearson(x, &self.ahead, first, self.place, inverse, &pearson, out)
            self.place, steps, out = first + count, steps - count, out + count
            if fw_may_tie(&pearson):
                pearson.running, pearson.doubt = scorer.score(x), allowance
                (out - 1)[0] = pearson.running
        scorer.running, scorer.drift = pearson.running, ROUNDING * pearson.doubt - scorer.tolerance
        scorer.updates += 4 * pearson.accepted
        scorer.current(x)
        self.accepted += pearson.accepted
