"""What an engine reads from each table.

Ties carry real probability, and rounding splits them. So values within a tolerance count as equal,
and each tolerance is a bound on the rounding error of that value on that table.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._core.run.control import Control
from fiberwalk._native.core.scorers import Scorer, Term
from fiberwalk._types import Floats, Ints

EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Evaluator:
    """Computes a `Reader`'s values on one thread. A sampler or enumerator hands each table to the
    compiled `scorer`, which returns one score for it, and `values` turns scores into values."""

    scorer: Scorer

    @property
    def room(self) -> float:
        """The most tables to score before their values are asked for, beside `Reader.batch`."""
        return np.inf

    def values(self, scores: Floats, position: int) -> Floats:
        """The values, with shape (tables, values), of the tables that were scored last.

        `position` is the number of tables that came before them in the whole run.
        """
        return scores[:, None]

    def count_rest(self, counts: Ints, last: bool) -> None:
        """Adds to a tally's `counts` the values that `values` left out: see `counting_evaluator`.

        It may put that off, unless these are the `last` tables that the tally will get.
        """


class Reader:
    """Reads some number of values from each table. Larger values are more extreme.

    The first is the leading value, which gives the p-value and on which mixing is judged.
    """

    # Set if the leading value is the only one and a sum over cells, which kernels add as they go.
    term: Term | None = None
    # The cost for a table, beyond drawing it.
    cost = 0.0
    # The most tables to score before their values are asked for. So many stay in the cache.
    batch = 1 << 15
    # Whether it may run on several threads without being asked to.
    thread_safe = True
    # Whether a chain should thin until its tables are nearly independent, and not just efficient.
    needs_independence = False

    def ties(self) -> tuple[Floats, Floats]:
        """The observed table's values, and how far from each a value still counts as equal."""
        raise NotImplementedError

    def evaluator(self, control: Control) -> Evaluator:
        raise NotImplementedError

    def counting_evaluator(self, control: Control) -> Evaluator:
        """For tables without weights. It may return the leading value alone, and only count how
        often each of the others reaches its observed value, which saves storing them."""
        return self.evaluator(control)


class Statistic(Reader):
    """A reader of one value."""

    name: str
    # On the scorer's scale. The value that is reported is this plus `offset`.
    observed = 0.0
    offset = 0.0
    tolerance = 0.0

    def ties(self) -> tuple[Floats, Floats]:
        return np.array([self.observed]), np.array([self.tolerance])

    def chi_square(self) -> float:
        """The observed value that is referred to the chi-square law, or NaN if there is none."""
        return np.nan
