"""The engine for statistics that are sums over cells. It sums the tail, and lists no tables.

The kernel plans and sums; see docs/internals/network.md. Here it gets its arrays, threads, progress
bar and share of the memory.
"""

import os
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from math import exp, inf, log1p

import numpy as np

from fiberwalk._core.costs import budgets, running, sums
from fiberwalk._core.job import Job
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.pool import Pool
from fiberwalk._core.tally.estimate import Estimate, from_sum
from fiberwalk._core.tally.tally import Tally
from fiberwalk._engines.exact.base import ExactEngine
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Term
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
    def suits(self, job: Job) -> bool:
        fiber = job.fiber
        if job.reader.term is None or not super().suits(job):
            return False
        # Where the sums leave little freedom, most paths are dead ends, and listing is quicker.
        few = len(fiber.design.names) <= _MOST_SUBTABLES
        return is_independence(fiber) or (few and fiber.dof > 2)

    def budget(self, job: Job) -> float:
        """The paper's models are drawn directly at any size that is within reach here."""
        if job.by_name or job.fiber.dof == 1 or job.fiber.family is None:
            return super().budget(job)
        cells, total = job.fiber.table.size, int(job.fiber.core.sum())
        return budgets.exact_before_draws(cells, job.options.precision, total)

    def sum(self, job: Job, budget: float) -> Estimate:
        fiber, term = job.fiber, job.reader.term
        assert term is not None
        observed, tolerance = job.reader.ties()
        network = Network(
            fiber.table.ravel(),
            len(fiber.table),
            term,
            tolerance[0],
            budget / sums.NETWORK_STEP,
            budgets.NETWORK_BYTES,
            job.control.stop,
            *_fit_and_members(fiber),
        )
        log_tail, log_tied = run_network(network, job.options.pool, job.control)
        tally = Tally(observed, tolerance)
        sides = _log_less(0.0, log_tail), log_tied, _log_less(log_tail, log_tied)
        tally.add_summed(np.array([sides]))
        return from_sum(tally, np.empty(0))


def is_independence(fiber: Fiber) -> bool:
    return fiber.design.level.size == 1


def network_cost(fiber: Fiber, term: Term) -> float:
    """The nanoseconds that the sum is expected to take, from a count of its nodes.

    It errs on the low side, since how far values will merge is known only as the sum goes. Beyond
    the largest budget it is only a lower bound, and it is infinite if the nodes cannot be stored.
    """
    limits = budgets.EXACT_BY_NAME / sums.NETWORK_STEP, budgets.NETWORK_BYTES
    table, stop = fiber.table, np.zeros(1, dtype=np.int64)
    network = Network(table.ravel(), len(table), term, 0, *limits, stop, *_fit_and_members(fiber))
    return network.estimate() * sums.NETWORK_STEP


def _fit_and_members(fiber: Fiber) -> tuple[Floats | None, Words | None]:
    if is_independence(fiber):
        return None, None
    design = fiber.design
    subtables = map(design.subtables_at, range(design.n_levels))
    bits = np.array([sum(1 << q for q in owners) for owners in subtables], dtype=np.uint64)
    return fiber.expected.ravel(), design.expand(bits[design.level]).ravel()


def _log_less(whole: float, part: float) -> float:
    share = exp(part - whole)
    return whole + log1p(-share) if share < 1 else -inf


def run_network(
    network: Network, pool: Pool, control: Control, charge: Callable[[float], object] | None = None
) -> tuple[float, float]:
    """The log probabilities of the tail and of its ties. Raises OutOfReachError.

    Either way, `charge` is first told the nanoseconds of work that were spent.
    """
    with ExitStack() as turn, closing(network):
        watcher = _Watcher(network, control, turn)
        while True:
            with watcher.bar:
                network.prepare(watcher.report)
            if network.parts:
                _sum_parts(network, pool, control)
            if network.finish():
                break
    control.check()
    if charge:
        charge(network.steps * sums.NETWORK_STEP)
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


def _sum_parts(network: Network, pool: Pool, control: Control) -> None:
    """The parts share the network's memory, so they stay on threads even with an executor."""
    steps, count = int(network.part_steps) + 1, network.parts
    each = steps * sums.NETWORK_STEP
    if each * count < running.WORTH_THREADS:
        for part in range(count):
            network.sum_part(part)
        return

    def task(part: int) -> None:
        control.call(each, network.sum_part, part)
        control.progress.count(steps)

    room = int((budgets.NETWORK_BYTES_IN_ALL - network.bytes) // PART_BYTES)
    threads = Pool(min(pool.threads(each * count), room))
    with control.progress.bar(steps * count, "steps"):
        tasks = [partial(task, part) for part in range(count)]
        threads.run(tasks, each * count, control, [steps] * count)
