"""The engine for likelihood ratios between the paper's models.

A likelihood ratio depends only on the larger model's sums, so it is enough to list those, with the
probabilities that the corner recursion gives them.
"""

import numpy as np

from fiberwalk._core.job import Job
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.exact.base import ExactEngine, sum_in_windows
from fiberwalk._engines.exact.corner.sums import CornerSums
from fiberwalk._model.fit.ratio import Mirrored
from fiberwalk._model.fit.windows import stirling_spread
from fiberwalk._native.core.ratio import Ratio


class BlockSums(ExactEngine):
    def suits(self, job: Job) -> bool:
        """A fiber of one dimension is quicker to list."""
        return super().suits(job) and isinstance(job.reader, LikelihoodRatio) and job.fiber.dof > 1

    def sum(self, job: Job, budget: float) -> Estimate:
        ratio, control = job.reader, job.control
        assert isinstance(ratio, LikelihoodRatio)
        sums, scorer = CornerSums(ratio.pair), ratio.scorer(control)
        # The paper's models are refitted from their sums.
        assert isinstance(scorer, Ratio)
        assert not isinstance(ratio.refit, Mirrored)

        def attempt(depth: float, allowed: float) -> tuple[Tally, Quantiles]:
            vectors, log_weights = sums.law(depth, allowed, ratio.refit_cost)
            values, quantiles = np.empty(len(vectors)), Quantiles()
            control.call(ratio.refit_cost * len(vectors), scorer.of_sums, vectors, values)
            tally = Tally(*ratio.ties(), quantiles)
            tally.add(values[:, None], log_weights)
            return tally, quantiles

        spread = stirling_spread(ratio.refit.sums)
        return sum_in_windows(
            attempt,
            budget,
            windows=sums.recursion.window_count,
            fiber_surprise=spread,
            tail_surprise=spread + ratio.observed / 2,
        )
