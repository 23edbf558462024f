# Chooses how to refine a core: the technique, the urns, and the number of lanes.
#
# The choice decides only the speed: every technique draws from the same law. The costs are rough
# nanoseconds for one table, from the figures in _core/costs/draws.py. lanes/stage.h says what the
# stages, lines and piles are.

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport qsort

# `SegmentCosts`, for the loop that cuts the piles into segments.
cdef struct SegmentCosts:
    double empty_variate, inversion, inversion_step, rejection
    double urn_deal, urn_pile, urn_round, urn_round_pile

cdef SegmentCosts COSTS = costs.SegmentCosts()._asdict()


cdef inline double variate_cost(double mean) noexcept:
    cdef double steps = mean + 2.6 * sqrt(mean) + 0.5
    if mean == 0:
        return COSTS.empty_variate
    return min(COSTS.inversion + COSTS.inversion_step * steps, COSTS.rejection)


cdef inline double deal_cost(double mean, double share, double piles) noexcept:
    """A line takes `mean` items from an urn with this share of all. Lanes wait for the longest."""
    cdef double rounds = mean + 2.1 * sqrt(mean * (1 - share))
    cdef double each_round = COSTS.urn_round + COSTS.urn_round_pile * piles
    return rounds * each_round + COSTS.urn_pile * piles + COSTS.urn_deal


cdef inline double urn_cost(double mean, double share, int piles) noexcept:
    cdef double groups = fw_urn_groups(piles)
    cdef double cost = groups * deal_cost(mean / groups, share / groups, piles / groups)
    return cost + deal_cost(mean, share, groups + 5) if groups > 1 else cost


cdef int by_sum(const void* first, const void* second) noexcept nogil:
    cdef const fw_line* a = <const fw_line*>first
    cdef const fw_line* b = <const fw_line*>second
    if a.sum != b.sum:
        return -1 if a.sum < b.sum else 1
    return (a.offset > b.offset) - (a.offset < b.offset)


cdef void sort_stage(fw_stage* stage, Side side) noexcept:
    """`side` has the classes of the stage's lines."""
    cdef int64_t k
    stage.classes, stage.class_start = side.classes, &side.start[0]
    stage.class_sums = &side.class_sums[0]
    for k in range(side.classes):
        qsort(
            stage.lines + side.start[k], side.start[k + 1] - side.start[k], sizeof(fw_line), by_sum
        )
    qsort(stage.piles, stage.pile_count, sizeof(fw_line), by_sum)


cdef class Plan(Memory):
    """A plan for lanes, with the table as it is or transposed. `width` is that of the vectors, and
    `own_cores` says whether each lane has a core of its own."""

    cdef Side rows, cols
    cdef str technique
    cdef int width
    cdef bint own_cores, shuffles
    # Whether it has urns or binomial tables, which count in 16 bits.
    cdef bint has_shorts
    # `dealt` counts what the first stage gives the second, in one lane.
    cdef int64_t lanes, dealt
    cdef double cost
    # The second stage has no statistic yet, and neither has the memory that depends on the lanes.
    cdef fw_stage[2] stages

    def __init__(
        self, Side rows, Side cols, term, bint own_cores, int width, str technique, bint transposed
    ):
        self.rows, self.cols, self.technique = rows, cols, technique
        self.own_cores, self.width = own_cores, width
        self.lay_out(transposed)
        cdef double cells = rows.size * cols.size, dealt_bytes = 8.0 * self.dealt + 1
        cdef double piles = self.stages[0].pile_count + self.stages[1].pile_count
        self.count_lanes(
            12 * piles + dealt_bytes + 8 * cells * (term is None),
            max(64, costs.DEALT_BYTES / dealt_bytes),
        )
        cdef double slowdown = costs.SLOWDOWN[width] * (width if self.lanes < width else 1)
        self.cost = slowdown * costs.recording(term is None, term == Term.PEARSON) * cells
        if self.dealt:
            self.plan_stage(&self.stages[0], slowdown)
        self.plan_stage(&self.stages[1], slowdown)

    cdef lay_out(self, bint transposed):
        """Lists the lines and piles of both stages."""
        cdef Side rows = self.cols if transposed else self.rows
        cdef Side cols = self.rows if transposed else self.cols
        cdef int64_t i, j, k, dealt = 0, across = self.cols.size
        cdef bint several
        cdef fw_stage* first = &self.stages[0]
        cdef fw_stage* second = &self.stages[1]
        first.is_first, first.pile_count, second.pile_count = True, rows.classes, cols.size
        first.lines = <fw_line*>self.allocate(sizeof(fw_line) * (cols.size + rows.classes))
        second.lines = <fw_line*>self.allocate(sizeof(fw_line) * (rows.size + cols.size))
        first.piles, second.piles = first.lines + cols.size, second.lines + rows.size
        first.core_stride = self.cols.classes if transposed else 1
        second.core_stride = 1 if transposed else self.cols.classes
        for k in range(cols.classes):
            several = cols.start[k + 1] - cols.start[k] > 1
            for j in range(cols.start[k], cols.start[k + 1]):
                first.lines[j] = fw_line(cols.sums[j], dealt, 0, False)
                second.piles[j] = fw_line(
                    cols.sums[j], j * across if transposed else j,
                    dealt if several else k * first.core_stride, several
                )
                dealt += several
        for i in range(rows.size):
            second.lines[i] = fw_line(rows.sums[i], i if transposed else i * across, 0, False)
        for k in range(rows.classes):
            first.piles[k] = fw_line(rows.class_sums[k], k * dealt, k * second.core_stride, False)
        second.dealt_stride = dealt
        self.dealt = rows.classes * dealt if rows.classes > 1 else 0
        sort_stage(first, cols)
        sort_stage(second, rows)

    cdef count_lanes(self, double lane_bytes, double most):
        """As many lanes as fit in memory, in whole vectors if that can be."""
        if self.own_cores:
            lane_bytes += 8.0 * (self.rows.classes + 1) * (self.cols.classes + 1)
        cdef double room = costs.LANE_BYTES / lane_bytes
        self.lanes = <int64_t>max(1, min(most, room, <double>FW_LANES))
        if self.lanes >= self.width:
            self.lanes -= self.lanes % (self.width * (4 if self.lanes >= 4 * self.width else 1))

    cdef plan_stage(self, fw_stage* stage, double slowdown):
        cdef bint shorts_fit = self.lanes >= 4 * self.width
        cdef bint urns = shorts_fit and self.width > 1 and self.technique in ("auto", "urn")
        cdef double by_binomials, cost = slowdown * self.cut_into_segments(stage, urns)
        if shorts_fit and self.technique in ("auto", "binomial"):
            by_binomials = self.binomial_cost(stage)
            if by_binomials < (cost if self.technique == "auto" else INFINITY):
                cost, stage.by_binomials = by_binomials, True
        self.has_shorts |= stage.by_binomials or stage.segments < stage.pile_count
        cdef double calls = stage.class_start[stage.classes] * (stage.segments + 1)
        self.cost += cost + costs.SEGMENT_START * calls / self.lanes

    cdef double cut_into_segments(self, fw_stage* stage, bint urns) except -1:
        """Finds the cheapest segments by dynamic programming, or the longest if urns are asked for
        by name. Returns the cost with the widest vectors."""
        cdef int64_t k, j, first, last, held, count = stage.pile_count
        cdef double share, mean, cost, lines = 0, items = 0, classes = 0
        cdef bint longest = self.technique == "urn"
        # The least cost of the piles from each on, and where its first segment ends.
        cdef double* best = <double*>self.allocate(8 * (count + 1))
        cdef int64_t* end = <int64_t*>self.allocate(8 * (count + 1))
        for k in range(stage.classes):
            last = stage.class_start[k + 1] - 1
            lines += last - stage.class_start[k]
            items += stage.class_sums[k] - stage.lines[last].sum
            classes += last > stage.class_start[k]
        for first in range(count - 1, -1, -1):
            held, best[first] = 0, INFINITY
            for j in range(first + 1, min(count, first + FW_URN_PILES) + 1):
                held += stage.piles[j - 1].sum
                if j > first + 1 and not (urns and lines and held <= FW_URN_ITEMS):
                    break
                share = <double>held / max(self.rows.total, 1)
                mean = share * items / lines if lines else 0
                cost = best[j] + (variate_cost(mean) if j < count else 0)
                if j > first + 1:
                    cost += urn_cost(mean, share, <int>(j - first))
                if cost < best[first] or longest:
                    best[first], end[first] = cost, j
        stage.segment_start = <int64_t*>self.allocate(8 * (count + 1))
        while stage.segment_start[stage.segments] < count:
            stage.segment_start[stage.segments + 1] = end[stage.segment_start[stage.segments]]
            stage.segments += 1
        return best[0] * lines + costs.PILE_FILLING * classes * count

    cdef double binomial_cost(self, fw_stage* stage) except -1:
        """The cost of a stage by lanes/binomials.h, with a share of making its tables, whose sizes
        it sets. It is infinite if the stage does not suit."""
        cdef int64_t k, i, j, piles = stage.pile_count
        cdef double largest = stage.piles[piles - 1].sum, total = max(self.rows.total, 1)
        cdef double pool, chance, variance, size, lookups = 0, entries = 0
        cdef double most_bytes = costs.CACHE_BYTES
        cdef fw_binomials* cache = &stage.binomials
        cache.lines, cache.sizes = stage.class_start[stage.classes], <int64_t>largest + 1
        if not 2 <= piles <= FW_BINOMIAL_PILES or total > FW_BINOMIAL_ITEMS:
            return INFINITY
        if 4 * cache.lines * FW_TABLE_KINDS * cache.sizes > most_bytes:
            return INFINITY
        for k in range(stage.classes):
            pool = stage.class_sums[k]
            for i in range(stage.class_start[k], stage.class_start[k + 1] - 1):
                chance = stage.lines[i].sum / max(pool, 1)
                variance = chance * (1 - chance)  # for one item
                if min(largest, pool) * variance > FW_BINOMIAL_VARIANCE:
                    return INFINITY
                for j in range(piles):  # The sizes that a pile takes, times the width of a table.
                    size = stage.piles[j].sum * pool / total
                    entries += (1 + 7 * sqrt(size * (1 - pool / total))) * (
                        8 + 12 * sqrt(size * variance)
                    )
                # The squares of the trials are as the variances, smoothed where those are small.
                size = largest * pool / total
                lookups += piles * sqrt((pool * variance + 0.16) / (size * variance + 0.16))
                pool -= stage.lines[i].sum
        # Three times the estimate, so that the cache is seldom emptied.
        cache.capacity = FW_WIDEST + <int64_t>min(3 * entries, most_bytes / 2)
        if 6 * entries > most_bytes and self.technique != "binomial":
            return INFINITY
        return costs.binomials(lookups, entries)


cdef Plan best_plan(Side rows, Side cols, term, bint own_cores, int width, str technique):
    """`term` is None if whole tables are wanted. The short side makes the better piles, but not by
    so much that the table as it is need not be tried, unless it is very wide."""
    if technique not in TECHNIQUES:
        raise ValueError(f"`technique` must be one of {TECHNIQUES}, not {technique!r}")
    if rows.total != cols.total:
        raise ValueError("`row_sums` and `col_sums` must have the same total")
    if technique == "shuffle" and rows.total > MOST_SHUFFLED:
        raise ValueError(f"at most {MOST_SHUFFLED:,} items can be shuffled")
    cdef Plan plan = Plan(rows, cols, term, own_cores, width, technique, cols.size > rows.size)
    if rows.size < cols.size <= FW_URN_PILES:
        other = Plan(rows, cols, term, own_cores, width, technique, False)
        if other.cost < plan.cost:
            plan = other
    cdef int64_t core_cells = rows.classes * cols.classes if rows.classes > 1 else 0
    cdef double by_shuffle = costs.shuffle(
        rows.total, rows.size, cols.size, core_cells, term is None, term == Term.PEARSON
    )
    if technique == "shuffle" or (
        technique == "auto" and by_shuffle < plan.cost and rows.total <= MOST_SHUFFLED
    ):
        plan.shuffles, plan.has_shorts, plan.cost = True, False, by_shuffle
        plan.count_lanes(1, FW_LANES)
    return plan
