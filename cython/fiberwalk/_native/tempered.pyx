"""The chains of the tail estimator, which hold no GIL.

Their law is proportional to exp(-power * surprise) on the tables whose statistic is at least
`floor`, where the surprise is the sum of log x!.

`Walker` takes many tables in lockstep. In a step, all lanes share one move. Each draws its own
multiple of the move, and takes it by Metropolis's rule, which keeps the law whatever the move is.
A step is a series of filters on a list of lanes. They are written without branches, since whether a
lane passes cannot be predicted.

`ItemWalker` is for large sparse tables. It takes one at a time, and moves its items.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, isnan, log, sqrt
from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint64_t

from fiberwalk._native.common cimport (
    fw_below,
    fw_digit,
    fw_next,
    fw_rng,
    fw_stopped,
    fw_uniform,
    fw_unit,
    load_rng,
)
from fiberwalk._native.items cimport ItemMoves, fw_items, fw_mover
from fiberwalk._native.moves cimport Moves
from fiberwalk._native.scorers cimport PEARSON, CellSum, CellTerms, Scorer
from fiberwalk.kernels cimport _log_factorial_ratio

import numpy as np


cdef extern from "item_steps.h" nogil:
    int32_t fw_level_of_item(const fw_items* items, int32_t item)
    bint fw_has_level(const fw_items* items, int32_t row, int32_t col, int32_t level)
    void fw_load_list(fw_items* items, fw_rng* rng, const int64_t* cells, int32_t* scratch)
    int32_t fw_take_swaps(fw_mover* mover, int64_t most, int32_t* first)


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
    # The most swaps of items between looks at the stop flag, and the terms summed in one block.
    STRETCH = 1 << 14
    BLOCK = 256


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


@cython.final
cdef class ItemWalker:
    """A `Walker` whose tables are packed, as `fiberwalk._tail.packing.Packing` describes.

    Moves of items keep the fiber's law, so it has only the rest to allow for. A sum over cells is
    taken from the items. Any other statistic reads every cell once for each walk.
    """

    cdef ItemMoves moves
    cdef fw_items* items
    cdef Scorer scorer
    cdef fw_rng rng
    # Set if the statistic is a sum over cells. Then come its value when only the fixed cells are
    # filled, less the terms of the counted cells, and what each cell's first item adds to it.
    cdef CellTerms terms
    cdef double empty_sum
    cdef const double* first_gains
    # Otherwise the statistic depends only on the sum of each of these classes of cells.
    cdef const int64_t* classes
    # The log of each count that a listed cell can have.
    cdef const double* logs
    # The table that is walking, whole, and the move that was drawn.
    cdef int64_t* table
    cdef int64_t* cells
    cdef int64_t* values
    # Its surprise, how far its statistic is above the floor, and a bound on that one's drift.
    cdef double surprise, slack, drift
    cdef readonly int64_t accepted
    cdef readonly bint failed

    def __init__(self, ItemMoves moves not None, Scorer scorer, packing, state):
        self.moves, self.items = moves, &moves.mover.items
        self.scorer, self.rng = scorer, load_rng(state)
        self.table = <int64_t*>moves.hold(packing.fixed.copy(), "i8")
        self.cells = <int64_t*>moves.hold(moves.capacity + 4, "i8")
        self.values = <int64_t*>moves.hold(moves.capacity + 4, "i8")
        self.logs = <double*>moves.hold(packing.logs, "f8")
        if isinstance(scorer, CellSum):
            self.terms, self.empty_sum = (<CellSum>scorer).terms, packing.empty_sum
            self.first_gains = <double*>moves.hold(packing.first_gains, "f8")
        else:
            self.classes = <int64_t*>moves.hold(packing.classes, "i8")

    def score_all(self, const int64_t[:, ::1] tables, double[::1] out):
        cdef Py_ssize_t k
        with nogil:
            for k in range(tables.shape[0]):
                self.load(&tables[k, 0])
                out[k] = self.score()
                self.clear()

    def walk(
        self,
        int64_t[:, ::1] tables,
        double[:, ::1] marks,
        tightness,
        law,
        target,
        int64_t looks,
        int64_t spacing,
        const int64_t[::1] stop,
    ):
        """It has no use for `tightness`. A table that never changed keeps its row as it was."""
        cdef Law now = Law(law.power, law.floor), then = Law(target.power, target.floor)
        cdef Looks seen
        cdef double log_weight
        cdef int64_t k, _look, accepted
        with nogil:
            for k in range(tables.shape[0]):
                if fw_stopped(&stop[0]):
                    break
                self.load(&tables[k, 0])
                self.surprise, accepted = marks[k, SURPRISE], self.accepted
                seen = Looks(-INFINITY, 0)
                if now.floor > -INFINITY:
                    self.rescore(now.floor)
                for _look in range(looks):
                    self.run(spacing, now, &stop[0])
                    if then.floor > now.floor and not self.reaches(now, then.floor):
                        continue
                    log_weight = (now.power - then.power) * self.surprise
                    if is_chosen(&seen, log_weight, &self.rng) and self.accepted > accepted:
                        self.store(&tables[k, 0])
                        marks[k, SURPRISE] = self.surprise
                marks[k, LOG_WEIGHT] = seen.top + log(seen.total / looks)
                self.clear()

    cdef void load(self, const int64_t* packed) noexcept nogil:
        cdef fw_items* items = self.items
        cdef Py_ssize_t k
        fw_load_list(items, &self.rng, packed, self.moves.scratch)
        for k in range(items.listed):
            self.table[packed[k]] += 1
        for k in range(items.height):
            if items.counted_col[k] >= 0:
                self.table[k * items.width + items.counted_col[k]] = items.count[k]

    cdef void store(self, int64_t* packed) noexcept nogil:
        cdef fw_items items = self.items[0]
        cdef Py_ssize_t k
        for k in range(items.listed):
            packed[k] = items.row[k] * items.width + items.col[k]
        for k in range(items.height):
            packed[items.listed + k] = items.count[k]

    cdef void clear(self) noexcept nogil:
        """Takes the listed items out of the whole table."""
        cdef fw_items items = self.items[0]
        cdef Py_ssize_t k
        for k in range(items.listed):
            self.table[items.row[k] * items.width + items.col[k]] = 0

    cdef inline double gain(self, Py_ssize_t cell, int64_t count) noexcept nogil:
        """What one more item adds to the term of a listed cell."""
        if self.terms.kind == PEARSON:
            return (2 * count + 1) * self.terms.inverse[cell] - 2
        if count == 0:
            return self.first_gains[cell]
        return self.terms.term(cell, count + 1) - self.terms.term(cell, count)

    cdef double score(self) noexcept nogil:
        cdef fw_items items = self.items[0]
        cdef Py_ssize_t k, cell
        cdef double total = 0, part = 0
        if self.terms is None:
            total = self.scorer.score(self.table)
            self.failed |= isnan(total)
            return total
        self.clear()
        for k in range(items.listed):
            if k % BLOCK == 0:
                total, part = total + part, 0
            cell = items.row[k] * items.width + items.col[k]
            part += self.gain(cell, self.table[cell])
            self.table[cell] += 1
        for k in range(items.height):
            if items.counted_col[k] >= 0:
                part += self.terms.term(k * items.width + items.counted_col[k], items.count[k])
        return self.empty_sum + total + part

    cdef void rescore(self, double floor) noexcept nogil:
        self.slack, self.drift = self.score() - floor, 0

    cdef bint reaches(self, Law law, double floor) noexcept nogil:
        cdef double gap = self.slack - (floor - law.floor)
        if law.floor == -INFINITY or fabs(gap) < self.drift:
            return self.score() >= floor
        return gap >= 0

    cdef void run(self, int64_t steps, Law law, const int64_t* stop) noexcept nogil:
        cdef int32_t swaps, first = 0
        while steps > 0 and not fw_stopped(stop):
            swaps = fw_take_swaps(&self.moves.mover, min(steps, <int64_t>STRETCH), &first)
            if swaps:
                self.sweep(first, first + swaps, law)
            else:
                self.step(law)
            steps -= max(swaps, 1)

    cdef void sweep(self, int32_t start, int32_t end, Law law) noexcept nogil:
        """What `step` would do for the swaps of these items, which are of one level. They are most
        of the steps."""
        cdef fw_items items = self.items[0]
        cdef int32_t level = fw_level_of_item(&items, start), first = items.first[level]
        cdef int32_t item, other, a, b, c, d
        cdef int64_t* table = self.table
        cdef const double* logs = self.logs
        cdef Py_ssize_t ac, ad, bc, bd
        cdef fw_rng rng = self.rng
        cdef uint64_t word
        cdef double rise
        for item in range(start, end):
            word = fw_next(&rng)
            other = first + <int32_t>fw_digit(&word, item - first + 1)
            a, b, c, d = items.row[item], items.row[other], items.col[item], items.col[other]
            if not (fw_has_level(&items, a, d, level) & fw_has_level(&items, b, c, level)):
                continue
            if a == b or c == d:  # The items only change places.
                items.row[item], items.row[other] = b, a
                continue
            ac, ad = a * items.width + c, a * items.width + d
            bc, bd = b * items.width + c, b * items.width + d
            rise = logs[table[ad] + 1] + logs[table[bc] + 1] - logs[table[ac]] - logs[table[bd]]
            if not is_paid((law.power - 1) * rise, word >> (64 - COARSE_BITS), &rng):
                continue
            if law.floor == -INFINITY or self.is_clear(ac, bd, ad, bc):
                table[ac] -= 1
                table[bd] -= 1
                table[ad] += 1
                table[bc] += 1
            else:
                self.cells[0], self.cells[1], self.cells[2], self.cells[3] = ac, bd, ad, bc
                self.values[0], self.values[1], self.values[2], self.values[3] = -1, -1, 1, 1
                if not self.add_if_above(4, law.floor):
                    continue
            items.row[item], items.row[other] = b, a
            self.surprise += rise
            self.accepted += 1
        self.rng = rng

    cdef inline bint is_clear(
        self, Py_ssize_t ac, Py_ssize_t bd, Py_ssize_t ad, Py_ssize_t bc
    ) noexcept nogil:
        """Whether a swap from the first two cells to the others surely stays above the floor. If
        so, the statistic is brought up to date."""
        cdef const int64_t* table = self.table
        cdef const int64_t* of = self.classes
        cdef double won, lost, slack, drift
        if self.terms is None:
            return (of[ac] == of[ad]) & (of[bd] == of[bc]) | (of[ac] == of[bc]) & (of[bd] == of[ad])
        won = self.gain(ad, table[ad]) + self.gain(bc, table[bc])
        lost = self.gain(ac, table[ac] - 1) + self.gain(bd, table[bd] - 1)
        slack = self.slack + (won - lost)
        drift = self.drift + DBL_EPSILON * (fabs(slack) + 4 * (fabs(won) + fabs(lost)))
        if slack < drift:
            return False
        self.slack, self.drift = slack, drift
        return True

    cdef void step(self, Law law) noexcept nogil:
        cdef Py_ssize_t k, size = self.moves.draw(&self.rng, self.cells, self.values)
        cdef int64_t count
        cdef double rise = 0
        for k in range(size):
            count = self.table[self.cells[k]]
            if self.values[k] == 1 and count < self.items.listed:
                rise += self.logs[count + 1]
            elif self.values[k] == -1 and count < self.items.listed:
                rise -= self.logs[count]
            else:
                rise += _log_factorial_ratio(count + self.values[k], count)
        if not size or not is_paid((law.power - 1) * rise, fw_next(&self.rng), &self.rng):
            return
        if law.floor == -INFINITY:
            self.add(size)
        elif not self.add_if_above(size, law.floor):
            return
        self.moves.commit(&self.rng)
        self.surprise += rise
        self.accepted += 1

    cdef bint add_if_above(self, Py_ssize_t size, double floor) noexcept nogil:
        """Adds the move to the whole table, unless that would take it below the floor."""
        cdef Py_ssize_t k, cell
        cdef double before = 0, after = 0, slack = 0, drift = 0
        if self.terms is None:
            self.scorer.shift(self.table, self.cells, self.values, size)
        else:
            for k in range(size):
                cell = self.cells[k]
                before += self.terms.term(cell, self.table[cell])
                after += self.terms.term(cell, self.table[cell] + self.values[k])
            slack = self.slack + (after - before)
            drift = self.drift + DBL_EPSILON * (fabs(slack) + size * (before + after))
            if slack < -drift:
                return False
        self.add(size)
        if self.terms is None:
            slack = self.scorer.current(self.table) - floor
            self.failed |= isnan(slack)
        elif slack < drift:
            slack, drift = self.scorer.score(self.table) - floor, 0
        if slack >= 0:
            self.slack, self.drift = slack, drift
            return True
        for k in range(size):
            self.values[k] = -self.values[k]
        if self.terms is None:
            self.scorer.shift(self.table, self.cells, self.values, size)
        self.add(size)
        return False

    cdef inline void add(self, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.table[self.cells[k]] += self.values[k]
