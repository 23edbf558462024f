"""Pools the cells of a core that are too rare for a pilot run to judge one by one.

A pool is the rare cells of one level, row or column. A count that is slow to move among them shows
in three ways: the pool's cells are slow taken together; the count stays in one half of its level,
although it moves freely there; or cells that should have held it between them never did.
"""

import numpy as np

from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats, Ints, Mask

# A cell with a smaller fit is rare.
RARE = 1.0
# Cells whose fits add up to less are occupied too seldom to tell how fast they change.
_LEAST_JUDGED = 0.2
# A pilot round that has settled is worth at least so many independent tables.
_WORTH = 38
# The share of a count that may go missing from a pool, beyond what chance explains.
_MOST_MISSED = 0.1


class RareCells:
    """Its methods take flat arrays that begin with the cells of the core."""

    def __init__(self, fiber: Fiber) -> None:
        height, width = fiber.core.shape
        self._cells = np.flatnonzero(fiber.fit.free & (fiber.fit.expected < RARE))
        self._fitted = fiber.fit.expected.ravel()[self._cells]
        rows, cols = np.divmod(self._cells, width)
        level = fiber.design.level.ravel()[self._cells]
        # The numbers of the three pools that each rare cell is in.
        self._pools = np.stack([rows, height + cols, height + width + level])
        self._judged = self._by_pool(self._fitted) >= _LEAST_JUDGED
        # Each level is halved along the diagonal, and across it.
        self._halves = [2 * level + self._is_beyond(level, rows + way * cols) for way in (-1, 1)]

    def __len__(self) -> int:
        return len(self._cells)

    def halves(self, values: Floats) -> Floats:
        """The sums over the halves of each level."""
        rare = values[self._cells]
        return np.concatenate([np.bincount(half, rare) for half in self._halves])

    def judged_halves(self) -> Mask:
        sums = [np.bincount(half, self._fitted) for half in self._halves]
        return np.concatenate(sums) >= _LEAST_JUDGED

    def pooled(self, values: Floats) -> Floats:
        """The sums over the pools that can be judged."""
        return self._by_pool(values[self._cells])[self._judged]

    def missed(self, changed: Mask, values: Floats, means: Floats) -> Ints:
        """The cells that kept their `values` in a pilot round, in the pools where such cells are
        further from their `means` than chance allows."""
        unchanged, means = ~changed[self._cells], means[self._cells]
        gap = self._by_pool(np.where(unchanged, np.abs(values[self._cells] - means), 0))
        unseen = np.exp(-_WORTH * means)  # The chance that a sound chain leaves a cell empty.
        by_chance = self._by_pool(unseen * means) + 3 * np.sqrt(self._by_pool(unseen * means**2))
        is_short = gap > by_chance + _MOST_MISSED
        return self._cells[unchanged & is_short[self._pools].any(axis=0)]

    def _by_pool(self, rare: Floats) -> Floats:
        sums = np.bincount(self._pools.ravel(), np.tile(rare, len(self._pools)))
        return np.asarray(sums, dtype=float)

    def _is_beyond(self, level: Ints, place: Ints) -> Mask:
        """Whether each cell's place is beyond the mean place of its level's counts."""
        total = np.bincount(level, self._fitted)[level]
        return place * total > np.bincount(level, self._fitted * place)[level]
