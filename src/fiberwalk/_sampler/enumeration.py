"""Lists a small fiber: the search tree that the kernel walks, and an estimate of its size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._fit.fiber import Arrangement, Fiber
from fiberwalk._model.lattice import lattice_basis
from fiberwalk._native.enumeration import Enumerator
from fiberwalk._native.scorers import CellTerms, Keeper, Scorer, Term
from fiberwalk._sampler.control import Control, stream
from fiberwalk._sampler.windows import (
    OutOfReachError,
    deep_enough,
    log_sum,
    poisson_window,
    stirling_spread,
)
from fiberwalk._types import Floats, Ints, Mask

_TOO_MANY_TABLES = "its fiber has too many tables to list"
# Rough nanoseconds for a node of the tree.
NODE_COST = 30
_LISTING_BUDGET = 4e7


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


def walk_fiber(
    fiber: Fiber,
    tree: Tree,
    scorer: Scorer,
    batch: int,
    leaf_cost: float,
    budget: float,
    control: Control,
) -> Iterator[tuple[Floats, Floats]]:
    """The scores and log Poisson probabilities of the tree's tables, a batch at a time.

    Raises OutOfReachError, nearly always before the first batch, if the cost is over the budget.
    """
    walker = Enumerator(tree, CellTerms(Term.SURPRISE, fiber.expected.ravel()), scorer)
    probes = int(np.clip(budget / 1e6, 200, 5000)) if fiber.dof > 1 else 1
    inner, leaves = walker.estimate(probes, stream(np.random.SeedSequence(0)))
    if inner * 4 * NODE_COST + leaves * leaf_cost > budget:
        raise OutOfReachError(_TOO_MANY_TABLES)
    values, logs = np.empty((2, batch))
    spent = 0.0
    while not walker.done:
        count = control.call(batch * leaf_cost, walker.run, values, logs, control.stop)
        spent += count * leaf_cost
        if spent + walker.nodes * NODE_COST > 5 * budget:  # The estimate has a heavy tail.
            raise OutOfReachError(_TOO_MANY_TABLES)
        if count:
            yield values[:count], logs[:count]


@dataclass(frozen=True, eq=False)
class CoreList:
    """Every core of a fiber, flat, with its probability; less those too rare ever to be drawn."""

    cores: Ints
    chances: Floats

    @classmethod
    def of(cls, fiber: Fiber, control: Control) -> "CoreList | None":
        """None unless there are few enough. The core's fiber must have a positive dimension."""
        core = _core_fiber(fiber)

        def attempt(depth: float) -> tuple[CoreList, float]:
            kept = np.empty((1024, core.table.size), dtype=np.int64)
            keeper, cores, logs = Keeper(kept), [kept[:0]], [np.zeros(0)]
            costs = 20.0 * core.table.size, _LISTING_BUDGET
            for _, part in walk_fiber(
                core, tree.within(core, depth), keeper, 1024, *costs, control
            ):
                cores.append(kept[: len(part)].copy())
                logs.append(part.copy())
                keeper.position = 0
            whole = float(log_sum(np.concatenate(logs)))
            return cls(np.concatenate(cores), np.exp(np.concatenate(logs) - whole)), whole

        try:
            tree = Tree.of(core, _LISTING_BUDGET)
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
    if fiber.family is not None and fiber.core[fiber.fit.free].min() >= 2:  # No move takes more.
        return False
    return is_alone(_core_fiber(fiber), control)


def is_alone(fiber: Fiber, control: Control) -> bool:
    """Whether a short search shows that there is no second table."""
    found = 0
    try:
        tree = Tree.of(fiber, np.inf)
    except OutOfReachError:
        return False
    walker = Enumerator(tree, CellTerms(Term.PEARSON, fiber.expected.ravel()), Scorer())
    values, logs = np.empty((2, 1024))
    while found < 2 and not walker.done and walker.nodes < 10**6:
        found += walker.run(values, logs, control.stop)
    return found == 1 and walker.done


def _core_fiber(fiber: Fiber) -> Fiber:
    height, width = fiber.core.shape
    place = Arrangement(np.arange(height), np.arange(width), (height, width))
    return Fiber(fiber.core, place, fiber.design.on_core(), None, fiber.core, fiber.fit)


def _screen(fiber: Fiber, budget: float) -> None:
    """Refuse at once what is plainly too large: each dimension spans about a standard deviation."""
    if fiber.dof > 200 or fiber.dof * fiber.table.size > 200_000:
        raise OutOfReachError(_TOO_MANY_TABLES)
    smallest = np.sort(fiber.expected[fiber.expected > 0])[: fiber.dof]
    if np.log1p(np.sqrt(smallest)).sum() > np.log(budget / NODE_COST):
        raise OutOfReachError(_TOO_MANY_TABLES)


def _by_level(slopes: Ints, chosen: Mask) -> tuple[Ints, Ints]:
    entries = np.nonzero(chosen)[1]
    return np.append(0, np.cumsum(chosen.sum(axis=1))), np.column_stack([entries, slopes[chosen]])
