"""The sampler for sparse cores: a chain that moves items, and then the exact refinement.

It is a collapsed chain like the heat bath, and is chosen where it costs less. On a large core its
pilot run reads the items and a few cells, never the whole.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fiberwalk._core.costs import budgets, draws
from fiberwalk._core.costs import items as costs
from fiberwalk._core.job import Job
from fiberwalk._core.run.streams import PILOT, stream
from fiberwalk._engines.sampled.chain import (
    THIN_MORE,
    ChainSampler,
    ChainState,
    doubts_of_cells,
    with_thinning,
)
from fiberwalk._engines.sampled.direct import Refinement
from fiberwalk._engines.sampled.moves.items import (
    Layout,
    item_layout,
    needs_relays,
    on_whole_table,
    regrouping_layout,
    sparse_layout,
    tilted,
)
from fiberwalk._engines.sampled.moves.proposals import Proposal, Recipe
from fiberwalk._engines.sampled.moves.relays import FIXED
from fiberwalk._engines.sampled.pilot import Monitor, Pilot, run_pilot
from fiberwalk._engines.sampled.rare import RareCells
from fiberwalk._engines.sampled.relays import relays_span, tried_layout
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.sampled import items as native
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message

# These are round figures.
# The rounds before the pilot run. Without them, the drift away from an observed table that is far
# out would pass for slow mixing.
_WARM_UP = 16
# The most single cells that the pilot run follows. It bounds the cost of reading them.
_MOST_MONITORED = 5000
# Up to this size, the pilot run for a model of many levels can afford to follow every cell.
_LARGEST_WHOLE_CORE = 100_000
# A pilot run reads every item for each table, so its cost sets this limit on the last resort.
_MOST_IN_LAST_RESORT = 500_000
# A sum that never changed is in doubt if it is this far from its fit. A whole number that is the
# same in nearly all tables should be the one nearest to its mean.
_FAR_FROM_FIT = 0.5
# Tables that must be independent are so many of the slowest lags apart. That leaves an
# autocorrelation of at most 0.7^8 = 0.06.
_INDEPENDENT_LAGS = 8


def item_sampler(job: Job, before_direct: bool) -> ChainSampler:
    """Raises OutOfReachError if another engine would do better."""
    fiber = job.fiber
    wants_relays = needs_relays(fiber)
    if wants_relays:
        if before_direct:
            raise OutOfReachError("another engine may be cheaper")
        items = int(fiber.core.sum(where=fiber.fit.free))
        by_cells = costs.renewal_by_cells(fiber.fit.dof, fiber.core.size, items)
        is_sparse = costs.relay(costs.HOPS_FOR_AN_ITEM * items) < costs.GENERAL_MOVES * by_cells
        if is_sparse and relays_span(fiber, job.control):
            return _relay_sampler(job, by_cells)
    layout = item_layout(fiber)
    sampler = _untuned(fiber, layout)
    renewal = layout.cost + costs.READING * layout.listed
    finish = _finishing_cost(sampler, job)
    direct = draws.CORE_CELL * fiber.core.size + finish
    is_cheap = costs.GAIN_OVER_DIRECT * (renewal + finish) < direct and not wants_relays
    if before_direct != is_cheap:
        raise OutOfReachError("another engine is cheaper")
    by_cells = costs.renewal_by_cells(fiber.fit.dof, fiber.core.size, layout.listed)
    if renewal > by_cells:
        raise OutOfReachError("it has more items than are worth moving singly")
    return _tuned(sampler, layout, job, by_cells)


def sampler_without_basis(job: Job) -> ChainSampler:
    """The last resort, which is kept however it mixes. Raises OutOfReachError if the items are too
    many for a pilot run."""
    if job.fiber.core.sum(where=job.fiber.fit.free) > _MOST_IN_LAST_RESORT:
        raise OutOfReachError("it has too many items")
    if relays_span(job.fiber, job.control):
        return _relay_sampler(job, np.inf)
    layout = regrouping_layout(job.fiber)
    # The warning is certain, so a long pilot run would only put it off.
    sampler = _tuned(_untuned(job.fiber, layout), layout, job, np.inf, budgets.PILOT_ROUND / 16)
    doubt = Message(
        "Mixing is in doubt: the model has so many subtables, in so large a table, that no moves "
        "were found that are likely to reach all of the fiber.",
        remedy="Use fewer subtables, or merge rare categories.",
    )
    return replace(sampler, warnings=(doubt,))


def _relay_sampler(job: Job, by_cells: float) -> ChainSampler:
    layout = tried_layout(job.fiber, stream(job.options.seeds, PILOT, 1), job.control)
    return _tuned(_untuned(job.fiber, layout), layout, job, by_cells)


def tilted_sampler(job: Job, tilts: Floats) -> ChainSampler:
    """For the law times exp(sum of tilts × table), whose fit the job's fiber must have.

    Raises OutOfReachError unless the table is large and sparse, and its items mix.
    """
    layout = sparse_layout(job.fiber)
    if layout is None:
        raise OutOfReachError("it is not large and sparse")
    whole = on_whole_table(job.fiber)
    layout = tilted(layout, tilts, whole.expected)
    by_cells = costs.renewal_by_cells(whole.fit.dof, whole.core.size, layout.listed)
    return _tuned(_untuned(whole, layout), layout, replace(job, fiber=whole), by_cells)


def _untuned(fiber: Fiber, layout: Layout) -> ChainSampler:
    """With no burn-in, and one round between tables."""
    step_cost = layout.cost / layout.steps
    return ChainSampler(
        method="collapsed",
        kernel=native.ItemChain,
        proposal=Proposal(Recipe(native.ItemMoves, layout), layout.description, step_cost),
        start=fiber.core.ravel(),
        refinement=None if fiber.core.shape == fiber.table.shape else Refinement.of(fiber),
        step_cost=step_cost,
        thin=layout.steps,
    )


def _finishing_cost(sampler: ChainSampler, job: Job) -> float:
    """Of refining a core and reading its table, however the core was drawn."""
    refinement = sampler.refinement
    return job.reader.cost + (0 if refinement is None else refinement.cost(job.reader.term))


def _tuned(
    sampler: ChainSampler, layout: Layout, job: Job, by_cells: float, most: float = np.inf
) -> ChainSampler:
    """Fill in burn-in and thinning. `by_cells` is what the heat bath would cost for a table,
    and `most` bounds a stage of the pilot run.

    If the items do not mix, the heat bath takes over wherever its own pilot run could finish.
    """
    state = ChainState(sampler.start.copy(), stream(job.options.seeds, PILOT))
    chain, control = sampler.open(state), job.control
    assert isinstance(chain, native.ItemChain)
    most = min(most, budgets.PILOT_ROUND)
    warm_up = min(_WARM_UP * layout.steps, int(most / 4 / sampler.step_cost))
    control.call(warm_up * sampler.step_cost, chain.advance, warm_up, control.stop)
    budget = min(most, 1000 * by_cells)
    is_first_try = budget < most
    if layout.relays is not None and is_first_try:
        budget = min(budget, most / 4)

    def pilot_of(monitor: Monitor) -> Pilot:
        return run_pilot(chain, monitor, layout.steps, sampler.step_cost, control, budget)

    fiber = job.fiber
    if _has_many_levels(layout) and layout.tilts is None and fiber.core.size <= _LARGEST_WHOLE_CORE:
        rare, expected = RareCells(fiber), fiber.fit.expected.ravel()
        pilot = pilot_of(Monitor.of_cells(state.table, expected, _as_floats, rare, search=True))
        doubts = doubts_of_cells(fiber.fit.free, job, pilot, rare, _as_floats(state.table))
    else:
        sums = _Projections(fiber, layout, chain, state.table)
        pilot = pilot_of(Monitor(sums.values, sums.deviance, sums.judged))
        stuck = int((~pilot.changed & (np.abs(sums.values() - sums.fitted) > _FAR_FROM_FIT)).sum())
        doubts = (_doubt(stuck),) if stuck else ()
    if (doubts or not pilot.settled) and is_first_try:
        raise OutOfReachError("its items do not mix")
    sampler = replace(sampler, pilot=pilot, warnings=doubts)
    return with_thinning(sampler, job, _thinning(sampler, pilot, job), bool(doubts))


def _has_many_levels(layout: Layout) -> bool:
    """Then a level may hold just a few counts, which move about but never reach part of it."""
    return layout.relays is not None or len(layout.owner_start) - 1 > 2


def _as_floats(values: Ints | Floats) -> Floats:
    return values.astype(float)


def _thinning(sampler: ChainSampler, pilot: Pilot, job: Job) -> int:
    """Whole rounds if it can be, and more of them while reading a table costs more than they do."""
    if job.reader.needs_independence:
        return _INDEPENDENT_LAGS * pilot.slowest_lag
    affordable = int(_finishing_cost(sampler, job) / sampler.step_cost)
    thin = max(pilot.typical_lag, pilot.slowest_lag // 4, min(affordable, 4 * pilot.slowest_lag))
    return thin - thin % sampler.thin or thin


def _doubt(stuck: int) -> Message:
    return Message(
        f"Mixing is in doubt: {stuck:,} cells, rows or columns that are far from their fit never "
        "changed in a pilot run.",
        remedy=THIN_MORE,
    )


class _Projections:
    """Random projections of a core, and a few other sums, which are quick to find from its items.

    Each row has the sum of a random score for the column of each of its items, and of another for
    the level. Columns have the same. Then come the sums and the places of the levels, and the
    single cells that are well filled in the fit or were occupied at the start.
    """

    def __init__(self, fiber: Fiber, layout: Layout, chain: native.ItemChain, core: Ints) -> None:
        self._chain, self._core, self._shape = chain, core, layout.level.shape
        self._expected, self._level = fiber.fit.expected.ravel(), layout.level.ravel()
        self._levels = layout.background + 1
        if layout.relays is not None:
            self._level, self._levels = layout.relays.level.ravel(), len(layout.relays.order)
        self._placed = self._levels if _has_many_levels(layout) else 0
        rows = np.flatnonzero(layout.counted_col >= 0)
        self._counted = rows * self._shape[1] + layout.counted_col[rows]
        self._row_scores, self._col_scores = (_scores(size) for size in self._shape)
        self._level_scores = np.zeros(FIXED + 1)
        self._level_scores[: self._levels] = 1 + _scores(self._levels)

        notable = (fiber.core > 0) | (fiber.fit.expected >= 0.5)
        cells = np.flatnonzero(notable & fiber.fit.free)
        self._cells = cells[:: 1 + len(cells) // _MOST_MONITORED]
        listed = fiber.fit.expected * (layout.level <= layout.background)
        self.fitted = self._of_fit(listed)
        # A fixed sum of 1 may be fitted as a little less.
        is_full = np.bincount(self._level, listed.ravel())[: self._placed] > 0.99
        others = np.concatenate([np.tile(is_full, 3), self._expected[self._cells] >= 1])
        self.judged = np.append(np.ones(len(self.fitted) - len(others), dtype=bool), others)

    def values(self) -> Floats:
        (height, width), cells = self._shape, self._chain.item_cells.astype(np.intp)
        rows, level = cells // width, self._level[cells].astype(np.intp)
        cols, scores = cells - rows * width, self._level_scores[level]
        sums = [
            np.bincount(rows, self._col_scores[cols], height),
            np.bincount(cols, self._row_scores[rows], width),
            np.bincount(rows, scores, height),
            np.bincount(cols, scores, width),
            np.bincount(level, minlength=self._levels),
            *self._places(rows, cols, level, 1.0),
        ]
        return np.concatenate([*sums, self._core[self._cells]])

    def _of_fit(self, listed: Floats) -> Floats:
        all_rows, all_cols = np.indices(self._shape, dtype=np.int32).reshape(2, -1)
        scored = listed * self._level_scores[self._level].reshape(self._shape)
        sums = [
            listed @ self._col_scores,
            self._row_scores @ listed,
            scored.sum(axis=1),
            scored.sum(axis=0),
            np.bincount(self._level, listed.ravel())[: self._levels],
            *self._places(all_rows, all_cols, self._level, listed.ravel()),
        ]
        return np.concatenate([*sums, self._expected[self._cells]])

    def _places(self, rows: Any, cols: Any, level: Any, counts: Floats | float) -> list[Floats]:
        """Where the counts of each level lie: along the diagonal, and on which side.

        The sides are scaled so that a tenth of a count on the wrong one is `_FAR_FROM_FIT`.
        """
        if not self._placed:
            return []
        places = (rows + cols) / sum(self._shape), 2.5 * np.sign(rows - cols)
        sums = (np.bincount(level, counts * x, self._levels)[: self._levels] for x in places)
        return [np.round(x, 6) for x in sums]

    def deviance(self) -> float:
        """Half of it, less the share of the cells that cannot change."""
        cells, counts = self._chain.item_cells.astype(np.intp), self._core[self._counted]
        listed = np.log(self._core[cells] / self._expected[cells]).sum()
        counted = counts @ np.log(np.maximum(counts, 1) / self._expected[self._counted])
        return round(float(listed + counted), 6)


def _scores(count: int) -> Floats:
    """Always the same ones. They have few digits, so that their sums are exact in any order."""
    return np.rint(np.random.default_rng(count).normal(size=count) * 2**16) / 2**16
