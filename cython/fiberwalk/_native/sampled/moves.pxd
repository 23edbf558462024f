cimport cython
from libc.stdint cimport int64_t, uint64_t

from fiberwalk._native.core.common cimport fw_digit, fw_rng


cdef class Moves:
    # The most cells that a move can have.
    cdef readonly Py_ssize_t capacity
    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil


cdef inline void basic_move(
    const int64_t* slots, uint64_t count, int64_t width, uint64_t word, int64_t* cells
) noexcept nogil:
    """Cells 0 and 1 gain a count, and 2 and 3 lose one. See `Rectangles` for the slots.

    The indices are successive digits of one random word, whose lowest bit is the sign.
    """
    cdef bint flip = word & 1
    word &= ~1ULL
    cdef const int64_t* box = slots + 3 * fw_digit(&word, count)
    cdef int64_t i = fw_digit(&word, box[1]), other_i = fw_digit(&word, box[1] - 1)
    cdef int64_t j = fw_digit(&word, box[2]), other_j = fw_digit(&word, box[2] - 1)
    other_i += other_i >= i
    other_j += other_j >= j
    cdef int64_t swap = (j ^ other_j) & -<int64_t>flip
    j, other_j = j ^ swap, other_j ^ swap
    i, other_i = box[0] + i * width, box[0] + other_i * width
    cells[0], cells[1], cells[2], cells[3] = i + j, other_i + other_j, i + other_j, other_i + j


@cython.final
cdef class Rectangles(Moves):
    cdef const int64_t[:, ::1] slots
    cdef int64_t width


cdef inline Py_ssize_t add_entry(
    int64_t* cells, int64_t* values, Py_ssize_t size, int64_t cell, int64_t value
) noexcept nogil:
    """Adds to one cell of a sparse move, and returns its new size."""
    cdef Py_ssize_t k
    for k in range(size):
        if cells[k] == cell:
            values[k] += value
            if values[k]:
                return size
            cells[k], values[k] = cells[size - 1], values[size - 1]
            return size - 1
    cells[size], values[size] = cell, value
    return size + 1
