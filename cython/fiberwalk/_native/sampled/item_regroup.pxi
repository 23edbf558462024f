# The regrouping: any items at all have their rows shuffled, and it is accepted only if the subtable
# sums hold. Any two tables of a fiber differ by one regrouping, so these alone connect every fiber.


cdef inline Py_ssize_t model_level(Items items, Py_ssize_t row, Py_ssize_t col) noexcept nogil:
    return items.model_level[row * items.width + col]


cdef int64_t add_excess(Items items, Py_ssize_t gains, Py_ssize_t loses) noexcept nogil:
    """Moves one count from a level to another in `items.excess`, which says how far each subtable's
    sum is above its value on the fiber. Returns the change in the sum of squares of the excess."""
    cdef Py_ssize_t k
    cdef int64_t squares = 0
    for k in range(items.owner_start[gains], items.owner_start[gains + 1]):
        squares += 1 + 2 * items.excess[items.owners[k]]
        items.excess[items.owners[k]] += 1
    for k in range(items.owner_start[loses], items.owner_start[loses + 1]):
        squares += 1 - 2 * items.excess[items.owners[k]]
        items.excess[items.owners[k]] -= 1
    return squares


cdef bint keeps_sums(Items items, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    cdef Part p
    cdef int64_t squares = 0
    for k in range(size):
        if model_level(items, items.parts[k].new_row, items.parts[k].col) == FIXED:
            return False
    for k in range(size):
        p = items.parts[k]
        squares += add_excess(
            items, model_level(items, p.new_row, p.col), model_level(items, p.row, p.col)
        )
    for k in range(size if squares else 0):  # Puts the excess back to 0.
        p = items.parts[k]
        add_excess(items, model_level(items, p.row, p.col), model_level(items, p.new_row, p.col))
    return squares == 0


cdef double move_counted(Items items, Py_ssize_t size, int sign) noexcept nogil:
    """Makes the proposal's changes to the counted cells, or undoes them if `sign` is -1. In making
    them it returns the Hastings ratio of picking those items, which is 0 if a cell has too few."""
    cdef Py_ssize_t k, row
    cdef double ratio = 1
    for k in range(size):
        if items.parts[k].item < 0:
            row = items.parts[k].row
            ratio *= <double>items.count[row] / items.source_slots[row]
            items.count[row] -= sign
    for k in range(size):
        row = items.parts[k].new_row
        if items.counted_col[row] == items.parts[k].col:
            items.count[row] += sign
            if items.count[row] > 0:
                ratio *= <double>items.source_slots[row] / items.count[row]
    return ratio


cdef Py_ssize_t propose_regroup(Items items, fw_rng* rng) noexcept nogil:
    """The numbers of listed and of counted items that it picks are geometric. A move that keeps the
    sums keeps both numbers, and needs no more counted items than listed ones."""
    cdef Py_ssize_t k, other, item, size = 0, slots = items.sources.shape[0]
    while size < 2 or fw_next(rng) >> 63:
        item = fw_below(rng, items.listed)
        if is_picked(items, size, item):
            return 0
        items.parts[size] = listed_part(items, item)
        size += 1
    cdef Py_ssize_t most = 2 * size if slots else size
    while size < most and fw_next(rng) >> 63:
        items.parts[size] = counted_part(items, items.sources[fw_below(rng, slots)])
        size += 1
    for k in range(1, size):  # A Fisher-Yates shuffle, except that two items always swap.
        other = 0 if size == 2 else fw_below(rng, k + 1)
        items.parts[k].new_row = items.parts[other].new_row
        items.parts[other].new_row = items.parts[k].row
    if not keeps_sums(items, size):
        return 0
    cdef double ratio = move_counted(items, size, 1)
    move_counted(items, size, -1)
    return size if fw_uniform(rng) < ratio else 0


cdef void commit_regroup(Items items, fw_rng* rng, Py_ssize_t size) noexcept nogil:
    """Items may change level, so they leave the list and come back. They leave from the last one
    down, since a removal renumbers the items after it."""
    cdef Py_ssize_t k, last, removed = items.listed
    cdef Part part
    move_counted(items, size, 1)
    while True:
        last = -1
        for k in range(size):
            if last < items.parts[k].item < removed:
                last = items.parts[k].item
        if last < 0:
            break
        remove_item(items, last)
        removed = last
    for k in range(size):
        part = items.parts[k]
        if items.counted_col[part.new_row] != part.col:
            insert_item(items, rng, part.new_row * items.width + part.col)
