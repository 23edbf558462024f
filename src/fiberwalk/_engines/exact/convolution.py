"""Independent strata: their values of S add up, so their laws are convolved."""

from dataclasses import replace
from math import log, log2, sqrt

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.law import DEEPEST, Draws, Law, Moments, Source
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.core.laws import convolve
from fiberwalk._types import Floats, Ints

_TOO_MANY_VALUES = "the sum over its strata takes too many values"
_MOST_VALUES = 2 * 10**7


class Known(Source):
    """A stratum whose complete law has been found."""

    def __init__(self, law: Law) -> None:
        self._law = law

    def whole(self) -> Law:
        return self._law

    def window(self, tilt: float, depth: float) -> Law:
        return self._law

    def moments(self, tilt: float) -> Moments:
        return self._law.moments(tilt)

    def passes(self, side: int) -> bool:
        return self._law.passes(side)

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        return Draws(self._law.draw(tilt, count, np.random.default_rng(options.seeds)))

    def draw_cost(self, tilt: float, options: Options) -> float:
        return costs.DRAWN_VALUE


class Product(Source):
    def __init__(
        self, strata: list[Source], tolerance: float, budget: float, control: Control
    ) -> None:
        self._strata, self._tolerance = strata, tolerance
        self._budget, self._control = budget, control

    def whole(self) -> Law | None:
        laws = [law for stratum in self._strata if (law := stratum.whole()) is not None]
        if len(laws) < len(self._strata):
            return None
        try:
            law = self._convolved(laws, 0.0, DEEPEST, costs.STRATUM)
        except OutOfReachError:
            return None
        return law if law.complete else None

    def window(self, tilt: float, depth: float) -> Law:
        each = depth + log(2 * len(self._strata))
        laws = [stratum.window(tilt, each) for stratum in self._strata]
        return self._convolved(laws, tilt, depth + log(2), self._budget)

    def moments(self, tilt: float) -> Moments:
        return Moments(*np.sum([s.moments(tilt) for s in self._strata], axis=0).tolist())

    def passes(self, side: int) -> bool:
        return any(stratum.passes(side) for stratum in self._strata)

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        total = Draws(np.zeros(count))
        for index, stratum in enumerate(self._strata):
            own = replace(options, seeds=child_seeds(options.seeds, index))
            draws = stratum.draw(tilt, count, own)
            slower = draws if draws.chain.thin > total.chain.thin else total
            warnings = total.warnings or draws.warnings
            total = replace(slower, values=total.values + draws.values, warnings=warnings)
        return total

    def draw_cost(self, tilt: float, options: Options) -> float:
        return sum(stratum.draw_cost(tilt, options) for stratum in self._strata)

    def _convolved(self, laws: list[Law], tilt: float, depth: float, budget: float) -> Law:
        spans = np.array([law.values[-1] - law.values[0] + 1 for law in laws])
        if self._tolerance or _dense_cost(spans) > budget or spans.sum() > _MOST_VALUES:
            return sparse_sum(laws, self._tolerance, budget, tilt, depth)
        size = spans.astype(np.int64)
        tilted = np.full(size.sum(), -np.inf)
        for law, start in zip(laws, np.cumsum(size) - size, strict=True):
            places = (law.values - law.values[0]).astype(np.int64)
            tilted[start + places] = law.logs + tilt * law.values
        first, complete = sum(law.values[0] for law in laws), all(law.complete for law in laws)
        return dense_sum(first, tilted, size, tilt, depth, complete, budget, self._control)


def dense_sum(
    first: float,
    tilted: Floats,
    size: Ints,
    tilt: float,
    depth: float,
    complete: bool,
    budget: float,
    control: Control,
) -> Law:
    """Of laws on whole numbers that lie end to end in `tilted`, which is overwritten.

    `first` is the sum of their least values, and `complete` says that all of them are.
    """
    cost, size = _dense_cost(size), size.copy()
    if cost > budget:
        raise OutOfReachError(_TOO_MANY_VALUES)
    span = len(tilted) - len(size) + 1
    depth += log(len(tilted) * len(size).bit_length())
    cut = control.call(cost, convolve, tilted, size, depth, np.empty(span), control.stop)
    tilted = tilted[: size[0]]
    if complete:  # A value inside the range may have been lost to underflow.
        complete = bool(size[0] == span and np.ptp(tilted[tilted > -np.inf]) < DEEPEST)
    return Law.dense(first + cut, tilted, tilt, complete)


def _dense_cost(size: Ints | Floats) -> float:
    """Variances add up, and so do the squares of the laws' lengths once their ends are cut."""
    squares = np.square(size, dtype=float)
    largest = float(squares.max())
    rest = float(squares.sum()) - largest
    return costs.LIST_TERM * log2(len(size)) * (rest / 2 + sqrt(largest * rest))


def sparse_sum(
    laws: list[Law], tolerance: float, budget: float, tilt: float = 0.0, depth: float = np.inf
) -> Law:
    """Of laws with any values, one pair of values at a time."""
    total = laws[0]
    for done, law in enumerate(laws[1:], 1):
        pairs = len(total.values) * len(law.values)
        if costs.SORTED_VALUE * pairs * (len(laws) - done) > budget or pairs > _MOST_VALUES:
            raise OutOfReachError(_TOO_MANY_VALUES)
        budget -= costs.SORTED_VALUE * pairs
        values = np.add.outer(law.values, total.values).ravel()
        logs = np.add.outer(law.logs, total.logs).ravel()
        tilted = logs + tilt * values
        kept = tilted >= tilted.max() - depth - log(pairs * len(laws))
        complete = total.complete and law.complete and bool(kept.all())
        total = Law.of(values[kept], logs[kept], tolerance, complete)
    return total
