"""Tables that walk under one law after another, and are copied or dropped by weight in between."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.costs import tails as costs
from fiberwalk._core.job import Job
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import branch
from fiberwalk._core.statistics.base import Reader
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._engines.sampled.chain import ChainState
from fiberwalk._engines.sampled.direct import DirectSampler
from fiberwalk._engines.sampled.moves.items import Layout
from fiberwalk._engines.sampled.moves.proposals import Recipe, table_proposal
from fiberwalk._engines.sampled.runs import Sampler
from fiberwalk._engines.sampled.tail.laws import Law
from fiberwalk._engines.sampled.tail.moves import balanced
from fiberwalk._engines.sampled.tail.packing import Packing
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import CellSum, Keeper, Scorer
from fiberwalk._native.sampled.items import ItemMoves
from fiberwalk._native.sampled.tempered import ItemWalker, Walker, score_all
from fiberwalk._types import Floats, Ints, Words

# Log factorials are looked up below this count.
_MOST_LOOKED_UP = 1 << 16
# Whole tables are drawn for packing in batches of about this many cells.
_BATCH_CELLS = 1 << 18
# A walk looks at its table at most this many times.
_LOOKS = 8
# The columns of a population's marks.
_ENERGY, _LOG_WEIGHT = range(2)


@dataclass(frozen=True)
class Walk:
    """So many steps of a chain that keeps `law`. They are `reach` times their usual length."""

    law: Law
    steps: int
    reach: float = 1.0


@dataclass(frozen=True, eq=False)
class Problem:
    """What every population of one job shares. It is picklable, and nothing changes it."""

    reader: Reader
    # The tail is the tables whose statistic is at least this: the observed value, less rounding.
    threshold: float
    # Draws the tables that every population starts from.
    sampler: Sampler
    moves: Recipe
    # Set if the moves are those of items, whose tables are held packed.
    packing: Packing | None
    observed: Ints
    expected: Floats
    # The largest count that each cell's row and column allow.
    room: Floats
    # What a walk's length is measured in: the degrees of freedom, or a share of the items.
    size: int
    energy: CellStatistic
    log_factorials: Floats
    # Of a step under a law that does not read the statistic, and what reading it adds.
    step_cost: float
    reading_cost: float

    @classmethod
    def of(cls, job: Job, sampler: Sampler, items: Layout | None = None) -> "Problem":
        """The walks move items if their layout is given, and otherwise cells."""
        fiber, reader = job.fiber, job.reader
        room = np.minimum.outer(fiber.row_sums, fiber.col_sums).ravel().astype(float)
        looked_up = min(1 << int(room.max()).bit_length(), _MOST_LOOKED_UP)
        beyond_lookup = fiber.expected.max() > _MOST_LOOKED_UP / 2
        # A ratio with one degree of freedom has few values, and remembers them.
        is_remembered = isinstance(reader, LikelihoodRatio) and reader.dof == 1
        reading = reader.cost + fiber.table.size
        if reader.term is not None or is_remembered:
            reading = costs.CELL_SUM
        reading += costs.USER_FUNCTION * isinstance(reader, UserStatistic)
        if items is None:
            proposal = table_proposal(fiber)
            moves, step_cost = balanced(proposal, fiber), costs.step(proposal.cost, beyond_lookup)
            reading *= costs.SCORED_STEPS
            packing = None
        else:
            moves, step_cost = Recipe(ItemMoves, items), items.tempered_step_cost
            packing = Packing.of(fiber, items, reader)
            if reader.term is not None or is_remembered:
                reading = costs.ITEM_READING
        return cls(
            reader=reader,
            threshold=float(np.subtract(*reader.ties())[0]),
            sampler=sampler,
            moves=moves,
            packing=packing,
            observed=fiber.table.ravel(),
            expected=fiber.expected.ravel(),
            room=room,
            size=walked_size(fiber, items),
            energy=CellStatistic(fiber, "probability"),
            log_factorials=np.cumsum(np.log(np.arange(looked_up).clip(1))),
            step_cost=step_cost,
            reading_cost=reading,
        )

    @property
    def width(self) -> int:
        """How many numbers a table is held in."""
        return self.observed.size if self.packing is None else self.packing.width

    def held(self, tables: Ints) -> tuple[Ints, Floats]:
        """Flat tables as a population holds them, and their energies, plus some constant."""
        packing = self.packing
        if packing is None:
            energies = np.empty(len(tables))
            score_all(CellSum(self.energy.terms), tables, energies)
            return tables, energies
        packed = np.array([packing.pack(table) for table in tables])
        return packed, np.array([packing.energy(each) for each in packed])

    def whole(self, held: Ints) -> Ints:
        packing = self.packing
        return held if packing is None else np.array([packing.unpack(each) for each in held])

    def precisions(self, walk: Walk) -> Floats:
        """A guess at 1 / variance for each cell, which sets the length of steps. A cell varies as a
        Poisson count does, more widely at a high temperature, and more again if its fit is small,
        but never beyond what its margins allow."""
        if self.packing is not None:  # Moves of items have no length to choose.
            return np.empty(0)
        beta = walk.law.beta / walk.reach**2
        variance = (self.expected + 0.25 * (1 / beta - 1)) / beta
        return 1 / (np.minimum(variance, self.room**2 / 8) + 1e-9)

    def cost(self, walk: Walk) -> float:
        """For one table."""
        each = self.step_cost + self.reading_cost * walk.law.reads_statistic
        return walk.steps * each + costs.WALKED_CELL * self.width


def walked_size(fiber: Fiber, items: Layout | None) -> int:
    """A few rounds of item moves do what a few moves for each degree of freedom would."""
    return fiber.dof if items is None else items.steps // 4


class Population:
    """Some independent groups of tables, all of one size. They start under the null law."""

    def __init__(
        self, problem: Problem, groups: int, size: int, state: Words, control: Control
    ) -> None:
        self._problem, self._control, self._shape = problem, control, (groups, size)
        self._function = problem.reader if isinstance(problem.reader, UserStatistic) else None
        self._scorer = None if self._function else problem.reader.evaluator(control).scorer
        self._walker = _walker(problem, self._scorer, branch(state, 0))
        self._rng = np.random.default_rng(branch(state, 1))
        # Groups are independent only if each has a chain of its own. Direct draws are anyway.
        sources = 1 if isinstance(problem.sampler, DirectSampler) else groups
        drawn = [
            problem.held(tables)
            for key in range(sources)
            for tables in _draw(problem, groups * size // sources, branch(state, 2, key), control)
        ]
        self.tables, energies = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
        self._marks = np.zeros((groups * size, 2))
        # Energies are measured from the observed table's.
        self._observed, origin = problem.held(problem.observed[None])
        self._marks[:, _ENERGY] = energies - origin
        # For each group, the log of its law's total mass over the null law's.
        self.log_mass = np.zeros(groups)
        # The share of the last walk's steps that changed a table.
        self.acceptance = 1.0

    @property
    def energies(self) -> Floats:
        return self._marks[:, _ENERGY]

    def values(self) -> Floats:
        """The statistic of each table."""
        return self._read(self.tables)

    def log_weights(self, law: Law, target: Law) -> Floats:
        """What carries each table from `law` to `target`."""
        log_weights = (law.beta - target.beta) * self.energies
        if replace(law, beta=target.beta) != target:
            values = self.values()
            # A table that `law` rules out belongs to a group that has died.
            log_weights += target.log_ramp(values) - law.log_ramp(np.maximum(values, law.threshold))
        return log_weights

    def walk(self, walk: Walk) -> None:
        """Move each table. They must follow the walk's law already."""
        if self._function is not None and walk.law.reads_statistic:
            self._walk_in_step(walk)
        else:
            self._run(self.tables, self._marks, walk, walk.law, self._problem.precisions(walk))

    def shift(self, law: Law, target: Law) -> None:
        """Copy and drop tables that follow `law`, so that they follow `target`."""
        self._resample(self.log_weights(law, target))

    def advance(self, walk: Walk, target: Law) -> None:
        """`walk` and then `shift`, but with weights taken all along the walk where that is free."""
        if self._function is not None and target.reads_statistic:
            self.walk(walk)
            self.shift(walk.law, target)
        else:
            self._run(self.tables, self._marks, walk, target, self._problem.precisions(walk))
            self._resample(self._marks[:, _LOG_WEIGHT])

    def restart(self) -> None:
        """Every table becomes the observed one."""
        self.tables[:], self._marks[:, _ENERGY] = self._observed, 0

    def _run(
        self, tables: Ints, marks: Floats, walk: Walk, target: Law, precisions: Floats
    ) -> None:
        walker, control = self._walker, self._control
        looks = 1 if target == walk.law else min(_LOOKS, walk.steps)
        before, spacing = walker.accepted, -(-walk.steps // looks)
        arguments = tables, marks, precisions, walk.law, target, looks, spacing, control.stop
        control.call(len(tables) * self._problem.cost(walk), walker.walk, *arguments)
        self.acceptance = (walker.accepted - before) / (looks * spacing * len(tables))
        if walker.failed:
            raise RuntimeError("A table's statistic could not be computed, so no p-value can.")

    def _walk_in_step(self, walk: Walk) -> None:
        """For a function in Python. The kernel proposes one step for every table, and Metropolis's
        rule allows for what its law left out."""
        law, precisions, accepted = walk.law, self._problem.precisions(walk), 0
        # A ramp can pay for a step to a less likely table, which must then be proposed.
        proposal = Walk(Law(0 if law.exponent and self._problem.packing is None else law.beta), 1)
        log_ramps = law.log_ramp(np.maximum(self.values(), law.threshold))
        for _ in range(walk.steps):
            tables, marks = self.tables.copy(), self._marks.copy()
            self._run(tables, marks, proposal, proposal.law, precisions)
            moved = np.flatnonzero((tables != self.tables).any(axis=1))
            proposed = law.log_ramp(self._read(tables[moved]))
            rises = (law.beta - proposal.law.beta) * (marks[:, _ENERGY] - self.energies)[moved]
            taken = rises + log_ramps[moved] - proposed <= self._rng.exponential(size=len(moved))
            moved = moved[taken]
            self.tables[moved], self._marks[moved] = tables[moved], marks[moved]
            log_ramps[moved] = proposed[taken]
            accepted += len(moved)
        self.acceptance = accepted / (walk.steps * len(self.tables))

    def _read(self, tables: Ints) -> Floats:
        values, function = np.empty(len(tables)), self._function
        if function is None:
            assert self._scorer is not None
            walker, cost = self._walker, len(tables) * (self._problem.reader.cost + tables.shape[1])
            if isinstance(walker, ItemWalker):
                self._control.call(cost, walker.score_all, tables, values)
            else:
                self._control.call(cost, score_all, self._scorer, tables, values)
            return values
        for start in range(0, len(tables), function.batch):
            part = self._problem.whole(tables[start : start + function.batch])
            part = part.reshape(-1, *function.shape)
            read = function.read(function.arrangement.undo(part), 0)
            values[start : start + len(part)] = read[:, 0]
        return values

    def _resample(self, log_weights: Floats) -> None:
        """Systematic resampling within each group. A group without weight has a mass of 0 for
        good, and its tables no longer matter."""
        groups, size = self._shape
        log_weights = log_weights.reshape(groups, size)
        top = log_weights.max(axis=1)
        alive = top > -np.inf
        weights = np.ones((groups, size))
        weights[alive] = np.exp(log_weights[alive] - top[alive, None])
        sums = np.cumsum(weights, axis=1)
        self.log_mass += top + np.log(sums[:, -1] / size)
        ends = np.floor(sums / sums[:, -1:] * size + self._rng.random((groups, 1)))
        ends = np.minimum(ends, size).astype(np.int64)
        ends[:, 1:] -= ends[:, :-1].copy()
        copies = ends.ravel()
        self.tables = np.repeat(self.tables, copies, axis=0)
        self._marks = np.repeat(self._marks, copies, axis=0)


def _walker(problem: Problem, scorer: Scorer | None, state: Words) -> Walker:
    moves = problem.moves.make()
    if problem.packing is not None:
        assert isinstance(moves, ItemMoves)
        return ItemWalker(moves, scorer, problem.packing, state)
    reader = problem.reader
    classes = reader.refit.cell_level if isinstance(reader, LikelihoodRatio) else None
    return Walker(moves, scorer, classes, problem.width, problem.log_factorials, state)


def _draw(problem: Problem, count: int, state: Words, control: Control) -> Iterator[Ints]:
    """Batches of flat tables of the null law. A chain is a new one, with its own burn-in."""
    sampler, cells = problem.sampler, problem.observed.size
    batch = count if problem.packing is None else min(1 + _BATCH_CELLS // cells, count)
    out = np.empty((batch, cells), dtype=np.int64)
    keeper = Keeper(out)
    fill: Callable[[Floats, Ints], None]
    if isinstance(sampler, DirectSampler):
        drawer = sampler.open(keeper)
        drawer.seed(state)
        fill = drawer.run
    else:
        start = ChainState(sampler.start.copy(), state)
        chain = sampler.open(start)
        steps = sampler.burn_in
        control.call(steps * sampler.step_cost, chain.advance, steps, control.stop)
        fill = sampler.scoring(chain, start, keeper)
    for done in range(0, count, batch):
        size, keeper.position = min(batch, count - done), 0
        control.call(size * sampler.cost(None), fill, np.empty(size), control.stop)
        yield out[:size]
