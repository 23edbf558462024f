"""Sums as much of the law as the answer needs, and shows that it is enough.

The observed value may lie far in the tail of the null law, and a window holds only what is likely
under its own tilt. So windows are added until the mass that they all leave out is negligible under
every tilt that the answer uses. The log of that mass is convex in the tilt, so the windows at two
tilts bound it at all those between.
"""

from collections.abc import Iterator
from math import inf, isfinite, log

from fiberwalk._core.law.inference import Question, Tilts, solve_tilts
from fiberwalk._core.law.law import DEEPEST, DOWN, UP, Law, Source
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilts import Guide
from fiberwalk._limits import LOG_SMALLEST_PVALUE, OutOfReachError

# What is left out is less than exp(-21), or 8e-10, of any mass that is used.
_ACCURACY = 21.0
# Windows are this much deeper than seems needed, so that they serve their neighbourhood too.
_SLACK = 6.0
_MOST_WINDOWS = 40


class _Cover:
    """The union of some windows."""

    def __init__(self, source: Source, tolerance: float, tilt: float, depth: float) -> None:
        self._source, self._tolerance = source, tolerance
        # For the tilt of each window: its depth, and the log of the most that it leaves out.
        self.depths: dict[float, float] = {}
        self._left_out: dict[float, float] = {}
        self.law = self._window(tilt, depth)

    def add(self, tilt: float, depth: float) -> None:
        if not self.law.complete:
            self.law = self.law.union(self._window(tilt, depth), self._tolerance)

    def _window(self, tilt: float, depth: float) -> Law:
        self.depths[tilt] = depth = min(depth, DEEPEST)
        law = self._source.window(tilt, depth)
        self._left_out[tilt] = law.log_mass(tilt) - depth
        return law

    def left_out(self, tilt: float) -> float:
        """A bound on the log of the mass that is missing under a tilt."""
        bounds = [self._left_out.get(tilt, inf)]
        for low, at_low in self._left_out.items():
            for high, at_high in self._left_out.items():
                if low < tilt < high:
                    bounds.append(at_low + (at_high - at_low) * (tilt - low) / (high - low))
        return min(bounds)


def summed_law(source: Source, units: Units, question: Question) -> tuple[Law, Tilts]:
    """Raises OutOfReachError if a window is too costly."""
    law = source.whole()
    if law is not None:
        return law, solve_tilts(law, question)
    guide = Guide(source, units.spread)
    centre, reach = guide.centre(), question.reach + 0.8
    depth = _ACCURACY + _SLACK - log(min(question.tail, 0.025))
    cover = _Cover(source, units.tolerance, guide.step(centre, -reach), depth)
    cover.add(guide.step(centre, reach), depth)
    for _ in range(_MOST_WINDOWS):
        law = cover.law
        side = None if law.complete else unfinished_side(law, source)
        if side is not None:
            outermost = side * max(side * tilt for tilt in cover.depths)
            cover.add(guide.step(outermost, side * reach), depth)
            continue
        tilts = solve_tilts(law, question, centre)
        if law.complete:
            return law, tilts
        for tilt, log_mass in _needs(law, question, tilts, centre):
            before = cover.depths.get(tilt, 0.0)
            if cover.left_out(tilt) > log_mass - _ACCURACY and before < DEEPEST:
                outside = (tilt > max(cover.depths)) - (tilt < min(cover.depths))
                if outside and tilt in (tilts.low, tilts.high):  # The end may move a little yet.
                    cover.add(guide.step(tilt, outside / 2), depth)
                else:
                    needed = law.log_mass(tilt) - log_mass + _ACCURACY + _SLACK
                    needed = needed if isfinite(needed) else 2 * before
                    cover.add(tilt, max(needed, depth, before + 1))
                break
        else:
            return law, tilts
    raise OutOfReachError("the law of its sum is too uneven to be summed in windows")


def unfinished_side(law: Law, source: Source) -> int | None:
    """A side on which the law stops at the observed value, or before it, and S does not."""
    for side in DOWN, UP:
        if not law.passes(side) and (law.tied.start == law.tied.stop or source.passes(side)):
            return side
    return None


def _needs(
    law: Law, question: Question, tilts: Tilts, centre: float
) -> Iterator[tuple[float, float]]:
    """Each tilt that the answer uses, with the log of the least mass that it uses there."""
    for end in tilts.low, tilts.high:
        if isfinite(end):
            yield end, law.log_mass(end) + log(min(question.tail, 1 - question.tail))
    if isfinite(tilts.estimate):
        yield tilts.estimate, law.log_mass(tilts.estimate)
    # Tilting towards a tail only raises its weights. So what it lacks without a tilt is at most
    # what is missing at the centre, where a window is cheap however far out the tail is.
    side = UP if centre > 0 else DOWN
    log_tail, log_total = law.log_mass(0.0, law.tail(side)), law.log_mass()
    yield centre, log_tail
    # The total can only grow. With room for 1e20 equally rare values, the p-value is now known.
    if log_tail - log_total < LOG_SMALLEST_PVALUE - 46:
        return
    yield 0.0, law.log_mass(0.0, law.tail(-side))
    if question.by_probability:  # Values on the other side must be told from the observed one.
        log_tied = law.log_mass(0.0, law.tied)
        yield centre, log_tied
        yield 0.0, log_tied
