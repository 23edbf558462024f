"""Chooses and runs a method. Budgets are rough nanoseconds by formula, never by the clock."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._api.options import Options
from fiberwalk._fit.fiber import Fiber
from fiberwalk._fit.ratio import Pair
from fiberwalk._model.family import Nested
from fiberwalk._sampler.chain import ChainSampler, collapsed_sampler, metropolis_sampler, tuned
from fiberwalk._sampler.control import Control
from fiberwalk._sampler.direct import DirectSampler, direct_sampler, fixed_core_sampler
from fiberwalk._sampler.enumeration import has_one_core, is_alone
from fiberwalk._sampler.windows import OutOfReachError
from fiberwalk._tally.estimate import Estimate
from fiberwalk._tally.exact import by_corner_recursion, by_enumeration
from fiberwalk._tally.runs import ENOUGH_ESS, Run, estimate
from fiberwalk._tally.statistics import LikelihoodRatio, Statistic

# What a method may cost when it is asked for by name.
_EXACT_BY_NAME, _DIRECT_BY_NAME = 3e10, 1.2e9
# What "auto" spends on an exact answer before it draws independent tables, or runs a chain; and on
# setting up independent draws.
_EXACT_BEFORE_DIRECT, _EXACT_BEFORE_CHAIN, _DIRECT_BEFORE_CHAIN = 3e7, 3e8, 2e8
_MOST_RHAT = 1.05


@dataclass(frozen=True)
class Outcome:
    method: str
    estimate: Estimate
    chain: ChainSampler | None = None
    warnings: tuple[str, ...] = ()


def certain(method: str, statistic: float) -> Outcome:
    """The outcome when every table of the fiber has the observed statistic."""
    return Outcome(
        "exact" if method == "auto" else method, Estimate(1.0, 0.5, np.array([statistic]))
    )


def run_test(
    fiber: Fiber, statistic: Statistic, pair: Pair | None, options: Options, control: Control
) -> Outcome:
    method = options.method
    if not fiber.dof:
        return certain(method, statistic.observed)
    if method == "exact" or (method == "auto" and options.n_samples is None):
        try:
            return Outcome(
                "exact", _exact(fiber, statistic, pair, _budget(fiber, pair, method), control)
            )
        except OutOfReachError as reason:
            if method == "exact":
                other = "direct" if _always_direct(fiber) else "collapsed"
                raise _refusal(method, reason, other) from None

    sampler = choose_sampler(fiber, options, control)
    if sampler is None:
        return certain(method, statistic.observed)
    pool = options.pool
    if not statistic.thread_safe and pool.workers is None:
        pool = replace(pool, workers=1)
    run = Run(statistic, options.seeds, pool, control)
    result = estimate(sampler, run, options.n_samples, options.precision, options.chains)
    if isinstance(sampler, DirectSampler):
        return Outcome(sampler.method, result)
    warnings = chain_warnings(sampler, result.n_samples, options.chains) or _unmixed(
        sampler, result
    )
    return Outcome(sampler.method, result, sampler, sampler.warnings + warnings)


def choose_sampler(
    fiber: Fiber, options: Options, control: Control, far_apart: bool = False
) -> DirectSampler | ChainSampler | None:
    """None if the fiber turns out to hold one table."""
    method = options.method
    if method in ("auto", "direct"):
        budget = _DIRECT_BY_NAME
        if method == "auto":  # A chain costs about this much more for each table.
            saved = (options.n_samples or 0) * 200 * fiber.fit.dof
            budget = min(max(_DIRECT_BEFORE_CHAIN, saved), budget)
        try:
            return direct_sampler(fiber, budget, control)
        except OutOfReachError as reason:
            if method == "direct":
                raise _refusal(method, reason, "collapsed") from None
    if has_one_core(fiber, control):
        if fiber.dof == fiber.fit.dof or (fiber.fit.dof and is_alone(fiber, control)):
            return None
        if method != "metropolis":
            return fixed_core_sampler(fiber, "collapsed")
    sampler = metropolis_sampler(fiber) if method == "metropolis" else collapsed_sampler(fiber)
    return tuned(sampler, fiber, options.burn_in, options.thin, options.seeds, control, far_apart)


def _always_direct(fiber: Fiber) -> bool:
    return not fiber.fit.dof or isinstance(fiber.family, Nested)


def _budget(fiber: Fiber, pair: Pair | None, method: str) -> float:
    if method == "exact" or fiber.dof == 1:
        return _EXACT_BY_NAME
    # Sampling a likelihood ratio needs the refits too, so summing has less to lose.
    return _EXACT_BEFORE_DIRECT if _always_direct(fiber) and not pair else _EXACT_BEFORE_CHAIN


def _exact(
    fiber: Fiber, statistic: Statistic, pair: Pair | None, budget: float, control: Control
) -> Estimate:
    if pair is not None and isinstance(statistic, LikelihoodRatio) and fiber.dof > 1:
        try:
            return by_corner_recursion(pair, statistic, budget, control)
        except OutOfReachError:
            pass
    return by_enumeration(fiber, statistic, budget, control)


def _refusal(method: str, reason: Exception, other: str) -> ValueError:
    return ValueError(
        f'`method` "{method}" cannot serve this table and model, because {reason}. '
        f'Use method="{other}", or leave the choice to "auto".'
    )


def chain_warnings(sampler: ChainSampler, tables: int, chains: int) -> tuple[str, ...]:
    """What the pilot run says of a run's length."""
    pace = sampler.pace
    if pace is None:
        return ()
    steps = sampler.burn_in + sampler.thin * max(tables // chains, 1)
    if not pace.settled and steps < 2000 * pace.slowest:
        return (
            f"The chains may not have mixed: in a pilot run, tables {pace.slowest:,} steps apart "
            f"were still alike. Do not rely on this result. {_remedy(sampler)}",
        )
    if steps < 20 * pace.slowest:
        return (
            f"The chains have not mixed: each took {steps:,} steps, and some cells need about "
            f"{pace.slowest:,} to change. Do not rely on this result. {_remedy(sampler)}",
        )
    return ()


def _unmixed(sampler: ChainSampler, result: Estimate) -> tuple[str, ...]:
    ess = min(result.ess, result.tail_ess)
    if not result.acceptance_rate:
        problem = "they never moved, so there are no effective samples"
    elif np.isnan(result.rhat):
        problem = "they are too short to tell"
    elif ess < ENOUGH_ESS or result.rhat > _MOST_RHAT:
        problem = (
            f"they gave {ess:,.0f} effective samples with R-hat {result.rhat:.3f}, where "
            f"{ENOUGH_ESS} and at most {_MOST_RHAT} are needed"
        )
    else:
        return ()
    return (
        f"The chains have not mixed: {problem}. Do not rely on this p-value. {_remedy(sampler)}",
    )


def _remedy(sampler: ChainSampler) -> str:
    other = ', or use method="auto"' if sampler.method == "metropolis" else ""
    return f"Raise `n_samples`, `thin` or `burn_in`{other}."
