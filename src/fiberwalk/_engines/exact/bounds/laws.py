"""The laws of one count, in logarithms and on arrays."""

from typing import Any

import numpy as np

from fiberwalk._native.exact.bounds import hypergeometric_log_tails, poisson_log_chances
from fiberwalk._types import Floats


def log_poisson(counts: Any, means: Any) -> Floats:
    """The log of the chance of each count, as a flat array."""
    counts, means = (np.ravel(values).astype(float) for values in (counts, means))
    logs = np.empty(len(counts))
    poisson_log_chances(counts, means, logs)
    return logs


def log_hypergeometric_tails(total: Any, row: Any, col: Any, distance: Any) -> Floats:
    """The log of the chance that a 2×2 table's first cell is so far from its mean, or further.

    The table has these margins, none of them empty. Arguments broadcast, and the result is flat.
    """
    mean = row * (col / total)
    distance = np.maximum(distance, 0)
    columns = np.broadcast_arrays(
        total, row, col, np.floor(mean - distance), np.ceil(mean + distance)
    )
    laws = np.stack(columns, axis=-1, dtype=float).reshape(-1, 5)
    logs = np.empty(len(laws))
    hypergeometric_log_tails(laws, logs)
    return logs
