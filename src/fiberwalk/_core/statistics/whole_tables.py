"""Readers that need whole tables in Python, in the caller's order of rows and columns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._core.costs import statistics as costs
from fiberwalk._core.run.control import Control
from fiberwalk._core.statistics.base import EPSILON, Evaluator, Reader, Statistic
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.core.scorers import Keeper
from fiberwalk._types import Floats, Ints
from fiberwalk.messages import Message, Option, Phrase


class _OnTables(Reader):
    def __init__(self, fiber: Fiber) -> None:
        self.arrangement, self.shape = fiber.arrangement, fiber.table.shape
        cells = fiber.arrangement.shape[0] * fiber.arrangement.shape[1]
        self.batch = int(np.clip((1 << 19) // cells, 1, 1024))
        self.cost = costs.handing_over(cells)

    def read(self, tables: Ints, position: int) -> Floats:
        """As `Evaluator.values`, from the tables themselves."""
        raise NotImplementedError

    def evaluator(self, control: Control) -> Evaluator:
        # A chain shows the scorer its first table before any run, which takes one more row.
        kept = np.zeros((self.batch + 1, *self.shape), dtype=np.int64)
        return _TableEvaluator(Keeper(kept.reshape(len(kept), -1)), kept, self)


@dataclass(frozen=True)
class _TableEvaluator(Evaluator):
    scorer: Keeper
    kept: Ints
    reader: _OnTables

    def values(self, scores: Floats, position: int) -> Floats:
        end, self.scorer.position = self.scorer.position, 0
        tables = self.reader.arrangement.undo(self.kept[end - len(scores) : end])
        return self.reader.read(tables, position)


class TableStore(_OnTables):
    """Reads no value, and copies the tables into `out`."""

    needs_independence = True

    def __init__(self, fiber: Fiber, out: Ints) -> None:
        super().__init__(fiber)
        self._out = out

    def ties(self) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)

    def read(self, tables: Ints, position: int) -> Floats:
        self._out[position : position + len(tables)] = tables
        return np.empty((len(tables), 0))


def function_name(function: Any) -> str:
    return getattr(function, "__name__", "custom").replace("<lambda>", "custom")


class UserStatistic(_OnTables, Statistic):
    thread_safe = False

    def __init__(
        self,
        fiber: Fiber,
        function: Callable[[Ints], Any],
        nearby_tables: Callable[[Fiber, int], Ints],
    ) -> None:
        """`nearby_tables` gives so many tables of a fiber, to show how the function varies."""
        super().__init__(fiber)
        self.name = function_name(function)
        self._function = function
        self.cost += costs.USER_FUNCTION
        self.observed = float(self._call(fiber.arrangement.undo(fiber.table[None]))[0])
        # How the function rounds is unknown. Its own last digits may be wrong, and so may digits
        # that are tiny beside its variation on the fiber, as when a sum cancels to 0. But values
        # that rise towards 0, like minus a probability, have real differences down there.
        near = self._call(fiber.arrangement.undo(nearby_tables(fiber, min(self.batch + 1, 32))))
        size = abs(self.observed)
        variation = min(np.ptp(np.append(near, self.observed)), max(size, near.max()))
        self.tolerance = 32 * EPSILON * size + 1e-11 * variation

    def read(self, tables: Ints, position: int) -> Floats:
        return self._call(tables)[:, None]

    def _call(self, tables: Ints) -> Floats:
        result = self._function(tables.copy())  # It may keep or change what it is given.
        option = Option("statistic")
        try:
            values = np.array(result, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            kind = type(result).__name__
            raise TypeError(Message(option, f" must return numbers, not {kind}.")) from None
        if values.shape != tables.shape[:1]:
            raise ValueError(
                Message(
                    option,
                    " must return one value for each table, but for an array of shape "
                    f"{tables.shape} it returned shape {values.shape}.",
                    remedy=Phrase("Reduce over axes 1 and 2.", r="Use apply(tables, 3, f)."),
                )
            )
        if not np.isfinite(values).all():
            raise ValueError(
                Message(
                    option,
                    f" returned {values[~np.isfinite(values)][0]} for a table of the fiber.",
                    remedy="Make it finite for every table, including those with empty cells.",
                )
            )
        return values
