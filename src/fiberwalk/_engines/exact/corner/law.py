"""The engines for the law of one effect of the paper's models: nested rectangles, and blocks."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.job import Job
from fiberwalk._core.law.law import DEEPEST, USUAL_DEPTH, Law
from fiberwalk._core.law.plans import USUAL_WINDOWS, LawPlan, Windows
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.plan import Budget
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.corner.rooks import Group, RookSum
from fiberwalk._engines.exact.corner.sums import CornerSums
from fiberwalk._model.design import Design
from fiberwalk._model.family import Blocks, Family, Nested, recognise
from fiberwalk._model.fit.ratio import Pair, coarser_levels
from fiberwalk._model.fit.windows import first_depth, log_poisson, stirling_spread
from fiberwalk._types import Floats, Ints

# Beyond this total, the rounding of log-factorials would put nested windows on different scales.
_MOST_NESTED = 3 * 10**6


@dataclass(frozen=True, eq=False)
class _Split:
    """An effect that splits one level of the model in two, so that S counts one half."""

    total: SumOfScores
    # The model, and the model with the effect's subtable.
    pair: Pair
    family: Family | None
    # The levels of the larger model that are the half outside that subtable, and the half inside.
    outside: int
    inside: int

    @classmethod
    def of(cls, job: Job) -> "_Split | None":
        total = job.sum
        if total is None or total.scores.marks is None:
            return None
        marked = total.design.join(Design.of_sum(total.scores.marks, "effect"))
        pair = Pair.of(total.fiber, marked)
        null, larger = pair.null, pair.larger
        union = coarser_levels(larger, null)
        if union is None or not null.fixes_each_level() or len(union) != null.n_levels + 1:
            return None
        halves = np.flatnonzero(union == np.bincount(union).argmax()).tolist()
        last = len(larger.names) - 1
        outside, inside = sorted(halves, key=lambda k: last in larger.subtables_at(k))
        return cls(total, pair, recognise(larger.on_core()), outside, inside)

    def law(self, changes: Ints | Floats, logs: Floats) -> Law:
        """From changes in the sum of the inside half. The jump is a rounded quotient."""
        return Law.of(np.rint(self.total.scores.jump * changes), logs)


class NestedRectangles(ExactEngine):
    """By the corner recursion."""

    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        split = _Split.of(job)
        if split is None or not isinstance(split.family, Nested):
            return None
        pair, scored = split.pair, split.total.scored
        if pair.core.sum() > _MOST_NESTED:
            return None
        observed = pair.core[pair.larger.level == split.inside].sum()

        def sums_under(tilt: float) -> CornerSums:
            expected = pair.null.collapse(scored.fit(tilt).fiber.expected)
            return CornerSums(replace(pair, expected=expected))

        def window(tilt: float, depth: float) -> Law:
            sums, depth = sums_under(tilt), min(depth, DEEPEST)
            # With the observed table's Poisson probability taken out, the tilt is gone as well.
            scale = float(log_poisson(sums.recursion.counts, sums.recursion.fitted).sum())

            def attempt(poisson_depth: float) -> tuple[Law, float]:
                plan = sums.law(poisson_depth, budget.left, 0.0)
                budget.spend(plan.cost)
                vectors, logs = plan.run()
                law = split.law(vectors[:, split.inside] - observed, logs - scale)
                return law, law.log_mass(tilt) + scale

            return scored.fit(tilt).to_depth(attempt, depth).lacking(tilt, depth)

        depth = first_depth(stirling_spread(pair.core), pair.core.size)
        cost = sums_under(split.total.centre).law(depth, budget.left, 0.0).cost
        return Windows(split.total, USUAL_WINDOWS * cost, window)


class RookNumbers(ExactEngine):
    """For one group of diagonal blocks. It suits many blocks, as in a confusion matrix."""

    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        split = _Split.of(job)
        if split is None or not isinstance(family := split.family, Blocks):
            return None
        # The sum that is followed must be that of the half which is made of blocks.
        is_block = family.row_block[:, None] == family.col_block
        is_block &= family.col_block < len(family.group)
        sign = 1 if is_block[split.pair.larger.level == split.inside].all() else -1
        rooks = _rook_sum(split.pair, family, *(split.inside, split.outside)[::sign])
        jump = sign * split.total.scores.jump

        def window(tilt: float, depth: float) -> Law:
            changes, logs = rooks.law(tilt * jump, depth, budget)
            return split.law(sign * changes, logs).lacking(tilt, depth)

        cost = USUAL_WINDOWS * rooks.cost(split.total.centre * jump, USUAL_DEPTH, budget)
        # Under independence, the weights are chances.
        return Windows(split.total, cost, window, 0.0 if split.pair.null.n_levels == 1 else None)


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
