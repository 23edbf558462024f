"""Calls kernels in such a way that Ctrl-C stops them.

A kernel holds no GIL and takes no signal. It looks at a stop flag, which all the threads of one
call share, and the main thread raises that flag when an exception such as Ctrl-C reaches it.
"""

import _thread
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from fiberwalk._core.costs import running
from fiberwalk._core.run.progress import Progress

T = TypeVar("T")
# Seconds. A wait without a time-out would ignore Ctrl-C on Windows.
_TICK = 0.05


class StoppedError(Exception):
    """Ends a thread whose caller has gone, since a stopped kernel's output is undefined."""


class Control:
    def __init__(self, progress: bool = False) -> None:
        self.stop = np.zeros(1, dtype=np.int64)
        self.progress = Progress(progress)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot see this flag or this bar, so it gets its own."""
        return Control, ()

    def child(self) -> "Control":
        """For one of many tests in a call. It shows no bar, and stops when this does."""
        child = Control()
        child.stop = self.stop
        return child

    def check(self) -> None:
        if self.stop[0]:
            raise StoppedError

    def call(self, cost: float, kernel: Callable[..., T], *arguments: Any) -> T:
        """Run a kernel. A long one gets a thread, so that the main one can take Ctrl-C."""
        if cost < running.BRIEF_CALL or threading.current_thread() is not threading.main_thread():
            result = kernel(*arguments)
        else:
            result = self.aside(lambda: kernel(*arguments))
        self.check()
        return result

    def aside(self, work: Callable[[], T]) -> T:
        """Does the work on another thread, while this one draws the bar and takes Ctrl-C.

        Ctrl-C within `Thread.start`, or a future's wait, can leave a lock held and so hang the
        process. This thread therefore touches only bare locks, and a bare thread starts the other.
        The bare one cannot do the work itself: `threading` would list it for ever once it started
        a pool or wrote a log.
        """
        results: list[T] = []
        errors: list[BaseException] = []
        busy, unfinished = threading.Lock(), threading.Lock()
        unfinished.acquire()

        def run() -> None:
            try:
                with busy:
                    self.check()
                    results.append(work())
            except BaseException as error:
                errors.append(error)
            unfinished.release()

        def start() -> None:
            try:
                threading.Thread(target=run, name="fiberwalk", daemon=False).start()
            except BaseException as error:
                errors.append(error)
                unfinished.release()

        try:
            _thread.start_new_thread(start, ())
            while not unfinished.acquire(timeout=_TICK):
                self.progress.show()
            if errors:
                raise errors.pop()
        except BaseException:
            self.stop[0] = 1
            with busy:  # Work that has begun is waited for, and other work never begins.
                raise
        return results[0]

    @contextmanager
    def stopping(self) -> Iterator[None]:
        """Stops every kernel of this call if the block is left by an exception."""
        try:
            yield
        except BaseException:
            self.stop[0] = 1
            raise

    def wait(self, future: Any) -> Any:
        """The result of a task on the caller's executor."""
        from concurrent.futures import wait

        while not wait([future], timeout=_TICK).done:
            self.progress.show()
        return future.result()
