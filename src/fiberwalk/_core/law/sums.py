"""From tables, a model and scores to the sums whose laws the engines give."""

from dataclasses import dataclass
from functools import cached_property
from math import copysign, inf
from typing import NamedTuple

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.ends import can_pass
from fiberwalk._core.law.law import UP, Moments
from fiberwalk._core.law.scores import Scores, Units
from fiberwalk._core.law.tilted import Scored, is_spanned
from fiberwalk._core.law.tilts import Guide
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import Evaluator, Statistic
from fiberwalk._model.design import Design, independence, reduced
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.information import Constraints
from fiberwalk._model.fit.windows import log_at_means, log_poisson
from fiberwalk._native.core.laws import LinearScore, two_by_two_logs, two_by_two_windows
from fiberwalk._types import Floats, Ints

_FIRST_CELL = np.array([[1.0, 0], [0, 0]])
# The most values of 2×2 tables' laws that are held at once, and a depth that does for moments.
_MOST_VALUES, _ROUGH_DEPTH = 3 * 10**7, 12.0


class SumOfScores(Statistic):
    """S on one table, which is summed over the rows and columns that nothing tells apart."""

    name = "sum of scores"

    def __init__(self, tables: Ints, design: Design, scores: Scores) -> None:
        """`tables` is a stack of one, except in `OddsRatios`."""
        self.tables, self.design, self.scores, self.units = tables, design, scores, scores.units
        self.fiber, self.tolerance = Fiber.of(tables[0], design), scores.units.tolerance
        self._passes: dict[int, bool] = {}

    @cached_property
    def scored(self) -> Scored:
        return Scored(self.fiber, self.fiber.arrangement.apply(self.scores.values), self.units)

    @cached_property
    def centre(self) -> float:
        """A tilt under which the observed value is typical."""
        return Guide(self, self.units.spread).centre()

    @cached_property
    def widest_tilt(self) -> float:
        """Of the tilts that an interval needs, one at which S spreads about as much as at any.

        Near an end of its range, S spreads much more at the tilts that lie towards the null.
        """
        if self.moments(self.centre).variance >= 4:
            return self.centre
        return Guide(self, self.units.spread).step(self.centre, copysign(2, -self.centre))

    def log_total(self) -> float | None:
        """The log of the fiber's weight, if the observed table's is 1. Under independence that is
        one over the table's hypergeometric chance, and otherwise it is not known."""
        fiber = self.fiber
        if fiber.core.size > 1:
            return None
        margins = log_at_means(fiber.row_sums) + log_at_means(fiber.col_sums)
        observed = float(log_poisson(fiber.table, fiber.expected).sum())
        return margins - log_at_means(fiber.core) - observed

    def moments(self, tilt: float) -> Moments:
        """By the normal approximation."""
        return self.scored.fit(tilt).moments()

    def passes(self, side: int) -> bool:
        """False only if it is proved that no table has a value beyond the observed one."""
        if side not in self._passes:
            self._passes[side] = can_pass(self.scored, side)
        return self._passes[side]

    def strata(self) -> "list[SumOfScores]":
        """The same sum, one table at a time."""
        return [self]

    def evaluator(self, control: Control) -> Evaluator:
        scores, table = self.scored.scores.ravel(), self.fiber.table.ravel()
        return Evaluator(LinearScore(scores, table, self.units.whole))


class TwoByTwoWindows(NamedTuple):
    """Some tables' laws, end to end, and the moments of their sum."""

    first: Ints
    size: Ints
    values: Floats
    logs: Floats
    moments: Moments


class OddsRatios(SumOfScores):
    """The first cells of 2×2 tables under independence. They stay in one stack, so that compiled
    loops can take thousands at once. None may have an empty margin."""

    def __init__(self, tables: Ints, unit: float, below: int, above: int) -> None:
        """`unit` is the user's score of a first cell. S can fall by `below` and rise by `above`."""
        super().__init__(tables, independence((2, 2)), Scores(_FIRST_CELL, Units(unit, 0.0, 1.0)))
        self.below, self.above = below, above

    def moments(self, tilt: float) -> Moments:
        parts = (self.tables[start : start + 1024] for start in range(0, len(self.tables), 1024))
        found = [_windows(part, tilt, _ROUGH_DEPTH, Budget(inf)).moments for part in parts]
        return Moments(*map(sum, zip(*found, strict=True)))

    def passes(self, side: int) -> bool:
        return (self.above if side == UP else self.below) > 0

    def strata(self) -> list[SumOfScores]:
        distinct, place = np.unique(self.tables, axis=0, return_inverse=True)
        each = [odds_ratios(table[None], self.units.size)[0] for table in distinct]
        return [each[k] for k in place.ravel().tolist()]

    def windows(self, tilt: float, depth: float, budget: Budget) -> TwoByTwoWindows:
        """Each table's values within exp(-depth) of its likeliest one under the tilt."""
        return _windows(self.tables, tilt, depth, budget)


def _windows(tables: Ints, tilt: float, depth: float, budget: Budget) -> TwoByTwoWindows:
    tables, (first, size) = tables.reshape(-1, 4), np.empty((2, len(tables)), dtype=np.int64)
    two_by_two_windows(tables, tilt, depth, first, size)
    total = int(size.sum())
    cost = costs.TWO_BY_TWO_VALUE * total if total <= _MOST_VALUES else inf
    budget.spend(cost, "the sum over its strata takes too many values")
    values, logs = np.empty((2, total))
    moments = two_by_two_logs(tables, tilt, first, size, values, logs)
    return TwoByTwoWindows(first, size, values, logs, Moments(*moments))


class FixedEffectError(Exception):
    """The model fixes S, whatever the counts are."""


@dataclass(frozen=True, eq=False)
class _Layout:
    """A model and scores, on the smallest table that tells all that they need."""

    # Sums the user's table to that core.
    joint: Design
    # These are on the core.
    design: Design
    scores: Scores

    @classmethod
    def of(cls, design: Design, scores: Scores) -> "_Layout":
        pattern = scores.values if scores.marks is None else scores.marks
        level = np.unique(pattern, return_inverse=True)[1].reshape(pattern.shape)
        joint, _ = design.essential().aligned(Design.of_sum(level, "score"))
        lines = joint.row_class, joint.col_class
        first = np.ix_(*(np.unique(classes, return_index=True)[1] for classes in lines))
        marks = None if scores.marks is None else scores.marks[first]
        on_core = Scores(scores.values[first], scores.units, marks, scores.jump)
        return cls(joint, reduced(joint.on_core()), on_core)

    @property
    def is_fixed(self) -> bool:
        if self.design.is_independence:  # Scores that the margins fix have no units.
            return False
        design = self.design.uncollapsed()
        scores = self.scores.values[design.allowed]
        return is_spanned(Constraints.of(design, design.allowed), scores)

    @property
    def is_two_by_two(self) -> bool:
        return self.design.shape == (2, 2) and self.design.is_independence


def layouts_of(designs: list[Design], scores: Scores | None) -> dict[Design, _Layout]:
    """Raises FixedEffectError if every design fixes S, as the margins do if there are no scores."""
    layouts = {d: _Layout.of(d, scores) for d in dict.fromkeys(designs)} if scores else {}
    if all(layout.is_fixed for layout in layouts.values()):
        raise FixedEffectError
    return layouts


def odds_ratios(tables: Ints, unit: float = 1.0) -> list[SumOfScores]:
    """`sums_of` for the first cells of a stack of 2×2 tables under independence."""
    flat = tables.reshape(-1, 4)
    below, above = np.minimum(flat[:, 0], flat[:, 3]), np.minimum(flat[:, 1], flat[:, 2])
    tables = np.ascontiguousarray(tables[below + above > 0])
    return [OddsRatios(tables, unit, int(below.sum()), int(above.sum()))] if len(tables) else []


def sums_of(counts: Ints, designs: list[Design], scores: Scores) -> list[SumOfScores]:
    """The parts of S that can vary, for a stack of tables with a design each.

    Equal parts are the same object. Raises FixedEffectError if every design fixes S.
    """
    layouts = layouts_of(designs, scores)
    first = layouts[designs[0]]
    if len(layouts) == 1 and first.is_two_by_two:
        rows, cols = first.joint.row_class, first.joint.col_class
        cores = np.eye(2, dtype=np.int64)[:, rows] @ counts @ np.eye(2, dtype=np.int64)[cols]
        is_rising = np.diff(np.diff(first.scores.values), axis=0).item() > 0
        return odds_ratios(cores if is_rising else cores[:, ::-1], scores.units.size)

    known: dict[tuple[_Layout, bytes], SumOfScores | None] = {}
    parts = []
    for table, design in zip(counts, designs, strict=True):
        layout = layouts[design]
        core = layout.joint.collapse(table)
        key = layout, core.tobytes()
        if key not in known:
            part = SumOfScores(core[None], layout.design, layout.scores)
            known[key] = part if part.scored.can_vary() else None
        if (found := known[key]) is not None:
            parts.append(found)
    return parts
