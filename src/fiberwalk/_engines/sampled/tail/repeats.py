"""Independent repeats of a schedule, whose spread gives the error of their mean.

One repeat takes a group of tables through the schedule. The product of its mean weights is an
unbiased estimate of the p-value however well the walks mix, as the schedule was fixed beforehand.
"""

from dataclasses import dataclass, replace
from math import expm1, hypot, inf, log, sqrt

import numpy as np

from fiberwalk._core.job import Job
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import TAIL, stream
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._core.tally.tally import BELOW, Tally
from fiberwalk._engines.sampled.tail.population import Population, Problem
from fiberwalk._engines.sampled.tail.schedules import PILOT_TABLES, Schedule
from fiberwalk._types import Floats, Words

# The repeats of a round. With this many, the t law of their mean has a deviation of 1.03.
_REPEATS = 32
# The tables of a repeat: the fewest, and the most before further repeats are added instead.
_FEWEST_TABLES, _MOST_TABLES = 16, 2048
LEAST_EFFORT = _REPEATS * _FEWEST_TABLES
# A task has about this many tables, or one repeat, and if it can no more cells than this.
_TASK_TABLES, _TASK_CELLS = 256, 1 << 22
# A user's function is called at every step, so its tasks have more.
_FUNCTION_TASK_TABLES = 1024
# The quartiles of the repeats may raise their error by at most this factor.
_MOST_RAISED = 1.5
# The distance between the quartiles of the standard normal law.
_QUARTILE_RANGE = 1.349


@dataclass(frozen=True, eq=False)
class TailEstimate:
    # Weighted tables of the tail. Their mass, over `tables`, estimates the p-value.
    tally: Tally
    tables: float
    relative_error: float
    # How many equal and independent repeats the error rests on.
    repeats: float
    # Rows of a value of the statistic, and log10 of a rough chance of reaching it.
    curve: Floats

    @property
    def log_chance(self) -> float:
        return self.tally.log_tail - log(self.tables)

    def whole_tally(self) -> Tally:
        """Of the whole fiber. The mass below the observed value is what the tail leaves."""
        whole = Tally.merged([self.tally])
        rest = np.full((1, 3), -np.inf)
        left = self.tables - np.exp(self.tally.log_tail)
        rest[0, BELOW] = np.log(left) if left > 0 else -np.inf
        whole.add_summed(rest)
        return whole


@dataclass(frozen=True)
class Round:
    repeats: int
    tables: int
    # How many times longer the walks are than the schedule says.
    stretch: int = 1

    @property
    def effort(self) -> int:
        """The cost, in units of the schedule's."""
        return self.repeats * self.tables * self.stretch

    @classmethod
    def of(cls, effort: float, stretch: int, cells: int) -> "Round":
        """A round of at most this effort, or else the least round."""
        most = max(min(_MOST_TABLES, _TASK_CELLS // cells), _FEWEST_TABLES)
        tables = max(int(min(effort / _REPEATS / stretch, most)), _FEWEST_TABLES)
        return cls(max(int(effort / tables / stretch), _REPEATS), tables, stretch)


@dataclass(frozen=True, eq=False)
class _Ends:
    """Where some repeats ended: the log of each one's estimate, and its tables' statistics."""

    log_chances: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class _Task:
    problem: Problem
    schedule: Schedule
    part: Round
    state: Words
    control: Control

    def __call__(self) -> _Ends:
        part = self.part
        population = Population(self.problem, part.repeats, part.tables, self.state, self.control)
        for stage in self.schedule.stages:
            walk = replace(stage.walk, steps=stage.walk.steps * part.stretch)
            population.advance(walk, stage.target)
        self.control.progress.count(part.repeats)
        return _Ends(population.log_mass, population.values())


class Repeats:
    """All the repeats so far. Each counts as much as its cost, which was fixed before it ran."""

    def __init__(self, job: Job, problem: Problem, schedule: Schedule, key: int) -> None:
        """`key` keeps their random streams apart from those of another schedule."""
        self._job, self._problem, self.schedule, self._key = job, problem, schedule, key
        self._tally = Tally(*job.reader.ties())
        self._log_chances, self._efforts = np.empty(0), np.empty(0)
        # For each round, its effort times the relative error that its quartiles point to.
        self._quartile_errors: list[float] = []
        self._stretch, self.least_cost = 1, LEAST_EFFORT * schedule.cost

    def start(self, most_cost: float) -> None:
        """A repeat of many stages needs more tables, or it is too skewed to show its error."""
        effort = _REPEATS * max(_FEWEST_TABLES, len(self.schedule.stages) / 2)
        self.run(Round.of(min(effort, most_cost / self.schedule.cost), 1, self._problem.width))

    def extend(self, cost: float) -> None:
        """Runs a round of about this cost, unless that is less than the least."""
        if cost < self.least_cost:
            return
        # Tables that forgot their past at every stage would do far better, so walk them further.
        variance = self.relative_error**2 * self.effort / self._stretch if self.effort else 0
        if variance > len(self.schedule.stages):
            self._stretch *= 3
        self._stretch = max(min(self._stretch, int(cost / self.least_cost / 2)), 1)
        self.run(Round.of(cost / self.schedule.cost, self._stretch, self._problem.width))

    def run(self, plan: Round) -> None:
        job, pool = self._job, self._job.options.pool
        most = _FUNCTION_TASK_TABLES if isinstance(job.reader, UserStatistic) else _TASK_TABLES
        each = max(min(most, _TASK_CELLS // self._problem.width) // plan.tables, 1)
        sizes = [min(each, plan.repeats - start) for start in range(0, plan.repeats, each)]
        tasks = [
            _Task(
                self._problem,
                self.schedule,
                Round(size, plan.tables, plan.stretch),
                stream(job.options.seeds, TAIL, self._key, 1 + len(self._quartile_errors), index),
                job.control,
            )
            for index, size in enumerate(sizes)
        ]
        if not job.reader.thread_safe and pool.workers is None:
            pool = replace(pool, workers=1)
        found = pool.run(tasks, plan.effort * self.schedule.cost, job.control, sizes)
        for ends in found:
            log_weights = np.repeat(ends.log_chances + np.log(plan.stretch), plan.tables)
            self._tally.add(ends.values[:, None], log_weights)
        log_chances = np.concatenate([ends.log_chances for ends in found])
        self._log_chances = np.append(self._log_chances, log_chances)
        self._efforts = np.append(self._efforts, [plan.tables * plan.stretch] * plan.repeats)
        self._quartile_errors.append(plan.effort * _quartile_error(log_chances))

    @property
    def effort(self) -> float:
        return float(self._efforts.sum())

    @property
    def spent(self) -> float:
        return (self.effort + PILOT_TABLES) * self.schedule.cost

    @property
    def worth(self) -> float:
        """How many equal repeats would tell as much about the error."""
        return self.effort**2 / float((self._efforts**2).sum())

    @property
    def log_chance(self) -> float:
        """The log of the mean."""
        return float(np.logaddexp.reduce(self._log_chances + np.log(self._efforts / self.effort)))

    @property
    def relative_error(self) -> float:
        """Of the mean. It is infinite if no repeat reached the tail.

        Repeats are skewed, so a round that happens to lack the largest has both a low mean and a
        low variance. Its quartiles are less affected, and may raise the error.
        """
        top = self._log_chances.max()
        if top == -np.inf:
            return np.inf
        shares, chances = self._efforts / self.effort, np.exp(self._log_chances - top)
        gaps = shares * (chances / (shares * chances).sum() - 1)
        seen = float(np.sqrt((gaps**2).sum() / (1 - 1 / self.worth)))
        feared = min(hypot(*self._quartile_errors) / self.effort, _MOST_RAISED * seen)
        # Repeats that agree exactly have still seen only so many tables.
        return max(seen, feared, 1 / self.effort)

    def estimate(self, error: float) -> TailEstimate:
        return TailEstimate(self._tally, self.effort, error, self.worth, self.schedule.curve)


def _quartile_error(log_chances: Floats) -> float:
    """The relative error of a mean of as many log-normal repeats with the same quartiles."""
    ordered, outside = np.sort(log_chances), len(log_chances) // 4
    low, high = float(ordered[outside]), float(ordered[-1 - outside])
    if not high - low < 20:  # One of them may be minus infinity.
        return inf
    return sqrt(expm1(((high - low) / _QUARTILE_RANGE) ** 2) / len(ordered))
