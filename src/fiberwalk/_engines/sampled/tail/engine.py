"""The engine: a plain sample first, and then the tail estimator if that sample is not enough."""

from dataclasses import replace

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job, Outcome, TailReport
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.tally.estimate import RESOLVED, Estimate
from fiberwalk._engines.sampled.moves.items import sparse_layout
from fiberwalk._engines.sampled.runs import Sampler, sampled_outcome
from fiberwalk._engines.sampled.tail.estimator import REPORT_BOUND, NoEstimate, estimate_tail
from fiberwalk._engines.sampled.tasks import table_cost
from fiberwalk._limits import OutOfReachError
from fiberwalk.messages import Message, Option, Setting

# A p-value above this is always left to plain sampling, unless the method is named.
_NOT_SMALL = 0.01


def may_estimate(job: Job) -> bool:
    """Whether the options allow the tail estimator."""
    options = job.options
    unasked = options.tail_by_default and not (options.n_samples or options.precision)
    allowed = options.method in ("auto", "tail") and (_is_asked(job) or unasked)
    return allowed and isinstance(job.reader, Statistic)


def is_quick_to_estimate(job: Job) -> bool:
    return job.fiber.dof <= 30


def sampled_or_estimated(job: Job, sampler: Sampler, has_bound: bool) -> Outcome:
    """`has_bound` says that a proved bound would do. Raises OutOfReachError only by name."""
    sampling = replace(job, options=replace(job.options, method="auto"))
    first_look = replace(sampling.options, relative_precision=None)
    plain = sampled_outcome(sampler, replace(job, options=first_look))
    error = plain.estimate.relative_error
    if not job.by_name:
        wanted = min(job.options.relative_precision or RESOLVED, RESOLVED)
        if error <= wanted or np.isnan(error):
            return plain
        if _is_asked(job) and _is_better_sampled(job, sampler, plain.estimate):
            return sampled_outcome(sampler, sampling)
        if plain.warnings and not _is_asked(job):  # Its chains are no place to start from.
            return _bound(plain)
    budget = costs.BY_DEFAULT if sparse_layout(job.fiber) is None else costs.BY_DEFAULT_ON_ITEMS
    budgets = (costs.BY_NAME, costs.FIRST_ROUND_BY_NAME) if _is_asked(job) else (budget,)
    try:
        found = estimate_tail(job, sampler, plain, *budgets)
    except OutOfReachError as reason:
        if job.by_name:
            raise
        if not _is_asked(job):
            return _bound(plain, TOO_COSTLY)
        return _bound(plain, warning=_not_reached(str(reason)))
    if not isinstance(found, NoEstimate):
        return found
    if _is_asked(job):
        return _bound(plain, warning=found.reason)
    return _bound(plain, found.reason if found.reason.settings else TOO_COSTLY)


def _is_asked(job: Job) -> bool:
    return job.by_name or job.options.relative_precision is not None


def _is_better_sampled(job: Job, sampler: Sampler, plain: Estimate) -> bool:
    """Whether more plain draws would buy precision more cheaply than the tail estimator."""
    unit_cost = table_cost(sampler, job.reader) * plain.n_samples * plain.relative_error**2
    tail_cost = costs.USUAL_EFFORT * (job.fiber.dof + 3) * (costs.step(0, False) + job.reader.cost)
    return plain.pvalue > _NOT_SMALL or (plain.relative_error < 0.5 and unit_cost < tail_cost)


def _bound(plain: Outcome, advice: str | None = None, warning: str | None = None) -> Outcome:
    """The plain sample, shown as a bound unless it resolves the p-value after all."""
    unresolved = plain.estimate.relative_error > RESOLVED
    warnings = plain.warnings + ((warning,) if warning else ())
    return replace(plain, warnings=warnings, tail=TailReport(unresolved=unresolved, advice=advice))


TOO_COSTLY = Message(
    "An estimate of so small a p-value would take more than a few seconds here.",
    remedy=["Ask for one with ", Setting("method", "tail"), "."],
)


def _not_reached(reason: str) -> Message:
    return Message(
        Option("relative_precision"), f" was not reached, because {reason}.", remedy=REPORT_BOUND
    )
