"""Runs a sampler for a number of tables, or until the standard error is small enough."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from fiberwalk._core.costs import budgets, tails
from fiberwalk._core.job import ChainReport, Job, Outcome
from fiberwalk._core.run.options import Options
from fiberwalk._core.tally.estimate import RESOLVED, Estimate, from_chains, from_independent
from fiberwalk._core.tally.records import MOST_KEPT, FirstValues
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.direct import DirectSampler
from fiberwalk._engines.sampled.mixing import ENOUGH_ESS, mixing_warnings
from fiberwalk._engines.sampled.tasks import (
    ChainProgress,
    ChainTask,
    DrawSource,
    DrawTask,
    run_length,
    table_cost,
)
from fiberwalk._limits import MAX_CHAINS
from fiberwalk.messages import Message, Option, Setting

Sampler: TypeAlias = DirectSampler | ChainSampler

# The bins of each chain's trace.
BINS = 2048
# Each task returns a tally, and all of them together should hold no more values than this.
_MOST_VALUES = 1_000_000
# A run to a precision looks at its error after this many tables, and then at least this often.
_FIRST_LOOK, _MOST_GROWTH = 10_000, 16


class Sample(Protocol):
    """Whatever `sample_to_precision` can carry on."""

    # A sample that may be carried on must stop at a multiple of this many tables.
    unit: int

    def extend(self, total: int, last: bool) -> None:
        """Draw until there are `total` tables. `last` says that no more will be asked for."""

    def shortfall(self) -> float:
        """How many times its tables the precision that was asked for needs. Below 1, it stops."""


def sample_to_precision(sample: Sample, total: int) -> None:
    """Starts with `total` tables."""
    while True:
        total += -total % sample.unit
        sample.extend(total, last=False)
        growth = sample.shortfall()
        if not growth >= 1:
            return
        total = int(total * np.clip(1.02 * growth, 1.05, _MOST_GROWTH))


class Run:
    """The tables that have been drawn so far, as tallies. It can be carried on."""

    unit = 1
    # How many kept tables tell as much of the slowest cell as one independent table would.
    spacing = 1.0

    def __init__(self, job: Job, table_cost: float) -> None:
        self.job, self.table_cost, self.done = job, table_cost, 0
        self.pool = job.options.pool
        if not job.reader.thread_safe and self.pool.workers is None:
            self.pool = replace(self.pool, workers=1)

    def extend(self, total: int, last: bool) -> None:
        raise NotImplementedError

    def estimate(self) -> Estimate:
        raise NotImplementedError

    def shortfall(self) -> float:
        """A precision is for every one of the reader's values."""
        found, options = self.estimate(), self.job.options
        if not found.ess:
            return 0.0
        error = found.other_stderrs(self.spacing).max(initial=found.stderr)
        wanted = options.precision or found.pvalue * min(options.relative_precision or 1, RESOLVED)
        growth = max((error / wanted) ** 2, ENOUGH_ESS / (found.tail_ess * (1 + 1e-9)))
        if _is_too_rare(found, options):
            spent = self.done * self.table_cost
            return min(growth, 1 + 1.1 * tails.BY_NAME / spent) if spent < tails.BY_NAME else 0.0
        return growth

    def outcome(self, samplers: Sequence[Sampler]) -> Outcome:
        """Draws as many tables as the options ask for. `samplers` are those that the run uses."""
        options, progress = self.job.options, self.job.control.progress
        total = options.n_samples or budgets.default_samples(self.table_cost)
        if options.precision is None and options.relative_precision is None:
            with progress.bar(total):
                self.extend(total, last=True)
        else:
            with progress.bar(None):
                sample_to_precision(self, min(total, _FIRST_LOOK))
        estimate = self.estimate()
        warnings: tuple[str, ...] = ()
        if _is_too_rare(estimate, options):
            warnings = (_not_reached(estimate),)
        chains = [sampler for sampler in samplers if isinstance(sampler, ChainSampler)]
        if not chains:
            return Outcome(samplers[0].method, estimate, warnings=warnings)
        slowest, count = max(chains, key=lambda chain: chain.thin), min(options.chains, self.done)
        report = ChainReport(slowest.proposal.description, count, slowest.burn_in, slowest.thin)
        doubts = (mixing_warnings(chain, self.done, count, estimate) for chain in chains)
        warnings += next(filter(None, doubts), ())
        return Outcome(slowest.method, estimate, report, warnings, self.spacing)


class _Draws(Run):
    def __init__(self, sampler: DirectSampler, job: Job) -> None:
        super().__init__(job, table_cost(sampler, job.reader))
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
        super().__init__(job, table_cost(sampler, job.reader))
        self._sampler, self.unit, self.spacing = sampler, chains, sampler.spacing
        self._chains = [
            ChainProgress(
                sampler.first_state(job.options.seeds, index),
                Tally(*job.reader.ties(), FirstValues(MOST_KEPT // chains), BINS),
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


def start_run(sampler: Sampler, job: Job, total: int | None = None) -> Run:
    """A run with no tables yet. It will have at least `total`, if that is given."""
    if isinstance(sampler, DirectSampler):
        return _Draws(sampler, job)
    return _Chains(
        sampler, job, min(job.options.chains, total or job.options.n_samples or MAX_CHAINS)
    )


def draw_tables(sampler: Sampler, job: Job, total: int) -> Run:
    """Hand so many tables to the job's reader."""
    run = start_run(sampler, job, total)
    with job.control.progress.bar(total):
        run.extend(total, last=True)
    return run


def sampled_outcome(sampler: Sampler, job: Job) -> Outcome:
    return start_run(sampler, job).outcome([sampler])


def _is_too_rare(estimate: Estimate, options: Options) -> bool:
    """Whether a relative precision was asked for a tail that sampling might never resolve."""
    return options.relative_precision is not None and estimate.relative_error > RESOLVED


def _not_reached(estimate: Estimate) -> Message:
    problem = (
        f" was not reached: {estimate.reached:,} of {estimate.n_samples:,} sampled tables were as "
        "extreme."
    )
    remedy = Message("Use ", Setting("method", "tail"), ", which takes one table and no strata.")
    return Message(Option("relative_precision"), problem, remedy=remedy)
