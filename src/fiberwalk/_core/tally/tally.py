"""The one tally that every engine feeds, in memory that does not grow with the number of tables.

For each value that is read from a table, it holds the mass of the tables that fall below the
observed value, tie with it, and lie above it. A table without a weight has a mass of 1, and is
counted exactly. Weights are held as logs, so that a tail of 1e-900 keeps its digits.
"""

import numpy as np

from fiberwalk._core.tally.records import Record
from fiberwalk._core.tally.trace import Trace
from fiberwalk._native.core.bins import count_sides
from fiberwalk._types import Floats

# The sides of the observed value, which are the columns of `counts` and `log_masses`.
BELOW, TIED, ABOVE = range(3)


class Tally:
    def __init__(
        self, observed: Floats, tolerance: Floats, record: Record | None = None, bins: int = 1
    ) -> None:
        """`observed` and `tolerance` have an entry for each value, as `Reader.ties` gives them.

        The leading value also goes to `record`, and to a trace of so many bins.
        """
        self.observed, self.tolerance = observed, tolerance
        self._low, self._high = observed - tolerance, observed + tolerance
        # The tables without weights: how many, and how many on each side for each value.
        self.count = 0
        self.counts = np.zeros((len(observed), 3), dtype=np.int64)
        self._log_weights = np.full((len(observed), 3), -np.inf)
        self.record, self.trace = record, Trace(bins)

    def add(self, values: Floats, log_weights: Floats | None = None) -> None:
        """Add some tables. `values` has a row for each, and `log_weights` an entry."""
        if log_weights is None:
            self._count(values)
        else:
            self._weigh(values, log_weights)
        if self.record is not None and values.size:
            self.record.add(values[:, 0], log_weights)

    def add_summed(self, log_masses: Floats) -> None:
        """Add tables that a kernel has already summed by side, in the shape of `log_masses`."""
        self._log_weights = np.logaddexp(self._log_weights, log_masses)

    @property
    def log_masses(self) -> Floats:
        """The log of the mass on each side, with shape (values, 3)."""
        if not np.count_nonzero(self.counts):
            return self._log_weights.copy()
        with np.errstate(divide="ignore"):
            return np.logaddexp(self._log_weights, np.log(self.counts))

    @property
    def log_total(self) -> float:
        return float(np.logaddexp.reduce(self.log_masses[0]))

    @property
    def log_tail(self) -> float:
        """The log of the mass whose leading value is at least as extreme as the observed one."""
        return float(np.logaddexp.reduce(self.log_masses[0, TIED:]))

    @classmethod
    def merged(cls, tallies: "list[Tally]") -> "Tally":
        """The masses of several tallies together, without their records or traces."""
        whole = cls(tallies[0].observed, tallies[0].tolerance)
        for tally in tallies:
            whole.count += tally.count
            whole.counts += tally.counts
            whole.add_summed(tally._log_weights)
        return whole

    def _count(self, values: Floats) -> None:
        self.count += len(values)
        if not values.size:
            return
        leading = np.ascontiguousarray(values[:, 0])
        above, reached = self.trace.add(leading, self._low[0], self._high[0])
        if values.shape[1] == 1:  # The trace has counted already, which saves a second pass.
            self.counts[0] += len(values) - reached, reached - above, above
        else:
            count_sides(values, self._low, self._high, self.counts)

    def _weigh(self, values: Floats, log_weights: Floats) -> None:
        if np.isnan(values).any():
            raise RuntimeError("A table's statistic could not be computed, so no p-value can.")
        top = float(log_weights.max(initial=-np.inf))
        if top == -np.inf:
            return
        weights = np.exp(log_weights - top)
        below, above = values < self._low, values > self._high
        masses = np.empty_like(self._log_weights)
        for side, chosen in (BELOW, below), (TIED, ~(below | above)), (ABOVE, above):
            sums = np.einsum("t,tv->v", weights, chosen)
            with np.errstate(divide="ignore"):
                masses[:, side] = top + np.log(sums)
            # A side whose weights underflow beside the largest is summed again on its own scale.
            for value in np.flatnonzero((sums < 1e-280) & chosen.any(axis=0)):
                masses[value, side] = np.logaddexp.reduce(log_weights[chosen[:, value]])
        self.add_summed(masses)
