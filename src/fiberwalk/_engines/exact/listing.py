"""The law of S from a list of the fiber's tables. It serves any model and any scores."""

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.costs import sums
from fiberwalk._core.law.law import Law
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._engines.exact.search import tree_or_list
from fiberwalk._engines.exact.tree import TableList, Tree, walk_fiber
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.laws import LinearScore

_BATCH = 1 << 15
_MOST_VALUES = 10**7


def whole_listing(scored: Scored, budget: float, control: Control) -> Law:
    tree = tree_or_list(scored.fiber, budget, control)
    law = _listed(scored, scored.fiber, tree, budget, control)
    return Law(law.values, law.logs, complete=True)


def listed_window(
    scored: Scored, tilt: float, depth: float, budget: float, control: Control
) -> Law:
    fit = scored.fit(tilt)
    tree = Tree.of(fit.fiber, budget)

    def attempt(poisson_depth: float) -> tuple[Law, float]:
        law = _listed(scored, fit.fiber, tree.within(fit.fiber, poisson_depth), budget, control)
        return law, law.log_mass()

    tilted = fit.to_depth(attempt, depth)
    return Law(tilted.values, tilted.logs - tilt * tilted.values - fit.log_observed)


def _listed(
    scored: Scored, fiber: Fiber, tree: Tree | TableList, budget: float, control: Control
) -> Law:
    """With the Poisson probabilities of the fiber's fit as weights."""
    tolerance = scored.units.tolerance
    scorer = LinearScore(scored.scores.ravel(), fiber.table.ravel(), scored.units.whole)
    leaf_cost = sums.leaf(fiber.expected.max()) + fiber.table.size + costs.SORTED_VALUE
    values, logs, held = [np.zeros(0)], [np.zeros(0)], 0
    batches = walk_fiber(
        fiber, tree, scorer, control, batch=_BATCH, leaf_cost=leaf_cost, budget=budget
    )
    for scores, log_weights in batches:
        part = Law.of(scores, log_weights, tolerance)
        values.append(part.values)
        logs.append(part.logs)
        held += len(part.values)
        if held > _MOST_VALUES:
            raise OutOfReachError("its sum takes too many values")
    return Law.of(np.concatenate(values), np.concatenate(logs), tolerance)
