"""A pilot run chooses the laws that lead from the null law to its tail.

The route has three legs. It *heats*, by lowering the power, until tables as surprising as those of
the tail are common. It *climbs*, by raising the floor to the observed value. Then it *cools* back
to a power of 1 above that floor. Heat puts every part of the tail within reach before any is
chosen, and cooling then favours the parts that hold the most mass.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._engines.sampled.tail.population import Ground, Law, Population
from fiberwalk._limits import OutOfReachError
from fiberwalk._native.core.scorers import Term
from fiberwalk._types import Floats, Words

# The standard deviation of the log weights between one power and the next.
_STRIDE = 0.6
# The share of tables that a higher floor keeps. Heating ends when the tail holds this share.
_KEPT = 0.3
# Heating also ends when the mean surprise has risen this many times as far as the observed one.
_OVERSHOOT = 1.5
# But not before the observed table's spike costs at most this much log probability.
_MOST_SPIKE = 3.5
# And it ends when the law is all but uniform: its log probabilities deviate by less than this.
_UNIFORM = 0.3
# A walk should change the table this many times for each degree of freedom, but takes at most
# so many steps for each.
_CHANGES, _MOST_STEPS = 8, 48
# Small fibers need more steps for their size, so this is added to their degrees of freedom.
_SPARE = 2
# How many walks may fail to find a higher value before the pilot gives up climbing.
_PATIENCE = 8


@dataclass(frozen=True)
class Stage:
    """Walk so many steps under `law`, and then pass to `target`."""

    law: Law
    steps: int
    target: Law


@dataclass(frozen=True)
class Route:
    stages: tuple[Stage, ...]
    # Of taking one table along it.
    cost: float
    # The pilot's own rough estimate. It is minus infinity if the pilot did not reach the tail.
    log_chance: float


class Pilot:
    """One group of tables, which finds one route."""

    def __init__(self, ground: Ground, size: int, state: Words, control: Control) -> None:
        self._ground = ground
        self._population = Population(ground, 1, size, state, control)
        self._tolerance = float(ground.reader.ties()[1][0])
        self._law, self._steps = Law(), _CHANGES * (ground.dof + _SPARE)
        self._stages: list[Stage] = []
        self._cost, self._most_cost = 0.0, np.inf

    def route(self, floor: float, most_cost: float) -> Route:
        """Raises OutOfReachError as soon as one table would cost more than `most_cost`."""
        self._most_cost = most_cost
        self._heat(floor)
        self._climb(floor)
        self._cool()
        return Route(tuple(self._stages), self._cost, float(self._population.log_mass[0]))

    def _heat(self, floor: float) -> None:
        population = self._population
        enough = (1 - _OVERSHOOT) * population.surprises.mean()
        spike = _spike(self._ground)
        while np.mean(population.values() >= floor) < _KEPT:
            power, spread = self._law.power, float(population.surprises.std())
            if population.surprises.mean() >= enough and power * spike <= _MOST_SPIKE:
                return
            # Tables that are all alike may be so because the others are still rare.
            if power * spread < _UNIFORM and power < (0.2 if spread else 1e-3):
                return
            # If the power falls by a share 1 / k, the weights have no moment of order k.
            self._go(Law(power - _STRIDE / max(spread, 4 * _STRIDE / power)))

    def _climb(self, floor: float) -> None:
        population, failures = self._population, 0
        while self._law.floor < floor:
            higher = _next_floor(population.values(), floor, self._tolerance)
            if higher is not None:
                self._go(Law(self._law.power, higher))
            elif failures < _PATIENCE:
                failures += 1
                population.walk(self._law, 4 * self._steps)
            else:
                # The repeats have more tables, and may get there. The pilot starts afresh from
                # the one table that is known to be in the tail.
                population.restart()
                population.log_mass[:] = -np.inf
                self._go(Law(self._law.power, floor))

    def _cool(self) -> None:
        while self._law.power < 1:
            power, spread = self._law.power, float(self._population.surprises.std())
            higher = power + _STRIDE / max(spread, _STRIDE / power)
            self._go(Law(min(higher, 1.0), self._law.floor))

    def _go(self, target: Law) -> None:
        ground, population = self._ground, self._population
        self._stages.append(Stage(self._law, self._steps, target))
        self._cost += ground.cost(self._law, self._steps)
        # The first walk above a floor scores its tables, and can cost more than all before it.
        if max(self._cost, ground.cost(target, self._steps)) > self._most_cost:
            raise OutOfReachError("the tail is too far away for a table of this size")
        population.shift(self._law, target)
        self._law = target
        population.walk(target, self._steps)
        each = _CHANGES / max(population.acceptance, _CHANGES / _MOST_STEPS)
        self._steps = int((ground.dof + _SPARE) * each)


def _spike(ground: Ground) -> float:
    """Minus the log of the chance that some cell with a small fit holds as surprising a count as
    the observed table has in one. Under a statistic that divides by the fit, that count may be all
    that puts it in the tail, while its surprise is lost in the noise of the other cells'."""
    small = (ground.expected > 0) & (ground.expected < 1)
    if ground.reader.term not in (Term.PEARSON, Term.CRESSIE_READ) or not small.any():
        return 0.0
    from scipy.special import gammaln

    counts, fits = ground.observed[small], ground.expected[small]
    return float((gammaln(counts + 1.0) - counts * np.log(fits)).max() - np.log(small.sum()))


def _next_floor(values: Floats, last: float, tolerance: float) -> float | None:
    """One that keeps about `_KEPT` of the values, or fewer where they tie. None if all tie."""
    if np.mean(values >= last) >= _KEPT / 2:
        return last
    values = np.sort(values)
    gaps = np.flatnonzero(np.diff(values) > 4 * tolerance)
    if not len(gaps):
        return None
    below = gaps[np.argmin(np.abs(gaps + 1 - (1 - _KEPT) * len(values)))]
    # An odd fraction of the gap, so that no table lies on the floor for rounding to decide.
    return min(float(values[below] + 0.381966 * (values[below + 1] - values[below])), last)
