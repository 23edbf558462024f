"""The engine: a plain sample first, and then the tail estimator if that sample is not enough."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Engine, Job, Outcome, TailReport
from fiberwalk._core.run.streams import TAIL, stream
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.tally.estimate import RESOLVED, Estimate, from_sum
from fiberwalk._engines.sampled.engines import sampled_outcome
from fiberwalk._engines.sampled.moves.items import sparse_layout
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tail.curve import rough_curve
from fiberwalk._engines.sampled.tail.piles import may_miss_piles
from fiberwalk._engines.sampled.tail.population import Ground, walked_size
from fiberwalk._engines.sampled.tail.repeats import FEWEST_TABLES, REPEATS, Repeats, Round
from fiberwalk._engines.sampled.tail.route import Pilot, Route
from fiberwalk._engines.sampled.tasks import table_cost
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.lattice import NoBasisError
from fiberwalk.messages import Message, Option, Setting

# The relative errors that are aimed at: with default options, and when the method is named.
_DEFAULT_AIM, _NAMED_AIM = 0.1, 0.05
_PILOT_TABLES = 64
_LEAST_EFFORT = REPEATS * FEWEST_TABLES
# A round is at most this many times as large as all before it.
_MOST_GROWTH = 8
# A p-value above this is always left to plain sampling, unless the method is named.
_NOT_SMALL = 0.01


class TailEstimator(Engine):
    method = "tail"

    def __init__(self, choose_sampler: Callable[[Job], Sampler | None]) -> None:
        self._choose_sampler = choose_sampler

    def suits(self, job: Job) -> bool:
        options = job.options
        unasked = options.tail_by_default and not (options.n_samples or options.precision)
        return isinstance(job.reader, Statistic) and (_is_asked(job) or unasked)

    def run(self, job: Job) -> Outcome:
        sampling = replace(job, options=replace(job.options, method="auto"))
        sampler = self._choose_sampler(sampling)
        if sampler is None:
            return Outcome.certain(job)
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
        try:
            return _estimate(job, sampler, plain)
        except OutOfReachError as reason:
            if job.by_name:
                raise
            if not _is_asked(job):
                return _bound(plain, _TOO_COSTLY)
            return _bound(plain, warning=_not_reached(str(reason)))


def _is_asked(job: Job) -> bool:
    return job.by_name or job.options.relative_precision is not None


def _is_better_sampled(job: Job, sampler: Sampler, plain: Estimate) -> bool:
    """Whether more plain draws would buy precision more cheaply than the tail estimator."""
    unit_cost = table_cost(sampler, job.reader) * plain.n_samples * plain.relative_error**2
    tail_cost = costs.USUAL_EFFORT * (job.fiber.dof + 3) * (costs.step(0, False) + job.reader.cost)
    return plain.pvalue > _NOT_SMALL or (plain.relative_error < 0.5 and unit_cost < tail_cost)


def _estimate(job: Job, sampler: Sampler, plain: Outcome) -> Outcome:
    """Raises OutOfReachError if even the first round would cost too much."""
    items = sparse_layout(job.fiber)
    allowed = budget = costs.BY_DEFAULT if items is None else costs.BY_DEFAULT_ON_ITEMS
    if _is_asked(job):
        allowed, budget = costs.FIRST_ROUND_BY_NAME, costs.BY_NAME
    most_cost = allowed / (_LEAST_EFFORT + _PILOT_TABLES)
    if costs.SHORTEST_ROUTE * walked_size(job.fiber, items) * costs.step(0, False) > most_cost:
        raise OutOfReachError("the table has too many cells")
    observed, tolerance = job.reader.ties()
    try:
        ground, floor = Ground.of(job, sampler, items), float(observed[0] - tolerance[0])
    except NoBasisError:
        raise OutOfReachError("the model has too many subtables for so large a table") from None
    with job.control.progress.bar(None, "repeats"):
        pilot = Pilot(ground, _PILOT_TABLES, stream(job.options.seeds, TAIL, 0, 0), job.control)
        route = pilot.route(floor, most_cost)
        repeats = _repeat(job, ground, route, budget / route.cost - _PILOT_TABLES)
    sample = plain.estimate.values
    if may_miss_piles(job.fiber, job.reader.term, sample, floor, repeats.log_chance):
        return _bound(plain, warning=_PILES) if _is_asked(job) else _bound(plain, _PILES)
    error = repeats.relative_error
    if error > RESOLVED:
        if not _is_asked(job):
            return _bound(plain, _TOO_COSTLY)
        return _bound(plain, warning=_disagreement(error))

    tail = from_sum(repeats.tally(), sample)
    estimate = replace(
        plain.estimate,
        pvalue=tail.pvalue,
        mid_pvalue=tail.mid_pvalue,
        log_pvalue=tail.log_pvalue,
        tally=tail.tally,
        stderr=error * tail.pvalue,
    )
    curve = rough_curve(ground, estimate.values, stream(job.options.seeds, TAIL, 0, 1), job.control)
    report = TailReport(repeats=repeats.worth, curve=curve)
    return replace(plain, method="tail", estimate=estimate, tail=report)


def _repeat(job: Job, ground: Ground, route: Route, budget: float) -> Repeats:
    """Runs rounds until the error is small enough, or their effort reaches the budget."""
    wanted = job.options.relative_precision
    aim = min(wanted or (_NAMED_AIM if job.by_name else _DEFAULT_AIM), RESOLVED)
    # A repeat needs a table or two for each stage, or its estimate is too skewed to show its error.
    effort = min(REPEATS * (FEWEST_TABLES + len(route.stages)), budget)
    repeats, stretch = Repeats(job, ground, route), 1
    while True:
        repeats.run(Round.of(effort, stretch, ground.width))
        error, spent = repeats.relative_error, repeats.effort
        if error < aim:
            return repeats
        effort = spent * min(1.25 * (error / aim) ** 2 - 1, _MOST_GROWTH)
        if wanted is None or error > RESOLVED:
            effort = min(effort, budget - spent)
            hopeless = error * np.sqrt(spent / budget) > 1.2 * RESOLVED and np.isfinite(error)
            if hopeless or budget - spent < max(_LEAST_EFFORT, spent / 4):
                return repeats
        # Tables that forgot their past at every stage would do far better, so walk them further.
        if error**2 * spent / stretch > 2 * len(route.stages):
            stretch *= 3
        stretch = max(min(stretch, int(effort / (2 * _LEAST_EFFORT))), 1)


def _bound(plain: Outcome, advice: str | None = None, warning: str | None = None) -> Outcome:
    """The plain sample, shown as a bound unless it resolves the p-value after all."""
    unresolved = plain.estimate.relative_error > RESOLVED
    warnings = plain.warnings + ((warning,) if warning else ())
    return replace(plain, warnings=warnings, tail=TailReport(unresolved=unresolved, advice=advice))


_TOO_COSTLY = Message(
    "An estimate of so small a p-value would take more than a few seconds here.",
    remedy=["Ask for one with ", Setting("method", "tail"), "."],
)
_REPORT_BOUND = "Report the plain sample's result, which is shown instead."
_PILES = Message(
    "An estimate of so small a p-value could be far too low here. This statistic divides by the "
    "fit, so its tail holds rare piles of counts in the cells of smallest fit, which the tail "
    "estimator can miss.",
    remedy=[
        _REPORT_BOUND,
        " A test with ",
        Setting("statistic", "deviance"),
        " has no such limit.",
    ],
)


def _not_reached(reason: str) -> Message:
    return Message(
        Option("relative_precision"), f" was not reached, because {reason}.", remedy=_REPORT_BOUND
    )


def _disagreement(error: float) -> Message:
    problem = "none of them reached the observed value"
    if np.isfinite(error):
        problem = (
            f"their mean has a relative error of {error:.0%}, and at most {RESOLVED:.0%} will do"
        )
    return Message(f"The tail estimator's repeats disagree: {problem}.", remedy=_REPORT_BOUND)
