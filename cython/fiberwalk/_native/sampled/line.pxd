# The exact law of t on the line x + t z, whose weight is 1 / prod (x + t z)!, perhaps times
# exp(slope t). It is log-concave.

from libc.math cimport ceil, exp, expm1, floor, log, log1p, sqrt
from libc.stdint cimport INT64_MAX, int64_t

from fiberwalk._native.core.common cimport fw_rng, fw_uniform
from fiberwalk.kernels cimport _log_factorial_ratio, _multiply, _Products, _quotient


cdef extern from "sampled/hypergeometric.h" nogil:
    int64_t fw_hypergeometric(fw_rng* rng, int64_t marked, int64_t total, int64_t draws)


cdef struct Line:
    const int64_t* counts
    const int64_t* values
    Py_ssize_t size
    # The slope, and its exponential.
    double slope, odds


cdef enum:
    # A line with no more steps than this is drawn by inversion.
    NARROW = 24


cdef inline double log_weight(const Line* line, int64_t t, int64_t origin) noexcept nogil:
    """The log of the weight at t over the weight at the origin."""
    cdef Py_ssize_t k
    cdef double total = line.slope * (t - origin)
    for k in range(line.size):
        total -= _log_factorial_ratio(
            line.counts[k] + t * line.values[k], line.counts[k] + origin * line.values[k]
        )
    return total


cdef inline double weight_ratio(const Line* line, int64_t t) noexcept nogil:
    """The weight at t + 1 over the weight at t, both feasible."""
    cdef Py_ssize_t k
    cdef _Products products = _Products(1, 1, 0)
    for k in range(line.size):
        _multiply(&products, line.counts[k] + t * line.values[k], line.values[k])
    cdef double ratio = _quotient(&products) * line.odds
    return ratio if 0 < ratio < 1e300 else exp(max(min(log_weight(line, t + 1, t), 700.0), -700.0))


cdef inline double curvature(const Line* line, int64_t t) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0, z
    for k in range(line.size):
        z = line.values[k]
        total += z * z / (line.counts[k] + t * z + 0.5)
    return total


cdef inline int64_t find_mode(const Line* line, int64_t low, int64_t high) noexcept nogil:
    """Newton's method inside a shrinking bracket, with bisection to fall back on."""
    cdef int64_t t = 0, turns = 0
    cdef double ratio, guess
    while low < high:
        t = min(max(t, low), high - 1)
        ratio = weight_ratio(line, t)
        if ratio > 1:
            low = t + 1
        else:
            high = t
        turns += 1
        guess = t + log(ratio) / curvature(line, t)
        if turns < 8 and low - 2 < guess < high + 1:
            t = <int64_t>floor(guess + 0.5)
        else:
            t = low + (high - low) // 2
    return low


cdef inline int64_t by_inversion(
    fw_rng* rng, const Line* line, int64_t low, int64_t high
) noexcept nogil:
    cdef double[NARROW + 1] weights
    cdef int64_t t, mode = find_mode(line, low, high)
    cdef double total = 1
    weights[mode - low] = 1
    for t in range(mode, high):
        weights[t + 1 - low] = weights[t - low] * weight_ratio(line, t)
        total += weights[t + 1 - low]
    for t in range(mode, low, -1):
        weights[t - 1 - low] = weights[t - low] / weight_ratio(line, t - 1)
        total += weights[t - 1 - low]
    total *= fw_uniform(rng)
    for t in range(low, high + 1):
        total -= weights[t - low]
        if total < 0:
            return t
    return mode


cdef inline int64_t by_rejection(
    fw_rng* rng, const Line* line, int64_t low, int64_t high
) noexcept nogil:
    """The hat is flat at the mode's weight from `left` to `right`. Beyond, it falls as the weight
    does in its first step, which by log-concavity is the slowest."""
    cdef int64_t t, mode = find_mode(line, low, high)
    cdef int64_t reach = <int64_t>ceil(1 / sqrt(curvature(line, mode)))
    cdef int64_t left = max(mode - reach, low), right = min(mode + reach, high)
    cdef double left_fall = log(weight_ratio(line, left - 1)) if left > low else 0
    cdef double right_fall = -log(weight_ratio(line, right)) if right < high else 0
    cdef double left_area = 1 / expm1(left_fall) if left > low else 0
    cdef double right_area = 1 / expm1(right_fall) if right < high else 0
    cdef double u, hat, beyond, flat = right - left + 1
    while True:
        u = fw_uniform(rng) * (flat + left_area + right_area)
        if u < flat:
            t, hat = left + <int64_t>u, 0
        elif u < flat + left_area:
            beyond = 1 + floor(-log1p(-fw_uniform(rng)) / left_fall)
            if beyond > left - low:
                continue
            t, hat = left - <int64_t>beyond, -beyond * left_fall
        else:
            beyond = 1 + floor(-log1p(-fw_uniform(rng)) / right_fall)
            if not beyond <= high - right:
                continue
            t, hat = right + <int64_t>beyond, -beyond * right_fall
        if fw_uniform(rng) < exp(log_weight(line, t, mode) - hat):
            return t


cdef inline int64_t draw_on_line(
    fw_rng* rng, const int64_t* counts, const int64_t* values, Py_ssize_t size
) noexcept nogil:
    return draw_on_tilted_line(rng, counts, values, size, 0)


cdef inline int64_t draw_on_tilted_line(
    fw_rng* rng, const int64_t* counts, const int64_t* values, Py_ssize_t size, double slope
) noexcept nogil:
    """Draws t, given the counts in a move's cells. The move's entries must sum to 0."""
    cdef Line line = Line(counts, values, size, slope, 1)
    cdef Py_ssize_t k, gains = 0, losses = 2
    cdef int64_t low = -INT64_MAX, high = INT64_MAX, z, length = 0
    cdef int64_t[4] x
    for k in range(size):
        z = values[k]
        if z > 0:
            low = max(low, -(counts[k] if z == 1 else counts[k] // z))
            length += z
        else:
            high = min(high, counts[k] if z == -1 else counts[k] // -z)
            length -= z
    if low == high:
        return 0
    if slope:
        line.odds = exp(slope)
    elif size == 4 and length == 4:
        for k in range(4):
            x[gains if values[k] > 0 else losses] = counts[k]
            gains += values[k] > 0
            losses += values[k] < 0
        return fw_hypergeometric(rng, x[0] + x[2], x[0] + x[1] + x[2] + x[3], x[0] + x[3]) - x[0]
    if high - low <= NARROW:
        return by_inversion(rng, &line, low, high)
    return by_rejection(rng, &line, low, high)
