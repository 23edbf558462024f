"""An engine's offer of the law of one sum."""

from collections.abc import Callable
from functools import cached_property
from math import inf

from fiberwalk._core.law.ends import furthest
from fiberwalk._core.law.law import DEEPEST, UP, USUAL_DEPTH, Law, Moments
from fiberwalk._core.law.sums import SumOfScores


class LawPlan:
    """Gives the law in windows. `cost` is that of all the windows that a usual question needs."""

    cost: float
    # Whether S has so few values that one deep window may hold them all.
    has_few_values = False
    # The depth of window that a usual question needs, and the most that is worth asking for.
    usual_depth, deepest = USUAL_DEPTH, DEEPEST

    @property
    def is_shallow(self) -> bool:
        """Whether rounding limits the depth, as in Fourier inversion. Such windows also cost far
        more as they deepen. In return they bound what each single value lacks."""
        return self.deepest < DEEPEST

    def whole(self) -> Law | None:
        """The complete law, if that is cheaper than windows."""
        law = self.window(0.0, DEEPEST) if self.has_few_values else None
        return law if law and law.complete else None

    def window(self, tilt: float, depth: float) -> Law:
        """The law, less tables whose chance under this tilt is about exp(-depth) in all.

        The window's `log_missing` says how deep it really is. All the windows of one plan have
        their weights on one scale. Each is paid for from the budget, or raises OutOfReachError.
        """
        raise NotImplementedError

    def moments(self, tilt: float) -> Moments:
        """They only guide the choice of tilts, so they may be rough."""
        raise NotImplementedError

    def passes(self, side: int) -> bool:
        """False only if it is proved that no table has a value beyond the observed one."""
        raise NotImplementedError

    def furthest(self, tilt: float, side: int) -> float:
        """A value that no table passes on one side. It is close if the tilt keeps S near there."""
        raise NotImplementedError

    def log_total(self) -> float | None:
        """The log of the sum of all the weights, to 1e-9, if that is cheaper than a window."""
        return None


# An interval and a p-value take a window at each end, and one at the null hypothesis.
USUAL_WINDOWS = 3


class Windows(LawPlan):
    """For an engine that sums one window at a time. The fit under a tilt answers the rest."""

    def __init__(
        self,
        total: SumOfScores,
        cost: float,
        window: Callable[[float, float], Law],
        log_total: float | None = None,
    ) -> None:
        self.cost, self._total, self._window, self._known_total = cost, total, window, log_total

    def log_total(self) -> float | None:
        return self._known_total

    def window(self, tilt: float, depth: float) -> Law:
        return self._window(tilt, depth)

    def moments(self, tilt: float) -> Moments:
        return self._total.moments(tilt)

    def passes(self, side: int) -> bool:
        return self._total.passes(side)

    def furthest(self, tilt: float, side: int) -> float:
        total = self._total
        return furthest(total.scored, tilt, side) if len(total.tables) == 1 else side * inf


class WholeLaw(LawPlan):
    """For a fiber so small that one sum of it all is cheaper than windows."""

    def __init__(self, cost: float, find: Callable[[], Law]) -> None:
        self.cost, self._find = cost, find

    @cached_property
    def _law(self) -> Law:
        return self._find()

    def whole(self) -> Law:
        return self._law

    def window(self, tilt: float, depth: float) -> Law:
        return self._law.trimmed(tilt, depth)

    def moments(self, tilt: float) -> Moments:
        return self._law.moments(tilt)

    def passes(self, side: int) -> bool:
        return self._law.passes(side)

    def furthest(self, tilt: float, side: int) -> float:
        return float(self._law.values[-1 if side == UP else 0])

    def log_total(self) -> float:
        return self._law.log_mass()
