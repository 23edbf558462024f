"""The exact tail of a sum of statistics over strata, from the law of each.

The laws of half the strata are convolved, and so are those of the other half. The two meet in the
middle, where sorting does the work of a last convolution.
"""

from dataclasses import replace
from math import log

import numpy as np

from fiberwalk._core.law.law import DEEPEST, Law
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.tally.estimate import Estimate, from_chances
from fiberwalk._core.tally.records import QUANTILES, Quantiles
from fiberwalk._engines.exact.convolution import Convolution
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._types import Floats

# What is left out is less than exp(-25), or 1.4e-11, of the p-value.
_ACCURACY = 25.0


def tail_of_total(
    plans: list[LawPlan], observed: float, tolerance: float, budget: Budget, control: Control
) -> Estimate:
    """For two strata or more. Raises OutOfReachError."""
    plans = sorted(plans, key=lambda plan: plan.cost)
    halves = [Convolution(plans[k::2], tolerance, budget, control) for k in (0, 1)]
    depth = 2 * _ACCURACY
    while True:
        first, second = (half.window(0.0, depth + log(2)) for half in halves)
        below, tied, above = _sides(first, second, tolerance)
        tail = np.logaddexp(tied, above)
        whole = np.logaddexp(below, tail)
        needed = 0 if first.complete and second.complete else _ACCURACY + whole - tail
        if depth >= min(needed, DEEPEST):
            estimate = from_chances(tail - whole, tied - whole)
            estimate.values = observed + _quantiles(first, second)
            return estimate if depth >= needed else replace(estimate, log_pvalue=np.nan)
        depth = min(needed + 1, 4 * depth, DEEPEST)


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
    return log_sum(first.logs + np.array([before[start], tied, onward[stop]]))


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
