"""A lower bound on the chance that Poisson counts with the fitted means lie on a fiber.

The tool is van der Waerden's inequality for permanents, proved by Egorychev and by Falikman. Let
some cells be partitioned in two ways, as by rows and by columns, and let their means add up to
whole numbers r_i and c_j, with total n. Then, whichever cells are missing, the counts have those
sums with a chance of at least

    ∏ p(r_i) ∏ p(c_j) / p(n),

where p(k) is the chance that a Poisson count of mean k is k. Under independence the two are equal.
"""

from typing import Any

import numpy as np

from fiberwalk._engines.exact.fourier.law import log_chance_of_sums
from fiberwalk._model.family import Symmetric
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.fit.windows import log_at_means, log_poisson
from fiberwalk._types import Floats, Ints, Mask

# Limits on effort: round figures, not tuned. Beyond them the bound is weaker, and still holds.
_MOST_ROUNDED_CELLS, _MOST_NODES, _MOST_SCALINGS = 2000, 200, 200
_INVERSION = 2e7
# No ratio of two positive doubles has a larger log.
_LARGEST_LOG = 1500


def log_chance_of_fiber(fiber: Fiber) -> float:
    """The bound, for the cells of `fiber.free`."""
    core, free = fiber.core, fiber.fit.free
    # Given the core, each class is split among its rows or columns by a multinomial law.
    splits = log_at_means(fiber.row_sums) - log_at_means(core.sum(axis=1))
    splits += log_at_means(fiber.col_sums) - log_at_means(core.sum(axis=0))
    fixed = log_at_means(core[~free]) - log_at_means(fiber.table[~fiber.free])
    return splits + fixed + (_log_chance_of_core(fiber) if free.any() else 0.0)


def partitions(fiber: Fiber, cells: Mask) -> tuple[Ints, Ints]:
    """Two ways to group some cells, of the table or of its core, whose sums the model fixes.

    Under quasi-symmetry, the sums of mirrored pairs and of rows imply those of columns.
    """
    rows, cols = np.nonzero(cells)
    return rows, fiber.design.level[cells] if isinstance(fiber.family, Symmetric) else cols


def _log_chance_of_core(fiber: Fiber) -> float:
    """For the free cells of the core.

    The level with the most cells is left to the inequality. Any other cells are held at whole
    numbers near their fit, so that the margins imply the model's further sums. That loses much, so
    Fourier inversion is used instead where it is quick.
    """
    free = fiber.fit.free
    counts, means, levels = fiber.core[free], fiber.fit.expected[free], fiber.design.level[free]
    held = (levels != np.bincount(levels).argmax()) & (not isinstance(fiber.family, Symmetric))
    if held.any() and (inverted := log_chance_of_sums(fiber.of_core(), _INVERSION)) > -np.inf:
        return inverted
    chance = _log_chance_with_held_cells(fiber, held)
    # If the largest level could hardly restore the margins, one table near the fit does better.
    if held.any() and chance < log_poisson(np.rint(means), means).sum():
        chance = max(chance, _log_chance_with_held_cells(fiber, np.ones_like(held)))
    # The observed core is on the fiber, whatever becomes of the rounding.
    return max(chance, float(log_poisson(counts, means).sum()))


def _log_chance_with_held_cells(fiber: Fiber, held: Mask) -> float:
    free = fiber.fit.free
    counts, means, groups = fiber.core[free], fiber.fit.expected[free], partitions(fiber, free)
    values = _round_held_cells(fiber, held) if held.any() else counts[held]
    sums = [
        np.bincount(group, counts) - np.bincount(group[held], values, group.max() + 1)
        for group in groups
    ]
    chance = float(log_poisson(values, means[held]).sum())
    if held.all():
        return chance
    return chance + _log_chance_of_sums([group[~held] for group in groups], sums, means[~held])


def _log_chance_of_sums(groups: list[Ints], sums: list[Any], means: Floats) -> float:
    """The inequality, after the means have been scaled to the sums of both partitions."""
    if min(wanted.min() for wanted in sums) < 0:
        return -np.inf
    scaled, total = means.copy(), float(sums[0].sum())
    for _ in range(_MOST_SCALINGS):
        misfit = 0.0
        for group, wanted in zip(groups, sums, strict=True):
            found = np.bincount(group, scaled, len(wanted))
            misfit += float(np.abs(found - wanted).sum())
            scaled *= np.divide(wanted, found, out=np.zeros(len(found)), where=found > 0)[group]
        if misfit < 1e-10 + 1e-14 * total:
            break
    if not misfit < 0.5:  # Then there may be no counts with these sums.
        return -np.inf
    # Means with exactly these sums are within the misfit of ours, along paths that pass through
    # each group once at most.
    allowance = misfit * sum(map(np.count_nonzero, sums)) * _LARGEST_LOG
    used = scaled > 0
    divergence = scaled[used] @ np.log(scaled[used] / means[used]) - total + means.sum()
    return sum(map(log_at_means, sums)) - log_at_means(total) - float(divergence + allowance)


def _round_held_cells(fiber: Fiber, held: Mask) -> Ints:
    """Whole numbers near the fit that keep the further sums, or else the observed counts.

    The cells that are not held must be able to restore the margins. Each connected part of them
    can add only as much to its rows as to its columns.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array, hstack, vstack
    from scipy.sparse.csgraph import connected_components

    free, (height, width) = fiber.fit.free, fiber.core.shape
    counts, means = fiber.core[free][held], fiber.fit.expected[free][held]
    if len(counts) > _MOST_ROUNDED_CELLS:
        return counts
    matrix = fiber.design.core_configuration(free)
    margins, further = matrix[: height + width], matrix[height + width :]
    part = connected_components(_narrow(margins[:, ~held] @ margins[:, ~held].T))[1]
    signs = np.repeat([1, -1], [height, width])
    balance = csr_array((signs, (part, np.arange(height + width)))) @ margins[:, held]
    excess = further[:, held].toarray() - further[:, [int(held.argmin())]].toarray()
    kept = vstack([balance, csr_array(excess)]).tocsr()

    # A count is the fit rounded down, plus 0 or 1, plus some more, less some. Each of the three
    # costs what its first unit takes from the log of the Poisson chance.
    low, reach = np.floor(means), np.ceil(2 * np.sqrt(means)) + 1
    costs = np.log(
        np.concatenate([(low + 1) / means, (low + 2) / means, means / np.maximum(low, 1)])
    )
    shortfall = kept @ (counts - low)
    found = milp(
        costs,
        constraints=LinearConstraint(_narrow(hstack([kept, kept, -kept])), shortfall, shortfall),
        integrality=np.ones(len(costs)),
        bounds=Bounds(0, np.concatenate([np.ones(len(low)), reach, np.minimum(reach, low)])),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.9},
    )
    if found.x is None:
        return counts
    one, more, less = np.rint(found.x).reshape(3, -1)
    values = (low + one + more - less).astype(np.int64)
    return counts if (kept @ (values - counts)).any() else values


def _narrow(matrix: Any) -> Any:
    """The same sparse matrix with indices of 32 bits, which older SciPy's compiled code needs."""
    matrix = matrix.tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
