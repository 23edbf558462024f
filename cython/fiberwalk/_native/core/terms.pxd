# The statistics that are sums over cells, each defined by its term for one cell.
#
# Every kernel takes its terms from here. A term must be convex in the count, and 0 or more. Each is
# written so that large counts do not cancel, and so differs from the textbook's term by something
# whose sum is constant on a fiber.

from libc.math cimport M_PI, expm1, log, log1p, sqrt
from libc.stdint cimport int64_t

from fiberwalk.kernels cimport _log_factorial_ratio, _stirling_tail


cdef extern from "core/pearson.h" nogil:
    double pearson_term "FW_PEARSON"(double count, double expected, double inverse)
    double pearson_change "FW_PEARSON_CHANGE"(int64_t count, int64_t change, double inverse)


cdef inline double deviance_term(double count, double expected) noexcept nogil:
    return 2 * half_deviance(count, expected)


cdef inline double freeman_tukey_term(double count, double expected) noexcept nogil:
    cdef double gap = (count - expected) / (sqrt(count) + sqrt(expected))
    return 4 * gap * gap


cdef inline double cressie_read_term(double count, double expected) noexcept nogil:
    if count == 0:
        return 1.2 * expected
    return 1.8 * count * expm1(log_quotient(count, expected) * (2. / 3)) - 1.2 * (count - expected)


cdef inline double surprise_term(double count, double expected) noexcept nogil:
    """Minus the log of the Poisson probability, which stands in for log(count!)."""
    if count < 16:
        return expected - count * log(expected) + _log_factorial_ratio(<int64_t>count, 0)
    return half_deviance(count, expected) + 0.5 * log(2 * M_PI * count) + _stirling_tail(count)


cdef inline double log_factorial(int64_t count) noexcept nogil:
    if count < 16:
        return _log_factorial_ratio(count, 0)
    return (count + 0.5) * log(count) - count + 0.5 * log(2 * M_PI) + _stirling_tail(count)


cdef inline double half_deviance(double x, double m) noexcept nogil:
    """x log(x / m) - x + m, with an error of a few ulps of |x - m| or of the result."""
    if x == 0:
        return m
    return x * log_quotient(x, m) - (x - m)


cdef inline double log_quotient(double x, double m) noexcept nogil:
    return log1p((x - m) / m) if 2 * x > m else log(x / m)
