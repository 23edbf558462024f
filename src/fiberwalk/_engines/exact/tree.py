"""The search tree whose leaves are the tables of a fiber, and the walk over it.

Every table is the observed one plus a whole multiple of each move of a lattice basis. The tree has
one tier for each move, and chooses that move's multiple there. The basis is in echelon form, so
each cell becomes final at some tier, and keeping it within its bounds gives the range of the
multiple. Some sums of cells are followed too, since they show a dead end long before a cell does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fiberwalk._core.costs import sums as costs
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import fixed_stream
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import poisson_window
from fiberwalk._model.lattice import exact_echelon_basis
from fiberwalk._native.core.scorers import CellSum, CellTerms, Scorer, Term
from fiberwalk._native.exact.enumeration import Enumerator
from fiberwalk._types import Floats, Ints, Mask

TOO_MANY_TABLES = "its fiber has too many tables to list"
UNDERFLOW = "every other table has a count in a cell whose fit is below 1e-300"
# With more sums than this, a round figure, the tree follows only the margins. That affects time.
_MOST_SUMS = 16


@dataclass(frozen=True, eq=False)
class Tree:
    """The arrays of the `Enumerator` kernel. Each `*_start` points into the list after it."""

    # The entries that are followed, which are the observed cells and then some sums of them, with
    # the bounds on each.
    point: Ints
    low: Ints
    high: Ints
    # For each tier, as (entry, slope): what its move changes, and what becomes final there.
    move_start: Ints
    moves: Ints
    bound_start: Ints
    bounds: Ints
    # The cells that never change, and then those that become final at each tier.
    final_start: Ints
    final_cells: Ints

    @classmethod
    def of(cls, fiber: Fiber, budget: float) -> "Tree":
        """The fiber must have a positive dimension."""
        _refuse_if_plainly_large(fiber, budget)
        design, cells = fiber.design.uncollapsed(), fiber.table.size
        # No multiple of a move is much larger than the total, so this keeps the walk in 64 bits.
        summed = _summed_weights(fiber.table, design)
        most = int(fiber.table.sum()) * int(summed.max(initial=1))
        largest = 2**56 // (most * cells)
        basis = exact_echelon_basis(design, np.flatnonzero(fiber.free), largest)
        if not len(basis):
            raise OutOfReachError(UNDERFLOW)
        # The observed table comes first, and then the moves. Entries are linear in all of them.
        tables = np.vstack([fiber.table.ravel(), basis])
        sums = _trailing_sums(tables.reshape(-1, *fiber.table.shape), summed)
        entries = np.hstack([tables, sums])

        point, slopes = entries[0].copy(), entries[1:]
        tiers = len(slopes)
        last_change = tiers - 1 - np.argmax(slopes[::-1] != 0, axis=0)
        final_tier = np.where(slopes.any(axis=0), last_change, -1)
        is_final = final_tier == np.arange(tiers)[:, None]
        # Once a sum has bounded the multiple at its final tier, nothing reads it again.
        is_sum = np.arange(len(point)) >= cells
        move_start, moves = _by_tier(slopes, (slopes != 0) & ~(is_final & is_sum))
        bound_start, bounds = _by_tier(slopes, is_final)
        return cls(
            point=point,
            low=np.zeros_like(point),
            high=np.where(is_sum, most, fiber.table.sum()),
            move_start=move_start,
            moves=moves,
            bound_start=bound_start,
            bounds=bounds,
            final_start=np.cumsum(np.bincount(final_tier[:cells] + 2, minlength=tiers + 2)),
            final_cells=np.argsort(final_tier[:cells], kind="stable"),
        )

    def within(self, fiber: Fiber, depth: float) -> "Tree":
        """The tree of the tables whose cells are all inside their Poisson windows."""
        low, high, cells = self.low.copy(), self.high.copy(), fiber.table.size
        low[:cells], high[:cells] = poisson_window(fiber.expected.ravel(), depth)
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class TableList:
    """All the tables of a fiber, flat, which are walked in place of a tree."""

    tables: Ints

    def within(self, fiber: Fiber, depth: float) -> "TableList":
        """Windows would save nothing."""
        return self


def plan_walk(
    fiber: Fiber,
    tree: Tree | TableList,
    scorer: Scorer,
    control: Control,
    *,
    batch: int,
    leaf_cost: float,
    budget: Budget,
) -> Plan[Iterator[tuple[Floats, Floats]]]:
    """The scores and log Poisson probabilities of the tree's tables, a batch at a time.

    The cost is Knuth's estimate from random paths, and the caller pays it. That estimate has a
    heavy tail, so the walk stops once it has taken five times the budget.
    """
    terms, most = CellTerms(Term.SURPRISE, fiber.expected.ravel()), 5 * budget.left
    if isinstance(tree, TableList):
        walk_list = partial(_walk_list, tree.tables, CellSum(terms), scorer, control, batch)
        return Plan(len(tree.tables) * leaf_cost, walk_list)
    walker = Enumerator(tree, terms, scorer)
    probes = int(np.clip(budget.left / 1e6, 200, 5000)) if fiber.dof > 1 else 1
    inner, leaves = walker.estimate(probes, fixed_stream())

    def walk() -> Iterator[tuple[Floats, Floats]]:
        scores, log_weights = np.empty((2, batch))
        spent = 0.0
        while not walker.done:
            count = control.call(batch * leaf_cost, walker.run, scores, log_weights, control.stop)
            spent += count * leaf_cost
            if spent + walker.nodes * costs.NODE > most:
                budget.charge(most)
                raise OutOfReachError(TOO_MANY_TABLES)
            if count:
                yield scores[:count], log_weights[:count]

    return Plan(inner * costs.INNER_NODE + leaves * leaf_cost, walk)


def _walk_list(
    tables: Ints, minus_log: CellSum, scorer: Scorer, control: Control, batch: int
) -> Iterator[tuple[Floats, Floats]]:
    for start in range(0, len(tables), batch):
        control.check()
        some = tables[start : start + batch]
        # Some scorers take a plain call as the start of a chain, and leave that table out.
        scores = [Scorer.__call__(scorer, x) for x in some]
        yield np.array(scores), -np.array([minus_log(x) for x in some])


def _refuse_if_plainly_large(fiber: Fiber, budget: float) -> None:
    """Each dimension of a fiber spans about a standard deviation of some cell, at the least.

    The round limits keep the dense basis small. A refusal only leaves the table to another engine.
    """
    if fiber.dof > 200 or fiber.dof * fiber.table.size > 200_000:
        raise OutOfReachError(TOO_MANY_TABLES)
    smallest = np.sort(fiber.expected[fiber.expected > 0])[: fiber.dof]
    if np.log1p(np.sqrt(smallest)).sum() > np.log(budget / costs.NODE):
        raise OutOfReachError(TOO_MANY_TABLES)


def _summed_weights(table: Ints, design: Design) -> Ints:
    """Rows of weights for the flat cells. None is negative, and no move changes their sums."""
    if not 0 < len(design.names) <= _MOST_SUMS:
        return np.zeros((0, table.size), dtype=np.int64)
    weights, is_subtable = design.weights.dense()[:, design.level], design.weights.is_zero_one
    subtables, scores = weights[is_subtable], weights[~is_subtable]
    slacks = [_reduced_costs(sign * each, table, design) for each in scores for sign in (1, -1)]
    return np.array([*subtables, ~subtables.any(axis=0), *slacks]).reshape(-1, table.size)


def _reduced_costs(scores: Ints, table: Ints, design: Design) -> Ints:
    """The scores, less a term for each row and column that leaves none of them negative.

    Any such terms are valid. Those of the transportation problem's dual leave the smallest sum,
    namely how far the scores' sum is above the least that the margins allow.
    """
    from scipy.optimize import linprog

    height, width = table.shape
    margins = design.core_configuration(np.ones_like(table, bool))[: height + width]
    least = linprog(scores.ravel(), A_eq=margins, b_eq=margins @ table.ravel())
    if least.success:
        scores = scores - np.rint(least.eqlin.marginals[height:]).astype(np.int64)
    return scores - scores.min(axis=1, keepdims=True)


def _trailing_sums(tables: Ints, weights: Ints) -> Ints:
    """For each of a stack of tables, sums over the cells from some cell on: those of its row, of
    its column, of the rectangle below and to the right, and of all cells with each of `weights`.

    They are at least 0, and they become final early. Those that no move changes, and repeats, are
    left out.
    """
    count, backwards = len(tables), tables[:, ::-1, ::-1]
    parts = [backwards.cumsum(1), backwards.cumsum(2), backwards.cumsum(1).cumsum(2)]
    parts += [(backwards.reshape(count, -1) * row[::-1]).cumsum(1) for row in weights]
    sums = np.hstack([part.reshape(count, -1) for part in parts])
    distinct = {column.tobytes(): k for k, column in enumerate(sums.T) if column[1:].any()}
    return sums[:, list(distinct.values())]


def _by_tier(slopes: Ints, chosen: Mask) -> tuple[Ints, Ints]:
    """Where each tier's list starts, and the lists of its chosen (entry, slope)."""
    entries = np.nonzero(chosen)[1]
    return np.append(0, np.cumsum(chosen.sum(axis=1))), np.column_stack([entries, slopes[chosen]])
