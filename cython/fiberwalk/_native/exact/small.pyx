"""Exact tests of independence for one table after another. The tuned kernels are in small/.

Tables come as a block of shape (n, R, C). `found` has a row for each of the statistic, the p-value
and its log10, and a column for each table. A table that is not served, because of its cost or
because it does not hold counts, gets NaN.
"""

from libc.math cimport M_LOG10E, M_PI, NAN, exp, isnan, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from fiberwalk._native.core.common cimport fw_stopped
from fiberwalk._native.exact.network cimport FW_FINE, fw_answer, sum_tail
from fiberwalk._native.core.scorers cimport DEVIANCE, PEARSON, SURPRISE, Term, cell_term
from fiberwalk.kernels cimport _stirling_tail

from fiberwalk import _limits


cdef extern from "exact/small/two_by_two.h" nogil:
    enum:
        FW_TABLED
        FW_CACHED

    ctypedef struct fw_cached:
        pass

    ctypedef struct fw_terms:
        double (*term)(int, double, double) noexcept nogil
        int kind, is_pearson
        const double* tabled
        void* cache
        uint64_t last_key
        double ties, observed

    ctypedef struct fw_law:
        int surprise
        const double* log_factorial

    ctypedef struct fw_chance:
        double factor, log_scale

    fw_chance fw_two_by_two(
        const int64_t* table, int64_t total, int side, fw_terms* terms, const fw_law* law
    )


cdef extern from "exact/small/strips.h" nogil:
    void fw_fill_binomials()
    double fw_by_strips(
        const int64_t* table, int rows, int cols, int64_t total, fw_terms* terms, double most,
        double* steps,
    )


cdef enum:
    STATISTIC
    PVALUE
    LOG10_PVALUE

cdef int64_t MAX_TOTAL = _limits.MAX_TOTAL
cdef double SMALLEST_PVALUE = _limits.SMALLEST_PVALUE

# The fit enters these two statistics only through count × log(fit), whose sum the margins fix. So
# terms at a fit of 1 put the tables in the same order, and one list of them serves every table.
cdef double[FW_TABLED] LOG_FACTORIALS
cdef double[FW_TABLED] DEVIANCES


cdef void fill_tabled_terms() noexcept:
    cdef int count
    for count in range(FW_TABLED):
        LOG_FACTORIALS[count] = cell_term(SURPRISE, count, 1) - 1
        DEVIANCES[count] = cell_term(DEVIANCE, count, 1)


fill_tabled_terms()
fw_fill_binomials()


cdef double term_of(int kind, double count, double expected) noexcept nogil:
    return cell_term(<Term>kind, count, expected)


cdef inline int64_t total_of(const int64_t* table, Py_ssize_t cells) noexcept nogil:
    """-1 unless the table holds counts, within the limit."""
    cdef uint64_t total = 0
    cdef bint wrong = False
    cdef Py_ssize_t cell
    for cell in range(cells):
        wrong |= <uint64_t>table[cell] > <uint64_t>MAX_TOTAL
        total += <uint64_t>table[cell]
    return -1 if wrong or total > <uint64_t>MAX_TOTAL else <int64_t>total


cdef inline double large_log_factorial(double count) noexcept nogil:
    return (count + 0.5) * log(count) - count + 0.5 * log(2 * M_PI) + _stirling_tail(count)


cdef inline double statistic_of(
    const int64_t* table, Py_ssize_t rows, Py_ssize_t cols, int64_t total, Term kind,
    double* col_sums,
) noexcept nogil:
    """As results report it. `col_sums` is scratch space."""
    cdef double value = 0, row_sum
    cdef Py_ssize_t i, j
    if kind == SURPRISE:
        for i in range(rows * cols):
            if table[i] < FW_TABLED:
                value += LOG_FACTORIALS[table[i]]
            else:
                value += large_log_factorial(table[i])
        return value
    for j in range(cols):
        col_sums[j] = 0
        for i in range(rows):
            col_sums[j] += table[i * cols + j]
    for i in range(rows):
        row_sum = 0
        for j in range(cols):
            row_sum += table[i * cols + j]
        if row_sum:
            for j in range(cols):
                value += cell_term(kind, table[i * cols + j], row_sum * col_sums[j] / total)
    return value


cdef inline void report(fw_chance chance, double* pvalue, double* log10_pvalue) noexcept nogil:
    cdef double value = chance.factor * exp(chance.log_scale) if chance.log_scale else chance.factor
    pvalue[0] = max(min(value, 1), SMALLEST_PVALUE)
    log10_pvalue[0] = min((log(chance.factor) + chance.log_scale) * M_LOG10E, 0)


cdef int open_terms(fw_terms* terms, Term kind, bint cached) except -1:
    """The caller frees `terms.cache`."""
    terms.term, terms.kind, terms.is_pearson = term_of, kind, kind == PEARSON
    terms.ties, terms.last_key, terms.tabled, terms.cache = -1, 0, NULL, NULL
    if kind == SURPRISE:
        terms.tabled = LOG_FACTORIALS
    elif kind == DEVIANCE:
        terms.tabled = DEVIANCES
    if cached and kind != PEARSON:
        terms.cache = calloc(9 * FW_CACHED, sizeof(fw_cached))
        if terms.cache == NULL:
            raise MemoryError
    return 0


def tail_of_one(const int64_t[:, ::1] table, Term kind, bint with_ties, double most_steps):
    """The chance of the tables more extreme than this one, and perhaps of those that tie with it.

    The table has 2 or 3 rows and columns. NaN if it takes over `most_steps`, or is too unlikely.
    """
    cdef Py_ssize_t rows = table.shape[0], cols = table.shape[1]
    cdef double chance, steps = 0
    cdef fw_terms terms
    cdef int64_t total = total_of(&table[0, 0], rows * cols) if rows and cols else -1
    if not (2 <= rows <= 3 and 2 <= cols <= 3) or total < 0:
        raise ValueError("the table is not a small table of counts")
    open_terms(&terms, kind, total >= FW_TABLED or not (kind == SURPRISE or kind == DEVIANCE))
    terms.ties = -1 if with_ties else 1
    with nogil:
        chance = fw_by_strips(&table[0, 0], rows, cols, total, &terms, most_steps, &steps)
    free(terms.cache)
    return chance


def fit_of_one(const int64_t[:, ::1] table, Term kind, double[:, ::1] expected):
    """Writes the fit of a table of up to 3 columns. Returns its statistic, the value that is
    referred to the chi-square law, and its degrees of freedom."""
    cdef Py_ssize_t i, j, rows = table.shape[0], cols = table.shape[1], height = 0, width = 0
    cdef double[3] col_sums
    cdef double row_sum
    cdef int64_t total = total_of(&table[0, 0], rows * cols) if rows and cols else -1
    if cols > 3 or total < 0 or expected.shape[0] != rows or expected.shape[1] != cols:
        raise ValueError("the table is not a small table of counts")
    # Fisher's ordering borrows the deviance's scale. This also leaves the column sums.
    cdef Term scale = DEVIANCE if kind == SURPRISE else kind
    cdef double chi_square = statistic_of(&table[0, 0], rows, cols, total, scale, col_sums)
    for i in range(rows):
        row_sum = 0
        for j in range(cols):
            row_sum += table[i, j]
        height += row_sum > 0
        for j in range(cols):
            expected[i, j] = row_sum * col_sums[j] / max(total, 1)
    for j in range(cols):
        width += col_sums[j] > 0
    return (
        statistic_of(&table[0, 0], rows, cols, total, kind, col_sums),
        chi_square,
        (height - 1) * (width - 1) if total else 0,
    )


def sum_small(
    const int64_t[:, :, ::1] tables, Term kind, int side, double most_steps, double run_steps,
    double[:, :] found,
):
    """For 2 or 3 rows and 2 or 3 columns. `side` is as for `fw_two_by_two`.

    Passes over a table beyond 2×2 that takes over `most_steps`. Returns how many tables it has
    been through, once it has been through them all or has taken about `run_steps`.
    """
    cdef Py_ssize_t rows = tables.shape[1], cols = tables.shape[2], cells = rows * cols, done = 0
    cdef const int64_t* table
    cdef int64_t total
    cdef double steps = 0
    cdef double[3] col_sums
    cdef fw_chance chance
    cdef fw_law law
    cdef fw_terms terms
    if not (2 <= rows <= 3 and 2 <= cols <= 3) or found.shape[1] < tables.shape[0]:
        raise ValueError("the tables or their results have the wrong shape")
    law.surprise, law.log_factorial = SURPRISE, LOG_FACTORIALS
    open_terms(&terms, kind, True)
    with nogil:
        while done < tables.shape[0] and steps < run_steps:
            table = &tables[done, 0, 0]
            total = total_of(table, cells)
            chance.factor, chance.log_scale = NAN, 0
            if total >= 0:
                if cells == 4:
                    steps += 50 if total < FW_TABLED else 200 + 2 * sqrt(total)
                    chance = fw_two_by_two(table, total, side, &terms, &law)
                else:
                    chance.factor = fw_by_strips(
                        table, rows, cols, total, &terms, most_steps, &steps
                    )
            if isnan(chance.factor):
                found[STATISTIC, done] = found[PVALUE, done] = found[LOG10_PVALUE, done] = NAN
            else:
                report(chance, &found[PVALUE, done], &found[LOG10_PVALUE, done])
                found[STATISTIC, done] = (
                    statistic_of(table, rows, cols, total, kind, col_sums)
                    if terms.tabled != NULL else terms.observed
                )
            done += 1
    free(terms.cache)
    return done


def sum_by_network(
    const int64_t[:, :, ::1] tables, Term kind, double most_steps, double most_bytes,
    double[:, :] found, const int64_t[::1] stop,
):
    """For any shape. It serves only the tables whose p-value in `found` is NaN."""
    cdef Py_ssize_t k, rows = tables.shape[1], cols = tables.shape[2]
    cdef const int64_t* table
    cdef int64_t total
    cdef fw_answer answer
    cdef fw_chance chance
    if not rows * cols or found.shape[1] < tables.shape[0]:
        raise ValueError("the tables or their results have the wrong shape")
    cdef double* col_sums = <double*>calloc(cols, sizeof(double))
    if col_sums == NULL:
        raise MemoryError
    with nogil:
        for k in range(tables.shape[0]):
            table = &tables[k, 0, 0]
            total = total_of(table, rows * cols)
            if total < 0 or not isnan(found[PVALUE, k]) or fw_stopped(&stop[0]):
                continue
            if FW_FINE == sum_tail(
                table, rows, cols, kind, most_steps, most_bytes, &stop[0], &answer
            ):
                chance.factor, chance.log_scale = 1, answer.log_tail
                report(chance, &found[PVALUE, k], &found[LOG10_PVALUE, k])
                found[STATISTIC, k] = statistic_of(table, rows, cols, total, kind, col_sums)
    free(col_sums)


def read_lists(list given, int64_t[:, :, ::1] tables):
    """Copies tables that are lists of lists of ints. Any other gets a first count of -1."""
    cdef Py_ssize_t k
    for k in range(min(len(given), tables.shape[0])):
        if not read_list(given[k], tables.shape[1], tables.shape[2], &tables[k, 0, 0]):
            tables[k, 0, 0] = -1


cdef bint read_list(table, Py_ssize_t rows, Py_ssize_t cols, int64_t* counts) except -1:
    if type(table) is not list or len(<list>table) != rows:
        return False
    for row in <list>table:
        if type(row) is not list or len(<list>row) != cols:
            return False
        for count in <list>row:
            if type(count) is not int:
                return False
            try:
                counts[0] = count
            except OverflowError:
                return False
            counts += 1
    return True
