"""The law of S = sum of score × count: making it, convolving it, and solving for an effect.

S is measured from its observed value. A tilt multiplies the weight of each value s by exp(tilt s).
Laws on whole numbers lie end to end in one array, and `size` says how long each is.
"""

cimport cython
from libc.math cimport INFINITY, copysign, exp, fabs, log
from libc.stdint cimport int64_t
from libc.string cimport memmove, memset

from fiberwalk._native.core.common cimport fw_stopped
from fiberwalk._native.core.scorers cimport Scorer
from fiberwalk._native.core.terms cimport surprise_term
from fiberwalk.kernels cimport _log_factorial_ratio

# A law's largest weight is exp(PEAK) while it is convolved. The product of two such weights still
# fits in a double, and so does one that is exp(-1000) of it.
cdef double PEAK = 320


@cython.final
cdef class LinearScore(Scorer):
    """S, for flat `scores` and the flat observed table. `whole` scores add up without rounding."""

    cdef const double[::1] scores
    cdef const int64_t[::1] observed
    cdef bint whole
    cdef double running

    def __init__(self, scores, observed, bint whole):
        self.scores, self.observed, self.whole, self.cells = scores, observed, whole, len(scores)

    cdef double score(self, const int64_t* table) noexcept nogil:
        cdef Py_ssize_t cell
        cdef double total = 0
        for cell in range(self.cells):
            total += self.scores[cell] * (table[cell] - self.observed[cell])
        self.running = total
        return total

    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(size):
            self.running += self.scores[cells[k]] * values[k]

    cdef double current(self, const int64_t* table) noexcept nogil:
        return self.running if self.whole else self.score(table)


def log_poissons(const double[::1] counts, const double[::1] means, double[::1] out):
    cdef Py_ssize_t k
    with nogil:
        for k in range(out.shape[0]):
            if counts[k] >= 0 and means[k] > 0:
                out[k] = -surprise_term(counts[k], means[k])
            else:
                out[k] = -INFINITY if counts[k] else 0


cdef struct Summary:
    double log_mass, mean, variance


cdef Summary summarise(
    const double* values, const double* logs, Py_ssize_t size, double tilt
) noexcept nogil:
    cdef Py_ssize_t k, mode = 0
    cdef double top = -INFINITY, mass = 0, first = 0, second = 0, weight, gap
    for k in range(size):
        if logs[k] + tilt * values[k] > top:
            top, mode = logs[k] + tilt * values[k], k
    for k in range(size):
        gap = values[k] - values[mode]
        weight = logs[k] - logs[mode] + tilt * gap
        if weight > -60:
            weight = exp(weight)
            mass += weight
            first += weight * gap
            second += weight * gap * gap
    first /= mass
    return Summary(top + log(mass), values[mode] + first, second / mass - first * first)


def summary(const double[::1] values, const double[::1] logs, double tilt):
    """The log of the mass of a tilted law, which must have a value, and its mean and variance."""
    cdef Summary found = summarise(&values[0], &logs[0], values.shape[0], tilt)
    return found.log_mass, found.mean, found.variance


def balance(
    const double[::1] values, const double[::1] logs, Py_ssize_t split, double target, double tilt
):
    """The tilt that makes log(mass from `split` on / mass before it) equal to `target`.

    That rises with the tilt, as the values are sorted. Newton's method starts from `tilt`, and is
    kept inside the bracket that it has found.
    """
    cdef Summary left, right
    cdef double low = -INFINITY, high = INFINITY, excess, step
    cdef int _turn
    with nogil:
        for _turn in range(300):
            left = summarise(&values[0], &logs[0], split, tilt)
            right = summarise(&values[split], &logs[split], values.shape[0] - split, tilt)
            excess = right.log_mass - left.log_mass - target
            step = -excess / (right.mean - left.mean)
            if fabs(excess) < 1e-9:
                tilt += step
                break
            if excess < 0:
                low = tilt
            else:
                high = tilt
            tilt = tilt + step if low < tilt + step < high else (low + high) / 2
            if tilt == low or tilt == high:
                break
    return tilt


cdef inline double rise(const int64_t* x, int64_t t) noexcept nogil:
    """The weight at t + 1 over that at t, where t adds to the diagonal of the 2×2 table x."""
    return (<double>(x[1] - t) * (x[2] - t)) / (<double>(x[0] + t + 1) * (x[3] + t + 1))


cdef inline double log_weight(const int64_t* x, int64_t t) noexcept nogil:
    return -(_log_factorial_ratio(x[0] + t, x[0]) + _log_factorial_ratio(x[1] - t, x[1])) - (
        _log_factorial_ratio(x[2] - t, x[2]) + _log_factorial_ratio(x[3] + t, x[3])
    )


cdef inline int64_t edge(
    const int64_t* x, int64_t t, int64_t end, double odds, double depth
) noexcept nogil:
    """Goes from the mode t towards `end`, until the weight has fallen by exp(depth)."""
    cdef double weight = 1, least = exp(-min(depth, 300.0))
    while t != end and depth > 0:
        if t < end:
            weight *= rise(x, t) * odds
            t += 1
        else:
            t -= 1
            weight /= rise(x, t) * odds
        if weight <= least:
            depth += log(weight) - 1e-9
            weight, least = 1, exp(-min(depth, 300.0))
    return t


def two_by_two_windows(
    const int64_t[:, ::1] tables, double tilt, double depth, int64_t[::1] first, int64_t[::1] size
):
    """For each flat 2×2 table, the values within exp(-depth) of the likeliest under the tilt."""
    cdef Py_ssize_t k
    cdef int64_t low, high, middle
    cdef const int64_t* x
    # Beyond 200 the likeliest value is an end, and a smaller tilt only widens the window.
    cdef double odds = exp(copysign(min(fabs(tilt), 200.0), tilt))
    with nogil:
        for k in range(tables.shape[0]):
            x = &tables[k, 0]
            low, high = -min(x[0], x[3]), min(x[1], x[2])
            while low < high:
                middle = low + (high - low) // 2
                if rise(x, middle) * odds > 1:
                    low = middle + 1
                else:
                    high = middle
            first[k] = edge(x, low, -min(x[0], x[3]), odds, depth)
            size[k] = edge(x, low, min(x[1], x[2]), odds, depth) - first[k] + 1


def two_by_two_logs(
    const int64_t[:, ::1] tables,
    double tilt,
    const int64_t[::1] first,
    const int64_t[::1] size,
    double[::1] values,
    double[::1] logs,
):
    """Writes the values in those windows, and their log weights over the observed table's.

    Returns the mean and variance of the sum of the tables' values, under the tilt.
    """
    cdef Py_ssize_t k, j, start = 0
    cdef int64_t t, middle
    cdef double mean = 0, variance = 0, run
    cdef const int64_t* x
    cdef double* out
    cdef Summary found
    with nogil:
        for k in range(tables.shape[0]):
            x, out, middle = &tables[k, 0], &logs[start], size[k] // 2
            # The running sum is of tilted logs, which stay small and so gather little rounding.
            out[middle], run = log_weight(x, first[k] + middle), 0
            for j in range(middle + 1, size[k]):
                run += log(rise(x, first[k] + j - 1)) + tilt
                out[j] = out[middle] + (run - tilt * (j - middle))
            run = 0
            for j in range(middle - 1, -1, -1):
                run -= log(rise(x, first[k] + j)) + tilt
                out[j] = out[middle] + (run - tilt * (j - middle))
            for t in range(size[k]):
                values[start + t] = first[k] + t
            found = summarise(&values[start], out, size[k], tilt)
            mean += found.mean
            variance += found.variance
            start += size[k]
    return mean, variance


cdef inline void add_multiple(
    double* out, const double* weights, Py_ssize_t size, double factor
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        out[k] += factor * weights[k]


cdef inline int64_t trim(const double* weights, int64_t* size, double floor) noexcept nogil:
    """Shortens a list from both ends while it is at the floor or below. Returns the front cut."""
    cdef int64_t front = 0
    while size[0] > 1 and weights[size[0] - 1] <= floor:
        size[0] -= 1
    while size[0] > 1 and weights[front] <= floor:
        front += 1
        size[0] -= 1
    return front


cdef inline double largest(const double* weights, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    cdef double top = -INFINITY
    for k in range(size):
        top = max(top, weights[k])
    return top


def convolve(
    double[::1] logs, int64_t[::1] size, double depth, double[::1] work, const int64_t[::1] stop
):
    """Convolves neighbours until one law is left, which is then the first of `logs` and `size`.

    Only positive terms are added, so a tail keeps its relative accuracy, as it would not in a
    Fourier transform. Ends below exp(-depth) of their law's peak are cut. Returns how many values
    were cut from the front.
    """
    cdef Py_ssize_t k, j, count = size.shape[0], read = 0, write
    cdef int64_t length, front, cut = 0
    cdef double top, factor, log_scale = 0
    with nogil:
        for k in range(count):
            top = largest(&logs[read], size[k])
            for j in range(read, read + size[k]):
                logs[j] = exp(logs[j] - top + PEAK)
            log_scale += top
            read += size[k]
        while count > 1 and not fw_stopped(&stop[0]):
            read = write = 0
            for k in range(0, count - 1, 2):
                length = size[k] + size[k + 1] - 1
                memset(&work[0], 0, length * sizeof(double))
                for j in range(size[k]):
                    if fw_stopped(&stop[0]):
                        break
                    add_multiple(&work[j], &logs[read + size[k]], size[k + 1], logs[read + j])
                read += length + 1
                top = largest(&work[0], length)
                front = trim(&work[0], &length, exp(log(top) - depth))
                factor = exp(PEAK) / top
                for j in range(length):
                    logs[write + j] = work[front + j] * factor
                log_scale += log(top / exp(2 * PEAK))
                size[k // 2] = length
                write += length
                cut += front
            if count % 2:
                memmove(&logs[write], &logs[read], size[count - 1] * sizeof(double))
                size[count // 2] = size[count - 1]
            count = (count + 1) // 2
        for j in range(size[0]):
            logs[j] = log(logs[j] / exp(PEAK)) if logs[j] > 1 else log(logs[j]) - PEAK
            logs[j] += log_scale
    return cut


def add_lists(
    const double[::1] lists,
    const int64_t[::1] start,
    const int64_t[::1] size,
    const double[::1] factor,
    const int64_t[::1] place,
    double[::1] out,
):
    """For each k, adds factor[k] times the list at start[k] to `out`, from place[k] on."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(start.shape[0]):
            add_multiple(&out[place[k]], &lists[start[k]], size[k], factor[k])


def trim_lists(
    const double[::1] lists,
    const int64_t[::1] start,
    int64_t[::1] size,
    const double[::1] floor,
    int64_t[::1] front,
):
    """Shortens each list's `size`, and writes how much of that was cut from its front."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(start.shape[0]):
            front[k] = trim(&lists[start[k]], &size[k], floor[k])
