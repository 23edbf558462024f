"""Scores in the units that the law is held in: the smallest whole numbers, where there are any.

Adding a constant to a row or a column of scores adds a constant to S. So the first row and the
first column are made 0, and what is left is divided by its greatest common measure. Fractions and
midranks then cost what whole numbers do, and their ties are exact.
"""

from dataclasses import dataclass
from math import lcm

import numpy as np

from fiberwalk._core.statistics.base import EPSILON
from fiberwalk._types import Floats

# The most steps of a common measure that are looked for in the largest score.
_MOST_STEPS = 10**7


@dataclass(frozen=True)
class Units:
    # The user's score that is 1 here.
    size: float
    # Values of S within this of each other are equal. It is 0 if the scores are whole.
    tolerance: float
    # The range of the scores.
    spread: float

    @property
    def whole(self) -> bool:
        return not self.tolerance


def in_units(scores: Floats, total: int) -> tuple[Floats, Units] | None:
    """For a table of so many items. None if the margins alone fix S."""
    centred = (scores - scores[:1]) - (scores[:, :1] - scores[0, 0])
    largest, magnitude = float(np.abs(centred).max()), float(np.abs(scores).max())
    is_exact = magnitude < 2**48 and not (4 * scores % 1).any()
    # How far the rounding of the user's scores may have moved a centred one.
    noise = 0.0 if is_exact else 8 * EPSILON * magnitude
    if largest <= noise:
        return None
    if is_exact:
        size = int(np.gcd.reduce((4 * centred).astype(np.int64), axis=None)) / 4
    else:
        size = largest / _steps(np.unique(np.abs(centred)) / largest, noise / largest)
    if largest / size * max(total, 1) < 2**52:
        whole = np.rint(centred / size)
        return whole, Units(size, 0.0, float(np.ptp(whole)))
    # A table differs from the observed one in twice its total, at most.
    tolerance = 2 * max(total, 1) * (noise / largest + 4 * EPSILON)
    return centred / largest, Units(largest, tolerance, float(np.ptp(centred)) / largest)


def _steps(shares: Floats, noise: float) -> float:
    """The least common denominator of numbers up to 1. It is huge if they have none."""
    from fractions import Fraction

    steps = 1
    while True:
        misfits = shares[np.abs(shares * steps - np.rint(shares * steps)) > 2 * noise * steps]
        if not len(misfits):
            return steps
        share, most = float(misfits[0]), 10
        # The simplest fraction that fits is the one that was meant, and may not be the nearest.
        while abs((near := Fraction(share).limit_denominator(most)) - share) > 2 * noise:
            most *= 10
            if most > _MOST_STEPS:
                return 2.0**53
        finer = lcm(steps, near.denominator)
        if not steps < finer <= _MOST_STEPS:
            return 2.0**53
        steps = finer
