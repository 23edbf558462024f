"""The tally's inner loops."""

from libc.stdint cimport int64_t


cdef extern from * nogil:
    """
    static void fw_add_to_bin(const double *v, Py_ssize_t n, double centre, double low,
                              double high, double *bin, int64_t *found) {
        double sum = 0, squares = 0;
        int64_t above = 0, reached = 0;
        Py_ssize_t i = 0;
    #ifdef __GNUC__ /* Two at a time. A compiler may not reorder the sums to do that itself. */
        typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
        typedef int64_t flags __attribute__((vector_size(16)));
        pair sums = {0, 0}, square_sums = {0, 0};
        flags over = {0, 0}, at = {0, 0};
        for (; i + 2 <= n; i += 2) {
            pair x = *(const pair *)(v + i), gap = x - centre;
            sums += gap, square_sums += gap * gap;
            over -= (flags)(x > high), at -= (flags)(x >= low);
        }
        sum = sums[0] + sums[1], squares = square_sums[0] + square_sums[1];
        above = over[0] + over[1], reached = at[0] + at[1];
    #endif
        for (; i < n; i++) {
            sum += v[i] - centre, squares += (v[i] - centre) * (v[i] - centre);
            above += v[i] > high, reached += v[i] >= low;
        }
        bin[0] += sum, bin[1] += squares, bin[2] += (double)reached;
        found[0] += above, found[1] += reached;
    }
    """
    void fw_add_to_bin(
        const double* values, Py_ssize_t n, double centre, double low, double high, double* bin,
        int64_t* found
    )


def add_to_bins(
    const double[::1] values,
    double[:, ::1] bins,
    int64_t position,
    int64_t width,
    double centre,
    double low,
    double high,
):
    """Value k goes to bin (position + k) // width. A bin holds the sum and the sum of squares
    about `centre`, and the number of values at `low` or above.

    Returns how many of the values are above `high`, and how many at `low` or above.
    """
    cdef Py_ssize_t size, done = 0
    cdef int64_t[2] found = [0, 0]
    cdef double* place
    with nogil:
        while done < values.shape[0]:
            size = min(width - position % width, values.shape[0] - done)
            place = &bins[position // width, 0]
            fw_add_to_bin(&values[done], size, centre, low, high, place, found)
            done += size
            position += size
    return found[0], found[1]


def count_sides(
    const double[:, ::1] values, const double[::1] low, const double[::1] high,
    int64_t[:, ::1] counts
):
    """For each column v of `values`, adds to counts[v] the number of its entries below low[v],
    the number from there to high[v], and the number above."""
    cdef Py_ssize_t t, v
    with nogil:
        for t in range(values.shape[0]):
            for v in range(values.shape[1]):
                counts[v, <int>(values[t, v] >= low[v]) + <int>(values[t, v] > high[v])] += 1
