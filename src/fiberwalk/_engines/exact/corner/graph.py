"""The corner recursion as a layered graph of probabilities, from which the kernel draws cores."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.costs import sums as costs
from fiberwalk._engines.exact.corner.recursion import Recursion, Windows, as_array
from fiberwalk._engines.exact.corner.steps import LogWays, Step
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.family import Blocks, Nested
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import deep_enough, log_sum, stirling_spread
from fiberwalk._types import Floats, Ints

# A choice this unlikely is below the resolution of a uniform double, so it is never drawn.
_NEGLIGIBLE = np.log(1e-20)
_MOST_LAW_ENTRIES = 10**8


@dataclass(frozen=True, eq=False)
class CornerGraph:
    """The arrays of the `Corners` kernel. Each `*_start` points into the arrays after it.

    From node 0, each step picks an edge of its node, and then alpha from that edge's law. So alpha
    open row items go to the new column class, `edge_delta` items join the two new classes, and
    `edge_moved` - alpha items of the new row class go to open column items.
    """

    # The row class and the column class that each step opens, or -1 for none.
    step_row: Ints
    step_col: Ints
    # Whether what is left of the new column class counts among the open column items.
    joint: bool
    edge_start: Ints
    edge_cdf: Floats
    edge_next: Ints
    edge_delta: Ints
    edge_moved: Ints
    edge_law: Ints
    # Each law of alpha has its least value, and its cumulative probabilities from there on.
    law_start: Ints
    law_first: Ints
    law_cdf: Floats


def nested_graph(fiber: Fiber, family: Nested) -> CornerGraph:
    """The matches after each step are fixed, so the steps are independent: one node for each."""
    row_step = family.row_step[fiber.row_start[:-1]]
    col_step = family.col_step[fiber.col_start[:-1]]
    recursion = Recursion(fiber.core, fiber.fit.expected, row_step, col_step)
    steps = recursion.steps
    if sum(20 * np.sqrt(step.alpha) for step in steps) > _MOST_LAW_ENTRIES:
        raise OutOfReachError("it has too many corners for counts this large")
    matches = np.append(0, recursion.counts.cumsum(axis=0).cumsum(axis=1).diagonal())
    added = np.diff(matches)
    laws = [_nested_law(step, int(matches[t]), int(added[t])) for t, step in enumerate(steps)]
    nodes = np.arange(len(steps) + 1)
    return CornerGraph(
        step_row=_class_of_step(row_step, len(steps)),
        step_col=_class_of_step(col_step, len(steps)),
        joint=True,
        edge_start=nodes,
        edge_cdf=np.ones(len(steps)),
        edge_next=nodes[1:],
        edge_delta=np.zeros(len(steps), dtype=np.int64),
        edge_moved=added,
        edge_law=nodes[:-1],
        law_start=np.cumsum([0, *(len(cdf) for _, cdf in laws)]),
        law_first=np.array([first for first, _ in laws]),
        law_cdf=np.concatenate([cdf for _, cdf in laws]),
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
    """One step under diagonal blocks. Its nodes are the pairs (s, held), where `held` is the sum
    of delta so far in the current group of blocks."""

    windows: Windows
    held: range
    held_after: range
    # The sum that the group must reach in this step, or None if the group goes on.
    target: int | None
    # Whether these are the rows and columns in no block, whose delta is in no sum.
    free: bool

    @property
    def weights(self) -> int:
        """How many weights the step takes."""
        windows = self.windows
        edges = len(windows.before) * len(windows.delta) * len(windows.after)
        return edges * (len(windows.alpha) + len(self.held))

    def next_held(self) -> Ints:
        """For each (held, delta), the place of the next `held` in its range; -1 if not allowed."""
        total = np.add.outer(as_array(self.held), as_array(self.windows.delta))
        if self.free:
            return np.zeros_like(total)
        if self.target is not None:
            return np.where(total == self.target, 0, -1)
        place = total - self.held_after.start
        return np.where((place >= 0) & (place < len(self.held_after)), place, -1)


@dataclass(frozen=True, eq=False)
class _Weighed:
    layer: _Layer
    # The log ways of (alpha, s, delta, next s). NumPy sums far faster over a first axis than over a
    # short last one.
    laws: Floats
    # The log ways of (s, held, delta, next s) and of all the steps that can follow it.
    edges: Floats


def block_graph(fiber: Fiber, family: Blocks, budget: float) -> CornerGraph:
    """A backward pass over (s, held) gives the chance of each step given the node before it."""
    height, width = fiber.core.shape
    recursion = Recursion(fiber.core, fiber.fit.expected, np.arange(height), np.arange(width))

    def attempt(depth: float) -> tuple[list[_Weighed], float]:
        layers, weighed = _layers(recursion, family.group, depth), []
        if costs.CORNER_WEIGHT * sum(layer.weights for layer in layers) > budget:
            raise OutOfReachError("its counts are too large for the corner recursion")

        def take(t: int, ways: LogWays, ahead: Floats) -> Floats:
            """`ahead` has the log ways to finish from each node after the step."""
            weighed.append(_weigh(layers[t], ways, ahead))
            edges = weighed[-1].edges
            return log_sum(edges.reshape(*edges.shape[:2], -1))

        from_start, offset = recursion.sweep(np.zeros((1, 1)), take, backwards=True)
        return weighed[::-1], float(from_start[0, 0]) + offset

    counts = recursion.counts
    sums = np.concatenate([counts.sum(axis=0), counts.sum(axis=1), counts.diagonal()])
    return _graph(recursion, deep_enough(attempt, stirling_spread(sums), recursion.window_count))


def _layers(recursion: Recursion, group: Ints, depth: float) -> list[_Layer]:
    """Narrows each window of delta to what its group's fixed sum allows."""
    layers, held = [], range(1)
    for t, windows in enumerate(recursion.windows(depth)):
        delta, target, held_after = windows.delta, None, range(1)
        if t < len(group):
            members = np.flatnonzero(group == group[t])
            whole = int(recursion.counts.diagonal()[members].sum())
            if t == members[-1]:
                target = whole
                least, most = whole - held[-1], whole - held[0]
                delta = range(max(delta.start, least), min(delta.stop, most + 1))
            else:
                delta = range(delta.start, min(delta.stop, whole + 1))
                held_after = range(held[0] + delta[0], min(held[-1] + delta[-1], whole) + 1)
        narrowed = replace(windows, delta=delta)
        layers.append(_Layer(narrowed, held, held_after, target, free=t >= len(group)))
        held = held_after
    return layers


def _weigh(layer: _Layer, ways: LogWays, ahead: Floats) -> _Weighed:
    windows = layer.windows
    ranges = windows.alpha, windows.before, windows.delta, windows.after
    alpha, s, delta, after = np.ix_(*map(as_array, ranges))
    laws = ways.block(s, delta, after, alpha)
    place = layer.next_held()
    future = np.where(place[..., None] >= 0, ahead.T[place], -np.inf)
    return _Weighed(layer, laws, log_sum(laws, axis=0)[:, None] + future)


@dataclass(frozen=True, eq=False)
class _Part:
    """One layer's share of the graph, with its nodes and laws numbered from 0."""

    edge_counts: Ints
    edge_cdf: Floats
    edge_next: Ints
    edge_delta: Ints
    edge_moved: Ints
    edge_law: Ints
    law_sizes: Ints
    law_first: Ints
    law_cdf: Floats
    # The flat (s, held) of each node that an edge leads to.
    reached: Ints


def _graph(recursion: Recursion, layers: list[_Weighed]) -> CornerGraph:
    """Keeps the nodes that the start leads to, and numbers nodes and laws layer by layer."""
    parts, nodes = [], np.zeros(1, dtype=np.int64)
    node_count = law_count = 0
    for weighed in layers:
        part = _part(weighed, nodes)
        node_count += len(nodes)
        numbered = part.edge_next + node_count, part.edge_law + law_count
        parts.append(replace(part, edge_next=numbered[0], edge_law=numbered[1]))
        nodes, law_count = part.reached, law_count + len(part.law_sizes)
    return CornerGraph(
        step_row=_class_of_step(recursion.row_step, len(layers)),
        step_col=_class_of_step(recursion.col_step, len(layers)),
        joint=False,
        edge_start=np.cumsum(np.concatenate([[0], *(part.edge_counts for part in parts)])),
        edge_cdf=np.concatenate([part.edge_cdf for part in parts]),
        edge_next=np.concatenate([part.edge_next for part in parts]),
        edge_delta=np.concatenate([part.edge_delta for part in parts]),
        edge_moved=np.concatenate([part.edge_moved for part in parts]),
        edge_law=np.concatenate([part.edge_law for part in parts]),
        law_start=np.cumsum(np.concatenate([[0], *(part.law_sizes for part in parts)])),
        law_first=np.concatenate([part.law_first for part in parts]),
        law_cdf=np.concatenate([part.law_cdf for part in parts]),
    )


def _part(weighed: _Weighed, nodes: Ints) -> _Part:
    """The edges that leave these nodes. `s`, `held`, `delta` and `after` are places in windows."""
    layer, windows = weighed.layer, weighed.layer.windows
    choices = len(windows.delta) * len(windows.after)
    node, choice, edge_cdf = _cumulative(weighed.edges.reshape(-1, choices)[nodes])
    s, held = np.divmod(nodes[node], len(layer.held))
    delta, after = np.divmod(choice, len(windows.after))
    ends = after * len(layer.held_after) + layer.next_held()[held, delta]
    reached, edge_next = np.unique(ends, return_inverse=True)

    # Edges that differ only in `held` share a law.
    used, edge_law = np.unique(s * choices + choice, return_inverse=True)
    law, alpha, law_cdf = _cumulative(weighed.laws.reshape(len(windows.alpha), -1).T[used])
    law_sizes = np.bincount(law)
    edge_delta = delta + windows.delta.start
    return _Part(
        edge_counts=np.bincount(node),
        edge_cdf=edge_cdf,
        edge_next=edge_next,
        edge_delta=edge_delta,
        edge_moved=(after + windows.after.start) - (s + windows.before.start) - edge_delta,
        edge_law=edge_law,
        law_sizes=law_sizes,
        law_first=alpha[np.cumsum(law_sizes) - law_sizes] + windows.alpha.start,
        law_cdf=law_cdf,
        reached=reached,
    )


def _cumulative(logs: Floats) -> tuple[Ints, Ints, Floats]:
    """The row, column and cumulative probability within its row of each entry that matters."""
    logs = logs - logs.max(axis=1, keepdims=True)
    kept = logs >= _NEGLIGIBLE
    cdf = np.cumsum(np.exp(logs, where=kept, out=np.zeros(logs.shape)), axis=1)
    rows, cols = np.nonzero(kept)
    return rows, cols, cdf[kept] / cdf[rows, -1]
