"""Independent strata: their values add up, so their laws are convolved."""

from collections import Counter
from math import inf, log, log2, sqrt

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.law import DEEPEST, FEW_VALUES, Law, Moments
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._native.core.laws import convolve
from fiberwalk._types import Floats, Ints

_TOO_MANY_VALUES = "the sum over its strata takes too many values"
_MOST_VALUES = 2 * 10**7
# The log of a round figure for the number of values in a window. It decides only the cost.
_LOG_MANY_VALUES = 10.0
# The strata share the error that is allowed, so each window is deeper than for one table. That
# makes a shallow one about so much dearer, as measured on random strata.
_DEEPER = 1.5


class Convolution(LawPlan):
    """Its cost is that of the strata's own laws. That of convolving them is known once they are,
    and is checked before that begins."""

    def __init__(
        self, strata: list[LawPlan], tolerance: float, budget: Budget, control: Control
    ) -> None:
        """Equal strata share a plan. Values within the tolerance of each other are equal."""
        self._strata, self._tolerance = Counter(strata), tolerance
        self._budget, self._control = budget, control
        self.cost = sum(plan.cost * (_DEEPER if plan.is_shallow else 1) for plan in self._strata)
        budget.check(self.cost)
        self.usual_depth = min(plan.usual_depth for plan in self._strata)
        self.deepest = min(plan.deepest for plan in self._strata)

    def whole(self) -> Law | None:
        laws = [plan.whole() for plan in self._strata.elements()]
        self.has_few_values = sum(len(law.values) if law else inf for law in laws) <= FEW_VALUES
        return super().whole()

    def window(self, tilt: float, depth: float) -> Law:
        depth = min(depth, DEEPEST) + log(2)
        each = depth + log(self._strata.total())
        # Beside shallow strata, what the others lack in all must be as small as what one value may.
        more = _LOG_MANY_VALUES * self.is_shallow
        laws = [
            law
            for plan, count in self._strata.items()
            for law in [plan.window(tilt, each if plan.is_shallow else each + more)] * count
        ]
        law = self._convolved(laws, tilt, depth + more)
        if law.complete:
            return law
        # If each stratum lacks a share s of its mass, the sum lacks at most ∏ (1 + s) − 1, which is
        # below Σ s × exp(Σ s). At one value, the first Σ s is of what a stratum lacks at one value.
        # The first pair of shares is what `_convolved` cut off.
        shares = [(-depth - more, -depth - more)]
        for part in laws:
            if not part.complete:
                mass, lacking = part.log_mass(tilt), part.log_missing
                shares.append((lacking - mass, min(lacking, part.log_missing_each) - mass))
        bounds = log_sum(np.array(shares), axis=0)
        bounds += law.log_mass(tilt) + np.exp(bounds[0])
        return Law(law.values, law.logs, *bounds.tolist())

    def moments(self, tilt: float) -> Moments:
        each = np.array([plan.moments(tilt) for plan in self._strata])
        return Moments(*(list(self._strata.values()) @ each).tolist())

    def passes(self, side: int) -> bool:
        return any(plan.passes(side) for plan in self._strata)

    def furthest(self, tilt: float, side: int) -> float:
        return sum(count * plan.furthest(tilt, side) for plan, count in self._strata.items())

    def log_total(self) -> float | None:
        total = 0.0
        for plan, count in self._strata.items():
            if (own := plan.log_total()) is None:
                return None
            total += count * own
        return total

    def _convolved(self, laws: list[Law], tilt: float, depth: float) -> Law:
        spans, budget = np.array([law.values[-1] - law.values[0] + 1 for law in laws]), self._budget
        is_dense = not self._tolerance and spans.sum() <= _MOST_VALUES
        if not is_dense or dense_cost(spans) > min(budget.left, _sparse_cost(laws, spans)):
            return _sparse_sum(laws, self._tolerance, budget, tilt, depth)
        size = spans.astype(np.int64)
        tilted = np.full(size.sum(), -inf)
        for law, start in zip(laws, np.cumsum(size) - size, strict=True):
            places = (law.values - law.values[0]).astype(np.int64)
            tilted[start + places] = law.logs + tilt * law.values
        first, complete = sum(law.values[0] for law in laws), all(law.complete for law in laws)
        return dense_sum(first, tilted, size, tilt, depth, complete, budget, self._control)


def dense_sum(
    first: float,
    tilted: Floats,
    size: Ints,
    tilt: float,
    depth: float,
    complete: bool,
    budget: Budget,
    control: Control,
) -> Law:
    """Of laws on whole numbers that lie end to end in `tilted`, which is overwritten.

    `first` is the sum of their least values, and `complete` says that all of them are. What is cut
    from the ends is less than exp(-depth) / 2 of the mass.
    """
    cost, size = dense_cost(size), size.copy()
    budget.spend(cost, _TOO_MANY_VALUES)
    span = len(tilted) - len(size) + 1
    depth += log(2 * len(tilted) * len(size).bit_length())
    cut = control.call(cost, convolve, tilted, size, depth, np.empty(span), control.stop)
    tilted = tilted[: size[0]]
    if complete:  # A value inside the range may have been lost to underflow.
        complete = bool(size[0] == span and np.ptp(tilted[tilted > -inf]) < DEEPEST)
    return Law.dense(first + cut, tilted, tilt, complete)


def dense_cost(size: Ints | Floats) -> float:
    """Convolving two laws costs the product of their lengths. Once its ends are cut, a law's length
    follows its standard deviation, so that the squares of the lengths add up."""
    squares = np.square(size, dtype=float)
    largest = float(squares.max())
    rest = float(squares.sum()) - largest
    return costs.LIST_TERM * log2(len(size)) * (rest / 2 + sqrt(largest * rest))


def _sparse_cost(laws: list[Law], spans: Floats) -> float:
    """At most. It is the lower cost where scores such as midranks leave most values out."""
    sizes = np.array([len(law.values) for law in laws], dtype=float)
    so_far = np.exp(np.minimum(np.log(sizes).cumsum(), np.log(spans.cumsum())))
    return float(costs.LAYER * len(laws) + costs.SORTED_VALUE * so_far[:-1] @ sizes[1:])


def _sparse_sum(
    laws: list[Law], tolerance: float, budget: Budget, tilt: float, depth: float
) -> Law:
    """Of laws with any values, one pair of values at a time."""
    total = laws[0]
    for done, law in enumerate(laws[1:], 1):
        pairs = len(total.values) * len(law.values)
        if pairs > _MOST_VALUES:
            raise OutOfReachError(_TOO_MANY_VALUES)
        budget.check(costs.SORTED_VALUE * pairs * (len(laws) - done), _TOO_MANY_VALUES)
        budget.charge(costs.SORTED_VALUE * pairs)
        values = np.add.outer(law.values, total.values).ravel()
        logs = np.add.outer(law.logs, total.logs).ravel()
        tilted = logs + tilt * values
        kept = tilted >= tilted.max() - depth - log(pairs * len(laws))
        complete = total.complete and law.complete and bool(kept.all())
        total = Law.of(values[kept], logs[kept], tolerance, complete)
    return total
