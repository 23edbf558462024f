"""A model laid on a table of one shape, and reduced to its core.

Beside the margins, a model fixes some sums of weight × count, with whole weights. A subtable's sum
has the weights 0 and 1. Cells with the same weight in every sum share a level, and two rows are
equivalent when they have the same levels, as are two columns. Summing over these classes gives the
core. So a design is usually small however large the table is.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._limits import OutOfReachError
from fiberwalk._model.weights import Weights
from fiberwalk._types import Ints, Labels, Mask

# The weights of independence, which has one level and no sums.
NO_SUMS = Weights.of(np.zeros((0, 1)))


@dataclass(frozen=True, eq=False)
class Design:
    row_class: Ints
    col_class: Ints
    # The level of each core cell, shape (K, L). All of 0, ..., n_levels - 1 occur.
    level: Ints
    # Sums × levels. No two allowed levels have the same column.
    weights: Weights
    # One name for each sum.
    names: Labels
    # The level of the structural zeros, whose weights are all 0; or -1.
    zero_level: int = -1

    @classmethod
    def of_sum(cls, weights: Ints | Mask, name: Any) -> "Design":
        """The design that fixes one sum, given the weight of every cell."""
        if weights.dtype == bool:
            return _of_cells(weights, Weights.of([[0, 1]]), (name,))
        values, level = np.unique(weights, return_inverse=True)
        return _of_cells(level.reshape(weights.shape), Weights.of([values]), (name,))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_class), len(self.col_class)

    @property
    def n_levels(self) -> int:
        return self.weights.shape[1]

    @property
    def is_independence(self) -> bool:
        return self.level.size == 1

    @cached_property
    def is_zero_one(self) -> bool:
        """Whether every weight is 0 or 1, so that the sums are those of subtables."""
        return bool(self.weights.is_zero_one.all())

    @property
    def allowed(self) -> Mask:
        """The core cells that are not structural zeros."""
        return self.level != self.zero_level

    def cell_levels(self) -> Ints:
        return self.expand(self.level)

    def expand(self, core: NDArray[Any]) -> NDArray[Any]:
        """Give every cell the value of its core cell."""
        return core[:, self.col_class][self.row_class]

    def collapse(self, table: NDArray[Any]) -> NDArray[Any]:
        """The core of a table."""
        by_rows = _sum_classes(table, self.row_class)
        return np.ascontiguousarray(_sum_classes(by_rows.T, self.col_class).T)

    def on_core(self) -> "Design":
        """The same model with the core taken as the table."""
        rows, cols = self.level.shape
        return replace(self, row_class=np.arange(rows), col_class=np.arange(cols))

    def select(self, rows: Ints, cols: Ints) -> "Design":
        """The design of some rows and columns, in the order given."""
        return reduced(
            replace(self, row_class=self.row_class[rows], col_class=self.col_class[cols])
        )

    def transposed(self) -> "Design":
        return replace(self, row_class=self.col_class, col_class=self.row_class, level=self.level.T)

    def aligned(self, other: "Design") -> tuple["Design", "Design"]:
        """Both designs, with their classes split until they are the same."""
        height, width = other.level.shape
        row_class, rows = _number((self.row_class * height + other.row_class).tolist())
        col_class, cols = _number((self.col_class * width + other.col_class).tolist())

        def split(design: Design) -> Design:
            level = design.level[np.ix_(design.row_class[rows], design.col_class[cols])]
            return replace(design, row_class=row_class, col_class=col_class, level=level)

        return split(self), split(other)

    def join(self, other: "Design") -> "Design":
        """The sums of this design, then those of the other, and the zeros of both."""
        left, right = self.aligned(other)
        code = left.level * other.n_levels + right.level
        code[~(left.allowed & right.allowed)] = -1
        codes, level = np.unique(code, return_inverse=True)
        mine, theirs = np.divmod(np.maximum(codes, 0), other.n_levels)
        weights = self.weights.columns(mine).above(other.weights.columns(theirs))
        zero_level = 0 if codes[0] < 0 else -1
        weights, names = weights.where(weights.cols != zero_level), self.names + other.names
        level = level.reshape(code.shape)
        return reduced(Design(left.row_class, left.col_class, level, weights, names, zero_level))

    def with_zeros(self, zeros: Mask | None) -> "Design":
        if zeros is None:
            return self
        return self.join(_of_cells(zeros, Weights.of(np.zeros((0, 2))), (), zero_level=1))

    def without(self, dropped: Mask) -> "Design":
        """The design in which some sums keep their names and lose their cells."""
        weights = self.weights.where(~dropped[self.weights.rows])
        entries, start = np.column_stack([weights.rows, weights.values]), weights.start.tolist()
        keys = [entries[first:end].tobytes() for first, end in pairwise(start)]
        if self.zero_level >= 0:
            keys[self.zero_level] = b"zeros"
        # Levels that have become equal are merged into the first of them.
        number, first = _number(keys)
        return reduced(replace(self, level=first[number][self.level], weights=weights))

    def essential(self) -> "Design":
        """The same fibers, `without` the sums whose weights go only by row, or only by column."""
        if not self.names:
            return self
        weights, redundant = self.weights, np.zeros(len(self.names), dtype=bool)
        totals = weights @ np.bincount(self.level.ravel())
        has_cells = np.bincount(weights.rows, minlength=len(self.names)) > 0
        for lines in (self.level, self.level.T):
            # If weights go only by row, the first column has its share of their total.
            first = weights @ np.bincount(lines[:, 0], minlength=self.n_levels)
            for q in np.flatnonzero((totals == first * lines.shape[1]) & has_cells).tolist():
                by_cell = weights.row(q)[lines]
                redundant[q] |= (by_cell == by_cell[:, :1]).all()
        return self.without(redundant) if redundant.any() else self

    def is_disjoint(self) -> bool:
        """Whether the sums are those of subtables that share no cell."""
        cols = self.weights.cols
        return self.is_zero_one and bool((cols[1:] != cols[:-1]).all())

    def fixes_each_level(self) -> bool:
        """Whether the sums and the total determine the sum over every level."""
        if self.is_disjoint():
            return True
        levels = self.n_levels - (self.zero_level >= 0)
        if levels > len(self.names) + 1:
            return False
        sums = np.vstack([self.weights.dense(), np.arange(self.n_levels) != self.zero_level])
        return bool(np.linalg.matrix_rank(sums) == levels)

    def membership(self) -> Any:
        """The weights as a SciPy matrix, for methods that are right only if they are 0 and 1."""
        self._require_subtables()
        return self.weights.sparse()

    def subtables_at(self, level: int) -> list[int]:
        """The subtables that a level lies in. Like `membership`, it refuses other weights."""
        self._require_subtables()
        start = self.weights.start
        return list(self.weights.rows[start[level] : start[level + 1]].tolist())

    def _require_subtables(self) -> None:
        if not self.is_zero_one:
            raise OutOfReachError("its sums have other weights than 0 and 1")

    def core_configuration(self, cells: Mask) -> Any:
        """`all_sums` as SciPy's `csr_array`."""
        return self.all_sums(cells).sparse().tocsr()

    def all_sums(self, cells: Mask) -> Weights:
        """The row sums, column sums and own sums × some cells of the core, in row-major order."""
        (height, width), (rows, cols) = cells.shape, cells.nonzero()
        lines, places = np.array([rows, height + cols]).T.ravel(), np.arange(len(rows)).repeat(2)
        margins = Weights(lines, places, np.ones_like(lines), (height + width, len(rows)))
        return margins.above(self.weights.columns(self.level[cells])) if self.names else margins

    def uncollapsed(self) -> "Design":
        """The same design with every row and column in a class of its own."""
        rows, cols = self.shape
        return replace(
            self, row_class=np.arange(rows), col_class=np.arange(cols), level=self.cell_levels()
        )

    def sums(self, table: Ints) -> Ints:
        """The values of the design's own sums in a table."""
        by_level = np.zeros(self.n_levels, dtype=np.int64)
        np.add.at(by_level, self.level.ravel(), self.collapse(table).ravel())
        return self.weights @ by_level


@lru_cache(maxsize=16)
def independence(shape: tuple[int, int]) -> Design:
    rows, cols = (np.zeros(size, dtype=np.int64) for size in shape)
    return Design(rows, cols, np.zeros((1, 1), dtype=np.int64), NO_SUMS, ())


def _of_cells(level: Any, weights: Weights, names: Labels, zero_level: int = -1) -> Design:
    """From the level of every cell of the table."""
    rows, cols = level.shape
    return reduced(Design(np.arange(rows), np.arange(cols), level, weights, names, zero_level))


def reduced(design: Design) -> Design:
    """Drop unused levels, and merge equivalent classes, which are numbered by first appearance."""
    row_class, rows = _number(design.row_class.tolist())
    col_class, cols = _number(design.col_class.tolist())
    level = design.level[design.row_class[rows]][:, design.col_class[cols]].astype(np.int64)
    weights, zero_level = design.weights, design.zero_level
    used = np.bincount(level.ravel(), minlength=design.n_levels) > 0
    if not used.all():
        renumber = used.cumsum() - 1
        level, weights = renumber[level], weights.columns(np.flatnonzero(used))
        zero_level = int(renumber[zero_level]) if zero_level >= 0 and used[zero_level] else -1
    row_merge, rows = _number([row.tobytes() for row in level])
    level = level[rows]
    col_merge, cols = _number([col.tobytes() for col in np.ascontiguousarray(level.T)])
    level = np.ascontiguousarray(level[:, cols])
    return Design(
        row_merge[row_class], col_merge[col_class], level, weights, design.names, zero_level
    )


def _number(keys: list[Any]) -> tuple[Ints, Ints]:
    """Number the distinct keys by first appearance, and say where that is."""
    seen: dict[Any, int] = {}
    first_alike = np.fromiter(map(seen.setdefault, keys, range(len(keys))), np.int64, len(keys))
    first = np.fromiter(seen.values(), np.int64, len(seen))
    return first.searchsorted(first_alike), first


def _sum_classes(lines: NDArray[Any], classes: Ints) -> NDArray[Any]:
    sizes = np.bincount(classes)
    if (classes[1:] < classes[:-1]).any():
        lines = lines[np.argsort(classes, kind="stable")]
    if len(sizes) == len(classes):
        return lines
    if len(sizes) == 1:
        return lines.sum(axis=0, keepdims=True)
    return np.add.reduceat(lines, np.cumsum(sizes) - sizes, axis=0)
