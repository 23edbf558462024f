"""From tallies to a p-value and its error."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._tally import diagnostics
from fiberwalk._tally.tally import ABOVE, REACHED, SQUARES, SUM, Tally
from fiberwalk._types import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The defaults are those of a p-value that was summed exactly."""

    pvalue: float
    mid_pvalue: float
    values: Floats
    stderr: float = 0.0
    n_samples: int = 0
    # The sampled tables at least as extreme, and the independent tables that they are worth.
    reached: int = 0
    tail_ess: float = np.inf
    ess: float = np.inf
    rhat: float = 1.0
    acceptance_rate: float = np.nan


def _sampled(
    tallies: list[Tally], ess: float, tail_ess: float, rhat: float, acceptance_rate: float
) -> Estimate:
    """The observed table counts as one more draw, so the p-value is valid and never 0."""
    if not all(np.isfinite(tally.total(SUM)) for tally in tallies):
        raise RuntimeError("A sampled table's statistic could not be computed, so no p-value can.")
    count = sum(tally.count for tally in tallies)
    above, reached = (int(sum(t.total(column) for t in tallies)) for column in (ABOVE, REACHED))
    # Drawing the share in from 0 and 1 keeps the error honest when none or all were reached.
    share = (reached * tail_ess / count + 1) / (tail_ess + 2)
    return Estimate(
        pvalue=(reached + 1) / (count + 1),
        mid_pvalue=(above + reached + 1) / (2 * (count + 1)),
        values=np.concatenate([part for tally in tallies for part in tally.kept]),
        stderr=float(np.sqrt(share * (1 - share) / tail_ess)) if tail_ess else np.nan,
        n_samples=count,
        reached=reached,
        tail_ess=tail_ess,
        ess=ess,
        rhat=rhat,
        acceptance_rate=acceptance_rate,
    )


def from_independent(tallies: list[Tally]) -> Estimate:
    count = float(sum(tally.count for tally in tallies))
    return _sampled(tallies, count, count, rhat=1.0, acceptance_rate=1.0)


def from_chains(tallies: list[Tally], accepted: int, steps: int, tolerance: float) -> Estimate:
    count, width = sum(tally.count for tally in tallies), tallies[0].width
    full = min(tally.count for tally in tallies) // width
    rate = accepted / steps
    if not accepted or full < 4:
        return _sampled(tallies, 0.0, 0.0, rhat=np.nan, acceptance_rate=rate)

    bins = np.stack([tally.bins[:full] for tally in tallies]) / width
    variances = np.maximum(bins[..., SQUARES] - bins[..., SUM] ** 2, 0)
    means = bins[..., SUM] + np.array([[tally.centre - tallies[0].centre] for tally in tallies])
    variance, used = float(variances.mean() + means.var()), means.size * width / count
    if variance <= tolerance**2:  # The chains move, but among tables that are all tied.
        ess, rhat = float(min(count, accepted)), 1.0
    else:
        ess = diagnostics.effective_size(means, variance, width) / used
        rhat = diagnostics.rhat(means, variances, width)

    share = float(bins[..., REACHED].mean())
    tail_ess = diagnostics.effective_size(bins[..., REACHED], share * (1 - share), width) / used
    if min(share, 1 - share) * tail_ess < 10:  # Too few visits to tell how long they last.
        tail_ess = min(tail_ess, ess)
    return _sampled(tallies, ess, tail_ess, rhat=rhat, acceptance_rate=rate)
