"""The null distribution of a p-value that was summed without it."""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.job import Job
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.tally.records import QUANTILES
from fiberwalk._engines.exact.enumeration import Enumeration
from fiberwalk._engines.planner import solve
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._questions.options import checked_options
from fiberwalk._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class LateNull:
    """Gives evenly spaced quantiles: of all tables if they are few, and else of a seeded sample."""

    counts: Ints
    design: Design
    statistic: str
    count: int = QUANTILES

    def __call__(self) -> Floats:
        fiber = Fiber.of(self.counts, self.design)
        measure = CellStatistic(fiber, self.statistic)
        options = checked_options(n_samples=budgets.USUAL_SAMPLES, rng=0)
        job = Job(fiber, measure, options, Control())
        try:
            values = Enumeration().sum(job, budgets.LATE_NULL).values
        except OutOfReachError:
            values = solve(job).estimate.values
        places = (np.arange(self.count) + 0.5) * (len(values) / self.count)
        quantiles = np.sort(values)[places.astype(np.int64)] + measure.offset
        quantiles.flags.writeable = False
        return quantiles
