"""The rank and the fit of a large core, by sparse methods.

They never form the configuration, and each pass costs in proportion to the cells that are left.
They need subtables, and a background: one level whose cells connect all the rows and columns.
Otherwise, or if it is not plain which cells the sums force to 0, the general methods take over.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._model.fit.newton import score
from fiberwalk._model.forest import margin_rank
from fiberwalk._types import Floats, Ints, Mask

# Smaller cores are left to the general methods. These three round figures affect only time.
FEWEST_CELLS = 2000
# The most entries in the dense matrix of levels × subtables.
_MOST_MEMBERSHIPS = 10**7
_MOST_ITERATIONS = 3000


@dataclass(frozen=True, eq=False)
class Linked:
    """Some cells of a core, in row-major order, whose background links all their lines.

    The background then carries the margins, so that no combination of subtables can stand in for
    them. What the subtables add to the rank is what they add on the levels alone.
    """

    # The cells as a sparse matrix by rows has them, without the rows and columns that have none.
    row_start: Ints
    cols: Ints
    width: int
    # The cells outside the background: their places in the order, their rows, and their entries in
    # some independent subtables less those of the background, as a sparse matrix.
    others: Ints
    other_rows: Ints
    features: Any

    @classmethod
    def of(cls, design: Design, cells: Mask) -> "Linked | None":
        from scipy.sparse import csr_array

        if cells.size < FEWEST_CELLS or not cells.any() or not design.is_zero_one:
            return None
        level = design.level[cells]
        sizes = np.bincount(level)
        background = int(sizes.argmax())
        lines = np.ix_(cells.any(axis=1), cells.any(axis=0))
        if margin_rank(cells & (design.level == background)) < lines[0].size + lines[1].size - 1:
            return None
        by_level = _independent_subtables(design, np.flatnonzero(sizes), background)
        if by_level is None:
            return None
        cells = cells[lines]
        row_start, width = np.append(0, np.cumsum(cells.sum(axis=1))), cells.shape[1]
        cols = np.broadcast_to(np.arange(width), cells.shape)[cells]
        others = np.flatnonzero(level != background)
        other_rows = np.searchsorted(row_start, others, side="right") - 1
        return cls(row_start, cols, width, others, other_rows, csr_array(by_level)[level[others]])

    @property
    def rank(self) -> int:
        return len(self.row_start) - 1 + self.width - 1 + int(self.features.shape[1])

    def row_sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.row_start[:-1])

    def col_sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.cols, values, self.width), dtype=float)

    def sums(self, values: Floats) -> Floats:
        """Of the rows, the columns and the features."""
        of_features = values[self.others] @ self.features
        return np.concatenate([self.row_sums(values), self.col_sums(values), of_features])

    def by_row(self, values: Floats) -> Floats:
        """Give every cell the value of its row."""
        return np.repeat(values, np.diff(self.row_start))

    def start(self, counts: Floats) -> Floats:
        """A table of the model near the fit, from a little proportional scaling."""
        fitted = np.ones(len(counts))
        targets = self.row_sums(counts), self.col_sums(counts)
        inside = self.features
        is_disjoint = (inside.data == 1).all() and np.diff(inside.indptr).max(initial=0) <= 1
        for _ in range(4):
            fitted *= self.by_row(targets[0] / self.row_sums(fitted))
            fitted *= (targets[1] / self.col_sums(fitted))[self.cols]
            if is_disjoint and inside.nnz:
                have, want = fitted[self.others] @ inside, counts[self.others] @ inside
                rest = max(counts.sum() - want.sum(), 1) / max(fitted.sum() - have.sum(), 1e-9)
                fitted *= rest
                fitted[self.others] *= np.exp(inside @ np.log(np.maximum(want, 1) / have / rest))
        return fitted

    def full_step(self, counts: Floats, fitted: Floats) -> Floats | None:
        """What a step of Newton's method adds to the log of each cell's fit, or None on failure.

        The rows' parameters are eliminated. Those of the columns and the subtables are found by
        conjugate gradients, with the fullest column's held at 0.
        """
        from scipy.sparse import csr_array, hstack

        height, width, others = len(self.row_start) - 1, self.width, self.others
        table = csr_array((fitted, self.cols, self.row_start), shape=(height, width))
        places, weights = np.arange(len(others)), fitted[others]
        by_row = csr_array((weights, (self.other_rows, places)), shape=(height, len(others)))
        by_col = csr_array((weights, (self.cols[others], places)), shape=(width, len(others)))
        row_features, col_features = by_row @ self.features, by_col @ self.features
        among = self.features.T @ self.features.multiply(weights[:, None])
        rows, cols = self.row_sums(fitted), self.col_sums(fitted)
        cross = csr_array(hstack([table, row_features], format="csr"))

        def product(theta: Floats) -> Floats:
            v, w = theta[:width], theta[width:]
            direct = np.append(cols * v + col_features @ w, v @ col_features + among @ w)
            return direct - (cross @ theta / rows) @ cross

        diagonal = np.append(cols, among.diagonal()) - (1 / rows) @ cross.power(2)
        diagonal[cols.argmax()] = np.inf
        if not (diagonal > 0).all():
            return None
        in_rows, gradient = np.split(score(self.sums, counts, fitted), [height])
        in_rows /= rows
        theta = _conjugate_gradients(product, gradient - in_rows @ cross, 1 / diagonal)
        if theta is None:
            return None
        change = self.by_row(in_rows - cross @ theta / rows) + theta[self.cols]
        change[others] += self.features @ theta[width:]
        return change


def _independent_subtables(design: Design, present: Ints, background: int) -> Any:
    """Levels × subtables, for a largest set of sums that are independent of each other and of the
    total. The background's row is 0. None if they are too many to sort out."""
    from scipy.linalg import qr
    from scipy.sparse import csr_array

    levels, others = design.n_levels, present[present != background]
    if design.fixes_each_level():
        entries = np.ones(len(others)), (others, np.arange(len(others)))
        return csr_array(entries, shape=(levels, len(others)))
    if levels * len(design.names) > _MOST_MEMBERSHIPS:
        return None
    members = design.weights.dense().T.astype(float)
    members -= members[background].copy()
    if not len(others):
        return members[:, :0]
    triangle, order = qr(members[others], mode="r", pivoting=True)
    return members[:, np.sort(order[: int((np.abs(triangle.diagonal()) > 1e-9).sum())])]


def _conjugate_gradients(product: Any, target: Floats, scale: Floats) -> Floats | None:
    """Solves product(x) = target to nine digits, where `scale` is near the inverse's diagonal.

    An entry whose scale is 0 stays at 0, and its equation is left out.
    """
    solution, residual = np.zeros(len(target)), target.copy()
    direction = scale * residual
    size = first = (residual * direction).sum()
    for _ in range(_MOST_ITERATIONS):
        if size <= 1e-18 * first:
            return solution
        image = product(direction)
        curvature = (direction * image).sum()
        if not curvature > 0:
            return None
        solution += size / curvature * direction
        residual -= size / curvature * image
        size, before = (residual * residual * scale).sum(), size
        direction = scale * residual + size / before * direction
    return None
