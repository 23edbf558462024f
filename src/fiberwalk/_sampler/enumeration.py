"""Lists a small fiber: the search tree that the kernel walks, and an estimate of its size."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._fit.fiber import Fiber
from fiberwalk._model.lattice import lattice_basis
from fiberwalk._native.enumeration import Enumerator
from fiberwalk._native.scorers import CellTerms, Scorer, Term
from fiberwalk._sampler.control import Control
from fiberwalk._sampler.windows import OutOfReachError, poisson_window
from fiberwalk._types import Ints, Mask

TOO_MANY_TABLES = "its fiber has too many tables to list"
# Rough nanoseconds for a node of the tree.
NODE_COST = 30


@dataclass(frozen=True, eq=False)
class Tree:
    """The arrays of the `Enumerator` kernel. Each `*_start` points into the list after it."""

    # The observed cells and then some sums of them, with the bounds on each.
    point: Ints
    low: Ints
    high: Ints
    # For each level, as (entry, slope): what its move changes, and what becomes final there.
    move_start: Ints
    moves: Ints
    bound_start: Ints
    bounds: Ints
    # The cells that never change, and then those that become final at each level.
    leaf_start: Ints
    leaves: Ints

    @classmethod
    def of(cls, fiber: Fiber, budget: float) -> "Tree":
        """The fiber must have a positive dimension."""
        _screen(fiber, budget)
        design, cells = fiber.design.uncollapsed(), fiber.table.size
        # A cell in a class of several rows or columns can change while its core cell does not.
        sizes = np.outer(np.diff(fiber.row_start), np.diff(fiber.col_start))
        free = fiber.design.expand(fiber.fit.free | (sizes > 1)) & (fiber.expected > 0)
        basis = lattice_basis(design, np.flatnonzero(free)).toarray()
        tables = np.vstack([fiber.table.ravel(), basis]).reshape(-1, *fiber.table.shape)

        # Any sum of cells is at least 0. These tails become final early, and prevent dead ends.
        backwards = tables[:, ::-1, ::-1]
        tails = [backwards.cumsum(1), backwards.cumsum(2), backwards.cumsum(1).cumsum(2)]
        if 0 < len(design.names) <= 16:
            masks = design.membership().toarray()[:, design.level[::-1, ::-1].ravel()]
            flat = backwards.reshape(len(tables), -1)
            tails += [(flat * mask).cumsum(1) for mask in (*masks, ~masks.any(axis=0))]
        sums = np.hstack([tail.reshape(len(tables), -1) for tail in tails])
        distinct = {column.tobytes(): k for k, column in enumerate(sums.T) if column[1:].any()}
        entries = np.hstack([tables.reshape(len(tables), -1), sums[:, list(distinct.values())]])

        point, slopes = entries[0].copy(), entries[1:]
        depth = len(slopes)
        final = np.where(slopes.any(axis=0), depth - 1 - np.argmax(slopes[::-1] != 0, axis=0), -1)
        is_final = final == np.arange(depth)[:, None]
        needed = (slopes != 0) & ~(is_final & (np.arange(len(point)) >= cells))
        return cls(
            point,
            np.zeros_like(point),
            np.full(len(point), fiber.table.sum()),
            *_by_level(slopes, needed),
            *_by_level(slopes, is_final),
            np.cumsum(np.bincount(final[:cells] + 2, minlength=depth + 2)),
            np.argsort(final[:cells], kind="stable"),
        )

    def within(self, fiber: Fiber, depth: float) -> "Tree":
        """The tree of the tables whose cells are all inside their Poisson windows."""
        low, high, cells = self.low.copy(), self.high.copy(), fiber.table.size
        low[:cells], high[:cells] = poisson_window(fiber.expected.ravel(), depth)
        return replace(self, low=low, high=high)


def is_one_table(fiber: Fiber, control: Control) -> bool:
    """Whether a short search shows that a fiber of positive dimension has no second table."""
    try:
        tree = Tree.of(fiber, np.inf)
    except OutOfReachError:
        return False
    walker = Enumerator(tree, CellTerms(Term.SURPRISE, fiber.expected.ravel()), Scorer())
    values, logs = np.empty((2, 1024))
    found = 0
    while found < 2 and not walker.done and walker.nodes < 10**7:
        found += walker.run(values, logs, control.stop)
    return found == 1 and walker.done


def _screen(fiber: Fiber, budget: float) -> None:
    """Refuse at once what is plainly too large: each dimension spans about a standard deviation."""
    if fiber.dof > 200 or fiber.dof * fiber.table.size > 200_000:
        raise OutOfReachError(TOO_MANY_TABLES)
    smallest = np.sort(fiber.expected[fiber.expected > 0])[: fiber.dof]
    if np.log1p(np.sqrt(smallest)).sum() > np.log(budget / NODE_COST):
        raise OutOfReachError(TOO_MANY_TABLES)


def _by_level(slopes: Ints, chosen: Mask) -> tuple[Ints, Ints]:
    entries = np.nonzero(chosen)[1]
    return np.append(0, np.cumsum(chosen.sum(axis=1))), np.column_stack([entries, slopes[chosen]])
