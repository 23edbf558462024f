"""The law of one effect of the paper's models, by the corner recursion or by rook numbers."""

from dataclasses import replace
from functools import partial

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.law import Law, Way
from fiberwalk._core.law.tilted import Scored
from fiberwalk._engines.exact.corner.diagonal import DiagonalSum
from fiberwalk._engines.exact.corner.rooks import Group, RookSum
from fiberwalk._engines.exact.corner.sums import CornerSums
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.family import Blocks, Nested, recognise
from fiberwalk._model.fit.ratio import Pair, coarser_levels
from fiberwalk._model.fit.windows import log_poisson
from fiberwalk._types import Floats

# Beyond this total, the rounding of log-factorials would put nested windows on different scales.
_MOST_NESTED = 3 * 10**6


class CornerLaw:
    def __init__(self, scored: Scored, larger: Design, jump: float, may_estimate: bool) -> None:
        """`larger` has one more subtable, the last, in which the scores are higher by `jump`.
        `may_estimate` allows a sum whose error is estimated, and not bounded.

        Raises OutOfReachError unless that splits one level of the model, and gives one of the
        paper's models.
        """
        self._scored, self._pair = scored, Pair.of(scored.fiber, larger)
        null, larger = self._pair.null, self._pair.larger
        self._family, union = recognise(larger.on_core()), coarser_levels(larger, null)
        if union is None or not null.fixes_each_level() or len(union) != null.n_levels + 1:
            raise OutOfReachError("the effect does not split just one level of the model")
        if not isinstance(self._family, Nested | Blocks):
            raise OutOfReachError("the effect makes neither nested rectangles nor blocks")
        if isinstance(self._family, Nested) and self._pair.core.sum() > _MOST_NESTED:
            raise OutOfReachError("its counts are too large for the corner recursion")
        halves = np.flatnonzero(union == np.bincount(union).argmax()).tolist()
        # The half of the split level that is outside the effect's subtable, and the half inside.
        last = len(larger.names) - 1
        self._outside, self._inside = sorted(halves, key=lambda k: last in larger.subtables_at(k))
        self._jump, self._may_estimate = jump, may_estimate
        # Whether every window so far has a proved bound.
        self.is_proved = True
        self._has_used_rooks = False

    def ways(self) -> list[Way]:
        """The best first."""
        family = self._family
        if not isinstance(family, Blocks):
            return [self._of_nested]
        rooks, recursion = partial(self._by_rooks, family), partial(self._by_recursion, family)
        if not self._may_estimate:
            return [rooks]
        if len(family.group) > costs.FEW_BLOCKS:
            return [rooks, recursion]
        return [partial(rooks, first_share=costs.ROOKS_BEFORE_RECURSION), recursion, rooks]

    def _of_nested(self, tilt: float, depth: float, budget: float) -> Law:
        fit = self._scored.fit(tilt)
        pair = replace(self._pair, expected=self._pair.null.collapse(fit.fiber.expected))
        sums, observed = CornerSums(pair), pair.core[pair.larger.level == self._inside].sum()
        # With the observed table's Poisson probability taken out, the tilt is gone as well.
        scale = float(log_poisson(sums.recursion.counts, sums.recursion.fitted).sum())

        def attempt(poisson_depth: float) -> tuple[Law, float]:
            vectors, logs = sums.law(poisson_depth, budget, 0.0)
            law = self._law(self._jump * (vectors[:, self._inside] - observed), logs - scale)
            return law, law.log_mass(tilt) + scale

        return fit.to_depth(attempt, depth)

    def _halves(self, family: Blocks) -> tuple[int, int, float]:
        """The level whose sum is followed, the other half, and what one count of it adds to S."""
        is_block = family.row_block[:, None] == family.col_block
        is_block &= family.col_block < len(family.group)
        if is_block[self._pair.larger.level == self._inside].all():
            return self._inside, self._outside, self._jump
        return self._outside, self._inside, -self._jump

    def _by_rooks(
        self, family: Blocks, tilt: float, depth: float, budget: float, first_share: float = 1.0
    ) -> Law:
        """`first_share` of the budget is for the first window. Later ones can go no other way."""
        followed, other, jump = self._halves(family)
        budget *= costs.MORE_FOR_BLOCKS * (1.0 if self._has_used_rooks else first_share)
        changes, logs = _rook_sum(self._pair, family, followed, other).law(
            tilt * jump, depth, budget
        )
        self._has_used_rooks = True
        return self._law(jump * changes, logs)

    def _by_recursion(self, family: Blocks, tilt: float, depth: float, budget: float) -> Law:
        followed, other, jump = self._halves(family)
        budget *= costs.MORE_FOR_BLOCKS
        fit, design = self._scored.fit(tilt), self._pair.larger
        pair = replace(self._pair, expected=design.collapse(fit.fiber.expected))

        def variance(cells: Floats) -> float:
            return fit.variance(design.expand(cells))

        changes, logs = DiagonalSum(pair, family, followed, other, variance, budget).law(depth)
        self.is_proved = False
        return self._law(jump * changes, logs - tilt * jump * changes)

    def _law(self, values: Floats, logs: Floats) -> Law:
        """`jump` is a quotient, whose rounding must not reach values that are whole."""
        return Law.of(np.rint(values) if self._scored.units.whole else values, logs)


def _rook_sum(pair: Pair, family: Blocks, followed: int, partner: int) -> RookSum:
    """`followed` and `partner` are levels of the larger model. Only the first must be blocks."""
    count, core, level = len(family.group), pair.core, pair.larger.level
    rows, cols = (
        np.bincount(block, core.sum(axis=1 - axis), count)[:count].astype(np.int64)
        for axis, block in enumerate((family.row_block, family.col_block))
    )
    firsts = (
        np.unique(b, return_index=True)[1][:count] for b in (family.row_block, family.col_block)
    )
    levels, held = level[tuple(firsts)], np.bincount(level.ravel(), core.ravel())
    groups = {
        own: Group(rows[levels == own], cols[levels == own], int(held[own]))
        for own in np.unique(levels).tolist()
    }
    varying = groups.pop(followed), groups.pop(partner, None)
    return RookSum(*varying, list(groups.values()), int(core.sum()))
