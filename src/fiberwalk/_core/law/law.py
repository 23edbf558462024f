"""The law of S, and the interface of whatever can give it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from fiberwalk._core.job import ChainReport
from fiberwalk._core.run.options import Options
from fiberwalk._native.core.laws import summary
from fiberwalk._types import Floats

# No window is deeper. What lies further down cannot change a p-value of 1e-300.
DEEPEST = 730.0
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

    Unless it is `complete`, some tables were left out, so that each weight is a lower bound.
    """

    values: Floats
    logs: Floats
    complete: bool = False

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
        return cls(values[starts], combine.reduceat(logs[order], starts), complete)

    @classmethod
    def dense(cls, first: float, tilted: Floats, tilt: float, complete: bool) -> "Law":
        """From the log weights, under a tilt, of consecutive whole numbers."""
        places = np.flatnonzero(tilted > -np.inf)
        values = places.astype(np.float64) + first
        return cls(values, tilted[places] - tilt * values, complete)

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


# Sums a window, given its tilt, its depth and a budget. Raises OutOfReachError.
Way: TypeAlias = Callable[[float, float, float], Law]


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of S under one tilt, chain after chain, and how they were got."""

    values: Floats
    method: str = "direct"
    chain: ChainReport = field(default_factory=ChainReport)
    warnings: tuple[str, ...] = ()


class Source:
    """Gives the law of S on a fiber, or on the fibers of many strata. S must be able to vary."""

    def whole(self) -> Law | None:
        """The complete law, if that is cheap."""
        return None

    def window(self, tilt: float, depth: float) -> Law:
        """The law, less tables whose chance under this tilt is exp(-depth) in all, at most.

        All the windows of one source have their weights on one scale. Raises OutOfReachError.
        """
        raise NotImplementedError

    def moments(self, tilt: float) -> Moments:
        """They only guide the choice of tilts, so they may be rough."""
        raise NotImplementedError

    def passes(self, side: int) -> bool:
        """False only if it is proved that no table has a value beyond the observed one."""
        raise NotImplementedError

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        raise NotImplementedError

    def draw_cost(self, tilt: float, options: Options) -> float:
        """Of one value."""
        raise NotImplementedError
