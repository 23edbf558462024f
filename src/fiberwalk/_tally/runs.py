"""Runs a sampler for a number of tables, or until the standard error is small enough."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fiberwalk._sampler.chain import ChainSampler
from fiberwalk._sampler.control import Control
from fiberwalk._sampler.direct import DirectSampler
from fiberwalk._tally.estimate import Estimate, from_chains, from_independent
from fiberwalk._tally.pool import Pool
from fiberwalk._tally.statistics import Statistic
from fiberwalk._tally.tally import MOST_KEPT, Tally
from fiberwalk._tally.tasks import ChainTask, DrawTask, run_length, table_cost

# Fewer effective samples than this give no reliable estimate of their own number.
ENOUGH_ESS = 200
_BINS = 2048
# The default number of tables is what this many nanoseconds buy, within these bounds.
_DEFAULT_COST, _DEFAULT_BOUNDS = 2e9, (1000, 100_000)


@dataclass(frozen=True)
class Run:
    statistic: Statistic
    seeds: "np.random.SeedSequence"
    pool: Pool
    control: Control


class _Draws:
    def __init__(self, sampler: DirectSampler, run: Run) -> None:
        self._sampler, self._run = sampler, run
        self._cost = table_cost(sampler, run.statistic)
        # A run that may be carried on must end on a whole block.
        self.unit = run_length(self._cost, run.statistic)
        self._tallies: list[Tally] = []

    def extend(self, done: int, total: int, last: bool) -> Estimate:
        run, cost = self._run, self._cost * (total - done)
        blocks = -(-(total - done) // self.unit)
        parts = min(blocks, run.pool.parts(cost))
        edges = [min(done + blocks * k // parts * self.unit, total) for k in range(parts + 1)]
        spans = [range(*pair) for pair in pairwise(edges)]
        job = self._sampler, run.statistic, run.seeds, run.control
        tasks = [DrawTask(*job, self.unit, span) for span in spans]
        self._tallies += run.pool.run(tasks, cost, run.control, list(map(len, spans)))
        return from_independent(self._tallies)


class _Chains:
    def __init__(self, sampler: ChainSampler, run: Run, chains: int) -> None:
        self._sampler, self._run, self.unit = sampler, run, chains
        limits = run.statistic.observed, run.statistic.tolerance
        self._progress = [
            (sampler.first_state(run.seeds, k), Tally(*limits, _BINS, MOST_KEPT // chains))
            for k in range(chains)
        ]

    def extend(self, done: int, total: int, last: bool) -> Estimate:
        sampler, run, chains = self._sampler, self._run, self.unit
        each, extra = divmod(total - done, chains)
        edges = [done + each * k + min(k, extra) for k in range(chains + 1)]
        spans = [range(*pair) for pair in pairwise(edges)]
        for _, tally in self._progress:
            tally.reserve(-(-total // chains))
        tasks = [
            ChainTask(sampler, run.statistic, run.control, progress, span, last)
            for progress, span in zip(self._progress, spans, strict=True)
        ]
        cost = table_cost(sampler, run.statistic) * (total - done)
        cost += sampler.step_cost * sampler.burn_in * chains * (done == 0)
        self._progress = run.pool.run(tasks, cost, run.control, list(map(len, spans)))
        states, tallies = zip(*self._progress, strict=True)
        accepted, steps = sum(s.accepted for s in states), sum(s.steps for s in states)
        return from_chains(list(tallies), accepted, steps, run.statistic.tolerance)


def default_samples(cost: float) -> int:
    count = int(np.clip(_DEFAULT_COST / cost, *_DEFAULT_BOUNDS))
    return round(count, 1 - len(str(count)))


def estimate(
    sampler: DirectSampler | ChainSampler,
    run: Run,
    n_samples: int | None,
    precision: float | None,
    chains: int,
) -> Estimate:
    total = n_samples or default_samples(table_cost(sampler, run.statistic))
    source: _Draws | _Chains
    if isinstance(sampler, DirectSampler):
        source = _Draws(sampler, run)
    else:
        source = _Chains(sampler, run, min(chains, total))
    if precision is None:
        with run.control.bar(total):
            return source.extend(0, total, last=True)

    done, total = 0, min(total, 10_000)
    with run.control.bar(None):
        while True:
            total += -total % source.unit
            result = source.extend(done, total, last=False)
            if not result.ess or (result.stderr < precision and result.tail_ess >= ENOUGH_ESS):
                return result
            wanted = max((result.stderr / precision) ** 2, ENOUGH_ESS / result.tail_ess)
            done, total = total, int(total * np.clip(1.02 * wanted, 1.05, 16))
