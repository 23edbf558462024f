# The paper's chain when all its moves are basic. A proposal never looks at the table, so many can
# be drawn ahead.

cdef enum:
    # Moves are drawn ahead in groups, each of which shares a rectangle.
    GROUPS = 16
    GROUP = 16
    AHEAD = GROUPS * GROUP
    # A move takes 32 random bits.
    WORDS_IN_GROUP = GROUP >> 1
    # Up to this many rows and columns, 15 random bits can give every pair of them.
    SMALL_SIDE = 128

# A step's rounding error in Pearson's statistic is within this times the statistic plus 2.
cdef double STEP_ROUNDING = 8 * DBL_EPSILON


cdef struct Ahead:
    # Cells 0 and 1 of a move gain a count, and 2 and 3 lose one.
    uint32_t[4][AHEAD] cells
    # The random word that decides whether the move is accepted.
    uint64_t[AHEAD] words


# A small rectangle, and the random bits of a group of moves in it.
cdef struct Group:
    uint64_t[WORDS_IN_GROUP] words
    uint16_t first, rows, cols, rows_less_one, cols_less_one


cdef inline uint16_t high_half(uint16_t a, uint16_t b) noexcept nogil:
    return (<uint32_t>a * <uint32_t>b) >> 16


cdef inline void write_group(
    const Group* group, uint16_t width, Ahead* ahead, Py_ssize_t start
) noexcept nogil:
    """`basic_move` in 16-bit numbers, which compilers turn into the vector instructions that every
    64-bit processor has.

    Indices are digits of a 15-bit fraction. They are not quite uniform, which does no harm: the
    sign has a bit of its own, so a move and its reverse are exactly as likely.
    """
    cdef uint16_t[2 * GROUP] bits
    cdef uint16_t u, v, flip, i, j, other_i, other_j
    cdef Group g = group[0]
    # Were the low half of a product written as such, GCC would multiply in 32 bits.
    cdef uint16_t twice_rows = 2 * g.rows, twice_cols = 2 * g.cols
    cdef Py_ssize_t k
    memcpy(bits, group.words, sizeof(bits))
    for k in range(GROUP):
        u, v, flip = bits[k] & 0xFFFE, bits[GROUP + k] & 0xFFFE, -(bits[k] & 1)
        i, other_i = high_half(u, g.rows), high_half((u >> 1) * twice_rows, g.rows_less_one)
        j, other_j = high_half(v, g.cols), high_half((v >> 1) * twice_cols, g.cols_less_one)
        other_i += <int16_t>other_i >= <int16_t>i
        other_j += <int16_t>other_j >= <int16_t>j
        flip &= j ^ other_j
        j, other_j = j ^ flip, other_j ^ flip
        i, other_i = g.first + i * width, g.first + other_i * width
        ahead.cells[0][start + k] = <uint16_t>(i + j)
        ahead.cells[1][start + k] = <uint16_t>(other_i + other_j)
        ahead.cells[2][start + k] = <uint16_t>(i + other_j)
        ahead.cells[3][start + k] = <uint16_t>(other_i + j)


cdef inline int64_t basic_step(
    int64_t* x, const Ahead* ahead, Py_ssize_t k, const double* inverse, double* change
) noexcept nogil:
    """One Metropolis step without a branch, which returns whether it was accepted. It works in
    whole numbers, so the total must be below 2^32. Unless `change` is NULL, it gets what the move
    would add to Pearson's statistic."""
    cdef size_t a = ahead.cells[0][k], b = ahead.cells[1][k]
    cdef size_t c = ahead.cells[2][k], d = ahead.cells[3][k]
    cdef int64_t p = x[a], q = x[b], u = x[c], v = x[d]
    cdef uint64_t word = ahead.words[k]
    if change != NULL:  # Losing an item undoes gaining it.
        change[0] = (pearson_change(p, 1, inverse[a]) - pearson_change(u - 1, 1, inverse[c])) + (
            pearson_change(q, 1, inverse[b]) - pearson_change(v - 1, 1, inverse[d])
        )
    # The Metropolis ratio is u v / ((p + 1) (q + 1)).
    cdef int64_t take = fw_digit(&word, (p + 1) * (q + 1)) < <uint64_t>(u * v)
    x[a], x[b], x[c], x[d] = p + take, q + take, u - take, v - take
    return take


# Pearson's statistic as the chain moves. It is within STEP_ROUNDING * error of the truth.
cdef struct Running:
    double value, error, observed
    int64_t accepted


cdef inline bint may_tie(Running pearson) noexcept nogil:
    return fabs(pearson.value - pearson.observed) <= STEP_ROUNDING * pearson.error


@cython.final
cdef class BasicMetropolis(Metropolis):
    """The moves must be `Rectangles`."""

    cdef Ahead ahead
    # The next move to try.
    cdef Py_ssize_t place
    # Whether `write_group` can serve.
    cdef bint is_small

    def __init__(self, table, Rectangles moves not None, state, thin):
        Chain.__init__(self, table, moves, state, thin)
        self.place = AHEAD
        self.is_small = len(table) < 65536 and np.max(moves.slots[:, 1:]) <= SMALL_SIDE

    def upcoming(self):
        """The steps that are drawn ahead: two cells that gain, two that lose, and the random word
        that decides. With these, a test can take the same steps with the public primitives."""
        self.ready(0)
        return [
            (*[self.ahead.cells[c][k] for c in range(4)], self.ahead.words[k])
            for k in range(self.place, AHEAD)
        ]

    cdef inline Py_ssize_t ready(self, int64_t steps) noexcept nogil:
        """How many of so many steps have their moves drawn. It draws more if none is left."""
        if self.place == AHEAD:
            self.draw_ahead(<Rectangles>self.moves)
            self.place = 0
        return min(steps, AHEAD - self.place)

    cdef void draw_ahead(self, Rectangles moves) noexcept nogil:
        cdef fw_rng rng = load_rng(self.state)
        cdef Group[GROUPS] groups
        cdef Group* group
        cdef int64_t[4] cells
        cdef Py_ssize_t k, c, slot, slots = moves.slots.shape[0]
        if self.is_small:
            for k in range(GROUPS):
                group, slot = &groups[k], fw_below(&rng, slots)
                group.first = moves.slots[slot, 0]
                group.rows, group.cols = moves.slots[slot, 1], moves.slots[slot, 2]
                group.rows_less_one, group.cols_less_one = group.rows - 1, group.cols - 1
                for c in range(WORDS_IN_GROUP):
                    group.words[c] = fw_next(&rng)
            for k in range(GROUPS):
                write_group(&groups[k], moves.width, &self.ahead, k * GROUP)
        else:
            for k in range(AHEAD):
                basic_move(&moves.slots[0, 0], slots, moves.width, fw_next(&rng), cells)
                for c in range(4):
                    self.ahead.cells[c][k] = cells[c]
        for k in range(AHEAD):
            self.ahead.words[k] = fw_next(&rng)
        store_rng(rng, self.state)

    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil:
        if watcher is not None:
            Chain.walk(self, steps, watcher, stop)
            return
        cdef int64_t* x = &self.table[0]
        cdef Py_ssize_t k, count, first
        cdef int64_t accepted = 0
        while steps and not fw_stopped(stop):
            count = self.ready(steps)
            first, steps = self.place, steps - count
            self.place += count
            for k in range(first, first + count):
                accepted += basic_step(x, &self.ahead, k, NULL, NULL)
        self.accepted += accepted

    def run(self, Scorer scorer not None, double[::1] out, const int64_t[::1] stop):
        cdef bint pearson = isinstance(scorer, CellSum) and scorer.terms.kind == PEARSON
        with nogil:
            if pearson and self.thin == 1:
                self.fill_pearson(<CellSum>scorer, out)
            else:
                self.fill(scorer, out, &stop[0])

    cdef void fill_pearson(self, CellSum scorer, double[::1] out) noexcept nogil:
        """`fill` for every step, with `CellSum.shift` inlined. Callers keep it short for Ctrl-C."""
        cdef Py_ssize_t count, done = 0, steps = out.shape[0]
        cdef double allowance = scorer.tolerance / STEP_ROUNDING + 2.0 * steps
        cdef Running pearson = Running(
            scorer.running, allowance + scorer.drift / STEP_ROUNDING, scorer.observed, 0
        )
        while done < steps:
            count = self.ready(steps - done)
            done += self.follow(&pearson, &scorer.terms.inverse[0], &out[done], count)
            if may_tie(pearson):
                pearson.value, pearson.error = scorer.score(&self.table[0]), allowance
                out[done - 1] = pearson.value
        scorer.running = pearson.value
        scorer.drift = STEP_ROUNDING * pearson.error - scorer.tolerance
        scorer.updates += 4 * pearson.accepted
        scorer.current(&self.table[0])
        self.accepted += pearson.accepted

    cdef Py_ssize_t follow(
        self, Running* state, const double* inverse, double* out, Py_ssize_t steps
    ) noexcept nogil:
        """Takes so many steps, and writes the statistic after each. It stops early at a table that
        may tie with the observed one, and returns how many steps it took.

        The loop needs every register. So it is a function of its own, and writes to the stack.
        """
        cdef double[2] as_float = [0, 1]
        cdef double[AHEAD] values
        cdef double change
        cdef Running pearson = state[0]
        cdef int64_t* x = &self.table[0]
        cdef int64_t take
        cdef Py_ssize_t first = self.place, k = first
        while True:
            take = basic_step(x, &self.ahead, k, inverse, &change)
            pearson.accepted += take
            pearson.value += as_float[take] * change
            pearson.error += pearson.value
            values[k] = pearson.value
            k += 1
            if k == first + steps or may_tie(pearson):
                break
        memcpy(out, &values[first], (k - first) * sizeof(double))
        state[0], self.place = pearson, k
        return k - first
