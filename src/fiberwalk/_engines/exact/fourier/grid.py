"""How many angles each axis gets, and which terms are small enough to drop.

The trapezoid rule with N angles gives the chance that a sum is at its value modulo N. The excess is
the aliasing, and the sizes come from a proved bound on it. The thresholds are only guesses from the
normal approximation: the kernel adds up a proved bound on whatever they make it drop.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp, lgamma, log, pi, prod, sqrt

import numpy as np

from fiberwalk._core.costs import fourier as costs
from fiberwalk._engines.exact.fourier.rows import Rows, TiltedRows
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.exact.fourier import LONGEST_AXIS
from fiberwalk._types import Floats, Ints

ROUNDOFF = 2.0**-53
SPLIT_ROUNDOFF = 2.0**-75
# The largest value of sqrt(x) exp(-x) I0(x), rounded up.
_BESSEL = 0.47
# The shares of the allowed error that go to aliasing, to dropped terms at the last column and
# before it, and to rounding. They are round figures, and they decide only the cost.
_ALIASED, _DROPPED_LAST, _DROPPED_EARLY, _ROUNDED = 0.3, 0.25, 0.05, 0.1
# Chernoff's bound is tried at these multiples of the exponent that suits a normal law.
_EXPONENTS = 2.0 ** np.array([-9, -7, -5, -4, -3, -2.4, -1.8, -1.3, -0.9, -0.6, -0.3, 0, 0.4, 1, 2])
# Nothing is dropped at a G below this, where its own rounding would weaken the bound.
_LEAST_LIMIT = 0.01


@dataclass(frozen=True, eq=False)
class Grid:
    tilted: TiltedRows
    sizes: Ints
    # The least value of the score's sum that is given a chance, measured from the observed one.
    first: int
    # A bound on what aliasing adds to any one chance, and on the chance of all the values beyond.
    aliasing: float
    # The standard deviation of each sum given those after it, and the error allowed in a chance.
    deviations: Floats
    allowed: float

    @classmethod
    def of(cls, tilted: TiltedRows, depth: float) -> "Grid":
        """For errors that add up to about exp(-depth) of the fiber's mass."""
        rows = tilted.rows
        residuals, deviations = _residuals(tilted)
        log_mass = -0.5 * np.log1p(2 * pi * deviations[1:] ** 2).sum()
        values = 1 + rows.is_needed[0] * (2 * sqrt(2 * depth + 20) * deviations[0] + 10)
        allowed = exp(log_mass - depth) / values
        each_tail = _ALIASED * allowed / (2 * rows.is_needed.sum())
        least = np.maximum(deviations * sqrt(depth), 1).astype(np.int64)
        down, up = _reaches(tilted, residuals, deviations, least, -log(each_tail))

        sizes = np.where(rows.is_needed, np.maximum(np.maximum(down, up), least), 1)
        first = 0
        if rows.is_needed[0]:
            first, sizes[0] = 1 - down[0], max(down[0] + up[0] - 1, 1)
        if not sizes.max() <= LONGEST_AXIS:
            raise OutOfReachError("its sums have too many values for Fourier inversion")
        sizes[0] = _smooth_size(int(sizes[0]))
        aliasing = _ALIASED * allowed
        return cls(tilted, sizes.astype(np.int64), int(first), aliasing, deviations, allowed)

    @property
    def rows(self) -> Rows:
        return self.tilted.rows

    @property
    def points(self) -> float:
        return prod(self.sizes.astype(float).tolist())

    @property
    def power(self) -> float:
        """Both a term and its derivative by any item's factor are bounded through G ** power."""
        return (self.rows.items - 1) / 2

    @property
    def plain_rounding(self) -> float:
        """A bound on the error of a term that is found in doubles, over its G ** power."""
        _, cols, axes = self.rows.weights.shape
        return 1.65 * ROUNDOFF * (self.rows.items * (cols + 7) + 4 * axes + 8)

    @property
    def split_rounding(self) -> float:
        """The same for split numbers, as far as it comes from the rows' factors and the phase."""
        cols, outer = self.rows.weights.shape[1], self.rows.outer
        roots = 2 * int(self.sizes.max()).bit_length() + 2
        factor = (outer + 1) * (roots + cols) + cols
        return 1.65 * SPLIT_ROUNDOFF * (self.rows.items * factor + (outer + cols) * roots)

    @property
    def outer_points(self) -> float:
        """Half of the first axis is enough, by symmetry."""
        return (self.sizes[0] // 2 + 1) * self.sizes[1 : self.rows.outer].prod(dtype=float)

    @property
    def allowed_drop(self) -> float:
        """What the terms that are dropped at the columns should add up to."""
        return (_DROPPED_LAST + _DROPPED_EARLY) * self.allowed * self.points / 2

    @cached_property
    def thresholds(self) -> Floats:
        """Terms whose bound is below these are dropped on the outer axes, dropped at each later
        column, and found in plain doubles."""
        outer, cols = self.rows.outer, self.rows.weights.shape[1]
        # A term's error counts twice in the width of the bounds on a chance.
        total = self.allowed * self.points / 2
        bounds = [_DROPPED_EARLY * total / self.points]
        for col in range(1, cols):
            share = _DROPPED_LAST if col == cols - 1 else _DROPPED_EARLY / (cols - 2)
            later = prod(self.sizes[outer + col + 1 :].astype(float).tolist())
            bounds.append(self._bound(share * total / later, outer + col + 1))
        in_doubles = self._bound(_ROUNDED * total / self.plain_rounding, outer + cols)
        return np.array([*bounds, max(in_doubles, bounds[-1])])

    def limits(self, caution: float = 1.0) -> Floats:
        """The thresholds as values of G, with those of the columns divided by `caution`."""
        thresholds = self.thresholds.copy()
        thresholds[1:] /= caution
        limits = thresholds ** (1 / self.power)
        return np.where(limits < _LEAST_LIMIT, 0, limits)

    def _bound(self, total: float, axes: int) -> float:
        """The bound below which the terms on the first so many axes add up to about this total."""
        bound, dimension = min(total, 1), np.count_nonzero(self.sizes[:axes] > 1)
        for _ in range(3):
            # The terms below a bound add up to about the bound times the number of points in a
            # shell just beyond it, over which they fall by a factor of e.
            beyond = bound / 20
            shell = self.kept(beyond, axes) * dimension / -log(beyond)
            bound = min(total / max(shell, 1), 1)
        return bound

    def kept(self, bound: float, axes: int) -> float:
        """About how many points on the first so many axes have terms above a bound."""
        radius = sqrt(self.rows.items * max(1 - bound ** (1 / self.power), 0))
        every = zip(self.sizes[:axes].tolist(), self.deviations[:axes].tolist(), strict=True)
        used = [(size, deviation) for size, deviation in every if size > 1]
        half = len(used) / 2
        # The side of a cube that has the volume of the ellipsoid, in turns.
        side = radius * exp((half * log(pi) - lgamma(half + 1)) / max(len(used), 1)) / (2 * pi)
        return prod(max(size * min(side / deviation, 1.0), 1.0) for size, deviation in used)

    def cost(self, outer_points: float = 0.0, nodes: float = 0.0, terms: float = 0.0) -> float:
        """Given what is known of the work. The main peak alone takes at least so much."""
        axes = len(self.sizes)
        kept, split = (self.kept(bound, axes) / 2 for bound in self.thresholds[-2:].tolist())
        nodes = max(nodes, self.kept(self.thresholds[-2], axes - 1) / 2)
        work = outer_points, nodes, max(terms, kept), split * (self.thresholds[-1] < 1)
        shape, steps = self.rows.counts.shape, len(self.rows.chain)
        return costs.inversion(shape, steps, int(self.sizes.sum()), *work)


def _residuals(tilted: TiltedRows) -> tuple[Floats, Floats]:
    """Each sum's weights less their regression on the later sums, and what spread that leaves.

    Where the later sums are at their values, the residual sum equals the sum itself. That is true
    of any coefficients, so their accuracy does not matter.
    """
    rows, chances = tilted.rows, tilted.chances
    # The floor keeps the regression defined where the tilt has all but emptied a cell.
    means = (rows.totals[:, None] * chances + 1e-6 * rows.free).ravel()
    centred = rows.weights - np.einsum("ij,ija->ia", chances, rows.weights)[:, None]
    residuals = centred.reshape(len(means), -1) * rows.is_needed
    deviations = np.zeros(residuals.shape[1])
    for axis in np.flatnonzero(rows.is_needed)[::-1].tolist():
        weighted = means * residuals[:, axis]
        variance = max(float(weighted @ residuals[:, axis]), 1e-12)
        residuals[:, :axis] -= np.outer(
            residuals[:, axis], weighted @ residuals[:, :axis] / variance
        )
        deviations[axis] = sqrt(variance)
    return residuals.reshape(centred.shape), deviations


def _reaches(
    tilted: TiltedRows, residuals: Floats, deviations: Floats, least: Ints, depth: float
) -> Floats:
    """For each sum, how far down and up it must be to have a chance below exp(-depth).

    That chance is of the event that the sum is so far out, that the later sums are at their values,
    and that all the columns' sums are at theirs modulo sizes of at least `least`. It is Chernoff's
    bound, times a bound on the last of these chances under Chernoff's change of measure.
    """
    rows = tilted.rows
    usual = sqrt(2 * depth) / np.maximum(deviations, 1)
    exponents = np.array([-1, 1])[:, None, None] * usual[:, None] * _EXPONENTS
    # From here on the arrays are [column, row, side, axis, exponent], and lose their first axes.
    scores = residuals.transpose(1, 0, 2)[:, :, None, :, None]
    logs = tilted.log_chances.T[..., None, None, None] + scores * exponents
    top = logs.max(axis=0)
    chances = np.exp(np.maximum(logs - top, -700))
    normalisers = chances.sum(axis=0)
    chances /= normalisers
    observed = np.einsum("ij,ija->a", rows.counts, residuals)[:, None]
    chernoff = np.tensordot(rows.totals, top + np.log(normalisers), 1) - observed * exponents

    pairs = np.einsum("i,ji...->j...", rows.totals, chances[1:] * chances[:-1].cumsum(axis=0))
    at_value = _BESSEL / np.sqrt(pairs + 1e-300) + 1 / least[rows.outer + 1 :, None, None, None]
    local = np.log(np.minimum(at_value, 1)).sum(axis=0)
    return np.ceil(((chernoff + local + depth) / np.abs(exponents)).min(axis=2))


def _smooth_size(least: int) -> int:
    """The next size with no prime factor above 5, for which the FFT's rounding is known."""
    odd_parts = 1, 3, 5, 9, 15, 25, 27, 45, 75
    return min(odd << (ceil(least / odd) - 1).bit_length() for odd in odd_parts)
