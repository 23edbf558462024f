# The C kernels behind draw.pyx. Their headers describe them.

from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t, uint32_t, uint64_t

from fiberwalk._native.core.common cimport fw_rng
from fiberwalk._native.core.scorers cimport fw_residuals


cdef extern from "sampled/lanes.h" nogil:
    enum:
        FW_DONE, FW_STOPPED, FW_INCONSISTENT
        FW_PLAIN, FW_LANES, FW_URN_ITEMS, FW_URN_PILES
        FW_BINOMIAL_ITEMS, FW_BINOMIAL_PILES, FW_BINOMIAL_VARIANCE, FW_TABLE_KINDS, FW_WIDEST

    ctypedef struct fw_statistic:
        const double* expected
        const double* inverse
        double (*term)(void* terms, int64_t cell, int64_t count) noexcept nogil
        void* terms
        const fw_residuals* residuals

    ctypedef struct fw_cores:
        const int64_t* shared
        double* own
        int64_t lanes, rows, cols
        const int64_t* row_sums
        const int64_t* col_sums
        double* unmatched

    ctypedef struct fw_entry:
        pass

    ctypedef struct fw_law:
        const fw_entry* entries
        int64_t size

    ctypedef struct fw_edge:
        fw_law alphas
        int64_t least_alpha
        double moved, delta
        const fw_edge* next
        fw_law choice

    ctypedef struct fw_corners:
        int64_t steps
        bint joint
        const int64_t* step_row
        const int64_t* step_col
        fw_edge start

    ctypedef struct fw_work:
        double* sum
        double* wanted
        fw_rng rng

    ctypedef struct fw_line:
        int64_t sum, offset, origin, was_dealt

    ctypedef struct fw_binomials:
        int64_t lines, sizes, capacity
        uint32_t* starts
        uint16_t* entries

    ctypedef struct fw_stage:
        bint is_first, by_binomials
        int64_t lanes, classes, pile_count, core_stride, dealt_stride, segments
        const int64_t* class_start
        const int64_t* class_sums
        fw_line* lines
        fw_line* piles
        double* dealt
        fw_binomials binomials
        int64_t* segment_start
        double* segment_left
        int16_t* urns
        fw_statistic statistic
        int64_t* tables
        int64_t table_stride

    ctypedef struct fw_path:
        int width
        int (*draw_cores)(
            fw_work* work, const fw_corners* graph, const fw_cores* cores, int lanes,
            const int64_t* stop
        ) noexcept nogil
        int (*refine)(
            fw_work* work, fw_stage* stages, const fw_cores* cores, int lanes, const int64_t* stop
        ) noexcept nogil

    bint fw_fill_aliases(const double* cdf, int32_t size, fw_entry* table)
    void fw_seed(fw_work* work, fw_rng rng)
    int fw_urn_groups(int piles)
    int fw_best_path()
    const fw_path* fw_get_path(int path)
