"""The ends of the range of S, and whether the observed value is at one.

A window or a sample that stops at the observed value does not show that. An integer program does.
"""

import numpy as np

from fiberwalk._core.law.tilted import Scored
from fiberwalk._model.fit.information import Information
from fiberwalk._types import Floats

_MOST_NODES = 2000


def can_pass(scored: Scored, side: int) -> bool:
    """False only if it is proved that no table of the fiber has a value beyond the observed one."""
    counts, scores = scored.fiber.table[scored.free], side * scored.scores[scored.free]
    # At an end, the fixed sums explain all the scores of the occupied cells, which often proves it.
    sums, weights = scored.constraints.matrix, np.where(counts > 0, 1.0, 1e-11)
    explained = Information(scored.constraints, weights).solve(sums @ (weights * scores)) @ sums
    if scored.units.whole and _most_gain(scored, scores - explained) < 0.5:
        return False

    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    # The unknown is the difference from the observed table, which keeps the numbers small.
    if not scored.units.whole:
        scores = scores * 1e6
    keeps_sums = LinearConstraint(csr_array(scored.constraints.matrix), 0, 0)
    # First a linear program, for a small real step that raises S. Often that step is whole.
    nearby = milp(-scores, constraints=keeps_sums, bounds=Bounds(-np.minimum(counts, 1), 1))
    if nearby.success and -nearby.fun < 1e-6:  # Not even a real table lies beyond.
        return False
    if nearby.success and np.abs(nearby.x - np.rint(nearby.x)).max() < 1e-9:
        return True
    beyond = LinearConstraint(scores[None], 0.5 if scored.units.whole else 1e-4, np.inf)
    found = milp(
        np.zeros(len(scores)),
        constraints=[keeps_sums, beyond],
        integrality=np.ones(len(scores)),
        bounds=Bounds(-counts, counts.sum()),
        options={"node_limit": _MOST_NODES},
    )
    is_infeasible = found.status == 2
    return not is_infeasible


def furthest(scored: Scored, tilt: float, side: int) -> float:
    """A value that no table passes on one side. It is close if the tilt keeps S near that end."""
    return side * _most_gain(scored, side * scored.fit(tilt).residual(scored.scores))


def _most_gain(scored: Scored, residual: Floats) -> float:
    """The fixed sums can be taken out of the scores without changing S. After that, no table does
    better than one that puts each row's items in its best cell. This is weak duality."""
    left = np.full(scored.free.shape, -np.inf)
    left[scored.free] = residual
    gains = (left.max(axis=1)[np.nonzero(scored.free)[0]] - left[scored.free]).clip(0)
    return float(gains @ scored.fiber.table[scored.free] * (1 + 1e-9) + 1e-6)
