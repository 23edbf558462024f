"""Finds every table of a small fiber whose subtables overlap too much for the tree.

There an echelon basis has huge entries, and nearly all of the tree is dead ends. This search takes
a reduced basis instead, as Aardal, Hurkens and Lenstra do, and chooses the multiple of its last
move first. A node is the slice of real tables that the remaining moves reach. It is dropped only
on a proof that all of them have a negative cell: a sum of cells, with weights that are at least 0,
which is negative and which no remaining move changes.
"""

from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import sums as costs
from fiberwalk._core.run.control import Control
from fiberwalk._engines.exact.tree import TOO_MANY_TABLES, UNDERFLOW, TableList, Tree
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.core import CoreFit
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.lattice import Allowance, NoBasisError, reduced_basis, small_basis
from fiberwalk._types import Floats, Ints, Mask

# These round limits choose between the search and the tree, and change no sum. With fewer
# overlapping subtables the tree does better, and with more dimensions a search is too long.
_FEWEST_SUBTABLES, _MOST_DIMENSIONS, _MOST_CELLS = 6, 80, 2000
# For memory: the numbers in all the tables found, and in the nodes that are worked on at once.
_MOST_FOUND, _CHUNK = 10**7, 2**15
# The nodes of each tier from which the cost is estimated.
_PROBES = 32
# Steps of the descent that looks for a proof. A node that has none by then is kept.
_STEPS = 40
# The margin of every proof, so that rounding drops no table. Scaled cells are about 1, and the
# basis has a condition number below 1e6, so rounding errors are near 1e-10 at worst.
_SLACK = 1e-7

# One engine after another asks for the same tables. A fiber shares its fit with its core's fiber,
# so each fit has a budget for each dimension.
_failed_budgets: WeakKeyDictionary[CoreFit, dict[int, float]] = WeakKeyDictionary()


def tree_or_list(fiber: Fiber, budget: float, control: Control) -> Tree | TableList:
    """For `plan_walk`. Raises OutOfReachError if the fiber is plainly too large for the budget."""
    return searched(fiber, budget, control) or Tree.of(fiber, budget)


def searched(fiber: Fiber, budget: float, control: Control) -> TableList | None:
    """None unless the model calls for a search, and it is within reach."""
    design, budget = fiber.design, max(budget, budgets.SEARCH)
    is_small = 0 < fiber.dof <= _MOST_DIMENSIONS and fiber.table.size <= _MOST_CELLS
    if not is_small or len(design.names) < _FEWEST_SUBTABLES or design.fixes_each_level():
        return None
    failed = _failed_budgets.setdefault(fiber.fit, {})
    if budget <= failed.get(fiber.dof, 0):
        return None
    with suppress(NoBasisError, OutOfReachError):
        search = _Search.of(fiber)
        most_nodes = budget / costs.searched_node(len(search.cells))
        if search.estimated_nodes(most_nodes) <= most_nodes:
            return TableList(search.tables(2 * most_nodes, control))  # The estimate is rough.
    failed[fiber.dof] = budget
    return None


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Slices of one tier. Each has the multiples chosen so far, and one of its scaled tables."""

    # How many moves remain.
    left: int
    multiples: Ints
    points: Floats

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: slice | Ints | Mask) -> "_Nodes":
        return _Nodes(self.left, self.multiples[which], self.points[which])


@dataclass(frozen=True, eq=False)
class _Search:
    table: Ints
    # The cells that can change, and the moves on them.
    cells: Ints
    moves: Ints
    # With each cell divided by its value at the centre: the observed table, and the moves as
    # `shares.T @ axes`, where the axes are orthonormal and the shares upper triangular.
    origin: Floats
    axes: Floats
    shares: Floats
    # The weights, all about 1, of a sum of scaled cells that no move changes.
    kept: Floats

    @classmethod
    def of(cls, fiber: Fiber) -> "_Search":
        table, cells, allowance = fiber.table.ravel(), np.flatnonzero(fiber.free), Allowance()
        basis = small_basis(fiber.design.uncollapsed(), cells, allowance)
        if not basis.shape[0]:
            raise OutOfReachError(UNDERFLOW)
        cells = np.unique(basis.indices).astype(np.int64)
        scale = np.ones(table.size)
        scale[cells] = 1 / _centre(table[cells].astype(float) + 0.5, basis[:, cells].toarray())
        moves = reduced_basis(basis, scale**2, allowance)[:, cells].toarray()
        axes, shares = np.linalg.qr((moves * scale[cells]).T)
        kept = 1 - axes @ axes.sum(axis=0)
        if not (kept.min() > 0.5 and np.linalg.cond(shares) < 1e6):
            raise OutOfReachError("rounding could lose a table")
        signs = np.sign(shares.diagonal())
        origin = (table * scale)[cells]
        return cls(table, cells, moves, origin, (axes * signs).T, signs[:, None] * shares, kept)

    def estimated_nodes(self, enough: float) -> float:
        """From a few evenly spaced nodes of each tier. It stops counting at `enough`."""
        nodes, weight, total = self._root(), 1.0, 0.0
        while nodes.left and len(nodes):
            first, counts = self._ranges(nodes)
            total += weight * counts.sum()
            if total > enough:
                break
            chosen = _spaced(int(counts.sum()), 8 * _PROBES)
            children = self._children(nodes, first, counts, chosen)
            nodes = children[_spaced(len(children), _PROBES)]
            weight *= counts.sum() / max(len(chosen), 1) * len(children) / max(len(nodes), 1)
        return total

    def tables(self, most_nodes: float, control: Control) -> Ints:
        """Raises OutOfReachError beyond so many nodes, or if the tables are too many to hold."""
        waiting, found, count, spent = [self._root()], [], 0, 0.0
        chunk = _CHUNK // len(self.cells)
        while waiting:
            nodes = waiting.pop()
            if not nodes.left:
                tables = np.tile(self.table, (len(nodes), 1))
                tables[:, self.cells] += nodes.multiples @ self.moves
                found.append(tables[(tables >= 0).all(axis=1)])
                count += found[-1].size
                continue
            first, counts = self._ranges(nodes)
            spent += counts.sum()
            if spent > most_nodes or count > _MOST_FOUND:
                raise OutOfReachError(TOO_MANY_TABLES)
            for start in range(0, int(counts.sum()), chunk):
                control.check()
                chosen = np.arange(start, min(start + chunk, int(counts.sum())))
                children = self._children(nodes, first, counts, chosen)
                if waiting and waiting[-1].left == children.left and len(waiting[-1]) < chunk:
                    children = _joined(waiting.pop(), children)
                waiting += [children] if len(children) else []
        return np.concatenate(found)

    def _root(self) -> _Nodes:
        count = len(self.moves)
        central = self.origin - (self.axes @ self.origin) @ self.axes
        return _Nodes(count, np.zeros((1, count), dtype=np.int64), central[None])

    def _place(self, multiples: Ints, tier: int) -> Floats:
        """Along the axis of a tier."""
        return np.asarray(self.axes[tier] @ self.origin + multiples @ self.shares[tier])

    def _ranges(self, nodes: _Nodes) -> tuple[Floats, Floats]:
        """The first multiple of the next move that each node need try, and how many.

        A sum with positive weights is fixed, so any other is extreme when one cell has it all.
        """
        tier = nodes.left - 1
        ends = self.axes[tier] / self.kept * (self.kept @ self.origin)
        place, length = self._place(nodes.multiples, tier), self.shares[tier, tier]
        first = np.ceil((ends.min() - _SLACK - place) / length)
        return first, np.floor((ends.max() + _SLACK - place) / length) + 1 - first

    def _children(self, nodes: _Nodes, first: Floats, counts: Floats, chosen: Ints) -> _Nodes:
        """Those of the chosen ones that may hold a table. They are numbered across the nodes."""
        tier, ends = nodes.left - 1, counts.cumsum()
        parents = np.searchsorted(ends, chosen, side="right")
        multiples, points = nodes.multiples[parents], nodes.points[parents]
        multiples[:, tier] = chosen + (first + counts - ends)[parents]
        points += np.outer(self._place(multiples, tier) - points @ self.axes[tier], self.axes[tier])
        children = _Nodes(tier, multiples, points)
        return children[self._may_hold_tables(points, self.axes[:tier])]

    def _may_hold_tables(self, points: Floats, axes: Floats) -> Mask:
        """Moves the points along the axes, by steepest descent on their negative parts.

        The component of those parts orthogonal to the axes gives weights whose sum no remaining
        move changes. Adding a multiple of `kept` makes them all at least 0. If the sum is then
        negative, the node holds no table.
        """
        alive, open_ = np.ones(len(points), dtype=bool), np.arange(len(points))
        total, now = self.kept @ self.origin, points
        for _ in range(_STEPS):
            lack = np.maximum(-now, 0)
            along = (lack @ axes.T) @ axes
            weights, size = lack - along, lack.sum(axis=1)
            value = np.einsum("ij,ij->i", weights, now) - total * (weights / self.kept).min(axis=1)
            is_dead = value < -_SLACK * size
            alive[open_[is_dead]] = False
            goes_on = ~is_dead & (size > _SLACK)
            if not (len(axes) and goes_on.any()):
                break
            open_, now, along, lack = open_[goes_on], now[goes_on], along[goes_on], lack[goes_on]
            # The best step if the same cells stayed negative.
            squares = along**2
            steps = squares.sum(axis=1) / ((squares * (lack > 0)).sum(axis=1) + 1e-30)
            now += np.minimum(steps, 10)[:, None] * along
            points[open_] = now
        return alive


def _centre(point: Floats, moves: Ints) -> Floats:
    """Where the product of the cells is largest, by damped Newton steps from a positive point."""
    for _ in range(200):
        axes = np.linalg.qr((moves / point).T)[0]
        step = axes @ axes.sum(axis=0)
        size = np.abs(step).max()
        point = point * (1 + step / (1 + size))
        if size < 0.01:
            break
    return point


def _spaced(count: int, most: int) -> Ints:
    """Up to `most` numbers below `count`. The golden ratio keeps them out of step with siblings."""
    if count <= most:
        return np.arange(count)
    places = (np.arange(most) + np.arange(most) * 0.618034 % 1) / most
    return (places * count).astype(np.int64)


def _joined(one: _Nodes, other: _Nodes) -> _Nodes:
    multiples = np.concatenate([one.multiples, other.multiples])
    return _Nodes(one.left, multiples, np.concatenate([one.points, other.points]))
