"""Rough chances at some values between a plain sample and the observed one, for the tail plot."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import branch
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._engines.sampled.tail.population import Ground
from fiberwalk._engines.sampled.tail.route import Pilot
from fiberwalk._types import Floats, Words

_TABLES = 64
# The points of a curve that waits until it is read, and of one that cannot.
_POINTS, _POINTS_AT_ONCE = 7, 2


@dataclass(frozen=True, eq=False)
class LateCurve:
    """Gives rows of a value and log10 of the chance of reaching it. Each is from one pilot run."""

    ground: Ground
    # On the scorer's scale.
    floors: Floats
    offset: float
    state: Words

    def __call__(self, control: Control | None = None) -> Floats:
        points = []
        for index, floor in enumerate(self.floors.tolist()):
            pilot = Pilot(self.ground, _TABLES, branch(self.state, index), control or Control())
            points.append((floor + self.offset, pilot.route(floor, np.inf).log_chance / np.log(10)))
        curve = np.array(points).reshape(-1, 2)
        return curve[np.isfinite(curve[:, 1])]


def rough_curve(
    ground: Ground, sample: Floats, state: Words, control: Control
) -> Floats | LateCurve:
    """A result must not keep a user's function, so its curve is found at once."""
    statistic = ground.reader
    assert isinstance(statistic, Statistic)
    at_once = isinstance(statistic, UserStatistic)
    start = float(np.quantile(sample, max(1 - 10 / len(sample), 0.5)))
    count = (_POINTS_AT_ONCE if at_once else _POINTS) * (start < statistic.observed)
    floors = np.linspace(start, statistic.observed, count + 2)[1:-1]
    curve = LateCurve(ground, floors, statistic.offset, state)
    return curve(control) if at_once else curve
