# A table held as a list of its items, one for each unit of its counts.
#
# Each cell that can change is of one kind. The background is the level with the most such cells.
# Counted cells, such as a common diagonal, share no row or column and may be very full, so they
# keep a count. All other levels are marked. Only items of background and marked cells are listed.
#
# The list is sorted by level, with the background last. Within a level its order is uniformly
# random given the table. Loading makes it so, every move keeps it so, and the swaps rely on it.

cimport cython
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t

from fiberwalk._native.core.common cimport fw_digit, fw_rng
from fiberwalk._native.sampled.moves cimport Moves


cdef enum:
    # The kinds of listed item.
    BACKGROUND = 0
    MARKED = 1
    # The level of a cell that is the same in every table.
    FIXED = 0xFFFF
    # The most steps between looks at the stop flag.
    STEPS_BETWEEN_STOPS = 1 << 14
    # A sum over items is taken in blocks of so many, which keeps its rounding error small.
    TERMS_IN_BLOCK = 256


# The kinds of move, in the order of `Round`.
cdef enum:
    SWAPS, AIMED_SWAPS, REVERSALS, BACKGROUND_LOOPS, MARKED_LOOPS, EXCHANGES
    MARKED_TRADES, COUNTED_TRADES, MIXED_TRADES, REGROUPS, RELAYS, KINDS_OF_MOVE


# One item of a proposal, which would go from (row, col) to (new_row, col). A counted item is -1.
cdef struct Part:
    int32_t item, row, col, new_row


cdef inline Py_ssize_t between(uint64_t* word, Py_ssize_t low, Py_ssize_t high) noexcept nogil:
    """A uniform number from `low` to `high` - 1, which uses up one digit of a random word."""
    return low + <Py_ssize_t>fw_digit(word, high - low)


@cython.final
cdef class Items:
    # `fiberwalk._engines.sampled.moves.items.Layout` describes these, which are constant. Where all
    # items are listed as one level, `model_level` has the levels that the model gives the cells.
    cdef Py_ssize_t height, width, listed, background
    cdef const uint16_t[::1] level, model_level
    cdef const uint32_t[::1] background_bits
    cdef const int32_t[::1] choice_start, choices, owner_start, owners, bucket_start
    cdef const int32_t[::1] counted_col, counted_level, source_start, sources, source_slots

    # The cell of each listed item. Level v has the items from first[v] to first[v + 1] - 1.
    cdef int32_t[::1] row, col, first
    # A bucket holds the items of one kind in one column, in no order, from
    # members[bucket_start[bucket]] on. `place` says where in `members` an item is.
    cdef int32_t[::1] members, bucket_size, place
    # The count of each row's counted cell.
    cdef int64_t[::1] count
    # The last proposal.
    cdef Part[::1] parts
    # Scratch for each level. Then for each subtable and each column, all 0 between steps.
    cdef int32_t[::1] cursor, excess, visit

    cdef void load(self, fw_rng* rng, const int64_t* packed) noexcept nogil

    cdef inline Py_ssize_t cell_of(self, Py_ssize_t item) noexcept nogil:
        return self.row[item] * self.width + self.col[item]

    cdef inline Py_ssize_t counted_cell(self, Py_ssize_t row) noexcept nogil:
        return row * self.width + self.counted_col[row]

    cdef inline Py_ssize_t level_at(self, Py_ssize_t row, Py_ssize_t col) noexcept nogil:
        return self.level[row * self.width + col]

    cdef inline bint has_level(self, Py_ssize_t cell, Py_ssize_t level) noexcept nogil:
        """The background has a bit for each cell, which stays in the cache where levels do not."""
        if level == self.background:
            return self.background_bits[cell >> 5] >> (cell & 31) & 1
        return self.level[cell] == level

    cdef inline Py_ssize_t level_of(self, Py_ssize_t item) noexcept nogil:
        if item >= self.first[self.background]:
            return self.background
        return self.level[self.cell_of(item)]


@cython.final
cdef class ItemMoves(Moves):
    cdef object layout
    cdef Items items
    # The steps of each kind in a round, the kind that is being taken, and how many of it are done.
    cdef const int32_t[::1] round
    cdef Py_ssize_t kind, done
    # The number of parts in the last proposal.
    cdef Py_ssize_t size
    cdef bint is_tilted
    cdef const double[:, ::1] tilts, aims

    cdef Py_ssize_t next_run(self, int64_t most) noexcept nogil
    cdef Py_ssize_t propose(self, fw_rng* rng) noexcept nogil
    cdef void commit(self, fw_rng* rng) noexcept nogil
