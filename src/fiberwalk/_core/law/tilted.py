"""A fiber with scores, and its fit under any tilt.

Under a tilt, the law on the fiber is that of independent Poisson counts whose means are the
tilted fit, given the fixed sums. That holds for any means of the right log-linear form, so a fit
that has not converged makes windows wider and no sum wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from fiberwalk._core.law.law import Moments
from fiberwalk._core.law.scores import Units
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.information import Constraints, Information
from fiberwalk._model.fit.newton import newton
from fiberwalk._model.fit.windows import deep_enough, log_sum, stirling_spread
from fiberwalk._native.core.scorers import CellSum, CellTerms, Term
from fiberwalk._types import Floats, Mask

T = TypeVar("T")

# Added to the weights of Newton's method, so that a cell that the tilt empties keeps its equation.
# It is far below any mean that matters, and changes the steps but not their limit.
_RIDGE = 1e-11
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class TiltedFiber(Fiber):
    """Stands in for the fiber wherever its fit guides a choice: in windows, moves and pilots."""

    tilted: Floats

    @cached_property
    def expected(self) -> Floats:
        return self.tilted


class Scored:
    def __init__(self, fiber: Fiber, scores: Floats, units: Units) -> None:
        """`scores` are in the fiber's order."""
        self.fiber, self.scores, self.units = fiber, np.ascontiguousarray(scores), units
        self._fits: dict[float, TiltedFit] = {}

    @property
    def free(self) -> Mask:
        return self.fiber.free

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints.of(self.fiber.design.uncollapsed(), self.free)

    def can_vary(self) -> bool:
        """Whether S differs between real tables with the fiber's sums."""
        return bool(self.fiber.dof) and not is_spanned(self.constraints, self.scores[self.free])

    def fit(self, tilt: float) -> "TiltedFit":
        if not self._fits:
            self._fits[0.0] = TiltedFit(self, 0.0, np.log(self.fiber.expected[self.free]))
        if tilt not in self._fits:
            near = self._fits[min(self._fits, key=lambda known: abs(known - tilt))]
            step = (tilt - near.tilt) * near.own_residual
            start = near.logs + step
            # After a short step, scaling would cost more than it saves Newton's method.
            start = self._scaled(start) if np.abs(step).max() > 1 else start
            self._fits[tilt] = TiltedFit(self, tilt, start)
            # Each fit holds several arrays of the table's size, so only some 100 MB are kept.
            if len(self._fits) * len(start) > 2e6 and len(self._fits) > 3:
                del self._fits[list(self._fits)[1]]
        return self._fits[tilt]

    def _scaled(self, logs: Floats) -> Floats:
        """Scales rows and columns to their sums, in logs, where a long step cannot overflow."""
        square = np.full(self.free.shape, -np.inf)
        square[self.free] = logs
        counts = np.where(self.free, self.fiber.table, 0)
        for axis in 0, 1, 0, 1:
            sums = counts.sum(axis=axis)
            change = np.log(np.maximum(sums, 1)) - np.where(sums > 0, log_sum(square, axis), 0)
            square += np.expand_dims(change, axis)
        return square[self.free]


class TiltedFit:
    def __init__(self, scored: Scored, tilt: float, logs: Floats) -> None:
        """Runs Newton's method from `logs`, which are of the free cells' means."""
        self._scored, self.tilt = scored, tilt
        self._counts = scored.fiber.table[scored.free]
        # At this slope, the sums' means are within 0.003 standard deviations of their values.
        self.logs, _ = newton(logs, self._full_step, lambda _, slope: slope < 1e-5, 60, _RIDGE)
        self._means = np.exp(self.logs)

    def _full_step(self, means: Floats) -> Floats:
        constraints = self._scored.constraints
        self._information, sums = Information(constraints, means + _RIDGE), constraints.matrix
        return self._information.solve(sums @ (self._counts - means)) @ sums

    @cached_property
    def own_residual(self) -> Floats:
        """That of the scores of S. It is also how fast the logs change with the tilt."""
        return self.residual(self._scored.scores)

    def residual(self, scores: Floats) -> Floats:
        """What the fixed sums leave of some scores, on the free cells."""
        sums, free = self._scored.constraints.matrix, scores[self._scored.free]
        return free - self._information.solve(sums @ ((self._means + _RIDGE) * free)) @ sums

    def moments(self) -> Moments:
        """Of S on the fiber, by the normal approximation."""
        residual, counts = self.own_residual, self._counts
        return Moments(float(residual @ (self._means - counts)), float(self._means @ residual**2))

    @cached_property
    def fiber(self) -> TiltedFiber:
        plain = self._scored.fiber
        means = plain.table.astype(float)
        means[self._scored.free] = np.maximum(self._means, _TINY)
        fit = replace(plain.fit, expected=plain.design.collapse(means))
        parts = plain.table, plain.arrangement, plain.design, plain.family, plain.core
        return TiltedFiber(*parts, fit, means)

    @cached_property
    def log_observed(self) -> float:
        """The log Poisson probability of the observed table."""
        table, means = self.fiber.table, self.fiber.expected
        log_p = -CellSum(CellTerms(Term.SURPRISE, means.ravel()))(table.ravel())
        return float(table[self._scored.free] @ np.minimum(self.logs - np.log(_TINY), 0)) + log_p

    def to_depth(self, attempt: Callable[[float], tuple[T, float]], depth: float) -> T:
        """Widens Poisson windows until they leave out less than exp(-depth) of the fiber.

        An attempt gives a result, and the log Poisson probability of the tables that it found.
        """
        table = self.fiber.table
        sums = abs(self._scored.constraints.matrix) @ self._counts
        fixed = table[~self._scored.free]
        guess = min(stirling_spread(sums) + stirling_spread(fixed), stirling_spread(table) + 10)
        return deep_enough(attempt, guess, 6 * table.size, depth)


def is_spanned(constraints: Constraints, scores: Floats) -> bool:
    """Whether the sums of a configuration determine the sum of scores × counts."""
    if not len(scores):
        return True
    information, left = Information(constraints), scores
    for _ in range(2):
        left = left - information.solve(constraints.matrix @ left) @ constraints.matrix
    # The second round removes the first one's error, and leaves about 1e-15 of spanned scores.
    return bool(np.abs(left).max() <= 1e-12 * np.abs(scores).max())
