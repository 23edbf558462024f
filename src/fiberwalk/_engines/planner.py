"""The one list of engines, and the choice among them.

A question asks for the chance of a tail, or for the law of one sum. Either way the planner asks the
exact engines what a sum would cost, and runs the cheapest that the call's budget allows. Failing
that, it takes the first sampler that suits. Strata have a job each, and their answers are combined.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs.effects import STRATUM_OFFERS
from fiberwalk._core.job import Job, Outcome, ties_of_total
from fiberwalk._core.law.inference import Inference, Question
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._engines.base import Engine, ExactEngine
from fiberwalk._engines.exact.block_sums import BlockSums
from fiberwalk._engines.exact.convolution import Convolution
from fiberwalk._engines.exact.corner.law import NestedRectangles, RookNumbers
from fiberwalk._engines.exact.cover import summed_inference
from fiberwalk._engines.exact.enumeration import Enumeration, ShortSearch
from fiberwalk._engines.exact.fourier.law import Fourier
from fiberwalk._engines.exact.law_network import LawNetwork
from fiberwalk._engines.exact.network import NetworkSum
from fiberwalk._engines.exact.one_more_sum import OneMoreSum
from fiberwalk._engines.exact.small import SmallSum
from fiberwalk._engines.exact.strata import tail_of_total
from fiberwalk._engines.exact.two_by_two import TwoByTwo
from fiberwalk._engines.far_tails import sampled_tail
from fiberwalk._engines.sampled.engines import (
    CollapsedChain,
    DirectDraws,
    ItemChain,
    MetropolisChain,
    SamplingEngine,
)
from fiberwalk._engines.sampled.ladder import SampledLaw
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.strata import plain_sample
from fiberwalk._engines.sampled.sum_draws import ChainDraws, LawDraws, SumDraws
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.family import Blocks
from fiberwalk._types import Floats
from fiberwalk.messages import Message, Option, Setting

T = TypeVar("T")
P = TypeVar("P", bound=Plan[Any] | LawPlan)

# Within each kind, those that are quickest to ask come first.
ENGINES: list[Engine] = [
    SmallSum(),
    TwoByTwo(),
    BlockSums(),
    OneMoreSum(lambda jobs, budget: _law_plans(jobs, budget)),
    ShortSearch(),
    NetworkSum(),
    LawNetwork(),
    Fourier(),
    NestedRectangles(),
    RookNumbers(),
    Enumeration(),
    ItemChain(before_direct=True),
    DirectDraws(),
    ItemChain(before_direct=False),
    CollapsedChain(),
    MetropolisChain(),
]
SAMPLING_METHODS = "metropolis", "collapsed", "direct"
METHODS = "auto", *SAMPLING_METHODS, "tail", "exact"
_NOT_OFFERED = "it does not apply here"


def tail_chance(jobs: list[Job]) -> Outcome:
    """The chance that the readers' values add up to as much as the observed tables' do.

    There is a job for each stratum, or just one, and each fiber has a positive dimension. Equal
    strata share a job.
    """
    options = jobs[0].options
    try:
        if options.may_sum:
            try:
                return Outcome("exact", _first_to_finish(_tail_plans(jobs), lambda p: p.run()))
            except OutOfReachError:
                if options.method == "exact":
                    raise
        return sampled_tail(jobs, _sampler)
    except OutOfReachError as reason:
        raise _refusal(jobs, "this table and model", reason) from None


def law_of_sum(jobs: list[Job], question: Question) -> Inference:
    """The p-value, estimate and interval from the law of the readers' sum of scores."""
    total, options, control = jobs[0].reader, jobs[0].options, jobs[0].control
    assert isinstance(total, SumOfScores)
    try:
        if options.may_sum:
            try:
                plans = _law_plans(jobs, _budget(jobs))
                return _first_to_finish(plans, lambda p: summed_inference(p, total.units, question))
            except OutOfReachError:
                if options.method == "exact":
                    raise
        known = {job: _sum_draws(job) for job in dict.fromkeys(jobs)}
        sums = [job.reader for job in jobs if isinstance(job.reader, SumOfScores)]
        draws = SumDraws([part for job in jobs for part in known[job]], sums)
        return SampledLaw(draws, total.units, question, options, control).run()
    except OutOfReachError as reason:
        raise _refusal(jobs, "this table and effect", reason) from None


def null_values(jobs: list[Job]) -> Floats:
    """Equally likely values of the readers' sum: of all tables if they are few, or a sample."""
    if len(jobs) == 1:
        with suppress(OutOfReachError):
            return Enumeration().listing(jobs[0], Budget(budgets.LATE_NULL)).run().values
    return plain_sample(jobs, _sampler).estimate.values


def choose_sampler(job: Job) -> Sampler | None:
    """For callers that want the tables and no p-value. None if the fiber holds one table."""
    try:
        return _sampler(job)
    except OutOfReachError as reason:
        raise _refusal([job], "this table and model", reason) from None


def _budget(jobs: list[Job]) -> Budget:
    """What a call may spend on sums. Under "auto" it is about what sampling would cost instead."""
    job = jobs[0]
    fiber, reader = job.fiber, job.reader
    if job.by_name or (len(jobs) == 1 and fiber.dof == 1):
        return Budget(budgets.EXACT_BY_NAME)
    further_sums = reader.dof if isinstance(reader, LikelihoodRatio) else 0
    if isinstance(reader, SumOfScores) or (further_sums == 1 and len(jobs) == 1):
        cells = sum(
            e.reader.tables.size if isinstance(e.reader, SumOfScores) else e.fiber.table.size
            for e in jobs
        )
        return Budget(budgets.exact_before_tilts(cells, len(jobs)))
    # Sampling a likelihood ratio needs the refits too, so summing has less to lose.
    is_drawn = fiber.is_always_drawn or isinstance(fiber.family, Blocks)
    if len(jobs) > 1 or further_sums or not is_drawn:
        return Budget(budgets.EXACT_BEFORE_CHAIN)
    return Budget(budgets.exact_before_draws(fiber.table.size, job.options.precision, fiber.total))


def _offers(job: Job, budget: Budget, ask: Callable[[ExactEngine], P | None]) -> Iterator[P]:
    """The plans that the budget allows, the cheapest first. A quick one comes as soon as it is
    offered. After the last, it raises OutOfReachError with the last reason for a refusal."""
    waiting, reasons, design = [], [_NOT_OFFERED], job.fiber.design
    for engine in ENGINES:
        if isinstance(engine, ExactEngine) and engine.serves(design):
            try:
                plan = ask(engine)
            except OutOfReachError as reason:
                reasons.append(str(reason))
                continue
            if plan is None:
                continue
            if plan.cost > budget.left:
                reasons.append(engine.too_costly)
            elif plan.cost <= budgets.QUICK:
                yield plan
            else:
                waiting.append(plan)
    yield from (
        plan for plan in sorted(waiting, key=lambda plan: plan.cost) if plan.cost <= budget.left
    )
    raise OutOfReachError(reasons[-1])


def _first_to_finish(plans: Iterator[P], run: Callable[[P], T]) -> T:
    """A plan that was dearer than it said gives way to the next, which has what is left."""
    failure = None
    try:
        for plan in plans:
            try:
                return run(plan)
            except OutOfReachError as reason:
                failure = failure or reason
    except OutOfReachError as reason:
        failure = failure or reason
    raise failure or OutOfReachError(_NOT_OFFERED)


def _tail_plans(jobs: list[Job]) -> Iterator[Plan[Estimate]]:
    budget, job = _budget(jobs), jobs[0]
    if len(jobs) == 1:
        return _offers(job, budget, lambda engine: engine.tail(job, budget))
    laws = _each_law(jobs, budget)
    cost = sum(law.cost for law in set(laws))
    return iter(
        [Plan(cost, lambda: tail_of_total(laws, *ties_of_total(jobs), budget, job.control))]
    )


def _law_plans(jobs: list[Job], budget: Budget) -> Iterator[LawPlan]:
    job = jobs[0]
    if len(jobs) == 1:
        yield from _offers(job, budget, lambda engine: engine.law(job, budget))
        return
    tolerance = job.reader.ties()[1][0]
    yield (plan := Convolution(_each_law(jobs, budget), tolerance, budget, job.control))
    if plan.is_shallow:  # An uneven law may need deep windows.
        yield Convolution(_each_law(jobs, budget, deep=True), tolerance, budget, job.control)


def _each_law(jobs: list[Job], budget: Budget, deep: bool = False) -> list[LawPlan]:
    """The cheapest plan for each stratum, or the cheapest whose windows can be deep."""
    distinct = dict.fromkeys(jobs)
    budget.spend(STRATUM_OFFERS * len(distinct), "it has too many strata")
    best, cost = {}, 0.0
    for job in distinct:
        best[job] = next(p for p in _law_plans([job], budget) if not (deep and p.is_shallow))
        cost += best[job].cost
        budget.check(cost)
    return [best[job] for job in jobs]


def _sampler(job: Job) -> Sampler | None:
    method, reason = job.options.method, OutOfReachError(_NOT_OFFERED)
    for engine in ENGINES:
        if not isinstance(engine, SamplingEngine) or method not in ("auto", "tail", engine.method):
            continue
        if engine.serves(job.fiber.design) and engine.suits(job):
            try:
                return engine.sampler(job)
            except OutOfReachError as error:
                reason = error
    raise reason


def _sum_draws(job: Job) -> list[LawDraws | ChainDraws]:
    """Independent draws from a law that is quick to sum, or by name from any; or else chains."""
    method, total = job.options.method, job.reader
    assert isinstance(total, SumOfScores)
    if method == "direct" or (method == "auto" and not job.options.may_sum):
        try:
            plan = next(_law_plans([job], Budget(budgets.EXACT_BY_NAME)))
            if method == "direct" or plan.cost <= budgets.QUICK:
                return [LawDraws(plan)]
        except OutOfReachError:
            if method == "direct" and job.sum:
                raise
    if job.sum:
        return [ChainDraws(job, _sampler)]
    strata = total.strata()
    known = {s: _sum_draws(replace(job, fiber=s.fiber, reader=s)) for s in dict.fromkeys(strata)}
    return [part for stratum in strata for part in known[stratum]]


def _refusal(jobs: list[Job], what: str, reason: OutOfReachError) -> ValueError:
    job, method = jobs[0], jobs[0].options.method
    is_drawn = job.fiber.is_always_drawn and not isinstance(job.reader, SumOfScores)
    what = what if len(jobs) == 1 else "these strata"
    other = "direct" if method != "direct" and is_drawn else "collapsed"
    return ValueError(
        Message(
            Option("method"),
            f' "{method}" cannot serve {what}, because {reason}.',
            remedy=["Use ", Setting("method", other), ', or leave the choice to "auto".'],
        )
    )
