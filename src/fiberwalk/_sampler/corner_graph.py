"""The corner recursion as a layered graph of probabilities, from which the kernel draws cores."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._fit.fiber import Fiber
from fiberwalk._model.family import Blocks, Nested
from fiberwalk._native.draw import Corners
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
from fiberwalk._sampler.windows import OutOfReachError, deep_enough, log_sum, stirling_spread
from fiberwalk._types import Floats, Ints

# A choice this unlikely is below the resolution of a uniform double, so it is never drawn.
_NEGLIGIBLE = np.log(1e-20)
_MOST_LAW_ENTRIES = 10**8


def nested_corners(fiber: Fiber, family: Nested) -> Corners:
    """The matches after each step are fixed, so the steps are independent: one node for each."""
    row_step, col_step = (
        family.row_step[fiber.row_start[:-1]],
        family.col_step[fiber.col_start[:-1]],
    )
    counts = by_step(fiber.core, row_step, col_step)
    matches = np.append(0, counts.cumsum(axis=0).cumsum(axis=1).diagonal())
    steps = steps_of(counts, by_step(fiber.fit.expected, row_step, col_step))
    if sum(20 * np.sqrt(step.alpha) for step in steps) > _MOST_LAW_ENTRIES:
        raise OutOfReachError("it has too many corners for counts this large")
    added = np.diff(matches)
    laws = [_nested_law(step, int(matches[t]), int(added[t])) for t, step in enumerate(steps)]
    count = len(steps)
    index = np.arange(count + 1)
    return Corners(
        _class_of_step(row_step, count),
        _class_of_step(col_step, count),
        True,
        index,
        np.ones(count),
        index[1:],
        np.zeros(count, dtype=np.int64),
        added,
        index[:-1],
        np.cumsum([0, *(len(cdf) for _, cdf in laws)]),
        np.array([first for first, _ in laws]),
        np.concatenate([cdf for _, cdf in laws]),
    )


def _nested_law(step: Step, s: int, added: int) -> tuple[int, Floats]:
    """The law of alpha, from the ratios of successive terms of `LogWays.nested`.

    It is log-concave, so a window whose ends are negligible holds everything.
    """
    u, pool = step.rows_before - s, step.cols_before - s + step.b
    least, most = max(0, added - step.a), min(u, step.b, added)
    room = min(step.alpha - least, most - step.alpha)
    reach = int(10 * np.sqrt(max(room, 0))) + 30
    while True:
        low, high = max(least, int(step.alpha) - reach), min(most, int(step.alpha) + reach)
        alpha = np.arange(low, high, dtype=float)
        ratio = (u - alpha) * (step.b - alpha) * (added - alpha)
        ratio /= (alpha + 1) * (pool - alpha) * (step.a - added + alpha + 1)
        logs = np.append(0, np.cumsum(np.log(ratio)))
        logs -= logs.max()
        if (low == least or logs[0] < _NEGLIGIBLE) and (high == most or logs[-1] < _NEGLIGIBLE):
            kept = np.flatnonzero(logs >= _NEGLIGIBLE)
            cdf = np.cumsum(np.exp(logs[kept[0] : kept[-1] + 1]))
            return low + int(kept[0]), cdf / cdf[-1]
        reach *= 2


def _class_of_step(steps: Ints, count: int) -> Ints:
    classes = np.full(count, -1)
    classes[steps] = np.arange(len(steps))
    return classes


@dataclass(frozen=True)
class _Layer:
    """The values kept in a step. `held` is the sum of delta so far in the current group."""

    step: Step
    before: range
    held: range
    delta: range
    alpha: range
    after: range
    # The sum that the group must reach in this step, or None if it goes on.
    target: int | None
    # Whether these are the rows and columns in no block, whose delta is in no sum.
    free: bool

    @property
    def size(self) -> int:
        edges = len(self.before) * len(self.delta) * len(self.after)
        return edges * (len(self.alpha) + len(self.held))


def block_corners(fiber: Fiber, family: Blocks, budget: float) -> Corners:
    """A backward pass over (s, held) gives the chance of each step given the state before it."""
    height, width = fiber.core.shape
    counts = by_step(fiber.core, np.arange(height), np.arange(width))
    fitted = by_step(fiber.fit.expected, np.arange(height), np.arange(width))
    steps = steps_of(counts, fitted)

    def attempt(depth: float) -> tuple[list[tuple[_Layer, Floats, Floats]], float]:
        layers = _layers(steps, family.group, counts, depth)
        if WEIGHT_COST * sum(layer.size for layer in layers) > budget:
            raise OutOfReachError("its counts are too large for the corner recursion")
        offset, ahead, held = poisson_offset(counts, fitted), np.zeros((1, 1)), range(1)
        passes = []
        for layer in reversed(layers):
            ways = LogWays(layer.step)
            laws, edges = _weigh(layer, ways, ahead, held)
            offset += ways.offset
            ahead, held = log_sum(edges.reshape(*edges.shape[:2], -1)), layer.held
            passes.append((layer, laws, edges))
        return passes[::-1], float(ahead[0, 0]) + offset

    sums = np.concatenate([counts.sum(axis=0), counts.sum(axis=1), counts.diagonal()])
    passes = deep_enough(attempt, stirling_spread(sums), 6 * len(steps))
    step_row, step_col = (_class_of_step(np.arange(size), len(steps)) for size in (height, width))
    return _graph(passes, step_row, step_col)


def _layers(steps: list[Step], group: Ints, counts: Ints, depth: float) -> list[_Layer]:
    total, layers = int(counts.sum()), []
    before, held = range(1), range(1)
    for t, step in enumerate(steps):
        delta, target = window(step.delta, min(step.a, step.b), depth), None
        following = range(1)
        if t < len(group):
            members = np.flatnonzero(group == group[t])
            whole = int(counts.diagonal()[members].sum())
            if t == members[-1]:
                target = whole
                delta = range(
                    max(delta.start, whole - held[-1]), min(delta.stop, whole - held[0] + 1)
                )
            else:
                delta = range(delta.start, min(delta.stop, whole + 1))
                following = range(held[0] + delta[0], min(held[-1] + delta[-1], whole) + 1)
        alpha = window(step.alpha, min(step.b, step.rows_before - before[0]), depth)
        after = step.matches(total, depth)
        layers.append(_Layer(step, before, held, delta, alpha, after, target, t >= len(group)))
        before, held = after, following
    return layers


def _weigh(layer: _Layer, ways: LogWays, ahead: Floats, following: range) -> tuple[Floats, Floats]:
    """Log weights of (s, delta, next s, alpha), and of (s, held, delta, next s) with the future."""
    s, delta, after, alpha = np.ix_(
        *map(as_array, (layer.before, layer.delta, layer.after, layer.alpha))
    )
    laws = ways.block(s, delta, after - s - delta, alpha)
    place = _places(layer, following)
    future = np.where(place[..., None] >= 0, ahead.T[place], -np.inf)
    return laws, log_sum(laws)[:, None] + future


def _places(layer: _Layer, following: range) -> Ints:
    """For each (held, delta), the place of the next `held` in its range; -1 if not allowed."""
    total = np.add.outer(as_array(layer.held), as_array(layer.delta))
    if layer.free:
        return np.zeros_like(total)
    if layer.target is not None:
        return np.where(total == layer.target, 0, -1)
    place = total - following.start
    return np.where((place >= 0) & (place < len(following)), place, -1)


def _graph(passes: list[tuple[_Layer, Floats, Floats]], step_row: Ints, step_col: Ints) -> Corners:
    """Keeps the nodes that the start leads to, and numbers them layer by layer."""
    parts: list[tuple[Ints | Floats, ...]] = []
    nodes, node_count, law_count = np.zeros(1, dtype=np.int64), 0, 0
    for t, (layer, laws, edges) in enumerate(passes):
        following = passes[t + 1][0].held if t + 1 < len(passes) else range(1)
        node, choice, edge_cdf = _cumulative(edges.reshape(-1, edges[0, 0].size)[nodes])
        s, held = np.divmod(nodes[node], len(layer.held))
        delta, after = np.divmod(choice, len(layer.after))
        reached = after * len(following) + _places(layer, following)[held, delta]
        node_count += len(nodes)
        nodes, edge_next = np.unique(reached, return_inverse=True)
        used, edge_law = np.unique(s * edges[0, 0].size + choice, return_inverse=True)
        law, alpha, law_cdf = _cumulative(laws.reshape(-1, len(layer.alpha))[used])
        law_sizes = np.bincount(law)
        delta += layer.delta.start
        moved = (after + layer.after.start) - (s + layer.before.start) - delta
        first = alpha[np.cumsum(law_sizes) - law_sizes] + layer.alpha.start
        edge_parts = edge_cdf, edge_next + node_count, delta, moved, edge_law + law_count
        parts.append((np.bincount(node), *edge_parts, law_sizes, first, law_cdf))
        law_count += len(used)
    degree, cdf, to, delta, moved, law, sizes, first, law_cdf = map(
        np.concatenate, zip(*parts, strict=True)
    )
    edge_start, law_start = (np.append(0, np.cumsum(x)) for x in (degree, sizes))
    return Corners(
        step_row, step_col, False, edge_start, cdf, to, delta, moved, law, law_start, first, law_cdf
    )


def _cumulative(logs: Floats) -> tuple[Ints, Ints, Floats]:
    """The row, column and cumulative probability within its row of each entry that matters."""
    logs = logs - logs.max(axis=1, keepdims=True)
    kept = logs >= _NEGLIGIBLE
    cdf = np.cumsum(np.exp(logs, where=kept, out=np.zeros(logs.shape)), axis=1)
    rows, cols = np.nonzero(kept)
    return rows, cols, cdf[kept] / cdf[rows, -1]
