"""Linear algebra with A diag(w) Aᵀ, for a configuration A whose rows may be redundant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit.large import Linked
from fiberwalk._model.fit.mirrored import Mirror
from fiberwalk._types import Floats, Mask
from fiberwalk.messages import Message, Option

# With unit weights, true pivots exceed 1 / cells and false ones are rounding error.
_RANK_TOLERANCE = 1e-10
_MOST_DENSE_ROWS = 10_000
# Below this, the overhead of sparse matrices is most of the cost of a fit.
_MOST_DENSE_ENTRIES = 20_000


@dataclass(frozen=True, eq=False)
class Constraints:
    """A core's configuration, dense or sparse, and its runs of rows that share no cell."""

    matrix: Any
    disjoint: tuple[slice, ...]

    @classmethod
    def of(cls, design: Design, cells: Mask) -> "Constraints":
        rows, cols = cells.shape
        runs = [slice(0, rows), slice(rows, rows + cols)]
        if design.names and design.is_disjoint():
            runs.append(slice(rows + cols, rows + cols + len(design.names)))
        matrix = design.core_configuration(cells).astype(float)
        small = matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE_ENTRIES
        return cls(matrix.toarray() if small else matrix, tuple(runs))

    def on(self, cells: Mask) -> "Constraints":
        return self if cells.all() else Constraints(self.matrix[:, cells], self.disjoint)


class Information:
    """A generalised inverse of A diag(w) Aᵀ.

    The longest run of disjoint rows has a diagonal block and is eliminated first. The rest gets a
    pivoted Cholesky factor, which leaves out the redundant rows. `rank` is meant for unit weights.
    """

    def __init__(self, constraints: Constraints, weights: Floats | None = None) -> None:
        from scipy.linalg.lapack import dpstrf

        a = self._matrix = constraints.matrix
        weighted = a if weights is None else a * weights
        diagonal = np.asarray(weighted.sum(axis=1)).ravel()
        run = max(constraints.disjoint, key=lambda rows: np.count_nonzero(diagonal[rows]))
        first = np.zeros(len(diagonal), dtype=bool)
        first[run] = True
        self._first = np.flatnonzero(first & (diagonal > 0))
        rest = np.flatnonzero(~first & (diagonal > 0))
        if len(rest) > _MOST_DENSE_ROWS:
            raise ValueError(
                Message(
                    Option("model"),
                    f" has {len(rest):,} interlocking sums on this table, and the limit is "
                    f"{_MOST_DENSE_ROWS:,}.",
                    remedy="Merge categories, or use fewer subtables.",
                )
            )
        self._root = np.sqrt(diagonal[self._first])
        products = _by_rows(weighted @ a[rest].T)
        cross = _by_rows(products[self._first] * (1 / self._root[:, None]))
        if cross.size * 16 > cross.shape[0] * cross.shape[1]:  # A sparse size counts non-zeros.
            cross = _dense(cross)
        schur = _dense(products[rest])
        schur -= _dense(cross.T @ cross)
        scale = 1 / np.sqrt(diagonal[rest])
        schur *= scale
        schur *= scale[:, None]
        tolerance = _RANK_TOLERANCE if weights is None else 1e-14
        pivots, rank = np.zeros(0, dtype=int), 0
        if len(rest) and schur.diagonal().max() > tolerance:  # LAPACK takes any first pivot.
            schur, pivots, rank, _ = dpstrf(schur.T, tolerance, lower=1, overwrite_a=1)
        kept = pivots[:rank] - 1
        self._factor = np.asfortranarray(schur[:rank, :rank])
        self._rest, self._scale, self._cross = rest[kept], scale[kept], cross[:, kept]
        self.rank = len(self._first) + int(rank)
        # With weights of very different sizes, true pivots can sink into the rounding error.
        self.firm_rank = len(self._first) + int((self._factor.diagonal() ** 2 > 1e-12).sum())

    def solve(self, sums: Floats) -> Floats:
        """A solution of A diag(w) Aᵀ θ = sums, which must have one."""
        first = sums[self._first] / self._root
        rest = self._forward(sums[self._rest] - self._cross.T @ first)
        rest = self._scale * self._triangular(rest, transposed=True)
        theta = np.zeros(len(sums))
        theta[self._rest] = rest
        theta[self._first] = (first - self._cross @ rest) / self._root
        return theta

    def null_vector(self, seed: int = 0) -> Floats:
        """A generic θ with Aᵀ θ = 0. Unit weights only."""
        theta = np.random.default_rng(seed).normal(size=self._matrix.shape[0])
        for _ in range(2):
            theta -= self.solve(self._matrix @ (theta @ self._matrix))
        return theta

    def inverse_diagonal(self) -> Floats:
        result = np.zeros(self._matrix.shape[0])
        inverse = self._forward(np.eye(len(self._rest)))
        result[self._rest] = (inverse**2).sum(axis=0)
        for start in range(0, len(self._first), 1024):
            part = slice(start, start + 1024)
            spread = ((self._cross[part] @ inverse.T) ** 2).sum(axis=1)
            result[self._first[part]] = (1 + spread) / self._root[part] ** 2
        return result

    def cell_variances(self) -> Floats:
        """aᵀ G a for each column a of A, where G is this inverse.

        It is the variance of the log of that cell's fit, or its leverage over its weight.
        """
        from scipy.sparse import csc_array

        matrix, size = csc_array(self._matrix), len(self._rest)
        # G on the rest of the rows, and what couples each of the first rows to those. Each has a
        # last row and column of zeros, which stand for "no row".
        factor = self._forward(np.eye(size))
        inverse = np.zeros((size + 1, size + 1))
        inverse[:size, :size] = factor.T @ factor
        coupling = np.zeros((len(self._first) + 1, size + 1))
        coupling[:-1, :size] = self._cross @ inverse[:size, :size] / self._root[:, None]
        own = np.append(self.inverse_diagonal()[self._first], 0)

        first, rest = _row_lists(matrix[self._first])[0], _row_lists(matrix[self._rest])
        result = own[first]
        for rows in rest:
            result += sum(inverse[rows, others] for others in rest) - 2 * coupling[first, rows]
        return result

    def _forward(self, values: Floats) -> Floats:
        return self._triangular((values.T * self._scale).T, transposed=False)

    def _triangular(self, values: Floats, transposed: bool) -> Floats:
        from scipy.linalg import solve_triangular

        if not len(values):
            return values
        return solve_triangular(
            self._factor, values, trans=int(transposed), lower=True, check_finite=False
        )


def _row_lists(matrix: Any) -> Any:
    """Entry (k, c) is the row of the k-th 1 in column c of a sparse 0/1 matrix, or -1 for none."""
    matrix = matrix.tocsc()
    sizes = np.diff(matrix.indptr)
    lists = np.full((max(sizes.max(), 1), len(sizes)), -1)
    for k, rows in enumerate(lists):
        rows[sizes > k] = matrix.indices[matrix.indptr[:-1][sizes > k] + k]
    return lists


def _by_rows(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def rank(design: Design, cells: Mask) -> int:
    """The rank of a core's configuration on some of its cells."""
    mirror = Mirror.of(design)
    if mirror is not None:
        return mirror.rank(cells)
    linked = Linked.of(design, cells)
    if linked is not None:
        return linked.rank
    return Information(Constraints.of(design, cells)).rank if cells.any() else 0
