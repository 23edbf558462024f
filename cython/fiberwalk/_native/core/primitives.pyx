"""The primitives of kernels.pxd, callable from Python. `fiberwalk.kernels` checks the arguments."""

from libc.stdint cimport int64_t

cimport fiberwalk.kernels as kernels


def apply_move(
    int64_t[::1] table, const int64_t[::1] cells, const int64_t[::1] values, int64_t step
):
    with nogil:
        kernels.apply_move(table, cells, values, cells.shape[0], step)


def is_feasible(
    const int64_t[::1] table, const int64_t[::1] cells, const int64_t[::1] values, int64_t step
):
    return kernels.is_feasible(table, cells, values, cells.shape[0], step)


def likelihood_ratio(
    const int64_t[::1] table, const int64_t[::1] cells, const int64_t[::1] values, int64_t step
):
    return kernels.likelihood_ratio(table, cells, values, cells.shape[0], step)


def loglik_delta(
    const int64_t[::1] table, const int64_t[::1] cells, const int64_t[::1] values, int64_t step
):
    return kernels.loglik_delta(table, cells, values, cells.shape[0], step)
