"""The running counts of one stream of tables, in memory that does not grow with its length."""

import numpy as np

from fiberwalk._native.bins import add_to_bins
from fiberwalk._types import Floats

MOST_KEPT = 1_000_000
# The columns of a bin.
SUM, SQUARES, ABOVE, REACHED = range(4)


class Tally:
    """Sums over consecutive bins of `width` values, which is all that the diagnostics need, and
    the first `keep` values themselves."""

    def __init__(self, observed: float, tolerance: float, bins: int, keep: int) -> None:
        self._limits = observed - tolerance, observed + tolerance
        self.bins = np.zeros((bins, 4))
        self.width = 1
        self.count = 0
        # Sums are taken about the first value, so that a small spread is not lost.
        self.centre = 0.0
        self.kept: list[Floats] = []
        self._keep = keep

    def reserve(self, total: int) -> None:
        """Widen the bins until this many values fit."""
        while self.width * len(self.bins) < total:
            if len(self.bins) > 1:
                pairs = self.bins[::2] + self.bins[1::2]
                self.bins = np.vstack([pairs, np.zeros_like(pairs)])
            self.width *= 2

    def add(self, values: Floats) -> None:
        if not self.count:
            self.centre = float(values[0])
        assert self.count + len(values) <= self.width * len(self.bins)
        add_to_bins(values, self.bins, self.count, self.width, self.centre, *self._limits)
        if self.count < self._keep:
            self.kept.append(values[: self._keep - self.count].copy())
        self.count += len(values)

    def total(self, column: int) -> float:
        return float(self.bins[:, column].sum())
