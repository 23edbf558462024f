"""Pools the cells of a core that are too rare for a pilot run to judge one by one.

A pool is the rare cells of one level, row or column. A count that is slow to move among them shows
in three ways: the pool's cells are slow taken together; the count stays in one half of its level,
although it moves freely there; or cells that should have held it between them never did.
"""

import numpy as np

from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats, Ints, Mask

# A cell is rare if it has a smaller fit, so that it is often empty.
RARE = 1.0
# A settled pilot run sees a cell afresh about so many times or more: its 128 tables, times 1 less
# the highest autocorrelation that it allows, 0.7.
_FRESH_DRAWS = 38
# A cell or pool is judged if its fit is at least this round figure. A sound chain then leaves it
# empty with a chance of about exp(-38 × 0.2), which is 1 in 2,000, or less.
LEAST_JUDGED = 0.2
# A pool may lack this share of one count, beyond three standard errors, before there is a warning.
# Both are round figures. It guards against an outlier that is trapped in a part of its level.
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
        self._judged = self._by_pool(self._fitted) >= LEAST_JUDGED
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
        return np.concatenate(sums) >= LEAST_JUDGED

    def pooled(self, values: Floats) -> Floats:
        """The sums over the pools that can be judged."""
        return self._by_pool(values[self._cells])[self._judged]

    def missed(self, changed: Mask, values: Floats, means: Floats) -> Ints:
        """The cells that kept their `values` in a pilot run, in the pools where such cells are
        further from their `means` than chance allows."""
        unchanged, means = ~changed[self._cells], means[self._cells]
        gap = self._by_pool(np.where(unchanged, np.abs(values[self._cells] - means), 0))
        # The chance that a sound chain leaves each cell empty.
        unseen = np.exp(-_FRESH_DRAWS * means)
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
