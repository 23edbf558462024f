cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

from fiberwalk._native.core.common cimport fw_rng
from fiberwalk._native.sampled.moves cimport Moves


cdef extern from "sampled/item_steps.h" nogil:
    enum:
        FIXED "FW_FIXED"

    ctypedef struct fw_items:
        int32_t height, width, listed, background, levels
        const uint16_t* level
        const uint16_t* sum_level
        const uint8_t* in_background
        const int32_t* choice_start
        const int32_t* choices
        const int32_t* owner_start
        const int32_t* owners
        const int32_t* counted_col
        const int32_t* counted_level
        const int32_t* source_start
        const int32_t* sources
        const int32_t* source_slots
        const int32_t* bucket_start
        int32_t* row
        int32_t* col
        int32_t* first
        int32_t* members
        int32_t* bucket_size
        int32_t* place
        int64_t* count

    ctypedef struct fw_part:
        int32_t item, row, col, new_row

    ctypedef struct fw_relays:
        int32_t levels, code_shift, longest, fixes_levels
        const int32_t* crossing_start
        const int32_t* crossings
        const int32_t* code_start
        const int32_t* blind
        const uint64_t* codes
        int32_t* line_start
        int32_t* level
        int32_t* seated
        int32_t* seat
        int32_t* is_moved
        int32_t* berth
        bint is_seated
        int64_t hops

    ctypedef struct fw_mover:
        fw_items items
        fw_relays relays
        const int32_t* round
        fw_part* parts
        int32_t* excess
        int32_t* visit
        const double* tilts
        const double* aims

    void fw_load(fw_items* items, fw_rng* rng, const int64_t* table, int32_t* scratch)
    int32_t fw_propose(fw_mover* mover, fw_rng* rng)
    void fw_commit(fw_mover* mover, fw_rng* rng)
    int64_t fw_walk(fw_mover* mover, fw_rng* rng, int32_t steps)
    void fw_list_cells(const fw_items* items, int32_t* cells, int32_t* repeats, int32_t* seen)


@cython.final
cdef class ItemMoves(Moves):
    cdef fw_mover mover
    cdef int32_t* scratch
    # The owners of the memory that `mover` points to.
    cdef list arrays

    cdef void* hold(self, object array, str dtype) except NULL
    cdef hold_relays(self, object layout)
    cdef void load(self, fw_rng* rng, const int64_t* table) noexcept nogil
    cdef void commit(self, fw_rng* rng) noexcept nogil
