"""Each cell's two p-values: from the engine's tables, and from the cell's law where it helps."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.job import Outcome
from fiberwalk._core.statistics.residuals import CellResiduals
from fiberwalk._core.tally.estimate import RESOLVED, tails
from fiberwalk._core.tally.tally import ABOVE, TIED
from fiberwalk._engines.exact.bounds.cells import CellTails
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats, Ints, Mask

KINDS = "exact", "sampled", "proved bound", "unresolved"
_EXACT, _SAMPLED, _PROVED, _UNRESOLVED = range(len(KINDS))


@dataclass(eq=False)
class PValues:
    """One p-value for each cell that has a residual."""

    values: Floats
    logs: Floats
    stderr: Floats
    # Places in `KINDS`.
    kinds: Ints

    @classmethod
    def exact(cls, logs: Floats) -> "PValues":
        values, kinds = np.maximum(np.exp(logs), SMALLEST_PVALUE), np.full(len(logs), _EXACT)
        return cls(values, logs, np.zeros(len(logs)), kinds)

    @classmethod
    def sampled(cls, reached: Floats, count: int, stderr: Floats) -> "PValues":
        """The observed table counts as one more draw."""
        values = (reached + 1) / (count + 1)
        return cls(values, np.log(values), stderr, np.where(reached, _SAMPLED, _UNRESOLVED))

    @property
    def is_vague(self) -> Mask:
        return ~(self.stderr <= RESOLVED * self.values)

    def put(self, cells: Mask | Ints, logs: Floats) -> None:
        self.logs[cells], self.values[cells] = logs, np.maximum(np.exp(logs), SMALLEST_PVALUE)

    def put_exact(self, cells: Mask, logs: Floats) -> None:
        self.put(cells, logs)
        self.stderr[cells], self.kinds[cells] = 0, _EXACT

    def put_bounds(self, cells: Mask, logs: Floats) -> None:
        """Takes those that say as much as the sample: below its estimate plus two errors."""
        limit = np.nan_to_num(self.values + 2 * self.stderr, nan=1)[cells]
        is_useful = logs < np.log(np.minimum(limit, 1))
        chosen = np.flatnonzero(cells)[is_useful]
        self.put(chosen, logs[is_useful])
        self.kinds[chosen] = _PROVED


def cell_pvalues(fiber: Fiber, reader: CellResiduals, outcome: Outcome) -> tuple[PValues, PValues]:
    """The cells' own p-values, and the adjusted ones."""
    own, adjusted = _from_tables(outcome, ~np.isnan(reader.residuals).ravel())
    if not outcome.estimate.n_samples or not len(own.values):
        return own, adjusted
    laws = CellTails(fiber, reader)
    own.put_exact(laws.is_exact, laws.own())
    if own.is_vague.any():
        own.put_bounds(own.is_vague, laws.bounds(laws.sizes)[own.is_vague])
    if fiber.dof == 1:  # Then all residuals have the same size.
        return own, own
    # An estimate may fall below the cell's own p-value by chance. The truth cannot.
    too_low = laws.is_exact & (adjusted.logs < own.logs)
    adjusted.put(too_low, own.logs[too_low])
    if adjusted.is_vague.any():
        adjusted.put_bounds(adjusted.is_vague, laws.bonferroni(adjusted.is_vague))
    return own, adjusted


def _from_tables(outcome: Outcome, tested: Mask) -> list[PValues]:
    """`_core/statistics/residuals.py` says why these are the two tails of each cell's value."""
    estimate, tally = outcome.estimate, outcome.estimate.tally
    if estimate.n_samples:
        reached, errors = tails(tally.counts[1:]), estimate.other_stderrs(outcome.spacing)
        return [
            PValues.sampled(reached[k, tested], estimate.n_samples, errors[k, tested])
            for k in (0, 1)
        ]
    above, tied = (tally.log_masses[1:, side][tested] for side in (ABOVE, TIED))
    if not above.max(initial=-np.inf) > -np.inf:  # The fiber holds one table.
        return [PValues.exact(np.zeros(len(above)))] * 2
    return [
        PValues.exact(np.minimum(logs - tally.log_total, 0))
        for logs in (above, np.logaddexp(above, tied))
    ]
