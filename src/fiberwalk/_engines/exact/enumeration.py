"""The engines that list every table of a small fiber. They serve every model and statistic."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from fiberwalk._core.costs import budgets, running, sums
from fiberwalk._core.costs import effects as costs
from fiberwalk._core.job import Job
from fiberwalk._core.law.law import Law
from fiberwalk._core.law.plans import USUAL_WINDOWS, LawPlan, WholeLaw, Windows
from fiberwalk._core.law.sums import SumOfScores
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.statistics.cell_sums import CellStatistic
from fiberwalk._core.tally.estimate import Estimate
from fiberwalk._core.tally.records import Quantiles
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.base import ExactEngine
from fiberwalk._engines.exact.search import searched, tree_or_list
from fiberwalk._engines.exact.tree import TOO_MANY_TABLES, TableList, Tree, plan_walk
from fiberwalk._engines.exact.windows import tail_in_windows
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.windows import deep_enough, first_depth, stirling_spread
from fiberwalk._types import Floats

# The most distinct values of a law that are held at once.
_MOST_VALUES = 10**7


class Enumeration(ExactEngine):
    too_costly = TOO_MANY_TABLES

    def serves(self, design: Design) -> bool:
        return True

    def tree(self, job: Job, budget: Budget) -> Tree | TableList:
        return tree_or_list(job.fiber, budget.left, job.control)

    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        # Under independence, what is too costly for the network is too costly to list.
        if job.reader.term is not None and job.fiber.design.is_independence and not job.by_name:
            return None
        return self.listing(job, budget)

    def listing(self, job: Job, budget: Budget) -> Plan[Estimate]:
        fiber, reader, control = job.fiber, job.reader, job.control
        tree = self.tree(job, budget)

        def at_depth(depth: float) -> Plan[tuple[Tally, Quantiles]]:
            walk = _values(job, tree.within(fiber, depth), budget)

            def run() -> tuple[Tally, Quantiles]:
                quantiles = Quantiles()
                tally = Tally(*reader.ties(), quantiles)
                with control.progress.bar(None):
                    for values, log_weights in walk.run():
                        tally.add(values, log_weights)
                        control.progress.count(len(values))
                return tally, quantiles

            return Plan(walk.cost, run)

        return tail_in_windows(
            at_depth,
            budget,
            windows=fiber.table.size,
            log_fiber=-stirling_spread(fiber.expected),
            # The observed table is in the tail, so the tail is at least as likely as that table.
            log_tail=-CellStatistic(fiber, "probability").observed,
        )

    def law(self, job: Job, budget: Budget) -> LawPlan | None:
        total = job.reader
        if isinstance(total, SumOfScores) and len(total.tables) > 1:
            return None
        tree = self.tree(job, budget)
        whole = _law(job, tree, budget)
        if whole.cost <= budgets.QUICK or isinstance(tree, TableList):
            return WholeLaw(whole.cost, lambda: replace(whole.run(), log_missing=-inf))
        if not isinstance(total, SumOfScores):
            return _UntiltedWindows(job, tree, budget)

        def window(tilt: float, depth: float) -> Law:
            fit = total.scored.fit(tilt)
            law = _window(job.tilted(tilt), tree, depth, budget)
            logs = law.logs - tilt * law.values - fit.log_observed
            return Law(law.values, logs).lacking(tilt, depth)

        cost = USUAL_WINDOWS * _window_cost(job.tilted(total.centre), tree, budget)
        return Windows(total, cost, window, total.log_total())


class ShortSearch(Enumeration):
    """Lists a fiber by a search on a reduced basis. Where many subtables overlap, most partial
    tables cannot be completed, and this is quicker than filling in one cell after another."""

    def tree(self, job: Job, budget: Budget) -> TableList:
        listed = searched(job.fiber, budgets.SEARCH, job.control)
        if listed is None:
            raise OutOfReachError(TOO_MANY_TABLES)
        return listed


class _UntiltedWindows(LawPlan):
    """The law of a statistic such as Pearson's, for adding it up over strata. It has no tilts."""

    def __init__(self, job: Job, tree: Tree, budget: Budget) -> None:
        self._job, self._tree, self._budget = job, tree, budget
        self.cost = _window_cost(job, tree, budget)

    def window(self, tilt: float, depth: float) -> Law:
        return _window(self._job, self._tree, depth, self._budget).lacking(0.0, depth)


def _values(
    job: Job, tree: Tree | TableList, budget: Budget, extra_cost: float = 0.0
) -> Plan[Iterator[tuple[Floats, Floats]]]:
    """The reader's values of the tree's tables, and their log Poisson probabilities, in batches."""
    reader, evaluator = job.reader, job.reader.evaluator(job.control)
    leaf_cost = reader.cost + sums.leaf(job.fiber.expected.max()) + extra_cost
    batch = int(min(max(running.KERNEL_RUN // leaf_cost, 1), reader.batch, evaluator.room))
    walk = plan_walk(
        job.fiber,
        tree,
        evaluator.scorer,
        job.control,
        batch=batch,
        leaf_cost=leaf_cost,
        budget=budget,
    )
    return Plan(walk.cost, lambda: ((evaluator.values(some, 0), logs) for some, logs in walk.run()))


def _law(job: Job, tree: Tree | TableList, budget: Budget) -> Plan[Law]:
    """Of the statistic less its observed value, with Poisson probabilities as weights."""
    (observed,), (tolerance,) = job.reader.ties()
    walk = _values(job, tree, budget, costs.SORTED_VALUE)

    def run() -> Law:
        budget.spend(walk.cost, TOO_MANY_TABLES)
        values, logs, held = [np.zeros(0)], [np.zeros(0)], 0
        for some, log_weights in walk.run():
            if np.isnan(some).any():
                raise RuntimeError("A table's statistic could not be computed, so no p-value can.")
            part = Law.of(some[:, 0] - observed, log_weights, tolerance)
            values.append(part.values)
            logs.append(part.logs)
            held += len(part.values)
            if held > _MOST_VALUES:
                raise OutOfReachError("its sum takes too many values")
        return Law.of(np.concatenate(values), np.concatenate(logs), tolerance)

    return Plan(walk.cost, run)


def _window(job: Job, tree: Tree, depth: float, budget: Budget) -> Law:
    """`_law`, leaving out tables whose chances on the fiber add up to exp(-depth) at most."""
    fiber = job.fiber

    def attempt(poisson_depth: float) -> tuple[Law, float]:
        law = _law(job, tree.within(fiber, poisson_depth), budget).run()
        return law, law.log_mass()

    return deep_enough(attempt, stirling_spread(fiber.expected), fiber.table.size, depth)


def _window_cost(job: Job, tree: Tree, budget: Budget) -> float:
    depth = first_depth(stirling_spread(job.fiber.expected), job.fiber.table.size)
    return _law(job, tree.within(job.fiber, depth), budget).cost
