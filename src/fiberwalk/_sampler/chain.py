"""The two chains: the paper's on the whole table, and the heat bath on the core."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._fit.fiber import Fiber
from fiberwalk._native import chains as native
from fiberwalk._native.moves import Rectangles
from fiberwalk._native.scorers import Keeper, Scorer, Term
from fiberwalk._sampler.control import Control, stream
from fiberwalk._sampler.direct import Refinement
from fiberwalk._sampler.enumeration import CoreList
from fiberwalk._sampler.pilot import Pace, find_pace
from fiberwalk._sampler.proposals import Proposal, core_proposal, table_proposal
from fiberwalk._types import Floats, Ints, Words

# Keys of random streams. Independent draws use 0.
_CHAIN, _REFINEMENT, _PILOT = 1, 2, 3
# Cells that the pilot run follows, beside the core's.
_MOST_WATCHED = 50_000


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
    pace: Pace | None = None
    warnings: tuple[str, ...] = ()

    def cost(self, term: Term | None) -> float:
        """Rough nanoseconds for one kept table."""
        reading = min(len(self.start), 4 * self.thin) * (1 if term is Term.PEARSON else 3)
        finish = reading if self.refinement is None else self.refinement.cost(term)
        return self.thin * self.step_cost + finish

    def first_state(self, seeds: "np.random.SeedSequence", index: int) -> ChainState:
        return ChainState(self.start, stream(seeds, _CHAIN, index))

    def open(self, state: ChainState) -> native.Chain:
        """A kernel that walks the state's arrays in place."""
        return self.kernel(state.table, self.proposal.recipe.make(), state.rng, self.thin)

    def reader(
        self, chain: native.Chain, state: ChainState, scorer: Scorer
    ) -> Callable[[Floats, Ints], None]:
        """A function that fills an array with the scores of the chain's next tables."""
        if self.refinement is None:
            scorer(state.table)
            return lambda out, stop: chain.run(scorer, out, stop)
        drawer = self.refinement.drawer(chain, scorer)
        drawer.seed(stream(np.random.SeedSequence(state.rng.tolist()), _REFINEMENT))
        return drawer.run


def metropolis_sampler(fiber: Fiber) -> ChainSampler:
    proposal = table_proposal(fiber)
    basic = proposal.recipe.kernel is Rectangles and fiber.core.sum() < 2**32
    kernel = native.BasicMetropolis if basic else native.Metropolis
    cost = (proposal.cost + (6 if basic else 20)) * _cache_penalty(fiber.table.size)
    return ChainSampler("metropolis", kernel, proposal, fiber.table.ravel(), None, cost)


def collapsed_sampler(fiber: Fiber) -> ChainSampler:
    proposal = core_proposal(fiber)
    refinement = None if fiber.core.shape == fiber.table.shape else Refinement.of(fiber)
    cost = proposal.cost + 200 * _cache_penalty(fiber.core.size) ** 0.5
    return ChainSampler(
        "collapsed", native.HeatBath, proposal, fiber.core.ravel(), refinement, cost
    )


def nearby_tables(fiber: Fiber, count: int) -> Ints:
    """Some tables of the fiber, always the same ones. They follow no particular law."""
    tables = np.repeat(fiber.table[None], count, axis=0)
    if fiber.dof:
        moves, state = table_proposal(fiber).recipe.make(), stream(np.random.SeedSequence(0))
        chain = native.HeatBath(fiber.table.flatten(), moves, state, min(4 * fiber.dof, 2000))
        chain.run(Keeper(tables.reshape(count, -1)), np.empty(count), Control().stop)
    return tables


def _cache_penalty(cells: int) -> float:
    return 1 if cells < 100_000 else 4


def tuned(
    sampler: ChainSampler,
    fiber: Fiber,
    burn_in: int | None,
    thin: int | None,
    seeds: "np.random.SeedSequence",
    control: Control,
    far_apart: bool = False,
) -> ChainSampler:
    """Fill in burn-in and thinning from a pilot run.

    Only the paper's chain on a Markov basis skips the pilot when both are given. In the others,
    the statistic's own trace would not show whether the core is moving.
    """
    proposal, on_core = sampler.proposal, sampler.method == "collapsed"
    if not (burn_in is None or thin is None or on_core or proposal.movable is not None):
        return replace(sampler, burn_in=burn_in, thin=thin, warnings=proposal.warnings)

    def watch(values: Ints | Floats) -> Floats:
        if len(values) == fiber.core.size:
            return values.astype(float)
        core = fiber.design.collapse(values.reshape(fiber.table.shape))
        return np.concatenate(
            [core.ravel(), values[:: 1 + len(values) // _MOST_WATCHED]], dtype=float
        )

    state = ChainState(sampler.start.copy(), stream(seeds, _PILOT))
    expected = (fiber.fit.expected if on_core else fiber.expected).ravel()
    spacing = max(4, (fiber.fit.dof if on_core else fiber.dof) // 2)
    pace = find_pace(
        sampler.open(state), state.table, expected, watch, spacing, sampler.step_cost, control
    )
    if thin is None and far_apart:
        thin = 2 * pace.slowest
    elif thin is None:
        thin = max(pace.typical // 2, pace.slowest // 4)
        if sampler.refinement is not None:  # Steps are worth taking while refining costs more.
            affordable = sampler.refinement.cost(Term.PEARSON) / sampler.step_cost
            thin = max(thin, min(int(affordable), 2 * pace.slowest))
    warnings = proposal.warnings + _doubts(proposal, fiber, pace, control)
    burn_in = pace.burn_in if burn_in is None else burn_in
    return replace(sampler, burn_in=burn_in, thin=thin, pace=pace, warnings=warnings)


def _doubts(proposal: Proposal, fiber: Fiber, pace: Pace, control: Control) -> tuple[str, ...]:
    if proposal.movable is None:
        return ()
    changed = pace.changed[: fiber.core.size].reshape(fiber.core.shape)
    stuck = int((proposal.movable & ~changed & (fiber.fit.expected >= 0.2)).sum())
    remedy = "Raise `thin` a hundredfold, and see whether the p-value holds."
    cores = CoreList.of(fiber, control)
    if cores is not None:  # Whole numbers can pin a cell that the fit leaves free. The list knows.
        stuck, remedy = int((cores.unsettled() & ~changed.ravel()).sum()), 'Use method="direct".'
    if not stuck:
        return ()
    return (
        f"Mixing is in doubt: the moves are not a Markov basis, and {stuck:,} cells or block sums "
        f"never changed in a pilot run. {remedy}",
    )
