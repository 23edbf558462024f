# The likelihood ratio against quasi-symmetry, from the occupied cells of a table.
#
# Each occupied cell is an arc from its row i to the row j of its mirror image. Its fit is the
# pair's total times p = 1 / (1 + exp(theta[j] - theta[i])), as in the Bradley-Terry model. An arc
# on no cycle is fitted exactly. Without those the maximum is attained, and is unique once one
# theta of each strong component is held at 0. Newton's steps come from conjugate gradients.

cdef struct Arc:
    int64_t tail, head
    # The cell's count, its pair's total over its null fit, and its share of the information.
    double count, scale, weight


# A row in Tarjan's search for strong components.
cdef struct Visit:
    # Its next arc to follow, the row that it was reached from, and the row below it on the stack.
    int64_t next_arc, parent, below
    # When it was reached, or -1, and the earliest row on the stack that it is known to reach.
    int64_t order, low


@cython.final
cdef class MirroredRatio(Scorer):
    """See `fiberwalk._model.fit.ratio.Mirrored` for the arrays. A fit that fails gives NaN."""

    cdef Py_ssize_t height, width, arc_count
    cdef const int64_t[::1] image, stop
    cdef const double[::1] null
    cdef Arc[::1] arcs
    cdef Visit[::1] visits
    # For each row: where its arcs start, and the row that stands for its strong component.
    cdef int64_t[::1] first_arc, root
    # For each row too. The last three serve conjugate gradients: the inverse of the information's
    # diagonal, the direction of search, and the information times that direction.
    cdef double[::1] theta, gradient, step, preconditioner, direction, product

    def __init__(self, layout, stop):
        self.height, self.width = layout.image.shape
        self.cells, self.stop = layout.image.size, stop
        self.image, self.null = np.asarray(layout.image, np.int64).ravel(), layout.null.ravel()
        self.arcs = np.zeros(min(layout.total, self.cells), "i8, i8, f8, f8, f8")
        self.visits = np.zeros(self.height, "i8, i8, i8, i8, i8")
        self.first_arc, self.root = np.zeros((2, self.height + 1), np.int64)
        self.theta, self.gradient, self.step = np.zeros((3, self.height))
        self.preconditioner, self.direction, self.product = np.zeros((3, self.height))

    cdef double score(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t k, _iteration
        cdef double slope, length, half = self.list_arcs(table), enough = CONVERGED
        if isnan(half):
            return NAN
        half += self.keep_cycles()
        for k in range(self.arc_count):  # The rounding error of the log-likelihood.
            enough += DBL_EPSILON * self.arcs[k].count
        memset(&self.theta[0], 0, self.height * sizeof(double))
        for _iteration in range(MOST_NEWTON_STEPS):
            self.weigh_arcs()
            slope = self.find_step()
            if fw_stopped(&self.stop[0]):
                return 0
            if isnan(slope):
                break
            if slope <= enough:
                return max(2 * (half + self.half_ratio(0)) + slope, 0)
            length = self.step_length(slope)
            for k in range(self.height):
                self.theta[k] += length * self.step[k]
        return NAN

    cdef double list_arcs(self, const int64_t* table) noexcept nogil:
        """Lists them by row. Returns what cells without a mirror image add to half the ratio."""
        cdef Py_ssize_t row, cell, image, size = 0
        cdef double count, scale, half = 0
        for row in range(self.height):
            for cell in range(row * self.width, (row + 1) * self.width):
                if not table[cell]:
                    continue
                count, image = table[cell], self.image[cell]
                if image < 0:
                    half += count * log(count / self.null[cell])
                elif size == self.arcs.shape[0]:  # The table is not of this fiber.
                    return NAN
                else:
                    scale = (count + table[image]) / self.null[cell]
                    self.arcs[size] = Arc(row, image // self.width, count, scale, 0)
                    size += 1
            self.first_arc[row + 1] = size
        return half

    cdef void find_components(self) noexcept nogil:
        """Sets `root` by Tarjan's depth-first search, without recursion."""
        cdef Py_ssize_t start, row, other, reached = 0, top = -1
        cdef Visit* visit
        for row in range(self.height):
            self.visits[row], self.root[row] = Visit(self.first_arc[row], -1, -1, -1, -1), -1
        for start in range(self.height):
            row = start if self.visits[start].order < 0 else -1
            while row >= 0:
                visit = &self.visits[row]
                if visit.order < 0:
                    visit.order = visit.low = reached
                    visit.below, top = top, row
                    reached += 1
                if visit.next_arc < self.first_arc[row + 1]:
                    other = self.arcs[visit.next_arc].head
                    visit.next_arc += 1
                    if self.visits[other].order < 0:
                        self.visits[other].parent, row = row, other
                    elif self.root[other] < 0:
                        visit.low = min(visit.low, self.visits[other].order)
                    continue
                if visit.low == visit.order:  # Its component is the stack from the top down to it.
                    while self.root[row] < 0:
                        self.root[top] = row
                        top = self.visits[top].below
                row = visit.parent
                if row >= 0:
                    self.visits[row].low = min(self.visits[row].low, visit.low)

    cdef double keep_cycles(self) noexcept nogil:
        """Keeps the arcs that are on cycles. Returns what the others add to half the ratio."""
        cdef Py_ssize_t k
        cdef Arc arc
        cdef double half = 0
        self.find_components()
        self.arc_count = 0
        for k in range(self.first_arc[self.height]):
            arc = self.arcs[k]
            if self.root[arc.tail] == self.root[arc.head]:
                self.arcs[self.arc_count] = arc
                self.arc_count += 1
            else:
                half += arc.count * log(arc.scale)
        return half

    cdef double half_ratio(self, double length) noexcept nogil:
        """What the arcs add to half the ratio, at theta + length * step."""
        cdef Py_ssize_t k
        cdef Arc arc
        cdef double logit, half = 0
        for k in range(self.arc_count):
            arc = self.arcs[k]
            logit = self.theta[arc.tail] - self.theta[arc.head]
            logit += length * (self.step[arc.tail] - self.step[arc.head])
            half += arc.count * (log(arc.scale / (1 + exp(-fabs(logit)))) + min(logit, 0))
        return half

    cdef void weigh_arcs(self) noexcept nogil:
        """Sets the gradient, the arcs' weights and the preconditioner, which is 0 at each root."""
        cdef Py_ssize_t k
        cdef Arc arc
        cdef double q, weight
        for k in range(self.height):
            self.gradient[k] = self.preconditioner[k] = 0
        for k in range(self.arc_count):
            arc = self.arcs[k]
            q = 1 / (1 + exp(self.theta[arc.tail] - self.theta[arc.head]))
            # The least variance keeps a step finite where p is all but 0 or 1.
            weight = self.arcs[k].weight = arc.count * max(q * (1 - q), 1e-13)
            self.gradient[arc.tail] += arc.count * q
            self.gradient[arc.head] -= arc.count * q
            self.preconditioner[arc.tail] += weight
            self.preconditioner[arc.head] += weight
        for k in range(self.height):
            self.preconditioner[k] = 0 if self.root[k] == k else 1 / self.preconditioner[k]

    cdef double find_step(self) noexcept nogil:
        """Sets Newton's step, and leaves the residual in `gradient`. Returns the slope along the
        step, or NaN if it was stopped or did not converge."""
        cdef Py_ssize_t k, iterations = 0
        cdef double length, before, size = 0, slope = 0
        for k in range(self.height):
            self.step[k], self.direction[k] = 0, self.preconditioner[k] * self.gradient[k]
            size += self.direction[k] * self.gradient[k]
        # The smaller the gradient, the more exact the step, so that convergence stays quadratic.
        cdef double enough = size * min(max(size, 1e-14), 1e-3)
        while size > enough:
            # In exact arithmetic, one iteration for each row would do.
            if iterations == 100 * self.height or fw_stopped(&self.stop[0]):
                return NAN
            iterations += 1
            length = size / self.multiply()
            slope += length * size
            before, size = size, 0
            for k in range(self.height):
                self.step[k] += length * self.direction[k]
                self.gradient[k] -= length * self.product[k]
                size += self.preconditioner[k] * self.gradient[k] * self.gradient[k]
            for k in range(self.height):
                self.direction[k] *= size / before
                self.direction[k] += self.preconditioner[k] * self.gradient[k]
        return slope

    cdef inline double multiply(self) noexcept nogil:
        """Sets `product`, and returns the curvature along `direction`."""
        cdef Py_ssize_t k, tail, head
        cdef double gap, flow, curvature = 0
        memset(&self.product[0], 0, self.height * sizeof(double))
        for k in range(self.arc_count):
            tail, head = self.arcs[k].tail, self.arcs[k].head
            gap = self.direction[tail] - self.direction[head]
            flow = self.arcs[k].weight * gap
            self.product[tail] += flow
            self.product[head] -= flow
            curvature += flow * gap
        return curvature

    cdef double step_length(self, double slope) noexcept nogil:
        """The share of the step to take, by Armijo's rule. The likelihood is sure to rise if no
        logit changes by more than 1."""
        cdef Py_ssize_t k
        cdef double change, largest = 0, length = 1
        for k in range(self.arc_count):
            change = self.step[self.arcs[k].tail] - self.step[self.arcs[k].head]
            largest = max(largest, fabs(change))
        if largest <= 1:
            return 1
        cdef double value = self.half_ratio(0)
        while length * largest > 1 and self.half_ratio(length) < value + 0.25 * length * slope:
            if fw_stopped(&self.stop[0]):
                break
            length /= 2
        return length
