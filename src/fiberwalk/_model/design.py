"""A model laid on a table of one shape, and reduced to its core.

Two rows are equivalent when they meet every subtable in the same columns, and two columns
likewise. Summing over these classes gives the core. Cells that lie in the same subtables share a
level, so a design is small however large the table is.
"""

from dataclasses import dataclass, replace
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._types import Ints, Labels, Mask


@dataclass(frozen=True, eq=False)
class Design:
    row_class: Ints
    col_class: Ints
    # The level of each core cell, shape (K, L). All of 0, ..., n_levels - 1 occur.
    level: Ints
    # For each level, the subtables that it lies in. No two allowed levels have the same.
    subtables: tuple[tuple[int, ...], ...]
    # One name for each subtable.
    names: Labels
    # The level of the structural zeros, which lies in no subtable; or -1.
    zero_level: int = -1

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_class), len(self.col_class)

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
        row_class, rows = _number(self.row_class * len(other.level) + other.row_class)
        col_class, cols = _number(self.col_class * other.level.shape[1] + other.col_class)

        def split(design: Design) -> Design:
            level = design.level[np.ix_(design.row_class[rows], design.col_class[cols])]
            return replace(design, row_class=row_class, col_class=col_class, level=level)

        return split(self), split(other)

    def join(self, other: "Design") -> "Design":
        """The subtables of this design, then those of the other, and the zeros of both."""
        left, right = self.aligned(other)
        row_class, col_class, mine, theirs = left.row_class, left.col_class, left.level, right.level
        width, shift = len(other.subtables), len(self.names)
        code = mine * width + theirs
        code[(mine == self.zero_level) | (theirs == other.zero_level)] = -1
        codes, level = np.unique(code, return_inverse=True)
        subtables = tuple(
            ()
            if c < 0
            else self.subtables[c // width] + tuple(q + shift for q in other.subtables[c % width])
            for c in codes.tolist()
        )
        names, zero_level = self.names + other.names, 0 if codes[0] < 0 else -1
        level = level.reshape(code.shape)
        return reduced(Design(row_class, col_class, level, subtables, names, zero_level))

    def with_zeros(self, zeros: Mask | None) -> "Design":
        if zeros is None:
            return self
        rows, cols = zeros.shape
        level: Any = zeros
        return self.join(reduced(Design(np.arange(rows), np.arange(cols), level, ((), ()), (), 1)))

    def essential(self) -> "Design":
        """The same fibers, without the subtables that are only whole rows or whole columns.

        Such a subtable keeps its name and loses its cells.
        """
        if not self.names:
            return self
        members = self.membership()
        cells = members @ np.bincount(self.level.ravel())
        redundant = np.zeros(len(self.names), dtype=bool)
        for lines in (self.level, self.level.T):
            # A union of whole lines is known from where it meets the first line across them.
            width = lines.shape[1]
            met = members @ np.bincount(lines[:, 0], minlength=len(self.subtables))
            for q in np.flatnonzero((cells == met * width) & (cells > 0)):
                inside = members[[q]].toarray().ravel()[lines]
                redundant[q] |= (inside == inside[:, :1]).all()
        if not redundant.any():
            return self
        kept = tuple(tuple(q for q in owners if not redundant[q]) for owners in self.subtables)
        return reduced(replace(self, subtables=kept))

    def is_disjoint(self) -> bool:
        """Whether no cell lies in two subtables."""
        return max(map(len, self.subtables)) <= 1

    def fixes_each_level(self) -> bool:
        """Whether the subtable sums and the total determine the sum over every level."""
        if self.is_disjoint():
            return True
        levels = len(self.subtables) - (self.zero_level >= 0)
        if levels > len(self.names) + 1:
            return False
        members = np.vstack([self.membership().toarray(), np.ones(len(self.subtables))])
        if self.zero_level >= 0:
            members[:, self.zero_level] = 0
        return bool(np.linalg.matrix_rank(members) == levels)

    def membership(self) -> Any:
        """The sparse 0/1 matrix of subtables × levels."""
        from scipy.sparse import csc_array

        indices = np.fromiter(chain.from_iterable(self.subtables), np.int64)
        pointers = np.fromiter(chain([0], map(len, self.subtables)), np.int64).cumsum()
        shape = len(self.names), len(self.subtables)
        return csc_array((np.ones_like(indices), indices, pointers), shape=shape)

    def core_configuration(self, cells: Mask) -> Any:
        """The core's sparse configuration on some cells, in row-major order.

        Its rows are the row sums, the column sums and the subtable sums.
        """
        from scipy.sparse import csc_array, csr_array, vstack

        rows, cols = np.nonzero(cells)
        height, width = cells.shape
        indices = np.column_stack([rows, height + cols]).ravel()
        margins = csc_array(
            (np.ones_like(indices), indices, np.arange(0, len(indices) + 1, 2)),
            shape=(height + width, len(rows)),
        )
        return csr_array(vstack([margins, self.membership()[:, self.level[cells]]]))

    def uncollapsed(self) -> "Design":
        """The same design with every row and column in a class of its own."""
        rows, cols = self.shape
        return replace(
            self, row_class=np.arange(rows), col_class=np.arange(cols), level=self.cell_levels()
        )

    def sums(self, table: Ints) -> Ints:
        """The subtable sums of a table."""
        by_level = np.zeros(len(self.subtables), dtype=np.int64)
        np.add.at(by_level, self.level.ravel(), self.collapse(table).ravel())
        return self.membership() @ by_level


def reduced(design: Design) -> Design:
    """Merge equal levels and equivalent classes, and drop unused ones.

    Classes are numbered in the order in which they first appear.
    """
    row_class, rows = _number(design.row_class)
    col_class, cols = _number(design.col_class)
    level = design.level[design.row_class[rows]][:, design.col_class[cols]].astype(np.int64)
    renumber, subtables, zero_level = _merged_levels(design, level)
    level = renumber[level]
    row_merge, rows = _number_lines(level)
    level = level[rows]
    col_merge, cols = _number_lines(np.ascontiguousarray(level.T))
    return Design(
        row_merge[row_class],
        col_merge[col_class],
        np.ascontiguousarray(level[:, cols]),
        subtables,
        design.names,
        zero_level,
    )


def _merged_levels(design: Design, level: Ints) -> tuple[Ints, tuple[tuple[int, ...], ...], int]:
    """The new number of each level that is used, and the new `subtables` and `zero_level`."""
    used = np.bincount(level.ravel(), minlength=len(design.subtables)) > 0
    # Quasi-symmetry has a level for every two cells, and they are usually distinct already.
    renumber, subtables = used.cumsum() - 1, tuple(compress(design.subtables, used.tolist()))
    if len(set(subtables)) == len(subtables):
        has_zeros = design.zero_level >= 0 and used[design.zero_level]
        return renumber, subtables, int(renumber[design.zero_level]) if has_zeros else -1
    numbers: dict[tuple[int, ...] | None, int] = {}
    for old in np.flatnonzero(used).tolist():
        key = None if old == design.zero_level else design.subtables[old]
        renumber[old] = numbers.setdefault(key, len(numbers))
    return renumber, tuple(key or () for key in numbers), numbers.get(None, -1)


def _number(values: Ints) -> tuple[Ints, Ints]:
    """Number the distinct values by first appearance, and say where each first appears."""
    if values.min() == values.max():
        return np.zeros(len(values), dtype=np.int64), np.zeros(1, dtype=np.int64)
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[inverse], first[order]


def _number_lines(lines: Ints) -> tuple[Ints, Ints]:
    seen: dict[bytes, int] = {}
    return _number(np.array([seen.setdefault(line.tobytes(), len(seen)) for line in lines]))


def _sum_classes(lines: NDArray[Any], classes: Ints) -> NDArray[Any]:
    sizes = np.bincount(classes)
    if (np.diff(classes) < 0).any():
        lines = lines[np.argsort(classes, kind="stable")]
    if len(sizes) == len(classes):
        return lines
    if len(sizes) == 1:
        return lines.sum(axis=0, keepdims=True)
    return np.add.reduceat(lines, np.cumsum(sizes) - sizes, axis=0)
