"""Draws for `random_table`. `fw.sample` takes a millisecond to set up, so short jobs avoid it."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fiberwalk as fw

# SciPy's two methods take about so many nanoseconds: Boyett's for an item, Patefield's for a cell.
_ITEM_COST, _CELL_COST = 9, 70
# `fw.sample` sets up in about this time, or in that of so many of SciPy's tables if it is longer.
_SET_UP_COST = 1.2e6
_SET_UP_TABLES = {"boyett": 50, "patefield": 5}
# With more cells than this for each item, the time goes to writing zeros, which SciPy does once.
_MOSTLY_EMPTY = 8
# Patefield's probabilities are differences of log factorials, which lose digits as the total grows.
_SCIPY_TOTAL = 10**6
# NumPy shuffles this many items in the time that SciPy takes to check its arguments.
_MOST_SHUFFLED = 700


def checked_state(seed: Any) -> Any:
    """The generator that SciPy makes of a seed."""
    if isinstance(seed, np.random.Generator | np.random.RandomState):
        return seed
    if isinstance(seed, int):
        return np.random.RandomState(seed)
    from scipy import stats

    return type(stats.random_table)(seed).random_state


def as_rng(state: Any) -> Any:
    """What `rng=` takes. NumPy before 2.2 makes no generator of a RandomState."""
    if state is np.random or isinstance(state, np.random.RandomState):
        return state.randint(2**32, size=4, dtype=np.uint32)
    return state


class Margins:
    """Row sums and column sums that have been checked."""

    def __init__(self, row: tuple[int, ...], col: tuple[int, ...]) -> None:
        self._row, self._col = np.array(row, dtype=np.int64), np.array(col, dtype=np.int64)
        self.shape, self._total = (len(row), len(col)), sum(row)
        self._cells = len(row) * len(col)
        # With an empty line, or a single one, Patefield's method can break the margins.
        regular = min(self.shape) > 1 and all(row) and all(col)
        self._method, self._cost = "boyett", _ITEM_COST * self._total
        if regular and self._total <= _SCIPY_TOTAL and _CELL_COST * self._cells < self._cost:
            self._method, self._cost = "patefield", _CELL_COST * self._cells
        self._seen_by_scipy = False

    def draw(self, count: int, state: Any) -> NDArray[np.int64]:
        """So many tables, in any shape."""
        if not (count and self._total):
            return np.zeros(count * self._cells, dtype=np.int64)
        if count == 1 and self._total <= _MOST_SHUFFLED:
            return self._by_shuffling(state)
        if self.shape == (2, 2) and self._total <= count:
            return self._by_inversion(count, state)
        if self._scipy_is_quicker(count):
            return self._by_scipy(count, state)
        table = self._first_table()
        return fw.sample(table, fw.Independence(), count, method="direct", rng=as_rng(state))

    def _scipy_is_quicker(self, count: int) -> bool:
        if count * self._cost < _SET_UP_COST or self._cells > _MOSTLY_EMPTY * self._total:
            return True
        # Margins that Patefield's method cannot take may be far too large for Boyett's.
        return count < _SET_UP_TABLES[self._method] and self._cost <= _CELL_COST * self._cells

    def _first_table(self) -> NDArray[np.int64]:
        """The table whose every top left corner is as full as it can be."""
        corners = np.minimum.outer(self._row.cumsum(), self._col.cumsum())
        return np.diff(np.diff(corners, axis=0, prepend=0), axis=1, prepend=0)

    def _by_shuffling(self, state: Any) -> NDArray[np.int64]:
        rows, cols = self.shape
        cell_of_item = np.arange(cols).repeat(self._col)
        state.shuffle(cell_of_item)
        cell_of_item += np.arange(0, rows * cols, cols).repeat(self._row)
        return np.bincount(cell_of_item, minlength=rows * cols)

    def _by_inversion(self, count: int, state: Any) -> NDArray[np.int64]:
        """Lists every 2 × 2 table, each a basic move from the one before, with its probability."""
        first = self._first_table().ravel()
        tables = first + np.outer(np.arange(min(first[0], first[3]) + 1), [-1, 1, 1, -1])
        a, b, c, d = tables[:-1].T.astype(float)
        logs = np.append(0, np.log(a * d / ((b + 1) * (c + 1))).cumsum())
        cdf = np.exp(logs - logs.max()).cumsum()
        return tables.take((cdf / cdf[-1]).searchsorted(state.random(count), "right"), axis=0)

    def _by_scipy(self, count: int, state: Any) -> NDArray[np.int64]:
        """Freezing spares SciPy its checks and changes no draw. It pays once margins recur."""
        size = None if count == 1 else count
        if self._seen_by_scipy:
            return self._frozen.rvs(size, self._method, state)
        from scipy import stats

        self._seen_by_scipy = True
        return stats.random_table.rvs(
            self._row, self._col, size=size, method=self._method, random_state=state
        )

    @cached_property
    def _frozen(self) -> Any:
        from scipy import stats

        return stats.random_table(self._row, self._col)


_recent_margins = lru_cache(maxsize=8)(Margins)


def checked_margins(row: Any, col: Any) -> Margins:
    """Raises SciPy's error if they are not margins."""
    rows, cols = np.asarray(row), np.asarray(col)
    if not _are_plain_margins(rows, cols):
        from scipy import stats

        stats.random_table(row, col)
        rows, cols = rows.astype(np.int64), cols.astype(np.int64)
    return _recent_margins(tuple(rows.tolist()), tuple(cols.tolist()))


def _are_plain_margins(rows: NDArray[Any], cols: NDArray[Any]) -> bool:
    """A quick check, which leaves anything unusual to SciPy."""
    if not (rows.ndim == cols.ndim == 1 and rows.dtype.kind == cols.dtype.kind == "i"):
        return False
    row, col = rows.tolist(), cols.tolist()
    return min(row + col, default=0) >= 0 and sum(row) == sum(col)
