"""Sums as much of the law as the answer needs, and shows that it is enough.

The observed value may lie far in the tail of the null law, and a window holds only what is likely
under its own tilt. So windows are added until the mass that they all leave out is negligible under
every tilt that the answer uses. The log of that mass is convex in the tilt, so the windows at two
tilts bound it at all those between.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf, isfinite, log, nan

import numpy as np

from fiberwalk._core.law.inference import Inference, Question, Tilts, extremes, solve_tilts
from fiberwalk._core.law.law import DEEPEST, DOWN, UP, Law
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilts import Guide
from fiberwalk._limits import LOG_SMALLEST_PVALUE, OutOfReachError

# What is left out is less than exp(-21), or 8e-10, of any mass that is used.
_ACCURACY = 21.0
# Windows are this much deeper than seems needed, so that they serve their neighbourhood too.
_SLACK = 6.0
# To compare two weights, each must be known to exp(-26), which is half the tolerance for ties.
_FOR_TIES = 5.0
_MOST_WINDOWS = 40
_UNEVEN = "the law of its sum is too uneven to be summed in windows"


class Cover:
    """The union of some windows."""

    def __init__(self, plan: LawPlan, tolerance: float) -> None:
        self._plan, self._tolerance = plan, tolerance
        self.law = Law(np.zeros(0), np.zeros(0))
        # For the tilt of each window: the depth that was asked, and the log of what it leaves out.
        self.depths: dict[float, float] = {}
        self._left_out: dict[float, float] = {}

    def add(self, tilt: float, depth: float = _ACCURACY + _SLACK) -> None:
        if self.law.complete:
            return
        if len(self.depths) >= _MOST_WINDOWS:
            raise OutOfReachError(_UNEVEN)
        self.depths[tilt] = depth = min(depth, DEEPEST)
        law = self._plan.window(tilt, depth)
        if not law.log_missing < self._left_out.get(tilt, inf):  # The engine can go no deeper.
            raise OutOfReachError(_UNEVEN)
        self._left_out[tilt] = law.log_missing
        self.law = self.law.union(law, self._tolerance)

    def left_out(self, tilt: float) -> float:
        """A bound on the log of the mass that is missing under a tilt."""
        bounds = [self._left_out.get(tilt, inf)]
        for low, at_low in self._left_out.items():
            for high, at_high in self._left_out.items():
                if low < tilt < high:
                    bounds.append(at_low + (at_high - at_low) * (tilt - low) / (high - low))
        return min(bounds)

    def is_enough_beyond(self, value: float, side: int, log_mass: float) -> bool:
        """Whether what is missing from a value outwards, without a tilt, is negligible beside a
        mass. A tilt towards that side multiplies it by exp(tilt × value) or more."""
        bounds = (out - tilt * value for tilt, out in self._left_out.items() if side * tilt >= 0)
        return min(bounds, default=inf) <= log_mass - _ACCURACY

    def meet(self, needs: Callable[[Law], Iterable[tuple[float, float]]]) -> None:
        """Adds windows until every need is met: each is a tilt, and the log of a mass under it
        beside which what is missing must be negligible. Raises OutOfReachError."""
        while not self.law.complete:
            for tilt, log_mass in needs(self.law):
                if self.left_out(tilt) > log_mass - _ACCURACY:
                    before = self.depths.get(tilt, 0.0)
                    needed = self.law.log_mass(tilt) - log_mass + _ACCURACY + _SLACK
                    needed = needed if isfinite(needed) else 2 * before
                    self.add(tilt, max(needed, _ACCURACY + _SLACK, before + 1))
                    break
            else:
                return


def summed_inference(plan: LawPlan, units: Units, question: Question) -> Inference:
    """Raises OutOfReachError if a window is too costly."""
    law = plan.whole()
    if law is not None:
        return Inference(law, solve_tilts(law, question), extremes(law, question))
    guide, cover = Guide(plan, units.spread), Cover(plan, units.tolerance)
    centre, reach = guide.centre(), question.reach + 0.8
    depth = _ACCURACY + _SLACK - log(min(question.tail, 0.025))
    for side in DOWN, UP:
        cover.add(guide.step(centre, side * reach), depth)
    while (side := unfinished_side(cover.law, plan.passes)) and not cover.law.complete:
        outermost = side * max(side * tilt for tilt in cover.depths)
        cover.add(guide.step(outermost, side * reach), depth)

    def interval_needs(law: Law) -> Iterator[tuple[float, float]]:
        tilts = solve_tilts(law, question, centre)
        for end in filter(isfinite, (tilts.low, tilts.high)):
            log_tail = log(min(question.tail, 1 - question.tail))
            outside = (end > max(cover.depths)) - (end < min(cover.depths))
            # The end may move a little yet, so a window goes beyond it.
            tilt = guide.step(end, outside / 2) if outside else end
            yield tilt, law.log_mass(tilt) + log_tail
        if isfinite(tilts.estimate):
            yield tilts.estimate, law.log_mass(tilts.estimate)
        # Tilting towards a tail only raises its weights. So what it lacks without a tilt is at most
        # what is missing at the centre, where a window is cheap however far out the tail is.
        yield centre, law.log_mass(0.0, law.tail(near))

    def null_needs(law: Law) -> Iterator[tuple[float, float]]:
        yield 0.0, law.log_mass(0.0, law.tail(-near))
        if question.by_probability:  # Values on the other side must be told from the observed one.
            log_tied = law.log_mass(0.0, law.tied) - _FOR_TIES
            yield centre, log_tied
            yield 0.0, max(log_tied, law.log_mass() + LOG_SMALLEST_PVALUE - _FOR_TIES)

    near = UP if centre > 0 else DOWN
    cover.meet(interval_needs)
    # The total can only grow. With room for 1e20 equally rare values, the p-value may be known now.
    law, log_is_known = cover.law, False
    if law.log_mass(0.0, law.tail(near)) - law.log_mass() >= LOG_SMALLEST_PVALUE - 46:
        cover.meet(null_needs)
        log_is_known = True
    elif not question.by_probability:
        with suppress(OutOfReachError):
            cover.meet(null_needs)
            log_is_known = True
    return _inference(cover.law, solve_tilts(cover.law, question, centre), question, log_is_known)


def _inference(law: Law, tilts: Tilts, question: Question, log_is_known: bool) -> Inference:
    """Below the smallest p-value, the logarithm may be unknown."""
    found = extremes(law, question)
    is_known = law.complete or (log_is_known and not question.by_probability)
    if found.log_pvalue < LOG_SMALLEST_PVALUE and not is_known:
        found = replace(found, log_tail=nan)
    return Inference(law, tilts, found)


def unfinished_side(law: Law, passes: Callable[[int], bool]) -> int:
    """A side on which the law stops at the observed value, or before it, and S does not; or 0."""
    for side in DOWN, UP:
        if not law.passes(side) and (law.tied.start == law.tied.stop or passes(side)):
            return side
    return 0
