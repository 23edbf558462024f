"""Which cells the fit makes positive: those that some real table with the same sums does."""

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit.information import CANCELLED, Constraints, Information, inaccurate_scores
from fiberwalk._types import Floats, Ints, Mask


def unsettled_cells(design: Design, core: Ints, free: Mask) -> Mask:
    """The free cells, less some that are plainly the same in every table.

    Those are the cells of a line or subtable that is empty or has only one, and of a subtable in
    which every cell holds all that its row or its column has left. This only spares
    `free_cells` some work, so the number of passes affects nothing but time.
    """
    members, levels = design.weights, design.n_levels
    rows, cols = np.nonzero(core)
    for _ in range(16):
        rows, cols = (line[free[rows, cols]] for line in (rows, cols))
        counts, level = core[rows, cols], design.level[rows, cols]
        in_row = np.bincount(rows, counts, core.shape[0])
        in_col = np.bincount(cols, counts, core.shape[1])
        open_rows = (in_row > 0) & (free.sum(axis=1) > 1)
        open_cols = (in_col > 0) & (free.sum(axis=0) > 1)
        kept = free & open_rows[:, None] & open_cols
        if design.names:
            cells = members @ np.bincount(design.level[free], minlength=levels)
            occupied = members @ np.bincount(level, minlength=levels)
            is_full = counts == np.minimum(in_row[rows], in_col[cols])
            full = members @ np.bincount(level[is_full], minlength=levels)
            settled = ((occupied == 0) | (cells == 1) | (full == cells)) & members.is_zero_one
            kept &= (settled @ members == 0)[design.level]
        if np.array_equal(kept, free):
            break
        free = kept
    return free


def free_cells(constraints: Constraints, counts: Ints) -> tuple[Mask, int]:
    """The cells that the sums do not force to 0, and the rank of the configuration on them."""
    free, positive, rank = np.ones(len(counts), bool), counts > 0, Information(constraints).rank
    # The observed table is inside the cone of its positive cells. A cell in the span of those can
    # therefore be made positive, and only the others are in doubt.
    if positive.all() or (spanned := Information(constraints.on(positive))).rank == rank:
        return free, rank
    doubtful = ~positive & (np.abs(spanned.null_vector() @ constraints.matrix) > CANCELLED)
    combination, forced = _forced_to_zero(constraints, positive, doubtful)
    free[doubtful] = ~forced
    # The solver's tolerances are coarse beside large scores, so its proof is checked.
    left = Information(constraints.on(free))
    if ((left.null_part(combination) @ constraints.matrix)[~free] < 0.5).any():
        raise inaccurate_scores()
    return free, left.rank


def _forced_to_zero(sums: Constraints, positive: Mask, doubtful: Mask) -> tuple[Floats, Mask]:
    """By Farkas' lemma, a cell is forced to zero exactly when some combination of the sums weights
    it positively, no cell negatively, and every observed count by zero.

    This gives a combination that weights all such cells by 1 or more, and which cells they are.
    """
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, hstack, identity

    a = csr_array(sums.matrix)
    rows, cells, seen = a.shape[0], int(doubtful.sum()), int(positive.sum())
    result = linprog(
        np.concatenate([np.zeros(rows), -np.ones(cells)]),
        A_ub=hstack([-a[:, doubtful].T, identity(cells)]),
        b_ub=np.zeros(cells),
        A_eq=hstack([a[:, positive].T, csr_array((seen, cells))]),
        b_eq=np.zeros(seen),
        bounds=np.repeat([[-np.inf, np.inf], [0, 1]], [rows, cells], axis=0),
    )
    if not result.success:
        raise RuntimeError(f"Could not find the cells that the sums force to 0: {result.message}")
    return result.x[:rows], result.x[rows:] > 0.5
