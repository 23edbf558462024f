"""The largest Pearson statistic among the 2×2 tables got by splitting a table at a corner."""

import numpy as np

from fiberwalk._core.costs import statistics as costs
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import EPSILON, Evaluator, Statistic
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import LargestSplit
from fiberwalk._types import Floats, Ints


class Scan(Statistic):
    name = "largest split Pearson"

    def __init__(self, fiber: Fiber) -> None:
        rows, cols = self._margins = fiber.row_sums, fiber.col_sums
        self.observed = LargestSplit(rows, cols)(fiber.table.ravel())
        self.cost = costs.scan(fiber.table.size)
        # Rounding moves ad - bc by a few ulps of its terms, which are at most sqrt(n) deviations.
        self.tolerance = 32 * EPSILON * (np.sqrt(rows.sum() * self.observed) + self.observed + 1)

    def evaluator(self, control: Control) -> Evaluator:
        return Evaluator(LargestSplit(*self._margins))


def split_surface(counts: Ints) -> Floats:
    """The statistic of the split after each row and column, and 0 where a side is empty."""
    surface = np.empty((counts.shape[0] - 1, counts.shape[1] - 1))
    scorer = LargestSplit(counts.sum(axis=1), counts.sum(axis=0))
    scorer.every_split(counts.ravel(), surface.ravel())
    return surface


def best_corner(surface: Floats) -> tuple[int, int]:
    """The rows and columns before the best split: the first, if several tie but for rounding."""
    best = surface >= surface.max() * (1 - 8 * EPSILON)
    row, col = np.unravel_index(np.argmax(best), surface.shape)
    return int(row) + 1, int(col) + 1
