"""Samples S under a tilt, with the moves, the pilot run and the runs of the tests of fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._core.costs import effects
from fiberwalk._core.job import ChainReport, Job
from fiberwalk._core.law.law import Draws
from fiberwalk._core.law.tilted import Scored
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Gauge, Statistic
from fiberwalk._engines.sampled.chain import ChainSampler, ChainState, is_patient, tuned
from fiberwalk._engines.sampled.items import tilted_sampler
from fiberwalk._engines.sampled.mixing import mixing_warnings
from fiberwalk._engines.sampled.moves.proposals import Proposal, table_proposal
from fiberwalk._engines.sampled.moves.shifts import with_shifts
from fiberwalk._engines.sampled.runs import start_run
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.core.laws import LinearScore
from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.tilted import TiltedChain, TiltedHeatBath, TiltedMetropolis
from fiberwalk._types import Floats

# Tilts that change no cell's log fit by more than about this have chains of one pace.
_NEAR = 0.5


class LinearStatistic(Statistic):
    name = "sum of scores"

    def __init__(self, scored: Scored) -> None:
        self._scores, self._table = scored.scores.ravel(), scored.fiber.table.ravel()
        self.tolerance = scored.units.tolerance

    def gauge(self, control: Control) -> Gauge:
        return Gauge(LinearScore(self._scores, self._table, not self.tolerance))


@dataclass(frozen=True, eq=False)
class TiltedSampler(ChainSampler):
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    tilt: float = 0.0

    def open(self, state: ChainState) -> Chain:
        assert issubclass(self.kernel, TiltedChain)
        moves = self.proposal.recipe.make()
        return self.kernel(state.table, moves, state.rng, self.thin, self.scores, self.tilt)


class TiltedChains:
    """The table is the core of the model with the effect, so a heat bath on it is collapsed."""

    def __init__(self, scored: Scored, control: Control) -> None:
        self._scored, self._control = scored, control
        self._proposal: Proposal | None = None
        self._samplers: dict[float, ChainSampler] = {}

    def cost(self, tilt: float, options: Options) -> float:
        return self._sampler(tilt, options).cost(None)

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        sampler = self._sampler(tilt, options)
        run = start_run(sampler, self._job(tilt, options), count)
        run.extend(count, last=True)
        estimate, chains = run.estimate(), min(options.chains, count)
        report = ChainReport(sampler.proposal.description, chains, sampler.burn_in, sampler.thin)
        warnings = mixing_warnings(sampler, count, chains, estimate)
        return Draws(estimate.values, sampler.method, report, warnings)

    def _job(self, tilt: float, options: Options) -> Job:
        fiber = self._scored.fit(tilt).fiber
        return Job(fiber, LinearStatistic(self._scored), options, self._control.child())

    def _sampler(self, tilt: float, options: Options) -> ChainSampler:
        if tilt not in self._samplers:
            self._samplers[tilt] = self._on_items(tilt, options) or self._on_cells(tilt, options)
        return self._samplers[tilt]

    def _on_items(self, tilt: float, options: Options) -> ChainSampler | None:
        if options.method == "metropolis":
            return None
        try:
            return tilted_sampler(self._job(tilt, options), tilt * self._scored.scores)
        except OutOfReachError:
            return None

    def _on_cells(self, tilt: float, options: Options) -> TiltedSampler:
        for sampler in self._samplers.values():
            if isinstance(sampler, TiltedSampler) and self._serves(sampler, tilt):
                return replace(sampler, tilt=tilt)
        return self._tuned(tilt, options)

    def _serves(self, sampler: TiltedSampler, tilt: float) -> bool:
        """Whether its pilot run holds for this tilt too, or failed, so that another would."""
        is_near = abs(tilt - sampler.tilt) * self._scored.units.spread < _NEAR
        return is_near or (sampler.pilot is not None and not sampler.pilot.settled)

    def _tuned(self, tilt: float, options: Options) -> TiltedSampler:
        job = self._job(tilt, options)
        self._proposal = self._proposal or table_proposal(job.fiber, is_patient(job))
        proposal = with_shifts(self._proposal, self._scored, tilt)
        table, is_plain = job.fiber.table.ravel(), options.method == "metropolis"
        if is_plain:
            cost = costs.metropolis_step(proposal.cost, False, table.size)
        else:
            cost = 2 * costs.heat_bath_step(proposal.cost, table.size)
        kernel = TiltedMetropolis if is_plain else TiltedHeatBath
        # Under that name, the pilot run watches the chain's own table, as it must here.
        sampler = TiltedSampler("metropolis", kernel, proposal, table, None, cost)
        paced = tuned(replace(sampler, scores=self._scored.scores.ravel(), tilt=tilt), job)
        assert isinstance(paced, TiltedSampler)
        thin = paced.thin
        if options.thin is None and paced.pilot:  # Steps are cheap beside reweighting a value.
            thin = max(thin, min(2 * paced.pilot.slowest_lag, int(effects.REWEIGHTED_VALUE / cost)))
        return replace(paced, method="metropolis" if is_plain else "collapsed", thin=thin)
