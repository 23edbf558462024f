"""The chain that moves items, whose cost follows their number and not that of the cells.

`item_moves.h` has the moves. To use them for another law, which is the fiber's times a weight w:

    moves.load(&rng, table)                     once for each table that is to be walked
    size = moves.draw(&rng, cells, values)      a sparse move, or 0 to stay
    ... with chance min(1, w(table + move) / w(table)):
        moves.commit(&rng), and add the move to the table once

Unlike other `Moves`, these have already been accepted for the fiber's law. So no other chain may
take them, and a move cannot be multiplied or reversed. `tempered.pyx` has an example.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t

from fiberwalk._native.sampled.chains cimport Chain
from fiberwalk._native.core.common cimport fw_rng, fw_stopped, load_rng, store_rng
from fiberwalk._native.sampled.moves cimport Moves, add_entry
from fiberwalk._native.core.scorers cimport PEARSON, CellSum, CellTerms, Scorer
from fiberwalk._native.core.terms cimport pearson_change

import numpy as np

cdef enum:
    # The steps between looks at the stop flag, and the terms that are summed in one block.
    STRETCH = 1 << 14
    BLOCK = 256


@cython.final
cdef class ItemMoves(Moves):
    """See `fiberwalk._engines.sampled.moves.items.Layout` for the arrays."""

    def __init__(self, layout):
        cdef fw_items* items = &self.mover.items
        self.arrays = []
        items.height, items.width = layout.level.shape
        items.listed, items.background = layout.listed, layout.background
        items.levels = len(layout.source_start) - 1
        items.level = items.sum_level = <uint16_t*>self.hold(layout.level, "u2")
        items.in_background = <uint8_t*>self.hold(layout.in_background, "u1")
        items.choice_start = <int32_t*>self.hold(layout.choice_start, "i4")
        items.choices = <int32_t*>self.hold(layout.choices, "i4")
        items.owner_start = <int32_t*>self.hold(layout.owner_start, "i4")
        items.owners = <int32_t*>self.hold(layout.owners, "i4")
        items.counted_col = <int32_t*>self.hold(layout.counted_col, "i4")
        items.counted_level = <int32_t*>self.hold(layout.counted_level, "i4")
        items.source_start = <int32_t*>self.hold(layout.source_start, "i4")
        items.sources = <int32_t*>self.hold(layout.sources, "i4")
        items.source_slots = <int32_t*>self.hold(layout.source_slots, "i4")
        items.bucket_start = <int32_t*>self.hold(layout.bucket_start, "i4")
        self.mover.round = <int32_t*>self.hold(layout.round, "i4")

        items.row = <int32_t*>self.hold(3 * items.listed, "i4")
        items.col, items.place = items.row + items.listed, items.row + 2 * items.listed
        items.first = <int32_t*>self.hold(2 * items.levels + 1, "i4")
        self.scratch = items.first + items.levels + 1
        items.members = <int32_t*>self.hold(items.bucket_start[2 * items.width], "i4")
        items.bucket_size = <int32_t*>self.hold(2 * items.width, "i4")
        items.count = <int64_t*>self.hold(items.height, "i8")
        self.mover.parts = <fw_part*>self.hold(4 * (2 * items.listed + 1), "i4")
        self.mover.excess = <int32_t*>self.hold(layout.subtables, "i4")
        self.mover.visit = <int32_t*>self.hold(items.width, "i4")
        if layout.tilts is not None:
            self.mover.tilts = <double*>self.hold(layout.tilts, "f8")
            self.mover.aims = <double*>self.hold(layout.aims, "f8")
        if layout.relays is not None:
            self.hold_relays(layout.relays)
        self.capacity = min(4 * items.listed + 2, items.height * items.width)

    cdef hold_relays(self, object layout):
        cdef fw_relays* relays = &self.mover.relays
        cdef Py_ssize_t listed = self.mover.items.listed
        self.mover.items.sum_level = <uint16_t*>self.hold(layout.level, "u2")
        relays.levels, relays.code_shift = len(layout.codes), layout.code_shift
        relays.longest, relays.fixes_levels = layout.longest, layout.fixes_levels
        relays.crossing_start = <int32_t*>self.hold(layout.crossing_start, "i4")
        relays.crossings = <int32_t*>self.hold(layout.crossings, "i4")
        relays.code_start = <int32_t*>self.hold(layout.code_start, "i4")
        relays.blind = <int32_t*>self.hold(layout.blind, "i4")
        relays.codes = <uint64_t*>self.hold(layout.codes, "u8")
        relays.line_start = <int32_t*>self.hold(sum(layout.level.shape) + relays.levels + 1, "i4")
        relays.seated = <int32_t*>self.hold(7 * listed, "i4")
        relays.level, relays.seat = relays.seated + 3 * listed, relays.seated + 4 * listed
        relays.is_moved, relays.berth = relays.seated + 5 * listed, relays.seated + 6 * listed

    cdef void* hold(self, object array, str dtype) except NULL:
        """The address of an array, or of so many zeros, which lives as long as this does."""
        if isinstance(array, int):
            array = np.zeros(array + 1, dtype)
        self.arrays.append(np.ascontiguousarray(array, dtype))
        return <void*><size_t>self.arrays[len(self.arrays) - 1].ctypes.data

    cdef void load(self, fw_rng* rng, const int64_t* table) noexcept nogil:
        fw_load(&self.mover.items, rng, table, self.scratch)
        self.mover.relays.is_seated = False

    cdef Py_ssize_t draw(self, fw_rng* rng, int64_t* cells, int64_t* values) noexcept nogil:
        cdef Py_ssize_t k, size = 0, width = self.mover.items.width
        cdef int32_t count = fw_propose(&self.mover, rng)
        cdef const fw_part* parts = self.mover.parts
        for k in range(count):
            size = add_entry(cells, values, size, parts[k].row * width + parts[k].col, -1)
            size = add_entry(cells, values, size, parts[k].new_row * width + parts[k].col, 1)
        if count and not size:  # Items that only change places must still do so.
            fw_commit(&self.mover, rng)
        return size

    cdef void commit(self, fw_rng* rng) noexcept nogil:
        fw_commit(&self.mover, rng)


@cython.final
cdef class ItemChain(Chain):
    """Steps change only the list of items. The table catches up when it is to be read."""

    cdef fw_mover* mover
    # The cell in which the table has each listed item.
    cdef int32_t* shown
    cdef readonly object item_cells
    # The terms that were last summed, and their sum without listed items or counted cells.
    cdef CellTerms terms
    cdef double empty_sum
    # The three arrays of `fw_list_cells`, end to end.
    cdef int32_t* listing
    # A sum that nothing reads. Taking it brings the fit into the cache.
    cdef double fetched

    def __init__(self, table, ItemMoves moves not None, state, thin):
        Chain.__init__(self, table, moves, state, thin)
        cdef fw_rng rng = load_rng(self.state)
        cdef const fw_items* items = &moves.mover.items
        cdef Py_ssize_t k
        moves.load(&rng, &self.table[0])
        store_rng(rng, self.state)
        self.mover, self.item_cells = &moves.mover, np.zeros(items.listed, "i4")
        self.shown = <int32_t*>moves.hold(self.item_cells, "i4")
        self.listing = <int32_t*>moves.hold(2 * items.listed + items.height, "i4")
        for k in range(items.listed):
            self.shown[k] = items.row[k] * items.width + items.col[k]

    @property
    def hops(self):
        return self.mover.relays.hops

    cdef void move_items(self, int64_t steps, const int64_t* stop) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef int64_t stretch = 1 if self.mover.relays.longest else STRETCH
        while steps > 0 and not fw_stopped(stop):
            self.accepted += fw_walk(self.mover, &rng, min(steps, stretch))
            steps -= stretch
        store_rng(rng, self.state)

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        """The watcher sees all the listed items leave the table, and then come back. Long lists of
        cells let their cache misses overlap."""
        cdef const fw_items* items = &self.mover.items
        cdef int64_t* table = &self.table[0]
        cdef int64_t* cells = &self.cells[0]
        cdef int64_t* values = &self.values[0]
        cdef Py_ssize_t k, size
        self.move_items(steps, stop)
        size = self.take_out()
        if watcher is not None:
            for k in range(size):
                table[cells[k]], values[k] = values[k], -values[k]
            watcher.shift(table, cells, values, size)
            for k in range(size):
                table[cells[k]] = 0
        for k in range(items.listed):
            self.shown[k] = items.row[k] * items.width + items.col[k]
        for k in range(items.listed):
            table[self.shown[k]] += 1
        if watcher is not None:
            size = self.take_out()
            watcher.shift(table, cells, values, size)
            for k in range(size):
                table[cells[k]] = values[k]
        for k in range(items.height):
            if items.counted_col[k] >= 0:
                cells[0] = k * items.width + items.counted_col[k]
                values[0] = items.count[k] - table[cells[0]]
                if watcher is not None and values[0]:
                    watcher.shift(table, cells, values, 1)
                table[cells[0]] = items.count[k]

    cdef Py_ssize_t take_out(self) noexcept nogil:
        """Empties the cells that are shown. Lists each once, with its count, and says how many."""
        cdef int64_t* table = &self.table[0]
        cdef Py_ssize_t k, cell, size = 0
        for k in range(self.mover.items.listed):
            cell = self.shown[k]
            if table[cell]:
                self.cells[size], self.values[size], table[cell] = cell, table[cell], 0
                size += 1
        return size

    cdef void fill(self, Scorer scorer, double[::1] out, const int64_t* stop) noexcept nogil:
        cdef bint follows = self.mover.items.listed < self.table.shape[0] // 8
        cdef Py_ssize_t k
        for k in range(out.shape[0]):
            if fw_stopped(stop):
                return
            if follows:
                self.walk(self.thin, scorer, stop)
                out[k] = scorer.current(&self.table[0])
            else:
                self.walk(self.thin, None, stop)
                out[k] = scorer.score(&self.table[0])

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        """A sum over cells is taken afresh from the items, so it has no drift and ties are free."""
        cdef Py_ssize_t k
        if not isinstance(scorer, CellSum) or self.mover.items.listed > self.table.shape[0] // 2:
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
                self.move_items(self.thin, &stop[0])
                out[k] = self.sum_afresh()
            self.walk(0, None, &stop[0])

    cdef double sum_when_empty(self) noexcept nogil:
        cdef const fw_items* items = &self.mover.items
        cdef Py_ssize_t cell
        cdef double total = 0, lost = 0, term, before
        for cell in range(self.table.shape[0]):
            if items.level[cell] <= items.background or items.level[cell] == FIXED:
                term = self.terms.term(cell, self.table[cell] if items.level[cell] == FIXED else 0)
                before, term = total, term - lost
                total += term
                lost = (total - before) - term  # Kahan's compensation.
        return total

    cdef double sum_afresh(self) noexcept nogil:
        """Adds up what each item would gain if they were put into an empty table one by one."""
        cdef const fw_items* items = &self.mover.items
        cdef Py_ssize_t k, cell, count, start = 0, listed = items.listed
        cdef int32_t* cells = self.listing
        cdef int32_t* repeats = cells + listed
        cdef const double* inverse = &self.terms.inverse[0] if self.terms.kind == PEARSON else NULL
        cdef double part, total = 0
        fw_list_cells(items, cells, repeats, repeats + listed)
        while start < listed:
            part = 0
            if inverse != NULL:
                for k in range(start, min(start + BLOCK, listed)):
                    part += pearson_change(repeats[k], 1, inverse[cells[k]]) - 2
            else:
                for k in range(start, min(start + BLOCK, listed)):  # All the cache misses at once.
                    self.fetched += self.terms.expected[cells[k]]
                for k in range(start, min(start + BLOCK, listed)):
                    cell, count = cells[k], repeats[k]
                    part += self.terms.term(cell, count + 1) - self.terms.term(cell, count)
            total += part
            start += BLOCK
        part = 0
        if items.levels > items.background + 1:
            for k in range(items.height):
                if items.counted_col[k] >= 0:
                    part += self.terms.term(k * items.width + items.counted_col[k], items.count[k])
        return self.empty_sum + total + part
