"""The tail estimator behind one function, which gives an estimate or says why there is none.

Every repeat of a schedule is unbiased. But if a schedule all but never reaches some part of the
tail, its repeats agree on a p-value that is too low. So a second schedule, which fails in another
way, runs as a check. Where the two differ beyond their errors, the lower one is wrong.
"""

from dataclasses import dataclass, replace
from math import hypot, inf, log, sqrt

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job, Outcome, TailReport
from fiberwalk._core.run.streams import TAIL, stream
from fiberwalk._core.statistics.base import Statistic
from fiberwalk._core.statistics.scan import Scan
from fiberwalk._core.tally.estimate import RESOLVED, from_sum
from fiberwalk._engines.sampled.moves.items import sparse_layout
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tail.corners import ROUND_TABLES, scan_tail
from fiberwalk._engines.sampled.tail.outliers import log_outlier_chance
from fiberwalk._engines.sampled.tail.population import Problem, walked_size
from fiberwalk._engines.sampled.tail.repeats import LEAST_EFFORT, Repeats, TailEstimate
from fiberwalk._engines.sampled.tail.schedules import PILOT_TABLES, Pilot
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.lattice import NoBasisError
from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats
from fiberwalk.messages import Message, Setting

# The relative errors that are aimed at: with default options, and when the method is named.
_DEFAULT_AIM, _NAMED_AIM = 0.1, 0.05
# A round is at most this many times as large as all before it.
_MOST_GROWTH = 8
# Where the check is higher than the estimate by the first of these numbers of standard errors, the
# gap counts towards the estimate's error. At the second, the check takes its place. They are the
# conventional figures, and are not tuned.
_DOUBTED, _REFUTED = 2, 3
# What the check spends beside the estimate, while it is not higher. A round figure.
_CHECK_SHARE = 0.3
# Beyond this many degrees of freedom, an estimate is withheld if outliers could move it by more
# than its error. Up to here, none of 25 tables with outliers had an estimate that was too low.
_FEW_DOF = 100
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
    Raises OutOfReachError if its least run would cost more than both that and `most_to_start`,
    having spent a ninth of them at most. The error's text is a clause that can follow "because".
    """
    statistic, sample = job.reader, plain.estimate.values
    assert isinstance(statistic, Statistic)
    wanted, most_to_start = job.options.relative_precision, max(budget, most_to_start)
    aim = min(wanted or (_NAMED_AIM if job.by_name else _DEFAULT_AIM), RESOLVED)
    with job.control.progress.bar(None, "repeats"):
        if _is_drawn_by_corner(job):
            found = scan_tail(job, aim, inf if wanted else budget, most_to_start)
        else:
            found = _run_rounds(job, _planned(job, sampler, most_to_start), aim, budget)
    error = found.relative_error
    if job.fiber.dof > _FEW_DOF and plain.estimate.relative_error > RESOLVED:
        threshold = statistic.observed - statistic.tolerance
        log_chance = log_outlier_chance(job.fiber, statistic.term, sample, threshold)
        if log_chance > found.log_chance + log(min(error, RESOLVED)):
            return NoEstimate(_OUTLIERS)
    if error > RESOLVED:
        return NoEstimate(_disagreement(error))

    tail = from_sum(found.whole_tally(), sample)
    estimate = replace(
        plain.estimate,
        pvalue=tail.pvalue,
        mid_pvalue=tail.mid_pvalue,
        log_pvalue=tail.log_pvalue,
        tally=tail.tally,
        stderr=error * tail.pvalue,
    )
    curve = _beyond_sample(found.curve, sample)
    curve[:, 0] += statistic.offset
    report = TailReport(repeats=found.repeats, curve=curve)
    return replace(plain, method="tail", estimate=estimate, tail=report)


def usual_cost(job: Job, error: float) -> float:
    """What an estimate with this relative error costs, on a usual table of the job's size."""
    if _is_drawn_by_corner(job):
        return max(ROUND_TABLES, error**-2) * costs.table_given_corner(job.fiber.table.size)
    steps = costs.USUAL_EFFORT * (job.fiber.dof + 3) / error**2
    return steps * (costs.step(0, False) + job.reader.cost)


def _is_drawn_by_corner(job: Job) -> bool:
    return isinstance(job.reader, Scan) and job.fiber.core.size == 1 and job.reader.observed > 1


def _planned(job: Job, sampler: Sampler, budget: float) -> list[Repeats]:
    """The schedule that is to give the estimate, and then any that checks it."""
    # Under these statistics, flattening the law is the same as favouring high values.
    kinds = [True] if job.reader.term in (Term.DEVIANCE, Term.SURPRISE) else [False, True]
    items, most_cost = sparse_layout(job.fiber), budget / (LEAST_EFFORT + PILOT_TABLES)
    least_steps = len(kinds) * costs.SHORTEST_SCHEDULE * walked_size(job.fiber, items)
    if least_steps * costs.step(0, False) > most_cost:
        raise OutOfReachError("the table has too many cells")
    try:
        problem = Problem.of(job, sampler, items)
    except NoBasisError:
        raise OutOfReachError("the model has too many subtables for so large a table") from None
    runs = []
    for key, hot in enumerate(kinds):
        pilot = Pilot(problem, stream(job.options.seeds, TAIL, key), job.control, most_cost)
        runs.append(Repeats(job, problem, pilot.schedule(hot), key))
        most_cost -= runs[-1].schedule.cost
    return runs


def _run_rounds(job: Job, runs: list[Repeats], aim: float, budget: float) -> TailEstimate:
    """Until the relative error is below `aim`, or the budget is spent."""
    for check in runs[1:]:
        check.extend(check.least_cost)
    runs[0].start(budget - sum(run.spent for run in runs))
    while True:
        if _excess(runs[-1], runs[0], _REFUTED, inf):
            runs.reverse()
        best, check = runs[0], runs[-1]
        # A check with a larger error rests on a repeat or two, which may have found a lost part.
        doubt = _excess(check, best, _DOUBTED, RESOLVED)
        error, spent = hypot(best.relative_error, doubt), sum(run.spent for run in runs)
        if error < aim:
            return best.estimate(error)
        growth = 1 if doubt else min(1.25 * (error / aim) ** 2 - 1, _MOST_GROWTH)
        if job.options.relative_precision is None or error > RESOLVED:
            growth = min(growth, budget / spent - 1)
            at_best = best.relative_error * sqrt(spent / budget)
            if 1.2 * RESOLVED < at_best < inf or budget < 1.25 * spent:
                return best.estimate(error)
        if check is not best:
            share = 1 if doubt else _CHECK_SHARE
            check.extend(min(share * (1 + growth) * best.spent - check.spent, growth * spent / 2))
        best.extend(max(growth * best.spent, best.least_cost))


def _excess(one: Repeats, other: Repeats, errors: float, most_error: float) -> float:
    """How far the log of one estimate is above the other's, less so many standard errors in
    quadrature; or 0. An estimate's relative error counts as `most_error` at most."""
    if not one.log_chance > other.log_chance:
        return 0
    if other.log_chance == -inf:
        return inf
    noise = hypot(min(one.relative_error, most_error), other.relative_error)
    return sqrt(max((one.log_chance - other.log_chance) ** 2 - (errors * noise) ** 2, 0))


def _beyond_sample(curve: Floats, sample: Floats) -> Floats:
    """The points of a curve that the plain sample does not resolve, in rising order."""
    start = np.quantile(sample, max(1 - 10 / len(sample), 0.5))
    curve = curve[np.isfinite(curve[:, 1]) & (curve[:, 0] > start)]
    curve = curve[np.unique(curve[:, 0], return_index=True)[1]]
    return np.column_stack([curve[:, 0], np.minimum.accumulate(curve[:, 1])])


_OUTLIERS = Message(
    "An estimate of so small a p-value could be far too low here. This statistic divides by the "
    "fit, so its tail holds rare outlying counts in the cells of smallest fit, which the tail "
    "estimator can miss on a table of this size.",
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
