"""What the engines that sum have in common."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.job import Engine, Job, Outcome
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import Estimate, from_sum
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._limits import LOG_SMALLEST_PVALUE, OutOfReachError
from fiberwalk._model.fit.windows import deep_enough


class ExactEngine(Engine):
    method = "exact"

    def suits(self, job: Job) -> bool:
        return job.options.may_sum

    def run(self, job: Job) -> Outcome:
        return Outcome(self.method, self.sum(job, self.budget(job)))

    def budget(self, job: Job) -> float:
        if job.by_name or job.fiber.dof == 1:
            return budgets.EXACT_BY_NAME
        # Sampling a likelihood ratio needs the refits too, so summing has less to lose.
        if job.fiber.is_always_drawn and not isinstance(job.reader, LikelihoodRatio):
            return budgets.EXACT_BEFORE_DIRECT
        return budgets.EXACT_BEFORE_CHAIN

    def sum(self, job: Job, budget: float) -> Estimate:
        """Raises OutOfReachError promptly if the cost looks to be over the budget."""
        raise NotImplementedError


def sum_in_windows(
    attempt: Callable[[float, float], tuple[Tally, Quantiles]],
    budget: float,
    *,
    windows: int,
    fiber_surprise: float,
    tail_surprise: float,
) -> Estimate:
    """Widen the windows until they hold all of the tail that matters.

    `attempt` takes their depth and a budget. The two surprises are guesses at minus the log of a
    Poisson probability. A tail below the smallest p-value can need far wider windows than showing
    that it is so small, and only its logarithm is reported. So it gets a budget of its own, and is
    NaN if that is not enough.
    """

    def reach(floor: float, allowed: float) -> tuple[Tally, Quantiles]:
        def checked(depth: float) -> tuple[tuple[Tally, Quantiles], float]:
            tally, quantiles = attempt(depth, allowed)
            return (tally, quantiles), max(tally.log_tail, tally.log_total + floor)

        return deep_enough(checked, min(tail_surprise, fiber_surprise - floor), windows)

    tally, quantiles = reach(LOG_SMALLEST_PVALUE, budget)
    estimate = from_sum(tally, quantiles.values())
    if estimate.log_pvalue >= LOG_SMALLEST_PVALUE:
        return estimate
    try:
        deep, _ = reach(-np.inf, min(budget, budgets.DEEP_TAIL))
    except OutOfReachError:
        return replace(estimate, log_pvalue=np.nan)
    return replace(estimate, log_pvalue=deep.log_tail - deep.log_total)
