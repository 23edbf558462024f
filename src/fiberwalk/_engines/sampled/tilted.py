"""The chains on cells, for a law that is tilted along a sum of scores S.

By the normal approximation, S varies as the sum of residual × count over independent Poisson cells,
where a residual is what the fixed sums leave of a score. So a cell holds fit × residual² of the
variance of S. Moving each in proportion to the root of that renews S in the fewest steps.
"""

from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from fiberwalk._core.costs import budgets, effects
from fiberwalk._core.job import Job
from fiberwalk._core.run.streams import PILOT, stream
from fiberwalk._engines.sampled.chain import (
    ChainSampler,
    ChainState,
    is_patient,
    tuned,
    with_thinning,
)
from fiberwalk._engines.sampled.moves.pivots import with_pivots
from fiberwalk._engines.sampled.moves.proposals import Proposal, table_proposal
from fiberwalk._engines.sampled.pilot import Monitor, run_pilot
from fiberwalk._native.core.scorers import CellSum, CellTerms, Term
from fiberwalk._native.sampled.chains import Chain
from fiberwalk._native.sampled.tilted import (
    Overrelaxed,
    TiltedChain,
    TiltedHeatBath,
    TiltedMetropolis,
)
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option

# These are round figures.
# Tilts that change no cell's log fit by more than about this share their moves and pilot run.
_NEAR = 0.5
# Chains start from one table of the tilted law. So many lags leave 0.7^12 = 0.014 of its influence.
_BURN_IN_LAGS = 12
# The pilot run ignores cells, rows and columns with less than this multiple of an even share of the
# variance of S. Together, those of each kind hold less than this share of it.
_NEGLIGIBLE = 0.02
# Counts below this have their log factorials in a list, which fits in the processor's cache.
_LISTED_COUNTS = 2**15


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltedSampler(ChainSampler):
    # The last arguments of the kernel.
    law: tuple[Floats, Floats, Floats]
    # The model's own moves, and those with pivots for all cells alike.
    own_moves: Proposal
    even_moves: Proposal
    # The tilt for which the pivots were chosen and the pilot run made.
    tuned_at: float

    def open(self, state: ChainState) -> Chain:
        assert issubclass(self.kernel, TiltedChain)
        moves = self.proposal.recipe.make()
        return self.kernel(state.table, moves, state.rng, self.thin, *self.law)


def tilted_chain(job: Job, method: str, before: TiltedSampler | None = None) -> TiltedSampler:
    """The table is the core of the model with the effect, so a chain on it is collapsed.

    `before` is the sampler for another tilt, from which this one carries on.
    """
    total, tilt, fiber = job.sum, job.tilt, job.fiber
    assert total is not None
    assert tilt is not None
    law = (
        tilt * total.scored.scores.ravel(),
        1 / np.maximum(fiber.expected.ravel(), 1e-30),
        np.log(np.arange(min(fiber.total + 1, _LISTED_COUNTS)).clip(1)).cumsum(),
    )
    if before and before.pilot:  # If that pilot run failed, so would another.
        if not before.pilot.settled:
            return replace(before, law=law)
        if abs(tilt - before.tuned_at) * total.units.spread < _NEAR:
            return _warmed_up(replace(before, law=law), job)

    residual = np.zeros(fiber.table.shape)
    residual[fiber.free] = total.scored.fit(tilt).own_residual
    deviations = np.sqrt(fiber.expected) * np.abs(residual) + 1e-100 * fiber.free
    own = before.own_moves if before else table_proposal(fiber, is_patient(job))
    proposal = with_pivots(own, fiber, deviations)
    sampler = TiltedSampler(
        method,
        TiltedMetropolis if method == "metropolis" else Overrelaxed,
        proposal,
        before.start if before else _first_table(job),
        None,
        effects.TILTED_STEP + proposal.cost,
        warnings=own.warnings,
        law=law,
        own_moves=own,
        even_moves=with_pivots(own, fiber, fiber.free.astype(float)),
        tuned_at=tilt,
    )
    sampler = _warmed_up(sampler, job)
    if own.movable is None:
        return _tuned(sampler, job, residual, deviations**2)
    # Without a Markov basis, the pilot run must see each cell of the table move. It looks at the
    # whole table under this name.
    tried = tuned(replace(sampler, method="metropolis"), job)
    assert isinstance(tried, TiltedSampler)
    return replace(tried, method=method, warnings=sampler.warnings or tried.warnings)


def _first_table(job: Job) -> Ints:
    """Where only the margins are fixed: the fit rounded down, with the row and column items that
    are left over paired at random. Otherwise the observed table."""
    fiber = job.fiber
    table = np.floor(fiber.expected).astype(np.int64)
    rows, cols = ((fiber.table - table).sum(axis=axis) for axis in (1, 0))
    is_fitted = min(rows.min(), cols.min()) >= 0 and rows.sum() <= table.size
    if not (fiber.design.is_independence and is_fitted):
        return fiber.table.ravel()
    items = [np.repeat(np.arange(len(left)), left) for left in (rows, cols)]
    np.add.at(table, (items[0], np.random.default_rng(0).permutation(items[1])), 1)
    return table.ravel()


def _warmed_up(sampler: TiltedSampler, job: Job) -> TiltedSampler:
    """Makes the start a typical table of the tilted law, from which it may be very far.

    A heat bath runs for rounds that double in length, until one changes the deviance by no more
    than chance would: three standard deviations of the difference of two chi-squares.
    """
    fiber, control = job.fiber, job.control
    state = ChainState(sampler.start.copy(), stream(job.options.seeds, PILOT, 1))
    chain = replace(sampler, kernel=TiltedHeatBath, proposal=sampler.even_moves).open(state)
    deviance = CellSum(CellTerms(Term.DEVIANCE, fiber.expected.ravel()))
    by_chance = 6 * sqrt(fiber.expected[fiber.free].clip(max=1).sum())
    steps, cost = 2 * int(fiber.free.sum()), effects.TILTED_HEAT_BATH + sampler.even_moves.cost
    earlier = inf
    while abs((now := deviance(state.table)) - earlier) > by_chance:
        if steps * cost > effects.LONGER_RUN:
            return replace(sampler, start=state.table, warnings=(_STILL_FAR,))
        control.call(steps * cost, chain.advance, steps, control.stop)
        earlier, steps = now, 2 * steps
    return replace(sampler, start=state.table)


def _tuned(sampler: TiltedSampler, job: Job, residual: Floats, variances: Floats) -> TiltedSampler:
    """The pilot run follows the parts of S that lie in each row and in each column."""
    state = ChainState(sampler.start.copy(), stream(job.options.seeds, PILOT, 2))
    table = state.table.reshape(residual.shape)
    residual = residual * (variances >= _NEGLIGIBLE * variances.mean())

    def parts() -> Floats:
        terms = residual * (table - job.fiber.table)
        return np.append(terms.sum(axis=1), terms.sum(axis=0))

    shares = variances.sum(axis=1), variances.sum(axis=0)
    judged = np.concatenate([share >= _NEGLIGIBLE * share.mean() for share in shares])
    scorer = job.reader.evaluator(job.control).scorer
    monitor = Monitor(parts, lambda: scorer(state.table), judged)
    # S cannot be renewed in fewer steps than about the cells that share its variance.
    lag = max(4, int(np.sqrt(variances).sum() ** 2 / variances.sum()))
    chain, cost = sampler.open(state), sampler.step_cost
    pilot = run_pilot(chain, monitor, lag, cost, job.control, budgets.PILOT_ROUND)
    pilot = replace(pilot, burn_in=_BURN_IN_LAGS * pilot.slowest_lag)
    sampler = replace(sampler, start=state.table, pilot=pilot)
    # Steps are cheap beside reweighting a value.
    thin = max(
        pilot.typical_lag,
        pilot.slowest_lag // 2,
        min(2 * pilot.slowest_lag, int(effects.REWEIGHTED_VALUE / cost)),
    )
    thinned = with_thinning(sampler, job, thin, False)
    return replace(sampler, burn_in=thinned.burn_in, thin=thinned.thin)


_STILL_FAR = Message(
    "The chains may not have mixed: they were still drifting from the observed table when their "
    "burn-in began. Do not rely on this result.",
    remedy=["Raise ", Option("burn_in"), ", and see whether the result holds."],
)
