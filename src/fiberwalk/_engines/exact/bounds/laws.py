"""The tails of hypergeometric laws, in logarithms and on arrays."""

from typing import Any

import numpy as np

from fiberwalk._native.exact.bounds import hypergeometric_log_tails
from fiberwalk._types import Floats

# A bound on a hypergeometric tail sums so many terms, and then a geometric series. At z standard
# deviations it is too large by a share of about 1 / z² at most.
_TERMS_OF_A_BOUND = 8
# Python sees Ctrl-C between so many tails.
_TAILS_AT_ONCE = 1024


def log_hypergeometric_tails(
    total: Any, row: Any, col: Any, distance: Any, exact: bool = True
) -> Floats:
    """The log of the chance that a 2×2 table's first cell is so far from its mean, or further.

    The table has these margins, none of them empty. The arguments broadcast. Unless `exact`, the
    result is a close upper bound, whose cost does not grow with the counts.
    """
    mean, distance = row * (col / total), np.maximum(distance, 0)
    columns = total, row, col, np.floor(mean - distance), np.ceil(mean + distance)
    laws = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=float)
    logs, most_terms = np.empty(laws.shape[:-1]), np.inf if exact else _TERMS_OF_A_BOUND
    laws, flat = np.ascontiguousarray(laws.reshape(-1, 5)), logs.reshape(-1)
    for start in range(0, len(flat), _TAILS_AT_ONCE):
        part = slice(start, start + _TAILS_AT_ONCE)
        hypergeometric_log_tails(laws[part], most_terms, flat[part])
    return logs
