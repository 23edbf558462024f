"""Exact tails of statistics that are sums over cells. The work is done in network/network.h."""

cimport cython
from libc.stdint cimport int64_t, uint64_t

from fiberwalk._native.core.scorers cimport DEVIANCE, SURPRISE, Term, cell_term


cdef extern from "exact/network/network.h" nogil:
    const double FW_PART_BYTES

    ctypedef struct fw_problem:
        int64_t rows, cols
        const int64_t* table
        const double* expected
        const uint64_t* member
        double (*term)(int, double, double) noexcept nogil
        int statistic, poisson, interchangeable
        double tolerance, budget, memory

    ctypedef struct fw_meter:
        fw_status status
        double work, bytes
        void (*report)(void*) noexcept nogil
        void* listener

    ctypedef struct fw_network:
        fw_problem problem
        fw_meter meter
        double part_steps
        int parts

    void fw_open(fw_network* network, const fw_problem* problem, const int64_t* stop)
    double fw_estimate(fw_network* network)
    int fw_prepare(fw_network* network)
    void fw_sum_part(fw_network* network, int part)
    int fw_finish(fw_network* network, fw_answer* answer)
    void fw_close(fw_network* network)
    fw_status fw_sum_tail(const fw_problem* problem, const int64_t* stop, fw_answer* answer)

PART_BYTES = FW_PART_BYTES


cdef double term_of(int kind, double count, double expected) noexcept nogil:
    return cell_term(<Term>kind, count, expected)


cdef fw_problem independence(
    const int64_t* table, int64_t rows, int64_t cols, Term kind, double budget, double memory
) noexcept nogil:
    cdef fw_problem problem
    problem.table, problem.rows, problem.cols = table, rows, cols
    problem.expected, problem.member = NULL, NULL
    problem.term, problem.statistic, problem.poisson = term_of, kind, SURPRISE
    # The fit enters these two only through count × log(fit), whose sum the margins fix.
    problem.interchangeable = kind == SURPRISE or kind == DEVIANCE
    problem.tolerance, problem.budget, problem.memory = 0, budget, memory
    return problem


cdef fw_status sum_tail(
    const int64_t* table, int64_t rows, int64_t cols, Term kind, double budget, double memory,
    const int64_t* stop, fw_answer* answer,
) noexcept nogil:
    cdef fw_problem problem = independence(table, rows, cols, kind, budget, memory)
    return fw_sum_tail(&problem, stop, answer)


@cython.final
cdef class Network:
    """One sum: `prepare`, then `sum_part` for each of `parts`, until `finish` says that it is over.

    `expected` and `member` are flat, and None under independence. Bit q of `member` says that the
    cell is in subtable q.
    """

    cdef fw_network network
    cdef fw_answer answer
    cdef object arrays, report, error

    def __init__(
        self, const int64_t[::1] table, int64_t rows, Term kind, double tolerance, double budget,
        double memory, const int64_t[::1] stop, const double[::1] expected=None,
        const uint64_t[::1] member=None,
    ):
        cdef fw_problem problem = independence(
            &table[0], rows, table.shape[0] // rows, kind, budget, memory
        )
        problem.tolerance = tolerance
        if expected is not None:
            problem.expected, problem.member = &expected[0], &member[0]
        self.arrays = table, stop, expected, member
        fw_open(&self.network, &problem, &stop[0])

    def __dealloc__(self):
        fw_close(&self.network)

    def close(self):
        """Frees the memory now. No part may be running."""
        fw_close(&self.network)
        self.network.parts = 0

    def estimate(self):
        """The steps that the sum is expected to take. It is in place of the sum, not before it."""
        cdef double steps
        with nogil:
            steps = fw_estimate(&self.network)
        self.close()
        return steps

    def prepare(self, report):
        """Calls `report` every few milliseconds. If that raises, so does this, at once."""
        self.report, self.error = report, None
        self.network.meter.report, self.network.meter.listener = call_report, <void*>self
        with nogil:
            fw_prepare(&self.network)
        error, self.report, self.error = self.error, None, None
        if error is not None:
            raise error

    def sum_part(self, int part):
        if not 0 <= part < self.network.parts:
            raise IndexError(part)
        with nogil:
            fw_sum_part(&self.network, part)

    def finish(self):
        return fw_finish(&self.network, &self.answer) != 0

    @property
    def parts(self):
        return self.network.parts

    @property
    def part_steps(self):
        return self.network.part_steps

    @property
    def steps(self):
        """The work so far, which includes that of the parts once they are prepared."""
        return self.network.meter.work

    @property
    def bytes(self):
        return self.network.meter.bytes

    @property
    def status(self):
        return ("fine", "too slow", "too large", "stopped")[<int>self.network.meter.status]

    @property
    def logs(self):
        """The log probabilities of the tail, of its ties, and of all that may have been dropped."""
        return self.answer.log_tail, self.answer.log_tied, self.answer.log_dropped


cdef void call_report(void* listener) noexcept with gil:
    cdef Network network = <Network>listener
    try:
        if network.error is None:
            network.report()
    except BaseException as error:
        network.error = error
        network.network.meter.status = FW_STOPPED
