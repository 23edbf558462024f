"""The law of S."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, log
from typing import NamedTuple

import numpy as np

from fiberwalk._native.core.laws import summary
from fiberwalk._types import Floats

# The depth of window that a 95% interval needs, for an accuracy of 1e-9.
USUAL_DEPTH = 31.0
# Sums of floats go no deeper. What lies further down cannot change a p-value of 1e-300.
DEEPEST = 730.0
# Up to so many values, convolving strata whole is quicker than windows.
FEW_VALUES = 400
# What lies deeper than this is too rare for a uniform double to draw.
NEVER_DRAWN = 40.0
# The sides of the observed value.
DOWN, UP = -1, 1


class Moments(NamedTuple):
    mean: float
    variance: float


@dataclass(frozen=True, eq=False)
class Law:
    """Sorted values of S, and the logs of weights in proportion to their chances without a tilt.

    Unless it is complete, some tables were left out, so that each weight is a lower bound.
    """

    values: Floats
    logs: Floats
    # A proved bound on the log of the weight that is left out, under the tilt that it was made for.
    log_missing: float = inf
    # The same for what any one whole value lacks, where a better bound is known for that.
    log_missing_each: float = inf

    @property
    def complete(self) -> bool:
        return self.log_missing == -inf

    def lacking(self, tilt: float, depth: float) -> "Law":
        """With the claim that, under a tilt, it lacks at most exp(-depth) times what it has."""
        return self if self.complete else Law(self.values, self.logs, self.log_mass(tilt) - depth)

    def trimmed(self, tilt: float, depth: float) -> "Law":
        """A window of a complete law."""
        tilted = self.logs + tilt * self.values
        kept = tilted >= tilted.max() - depth - log(len(tilted))
        return self if kept.all() else Law(self.values[kept], self.logs[kept]).lacking(tilt, depth)

    @classmethod
    def of(
        cls,
        values: Floats,
        logs: Floats,
        tolerance: float = 0.0,
        complete: bool = False,
        combine: np.ufunc = np.logaddexp,
    ) -> "Law":
        """From values in any order. Those within the tolerance of each other become one."""
        order = np.argsort(values, kind="stable")
        order = order[logs[order] > -np.inf]
        values = np.where(np.abs(values[order]) <= tolerance, 0.0, values[order])
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > tolerance)
        return cls(values[starts], combine.reduceat(logs[order], starts), -inf if complete else inf)

    @classmethod
    def dense(cls, first: float, tilted: Floats, tilt: float, complete: bool) -> "Law":
        """From the log weights, under a tilt, of consecutive whole numbers."""
        places = np.flatnonzero(tilted > -np.inf)
        values = places.astype(np.float64) + first
        return cls(values, tilted[places] - tilt * values, -inf if complete else inf)

    def union(self, other: "Law", tolerance: float) -> "Law":
        """Of two lower bounds on a weight, the larger is the better."""
        if other.complete:
            return other
        values, logs = np.append(self.values, other.values), np.append(self.logs, other.logs)
        return Law.of(values, logs, tolerance, combine=np.maximum)

    @cached_property
    def tied(self) -> slice:
        """Where the observed value is. It is empty if the law lacks that value."""
        start = int(self.values.searchsorted(0.0))
        return slice(start, start + int(start < len(self.values) and self.values[start] == 0))

    def passes(self, side: int) -> bool:
        """Whether it has a value beyond the observed one on this side."""
        return bool(self.values[-1] > 0 if side == UP else self.values[0] < 0)

    def tail(self, side: int) -> slice:
        """The observed value and those beyond it."""
        return slice(self.tied.start, None) if side == UP else slice(self.tied.stop)

    def log_mass(self, tilt: float = 0.0, part: slice = slice(None)) -> float:
        values = self.values[part]
        return summary(values, self.logs[part], tilt)[0] if len(values) else -np.inf

    def moments(self, tilt: float) -> Moments:
        return Moments(*summary(self.values, self.logs, tilt)[1:])

    def draw(self, tilt: float, count: int, rng: "np.random.Generator") -> Floats:
        logs = self.logs + tilt * self.values
        cdf = np.cumsum(np.exp(logs - logs.max()))
        return self.values[cdf[:-1].searchsorted(rng.random(count) * cdf[-1], side="right")]
