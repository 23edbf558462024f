"""A pilot run chooses a schedule: the laws that lead from the null law to its tail.

There are two kinds, which fail in different ways when the tail has several parts.

- A *cold* schedule keeps the null law's temperature, and gives ever more weight to large values of
  the statistic. It can lose a part that is very rare at the lower values.
- A *hot* schedule first flattens the null law until the tail is common, and cools again inside the
  tail. It can lose a part that has few tables, each of them likely.

Every law is as far from the last as the pilot's tables allow. The numbers below decide how much an
estimate costs, and none of them can bias it. The stride, the changes and the acceptance gave
the least time to a given error on seven tests of 4×4 to 8×8 tables. The others are round figures.
"""

from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.whole_tables import UserStatistic
from fiberwalk._engines.sampled.tail.laws import Law
from fiberwalk._engines.sampled.tail.population import Population, Problem, Walk
from fiberwalk._limits import OutOfReachError
from fiberwalk._types import Floats, Words

PILOT_TABLES = 64
# The standard deviation of the log weights between one law and the next.
_STRIDE = 0.4
# The tables below the observed value are dropped once this share has reached it.
_REACHED = 0.3
# Heating also ends when the mean energy has risen this many times as far as the observed one, or
# when the law is all but uniform: its log probabilities deviate by less than this.
_OVERSHOOT, _UNIFORM = 1.5, 0.3
# A walk should change the table this many times for each degree of freedom, but takes at most
# so many steps for each.
_CHANGES, _MOST_STEPS = 4, 24
# Small fibers need more steps for their size, so this is added to their degrees of freedom.
_SPARE = 2
# For how many stages all its tables may have one value before the pilot gives up climbing.
_PATIENCE = 8
# Steps are lengthened while more than this share of them are taken, up to so many times.
_ACCEPTANCE, _MOST_REACH = 0.4, 30


@dataclass(frozen=True)
class Stage:
    """Take the walk, and then pass from its law to `target`."""

    walk: Walk
    target: Law


@dataclass(frozen=True, eq=False)
class Schedule:
    stages: tuple[Stage, ...]
    # Of taking one table through it.
    cost: float
    # Rows of a value of the statistic, and log10 of the pilot's rough chance of reaching it.
    curve: Floats


class Pilot:
    """One group of tables, which finds one schedule."""

    def __init__(self, problem: Problem, state: Words, control: Control, most_cost: float) -> None:
        """It raises OutOfReachError as soon as one table would cost more than `most_cost`."""
        self._problem, self._most_cost = problem, most_cost
        self._population = Population(problem, 1, PILOT_TABLES, state, control)
        self._walk = Walk(Law(), _CHANGES * (problem.size + _SPARE))
        self._values = self._population.values()
        self._stages: list[Stage] = []
        self._curve: list[tuple[float, float]] = []
        self._cost = 0.0

    def schedule(self, hot: bool) -> Schedule:
        if hot:
            self._heat()
        self._climb()
        self._cool()
        return Schedule(tuple(self._stages), self._cost, np.array(self._curve).reshape(-1, 2))

    def _has_arrived(self) -> bool:
        return bool(np.mean(self._values >= self._problem.threshold) >= _REACHED)

    def _heat(self) -> None:
        population = self._population
        enough = (1 - _OVERSHOOT) * population.energies.mean()
        while not self._has_arrived() and population.energies.mean() < enough:
            beta, spread = self._walk.law.beta, float(population.energies.std())
            # Tables that are all alike may be so because the others are still rare.
            if beta * spread < _UNIFORM and beta < (0.2 if spread else 1e-3):
                return
            # If beta falls by a share 1 / k, the weights have no moment of order k.
            self._go(Law(beta - _STRIDE / max(spread, 4 * _STRIDE / beta)))

    def _climb(self) -> None:
        """Steepens a ramp from just below the present values to the observed one."""
        top, unit, failures = self._problem.threshold, 0.0, 0
        if isinstance(self._problem.reader, UserStatistic):
            unit = min(abs(top), float(np.median(np.abs(self._values))))
        line = Law(self._walk.law.beta, unit=unit).with_ramp(float(self._values.min()), top)
        while not self._has_arrived():
            logs, exponent = line.log_ramp(self._values), self._walk.law.exponent
            failures = failures + 1 if np.allclose(logs, logs[0], rtol=1e-9, atol=0) else 0
            if failures > _PATIENCE:
                # The repeats have more tables, and may get there. The pilot goes on from the one
                # table that is known to be in the tail.
                self._population.restart()
                self._population.log_mass[:] = -np.inf
                break
            # Here too the spread can be small because the higher values are still rare.
            rise = _STRIDE / max(float(logs.std()), _STRIDE / ((1 + exponent) / 3))
            self._go(replace(line, exponent=exponent + rise))
        self._go(Law(line.beta, top))

    def _cool(self) -> None:
        while (law := self._walk.law).beta < 1:
            rise = _STRIDE / max(float(self._population.energies.std()), _STRIDE / law.beta)
            self._go(replace(law, beta=min(law.beta + rise, 1.0)))

    def _go(self, target: Law) -> None:
        problem, population, walk = self._problem, self._population, self._walk
        self._stages.append(Stage(walk, target))
        self._cost += problem.cost(walk)
        # The first walk that reads the statistic can cost more than all before it.
        if max(self._cost, problem.cost(replace(walk, law=target))) > self._most_cost:
            raise OutOfReachError("the tail is too far away for a table of this size")
        self._note_chance()
        population.shift(walk.law, target)
        population.walk(replace(walk, law=target))
        each = _CHANGES / max(population.acceptance, _CHANGES / _MOST_STEPS)
        reach = walk.reach * (population.acceptance / _ACCEPTANCE) ** 0.5
        reach = min(max(reach, 1), _MOST_REACH)
        self._walk = Walk(target, int((problem.size + _SPARE) * each), reach)
        self._values = population.values()

    def _note_chance(self) -> None:
        """Of the tables' median value, by weighting them back to the null law."""
        population, value = self._population, float(np.median(self._values))
        if value < self._problem.threshold:
            log_weights = population.log_weights(self._walk.law, Law(threshold=value))
            log_chance = population.log_mass[0] + np.logaddexp.reduce(log_weights)
            self._curve.append((value, (log_chance - np.log(PILOT_TABLES)) / np.log(10)))
