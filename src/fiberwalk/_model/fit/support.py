"""Which cells the fit makes positive: those that some real table with the same sums does."""

import numpy as np

from fiberwalk._model.fit.information import Constraints, Information
from fiberwalk._types import Ints, Mask


def free_cells(constraints: Constraints, counts: Ints) -> tuple[Mask, int]:
    """The cells left to fit, and the rank of the configuration on them.

    Every other cell has its observed count in all tables of the fiber, and so in the fit.
    """
    free = _not_plainly_fixed(constraints, counts)
    if not free.any():
        return free, 0
    rank = Information(constraints.on(free)).rank
    positive = free & (counts > 0)
    if positive.sum() == free.sum():
        return free, rank
    # The observed table is inside the cone of its positive cells. A cell in the span of those can
    # therefore be made positive, and only the others are in doubt.
    spanned = Information(constraints.on(positive))
    if spanned.rank == rank:
        return free, rank
    doubtful = free & (np.abs(spanned.null_vector() @ constraints.matrix) > 1e-9)
    free[doubtful] = ~_forced_to_zero(constraints, positive, doubtful)
    return free, Information(constraints.on(free)).rank


def _not_plainly_fixed(constraints: Constraints, counts: Ints) -> Mask:
    """Peel off cells whose sum is empty, or holds no other cell. This is only a short cut."""
    a = constraints.matrix
    free = np.ones(len(counts), dtype=bool)
    for _ in range(16):
        settled = (a @ (counts * free) == 0) | (a @ free.astype(float) == 1)
        fixed = free & (settled.astype(float) @ a > 0)
        if not fixed.any():
            break
        free &= ~fixed
    return free


def _forced_to_zero(constraints: Constraints, positive: Mask, doubtful: Mask) -> Mask:
    """By Farkas' lemma, a cell is forced to zero exactly when some combination of the sums weights
    it positively, no cell negatively, and every observed count by zero."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, hstack, identity

    a = csr_array(constraints.matrix)
    sums, cells, seen = a.shape[0], int(doubtful.sum()), int(positive.sum())
    result = linprog(
        np.concatenate([np.zeros(sums), -np.ones(cells)]),
        A_ub=hstack([-a[:, doubtful].T, identity(cells)]),
        b_ub=np.zeros(cells),
        A_eq=hstack([a[:, positive].T, csr_array((seen, cells))]),
        b_eq=np.zeros(seen),
        bounds=np.repeat([[-np.inf, np.inf], [0, 1]], [sums, cells], axis=0),
    )
    if not result.success:
        raise RuntimeError(f"Could not find the cells that the sums force to 0: {result.message}")
    return result.x[sums:] > 0.5
