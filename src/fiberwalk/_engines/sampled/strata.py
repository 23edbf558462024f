"""Samples a sum of statistics over strata: the k-th tables of all the strata make one draw."""

from dataclasses import replace

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import ChainReport, Job, Outcome
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._core.tally.estimate import Estimate, from_chains, from_independent
from fiberwalk._core.tally.records import MOST_KEPT, FirstValues
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.mixing import ENOUGH_ESS, mixing_warnings
from fiberwalk._engines.sampled.runs import Sampler, start_run
from fiberwalk._engines.sampled.tasks import table_cost
from fiberwalk._limits import OutOfReachError

_BINS = 2048
# The most tables of each stratum in one round, all of whose values are held.
_ROUND = MOST_KEPT // 2
# A relative error is not trusted from fewer extreme tables than this.
_FEWEST_REACHED = 30


class StrataRun:
    def __init__(
        self,
        strata: list[tuple[Job, Sampler]],
        fixed: float,
        ties: tuple[float, float],
        options: Options,
        control: Control,
    ) -> None:
        """`fixed` is what other strata add to every sum. `ties` is the observed sum and its
        tolerance."""
        self._strata, self._fixed, self._options, self._control = strata, fixed, options, control
        self._cost = sum(table_cost(sampler, job.reader) for job, sampler in strata)
        self._chains = [sampler for _, sampler in strata if isinstance(sampler, ChainSampler)]
        count = min(options.chains, options.n_samples or options.chains) if self._chains else 1
        observed, tolerance = np.array(ties)[:, None]
        self._tallies = [
            Tally(observed, tolerance, FirstValues(MOST_KEPT // count), _BINS) for _ in range(count)
        ]
        self._done = self._rounds = 0
        # The share of steps that moved, in the chain where that is least.
        self._acceptance = 1.0

    def outcome(self) -> Outcome:
        options = self._options
        total = options.n_samples or budgets.default_samples(self._cost)
        with self._control.progress.bar(options.n_samples):
            while total:
                self._extend(total)
                estimate = self._estimate()
                total = self._still_needed(estimate)
        if not self._chains:
            return Outcome(self._strata[0][1].method, estimate)
        slowest, count = max(self._chains, key=lambda chain: chain.thin), len(self._tallies)
        report = ChainReport(slowest.proposal.description, count, slowest.burn_in, slowest.thin)
        found = (mixing_warnings(chain, self._done, count, estimate) for chain in self._chains)
        return Outcome(slowest.method, estimate, report, next(filter(None, found), ()))

    def _extend(self, total: int) -> None:
        while self._done < total:
            count = min(total - self._done, _ROUND)
            sums = np.full(count, self._fixed)
            for index, (job, sampler) in enumerate(self._strata):
                seeds = child_seeds(child_seeds(self._options.seeds, index), self._rounds)
                own = replace(job, options=replace(job.options, seeds=seeds))
                run = start_run(sampler, own, count)
                run.extend(count, last=True)
                drawn = run.estimate()
                sums += drawn.values
                self._acceptance = min(self._acceptance, drawn.acceptance_rate)
                share = count * (index + 1) // len(self._strata) - count * index // len(
                    self._strata
                )
                self._control.progress.count(share)
            self._done, self._rounds = self._done + count, self._rounds + 1
            parts = np.array_split(sums, len(self._tallies))
            most = self._tallies[0].count + len(parts[0])
            for tally, part in zip(self._tallies, parts, strict=True):
                tally.trace.reserve(most)  # The diagnostics need bins of one width in every chain.
                tally.add(part[:, None])

    def _estimate(self) -> Estimate:
        if not self._chains:
            return from_independent(self._tallies)
        steps = self._done * max(chain.thin for chain in self._chains)
        return from_chains(self._tallies, int(np.ceil(self._acceptance * steps)), steps)

    def _still_needed(self, estimate: Estimate) -> int:
        """The number of tables to go on to, or 0 to stop."""
        relative, target = (
            self._options.relative_precision,
            self._options.precision,
        )
        if relative is not None:
            target = relative * estimate.pvalue
        if target is None or not estimate.ess:
            return 0
        growth = max((estimate.stderr / target) ** 2, ENOUGH_ESS / estimate.tail_ess)
        if relative is not None:
            growth = max(growth, _FEWEST_REACHED / (estimate.reached + 1))
            if growth > 1 and growth * self._done * self._cost > costs.RELATIVE_PRECISION:
                raise OutOfReachError("the p-value is too small to sample to that precision")
        return int(self._done * np.clip(1.02 * growth, 1.2, 16)) if growth >= 1 else 0
