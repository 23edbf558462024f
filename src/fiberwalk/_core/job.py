"""What the engines are asked, and what the planner answers."""

from dataclasses import dataclass, field, replace
from math import fsum

import numpy as np

from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Reader
from fiberwalk._core.tally.estimate import Estimate, from_chances, from_one_table
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats

# A chain rereads its running statistic only near its own stratum's observed value. Sums over strata
# tie elsewhere too, so their tolerance is so many times wider, to cover that drift.
DRIFT = 16


@dataclass(eq=False)
class Job:
    """A fiber, and what to read from each of its tables. Strata have a job each."""

    fiber: Fiber
    reader: Reader
    options: Options
    control: Control
    # If set, the fiber's law is tilted by so much along the reader's sum of scores.
    tilt: float | None = None

    @property
    def sum(self) -> SumOfScores | None:
        """The reader, if it is a sum of scores over one table."""
        reader = self.reader
        return reader if isinstance(reader, SumOfScores) and len(reader.tables) == 1 else None

    def tilted(self, tilt: float) -> "Job":
        """Its fiber has the tilted fit."""
        assert self.sum is not None
        return replace(self, fiber=self.sum.scored.fit(tilt).fiber, tilt=tilt)

    @property
    def by_name(self) -> bool:
        """Whether the user named the method, so that it may cost more than "auto" allows."""
        return self.options.method != "auto"


def ties_of_total(jobs: list[Job]) -> tuple[float, float]:
    """The observed sum of the readers' values over strata, and how near a tie with it is."""
    values, tolerances = zip(*(job.reader.ties() for job in jobs), strict=True)
    return fsum(each[0] for each in values), DRIFT * fsum(each[0] for each in tolerances)


@dataclass(frozen=True)
class ChainReport:
    """How chains were run. The defaults stand for no chain."""

    moves: str | None = None
    chains: int = 0
    burn_in: int = 0
    thin: int = 0


@dataclass(frozen=True, eq=False)
class TailReport:
    """What the tail estimator did. The defaults stand for a job that did not need it."""

    # How many equal repeats its error rests on.
    repeats: float = 0
    # `Result.tail_curve`.
    curve: Floats = field(default_factory=lambda: np.empty((0, 2)))
    # Set if it gave no estimate, and too few sampled tables were as extreme to give one either.
    unresolved: bool = False
    advice: str | None = None


NO_CHAIN, NO_TAIL = ChainReport(), TailReport()


@dataclass(eq=False)
class Outcome:
    """The chance of a tail, and how it was found."""

    method: str
    estimate: Estimate
    chain: ChainReport = NO_CHAIN
    warnings: tuple[str, ...] = ()
    # How many kept tables tell as much of the slowest cell as one independent table would.
    spacing: float = 1.0
    tail: TailReport = NO_TAIL

    @classmethod
    def certain(cls, job: Job) -> "Outcome":
        """For a job in which every table of the fiber reads as the observed one does."""
        method = job.options.method if job.by_name else "exact"
        return cls(method, from_one_table(*job.reader.ties()))

    @classmethod
    def bounded(cls, log_bound: float, advice: str | None) -> "Outcome":
        """For a proved upper bound in place of the p-value. It is its own error."""
        bound = from_chances(log_bound, -np.inf)
        bound.stderr = bound.pvalue
        return cls("bound", bound, tail=TailReport(advice=advice))
