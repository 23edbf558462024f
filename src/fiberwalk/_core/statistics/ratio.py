"""The likelihood ratio between a model and a larger one, which is refitted for every table."""

import numpy as np

from fiberwalk._core.costs import statistics as costs
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import EPSILON, Evaluator, Statistic
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.ratio import Mirrored, Pair, Refit
from fiberwalk._model.fit.scaling import Scaling
from fiberwalk._native.core.ratio import MirroredRatio, Ratio, ScaledRatio


class LikelihoodRatio(Statistic):
    name = "likelihood ratio"

    def __init__(self, fiber: Fiber, pair: Pair, control: Control) -> None:
        self.pair, self.dof = pair, pair.dof()
        self.refit, self.refit_cost = _cheaper_refit(pair)
        self.cost = self.refit_cost + costs.level_sums(fiber.table.size, int(fiber.core.sum()))
        if self.dof:  # Otherwise the models are the same here, and the ratio is exactly 0.
            scorer, first_cost = self.scorer(control), costs.FIRST_REFIT * self.refit_cost
            self.observed = control.call(first_cost, scorer, fiber.table.ravel())
        # Newton's method stops within about 1e-13 of the maximum, and rounding does the rest.
        scale = 1 + self.observed
        self.tolerance = 1e-11 * scale + 128 * EPSILON * np.sqrt(scale * fiber.core.sum())
        if not isinstance(self.refit, Refit):  # The others add up the counts times logs.
            self.tolerance += 64 * EPSILON * self.refit.total

    def scorer(self, control: Control) -> Ratio | MirroredRatio:
        if isinstance(self.refit, Mirrored):
            return MirroredRatio(self.refit, control.stop)
        if isinstance(self.refit, Refit):
            return Ratio(self.refit, control.stop)
        rounds = int(_newton_cost(self.pair) / _round_cost(self.refit))
        return ScaledRatio(
            self.refit, rounds, lambda: Ratio(Refit.of(self.pair), control.stop), control.stop
        )

    def evaluator(self, control: Control) -> Evaluator:
        return Evaluator(self.scorer(control))

    def chi_square(self) -> float:
        return self.observed


def _cheaper_refit(pair: Pair) -> tuple[Refit | Scaling | Mirrored, float]:
    """The layout for the quickest way to refit, and the cost of one refit."""
    mirrored = Mirrored.of(pair)
    if mirrored is not None:
        occupied = float(np.minimum(pair.expected, 1).sum())
        return mirrored, costs.mirrored_refit(pair.core.size, occupied)
    scaling = Scaling.of(pair)
    if scaling is not None:
        cost = costs.scaling(_round_cost(scaling), len(scaling.sums), scaling.background_share)
        if cost < _newton_cost(pair):
            return scaling, cost
    refit = Refit.of(pair)
    return refit, costs.refit(len(refit.feature_sum), len(refit.null))


def _newton_cost(pair: Pair) -> float:
    """For a larger model that fixes each level."""
    return costs.refit(sum(pair.core.shape), pair.core.size)


def _round_cost(scaling: Scaling) -> float:
    return costs.scaling_round(len(scaling.sums), len(scaling.null))
