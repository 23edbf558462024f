"""Exact tests of independence on tables of 2 or 3 rows and columns, which have their own kernels.

`SmallSum` is the engine for one table. `BlockTest` takes a block of tables, with no Python between
one and the next. It hands the network other shapes, and the tables that those kernels pass over.
"""

from dataclasses import dataclass
from functools import partial
from math import isnan, log

import numpy as np

from fiberwalk._core.costs import budgets, running, small, sums
from fiberwalk._core.job import Job
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.run.control import Control
from fiberwalk._core.tally.estimate import NO_TALLY, NO_VALUES, Estimate
from fiberwalk._engines.base import ExactEngine
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.core.scorers import Term
from fiberwalk._native.exact.small import sum_by_network, sum_small, tail_of_one
from fiberwalk._types import Floats, Ints

# The rows of an array of findings, which has a column for each table.
STATISTIC, PVALUE, LOG10_PVALUE, STDERR = range(4)
# The values of `alternative`, with the side of the first cell's law that each sums.
SIDES = {"two-sided": 0, "less": -1, "greater": 1}
# These kernels have no stop flag, so a call must be brief. Longer sums are left to the network.
_MOST_STEPS = running.BRIEF_CALL / small.STEP


def is_small(shape: tuple[int, ...]) -> bool:
    return 2 <= shape[0] <= 3 and 2 <= shape[1] <= 3


def small_pvalue(counts: Ints, term: Term) -> float:
    """NaN if the table is out of these kernels' reach."""
    return tail_of_one(counts, term, True, _MOST_STEPS)


def small_mid_pvalue(counts: Ints, term: Term, pvalue: float) -> float:
    return (pvalue + min(tail_of_one(counts, term, False, _MOST_STEPS), pvalue)) / 2


class SmallSum(ExactEngine):
    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        counts, term = job.fiber.table, job.reader.term
        if term is None or not (job.fiber.design.is_independence and is_small(counts.shape)):
            return None

        def run() -> Estimate:
            pvalue = small_pvalue(counts, term)
            if isnan(pvalue):
                raise OutOfReachError("its counts are too large")
            mid_pvalue = partial(small_mid_pvalue, counts, term, pvalue)
            return Estimate(pvalue, mid_pvalue, NO_VALUES, NO_TALLY, log_pvalue=log(pvalue))

        return Plan(small.table(counts.shape), run)


@dataclass(frozen=True)
class BlockTest:
    term: Term
    side: int
    precision: float | None

    def serves(self, shape: tuple[int, ...]) -> bool:
        return shape == (2, 2) or (not self.side and all(shape))

    def fill(self, tables: Ints, found: Floats, control: Control) -> None:
        """Writes the findings of `tables`, and counts those that it has served as progress.

        The others get a p-value of NaN.
        """
        _, rows, cols = tables.shape
        budget = budgets.exact_before_draws(rows * cols, self.precision)
        if is_small((rows, cols)):
            self._by_own_kernels(tables, found, control)
        else:
            found[:STDERR] = np.nan
        left = np.isnan(found[PVALUE])
        if (rows, cols) != (2, 2) and left.any():
            self._by_network(tables, np.flatnonzero(left), found, budget, control)

    def _by_own_kernels(self, tables: Ints, found: Floats, control: Control) -> None:
        """No call is long, so the main thread can take Ctrl-C between them."""
        run = running.KERNEL_RUN / small.STEP
        while len(tables):
            done = sum_small(tables, self.term, self.side, _MOST_STEPS, run, found)
            control.check()
            control.progress.count(_served(found[:, :done]))
            tables, found = tables[done:], found[:, done:]

    def _by_network(
        self, tables: Ints, places: Ints, found: Floats, budget: float, control: Control
    ) -> None:
        limits = budget / sums.NETWORK_STEP, budgets.NETWORK_SMALL_BYTES
        for start in range(0, len(places), small.NETWORK_TABLES):
            some = places[start : start + small.NETWORK_TABLES]
            part, cost = found[:, some], budget * len(some)
            control.call(cost, sum_by_network, tables[some], self.term, *limits, part, control.stop)
            found[:, some] = part
            control.progress.count(_served(part))


def _served(found: Floats) -> int:
    return found.shape[1] - int(np.count_nonzero(np.isnan(found[PVALUE])))
