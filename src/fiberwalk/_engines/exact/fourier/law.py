"""Windows of the law of S, and the mass of a fiber, from the chances that an inversion gives."""

from math import inf, log

import numpy as np

from fiberwalk._core.law.law import Law
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._engines.exact.fourier.grid import Grid
from fiberwalk._engines.exact.fourier.inversion import Inversion
from fiberwalk._engines.exact.fourier.rows import PRECISE, Rows, TiltedRows
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_poisson
from fiberwalk._types import Ints


class FourierLaw:
    """A weight is the chance of a value of S and of the fixed sums, given the rows' totals."""

    def __init__(self, scored: Scored, pool: Pool, control: Control) -> None:
        self._scored, self._pool, self._control = scored, pool, control
        self._rows = Rows.of(scored.fiber, scored.scores)

    def _tilted(self, tilt: float) -> TiltedRows:
        return self._rows.tilted(self._scored.fit(tilt).logs, tilt)

    def cost(self, tilt: float, depth: float) -> float:
        return Inversion(Grid.of(self._tilted(tilt), depth), self._control).cost

    def window(self, tilt: float, depth: float) -> tuple[Law, float]:
        """Lower bounds on the weights, and the log of the most that they lack under the tilt."""
        tilted = self._tilted(tilt)
        first, lower, each = Inversion(Grid.of(tilted, depth), self._control).run(self._pool)
        scale = float(PRECISE.subtract(tilted.precise[1], self._tilted(0.0).precise[1]))
        with np.errstate(divide="ignore"):
            law = Law.dense(first, np.log(lower) + scale, tilt, False)
        return law, log(each * (len(lower) + 1)) + scale


class FiberChance:
    """The Poisson probability of a fiber's sums, with the fit as the means."""

    def __init__(self, fiber: Fiber, depth: float = 3.0) -> None:
        """The bound will fall short by about exp(-depth) of itself. `cost` may be infinite."""
        self._fiber, self._grid, self.cost = fiber, None, 0.0
        if fiber.dof and fiber.core.size > 1:
            try:
                rows = Rows.of(fiber, None)
                self._grid = Grid.of(rows.tilted(np.log(fiber.expected[fiber.free]), 0.0), depth)
                self.cost = Inversion(self._grid, Control()).cost
            except OutOfReachError:
                self.cost = inf

    def log_lower_bound(self, pool: Pool, control: Control) -> float:
        """It is at least the chance of the observed table, and just that if `cost` is infinite."""
        fiber = self._fiber
        if fiber.core.size == 1:
            rows, cols = _at_means(fiber.row_sums), _at_means(fiber.col_sums)
            return rows + cols - _at_means(fiber.core)
        observed = float(log_poisson(fiber.table, fiber.expected).sum())
        if self._grid is None:
            return observed
        (chance,) = Inversion(self._grid, control).run(pool).lower
        given = _at_means(self._grid.rows.totals) + _at_means(fiber.table[~fiber.free])
        return max(log(chance) + given, observed) if chance else observed


def _at_means(counts: Ints) -> float:
    """The log probability that Poisson counts equal their means."""
    return float(log_poisson(counts, counts).sum())
