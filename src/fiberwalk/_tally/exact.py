"""p-values that are summed: over the tables of a fiber, or over a larger model's sums."""

from itertools import chain, islice

import numpy as np

from fiberwalk._fit.fiber import Fiber
from fiberwalk._fit.ratio import Pair
from fiberwalk._native.ratio import Ratio
from fiberwalk._sampler.control import Control
from fiberwalk._sampler.corner_sums import CornerSums
from fiberwalk._sampler.enumeration import NODE_COST, Tree, walk_fiber
from fiberwalk._sampler.windows import (
    SMALLEST_PVALUE,
    deep_enough,
    stirling_spread,
)
from fiberwalk._tally.estimate import Estimate
from fiberwalk._tally.statistics import CellStatistic, LikelihoodRatio, Statistic
from fiberwalk._types import Floats

# An exact null distribution is shown as this many equally likely values.
_QUANTILES = 10_000
_LOG_FLOOR = float(np.log(SMALLEST_PVALUE))


class WeightedTally:
    """Log probabilities of all tables, of those above the observed value, and of those tied."""

    def __init__(self, statistic: Statistic) -> None:
        self._statistic = statistic
        self.whole = self._above = self._tied = -np.inf
        # A coarse copy of the distribution, as values and log weights.
        self._sketch: list[tuple[Floats, Floats]] = []

    def add(self, values: Floats, logs: Floats) -> None:
        if np.isnan(values).any():
            raise RuntimeError("A table's statistic could not be computed, so no p-value can.")
        gap, tolerance = values - self._statistic.observed, self._statistic.tolerance
        # What underflows here is below the smallest p-value that is reported.
        top = float(logs.max())
        weights = np.exp(logs - top)
        masses = weights.sum(), weights[gap > tolerance].sum(), weights[abs(gap) <= tolerance].sum()
        with np.errstate(divide="ignore"):
            parts = top + np.log(masses)
        totals = np.logaddexp([self.whole, self._above, self._tied], parts)
        self.whole, self._above, self._tied = totals.tolist()
        self._sketch.append(_thinned(values, logs, weights, np.exp(parts[0] - self.whole)))
        if len(self._sketch) > 256:
            values, logs = map(np.concatenate, zip(*self._sketch, strict=True))
            self._sketch = [_thinned(values, logs, np.exp(logs - logs.max()), 1)]

    @property
    def needed(self) -> float:
        """The log Poisson probability that must be accurate: the tail's, down to the floor."""
        return float(max(np.logaddexp(self._above, self._tied), self.whole + _LOG_FLOOR))

    def estimate(self) -> Estimate:
        above, tied = np.exp([self._above - self.whole, self._tied - self.whole]).tolist()
        values, logs = map(np.concatenate, zip(*self._sketch, strict=True))
        order = np.argsort(values)
        weights = np.exp(logs[order] - logs.max())
        pvalue, mid = np.clip([above + tied, above + tied / 2], SMALLEST_PVALUE, 1).tolist()
        return Estimate(pvalue, mid, _evenly(values[order], weights, _QUANTILES))


def _thinned(values: Floats, logs: Floats, weights: Floats, share: float) -> tuple[Floats, Floats]:
    """As many weighted values as this share of the whole distribution deserves."""
    count = 1 + int(4 * _QUANTILES * share)
    if count >= len(values):
        return values.copy(), logs.copy()
    return _evenly(values, weights, count), np.full(
        count, logs.max() + np.log(weights.sum() / count)
    )


def _evenly(values: Floats, weights: Floats, count: int) -> Floats:
    mass = np.cumsum(weights)
    return values[np.searchsorted(mass, (np.arange(count) + 0.5) * (mass[-1] / count))]


def by_enumeration(fiber: Fiber, statistic: Statistic, budget: float, control: Control) -> Estimate:
    """Raises OutOfReachError promptly if the cost looks to be over the budget."""
    tree = Tree.of(fiber, budget)
    gauge = statistic.gauge(control)
    # Large counts are beyond the lookup tables, and each of their terms takes a logarithm.
    leaf_cost = statistic.cost + NODE_COST * (2 if fiber.expected.max() < 10_000 else 8)
    batch = int(np.clip(2e7 // leaf_cost, 1, statistic.batch))

    def attempt(depth: float) -> tuple[WeightedTally, float]:
        tally, windowed = WeightedTally(statistic), tree.within(fiber, depth)
        batches = walk_fiber(fiber, windowed, gauge.scorer, batch, leaf_cost, budget, control)
        first = list(islice(batches, 1))  # A refusal comes here, and should leave no bar behind.
        with control.bar(None):
            for values, logs in chain(first, batches):
                gauge.finish(values, 0)
                tally.add(values, logs)
                control.count(len(values))
        return tally, tally.needed

    # The observed table is in the tail, so the tail is at least as likely as that table.
    surprise = CellStatistic(fiber, "probability").observed
    guess = min(surprise, stirling_spread(fiber.expected) - _LOG_FLOOR)
    return deep_enough(attempt, guess, fiber.table.size).estimate()


def by_corner_recursion(
    pair: Pair, statistic: LikelihoodRatio, budget: float, control: Control
) -> Estimate:
    """A likelihood ratio depends only on the larger model's sums, so those are enough."""
    sums = CornerSums(pair)
    scorer, cost = Ratio(statistic.refit, control.stop), statistic.refit.cost

    def attempt(depth: float) -> tuple[WeightedTally, float]:
        vectors, logs = sums.law(depth, budget, cost)
        values, tally = np.empty(len(logs)), WeightedTally(statistic)
        control.call(cost * len(logs), scorer.of_sums, vectors, values)
        if len(logs):
            tally.add(values, logs)
        return tally, tally.needed

    guess = stirling_spread(statistic.refit.sums) + min(statistic.observed / 2, -_LOG_FLOOR)
    return deep_enough(attempt, guess, sums.windows).estimate()
