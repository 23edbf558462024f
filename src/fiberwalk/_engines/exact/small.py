"""Exact tests of independence on tables of 2 or 3 rows and columns, which have their own kernels.

`SmallSum` is the engine for one table. `BlockTest` takes a block of tables, with no Python between
one and the next. It hands larger tables to the network. Empty rows and columns do not count.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.costs import budgets, running, small, sums
from fiberwalk._core.job import Job
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.run.control import Control
from fiberwalk._core.tally.estimate import NO_TALLY, NO_VALUES, Estimate
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.network import sum_parts
from fiberwalk._native.core.scorers import Term
from fiberwalk._native.exact.small import SmallTail, sum_by_network, sum_small
from fiberwalk._types import Floats, Ints

# The rows of an array of findings, which has a column for each table.
STATISTIC, PVALUE, LOG10_PVALUE, STDERR = range(4)
# The values of `alternative`, with the side of the first cell's law that each sums.
SIDES = {"two-sided": 0, "less": -1, "greater": 1}
# A sum in a block cannot be stopped, so it must be brief. Longer ones are left to `SmallSum`.
_MOST_STEPS = running.BRIEF_CALL / small.STEP


class SmallSum(ExactEngine):
    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        term, control = job.reader.term, job.control
        if term is None or not job.fiber.design.is_independence:
            return None
        tail = SmallTail(np.ascontiguousarray(job.fiber.table), term, control.stop)
        if not tail.parts:
            return None
        cost = tail.steps * small.STEP
        budget.check(cost)

        def run() -> Estimate:
            budget.charge(cost)
            sum_parts(tail.sum_part, tail.parts, cost / tail.parts, job.options.pool, control)
            control.check()
            pvalue, mid_pvalue, log_pvalue = tail.result()
            return Estimate(pvalue, mid_pvalue, NO_VALUES, NO_TALLY, log_pvalue=log_pvalue)

        # No other engine need be asked, since none tells close values from ties as well.
        return Plan(min(cost, budgets.QUICK), run)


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
        self._by_own_kernels(tables, found, control)
        left = np.isnan(found[PVALUE])
        if max(rows, cols) > 3 and left.any():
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
