"""Any number of 2×2 tables at once. S is the sum of their first cells."""

from math import inf, log
from typing import NamedTuple

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.law import DEEPEST, NEVER_DRAWN, UP, Draws, Law, Moments, Source
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._engines.exact.convolution import dense_sum
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.core.laws import two_by_two_logs, two_by_two_windows
from fiberwalk._types import Floats, Ints

# Up to so many values, the complete law of one table, or of several, is quicker than windows.
_FEW_FOR_ONE, _FEW_FOR_SEVERAL = 2000, 400
_MOST_VALUES = 3 * 10**7
# A depth that is enough for moments.
_ROUGH = 12.0


class _Windows(NamedTuple):
    """The tables' laws, end to end, and the moments of their sum."""

    first: Ints
    size: Ints
    values: Floats
    logs: Floats
    moments: Moments


class TwoByTwos(Source):
    def __init__(self, tables: Ints, budget: float, control: Control) -> None:
        """`tables` has a row of four counts for each table. None may have an empty margin."""
        self._tables, self._budget, self._control = tables, budget, control
        # How far S can fall, and rise.
        self._below = int(np.minimum(tables[:, 0], tables[:, 3]).sum())
        self._above = int(np.minimum(tables[:, 1], tables[:, 2]).sum())

    def whole(self) -> Law | None:
        is_one = len(self._tables) == 1
        if self._below + self._above > (_FEW_FOR_ONE if is_one else _FEW_FOR_SEVERAL):
            return None
        law = self.window(0.0, inf if is_one else DEEPEST)
        return law if law.complete else None

    def window(self, tilt: float, depth: float) -> Law:
        count = len(self._tables)
        # Beyond the point where a log-concave law has fallen by exp(d) lies less than exp(-d).
        first, size, values, logs, _ = self._windows(self._tables, tilt, depth + log(4 * count))
        complete = len(values) - count == self._below + self._above
        if count == 1:
            return Law(values, logs, complete)
        logs += tilt * values
        return dense_sum(
            first.sum(), logs, size, tilt, depth + log(2), complete, self._budget, self._control
        )

    def moments(self, tilt: float) -> Moments:
        parts = np.split(self._tables, range(1024, len(self._tables), 1024))
        means, variances = zip(
            *(self._windows(p, tilt, _ROUGH).moments for p in parts), strict=True
        )
        return Moments(sum(means), sum(variances))

    def passes(self, side: int) -> bool:
        return (self._above if side == UP else self._below) > 0

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        rng, total = np.random.default_rng(options.seeds), np.zeros(count)
        for table in self._tables:
            found = self._windows(table[None], tilt, NEVER_DRAWN)
            total += Law(found.values, found.logs).draw(tilt, count, rng)
        return Draws(total)

    def draw_cost(self, tilt: float, options: Options) -> float:
        return costs.DRAWN_VALUE * len(self._tables)

    def _windows(self, tables: Ints, tilt: float, depth: float) -> _Windows:
        first, size = np.empty((2, len(tables)), dtype=np.int64)
        two_by_two_windows(tables, tilt, depth, first, size)
        total = int(size.sum())
        if total > _MOST_VALUES and depth > _ROUGH:
            raise OutOfReachError("the sum over its strata takes too many values")
        values, logs = np.empty((2, total))
        cost = costs.TWO_BY_TWO_VALUE * total
        moments = self._control.call(cost, two_by_two_logs, tables, tilt, first, size, values, logs)
        return _Windows(first, size, values, logs, Moments(*moments))
