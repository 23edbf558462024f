# The primitives of a walk on a fiber. This file is public: it is installed with the package, and
#
#     from fiberwalk.kernels cimport apply_move, is_feasible, loglik_delta
#
# inlines them into another extension. Nothing is checked here.
#
# A table is flat. A move is sparse: it adds values[k] to table[cells[k]] for each k < size, and
# its cells are distinct. Each function considers table + step * move.

cimport cython
from libc.math cimport INFINITY, log, log1p
from libc.stdint cimport int64_t


@cython.boundscheck(False)
@cython.wraparound(False)
cdef inline void apply_move(
    int64_t[::1] table,
    const int64_t[::1] cells,
    const int64_t[::1] values,
    Py_ssize_t size,
    int64_t step,
) noexcept nogil:
    """Take the step in place."""
    cdef Py_ssize_t k
    for k in range(size):
        table[cells[k]] += step * values[k]


@cython.boundscheck(False)
@cython.wraparound(False)
cdef inline bint is_feasible(
    const int64_t[::1] table,
    const int64_t[::1] cells,
    const int64_t[::1] values,
    Py_ssize_t size,
    int64_t step,
) noexcept nogil:
    """Whether the step leaves every count at zero or more."""
    cdef Py_ssize_t k
    cdef int64_t signs = 0
    for k in range(size):
        signs |= table[cells[k]] + step * values[k]
    return signs >= 0


@cython.boundscheck(False)
@cython.wraparound(False)
cdef inline double loglik_delta(
    const int64_t[::1] table,
    const int64_t[::1] cells,
    const int64_t[::1] values,
    Py_ssize_t size,
    int64_t step,
) noexcept nogil:
    """The step's change in -sum(log x!), or minus infinity if it is not feasible."""
    cdef Py_ssize_t k
    cdef int64_t count
    cdef double total = 0
    if not is_feasible(table, cells, values, size, step):
        return -INFINITY
    for k in range(size):
        count = table[cells[k]]
        total -= _log_factorial_ratio(count + step * values[k], count)
    return total


@cython.cdivision(True)
cdef inline double _stirling_tail(double x) noexcept nogil:
    """log(x!) less Stirling's formula, good to rounding from x = 16."""
    cdef double r = 1 / (x * x)
    cdef double late = 1. / 1260 - r * (1. / 1680 - r * (1. / 1188 - r * (691. / 360360)))
    return (1. / 12 - r * (1. / 360 - r * late)) / x


@cython.cdivision(True)
cdef inline double _log_factorial_ratio(int64_t a, int64_t b) noexcept nogil:
    """log(a! / b!), without the cancellation of two log-gammas at large counts."""
    cdef int64_t low = a if a < b else b, high = b if a < b else a
    cdef double product = 1, total = 0, gap
    while low < high and (low < 16 or high - low < 8):
        low += 1
        product *= low
    if product != 1:
        total = log(product)
    if low < high:
        gap = high - low
        total += (low + 0.5) * log1p(gap / low) + gap * (log(<double>high) - 1)
        total += _stirling_tail(high) - _stirling_tail(low)
    return total if a >= b else -total
