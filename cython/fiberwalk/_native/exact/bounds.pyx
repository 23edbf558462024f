"""Sums over the counts of one cell: hypergeometric tails, and tilted Poisson laws."""

from libc.math cimport INFINITY, ceil, exp, fabs, floor, lgamma, log, log1p, sqrt

from fiberwalk._native.core.scorers cimport Term, cell_term
from fiberwalk._native.core.terms cimport surprise_term


def hypergeometric_log_tails(const double[:, ::1] laws, double most_terms, double[::1] out):
    """log P(X <= below or X >= above), for the first cell X of a 2×2 table with given margins.

    A row of `laws` is the total, the first row's sum, the first column's, `below` and `above`.
    Those two lie on either side of the mean, and no margin is empty. A tail that needs more than
    `most_terms` is rounded up.
    """
    cdef Py_ssize_t k
    cdef double total, row, col, lower, upper
    with nogil:
        for k in range(out.shape[0]):
            total, row, col = laws[k, 0], laws[k, 1], laws[k, 2]
            if laws[k, 4] - laws[k, 3] <= 1:
                out[k] = 0
                continue
            # The lower tail is the upper tail of the other cell of the row.
            lower = upper_tail(total, row, total - col, row - laws[k, 3], most_terms)
            upper = upper_tail(total, row, col, laws[k, 4], most_terms)
            out[k] = max(lower, upper)
            if out[k] > -INFINITY:
                out[k] = min(out[k] + log1p(exp(-fabs(lower - upper))), 0)


cdef double upper_tail(
    double n, double row, double col, double count, double most_terms
) noexcept nogil:
    if count > min(row, col):
        return -INFINITY
    cdef double a = count, b = row - count, c = col - count, d = n - row - c
    cdef double first, ratio, term = 1, total = 1
    # The chance of four Poisson counts, over the chance of their margins.
    first = -surprise_term(a, row * col / n) - surprise_term(b, row * (n - col) / n)
    first -= surprise_term(c, (n - row) * col / n) + surprise_term(d, (n - row) * (n - col) / n)
    first += surprise_term(row, row) + surprise_term(n - row, n - row)
    first += surprise_term(col, col) + surprise_term(n - col, n - col) - surprise_term(n, n)
    while True:
        ratio = b * c / ((a + 1) * (d + 1))
        term *= ratio
        total += term
        # The ratios fall, so what is left is less than a geometric series.
        if term * ratio <= 1e-14 * (1 - ratio) * total or (a - count >= most_terms and ratio < 1):
            return first + log(total + term * ratio / (1 - ratio))
        a, b, c, d = a + 1, b - 1, c - 1, d + 1


# Most counts that are visited in a sparse table are below this, and their log x! is looked up.
cdef enum:
    FEW = 128

cdef double[FEW] LOG_FACTORIALS = [lgamma(count + 1) for count in range(FEW)]


cdef struct Cell:
    Term kind
    double mean, log_mean, theta, eta, threshold, growth
    # Weighted sums of 1, u, t, u², u t and t², for u = count - mean and the term t. They are in
    # units of exp(peak), where `peak` bounds the log of the weight of any one count.
    double peak
    double sums[6]
    # The largest theta under which no count has a weight above 1, without eta.
    double safe_theta


def tilted_cells(
    Term kind,
    const double[::1] means,
    const double[::1] largest,
    double threshold,
    double theta,
    const double[::1] eta,
    double growth,
    double[:, ::1] out,
):
    """Weights each count x from 0 to `largest` by Poisson(x) exp(theta t + eta (x - mean)).

    Here t is the cell's term, which stops growing once it has passed the `threshold`, and theta is
    0 or more. The rows of `out` are the arrays of `Tilted` in `bounds/chernoff.py`, in their order.
    Returns a theta that is safe to start a search from.

    Counts are visited in steps of half a standard deviation, or far from the mean of up to
    `growth` times their distance from it. So a cell takes some tens of steps, whatever its mean.
    """
    cdef Py_ssize_t c, k
    cdef Cell cell
    cdef double start, u, t
    cell.kind, cell.theta, cell.threshold, cell.growth = kind, theta, threshold, growth
    cell.safe_theta = INFINITY
    with nogil:
        for c in range(means.shape[0]):
            cell.mean, cell.eta, cell.peak = means[c], eta[c], -INFINITY
            cell.log_mean = log(cell.mean)
            for k in range(6):
                cell.sums[k] = 0
            start = min(floor(cell.mean), largest[c])
            add_side(&cell, start, largest[c], 1)
            add_side(&cell, start, 0, -1)
            u, t = cell.sums[1] / cell.sums[0], cell.sums[2] / cell.sums[0]
            out[0, c], out[1, c] = cell.peak + log(cell.sums[0]), cell.peak
            out[2, c], out[3, c] = u, t
            out[4, c] = max(cell.sums[3] / cell.sums[0] - u * u, 0)
            out[5, c] = cell.sums[4] / cell.sums[0] - u * t
            out[6, c] = max(cell.sums[5] / cell.sums[0] - t * t, 0)
    return cell.safe_theta


cdef void add_side(Cell* cell, double count, double end, double direction) noexcept nogil:
    """Adds the weights from `count` to `end`, with half of the first, by the trapezoid rule.

    That errs upwards. Between two counts that are visited, the term is convex and so lies below its
    chord. The log of the Poisson chance lies above its chord by at most `bulge`. And the
    exponential of a straight line is convex.
    """
    cdef double term = cell_term(cell.kind, count, cell.mean), next_term, step, share, bulge
    cdef double last_step = 0, last_bulge = 0, distance
    while count != end:
        distance = fabs(count - cell.mean)
        step = max(0.5 * sqrt(count), cell.growth * sqrt(distance * min(distance, count)))
        step = min(max(floor(min(step, count / 2)), 1), fabs(end - count))
        next_term = term
        # Once the term has reached the threshold, it keeps that value.
        if term < cell.threshold:
            next_term = cell_term(cell.kind, count + direction * step, cell.mean)
            if next_term > cell.threshold and step > 1:  # Stop near where it does.
                share = sqrt(max(term, 0))
                share = (sqrt(cell.threshold) - share) / (sqrt(next_term) - share)
                step = min(max(ceil(share * step), 1), step)
                next_term = cell_term(cell.kind, count + direction * step, cell.mean)
        # The second difference of log x! is below 1 / x.
        bulge = step * step / (8 * (min(count, count + direction * step) + 1)) if step > 1 else 0
        add_count(cell, count, term, (last_step + step) / 2, max(last_bulge, bulge))
        count, term, last_step, last_bulge = count + direction * step, next_term, step, bulge
    add_count(cell, count, term, (last_step + 1) / 2, last_bulge)


cdef inline void add_count(
    Cell* cell, double count, double term, double width, double bulge
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double u = count - cell.mean, cost, log_weight, weight = width, shrink
    if count < FEW:
        cost = cell.mean - count * cell.log_mean + LOG_FACTORIALS[<int>count] - bulge
    else:
        cost = surprise_term(count, cell.mean) - bulge
    log_weight = cell.theta * term + cell.eta * u - cost
    if term > 1 and cost < cell.safe_theta * term:
        cell.safe_theta = cost / term
    if log_weight > cell.peak:
        shrink, cell.peak = exp(cell.peak - log_weight), log_weight
        for k in range(6):
            cell.sums[k] *= shrink
    else:
        # Rounded up where it is negligible, which saves the exponential.
        weight *= exp(log_weight - cell.peak) if log_weight > cell.peak - 70 else 1e-30
    cell.sums[0] += weight
    cell.sums[1] += weight * u
    cell.sums[2] += weight * term
    cell.sums[3] += weight * u * u
    cell.sums[4] += weight * u * term
    cell.sums[5] += weight * term * term
