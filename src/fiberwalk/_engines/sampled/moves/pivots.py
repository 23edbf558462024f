"""Extra moves for a tilted chain: basic moves of one cell against three that are well filled.

Where margins are uneven or the tilt is strong, most basic moves pass through a cell that is nearly
empty, and so do nothing. These are chosen by the fit alone, so mixing them in leaves a chain valid.
Every number here affects only its speed.
"""

from dataclasses import replace

import numpy as np

from fiberwalk._engines.sampled.moves.recipes import Proposal, Recipe
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.sampled.moves import Mixture
from fiberwalk._native.sampled.tilted import BasicList
from fiberwalk._types import Floats, Ints

# Each move is the best of so many. On tables with a heavy diagonal, 12 renewed its sum up to three
# times as fast as 2 or 4 did, and on trends they made little difference.
_CANDIDATES = 12
# The share of steps that take these moves. It is less where a model has dimensions that only its
# own moves explore. Both are round figures.
_SHARE, _SHARE_WITH_SUMS = 0.9, 0.5
# The list has two moves for each cell on average, and at least so many in all.
_FEWEST_MOVES = 4000


def with_pivots(proposal: Proposal, fiber: Fiber, weights: Floats) -> Proposal:
    """Each cell is moved in proportion to its weight, which is 0 unless it is free."""
    rng, width = np.random.default_rng(0), fiber.table.shape[1]
    count, edges = max(2 * int(fiber.free.sum()), _FEWEST_MOVES), np.cumsum(weights)
    first = edges.searchsorted((np.arange(count) + 0.5) * (edges[-1] / count))
    row, col = np.divmod(first, width)
    fit = np.where(fiber.free, fiber.expected, 0)
    inverse = np.where(fiber.free, 1 / np.maximum(fit, 1e-30), np.inf).ravel()
    level, roots = fiber.design.cell_levels().ravel(), np.sqrt(fit) + 1e-9
    rows_of, cols_of = _slots(roots.T), _slots(roots)
    moves, least = np.zeros((count, 4), np.int32), np.full(count, np.inf)
    for _ in range(_CANDIDATES):
        other_row = rows_of[col, rng.integers(rows_of.shape[1], size=count)]
        other_col = cols_of[row, rng.integers(cols_of.shape[1], size=count)]
        cells = (
            first,
            other_row * width + other_col,
            first - col + other_col,
            other_row * width + col,
        )
        a, b, c, d = (level[cell] for cell in cells)
        keeps_sums = ((a == c) & (b == d)) | ((a == d) & (b == c))
        precision = inverse[np.array(cells)].sum(axis=0)
        is_best = keeps_sums & (other_row != row) & (other_col != col) & (precision < least)
        moves[is_best], least[is_best] = np.transpose(cells)[is_best], precision[is_best]
    moves = moves[rng.permutation(np.flatnonzero(least < np.inf))]
    if not len(moves):
        return proposal
    share = _SHARE if fiber.design.is_independence else _SHARE_WITH_SUMS
    recipe = Recipe(Mixture, Recipe(BasicList, moves), proposal.recipe, share)
    return replace(proposal, recipe=recipe, cost=(1 - share) * proposal.cost)


def _slots(weights: Floats) -> Ints:
    """For each row, a list of columns in which each is about as frequent as its weight says."""
    edges = np.cumsum(weights, axis=1)
    edges = np.rint(edges / edges[:, -1:] * 4 * weights.shape[1]).astype(np.int64)
    columns = np.repeat(np.indices(weights.shape)[1], np.diff(edges, prepend=0).ravel())
    return columns.reshape(len(weights), -1)
