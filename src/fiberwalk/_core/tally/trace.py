"""A stream of values, summed over consecutive bins. That is all that the diagnostics need."""

import numpy as np

from fiberwalk._native.core.bins import add_to_bins
from fiberwalk._types import Floats

# The columns of a bin: the sum of its values and of their squares, both taken about the centre,
# and how many values are at least as extreme as the observed one.
SUM, SQUARES, REACHED = range(3)


class Trace:
    def __init__(self, bins: int) -> None:
        """`bins` must be 1 or even."""
        self.bins = np.zeros((bins, 3))
        # The values in each full bin, and in all.
        self.width = 1
        self.count = 0
        # Sums are taken about the first value, so that a small spread is not lost.
        self.centre = 0.0

    def reserve(self, total: int) -> None:
        """Widen the bins until this many values fit."""
        while self.width * len(self.bins) < total:
            if len(self.bins) > 1:
                pairs = self.bins[::2] + self.bins[1::2]
                self.bins = np.vstack([pairs, np.zeros_like(pairs)])
            self.width *= 2

    def add(self, values: Floats, low: float, high: float) -> tuple[int, int]:
        """Returns how many of the values are above `high`, and how many at `low` or above."""
        if not self.count:
            self.centre = float(values[0])
        self.reserve(self.count + len(values))
        found = add_to_bins(values, self.bins, self.count, self.width, self.centre, low, high)
        self.count += len(values)
        return found

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.bins[:, SUM].sum()))
