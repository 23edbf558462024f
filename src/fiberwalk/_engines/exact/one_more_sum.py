"""The engine for a likelihood ratio against a model with one more sum.

The ratio is then a convex function of that sum, S, and is large where S is high and where it is
low. With uneven margins the two parts of the tail look nothing alike. The law of S gives both.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from math import inf, sqrt

import numpy as np

from fiberwalk._core.job import Job
from fiberwalk._core.law.law import DOWN, UP, Law
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.law.scores import in_units
from fiberwalk._core.law.sums import SumOfScores, sums_of
from fiberwalk._core.law.tilts import Guide
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import Estimate, from_chances
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.cover import Cover, Need
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.ratio import Mirrored, further_sum
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._native.core.ratio import Ratio
from fiberwalk._types import Floats


class OneMoreSum(ExactEngine):
    def __init__(self, law_plans: Callable[[list[Job], Budget], Iterator[LawPlan]]) -> None:
        """`law_plans` is the planner's. It gives the other engines' offers, the best first."""
        self._law_plans = law_plans

    def serves(self, design: Design) -> bool:
        return True

    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        ratio = job.reader
        # A fiber of one dimension is quicker to list.
        if not isinstance(ratio, LikelihoodRatio) or ratio.dof != 1 or job.fiber.dof == 1:
            return None
        if isinstance(ratio.refit, Mirrored):  # It is refitted from a table, and not from sums.
            return None
        pair, scorer = ratio.pair, ratio.scorer(job.control)
        assert isinstance(scorer, Ratio)
        weights, by_level = further_sum(pair)
        scores = in_units(weights, pair.expected > 0, int(pair.core.sum()))
        sums = sums_of(pair.core[None], [pair.null.on_core()], scores) if scores else []
        if scores is None or not sums or not scores.units.whole:
            return None
        # The sums from which the larger model is refitted are linear in S.
        refit = ratio.refit
        changes = np.repeat(scores.units.size * by_level, np.diff(refit.level_start))
        start = refit.sums[: refit.varying]
        slope = np.bincount(refit.level_sums, changes, refit.varying)

        def ratio_at(value: float) -> float:
            found, vector = np.empty(1), start + np.rint(value * slope).astype(np.int64)
            job.control.call(ratio.refit_cost, scorer.of_sums, vector[None], found)
            if np.isnan(found[0]):
                raise RuntimeError("A table's statistic could not be computed, so no p-value can.")
            return float(found[0])

        plans = self._law_plans([replace(job, fiber=sums[0].fiber, reader=sums[0])], budget)
        best = next(plans)

        def run() -> Estimate:
            for plan in chain([best], plans):
                try:
                    return _BothSides(sums[0], plan, ratio, ratio_at).estimate()
                except OutOfReachError:
                    continue
            raise OutOfReachError("the law of the larger model's sum is out of reach")

        return Plan(best.cost, run)


class _BothSides:
    """The tail is all of the law of S but one run of values, around the null mean."""

    def __init__(
        self,
        total: SumOfScores,
        plan: LawPlan,
        ratio: LikelihoodRatio,
        ratio_at: Callable[[float], float],
    ) -> None:
        self._total, self._plan, self._ratio, self._ratio_at = total, plan, ratio, ratio_at
        self._guide = Guide(total, total.units.spread)
        # The side of the null mean on which the observed value lies. The ratio is 0 at that mean.
        self._mean = total.scored.fit(0.0).moments().mean
        self._near = UP if self._mean < 0 else DOWN

    def estimate(self) -> Estimate:
        law, whole = self._plan.whole(), None
        if law is None:
            whole = self._plan.log_total()
            cover = Cover(self._plan, 0.0)
            cover.add(self._total.centre)
            cover.meet(partial(self._needs, cover, whole is not None))
            law = cover.law
        ratio, whole = self._ratio, max(law.log_mass(), -inf if whole is None else whole)
        less = self._below(law.values, ratio.observed - ratio.tolerance)
        no_more = self._below(law.values, ratio.observed + ratio.tolerance)
        tied = np.append(law.logs[no_more.start : less.start], law.logs[less.stop : no_more.stop])
        return from_chances(_outside(law, less) - whole, float(log_sum(tied)) - whole)

    def _below(self, values: Floats, threshold: float) -> slice:
        """The run of sorted values at which the ratio is below a threshold."""
        middle = int(values.searchsorted(self._mean))

        def reaches(value: float) -> bool:
            return self._ratio_at(value) >= threshold

        down = bisect_left(values[:middle][::-1], True, key=reaches)
        return slice(middle - down, middle + bisect_left(values[middle:], True, key=reaches))

    def _needs(self, cover: Cover, is_total_known: bool, law: Law) -> Iterator[Need]:
        less = self._below(law.values, self._ratio.observed - self._ratio.tolerance)
        if not is_total_known or less.start == less.stop:
            yield cover.whole(0.0, law.log_mass())
        if less.start == less.stop:  # The tail is all that has been found, and that is nearly all.
            return
        log_tail, far = _outside(law, less), -self._near
        # On the far side, the tail can only start beyond the last value that is known to be less.
        far_start = law.values[less.stop - 1 if far == UP else less.start] + far
        for side, start in (self._near, 0.0), (far, far_start):
            if cover.tail(start, side, log_tail, 0.0).excess <= 0:
                continue
            tilt = self._mirror_tilt() if side == far else None
            if tilt is None or tilt in cover.tilts:
                tilt = side * max(side * self._guide.centre(start), 0.0)
            if side * (self._plan.furthest(tilt, side) - start) >= 0:
                yield cover.tail(start, side, log_tail, tilt)

    def _mirror_tilt(self) -> float:
        """The tilt on the far side whose fit has about the observed ratio, or that nears the end of
        the range of S. A poor one costs more windows, and no accuracy."""
        scored, tilt = self._total.scored, 0.0
        for _ in range(40):
            logs = scored.fit(tilt).logs
            reached = max(2 * float(np.exp(logs) @ (logs - scored.fit(0.0).logs)), 0.0)
            deviations = sqrt(self._ratio.observed) - sqrt(reached)
            if abs(deviations) < 1 or self._guide.moments(tilt).variance < 0.01:
                break
            tilt = self._guide.step(tilt, -self._near * deviations)
        return -self._near * max(-self._near * tilt, 0.0)


def _outside(law: Law, part: slice) -> float:
    """The log of the mass on both sides of a run of values."""
    return float(log_sum(np.append(law.logs[: part.start], law.logs[part.stop :])))
