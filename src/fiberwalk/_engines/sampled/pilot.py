"""A pilot run finds how far apart a chain's tables must be, which sets burn-in and thinning.

Each stage draws 128 tables, a fixed lag of so many steps apart. The lag doubles from stage to stage
until their autocorrelation is low, and the run has then *settled*. It monitors the deviance and the
cells, with the rare ones in pools. It does not monitor the statistic under test, whose noise could
hide a slow direction.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._engines.sampled.rare import RARE, RareCells
from fiberwalk._native.core.scorers import CellSum, CellTerms, Term
from fiberwalk._native.sampled.chains import Chain
from fiberwalk._types import Floats, Ints, Mask

# These are round figures. Each comment says what follows from its value.
# The tables of a stage. An autocorrelation then has a standard error of at most about 0.09.
_DRAWS = 128
# A run has settled when no monitored value has a higher autocorrelation. It is well above that
# error, so that the largest of thousands of estimates does not exceed it by chance.
_MOST_CORRELATION = 0.7
# The typical lag is the first at which the autocorrelations are no higher than these, for all the
# values taken together and for the deviance.
_TYPICAL_CORRELATION, _DEVIANCE_CORRELATION = 0.5, 0.4
# Tables count as independent at this autocorrelation, which adds 6% to the variance of a mean.
_NEGLIGIBLE_CORRELATION = 0.03
# Burn-in is at least so many lags, which leave 0.7^64 = 1e-10 of the starting table's influence.
_BURN_IN_LAGS = 64
# A run that has otherwise settled goes on to this multiple of its lag, to look for missed cells.
_LONGEST_SEARCH = 8


@dataclass(frozen=True)
class Pilot:
    """What a pilot run found. Lags are in steps."""

    # The lags at which most of the table, and its slowest cell, have largely been renewed.
    typical_lag: int
    slowest_lag: int
    burn_in: int
    settled: bool
    # The monitored values that changed in the last stage.
    changed: Mask
    # The autocorrelation of the slowest cell, at `slowest_lag`.
    correlation: float

    @property
    def independent_lag(self) -> int:
        """Where tables are nearly independent, if autocorrelations fall geometrically."""
        correlation = min(self.correlation, _MOST_CORRELATION)
        return ceil(self.slowest_lag * max(log(_NEGLIGIBLE_CORRELATION) / log(correlation), 2))

    def autocorrelation_time(self, thin: int) -> float:
        """How many tables, `thin` steps apart, tell as much of the slowest cell as one draw."""
        correlation = self.correlation ** (thin / self.slowest_lag)
        return (1 + correlation) / (1 - correlation)


@dataclass(frozen=True, eq=False)
class Monitor:
    """What a pilot run follows. The functions read the chain's current table."""

    # It must return a new array each time.
    values: Callable[[], Floats]
    deviance: Callable[[], float]
    # The values that must each be renewed before the run is settled.
    judged: Mask
    # Adds up a figure for each value, over each pool of values that must be renewed as a whole.
    pooled: Callable[[Floats], Floats] = lambda figures: figures[:0]
    # Given which values changed in a stage, whether some that should have did not.
    has_missed: Callable[[Mask], bool] = lambda changed: False

    @classmethod
    def of_cells(
        cls,
        table: Ints,
        expected: Floats,
        listing: Callable[[Ints | Floats], Floats],
        rare: RareCells,
        search: bool,
    ) -> "Monitor":
        """For a chain that walks `table`. `listing` gives the sums of cells to follow, the core's
        first. `search` says to look longer for rare cells that have been missed."""
        deviance, fitted = CellSum(CellTerms(Term.DEVIANCE, expected)), listing(expected)
        if not len(rare):
            return cls(lambda: listing(table), lambda: deviance(table), fitted >= RARE)

        def values() -> Floats:
            cells = listing(table)
            return np.concatenate([cells, rare.halves(cells)])

        def has_missed(changed: Mask) -> bool:
            return search and len(rare.missed(changed, listing(table), fitted)) > 0

        judged = np.concatenate([fitted >= RARE, rare.judged_halves()])
        return cls(values, lambda: deviance(table), judged, rare.pooled, has_missed)


def run_pilot(
    chain: Chain, monitor: Monitor, lag: int, step_cost: float, control: Control, budget: float
) -> Pilot:
    """`lag` is for the first stage, and `budget` bounds the cost of the last."""
    lag = max(min(lag, int(2 * budget / (_DRAWS * step_cost))), 1)
    first_lag, typical_lag, steps = lag, 0, 0
    first_settled: Pilot | None = None
    while True:
        accepted = chain.accepted
        values, deviance = _Series(monitor.values()), _Series(np.array([monitor.deviance()]))
        for _ in range(_DRAWS):
            control.call(lag * step_cost, chain.advance, lag, control.stop)
            values.add(monitor.values())
            deviance.add(np.array([monitor.deviance()]))
        jumps, spread = values.jumps, values.spread()
        is_mostly_renewed = (
            chain.accepted - accepted >= _DRAWS // 2
            and jumps.sum() >= (1 - _TYPICAL_CORRELATION) * spread.sum()
            and deviance.jumps[0] >= (1 - _DEVIANCE_CORRELATION) * deviance.spread()[0]
        )
        if is_mostly_renewed and not typical_lag:
            typical_lag = lag
        correlation = max(
            _largest_correlation(jumps[monitor.judged], spread[monitor.judged]),
            _largest_correlation(monitor.pooled(jumps), monitor.pooled(spread)),
            _largest_correlation(deviance.jumps, deviance.spread()),
        )
        settled, changed = bool(is_mostly_renewed and correlation <= _MOST_CORRELATION), jumps > 0
        burn_in = max(steps, _BURN_IN_LAGS * lag)
        pilot = Pilot(typical_lag or lag, lag, burn_in, settled, changed, correlation)

        is_last = 2 * _DRAWS * lag * step_cost > budget
        if settled and not monitor.has_missed(changed):
            return pilot
        if settled:
            first_settled = first_settled or pilot
            if is_last or lag >= _LONGEST_SEARCH * first_settled.slowest_lag:
                # The cells may be out of reach, or never occupied at all. Thinning helps neither.
                return replace(first_settled, changed=changed)
        elif is_last and not chain.accepted:  # Longer runs would only take longer to say so.
            burn_in = _BURN_IN_LAGS * first_lag
            return replace(pilot, typical_lag=first_lag, slowest_lag=first_lag, burn_in=burn_in)
        elif is_last:
            return pilot
        steps += _DRAWS * lag
        lag *= 2


def _largest_correlation(jumps: Floats, spread: Floats) -> float:
    """For a stationary series, jumps / spread is 1 less the autocorrelation of neighbours. It is
    kept from 0 and 1, where its logarithm and the autocorrelation time would be infinite."""
    varies = spread > 0
    return float(np.clip(1 - (jumps[varies] / spread[varies]).min(initial=1), 0.01, 0.99))


class _Series:
    """Running sums for a series of arrays. `jumps` adds up the squared successive differences."""

    def __init__(self, first: Floats) -> None:
        self._last = first
        self._offset, self._sum, self._squares, self.jumps = np.zeros((4, len(first)))

    def add(self, values: Floats) -> None:
        step = values - self._last
        self._last = values
        self._offset += step
        self._sum += self._offset
        self._squares += self._offset**2
        self.jumps += step**2

    def spread(self) -> Floats:
        """What `jumps` would be on average, were the arrays independent."""
        return 2 * (self._squares - self._sum**2 / (_DRAWS + 1))
