"""The fit of a core table: a few rounds of proportional scaling, then Newton's method."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._fit.information import Constraints, Information
from fiberwalk._fit.support import free_cells
from fiberwalk._model.design import Design
from fiberwalk._types import Floats, Ints, Mask

# The most arithmetic to spend on recombining the sums for one step.
_MOST_GRADED = 10**9


@dataclass(frozen=True, eq=False)
class CoreFit:
    expected: Floats
    # The cells that may differ between tables of the fiber.
    free: Mask
    # The dimension of the core's fiber.
    dof: int


def fit_core(design: Design, core: Ints) -> CoreFit:
    expected, free = core.astype(float), np.zeros(core.shape, dtype=bool)
    if min(core.shape) == 1:
        return CoreFit(expected, free, 0)
    allowed = design.allowed
    constraints = Constraints.of(design, allowed)
    among_allowed, rank = free_cells(constraints, core[allowed])
    dof = int(among_allowed.sum()) - rank
    if dof:
        free[allowed] = among_allowed
        expected[free] = _maximise(constraints.on(among_allowed), expected[free], rank)
    return CoreFit(expected, free, dof)


def _maximise(constraints: Constraints, counts: Floats, rank: int) -> Floats:
    """The fit, which must be positive in every cell."""
    a = constraints.matrix
    fitted = np.ones(len(counts))
    runs = [(rows, rows @ counts) for rows in (a[run] for run in constraints.disjoint)]
    for _ in range(3 if a.shape[0] < 200 else 30):
        for rows, target in runs:
            ratio = np.divide(target, rows @ fitted, out=np.ones(len(target)), where=target > 0)
            fitted *= np.exp(np.log(ratio) @ rows)

    for turn in range(500):
        a, information = constraints.matrix, Information(constraints, fitted)
        if (information.firm_rank < rank or turn > 100) and rank * np.prod(a.shape) < _MOST_GRADED:
            a = _graded(a if isinstance(a, np.ndarray) else a.toarray(), fitted, rank)
        elif information.rank < rank:
            break
        # Whole parts add up exactly, so huge residuals cannot swamp small ones.
        whole = np.rint(fitted)
        gradient = a @ (counts - whole) + a @ (whole - fitted)
        if a is constraints.matrix:
            theta = information.solve(gradient)
        else:
            scale = 1 / np.sqrt(a**2 @ fitted)
            scaled = a * scale[:, None]
            theta = scale * np.linalg.solve(scaled * fitted @ scaled.T, scale * gradient)
        change = theta @ a
        size = np.abs(change).max()
        step = min(1.0, 4 / size) if size else 1.0
        while step * size > 0.1 and not _gains(fitted, step * change, step * (gradient @ theta)):
            step /= 2
        fitted *= np.exp(step * change)
        # Convergence is quadratic, so after a step this small only rounding is left.
        if size < 1e-9:
            return fitted
    raise ValueError(
        "`table` mixes such large and small counts that this model cannot be fitted accurately. "
        "Merge its rarest categories."
    )


def _graded(a: Floats, fitted: Floats, rank: int) -> Floats:
    """The same sums, recombined so that each has one leading cell and only lighter ones beside it.

    A light cell's equation is then not the small difference of heavy ones.
    """
    a, done = a.copy(), 0
    for cell in np.argsort(-fitted):
        row = done + int(np.abs(a[done:, cell]).argmax())
        if a[row, cell]:
            a[[done, row]] = a[[row, done]]
            leading = a[done] / a[done, cell]
            a -= np.outer(a[:, cell], leading)
            a[done] = leading
            a[np.abs(a) < 1e-9] = 0
            done += 1
        if done == rank:
            break
    return a[:rank]


def _gains(fitted: Floats, change: Floats, slope: float) -> bool:
    return bool(fitted @ (np.expm1(change) - change) <= 0.9 * slope)
