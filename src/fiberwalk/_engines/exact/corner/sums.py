"""The exact law of a larger model's sums on the fiber of a smaller one, by the corner recursion.

Each step adds to one level of the larger model: delta for diagonal blocks, and all its matches for
nested rectangles. A first pass lists the partial vectors of sums that can still meet the smaller
model's, which tells the cost. A second pass weighs them.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.costs import sums as costs
from fiberwalk._core.plan import Plan
from fiberwalk._engines.exact.corner.recursion import Recursion, Windows, as_array
from fiberwalk._engines.exact.corner.steps import LogWays
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.family import Blocks, Nested, recognise
from fiberwalk._model.fit.ratio import Pair, coarser_levels
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._types import Floats, Ints

_TOO_MANY = "the larger model's sums take too many values"
# Numbers in one temporary array.
_PIECE = 1 << 20


@dataclass(frozen=True, eq=False)
class _Links:
    """How one step leads from the partial vectors before it to those after.

    Link k adds added[k] to the vector parent[k] of the step before, and makes vectors[child[k]].
    """

    parent: Ints
    added: Ints
    child: Ints
    vectors: Ints


class CornerSums:
    """Raises OutOfReachError unless both models are among the paper's."""

    def __init__(self, pair: Pair) -> None:
        larger = pair.larger.on_core()
        family, union = recognise(larger), coarser_levels(pair.larger, pair.null)
        if isinstance(family, Nested):
            rows, cols = family.row_step, family.col_step
        elif isinstance(family, Blocks):
            rows, cols = family.row_block, family.col_block
        else:
            raise OutOfReachError("the larger model has neither nested rectangles nor blocks")
        if union is None or not pair.null.fixes_each_level():
            raise OutOfReachError("the smaller model's subtables are not unions of the larger's")
        self.recursion = Recursion(pair.core, pair.expected, rows, cols)
        self._nested = isinstance(family, Nested)
        count = len(self.recursion.steps)
        square = np.full((count, count), -1)
        square[np.ix_(rows, cols)] = larger.level
        # The level that each step adds to, and the one that takes the rest of the table.
        if isinstance(family, Nested):
            self._levels = [
                int(max(square[t, : t + 1].max(), square[: t + 1, t].max())) for t in range(count)
            ]
            self._rest = self._levels[-1]
        else:
            self._rest = int(square[~np.eye(count, dtype=bool)].max())
            self._levels = [*square.diagonal()[: len(family.group)].tolist(), self._rest][:count]
        # Each level of the smaller model is a union of the larger one's, and has a fixed sum.
        self._union = union
        self._targets = np.bincount(pair.null.level.ravel(), pair.core.ravel()).astype(np.int64)

    def law(self, depth: float, budget: float, vector_cost: float) -> Plan[tuple[Ints, Floats]]:
        """Each vector of level sums, and its log Poisson probability.

        `vector_cost` is what the caller will spend on each vector, which counts towards the cost.
        Raises OutOfReachError as soon as that is seen to be over the budget.
        """
        windows = self.recursion.windows(depth)
        links, cost = self._links(windows, budget)

        def take(t: int, ways: LogWays, logs: Floats) -> Floats:
            """`logs` has the log ways to reach each partial vector, with a column for each s."""
            if not self._nested:
                return _block_step(ways, links[t], logs, windows[t])
            before = links[t - 1].vectors.sum(axis=1) if t else np.zeros(1, dtype=np.int64)
            return _nested_step(ways, links[t], logs, before, as_array(windows[t].alpha))

        def weigh() -> tuple[Ints, Floats]:
            logs, offset = self.recursion.sweep(np.zeros((1, 1)), take)
            vectors, possible = links[-1].vectors.copy(), logs[:, 0] > -np.inf
            vectors[:, self._rest] += self.recursion.total - vectors.sum(axis=1)
            return vectors[possible], logs[possible, 0] + offset

        return Plan(cost + len(links[-1].vectors) * vector_cost, weigh)

    def _links(self, windows: list[Windows], budget: float) -> tuple[list[_Links], float]:
        """And the cost of weighing them."""
        size, cost = len(self._union), 0.0
        if not self._nested:
            cost += costs.CORNER_WEIGHT * sum(
                len(w.before) * len(w.delta) * len(w.after) * len(w.alpha) for w in windows
            )
        links, vectors = [], np.zeros((1, size), dtype=np.int64)
        for t, window in enumerate(windows):
            low, high = self._addable(t, vectors, windows)
            choices = np.maximum(high - low + 1, 0)
            count = int(choices.sum())
            if self._nested:
                weights = float(len(window.alpha))
            else:
                weights = len(window.before) * len(window.after) / 4
            cost += count * (costs.CORNER_WEIGHT * weights + costs.CORNER_SUM * size)
            if cost > budget or count * size > 10 * _PIECE:
                raise OutOfReachError(_TOO_MANY)
            links.append(self._linked(t, vectors, low, choices))
            vectors = links[-1].vectors
        return links, cost

    def _addable(self, t: int, vectors: Ints, windows: list[Windows]) -> tuple[Ints, Ints]:
        """The least and the most that step t may add to each partial vector."""
        amounts = [window.added if self._nested else window.delta for window in windows]
        low = np.full(len(vectors), amounts[t].start)
        high = np.full(len(vectors), amounts[t].stop - 1)
        union = self._union[self._levels[t]]
        # The later steps must be able to bring the union to its sum. That of the rest then follows.
        if union != self._union[self._rest]:
            steps = range(t + 1, len(amounts))
            later = [amounts[k] for k in steps if self._union[self._levels[k]] == union]
            needed = self._targets[union] - vectors[:, self._union == union].sum(axis=1)
            low = np.maximum(low, needed - sum(amount.stop - 1 for amount in later))
            high = np.minimum(high, needed - sum(amount.start for amount in later))
        if self._nested:
            inside = vectors.sum(axis=1)
            low = np.maximum(low, windows[t].after.start - inside)
            high = np.minimum(high, windows[t].after.stop - 1 - inside)
        return low, high

    def _linked(self, t: int, vectors: Ints, low: Ints, choices: Ints) -> _Links:
        """Adds to each vector every one of its `choices` amounts, from `low` up."""
        level = self._levels[t]
        parent = np.repeat(np.arange(len(vectors)), choices)
        child = np.arange(len(parent))
        added = low[parent] + child - np.repeat(np.cumsum(choices) - choices, choices)
        vectors = vectors[parent]
        # The delta of rows and columns in no block is not followed: it is part of the rest.
        followed = self._nested or level != self._rest
        if followed:
            vectors[:, level] += added
        if level in self._levels[:t] or not followed:  # Then several links can make one vector.
            vectors, child = np.unique(vectors, axis=0, return_inverse=True)
        return _Links(parent, added, child.ravel(), vectors)


def _pieces(count: int, each: int) -> list[slice]:
    size = max(1, _PIECE // max(each, 1))
    return [slice(start, start + size) for start in range(0, count, size)]


def _nested_step(ways: LogWays, link: _Links, logs: Floats, before: Ints, alpha: Ints) -> Floats:
    """A vector fixes s, which is `before`, so each has one weight."""
    result = np.empty((len(link.parent), 1))
    for piece in _pieces(len(result), len(alpha)):
        parent = link.parent[piece]
        weights = ways.nested(before[parent, None], link.added[piece, None], alpha)
        result[piece, 0] = logs[parent, 0] + log_sum(weights)
    return result


def _block_step(ways: LogWays, link: _Links, logs: Floats, windows: Windows) -> Floats:
    """Each vector has a weight for every s."""
    before, after, alpha = map(as_array, (windows.before, windows.after, windows.alpha))
    result = np.full((len(link.vectors), len(after)), -np.inf)
    # For one delta, the log ways to go from each s before the step to each s after it.
    transitions = np.empty((len(after), len(before)))
    for delta in np.unique(link.added).tolist():
        for piece in _pieces(len(after), len(before) * len(alpha)):
            weights = ways.block(before[:, None], delta, after[piece, None, None], alpha)
            transitions[piece] = log_sum(weights)
        chosen = np.flatnonzero(link.added == delta)
        for piece in _pieces(len(chosen), transitions.size):
            parent, child = link.parent[chosen[piece]], link.child[chosen[piece]]
            result[child] = np.logaddexp(result[child], log_sum(logs[parent, None] + transitions))
    return result
