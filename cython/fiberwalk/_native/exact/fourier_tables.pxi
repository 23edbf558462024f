# The roots of unity and the thresholds of one grid, for fourier.pyx.

cdef enum:
    # A root of unity is the product of one entry from each of two tables of this many bits.
    ROOT_BITS = 11
    ROOTS = 1 << ROOT_BITS
    MOST_AXES = 32

LONGEST_AXIS = ROOTS * ROOTS

cdef fw_split ONE = fw_split(1, 0, 0, 0)


# Terms with a G below `limit` are set aside. Their bound is at most
# bound × exp(slope × (G - limit)), since the logarithm is concave.
cdef struct Threshold:
    double limit, bound, slope


cdef inline int64_t wrapped(int64_t place, int64_t size) noexcept nogil:
    """For a place that is less than one turn outside the axis."""
    return place + size if place < 0 else place - size if place >= size else place


@cython.final
cdef class Tables:
    """What all threads read. See `fourier/inversion.py` for the arrays."""

    cdef int rows, cols, outer, steps
    cdef double power
    cdef const int64_t[::1] sizes, phases
    cdef const int64_t[:, ::1] chain
    cdef const int64_t[:, :, ::1] weights
    cdef const double[::1] middles, speeds
    cdef const double[:, ::1] shares
    cdef const double[:, :, ::1] chances
    cdef double[:, :, :, ::1] roots
    # For each column and place: the turn of its cells, and of the phase, each as re and im. Place
    # k has the angle 2π (k - size // 2) / size, so that the main peak is not cut in two.
    cdef double[:, :, ::1] turns
    # For the outer axes, for each later column, and last for the terms that need split numbers.
    cdef Threshold thresholds[MOST_AXES + 1]

    def __init__(self, sizes, phases, weights, chances, doublings, chain, shares, middles, speeds,
                 double power):
        self.sizes, self.phases, self.weights, self.chances = sizes, phases, weights, chances
        self.chain, self.shares, self.middles, self.speeds = chain, shares, middles, speeds
        self.cols, self.rows, self.outer = weights.shape
        self.steps, self.power = len(chain), power
        if max(self.cols, self.outer) > MOST_AXES or sizes.max() > LONGEST_AXIS:
            raise ValueError("The grid is too large.")
        cdef int col, axis
        self.roots = np.empty((len(sizes), 2, ROOTS, 4))
        self.turns = np.zeros((self.cols, 4, sizes[self.outer:].max() + FW_BLOCK))
        for axis in range(len(sizes)):
            self.fill_roots(axis, doublings[axis])
        for col in range(self.cols):
            self.fill_turns(col)

    def set_limits(self, const double[::1] limits):
        """One for each threshold. A limit of 0 sets nothing aside."""
        cdef int k
        for k in range(self.cols + 1):
            self.thresholds[k] = Threshold(-1, 0, 0)
            if limits[k] > 0:
                bound, slope = pow(limits[k], self.power), self.power / limits[k]
                self.thresholds[k] = Threshold(limits[k], bound, slope)

    cdef fill_roots(self, int axis, const double[:, ::1] doublings):
        """`doublings` has the roots for 1, 2, 4, ... steps."""
        cdef int64_t k, half, needed
        cdef int table, bit
        cdef fw_split* roots
        for table in range(2):
            roots = <fw_split*>&self.roots[axis, table, 0, 0]
            roots[0] = ONE
            needed = min(((self.sizes[axis] - 1) >> (table * ROOT_BITS)) + 1, ROOTS)
            for bit in range(table * ROOT_BITS, (table + 1) * ROOT_BITS):
                half = 1 << (bit - table * ROOT_BITS)
                for k in range(half, min(2 * half, needed)):
                    roots[k] = fw_multiply(roots[k - half], (<fw_split*>&doublings[bit, 0])[0])

    cdef void fill_turns(self, int col) noexcept nogil:
        cdef int64_t place
        cdef fw_split turn, phase
        for place in range(self.sizes[self.outer + col]):
            turn, phase = self.turn(col, place), self.phase_turn(col, place)
            self.turns[col, 0, place] = turn.re + turn.re_low
            self.turns[col, 1, place] = turn.im + turn.im_low
            self.turns[col, 2, place] = phase.re + phase.re_low
            self.turns[col, 3, place] = phase.im + phase.im_low

    cdef inline fw_split root(self, int axis, int64_t k) noexcept nogil:
        """exp(2πi k / size), for 0 <= k < size."""
        cdef fw_split fine = (<fw_split*>&self.roots[axis, 0, k & (ROOTS - 1), 0])[0]
        if k < ROOTS:
            return fine
        return fw_multiply(fine, (<fw_split*>&self.roots[axis, 1, k >> ROOT_BITS, 0])[0])

    cdef inline fw_split turn(self, int col, int64_t place) noexcept nogil:
        cdef int64_t size = self.sizes[self.outer + col]
        return self.root(self.outer + col, wrapped(place - size // 2, size))

    cdef inline fw_split phase_turn(self, int col, int64_t place) noexcept nogil:
        cdef int axis = self.outer + col
        cdef int64_t size = self.sizes[axis]
        return self.root(axis, wrapped(place - size // 2, size) * self.phases[axis] % size)
