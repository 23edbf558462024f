"""Linear algebra with A diag(w) Aᵀ, for a configuration A whose rows may be redundant."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit.large import Linked
from fiberwalk._model.fit.mirrored import Mirror
from fiberwalk._types import Floats, Ints, Mask
from fiberwalk.messages import Message, Option

# The least pivot that counts towards a rank, once the diagonal is scaled to 1. With unit weights
# and subtables, true pivots exceed 1 / cells, and false ones are rounding error near 1e-15.
_RANK_TOLERANCE = 1e-10
# A combination of sums, each scaled to a largest weight of 1, cancels in a cell if it leaves no
# more than this. That lies midway, in powers of ten, between rounding error and what a difference
# of 1 leaves at the largest weight allowed.
CANCELLED, _LARGEST_WEIGHT = 1e-11, 10**8
# A dense factor of this order takes 800 MB.
_MOST_DENSE_ROWS = 10_000
# Below this, the overhead of sparse matrices is most of the cost of a fit.
_MOST_DENSE_ENTRIES = 20_000


def inaccurate_scores() -> ValueError:
    problem = " has scores too large, or too nearly dependent, to be fitted accurately."
    remedy = "Centre the scores, or round them to fewer digits."
    return ValueError(Message(Option("model"), problem, remedy=remedy))


@dataclass(frozen=True, eq=False)
class Constraints:
    """A core's configuration, dense or sparse."""

    matrix: Any
    # Runs of rows that have only 0 and 1, and share no cell.
    disjoint: tuple[slice, ...]
    is_zero_one: bool
    # The largest weight of each row, without its sign, or 1 if it has none.
    sizes: Floats

    @classmethod
    def of(cls, design: Design, cells: Mask) -> "Constraints":
        (rows, cols), weights = cells.shape, design.weights
        runs = [slice(0, rows), slice(rows, rows + cols)]
        if design.names and design.is_disjoint():
            runs.append(slice(rows + cols, None))
        sizes = np.ones(rows + cols + len(design.names))
        np.maximum.at(sizes, rows + cols + weights.rows, np.abs(weights.values.astype(float)))
        if sizes.max() > _LARGEST_WEIGHT:
            raise inaccurate_scores()
        sums = design.all_sums(cells)
        is_small = sums.shape[0] * sums.shape[1] <= _MOST_DENSE_ENTRIES
        matrix = sums.dense() if is_small else sums.sparse().tocsr()
        return cls(matrix.astype(float), tuple(runs), design.is_zero_one, sizes)

    def on(self, cells: Mask) -> "Constraints":
        return self if cells.all() else replace(self, matrix=self.matrix[:, cells])

    @cached_property
    def split(self) -> tuple[Ints, Ints, Any]:
        """Of the rows that are not empty: the longest run, the rest, and the rest's transpose."""
        has_cells = abs(self.matrix) @ np.ones(self.matrix.shape[1]) > 0
        run = max(self.disjoint, key=lambda rows: np.count_nonzero(has_cells[rows]))
        first = run.start + np.flatnonzero(has_cells[run])
        has_cells[run] = False
        rest = np.flatnonzero(has_cells)
        if len(rest) > _MOST_DENSE_ROWS:
            raise ValueError(
                Message(
                    Option("model"),
                    f" has {len(rest):,} interlocking sums on this table, and the limit is "
                    f"{_MOST_DENSE_ROWS:,}.",
                    remedy="Merge categories, or use fewer subtables.",
                )
            )
        return first, rest, self.matrix[rest].T


class Information:
    """A generalised inverse of A diag(w) Aᵀ.

    The longest run of disjoint rows has a diagonal block and is eliminated first. The rest gets a
    pivoted Cholesky factor, which leaves out the redundant rows. `rank` is meant for unit weights.
    """

    def __init__(self, constraints: Constraints, weights: Floats | None = None) -> None:
        from scipy.linalg.lapack import dpstrf

        a, (first, rest, of_rest) = constraints.matrix, constraints.split
        self._matrix, self._sizes, self._first = a, constraints.sizes, first
        w = np.ones(a.shape[1]) if weights is None else weights
        self._root = np.sqrt((a @ w)[first])
        products = a @ (of_rest * w[:, None])
        cross = products[first] * (1 / self._root[:, None])
        if not isinstance(cross, np.ndarray):  # A sparse matrix's size counts what is not 0.
            cross = cross.toarray() if cross.size * 16 > len(first) * len(rest) else cross.tocsr()
        schur = dense(products[rest])
        norms = np.sqrt(schur.diagonal() + 1e-300)
        schur -= dense(cross.T @ cross)
        schur /= norms
        schur /= norms[:, None]
        # With other weights, a pivot is kept unless it is within some dozens of rounding errors.
        tolerance = _RANK_TOLERANCE if weights is None else 1e-14
        kept, rank = rest, 0
        if len(rest) and schur.diagonal().max() > tolerance:  # LAPACK takes any first pivot.
            schur, kept, rank, _ = dpstrf(schur.T, tolerance, lower=1, overwrite_a=1)
        kept = kept[:rank] - 1
        self._rest, self._cross, self.rank = rest[kept], cross[:, kept], len(first) + int(rank)
        # The rank without pivots that may be mostly rounding: 1e-6 squared is 1e-12, some thousands
        # of rounding errors, so those that count have two or three good digits.
        self.firm_rank = len(first) + np.count_nonzero(schur.diagonal()[:rank] > 1e-6)
        self._factor = np.multiply(schur[:rank, :rank], norms[kept, None], order="F")
        # Large scores can have true pivots below the tolerance. A dropped row then fails to cancel.
        needs_proof = weights is None and not constraints.is_zero_one
        if needs_proof and np.abs(self.null_vector() @ a).max(initial=0) > CANCELLED:
            raise inaccurate_scores()

    def solve(self, sums: Floats) -> Floats:
        """A solution of A diag(w) Aᵀ θ = sums, which must have one."""
        from scipy.linalg.lapack import dpotrs

        first, theta = sums[self._first] / self._root, np.zeros(len(sums))
        if len(self._rest):
            rest, _ = dpotrs(self._factor, sums[self._rest] - first @ self._cross, lower=1)
            theta[self._rest] = rest
            first -= self._cross @ rest
        theta[self._first] = first / self._root
        return theta

    def null_part(self, theta: Floats) -> Floats:
        """θ, changed in the independent rows so that Aᵀ θ = 0. Unit weights only."""
        for _ in range(3):  # The later rounds remove the rounding error of the first.
            theta = theta - self.solve(self._matrix @ (theta @ self._matrix))
        return theta

    def null_vector(self, seed: int = 0) -> Floats:
        """A generic θ with Aᵀ θ = 0."""
        draws = np.random.default_rng(seed).normal(size=len(self._sizes))
        return self.null_part(draws / self._sizes)

    def determined(self) -> Mask:
        """The entries of θ that Aᵀ θ determines: those at which a null vector is only rounding."""
        # 1e-8 lies midway, in powers of ten, between rounding and the size of a random draw.
        return np.abs(self.null_vector()) * self._sizes < 1e-8

    def inverse_diagonal(self) -> Floats:
        result = np.zeros(self._matrix.shape[0])
        inverse = self._inverse_factor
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

        # G on the rest of the rows, and what couples each of the first rows to those.
        inverse = self._inverse_factor.T @ self._inverse_factor
        coupling = self._cross @ inverse / self._root[:, None]
        # Each cell's place among the first rows, which counts only if it lies in one.
        in_first = np.zeros(len(self._sizes))
        in_first[self._first] = 1 + np.arange(len(self._first))
        first = (in_first @ self._matrix).astype(np.int64) - 1
        has_first, rest = first >= 0, _entries(csc_array(self._matrix[self._rest]))
        result = self.inverse_diagonal()[self._first][first] * has_first
        for rows, values in rest:
            in_rest = sum(inverse[rows, others] * times for others, times in rest)
            result += values * (in_rest - 2 * has_first * coupling[first, rows])
        return result

    @cached_property
    def _inverse_factor(self) -> Floats:
        from scipy.linalg.lapack import dtrtri

        return np.tril(dtrtri(self._factor, lower=1)[0]) if len(self._rest) else self._factor


def _entries(matrix: Any) -> list[tuple[Ints, Floats]]:
    """For k = 0, 1, ..., each column's k-th entry, as a row and a value that is 0 for none."""
    start, sizes = matrix.indptr[:-1], np.diff(matrix.indptr)
    rows, values = (partial(np.take, x, mode="clip") for x in (matrix.indices, matrix.data))
    return [(rows(start + k), values(start + k) * (sizes > k)) for k in range(sizes.max())]


def dense(matrix: Any) -> Floats:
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
