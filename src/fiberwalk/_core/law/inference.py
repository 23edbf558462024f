"""From the law of S to p-values, the conditional estimate and the exact interval."""

from dataclasses import dataclass
from math import exp, inf, log, log1p, nan
from typing import NamedTuple

import numpy as np

from fiberwalk._core.job import NO_CHAIN, ChainReport
from fiberwalk._core.law.law import DOWN, UP, Law
from fiberwalk._core.statistics.base import EPSILON
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._native.core.laws import balance
from fiberwalk._types import Floats

ALTERNATIVES = "two-sided", "less", "greater"
TWO_SIDED = "central", "probability"
# Two log weights are tied if they differ by less than the first figure, which covers what windows
# leave out, plus an allowance for rounding. That grows with the distance from the observed value,
# as each step of S multiplies a weight by a few counts. The second figure bounds a count's log.
_EQUAL_LOGS, _LOG_OF_COUNT = 2e-11, 25.0
_PLOTTED_VALUES = 2000


@dataclass(frozen=True)
class Question:
    alternative: str
    two_sided: str
    confidence_level: float

    @property
    def tail(self) -> float:
        """The chance that one end of the interval leaves."""
        return (1 - self.confidence_level) / (2 if self.alternative == "two-sided" else 1)

    @property
    def reach(self) -> float:
        """About how many standard errors an end of the interval is from the estimate."""
        from statistics import NormalDist

        return max(abs(NormalDist().inv_cdf(self.tail)), 1.0)

    @property
    def by_probability(self) -> bool:
        return self.alternative == "two-sided" and self.two_sided == "probability"


@dataclass(frozen=True)
class Tilts:
    """The estimate and the ends of its interval, or the standard error of each."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Extremes:
    """The log chances, without a tilt, that a p-value is made of."""

    # Of the values that are at least as extreme as the observed one, and of those just as extreme.
    log_tail: float
    log_tied: float
    # 2 for a central p-value.
    factor: int = 1

    @property
    def log_pvalue(self) -> float:
        """Before it is capped at 1."""
        return self.log_tail + log(self.factor)

    @property
    def mid_share(self) -> float:
        """The mid-p-value over the p-value, before either is capped."""
        return 1 - exp(self.log_tied - self.log_tail) / 2 if self.log_tail > -inf else 1.0


@dataclass(eq=False)
class Inference:
    """All that a law says of an effect. The defaults are those of a law that was summed."""

    law: Law
    tilts: Tilts
    extremes: Extremes
    method: str = "exact"
    # The Monte Carlo errors of the tilts, and that of the p-value as a share of it.
    errors: Tilts = Tilts(0.0, 0.0, 0.0)
    relative_error: float = 0.0
    # Set if the p-value of `extremes` is only an upper bound.
    is_bound: bool = False
    n_samples: int = 0
    chain: ChainReport = NO_CHAIN
    warnings: tuple[str, ...] = ()

    @classmethod
    def certain(cls, question: Question, method: str) -> "Inference":
        """For a sum that has only one value."""
        law = Law(np.zeros(1), np.zeros(1), -inf)
        return cls(law, Tilts(nan, -inf, inf), extremes(law, question), method)


def solve_tilts(law: Law, question: Question, start: float = 0.0) -> Tilts:
    """A law that stops at the observed value is taken to show that S cannot pass it."""
    down, up = law.passes(DOWN), law.passes(UP)
    if down and up:
        # The mean is 0 when the values on either side, each weighted by its size, balance.
        beside = law.values != 0
        values = law.values[beside]
        logs = law.logs[beside] + np.log(np.abs(values))
        start = estimate = balance(values, logs, law.tied.start, 0.0, start)
    else:
        estimate = inf if down else -inf if up else nan
    odds = log(question.tail) - log(1 - question.tail)
    low, high = -inf, inf
    if down and question.alternative != "less":
        low = _end(law, law.tied.start, odds, start)
    if up and question.alternative != "greater":
        high = _end(law, law.tied.stop, -odds, start)
    return Tilts(estimate, low, high)


def _end(law: Law, split: int, log_odds: float, start: float) -> float:
    if not 0 < split < len(law.values):
        return nan
    return balance(law.values, law.logs, split, log_odds, start)


def central_pvalues(law: Law, alternative: str, tilts: Floats) -> Floats:
    """Of the hypothesis that the effect is each of some nearby tilts. They are for plots."""
    middle = float(tilts.mean())
    values, weights = law.values, law.logs + middle * law.values
    weights = np.exp(weights - weights.max())
    values, weights = values[weights > 1e-30], weights[weights > 1e-30]
    if len(values) > _PLOTTED_VALUES:  # Neighbours on one side of the observed value are merged.
        group = np.arange(len(values)) * _PLOTTED_VALUES // len(values) + (np.sign(values) + 1)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        moments, weights = np.add.reduceat([values * weights, weights], starts, axis=1)
        values = moments / weights
    logs = np.log(weights) + np.outer(tilts - middle, values)
    chances = np.exp(logs - log_sum(logs)[:, None])
    less, greater = chances @ (values <= 0), chances @ (values >= 0)
    both = 2 * np.minimum(less, greater)
    return np.minimum({"less": less, "greater": greater, "two-sided": both}[alternative], 1)


class KnownTotal(NamedTuple):
    """The log of the sum of all weights, for a law that holds only the small tail on one side."""

    log_total: float
    side: int


def tie_slack(law: Law, log_tied: float) -> Floats:
    """How far the log of each weight may be from the observed value's, and count as equal."""
    return _EQUAL_LOGS + 16 * EPSILON * (abs(log_tied) + _LOG_OF_COUNT * np.abs(law.values))


def extremes(law: Law, question: Question, known: KnownTotal | None = None) -> Extremes:
    total, tied = known.log_total if known else law.log_mass(), law.log_mass(0.0, law.tied)
    if question.by_probability:
        if tied == -inf:
            return Extremes(-inf, -inf)
        slack = tie_slack(law, tied)
        rarer, equal = law.logs[law.logs <= tied + slack], law.logs[abs(law.logs - tied) <= slack]
        return Extremes(float(log_sum(rarer)) - total, float(log_sum(equal)) - total)
    tails = {side: law.log_mass(0.0, law.tail(side)) - total for side in (DOWN, UP)}
    if known:
        tails[-known.side] = log1p(exp(tied - total) - exp(tails[known.side]))
    sides = {"less": [DOWN], "greater": [UP], "two-sided": [DOWN, UP]}[question.alternative]
    return Extremes(min(tails[side] for side in sides), tied - total, len(sides))
