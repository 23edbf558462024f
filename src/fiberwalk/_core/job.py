"""The one interface of engines, whether they sum over a fiber or sample it.

An engine is given a `Job`, feeds the values that it finds to a tally, and returns an `Outcome`.
`_engines/planner.py` lists the engines, and chooses among them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._core.run.options import Options
from fiberwalk._core.statistics.base import Reader
from fiberwalk._core.tally.estimate import Estimate, from_one_table
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats


@dataclass(frozen=True)
class Job:
    """Find the chance that a table of `fiber` reads as high as the observed table, or higher."""

    fiber: Fiber
    reader: Reader
    options: Options
    control: Control

    @property
    def by_name(self) -> bool:
        """Whether the user named the method, so that it may cost more than "auto" allows."""
        return self.options.method != "auto"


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
    # `Result.tail_curve`, or a function that gives it.
    curve: Floats | Callable[[], Floats] = field(default_factory=lambda: np.empty((0, 2)))
    # Set if it gave no estimate, and too few sampled tables were as extreme to give one either.
    unresolved: bool = False
    advice: str | None = None


@dataclass(frozen=True)
class Outcome:
    method: str
    estimate: Estimate
    chain: ChainReport = field(default_factory=ChainReport)
    warnings: tuple[str, ...] = ()
    # How many kept tables tell as much of the slowest cell as one independent table would.
    spacing: float = 1.0
    tail: TailReport = field(default_factory=TailReport)

    @classmethod
    def certain(cls, job: Job) -> "Outcome":
        """For a job in which every table of the fiber reads as the observed one does."""
        method = job.options.method if job.by_name else "exact"
        return cls(method, from_one_table(*job.reader.ties()))


class Engine:
    # The `method` that asks for this engine. Several engines may share one.
    method: str

    def suits(self, job: Job) -> bool:
        """Whether to try this engine. It is asked both under "auto" and when it is named."""
        return True

    def run(self, job: Job) -> Outcome:
        """Raises OutOfReachError, promptly, to leave the job to the next engine."""
        raise NotImplementedError
