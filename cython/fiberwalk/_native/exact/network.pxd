# The network, for kernels that sum one table after another. See network/network.h.

from libc.stdint cimport int64_t

from fiberwalk._native.core.scorers cimport Term


cdef extern from "exact/network/answer.h" nogil:
    ctypedef struct fw_answer:
        double log_tail, log_tied, log_dropped

    ctypedef enum fw_status:
        FW_FINE
        FW_TOO_SLOW
        FW_TOO_LARGE
        FW_STOPPED


# Sums a C-ordered table's tail under independence, on the calling thread. `budget` is in steps and
# `memory` in bytes. `answer` is set only if the status is FW_FINE. `stop` may be NULL.
cdef fw_status sum_tail(
    const int64_t* table, int64_t rows, int64_t cols, Term kind, double budget, double memory,
    const int64_t* stop, fw_answer* answer,
) noexcept nogil
