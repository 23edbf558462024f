"""The exact law of a larger model's sums on the fiber of a smaller one, by the corner recursion.

Each step adds to one level of the larger model: delta for diagonal blocks, and all its matches for
nested rectangles. A first pass lists the partial vectors of sums that can still meet the smaller
model's, which tells the cost. A second pass weighs them.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._fit.ratio import Pair, coarser_levels
from fiberwalk._model.family import Blocks, Nested, recognise
from fiberwalk._sampler.corner import (
    WEIGHT_COST,
    LogWays,
    Step,
    as_array,
    by_step,
    poisson_offset,
    steps_of,
    window,
)
from fiberwalk._sampler.windows import OutOfReachError, log_sum
from fiberwalk._types import Floats, Ints

_TOO_MANY = "the larger model's sums take too many values"
# Numbers in one temporary array.
_PIECE = 1 << 20


@dataclass(frozen=True, eq=False)
class _Links:
    """How one step leads from the partial vectors before it to those after."""

    parent: Ints
    added: Ints
    child: Ints
    vectors: Ints


class CornerSums:
    """Raises OutOfReachError unless both models are among the paper's."""

    def __init__(self, pair: Pair) -> None:
        larger = pair.larger.on_core()
        family, owner = recognise(larger), coarser_levels(pair.larger, pair.null)
        if isinstance(family, Nested):
            rows, cols = family.row_step, family.col_step
        elif isinstance(family, Blocks):
            rows, cols = family.row_block, family.col_block
        else:
            raise OutOfReachError("`against` is neither nested rectangles nor diagonal blocks")
        if owner is None or not pair.null.fixes_each_level():
            raise OutOfReachError("the subtables of `model` are not unions of those of `against`")
        self._nested = isinstance(family, Nested)
        self._counts, self._fitted = (
            by_step(pair.core, rows, cols),
            by_step(pair.expected, rows, cols),
        )
        self._steps = steps_of(self._counts, self._fitted)
        self._total = int(pair.core.sum())
        count = len(self._steps)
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
        # The smaller model fixes the sum of each union of levels; that with the rest follows.
        self._owner = owner
        self._targets = np.bincount(pair.null.level.ravel(), pair.core.ravel()).astype(np.int64)
        self.windows = 6 * count

    def law(self, depth: float, budget: float, vector_cost: float) -> tuple[Ints, Floats]:
        """Each vector of level sums, and its log Poisson probability."""
        states = [range(1)] + [step.matches(self._total, depth) for step in self._steps]
        alphas = [
            window(step.alpha, min(step.b, step.rows_before - states[t][0]), depth)
            for t, step in enumerate(self._steps)
        ]
        choices = [self._choices(step, depth) for step in self._steps]
        if not self._nested:
            budget -= WEIGHT_COST * sum(
                len(states[t]) * len(choices[t]) * len(states[t + 1]) * len(alphas[t])
                for t in range(len(choices))
            )
        links = self._link(states, alphas, choices, budget, vector_cost)
        logs, offset = np.zeros((1, 1)), poisson_offset(self._counts, self._fitted)
        for t, link in enumerate(links):
            ways, alpha = LogWays(self._steps[t]), as_array(alphas[t])
            if self._nested:
                before = links[t - 1].vectors.sum(axis=1) if t else np.zeros(1, dtype=np.int64)
                logs = _nested_step(ways, link, logs, before, alpha)
            else:
                before, after = as_array(states[t]), as_array(states[t + 1])
                logs = _block_step(ways, link, logs, before, after, alpha)
            offset += ways.offset
        vectors, possible = links[-1].vectors, logs[:, 0] > -np.inf
        vectors[:, self._rest] += self._total - vectors.sum(axis=1)
        return vectors[possible], logs[possible, 0] + offset

    def _choices(self, step: Step, depth: float) -> range:
        if self._nested:
            return window(step.alpha + step.beta + step.delta, step.a + step.b, depth)
        return window(step.delta, min(step.a, step.b), depth)

    def _link(
        self,
        states: list[range],
        alphas: list[range],
        choices: list[range],
        budget: float,
        vector_cost: float,
    ) -> list[_Links]:
        vectors = np.zeros((1, len(self._owner)), dtype=np.int64)
        links = []
        for t, level in enumerate(self._levels):
            low, high = (
                np.full(len(vectors), end) for end in (choices[t].start, choices[t].stop - 1)
            )
            union = self._owner[level]
            if union != self._owner[self._rest]:
                later = [
                    choices[k]
                    for k in range(t + 1, len(choices))
                    if self._owner[self._levels[k]] == union
                ]
                needed = self._targets[union] - vectors[:, self._owner == union].sum(axis=1)
                low = np.maximum(low, needed - sum(c.stop - 1 for c in later))
                high = np.minimum(high, needed - sum(c.start for c in later))
            if self._nested:
                inside = vectors.sum(axis=1)
                low = np.maximum(low, states[t + 1].start - inside)
                high = np.minimum(high, states[t + 1].stop - 1 - inside)
            width = np.maximum(high - low + 1, 0)
            count = int(width.sum())
            each = len(alphas[t]) if self._nested else len(states[t]) * len(states[t + 1]) / 4
            budget -= count * (WEIGHT_COST * each + 100 * len(self._owner))
            if budget < 0 or count * len(self._owner) > 10 * _PIECE:
                raise OutOfReachError(_TOO_MANY)
            parent = np.repeat(np.arange(len(vectors)), width)
            added = low[parent] + np.arange(count) - np.repeat(np.cumsum(width) - width, width)
            vectors = vectors[parent]
            if self._nested or level != self._rest:
                vectors[:, level] += added
            child = np.arange(count)
            if level in self._levels[:t] or (level == self._rest and not self._nested):
                vectors, child = np.unique(vectors, axis=0, return_inverse=True)
            links.append(_Links(parent, added, child.ravel(), vectors))
        if budget < len(vectors) * vector_cost:
            raise OutOfReachError(_TOO_MANY)
        return links


def _pieces(count: int, each: int) -> list[slice]:
    size = max(1, _PIECE // max(each, 1))
    return [slice(start, start + size) for start in range(0, count, size)]


def _nested_step(ways: LogWays, link: _Links, logs: Floats, before: Ints, alpha: Ints) -> Floats:
    """A vector fixes s, so each has one weight."""
    result = np.empty((len(link.parent), 1))
    for piece in _pieces(len(result), len(alpha)):
        parent = link.parent[piece]
        weights = ways.nested(before[parent, None], link.added[piece, None], alpha)
        result[piece, 0] = logs[parent, 0] + log_sum(weights)
    return result


def _block_step(
    ways: LogWays, link: _Links, logs: Floats, before: Ints, after: Ints, alpha: Ints
) -> Floats:
    """Each vector has a weight for every s."""
    result = np.full((len(link.vectors), len(after)), -np.inf)
    moves = np.empty((len(after), len(before)))
    for delta in np.unique(link.added).tolist():
        for piece in _pieces(len(after), len(before) * len(alpha)):
            moved = (after[piece, None] - before - delta)[..., None]
            moves[piece] = log_sum(ways.block(before[:, None], delta, moved, alpha))
        chosen = np.flatnonzero(link.added == delta)
        for piece in _pieces(len(chosen), moves.size):
            parent, child = link.parent[chosen[piece]], link.child[chosen[piece]]
            result[child] = np.logaddexp(result[child], log_sum(logs[parent, None] + moves))
    return result
