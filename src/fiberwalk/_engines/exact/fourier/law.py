"""Windows of the law of S, and the mass of a fiber, from the chances that an inversion gives."""

from dataclasses import replace
from functools import cached_property
from math import inf, log

import numpy as np

from fiberwalk._core.costs import fourier as costs
from fiberwalk._core.job import Job
from fiberwalk._core.law.law import Law
from fiberwalk._core.law.plans import LawPlan, Windows
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.fourier.grid import Grid
from fiberwalk._engines.exact.fourier.inversion import Chances, Inversion
from fiberwalk._engines.exact.fourier.rows import PRECISE, TOO_MANY_AXES, Rows, TiltedRows
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_at_means

# Each column has some ten angles at the least, so more columns than this are never in reach.
_MOST_COLUMNS = 10
# Beyond so many items, rounding alone would use up the accuracy of 1e-9.
_MOST_ITEMS = 10**9
# The null law's total is wanted to exp(-23), or 1e-10. It is tried at these depths in turn.
_TOTAL_ACCURACY, _TOTAL_DEPTHS = 23.0, (25.0, 30.0)


class Fourier(ExactEngine):
    def serves(self, design: Design) -> bool:
        return True

    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        total = job.sum
        if total is None or not total.units.whole:
            return None
        if min(total.fiber.table.shape) > _MOST_COLUMNS:
            raise OutOfReachError(TOO_MANY_AXES)
        if total.fiber.table.sum() > _MOST_ITEMS:
            raise OutOfReachError("its counts are too large for Fourier inversion")
        return FourierPlan(total, budget, job.options.pool, job.control)


class FourierPlan(Windows):
    """Weights are measured against the fiber's mass at a tilt near the estimate. That keeps their
    logs small near the observed value, and so precise."""

    # The usual depth is enough for a 95% interval and a far p-value, if the law is nearly normal.
    # At the deepest, the bound on the FFT's rounding is as large as all the other errors.
    usual_depth, deepest = 22.5, 29.5

    def __init__(self, total: SumOfScores, budget: Budget, pool: Pool, control: Control) -> None:
        self._scored, self._budget, self._pool, self._control = total.scored, budget, pool, control
        self._rows = Rows.of(total.fiber, total.scored.scores)
        self._reference = self._tilted(total.widest_tilt)
        grid = Grid.of(self._reference, self.usual_depth)
        budget.check(costs.USUAL_WINDOWS * grid.cost())
        cost = costs.USUAL_WINDOWS * Inversion(grid, control).cost
        super().__init__(total, cost, self._window_at)

    def _tilted(self, tilt: float) -> TiltedRows:
        return self._rows.tilted(self._scored.fit(tilt).logs, tilt)

    def _log_scale(self, tilted: TiltedRows) -> float:
        """From chances under a tilt to weights under it."""
        return float(PRECISE.subtract(tilted.precise[1], self._reference.precise[1]))

    def _chances(self, tilted: TiltedRows, depth: float) -> Chances:
        inversion = Inversion(Grid.of(tilted, min(depth, self.deepest)), self._control)
        return inversion.run(self._pool, self._budget)

    def _window_at(self, tilt: float, depth: float) -> Law:
        tilted = self._tilted(tilt)
        first, lower, each = self._chances(tilted, depth)
        if not lower.any():
            if depth >= self.deepest:
                raise OutOfReachError("its fiber is too unlikely under its own fit")
            return self._window_at(tilt, self.deepest)
        scale = self._log_scale(tilted)
        with np.errstate(divide="ignore"):
            law = Law.dense(first, np.log(lower) + scale, tilt, complete=False)
        # The values that are not listed lack no more between them than one that is.
        return Law(law.values, law.logs, log(each * (len(lower) + 1)) + scale, log(each) + scale)

    def log_total(self) -> float | None:
        return self._log_total

    @cached_property
    def _log_total(self) -> float | None:
        fiber, rows, null = self._scored.fiber, self._rows, self._tilted(0.0)
        if fiber.core.size == 1:  # Under independence, the column sums are multinomial.
            multinomial = log_at_means(rows.counts.sum(axis=0)) - log_at_means(fiber.core)
            return multinomial + self._log_scale(null)
        unscored = replace(rows, is_needed=np.append(False, rows.is_needed[1:]))
        for depth in _TOTAL_DEPTHS:
            _, (lower,), each = self._chances(replace(null, rows=unscored), depth)
            if lower and log(each / lower) < -_TOTAL_ACCURACY:
                return log(lower) + self._log_scale(null)
        return None


def log_chance_of_sums(fiber: Fiber, budget: float, depth: float = 3.0) -> float:
    """A lower bound on the Poisson probability of a fiber's sums, over its free cells and with the
    fit as the means. It falls short by about exp(-depth) of itself. Some cell must be free.

    It is -inf if that would cost more than the budget, which must be too small to need Ctrl-C.
    """
    try:
        rows = Rows.of(fiber, None)
        grid = Grid.of(rows.tilted(np.log(fiber.expected[fiber.free]), 0.0), depth)
        Budget(budget).check(grid.cost())
        (chance,) = Inversion(grid, Control()).run(Pool(1), Budget(budget)).lower
    except OutOfReachError:
        return -inf
    return log(chance) + log_at_means(rows.totals) if chance else -inf
