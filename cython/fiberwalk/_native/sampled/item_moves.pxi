# Short moves that pick items and not cells, so that none is wasted on an empty cell.
#
# The law 1 / prod x! is the uniform law on the matchings of row items to column items that have
# the right sums. A move hands the rows of a few items round among their columns.
#
# Each `propose_` function draws a move and applies the Metropolis-Hastings rule for that law. It
# writes the move to `items.parts` and returns their number, or returns 0 to reject it.


cdef inline Part listed_part(Items items, Py_ssize_t item) noexcept nogil:
    return Part(item, items.row[item], items.col[item], items.row[item])


cdef inline Part counted_part(Items items, Py_ssize_t row) noexcept nogil:
    return Part(-1, row, items.counted_col[row], row)


cdef inline bint fits(Items items, Py_ssize_t row, Py_ssize_t col, Py_ssize_t level) noexcept nogil:
    return items.has_level(row * items.width + col, level)


cdef inline bint is_picked(Items items, Py_ssize_t size, Py_ssize_t item) noexcept nogil:
    """Whether the item is among the first `size` parts."""
    cdef Py_ssize_t k
    for k in range(size):
        if items.parts[k].item == item:
            return True
    return False


cdef inline Part pick_in_column(
    Items items, uint64_t* word, Py_ssize_t col, int kind
) noexcept nogil:
    return listed_part(items, member(items, col, kind, fw_digit(word, in_column(items, col, kind))))


cdef inline Py_ssize_t cells_in_row(Items items, Py_ssize_t row, int kind) noexcept nogil:
    """How many cells of this kind the row has."""
    cdef Py_ssize_t k = kind * items.height + row
    return items.choice_start[k + 1] - items.choice_start[k]


cdef inline Py_ssize_t pick_column(
    Items items, uint64_t* word, Py_ssize_t row, int kind
) noexcept nogil:
    """The column of one of those cells."""
    cdef Py_ssize_t k = kind * items.height + row
    return items.choices[between(word, items.choice_start[k], items.choice_start[k + 1])]


cdef inline Py_ssize_t write_swap(Items items, Part a, Part b) noexcept nogil:
    a.new_row, b.new_row = b.row, a.row
    items.parts[0], items.parts[1] = a, b
    return 2


cdef inline Py_ssize_t propose_swap(Items items, fw_rng* rng, Py_ssize_t item) noexcept nogil:
    """The item exchanges rows with itself or an earlier one of its level. So a sweep through the
    list is a Fisher-Yates shuffle that skips what the model forbids."""
    cdef uint64_t word = fw_next(rng)
    cdef Py_ssize_t level = items.level_of(item)
    cdef Part a = listed_part(items, item)
    cdef Part b = listed_part(items, between(&word, items.first[level], item + 1))
    if fits(items, a.row, b.col, level) and fits(items, b.row, a.col, level):
        return write_swap(items, a, b)
    return 0


cdef inline int64_t swap_each(
    Items items, fw_rng* state, Py_ssize_t start, Py_ssize_t end, Py_ssize_t level
) noexcept nogil:
    """Proposes and makes the swaps of a run of items of one level, and counts those that change the
    table. Whether one fits cannot be predicted, so rows are exchanged by a mask, not a branch."""
    cdef Py_ssize_t item, other, a, b, c, d, flip, changes = 0, first = items.first[level]
    cdef fw_rng rng = state[0]
    cdef uint64_t word
    for item in range(start, end):
        word = fw_next(&rng)
        other = between(&word, first, item + 1)
        a, b, c, d = items.row[item], items.row[other], items.col[item], items.col[other]
        flip = (a ^ b) & -<Py_ssize_t>(fits(items, a, d, level) & fits(items, b, c, level))
        items.row[item], items.row[other] = a ^ flip, b ^ flip
        changes += (flip != 0) & (c != d)
    state[0] = rng
    return changes


cdef Py_ssize_t propose_loop(Items items, fw_rng* rng, int kind) noexcept nogil:
    """Any number of items of one level. It serves where most cells are closed to an item.

    Each item's row picks one of its cells, and takes over an item in that cell's column. The row of
    the last goes to the first. The reverse loop starts from the same item and meets the same
    columns, so the Hastings ratio comes only from the row that picks no cell.
    """
    cdef Py_ssize_t low = 0 if kind == MARKED else items.first[items.background]
    cdef Py_ssize_t high = items.first[items.background] if kind == MARKED else items.listed
    cdef uint64_t word = fw_next(rng)
    if low == high:
        return 0
    cdef Part part, start = listed_part(items, between(&word, low, high))
    cdef Py_ssize_t col, row = start.row, level = items.level_of(start.item), size = 1
    items.parts[0] = start
    while size == 1 or fw_digit(&word, 2):
        word = fw_next(rng)
        col = pick_column(items, &word, row, kind)
        if not in_column(items, col, kind) or not fits(items, row, col, level):
            return 0
        part = pick_in_column(items, &word, col, kind)
        if items.level_of(part.item) != level or is_picked(items, size, part.item):
            return 0
        part.new_row, row = row, part.row
        items.parts[size] = part
        size += 1
    items.parts[0].new_row = row
    if not fits(items, row, start.col, level):
        return 0
    word = fw_next(rng)
    if between(&word, 0, cells_in_row(items, row, kind)) < cells_in_row(items, start.row, kind):
        return size
    return 0


cdef Py_ssize_t propose_reversal(Items items, fw_rng* rng) noexcept nogil:
    """Under quasi-symmetry, the items of a directed cycle go to their mirror images.

    Row k and column k must be one category. A path goes from a column to the row of one of its
    items until it meets itself. No column's count changes, so the way back is as likely.
    """
    cdef Py_ssize_t k, length = 0, col = items.col[fw_below(rng, items.listed)]
    cdef uint64_t word
    while not items.visit[col] and in_column(items, col, BACKGROUND):
        word = fw_next(rng)
        items.parts[length] = pick_in_column(items, &word, col, BACKGROUND)
        items.visit[col], col = length + 1, items.parts[length].row
        length += 1
    cdef Py_ssize_t before_cycle = items.visit[col] - 1 if items.visit[col] else length
    for k in range(length):
        items.visit[items.parts[k].col] = 0
    length -= before_cycle
    for k in range(length):
        items.parts[k] = items.parts[before_cycle + k]
    for k in range(length):
        items.parts[k].new_row = items.parts[k - 1 if k else length - 1].col
    return length


cdef Py_ssize_t propose_exchange(Items items, fw_rng* rng) noexcept nogil:
    """A marked item and any other exchange rows, and may exchange levels in doing so."""
    cdef uint64_t word = fw_next(rng)
    if not items.first[items.background]:
        return 0
    cdef Part a = listed_part(items, between(&word, 0, items.first[items.background]))
    cdef Part b = listed_part(items, between(&word, 0, items.listed))
    cdef Py_ssize_t old_a = items.level_of(a.item), new_a = items.level_at(b.row, a.col)
    cdef Py_ssize_t old_b = items.level_of(b.item), new_b = items.level_at(a.row, b.col)
    if (new_a == old_a and new_b == old_b) or (new_a == old_b and new_b == old_a):
        return write_swap(items, a, b)
    return 0


cdef void commit_exchange(Items items) noexcept nogil:
    """An item must keep its level. Where exchanging rows would not do that, the two exchange
    columns, which gives the same table."""
    cdef Part a = items.parts[0], b = items.parts[1]
    if items.level_at(b.row, a.col) == items.level_of(a.item):
        items.row[a.item], items.row[b.item] = b.row, a.row
        return
    leave_column(items, a.item, MARKED)
    leave_column(items, b.item, kind_of(items, b.item))
    enter_column(items, a.item, MARKED, b.col)
    enter_column(items, b.item, kind_of(items, b.item), a.col)


# In a trade, (u, u), (v, j), (i, v) become (v, v), (u, j), (i, u). The source, which is a marked or
# counted item, goes to a target cell of its level. One item in the target's row and one in its
# column make up the margins. They are picked in the order: item in the row, target, item in the
# column, source. `forth` and `back` are the chances of the two directions, times the law.

cdef inline int write_trade(Part* parts, Part in_row, Part in_col, Part source) noexcept nogil:
    in_row.new_row, in_col.new_row, source.new_row = source.row, in_row.row, in_col.row
    parts[0], parts[1], parts[2] = in_row, in_col, source
    return 3


cdef Py_ssize_t propose_marked_trade(Items items, fw_rng* rng, Part* parts) noexcept nogil:
    cdef Py_ssize_t low = items.first[items.background]
    cdef uint64_t word = fw_next(rng)
    if low == items.listed:
        return 0
    cdef Part in_row = listed_part(items, between(&word, low, items.listed))
    if not cells_in_row(items, in_row.row, MARKED):
        return 0
    cdef Py_ssize_t col = pick_column(items, &word, in_row.row, MARKED)
    if not in_column(items, col, BACKGROUND):
        return 0
    word = fw_next(rng)
    cdef Part in_col = pick_in_column(items, &word, col, BACKGROUND)
    cdef Py_ssize_t level = items.level_at(in_row.row, col)
    cdef Py_ssize_t first = items.first[level], end = items.first[level + 1]
    if first == end:
        return 0
    cdef Part source = listed_part(items, between(&word, first, end))
    cdef double back = cells_in_row(items, in_row.row, MARKED)
    cdef double forth = cells_in_row(items, source.row, MARKED)
    back *= in_column(items, col, BACKGROUND)
    forth *= in_column(items, source.col, BACKGROUND) + (source.col != col)
    if (
        fits(items, source.row, in_row.col, items.background)
        & fits(items, in_col.row, source.col, items.background)
        & ((source.row != in_row.row) | (source.col != col))
        & (fw_uniform(rng) * forth < back)
    ):
        return write_trade(parts, in_row, in_col, source)
    return 0


cdef inline Py_ssize_t propose_counted_trade(
    Items items, fw_rng* rng, Part* parts, bint is_mixed
) noexcept nogil:
    """The two items that make up the margins are of the background, or in a mixed trade of any
    listed level."""
    cdef Py_ssize_t low = 0 if is_mixed else items.first[items.background]
    cdef uint64_t word = fw_next(rng)
    if low == items.listed:
        return 0
    cdef Part in_row = listed_part(items, between(&word, low, items.listed))
    cdef Py_ssize_t col = items.counted_col[in_row.row], level = items.counted_level[in_row.row]
    if col < 0 or not partners(items, col, is_mixed):
        return 0
    word = fw_next(rng)
    cdef Py_ssize_t k = between(&word, 0, partners(items, col, is_mixed))
    cdef int kind = BACKGROUND
    if is_mixed and k >= in_column(items, col, BACKGROUND):
        kind, k = MARKED, k - in_column(items, col, BACKGROUND)
    cdef Part in_col = listed_part(items, member(items, col, kind, k))
    k = between(&word, items.source_start[level], items.source_start[level + 1])
    cdef Part source = counted_part(items, items.sources[k])
    cdef double back = <double>items.count[source.row] * items.source_slots[in_row.row]
    cdef double forth = <double>(items.count[in_row.row] + 1) * items.source_slots[source.row]
    back *= partners(items, col, is_mixed)
    forth *= partners(items, source.col, is_mixed) + 1
    cdef Py_ssize_t row_level = items.level_of(in_row.item) if is_mixed else items.background
    cdef Py_ssize_t col_level = items.level_of(in_col.item) if is_mixed else items.background
    if (
        fits(items, source.row, in_row.col, row_level)
        & fits(items, in_col.row, source.col, col_level)
        & (source.row != in_row.row)
        & (fw_uniform(rng) * forth < back)
    ):
        return write_trade(parts, in_row, in_col, source)
    return 0


cdef inline Py_ssize_t partners(Items items, Py_ssize_t col, bint is_mixed) noexcept nogil:
    """How many of a column's items may take part in a counted trade."""
    return in_column(items, col, BACKGROUND) + (in_column(items, col, MARKED) if is_mixed else 0)


cdef inline void commit_trade(Items items, const Part* parts) noexcept nogil:
    """The items keep their levels, so the source and the one in the column exchange columns."""
    cdef Part in_row = parts[0], in_col = parts[1], source = parts[2]
    items.row[in_row.item] = source.row
    change_column(items, in_col.item, source.col)
    if source.item < 0:
        items.count[source.row] -= 1
        items.count[in_row.row] += 1
    else:
        items.row[source.item] = in_row.row
        change_column(items, source.item, in_col.col)


cdef double tilt_ratio(ItemMoves moves, Py_ssize_t size) noexcept nogil:
    """The factor by which the proposal changes exp(sum of tilt * count)."""
    cdef Py_ssize_t k
    cdef Part part
    cdef double total = 0
    for k in range(size):
        part = moves.items.parts[k]
        total += moves.tilts[part.new_row, part.col] - moves.tilts[part.row, part.col]
    return exp(total) if total else 1


cdef inline double aim_chance(ItemMoves moves, Py_ssize_t row, Py_ssize_t col) noexcept nogil:
    return moves.aims[row, col] - (moves.aims[row, col - 1] if col else 0)


cdef Py_ssize_t propose_aimed_swap(ItemMoves moves, Items items, fw_rng* rng) noexcept nogil:
    """For a strong tilt, whose favoured cells a plain swap would seldom find.

    A background item picks a cell of its row by the tilted fit, and swaps with an item in that
    column. That chance and the tilt largely cancel, so they must be in one Hastings ratio.
    """
    cdef Py_ssize_t low = items.first[items.background], col = 0, span = items.width
    cdef double u = fw_uniform(rng)
    cdef uint64_t word = fw_next(rng)
    if low == items.listed:
        return 0
    cdef Part a = listed_part(items, between(&word, low, items.listed))
    while span > 1:  # Bisection for the first column whose cumulative chance is above u.
        col += span // 2 if moves.aims[a.row, col + span // 2 - 1] <= u else 0
        span -= span // 2
    if col == a.col or not in_column(items, col, BACKGROUND):
        return 0
    cdef Part b = pick_in_column(items, &word, col, BACKGROUND)
    cdef Py_ssize_t level = items.background
    if not (fits(items, a.row, col, level) and fits(items, b.row, a.col, level)):
        return 0
    write_swap(items, a, b)
    cdef double back = aim_chance(moves, b.row, col) * tilt_ratio(moves, 2)
    return 2 if fw_uniform(rng) * aim_chance(moves, a.row, col) < back else 0
