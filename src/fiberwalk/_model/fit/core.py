"""The fit of a core table: a few rounds of proportional scaling, then Newton's method."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit import large
from fiberwalk._model.fit.information import Constraints, Information, dense
from fiberwalk._model.fit.mirrored import Mirror
from fiberwalk._model.fit.newton import newton, score
from fiberwalk._model.fit.support import free_cells, unsettled_cells
from fiberwalk._types import Floats, Ints, Mask
from fiberwalk.messages import Message, Option

# The most arithmetic to spend on recombining the sums for one step: about a second's.
_MOST_RECOMBINING = 10**9
# Round limits, far above the 5 to 30 steps that are usual: on the plain steps, on those with
# recombined sums that follow them before the table is refused, and on those of a large core.
_PLAIN_STEPS, _RECOMBINED_STEPS, _LINKED_STEPS = 100, 400, 60
# A fit below this is taken as 0. A count in such a cell would drop out of every statistic.
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class CoreFit:
    expected: Floats
    # The cells that may differ between tables of the fiber.
    free: Mask
    # The dimension of the core's fiber.
    dof: int


def fit_core(design: Design, core: Ints) -> CoreFit:
    """Cells that are not free keep their counts."""
    expected = core.astype(float)
    one_table = CoreFit(expected, np.zeros(core.shape, dtype=bool), 0)
    if min(core.shape) == 1:
        return one_table
    mirror = Mirror.of(design)
    free = unsettled_cells(design, core, mirror.on_cycles(core) if mirror else design.allowed)
    linked = large.Linked.of(design, free)
    if linked and (fitted := _maximise_linked(linked, expected[free])) is not None:
        if fitted.all() and len(fitted) > linked.rank:
            expected[free] = fitted
            return CoreFit(expected, free, len(fitted) - linked.rank)
        free[free] = fitted > 0
    if not free.any():
        return one_table
    constraints = Constraints.of(design, free)
    kept, rank = (free[free], mirror.rank(free)) if mirror else free_cells(constraints, core[free])
    if kept.sum() == rank:
        return one_table
    free[free] = kept
    expected[free] = _maximise(constraints.on(kept), expected[free], rank)
    return CoreFit(expected, free, int(kept.sum()) - rank)


def _maximise(constraints: Constraints, counts: Floats, rank: int) -> Floats:
    """The fit, which must be positive in every cell, though it may underflow in an empty one."""
    logs = np.log(_scaled(constraints, counts))
    for always_recombine, most_steps in (False, _PLAIN_STEPS), (True, _RECOMBINED_STEPS):
        full_step = partial(_full_step, constraints, counts, rank, always_recombine)
        logs, change = newton(logs, full_step, _has_converged, most_steps)
        if change is not None:
            fitted = np.exp(logs) * np.exp(change)
            return fitted * (fitted >= _TINY)
    raise ValueError(
        Message(
            Option("table"),
            " mixes such large and small counts that this model cannot be fitted accurately.",
            remedy="Merge its rarest categories.",
        )
    )


def _maximise_linked(linked: large.Linked, counts: Floats) -> Floats | None:
    """The fit, if it is positive. Otherwise a table that is 0 where the sums force it, or None.

    A full step that takes less than the whole of any cell leads to a positive table with the right
    sums. So where cells are forced to 0, the steps keep cutting them after the likelihood has all
    but stopped rising. A step that changes nothing else, to the accuracy of conjugate gradients,
    is the combination of Farkas' lemma (see `support.py`).

    The log of such a cell falls by about 1 at each step, and that of any other by nearly 0, so -0.5
    divides them. 1e-7 leaves two digits of room above the nine of conjugate gradients.
    """

    def is_last(change: Floats, slope: float) -> bool:
        return _has_converged(change, slope) or (slope < 1e-9 and change.min() < -0.5)

    logs = np.log(linked.start(counts))
    logs, change = newton(logs, partial(linked.full_step, counts), is_last, _LINKED_STEPS)
    if change is None or logs.min() < np.log(_TINY):
        return None
    falling = change < -0.5
    is_proof = not counts[falling].any() and (np.abs(change[~falling]) < 1e-7).all()
    return np.exp(logs) * np.exp(change) * ~falling if is_proof else None


def _has_converged(change: Floats, slope: float) -> bool:
    """Convergence is quadratic, so after a step this small only rounding is left."""
    return bool(np.abs(change).max() < 1e-9)


def _scaled(constraints: Constraints, counts: Floats) -> Floats:
    """A start for Newton's method: each set of disjoint sums is scaled to its targets in turn."""
    fitted = np.ones(len(counts))
    sets = [constraints.matrix[rows] for rows in constraints.disjoint]
    targets = [sums @ counts for sums in sets]
    # Where Newton's steps are costly, it pays to start nearer.
    for _ in range(3 if constraints.matrix.shape[0] < 200 else 30):
        for sums, target in zip(sets, targets, strict=True):
            ratio = np.divide(target, sums @ fitted, out=np.ones(len(target)), where=target > 0)
            fitted *= np.exp(np.log(ratio) @ sums)
    return fitted


def _full_step(
    constraints: Constraints, counts: Floats, rank: int, always_recombine: bool, fitted: Floats
) -> Floats | None:
    """None if a count's fit underflows, or rounding hides sums that cannot be recombined."""
    if counts[fitted < _TINY].any():
        return None
    sums, information = constraints.matrix, Information(constraints, fitted)
    is_unstable = information.firm_rank < rank or always_recombine
    if is_unstable and constraints.is_zero_one and rank * np.prod(sums.shape) < _MOST_RECOMBINING:
        sums = echelon_by_fit(dense(sums), fitted, rank)
        scale = 1 / np.sqrt(sums**2 @ fitted)
        scaled, gradient = sums * scale[:, None], score(sums.dot, counts, fitted)
        return scale * np.linalg.solve(scaled * fitted @ scaled.T, scale * gradient) @ sums
    if information.rank < rank:
        return None
    return information.solve(score(sums.dot, counts, fitted)) @ sums


def echelon_by_fit(sums: Floats, fitted: Floats, rank: int) -> Floats:
    """The sums in reduced row echelon form, with pivots taken in order of falling fitted value.

    A small cell's equation is then not the small difference of large ones. The sums must have only
    0 and 1, whose combinations are simple fractions: anything below 1e-9 is then rounding.
    """
    sums, done = sums.copy(), 0
    for cell in np.argsort(-fitted):
        row = done + int(np.abs(sums[done:, cell]).argmax())
        if sums[row, cell]:
            sums[[done, row]] = sums[[row, done]]
            leading = sums[done] / sums[done, cell]
            sums -= np.outer(sums[:, cell], leading)
            sums[done] = leading
            sums[np.abs(sums) < 1e-9] = 0
            done += 1
        if done == rank:
            break
    return sums[:rank]
