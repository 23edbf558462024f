"""The statistics: each one's observed value, its tolerance for ties, and its scorer.

Ties carry real probability, and rounding splits them. So values within a tolerance count as equal,
and each tolerance is a bound on the rounding error of that statistic on that table.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._fit.fiber import Arrangement, Fiber
from fiberwalk._fit.ratio import Refit
from fiberwalk._native.ratio import Ratio
from fiberwalk._native.scorers import CellSum, CellTerms, Keeper, LargestSplit, Scorer, Term
from fiberwalk._sampler.chain import nearby_tables
from fiberwalk._sampler.control import Control
from fiberwalk._types import Floats, Ints

TERMS = {
    "pearson": Term.PEARSON,
    "deviance": Term.DEVIANCE,
    "probability": Term.SURPRISE,
    "freeman-tukey": Term.FREEMAN_TUKEY,
    "cressie-read": Term.CRESSIE_READ,
}
_EPS = float(np.finfo(float).eps)
# Values in one batch: they stay in the second-level cache.
_BATCH = 1 << 15


@dataclass(frozen=True)
class Gauge:
    """One thread's means to score tables. After each run of a sampler, `finish` gets the values
    and the number of tables before them, and may rewrite the values."""

    scorer: Scorer
    finish: Callable[[Floats, int], None] = lambda values, position: None


class Statistic:
    name: str
    # On the scorer's scale. The reported value is this plus `offset`.
    observed = 0.0
    offset = 0.0
    tolerance = 0.0
    # Set if it is a sum over cells, which samplers can add up as they go.
    term: Term | None = None
    # Rough nanoseconds for a table, beyond drawing it, and the most tables in one run.
    cost = 0.0
    batch = _BATCH
    # Whether it may run on several threads without being asked to.
    thread_safe = True

    def gauge(self, control: Control) -> Gauge:
        raise NotImplementedError


class CellStatistic(Statistic):
    def __init__(self, fiber: Fiber, name: str) -> None:
        self.name, self.term = name, TERMS[name]
        counts, expected = fiber.table.ravel(), fiber.expected.ravel()
        self._terms = CellTerms(self.term, expected)
        self.observed = CellSum(self._terms)(counts)
        # A relative error e in the fit moves a term by about 2 e |x - m|, and the sum of those
        # distances is at most the square root of Pearson's statistic times n.
        total = float(fiber.core.sum())
        distance = min(2 * total, np.sqrt(total * 2 * (self.observed + fiber.dof)))
        self.tolerance = _EPS * (128 + np.sqrt(counts.size)) * (self.observed + distance + 1)
        if self.term is Term.SURPRISE:
            from scipy.special import gammaln

            self.offset = float(gammaln(counts + 1.0).sum()) - self.observed

    def gauge(self, control: Control) -> Gauge:
        return Gauge(CellSum(self._terms, self.observed, self.tolerance))


class LikelihoodRatio(Statistic):
    name = "likelihood ratio"

    def __init__(self, fiber: Fiber, refit: Refit, control: Control) -> None:
        self.refit = refit
        scorer = Ratio(refit, control.stop)
        self.observed = control.call(20 * refit.cost, scorer, fiber.table.ravel())
        # Newton's method stops within about 1e-13 of the maximum, and rounding does the rest.
        scale = 1 + self.observed
        self.tolerance = 1e-11 * scale + 128 * _EPS * np.sqrt(scale * fiber.core.sum())
        self.cost = refit.cost + fiber.table.size

    def gauge(self, control: Control) -> Gauge:
        return Gauge(Ratio(self.refit, control.stop))


class Scan(Statistic):
    name = "largest split Pearson"

    def __init__(self, fiber: Fiber) -> None:
        rows, cols = self._margins = fiber.row_sums, fiber.col_sums
        self.observed = LargestSplit(rows, cols)(fiber.table.ravel())
        self.cost = 2.0 * fiber.table.size
        # Rounding moves ad - bc by a few ulps of its terms, which are at most sqrt(n) deviations.
        self.tolerance = 32 * _EPS * (np.sqrt(rows.sum() * self.observed) + self.observed + 1)

    def gauge(self, control: Control) -> Gauge:
        return Gauge(LargestSplit(*self._margins))


class _OnTables(Statistic):
    """For what needs whole tables in Python, in the caller's order of rows and columns."""

    def __init__(self, fiber: Fiber) -> None:
        self._arrangement: Arrangement = fiber.arrangement
        self._shape = fiber.table.shape
        cells = fiber.arrangement.shape[0] * fiber.arrangement.shape[1]
        self.batch = int(np.clip((1 << 19) // cells, 1, 1024))
        self.cost = 10.0 * cells

    def use(self, tables: Ints, values: Floats, position: int) -> None:
        raise NotImplementedError

    def gauge(self, control: Control) -> Gauge:
        # A chain shows the scorer its first table before any run, which takes one more row.
        kept = np.zeros((self.batch + 1, self._shape[0] * self._shape[1]), dtype=np.int64)
        keeper = Keeper(kept)

        def finish(values: Floats, position: int) -> None:
            tables = kept[keeper.position - len(values) : keeper.position]
            keeper.position = 0
            self.use(self._arrangement.undo(tables.reshape(-1, *self._shape)), values, position)

        return Gauge(keeper, finish)


class Custom(_OnTables):
    thread_safe = False

    def __init__(self, fiber: Fiber, function: Callable[[Ints], Any]) -> None:
        super().__init__(fiber)
        self.name = getattr(function, "__name__", "custom").replace("<lambda>", "custom")
        self._function = function
        self.observed = float(self._call(fiber.arrangement.undo(fiber.table[None]))[0])
        # How the function rounds is unknown. Its own last digits may be wrong, and so may digits
        # that are tiny beside its variation on the fiber, as when a sum cancels to 0. But values
        # that rise towards 0, like minus a probability, have real differences down there.
        near = self._call(fiber.arrangement.undo(nearby_tables(fiber, min(self.batch + 1, 32))))
        size = abs(self.observed)
        variation = min(np.ptp(np.append(near, self.observed)), max(size, near.max()))
        self.tolerance = 32 * _EPS * size + 1e-11 * variation
        self.cost += 200

    def use(self, tables: Ints, values: Floats, position: int) -> None:
        values[:] = self._call(tables)

    def _call(self, tables: Ints) -> Floats:
        result = self._function(tables.copy())  # It may keep or change what it is given.
        try:
            values = np.atleast_1d(np.asarray(result, dtype=float))
        except (TypeError, ValueError):
            raise TypeError(
                f"`statistic` must return numbers, not {type(result).__name__}."
            ) from None
        if values.shape != tables.shape[:1]:
            raise ValueError(
                f"`statistic` must return one value for each table, but for an array of shape "
                f"{tables.shape} it returned shape {values.shape}. Reduce over axes 1 and 2."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"`statistic` returned {values[~np.isfinite(values)][0]} for a table of the fiber. "
                "Make it finite for every table, including those with empty cells."
            )
        return values


class Collector(_OnTables):
    """Not a statistic of any interest: it stores the tables."""

    name = "tables"

    def __init__(self, fiber: Fiber, out: Ints) -> None:
        super().__init__(fiber)
        self._out = out

    def use(self, tables: Ints, values: Floats, position: int) -> None:
        self._out[position : position + len(tables)] = tables
