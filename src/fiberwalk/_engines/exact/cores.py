"""Lists the cores of a fiber where they are few, and finds fibers that hold just one."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.costs import budgets, sums
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._engines.exact.search import searched, tree_or_list
from fiberwalk._engines.exact.tree import Tree, plan_walk
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import deep_enough, log_sum, stirling_spread
from fiberwalk._native.core.scorers import CellTerms, Keeper, Scorer, Term
from fiberwalk._native.exact.enumeration import Enumerator
from fiberwalk._types import Floats, Ints, Mask

_BATCH = 1024
# The search for a second table gives up after so many nodes of the tree.
_MOST_NODES = 10**6


@dataclass(frozen=True, eq=False)
class CoreList:
    """Every core of a fiber, flat, with its probability; less those too rare ever to be drawn."""

    cores: Ints
    chances: Floats

    @classmethod
    def of(cls, fiber: Fiber, control: Control) -> "CoreList | None":
        """None unless there are few enough. The core's fiber must have a positive dimension."""
        core = fiber.of_core()

        def attempt(depth: float) -> tuple[CoreList, float]:
            kept = np.empty((_BATCH, core.table.size), dtype=np.int64)
            keeper, cores, logs = Keeper(kept), [kept[:0]], [np.zeros(0)]
            budget = Budget(budgets.CORE_LIST)
            walk = plan_walk(
                core,
                tree.within(core, depth),
                keeper,
                control,
                batch=_BATCH,
                leaf_cost=sums.LISTED_CELL * core.table.size,
                budget=budget,
            )
            budget.check(walk.cost)
            for _, log_weights in walk.run():
                cores.append(kept[: len(log_weights)].copy())
                logs.append(log_weights.copy())
                keeper.position = 0
            whole = float(log_sum(np.concatenate(logs)))
            return cls(np.concatenate(cores), np.exp(np.concatenate(logs) - whole)), whole

        try:
            tree = tree_or_list(core, budgets.CORE_LIST, control)
            return deep_enough(attempt, stirling_spread(core.expected), core.table.size)
        except OutOfReachError:
            return None

    def unsettled(self) -> Mask:
        """The flat cells that differ from their likeliest core at least a tenth of the time."""
        return self.chances @ (self.cores != self.cores[self.chances.argmax()]) >= 0.1


def has_one_core(fiber: Fiber, control: Control) -> bool:
    """A fiber of positive dimension can still hold just one point with whole coordinates."""
    if not fiber.fit.dof:
        return True
    # A family's moves take at most 2 from a cell, so with 2 in every free cell some move fits.
    if fiber.family is not None and fiber.core[fiber.fit.free].min() >= 2:
        return False
    return has_one_table(fiber.of_core(), control)


def has_one_table(fiber: Fiber, control: Control) -> bool:
    """Whether a short search shows that there is no second table.

    Unlike `plan_walk`, it does not estimate the tree's size first: a large tree with a second
    table in it is done with at once.
    """
    if listed := searched(fiber, budgets.SEARCH, control):
        return len(listed.tables) == 1
    try:
        tree = Tree.of(fiber, np.inf)
    except OutOfReachError:
        return False
    walker = Enumerator(tree, CellTerms(Term.PEARSON, fiber.expected.ravel()), Scorer())
    scores, log_weights = np.empty((2, _BATCH))
    found = 0
    while found < 2 and not walker.done and walker.nodes < _MOST_NODES:
        found += walker.run(scores, log_weights, control.stop)
        control.check()
    return found == 1 and walker.done
