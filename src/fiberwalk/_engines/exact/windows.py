"""Widens the Poisson windows of a sum until they hold all of the tail that matters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.tally.estimate import Estimate, from_sum
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._limits import LOG_SMALLEST_PVALUE, OutOfReachError
from fiberwalk._model.fit.windows import deep_enough, first_depth


def tail_in_windows(
    at_depth: Callable[[float], Plan[tuple[Tally, Quantiles]]],
    budget: Budget,
    *,
    windows: int,
    log_fiber: float,
    log_tail: float,
) -> Plan[Estimate]:
    """`at_depth` plans the sum for windows of some depth. The plan's cost is that of the first.

    The two logs are guesses at the Poisson probabilities of the fiber and of its tail. A tail below
    the smallest p-value can need far wider windows than showing that it is so small, and only its
    logarithm is reported. So little is spent on that, and it is NaN if that is not enough.
    """

    def guess(log_least: float) -> float:
        return -max(log_tail, log_fiber + log_least)

    depth = first_depth(guess(LOG_SMALLEST_PVALUE), windows)
    plans = {depth: at_depth(depth)}

    def down_to(log_least: float) -> tuple[Tally, Quantiles]:
        """Accurate for a p-value of exp(log_least) or more."""

        def attempt(depth: float) -> tuple[tuple[Tally, Quantiles], float]:
            plan = plans.get(depth) or at_depth(depth)
            budget.spend(plan.cost)
            tally, quantiles = plan.run()
            return (tally, quantiles), max(tally.log_tail, tally.log_total + log_least)

        return deep_enough(attempt, guess(log_least), windows)

    def run() -> Estimate:
        tally, quantiles = down_to(LOG_SMALLEST_PVALUE)
        estimate = from_sum(tally, quantiles.values())
        if estimate.log_pvalue >= LOG_SMALLEST_PVALUE:
            return estimate
        budget.left = min(budget.left, budgets.DEEP_TAIL)
        try:
            deep, _ = down_to(-np.inf)
        except OutOfReachError:
            return replace(estimate, log_pvalue=np.nan)
        return replace(estimate, log_pvalue=deep.log_tail - deep.log_total)

    return Plan(plans[depth].cost, run)
