"""The law of the sum over one group of diagonal blocks, when the other groups' sums are fixed.

A forward sweep takes the group's blocks and a backward sweep the others. Each carries a matrix: the
chance of so many matches s in the corner, with so many items held in the blocks that it has taken.
With Poisson means, a step's chance is the product

    Binomial(alpha | u) Binomial(beta | v) Poisson(delta)
        Poisson(b - alpha - delta) Poisson(a - beta - delta)

so both the sum over alpha and the step itself are products of matrices. Their cost is the fourth
power of a window's width, and Poisson windows are three times as wide as a fiber needs. So these
windows follow each count's variance on the fiber.

Where alpha or delta varies widely, every h-th value is taken h times. For a count of variance v
that is a sum of independent trials, this errs by at most 2 exp(-v (1 - cos(2 pi / h))) of the sum,
and h keeps that as small as what the windows leave out. A second run, with narrower windows and
longer strides, checks both. The variances are approximate, so neither is a proof, and a law from
here is never called exact. `rooks.py` has a proved bound, but is slow for few blocks of many items.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import acos, exp, log, pi

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fiberwalk._core.costs import effects as costs
from fiberwalk._engines.exact.corner.recursion import Recursion, as_array
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.family import Blocks
from fiberwalk._model.fit.ratio import Pair
from fiberwalk._model.fit.windows import log_poisson, log_sum, poisson_window
from fiberwalk._types import Floats, Ints, Mask

_TOO_LARGE = "its counts are too large for the corner recursion"
# The depth of the narrower run, and the deepest at which chances stay clear of underflow.
_NARROW, _DEEPEST = 12.0, 500.0
# Strides err by a share of each value's own chance, so a deep window needs no shorter ones.
_STRIDE_DEPTH = 24.0
# Numbers in one temporary array.
_PIECE = 1 << 22


@dataclass(frozen=True)
class _Count:
    """A sum of cells, under the fit."""

    mean: float
    variance: float
    observed: int
    least: int
    most: int

    def window(self, depth: float, stride: int = 1) -> range:
        """By Bennett's bound, which holds for a sum of independent trials with this variance."""
        spread = self.variance + 0.25
        reach = int(poisson_window(spread, depth)[1]) - spread + 1
        high = min(int(self.mean + reach), self.most)
        low = min(max(int(self.mean - reach), self.least), high)
        return range(low + (self.observed - low) % stride, high + 1, stride)


@dataclass(frozen=True)
class _Windows:
    """For one step. `moved` is alpha + beta, and `held` includes the step's own block."""

    before: range
    after: range
    alpha: range
    beta: range
    moved: range
    delta: range
    held: range
    alpha_stride: int


class DiagonalSum:
    def __init__(
        self,
        pair: Pair,
        family: Blocks,
        level: int,
        partner: int,
        variance: Callable[[Floats], float],
        budget: float,
    ) -> None:
        """The group is the larger model's `level`, whose sum is only fixed together with that of
        `partner`. `variance` gives that of the sum over some cells of the core."""
        count = len(family.group)
        self._budget = budget - 6 * count * (costs.VARIANCE_CELL * pair.core.size + costs.LAYER)
        if self._budget < 0:
            raise OutOfReachError("it has too many blocks for the corner recursion")
        rows, cols = np.argsort(family.row_block), np.argsort(family.col_block)
        levels = pair.larger.level[rows[:count], cols[:count]]
        # In each group, the small blocks come late, since they put an end to long strides.
        small = -pair.expected[rows[:count], cols[:count]]
        order = np.lexsort((small, levels, levels != partner, levels != level))
        step_of = np.append(np.argsort(order), count)
        steps = step_of[family.row_block], step_of[family.col_block]
        self._recursion = Recursion(pair.core, pair.expected, *steps)
        self._variance, self._blocks = variance, count
        self._forward, self._is_linked = int((levels == level).sum()), partner in levels
        # The steps after which the backward sweep has a whole group, whose sum is fixed.
        levels = levels[order]
        opens = np.append(True, levels[1:] != levels[:-1])
        self._closes = np.append(opens & (levels != level) & (levels != partner), True)
        # The last step that a sweep takes in each group must be able to make up any sum.
        self._makes_up = np.append(opens & (levels != level), False)
        self._makes_up[self._forward - 1] = True
        self._counts = [self._counts_of(t) for t in range(len(self._recursion.steps))]

    def law(self, depth: float) -> tuple[Floats, Floats]:
        """How far each sum is from the observed one, and its log Poisson probability less that of
        the observed core."""
        recursion, windows = self._recursion, 12 * len(self._counts)
        extra, narrow, fine = log(windows), _NARROW, _STRIDE_DEPTH
        while depth <= _DEEPEST:
            plan = self._windows(depth + extra, fine + extra)
            check = self._windows(narrow + extra, narrow + extra + 2)
            self._budget -= sum(map(_cost, plan[:-1] + check[:-1]))
            if self._budget < 0:
                raise OutOfReachError(_TOO_LARGE)
            (sums, logs), (inner, rough) = self._sum(plan), self._sum(check)
            total = float(log_sum(logs))
            if total > -np.inf:
                gaps = np.exp(logs - total)
                gaps[inner.start - sums.start :][: len(inner)] -= np.exp(rough - total)
                if np.abs(gaps).sum() < exp(-_NARROW):
                    changes = as_array(sums) - recursion.counts.diagonal()[: self._forward].sum()
                    observed = log_poisson(recursion.counts, recursion.fitted).sum()
                    return 1.0 * changes, logs - observed
            depth, narrow, fine = 2 * depth, 2 * narrow, 2 * fine
        raise OutOfReachError("its tail is too far out for the corner recursion")

    def _counts_of(self, t: int) -> dict[str, _Count]:
        row, col = np.ogrid[: len(self._recursion.steps), : len(self._recursion.steps)]
        alpha, beta = (row < t) & (col == t), (row == t) & (col < t)
        taken = row <= t if t < self._forward else (row >= t) & (row < self._blocks)
        is_fixed = t >= self._forward and self._closes[t]
        is_alone = is_fixed and t < self._blocks and self._closes[t + 1]
        return {
            "after": self._count((row <= t) & (col <= t)),
            "alpha": self._count(alpha),
            "beta": self._count(beta),
            "moved": self._count(alpha | beta),
            "delta": self._count((row == t) & (col == t), is_alone),
            "held": self._count(taken & (row == col), is_fixed),
        }

    def _count(self, cells: Mask, is_fixed: bool = False) -> _Count:
        recursion = self._recursion
        counts = recursion.counts
        observed = int(counts[cells].sum())
        if is_fixed or cells.all() or not cells.any():
            return _Count(observed, 0.0, observed, observed, observed)
        variance = self._variance(
            cells[np.ix_(recursion.row_step, recursion.col_step)].astype(float)
        )
        most = min(counts[cells.any(axis=1)].sum(), counts[:, cells.any(axis=0)].sum())
        return _Count(float(recursion.fitted[cells].sum()), variance, observed, 0, int(most))

    def _windows(self, depth: float, stride_depth: float) -> list[_Windows]:
        """Of all the strides that some block can take, the one that is cheapest."""
        # Given the group's sum as well, a block has at least about half its variance.
        longest = [_stride(counts["delta"].variance / 2, stride_depth) for counts in self._counts]
        plans = [self._plan(depth, stride_depth, h, longest) for h in sorted(set(longest))]
        return min(plans, key=lambda plan: sum(map(_cost, plan[:-1])))

    def _plan(
        self, depth: float, stride_depth: float, stride: int, longest: list[int]
    ) -> list[_Windows]:
        plan, before, last = [], range(1), len(self._counts) - 1
        held_stride = stride
        for t, counts in enumerate(self._counts):
            own = 1 if self._makes_up[t] or t == last or longest[t] < stride else stride
            held_stride = min(held_stride, own) if t < self._forward else 1
            strides = {"delta": own, "held": held_stride}
            ranges = {k: count.window(depth, strides.get(k, 1)) for k, count in counts.items()}
            alpha_stride = _stride(self._alpha_variance(t), stride_depth)
            plan.append(_Windows(before, **ranges, alpha_stride=alpha_stride))
            before = plan[-1].after
        return plan

    def _alpha_variance(self, t: int) -> float:
        """Given s, delta and alpha + beta, when six counts move with it. It is on the low side."""
        step, fitted = self._recursion.steps[t], self._recursion.fitted
        parts = fitted[:t, t + 1 :], fitted[t + 1 :, :t], fitted[t + 1 :, t], fitted[t, t + 1 :]
        means = [step.alpha, step.beta, *(float(part.sum()) for part in parts)]
        return 0.8 / sum(1 / max(mean, 1e-9) for mean in means)

    def _sum(self, plan: list[_Windows]) -> tuple[range, Floats]:
        """The group's sums, and their log Poisson probabilities."""
        split, trace = self._forward, self._recursion.counts.diagonal()
        behind, log_behind = self._sweep(plan, range(split), forwards=True)
        ahead, log_ahead = self._sweep(plan, range(len(plan) - 1, split - 1, -1), forwards=False)
        held = as_array(plan[split - 1].held)
        if self._is_linked:
            place = trace[: self._blocks].sum() - held - plan[split].held.start
            ahead = ahead.take(place, axis=1, mode="clip") * (place >= 0) * (place < ahead.shape[1])
        with np.errstate(divide="ignore"):
            logs = np.log((behind * ahead).sum(axis=0)) + log_behind + log_ahead
        return plan[split - 1].held, logs

    def _sweep(self, plan: list[_Windows], steps: range, forwards: bool) -> tuple[Floats, float]:
        """The matrix of (s, held) where the sweep ends, and the log of the factor taken from it."""
        state, held, log_scale = np.ones((1, 1)), range(1), 0.0
        for t in steps:
            windows = plan[t]
            grown = np.zeros(
                (len(windows.after if forwards else windows.before), len(windows.held))
            )
            for delta, chances, before, after in self._transitions(t, windows):
                added = delta if t < self._blocks else 0
                source, target = _overlap(held, added, windows.held)
                if forwards:
                    grown[after, target] += chances @ np.ascontiguousarray(state[before, source])
                else:
                    grown[before, target] += chances.T @ np.ascontiguousarray(state[after, source])
            top = float(grown.max(initial=0.0)) or 1.0
            state, held, log_scale = grown / top, windows.held, log_scale + log(top)
        return state, log_scale

    def _transitions(self, t: int, windows: _Windows) -> Iterator[tuple[int, Floats, slice, slice]]:
        """For each delta, the chances to go from some s before the step to some s after it.

        Their matrix has a row for each s after, and the slices say where in the windows it lies.
        """
        step, fitted = self._recursion.steps[t], self._recursion.fitted
        before = as_array(windows.before)[:, None]
        u, v = step.rows_before - before, step.cols_before - before
        if t == len(self._counts) - 1:  # The last step closes every open item, which fixes delta.
            chances = np.exp(log_poisson(step.b - u, step.delta)) * (u >= 0) * (v >= 0)
            for k, value in enumerate((step.b - u).ravel().tolist()):
                yield value, chances[k : k + 1], slice(k, k + 1), slice(1)
            return
        # Beta runs backwards, so that one value of alpha + beta pairs two runs of columns.
        alpha, beta = as_array(windows.alpha), as_array(windows.beta)[::-1]
        open_rows = _binomial(alpha, u, step.alpha, fitted[:t, t + 1 :].sum())
        open_cols = _binomial(beta, v, step.beta, fitted[t + 1 :, :t].sum())
        height, width = len(windows.moved), len(before)
        # Row r and column s of `skewed` hold the chance of moving r - s items from that s.
        skewed = np.zeros((height + width - 1, width))
        row, item = skewed.strides
        band = as_strided(skewed, (height, width), (row, row + item))
        ends = range(windows.before.start, windows.before.start + len(skewed))
        stride = windows.alpha_stride
        each = max(1, _PIECE // max(height * width, 1))
        for start in range(0, len(windows.delta), each):
            deltas = windows.delta[start : start + each]
            delta = as_array(deltas)[:, None]
            new_col = log_poisson(step.b - alpha - delta, fitted[t + 1 :, t].sum())
            new_col = np.exp(new_col + log_poisson(delta, step.delta)) * (stride * deltas.step)
            new_row = np.exp(log_poisson(step.a - beta - delta, fitted[t, t + 1 :].sum()))
            chances = np.empty((len(deltas), height, width))
            for k, moved in enumerate(windows.moved):
                i, j = _overlap(windows.alpha, -moved, range(-beta[0], 1 - beta[-1]))
                i, j = slice(i.start, i.stop, stride), slice(j.start, j.stop, stride)
                new, old = new_col[:, i] * new_row[:, j], open_rows[:, i] * open_cols[:, j]
                chances[:, k] = new @ old.T
            for k, value in enumerate(deltas):
                band[:] = chances[k]
                rows, after = _overlap(ends, value + windows.moved.start, windows.after)
                yield value, skewed[rows], slice(None), after


def _cost(windows: _Windows) -> float:
    before, delta, moved = len(windows.before), len(windows.delta), len(windows.moved)
    pairs = len(windows.alpha) * len(windows.beta) / windows.alpha_stride
    terms = before * delta * (pairs + len(windows.after) * len(windows.held) * 0.75)
    pieces = 1 + delta * moved * before // _PIECE
    entries = pairs * (before * pieces + delta) + 3 * before * delta * moved
    calls = moved * pieces + delta + 20
    return costs.MATRIX_TERM * terms + costs.MATRIX_ENTRY * entries + costs.ARRAY_CALL * calls


def _stride(variance: float, depth: float) -> int:
    return int(2 * pi / acos(1 - depth / variance)) if 2 * variance > depth else 1


def _overlap(source: range, shift: int, target: range) -> tuple[slice, slice]:
    """The places in each range of the values that `shift` takes from one into the other.

    Those values must fall on the target's own.
    """
    first = max(-((source.start + shift - target.start) // source.step), 0)
    count = max(min(-((source.start + shift - target.stop) // source.step), len(source)) - first, 0)
    start = (source.start + first * source.step + shift - target.start) // target.step
    step = max(source.step // target.step, 1)
    return slice(first, first + count), slice(start, start + count * step, step)


def _binomial(taken: Ints, total: Ints, mean_taken: float, mean_left: float) -> Floats:
    """The chance that a Poisson count is `taken`, given its total with another."""
    both = log_poisson(total, mean_taken + mean_left)
    split = log_poisson(taken, mean_taken) + log_poisson(total - taken, mean_left)
    return np.exp(split - np.where(both > -np.inf, both, 0.0))
