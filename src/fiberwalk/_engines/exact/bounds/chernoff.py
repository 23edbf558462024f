"""Chernoff's bound on the chance that a sum over cells, T, reaches t on a fiber.

The law on a fiber is that of independent Poisson counts X with the fitted means, given A X = b.
For any θ ≥ 0 and any λ, weight each table by exp(θ (T − t) + λ·(A X − b)). That is at least 1 in
the tail, and is a product over cells. So P(T ≥ t, A X = b) is at most a product of one sum for each
cell. But the cells of a spanning forest are determined by the others, and for them the largest term
serves in place of the sum. That makes up for most of the division by P(A X = b).

The log of the product of sums is convex in (θ, λ). Any point gives a true bound, so the search for
the best one may stop anywhere.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._engines.exact.bounds.denominator import log_chance_of_fiber, partitions
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats

# Added to the log of a bound for each item, and each unit of the logs that weight it. It covers
# rounding in the sums and in the log-linear form of the fit, which are some 1e-15 each.
ROUNDING = 1e-12
# The search stops when a step gains less than this in the log, plus this share of the log. These
# and the limit on conjugate gradients are round figures, not tuned.
_LEAST_GAIN, _LEAST_SHARE, _MOST_GRADIENTS = 0.05, 1e-3, 30


class FreeCells:
    """The cells that can change, of one fiber or of several side by side."""

    def __init__(self, fibers: Sequence[Fiber]) -> None:
        from scipy.sparse import block_diag, csr_array

        self.counts = np.concatenate([fiber.table[fiber.free] for fiber in fibers])
        self.means = np.concatenate([fiber.expected[fiber.free] for fiber in fibers])
        blocks = [fiber.design.uncollapsed().core_configuration(fiber.free) for fiber in fibers]
        self.sums = csr_array(block_diag(blocks) if len(blocks) > 1 else blocks[0], dtype=float)
        self.log_chance = sum(map(log_chance_of_fiber, fibers))
        # Each cell is an edge between its two groups.
        edges, self._nodes = [], 0
        for fiber in fibers:
            first, second = partitions(fiber, fiber.free)
            edges.append(np.stack([first, second + first.max() + 1]) + self._nodes)
            self._nodes = int(edges[-1].max()) + 1
        self._edges = np.hstack(edges).astype(np.int32)  # Older SciPy takes no larger indices.

    def largest_counts(self) -> Floats:
        """No cell can exceed a sum that it is in, unless that sum has negative weights."""
        entries, totals = self.sums.tocoo(), self.sums @ self.counts
        totals[entries.row[entries.data < 0]] = np.inf
        kept = entries.data > 0
        limits = np.floor(totals[entries.row[kept]] / entries.data[kept])
        largest = np.full(len(self.counts), np.inf)
        np.minimum.at(largest, entries.col[kept], limits)
        return largest

    def heaviest_forest(self, weights: Floats) -> float:
        """The largest sum of weights, which are 0 or more, over cells that form no cycle."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import minimum_spanning_tree

        graph = csr_array((-weights, tuple(self._edges)), shape=(self._nodes, self._nodes))
        return -float(minimum_spanning_tree(graph).data.sum())


@dataclass(frozen=True, eq=False)
class Tilted:
    """Each cell's Poisson law, weighted by exp(θ t + η u), for its term t and u = count − mean."""

    # Beyond this θ, counts that are far from their means may take over.
    safe_theta: float
    # Upper bounds on the logs of the sum of the weights, and of the largest.
    log_sum: Floats
    log_peak: Floats
    # Moments under the weights. They only guide the search.
    mean_u: Floats
    mean_t: Floats
    var_u: Floats
    cov: Floats
    var_t: Floats


@dataclass(frozen=True, eq=False)
class _Point:
    # θ, and then λ.
    place: Floats
    value: float
    gradient: Floats
    cells: Tilted


def log_chernoff_bound(
    cells: FreeCells, tilt: Callable[[float, Floats], Tilted], threshold: float, evaluations: int
) -> float:
    """`tilt` takes θ and η = Aᵀ λ, and is called so many times at most."""
    search = _Search(cells, tilt, threshold, evaluations)
    # A step that is far too long may overflow. Its point is then not the best, and is passed over.
    with np.errstate(all="ignore"):
        best = search.minimum()
    gain = cells.heaviest_forest(np.maximum(best.cells.log_sum - best.cells.log_peak, 0))
    # The rounding error is in proportion to the sizes of all that was added up.
    logs = 1 + np.abs(np.log(cells.means)).max() + (np.abs(best.place[1:]) @ abs(cells.sums)).max()
    sizes = logs * cells.counts.sum() + np.abs(best.cells.log_sum).sum() + abs(best.value)
    bound = best.value - gain - cells.log_chance + ROUNDING * sizes
    return float(bound) if bound < 0 else 0.0


class _Search:
    """Newton's method, by conjugate gradients."""

    def __init__(
        self, cells: FreeCells, tilt: Callable[[float, Floats], Tilted], threshold: float, left: int
    ) -> None:
        self._tilt, self._threshold, self._left = tilt, threshold, left
        self._sums, self._transposed = cells.sums, cells.sums.T.tocsr()
        self._squares, self._observed = cells.sums.power(2), cells.counts - cells.means

    def minimum(self) -> _Point:
        point = self._at(np.zeros(1 + self._sums.shape[0]))
        if point.gradient[0] >= 0:  # The threshold is not above the mean.
            return point
        # θ goes first, alone. Newton's step knows nothing yet of the counts far from the mean.
        step = np.zeros(len(point.place))
        step[0] = min(point.cells.safe_theta, -point.gradient[0] / (point.cells.var_t.sum() + 1e-9))
        point = self._along(point, step)
        while self._left > 0:
            last, point = point, self._along(point, self._newton_step(point))
            if not last.value - point.value > _LEAST_GAIN + _LEAST_SHARE * abs(point.value):
                break
        return point

    def _at(self, place: Floats) -> _Point:
        self._left -= 1
        theta, eta = float(place[0]), self._transposed @ place[1:]
        cells = self._tilt(theta, eta)
        value = cells.log_sum.sum() - theta * self._threshold - eta @ self._observed
        by_sum = self._sums @ (cells.mean_u - self._observed)
        return _Point(place, value, np.append(cells.mean_t.sum() - self._threshold, by_sum), cells)

    def _along(self, start: _Point, step: Floats) -> _Point:
        """The best point found on a line.

        The function turns sharply where a far count takes over. So once the minimum is bracketed,
        the next trial is where the tangents at the two ends meet.
        """
        longest = start.place[0] / -step[0] * 0.99 if step[0] < 0 else np.inf  # θ stays above 0.
        first_slope = start.gradient @ step
        best, low, high = start, (0.0, start.value, first_slope), None
        length = min(1.0, longest)
        while self._left > 0 and first_slope < 0:
            point = self._at(start.place + length * step)
            slope = point.gradient @ step
            best = point if point.value < best.value else best
            if best is point and abs(slope) < 0.3 * -first_slope:
                break
            if slope < 0:
                low = length, point.value, slope
            else:
                high = length, point.value, slope
            if high is None:
                if length >= longest or best is not point:
                    break
                length = min(3 * length, longest)
                continue
            width = high[0] - low[0]
            meet = (high[1] - low[1] - high[2] * width) / (low[2] - high[2])
            if best.value - (low[1] + low[2] * meet) < _LEAST_GAIN:
                break
            # After a steep rise the tangents meet close to the far end, and halving is quicker.
            furthest = 0.5 if high[1] > start.value else 0.99
            share = np.clip(np.nan_to_num(meet / width, nan=0.1), 1e-3, furthest)
            length = low[0] + float(share * width)
        return best

    def _newton_step(self, point: _Point) -> Floats:
        cells = point.cells
        diagonal = np.append(cells.var_t.sum(), self._squares @ cells.var_u)
        ridge = 1e-9 * (1 + diagonal)

        def curvature(vector: Floats) -> Any:
            eta = self._transposed @ vector[1:]
            by_sum = self._sums @ (cells.var_u * eta + cells.cov * vector[0])
            return np.append(diagonal[0] * vector[0] + cells.cov @ eta, by_sum) + ridge * vector

        step, residual = np.zeros(len(diagonal)), -point.gradient
        direction = residual / (diagonal + ridge)
        size = first_size = residual @ direction
        for _ in range(_MOST_GRADIENTS):
            change = curvature(direction)
            if size <= 1e-4 * first_size or not direction @ change > 0:
                break
            length = size / (direction @ change)
            step, residual = step + length * direction, residual - length * change
            scaled = residual / (diagonal + ridge)
            last_size, size = size, residual @ scaled
            direction = scaled + size / last_size * direction
        return step
