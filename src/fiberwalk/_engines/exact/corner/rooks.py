"""The law of the sum over one group of diagonal blocks, from rook numbers, with a proved bound.

A block of a × b items holds k chosen matches in C(a, k) C(b, k) k! ways, and a group's rook numbers
r(k) are the convolution of its blocks'. By inclusion and exclusion, the matchings of n items with
exactly s_g matches in each group g number

    the sum over all k_g of  (n - K)! × the product of (-1)^(k_g - s_g) C(k_g, s_g) r_g(k_g),

where K is the sum of the k_g. The terms cancel, so they are held with many digits. About two nats
are lost for each match that chance alone would put in the blocks, which suits sparse tables.

The bound. Weigh each match of group g by any T_g > 0, and drop the signs. As C(k, s) T^s sums to
(1 + T)^k, the terms with one K then add up to at most (n - K)! times the coefficient of x^K in

    M(x) = the product over all blocks of the sum of r(k) ((1 + T_g) x)^k.

That coefficient is at most M(x) / x^K for every x, which bounds each K that is left out. For the
others, everything is scaled by one x, so that rounding and trimming lose a known share of M(x).
The whole error is taken off each weight, which leaves a lower bound, and 0 for an impossible sum.
"""

from dataclasses import dataclass, replace
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, getcontext, localcontext
from functools import cached_property
from math import ceil, inf, log, prod

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.plan import Budget
from fiberwalk._engines.exact.corner.series import Series, log_of, product
from fiberwalk._model.fit.windows import log_sum, poisson_window
from fiberwalk._types import Floats, Ints

_TOO_LARGE = "its counts are too large for rook numbers"
# Where M is taken, as distances from the best log x in units of that one's own uncertainty.
_GRID = np.concatenate([[0], 1.5 ** np.arange(20), -(1.5 ** np.arange(20))])


@dataclass(frozen=True, eq=False)
class Group:
    """The items in the rows and in the columns of each block, and the matches in all of them."""

    rows: Ints
    cols: Ints
    held: int

    @property
    def sizes(self) -> Ints:
        return np.minimum(self.rows, self.cols)


@dataclass(frozen=True, eq=False)
class _Point:
    """A choice of x and of each group's T, and what the terms of M are like there."""

    log_x: float
    log_t: Floats
    # For each group: the log of its factor of M, and the mean and variance of its k.
    logs: Floats
    means: Floats
    variances: Floats

    @property
    def log_gain(self) -> Floats:
        """Of 1 + T."""
        return np.logaddexp(0, self.log_t)

    @property
    def unheld(self) -> Floats:
        """The share of each k that is not in s, 1 / (1 + T)."""
        return np.exp(-self.log_gain)


class RookSum:
    def __init__(
        self, followed: Group, partner: Group | None, fixed: list[Group], total: int
    ) -> None:
        """The followed group's sum is only fixed together with its partner's, if it has one."""
        # A block whose own sum is fixed is an empty block among the items that it leaves.
        alone = [group for group in fixed if len(group.rows) == 1 or not group.held]
        self._total = total - sum(group.held for group in alone)
        self._groups = [followed, *([partner] if partner else [])]
        self._varying = len(self._groups)
        self._groups += [group for group in fixed if len(group.rows) > 1 and group.held]
        self._has_empty = bool(alone)
        if alone:
            rows = np.concatenate([group.rows - group.held for group in alone])
            cols = np.concatenate([group.cols - group.held for group in alone])
            self._groups.append(Group(rows, cols, 0))
        self._held = np.array([group.held for group in self._groups])

    def cost(self, tilt: float, depth: float, budget: Budget) -> float:
        """Of `law`. Raises OutOfReachError if even finding that is over the budget."""
        point, cancelled = self._start(tilt, budget)
        digits = ceil((cancelled + depth + 5 * log(self._total + 2)) / log(10))
        return costs.ROOK_ITEM * self._total + self._cost(point, digits)

    @cached_property
    def _majorant(self) -> "_Majorant":
        return _Majorant(self._groups, self._total)

    def _start(self, tilt: float, budget: Budget) -> tuple[_Point, float]:
        """The point of the bound, and a guess at the nats that cancel. If that is too low, the sum
        shows it, and is done again."""
        budget.spend(costs.ROOK_ITEM * self._total, _TOO_LARGE)
        point = self._best_point(self._majorant, tilt)
        by_chance = float(point.means @ point.unheld)
        crowding = min(by_chance / (self._total - int(self._held.sum()) + 1), 1)
        cancelled = (2 + 3 * crowding) * by_chance + 3 * len(self._groups) + 6
        budget.check(self._cost(point, ceil(cancelled / log(10))), _TOO_LARGE)
        return point, cancelled

    def law(self, tilt: float, depth: float, budget: Budget) -> tuple[Floats, Floats]:
        """How far each sum is from the observed one, and lower bounds on the logs of their weights.

        Under the tilt, they lack at most exp(-depth) of their mass. Raises OutOfReachError.
        """
        (point, cancelled), majorant = self._start(tilt, budget), self._majorant
        # These bound the weights times exp(tilt × change), over all sums.
        weighed = self._held > 0
        weighed[: self._varying] = True
        unweighing = float(self._held[weighed] @ point.log_t[weighed])
        at_point, least = (bound - unweighing for bound in majorant.bounds(point))
        # Each weight loses up to twice the error, and each K that is left out adds to the error.
        margin = depth + log(2 * (self._total + 1)) + log(self._total + 2)
        while True:
            allowed = least.max() - cancelled - margin
            first, last = np.flatnonzero(least > allowed)[[0, -1]].tolist()
            # Rounding and trimming lose less than this many times 10^-digits of M. A term goes
            # through at most 20 roundings an item, each by 5 of those units. There are about two
            # partial products a block, and each of their n + 1 coefficients loses one unit.
            roundings = 1000 * (self._total + 2) * (majorant.blocks + 2)
            digits = ceil((at_point[first : last + 1].max() - allowed + log(roundings)) / log(10))
            budget.spend(self._cost(point, digits), _TOO_LARGE)
            with localcontext(Context(digits, Emin=MIN_EMIN, Emax=MAX_EMAX)):
                weights = self._weights(point, first, last)
                logs = np.array([log_of(w) if w > 0 else -inf for w in weights.terms])
            changes = np.arange(weights.start, weights.stop) - float(self._held[0])
            excess = logs + tilt * changes - allowed - log(self._total + 2)
            sure = excess > log(2)
            logs = logs[sure] + np.log1p(-np.exp(-excess[sure]))
            log_mass = float(log_sum(logs + tilt * changes[sure]))
            if log_mass - margin >= allowed + log(2):
                return changes[sure], logs
            cancelled = min(least.max() - log_mass + 2, 2 * cancelled + depth)

    def _best_point(self, majorant: "_Majorant", tilt: float) -> _Point:
        """Where the bound is about as small as it can be. Any other would only cost digits."""
        # The groups of one pool have their sum fixed together, so that their T's move together.
        pool = np.maximum(np.arange(len(self._groups)) - self._varying + 1, 0)
        is_free = np.bincount(pool, self._held) > 0
        is_free[0] = self._varying > 1
        log_t = np.zeros(len(pool))
        log_t[0] = tilt
        if self._has_empty:
            log_t[-1] = -inf
        log_x = -log(self._total - self._held.sum() + 1)
        for _ in range(60):
            point = majorant.at(log_x, log_t)
            share = 1 - point.unheld
            lack = np.bincount(pool, self._held - share * point.means) * is_free
            slope = np.bincount(
                pool, share * (share * point.variances + point.unheld * point.means)
            )
            step = np.clip(lack / (slope + 0.5), -1.5, 1.5)
            matches = point.means.sum() + point.variances @ (share * step[pool])
            left = max(self._total - matches, 0) + 1
            shift = float(np.clip(-log(left) - log_x, -1, 1))
            if step @ lack + left * shift**2 < 0.1:
                break
            # A group's terms depend on (1 + T) x, which the shift should leave as it is.
            log_x, log_t = log_x + shift, log_t + (step - shift * is_free)[pool]
        return point

    def _cost(self, point: _Point, digits: int) -> float:
        depth, cost = digits * log(10), 0.0
        lengths: list[float] = []
        for group, variance in zip(self._groups, point.variances.tolist(), strict=True):
            size, parts = int(group.sizes.sum()), len(group.rows)
            while parts > 1:
                length = min(size / parts + 1, _width(variance / parts, depth))
                cost += costs.rook_product(parts * length, digits)
                parts = (parts + 1) // 2
            lengths.append(min(size + 1, _width(variance, depth)))
        # For one s of a group, its k has about the spread of a Poisson count.
        spreads = np.minimum(lengths, [_width(mean, depth) for mean in point.means * point.unheld])
        fixed = float(spreads[self._varying :].sum()) + 1
        cost += costs.rook_product(fixed, digits) * log(len(lengths) - self._varying + 1)
        terms = 3.0 * sum(int(group.sizes.sum()) for group in self._groups)
        terms += sum(lengths[: self._varying]) * fixed
        if self._varying == 1:
            cost += costs.rook_step(digits) * (lengths[0] + spreads[0] / 2) * spreads[0]
        else:
            sums, each = min(lengths[:2] + spreads[:2] / 2), float(spreads[:2].sum())
            cost += sums * costs.rook_product(each, digits)
            terms += 7 * sums * each
        return float(cost + terms * costs.rook_term(digits))

    def _weights(self, point: _Point, first: int, last: int) -> Series:
        """For each sum of the followed group, its matchings over n!, from the K in this range."""
        x = _short(point.log_x)
        groups = [
            _Rooks(group, x, _short(point.log_x + gain))
            for group, gain in zip(self._groups, point.log_gain.tolist(), strict=True)
        ]
        n, varying, held = self._total, self._varying, self._held.tolist()
        start = 1 / (x**first * _falling(n, first))
        rest = Series.of_ratios(first, start, [1 / (x * (n - k)) for k in range(first, last)])
        fixed = product([groups[g].holding(held[g]) for g in range(varying, len(groups))])
        if not len(fixed.terms):  # The digits are too few to show any matching.
            return fixed
        fixed = fixed.alternating(sum(held[varying:]))
        # The ways to finish a matching, for each number of chosen matches in the varying groups.
        low = sum(group.series.start for group in groups[:varying])
        high = sum(group.series.stop - 1 for group in groups[:varying]) + 1
        rests = rest.on(low + fixed.start, high + fixed.stop - 1)
        finishes = Series(low, np.correlate(rests, fixed.terms))
        if varying == 1:
            return groups[0].by_sum(finishes)
        both, weights = held[0] + held[1], []
        finishes = finishes.alternating(both)
        own, other = groups[0].sums, groups[1].sums
        sums = range(max(own.start, both - other[-1]), min(own[-1], both - other.start) + 1)
        for s in sums:
            pair = product([groups[0].holding(s), groups[1].holding(both - s)])
            weights.append(pair.terms @ finishes.on(pair.start, pair.stop))
        return Series(sums.start, np.array(weights, dtype=object))


class _Majorant:
    """M, in floating point. It has a term for each k of each block."""

    def __init__(self, groups: list[Group], total: int) -> None:
        from scipy.special import gammaln

        self._log_factorials = factorials = gammaln(np.arange(total + 1) + 1.0)
        rows = np.concatenate([group.rows for group in groups])
        cols = np.concatenate([group.cols for group in groups])
        self.blocks, sizes = len(rows), np.minimum(rows, cols) + 1
        self._group = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
        self._starts, self._block = np.cumsum(sizes) - sizes, np.repeat(range(len(rows)), sizes)
        self._k = k = np.arange(sizes.sum()) - self._starts[self._block]
        a, b = rows[self._block], cols[self._block]
        ways = factorials[a] - factorials[a - k] + factorials[b] - factorials[b - k]
        self._log_rooks = ways - factorials[k]

    def at(self, log_x: float, log_t: Floats) -> _Point:
        k, block = self._k, self._block
        logs = self._log_rooks + k * (log_x + np.logaddexp(0, log_t))[self._group][block]
        tops = np.maximum.reduceat(logs, self._starts)
        terms = np.exp(logs - tops[block])
        sums = np.bincount(block, terms)
        means = np.bincount(block, terms * k) / sums
        variances = np.bincount(block, terms * (k - means[block]) ** 2) / sums
        by_group = np.zeros((len(log_t), 3))
        np.add.at(by_group, self._group, np.column_stack([tops + np.log(sums), means, variances]))
        return _Point(log_x, log_t, *by_group.T)

    def bounds(self, point: _Point) -> tuple[Floats, Floats]:
        """For each K, the log of M(x) (n - K)! / (x^K n!): at the point, and the least of many."""
        matches = np.arange(min(len(self._k) - self.blocks + 1, len(self._log_factorials)))
        # The 0.01 is far more than the rounding of these logs.
        rest = self._log_factorials[::-1][matches] - self._log_factorials[-1] + 0.01
        least = np.full(len(matches), inf)
        for log_x in point.log_x + _GRID / np.sqrt(point.variances.sum() + 1):
            np.minimum(least, self.at(log_x, point.log_t).logs.sum() - matches * log_x, out=least)
        return point.logs.sum() - matches * point.log_x + rest, least + rest


class _Rooks:
    """A group's r(k) x^k, trimmed where r(k) y^k is negligible, with y = (1 + T) x."""

    def __init__(self, group: Group, x: Decimal, y: Decimal) -> None:
        blocks = [
            Series.of_ratios(
                0, Decimal(1), [y * ((a - k) * (b - k)) / (k + 1) for k in range(size)]
            )
            for a, b, size in np.column_stack([group.rows, group.cols, group.sizes]).tolist()
        ]
        series, share = product(blocks), x / y
        powers = Series.of_ratios(0, share**series.start, [share] * (len(series.terms) - 1))
        self.series = replace(series, terms=series.terms * powers.terms)
        # Among the terms of one k, k - s is binomial, and has lighter tails than a Poisson count.
        means = float(share) * np.array([series.start, series.stop]) + [0, 1e-300]
        low, high = poisson_window(means, getcontext().prec * log(10))
        self._unheld = range(low[0], min(high[1] + 1, series.stop))
        self.sums = range(max(series.start - self._unheld[-1], 0), series.stop - self._unheld.start)

    def holding(self, s: int) -> Series:
        """The terms C(k, s) r(k) x^k."""
        start = max(s + self._unheld.start, self.series.start)
        stop = min(s + self._unheld.stop, self.series.stop)
        if start >= stop:
            return Series(0, self.series.terms[:0])
        ways = _falling(start, start - s) / _falling(start - s, start - s)
        ratios = [Decimal(k) / (k - s) for k in range(start + 1, stop)]
        return Series(
            start, Series.of_ratios(start, ways, ratios).terms * self.series.on(start, stop)
        )

    def by_sum(self, finishes: Series) -> Series:
        """For every s, the sum of (-1)^(k - s) C(k, s) r(k) x^k finishes(k).

        With j = k - s, that is a sum of terms over j!, and Horner's rule needs only small factors.
        """
        series, sums, unheld = self.series, self.sums, self._unheld
        factorials = _factorials(min(sums.start, series.start), series.stop)
        span = series.start, series.stop
        terms = series.terms * finishes.on(*span) * factorials.on(*span)
        padded = Series(series.start, terms).on(sums.start + unheld.start, sums.stop + unheld.stop)
        totals = np.full(len(sums), Decimal(0))
        for place, j in enumerate(unheld):
            totals = totals * Decimal(-j) + padded[place : place + len(sums)]
        last = (-1) ** unheld[-1] * _factorials(unheld[-1], unheld.stop).terms[0]
        return Series(sums.start, totals / (factorials.on(sums.start, sums.stop) * last))


def _factorials(start: int, stop: int) -> Series:
    return Series.of_ratios(start, _falling(start, start), range(start + 1, stop))


def _falling(n: int, count: int) -> Decimal:
    """n! / (n - count)!."""
    return Decimal(prod(range(n - count + 1, n + 1), start=Decimal(1)))


def _short(logarithm: float) -> Decimal:
    """The number that has this logarithm, with few digits so that it is quick to multiply by."""
    return Decimal(logarithm).exp(Context(18, Emin=MIN_EMIN, Emax=MAX_EMAX))


def _width(variance: float, depth: float) -> float:
    """About how many values of a count have a chance above exp(-depth)."""
    return float(2 * (2 * variance * depth) ** 0.5 + depth / 5)
