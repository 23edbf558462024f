# The C kernels behind draw.pyx. Their headers describe them.

from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from fiberwalk._native.core.common cimport fw_rng
from fiberwalk._native.core.scorers cimport fw_residuals


cdef extern from "sampled/lanes.h" nogil:
    enum:
        FW_DONE, FW_STOPPED, FW_INCONSISTENT
        FW_PLAIN, FW_TABLE_KINDS, FW_WIDEST

    ctypedef struct fw_side:
        int64_t size, classes
        const int64_t* sums
        const int64_t* start
        const int64_t* class_sums

    ctypedef struct fw_statistic:
        const double* expected
        const double* inverse
        double (*term)(void* terms, int64_t cell, int64_t count) noexcept nogil
        void* terms
        const fw_residuals* residuals

    ctypedef struct fw_cores:
        const int64_t* shared
        double* own
        int64_t lanes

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
        int64_t sum

    ctypedef struct fw_binomials:
        int64_t lines, sizes, capacity
        uint32_t* starts
        uint16_t* entries

    ctypedef struct fw_stage:
        int64_t classes, pile_count, segments
        const int64_t* class_start
        const fw_line* piles
        double* dealt
        fw_binomials* binomials
        double* segment_left
        int16_t* urns
        fw_statistic statistic
        int64_t* tables
        int64_t table_stride

    ctypedef struct fw_refinement:
        fw_stage cols, rows

    ctypedef struct fw_path:
        int width
        int (*draw_cores)(
            fw_work* work, const fw_corners* graph, const fw_side* rows, const fw_side* cols,
            const fw_cores* cores, double* open, int lanes, const int64_t* stop
        ) noexcept nogil
        int (*refine)(
            fw_work* work, const fw_refinement* plan, const fw_cores* cores, int lanes,
            const int64_t* stop
        ) noexcept nogil

    bint fw_fill_aliases(const double* cdf, int32_t size, fw_entry* table)
    void fw_seed(fw_work* work, fw_rng rng)
    int fw_best_path()
    const fw_path* fw_get_path(int path)


cdef extern from "sampled/draw_plan.h" nogil:
    enum:
        FW_MOST_SHUFFLED

    ctypedef struct fw_costs:
        double empty_variate, inversion, inversion_step, rejection
        double urn_deal, urn_pile, urn_round, urn_round_pile, restock, call
        double binomial, binomial_entry, tables_in_run
        double shuffled, shuffled_far, near_items, counted, shuffled_row, core_cell, cleared
        double lane_bytes, dealt_bytes, cache_bytes

    ctypedef struct fw_request:
        fw_side rows, cols
        int technique, width
        bint own_cores, whole_tables
        double slowdown, cell, hit_cell
        fw_costs costs

    ctypedef struct fw_plan:
        bint shuffles, has_shorts
        int64_t binomial_entries[2]
        int64_t lanes, dealt
        double cost
        fw_refinement refinement

    int64_t fw_plan_bytes(const fw_request* request)
    fw_plan fw_choose_plan(const fw_request* request, char* space)


cdef extern from "sampled/shuffle.h" nogil:
    ctypedef struct fw_shuffler:
        fw_side rows, cols
        fw_statistic statistic
        uint32_t* by_col
        uint32_t* by_row
        int64_t* next
        uint32_t* counts
        uint8_t* sparse
        int64_t* table

    void fw_plan_shuffle(fw_shuffler* shuffler)
    void fw_reset_shuffle(fw_shuffler* shuffler)
    int fw_shuffle(
        fw_shuffler* shuffler, fw_rng* rng, const fw_cores* cores, int lane, double* value,
        const int64_t* stop
    )
