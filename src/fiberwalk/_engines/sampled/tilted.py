"""The chains on cells, for a law that is tilted along a sum of scores."""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._core.costs import effects
from fiberwalk._core.job import Job
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._engines.sampled.chain import ChainSampler, ChainState, is_patient, tuned
from fiberwalk._engines.sampled.moves.proposals import Proposal, table_proposal
from fiberwalk._engines.sampled.moves.shifts import with_shifts
from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.tilted import TiltedChain, TiltedHeatBath, TiltedMetropolis
from fiberwalk._types import Floats

# Finding a model's moves can take seconds, and they serve every tilt.
_proposals: WeakKeyDictionary[SumOfScores, Proposal] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class TiltedSampler(ChainSampler):
    scores: Floats = field(default_factory=lambda: np.zeros(0))
    tilt: float = 0.0

    def open(self, state: ChainState) -> Chain:
        assert issubclass(self.kernel, TiltedChain)
        moves = self.proposal.recipe.make()
        return self.kernel(state.table, moves, state.rng, self.thin, self.scores, self.tilt)


def tilted_chain(job: Job, method: str) -> TiltedSampler:
    """The table is the core of the model with the effect, so a heat bath on it is collapsed."""
    total, tilt, table = job.sum, job.tilt, job.fiber.table.ravel()
    assert total is not None
    assert tilt is not None
    if total not in _proposals:
        _proposals[total] = table_proposal(job.fiber, is_patient(job))
    proposal = with_shifts(_proposals[total], total.scored, tilt)
    kernel: type[TiltedChain]
    if method == "metropolis":
        kernel, cost = TiltedMetropolis, costs.metropolis_step(proposal.cost, False, table.size)
    else:
        kernel, cost = TiltedHeatBath, 2 * costs.heat_bath_step(proposal.cost, table.size)
    # Under that name, the pilot run watches the chain's own table, as it must here.
    sampler = TiltedSampler("metropolis", kernel, proposal, table, None, cost)
    tried = tuned(replace(sampler, scores=total.scored.scores.ravel(), tilt=tilt), job)
    assert isinstance(tried, TiltedSampler)
    thin = tried.thin
    if job.options.thin is None and tried.pilot:  # Steps are cheap beside reweighting a value.
        thin = max(thin, min(2 * tried.pilot.slowest_lag, int(effects.REWEIGHTED_VALUE / cost)))
    return replace(tried, method=method, thin=thin)
