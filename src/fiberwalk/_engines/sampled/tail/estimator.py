"""The tail estimator behind one function, which gives an estimate or says why there is none."""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job, Outcome, TailReport
from fiberwalk._core.run.streams import TAIL, stream
from fiberwalk._core.tally.estimate import RESOLVED, from_sum
from fiberwalk._engines.sampled.moves.items import sparse_layout
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tail.curve import rough_curve
from fiberwalk._engines.sampled.tail.piles import may_miss_piles
from fiberwalk._engines.sampled.tail.population import Ground, walked_size
from fiberwalk._engines.sampled.tail.repeats import FEWEST_TABLES, REPEATS, Repeats, Round
from fiberwalk._engines.sampled.tail.route import Pilot, Route
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.lattice import NoBasisError
from fiberwalk.messages import Message, Setting

# The relative errors that are aimed at: with default options, and when the method is named.
_DEFAULT_AIM, _NAMED_AIM = 0.1, 0.05
_PILOT_TABLES = 64
_LEAST_EFFORT = REPEATS * FEWEST_TABLES
# A round is at most this many times as large as all before it.
_MOST_GROWTH = 8
REPORT_BOUND = "Report the plain sample's result, which is shown instead."


@dataclass(frozen=True)
class NoEstimate:
    """The estimator ran, and what it found cannot be trusted."""

    # Says why, and is worded as a warning.
    reason: Message


def estimate_tail(
    job: Job, sampler: Sampler, plain: Outcome, budget: float, most_to_start: float = 0
) -> Outcome | NoEstimate:
    """`plain` is the outcome of a plain sample by `sampler`. It gets the estimate as its p-value.

    The estimator spends about `budget` at most, unless it is closing in on a `relative_precision`.
    Raises OutOfReachError, promptly, if its least run would cost more than both that and
    `most_to_start`. The error's text is a clause that can follow "because".
    """
    items = sparse_layout(job.fiber)
    most_cost = max(budget, most_to_start) / (_LEAST_EFFORT + _PILOT_TABLES)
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
        return NoEstimate(_PILES)
    error = repeats.relative_error
    if error > RESOLVED:
        return NoEstimate(_disagreement(error))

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


_PILES = Message(
    "An estimate of so small a p-value could be far too low here. This statistic divides by the "
    "fit, so its tail holds rare piles of counts in the cells of smallest fit, which the tail "
    "estimator can miss.",
    remedy=[
        REPORT_BOUND,
        " A test with ",
        Setting("statistic", "deviance"),
        " has no such limit.",
    ],
)


def _disagreement(error: float) -> Message:
    problem = "none of them reached the observed value"
    if np.isfinite(error):
        problem = (
            f"their mean has a relative error of {error:.0%}, and at most {RESOLVED:.0%} will do"
        )
    return Message(f"The tail estimator's repeats disagree: {problem}.", remedy=REPORT_BOUND)
