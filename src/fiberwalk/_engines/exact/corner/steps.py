"""One step of the corner recursion, and the number of ways to take it.

A table is a matching of n row items to n column items. A corner grows by one class of rows (a
items) and one of columns (b items) at a time. With s matches inside it, u of its row items and v of
its column items are still open. A step matches alpha open rows to new columns, beta open columns to
new rows, and delta new rows to new columns, in

    C(u, alpha) C(v, beta) a! / (a - beta - delta)! b! / (b - alpha - delta)! / delta!

ways. Which open items are chosen is uniform, and the future depends on s alone.
"""

from dataclasses import dataclass
from math import lgamma
from typing import Any

import numpy as np

from fiberwalk._types import Floats, Ints


@dataclass(frozen=True)
class Step:
    """The items that a step adds, those before it, and the fit of what it changes."""

    a: int
    b: int
    rows_before: int
    cols_before: int
    alpha: float
    beta: float
    delta: float
    # The fits of the matches inside the corner, its open rows and its open columns, afterwards.
    inside: float
    open_rows: float
    open_cols: float


class LogWays:
    """The log of the number of ways to take one step, less the constant `offset`.

    Each factorial is taken relative to the first that was needed in its place in the formula. Such
    ratios stay accurate at counts where the log-factorials themselves would not.
    """

    def __init__(self, step: Step) -> None:
        self._step = step
        self._anchors: dict[int, int] = {}
        self.offset = 0.0

    def block(self, s: Ints, delta: Ints | int, after: Ints, alpha: Ints) -> Floats:
        """From s matches to `after`, which fixes beta. The arguments broadcast."""
        a, b, beta = self._step.a, self._step.b, after - s - delta - alpha
        u, v = self._step.rows_before - s, self._step.cols_before - s
        # These are v - beta and a - beta - delta, each written with one axis fewer.
        cols_left, rows_left = self._step.cols_before - after + delta + alpha, a - after + s + alpha
        below = [alpha, u - alpha, delta, b - alpha - delta, beta, cols_left, rows_left]
        return self._quotient([u, v, a, b], below)

    def nested(self, s: Ints, added: Ints, alpha: Ints) -> Floats:
        """With so many matches added, summed over beta and delta.

        By Vandermonde's identity that is C(u, alpha) b! / (b - alpha)! ways for the open rows, and
        then C(v + b - alpha, rest) a! / (a - rest)! for the rest.
        """
        a, b, rest = self._step.a, self._step.b, added - alpha
        u, pool = self._step.rows_before - s, self._step.cols_before - s + b
        below = [alpha, u - alpha, b - alpha, rest, pool - added, a - rest]
        return self._quotient([u, a, b, pool - alpha], below)

    def _quotient(self, above: list[Any], below: list[Any]) -> Floats:
        terms = [
            self._factorial(np.asarray(x), 1 if place < len(above) else -1, place)
            for place, x in enumerate(above + below)
        ]
        return sum(sorted(terms, key=np.size), start=np.zeros(()))

    def _factorial(self, x: Ints, sign: int, place: int) -> Floats:
        """sign × log(x!), and minus infinity where x is negative."""
        low, high = (max(int(x.min()), 0), max(int(x.max()), 0)) if x.size else (0, 0)
        if place not in self._anchors:
            self._anchors[place] = low
            self.offset += sign * lgamma(low + 1)
        anchor = self._anchors[place]
        low, high = min(low, anchor), max(high, anchor)
        logs = np.append(0, np.cumsum(np.log(np.arange(low + 1, high + 1))))
        table = np.append(-np.inf, sign * (logs - logs[anchor - low]))
        return table.take(x - (low - 1), mode="clip")
