"""Draws values of S under any tilt: from a law that was summed, or by chains."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import NO_CHAIN, ChainReport, Job
from fiberwalk._core.law.law import NEVER_DRAWN, Moments
from fiberwalk._core.law.plans import LawPlan
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.run.options import Options
from fiberwalk._core.run.streams import child_seeds
from fiberwalk._engines.exact.bounds import log_effect_bound
from fiberwalk._engines.sampled.chain import ChainSampler
from fiberwalk._engines.sampled.runs import Sampler, sampled_outcome
from fiberwalk._engines.sampled.tilted import TiltedSampler, tilted_chain
from fiberwalk._types import Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """Values of S under one tilt, chain after chain, and how they were got."""

    values: Floats
    method: str = "direct"
    chain: ChainReport = NO_CHAIN
    warnings: tuple[str, ...] = ()

    def joined(self, other: "Draws", values: Floats) -> "Draws":
        """These values, with the report of the slower run and the first warnings."""
        slower = other if other.chain.thin > self.chain.thin else self
        return replace(slower, values=values, warnings=self.warnings or other.warnings)


class LawDraws:
    """Independent draws."""

    def __init__(self, plan: LawPlan) -> None:
        self.guide = plan

    def cost(self, tilt: float, options: Options) -> float:
        return costs.DRAWN_VALUE

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        law = self.guide.window(tilt, NEVER_DRAWN)
        return Draws(law.draw(tilt, count, np.random.default_rng(options.seeds)))


class ChainDraws:
    def __init__(self, job: Job, choose_sampler: Callable[[Job], Sampler | None]) -> None:
        assert job.sum is not None
        self.guide: SumOfScores = job.sum
        self._job, self._choose_sampler = job, choose_sampler
        self._samplers: dict[float, ChainSampler] = {}

    def cost(self, tilt: float, options: Options) -> float:
        return self.sampler(tilt, options).cost(None)

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        exactly = replace(options, n_samples=count, precision=None)
        found = sampled_outcome(self.sampler(tilt, options), self._tilted(tilt, exactly))
        return Draws(found.estimate.values, found.method, found.chain, found.warnings)

    def sampler(self, tilt: float, options: Options) -> ChainSampler:
        if tilt not in self._samplers:
            job, known = self._tilted(tilt, options), self._samplers
            nearest = known[min(known, key=lambda other: abs(other - tilt))] if known else None
            if isinstance(nearest, TiltedSampler):
                sampler: Sampler | None = tilted_chain(job, nearest.method, nearest)
            else:
                sampler = self._choose_sampler(job)
            assert isinstance(sampler, ChainSampler)
            self._samplers[tilt] = sampler
        return self._samplers[tilt]

    def _tilted(self, tilt: float, options: Options) -> Job:
        return replace(self._job, options=options, control=self._job.control.child()).tilted(tilt)


class SumDraws:
    """S over some strata, each drawn in its own way. Equal strata are the same object."""

    def __init__(self, strata: list[LawDraws | ChainDraws], sums: list[SumOfScores]) -> None:
        self._strata, self._sums = Counter(strata), sums

    def log_bound(self, side: int) -> float:
        """A proved bound on the tail on one side of the observed value, without a tilt."""
        return log_effect_bound(
            [one.scored for total in self._sums for one in total.strata()], side
        )

    def moments(self, tilt: float) -> Moments:
        each = np.array([stratum.guide.moments(tilt) for stratum in self._strata])
        return Moments(*(list(self._strata.values()) @ each).tolist())

    def passes(self, side: int) -> bool:
        return any(stratum.guide.passes(side) for stratum in self._strata)

    def cost(self, tilt: float, options: Options) -> float:
        """Of one value."""
        return sum(count * stratum.cost(tilt, options) for stratum, count in self._strata.items())

    def draw(self, tilt: float, count: int, options: Options) -> Draws:
        total = Draws(np.zeros(count))
        for index, stratum in enumerate(self._strata.elements()):
            own = replace(options, seeds=child_seeds(options.seeds, index))
            draws = stratum.draw(tilt, count, own)
            total = total.joined(draws, total.values + draws.values)
        return total
