from libc.stdint cimport int64_t, uint64_t

from fiberwalk._native.core.common cimport fw_rng
from fiberwalk._native.sampled.moves cimport Moves
from fiberwalk._native.core.scorers cimport CoreSource, Scorer


cdef class Chain(CoreSource):
    cdef int64_t[::1] table, cells, values, counts
    cdef uint64_t[::1] state
    cdef Moves moves
    cdef int64_t thin
    # Whether a statistic costs less to follow move by move than to read from each kept table.
    cdef bint follows
    # Steps that changed the table.
    cdef readonly int64_t accepted

    cdef int64_t choose(self, fw_rng* rng, Py_ssize_t size) noexcept nogil
    cdef void walk(self, int64_t steps, Scorer watcher, const int64_t* stop) noexcept nogil
    cdef void fill(self, Scorer scorer, double[::1] out, const int64_t* stop) noexcept nogil
