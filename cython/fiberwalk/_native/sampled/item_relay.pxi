# The relay: a move for models in which no short move keeps the sums.
#
# One item is lifted out of the table. That leaves a gap: a row, a column and a level that each
# lack one count. The gap then hops. An item is put where it makes up for some of that, and one
# that it displaces is lifted out instead. The relay ends when the lifted item is put in the gap's
# own cell, which must have the gap's level. Every sum then holds again.
#
#   aimed hop  To a cell of the gap's level in its row, displacing any item of that column. Or the
#              same with rows and columns exchanged. It is never refused.
#   blind hop  The same with a cell of any level, if some level accounts for what the subtables
#              then lack. It changes the sums of levels, where subtables overlap.
#   level hop  To the gap's own cell, displacing any item of that cell's level. It stands in for
#              the blind hop where each level's sum is fixed. Without it, under levels |i - j|, no
#              level's counts could pass between its odd rows and its even ones.
#
# A gap has W exits: one for each cell that it can aim at, and some blind ones. Each hop arrives by
# the exit that would undo it, and a refused one by the exit that it tried. The next hop takes one
# of the other W - 1 with equal chance, since turning back would waste it. A relay starts as if it
# had arrived by one of the two exits that would end it.
#
# So a path and its reverse have the same factors 1 / (W - 1). They also displace from the same
# lines and levels, which have all their items whenever that happens. They are therefore equally
# likely for labelled items, which is detailed balance for the fiber's law. Both have one length,
# so paths that grow too long can be rejected.
#
# The lifted item stays in the list, in the gap's cell. So a hop at most exchanges two items' rows.
# A line is a row or a column. Lines are numbered with the rows first.


# A gap's exits. The aimed ones come first: those in its row, and then those in its column. Exit k
# of them is the line that crosses there, which is crossings[k + row_offset] or [k + col_offset].
cdef struct Exits:
    Py_ssize_t in_row, aimed, count, row_offset, col_offset


@cython.final
cdef class Relay:
    """See `fiberwalk._engines.sampled.moves.relays.Relays` for the arrays that are constant. All
    items must be listed as one level."""

    cdef Items items
    cdef Py_ssize_t levels, code_shift, most_hops
    cdef bint fixes_levels
    cdef const int32_t[::1] crossing_start, crossings
    cdef const int64_t[::1] code_start, blind_exits
    cdef const uint64_t[::1] codes
    # Each item is in three groups: its row, its column and its level. Group k has the `members`
    # from group_start[k] on, and the levels are numbered after the lines. Other moves do not keep
    # these up to date.
    cdef bint is_grouped
    cdef int32_t[::1] group_start, members
    # For each item: its level, its places in `members`, and whether this relay has moved it.
    cdef int32_t[::1] level, row_place, col_place, level_place, is_moved
    # The items that this relay has moved, and the hops of all relays so far.
    cdef Py_ssize_t size
    cdef int64_t hops

    def __init__(self, Items items not None, layout):
        self.items, self.levels, self.code_shift = items, len(layout.codes), layout.code_shift
        self.most_hops, self.fixes_levels = layout.most_hops, layout.fixes_levels
        self.crossing_start, self.crossings = layout.crossing_start, layout.crossings
        self.codes, self.code_start = layout.codes, layout.code_start
        self.blind_exits = layout.blind_exits
        self.group_start = np.zeros(items.height + items.width + self.levels + 1, np.int32)
        self.members = np.zeros(3 * items.listed, np.int32)
        self.level, self.is_moved = np.zeros((2, items.listed), np.int32)
        self.row_place, self.col_place, self.level_place = np.zeros((3, items.listed), np.int32)

    cdef Py_ssize_t step(self, fw_rng* rng) noexcept nogil:
        """Takes one relay, leaves what it changed in `items.parts`, and returns their number."""
        cdef Py_ssize_t k, item
        if not self.is_grouped:
            self.group_items()
        self.size = 0
        cdef bint has_closed = self.close_gap(self.items, rng, fw_below(rng, self.items.listed))
        for k in range(self.size):
            item = self.items.parts[k].item
            if not has_closed:
                self.items.row[item] = self.items.parts[k].row
            self.items.parts[k].new_row, self.is_moved[item] = self.items.row[item], False
        self.is_grouped = has_closed
        return self.size

    cdef void group_items(self) noexcept nogil:
        """A counting sort."""
        cdef Py_ssize_t k, height = self.items.height, lines = height + self.items.width
        for k in range(lines + self.levels + 1):
            self.group_start[k] = 0
        for k in range(self.items.listed):
            self.level[k] = self.items.model_level[self.items.cell_of(k)]
            self.row_place[k] = self.count_in(self.items.row[k])
            self.col_place[k] = self.count_in(height + self.items.col[k])
            self.level_place[k] = self.count_in(lines + self.level[k])
        for k in range(lines + self.levels):
            self.group_start[k + 1] += self.group_start[k]
        for k in range(self.items.listed):
            self.row_place[k] += self.group_start[self.items.row[k]]
            self.col_place[k] += self.group_start[height + self.items.col[k]]
            self.level_place[k] += self.group_start[lines + self.level[k]]
            self.members[self.row_place[k]] = self.members[self.col_place[k]] = k
            self.members[self.level_place[k]] = k

    cdef inline Py_ssize_t count_in(self, Py_ssize_t group) noexcept nogil:
        """Counts one more member of a group, and returns how many came before it."""
        self.group_start[group + 1] += 1
        return self.group_start[group + 1] - 1

    cdef inline Py_ssize_t pick_member(self, uint64_t* word, Py_ssize_t group) noexcept nogil:
        """Or -1 if it has none."""
        cdef Py_ssize_t start = self.group_start[group], end = self.group_start[group + 1]
        return self.members[between(word, start, end)] if start < end else -1

    cdef inline void set_row(self, Py_ssize_t item, int32_t row, int32_t place) noexcept nogil:
        """Adds the item to the list of a row. The first time, it notes where the item was."""
        if not self.is_moved[item]:
            self.is_moved[item], self.items.parts[self.size] = True, listed_part(self.items, item)
            self.size += 1
        self.items.row[item], self.row_place[item], self.members[place] = row, place, item

    cdef inline void set_level(self, Py_ssize_t item, int32_t level, int32_t place) noexcept nogil:
        """Adds the item to the list of a level."""
        self.level[item], self.level_place[item], self.members[place] = level, place, item

    cdef Py_ssize_t level_lacking(
        self, Py_ssize_t gap, Py_ssize_t put, Py_ssize_t lifted
    ) noexcept nogil:
        """The new level of a gap, after an item is put in one level and another is lifted, or -1 if
        no level accounts for what the subtables lack. Codes find a candidate, and the subtables'
        excess proves it."""
        if put == lifted:
            return gap
        cdef uint64_t code = self.codes[gap] - self.codes[put] + self.codes[lifted]
        cdef Py_ssize_t level, prefix = code >> self.code_shift
        for level in range(self.code_start[prefix], self.code_start[prefix + 1]):
            if self.codes[level] == code:
                if add_excess(self.items, gap, put) + add_excess(self.items, lifted, level) == 0:
                    return level
                add_excess(self.items, put, gap)
                add_excess(self.items, level, lifted)
        return -1

    cdef inline Exits exits_of(
        self, Py_ssize_t row, Py_ssize_t col, Py_ssize_t level
    ) noexcept nogil:
        cdef Py_ssize_t r = row * self.levels + level, c = col * self.levels + level
        cdef Py_ssize_t in_row = self.crossing_start[r + 1] - self.crossing_start[r]
        cdef Py_ssize_t aimed = in_row + self.crossing_start[c + 1] - self.crossing_start[c]
        cdef Py_ssize_t count = aimed + self.blind_exits[level]
        return Exits(in_row, aimed, count, self.crossing_start[r], self.crossing_start[c] - in_row)

    cdef inline Py_ssize_t exit(self, Exits exits, Py_ssize_t k) noexcept nogil:
        """The blind exits are -1, -2 and so on."""
        if k >= exits.aimed:
            return exits.aimed - 1 - k
        return self.crossings[k + (exits.row_offset if k < exits.in_row else exits.col_offset)]

    cdef inline bint close_gap(self, Items items, fw_rng* rng, Py_ssize_t lifted) noexcept nogil:
        """Hops until the gap closes, and says whether it did so in time."""
        cdef Py_ssize_t height = items.height, lines = height + items.width, hops = 0
        # The gap's two lines and its level, and the place that is vacant in that level's list.
        cdef Py_ssize_t row = items.row[lifted], col = height + items.col[lifted]
        cdef Py_ssize_t level = self.level[lifted], vacant = self.level_place[lifted]
        cdef Py_ssize_t arrived_by = row if fw_next(rng) >> 63 else col
        cdef Py_ssize_t line, last, put_level, new_level, other, row_place, vacated
        cdef Exits exits = self.exits_of(row, col, level)
        cdef uint64_t word
        while hops < self.most_hops:
            # Any exit but the last, which stands in for the one that the gap arrived by.
            word = fw_next(rng)
            line = self.exit(exits, between(&word, 0, max(exits.count - 1, 1)))
            last = self.exit(exits, exits.count - 1)
            if line == arrived_by:
                line = last
            if line == row or line == col:
                break
            arrived_by, put_level = line, level
            hops += 1

            if arrived_by < 0 and self.fixes_levels:  # A level hop.
                put_level = model_level(items, row, col - height)
                if put_level == FIXED or put_level == level:
                    continue
                other = self.pick_member(&word, lines + put_level)
                if other >= 0:
                    self.set_level(lifted, put_level, self.level_place[other])
                    lifted, row, col = other, items.row[other], height + items.col[other]
                    exits = self.exits_of(row, col, level)
                continue
            if arrived_by < 0:  # A blind hop.
                line = between(&word, 0, lines)
                if line < height:
                    put_level = model_level(items, line, col - height)
                else:
                    put_level = model_level(items, row, line - height)
                if put_level == FIXED or line == row or line == col:
                    continue
                word = fw_next(rng)

            other = self.pick_member(&word, line)
            # Most hops to a full cell displace an item of that very cell, which changes nothing.
            if other < 0 or (items.row[other] == row) | (height + items.col[other] == col):
                continue
            new_level = self.level[other]
            if arrived_by < 0:  # The new gap must have a blind exit of this number, to go back by.
                new_level = self.level_lacking(level, put_level, new_level)
                if new_level < 0 or -arrived_by > self.blind_exits[new_level]:
                    continue

            # The two items exchange rows. The one that is then in the chosen cell is put down.
            row_place, vacated = self.row_place[lifted], self.level_place[other]
            self.set_row(lifted, items.row[other], self.row_place[other])
            self.set_row(other, row, row_place)
            self.set_level(lifted if line < height else other, put_level, vacant)
            lifted = other if line < height else lifted
            row, col = items.row[lifted], height + items.col[lifted]
            level, vacant = new_level, vacated
            exits = self.exits_of(row, col, level)
        self.set_level(lifted, level, vacant)
        self.hops += hops + 1
        return hops < self.most_hops
