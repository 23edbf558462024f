"""Estimates the law of S from samples at several tilts, and gives every figure its error.

One tilt says little about another that is more than a standard deviation or two away. So the tilts
are the rungs of a ladder, which covers the interval and then leads to the null hypothesis.
Neighbouring rungs give the ratio of their total masses, and then every value is reweighted as a
draw from the mixture of all rungs. Errors come from the jackknife over long batches of each run.

If the null hypothesis is too many rungs away, the mass that was sampled well is still a lower bound
on the whole, and that gives an upper bound on the p-value.
"""

from dataclasses import astuple, dataclass, replace
from itertools import count as counter
from math import exp, inf, isfinite, nan, sqrt

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.law.inference import Extremes, Question, Tilts, extremes, solve_tilts
from fiberwalk._core.law.law import DOWN, UP, Draws, Law, Source
from fiberwalk._core.law.scores import Units
from fiberwalk._core.law.tilts import Guide
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._core.tally.records import MOST_KEPT
from fiberwalk._engines.exact.cover import unfinished_side
from fiberwalk._model.fit.windows import log_sum
from fiberwalk._types import Floats
from fiberwalk.messages import Message, Option, Setting

_BATCHES = 32
# In standard deviations: from one rung to the next, and the furthest that a tilt is served from.
_SPACING, _NEAR = 1.8, 1.3
# The most rungs that lead to the null hypothesis, and the most times that a ladder is mended.
_MOST_RUNGS, _MOST_REPAIRS = 24, 6
# Values are rounded to this share of a standard deviation, if they are finer than that.
_GRAIN = 1 / 1024
# The fewest draws of the observed value from which to compare its chance with others.
_FEWEST_TIES = 100


@dataclass(frozen=True, eq=False)
class Sampled:
    law: Law
    tilts: Tilts
    errors: Tilts
    extremes: Extremes
    # The standard error of the p-value, and whether that p-value is only an upper bound.
    stderr: float
    is_bound: bool
    n_samples: int
    # A run with a chain, if any had one, and the first warnings of any.
    run: Draws


class _Sample:
    """How often each batch drew each value, and the sums that bridge neighbouring rungs."""

    def __init__(self, rungs: list[float], tolerance: float, grain: float) -> None:
        self.rungs, self.tolerance, self.grain = np.array(rungs), tolerance, grain
        self.values, self.counts = np.zeros(0), np.zeros((_BATCHES, 0))
        self.sizes = np.zeros((_BATCHES, len(rungs)))
        # For each rung: the log sums of exp(half the way to the next rung down or up × S).
        self._bridges = np.full((2, _BATCHES, len(rungs)), -np.inf)
        self.run = Draws(np.zeros(0))
        # The least and the greatest value that some rung drew often.
        self.common = inf, -inf

    def add(self, rung: int, draws: Draws) -> None:
        values = np.where(np.abs(draws.values) <= self.tolerance, 0.0, draws.values)
        if self.grain:  # Each value keeps its side of the observed one.
            values = np.sign(values) * (np.floor(np.abs(values) / self.grain) + 0.5) * self.grain
        batch = np.arange(len(values)) * _BATCHES // len(values)
        self.sizes[:, rung] += np.bincount(batch, minlength=_BATCHES)
        neighbours = self.rungs[np.clip([rung - 1, rung + 1], 0, len(self.rungs) - 1)]
        for sums, other in zip(self._bridges[..., rung], neighbours, strict=True):
            logs = (other - self.rungs[rung]) / 2 * values
            parts = np.bincount(batch, np.exp(logs - logs.max()), _BATCHES)
            with np.errstate(divide="ignore"):
                np.logaddexp(sums, np.log(parts) + logs.max(), out=sums)
        known = len(self.values)
        self.values, place = np.unique(np.append(self.values, values), return_inverse=True)
        size = len(self.values)
        counts = np.bincount(batch * size + place[known:], minlength=_BATCHES * size)
        self.counts, before = counts.reshape(_BATCHES, size).astype(float), self.counts
        self.counts[:, place[:known]] += before
        low, high = np.quantile(values, [0.05, 0.95], method="nearest")
        self.common = min(self.common[0], low), max(self.common[1], high)
        slower = draws if draws.chain.thin > self.run.chain.thin else self.run
        self.run = replace(slower, values=values[:0], warnings=self.run.warnings or draws.warnings)

    def law(self, without: int = -1) -> Law:
        """From all batches, or from all but one."""
        kept = np.arange(_BATCHES) != without
        log_sizes = np.log(self.sizes[kept].sum(axis=0))
        down, up = log_sum(self._bridges[:, kept], axis=1) - log_sizes
        log_masses = np.append(0, np.cumsum(up[:-1] - down[1:]))
        counts = kept @ self.counts
        values = self.values[counts > 0]
        mixture = log_sum(np.outer(self.rungs, values) + (log_sizes - log_masses)[:, None], axis=0)
        return Law(values, np.log(counts[counts > 0]) - mixture)


class SampledLaw:
    def __init__(
        self, source: Source, units: Units, question: Question, options: Options, control: Control
    ) -> None:
        self._source, self._units, self._question = source, units, question
        self._options, self._control = options, control
        self._guide = Guide(source, units.spread)
        self._centre = self._guide.centre()
        # Towards an end of the range no rung is needed, and a chain would hardly move.
        self._ends = [side for side in (DOWN, UP) if self._is_end(side)]
        if len(self._ends) == 1:
            self._centre = self._guide.step(self._centre, -0.7 * self._ends[0])
        self._seeds = (child_seeds(options.seeds, index) for index in counter())
        self._cost = source.draw_cost(self._centre, self._seeded())
        deviation = sqrt(self._guide.moments(self._centre).variance)
        self._grain = _GRAIN * deviation if not units.whole or _GRAIN * deviation > 16 else 0.0
        # The side of the ladder on which the null hypothesis is out of its reach, or 0.
        self._far = 0

    def run(self) -> Sampled:
        options, rungs, longer = self._options, self._ladder(), 1
        if self._question.by_probability and (self._far or self._grain):
            raise ValueError(_NOT_BY_PROBABILITY)
        with self._control.progress.bar(options.n_samples):
            for repairs in range(_MOST_REPAIRS + 1):
                sample = _Sample(rungs, self._units.tolerance, self._grain)
                usual = max(budgets.default_samples(self._cost), costs.TABLES_AT_TILT * len(rungs))
                total = options.n_samples or usual * longer
                self._extend(sample, total)
                missing = self._missing_rungs(sample)
                # A run of the default length that has not mixed is made longer, within a budget.
                is_short = bool(sample.run.warnings) and not options.n_samples and longer < 16
                is_short = is_short and 4 * total * self._cost < costs.LONGER_RUN
                if not (missing or is_short) or repairs == _MOST_REPAIRS:
                    break
                longer *= 1 if missing else 4
                rungs = sorted({*rungs, *missing})
            result = self._result(sample, is_sound=not missing)
            while options.precision and not missing and result.stderr >= options.precision:
                if result.is_bound or not isfinite(result.stderr):
                    break
                growth = min(max(1.05 * (result.stderr / options.precision) ** 2, 1.2), 16)
                self._extend(sample, int((growth - 1) * result.n_samples))
                result = self._result(sample, is_sound=True)
        return result

    def _is_end(self, side: int) -> bool:
        """A proof takes time, so it is only sought where the law narrows."""
        guide = self._guide
        here, there = (guide.moments(t) for t in (self._centre, guide.step(self._centre, side)))
        return there.variance < 0.8 * here.variance and not self._source.passes(side)

    def _seeded(self) -> Options:
        return replace(self._options, seeds=next(self._seeds))

    def _ladder(self) -> list[float]:
        guide, centre, reach = self._guide, self._centre, self._question.reach
        rungs, steps = [centre], max(1, round(reach / _SPACING))
        for side in {DOWN, UP}.difference(self._ends):
            tilt = centre
            for _ in range(steps):
                tilt = guide.step(tilt, side * 0.9 * reach / steps)
                rungs.append(tilt)
        side, distance = (DOWN if centre > 0 else UP), guide.distance(centre, 0.0)
        rung_cost = costs.TABLES_AT_TILT * self._cost
        most = int(min(max(costs.LADDER / rung_cost, 2), _MOST_RUNGS))
        if self._options.n_samples:
            most = min(most, self._options.n_samples // (8 * _BATCHES))
        # By probability, the ladder goes on to the values that are as rare on the other side.
        way = distance * (2 if self._question.by_probability else 1)
        if way > reach + _NEAR + _SPACING * most:
            self._far = side
            return sorted(rungs)
        tilt = side * max(side * rung for rung in rungs)
        beyond = way - distance - 0.5
        while np.copysign(guide.distance(tilt, 0.0), side * tilt) < beyond:
            tilt = guide.step(tilt, side * _SPACING)
            rungs.append(tilt)
            if len(rungs) > 4 * _MOST_RUNGS or (side * tilt > 0 and self._has_stopped(tilt)):
                break
        return sorted(rungs)

    def _has_stopped(self, tilt: float) -> bool:
        """Whether S has reached the far end of its range under this tilt."""
        return self._guide.moments(tilt).variance < 0.05 * self._guide.moments(0.0).variance

    def _extend(self, sample: _Sample, total: int) -> None:
        rungs = sample.rungs.tolist()
        for rung, tilt in enumerate(rungs):
            count = max((total + rung) // len(rungs), 2 * _BATCHES)
            rounds = -(-count // (MOST_KEPT // 2))
            for part in range(rounds):
                size = (count + part) // rounds
                sample.add(rung, self._source.draw(tilt, size, self._seeded()))
                self._control.progress.count(size)

    def _missing_rungs(self, sample: _Sample) -> list[float]:
        """Tilts that the answer uses and the sample does not serve."""
        law, rungs = sample.law(), sample.rungs.tolist()
        side = unfinished_side(law, self._source)
        if side is not None:
            return [self._guide.step(rungs[0 if side == DOWN else -1], side * _SPACING)]
        missing = []
        for tilt in filter(isfinite, astuple(solve_tilts(law, self._question, self._centre))):
            edge = min(max(tilt, rungs[0]), rungs[-1])
            if edge != tilt and self._guide.distance(edge, tilt) > _NEAR:
                further = self._guide.step(edge, np.sign(tilt - edge) * _SPACING)
                missing.append(min(further, tilt, key=lambda t: abs(t - edge)))
        return missing

    def _result(self, sample: _Sample, is_sound: bool) -> Sampled:
        question, law = self._question, sample.law()
        tilts = self._tilts(law, self._centre)
        found, doubt = self._extremes(sample, law)
        replicates = []
        for batch in range(_BATCHES):
            part = sample.law(without=batch)
            start = tilts.estimate if isfinite(tilts.estimate) else self._centre
            log_tail = self._extremes(sample, part)[0].log_tail
            replicates.append([*astuple(self._tilts(part, start)), log_tail])
        *errors, log_error = map(_jackknife, np.transpose(replicates))
        stderr = sqrt((exp(found.log_pvalue) * log_error) ** 2 + doubt)
        toward = {"less": DOWN, "greater": UP}.get(question.alternative)
        is_bound = bool(self._far) and toward != self._far
        if is_bound:
            margin = 3 * log_error if isfinite(log_error) else inf
            found = replace(found, log_tail=min(found.log_tail + margin, 0.0), log_tied=-inf)
            stderr = min(exp(found.log_pvalue), 1.0)
        run = sample.run if is_sound else replace(sample.run, warnings=(_UNSOUND,))
        total = int(sample.sizes.sum())
        return Sampled(law, tilts, Tilts(*errors), found, stderr, is_bound, total, run)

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
        """And the variance that doubt about the order of the chances adds to the p-value."""
        question = self._question
        if question.by_probability:
            return self._by_probability(sample, law)
        if self._far:
            low, high = sample.common
            kept = law.values >= min(low, 0) if self._far == DOWN else law.values <= max(high, 0)
            law = Law(law.values[kept], law.logs[kept])
        return extremes(law, question), 0.0

    def _by_probability(self, sample: _Sample, law: Law) -> tuple[Extremes, float]:
        """Each value counts by the chance that it is no likelier than the observed one."""
        from scipy.special import ndtr

        counts = sample.counts.sum(axis=0)[sample.values.searchsorted(law.values)]
        ties = counts[law.tied].sum()
        if ties < _FEWEST_TIES:
            raise ValueError(_NOT_BY_PROBABILITY)
        # Chains repeat themselves, and the rungs between the two tails add their own error.
        spread = np.sqrt(2 * (1 / counts + 1 / ties) + 4 * len(sample.rungs) ** 2 / counts.sum())
        share = ndtr((law.logs[law.tied] - law.logs) / spread)
        share[law.tied] = 1
        logs = law.logs - law.log_mass()
        counted = share > 1e-6
        log_tail = float(log_sum(logs[counted] + np.log(share[counted])))
        doubt = float(np.exp(2 * logs[counted]) @ (share * (1 - share))[counted])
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
