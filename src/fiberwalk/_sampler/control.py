"""What one call shares among its threads: the stop flag, the progress bar and the random seeds."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from fiberwalk._types import Words

T = TypeVar("T")

# Costs are rough nanoseconds, from formulas. Nothing that affects a result reads the clock.
BRIEF = 5e7


class StoppedError(Exception):
    """Ends a thread whose caller has gone, since a stopped kernel's output is undefined."""


class Control:
    def __init__(self, progress: bool = False) -> None:
        self.stop = np.zeros(1, dtype=np.int64)
        # Kernels that each thread keeps from one task to the next.
        self.local = threading.local()
        self._progress = progress
        self._owner = threading.get_ident()
        self._done: deque[int] = deque()
        self._counted = 0
        self._bar: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Control, ()

    def child(self) -> "Control":
        """For one of many tests in a call. It stops when this does."""
        child = Control()
        child.stop = self.stop
        return child

    def check(self) -> None:
        if self.stop[0]:
            raise StoppedError

    @contextmanager
    def bar(self, total: int | None) -> Iterator[None]:
        if not self._progress:
            yield
            return
        from tqdm.auto import tqdm

        self._counted = 0
        with tqdm(total=total, unit=" tables", unit_scale=True) as self._bar:
            yield
            self.show()
        self._bar = None

    def count(self, tables: int) -> None:
        """Any thread may count. Only the caller's draws the bar, as R and notebooks need."""
        if self._bar is not None:
            self._done.append(tables)
            if threading.get_ident() == self._owner:
                self.show()

    def show(self) -> None:
        while self._done and self._bar is not None:
            self._counted += self._done.popleft()
            self.reach(self._counted)

    @property
    def shown(self) -> int:
        self.show()
        return 0 if self._bar is None else int(self._bar.n)

    def reach(self, tables: int) -> None:
        """Tasks in other processes cannot count, so their caller says how far they have got."""
        if self._bar is not None and tables > self._bar.n:
            self._bar.update(tables - self._bar.n)

    def call(self, cost: float, kernel: Callable[..., T], *arguments: Any) -> T:
        """Run a kernel. A long one gets a thread, so that the main one can take Ctrl-C."""
        if cost < BRIEF or threading.current_thread() is not threading.main_thread():
            result = kernel(*arguments)
        else:
            from concurrent.futures import ThreadPoolExecutor

            with ThreadPoolExecutor(1) as pool, self.stopping():
                result = self.wait(pool.submit(kernel, *arguments))
        self.check()
        return result

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Stops every kernel of this call if the block is left by an exception."""
        try:
            yield
        except BaseException:
            self.stop[0] = 1
            raise

    def wait(self, future: Any) -> Any:
        """The future's result. A wait without a time-out would ignore Ctrl-C on Windows."""
        from concurrent.futures import wait

        while not wait([future], timeout=0.05).done:
            self.show()
        return future.result()


def stream(seeds: "np.random.SeedSequence", *key: int) -> Words:
    """The SFC64 state of the independent stream with this key."""
    child = np.random.SeedSequence(seeds.entropy, spawn_key=key)
    return np.random.SFC64(child).state["state"]["state"]
