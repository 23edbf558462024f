"""Choosing tilts from a source's moments. A poor choice costs time, and no accuracy."""

from math import copysign, exp, inf, sqrt
from typing import Protocol

from fiberwalk._core.law.law import Moments

# A step stops short if the variance would fall further than this, as it does towards the end of
# the range of S, where all tilts give much the same law.
_LEAST_VARIANCE_RATIO = exp(-5)
# With a variance below this, a sum of whole scores all but keeps to one value.
_NO_VARIANCE = 1e-6


class HasMoments(Protocol):
    def moments(self, tilt: float) -> Moments: ...


class Guide:
    def __init__(self, source: HasMoments, spread: float) -> None:
        """`spread` is the range of the scores, so that a tilt of 1 / spread is a mild one."""
        self._source, self._mild = source, 1 / spread
        self._known: dict[float, Moments] = {}

    def moments(self, tilt: float) -> Moments:
        if tilt not in self._known:
            mean, variance = self._source.moments(tilt)
            self._known[tilt] = Moments(mean, max(variance, 1e-100))
        return self._known[tilt]

    def centre(self, value: float = 0.0) -> float:
        """A tilt under which a value is typical. It is finite, unlike the estimate. For a value
        beyond the range of S, it is a tilt under which S keeps to that end."""
        tilt, low, high, longest = 0.0, -inf, inf, 2 * self._mild
        for _ in range(200):
            mean, variance = self.moments(tilt)
            mean -= value
            is_at_end = value and variance < _NO_VARIANCE and high - low == inf
            if abs(mean) <= 0.4 * sqrt(variance) or is_at_end:
                # Where the law is nearly normal, one more step all but centres it, for nothing.
                return tilt - mean / variance if abs(mean) < self._mild * variance else tilt
            low, high = (tilt, high) if mean < 0 else (low, tilt)
            step = -mean / variance
            if abs(step) > longest:
                step, longest = copysign(longest, step), 2 * longest
            tilt = tilt + step if low < tilt + step < high else (low + high) / 2
        return tilt

    def distance(self, first: float, second: float) -> float:
        """How many standard deviations apart the laws under two tilts are."""
        return sqrt(abs((second - first) * (self.moments(second).mean - self.moments(first).mean)))

    def step(self, tilt: float, distance: float) -> float:
        """The tilt about so many standard deviations above this one, or below it if negative."""
        variance = self.moments(tilt).variance
        change = min(abs(distance) / sqrt(variance), 100 * self._mild + abs(tilt))
        for attempt in range(60):
            there = tilt + copysign(change, distance)
            ratio = self.distance(tilt, there) / abs(distance)
            if self.moments(there).variance < _LEAST_VARIANCE_RATIO * variance:
                change *= 0.6
            elif ratio > 1.15 or (attempt == 0 and 0.7 < ratio < 0.95):
                change *= max(1.03 / ratio, 0.6)
            else:
                break
        return there
