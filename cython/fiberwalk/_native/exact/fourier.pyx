"""Sums a characteristic function over a grid of angles, and bounds the terms that it leaves out.

The function is a phase times the product over rows of z_i ** r_i, where z_i is the sum over the
row's cells of chance × exp(i × angle). The "outer" axes, for the score and any further sums, come
first. Each of the others belongs to one column. See docs/internals/fourier.md for the proofs.

Every bound has the form G ** power, where G is at least the mean of |z_i|² over the items. Given
the angles before it, G is a sinusoid in a column's angle. So the points to keep form one arc.
"""

cimport cython
from libc.math cimport M_PI, acos, atan2, ceil, exp, fabs, floor, pow, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from fiberwalk._native.core.common cimport fw_below, fw_rng, fw_stopped

import numpy as np


cdef extern from "exact/fourier.h" nogil:
    enum:
        FW_BATCH
        FW_BLOCK

    ctypedef struct fw_split:
        double re, im, re_low, im_low

    ctypedef struct fw_batch:
        double* re
        double* im
        double* re_low
        double* im_low

    fw_split fw_multiply(fw_split a, fw_split b)
    fw_split fw_multiply_add(fw_split a, fw_split b, fw_split c)
    void fw_set_lane(fw_batch* batch, int lane, fw_split value)
    double fw_sum_lanes(const double* lanes)

    ctypedef struct fw_loops:
        void fill_plain(fw_batch* rows, int n_rows, const double* start, const double* slope,
                        const double* turns, int64_t stride, int first, int count) noexcept nogil
        void fill_split(fw_batch* row, fw_split start, fw_split slope, const fw_batch* turns,
                        int first, int count) noexcept nogil
        void chain_plain(fw_batch* rows, const int64_t* chain, int steps) noexcept nogil
        void chain_split(fw_batch* rows, const int64_t* chain, int steps) noexcept nogil

    const fw_loops* fw_all_loops[3]


include "fourier_tables.pxi"

# The largest value of sqrt(x) exp(-x) I0(x), rounded up.
cdef double BESSEL = 0.47
cdef fw_split ZERO = fw_split(0, 0, 0, 0)


# What is summed at one point of the outer axes. It matches `Totals` in `fourier/inversion.py`.
cdef struct Totals:
    double re, im, re_lost, im_lost
    # Bounds on the sum of the moduli of the terms that are dropped, plain and split.
    double dropped, plain, split
    double split_points


# G = middle + Re(swing × exp(i × angle)), along one column's axis.
cdef struct Sinusoid:
    double middle, swing_re, swing_im, amplitude
    # The place of its peak, in steps of the grid.
    double peak


# Places first, ..., first + count - 1, modulo the axis's size.
cdef struct Arc:
    int64_t first, count


cdef inline void add_compensated(double* total, double* lost, double term) noexcept nogil:
    cdef double rounded = total[0] + term
    if fabs(total[0]) >= fabs(term):
        lost[0] += (total[0] - rounded) + term
    else:
        lost[0] += (term - rounded) + total[0]
    total[0] = rounded


@cython.final
cdef class Search:
    """The state of one thread."""

    cdef Tables tables
    cdef const int64_t[::1] stop
    cdef const fw_loops* loops
    # Each cell's chance, turned by the outer angles, as [column, row]: split, and rounded.
    cdef double[:, :, ::1] split_cells, cells
    # Entry [k, i] sums row i's cells in the columns before k. Entry [k, rows] is the phase.
    cdef double[:, :, ::1] partial
    cdef fw_split outer_phase
    cdef int64_t point[MOST_AXES]
    cdef int64_t places[MOST_AXES]
    # Each has a batch for each row, and then one for the phase, where the product is gathered.
    cdef double[:, ::1] memory
    cdef fw_batch* plain
    cdef fw_batch* split
    cdef int plain_lanes, split_lanes
    cdef Totals totals

    # The box of outer points under survey, and those that it has kept.
    cdef int64_t low[MOST_AXES]
    cdef int64_t high[MOST_AXES]
    cdef int64_t[:, ::1] kept
    cdef Py_ssize_t n_kept

    def __init__(self, Tables tables not None, str path, const int64_t[::1] stop):
        # `path` names vector instructions that the processor has.
        self.tables, self.stop = tables, stop
        self.loops = fw_all_loops[<int>("scalar", "avx2", "avx512").index(path)]
        self.split_cells = np.empty((tables.cols, tables.rows, 4))
        self.cells = np.empty((tables.cols, tables.rows, 2))
        self.partial = np.empty((tables.cols, tables.rows + 1, 2))
        self.memory = np.zeros((2 * tables.rows + 4, sizeof(fw_batch) // sizeof(double)))
        # Vectors are quickest on whole lines of the cache.
        self.plain = <fw_batch*>((<size_t>&self.memory[0, 0] + 63) // 64 * 64)
        self.split = self.plain + tables.rows + 1

    def survey(self, int64_t[:, ::1] kept):
        """Lists the outer points that matter, among those whose first angle is in [0, π].

        Returns their number, which exceeds the room if they did not fit, and a bound on the terms
        at all the others.
        """
        cdef int axis
        for axis in range(self.tables.outer):
            self.low[axis], self.high[axis] = 0, self.tables.sizes[axis] - 1
        self.high[0] = self.tables.sizes[0] // 2
        self.kept, self.n_kept, self.totals.dropped = kept, 0, 0
        with nogil:
            self.survey_box()
        return self.n_kept, self.totals.dropped

    def run(self, const int64_t[:, ::1] points, double[:, ::1] totals):
        """Sums over the columns' angles at each of some outer points."""
        cdef Py_ssize_t k
        cdef int axis
        with nogil:
            for k in range(points.shape[0]):
                if fw_stopped(&self.stop[0]):
                    break
                for axis in range(self.tables.outer):
                    self.point[axis] = points[k, axis]
                self.turn_cells()
                memset(&self.totals, 0, sizeof(Totals))
                self.visit(1, self.points_after(1))
                self.flush_plain()
                self.flush_split()
                (<Totals*>&totals[k, 0])[0] = self.totals

    def probe(self, const int64_t[:, ::1] points):
        """Knuth's estimates of what `run` would find, from one random descent at each point.

        Returns the numbers of nodes and of terms, and the bound on the terms that are dropped.
        """
        cdef fw_rng rng = fw_rng(0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1)
        cdef Py_ssize_t k
        cdef int axis, col
        cdef double nodes = 0, terms = 0, dropped = 0, weight
        cdef Sinusoid wave
        cdef Arc arc
        for k in range(points.shape[0]):
            for axis in range(self.tables.outer):
                self.point[axis] = points[k, axis]
            self.turn_cells()
            weight = 1
            if 1 - self.shortfall() < self.tables.thresholds[0].limit:
                continue
            for col in range(1, self.tables.cols):
                wave = self.sinusoid(col)
                arc = self.arc_to_keep(col, &wave)
                nodes += weight
                dropped += (weight * self.points_after(col)
                            * self.outside(col, &wave, arc, &self.tables.thresholds[col]))
                weight *= arc.count
                if arc.count == 0 or col == self.tables.cols - 1:
                    break
                self.place(col, wrapped(arc.first + <int64_t>fw_below(&rng, arc.count),
                                        self.tables.sizes[self.tables.outer + col]))
            terms += weight
        return nodes, terms, dropped

    cdef double points_after(self, int col) noexcept nogil:
        """Of the grid of the later columns."""
        cdef double count = 1
        cdef int axis
        for axis in range(self.tables.outer + col + 1, self.tables.outer + self.tables.cols):
            count *= self.tables.sizes[axis]
        return count

    cdef void turn_cells(self) noexcept nogil:
        """Applies the outer angles, and starts each row's sum with the first column."""
        cdef int i, j, axis, rows = self.tables.rows
        cdef int64_t k
        cdef fw_split cell, phase = ONE
        for j in range(self.tables.cols):
            for i in range(rows):
                cell = fw_split(self.tables.chances[j, i, 0], 0, self.tables.chances[j, i, 1], 0)
                for axis in range(self.tables.outer):
                    k = self.tables.weights[j, i, axis] * self.point[axis] % self.tables.sizes[axis]
                    cell = fw_multiply(cell, self.tables.root(axis, k))
                (<fw_split*>&self.split_cells[j, i, 0])[0] = cell
                self.cells[j, i, 0] = cell.re + cell.re_low
                self.cells[j, i, 1] = cell.im + cell.im_low
        for axis in range(self.tables.outer):
            k = self.tables.phases[axis] * self.point[axis] % self.tables.sizes[axis]
            phase = fw_multiply(phase, self.tables.root(axis, k))
        self.outer_phase = phase
        for i in range(rows):
            self.partial[1, i, 0], self.partial[1, i, 1] = self.cells[0, i, 0], self.cells[0, i, 1]
        self.partial[1, rows, 0] = phase.re + phase.re_low
        self.partial[1, rows, 1] = phase.im + phase.im_low

    cdef void survey_box(self) noexcept nogil:
        """Drops the box whole, or keeps its one point, or cuts it in two."""
        if self.n_kept > self.kept.shape[0] or fw_stopped(&self.stop[0]):
            return
        cdef int axis, widest = -1
        cdef double reach, longest = -1, slack = 0, count = 1
        for axis in range(self.tables.outer):
            self.point[axis] = (self.low[axis] + self.high[axis]) // 2
            reach = self.tables.speeds[axis] * (self.high[axis] - self.point[axis])
            slack += reach
            count *= self.high[axis] - self.low[axis] + 1
            if self.high[axis] > self.low[axis] and reach > longest:
                widest, longest = axis, reach
        self.turn_cells()
        cdef double least = max(sqrt(self.shortfall()) - slack, 0)
        cdef double most = max(1 - least * least, 0)
        if most < self.tables.thresholds[0].limit:
            self.totals.dropped += count * self.points_after(0) * pow(most, self.tables.power)
        elif widest < 0:
            if self.n_kept < self.kept.shape[0]:
                for axis in range(self.tables.outer):
                    self.kept[self.n_kept, axis] = self.point[axis]
            self.n_kept += 1
        else:
            self.survey_halves(widest)

    cdef void survey_halves(self, int axis) noexcept nogil:
        cdef int64_t low = self.low[axis], high = self.high[axis], middle = (low + high) // 2
        self.high[axis] = middle
        self.survey_box()
        self.low[axis], self.high[axis] = middle + 1, high
        self.survey_box()
        self.low[axis] = low

    cdef double shortfall(self) noexcept nogil:
        """The least that 1 - G can be, if each pair of columns may take the angle that suits it."""
        cdef int i, j, k
        cdef double re, im, share, most = 0
        cdef const double* a
        cdef const double* b
        for j in range(self.tables.cols):
            for k in range(j + 1):
                re = im = 0
                for i in range(self.tables.rows):
                    a, b = &self.cells[j, i, 0], &self.cells[k, i, 0]
                    share = self.tables.shares[0, i]
                    re += share * (a[0] * b[0] + a[1] * b[1])
                    im += share * (a[0] * b[1] - a[1] * b[0])
                most += (1 if j == k else 2) * sqrt(re * re + im * im)
        return max(1 - most, 0)

    cdef void visit(self, int col, double points_after) noexcept nogil:
        """Sums over the angles of this column and the later ones."""
        cdef int64_t size = self.tables.sizes[self.tables.outer + col], k
        cdef const Threshold* threshold = &self.tables.thresholds[col]
        cdef Sinusoid wave = self.sinusoid(col)
        cdef Arc arc = self.arc_to_keep(col, &wave)
        self.totals.dropped += points_after * self.outside(col, &wave, arc, threshold)
        if arc.count == 0 or fw_stopped(&self.stop[0]):
            return
        if col == self.tables.cols - 1:
            self.sum_line(&wave, arc)
            return
        points_after /= self.tables.sizes[self.tables.outer + col + 1]
        for k in range(arc.count):
            self.place(col, wrapped(arc.first + k, size))
            self.visit(col + 1, points_after)

    cdef inline Sinusoid sinusoid(self, int col) noexcept nogil:
        cdef const double* a = &self.partial[col, 0, 0]
        cdef const double* b = &self.cells[col, 0, 0]
        cdef const double* shares = &self.tables.shares[col, 0]
        cdef double middle = self.tables.middles[col], re = 0, im = 0, a_re, a_im
        cdef int i
        for i in range(self.tables.rows):
            a_re, a_im = shares[i] * a[2 * i], shares[i] * a[2 * i + 1]
            middle += a_re * a[2 * i] + a_im * a[2 * i + 1]
            re += a_re * b[2 * i] + a_im * b[2 * i + 1]
            im += a_re * b[2 * i + 1] - a_im * b[2 * i]
        return Sinusoid(middle, 2 * re, 2 * im, 2 * sqrt(re * re + im * im), 0)

    cdef inline Arc arc_to_keep(self, int col, Sinusoid* wave) noexcept nogil:
        """It also finds the sinusoid's peak, if there is anything to keep."""
        cdef int64_t size = self.tables.sizes[self.tables.outer + col]
        if wave.middle + wave.amplitude <= self.tables.thresholds[col].limit:
            return Arc(0, 0)
        wave.peak = size // 2 - atan2(wave.swing_im, wave.swing_re) * size / (2 * M_PI)
        return arc_above(wave, self.tables.thresholds[col].limit, size)

    cdef inline void place(self, int col, int64_t place) noexcept nogil:
        """Gives a column its angle."""
        cdef const double* a = &self.partial[col, 0, 0]
        cdef const double* b = &self.cells[col, 0, 0]
        cdef double* out = &self.partial[col + 1, 0, 0]
        cdef double re = self.tables.turns[col, 0, place], im = self.tables.turns[col, 1, place]
        cdef int i
        self.places[col] = place
        for i in range(self.tables.rows):
            out[2 * i] = a[2 * i] + (b[2 * i] * re - b[2 * i + 1] * im)
            out[2 * i + 1] = a[2 * i + 1] + (b[2 * i] * im + b[2 * i + 1] * re)
        i = self.tables.rows
        re, im = self.tables.turns[col, 2, place], self.tables.turns[col, 3, place]
        out[2 * i] = a[2 * i] * re - a[2 * i + 1] * im
        out[2 * i + 1] = a[2 * i] * im + a[2 * i + 1] * re

    cdef inline double outside(
        self, int col, const Sinusoid* wave, Arc arc, const Threshold* threshold
    ) noexcept nogil:
        """A bound on the sum of G ** power over the places that are not in an arc."""
        cdef int64_t size = self.tables.sizes[self.tables.outer + col]
        if arc.count == size:
            return 0
        cdef double top = wave.amplitude
        if arc.count:
            top = max(self.height(col, wave, wrapped(arc.first - 1, size)),
                      self.height(col, wave, wrapped(arc.first + arc.count, size)))
        # Away from the arc, the terms fall at least as fast as they do from their peak.
        cdef double terms = 2 + BESSEL * size / sqrt(threshold.slope * wave.amplitude + 1e-300)
        cdef double log_share = threshold.slope * (wave.middle + top - threshold.limit)
        return min(terms, size - arc.count) * threshold.bound * exp(max(log_share, -100))

    cdef inline double height(self, int col, const Sinusoid* wave, int64_t place) noexcept nogil:
        return (wave.swing_re * self.tables.turns[col, 0, place]
                - wave.swing_im * self.tables.turns[col, 1, place])

    cdef inline void sum_line(self, const Sinusoid* wave, Arc arc) noexcept nogil:
        """The last column's arc. Its largest terms need split numbers."""
        cdef int col = self.tables.cols - 1
        cdef int64_t size = self.tables.sizes[self.tables.outer + col]
        cdef const Threshold* threshold = &self.tables.thresholds[col + 1]
        cdef Arc inner = Arc(arc.first, 0)
        if wave.middle + wave.amplitude > threshold.limit:
            inner = arc_above(wave, threshold.limit, size)
            inner.count = min(inner.count, arc.first + arc.count - inner.first)
        self.totals.plain += self.outside(col, wave, inner, threshold)
        if inner.count == 0:
            self.add_plain(arc.first, arc.count)
            return
        self.totals.split += inner.count * pow(wave.middle + wave.amplitude, self.tables.power)
        self.add_plain(arc.first, inner.first - arc.first)
        self.add_split(inner.first, inner.count)
        self.add_plain(inner.first + inner.count, arc.first + arc.count - inner.first - inner.count)

    cdef inline void add_plain(self, int64_t place, int64_t count) noexcept nogil:
        cdef int col = self.tables.cols - 1, rows = self.tables.rows, lanes
        cdef int64_t size = self.tables.sizes[self.tables.outer + col]
        while count:
            place = wrapped(place, size)
            lanes = <int>min(count, size - place, FW_BATCH - self.plain_lanes)
            self.loops.fill_plain(self.plain, rows, &self.partial[col, 0, 0],
                                  &self.cells[col, 0, 0], &self.tables.turns[col, 0, place],
                                  self.tables.turns.shape[2], self.plain_lanes, lanes)
            place += lanes
            count -= lanes
            self.plain_lanes += lanes
            if self.plain_lanes == FW_BATCH:
                self.flush_plain()

    cdef void add_split(self, int64_t first, int64_t count) noexcept nogil:
        cdef int col = self.tables.cols - 1, rows = self.tables.rows, lanes, i, j, k
        cdef int64_t size = self.tables.sizes[self.tables.outer + col], place
        cdef fw_batch* phases = self.split + rows
        cdef fw_batch* turns = phases + 1
        cdef fw_split before[MOST_AXES]
        cdef fw_split start, phase = self.outer_phase
        for j in range(1, col):
            before[j] = self.tables.turn(j, self.places[j])
            phase = fw_multiply(phase, self.tables.phase_turn(j, self.places[j]))
        self.totals.split_points += count
        while count:
            lanes = <int>min(count, FW_BATCH - self.split_lanes)
            for k in range(lanes):
                place = wrapped(first + k, size)
                fw_set_lane(turns, self.split_lanes + k, self.tables.turn(col, place))
                fw_set_lane(phases, self.split_lanes + k, self.tables.phase_turn(col, place))
            self.loops.fill_split(phases, ZERO, phase, phases, self.split_lanes, lanes)
            for i in range(rows):
                start = self.split_cell(0, i)
                for j in range(1, col):
                    start = fw_multiply_add(self.split_cell(j, i), before[j], start)
                self.loops.fill_split(self.split + i, start, self.split_cell(col, i), turns,
                                      self.split_lanes, lanes)
            first += lanes
            count -= lanes
            self.split_lanes += lanes
            if self.split_lanes == FW_BATCH:
                self.flush_split()

    cdef inline fw_split split_cell(self, int col, int row) noexcept nogil:
        return (<fw_split*>&self.split_cells[col, row, 0])[0]

    cdef void flush_plain(self) noexcept nogil:
        cdef fw_batch* product = self.plain + self.tables.rows
        if self.plain_lanes:
            self.clear(self.plain, self.plain_lanes)
            self.loops.chain_plain(self.plain, &self.tables.chain[0, 0], self.tables.steps)
            self.gather(product.re, product.im)
            self.plain_lanes = 0

    cdef void flush_split(self) noexcept nogil:
        cdef fw_batch* product = self.split + self.tables.rows
        if self.split_lanes:
            self.clear(self.split, self.split_lanes)
            self.loops.chain_split(self.split, &self.tables.chain[0, 0], self.tables.steps)
            self.gather(product.re, product.im)
            self.gather(product.re_low, product.im_low)
            self.split_lanes = 0

    cdef inline void clear(self, fw_batch* batches, int first) noexcept nogil:
        """The lanes that are not in use."""
        cdef int i, k
        if first < FW_BATCH:
            for i in range(self.tables.rows + 1):
                for k in range(first, FW_BATCH):
                    fw_set_lane(batches + i, k, ZERO)

    cdef inline void gather(self, double* re, double* im) noexcept nogil:
        add_compensated(&self.totals.re, &self.totals.re_lost, fw_sum_lanes(re))
        add_compensated(&self.totals.im, &self.totals.im_lost, fw_sum_lanes(im))


cdef inline Arc arc_above(const Sinusoid* wave, double limit, int64_t size) noexcept nogil:
    """The places where a sinusoid exceeds a limit, which its peak must do."""
    cdef double half = 0.5 * size
    if wave.middle - wave.amplitude < limit:
        half = acos(min((limit - wave.middle) / wave.amplitude, 1)) * size / (2 * M_PI)
    cdef int64_t first = <int64_t>ceil(wave.peak - half)
    return Arc(first, min(<int64_t>floor(wave.peak + half) - first + 1, size))
