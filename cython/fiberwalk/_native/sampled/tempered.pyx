"""The chains of the tail estimator, which hold no GIL.

Their laws are those of `fiberwalk._engines.sampled.tail.laws.Law`.

`Walker` takes many tables in lockstep, one in each lane. In a step, all lanes share one move. Each
draws its own multiple of the move, and takes it by Metropolis's rule, which keeps the law whatever
the move is. A step is a series of filters on a list of lanes. They are written without branches,
since whether a lane passes cannot be predicted.

`ItemWalker`, in item_walker.pxi, is for large sparse tables.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isnan, log, pow, sqrt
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
    LANES = 64
    # The uniform number of Metropolis's rule is drawn first to this many bits.
    COARSE_BITS = 10
    COARSE = 1 << COARSE_BITS
    # Of every so many steps, how many flip or leap as `cross` describes. The others are nudges.
    # The shares are round figures; four flips and one leap did no better.
    KINDS = 32
    FLIPS = 1
    LEAPS = 2


cdef struct Law:
    double beta, threshold, exponent, top


cdef Law as_law(law):
    return Law(law.beta, law.threshold, law.exponent, law.top)


cdef inline double log_ramp(Law law, double value) noexcept nogil:
    """For a value that is not below the threshold."""
    if law.exponent == 0 or value >= law.top:
        return 0
    return law.exponent * log(max((value - law.threshold) / (law.top - law.threshold), DBL_EPSILON))


# A table's statistic, a bound on its rounding error, and the log of the law's ramp there.
cdef struct Reading:
    double value, drift, log_ramp


# The columns of `marks`.
cdef enum:
    ENERGY = 0
    LOG_WEIGHT = 1
    MARKS = 2


cdef struct Lanes:
    int count
    double[LANES] energy
    # Under a law with a threshold: of the lane's table, and of the one that it would step to.
    Reading[LANES] now, next
    # The step in hand: the lanes that are still trying it, and for each lane its random word,
    # its multiple of the move, and the rise in its energy. A word's lowest bit is a sign, the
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
    """`log_factorials` starts at log 0!, and its length is a power of 2.

    A `scorer` of None serves the laws that have no threshold. If the statistic depends only on the
    sums of some classes of cells, `classes` gives each cell's class.
    """

    cdef Moves moves
    cdef Scorer scorer
    # Set if the statistic is a sum over cells.
    cdef CellTerms terms
    cdef fw_rng rng
    cdef Py_ssize_t width
    cdef const double[::1] log_factorials
    cdef const int64_t[::1] classes
    cdef int64_t[::1] class_sums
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

    def __init__(
        self, Moves moves not None, Scorer scorer, classes, Py_ssize_t cells, log_factorials, state
    ):
        cdef Py_ssize_t room = moves.capacity + 1
        self.moves, self.scorer, self.rng = moves, scorer, load_rng(state)
        self.terms = (<CellSum>scorer).terms if isinstance(scorer, CellSum) else None
        self.width, self.log_factorials = cells, log_factorials
        self.classes, self.class_sums = classes, np.zeros(cells, dtype=np.int64)
        self.scratch = np.zeros((LANES + 1) * cells + 2 * room, dtype=np.int64)
        self.counts = &self.scratch[0]
        self.table = self.counts + LANES * cells
        self.cells = self.table + cells
        self.values = self.cells + room

    def walk(
        self,
        int64_t[:, ::1] tables,
        double[:, ::1] marks,
        const double[::1] precisions,
        law,
        target,
        int64_t looks,
        int64_t spacing,
        const int64_t[::1] stop,
    ):
        """Walks each table under `law`, and looks at it so many times, `spacing` steps apart.

        Each look has the weight that carries it to `target`. The table is replaced by one of its
        looks, chosen by weight, and gets their mean weight. Its row of `marks` holds its energy
        and then the log of that weight. `precisions` is a guess at 1 / variance for each cell,
        which sets the length of steps.
        """
        cdef Law now = as_law(law), then = as_law(target)
        cdef Py_ssize_t first = 0
        with nogil:
            while first < tables.shape[0] and not fw_stopped(&stop[0]):
                self.lanes.count = min(tables.shape[0] - first, LANES)
                self.load(&tables[first, 0], &marks[first, 0], now)
                self.walk_lanes(
                    &tables[first, 0],
                    &marks[first, 0],
                    &precisions[0],
                    now,
                    then,
                    looks,
                    spacing,
                    &stop[0],
                )
                first += LANES

    cdef void load(self, const int64_t* tables, const double* marks, Law law) noexcept nogil:
        cdef Py_ssize_t lane, cell, cells = self.width
        cdef double value
        for lane in range(self.lanes.count):
            for cell in range(cells):
                self.counts[cell * LANES + lane] = tables[lane * cells + cell]
            self.lanes.energy[lane] = marks[lane * MARKS + ENERGY]
            value = 0 if law.threshold == -INFINITY else self.scorer.score(tables + lane * cells)
            self.lanes.now[lane] = Reading(value, 0, log_ramp(law, value))

    cdef void walk_lanes(
        self,
        int64_t* kept,
        double* marks,
        const double* precisions,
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
        cdef bint is_raised = target.threshold > law.threshold
        cdef double log_weight
        for lane in range(lanes.count):
            seen[lane] = Looks(-INFINITY, 0)
        for _look in range(looks):
            for _step in range(spacing):
                if fw_stopped(stop):
                    return
                self.step(precisions, law)
            for lane in range(lanes.count):
                if is_raised and not self.reaches(lane, law, target.threshold):
                    continue
                log_weight = (law.beta - target.beta) * lanes.energy[lane]
                log_weight += log_ramp(target, lanes.now[lane].value) - lanes.now[lane].log_ramp
                if is_chosen(&seen[lane], log_weight, &self.rng):
                    self.copy(lane, 0, kept + lane * self.width)
                    marks[lane * MARKS + ENERGY] = lanes.energy[lane]
        for lane in range(lanes.count):
            marks[lane * MARKS + LOG_WEIGHT] = seen[lane].top + log(seen[lane].total / looks)

    cdef inline bint reaches(self, int lane, Law law, double threshold) noexcept nogil:
        cdef Reading* now = &self.lanes.now[lane]
        if law.threshold == -INFINITY or fabs(now.value - threshold) < now.drift:
            now.value, now.drift = self.score(lane, 0), 0
        return now.value >= threshold

    cdef void copy(self, int lane, int64_t times, int64_t* table) noexcept nogil:
        """Writes out a lane's table, plus so many times the move."""
        cdef Py_ssize_t k
        for k in range(self.width):
            table[k] = self.counts[k * LANES + lane]
        for k in range(self.size):
            table[self.cells[k]] += times * self.values[k]

    cdef double score(self, int lane, int64_t times) noexcept nogil:
        self.copy(lane, times, self.table)
        cdef double value = self.scorer.score(self.table)
        self.failed |= isnan(value)
        return value

    cdef void step(self, const double* precisions, Law law) noexcept nogil:
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j, k
        cdef int lane
        cdef int64_t z
        cdef int64_t* counts
        self.size = self.moves.draw(&self.rng, self.cells, self.values)
        if not self.size:
            return
        self.propose(precisions)
        self.keep_feasible()
        self.find_rises()
        if law.threshold == -INFINITY or not self.changes_statistic():
            self.keep_likely(law, False)
        else:
            if law.exponent:
                self.keep_above(law)
                self.keep_likely(law, True)
            else:  # The cheaper filter can come first.
                self.keep_likely(law, False)
                self.keep_above(law)
            for j in range(lanes.trying):
                lanes.now[lanes.chosen[j]] = lanes.next[lanes.chosen[j]]
        for k in range(self.size):
            counts, z = self.counts + self.cells[k] * LANES, self.values[k]
            for j in range(lanes.trying):
                lane = lanes.chosen[j]
                counts[lane] += lanes.times[lane] * z
        for j in range(lanes.trying):
            lanes.energy[lanes.chosen[j]] += lanes.rise[lanes.chosen[j]]
        self.accepted += lanes.trying

    cdef inline void propose(self, const double* precisions) noexcept nogil:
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
            curvature += self.values[k] * self.values[k] * precisions[self.cells[k]]
        spread = 1 / sqrt(curvature)
        if kind < FLIPS:
            self.cross(True)
        elif kind < FLIPS + LEAPS:
            self.cross(False)
        else:  # Just above a threshold there is room only for the shorter nudges.
            self.nudge((3 if kind % 2 else 1.5) * spread)

    cdef inline void nudge(self, double reach) noexcept nogil:
        """Up to `reach` + 1 times the move, in either direction."""
        cdef Lanes* lanes = &self.lanes
        cdef int lane
        cdef int64_t length
        for lane in range(lanes.count):
            length = 1 + <int64_t>(reach * fw_unit(lanes.word[lane]))
            lanes.times[lane] = length - 2 * length * <int64_t>(lanes.word[lane] & 1)

    cdef inline void cross(self, bint flip) noexcept nogil:
        """A flip reverses a table's line, and a leap lands anywhere on it. Both pass between parts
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

    cdef inline void find_rises(self) noexcept nogil:
        """How much the step would raise each lane's energy."""
        cdef Lanes* lanes = &self.lanes
        cdef const double* known = &self.log_factorials[0]
        cdef const int64_t* counts
        cdef int64_t z, before, after, limit = self.log_factorials.shape[0]
        cdef Py_ssize_t j, k, lane
        for lane in range(LANES):
            lanes.rise[lane] = 0
        for k in range(self.size):
            counts, z = self.counts + self.cells[k] * LANES, self.values[k]
            for j in range(lanes.trying):
                lane = lanes.chosen[j]
                before = counts[lane]
                after = before + lanes.times[lane] * z
                if (before | after) < limit:
                    lanes.rise[lane] += known[after] - known[before]
                else:
                    lanes.rise[lane] += _log_factorial_ratio(after, before)

    cdef inline void keep_likely(self, Law law, bint with_ramp) noexcept nogil:
        """Metropolis's rule."""
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j
        cdef int lane, kept = 0
        cdef double cost
        for j in range(lanes.trying):
            lane = lanes.chosen[j]
            cost = law.beta * lanes.rise[lane]
            if with_ramp:
                cost += lanes.now[lane].log_ramp - lanes.next[lane].log_ramp
            lanes.chosen[kept] = lane
            kept += is_paid(cost, lanes.word[lane] >> 1, &self.rng)
        lanes.trying = kept

    cdef inline bint changes_statistic(self) noexcept nogil:
        """False if the move keeps the sum of every class, and so the statistic."""
        cdef Py_ssize_t k
        cdef bint changes = False
        if self.classes is None:
            return True
        for k in range(self.size):
            self.class_sums[self.classes[self.cells[k]]] += self.values[k]
        for k in range(self.size):
            changes |= self.class_sums[self.classes[self.cells[k]]] != 0
            self.class_sums[self.classes[self.cells[k]]] = 0
        return changes

    cdef inline void keep_above(self, Law law) noexcept nogil:
        """Finds the statistic that the step would give. A sum over cells is updated from the move's
        cells, and summed afresh where its rounding error could decide."""
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j
        cdef int lane, kept = 0
        cdef Reading* reading
        if self.terms is not None and self.terms.kind == PEARSON:
            self.update_pearson()
        elif self.terms is not None:
            self.update_sums()
        for j in range(lanes.trying):
            lane = lanes.chosen[j]
            reading = &lanes.next[lane]
            if self.terms is None or fabs(reading.value - law.threshold) < reading.drift:
                reading.value, reading.drift = self.score(lane, lanes.times[lane]), 0
            lanes.chosen[kept] = lane
            kept += reading.value >= law.threshold
        lanes.trying = kept
        for j in range(lanes.trying):
            reading = &lanes.next[lanes.chosen[j]]
            reading.log_ramp = log_ramp(law, reading.value)

    cdef inline void update_sums(self) noexcept nogil:
        cdef Lanes* lanes = &self.lanes
        cdef Py_ssize_t j, k, cell, lane
        cdef int64_t count
        cdef double before, after, error
        for j in range(lanes.trying):
            lane, before, after = lanes.chosen[j], 0, 0
            for k in range(self.size):
                cell = self.cells[k]
                count = self.counts[cell * LANES + lane]
                before += self.terms.term(cell, count)
                after += self.terms.term(cell, count + lanes.times[lane] * self.values[k])
            error = DBL_EPSILON * (lanes.now[lane].value + self.size * (before + after))
            lanes.next[lane].value = lanes.now[lane].value + (after - before)
            lanes.next[lane].drift = lanes.now[lane].drift + error

    cdef inline void update_pearson(self) noexcept nogil:
        """As `update_sums`, but faster. Adding t times the move raises the statistic by
        2 t slope + t² curvature. By Cauchy and Schwarz, the first term is at most the statistic
        plus the second, which bounds the rounding error."""
        cdef Lanes* lanes = &self.lanes
        cdef const int64_t* counts
        cdef double[LANES] slope
        cdef double each, fit, times, square, error, curvature = 0
        cdef Py_ssize_t j, k, lane
        for lane in range(LANES):
            slope[lane] = 0
        for k in range(self.size):
            counts, fit = self.counts + self.cells[k] * LANES, self.terms.expected[self.cells[k]]
            each = self.values[k] * self.terms.inverse[self.cells[k]]
            curvature += self.values[k] * each
            for j in range(lanes.trying):
                slope[j] += each * (counts[lanes.chosen[j]] - fit)
        for j in range(lanes.trying):
            lane = lanes.chosen[j]
            times = lanes.times[lane]
            square = times * times * curvature
            error = (2 * self.size + 8) * DBL_EPSILON * (lanes.now[lane].value + square)
            lanes.next[lane].value = lanes.now[lane].value + 2 * times * slope[j] + square
            lanes.next[lane].drift = lanes.now[lane].drift + error


include "item_walker.pxi"
