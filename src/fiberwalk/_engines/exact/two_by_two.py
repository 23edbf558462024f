"""The engine for the law of a common odds ratio, in any number of 2×2 tables at once."""

from math import inf, log, sqrt

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import Job
from fiberwalk._core.law.law import DEEPEST, FEW_VALUES, USUAL_DEPTH, Law
from fiberwalk._core.law.plans import USUAL_WINDOWS, LawPlan, WholeLaw, Windows
from fiberwalk._core.law.sums import OddsRatios
from fiberwalk._core.plan import Budget
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.convolution import dense_cost, dense_sum

# Up to so many values, the complete law of one table is quicker than windows.
_FEW_FOR_ONE = 8000


class TwoByTwo(ExactEngine):
    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        total = job.reader
        if not isinstance(total, OddsRatios):
            return None
        count = len(total.tables)

        def window(tilt: float, depth: float) -> Law:
            if count > 1:
                depth = min(depth, DEEPEST)
            # Beyond the point where a log-concave law has fallen by exp(d) lies less than exp(-d).
            first, size, values, logs, _ = total.windows(tilt, depth + log(4 * count), budget)
            complete = len(values) - count == total.below + total.above
            if count == 1:
                law = Law(values, logs, -inf if complete else inf)
            else:
                logs += tilt * values
                law = dense_sum(first.sum(), logs, size, tilt, depth, complete, budget, job.control)
            return law.lacking(tilt, depth)

        if count == 1 and total.below + total.above <= _FEW_FOR_ONE:
            return WholeLaw(0.0, lambda: window(0.0, inf))
        # A count's variance is below its smallest cell's fit, which is near the observed count.
        sizes = 2 * sqrt(2 * USUAL_DEPTH) * np.sqrt(total.tables.min(axis=(1, 2)) + 0.1)
        cost = costs.TWO_BY_TWO_VALUE * sizes.sum() + dense_cost(sizes)
        plan = Windows(total, USUAL_WINDOWS * cost, window)
        plan.has_few_values = total.below + total.above <= FEW_VALUES
        return plan
