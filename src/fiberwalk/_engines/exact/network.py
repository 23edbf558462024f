"""The engine for statistics that are sums over cells. It sums the tail, and lists no tables.

The kernel plans and sums; see docs/internals/network.md. Here it gets its arrays, threads, progress
bar and share of the memory.
"""

import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from math import inf

import numpy as np

from fiberwalk._core.costs import budgets, running, sums
from fiberwalk._core.job import Job
from fiberwalk._core.plan import Budget, Plan
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._core.tally.estimate import Estimate, from_chances
from fiberwalk._engines.base import ExactEngine
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import Design
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.exact.network import PART_BYTES, Network
from fiberwalk._types import Floats, Words

# Each subtable has one bit of a word.
_MOST_SUBTABLES = 64
_REASONS = {
    "too slow": "its sum would take too long",
    "too large": "its sum would need too much memory",
}
# Held by the one sum of this process that may have more than `budgets.NETWORK_SMALL_BYTES`.
_large_sum = threading.Lock()


def _forget_other_threads() -> None:
    global _large_sum
    _large_sum = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


class NetworkSum(ExactEngine):
    def serves(self, design: Design) -> bool:
        return design.is_zero_one and len(design.names) <= _MOST_SUBTABLES

    def suits(self, fiber: Fiber) -> bool:
        """Where the sums leave little freedom, most paths are dead ends, and listing is quicker."""
        return fiber.design.is_independence or fiber.dof > 2

    def tail(self, job: Job, budget: Budget) -> Plan[Estimate] | None:
        fiber, term, control = job.fiber, job.reader.term, job.control
        if term is None or not self.suits(fiber):
            return None
        table, tolerance, arrays = fiber.table, job.reader.ties()[1][0], _fit_and_members(fiber)

        def network() -> Network:
            limits = budget.left / sums.NETWORK_STEP, budgets.NETWORK_BYTES
            return Network(
                table.ravel(), len(table), term, tolerance, *limits, control.stop, *arrays
            )

        def run() -> Estimate:
            return from_chances(*run_network(network(), job.options.pool, control, budget))

        # The count of nodes errs on the low side: how far values merge is known only as it goes.
        cost = network().estimate() * sums.NETWORK_STEP
        budget.check(cost)
        # Under independence no later engine is quicker, and asking them would import SciPy.
        return Plan(min(cost, budgets.QUICK) if fiber.design.is_independence else cost, run)


def _fit_and_members(fiber: Fiber) -> tuple[Floats | None, Words | None]:
    if fiber.design.is_independence:
        return None, None
    design = fiber.design
    subtables = map(design.subtables_at, range(design.n_levels))
    bits = np.array([sum(1 << q for q in owners) for owners in subtables], dtype=np.uint64)
    return fiber.expected.ravel(), design.expand(bits[design.level]).ravel()


def run_network(
    network: Network, pool: Pool, control: Control, budget: Budget
) -> tuple[float, float]:
    """The log probabilities of the tail and of its ties. Raises OutOfReachError."""
    with ExitStack() as turn, closing(network):
        watcher = _Watcher(network, control, turn)
        while True:
            with watcher.bar:
                network.prepare(watcher.report)
            if network.parts:
                room = int((budgets.NETWORK_BYTES_IN_ALL - network.bytes) // PART_BYTES)
                each = network.part_steps * sums.NETWORK_STEP
                sum_parts(network.sum_part, network.parts, each, pool, control, room)
            if network.finish():
                break
    control.check()
    budget.charge(network.steps * sums.NETWORK_STEP)
    if network.status != "fine":
        raise OutOfReachError(_REASONS[network.status])
    return network.logs[:2]


class _Watcher:
    """Hears from the kernel as it prepares. Running any Python lets the main thread take Ctrl-C."""

    def __init__(self, network: Network, control: Control, turn: ExitStack) -> None:
        self._network, self._control, self._turn = network, control, turn
        self._has_turn = False
        self.bar = ExitStack()
        # The steps that the bar has counted, or None while there is no bar.
        self._counted: int | None = None

    def report(self) -> None:
        if self._network.bytes > budgets.NETWORK_SMALL_BYTES and not self._has_turn:
            while not _large_sum.acquire(timeout=0.05):
                self._control.check()
            self._turn.callback(_large_sum.release)
            self._has_turn = True
        steps, progress = int(self._network.steps), self._control.progress
        # Most refusals come earlier than this, and leave no bar.
        if self._counted is None and steps * sums.NETWORK_STEP > budgets.EXACT_BEFORE_CHAIN:
            self.bar.enter_context(progress.bar(None, "steps"))
            self.bar.callback(setattr, self, "_counted", None)
            self._counted = 0
        if self._counted is not None:
            progress.count(steps - self._counted)
            self._counted = steps


def sum_parts(
    sum_part: Callable[[int], None],
    count: int,
    each: float,
    pool: Pool,
    control: Control,
    most_threads: float = inf,
) -> None:
    """Sums parts that cost `each`. They share memory, so they stay on threads with an executor."""
    if each * count < running.WORTH_THREADS:
        for part in range(count):
            sum_part(part)
        return
    steps = int(each / sums.NETWORK_STEP) + 1

    def task(part: int) -> None:
        control.call(each, sum_part, part)
        control.progress.count(steps)

    threads = Pool(int(min(pool.threads(each * count), most_threads)))
    with control.progress.bar(steps * count, "steps"):
        tasks = [partial(task, part) for part in range(count)]
        threads.run(tasks, each * count, control, [steps] * count)
