"""Tables that walk under one law after another, and are copied or dropped by weight in between."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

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
_SURPRISE, _LOG_WEIGHT = range(2)


@dataclass(frozen=True)
class Law:
    """Proportional to (1 / ∏ x!) ** power, on the tables whose statistic is at least `floor`."""

    power: float = 1.0
    floor: float = -np.inf


@dataclass(frozen=True, eq=False)
class Ground:
    """What every population of one job shares. It is picklable, and nothing changes it."""

    reader: Reader
    # Its tables start every population.
    sampler: Sampler
    moves: Recipe
    # Set if the moves are those of items, whose tables are held packed.
    packing: Packing | None
    observed: Ints
    expected: Floats
    # The largest count that each cell's row and column allow.
    room: Floats
    # What a walk's length is measured in: the degrees of freedom, or a share of the items.
    dof: int
    surprise: CellStatistic
    log_factorials: Floats
    # Of a step under a law without a floor, and what a floor adds.
    step_cost: float
    floor_cost: float

    @classmethod
    def of(cls, job: Job, sampler: Sampler, items: Layout | None = None) -> "Ground":
        """The walks move items if their layout is given, and otherwise cells."""
        from scipy.special import gammaln

        fiber, reader = job.fiber, job.reader
        room = np.minimum.outer(fiber.row_sums, fiber.col_sums).ravel().astype(float)
        beyond_lookup = fiber.expected.max() > _MOST_LOOKED_UP / 2
        reading = costs.CELL_SUM if reader.term is not None else reader.cost + fiber.table.size
        reading += costs.USER_FUNCTION * isinstance(reader, UserStatistic)
        if items is None:
            proposal = table_proposal(fiber)
            moves, step_cost = balanced(proposal, fiber), costs.step(proposal.cost, beyond_lookup)
            reading *= costs.SCORED_STEPS
            packing = None
        else:
            moves, step_cost = Recipe(ItemMoves, items), items.tempered_step_cost
            packing = Packing.of(fiber, items, reader)
            # A ratio with one degree of freedom has few values, and remembers them.
            if reader.term is not None or (isinstance(reader, LikelihoodRatio) and reader.dof == 1):
                reading = costs.ITEM_READING
        return cls(
            reader=reader,
            sampler=sampler,
            moves=moves,
            packing=packing,
            observed=fiber.table.ravel(),
            expected=fiber.expected.ravel(),
            room=room,
            dof=walked_size(fiber, items),
            surprise=CellStatistic(fiber, "probability"),
            log_factorials=gammaln(np.arange(min(room.max() + 1, _MOST_LOOKED_UP)) + 1.0),
            step_cost=step_cost,
            floor_cost=reading,
        )

    @property
    def width(self) -> int:
        """How many numbers a table is held in."""
        return self.observed.size if self.packing is None else self.packing.width

    def held(self, tables: Ints) -> tuple[Ints, Floats]:
        """Flat tables as a population holds them, and their surprises, plus some constant."""
        packing = self.packing
        if packing is None:
            surprises = np.empty(len(tables))
            score_all(CellSum(self.surprise.terms), tables, surprises)
            return tables, surprises
        packed = np.array([packing.pack(table) for table in tables])
        return packed, np.array([packing.surprise(each) for each in packed])

    def whole(self, held: Ints) -> Ints:
        packing = self.packing
        return held if packing is None else np.array([packing.unpack(each) for each in held])

    def tightness(self, power: float) -> Floats:
        """A guess at 1 / variance. A cell varies as a Poisson count does, more widely at a low
        power, and more again if its fit is small, but never beyond what its margins allow."""
        if self.packing is not None:  # Moves of items have no length to choose.
            return np.empty(0)
        variance = (self.expected + 0.25 * (1 / power - 1)) / power
        return 1 / (np.minimum(variance, self.room**2 / 8) + 1e-9)

    def cost(self, law: Law, steps: int) -> float:
        """Of one table's walk."""
        each = self.step_cost + (self.floor_cost if law.floor > -np.inf else 0)
        return steps * each + costs.WALKED_CELL * self.width


def walked_size(fiber: Fiber, items: Layout | None) -> int:
    """A few rounds of item moves do what some eight moves for each degree of freedom would."""
    return fiber.dof if items is None else items.steps // 4


class Population:
    """Some independent groups of tables, all of one size. They start under the null law."""

    def __init__(
        self, ground: Ground, groups: int, size: int, state: Words, control: Control
    ) -> None:
        self._ground, self._control, self._shape = ground, control, (groups, size)
        self._function = ground.reader if isinstance(ground.reader, UserStatistic) else None
        self._scorer = None if self._function else ground.reader.evaluator(control).scorer
        self._walker = _walker(ground, self._scorer, branch(state, 0))
        self._rng = np.random.default_rng(branch(state, 1))
        drawn = [
            ground.held(tables)
            for group in range(groups)
            for tables in _draw(ground, size, branch(state, 2, group), control)
        ]
        self.tables, surprises = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
        self._marks = np.zeros((groups * size, 2))
        # Surprises are measured from the observed table's.
        self._observed, origin = ground.held(ground.observed[None])
        self._marks[:, _SURPRISE] = surprises - origin
        # For each group, the log of its law's total mass over the null law's.
        self.log_mass = np.zeros(groups)
        # The share of the last walk's steps that changed a table.
        self.acceptance = 1.0

    @property
    def surprises(self) -> Floats:
        return self._marks[:, _SURPRISE]

    def values(self) -> Floats:
        """The statistic of each table."""
        return self._read(self.tables)

    def walk(self, law: Law, steps: int) -> None:
        """Move each table. They must follow `law` already."""
        if self._function is not None and law.floor > -np.inf:
            self._walk_in_step(law, steps)
        else:
            self._run(self.tables, self._marks, law, Law(law.power), 1, steps)

    def shift(self, law: Law, target: Law) -> None:
        """Copy and drop tables that follow `law`, so that they follow `target`."""
        log_weights = (law.power - target.power) * self.surprises
        if target.floor > law.floor:
            log_weights[self.values() < target.floor] = -np.inf
        self._resample(log_weights)

    def advance(self, law: Law, target: Law, steps: int) -> None:
        """`walk` and then `shift`, but with weights taken all along the walk where that is free."""
        if self._function is not None and target.floor > -np.inf:
            self.walk(law, steps)
            self.shift(law, target)
            return
        looks = min(_LOOKS, steps)
        self._run(self.tables, self._marks, law, target, looks, -(-steps // looks))
        self._resample(self._marks[:, _LOG_WEIGHT])

    def restart(self) -> None:
        """Every table becomes the observed one."""
        self.tables[:], self._marks[:, _SURPRISE] = self._observed, 0

    def _run(
        self, tables: Ints, marks: Floats, law: Law, target: Law, looks: int, spacing: int
    ) -> None:
        ground, walker, control = self._ground, self._walker, self._control
        tightness = ground.tightness(law.power)
        before, steps = walker.accepted, looks * spacing
        arguments = tables, marks, tightness, law, target, looks, spacing, control.stop
        control.call(len(tables) * ground.cost(law, steps), walker.walk, *arguments)
        self.acceptance = (walker.accepted - before) / (steps * len(tables))
        if walker.failed:
            raise RuntimeError("A table's statistic could not be computed, so no p-value can.")

    def _walk_in_step(self, law: Law, steps: int) -> None:
        """For a function in Python: all tables take one step, and it judges them together."""
        free, accepted = Law(law.power), 0
        for _ in range(steps):
            tables, marks = self.tables.copy(), self._marks.copy()
            self._run(tables, marks, free, free, 1, 1)
            moved = np.flatnonzero((tables != self.tables).any(axis=1))
            moved = moved[self._read(tables[moved]) >= law.floor]
            self.tables[moved], self._marks[moved] = tables[moved], marks[moved]
            accepted += len(moved)
        self.acceptance = accepted / (steps * len(self.tables))

    def _read(self, tables: Ints) -> Floats:
        values, function = np.empty(len(tables)), self._function
        if function is None:
            assert self._scorer is not None
            walker, cost = self._walker, len(tables) * (self._ground.reader.cost + tables.shape[1])
            if isinstance(walker, ItemWalker):
                self._control.call(cost, walker.score_all, tables, values)
            else:
                self._control.call(cost, score_all, self._scorer, tables, values)
            return values
        for start in range(0, len(tables), function.batch):
            part = self._ground.whole(tables[start : start + function.batch])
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
        copies = np.diff(np.minimum(ends, size), axis=1, prepend=0).astype(np.int64).ravel()
        self.tables = np.repeat(self.tables, copies, axis=0)
        self._marks = np.repeat(self._marks, copies, axis=0)


def _walker(ground: Ground, scorer: Scorer | None, state: Words) -> Walker:
    moves, fit = ground.moves.make(), ground.expected
    if ground.packing is not None:
        assert isinstance(moves, ItemMoves)
        return ItemWalker(moves, scorer, ground.packing, state)
    inverse = np.divide(1, fit, out=np.zeros(len(fit)), where=fit > 0)
    return Walker(moves, scorer, inverse, ground.log_factorials, state)


def _draw(ground: Ground, count: int, state: Words, control: Control) -> Iterator[Ints]:
    """Batches of flat tables of the null law. A chain is a new one, with its own burn-in."""
    sampler, cells = ground.sampler, ground.observed.size
    batch = count if ground.packing is None else min(1 + _BATCH_CELLS // cells, count)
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
