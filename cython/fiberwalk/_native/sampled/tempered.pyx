"""The chains of the tail estimator, which hold no GIL.

Their law is proportional to exp(-power * surprise) on the tables whose statistic is at least
`floor`, where the surprise is the sum of log x!.

`Walker` takes many tables in lockstep. In a step, all lanes share one move. Each draws its own
multiple of the move, and takes it by Metropolis's rule, which keeps the law whatever the move is.
A step is a series of filters on a list of lanes. They are written without branches, since whether a
lane passes cannot be predicted.

`ItemWalker`, in item_walker.pxi, is for large sparse tables.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isnan, log, sqrt
from libc.stdint cimport INT64_MAX, int64_t, uint64_t

from fiberwalk._native.core.common cimport (
    fw_below,
    fw_next,
    fw_rng,
    fw_stopped,
    fw_uniform,
    fw_unit,
    load_rng,
)
from fiberwalk._native.sampled.moves cimport Moves
from fiberwalk._native.core.scorers cimport PEARSON, CellSum, CellTerms, Scorer
from fiberwalk.kernels cimport _log_factorial_ratio

import numpy as np


cdef enum:
    LANES = 32
    # The uniform number of Metropolis's rule is drawn first to this many bits.
    COARSE_BITS = 10
    COARSE = 1 << COARSE_BITS
    # Of every so many steps, how many are of each kind that is not a nudge.
    KINDS = 32
    FLIPS = 1
    LEAPS = 2
    MIRRORS = 4


cdef struct Law:
    double power, floor


# The columns of `marks`.
cdef enum:
    SURPRISE = 0
    LOG_WEIGHT = 1
    MARKS = 2


cdef struct Lanes:
    int count
    double[LANES] surprise
    # The statistic, where there is a floor, and a bound on its rounding error.
    double[LANES] value, drift
    # The step in hand: the lanes that are still trying it, and for each lane its random word,
    # its multiple of the move, and the rise in its surprise. A word's lowest bit is a sign, the
    # next ten are for Metropolis's rule, and `fw_unit` takes the rest.
    int trying
    int[LANES] chosen
    uint64_t[LANES] word
    int64_t[LANES] times
    double[LANES] rise


# Minus the log of k / COARSE.
cdef double[COARSE + 1] COARSE_COSTS
COARSE_COSTS[0] = INFINITY
for _k in range(1, COARSE + 1):
    COARSE_COSTS[_k] = -log(_k / <double>COARSE)


cdef inline bint is_paid(double cost, uint64_t bits, fw_rng* rng) noexcept nogil:
    """True with chance exp(-cost). The lowest of the random `bits` nearly always settle it."""
    cdef int64_t coarse = bits & (COARSE - 1)
    cdef bint passes = cost <= COARSE_COSTS[coarse + 1]
    if passes != (cost < COARSE_COSTS[coarse]):
        return coarse + fw_uniform(rng) < COARSE * exp(-cost)
    return passes


# The weights of a table's looks so far add up to total * exp(top).
cdef struct Looks:
    double top, total


cdef inline bint is_chosen(Looks* looks, double log_weight, fw_rng* rng) noexcept nogil:
    """Adds a look, and says whether it replaces the one that was chosen so far."""
    cdef double weight
    if looks.total == 0 or log_weight > looks.top + 100:
        looks.total *= exp(looks.top - log_weight)
        looks.top = log_weight
    weight = exp(log_weight - looks.top)
    looks.total += weight
    return fw_uniform(rng) * looks.total <= weight


def list_moves(Moves moves not None, Py_ssize_t count, state):
    """Draws so many moves. Returns (move, cell, value) for each of their entries."""
    cdef fw_rng rng = load_rng(state)
    cdef int64_t[::1] move = np.zeros(2 * moves.capacity + 2, dtype=np.int64)
    cdef int64_t* values = &move[moves.capacity + 1]
    cdef Py_ssize_t k, index, size
    found = []
    for index in range(count):
        size = moves.draw(&rng, &move[0], values)
        for k in range(size):
            found.append((index, move[k], values[k]))
    return found


def first_gains(CellTerms terms not None):
    """What each cell's term gains from a count of 0 to one of 1."""
    cdef double[::1] gains = np.empty(terms.expected.shape[0])
    cdef Py_ssize_t cell
    for cell in range(gains.shape[0]):
        gains[cell] = terms.term(cell, 1) - terms.term(cell, 0)
    return np.asarray(gains)


def score_all(Scorer scorer not None, const int64_t[:, ::1] tables, double[::1] out):
    cdef Py_ssize_t k
    with nogil:
        for k in range(tables.shape[0]):
            out[k] = scorer.score(&tables[k, 0])


@cython.final
cdef class Walker:
    """`inverse` is 1 / fit, or 0 where that is 0, and `log_factorials` starts at log 0!.

    A `scorer` of None serves the laws that have no floor.
    """

    cdef Moves moves
    cdef Scorer scorer
    # Set if the statistic is a sum over cells.
    cdef CellTerms terms
    cdef fw_rng rng
    cdef const double[::1] inverse, log_factorials
    cdef Lanes lanes
    cdef int64_t[::1] scratch
    # Parts of `scratch`: the counts, with a cell's lanes side by side; one lane's table; the move.
    cdef int64_t* counts
    cdef int64_t* table
    cdef int64_t* cells
    cdef int64_t* values
    cdef Py_ssize_t size
    # Steps that changed a table, and whether any statistic was NaN.
    cdef readonly int64_t accepted
    cdef readonly bint failed

    def __init__(self, Moves moves not None, Scorer scorer, inverse, log_factorials, state):
        cdef Py_ssize_t cells = len(inverse), room = moves.capacity + 1
        self.moves, self.scorer, self.rng = moves, scorer, load_rng(state)
        self.terms = (<CellSum>scorer).terms if isinstance(scorer, CellSum) else None
        self.inverse, self.log_factorials = inverse, log_factorials
        self.scratch = np.zeros((LANES + 1) * cells + 2 * room, dtype=np.int64)
        self.counts = &self.scratch[0]
        self.table = self.counts + LANES * cells
        self.cells = self.table + cells
        self.values = self.cells + room

    def walk(
        self,
        int64_t[:, ::1] tables,
        double[:, ::1] marks,
        const double[::1] tightness,
        law,
        target,
        int64_t looks,
        int64_t spacing,
        const int64_t[::1] stop,
    ):
        """Walks each table under `law`, and looks at it so many times, `spacing` steps apart.

        Each look has the weight that carries it to `target`. The table is replaced by one of its
        looks, chosen by weight, and gets their mean weight. Its row of `marks` holds its surprise
        and then the log of that weight. `tightness` is a guess at 1 / variance for each cell, which
        sets the length of steps.
        """
        cdef Law now = Law(law.power, law.floor), then = Law(target.power, target.floor)
        cdef Py_ssize_t first = 0
        with nogil:
            while first < tables.shape[0] and not fw_stopped(&stop[0]):
                self.lanes.count = min(tables.shape[0] - first, LANES)
                self.load(&tables[first, 0], &marks[first, 0], now)
                self.walk_lanes(
                    &tables[first, 0],
                    &marks[first, 0],
                    &tightness[0],
                    now,
                    then,
                    looks,
                    spacing,
                    &stop[0],
                )
                first += LANES

    cdef void load(self, const int64_t* tables, const double* marks, Law law) noexcept nogil:
        cdef Py_ssize_t lane, cell, cells = self.inverse.shape[0]
        for lane in range(self.lanes.count):
            for cell in range(cells):
                self.counts[cell * LANES + lane] = tables[lane * cells + cell]
            self.lanes.surprise[lane] = marks[lane * MARKS + SURPRISE]
            self.lanes.value[lane] = self.lanes.drift[lane] = 0
            if law.floor > -INFINITY:
                self.lanes.value[lane] = self.scorer.score(tables + lane * cells)

    cdef void walk_lanes(
        self,
        int64_t* kept,
        double* marks,
        const double* tightness,
        Law law,
        Law target,
        int64_t looks,
        int64_t spacing,
        const int64_t* stop,
    ) noexcept nogil:
        cdef Lanes* lanes = &self.lanes
        cdef int64_t _look, _step
        cdef int lane
        cdef Looks[LANES] seen
        cdef double log_weight
        for lane in range(lanes.count):
            seen[lane] = Looks(-INFINITY, 0)
        for _look in range(looks):
            for _step in range(spacing):
                if fw_stopped(stop):
                    return
                self.step(tightness, law)
            for lane in range(lanes.count):
                if target.floor > law.floor and not self.reaches(lane, law, target.floor):
                    continue
                log_weight = (law.power - target.power) * lanes.surprise[lane]
                if is_chosen(&seen[lane], log_weight, &self.rng):
                    self.copy(lane, 0, kept + lane * self.inverse.shape[0])
                    marks[lane * MARKS + SURPRISE] = lanes.surprise[lane]
        for lane in range(lanes.count):
            marks[lane * MARKS + LOG_WEIGHT] = seen[lane].top + log(seen[lane].total / looks)

    cdef inline bint reaches(self, int lane, Law law, double floor) noexcept nogil:
        cdef double value = self.lanes.value[lane]
        if law.floor == -INFINITY or fabs(value - floor) < self.lanes.drift[lane]:
            value = self.score(lane, 0)
        return value >= floor

    cdef void copy(self, int lane, int64_t times, int64_t* table) noexcept nogil:
        """Writes out a lane's table, plus so many times the move."""
        cdef Py_ssize_t k
        for k in range(self.inverse.shape[0]):
            table[k] = self.counts[k * LANES + lane]
        for k in range(self.size):
            table[self.cells[k]] += times * self.values[k]

    cdef double score(self, int lane, int64_t times) noexcept nogil:
        self.copy(lane, times, self.table)
        cdef double value = self.scorer.score(self.table)
        self.failed |= isnan(value)
        return value

    cdef void step(self, const double* tightness, Law law) noexcept nogil:
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j, k
        cdef int lane
        cdef int64_t z
        cdef int64_t* counts
        self.size = self.moves.draw(&self.rng, self.cells, self.values)
        if not self.size:
            return
        self.propose(tightness)
        self.keep_feasible()
        self.keep_likely(law.power)
        if law.floor > -INFINITY:
            self.keep_above(law.floor)
        for k in range(self.size):
            counts, z = self.counts + self.cells[k] * LANES, self.values[k]
            for j in range(lanes.trying):
                lane = lanes.chosen[j]
                counts[lane] += lanes.times[lane] * z
        for j in range(lanes.trying):
            lanes.surprise[lanes.chosen[j]] += lanes.rise[lanes.chosen[j]]
        self.accepted += lanes.trying

    cdef inline void propose(self, const double* tightness) noexcept nogil:
        """Draws each lane's multiple of the move. Each is as likely as the one that undoes it."""
        cdef Lanes* lanes = &self.lanes
        cdef fw_rng rng = self.rng
        cdef Py_ssize_t k
        cdef int lane
        cdef double spread, curvature = 0
        cdef uint64_t kind = fw_below(&rng, KINDS)
        for lane in range(lanes.count):
            lanes.word[lane] = fw_next(&rng)
        self.rng = rng
        for k in range(self.size):
            curvature += self.values[k] * self.values[k] * tightness[self.cells[k]]
        spread = 1 / sqrt(curvature)
        if kind < FLIPS:
            self.cross(True)
        elif kind < FLIPS + LEAPS:
            self.cross(False)
        elif kind < FLIPS + LEAPS + MIRRORS:
            self.mirror()
        else:  # Just above a floor there is room only for the shorter nudges.
            self.nudge((3 if kind % 2 else 1.5) * spread)

    cdef inline void nudge(self, double reach) noexcept nogil:
        """Up to `reach` + 1 times the move, in either direction."""
        cdef Lanes* lanes = &self.lanes
        cdef int lane
        cdef int64_t length
        for lane in range(lanes.count):
            length = 1 + <int64_t>(reach * fw_unit(lanes.word[lane]))
            lanes.times[lane] = length - 2 * length * <int64_t>(lanes.word[lane] & 1)

    cdef inline void mirror(self) noexcept nogil:
        """Reflects a table in the point of its line that is nearest to the fit, and rounds at
        random. That nearly keeps the statistic, and so travels far along a floor."""
        cdef Lanes* lanes = &self.lanes
        cdef double[LANES] slope
        cdef double each, times, curvature = 0
        cdef Py_ssize_t k
        cdef int lane
        cdef int64_t whole
        for lane in range(lanes.count):
            slope[lane] = 0
        for k in range(self.size):
            each = self.values[k] * self.inverse[self.cells[k]]
            curvature += self.values[k] * each
            for lane in range(lanes.count):
                slope[lane] += each * self.counts[self.cells[k] * LANES + lane]
        each = -2 / curvature if curvature else 0
        for lane in range(lanes.count):
            times = fw_unit(lanes.word[lane]) + each * slope[lane]
            whole = <int64_t>times
            lanes.times[lane] = whole - (whole > times)

    cdef inline void cross(self, bint flip) noexcept nogil:
        """Swaps the ends of a table's line, or else lands anywhere on it. Both pass between parts
        of a tail that are far apart."""
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t k
        cdef int lane
        cdef int64_t z, count, low, high
        for lane in range(lanes.count):
            low, high = -INT64_MAX, INT64_MAX
            for k in range(self.size):
                z, count = self.values[k], self.counts[self.cells[k] * LANES + lane]
                if z > 0:
                    low = max(low, -(count if z == 1 else count // z))
                else:
                    high = min(high, count if z == -1 else count // -z)
            if flip:
                lanes.times[lane] = low + high
            else:
                lanes.times[lane] = low + <int64_t>(fw_unit(lanes.word[lane]) * (high - low + 1))

    cdef inline void keep_feasible(self) noexcept nogil:
        cdef Lanes* lanes = &self.lanes
        cdef int64_t[LANES] signs
        cdef const int64_t* counts
        cdef Py_ssize_t k
        cdef int64_t z
        cdef int lane, kept = 0, count = lanes.count
        for lane in range(count):
            signs[lane] = -<int64_t>(lanes.times[lane] == 0)
        for k in range(self.size):
            counts, z = self.counts + self.cells[k] * LANES, self.values[k]
            if z == 1:
                for lane in range(count):
                    signs[lane] |= counts[lane] + lanes.times[lane]
            elif z == -1:
                for lane in range(count):
                    signs[lane] |= counts[lane] - lanes.times[lane]
            else:
                for lane in range(count):
                    signs[lane] |= counts[lane] + lanes.times[lane] * z
        for lane in range(count):
            lanes.chosen[kept] = lane
            kept += signs[lane] >= 0
        lanes.trying = kept

    cdef inline void keep_likely(self, double power) noexcept nogil:
        """Metropolis's rule."""
        cdef Lanes* lanes = &self.lanes
        cdef const double* known = &self.log_factorials[0]
        cdef int64_t before, after, limit = self.log_factorials.shape[0]
        cdef Py_ssize_t j, k
        cdef int lane, kept = 0
        cdef double rise
        for j in range(lanes.trying):
            lane, rise = lanes.chosen[j], 0
            for k in range(self.size):
                before = self.counts[self.cells[k] * LANES + lane]
                after = before + lanes.times[lane] * self.values[k]
                if max(before, after) < limit:
                    rise += known[after] - known[before]
                else:
                    rise += _log_factorial_ratio(after, before)
            lanes.rise[lane], lanes.chosen[kept] = rise, lane
            kept += is_paid(power * rise, lanes.word[lane] >> 1, &self.rng)
        lanes.trying = kept

    cdef inline void keep_above(self, double floor) noexcept nogil:
        """A sum over cells is kept up to date, and summed afresh where its drift could decide."""
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j, k, cell
        cdef int lane, kept = 0
        cdef int64_t count
        cdef double before, after
        # The lane's figures before the step, and after it.
        cdef double[2] value, drift
        cdef bint passes
        for j in range(lanes.trying):
            lane = lanes.chosen[j]
            value[0], drift[0] = lanes.value[lane], lanes.drift[lane]
            if self.terms is not None:
                before = after = 0
                for k in range(self.size):
                    cell = self.cells[k]
                    count = self.counts[cell * LANES + lane]
                    before += self.terms.term(cell, count)
                    after += self.terms.term(cell, count + lanes.times[lane] * self.values[k])
                value[1] = value[0] + (after - before)
                drift[1] = drift[0] + DBL_EPSILON * (value[0] + self.size * (before + after))
            if self.terms is None or fabs(value[1] - floor) < drift[1]:
                value[1], drift[1] = self.score(lane, lanes.times[lane]), 0
            passes = value[1] >= floor
            lanes.value[lane], lanes.drift[lane] = value[passes], drift[passes]
            lanes.chosen[kept] = lane
            kept += passes
        lanes.trying = kept


include "item_walker.pxi"
