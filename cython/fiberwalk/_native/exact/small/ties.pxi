# Decides between two tables of one fiber whose statistics agree to rounding.
#
# At counts m, two tables can differ by 1 / m² in their statistic and yet hold 1 / sqrt(m) of the
# probability each. No tolerance on doubles tells that from a tie. Most true ties are seen from the
# counts alone. For the rest, which are rare, the textbook statistic is worked out in decimals.

from decimal import Context, Decimal, localcontext
from math import factorial

# Terms are below 1e13, so this many digits, and the series below, leave errors under 1e-44.
cdef object PRECISE = Context(prec=60, traps=[])
# Smaller differences are ties. It is 100 times those errors, and 1 / m² is never below 1e-22.
cdef object TIE = Decimal("1e-42")
cdef object LOG_ROOT_TWO_PI = Decimal("0.91893853320467274178032973640561763986139747363778")
# Stirling's series for log(x!), as fractions of 1 / x, 1 / x³ and so on. It serves from x = 1000.
cdef tuple STIRLING = (
    (1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188), (-691, 360360), (1, 156)
)


cdef struct Margins:
    int rows, cols
    int64_t total
    int64_t[3] row
    int64_t[3] col


cdef int compare_close(
    int kind, const int64_t* one, const int64_t* other, int rows, int cols, double band
) noexcept nogil:
    """The sign of `other`'s statistic less `one`'s, given that the difference is within `band`."""
    cdef Margins margins
    cdef int cell
    if not memcmp(one, other, rows * cols * sizeof(int64_t)):
        return 0
    memset(&margins, 0, sizeof(margins))
    margins.rows, margins.cols = rows, cols
    for cell in range(rows * cols):
        margins.row[cell // cols] += one[cell]
        margins.col[cell % cols] += one[cell]
        margins.total += one[cell]
    if has_same_terms(kind, one, other, &margins):
        return 0
    # Pearson's statistic is n (Σ x² / (row × col) - 1), so its values are at least this far apart.
    if kind == PEARSON:
        if margins.total / (multiple(margins.row) * multiple(margins.col)) > 2 * band:
            return 0
    with gil:
        return compare_in_decimals(kind, one, other, &margins)


cdef bint has_same_terms(
    int kind, const int64_t* one, const int64_t* other, const Margins* margins
) noexcept nogil:
    """Whether the tables differ only by exchanges of counts between cells with the same terms."""
    cdef int cells = margins.rows * margins.cols, cols = margins.cols, a, b, excess
    cdef bint fit_cancels = kind == SURPRISE or kind == DEVIANCE
    cdef int64_t row, col, other_row, other_col
    for a in range(cells):
        row, col, excess = margins.row[a // cols], margins.col[a % cols], 0
        for b in range(cells):
            other_row, other_col = margins.row[b // cols], margins.col[b % cols]
            if (
                fit_cancels
                or (row == other_row and col == other_col)
                or (row == other_col and col == other_row)
            ):
                excess += <int>(one[b] == one[a]) - <int>(other[b] == one[a])
        if excess:
            return False
    return True


cdef double multiple(const int64_t* sums) noexcept nogil:
    """A common multiple of those of three sums that are not 0."""
    cdef int64_t divisor = greatest_divisor(sums[0], greatest_divisor(sums[1], sums[2]))
    cdef double product = divisor
    cdef int k
    for k in range(3):
        product *= max(sums[k] // divisor, 1)
    return product


cdef int64_t greatest_divisor(int64_t a, int64_t b) noexcept nogil:
    return greatest_divisor(b, a % b) if b else a


cdef int compare_in_decimals(
    int kind, const int64_t* one, const int64_t* other, const Margins* margins
) noexcept:
    """It runs no Python bytecode, so Ctrl-C cannot be raised in it and lost."""
    cdef int cell, cols = margins.cols
    with localcontext(PRECISE):
        gap = Decimal(0)
        for cell in range(margins.rows * cols):
            if one[cell] != other[cell]:
                fit = Decimal(margins.row[cell // cols]) * margins.col[cell % cols] / margins.total
                gap += precise_term(kind, other[cell], fit) - precise_term(kind, one[cell], fit)
        if abs(gap) < TIE:
            return 0
        return 1 if gap > 0 else -1


cdef precise_term(int kind, int64_t count, fit):
    """The textbook's term, less a factor and a part that no table of the fiber changes."""
    x = Decimal(count)
    if count == 0:
        return x
    if kind == PEARSON:
        return x * x / fit
    if kind == FREEMAN_TUKEY:
        return -(x * fit).sqrt()
    if kind == CRESSIE_READ:
        return x * ((x / fit).ln() * 2 / 3).exp()
    if kind == DEVIANCE:
        return x * x.ln()
    if count < 1000:
        return Decimal(factorial(count)).ln()
    total = (2 * x + 1) * x.ln() / 2 - x + LOG_ROOT_TWO_PI
    for k, (above, below) in enumerate(STIRLING):
        total += above / (below * x ** (2 * k + 1))
    return total
