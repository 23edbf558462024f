"""Estimates the law of S from samples at several tilts, and gives every figure its error.

A sample at one tilt can be reweighted to another only within a standard deviation or two of S. So
samples are drawn at a ladder of tilts, which covers the interval and then leads to the null
hypothesis. Bridge sampling gives the ratio of the normalising constants of neighbouring tilts, and
then every value is reweighted as a draw from the mixture of them all. Errors come from the
jackknife over long batches of each run.

If the null hypothesis is too many tilts away, the ladder stays near the estimate, and the p-value
is a proved upper bound.
"""

from dataclasses import astuple, replace
from functools import cache
from itertools import count as counter
from math import ceil, exp, inf, isfinite, nan, sqrt

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.inference import (
    Extremes,
    Inference,
    Question,
    Tilts,
    extremes,
    solve_tilts,
)
from fiberwalk._core.law.law import DOWN, UP, Law
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilts import Guide
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._core.tally.records import MOST_KEPT
from fiberwalk._engines.exact.cover import unfinished_side
from fiberwalk._engines.sampled.runs import sample_to_precision
from fiberwalk._engines.sampled.sum_draws import Draws, SumDraws
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._types import Floats
from fiberwalk.messages import Message, Option, Setting

# These are round figures. Each comment says what follows from its value.
# The jackknife's batches. An error is then itself uncertain by about 13%.
_BATCHES = 32
# In standard deviations of S: the step from one tilt to the next, at which two normal laws overlap
# by 37%, and the furthest that a sample is reweighted, which leaves it exp(-1.3²) = 18% efficient.
_SPACING, _NEAR = 1.8, 1.3
# The most tilts that lead to the null hypothesis. They span 43 standard deviations, and a normal
# tail is below 1e-300 at 38.
_MOST_TILTS = 24
# The most times that sampling starts again, with more tilts or longer runs, before it warns.
_MOST_REPAIRS = 6
# Values are rounded to this share of a standard deviation, if they are finer than that. It bounds
# the memory, and moves a result by far less than its Monte Carlo error.
_GRAIN = 1 / 1024
# The fewest draws of the observed value from which to compare its chance with others, to 10%.
_FEWEST_TIES = 100


class _Sample:
    """How often each batch drew each value, and the sums that bridge neighbouring tilts."""

    def __init__(self, ladder: list[float], tolerance: float, grain: float) -> None:
        self.ladder, self.tolerance, self.grain = np.array(ladder), tolerance, grain
        self.values, self.counts = np.zeros(0), np.zeros((_BATCHES, 0))
        self.sizes = np.zeros((_BATCHES, len(ladder)))
        # For the next tilt down and up from each: the log sums of exp(S × half the step to it).
        self._bridges = np.full((2, _BATCHES, len(ladder)), -np.inf)
        self.run = Draws(np.zeros(0))

    def add(self, index: int, draws: Draws) -> None:
        values = np.where(np.abs(draws.values) <= self.tolerance, 0.0, draws.values)
        if self.grain:  # Each value keeps its side of the observed one.
            values = np.sign(values) * (np.floor(np.abs(values) / self.grain) + 0.5) * self.grain
        batch = np.arange(len(values)) * _BATCHES // len(values)
        self.sizes[:, index] += np.bincount(batch, minlength=_BATCHES)
        neighbours = self.ladder[np.clip([index - 1, index + 1], 0, len(self.ladder) - 1)]
        for sums, other in zip(self._bridges[..., index], neighbours, strict=True):
            logs = (other - self.ladder[index]) / 2 * values
            parts = np.bincount(batch, np.exp(logs - logs.max()), _BATCHES)
            with np.errstate(divide="ignore"):
                np.logaddexp(sums, np.log(parts) + logs.max(), out=sums)
        known = len(self.values)
        self.values, place = np.unique(np.append(self.values, values), return_inverse=True)
        size = len(self.values)
        counts = np.bincount(batch * size + place[known:], minlength=_BATCHES * size)
        self.counts, before = counts.reshape(_BATCHES, size).astype(float), self.counts
        self.counts[:, place[:known]] += before
        self.run = self.run.joined(draws, values[:0])

    def law(self, without: int = -1) -> Law:
        """The estimated law without a tilt, from all batches or from all but one."""
        kept = np.arange(_BATCHES) != without
        log_sizes = np.log(self.sizes[kept].sum(axis=0))
        down, up = log_sum(self._bridges[:, kept], axis=1) - log_sizes
        log_masses = np.append(0, np.cumsum(up[:-1] - down[1:]))
        counts = kept @ self.counts
        values = self.values[counts > 0]
        mixture = log_sum(np.outer(self.ladder, values) + (log_sizes - log_masses)[:, None], axis=0)
        return Law(values, np.log(counts[counts > 0]) - mixture)


class SampledLaw:
    unit = 1

    def __init__(
        self, source: SumDraws, units: Units, question: Question, options: Options, control: Control
    ) -> None:
        self._source, self._units, self._question = source, units, question
        self._options, self._control = options, control
        self._guide = Guide(source, units.spread)
        self._centre = self._guide.centre()
        # Towards an end of the range no sample is needed, and a chain would hardly move.
        self._ends = [side for side in (DOWN, UP) if self._is_end(side)]
        if len(self._ends) == 1:
            self._centre = self._guide.step(self._centre, -0.7 * self._ends[0])
        self._seeds = (child_seeds(options.seeds, index) for index in counter())
        self._cost = source.cost(self._centre, self._seeded())
        deviation = sqrt(self._guide.moments(self._centre).variance)
        self._grain = _GRAIN * deviation if not units.whole or _GRAIN * deviation > 16 else 0.0
        # The side of the ladder on which the null hypothesis is out of its reach, or 0.
        self._far = 0
        self._log_bound = cache(lambda far: source.log_bound(-far))

    def run(self) -> Inference:
        if len(self._ends) == 2:
            method = self._options.method
            return Inference.certain(self._question, "exact" if method == "auto" else method)
        options, ladder, longer = self._options, self._first_ladder(), 1
        if self._question.by_probability and (self._far or self._grain):
            raise ValueError(_NOT_BY_PROBABILITY)
        with self._control.progress.bar(options.n_samples):
            for repairs in range(_MOST_REPAIRS + 1):
                self._sample = _Sample(ladder, self._units.tolerance, self._grain)
                usual = costs.default_tables(self._cost, len(ladder))
                total = options.n_samples or usual * longer
                self.extend(total, last=False)
                missing = self._missing_tilts(self._sample)
                # A run of the default length that has not mixed is made longer, within a budget.
                is_short = bool(self._sample.run.warnings) and not options.n_samples and longer < 16
                is_short = is_short and 2 * total * self._cost < costs.LONGER_RUN
                if not (missing or is_short) or repairs == _MOST_REPAIRS:
                    break
                longer *= 1 if missing else 2
                ladder = sorted({*ladder, *missing})
            if missing:
                return replace(self._result(), warnings=(_UNSOUND,))
            if options.precision:
                sample_to_precision(self, total)
        return self._result()

    def extend(self, total: int, last: bool) -> None:
        sample = self._sample
        ladder, more = sample.ladder.tolist(), total - int(sample.sizes.sum())
        # Chains carry on from the nearest tilt, so they work outwards from the centre.
        outwards = sorted(enumerate(ladder), key=lambda pair: abs(pair[1] - self._centre))
        for index, tilt in outwards if more > 0 else []:
            count = max((more + index) // len(ladder), 2 * _BATCHES)
            rounds = -(-count // (MOST_KEPT // 2))
            for part in range(rounds):
                size = (count + part) // rounds
                sample.add(index, self._source.draw(tilt, size, self._seeded()))
                self._control.progress.count(size)

    def shortfall(self) -> float:
        found = self._result()
        stderr = found.relative_error * exp(found.extremes.log_pvalue)
        if found.is_bound or not isfinite(stderr):
            return 0.0
        return (stderr / (self._options.precision or inf)) ** 2

    def _is_end(self, side: int) -> bool:
        """Whether the observed value is at an end of the range of S. A proof takes time, so it is
        only sought if the variance falls by a fifth within a standard deviation, as it does there.
        """
        guide = self._guide
        here, there = (guide.moments(t) for t in (self._centre, guide.step(self._centre, side)))
        return there.variance < 0.8 * here.variance and not self._source.passes(side)

    def _seeded(self) -> Options:
        return replace(self._options, seeds=next(self._seeds))

    def _first_ladder(self) -> list[float]:
        """Tilts within a standard deviation of every point of the interval, which for 95% takes
        two, and then those that lead to the null hypothesis if it is in reach."""
        guide, centre, reach = self._guide, self._centre, self._question.reach
        ladder, steps = [centre] * len(self._ends), ceil(reach / 2)
        for side in {DOWN, UP}.difference(self._ends):
            tilt = centre
            for step in range(steps):
                tilt = guide.step(tilt, side * reach / steps / (1 if step or self._ends else 2))
                ladder.append(tilt)
        side, distance = (DOWN if centre > 0 else UP), guide.distance(centre, 0.0)
        # By probability, the ladder goes on to the values that are as rare on the other side.
        way = distance * (2 if self._question.by_probability else 1)
        further = (way - reach - _NEAR) / _SPACING
        if self._options.n_samples:
            is_far = further > min(_MOST_TILTS, self._options.n_samples // (8 * _BATCHES))
        else:
            cost = further * costs.one_tilt(self._cost)
            is_far = further > _MOST_TILTS or (further > 2 and cost > costs.LADDER)
            is_far |= (
                cost > costs.LADDER_BESIDE_BOUND
                and self._log_bound(side) < budgets.DECISIVE
                and not self._question.by_probability
            )
        if is_far:
            self._far = side
            return sorted(ladder)
        tilt = side * max(side * each for each in ladder)
        beyond = way - distance - 0.5
        while np.copysign(guide.distance(tilt, 0.0), side * tilt) < beyond:
            tilt = guide.step(tilt, side * _SPACING)
            ladder.append(tilt)
            if len(ladder) > 4 * _MOST_TILTS or (side * tilt > 0 and self._has_stopped(tilt)):
                break
        return sorted(ladder)

    def _has_stopped(self, tilt: float) -> bool:
        """Whether S has reached the far end of its range under this tilt."""
        return self._guide.moments(tilt).variance < 0.05 * self._guide.moments(0.0).variance

    def _missing_tilts(self, sample: _Sample) -> list[float]:
        """Tilts that the answer uses and the sample does not serve."""
        law, ladder = sample.law(), sample.ladder.tolist()
        side = unfinished_side(law, self._source.passes)
        if side:
            return [self._guide.step(ladder[0 if side == DOWN else -1], side * _SPACING)]
        missing = []
        for tilt in filter(isfinite, astuple(solve_tilts(law, self._question, self._centre))):
            edge = min(max(tilt, ladder[0]), ladder[-1])
            if edge != tilt and self._guide.distance(edge, tilt) > _NEAR:
                further = self._guide.step(edge, np.sign(tilt - edge) * _SPACING)
                missing.append(min(further, tilt, key=lambda t: abs(t - edge)))
        return missing

    def _result(self) -> Inference:
        question, sample = self._question, self._sample
        law = sample.law()
        tilts = self._tilts(law, self._centre)
        found, doubt = self._extremes(sample, law)
        replicates = []
        for batch in range(_BATCHES):
            part = sample.law(without=batch)
            start = tilts.estimate if isfinite(tilts.estimate) else self._centre
            log_tail = self._extremes(sample, part)[0].log_tail
            replicates.append([*astuple(self._tilts(part, start)), log_tail])
        *errors, log_error = map(_jackknife, np.transpose(replicates))
        # The p-value is the tail away from the null hypothesis, unless the other is asked for.
        toward = {"less": DOWN, "greater": UP}.get(question.alternative)
        is_bound = bool(self._far) and toward != self._far
        if is_bound:
            found = replace(found, log_tail=self._log_bound(self._far), log_tied=-inf)
        elif self._far:  # The other tail is all but what that bound allows.
            found, log_error = Extremes(0.0, -inf), exp(self._log_bound(self._far))
        return Inference(
            law,
            tilts,
            found,
            sample.run.method,
            errors=Tilts(*errors),
            relative_error=sqrt(log_error**2 + doubt),
            is_bound=is_bound,
            n_samples=int(sample.sizes.sum()),
            chain=sample.run.chain,
            warnings=sample.run.warnings,
        )

    def _tilts(self, law: Law, start: float) -> Tilts:
        """That a sample stops at the observed value does not make a figure infinite, or finite."""
        tilts = solve_tilts(law, self._question, start)
        if not law.passes(UP) and self._source.passes(UP):
            high = inf if self._question.alternative == "greater" else nan
            tilts = replace(tilts, estimate=nan, high=high)
        if not law.passes(DOWN) and self._source.passes(DOWN):
            low = -inf if self._question.alternative == "less" else nan
            tilts = replace(tilts, estimate=nan, low=low)
        return tilts

    def _extremes(self, sample: _Sample, law: Law) -> tuple[Extremes, float]:
        """And the relative variance that doubt about the order of the chances adds."""
        question = self._question
        if question.by_probability:
            return self._by_probability(sample, law)
        return extremes(law, question), 0.0

    def _by_probability(self, sample: _Sample, law: Law) -> tuple[Extremes, float]:
        """Each value counts by the chance that it is no likelier than the observed one."""
        from scipy.special import ndtr

        counts = sample.counts.sum(axis=0)[sample.values.searchsorted(law.values)]
        ties = counts[law.tied].sum()
        if ties < _FEWEST_TIES:
            raise ValueError(_NOT_BY_PROBABILITY)
        # Chains repeat themselves, and the tilts between the two tails add their own error.
        spread = np.sqrt(2 * (1 / counts + 1 / ties) + 4 * len(sample.ladder) ** 2 / counts.sum())
        share = ndtr((law.logs[law.tied] - law.logs) / spread)
        share[law.tied] = 1
        logs = law.logs - law.log_mass()
        counted = share > 1e-6
        log_tail = float(log_sum(logs[counted] + np.log(share[counted])))
        doubt = float(np.exp(2 * (logs[counted] - log_tail)) @ (share * (1 - share))[counted])
        return Extremes(log_tail, float(logs[law.tied][0])), doubt


def _jackknife(replicates: Floats) -> float:
    """An infinite figure has no error if it is infinite in every replicate."""
    if (replicates == replicates[0]).all():
        return 0.0
    if not np.isfinite(replicates).all():
        return nan
    return sqrt((len(replicates) - 1) * replicates.var())


_UNSOUND = Message(
    "The sample does not reach as far as the estimate or its interval needs. Do not rely on them.",
    remedy=["Raise ", Option("n_samples"), ", or try ", Setting("method", "exact"), "."],
)
_NOT_BY_PROBABILITY = Message(
    Setting("two_sided", "probability"),
    " needs the chance of each value of the sum, and a sample cannot tell them apart here.",
    remedy=["Use ", Setting("two_sided", "central"), ", or try ", Setting("method", "exact"), "."],
)
