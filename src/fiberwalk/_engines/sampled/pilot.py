"""A pilot run finds how far apart a chain's tables must be, which sets burn-in and thinning.

It looks at 128 evenly spaced tables, and doubles the spacing until they look unrelated. It watches
the deviance, every cell and every cell of the core, with the rare cells in pools, and not the
statistic under test, whose noise could hide a slow direction.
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

_LOOKS = 128
# The largest correlation from one look to the next in a run that has settled.
_SETTLED = 0.7
# Tables with no more correlation than this in any cell are nearly independent.
_INDEPENDENT = 0.03
# A run that has otherwise settled goes on to this multiple of its spacing to find missed cells.
_LONGEST_SEARCH = 8


@dataclass(frozen=True)
class Pace:
    # The spacings at which most of the table, and its slowest cell, have largely been renewed.
    typical: int
    slowest: int
    burn_in: int
    settled: bool
    # The watched values that changed in the last round.
    changed: Mask
    # Of the slowest cell, in tables `slowest` steps apart.
    correlation: float

    @property
    def independent(self) -> int:
        """The spacing at which tables are nearly independent in every cell."""
        correlation = min(self.correlation, _SETTLED)
        return ceil(self.slowest * max(log(_INDEPENDENT) / log(correlation), 2))

    def tables_for_one(self, thin: int) -> float:
        """How many tables, `thin` steps apart, tell as much of the slowest cell as one draw."""
        correlation = self.correlation ** (thin / self.slowest)
        return (1 + correlation) / (1 - correlation)


@dataclass(frozen=True, eq=False)
class Watch:
    """What a pilot run follows. The functions read the chain's current table."""

    # As a new array.
    values: Callable[[], Floats]
    deviance: Callable[[], float]
    # The values that must each be renewed before the run is settled.
    judged: Mask
    # Adds up a figure for each value, over each pool of values that must be renewed as a whole.
    pooled: Callable[[Floats], Floats] = lambda figures: figures[:0]
    # Given which values changed in a round, whether some that should have did not.
    has_missed: Callable[[Mask], bool] = lambda changed: False

    @classmethod
    def of_cells(
        cls,
        table: Ints,
        expected: Floats,
        listing: Callable[[Ints | Floats], Floats],
        rare: RareCells,
        search: bool,
    ) -> "Watch":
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


def find_pace(
    chain: Chain, watch: Watch, spacing: int, step_cost: float, control: Control, budget: float
) -> Pace:
    """`budget` is for the last round."""
    spacing = max(min(spacing, int(2 * budget / (_LOOKS * step_cost))), 1)
    first, typical, steps = spacing, 0, 0
    but_for_missed: Pace | None = None
    while True:
        accepted = chain.accepted
        cells, total = _Series(watch.values()), _Series(np.array([watch.deviance()]))
        for _ in range(_LOOKS):
            control.call(spacing * step_cost, chain.advance, spacing, control.stop)
            cells.add(watch.values())
            total.add(np.array([watch.deviance()]))
        jumps, spread = cells.jumps, cells.spread()
        mostly = (
            chain.accepted - accepted >= _LOOKS // 2
            and jumps.sum() >= 0.5 * spread.sum()
            and total.jumps[0] >= 0.6 * total.spread()[0]
        )
        typical = typical or spacing * mostly
        correlation = max(
            _largest_correlation(jumps[watch.judged], spread[watch.judged]),
            _largest_correlation(watch.pooled(jumps), watch.pooled(spread)),
            _largest_correlation(total.jumps, total.spread()),
        )
        settled, changed = bool(mostly and correlation <= _SETTLED), jumps > 0
        burn_in = max(steps, 64 * spacing)
        pace = Pace(typical or spacing, spacing, burn_in, settled, changed, correlation)

        is_last = 2 * _LOOKS * spacing * step_cost > budget
        if settled and not watch.has_missed(changed):
            return pace
        if settled:
            but_for_missed = but_for_missed or pace
            if is_last or spacing >= _LONGEST_SEARCH * but_for_missed.slowest:
                # The cells may be out of reach, or never occupied at all. Thinning helps neither.
                return replace(but_for_missed, changed=changed)
        elif is_last and not chain.accepted:  # Longer runs would only take longer to say so.
            return replace(pace, typical=first, slowest=first, burn_in=64 * first)
        elif is_last:
            return pace
        steps += _LOOKS * spacing
        spacing *= 2


def _largest_correlation(jumps: Floats, spread: Floats) -> float:
    """For a stationary series, jumps / spread is 1 less the lag-one autocorrelation."""
    varies = spread > 0
    return float(np.clip(1 - (jumps[varies] / spread[varies]).min(initial=1), 0.01, 0.99))


class _Series:
    """Running moments of a series of arrays, taken about the first."""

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
        return 2 * (self._squares - self._sum**2 / (_LOOKS + 1))
