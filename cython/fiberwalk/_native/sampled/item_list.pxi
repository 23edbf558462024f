# Builds the list of items that items.pxd describes, and keeps it in order as items come and go.


cdef object int32s(values):
    return np.ascontiguousarray(values, np.int32)


@cython.final
cdef class Items:
    def __init__(self, layout):
        self.height, self.width = layout.level.shape
        self.listed, self.background = layout.listed, layout.background
        self.level, self.background_bits = layout.level.ravel(), layout.background_bits
        self.model_level = (layout.relays or layout).level.ravel()
        self.choice_start, self.choices = int32s(layout.choice_start), layout.choices
        self.owner_start, self.owners = int32s(layout.owner_start), int32s(layout.owners)
        self.counted_col = int32s(layout.counted_col)
        self.counted_level = int32s(layout.counted_level)
        self.source_start, self.sources = int32s(layout.source_start), int32s(layout.sources)
        self.source_slots = int32s(layout.source_slots)
        self.bucket_start = int32s(layout.bucket_start)

        self.row, self.col, self.place = np.zeros((3, self.listed), np.int32)
        self.first, self.cursor = np.zeros((2, self.background + 2), np.int32)
        self.members = np.zeros(self.bucket_start[2 * self.width], np.int32)
        self.bucket_size, self.visit = np.zeros((2, 2 * self.width), np.int32)
        self.count = np.zeros(self.height, np.int64)
        self.excess = np.zeros(layout.subtables, np.int32)
        # A regrouping may pick every listed item, and as many counted ones.
        self.parts = np.zeros(2 * self.listed + 1, "i4, i4, i4, i4")

    cdef void load(self, fw_rng* rng, const int64_t* packed) noexcept nogil:
        """From a table of the fiber, as `Layout.pack` gives it."""
        cdef Py_ssize_t k, level
        for k in range(2 * self.width):
            self.bucket_size[k] = 0
        for level in range(self.background + 2):
            self.first[level] = 0
        for k in range(self.listed):
            self.first[self.level[packed[k]] + 1] += 1
        for level in range(self.background + 1):
            self.cursor[level] = self.first[level]
            self.first[level + 1] += self.first[level]
        for k in range(self.listed):
            level = self.level[packed[k]]
            shuffle_in(self, rng, packed[k], self.cursor[level])
            self.cursor[level] += 1
        for k in range(self.height):
            self.count[k] = packed[self.listed + k]


cdef inline Py_ssize_t bucket_of(Py_ssize_t col, int kind) noexcept nogil:
    return 2 * col + kind


cdef inline int kind_of(Items items, Py_ssize_t item) noexcept nogil:
    return MARKED if item < items.first[items.background] else BACKGROUND


cdef inline Py_ssize_t in_column(Items items, Py_ssize_t col, int kind) noexcept nogil:
    """How many items of this kind the column has."""
    return items.bucket_size[bucket_of(col, kind)]


cdef inline Py_ssize_t member(Items items, Py_ssize_t col, int kind, Py_ssize_t k) noexcept nogil:
    """The kth of those items."""
    return items.members[items.bucket_start[bucket_of(col, kind)] + k]


cdef inline void enter_column(
    Items items, Py_ssize_t item, int kind, Py_ssize_t col
) noexcept nogil:
    cdef Py_ssize_t bucket = bucket_of(col, kind), size = items.bucket_size[bucket]
    cdef Py_ssize_t place = items.bucket_start[bucket] + size
    items.col[item], items.place[item], items.members[place] = col, place, item
    items.bucket_size[bucket] = size + 1


cdef inline void leave_column(Items items, Py_ssize_t item, int kind) noexcept nogil:
    """The last item of its bucket takes its place there."""
    cdef Py_ssize_t col = items.col[item], place = items.place[item]
    cdef Py_ssize_t last = member(items, col, kind, in_column(items, col, kind) - 1)
    items.bucket_size[bucket_of(col, kind)] -= 1
    items.members[place], items.place[last] = last, place


cdef inline void change_column(Items items, Py_ssize_t item, Py_ssize_t col) noexcept nogil:
    cdef int kind = kind_of(items, item)
    leave_column(items, item, kind)
    enter_column(items, item, kind, col)


cdef inline void renumber(Items items, Py_ssize_t item, Py_ssize_t vacant) noexcept nogil:
    """Moves an item to a vacant position in the list."""
    if item != vacant:
        items.row[vacant], items.col[vacant] = items.row[item], items.col[item]
        items.place[vacant] = items.place[item]
        items.members[items.place[item]] = vacant


cdef void shuffle_in(Items items, fw_rng* rng, int32_t cell, Py_ssize_t vacant) noexcept nogil:
    """Adds an item, given a vacant position at the end of its level. It is one step of a
    Fisher-Yates shuffle, so the level's order stays random."""
    cdef Py_ssize_t first = items.first[items.level[cell]]
    cdef Py_ssize_t item = first + <Py_ssize_t>fw_below(rng, vacant - first + 1)
    renumber(items, item, vacant)
    items.row[item] = cell // <int32_t>items.width
    enter_column(items, item, kind_of(items, item), cell % <int32_t>items.width)


cdef void insert_item(Items items, fw_rng* rng, Py_ssize_t cell) noexcept nogil:
    """Each later level makes room, by moving its first item to its end."""
    cdef Py_ssize_t level, vacant = items.first[items.background + 1]
    items.first[items.background + 1] += 1
    for level in range(items.background, items.level[cell], -1):
        renumber(items, items.first[level], vacant)
        vacant = items.first[level]
        items.first[level] += 1
    shuffle_in(items, rng, cell, vacant)


cdef void remove_item(Items items, Py_ssize_t item) noexcept nogil:
    """Its level and each later one close up. Items earlier in the list keep their positions."""
    cdef Py_ssize_t level, vacant = item
    leave_column(items, item, kind_of(items, item))
    for level in range(items.level_of(item) + 1, items.background + 2):
        items.first[level] -= 1
        renumber(items, items.first[level], vacant)
        vacant = items.first[level]
