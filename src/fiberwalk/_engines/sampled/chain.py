"""The two chains on cells: the paper's on the whole table, and the heat bath on the core."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import chains as costs
from fiberwalk._core.job import Job
from fiberwalk._core.run.streams import CHAINS, PILOT, REFINEMENT, branch, stream
from fiberwalk._engines.exact.cores import CoreList
from fiberwalk._engines.sampled.direct import Refinement
from fiberwalk._engines.sampled.moves.proposals import Proposal, core_proposal, table_proposal
from fiberwalk._engines.sampled.pilot import Monitor, Pilot, run_pilot
from fiberwalk._engines.sampled.rare import LEAST_JUDGED, RareCells
from fiberwalk._native.core.scorers import Scorer, Term
from fiberwalk._native.sampled import chains as native
from fiberwalk._native.sampled.moves import Rectangles
from fiberwalk._types import Floats, Ints, Mask, Words
from fiberwalk.messages import Message, Option, Setting

# The most cells that the pilot run follows, beside the core's. It bounds the cost of reading them.
_MOST_MONITORED = 50_000
THIN_MORE = Message("Raise ", Option("thin"), " a hundredfold, and see whether the p-value holds.")


@dataclass
class ChainState:
    """All that is needed to carry a chain on."""

    table: Ints
    rng: Words
    steps: int = 0
    accepted: int = 0


@dataclass(frozen=True, eq=False)
class ChainSampler:
    method: str
    kernel: type[native.Chain]
    proposal: Proposal
    # The flat table or core that the chain walks, and how to get whole tables from a core.
    start: Ints
    refinement: Refinement | None
    step_cost: float
    burn_in: int = 0
    thin: int = 1
    pilot: Pilot | None = None
    warnings: tuple[str, ...] = ()

    def cost(self, term: Term | None) -> float:
        """Of one kept table."""
        reading = costs.reading(len(self.start), self.thin, term is Term.PEARSON)
        finish = reading if self.refinement is None else self.refinement.cost(term)
        return self.thin * self.step_cost + finish

    @property
    def spacing(self) -> float:
        """As `Outcome.spacing`, where a pilot run has shown it."""
        return self.pilot.autocorrelation_time(self.thin) if self.pilot else 1.0

    def first_state(self, seeds: "np.random.SeedSequence", index: int) -> ChainState:
        return ChainState(self.start, stream(seeds, CHAINS, index))

    def open(self, state: ChainState) -> native.Chain:
        """A kernel that walks the state's arrays in place."""
        return self.kernel(state.table, self.proposal.recipe.make(), state.rng, self.thin)

    def scoring(
        self, chain: native.Chain, state: ChainState, scorer: Scorer
    ) -> Callable[[Floats, Ints], None]:
        """A function that fills an array with the scores of the chain's next tables."""
        if self.refinement is None:
            scorer(state.table)
            return lambda out, stop: chain.run(scorer, out, stop)
        drawer = self.refinement.drawer(chain, scorer)
        drawer.seed(branch(state.rng, REFINEMENT))
        return drawer.run


def metropolis_sampler(job: Job) -> ChainSampler:
    fiber, proposal = job.fiber, table_proposal(job.fiber, is_patient(job))
    basic = proposal.recipe.kernel is Rectangles and fiber.core.sum() < 2**32
    kernel = native.BasicMetropolis if basic else native.Metropolis
    cost = costs.metropolis_step(proposal.cost, basic, fiber.table.size)
    return ChainSampler("metropolis", kernel, proposal, fiber.table.ravel(), None, cost)


def collapsed_sampler(job: Job) -> ChainSampler:
    fiber, proposal = job.fiber, core_proposal(job.fiber, is_patient(job))
    refinement = None if fiber.core.shape == fiber.table.shape else Refinement.of(fiber)
    cost = costs.heat_bath_step(proposal.cost + proposal.line_cost, fiber.core.size)
    return ChainSampler(
        "collapsed", native.HeatBath, proposal, fiber.core.ravel(), refinement, cost
    )


def tuned(sampler: ChainSampler, job: Job) -> ChainSampler:
    """Fill in burn-in and thinning from a pilot run.

    Only the paper's chain on a Markov basis skips the pilot when both are given. In the others,
    the statistic's own trace would not show whether the core is moving.
    """
    fiber, control = job.fiber, job.control
    burn_in, thin = job.options.burn_in, job.options.thin
    proposal, on_core = sampler.proposal, sampler.method == "collapsed"
    if not (burn_in is None or thin is None or on_core or proposal.movable is not None):
        return replace(sampler, burn_in=burn_in, thin=thin, warnings=proposal.warnings)

    def listing(values: Ints | Floats) -> Floats:
        if len(values) == fiber.core.size:
            return values.astype(float)
        core = fiber.design.collapse(values.reshape(fiber.table.shape))
        return np.concatenate(
            [core.ravel(), values[:: 1 + len(values) // _MOST_MONITORED]], dtype=float
        )

    state = ChainState(sampler.start.copy(), stream(job.options.seeds, PILOT))
    expected = (fiber.fit.expected if on_core else fiber.expected).ravel()
    # A table cannot be renewed in fewer steps than about its degrees of freedom.
    lag = max(4, (fiber.fit.dof if on_core else fiber.dof) // 2)
    rare = RareCells(fiber)
    monitor = Monitor.of_cells(state.table, expected, listing, rare, proposal.movable is not None)
    chain = sampler.open(state)
    pilot = run_pilot(chain, monitor, lag, sampler.step_cost, control, budgets.PILOT_ROUND)
    doubts = doubts_of_cells(proposal.movable, job, pilot, rare, listing(state.table))
    sampler = replace(sampler, pilot=pilot, warnings=proposal.warnings + doubts)
    return with_thinning(sampler, job, _thinning(sampler, pilot, job), bool(doubts))


def with_thinning(sampler: ChainSampler, job: Job, thin: int, in_doubt: bool) -> ChainSampler:
    """Fill in the pilot run's burn-in and this thinning, where the caller has chosen none.

    After a pilot run that failed, a run of the usual length would end in the same warning as a
    short one. So it is kept short, unless the caller has asked for more.
    """
    options, pilot = job.options, sampler.pilot
    assert pilot is not None
    burn_in = pilot.burn_in
    if (in_doubt or not pilot.settled) and not is_patient(job):
        tables = (job.reader.needs_independence and options.n_samples) or budgets.FEWEST_SAMPLES
        thin = min(thin, _steps_for(budgets.SAMPLING / tables, sampler))
        burn_in = min(burn_in, _steps_for(budgets.FAILED_BURN_IN / options.chains, sampler))
    return replace(
        sampler,
        burn_in=burn_in if options.burn_in is None else options.burn_in,
        thin=thin if options.thin is None else options.thin,
    )


def is_patient(job: Job) -> bool:
    """Whether the caller has asked for more than a run of the usual length."""
    options = job.options
    return any(x is not None for x in (options.thin, options.precision, options.relative_precision))


def _thinning(sampler: ChainSampler, pilot: Pilot, job: Job) -> int:
    """Unless tables must be independent, thinning only trades steps for readings, since errors
    allow for autocorrelation. So these round factors affect the speed and not the validity."""
    if job.reader.needs_independence:
        return pilot.independent_lag
    thin = max(pilot.typical_lag // 2, pilot.slowest_lag // 4)
    if sampler.refinement is not None:  # Steps are worth taking while refining costs more.
        affordable = _steps_for(sampler.refinement.cost(Term.PEARSON), sampler)
        thin = max(thin, min(affordable, 2 * pilot.slowest_lag))
    return thin


def _steps_for(budget: float, sampler: ChainSampler) -> int:
    return max(int(budget / sampler.step_cost), 1)


def doubts_of_cells(
    movable: Mask | None, job: Job, pilot: Pilot, rare: RareCells, last: Floats
) -> tuple[str, ...]:
    """A warning if moves that are not a Markov basis left cells unchanged that should vary.

    `last` begins with the core on which the pilot run ended.
    """
    if movable is None:
        return ()
    cores = CoreList.of(job.fiber, job.control)
    if cores is None:
        means = job.fiber.fit.expected.ravel()
        varies = movable.ravel() & (means >= LEAST_JUDGED)
        remedy = THIN_MORE
    else:
        # A cell that is free in the fit may still be the same in every core, as counts are whole.
        # Where all the cores can be listed, they say how each cell varies.
        means, varies = cores.chances @ cores.cores, cores.unsettled()
        remedy = Message("Use ", Setting("method", "direct"), ".")
    stuck = varies & ~pilot.changed[: len(means)]
    stuck[rare.missed(pilot.changed, last, means)] = True
    if not stuck.any():
        return ()
    problem = (
        f"Mixing is in doubt: the moves are not a Markov basis, and {stuck.sum():,} cells or block "
        "sums never changed in a pilot run."
    )
    return (Message(problem, remedy=remedy),)
