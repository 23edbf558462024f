"""The one driver of the corner recursion.

It cuts a core into steps, gives the values that are worth keeping at each, and sweeps over the
steps in either direction. What is carried from one step to the next is up to its caller.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fiberwalk._engines.exact.corner.steps import LogWays, Step
from fiberwalk._model.fit.windows import poisson_window
from fiberwalk._types import Floats, Ints

State = TypeVar("State")


@dataclass(frozen=True)
class Windows:
    """The values that are kept in one step."""

    # The matches inside the corner, s, before the step and after it.
    before: range
    after: range
    alpha: range
    delta: range
    # All the matches that the step adds: alpha + beta + delta.
    added: range


class Recursion:
    def __init__(self, core: Ints, fitted: Floats, row_step: Ints, col_step: Ints) -> None:
        """`row_step` and `col_step` give the step at which each class of the core joins."""
        self.row_step, self.col_step = row_step, col_step
        # The counts and their fit, summed into a square with a row and a column for each step.
        self.counts: Ints = self._by_step(core)
        self.fitted: Floats = self._by_step(fitted)
        self.total = int(core.sum())
        self.steps = _steps(self.counts, self.fitted)
        # How many Poisson windows a table can fall outside of.
        self.window_count = 6 * len(self.steps)

    def windows(self, depth: float) -> list[Windows]:
        """For each step. What they leave out is bounded as `_model/fit/windows.py` describes."""
        result, before = [], range(1)
        for step in self.steps:
            changes = [step.alpha, step.delta, step.alpha + step.beta + step.delta]
            open_rows = step.rows_before - before.start
            limits = min(step.b, open_rows), min(step.a, step.b), step.a + step.b
            alpha, delta, added = (
                range(int(low), min(int(high), most) + 1)
                for low, high, most in zip(*poisson_window(changes, depth), limits, strict=True)
            )
            after = self._matches_after(step, depth)
            result.append(Windows(before, after, alpha, delta, added))
            before = after
        return result

    def sweep(
        self, state: State, take: Callable[[int, LogWays, State], State], backwards: bool = False
    ) -> tuple[State, float]:
        """Call `take` with each step's number and its ways, and pass its result on to the next.

        Returns the last state, and the constant to add to a sum of log ways over all the steps to
        make it a log Poisson probability.
        """
        offset = self._poisson_offset()
        numbers = range(len(self.steps))
        for t in reversed(numbers) if backwards else numbers:
            ways = LogWays(self.steps[t])
            state = take(t, ways, state)
            offset += ways.offset
        return state, offset

    def _by_step(self, core: Any) -> Any:
        size = max(self.row_step.max(), self.col_step.max()) + 1
        square = np.zeros((size, size), dtype=core.dtype)
        np.add.at(square, (self.row_step[:, None], self.col_step), core)
        return square

    def _matches_after(self, step: Step, depth: float) -> range:
        """s is a sum of cells, and so are the open rows and the open columns that it leaves."""
        rows, cols = step.rows_before + step.a, step.cols_before + step.b
        low, high = poisson_window([step.inside, step.open_rows, step.open_cols], depth)
        first = max(low[0], rows - high[1], cols - high[2], rows + cols - self.total)
        return range(first, min(high[0], rows - low[1], cols - low[2]) + 1)

    def _poisson_offset(self) -> float:
        """Added to the log of a number of matchings, this gives their log Poisson probability."""
        from scipy.special import gammaln, xlogy

        margins = np.concatenate([self.counts.sum(axis=0), self.counts.sum(axis=1)])
        fit = (xlogy(self.counts, self.fitted) - self.fitted).sum()
        return float(fit - gammaln(margins + 1).sum())


def _steps(counts: Ints, fitted: Floats) -> list[Step]:
    rows, cols = counts.sum(axis=1), counts.sum(axis=0)
    # Sums of positive terms only, so that a small fit beside a huge one keeps its accuracy.
    above, left = fitted.cumsum(axis=0), fitted.cumsum(axis=1)
    return [
        Step(
            a=int(rows[t]),
            b=int(cols[t]),
            rows_before=int(rows[:t].sum()),
            cols_before=int(cols[:t].sum()),
            alpha=float(fitted[:t, t].sum()),
            beta=float(fitted[t, :t].sum()),
            delta=float(fitted[t, t]),
            inside=float(above[t, : t + 1].sum()),
            open_rows=float(above[t, t + 1 :].sum()),
            open_cols=float(left[t + 1 :, t].sum()),
        )
        for t in range(len(rows))
    ]


def as_array(values: range) -> Ints:
    return np.arange(values.start, values.stop, values.step)
