"""A sparse matrix of whole numbers that needs only NumPy.

SciPy's sparse matrices take a fifth of a second to import, and longer to build than a small test
takes to run. This one has the few operations that designs need.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._types import Ints, Mask


@dataclass(frozen=True, eq=False)
class Weights:
    """The entries that are not 0, in order of column and then of row."""

    rows: Ints
    cols: Ints
    values: Ints
    shape: tuple[int, int]

    # Makes NumPy leave `vector @ weights` to this class.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: Any) -> "Weights":
        dense = np.asarray(matrix, dtype=np.int64)
        cols, rows = np.nonzero(dense.T)
        return cls(rows, cols, dense[rows, cols], (len(dense), dense.shape[1]))

    @cached_property
    def start(self) -> Ints:
        """Column k has the entries start[k], ..., start[k + 1] - 1."""
        return np.bincount(self.cols + 1, minlength=self.shape[1] + 1).cumsum()

    @cached_property
    def is_zero_one(self) -> Mask:
        """For each row, whether it has only 0 and 1."""
        return np.bincount(self.rows[self.values != 1], minlength=self.shape[0]) == 0

    def __matmul__(self, vector: NDArray[Any]) -> NDArray[Any]:
        return _totals(self.rows, self.values * vector[self.cols], self.shape[0])

    def __rmatmul__(self, vector: NDArray[Any]) -> NDArray[Any]:
        return _totals(self.cols, self.values * vector[self.rows], self.shape[1])

    def row(self, row: int) -> Ints:
        mine = self.rows == row
        return _totals(self.cols[mine], self.values[mine], self.shape[1])

    def columns(self, cols: Ints) -> "Weights":
        """The matrix of these columns, which may repeat."""
        first = self.start[cols]
        sizes = self.start[cols + 1] - first
        new_cols = np.arange(len(cols)).repeat(sizes)
        entries = np.arange(len(new_cols)) + (first + sizes - sizes.cumsum())[new_cols]
        shape = self.shape[0], len(cols)
        return Weights(self.rows[entries], new_cols, self.values[entries], shape)

    def where(self, kept: Mask) -> "Weights":
        """The matrix with only some of its entries."""
        return Weights(self.rows[kept], self.cols[kept], self.values[kept], self.shape)

    def above(self, other: "Weights") -> "Weights":
        """The rows of this matrix, and then those of the other."""
        cols = np.concatenate([self.cols, other.cols])
        order = cols.argsort(kind="stable")
        rows = np.concatenate([self.rows, self.shape[0] + other.rows])[order]
        values = np.concatenate([self.values, other.values])[order]
        return Weights(rows, cols[order], values, (self.shape[0] + other.shape[0], self.shape[1]))

    def dense(self) -> Ints:
        matrix = np.zeros(self.shape, dtype=np.int64)
        matrix[self.rows, self.cols] = self.values
        return matrix

    def sparse(self) -> Any:
        """As SciPy's `csc_array`."""
        from scipy.sparse import csc_array

        return csc_array((self.values, self.rows, self.start), shape=self.shape, copy=True)


def _totals(places: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    """Unlike `bincount`, this keeps whole numbers exact."""
    totals = np.zeros(size, dtype=values.dtype)
    np.add.at(totals, places, values)
    return totals
