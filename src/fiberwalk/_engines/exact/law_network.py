"""The engine for the law of S with whole scores: Mehta and Patel's network, a cell a layer.

A node says what is left of each sum that the model fixes, and an arc gives the next cell a count.
A first pass finds the nodes, and a second the chance of each arc. A third carries a list from node
to node, with one entry for each value of S so far. Each pass drops what is too rare to matter.

The network of the tests of fit merges rows and bounds paths in ways that only hold for a tail of a
convex statistic, so it cannot give a whole law.
"""

from dataclasses import dataclass
from math import inf, lgamma, log
from typing import NamedTuple

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import Job
from fiberwalk._core.law.law import DEEPEST, USUAL_DEPTH, Law
from fiberwalk._core.law.plans import LawPlan, WholeLaw, Windows
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.plan import Budget
from fiberwalk._core.run.control import Control
from fiberwalk._engines.base import ExactEngine
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.windows import log_at_means, log_poisson, poisson_window
from fiberwalk._native.core.laws import add_lists, trim_lists
from fiberwalk._types import Floats, Ints

_TOO_LARGE = "its network is too large"
_MOST_ARCS, _MOST_ENTRIES = 2 * 10**7, 3 * 10**7
# A node's list adds up to exp(_SCALE), which leaves room below for the deepest window.
_SCALE = 600.0


class _Field(NamedTuple):
    """Where a node's key holds what is left of one sum."""

    radix: int
    size: int

    def read(self, keys: Ints) -> Ints:
        return keys // self.radix % self.size


class _Order:
    """The free cells in the order of the layers, which finishes one short line after another."""

    def __init__(self, scored: Scored) -> None:
        fiber, free = scored.fiber, scored.free
        is_tall = free.shape[0] > free.shape[1]
        row, col = np.nonzero(free) if is_tall else np.nonzero(free.T)[::-1]
        self.cells = row, col
        self.counts, self.scores = fiber.table[row, col], scored.scores[row, col].astype(np.int64)
        # The sums are numbered: the lines that stay open, the subtables, and the short lines.
        self.open_line, short_line = (col, row) if is_tall else (row, col)
        self.open_lines = min(free.shape)
        shared = self.open_lines + len(fiber.design.names)
        if np.log2((fiber.table * free).sum(axis=int(not is_tall)) + 1.0).sum() > 63:
            raise OutOfReachError(_TOO_LARGE)  # As below, but before listing every cell.
        levels = fiber.design.cell_levels()[row, col].tolist()
        self.sums_of = [
            [line, *(self.open_lines + q for q in fiber.design.subtables_at(level)), shared + short]
            for line, level, short in zip(
                self.open_line.tolist(), levels, short_line.tolist(), strict=True
            )
        ]
        self.targets = self.totals(self.counts)
        # No count exceeds a sum that it is in.
        self.most = np.array([min(self.targets[k] for k in sums) for sums in self.sums_of])
        sizes = [target + 1 for target in self.targets[:shared]] + [max(self.targets[shared:]) + 1]
        self.fields, radix = [], 1
        for size in sizes:
            self.fields.append(_Field(radix, size))
            radix *= size
        if radix >= 2**62:
            raise OutOfReachError(_TOO_LARGE)
        # Only one short line is open at a time, so they share a field.
        self.fields += self.fields[-1:] * (max(free.shape) - 1)
        self.root = sum(self.targets[k] * self.fields[k].radix for k in range(shared))
        self.opens_line = np.diff(short_line, prepend=-1) > 0

    def totals(self, amounts: Ints) -> list[int]:
        """Of each sum, given an amount for each cell."""
        totals = [0] * (self.sums_of[-1][-1] + 1)
        for sums, amount in zip(self.sums_of, amounts.tolist(), strict=True):
            for k in sums:
                totals[k] += amount
        return totals


@dataclass(eq=False)
class _Layer:
    """The arcs into a layer's nodes, sorted by child, and the log mass of the paths to each."""

    parent: Ints
    child: Ints
    count: Ints
    log_weight: Floats
    reach: Floats


class LawNetwork(ExactEngine):
    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        total, control = job.sum, job.control
        if total is None or not total.units.whole:
            return None
        scored = total.scored
        budget.check(costs.LAYER * scored.free.sum(), _TOO_LARGE)
        order = _Order(scored)

        def whole() -> Law:
            # Bare factorials would give the same law, but lose its digits at large counts.
            layers = _layers(order, scored.fiber.expected[order.cells], inf, budget)
            return Law.dense(*_carry_lists(order, layers, inf, budget, control), 0.0, complete=True)

        def window(tilt: float, depth: float) -> Law:
            fit, depth = scored.fit(tilt), min(depth, DEEPEST)
            means, fixed = fit.fiber.expected[order.cells], scored.fiber.table[~scored.free]
            log_fixed = log_at_means(fixed)

            def attempt(poisson_depth: float) -> tuple[list[_Layer], float]:
                layers = _layers(order, means, poisson_depth + log_fixed, budget)
                return layers, layers[-1].reach[0] + log_fixed if layers else -np.inf

            layers = fit.to_depth(attempt, depth + 1)
            first, logs = _carry_lists(order, layers, depth + 1, budget, control)
            law = Law.dense(first, logs + (log_fixed - fit.log_observed), tilt, complete=False)
            return law.lacking(tilt, depth)

        # No table's chance is below 1 / the multinomial coefficient of either margin.
        margins = scored.fiber.row_sums.tolist(), scored.fiber.col_sums.tolist()
        rarest = lgamma(sum(margins[0]) + 1) - max(sum(lgamma(k + 1) for k in m) for m in margins)
        if rarest < 700:  # Otherwise one list of floats could not hold all the weights.
            cost = _expected_cost(order, scored.fiber.expected, inf)
            if cost <= budgets.QUICK:
                return WholeLaw(cost, whole)
        # Where the observed value is extreme, the window at the null is far larger than the others.
        near, null = (
            _expected_cost(order, scored.fit(tilt).fiber.expected, USUAL_DEPTH + 10)
            for tilt in (total.widest_tilt, 0.0)
        )
        log_total = total.log_total()
        if log_total is not None:
            # Most questions then do without that window. Enough of it counts that the planner asks
            # the other engines too.
            null = min(null, budgets.QUICK)
        return Windows(total, 2 * near + null, window, log_total)


def _expected_cost(order: _Order, expected: Floats, depth: float) -> float:
    """Counts each layer's nodes as if the partial sums were normal, within exp(-depth) of the fit.

    On random tables a window took at most 4 times as long as this says. On one in twenty, mostly
    with very uneven margins, it took under a fifth as long.
    """
    means, shared = expected[order.cells], len(order.fields) - max(expected.shape)
    # Given the total of its short line, each count is binomial.
    line = order.opens_line.cumsum() - 1
    variances = means * np.maximum(1 - means / np.bincount(line, means)[line], 1e-6)
    in_sum = np.zeros((len(means), shared))
    for cell, sums in enumerate(order.sums_of):
        in_sum[cell, sums[:-1]] = variances[cell]
    targets, placed = np.array(order.targets[:shared], dtype=float), in_sum.cumsum(axis=0)
    to_come = np.maximum(placed[-1] - placed, 0)
    is_open = (placed > 0) & (to_come > 1e-9 * placed)

    def width(variance: Floats) -> Floats:
        return 2 * np.sqrt(2 * min(depth, 1e4) * (variance + 0.05))

    # A node is a point in a box, with one side for each sum that has been begun and not finished.
    # At the end of a short line, the number of items placed is known, which takes one side away.
    # Along the sides that the counts do not cut short, only the ellipsoid inside the box is likely.
    widths = width(placed * to_come / (placed[-1] + 1e-300))
    sides = np.log1p(np.minimum(widths, targets) * is_open)
    in_ball = (is_open & (widths < targets)).sum(axis=1)
    ends_line = np.append(order.opens_line[1:], True)
    log_nodes = sides.sum(axis=1) - ends_line * sides.max(axis=1)
    log_nodes += [
        k / 2 * log(np.pi / 4) - lgamma(k / 2 + 1)
        for k in np.maximum(in_ball - ends_line, 0).tolist()
    ]
    # Nor are there more nodes than ways to share those items, or the rest, among the open sums.
    items = np.minimum(means.cumsum(), means.sum() - means.cumsum() + means).tolist()
    axes = np.maximum(is_open.sum(axis=1) - ends_line, 0).tolist()
    shares = [
        lgamma(n + k + 1) - lgamma(n + 1) - lgamma(k + 1) for n, k in zip(items, axes, strict=True)
    ]
    nodes = np.exp(np.minimum(np.minimum(log_nodes, shares), 100))

    closes_a_sum = ends_line | ((in_sum > 0) & ~is_open).any(axis=1)
    choices = np.where(closes_a_sum, 1, 1 + np.minimum(width(variances), order.most) / 2)
    arcs = np.maximum(np.append(1, nodes[:-1]) * choices, nodes)
    # A list spans the values of S so far, with the margins' share of the scores taken out.
    scores = np.zeros(expected.shape)
    scores[order.cells] = order.scores
    for axis in 0, 1:
        scores -= np.average(scores, axis, expected + 1e-300, keepdims=True)
    deviations = np.sqrt((means * scores[order.cells] ** 2).cumsum())
    lengths = np.minimum(width(deviations**2), np.sqrt(means.cumsum()) * 2 * deviations) / 2 + 1
    return float(costs.LAYER * len(means) + arcs @ (costs.ARC + costs.LIST_TERM * lengths))


def _layers(order: _Order, means: Floats, depth: float, budget: Budget) -> list[_Layer]:
    """The first pass, with Poisson weights. It is empty if the windows hold no table."""
    most = order.most
    low, high = poisson_window(means, depth) if depth < np.inf else (0 * most, most)
    high = np.minimum(high, most)
    # The least and the most that the cells to come can add to each sum.
    least_to_come, most_to_come = order.totals(low), order.totals(high)
    layers, keys, reach, held = [], np.array([order.root]), np.zeros(1), 0
    for cell, sums in enumerate(order.sums_of):
        if order.opens_line[cell]:
            keys = keys + order.targets[sums[-1]] * order.fields[-1].radix
        fewest, greatest = low[cell], high[cell]
        for k in sums:
            least_to_come[k] -= low[cell]
            most_to_come[k] -= high[cell]
            left = order.fields[k].read(keys)
            fewest = np.maximum(fewest, left - most_to_come[k])
            greatest = np.minimum(greatest, left - least_to_come[k])
        choices = np.maximum(greatest - fewest + 1, 0)
        arcs, to_come = int(choices.sum()), len(order.sums_of) - cell - 1
        if not arcs:
            return []
        budget.check(costs.ARC * arcs * to_come / 4, _TOO_LARGE)
        budget.spend(costs.LAYER + costs.ARC * arcs, _TOO_LARGE)
        held += arcs
        if held > _MOST_ARCS:
            raise OutOfReachError(_TOO_LARGE)

        parent = np.repeat(np.arange(len(keys)), choices)
        count = np.arange(arcs) + (fewest - np.cumsum(choices) + choices)[parent]
        ends = keys[parent] - count * sum(order.fields[k].radix for k in sums)
        by_end = np.argsort(ends)
        parent, count, ends = parent[by_end], count[by_end], ends[by_end]
        is_first = np.append(True, ends[1:] != ends[:-1])
        keys, child = ends[is_first], np.cumsum(is_first) - 1
        least = int(count.min())
        log_weight = log_poisson(np.arange(least, count.max() + 1), means[cell])[count - least]
        reach = _log_sums(reach[parent] + log_weight, child, len(keys))
        if depth < np.inf:
            alive = reach + _most_ahead(order, means, cell, keys) >= -depth - log(len(keys))
            kept, keys, reach = alive[child], keys[alive], reach[alive]
            child = (np.cumsum(alive) - 1)[child[kept]]
            parent, count, log_weight = parent[kept], count[kept], log_weight[kept]
        layers.append(_Layer(parent, child, count, log_weight, reach))
    return layers if len(keys) else []


def _most_ahead(order: _Order, means: Floats, cell: int, keys: Ints) -> Floats:
    """A bound on the log chance of finishing from each node: that of finishing its open lines."""
    ahead = np.bincount(order.open_line[cell + 1 :], means[cell + 1 :], order.open_lines)
    bound = np.zeros(len(keys))
    for field, mean in zip(order.fields, ahead, strict=False):
        left = field.read(keys)
        least = int(left.min())
        bound += log_poisson(np.arange(least, left.max() + 1), mean)[left - least]
    return bound


def _log_sums(logs: Floats, group: Ints, groups: int) -> Floats:
    top = np.full(groups, -1e300)
    np.maximum.at(top, group, logs)
    with np.errstate(divide="ignore"):
        return np.log(np.bincount(group, np.exp(logs - top[group]), groups)) + top


def _chances(layers: list[_Layer], depth: float) -> list[Floats]:
    """The second pass: the log chance of each node. It takes rare arcs out of the layers."""
    log_total, ahead, chances = layers[-1].reach[0], np.zeros(1), []
    for t in reversed(range(len(layers))):
        layer, before = layers[t], layers[t - 1].reach if t else np.zeros(1)
        chances.append(layer.reach + ahead - log_total)
        onward = layer.log_weight + ahead[layer.child]
        floor = log_total - depth - log(2 * len(layers) * len(onward))
        kept = before[layer.parent] + onward > floor
        layer.parent, layer.child = layer.parent[kept], layer.child[kept]
        layer.count, layer.log_weight = layer.count[kept], layer.log_weight[kept]
        ahead = _log_sums(onward[kept], layer.parent, len(before))
    return chances[::-1]


def _carry_lists(
    order: _Order, layers: list[_Layer], depth: float, budget: Budget, control: Control
) -> tuple[int, Floats]:
    """The third pass. Returns the least value of S, and the log weights from there on."""
    chances = _chances(layers, depth)
    arcs_to_come = sum(len(layer.parent) for layer in layers)
    # Node k's list is lists[start[k]:][:size[k]], and begins with the value first[k].
    lists, before = np.array([np.exp(_SCALE)]), np.zeros(1)
    start, first, size = np.array([[0], [0], [1]])
    for cell, layer in enumerate(layers):
        kept = size[layer.parent] > 0
        parent, child, nodes = layer.parent[kept], layer.child[kept], len(layer.reach)
        begin = first[parent] + order.scores[cell] * (layer.count[kept] - order.counts[cell])
        source, length = start[parent], size[parent]
        groups = np.flatnonzero(np.append(True, child[1:] != child[:-1]))
        reached = child[groups]
        first, size = np.zeros((2, nodes), dtype=np.int64)
        first[reached] = np.minimum.reduceat(begin, groups)
        size[reached] = np.maximum.reduceat(begin + length, groups) - first[reached]
        start, entries = np.cumsum(size) - size, float(size.sum(dtype=float))

        arcs_to_come -= len(layer.parent)
        cost = costs.LIST_TERM * length.sum(dtype=float) + costs.LIST_ENTRY * entries
        budget.check(cost + costs.LIST_TERM * length.mean() * arcs_to_come, _TOO_LARGE)
        budget.charge(cost)
        if entries > _MOST_ENTRIES:
            raise OutOfReachError(_TOO_LARGE)
        factor = np.exp(before[parent] + layer.log_weight[kept] - layer.reach[child])
        place, grown = start[child] + begin - first[child], np.zeros(int(entries))
        control.call(cost, add_lists, lists, source, length, factor, place, grown)

        lists, before = grown, layer.reach
        rarest = _SCALE - depth - log(2 * len(layers) * entries) - chances[cell][reached]
        shorter, front = size[reached], np.empty_like(reached)
        trim_lists(lists, start[reached], shorter, np.exp(np.minimum(rarest, _SCALE)), front)
        size[reached] = shorter
        start[reached] += front
        first[reached] += front
    with np.errstate(divide="ignore"):
        return int(first[0]), np.log(lists[start[0] :][: size[0]]) + (before[0] - _SCALE)
