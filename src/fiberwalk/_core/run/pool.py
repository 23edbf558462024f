"""Where tasks run: in the caller, on threads, or on the caller's executor."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from fiberwalk._core.costs import running
from fiberwalk._core.run.control import Control

T = TypeVar("T")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Pool:
    workers: int | None = None
    executor: Any = None

    def threads(self, cost: float) -> int:
        if self.workers is not None:
            return self.workers
        return available_cores() if cost > running.WORTH_THREADS else 1

    def parts(self, cost: float) -> int:
        """Into how many tasks to cut work of this cost. The result never depends on it."""
        if self.executor is not None:
            return int(min(max(cost / running.REMOTE_TASK, 4), 1024))
        threads = self.threads(cost)
        return 1 if threads == 1 else 32 * threads

    def run(
        self,
        tasks: Sequence[Callable[[], T]],
        cost: float,
        control: Control,
        sizes: Sequence[int],
    ) -> list[T]:
        """The results, in order. `sizes` are the shares of the bar, for an executor's tasks."""
        if self.executor is not None:
            return _gather(self.executor, tasks, control, sizes)
        threads = min(self.threads(cost), len(tasks))
        if threads <= 1:
            return [task() for task in tasks]
        return control.aside(lambda: _on_threads(threads, tasks, control))


def _on_threads(threads: int, tasks: Sequence[Callable[[], T]], control: Control) -> list[T]:
    from concurrent.futures import ThreadPoolExecutor

    def run(task: Callable[[], T]) -> T:
        control.check()
        return task()

    with ThreadPoolExecutor(threads, "fiberwalk") as executor, control.stopping():
        return list(executor.map(run, tasks))


def _gather(
    executor: Any,
    tasks: Sequence[Callable[[], T]],
    control: Control,
    sizes: Sequence[int],
) -> list[T]:
    futures, results = [], []
    try:
        with control.stopping():
            done = control.progress.shown
            for task in tasks:
                futures.append(executor.submit(task))
            for future, size in zip(futures, sizes, strict=True):
                results.append(control.wait(future))
                done += size
                control.progress.reach(done)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return results
