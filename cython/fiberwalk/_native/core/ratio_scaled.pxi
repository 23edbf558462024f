# The likelihood ratio on a large core, by iterative proportional scaling of the null fit.
#
# The fit of a cell is its null fit times a multiplier for each of its three sums: its row's, its
# column's and its level's. A cell that is alone in its level is fitted exactly, and takes no part.
# The background is an outer product less the other cells, and is never listed.

# The three kinds of sum, in the order of `sums`.
cdef enum:
    LEVELS, ROWS, COLS

# Scaling ends at this misfit. What the ratio could still gain is about the misfit times the rounds
# that it takes to fall, which leaves it far below the tolerance for ties, of 1e-11 or more.
cdef double SCALED_ENOUGH = 1e-18


@cython.final
cdef class ScaledRatio(Ratio):
    """See `fiberwalk._model.fit.scaling.Scaling` for the arrays.

    Scaling crawls where the fit is on the boundary. After so many `rounds` the table is left to
    Newton's method, whose kernel `make_newton` returns when it is first needed.
    """

    cdef Py_ssize_t background, scaled, alone, rounds
    cdef const int64_t[:, ::1] others
    # How many sums there are of each kind. The arrays below have a row for each kind.
    cdef Py_ssize_t[3] counts
    # The background's factors, the sums that are wanted, and the multipliers.
    cdef double[:, ::1] factors, wanted, multipliers
    # The sum of the null fit in each level. `fitted` has the sums of the kind that is being scaled.
    cdef double[::1] null_sums
    cdef object make_newton
    cdef Ratio newton

    def __init__(self, layout, rounds, make_newton, stop):
        self._follow_sums(layout, stop)
        self.rounds, self.make_newton = rounds, make_newton
        self.background, self.scaled, self.alone = layout.background, layout.scaled, layout.alone
        self.others, self.null = np.ascontiguousarray(layout.others, np.int64), layout.null
        height, width = len(layout.row_factors), len(layout.col_factors)
        self.counts[ROWS], self.counts[COLS], self.counts[LEVELS] = height, width, self.varying
        arrays = np.ones((3, 3, max(height, width, self.varying)))
        arrays[0, ROWS, :height], arrays[0, COLS, :width] = layout.row_factors, layout.col_factors
        self.factors, self.wanted, self.multipliers = arrays
        self.fitted = np.zeros(self.factors.shape[1])
        self.sum_levels()
        self.null_sums = np.array(self.fitted)

    cdef double refit(self) noexcept nogil:
        cdef Py_ssize_t _round
        cdef double misfit
        self.start()
        for _round in range(self.rounds):
            if fw_stopped(&self.stop[0]):
                return 0
            self.sum_lines(ROWS, COLS)
            misfit = self.scale(ROWS)
            self.sum_lines(COLS, ROWS)
            misfit += self.scale(COLS)
            self.sum_levels()
            misfit += self.scale(LEVELS)
            if misfit < SCALED_ENOUGH:
                return max(self.ratio(), 0)
            if not misfit < INFINITY:
                break
        if self.newton is None:
            with gil:
                try:
                    self.newton = self.make_newton()
                except (ValueError, MemoryError):
                    return NAN
        memcpy(&self.newton.sums[0], &self.sums[0], self.varying * sizeof(int64_t))
        return self.newton.refit()

    cdef void start(self) noexcept nogil:
        """Sets the sums that are wanted, and goes back to the null fit."""
        cdef Py_ssize_t kind, k, level, first = 0
        for kind in range(3):
            for k in range(self.counts[kind]):
                self.wanted[kind, k], self.multipliers[kind, k] = self.sums[first + k], 1
            first += self.counts[kind]
        for k in range(self.scaled, self.scaled + self.alone):
            level = self.others[k, LEVELS]
            self.wanted[ROWS, self.others[k, ROWS]] -= self.sums[level]
            self.wanted[COLS, self.others[k, COLS]] -= self.sums[level]
            self.wanted[LEVELS, level] = 0

    cdef inline double factor_of(self, int kind, Py_ssize_t line) noexcept nogil:
        """A row's or a column's factor in the background, as it is now scaled."""
        return self.factors[kind, line] * self.multipliers[kind, line]

    cdef inline double total_factor(self, int kind) noexcept nogil:
        cdef Py_ssize_t line
        cdef double total = 0
        for line in range(self.counts[kind]):
            total += self.factor_of(kind, line)
        return total

    cdef inline void add_others(self, int kind, int second, int third) noexcept nogil:
        """Adds the cells outside the background to the sums of one kind."""
        cdef Py_ssize_t k
        for k in range(self.scaled):
            self.fitted[self.others[k, kind]] += (
                self.null[k]
                * self.multipliers[second, self.others[k, second]]
                * self.multipliers[third, self.others[k, third]]
            )

    cdef void sum_lines(self, int kind, int across) noexcept nogil:
        """Sets `fitted` for the rows or the columns, leaving out their own multipliers."""
        cdef Py_ssize_t k
        cdef double whole = self.total_factor(across)
        cdef double multiplier = self.multipliers[LEVELS, self.background]
        memset(&self.fitted[0], 0, self.counts[kind] * sizeof(double))
        for k in range(self.others.shape[0]):  # What each line lacks of the whole outer product.
            self.fitted[self.others[k, kind]] += self.factor_of(across, self.others[k, across])
        for k in range(self.counts[kind]):
            self.fitted[k] = (whole - self.fitted[k]) * self.factors[kind, k] * multiplier
        self.add_others(kind, across, LEVELS)

    cdef void sum_levels(self) noexcept nogil:
        """The same for the levels."""
        cdef Py_ssize_t k
        cdef double lacking = 0
        for k in range(self.others.shape[0]):
            lacking += (
                self.factor_of(ROWS, self.others[k, ROWS])
                * self.factor_of(COLS, self.others[k, COLS])
            )
        memset(&self.fitted[0], 0, self.counts[LEVELS] * sizeof(double))
        self.fitted[self.background] = self.total_factor(ROWS) * self.total_factor(COLS) - lacking
        self.add_others(LEVELS, ROWS, COLS)

    cdef double scale(self, int kind) noexcept nogil:
        """Fits the sums of one kind. Returns their misfit before that, which is the sum of
        (fitted - wanted)^2 / wanted, or infinity if they cannot be fitted."""
        cdef Py_ssize_t k
        cdef double wanted, gap, misfit = 0
        for k in range(self.counts[kind]):
            wanted = self.wanted[kind, k]
            if wanted <= 0:
                misfit += self.multipliers[kind, k]
                self.multipliers[kind, k] = 0
            elif self.fitted[k] > 0:
                gap = self.fitted[k] * self.multipliers[kind, k] - wanted
                misfit += gap * gap / wanted
                self.multipliers[kind, k] = wanted / self.fitted[k]
            else:
                return INFINITY
        return misfit

    cdef double ratio(self) noexcept nogil:
        """Twice the rise in the Poisson log-likelihood from the null fit."""
        cdef Py_ssize_t kind, k
        cdef double total = 0
        for k in range(self.counts[LEVELS]):
            total += self.null_sums[k] - self.wanted[LEVELS, k]
        for kind in range(3):
            for k in range(self.counts[kind]):
                if self.wanted[kind, k] > 0:
                    total += self.wanted[kind, k] * log(self.multipliers[kind, k])
        total *= 2
        for k in range(self.scaled, self.scaled + self.alone):
            total += cell_term(DEVIANCE, self.sums[self.others[k, LEVELS]], self.null[k])
        return total
