"""The chance that one cell's residual reaches a given size, exactly or as a proved bound."""

from functools import cached_property

import numpy as np

from fiberwalk._core.statistics.residuals import CellResiduals
from fiberwalk._engines.exact.bounds.chernoff import ROUNDING, FreeCells
from fiberwalk._engines.exact.bounds.laws import log_hypergeometric_tails
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_poisson
from fiberwalk._types import Floats, Mask

# The most tails to add up for Bonferroni's bounds: a few tenths of a second's work.
_MOST_TAILS = 500_000


class CellTails:
    """Arrays are flat, over the cells that have a residual. Chances are natural logs."""

    def __init__(self, fiber: Fiber, reader: CellResiduals) -> None:
        self._fiber, self._reader = fiber, reader
        self._cells = np.flatnonzero(~np.isnan(reader.residuals))
        self._rows, self._cols = rows, cols = np.divmod(self._cells, fiber.table.shape[1])
        self._means = fiber.expected[rows, cols]
        self.sizes = reader.least[self._cells]

        # If its core cell is fixed, a row's count in that core cell may be fixed too: when the row
        # is its whole class, or the core cell is. The cell is then a sample of the items of its
        # column class, and is hypergeometric. Likewise for columns. Under independence both hold.
        place = fiber.design.row_class[rows], fiber.design.col_class[cols]
        block, row, col = fiber.core[place], fiber.row_sums[rows], fiber.col_sums[cols]
        row_class, col_class = fiber.core.sum(axis=1)[place[0]], fiber.core.sum(axis=0)[place[1]]
        by_row = np.maximum(row, block) == row_class
        by_col = np.maximum(col, block) == col_class
        self.is_exact = ~fiber.fit.free[place] & (by_row | by_col)
        self._laws = np.where(
            by_row,
            [col_class, np.minimum(row, block), col],
            [row_class, row, np.minimum(col, block)],
        )[:, self.is_exact].astype(float)

    def own(self) -> Floats:
        """The p-values of the cells that are `is_exact`."""
        distances = self._reader.distances(self.sizes, self._cells)[self.is_exact]
        total, row, col = self._laws
        return log_hypergeometric_tails(total, row, col, distances)

    def bounds(self, sizes: Floats) -> Floats:
        """For each cell, a bound on the chance that it reaches a size. `sizes` broadcasts."""
        distances, exact = self._reader.distances(sizes, self._cells), self.is_exact
        logs = np.zeros(distances.shape)
        total, row, col = self._laws
        logs[..., exact] = log_hypergeometric_tails(total, row, col, distances[..., exact], False)
        if not exact.all():
            # A tail of a Poisson count is at most the chance of its first count over that of the
            # mode. That holds whether or not the cell is in the forest of `_conditioning`.
            means, distances = self._means[~exact], distances[..., ~exact]
            below, above = np.floor(means - distances), np.ceil(means + distances)
            tails = np.logaddexp(log_poisson(below, means), log_poisson(above, means))
            logs[..., ~exact] = tails - log_poisson(np.floor(means), means) + self._conditioning
        return np.minimum(logs * (1 - ROUNDING) + ROUNDING * (self._fiber.core.sum() + 1000), 0)

    def bonferroni(self, wanted: Mask) -> Floats:
        """For some cells, the sum of all cells' chances of reaching that cell's size."""
        sizes = np.unique(self.sizes[wanted])
        # On a large table only some sizes are tried. A cell takes the bound of the next one down.
        most = max(_MOST_TAILS // len(self.sizes), 2)
        sizes = sizes[np.linspace(0, len(sizes) - 1, min(most, len(sizes))).round().astype(int)]
        # Of two rows, the second has the residuals of the first. Likewise for two columns.
        height, width = self._fiber.table.shape
        counted = ((height > 2) | (self._rows == 0)) & ((width > 2) | (self._cols == 0))
        logs = self.bounds(sizes[:, None])[:, counted]
        peak = logs.max(axis=1, initial=-1e300)
        sums = peak + np.log(np.exp(np.maximum(logs - peak[:, None], -200)).sum(axis=1))
        return np.minimum(sums, 0)[np.searchsorted(sizes, self.sizes[wanted], side="right") - 1]

    @cached_property
    def _conditioning(self) -> float:
        """How much likelier an event about one cell can be on the fiber than for Poisson counts."""
        cells = FreeCells([self._fiber])
        peaks = log_poisson(np.floor(cells.means), cells.means)
        return -cells.heaviest_forest(-peaks) - cells.log_chance
