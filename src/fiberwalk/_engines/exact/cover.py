"""Sums as much of the law as the answer needs, and shows that it is enough.

The observed value may lie far in the tail of the null law, and a window holds only what is likely
under its own tilt. So windows are added until what they all leave out is negligible beside each
mass that the answer uses. Two facts carry a window's bound to other tilts. The log of the missing
mass is convex in the tilt, so two windows bound it between them. And a tilt towards one side only
raises the weights of a tail on that side.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from math import expm1, inf, isfinite, log, nan, sqrt
from typing import NamedTuple

import numpy as np

from fiberwalk._core.law.inference import (
    Inference,
    KnownTotal,
    Question,
    extremes,
    solve_tilts,
    tie_slack,
)
from fiberwalk._core.law.law import DOWN, UP, Law
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilts import Guide
from fiberwalk._limits import LOG_SMALLEST_PVALUE, OutOfReachError
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._types import Floats

# What is left out is less than exp(-21), or 8e-10, of any mass that is used.
_ACCURACY = 21.0
# To compare two weights, each must be known to exp(-26), which is half the tolerance for ties.
_FOR_TIES = 5.0
# The numbers below decide only the cost. Where depth is cheap, windows are this much deeper than
# seems needed, so that they serve their neighbourhood too.
_SLACK = 6.0
# The windows for an interval go so many standard errors beyond where its ends are expected.
_BEYOND_ENDS = 0.35
# By probability, a value that is exp(8) times likelier than the p-value needs only to be shown too
# likely to count. A cheap window of depth 11 shows that over some 4.5 standard deviations each way.
_ROUGH_DEPTH, _FAR_LIKELIER = 11.0, 8.0
# Enough such windows to cross from a p-value of 1e-346 to the like value on the other side.
_MOST_WINDOWS = 60
# Shallow windows cannot show that a value among likely ones is very rare, so few are spent on it.
_MOST_GAPS = 3
_UNEVEN = "the law of its sum is too uneven to be summed in windows"


class Need(NamedTuple):
    """Something that is missing, and the window that would find it."""

    # How far the log of its bound is above what is negligible. The need is met unless this is > 0.
    excess: float
    tilt: float
    # The depth that should be enough for that window.
    depth: float


class _Window(NamedTuple):
    tilt: float
    depth: float
    log_missing: float
    log_missing_each: float


class Cover:
    """The union of some windows."""

    def __init__(self, plan: LawPlan, tolerance: float) -> None:
        self._plan, self._tolerance = plan, tolerance
        self.law = Law(np.zeros(0), np.zeros(0))
        self._windows: list[_Window] = []

    @property
    def tilts(self) -> list[float]:
        return [window.tilt for window in self._windows]

    def add(self, tilt: float, depth: float | None = None) -> None:
        if self.law.complete:
            return
        if len(self._windows) >= _MOST_WINDOWS:
            raise OutOfReachError(_UNEVEN)
        depth = min(depth or self._plan.usual_depth, self._plan.deepest)
        law = self._plan.window(tilt, depth)
        each = min(law.log_missing_each, law.log_missing)
        self._windows.append(_Window(tilt, depth, law.log_missing, each))
        self.law = self.law.union(law, self._tolerance)

    def meet(self, needs: Callable[[Law], Iterable[Need]]) -> None:
        """Adds windows until every need is met. Raises OutOfReachError."""
        while not self.law.complete:
            need = next((need for need in needs(self.law) if need.excess > 0), None)
            if need is None:
                return
            self.add(need.tilt, self._depth_for(need))

    def _depth_for(self, need: Need) -> float:
        """Always more than any window had in the same place, so that the search ends."""
        plan, near = self._plan, 0.0
        if plan.is_shallow and isfinite(need.excess):
            # Another window within half a standard error would do no better at the same depth.
            near = 0.5 / sqrt(max(plan.moments(need.tilt).variance, 1))
        depths = (window.depth for window in self._windows if abs(window.tilt - need.tilt) <= near)
        before = max(depths, default=0.0)
        if before >= plan.deepest:
            raise OutOfReachError(_UNEVEN)
        if not plan.is_shallow:
            wanted = need.depth + _SLACK if isfinite(need.depth) else 2 * before
            return max(wanted, _ACCURACY + _SLACK, before + 1)
        if before < need.depth:
            return need.depth
        return plan.usual_depth if before < plan.usual_depth else before + need.excess + 1

    def whole(self, tilt: float, log_mass: float) -> Need:
        """That all that is missing under a tilt be negligible beside a mass."""
        down, up = (self._beyond(0.0, side, tilt) for side in (DOWN, UP))
        lacking = min(self._between(tilt), float(np.logaddexp(down, up)))
        return self._need(lacking, log_mass, tilt, log_mass)

    def tail(self, start: float, side: int, log_mass: float, by: float, tilt: float = 0.0) -> Need:
        """The same for what is missing from a value outwards. `by` is the tilt of a window that
        would find it, and must not be on the other side of `tilt`."""
        lacking = min(self._between(tilt), self._beyond(start, side, tilt))
        return self._need(lacking, log_mass, by, log_mass + (by - tilt) * start)

    def each(self, values: Floats) -> Floats:
        """A bound on the log of what each of some values lacks, without a tilt."""
        return np.min([w.log_missing_each - w.tilt * values for w in self._windows], axis=0)

    def _need(self, lacking: float, log_mass: float, by: float, tilted_mass: float) -> Need:
        """`tilted_mass` is about what `log_mass` becomes under the new window's tilt, `by`."""
        # A shallow window in the right place is nearly always enough, as it bounds each value.
        depth = self._plan.usual_depth
        if not self._plan.is_shallow:
            depth = self.law.log_mass(by) - tilted_mass + _ACCURACY
        return Need(lacking - log_mass + _ACCURACY, by, depth)

    def _between(self, tilt: float) -> float:
        """A bound on the log of the missing mass under a tilt, by convexity."""
        bounds = [window.log_missing for window in self._windows if window.tilt == tilt]
        for low in self._windows:
            for high in self._windows:
                if low.tilt < tilt < high.tilt:
                    share = (tilt - low.tilt) / (high.tilt - low.tilt)
                    bounds.append((1 - share) * low.log_missing + share * high.log_missing)
        return min(bounds, default=inf)

    def _beyond(self, start: float, side: int, tilt: float) -> float:
        """The same from a value outwards, by the windows that are tilted further to that side."""
        bounds = []
        for window in self._windows:
            further, lacking = side * (window.tilt - tilt), window.log_missing
            if further > 0 and not self._tolerance:  # A geometric series, over whole values.
                lacking = min(lacking, window.log_missing_each - log(-expm1(-further)))
            if further >= 0:
                bounds.append(lacking - side * further * start)
        return min(bounds, default=inf)


def summed_inference(plan: LawPlan, units: Units, question: Question) -> Inference:
    """Raises OutOfReachError if a window is too costly."""
    law = plan.whole()
    if law is not None:
        return Inference(law, solve_tilts(law, question), extremes(law, question))
    return _Answer(plan, units, question).inference()


class _Answer:
    def __init__(self, plan: LawPlan, units: Units, question: Question) -> None:
        self._plan, self._question = plan, question
        self._guide, self._cover = Guide(plan, units.spread), Cover(plan, units.tolerance)
        self._centre = self._guide.centre()
        # The side of the null mean on which the observed value lies.
        self._near = UP if self._centre > 0 else DOWN
        self._total: KnownTotal | None = None
        self._gaps = 0

    def inference(self) -> Inference:
        cover, question = self._cover, self._question
        self._first_windows()
        cover.meet(self._interval_needs)
        log_is_known = not question.by_probability
        try:
            cover.meet(self._null_needs)
        except OutOfReachError:
            if not self._is_below_smallest():
                raise
            log_is_known = False
        law = cover.law
        found = extremes(law, question, None if law.complete else self._total)
        if found.log_pvalue < LOG_SMALLEST_PVALUE and not (law.complete or log_is_known):
            found = replace(found, log_tail=nan)
        return Inference(law, solve_tilts(law, question, self._centre), found)

    def _is_below_smallest(self) -> bool:
        """Whether the p-value is known to be below the smallest that is reported. The total can
        only grow, and there is room for 1e20 values that are as rare as the observed one."""
        law = self._cover.law
        total = self._total.log_total if self._total else law.log_mass()
        return law.log_mass(0.0, law.tail(self._near)) - total < LOG_SMALLEST_PVALUE - 46

    def _first_windows(self) -> None:
        """One beyond each end of the interval, and more until the law passes the observed value."""
        plan, guide, cover, question = self._plan, self._guide, self._cover, self._question
        reach, depth = question.reach + _BEYOND_ENDS, plan.usual_depth
        if plan.is_shallow:
            # As S is discrete, an end lies about half a unit of S further out than the normal law
            # says. Midway between the two windows, weights are exp(-reach² / 2) of their peaks.
            reach += min(0.5 / sqrt(guide.moments(self._centre).variance), 0.5)
            depth += min(max(reach**2 / 2 - 3, 0), 1)
        else:
            reach, depth = reach + 0.45, depth - log(min(question.tail / 0.025, 1))
        for side, open_under in (DOWN, "less"), (UP, "greater"):
            # A one-sided interval has no end on one side, so that window serves the estimate.
            distance = 1 if question.alternative == open_under else reach
            cover.add(guide.step(self._centre, side * distance), depth)
        while (side := unfinished_side(cover.law, plan.passes)) and not cover.law.complete:
            outermost = side * max(side * tilt for tilt in cover.tilts)
            cover.add(guide.step(outermost, side * reach), depth)

    def _interval_needs(self, law: Law) -> Iterator[Need]:
        """For the interval, the estimate, and the tail that leads away from the null mean."""
        cover, centre = self._cover, self._centre
        tilts = solve_tilts(law, self._question, centre)
        for end, outwards in (tilts.low, DOWN), (tilts.high, UP):
            if not isfinite(end):
                continue
            # An end balances the masses on the two sides of the observed value.
            shares = {-outwards: self._question.tail, outwards: 1 - self._question.tail}
            for side, share in shares.items():
                need = cover.tail(0.0, side, law.log_mass(end) + log(share), end, end)
                if need.excess > 0:
                    # The end may move a little yet, so a window goes beyond it.
                    by = centre if side * (centre - end) > 0 else self._guide.step(end, side / 2)
                    yield cover.tail(0.0, side, law.log_mass(end) + log(share), by, end)
        if isfinite(tilts.estimate):
            yield cover.whole(tilts.estimate, law.log_mass(tilts.estimate))
        # A window at the centre is cheap however far out the tail is.
        yield cover.tail(0.0, self._near, law.log_mass(0.0, law.tail(self._near)), centre)

    def _null_needs(self, law: Law) -> Iterator[Need]:
        """For the p-value: the null law's total, and by probability its rare values too."""
        cover, far = self._cover, -self._near
        if self._question.by_probability and self._is_below_smallest():
            return
        other_tail = cover.tail(0.0, far, law.log_mass(0.0, law.tail(far)), 0.0)
        if other_tail.excess > 0 and self._total is None:
            # The other tail is the total less this one, which loses no digits if this one is small.
            total = self._plan.log_total()
            if total is not None and law.log_mass(0.0, law.tail(self._near)) < total - 1:
                self._total = KnownTotal(total, self._near)
        if self._total is None:
            yield other_tail
        if not self._question.by_probability or self._is_below_smallest():
            return
        # Values on the other side must be told from the observed one.
        log_tied = law.log_mass(0.0, law.tied)
        if self._plan.is_shallow:
            yield from self._rarer_needs(law, log_tied)
        else:
            yield cover.whole(self._centre, log_tied - _FOR_TIES)
            yield cover.whole(0.0, max(log_tied, law.log_mass() + LOG_SMALLEST_PVALUE) - _FOR_TIES)

    def _rarer_needs(self, law: Law, log_tied: float) -> Iterator[Need]:
        """For the sum of the weights that are no more than the observed one, from shallow windows.

        A value is out of that sum once its lower bound is above the observed weight. Every other
        whole number must be known well enough to tell, and to add up.
        """
        cover, guide, usual = self._cover, self._guide, self._plan.usual_depth
        own_lack = float(cover.each(np.zeros(1))[0])
        yield Need(own_lack - log_tied + _ACCURACY, self._centre, usual)
        slack = tie_slack(law, log_tied)
        is_out = law.logs > np.logaddexp(log_tied, own_lack) + slack
        log_tail = float(log_sum(law.logs[~is_out]))
        likelier = law.values[is_out] if is_out.any() else np.zeros(1)
        # The two tails, beyond the values that are out.
        for side, start in (DOWN, likelier[0] - is_out.any()), (UP, likelier[-1] + 1):
            if cover.tail(start, side, log_tail, 0.0).excess <= 0:
                continue
            by = side * max(side * guide.centre(start), 0.0)
            if side * (self._plan.furthest(by, side) - start) >= 0:
                need = cover.tail(start, side, log_tail, by)
                is_far_likelier = law.log_mass(by) - by * start > log_tail + _FAR_LIKELIER
                yield need._replace(depth=_ROUGH_DEPTH) if is_far_likelier else need

        # The values in between that are not out. A few of those that the law lacks may be likely.
        between = np.setdiff1d(np.arange(likelier[0], likelier[-1]), likelier, assume_unique=True)
        if len(between):
            lacks = cover.each(between)
            excess = float(log_sum(lacks)) - log_tail + _ACCURACY
            if excess > 0:
                self._gaps += 1
                if self._gaps > _MOST_GAPS:
                    raise OutOfReachError(_UNEVEN)
                yield Need(excess, guide.centre(between[lacks.argmax()]), usual)

        # The values whose bounds do not yet tell whether they are likelier than the observed one.
        highest = np.logaddexp(law.logs, cover.each(law.values))
        for value in law.values[
            ~is_out & (highest >= log_tied - slack) & (law.values != 0)
        ].tolist():
            for doubtful in 0.0, value:
                excess = cover.each(np.array([doubtful]))[0] - log_tied + _ACCURACY + _FOR_TIES
                if excess > 0:
                    yield Need(excess, guide.centre(doubtful), usual + _FOR_TIES / 2)


def unfinished_side(law: Law, passes: Callable[[int], bool]) -> int:
    """A side on which the law stops at the observed value, or before it, and S does not; or 0."""
    for side in DOWN, UP:
        if not law.passes(side) and (law.tied.start == law.tied.stop or passes(side)):
            return side
    return 0
