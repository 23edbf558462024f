"""The progress bar of one call."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """Any thread may count. Only the caller's draws the bar, as R and notebooks need."""

    def __init__(self, wanted: bool) -> None:
        self._wanted = wanted
        self._owner = threading.get_ident()
        # Counts that threads have reported and the bar has not yet taken, and the sum of the rest.
        self._waiting: deque[int] = deque()
        self._counted = 0
        self._bar: Any = None

    @contextmanager
    def bar(self, total: int | None, unit: str = "tables") -> Iterator[None]:
        if not self._wanted:
            yield
            return
        from tqdm.auto import tqdm

        self._counted = 0
        try:
            with tqdm(total=total, unit=f" {unit}", unit_scale=True) as self._bar:
                yield
                self.show()
        finally:
            self._bar = None

    def count(self, done: int) -> None:
        if self._bar is not None:
            self._waiting.append(done)
            if threading.get_ident() == self._owner:
                self.show()

    def show(self) -> None:
        while self._waiting and self._bar is not None:
            self._counted += self._waiting.popleft()
            self.reach(self._counted)

    @property
    def shown(self) -> int:
        self.show()
        return 0 if self._bar is None else int(self._bar.n)

    def reach(self, done: int) -> None:
        """Tasks in other processes cannot count, so their caller says how far they have got."""
        if self._bar is not None and done > self._bar.n:
            self._bar.update(done - self._bar.n)
