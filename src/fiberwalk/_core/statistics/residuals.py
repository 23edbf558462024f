"""What `cell_tests` reads from each table.

Each cell has two tests. A table reaches the first if any of its residuals is as far from 0 as the
cell's observed one, and the second if that cell's own residual is. The second implies the first, so
one value tells both: the number of tests reached. The tally is told that 1 was observed, and then
has the tables that reach both above it, and those that reach only the first tied with it.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import EPSILON, Evaluator, Reader
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.leverage import residual_scales
from fiberwalk._native.core.scorers import GradedCells, Residuals
from fiberwalk._types import Floats, Ints

# The relative errors of a fit, and of a cell's scale.
_FIT_ERROR, _SCALE_ERROR = 128 * EPSILON, 1e-9
# The last two columns of `fw_residual` in residuals.h.
_EMPTY_REACHES, _REACHED = 4, 5
# The most scores that wait to be compared with the cells.
_MOST_WAITING = 1 << 20
# The most values that an evaluator holds at a time.
_MOST_GRADES = 1 << 17
# With a smaller share of the cells occupied, it pays a chain to keep a list of them.
_SPARSE = 0.25


class CellResiduals(Reader):
    """The leading value is the largest absolute residual, and each cell's value follows."""

    def __init__(self, fiber: Fiber) -> None:
        scales = residual_scales(fiber)
        self.residuals = (fiber.table - fiber.expected) * scales
        expected, scale = fiber.expected.ravel(), np.nan_to_num(scales).ravel()
        # The kernel rounds each residual up by its error, and these are rounded down by theirs.
        slack = _FIT_ERROR * expected * scale
        self.least = np.nan_to_num(np.abs(self.residuals).ravel()) * (1 - _SCALE_ERROR) - slack
        empty = expected * scale + slack
        self._columns = expected, scale, slack, self.least, empty >= self.least
        self._empty_top = empty.reshape(fiber.table.shape).max(axis=1)
        self._by_empty: Ints | None = None
        if np.count_nonzero(fiber.table) < _SPARSE * len(empty):
            last = min(int(fiber.core.sum()), len(empty) - 1)
            largest = np.argpartition(-empty, last)[: last + 1]
            self._by_empty = largest[np.argsort(-empty[largest])]

    def distances(self, sizes: Floats, cells: Ints) -> Floats:
        """How far from its fit each cell must be to reach a size, by the kernel's rule for ties."""
        _, scale, slack, *_ = self._columns
        return np.maximum(sizes - slack[cells], 0) / scale[cells]

    def ties(self) -> tuple[Floats, Floats]:
        observed = np.append(self.least.max(), np.ones(len(self.least)))
        return observed, np.zeros(len(observed))

    def evaluator(self, control: Control) -> Evaluator:
        size = 1 + len(self.least)
        rows = np.empty((max(_MOST_GRADES // size, 1), size))
        return _GradingEvaluator(GradedCells(self._cells(), self._empty_top, rows), rows)

    def counting_evaluator(self, control: Control) -> Evaluator:
        cells = self._cells()
        scorer = Residuals(cells, self._empty_top, self._by_empty)
        return _CountingEvaluator(scorer, cells, self.least, [])

    def _cells(self) -> Floats:
        return np.column_stack([*self._columns, np.zeros(len(self.least))])


@dataclass(frozen=True)
class _GradingEvaluator(Evaluator):
    """Gives every value of every table, so that each table can have a weight."""

    scorer: GradedCells
    rows: Floats

    @property
    def room(self) -> float:
        return len(self.rows)

    def values(self, scores: Floats, position: int) -> Floats:
        self.scorer.position = 0
        return self.rows[: len(scores)]


@dataclass(frozen=True)
class _CountingEvaluator(Evaluator):
    """Gives the leading value alone. The kernel counts each cell's own test, and need not visit
    the empty cells. The other test follows from the leading values."""

    cells: Floats
    least: Floats
    # The leading values since the last count.
    waiting: list[Floats]

    def values(self, scores: Floats, position: int) -> Floats:
        self.waiting.append(scores.copy())
        return scores[:, None]

    def count_rest(self, counts: Ints, last: bool) -> None:
        if not self.waiting or not (last or sum(map(len, self.waiting)) > _MOST_WAITING):
            return
        largest = np.concatenate(self.waiting)
        largest.sort()
        neither = np.searchsorted(largest, self.least)
        both = self.cells[:, _REACHED] + len(largest) * self.cells[:, _EMPTY_REACHES]
        first_only = len(largest) - neither - both
        counts[1:] += np.column_stack([neither, first_only, both]).astype(np.int64)
        self.cells[:, _REACHED] = 0
        self.waiting.clear()
