"""From tables, a model and scores to the source of the law of S."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.law import DOWN, UP, Source
from fiberwalk._core.law.scores import Scores, Units
from fiberwalk._core.law.tilted import Scored, is_spanned
from fiberwalk._core.run.control import Control
from fiberwalk._engines.exact.convolution import Known, Product
from fiberwalk._engines.exact.corner.law import CornerLaw
from fiberwalk._engines.exact.two_by_two import TwoByTwos
from fiberwalk._engines.stratum import Stratum
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import NO_SUMS, Design, reduced
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.information import Constraints
from fiberwalk._types import Floats, Ints, Mask

# The methods that need a chain even where the law is known.
_CHAINS = "collapsed", "metropolis"
CELLS = Units(size=1.0, tolerance=0.0, spread=1.0)
_FIRST_CELL = Scores(np.array([[0.0, 0], [0, 1]]), CELLS, np.array([[1, 0], [0, 0]], dtype=bool), 1)


class FixedEffectError(Exception):
    """The model fixes S, whatever the counts are."""


@dataclass(frozen=True, eq=False)
class _Layout:
    """A model and scores, on the smallest table that tells all that they need."""

    # Sums the user's table to that core.
    joint: Design
    # These are on the core.
    design: Design
    scores: Floats
    marks: Mask | None

    @classmethod
    def of(cls, design: Design, scores: Scores) -> "_Layout":
        pattern = scores.values if scores.marks is None else scores.marks
        level = np.unique(pattern, return_inverse=True)[1].reshape(pattern.shape)
        joint, _ = design.essential().aligned(Design.of_sum(level, "score"))
        lines = joint.row_class, joint.col_class
        first = np.ix_(*(np.unique(classes, return_index=True)[1] for classes in lines))
        marks = None if scores.marks is None else scores.marks[first]
        return cls(joint, reduced(joint.on_core()), scores.values[first], marks)

    @property
    def is_fixed(self) -> bool:
        if self.design.level.size == 1:  # Scores that the margins fix have no units.
            return False
        design = self.design.uncollapsed()
        return is_spanned(Constraints.of(design, design.allowed), self.scores[design.allowed])

    @property
    def is_two_by_two(self) -> bool:
        return self.scores.shape == (2, 2) and self.design.level.size == 1


def layouts_of(designs: list[Design], scores: Scores | None) -> dict[Design, _Layout]:
    """Raises FixedEffectError if every design fixes S, as the margins do if there are no scores."""
    layouts = {d: _Layout.of(d, scores) for d in dict.fromkeys(designs)} if scores else {}
    if all(layout.is_fixed for layout in layouts.values()):
        raise FixedEffectError
    return layouts


class Sources:
    """Makes the source for one call, with its units. It is None if no stratum's S can vary."""

    def __init__(self, method: str, control: Control) -> None:
        self._method, self._control = method, control
        self._budget = costs.WINDOW if method == "auto" else costs.WINDOW_BY_NAME
        self._corners: list[CornerLaw] = []

    @property
    def are_proved(self) -> bool:
        """Whether every window that they have summed has a proved bound."""
        return all(corner.is_proved for corner in self._corners)

    def of_odds_ratio(self, counts: Ints) -> tuple[Source | None, Units]:
        """For a stack of 2×2 tables under independence."""
        if self._method in _CHAINS:
            whole = np.zeros(2, dtype=np.int64)
            design = Design(whole, whole, np.zeros((1, 1), dtype=np.int64), NO_SUMS, ())
            return self.of_scores(counts, [design] * len(counts), _FIRST_CELL)
        return self._two_by_twos(counts.reshape(-1, 4)), CELLS

    def of_scores(
        self, counts: Ints, designs: list[Design], scores: Scores
    ) -> tuple[Source | None, Units]:
        """For a stack of tables, with a design for each.

        Raises FixedEffectError if every design fixes S.
        """
        layouts, units = layouts_of(designs, scores), scores.units
        first = layouts[designs[0]]
        if len(layouts) == 1 and first.is_two_by_two and self._method not in _CHAINS:
            rows, cols = first.joint.row_class, first.joint.col_class
            cores = np.eye(2, dtype=np.int64)[:, rows] @ counts @ np.eye(2, dtype=np.int64)[cols]
            cores = cores if np.diff(np.diff(first.scores), axis=0).item() > 0 else cores[:, ::-1]
            return self._two_by_twos(cores.reshape(-1, 4)), units

        budget = max(self._budget / len(counts), costs.STRATUM)
        seen: dict[tuple[_Layout, bytes], Source | None] = {}
        strata = []
        for table, design in zip(counts, designs, strict=True):
            layout = layouts[design]
            core = layout.joint.collapse(table)
            key = layout, core.tobytes()
            if key not in seen:
                seen[key] = self._stratum(core, layout, units, scores.jump, budget)
            if (stratum := seen[key]) is not None:
                strata.append(stratum)
        if len(strata) > 1:
            return Product(strata, units.tolerance, self._budget, self._control), units
        return (strata[0] if strata else None), units

    def _two_by_twos(self, tables: Ints) -> Source | None:
        room = np.minimum(tables[:, 0], tables[:, 3]) + np.minimum(tables[:, 1], tables[:, 2])
        tables = np.ascontiguousarray(tables[room > 0])
        return TwoByTwos(tables, self._budget, self._control) if len(tables) else None

    def _stratum(
        self, core: Ints, layout: _Layout, units: Units, jump: float, budget: float
    ) -> Source | None:
        fiber = Fiber.of(core, layout.design)
        if not fiber.dof:
            return None
        scored, corner = Scored(fiber, fiber.arrangement.apply(layout.scores), units), None
        if layout.marks is not None:
            with suppress(OutOfReachError):
                larger = _with_subtable(layout.design, layout.marks)
                corner = CornerLaw(scored, larger, jump, may_estimate=self._method != "exact")
                self._corners.append(corner)
        stratum = Stratum(scored, corner, budget, self._control)
        law = stratum.complete_law()
        if law is None:
            return stratum if scored.can_vary() else None
        if not (law.passes(DOWN) or law.passes(UP)):
            return None
        return stratum if self._method in _CHAINS else Known(law)


def _with_subtable(design: Design, marks: Mask) -> Design:
    return design.join(Design.of_sum(marks, "effect"))
