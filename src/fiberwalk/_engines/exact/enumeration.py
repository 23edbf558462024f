"""The engines that list every table of a small fiber. They serve every model and statistic."""

from itertools import chain, islice

from fiberwalk._core.costs import budgets, running, sums
from fiberwalk._core.job import Job
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.exact.base import ExactEngine, sum_in_windows
from fiberwalk._engines.exact.network import is_independence
from fiberwalk._engines.exact.search import searched, tree_or_list
from fiberwalk._engines.exact.tree import TOO_MANY_TABLES, TableList, Tree, walk_fiber
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.windows import stirling_spread


class Enumeration(ExactEngine):
    def suits(self, job: Job) -> bool:
        """Under independence, what is too costly for the network is too costly to list."""
        outdone = job.reader.term is not None and is_independence(job.fiber)
        return super().suits(job) and (job.by_name or not outdone)

    def tree(self, job: Job, budget: float) -> Tree | TableList:
        return tree_or_list(job.fiber, budget, job.control)

    def sum(self, job: Job, budget: float) -> Estimate:
        fiber, reader, control = job.fiber, job.reader, job.control
        tree, gauge = self.tree(job, budget), reader.gauge(control)
        leaf_cost = reader.cost + sums.leaf(fiber.expected.max())
        batch = int(min(max(running.KERNEL_RUN // leaf_cost, 1), reader.batch, gauge.room))

        def attempt(depth: float, allowed: float) -> tuple[Tally, Quantiles]:
            quantiles = Quantiles()
            tally, windowed = Tally(*reader.ties(), quantiles), tree.within(fiber, depth)
            batches = walk_fiber(
                fiber,
                windowed,
                gauge.scorer,
                control,
                batch=batch,
                leaf_cost=leaf_cost,
                budget=allowed,
            )
            first = list(islice(batches, 1))  # A refusal comes here, and should leave no bar.
            with control.progress.bar(None):
                for scores, log_weights in chain(first, batches):
                    tally.add(gauge.values(scores, 0), log_weights)
                    control.progress.count(len(scores))
            return tally, quantiles

        return sum_in_windows(
            attempt,
            budget,
            windows=fiber.table.size,
            fiber_surprise=stirling_spread(fiber.expected),
            # The observed table is in the tail, so the tail is at least as likely as that table.
            tail_surprise=CellStatistic(fiber, "probability").observed,
        )


class ShortSearch(Enumeration):
    """It comes before the network, which is mostly dead ends too where many subtables overlap."""

    def tree(self, job: Job, budget: float) -> TableList:
        listed = searched(job.fiber, budgets.SEARCH, job.control)
        if listed is None:
            raise OutOfReachError(TOO_MANY_TABLES)
        return listed
