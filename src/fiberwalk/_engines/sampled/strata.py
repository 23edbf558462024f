"""Samples a sum of statistics over strata: the k-th tables of all the strata make one draw."""

from collections.abc import Callable
from dataclasses import replace
from math import fsum
from typing import TypeAlias

import numpy as np

from fiberwalk._core.job import Job, Outcome, ties_of_total
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._core.tally.estimate import Estimate, from_chains, from_independent
from fiberwalk._core.tally.records import MOST_KEPT, FirstValues
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.runs import BINS, Run, Sampler, sampled_outcome, start_run
from fiberwalk._engines.sampled.tasks import table_cost

# The most tables of each stratum in one round, all of whose values are held.
_ROUND = MOST_KEPT // 2
# It gives None for a fiber that holds one table.
Chooser: TypeAlias = Callable[[Job], Sampler | None]


def plain_sample(jobs: list[Job], choose: Chooser) -> Outcome:
    """A sample of the sum of the readers' values. There is a job for each stratum, or just one."""
    samplers = {job: choose(job) for job in dict.fromkeys(jobs)}
    drawn = [(job, sampler) for job in jobs if (sampler := samplers[job]) is not None]
    if len(jobs) == 1:
        return sampled_outcome(drawn[0][1], jobs[0]) if drawn else Outcome.certain(jobs[0])
    fixed = fsum(job.reader.ties()[0][0] for job in jobs if samplers[job] is None)
    if not drawn:
        certain = Outcome.certain(jobs[0])
        certain.estimate.values = np.array([fixed])
        return certain
    run = _StrataRun(drawn, fixed, *ties_of_total(jobs))
    return run.outcome([sampler for _, sampler in drawn])


class _StrataRun(Run):
    def __init__(
        self, strata: list[tuple[Job, Sampler]], fixed: float, observed: float, tolerance: float
    ) -> None:
        """`fixed` is what other strata add to every sum, and `tolerance` is for ties of the sum."""
        first = strata[0][0]
        super().__init__(first, sum(table_cost(sampler, job.reader) for job, sampler in strata))
        self._strata, self._fixed, options = strata, fixed, first.options
        self._thins = [sampler.thin for _, sampler in strata if isinstance(sampler, ChainSampler)]
        count = min(options.chains, options.n_samples or options.chains) if self._thins else 1
        ties = np.array([[observed], [tolerance]])
        self._tallies = [
            Tally(ties[0], ties[1], FirstValues(MOST_KEPT // count), BINS) for _ in range(count)
        ]
        self._rounds = 0
        # The share of steps that moved, in the chain where that is least.
        self._acceptance = 1.0

    def extend(self, total: int, last: bool) -> None:
        size, control = len(self._strata), self.job.control
        while self.done < total:
            count = min(total - self.done, _ROUND)
            sums, seeds = (
                np.full(count, self._fixed),
                child_seeds(self.job.options.seeds, self._rounds),
            )
            for index, (job, sampler) in enumerate(self._strata):
                options = replace(job.options, seeds=child_seeds(seeds, index))
                run = start_run(
                    sampler, replace(job, options=options, control=control.child()), count
                )
                run.extend(count, last=True)
                drawn = run.estimate()
                sums += drawn.values
                self._acceptance = min(self._acceptance, drawn.acceptance_rate)
                control.progress.count(count * (index + 1) // size - count * index // size)
            self.done, self._rounds = self.done + count, self._rounds + 1
            parts = np.array_split(sums, len(self._tallies))
            most = self._tallies[0].count + len(parts[0])
            for tally, part in zip(self._tallies, parts, strict=True):
                tally.trace.reserve(most)  # The diagnostics need bins of one width in every chain.
                tally.add(part[:, None])

    def estimate(self) -> Estimate:
        if not self._thins:
            return from_independent(self._tallies)
        steps = self.done * max(self._thins)
        return from_chains(self._tallies, int(np.ceil(self._acceptance * steps)), steps)
