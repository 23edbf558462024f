"""Runs a sampler for a number of tables, or until the standard error is small enough."""

from dataclasses import replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from fiberwalk._core.costs import budgets, tails
from fiberwalk._core.job import Job
from fiberwalk._core.run.options import Options
from fiberwalk._core.tally.estimate import RESOLVED, Estimate, from_chains, from_independent
from fiberwalk._core.tally.records import MOST_KEPT, FirstValues
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.direct import DirectSampler
from fiberwalk._engines.sampled.mixing import ENOUGH_ESS
from fiberwalk._engines.sampled.tasks import (
    ChainProgress,
    ChainTask,
    DrawSource,
    DrawTask,
    run_length,
    table_cost,
)
from fiberwalk.messages import Message, Option, Setting

Sampler: TypeAlias = DirectSampler | ChainSampler

# The bins of each chain's trace.
_BINS = 2048
# Each task returns a tally, and all of them together should hold no more values than this.
_MOST_VALUES = 1_000_000
# A run to a precision looks at its error after this many tables, and then at least this often.
_FIRST_LOOK, _MOST_GROWTH = 10_000, 16


class Run:
    """The tables that have been drawn so far, as tallies. It can be carried on."""

    # A run that may be carried on must stop at a multiple of this many tables.
    unit: int

    def __init__(self, sampler: Sampler, job: Job) -> None:
        self.job, self.done = job, 0
        self.table_cost = table_cost(sampler, job.reader)
        self.pool = job.options.pool
        if not job.reader.thread_safe and self.pool.workers is None:
            self.pool = replace(self.pool, workers=1)

    def extend(self, total: int, last: bool) -> None:
        """Draw until there are `total` tables. `last` says that no more will be asked for."""
        raise NotImplementedError

    def estimate(self) -> Estimate:
        raise NotImplementedError


class _Draws(Run):
    def __init__(self, sampler: DirectSampler, job: Job) -> None:
        super().__init__(sampler, job)
        self.unit = run_length(self.table_cost, job.reader)
        self._source = DrawSource(sampler, job.reader, job.options.seeds, job.control, self.unit)
        self._tallies: list[Tally] = []

    def extend(self, total: int, last: bool) -> None:
        done, cost = self.done, self.table_cost * (total - self.done)
        batches = -(-(total - done) // self.unit)
        values = max(len(self.job.reader.ties()[0]), 1)
        parts = min(batches, self.pool.parts(cost), max(_MOST_VALUES // values, 4))
        edges = [min(done + batches * k // parts * self.unit, total) for k in range(parts + 1)]
        spans = [range(*pair) for pair in pairwise(edges)]
        tasks = [DrawTask(self._source, span) for span in spans]
        self._tallies += self.pool.run(tasks, cost, self.job.control, list(map(len, spans)))
        self.done = total

    def estimate(self) -> Estimate:
        return from_independent(self._tallies)


class _Chains(Run):
    def __init__(self, sampler: ChainSampler, job: Job, chains: int) -> None:
        super().__init__(sampler, job)
        self._sampler, self.unit = sampler, chains
        self._chains = [
            ChainProgress(
                sampler.first_state(job.options.seeds, index),
                Tally(*job.reader.ties(), FirstValues(MOST_KEPT // chains), _BINS),
            )
            for index in range(chains)
        ]

    def extend(self, total: int, last: bool) -> None:
        sampler, job, count = self._sampler, self.job, len(self._chains)
        each, extra = divmod(total - self.done, count)
        edges = [self.done + each * k + min(k, extra) for k in range(count + 1)]
        spans = [range(*pair) for pair in pairwise(edges)]
        for chain in self._chains:  # The diagnostics need bins of one width in every chain.
            chain.tally.trace.reserve(-(-total // count))
        tasks = [
            ChainTask(sampler, job.reader, job.control, chain, span, last)
            for chain, span in zip(self._chains, spans, strict=True)
        ]
        cost = self.table_cost * (total - self.done)
        if not self.done:
            cost += sampler.step_cost * sampler.burn_in * count
        self._chains = self.pool.run(tasks, cost, job.control, list(map(len, spans)))
        self.done = total

    def estimate(self) -> Estimate:
        accepted = sum(chain.state.accepted for chain in self._chains)
        steps = sum(chain.state.steps for chain in self._chains)
        return from_chains([chain.tally for chain in self._chains], accepted, steps)


def start_run(sampler: Sampler, job: Job, total: int) -> Run:
    """A run that will have at least `total` tables. It has none yet."""
    if isinstance(sampler, DirectSampler):
        return _Draws(sampler, job)
    return _Chains(sampler, job, min(job.options.chains, total))


def draw_tables(sampler: Sampler, job: Job, total: int) -> Run:
    """Hand so many tables to the job's reader."""
    run = start_run(sampler, job, total)
    with job.control.progress.bar(total):
        run.extend(total, last=True)
    return run


def sampled_estimate(sampler: Sampler, job: Job) -> Estimate:
    """A precision is for every one of the reader's values."""
    options = job.options
    total = options.n_samples or budgets.default_samples(table_cost(sampler, job.reader))
    if options.precision is None and options.relative_precision is None:
        return draw_tables(sampler, job, total).estimate()

    run, total = start_run(sampler, job, total), min(total, _FIRST_LOOK)
    spacing = sampler.spacing if isinstance(sampler, ChainSampler) else 1.0
    with job.control.progress.bar(None):
        while True:
            total += -total % run.unit
            run.extend(total, last=False)
            result = run.estimate()
            error = result.other_stderrs(spacing).max(initial=result.stderr)
            precision = _wanted_stderr(result, options)
            if not result.ess or (error < precision and result.tail_ess >= ENOUGH_ESS):
                return result
            growth = max((error / precision) ** 2, ENOUGH_ESS / result.tail_ess)
            total = int(total * np.clip(1.02 * growth, 1.05, _MOST_GROWTH))
            if _falls_short(result, options):
                if run.done * run.table_cost > tails.BY_NAME:
                    return result
                total = min(total, int(1.1 * tails.BY_NAME / run.table_cost) + run.done)


def _wanted_stderr(estimate: Estimate, options: Options) -> float:
    return options.precision or estimate.pvalue * min(options.relative_precision or 1, RESOLVED)


def _falls_short(estimate: Estimate, options: Options) -> bool:
    """Of a relative precision, with a tail so rare that sampling might never reach it."""
    return options.relative_precision is not None and estimate.relative_error > RESOLVED


def shortfall_warnings(estimate: Estimate, options: Options) -> tuple[str, ...]:
    if not _falls_short(estimate, options):
        return ()
    problem = (
        f" was not reached: {estimate.reached:,} of {estimate.n_samples:,} sampled tables were as "
        "extreme."
    )
    remedy = Message("Use ", Setting("method", "tail"), ".")
    return (Message(Option("relative_precision"), problem, remedy=remedy),)
