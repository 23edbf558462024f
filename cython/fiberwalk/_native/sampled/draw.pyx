"""Independent draws of tables: a core, then its exact refinement, then a score.

This module owns the memory and runs the batches. The kernels are in lanes.h and draw_shuffle.pxi,
and draw_plan.pxi chooses among them.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from fiberwalk._native.core.common cimport fw_stopped, load_rng
from fiberwalk._native.core.scorers cimport CellSum, CellTerms, CoreSource, Residuals, Scorer, Term

import numpy as np

from fiberwalk._core.costs import draws as costs

cdef tuple PATHS = ("scalar", "avx2", "avx512")[:fw_best_path() + 1]
TECHNIQUES = ("auto", "shuffle", "hypergeometric", "urn", "binomial")
# Up to this total, counts and the steps between their products are exact in a double.
cdef int64_t MOST_ITEMS = 2 * 10**11


def supported_paths():
    """The paths that this processor can run, the best last."""
    return PATHS


def draw_cost(row_sums, col_sums, row_start, col_start, term):
    """Rough nanoseconds to refine a core and sum `term` over it, or to write the table if None."""
    rows, cols = Side("row", row_sums, row_start), Side("col", col_sums, col_start)
    return best_plan(rows, cols, term, True, 8, "auto").cost


@cython.final
cdef class Side:
    """The rows of a table, or its columns. Class k is start[k], ..., start[k + 1] - 1."""

    cdef int64_t size, classes, total
    cdef const int64_t[::1] sums, start
    cdef int64_t[::1] class_sums

    def __init__(self, str name, sums not None, start not None):
        cdef int64_t k, i
        self.sums, self.start, self.size, self.classes = sums, start, len(sums), len(start) - 1
        if self.classes < 1 or self.start[0] != 0 or self.start[self.classes] != self.size:
            raise ValueError(f"`{name}_start` must run from 0 to {self.size}")
        self.class_sums = np.zeros(self.classes, np.int64)
        for k in range(self.classes):
            if not self.start[k] < self.start[k + 1] <= self.size:
                raise ValueError(f"`{name}_start` must increase")
            for i in range(self.start[k], self.start[k + 1]):
                if not 0 <= self.sums[i] <= MOST_ITEMS - self.total:
                    raise ValueError(
                        f"`{name}_sums` must be 0 or more, and add up to at most {MOST_ITEMS:,}"
                    )
                self.class_sums[k] += self.sums[i]
                self.total += self.sums[i]


cdef class Memory:
    """Keeps alive the arrays that C structures point into. Were it final, its methods would be
    inlined, and slow to compile."""

    cdef list arrays

    def __cinit__(self):
        self.arrays = []

    cdef void* allocate(self, int64_t size) except NULL:
        """Zeroed bytes, aligned for any vector."""
        cdef uint8_t[::1] block = np.zeros(size + 64, np.uint8)
        self.arrays.append(block)
        return &block[0] + (-<size_t>&block[0] & 63)

    cdef const int64_t* ints(self, const int64_t[::1] array) except NULL:
        if array is None or array.shape[0] == 0:
            raise ValueError("expected an array that is not empty")
        self.arrays.append(array)
        return &array[0]

    cdef const fw_law* laws(
        self, str name, const int64_t[::1] start, const double[::1] cdf
    ) except NULL:
        cdef Py_ssize_t law, count = len(start) - 1, entries = len(cdf)
        cdef int64_t first, size
        if count < 1 or start[0] != 0 or start[count] != entries:
            raise ValueError(f"`{name}_start` must run from 0 to {entries}")
        cdef fw_law* laws = <fw_law*>self.allocate(sizeof(fw_law) * count)
        cdef fw_entry* table = <fw_entry*>self.allocate(sizeof(fw_entry) * entries)
        for law in range(count):
            if not start[law] < start[law + 1] <= min(entries, start[law] + INT32_MAX):
                raise ValueError(f"`{name}_start` must increase")
            first, size = start[law], start[law + 1] - start[law]
            if not fw_fill_aliases(&cdf[first], <int32_t>size, table + first):
                raise ValueError(f"part {law} of `{name}_cdf` must rise to exactly 1")
            laws[law].entries, laws[law].size = table + first, size
        return laws


cdef fw_edge linked_edges(Memory memory, arrays) except *:
    """The edges of a `CornerGraph`, each pointing to those after it. Returns one that leads in."""
    cdef Py_ssize_t k, nodes = len(arrays.edge_start) - 1, laws = len(arrays.law_first)
    cdef const fw_law* choices = memory.laws("edge", arrays.edge_start, arrays.edge_cdf)
    cdef const fw_law* alphas = memory.laws("law", arrays.law_start, arrays.law_cdf)
    cdef const int64_t* start = memory.ints(arrays.edge_start)
    cdef const int64_t* node = memory.ints(arrays.edge_next)
    cdef const int64_t* law = memory.ints(arrays.edge_law)
    cdef const int64_t* moved = memory.ints(arrays.edge_moved)
    cdef const int64_t* delta = memory.ints(arrays.edge_delta)
    cdef const int64_t* least_alpha = memory.ints(arrays.law_first)
    cdef fw_edge* edges = <fw_edge*>memory.allocate(sizeof(fw_edge) * start[nodes])
    for k in range(start[nodes]):
        if not 0 <= law[k] < laws:
            raise ValueError(f"`edge_law` names a law that does not exist, at edge {k}")
        edges[k].alphas, edges[k].least_alpha = alphas[law[k]], least_alpha[law[k]]
        edges[k].moved, edges[k].delta = moved[k], delta[k]
        if 0 <= node[k] < nodes:
            edges[k].next, edges[k].choice = edges + start[node[k]], choices[node[k]]
    return fw_edge(fw_law(NULL, 0), 0, 0, 0, edges, choices[0])


cdef int64_t count_opened(str name, const int64_t[::1] steps) except -1:
    cdef int64_t step, opened = 0
    for step in range(len(steps)):
        if steps[step] == opened:
            opened += 1
        elif steps[step] != -1:
            raise ValueError(f"`{name}` must open the classes 0, 1, 2, ... in order")
    return opened


@cython.final
cdef class Corners:
    """A `CornerGraph`, checked and with its alias tables. Read-only, so threads share it."""

    cdef fw_corners graph
    cdef tuple shape
    cdef object arrays
    cdef Memory memory

    def __init__(self, arrays):
        cdef Memory memory = Memory()
        cdef fw_corners graph
        cdef Py_ssize_t edges = len(arrays.edge_cdf), laws = len(arrays.law_first)
        if not (
            len(arrays.step_row) == len(arrays.step_col)
            and edges == len(arrays.edge_next) == len(arrays.edge_delta)
            and edges == len(arrays.edge_moved) == len(arrays.edge_law)
            and len(arrays.law_start) == laws + 1
        ):
            raise ValueError("the arrays of the steps, the edges or the laws differ in length")
        graph.steps, graph.joint = len(arrays.step_row), arrays.joint
        graph.step_row, graph.step_col = memory.ints(arrays.step_row), memory.ints(arrays.step_col)
        graph.start = linked_edges(memory, arrays)
        self.shape = (
            count_opened("step_row", arrays.step_row), count_opened("step_col", arrays.step_col)
        )
        self.graph, self.memory, self.arrays = graph, memory, arrays

    def __reduce__(self):
        return Corners, (self.arrays,)


cdef bint fits(const int64_t* core, Side rows, Side cols) noexcept:
    """Whether a core holds counts that add up to the sums of the classes."""
    cdef int64_t k, m, left
    for k in range(rows.classes):
        left = rows.class_sums[k]
        for m in range(cols.classes):
            if not 0 <= core[k * cols.classes + m] <= left:
                return False
            left -= core[k * cols.classes + m]
        if left:
            return False
    for m in range(cols.classes):
        left = cols.class_sums[m]
        for k in range(rows.classes):
            left -= core[k * cols.classes + m]
        if left:
            return False
    return True


cdef inline bint wants_tables(fw_statistic statistic) noexcept:
    return statistic.term == NULL and statistic.residuals == NULL


cdef double call_term(void* terms, int64_t cell, int64_t count) noexcept nogil:
    return (<CellTerms>terms).term(cell, count)


include "draw_plan.pxi"
include "draw_shuffle.pxi"


@cython.final
cdef class Drawer(Memory):
    """Draws tables with the given margins and scores them. Each thread needs its own.

    Rows and columns are sorted by class. `cores` is one fixed core, a `CoreSource` or `Corners`.
    `path` may also be "plain", which is what "scalar" is where the compiler has no vectors.
    `technique` is "shuffle", "hypergeometric" (a variate for each cell), "urn" (urns of as many
    columns as fit), "binomial" (whole lines, if the table allows), or "auto" for the cheapest mix.
    """

    cdef Scorer scorer
    cdef CoreSource source
    cdef Corners corners
    cdef Plan plan
    # None unless the plan is to shuffle.
    cdef Shuffler shuffler
    cdef const fw_path* path
    cdef fw_work* work
    cdef fw_cores cores
    cdef bint seeded, items_in_order
    # The most tables in a batch, and what their number is rounded up to a multiple of.
    cdef int lanes, granule

    def __init__(
        self, row_sums, col_sums, row_start, col_start, cores, Scorer scorer not None,
        str path, str technique="auto"
    ):
        cdef fw_statistic statistic = fw_statistic(NULL, NULL, NULL, NULL, NULL)
        cdef CellTerms terms
        if self.scorer is not None:
            raise TypeError("a Drawer can be initialised only once")
        if path not in PATHS and path != "plain":
            raise ValueError(f"`path` must be one of {PATHS} on this processor, not {path!r}")
        self.scorer = scorer
        cdef Side rows = Side("row", row_sums, row_start), cols = Side("col", col_sums, col_start)
        if scorer.cells != rows.size * cols.size:
            raise ValueError(f"`scorer` takes {scorer.cells} cells, not {rows.size * cols.size}")
        self.accept_cores(cores, rows, cols)
        term = None
        if isinstance(scorer, CellSum):
            terms = (<CellSum>scorer).terms
            term = terms.kind
            statistic = fw_statistic(&terms.expected[0], NULL, call_term, <void*>terms, NULL)
            if terms.kind == Term.PEARSON:
                statistic.inverse = &terms.inverse[0]
        elif type(scorer) is Residuals:
            statistic.residuals = &(<Residuals>scorer).view
            term = Term.PEARSON  # It costs about as much, so it has the same plan.

        self.path = fw_get_path(FW_PLAIN if path == "plain" else PATHS.index(path))
        self.plan = best_plan(rows, cols, term, not self.cores.shared, self.path.width, technique)
        self.lanes = 1 if self.source is not None and self.plan.shuffles else self.plan.lanes
        if self.lanes < self.path.width:
            self.path = fw_get_path(FW_PLAIN)
        self.granule = self.path.width * (4 if self.plan.has_shorts else 1)
        self.cores.lanes = self.lanes
        if self.corners is not None or (self.source is not None and self.lanes > 1):
            self.cores.own = self.per_lane(rows.classes * cols.classes)
            self.cores.unmatched = self.per_lane(rows.classes + cols.classes)
        if self.plan.shuffles:
            self.shuffler = Shuffler()
            self.shuffler.prepare(rows, cols, scorer, statistic)
        else:
            self.prepare_lanes(statistic)
        self.work = <fw_work*>self.allocate(sizeof(fw_work))

    cdef accept_cores(self, cores, Side rows, Side cols):
        shape = (rows.classes, cols.classes)
        self.cores.rows, self.cores.row_sums = rows.classes, &rows.class_sums[0]
        self.cores.cols, self.cores.col_sums = cols.classes, &cols.class_sums[0]
        if isinstance(cores, CoreSource):
            self.source = cores
        elif isinstance(cores, Corners):
            self.corners = cores
            if self.corners.shape != shape:
                raise ValueError(f"`cores` opens {self.corners.shape} classes, not {shape}")
        else:
            if cores.shape == shape:
                self.cores.shared = self.ints(cores.ravel())
            if self.cores.shared == NULL or not fits(self.cores.shared, rows, cols):
                raise ValueError("`cores` must hold counts that add up to the sums of the classes")

    cdef double* per_lane(self, int64_t count) except NULL:
        return <double*>self.allocate(8 * count * self.lanes)

    cdef prepare_lanes(self, fw_statistic statistic):
        cdef fw_stage* cols = &self.plan.stages[0]
        cdef fw_stage* rows = &self.plan.stages[1]
        if self.plan.dealt:
            self.prepare_stage(cols)
            rows.dealt = cols.dealt = self.per_lane(self.plan.dealt)
        self.prepare_stage(rows)
        rows.statistic = statistic
        if wants_tables(statistic):
            # An odd number of cache lines, or the lanes would compete for a few cache sets.
            rows.table_stride = (self.scorer.cells + 7) // 8 * 8 | 8
            rows.tables = <int64_t*>self.per_lane(rows.table_stride)

    cdef prepare_stage(self, fw_stage* stage):
        cdef fw_binomials* cache = &stage.binomials
        stage.lanes = self.lanes
        if stage.by_binomials:
            cache.starts = <uint32_t*>self.allocate(4 * cache.lines * FW_TABLE_KINDS * cache.sizes)
            cache.entries = <uint16_t*>self.allocate(2 * (FW_WIDEST + cache.capacity))
            return
        stage.segment_left = self.per_lane(stage.segments)
        if stage.segments < stage.pile_count:
            stage.urns = <int16_t*>self.allocate(4 * stage.pile_count * self.lanes)

    def seed(self, const uint64_t[::1] state not None):
        """Starts afresh from the four words of an SFC64 state."""
        if state.shape[0] != 4:
            raise ValueError(f"`state` must have 4 words, not {state.shape[0]}")
        if self.work == NULL:
            raise TypeError("this Drawer was not initialised")
        fw_seed(self.work, load_rng(state))
        self.seeded, self.items_in_order = True, False

    def run(self, double[::1] out not None, const int64_t[::1] stop not None):
        """Fills `out` with the scores of new tables. Once stop[0] is set it returns early, and
        `out` is undefined."""
        cdef Py_ssize_t done = 0, size = out.shape[0]
        cdef int count, status = FW_DONE
        if not self.seeded:
            raise RuntimeError("call `seed` before `run`")
        if stop.shape[0] != 1:
            raise ValueError(f"`stop` must have 1 element, not {stop.shape[0]}")
        with nogil:
            if self.shuffler is not None and not self.items_in_order:
                self.shuffler.reset()
            while done < size and status == FW_DONE:
                count = <int>min(size - done, self.lanes)
                status = self.batch(&out[done], count, &stop[0])
                done += count
        self.items_in_order = status == FW_DONE
        if status == FW_INCONSISTENT:
            raise ValueError("`cores` does not fit the sums of the classes")

    cdef int batch(self, double* out, int count, const int64_t* stop) noexcept nogil:
        cdef int lane, status = FW_DONE
        cdef int lanes = (count + self.granule - 1) // self.granule * self.granule
        cdef const fw_stage* rows = &self.plan.stages[1]
        if self.corners is not None:
            status = self.path.draw_cores(self.work, &self.corners.graph, &self.cores, lanes, stop)
        elif self.source is not None:
            status = self.fetch_cores(count, lanes, stop)
        if rows.statistic.residuals != NULL:
            for lane in range(lanes):
                self.work.wanted[lane] = lane < count
        if status == FW_DONE and self.shuffler is None:
            status = self.path.refine(self.work, self.plan.stages, &self.cores, lanes, stop)
        if status != FW_DONE:
            return status
        for lane in range(count):
            if fw_stopped(stop):
                return FW_STOPPED
            if self.shuffler is not None:
                out[lane] = self.shuffler.draw(&self.work.rng, &self.cores, lane, stop)
            elif rows.tables != NULL:
                out[lane] = self.scorer.score(rows.tables + lane * rows.table_stride)
            else:
                out[lane] = self.work.sum[lane]
        return FW_STOPPED if fw_stopped(stop) else FW_DONE

    cdef int fetch_cores(self, int count, int lanes, const int64_t* stop) noexcept nogil:
        """Asks the source for `count` cores. The lanes beyond them repeat the last."""
        cdef const int64_t* core = NULL
        cdef int64_t lane, cell
        for lane in range(lanes):
            if lane < count:
                core = self.source.next_core(stop)
            if fw_stopped(stop):
                return FW_STOPPED
            if core == NULL:
                return FW_INCONSISTENT
            if self.cores.own == NULL:
                self.cores.shared = core
                break
            for cell in range(self.cores.rows * self.cores.cols):
                self.cores.own[cell * self.cores.lanes + lane] = core[cell]
        return FW_DONE
