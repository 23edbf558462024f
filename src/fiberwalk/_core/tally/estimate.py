"""From tallies to a p-value and its error."""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, log, log1p

import numpy as np

from fiberwalk._core.tally import diagnostics
from fiberwalk._core.tally.tally import ABOVE, TIED, Tally
from fiberwalk._core.tally.trace import REACHED, SQUARES, SUM, Trace
from fiberwalk._limits import SMALLEST_PVALUE
from fiberwalk._types import Floats, Ints

# A p-value whose relative error is larger than this is not resolved.
RESOLVED = 0.25
# For a tail that was summed without listing its values.
NO_VALUES = np.empty(0)
NO_TALLY = Tally(NO_VALUES, NO_VALUES)


@dataclass(eq=False)
class Estimate:
    """The p-value of the leading value. The defaults are those of one that was summed exactly."""

    pvalue: float
    # Or a function that gives it, where that takes a second sum.
    mid_pvalue: float | Callable[[], float]
    # Equally likely leading values. Empty if the engine summed the tail without them.
    values: Floats
    # The masses of every value, the leading one among them.
    tally: Tally
    stderr: float = 0.0
    n_samples: int = 0
    # The sampled tables at least as extreme, and the independent tables that they are worth.
    reached: int = 0
    tail_ess: float = np.inf
    ess: float = np.inf
    rhat: float = 1.0
    acceptance_rate: float = np.nan
    # The natural log of a p-value that is too small for `pvalue`, where that is known.
    log_pvalue: float = np.nan

    @property
    def relative_error(self) -> float:
        return self.stderr / self.pvalue

    def least_ess(self, spacing: float) -> float:
        """One figure for all of a sample's values. `spacing` is as in `Outcome`."""
        return min(self.ess, self.tail_ess, self.n_samples / spacing)

    def other_stderrs(self, spacing: float) -> Floats:
        """The errors of a sample's `tails`, for the values after the leading one."""
        return share_stderr(tails(self.tally.counts[1:]) / self.n_samples, self.least_ess(spacing))


def tails(masses: Floats | Ints) -> Floats:
    """From masses by side, a row of those above each observed value, and one with its ties too."""
    return np.array([masses[:, ABOVE], masses[:, ABOVE] + masses[:, TIED]], dtype=float)


def from_one_table(observed: Floats, tolerance: Floats) -> Estimate:
    """For a fiber on which every table ties with the observed one."""
    tally = Tally(observed, tolerance)
    tally.counts[:, TIED] = 1
    return Estimate(1.0, 0.5, observed[:1].copy(), tally)


def from_sum(tally: Tally, values: Floats) -> Estimate:
    """For a tally of the whole fiber, weighted by probabilities or by any multiple of them."""
    log_below, log_tied, log_above = tally.log_masses[0].tolist()
    log_total = _log_sum(_log_sum(log_below, log_tied), log_above)
    estimate = from_chances(_log_sum(log_tied, log_above) - log_total, log_tied - log_total)
    estimate.values, estimate.tally = values, tally
    return estimate


def from_chances(log_tail: float, log_tied: float) -> Estimate:
    """From the summed chances of the tail, and of the ties within it."""
    tail, tied = exp(log_tail), exp(log_tied)
    pvalue, mid = (min(max(chance, SMALLEST_PVALUE), 1.0) for chance in (tail, tail - tied / 2))
    return Estimate(pvalue, mid, NO_VALUES, NO_TALLY, log_pvalue=log_tail)


def _log_sum(one: float, other: float) -> float:
    """As `numpy.logaddexp`, which is many times slower on two numbers."""
    return one + log(2) if one == other else max(one, other) + log1p(exp(-abs(one - other)))


def from_independent(tallies: list[Tally]) -> Estimate:
    count = float(sum(tally.count for tally in tallies))
    return _sampled(tallies, count, count, rhat=1.0, acceptance_rate=1.0)


def from_chains(tallies: list[Tally], accepted: int, steps: int) -> Estimate:
    """With one tally for each chain. Their traces must have bins of one width."""
    traces = [tally.trace for tally in tallies]
    count, rate = sum(trace.count for trace in traces), accepted / steps
    bins, width = _full_bins(traces), traces[0].width
    if not accepted or bins.shape[1] < 4:
        return _sampled(tallies, 0.0, 0.0, rhat=np.nan, acceptance_rate=rate)

    variances = np.maximum(bins[..., SQUARES] - bins[..., SUM] ** 2, 0)
    means = bins[..., SUM] + np.array([[trace.centre - traces[0].centre] for trace in traces])
    variance = float(variances.mean() + means.var())
    # The diagnostics see only the full bins, which hold this share of the tables.
    seen = means.size * width / count
    if variance <= tallies[0].tolerance[0] ** 2:  # The chains move, but among tied tables.
        ess, rhat = float(min(count, accepted)), 1.0
    else:
        ess = diagnostics.effective_size(means, variance, width) / seen
        rhat = diagnostics.rhat(means, variances, width)

    share = float(bins[..., REACHED].mean())
    tail_ess = diagnostics.effective_size(bins[..., REACHED], share * (1 - share), width) / seen
    if min(share, 1 - share) * tail_ess < 10:  # Too few visits to tell how long they last.
        tail_ess = min(tail_ess, ess)
    return _sampled(tallies, ess, tail_ess, rhat=rhat, acceptance_rate=rate)


def share_stderr(share: Floats, ess: float) -> Floats:
    """The error of the share of a sample that is worth `ess` independent tables; NaN for none."""
    # Drawing the share in from 0 and 1 keeps the error honest when none or all were reached.
    share = (share * ess + 1) / (ess + 2)
    return np.sqrt(share * (1 - share) / (ess or np.nan))


def _full_bins(traces: list[Trace]) -> Floats:
    """The means of the bins that every chain has filled, with shape (chain, bin, column)."""
    width = traces[0].width
    full = min(trace.count for trace in traces) // width
    return np.stack([trace.bins[:full] for trace in traces]) / width


def _sampled(
    tallies: list[Tally], ess: float, tail_ess: float, rhat: float, acceptance_rate: float
) -> Estimate:
    """The observed table counts as one more draw, so the p-value is valid and never 0."""
    if not all(tally.trace.is_finite for tally in tallies):
        raise RuntimeError("A sampled table's statistic could not be computed, so no p-value can.")
    whole = Tally.merged(tallies)
    count, above = whole.count, int(whole.counts[0, ABOVE])
    reached = above + int(whole.counts[0, TIED])
    return Estimate(
        pvalue=(reached + 1) / (count + 1),
        mid_pvalue=(above + reached + 1) / (2 * (count + 1)),
        values=np.concatenate([[], *(t.record.values() for t in tallies if t.record)]),
        tally=whole,
        stderr=float(share_stderr(np.asarray(reached / count), tail_ess)),
        n_samples=count,
        reached=reached,
        tail_ess=tail_ess,
        ess=ess,
        rhat=rhat,
        acceptance_rate=acceptance_rate,
    )
