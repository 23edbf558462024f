"""The chain that moves items, whose cost follows their number and not that of the cells.

items.pxd describes the list of items, and the item_*.pxi files have the moves. They are one module
so that the moves are inlined. Each is a Metropolis-Hastings step for the fiber's law.
"""

cimport cython
from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t, uint64_t

from fiberwalk._native.core.common cimport (
    fw_below,
    fw_digit,
    fw_next,
    fw_rng,
    fw_stopped,
    fw_uniform,
    load_rng,
    store_rng,
)
from fiberwalk._native.core.scorers cimport PEARSON, CellSum, CellTerms, Scorer
from fiberwalk._native.core.terms cimport pearson_change
from fiberwalk._native.sampled.chains cimport Chain
from fiberwalk._native.sampled.moves cimport Moves, add_entry

import numpy as np

include "item_list.pxi"
include "item_moves.pxi"
include "item_regroup.pxi"
include "item_relay.pxi"


@cython.final
cdef class ItemMoves(Moves):
    """Takes the kinds of move in turn, by a round that must not depend on the current table.

    A step has two halves, so that it can serve the fiber's law times any weight w:

        size = moves.draw(&rng, cells, values)      a sparse move, or 0 to stay
        ... with chance min(1, w(table + move) / w(table)):
            moves.commit(&rng), and add the move to the table once

    Unlike other `Moves`, these have already been accepted for the fiber's law. So no other chain
    may take them, and a move cannot be multiplied or reversed. A weight exp(sum of tilt * count) is
    built in. A relay changes too much at once to be weighted, and only `ItemChain` takes it.
    """

    def __init__(self, layout):
        self.layout, self.items, self.round = layout, Items(layout), int32s(layout.round)
        self.capacity = min(4 * layout.listed + 2, layout.level.size)
        self.is_tilted, self.tilts, self.aims = layout.tilts is not None, layout.tilts, layout.aims

    cdef Py_ssize_t next_run(self, int64_t most) noexcept nogil:
        """Sets `kind` for the next step, and says how many steps in a row are alike, up to `most`.
        Swaps are alike if they are of one level. The next swap is that of item number `done`."""
        while self.done == self.round[self.kind]:
            self.kind, self.done = (self.kind + 1) % KINDS_OF_MOVE, 0
        if self.kind == SWAPS:
            most = min(most, self.items.first[self.items.level_of(self.done) + 1] - self.done)
        return min(most, self.round[self.kind] - self.done)

    cdef Py_ssize_t propose(self, fw_rng* rng) noexcept nogil:
        """The first half of the next step, which leaves the items as they were. Returns the number
        of parts, or 0 to stay."""
        cdef Py_ssize_t size
        cdef Part* parts = &self.items.parts[0]
        if self.done == self.round[self.kind]:
            self.next_run(1)
        if self.kind == SWAPS:
            size = propose_swap(self.items, rng, self.done)
        elif self.kind == AIMED_SWAPS:
            size = propose_aimed_swap(self, self.items, rng)
        elif self.kind == REVERSALS:
            size = propose_reversal(self.items, rng)
        elif self.kind == BACKGROUND_LOOPS:
            size = propose_loop(self.items, rng, BACKGROUND)
        elif self.kind == MARKED_LOOPS:
            size = propose_loop(self.items, rng, MARKED)
        elif self.kind == EXCHANGES:
            size = propose_exchange(self.items, rng)
        elif self.kind == MARKED_TRADES:
            size = propose_marked_trade(self.items, rng, parts)
        elif self.kind in (COUNTED_TRADES, MIXED_TRADES):
            size = propose_counted_trade(self.items, rng, parts, self.kind == MIXED_TRADES)
        else:
            size = propose_regroup(self.items, rng)
        if size and self.is_tilted and self.kind != AIMED_SWAPS:
            size *= fw_uniform(rng) < tilt_ratio(self, size)
        self.size = size
        self.done += 1
        return size

    cdef void commit(self, fw_rng* rng) noexcept nogil:
        cdef Py_ssize_t k
        if self.kind < EXCHANGES:  # In these, each item keeps its column and its level.
            for k in range(self.size):
                self.items.row[self.items.parts[k].item] = self.items.parts[k].new_row
        elif self.kind == EXCHANGES:
            commit_exchange(self.items)
        elif self.kind == REGROUPS:
            commit_regroup(self.items, rng, self.size)
        else:
            commit_trade(self.items, &self.items.parts[0])

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef Py_ssize_t k, size = 0, width = self.items.width
        cdef Part part
        for k in range(self.propose(rng)):
            part = self.items.parts[k]
            size = add_entry(cells, values, size, part.row * width + part.col, -1)
            size = add_entry(cells, values, size, part.new_row * width + part.col, 1)
        if self.size and not size:  # Items that only change places must still do so.
            self.commit(rng)
        return size


cdef inline bint changes_table(Items items, Py_ssize_t size) noexcept nogil:
    """Whether the parts change the table, judged by a hash that fails with a chance of about 2^-64.
    It serves only the count of accepted steps."""
    cdef uint64_t row, new_row, col, total = 0
    cdef Py_ssize_t k
    for k in range(size):
        row = items.parts[k].row * 0x9E3779B97F4A7C15ULL
        new_row = items.parts[k].new_row * 0x9E3779B97F4A7C15ULL
        col = items.parts[k].col * 0xBF58476D1CE4E5B9ULL
        total += ((new_row ^ new_row >> 29) - (row ^ row >> 29)) * (col ^ col >> 31)
    return total != 0


@cython.final
cdef class ItemChain(Chain):
    """Steps change only the list of items. The table catches up when it is to be read."""

    cdef Items items
    cdef Relay relay
    # The cell in which the table has each listed item, and the same as an array.
    cdef int32_t[::1] shown
    cdef readonly object item_cells
    # The terms that were last summed, and their sum without listed items or counted cells.
    cdef CellTerms terms
    cdef double empty_sum
    # `list_cells` describes these.
    cdef int32_t[::1] listed_cells, repeats, in_row
    # A sum that nothing reads. Taking it brings the fit into the cache.
    cdef double fetched

    def __init__(self, table, ItemMoves moves not None, state, thin):
        Chain.__init__(self, table, moves, state, thin)
        cdef const int64_t[::1] packed = moves.layout.pack(table)
        cdef Py_ssize_t k, listed = moves.items.listed
        cdef fw_rng rng = load_rng(self.state)
        moves.items.load(&rng, &packed[0])
        store_rng(rng, self.state)
        self.items, self.follows = moves.items, listed < len(table) // 8
        if moves.layout.relays is not None:
            self.relay = Relay(self.items, moves.layout.relays)
        self.item_cells, self.listed_cells, self.repeats = np.zeros((3, listed), np.int32)
        self.shown, self.in_row = self.item_cells, np.zeros(self.items.height, np.int32)
        for k in range(listed):
            self.shown[k] = self.items.cell_of(k)

    @property
    def hops(self):
        return 0 if self.relay is None else self.relay.hops

    cdef void move_items(self, ItemMoves moves, int64_t steps, const int64_t* stop) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef Py_ssize_t _step, run
        while steps > 0 and not fw_stopped(stop):
            run = moves.next_run(min(steps, <int64_t>STEPS_BETWEEN_STOPS))
            if moves.kind == SWAPS and not moves.is_tilted:
                self.sweep(self.items, &rng, moves.done, run)
                moves.done += run
            elif moves.kind == COUNTED_TRADES and not moves.is_tilted:
                self.trade_counted(self.items, &rng, run)
                moves.done += run
            elif moves.kind == RELAYS:
                run = 1
                self.accepted += changes_table(self.items, self.relay.step(&rng))
                moves.done += run
            else:
                for _step in range(run):
                    if moves.propose(&rng):
                        moves.commit(&rng)
                        self.accepted += changes_table(self.items, moves.size)
                        if self.relay is not None:
                            self.relay.is_grouped = False
            steps -= run
        store_rng(rng, self.state)

    # The two loops that take most of the time follow. Each does what `propose` and `commit` would.

    cdef void sweep(self, Items items, fw_rng* rng, Py_ssize_t start, int64_t steps) noexcept nogil:
        cdef Py_ssize_t end = start + steps, level = items.level_of(start)
        if level == items.background:  # So that the loop is compiled apart for the usual case.
            self.accepted += swap_each(items, rng, start, end, items.background)
        else:
            self.accepted += swap_each(items, rng, start, end, level)

    cdef void trade_counted(self, Items items, fw_rng* state, Py_ssize_t steps) noexcept nogil:
        cdef fw_rng rng = state[0]
        cdef Part[3] parts
        cdef Py_ssize_t _step, changes = 0
        for _step in range(steps):
            if propose_counted_trade(items, &rng, parts, False):
                commit_trade(items, parts)
                changes += 1
        state[0] = rng
        self.accepted += changes

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        """The watcher sees all the listed items leave the table, and then come back. Long lists of
        cells let their cache misses overlap."""
        cdef Py_ssize_t k, cell, size, listed = self.items.listed
        self.move_items(<ItemMoves>self.moves, steps, stop)
        size = self.take_out()
        if watcher is not None:
            for k in range(size):
                self.table[self.cells[k]], self.values[k] = self.values[k], -self.values[k]
            self.tell(watcher, size)
            for k in range(size):
                self.table[self.cells[k]] = 0
        for k in range(listed):
            self.shown[k] = self.items.cell_of(k)
        for k in range(listed):
            self.table[self.shown[k]] += 1
        if watcher is not None:
            size = self.take_out()
            self.tell(watcher, size)
            for k in range(size):
                self.table[self.cells[k]] = self.values[k]
        for k in range(self.items.height):
            if self.items.counted_col[k] >= 0:
                cell = self.items.counted_cell(k)
                self.cells[0], self.values[0] = cell, self.items.count[k] - self.table[cell]
                if watcher is not None and self.values[0]:
                    self.tell(watcher, 1)
                self.table[cell] = self.items.count[k]

    cdef inline void tell(self, Scorer watcher, Py_ssize_t size) noexcept nogil:
        watcher.shift(&self.table[0], &self.cells[0], &self.values[0], size)

    cdef Py_ssize_t take_out(self) noexcept nogil:
        """Empties the cells that are shown. Lists each once, with its count, and says how many."""
        cdef Py_ssize_t k, cell, size = 0
        for k in range(self.items.listed):
            cell = self.shown[k]
            if self.table[cell]:
                self.cells[size], self.values[size], self.table[cell] = cell, self.table[cell], 0
                size += 1
        return size

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        """A sum over cells is taken afresh from the items, so it has no drift and ties are free."""
        cdef Py_ssize_t k
        if not isinstance(scorer, CellSum) or self.items.listed > self.table.shape[0] // 2:
            with nogil:
                self.fill(scorer, out, &stop[0])
            return
        if self.terms is not (<CellSum>scorer).terms:
            self.terms = (<CellSum>scorer).terms
            with nogil:
                self.empty_sum = self.sum_when_empty()
        with nogil:
            for k in range(out.shape[0]):
                if fw_stopped(&stop[0]):
                    break
                self.move_items(<ItemMoves>self.moves, self.thin, &stop[0])
                out[k] = self.sum_afresh()
            self.walk(0, None, &stop[0])

    cdef double sum_when_empty(self) noexcept nogil:
        cdef Py_ssize_t cell, level
        cdef double total = 0, lost = 0, term, before
        for cell in range(self.table.shape[0]):
            level = self.items.level[cell]
            if level <= self.items.background or level == FIXED:
                term = self.terms.term(cell, self.table[cell] if level == FIXED else 0)
                before, term = total, term - lost
                total += term
                lost = (total - before) - term  # Kahan's compensation.
        return total

    cdef void list_cells(self, Items items) noexcept nogil:
        """Lists each item's cell, and in `repeats` how many items before it have the same one.

        It takes a column at a time, and counts each row's items there in `in_row`. The counts start
        from the number of items in earlier columns, so that they need no clearing in between.
        """
        cdef Py_ssize_t k, row, start, earlier, count, bucket = 0, done = 0
        for row in range(items.height):
            self.in_row[row] = 0
        while bucket < 2 * items.width:
            start, earlier = items.bucket_start[bucket], done
            for k in range(start, start + items.bucket_size[bucket]):
                row = items.row[items.members[k]]
                count = max(self.in_row[row], earlier)
                self.in_row[row], self.repeats[done] = count + 1, count - earlier
                self.listed_cells[done] = row * items.width + (bucket >> 1)
                done += 1
            bucket += 1 if items.background else 2  # With no marked level, half are empty.

    cdef double sum_afresh(self) noexcept nogil:
        """Adds up what each item would gain if they were put into an empty table one by one."""
        cdef Py_ssize_t k, cell, count, end, start = 0
        cdef double part, total = 0
        self.list_cells(self.items)
        while start < self.items.listed:
            part, end = 0, min(start + TERMS_IN_BLOCK, self.items.listed)
            if self.terms.kind == PEARSON:
                for k in range(start, end):
                    cell, count = self.listed_cells[k], self.repeats[k]
                    part += pearson_change(count, 1, self.terms.inverse[cell]) - 2
            else:
                for k in range(start, end):  # All the cache misses at once.
                    self.fetched += self.terms.expected[self.listed_cells[k]]
                for k in range(start, end):
                    cell, count = self.listed_cells[k], self.repeats[k]
                    part += self.terms.term(cell, count + 1) - self.terms.term(cell, count)
            total, start = total + part, end
        part = 0
        for k in range(self.items.height):
            if self.items.counted_col[k] >= 0:
                part += self.terms.term(self.items.counted_cell(k), self.items.count[k])
        return self.empty_sum + total + part
