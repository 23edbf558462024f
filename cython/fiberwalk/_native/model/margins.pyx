"""The fit under independence. In NumPy it would take most of a small test's time."""

from libc.stdint cimport int64_t


def fit_margins(const int64_t[:, ::1] table, int64_t[::1] sums, double[:, ::1] expected):
    """Writes the row sums, the column sums and the total, end to end, and then the fit.

    Returns whether no line is empty.
    """
    cdef Py_ssize_t i, j, rows = table.shape[0], cols = table.shape[1]
    cdef bint is_full = True
    cdef double total
    with nogil:
        sums[:] = 0
        for i in range(rows):
            for j in range(cols):
                sums[i] += table[i, j]
                sums[rows + j] += table[i, j]
            sums[rows + cols] += sums[i]
        total = max(sums[rows + cols], 1)
        for i in range(rows + cols):
            is_full &= sums[i] > 0
        for i in range(rows):
            for j in range(cols):
                expected[i, j] = sums[i] * (sums[rows + j] / total)
    return is_full
