"""Proposals. Each draws a sparse move without listing a basis or looking at the current table.

Each gives z and -z exactly the same chance, through a sign drawn on its own. Size 0 means "stay".
`Moves` have scratch space, so each chain needs its own. A list of "slots" holds each choice as
often as it should be drawn.
"""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from fiberwalk._native.core.common cimport fw_below, fw_next, fw_rng, fw_uniform

import numpy as np

# How often indices are redrawn before a step is given up.
cdef enum:
    TRIES = 32


cdef class Moves:
    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        return 0


cdef inline int64_t random_sign(fw_rng* rng) noexcept nogil:
    return <int64_t>(fw_next(rng) >> 63) * 2 - 1


cdef inline int64_t pick(fw_rng* rng, const int64_t[::1] slots) noexcept nogil:
    return slots[fw_below(rng, slots.shape[0])]


cdef inline int64_t member(fw_rng* rng, const int64_t[::1] start, int64_t k) noexcept nogil:
    """One of start[k], ..., start[k + 1] - 1."""
    cdef int64_t size = start[k + 1] - start[k]
    return start[k] + (<int64_t>fw_below(rng, size) if size > 1 else 0)


cdef inline Py_ssize_t loop_move(
    fw_rng* rng,
    const int64_t* rows,
    const int64_t* cols,
    int degree,
    int64_t width,
    int64_t* cells,
    int64_t* values,
) noexcept nogil:
    """Plus or minus the loop that moves a count of rows[t] from cols[t + 1] to cols[t]."""
    cdef int64_t sign = random_sign(rng)
    cdef Py_ssize_t size = 0
    cdef int t
    for t in range(degree):
        size = add_entry(cells, values, size, rows[t] * width + cols[t], sign)
        size = add_entry(
            cells, values, size, rows[t] * width + cols[t + 1 if t + 1 < degree else 0], -sign
        )
    return size


@cython.final
cdef class Rectangles(Moves):
    """Basic moves inside rectangles. A slot is (first cell, rows, columns), both at least 2."""

    def __init__(self, const int64_t[:, ::1] slots, int64_t width):
        self.slots, self.width, self.capacity = slots, width, 4

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        basic_move(&self.slots[0, 0], self.slots.shape[0], self.width, fw_next(rng), cells)
        values[0], values[1], values[2], values[3] = 1, 1, -1, -1
        return 4


cpdef enum Kind:
    TYPE_I
    TYPE_II
    TYPE_III
    TYPE_IV
    TYPE_IV_TRANSPOSED


@cython.final
cdef class BlockLoops(Moves):
    """One of the paper's Types I to IV, for rows and columns sorted by block.

    Class k < N is block k, and class N, if there is one, is in no block. Type I here means the
    basic moves off the diagonal blocks; those inside one class come from `Rectangles`. `shared`
    lists the blocks that share their group, and block k's group is `group[k, 0]` to `group[k, 1]`.
    """

    cdef Kind kind
    cdef const int64_t[::1] row_start, col_start, row_slots, col_slots, shared
    cdef const int64_t[:, ::1] group

    def __init__(self, Kind kind, row_start, col_start, row_slots, col_slots, shared, group):
        self.kind, self.row_start, self.col_start = kind, row_start, col_start
        self.row_slots, self.col_slots = row_slots, col_slots
        self.shared, self.group, self.capacity = shared, group, 8

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef int64_t[4] rows, cols
        cdef int t, _try, degree = 0
        for _try in range(TRIES):
            degree = self.classes(rng, rows, cols)
            if degree:
                break
        for t in range(degree):
            rows[t] = member(rng, self.row_start, rows[t])
            cols[t] = member(rng, self.col_start, cols[t])
        cdef int64_t width = self.col_start[self.col_start.shape[0] - 1]
        return loop_move(rng, rows, cols, degree, width, cells, values)

    cdef inline int classes(self, fw_rng* rng, int64_t* r, int64_t* c) noexcept nogil:
        """The classes that a loop passes through. Returns its degree, or 0 to try again."""
        cdef int64_t a, b, k, m, blocks = self.group.shape[0]
        if self.kind == TYPE_I:
            r[0], r[1] = fw_below(rng, self.row_start.shape[0] - 1), pick(rng, self.row_slots)
            c[0], c[1] = fw_below(rng, self.col_start.shape[0] - 1), pick(rng, self.col_slots)
            for k in range(2):
                if r[k] < blocks and (r[k] == c[0] or r[k] == c[1]):
                    return 0
            return 2 if r[0] != r[1] and c[0] != c[1] else 0
        if self.kind == TYPE_II:
            a, b, k = fw_below(rng, blocks), pick(rng, self.row_slots), pick(rng, self.col_slots)
            r[0], r[1], r[2], c[0], c[1], c[2] = a, b, k, b, k, a
            return 3 if a != b != k != a and b < blocks and k < blocks else 0

        # A count passes between the diagonal blocks a and b, by way of two other classes.
        a, b = pick(rng, self.shared), pick(rng, self.row_slots)
        if not self.group[a, 0] <= b < self.group[a, 1]:
            b = self.group[a, 0] + fw_below(rng, self.group[a, 1] - self.group[a, 0])
        k = pick(rng, self.col_slots) if self.kind == TYPE_IV else pick(rng, self.row_slots)
        if self.kind == TYPE_IV_TRANSPOSED:
            m = pick(rng, self.row_slots)
        else:
            m = pick(rng, self.col_slots)
        if a == b or k == a or k == b or m == a or m == b:
            return 0
        if self.kind == TYPE_III:
            r[0], r[1], r[2], c[0], c[1], c[2] = a, b, k, a, m, b
            return 3
        if self.kind == TYPE_IV:
            r[0], r[1], r[2], r[3], c[0], c[1], c[2], c[3] = a, b, a, b, a, k, b, m
        else:
            r[0], r[1], r[2], r[3], c[0], c[1], c[2], c[3] = a, k, b, m, a, b, a, b
        return 4


@cython.final
cdef class Cycles(Moves):
    """Chordless cycles of any length in a graph, by a walk that closes as soon as it can.

    If `mirrored`, vertices are categories and the edge i → j moves a count from cell (j, i) to
    cell (i, j). Otherwise they are the rows and then the columns, and a cycle is a loop through
    `live` cells. `weight` is cumulative over `neighbours`, with a leading 0.
    """

    cdef const unsigned char[:, ::1] live
    cdef const int64_t[::1] start, neighbours
    cdef const double[::1] weight
    cdef bint mirrored
    cdef int64_t[::1] path

    def __init__(self, live, bint mirrored, start, neighbours, weight):
        self.live, self.mirrored = live, mirrored
        self.start, self.neighbours, self.weight = start, neighbours, weight
        self.path = np.zeros(len(start), dtype=np.int64)
        self.capacity = 2 * len(start)

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef Py_ssize_t first, last = 1
        cdef int64_t here, there = 0, _try
        self.path[1] = self.neighbours[fw_below(rng, self.neighbours.shape[0])]
        self.path[0] = self.neighbours[member(rng, self.start, self.path[1])]
        while True:
            here = self.path[last]
            for _try in range(TRIES):
                there = self.neighbour(rng, here)
                if there != self.path[last - 1]:
                    break
            else:
                return 0
            last += 1
            self.path[last] = there
            for first in range(last - 2, -1, -1):
                if self.adjacent(self.path[first], there):
                    return self.close(first, last, random_sign(rng), cells, values)

    cdef inline int64_t neighbour(self, fw_rng* rng, int64_t vertex) noexcept nogil:
        cdef int64_t middle, low = self.start[vertex], high = self.start[vertex + 1]
        cdef double u = self.weight[low] + fw_uniform(rng) * (self.weight[high] - self.weight[low])
        while high - low > 1:
            middle = (low + high) // 2
            if self.weight[middle] <= u:
                low = middle
            else:
                high = middle
        return self.neighbours[low]

    cdef inline bint adjacent(self, int64_t u, int64_t v) noexcept nogil:
        cdef int64_t rows = self.live.shape[0]
        if self.mirrored:
            return self.live[u, v]
        return (u < rows) != (v < rows) and self.live[min(u, v), max(u, v) - rows]

    cdef inline Py_ssize_t close(
        self, Py_ssize_t first, Py_ssize_t last, int64_t sign, int64_t* cells, int64_t* values
    ) noexcept nogil:
        cdef Py_ssize_t k, size = 0
        cdef int64_t u, v, rows = self.live.shape[0], width = self.live.shape[1]
        for k in range(first, last + 1):
            u, v = self.path[k], self.path[k + 1 if k < last else first]
            if self.mirrored:
                cells[size], cells[size + 1] = u * width + v, v * width + u
                values[size], values[size + 1] = sign, -sign
                size += 2
            else:
                cells[size] = min(u, v) * width + max(u, v) - rows
                values[size] = sign if u < v else -sign
                size += 1
        return size


@cython.final
cdef class ShortLoops(Moves):
    """Loops of degree 2 and 3, drawn at random and kept if they are moves of the model.

    `level` is -1 on cells that cannot change. Level v lies in the subtables
    owners[start[v]], ..., owners[start[v + 1] - 1].
    """

    cdef const int64_t[:, ::1] level
    cdef const int64_t[::1] start, owners, row_slots, col_slots
    cdef int64_t[::1] change

    def __init__(self, level, start, owners, row_slots, col_slots):
        self.level, self.start, self.owners = level, start, owners
        self.row_slots, self.col_slots, self.capacity = row_slots, col_slots, 6
        self.change = np.zeros(owners.max(initial=0) + 1, dtype=np.int64)

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef int64_t[3] rows, cols
        cdef int t, _try, degree = 2 + (fw_below(rng, 4) == 0)
        cdef Py_ssize_t size
        for _try in range(TRIES):
            rows[0] = fw_below(rng, self.level.shape[0])
            cols[0] = fw_below(rng, self.level.shape[1])
            for t in range(1, degree):
                rows[t], cols[t] = pick(rng, self.row_slots), pick(rng, self.col_slots)
            size = loop_move(rng, rows, cols, degree, self.level.shape[1], cells, values)
            if size and self.keeps_sums(cells, values, size):
                return size
        return 0

    cdef inline bint keeps_sums(
        self, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        cdef const int64_t* level = &self.level[0, 0]
        cdef Py_ssize_t k, q
        cdef int64_t changed = 0
        for k in range(size):
            if level[cells[k]] < 0:
                return False
        for k in range(size):
            for q in range(self.start[level[cells[k]]], self.start[level[cells[k]] + 1]):
                self.change[self.owners[q]] += values[k]
        for k in range(size):
            for q in range(self.start[level[cells[k]]], self.start[level[cells[k]] + 1]):
                changed |= self.change[self.owners[q]]
                self.change[self.owners[q]] = 0
        return changed == 0


@cython.final
cdef class Listed(Moves):
    """Moves stored as the rows of a compressed sparse matrix.

    If `combine`, a move is the signed sum of two or more rows, a geometric number of them. Given
    a lattice basis, that can be any move at all.
    """

    cdef const int64_t[::1] start, cells, values
    cdef bint combine

    def __init__(self, start, cells, values, Py_ssize_t table_size, bint combine=False):
        self.start, self.cells, self.values, self.combine = start, cells, values, combine
        self.capacity = table_size if combine else np.diff(start).max()

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef Py_ssize_t k, row = fw_below(rng, self.start.shape[0] - 1)
        cdef Py_ssize_t first = self.start[row], size = self.start[row + 1] - first
        cdef int64_t sign = random_sign(rng)
        for k in range(size):
            cells[k], values[k] = self.cells[first + k], sign * self.values[first + k]
        while self.combine:
            row, sign = fw_below(rng, self.start.shape[0] - 1), random_sign(rng)
            for k in range(self.start[row], self.start[row + 1]):
                size = add_entry(cells, values, size, self.cells[k], sign * self.values[k])
            if fw_below(rng, 5) < 2:
                break
        return size


@cython.final
cdef class Lifted(Moves):
    """A move of the core, with each unit that it adds put in a random row and column of its
    classes. The units that it removes take the same rows and columns, so the margins hold."""

    cdef Moves core
    cdef const int64_t[::1] row_start, col_start
    cdef int64_t[::1] core_cells, core_values, top, line, below

    def __init__(self, Moves core not None, row_start, col_start, Py_ssize_t most_units):
        self.core, self.row_start, self.col_start = core, row_start, col_start
        self.capacity = 2 * most_units
        self.core_cells, self.core_values = np.zeros((2, core.capacity), dtype=np.int64)
        # A stack of chosen lines for each row class and each column class, as linked lists.
        self.top = np.zeros(len(row_start) + len(col_start), dtype=np.int64)
        self.line, self.below = np.zeros((2, self.capacity), dtype=np.int64)

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef Py_ssize_t k, size = 0, used = 0
        cdef Py_ssize_t count = self.core.draw(rng, &self.core_cells[0], &self.core_values[0])
        cdef int64_t _unit, row, col, i, j, units = 0, sign = random_sign(rng)
        cdef int64_t classes = self.col_start.shape[0] - 1, width = self.col_start[classes]
        cdef int64_t* row_top = &self.top[classes]
        cdef int64_t* col_top = &self.top[0]
        for k in range(count):
            units += max(self.core_values[k], 0)
        if 2 * units > self.capacity:
            return 0
        for k in range(count):
            row, col = self.core_cells[k] // classes, self.core_cells[k] % classes
            for _unit in range(self.core_values[k]):
                i, j = member(rng, self.row_start, row), member(rng, self.col_start, col)
                self.line[used], self.below[used], row_top[row] = i, row_top[row], used
                self.line[used + 1], self.below[used + 1], col_top[col] = j, col_top[col], used + 1
                used += 2
                size = add_entry(cells, values, size, i * width + j, sign)
        for k in range(count):
            row, col = self.core_cells[k] // classes, self.core_cells[k] % classes
            for _unit in range(-self.core_values[k]):
                i, j = self.line[row_top[row]], self.line[col_top[col]]
                row_top[row], col_top[col] = self.below[row_top[row]], self.below[col_top[col]]
                size = add_entry(cells, values, size, i * width + j, -sign)
        return size


@cython.final
cdef class Mixture(Moves):
    """A move from `first` with the given chance, and otherwise from `second`."""

    cdef Moves first, second
    cdef uint64_t threshold

    def __init__(self, Moves first not None, Moves second not None, double chance):
        self.first, self.second = first, second
        self.threshold = <uint64_t>(chance * 2.0**63)
        self.capacity = max(first.capacity, second.capacity)

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        if fw_next(rng) >> 1 < self.threshold:
            return self.first.draw(rng, cells, values)
        return self.second.draw(rng, cells, values)
