"""Leverages, and the adjusted residuals (x - m) / sqrt(m (1 - leverage)) that they give.

Only the core's leverages take any linear algebra. Differences among the rows of a class, and among
its columns, are orthogonal to the core's model. So take a cell whose row has a share p of its
class, whose column has a share q, and whose core cell has leverage H and holds shares b and c of
its row class and its column class. Then

    1 - leverage = (1 - p)(1 - q) + q (1 - p)(1 - b) + p (1 - q)(1 - c) + p q (1 - H).

No term is negative, so a leverage close to 1 loses no digits.
"""

import numpy as np

from fiberwalk._model.fit.core import echelon_by_fit
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.information import Constraints, Information, dense
from fiberwalk._types import Floats, Ints

# Subtracting a leverage from 1 leaves nine good digits, down to this difference.
_LEAST_BY_SUBTRACTION = 1e-5
# The most arithmetic to spend on avoiding that subtraction: some seconds' worth.
_MOST_ARITHMETIC = 10**10


class LeverageError(ValueError):
    """Rounding would decide the leverages."""


def residual_scales(fiber: Fiber) -> Floats:
    """1 / sqrt(m (1 - leverage)) for each cell, and NaN for a cell that has no residual.

    That is a cell with a fit of 0 or a leverage of 1.
    """
    design, fitted = fiber.design, fiber.fit.expected
    p, not_p = (x[:, None] for x in _shares(fiber.row_sums, design.row_class, fiber.core.sum(1)))
    q, not_q = _shares(fiber.col_sums, design.col_class, fiber.core.sum(0))
    not_b, not_c = (
        design.expand(_share_of_others(fitted)),
        design.expand(_share_of_others(fitted.T).T),
    )
    remainder = not_p * (not_q + q * not_b) + p * (not_q * not_c + q * design.expand(_core(fiber)))
    variance = fiber.expected * remainder
    with np.errstate(divide="ignore"):
        return np.where(variance > 0, 1 / np.sqrt(variance), np.nan)


def adjusted_residuals(fiber: Fiber) -> Floats:
    """In the caller's order of rows and columns, and all NaN if they cannot be found."""
    try:
        scales = residual_scales(fiber)
    except LeverageError:
        return np.full(fiber.arrangement.shape, np.nan)
    return fiber.arrangement.undo((fiber.table - fiber.expected) * scales, np.nan)


def _shares(sums: Ints, classes: Ints, class_sums: Ints) -> tuple[Floats, Floats]:
    """Each line's share of its class, and the share of the class's other lines."""
    whole = class_sums[classes]
    return sums / np.maximum(whole, 1), (whole - sums) / np.maximum(whole, 1)


def _share_of_others(fitted: Floats) -> Floats:
    """For each cell, the share of its row that the other cells have."""
    others = np.zeros(fitted.shape)
    others[:, 1:] += fitted[:, :-1].cumsum(axis=1)
    others[:, :-1] += fitted[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return others / np.maximum(fitted.sum(axis=1, keepdims=True), 1e-300)


def _core(fiber: Fiber) -> Floats:
    """1 - leverage for each cell of the core."""
    free, result = fiber.fit.free, np.zeros(fiber.core.shape)
    if not fiber.fit.dof:
        return result
    constraints, fitted = Constraints.of(fiber.design, free), fiber.fit.expected[free]
    weighted, rank = Information(constraints, fitted), len(fitted) - fiber.fit.dof
    remainder = 1 - fitted * weighted.cell_variances()
    if weighted.firm_rank < rank or remainder.min() < _LEAST_BY_SUBTRACTION:
        # Whether a leverage is exactly 1 does not depend on the fit, and equal weights show it.
        pinned = Information(constraints).cell_variances() > 1 - 1e-9
        if weighted.firm_rank < rank or remainder[~pinned].min() < _LEAST_BY_SUBTRACTION:
            remainder = _from_moves(constraints, fitted, rank)
        remainder[pinned] = 0
    result[free] = remainder
    return result


def _from_moves(constraints: Constraints, fitted: Floats, rank: int) -> Floats:
    """1 - leverage with no subtraction: it is the projection onto the moves of the fiber."""
    cells = len(fitted)
    arithmetic = max(cells**3, rank * np.prod(constraints.matrix.shape))
    if arithmetic > _MOST_ARITHMETIC or not constraints.is_zero_one:
        raise LeverageError(
            "The table mixes such large and small counts that its leverages cannot be found "
            "accurately. Merge its rarest categories."
        )
    sums = echelon_by_fit(dense(constraints.matrix), fitted, rank)
    # Each sum has one pivot. Adding 1 to any other cell is a move, once the pivots make up for it.
    order = np.argsort(-fitted)
    leading = order[np.argmax(sums[:, order] != 0, axis=1)]
    others = np.setdiff1d(np.arange(cells), leading)
    moves = np.zeros((cells, len(others)))
    moves[others, np.arange(len(others))] = 1
    moves[leading] = -sums[:, others]
    moves *= np.sqrt(fitted[others] / fitted[:, None])
    return (moves * np.linalg.solve(moves.T @ moves, moves.T).T).sum(axis=1)
