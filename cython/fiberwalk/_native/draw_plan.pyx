"""Chooses how to draw a table: the technique, the urns, and the number of lanes.

Costs are nanoseconds for one table, fitted on a 2 GHz Xeon with AVX-512. They decide only the
speed: every choice draws from the same law.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from fiberwalk._native.drawing cimport FW_LANES, FW_URN_COLUMNS, FW_URN_ITEMS, fw_urn_groups
from fiberwalk._native.scorers cimport Term

import numpy as np

TECHNIQUES = ("auto", "shuffle", "hypergeometric", "urn")
MOST_SHUFFLED = 10_000_000
cdef int64_t LANE_BYTES = 48_000_000
# Up to this total, counts and the steps between their products are exact in a double.
cdef int64_t MOST_ITEMS = 2 * 10**11


cdef class Side:
    """The sums and classes of the rows, or of the columns."""

    cdef readonly object sums, start, class_sums
    cdef readonly int64_t size, classes, total

    def __init__(self, str name, const int64_t[::1] sums not None, const int64_t[::1] start):
        cdef int64_t k, i
        cdef int64_t[::1] class_sums
        self.sums, self.start = np.asarray(sums), np.asarray(start)
        self.size, self.classes = len(self.sums), len(self.start) - 1
        if self.classes < 1 or start[0] != 0 or start[self.classes] != self.size:
            raise ValueError(f"`{name}_start` must run from 0 to {self.size}")
        class_sums = self.class_sums = np.zeros(self.classes, np.int64)
        for k in range(self.classes):
            if not start[k] < start[k + 1] <= self.size:
                raise ValueError(f"`{name}_start` must increase")
            for i in range(start[k], start[k + 1]):
                if not 0 <= sums[i] <= MOST_ITEMS - self.total:
                    raise ValueError(
                        f"`{name}_sums` must be 0 or more, and add up to at most {MOST_ITEMS:,}"
                    )
                class_sums[k] += sums[i]
                self.total += sums[i]


cdef inline double variate_cost(double mean) noexcept nogil:
    if mean == 0:
        return 1
    return min(3 + 0.7 * (mean + 2.6 * sqrt(mean) + 0.5), 15)


cdef inline double deal_cost(double mean, double share, double piles) noexcept nogil:
    """A row takes `mean` items from an urn with this share of all. Lanes wait for the longest."""
    cdef double rounds = mean + 2.1 * sqrt(mean * (1 - share))
    return rounds * (0.25 + 0.02 * piles) + 0.05 * piles + 0.7


cdef inline double urn_cost(double mean, double share, int columns) noexcept nogil:
    cdef double groups = fw_urn_groups(columns)
    cdef double cost = groups * deal_cost(mean / groups, share / groups, columns / groups)
    return cost + deal_cost(mean, share, groups + 5) if groups > 1 else cost


cdef class Plan:
    """The technique for a table, on a path with vectors of `width` doubles.

    In lanes, `rows` and `cols` are exchanged if `transposed`. Then the columns are taken in
    `order`, and cut into segments at `segment_start`; `class_start` counts segments.
    """

    cdef readonly Side rows, cols
    cdef readonly bint shuffle, transposed, has_urns
    cdef readonly object order, segment_start, class_start
    cdef readonly int64_t lanes
    cdef readonly double cost

    def __init__(self, Side rows, Side cols, term, bint own_cores, int width, str technique):
        cdef int64_t cells = rows.size * cols.size, lane_bytes = 0
        if technique not in TECHNIQUES:
            raise ValueError(f"`technique` must be one of {TECHNIQUES}, not {technique!r}")
        if rows.total != cols.total:
            raise ValueError("`row_sums` and `col_sums` must have the same total")
        if technique == "shuffle" and rows.total > MOST_SHUFFLED:
            raise ValueError(f"at most {MOST_SHUFFLED:,} items can be shuffled")
        if own_cores:
            lane_bytes = 8 * (rows.classes + 1) * (cols.classes + 1)
        shuffle_lanes = self.count_lanes(lane_bytes + 1, width)
        shuffle_cost = self.shuffle_cost(rows, cols, term)

        # Each lane keeps a number for each column, so a long side should be the rows.
        self.transposed = cols.size > max(rows.size, 256)
        self.rows, self.cols = (cols, rows) if self.transposed else (rows, cols)
        lane_bytes += 28 * self.cols.size + (8 * cells if term is None else 0)
        self.lanes = self.count_lanes(lane_bytes, width)
        if self.lanes < width:
            width = 1
        urns = technique != "hypergeometric" and width > 1 and self.lanes >= 4 * width
        self.cost = self.cut(urns, technique == "urn")
        self.cost += cells * (2.5 if term is None else 0.3 if term == Term.PEARSON else 1.0)
        self.cost *= {1: 5, 4: 1.6, 8: 1}[width]
        self.cost += 60.0 * self.rows.size * len(self.segment_start) / self.lanes
        self.shuffle = technique == "shuffle" or (technique == "auto" and shuffle_cost < self.cost)
        if self.shuffle:
            self.cost, self.lanes, self.has_urns = shuffle_cost, shuffle_lanes, False

    cdef int64_t count_lanes(self, int64_t lane_bytes, int width):
        cdef int64_t lanes = max(1, min(<int64_t>FW_LANES, LANE_BYTES // lane_bytes))
        if lanes >= 4 * width:
            return lanes - lanes % (4 * width)
        return lanes - lanes % width if lanes >= width else lanes

    cdef double shuffle_cost(self, Side rows, Side cols, term):
        cdef double items = rows.total, cells = rows.size * cols.size
        cdef double each = 5 if items < 300_000 else 12  # The items leave the cache.
        if items > MOST_SHUFFLED:
            return INFINITY
        cost = (each + 2) * items + 20.0 * rows.size
        if rows.classes > 1:
            cost += each * items + 8.0 * rows.classes * cols.classes
        if term is None:
            return cost + 0.5 * cells
        visit = 2 if term == Term.PEARSON else 10 if cells < 16_000 else 50
        return cost + min(items, cells) * (visit if cells < 300_000 else visit + 10)

    cdef double cut(self, bint urns, bint forced):
        """Sorts each class's columns by their sums, and cuts them into the cheapest segments."""
        cdef const int64_t[::1] start = self.cols.start, class_sums = self.cols.class_sums
        cdef int64_t k, j, first, items, size = self.cols.size, count = 0
        cdef double mean, cost, rows = self.rows.size, total = max(self.cols.total, 1)
        classes = np.repeat(np.arange(self.cols.classes), np.diff(self.cols.start))
        self.order = np.lexsort((self.cols.sums, classes))
        cdef const int64_t[::1] sums = self.cols.sums[self.order]
        # The least cost of the columns from j on, and where its first segment ends.
        cdef double[::1] best = np.zeros(size + 1)
        cdef int64_t[::1] end = np.empty(size, np.int64)
        cdef int64_t[::1] segment_start = np.empty(size + 1, np.int64)
        cdef int64_t[::1] class_start = np.empty(self.cols.classes + 1, np.int64)
        for k in reversed(range(self.cols.classes)):
            for first in reversed(range(start[k], start[k + 1])):
                best[first], items = INFINITY, 0
                for j in range(first + 1, min(start[k + 1], first + FW_URN_COLUMNS) + 1):
                    items += sums[j - 1]
                    if j > first + 1 and (not urns or items > FW_URN_ITEMS):
                        break
                    mean = items / rows
                    cost = best[j] + (variate_cost(mean) if j < start[k + 1] else 0.3)
                    if j > first + 1:
                        cost += urn_cost(mean, items / total, <int>(j - first))
                    if cost < best[first] or forced:
                        best[first], end[first] = cost, j
        cost = best[0] * rows
        for k in range(self.cols.classes):
            if k:
                cost += variate_cost(class_sums[k - 1] / rows) * (rows - self.rows.classes)
            class_start[k], first = count, start[k]
            while first < start[k + 1]:
                segment_start[count], first = first, end[first]
                count += 1
        segment_start[count], class_start[self.cols.classes] = size, count
        self.segment_start = np.asarray(segment_start[:count + 1])
        self.class_start = np.asarray(class_start)
        self.has_urns = count < size
        return cost
