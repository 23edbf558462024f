cimport cython
from libc.stdint cimport int64_t, uint8_t

from fiberwalk._native.core.terms cimport pearson_term


cpdef enum Term:
    PEARSON
    DEVIANCE
    SURPRISE
    FREEMAN_TUKEY
    CRESSIE_READ


cdef class Scorer:
    cdef readonly Py_ssize_t cells
    cdef double score(self, const int64_t* table) noexcept nogil
    cdef void shift(
        self, const int64_t* table, const int64_t* cells, const int64_t* values, Py_ssize_t size
    ) noexcept nogil
    cdef double current(self, const int64_t* table) noexcept nogil


cdef double cell_term(Term kind, double count, double expected) noexcept nogil


@cython.final
cdef class CellTerms:
    cdef readonly Term kind
    cdef const double[::1] expected
    # For Pearson's statistic alone: 1 / expected, and 0 where that is 0.
    cdef const double[::1] inverse
    # Terms for the `width` likeliest counts of each cell, from `first[cell]`. `width` may be 0.
    cdef Py_ssize_t width
    cdef int64_t[::1] first
    cdef double[::1] known

    cdef inline double term(self, Py_ssize_t cell, int64_t count) noexcept nogil:
        cdef size_t place
        if self.kind == PEARSON:
            return pearson_term(<double>count, self.expected[cell], self.inverse[cell])
        if self.width:
            place = count - self.first[cell]
            if place < <size_t>self.width:
                return self.known[cell * self.width + place]
        return cell_term(self.kind, count, self.expected[cell])


@cython.final
cdef class CellSum(Scorer):
    cdef readonly CellTerms terms
    cdef double observed, tolerance
    # The running sum, a bound on its rounding error, and the cell updates since it was exact.
    cdef double running, drift
    cdef Py_ssize_t updates


cdef extern from "core/residuals.h" nogil:
    ctypedef struct fw_residual:
        double expected, scale, slack, least, empty_reaches, reached

    ctypedef struct fw_residuals:
        fw_residual* cells
        const double* empty_top

    double fw_residual_size(const fw_residual* cell, int64_t count)
    double fw_visit(fw_residual* cell, int64_t count, double top)


cdef class Residuals(Scorer):
    cdef fw_residual[::1] residuals
    cdef const double[::1] empty_top
    # The same two, for the direct draws.
    cdef fw_residuals view
    cdef const int64_t[::1] by_empty
    # The first `count` cells of `listed` include all the occupied ones, if it has been told of
    # every change since it made the list.
    cdef bint keeps_list, has_followed
    cdef Py_ssize_t count
    cdef int64_t[::1] listed
    cdef uint8_t[::1] is_listed
    cdef void note(self, int64_t cell) noexcept nogil


cdef class CoreSource:
    cdef const int64_t* next_core(self, const int64_t* stop) noexcept nogil
