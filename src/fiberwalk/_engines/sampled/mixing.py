"""The warnings that chains may not have mixed."""

import numpy as np

from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk.messages import Message, Option, Setting

# Fewer effective samples than this give no reliable estimate of their own number.
ENOUGH_ESS = 200
# The conventional limit, which has not been tuned.
_MOST_RHAT = 1.05
# A chain must last so many of the pilot's slowest lags: if the pilot settled, and if it did not,
# when that lag is only a lower bound. They are round figures, and decide only a warning.
_LAGS, _LAGS_UNSETTLED = 20, 2000


def mixing_warnings(
    sampler: ChainSampler, tables: int, chains: int, estimate: Estimate | None = None
) -> tuple[str, ...]:
    """For a run of so many tables. Without an estimate, only the pilot run can tell."""
    problem = _too_short(sampler, tables, chains)
    if problem is None and estimate is not None:
        problem = _unmixed(estimate)
    if problem is None:
        return sampler.warnings
    longer = "Raise ", Option("n_samples"), ", ", Option("thin"), " or ", Option("burn_in")
    other = (", or use ", Setting("method", "auto")) if sampler.method == "metropolis" else ()
    return *sampler.warnings, Message(problem, remedy=[*longer, *other, "."])


def _too_short(sampler: ChainSampler, tables: int, chains: int) -> str | None:
    """What the pilot run says of a run's length."""
    pilot = sampler.pilot
    if pilot is None:
        return None
    steps = sampler.burn_in + sampler.thin * max(tables // chains, 1)
    if not pilot.settled and steps < _LAGS_UNSETTLED * pilot.slowest_lag:
        return (
            f"The chains may not have mixed: in a pilot run, tables {pilot.slowest_lag:,} steps "
            "apart were still alike. Do not rely on this result."
        )
    if steps < _LAGS * pilot.slowest_lag:
        return (
            f"The chains have not mixed: each took {steps:,} steps, and some cells need about "
            f"{pilot.slowest_lag:,} to change. Do not rely on this result."
        )
    return None


def _unmixed(estimate: Estimate) -> str | None:
    """What the statistic's own trace says."""
    ess = min(estimate.ess, estimate.tail_ess)
    if not estimate.acceptance_rate:
        reason = "they never moved, so there are no effective samples"
    elif np.isnan(estimate.rhat):
        reason = "they are too short to tell"
    elif ess < ENOUGH_ESS or estimate.rhat > _MOST_RHAT:
        reason = (
            f"they gave {ess:,.0f} effective samples with R-hat {estimate.rhat:.3f}, where "
            f"{ENOUGH_ESS} and at most {_MOST_RHAT} are needed"
        )
    else:
        return None
    return f"The chains have not mixed: {reason}. Do not rely on this p-value."
