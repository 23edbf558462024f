"""The chance of a tail that cannot be summed, and may be too small for a plain sample.

A plain sample comes first. If it does not resolve the p-value, the tail estimator follows, and
failing that the result is a bound: a proved one if that is lower than the sample's. Where a proved
bound is decisive, little is spent on either.
"""

from dataclasses import replace
from functools import cache
from math import isnan, log
from typing import Any

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job, Outcome, TailReport
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import RESOLVED, Estimate
from fiberwalk._engines.exact.bounds import log_tail_bound
from fiberwalk._engines.sampled.moves.items import sparse_layout
from fiberwalk._engines.sampled.runs import Sampler, sampled_outcome
from fiberwalk._engines.sampled.strata import Chooser, plain_sample
from fiberwalk._engines.sampled.tail.estimator import (
    REPORT_BOUND,
    NoEstimate,
    estimate_tail,
    usual_cost,
)
from fiberwalk._engines.sampled.tasks import table_cost
from fiberwalk._limits import OutOfReachError
from fiberwalk.messages import Message, Option, Setting

# A p-value above this is always left to plain sampling, unless the method is named.
_NOT_SMALL = 0.01
_TOO_COSTLY = Message(
    "An estimate of so small a p-value would take longer than default options allow.",
    remedy=["Ask for one with ", Setting("method", "tail"), "."],
)


def sampled_tail(jobs: list[Job], choose: Chooser) -> Outcome:
    """There is a job for each stratum. Raises OutOfReachError only for a method that was named."""
    job, options = jobs[0], jobs[0].options
    if len(jobs) > 1 and options.method == "tail":
        raise OutOfReachError("the estimator for very small p-values takes only one table")
    may_estimate = len(jobs) == 1 and _may_estimate(job)
    may_bound = options.method == "auto" and not (options.n_samples or options.precision)
    log_bound = cache(lambda: log_tail_bound(jobs))
    is_decided = (
        may_bound and not _is_asked(job) and _looks_far(jobs) and log_bound() < budgets.DECISIVE
    )
    if is_decided and not (may_estimate and usual_cost(job, RESOLVED) <= costs.BESIDE_BOUND):
        return Outcome.bounded(log_bound(), _TOO_COSTLY if may_estimate else None)
    if not may_estimate:
        outcome = plain_sample(jobs, choose)
    elif sampler := choose(_with(job, method="auto")):
        outcome = _sampled_or_estimated(job, sampler, is_decided)
    else:
        return Outcome.certain(job)
    found = outcome.estimate
    is_unresolved = (
        outcome.method != "tail" and found.n_samples and not found.relative_error <= RESOLVED
    )
    if may_bound and is_unresolved and log_bound() < log(found.pvalue):
        # It owes nothing to the chains, so only a precision that was not reached needs a warning.
        warnings = outcome.warnings[-1:] if options.relative_precision else ()
        return replace(Outcome.bounded(log_bound(), outcome.tail.advice), warnings=warnings)
    return outcome


def _sampled_or_estimated(job: Job, sampler: Sampler, is_decided: bool) -> Outcome:
    first_look = _with(job, relative_precision=None)
    budget = costs.BY_DEFAULT if sparse_layout(job.fiber) is None else costs.BY_DEFAULT_ON_ITEMS
    if is_decided:  # The plain sample only shows the null distribution.
        first_look, budget = _with(job, n_samples=costs.TABLES_BESIDE_BOUND), costs.BESIDE_BOUND
    plain = sampled_outcome(sampler, first_look)
    error = plain.estimate.relative_error
    if not job.by_name:
        if error <= min(job.options.relative_precision or RESOLVED, RESOLVED) or isnan(error):
            return plain
        if _is_asked(job) and _is_better_sampled(job, sampler, plain.estimate):
            return sampled_outcome(sampler, job)
        if plain.warnings and not _is_asked(job):  # Its chains are no place to start from.
            return _unresolved(plain)
    allowed = (costs.BY_NAME, costs.FIRST_ROUND_BY_NAME) if _is_asked(job) else (budget,)
    try:
        found = estimate_tail(job, sampler, plain, *allowed)
    except OutOfReachError as reason:
        if job.by_name:
            raise
        if not _is_asked(job):
            return _unresolved(plain, _TOO_COSTLY)
        because = f" was not reached, because {reason}."
        found = NoEstimate(Message(Option("relative_precision"), because, remedy=REPORT_BOUND))
    if not isinstance(found, NoEstimate):
        return found
    if _is_asked(job):
        return _unresolved(plain, warning=found.reason)
    return _unresolved(plain, found.reason if found.reason.settings else _TOO_COSTLY)


def _with(job: Job, **options: Any) -> Job:
    return replace(job, options=replace(job.options, **options))


def _is_asked(job: Job) -> bool:
    """Whether the user asked for a number, however small."""
    return job.by_name or job.options.relative_precision is not None


def _may_estimate(job: Job) -> bool:
    options = job.options
    unasked = options.tail_by_default and not (options.n_samples or options.precision)
    allowed = options.method in ("auto", "tail") and (_is_asked(job) or unasked)
    return allowed and isinstance(job.reader, Statistic)


def _looks_far(jobs: list[Job]) -> bool:
    """Whether a proved bound may be decisive, by Chernoff's bound on the chi-square law."""
    value = dof = 0.0
    for job in jobs:
        reader = job.reader
        if not isinstance(reader, Statistic):
            return False
        is_scan = isnan(reader.chi_square())
        value += reader.observed if is_scan else reader.chi_square()
        dof += (
            1 if is_scan else reader.dof if isinstance(reader, LikelihoodRatio) else job.fiber.dof
        )
    return value > dof and (dof - value + dof * log(value / dof)) / 2 < budgets.DECISIVE


def _is_better_sampled(job: Job, sampler: Sampler, plain: Estimate) -> bool:
    """Whether more plain draws would buy precision more cheaply than the tail estimator."""
    cost, error = table_cost(sampler, job.reader) * plain.n_samples, plain.relative_error
    return plain.pvalue > _NOT_SMALL or (error < 0.5 and cost < usual_cost(job, error))


def _unresolved(plain: Outcome, advice: str | None = None, warning: str | None = None) -> Outcome:
    """The plain sample, shown as a bound unless it resolves the p-value after all."""
    unresolved = plain.estimate.relative_error > RESOLVED
    warnings = plain.warnings + ((warning,) if warning else ())
    return replace(plain, warnings=warnings, tail=TailReport(unresolved=unresolved, advice=advice))
