"""The engine for likelihood ratios between the paper's models.

A likelihood ratio depends only on the larger model's sums, so it is enough to list those, with the
probabilities that the corner recursion gives them.
"""

import numpy as np

from fiberwalk._core.job import Job
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.statistics.ratio import LikelihoodRatio
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.corner.sums import CornerSums
from fiberwalk._engines.exact.windows import tail_in_windows
from fiberwalk._model.fit.ratio import Mirrored
from fiberwalk._model.fit.windows import stirling_spread
from fiberwalk._native.core.ratio import Ratio


class BlockSums(ExactEngine):
    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        ratio, control = job.reader, job.control
        # A fiber of one dimension is quicker to list.
        if not isinstance(ratio, LikelihoodRatio) or job.fiber.dof == 1:
            return None
        sums, scorer = CornerSums(ratio.pair), ratio.scorer(control)
        # The paper's models are refitted from their sums.
        assert isinstance(scorer, Ratio)
        assert not isinstance(ratio.refit, Mirrored)

        def at_depth(depth: float) -> Plan[tuple[Tally, Quantiles]]:
            law = sums.law(depth, budget.left, ratio.refit_cost)

            def run() -> tuple[Tally, Quantiles]:
                vectors, log_weights = law.run()
                values, quantiles = np.empty(len(vectors)), Quantiles()
                control.call(ratio.refit_cost * len(vectors), scorer.of_sums, vectors, values)
                tally = Tally(*ratio.ties(), quantiles)
                tally.add(values[:, None], log_weights)
                return tally, quantiles

            return Plan(law.cost, run)

        log_fiber = -stirling_spread(ratio.refit.sums)
        return tail_in_windows(
            at_depth,
            budget,
            windows=sums.recursion.window_count,
            log_fiber=log_fiber,
            log_tail=log_fiber - ratio.observed / 2,
        )
