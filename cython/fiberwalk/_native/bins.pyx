"""The tally's inner loop."""

from libc.stdint cimport int64_t


cdef extern from * nogil:
    """
    /* Four running sums of each kind, which the compiler keeps in vectors. */
    static void fw_add_to_bin(const double *v, Py_ssize_t n, double centre, double low,
                              double high, double *bin) {
        double sum[4] = {0}, squares[4] = {0}, above[4] = {0}, reached[4] = {0};
        Py_ssize_t i = 0;
        int k;
    #define FW_ADD(k, x) \\
        sum[k] += (x) - centre, squares[k] += ((x) - centre) * ((x) - centre), \\
        above[k] += (x) > high ? 1.0 : 0.0, reached[k] += (x) >= low ? 1.0 : 0.0
        for (; i + 4 <= n; i += 4)
            for (k = 0; k < 4; k++) FW_ADD(k, v[i + k]);
        for (; i < n; i++) FW_ADD(0, v[i]);
        for (k = 0; k < 4; k++)
            bin[0] += sum[k], bin[1] += squares[k], bin[2] += above[k], bin[3] += reached[k];
    }
    """
    void fw_add_to_bin(
        const double* values, Py_ssize_t n, double centre, double low, double high, double* bin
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
    about `centre`, the number of values above `high`, and the number at `low` or above."""
    cdef Py_ssize_t size, done = 0
    with nogil:
        while done < values.shape[0]:
            size = min(width - position % width, values.shape[0] - done)
            fw_add_to_bin(&values[done], size, centre, low, high, &bins[position // width, 0])
            done += size
            position += size
