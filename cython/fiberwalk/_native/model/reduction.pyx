"""Makes moves shorter by subtracting others. A move's length is a weighted sum of its squares.

Moves only ever gain whole multiples of moves, so rounding can cost length but never validity.
"""

from libc.math cimport fabs, floor, sqrt
from libc.stdint cimport int64_t

import numpy as np

# No step is taken that would make an entry larger than this.
cdef double LARGEST = 2.0**52


cdef struct Basis:
    # `count` moves of `cells` entries. Move k is its own direction, whose length is `length[k]`,
    # plus `share[k * count + j]` times the direction of each earlier move j.
    int64_t* moves
    double* share
    double* length
    Py_ssize_t count, cells
    # The entries that have been read or changed.
    int64_t work


cdef bint orthogonalise(Basis* basis, const double* weights, double* directions) noexcept nogil:
    """Gram and Schmidt's process. False if rounding has lost a direction."""
    cdef Py_ssize_t k, j, c, cells = basis.cells
    cdef double product
    cdef double* own
    for k in range(basis.count):
        own = directions + k * cells
        for c in range(cells):
            own[c] = basis.moves[k * cells + c] * sqrt(weights[c])
        for j in range(k + 1):
            product = 0
            basis.work += 2 * cells
            for c in range(cells):
                product += own[c] * directions[j * cells + c]
            if j == k:
                basis.length[k] = product
                break
            product /= basis.length[j]
            basis.share[k * basis.count + j] = product
            if product:
                for c in range(cells):
                    own[c] -= product * directions[j * cells + c]
        if not basis.length[k] > 0:
            return False
    return True


cdef void subtract(Basis* basis, Py_ssize_t k, Py_ssize_t j) noexcept nogil:
    """Takes from move k the nearest whole multiple of the earlier move j."""
    cdef double* share = basis.share + k * basis.count
    cdef int64_t* move = basis.moves + k * basis.cells
    cdef const int64_t* other = basis.moves + j * basis.cells
    cdef double times = floor(share[j] + 0.5)
    cdef Py_ssize_t c
    basis.work += 2 * basis.cells + j
    for c in range(basis.cells):
        if not fabs(move[c] - times * other[c]) < LARGEST:
            return
    for c in range(basis.cells):
        move[c] -= <int64_t>times * other[c]
    for c in range(j):
        share[c] -= times * basis.share[j * basis.count + c]
    share[j] -= times


cdef void exchange(Basis* basis, Py_ssize_t k) noexcept nogil:
    """Exchanges moves k - 1 and k."""
    cdef Py_ssize_t c, count = basis.count
    cdef int64_t* move = basis.moves + k * basis.cells
    cdef double* share = basis.share + k * count
    cdef double* length = basis.length
    cdef double before = share[k - 1], first = length[k] + before * before * length[k - 1]
    cdef double after = before * length[k - 1] / first, kept
    basis.work += basis.cells + 4 * count
    for c in range(basis.cells):
        move[c], move[c - basis.cells] = move[c - basis.cells], move[c]
    for c in range(k - 1):
        share[c], share[c - count] = share[c - count], share[c]
    share[k - 1] = after
    length[k - 1], length[k] = first, length[k - 1] * length[k] / first
    for c in range(k + 1, count):
        share = basis.share + c * count
        kept = share[k]
        share[k] = share[k - 1] - before * kept
        share[k - 1] = kept + after * share[k]


def reduce_basis(
    int64_t[:, ::1] moves, const double[::1] weights, int64_t most_exchanges, int64_t most_work
):
    """Lenstra, Lenstra and Lovász's reduction, in place. Returns the exchanges and the work.

    Rounding errors grow with each exchange, so call it again until there are none.
    """
    cdef Py_ssize_t j, k = 1, count = moves.shape[0], cells = moves.shape[1]
    cdef double[::1] space = np.zeros(count * (1 + count + cells))
    cdef Basis basis = Basis(&moves[0, 0], &space[count], &space[0], count, cells, 0)
    cdef int64_t exchanges = 0
    cdef double* share
    with nogil:
        if not orthogonalise(&basis, &weights[0], &space[count * (1 + count)]):
            k = count
        while k < count and exchanges < most_exchanges and basis.work < most_work:
            share = basis.share + k * count
            for j in range(k - 1, -1, -1):
                if fabs(share[j]) > 0.51:
                    subtract(&basis, k, j)
            if basis.length[k] < (0.95 - share[k - 1] * share[k - 1]) * basis.length[k - 1]:
                exchange(&basis, k)
                exchanges += 1
                k = max(k - 1, 1)
            else:
                k += 1
    return exchanges, basis.work


cdef struct Sparse:
    # Row k of a compressed sparse matrix is the entries start[k], ..., start[k + 1] - 1.
    int64_t* start
    int64_t* index
    int64_t* value


cdef int64_t* address(int64_t[::1] array):
    return &array[0]


cdef Sparse view(tuple arrays):
    return Sparse(address(arrays[0]), address(arrays[1]), address(arrays[2]))


cdef struct Tool:
    # A move that may be subtracted: its length, and its weighted product with the move in hand.
    double length, product
    # The last move in hand for which the product was begun, and for which the tool was forbidden.
    int64_t begun, forbidden
    bint is_listed


cdef struct Bench:
    Tool* tools
    Sparse by_cell
    const double* weights
    # The move in hand: its number, its entry in every cell, and the cells that it has touched.
    int64_t number
    int64_t* move
    int64_t* touched_by
    int64_t* touched
    # The tools that may shorten it.
    int64_t* listed
    Py_ssize_t n_touched, n_listed
    int64_t work


cdef void add(Bench* bench, int64_t cell, int64_t value) noexcept nogil:
    """Changes one entry of the move in hand, and so its products with the tools."""
    cdef int64_t k, first = bench.by_cell.start[cell], last = bench.by_cell.start[cell + 1]
    cdef double weighted = value * bench.weights[cell]
    cdef Tool* tool
    bench.move[cell] += value
    if bench.touched_by[cell] != bench.number:
        bench.touched_by[cell], bench.touched[bench.n_touched] = bench.number, cell
        bench.n_touched += 1
    bench.work += last - first
    for k in range(first, last):
        tool = bench.tools + bench.by_cell.index[k]
        if tool.begun != bench.number:
            tool.begun, tool.product, tool.is_listed = bench.number, 0, False
        tool.product += weighted * bench.by_cell.value[k]
        if helps(tool) and not tool.is_listed and tool.forbidden != bench.number:
            tool.is_listed, bench.listed[bench.n_listed] = True, bench.by_cell.index[k]
            bench.n_listed += 1


cdef inline bint helps(const Tool* tool) noexcept nogil:
    return fabs(tool.product) > 0.501 * tool.length


cdef int64_t best_tool(Bench* bench) noexcept nogil:
    """The tool that shortens the move in hand most, or -1. Unlists those that no longer help."""
    cdef Py_ssize_t k, kept = 0
    cdef int64_t best = -1
    cdef double times, gain, most = 0
    cdef Tool* tool
    for k in range(bench.n_listed):
        tool = bench.tools + bench.listed[k]
        tool.is_listed = helps(tool)
        if tool.is_listed:
            bench.listed[kept] = bench.listed[k]
            kept += 1
            times = floor(tool.product / tool.length + 0.5)
            gain = times * (2 * tool.product - times * tool.length)
            if gain > most and fabs(times) < 2.0**20:
                best, most = bench.listed[k], gain
    bench.n_listed = kept
    return best


def shorten(tuple moves, tuple kept, tuple tools, tuple by_cell, weights, int64_t work, tuple out):
    """Subtracts from each move the tool that helps most, until none does or `work` is spent.

    The tuples are compressed sparse matrices: (start, index, value). `by_cell` is the transpose of
    `tools`. The cells in row k of `kept` keep their entries in move k. A move that `out` has
    no room for, or that comes after the work is spent, is left empty.
    """
    cdef Py_ssize_t count = len(moves[0]) - 1, n_tools = len(tools[0]) - 1, cells = len(weights)
    cdef Py_ssize_t k, row, size = 0, room = len(out[1])
    cdef Sparse source = view(moves), keep = view(kept), box = view(tools), result = view(out)
    cdef const double[::1] weight = weights
    cdef int64_t[::1] tool_space = np.zeros(n_tools * sizeof(Tool) // 8 + 1, dtype=np.int64)
    cdef int64_t[::1] space = np.zeros(3 * cells + n_tools + 1, dtype=np.int64)
    cdef Bench bench
    cdef bint fits
    cdef int64_t cell, best, times, j
    bench.tools, bench.by_cell, bench.weights = <Tool*>&tool_space[0], view(by_cell), &weight[0]
    bench.move, bench.touched_by = &space[0], &space[cells]
    bench.touched, bench.listed, bench.work = &space[2 * cells], &space[3 * cells], 0
    with nogil:
        for row in range(n_tools):
            for k in range(box.start[row], box.start[row + 1]):
                bench.tools[row].length += weight[box.index[k]] * box.value[k] * box.value[k]
        for row in range(count):
            if bench.work > work:
                result.start[row + 1] = size
                continue
            bench.number, bench.n_touched, bench.n_listed = row + 1, 0, 0
            for k in range(keep.start[row], keep.start[row + 1]):
                cell = keep.index[k]
                for j in range(bench.by_cell.start[cell], bench.by_cell.start[cell + 1]):
                    bench.tools[bench.by_cell.index[j]].forbidden = bench.number
            for k in range(source.start[row], source.start[row + 1]):
                add(&bench, source.index[k], source.value[k])
            best = best_tool(&bench)
            while best >= 0 and bench.work <= work:
                times = <int64_t>floor(bench.tools[best].product / bench.tools[best].length + 0.5)
                for k in range(box.start[best], box.start[best + 1]):
                    add(&bench, box.index[k], -times * box.value[k])
                best = best_tool(&bench)
            fits = size + bench.n_touched <= room
            for k in range(bench.n_touched):
                cell = bench.touched[k]
                if fits and bench.move[cell]:
                    result.index[size], result.value[size] = cell, bench.move[cell]
                    size += 1
                bench.move[cell] = 0
            result.start[row + 1] = size
