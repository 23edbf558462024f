"""The fit of a core table: a few rounds of proportional scaling, then Newton's method."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit import large
from fiberwalk._model.fit.information import Constraints, Information
from fiberwalk._model.fit.mirrored import Mirror
from fiberwalk._model.fit.support import free_cells
from fiberwalk._types import Floats, Ints, Mask
from fiberwalk.messages import Message, Option

# The most arithmetic to spend on recombining the sums for one step.
_MOST_GRADED = 10**9
# Newton's method gives up after so many steps, and tries recombined sums well before that.
_MOST_STEPS, _STEPS_BEFORE_GRADING = 500, 100
# The short way for large cores is left after so many steps.
_MOST_LINKED_STEPS = 60


@dataclass(frozen=True, eq=False)
class CoreFit:
    expected: Floats
    # The cells that may differ between tables of the fiber.
    free: Mask
    # The dimension of the core's fiber.
    dof: int


@dataclass(frozen=True, eq=False)
class _Direction:
    """A full step of Newton's method."""

    # What it adds to the log of each cell's fit.
    change: Floats
    # How fast the log-likelihood rises as the step begins.
    slope: float


def fit_core(design: Design, core: Ints) -> CoreFit:
    expected, free = core.astype(float), np.zeros(core.shape, dtype=bool)
    if min(core.shape) == 1:
        return CoreFit(expected, free, 0)
    mirror = Mirror.of(design)
    allowed = design.allowed if mirror is None else mirror.on_cycles(core)
    if core.size >= large.FEWEST_CELLS:
        allowed = large.unsettled_cells(design, core, allowed)
        if not allowed.any():
            return CoreFit(expected, free, 0)
        linked = large.Linked.of(design, allowed)
        fitted = None if linked is None else _maximise_linked(linked, expected[allowed])
        if linked is not None and fitted is not None:
            if fitted.all():
                dof = len(fitted) - linked.rank
                if dof:
                    free, expected[allowed] = allowed, fitted
                return CoreFit(expected, free, dof)
            allowed[allowed] = fitted > 0
    constraints = Constraints.of(design, allowed)
    if mirror is None:
        among_allowed, rank = free_cells(constraints, core[allowed])
    else:
        among_allowed, rank = allowed[allowed], mirror.rank(allowed)
    dof = int(among_allowed.sum()) - rank
    if dof:
        free[allowed] = among_allowed
        expected[free] = _maximise(constraints.on(among_allowed), expected[free], rank)
    return CoreFit(expected, free, dof)


def _maximise(constraints: Constraints, counts: Floats, rank: int) -> Floats:
    """The fit, which must be positive in every cell."""
    fitted = _scaled(constraints, counts)
    for steps in range(_MOST_STEPS):
        direction = _direction(constraints, counts, fitted, rank, steps > _STEPS_BEFORE_GRADING)
        if direction is None:
            break
        fitted *= np.exp(_step_length(direction, fitted) * direction.change)
        if _has_underflowed(fitted, counts):
            break
        # Convergence is quadratic, so after a step this small only rounding is left.
        if np.abs(direction.change).max() < 1e-9:
            return fitted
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
    but stopped rising. A step that changes nothing else is the combination of Farkas' lemma.
    """
    fitted = linked.start(counts)
    for _ in range(_MOST_LINKED_STEPS):
        change = linked.newton(fitted, counts)
        if change is None:
            break
        direction = _Direction(change, float(((counts - fitted) * change).sum()))
        falling = change < -0.5
        if direction.slope < 1e-9 and falling.any():
            is_proof = not counts[falling].any() and (np.abs(change[~falling]) < 1e-7).all()
            return fitted * ~falling if is_proof else None
        fitted *= np.exp(_step_length(direction, fitted) * change)
        if _has_underflowed(fitted, counts):
            break
        if np.abs(change).max() < 1e-9:
            return fitted
    return None


def _has_underflowed(fitted: Floats, counts: Floats) -> bool:
    """A count whose fit had sunk to 0 would drop out of every statistic."""
    return bool(counts[fitted < 1e-300].any())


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


def _direction(
    constraints: Constraints, counts: Floats, fitted: Floats, rank: int, stalled: bool
) -> _Direction | None:
    """None if rounding has hidden some of the sums, and they are too many to recombine."""
    sums, information = constraints.matrix, Information(constraints, fitted)
    is_delicate = information.firm_rank < rank or stalled
    if is_delicate and rank * np.prod(sums.shape) < _MOST_GRADED:
        sums = graded(sums if isinstance(sums, np.ndarray) else sums.toarray(), fitted, rank)
        gradient = _gradient(sums, counts, fitted)
        scale = 1 / np.sqrt(sums**2 @ fitted)
        scaled = sums * scale[:, None]
        parameters = scale * np.linalg.solve(scaled * fitted @ scaled.T, scale * gradient)
    elif information.rank < rank:
        return None
    else:
        gradient = _gradient(sums, counts, fitted)
        parameters = information.solve(gradient)
    return _Direction(parameters @ sums, float(gradient @ parameters))


def _gradient(sums: Floats, counts: Floats, fitted: Floats) -> Floats:
    """Whole parts add up exactly, so huge residuals cannot swamp small ones."""
    whole = np.rint(fitted)
    return sums @ (counts - whole) + sums @ (whole - fitted)


def _step_length(direction: _Direction, fitted: Floats) -> float:
    """The share of a full step to take. It is halved until the log-likelihood is sure to rise."""
    largest = float(np.abs(direction.change).max())
    length = min(1.0, 4 / largest) if largest else 1.0
    while length * largest > 0.1:
        change = length * direction.change
        if fitted @ (np.expm1(change) - change) <= 0.9 * length * direction.slope:
            break
        length /= 2
    return length


def graded(sums: Floats, fitted: Floats, rank: int) -> Floats:
    """The same sums, recombined so that each has one leading cell and only lighter ones beside it.

    A light cell's equation is then not the small difference of heavy ones.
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
