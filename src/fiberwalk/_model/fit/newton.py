"""Newton's method for a Poisson log-likelihood, in the logs of the fitted means."""

from collections.abc import Callable

import numpy as np

from fiberwalk._types import Floats


def newton(
    logs: Floats,
    full_step: Callable[[Floats], Floats | None],
    is_last: Callable[[Floats, float], bool],
    most_steps: int,
    ridge: float = 0.0,
) -> tuple[Floats, Floats | None]:
    """The logs that are reached, and the step that `is_last`, not yet taken, or None on failure.

    `full_step` says what a step from some means adds to their logs, if `ridge` is added to the
    means in the information matrix. `is_last` gets that step, and how fast the log-likelihood
    rises along it.
    """
    for _ in range(most_steps):
        means = np.exp(logs)
        change = full_step(means)
        if change is None:
            break
        slope = float(((means + ridge) * change * change).sum())
        if is_last(change, slope):
            return logs, change
        logs = logs + _step_length(logs, means, change, slope) * change
    return logs, None


def _step_length(logs: Floats, means: Floats, change: Floats, slope: float) -> float:
    """The share of a full step to take. Its round figures change the path, and not the maximum."""
    largest, length = float(np.abs(change).max()), 1.0
    if largest > 4:
        # A log may move by 4, and further if its mean is negligible: that may have far to go.
        length = 1 / max(float((np.abs(change) / (4 - np.minimum(logs, 0) / 2)).max()), 1)
    # Armijo's rule: halve the step until it gains a tenth of what the slope promises.
    while length * largest > 0.1:
        step = np.minimum(length * change, 400)  # Only a mean that has underflowed rises more.
        if means @ (np.expm1(step) - step) <= 0.9 * length * slope:
            break
        length /= 2
    return length


def score(sums: Callable[[Floats], Floats], counts: Floats, means: Floats) -> Floats:
    """The sums of counts - means. Whole parts add up exactly, so large cells swamp no small one."""
    whole = np.rint(means)
    return sums(counts - whole) + sums(whole - means)
