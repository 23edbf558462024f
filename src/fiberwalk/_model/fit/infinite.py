"""Effects whose estimate is infinite though their subtable is not empty.

Take an effect that the cells with a positive fit do not determine. Its estimate is plus infinity
exactly when its sum can be lowered with all other sums held, for then the observed sum is the
largest possible. It is minus infinity when the sum can be raised. Either change must put a count
in a vacant cell: one whose fit is 0 because of this sum.
"""

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._types import Ints, Mask

# The most cells of all linear programs together, a round limit on time. Past it, effects are
# reported as not determined.
_MOST_PROGRAM_CELLS = 200_000
# A program costs as much as this many cells, however small it is.
_PROGRAM_OVERHEAD = 1000
# How many cells of a subtable, and how many of the whole core, are tried in basic moves.
_OWN_CELLS, _OTHER_CELLS = 4, 2000


def infinite_signs(design: Design, support: Mask, vacant: Mask, effects: Ints) -> Ints:
    """1 or -1 for each of these effects that is infinite, and otherwise 0."""
    signs = _by_basic_moves(design, support, effects)
    cells = support | vacant
    affordable = _MOST_PROGRAM_CELLS // (int(cells.sum()) + _PROGRAM_OVERHEAD)
    for k in np.flatnonzero(signs == 0)[:affordable]:
        signs[k] = _by_any_move(design, cells, vacant, int(effects[k]))
    return signs


def _by_basic_moves(design: Design, support: Mask, effects: Ints) -> Ints:
    """A short cut for the usual case, in which a 2 × 2 move lowers the sum and changes no other."""
    members = design.weights
    # With a random weight for each sum, one number tells which sums a move changes.
    weights = np.random.default_rng(0).integers(1, 2**62, len(design.names))
    by_level = weights @ members
    if design.zero_level >= 0:
        by_level[design.zero_level] = 2**62 - 1
    weight = by_level[design.level]
    rows, cols = np.nonzero(support)
    levels = design.level[rows, cols]
    spread = np.arange(0, len(rows), -(-len(rows) // _OTHER_CELLS))
    signs = np.zeros(len(effects), dtype=np.int64)
    for k, q in enumerate(effects.tolist()):
        own_levels = members.cols[members.rows == q]
        own = np.flatnonzero(np.isin(levels, own_levels))[:_OWN_CELLS]
        other = np.append(own, spread)
        i, j, i2, j2 = rows[own, None], cols[own, None], rows[other], cols[other]
        change = weight[i, j2] + weight[i2, j] - weight[i, j] - weight[i2, j2]
        signs[k] = np.isin(change, [-weights[q], -2 * weights[q]]).any()
    return signs


def _by_any_move(design: Design, cells: Mask, vacant: Mask, effect: int) -> int:
    from scipy.optimize import linprog
    from scipy.sparse import csr_array, vstack

    sums = design.core_configuration(cells)
    own = sum(cells.shape) + effect
    others = sums[np.arange(sums.shape[0]) != own]
    filled = vacant[cells]
    # A real move that holds the other sums, and puts one count in all into the vacant cells.
    result = linprog(
        np.zeros(len(filled)),
        A_eq=vstack([others, csr_array(filled[None].astype(float))]),
        b_eq=np.append(np.zeros(others.shape[0]), 1),
        bounds=np.column_stack([np.where(filled, 0, -np.inf), np.full(len(filled), np.inf)]),
    )
    return -int(np.sign((sums @ result.x)[own])) if result.success else 0
