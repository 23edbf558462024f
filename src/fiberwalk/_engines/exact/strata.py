"""The exact tail of a sum of statistics over strata.

Each stratum's tables are listed. The laws of half the strata are convolved, and so are those of the
other half. The two meet in the middle, where sorting does the work of a last convolution.
"""

from dataclasses import replace
from math import log

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.costs import running, sums
from fiberwalk._core.job import Job
from fiberwalk._core.law.law import DEEPEST, Law
from fiberwalk._core.tally.estimate import Estimate, from_sum
from fiberwalk._core.tally.records import QUANTILES, Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.exact.convolution import sparse_sum
from fiberwalk._engines.exact.search import tree_or_list
from fiberwalk._engines.exact.tree import walk_fiber
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.windows import MARGIN, deep_enough, log_sum, stirling_spread
from fiberwalk._types import Floats

_TOO_MANY = "its strata have too many tables between them to list"
# What is left out is less than exp(-25) of the p-value.
_ACCURACY = 25.0
_MOST_VALUES = 10**7


def summed_tail(jobs: list[Job], observed: float, tolerance: float, budget: float) -> Estimate:
    """Raises OutOfReachError if the cost looks to be over the budget."""
    if costs.LISTED_STRATUM * len(set(jobs)) > budget:
        raise OutOfReachError(_TOO_MANY)
    depth = 2 * _ACCURACY
    while True:
        each = depth + log(len(jobs))
        listed = {job: _listed(job, each, budget / len(set(jobs))) for job in dict.fromkeys(jobs)}
        laws = sorted((listed[job] for job in jobs), key=lambda law: len(law.values))
        first, second = (sparse_sum(laws[k::2], tolerance, budget / 2, 0.0, depth) for k in (0, 1))
        tally = Tally(np.array([observed]), np.array([tolerance]))
        tally.add_summed(_sides(first, second, tolerance))
        needed = _ACCURACY + tally.log_total - tally.log_tail
        if depth >= min(needed, DEEPEST):
            break
        depth = min(needed + 1, 4 * depth, DEEPEST)
    estimate = from_sum(tally, observed + _quantiles(first, second))
    return estimate if depth >= needed else replace(estimate, log_pvalue=np.nan)


def _listed(job: Job, depth: float, budget: float) -> Law:
    """The law of the statistic less its observed value, but for tables of chance exp(-depth)."""
    fiber, reader, control = job.fiber, job.reader, job.control
    (observed,), (tolerance,) = reader.ties()
    tree, gauge = tree_or_list(fiber, budget, control), reader.gauge(control)
    leaf_cost = reader.cost + sums.leaf(fiber.expected.max()) + costs.SORTED_VALUE
    batch = int(min(max(running.KERNEL_RUN // leaf_cost, 1), reader.batch))
    extra, budget = depth - MARGIN, min(budget, leaf_cost * _MOST_VALUES)

    def attempt(poisson_depth: float) -> tuple[Law, float]:
        values, logs = [np.zeros(0)], [np.zeros(0)]
        windowed = tree.within(fiber, poisson_depth)
        for scores, log_weights in walk_fiber(
            fiber, windowed, gauge.scorer, control, batch=batch, leaf_cost=leaf_cost, budget=budget
        ):
            values.append(gauge.values(scores, 0)[:, 0] - observed)
            logs.append(log_weights.copy())
        if np.isnan(np.concatenate(values)).any():
            raise RuntimeError("A table's statistic could not be computed, so no p-value can.")
        law = Law.of(np.concatenate(values), np.concatenate(logs), tolerance)
        return law, law.log_mass() - extra

    return deep_enough(attempt, stirling_spread(fiber.expected) + extra, fiber.table.size)


def _sides(first: Law, second: Law, tolerance: float) -> Floats:
    """The log masses of the pairs whose sum is below 0, tied with it and above it."""
    start = second.values.searchsorted(-first.values - tolerance, side="left")
    stop = second.values.searchsorted(-first.values + tolerance, side="right")
    before = np.append(-np.inf, np.logaddexp.accumulate(second.logs))
    onward = np.append(np.logaddexp.accumulate(second.logs[::-1])[::-1], -np.inf)
    tied = np.full(len(start), -np.inf)
    for step in range(int((stop - start).max())):  # Values are at least a tolerance apart.
        inside = start + step < stop
        tied[inside] = np.logaddexp(tied[inside], second.logs[start[inside] + step])
    return log_sum(first.logs + np.array([before[start], tied, onward[stop]]))[None]


def _quantiles(first: Law, second: Law) -> Floats:
    """Of their sum, roughly: they are for plots."""
    parts = []
    for law in first, second:
        record = Quantiles()
        record.add(law.values, law.logs)
        parts.append(record.values()[QUANTILES // 800 :: QUANTILES // 400])
    values = np.sort(np.add.outer(*parts), axis=None)
    each = len(values) // QUANTILES
    return values[each // 2 :: each].copy()
