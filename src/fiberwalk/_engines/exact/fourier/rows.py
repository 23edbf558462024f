"""A fiber as independent multinomial rows, and the sums that are to be held at their values."""

from dataclasses import dataclass
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from functools import cached_property
from heapq import heapify, heappop, heappush
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats, Ints, Mask

# Chances are needed to 2^-78, and logs as large as 1e14 to 1e-16.
PRECISE = Context(prec=38, Emax=MAX_EMAX, Emin=MIN_EMIN)
TOO_MANY_AXES = "it has too many lines and sums for Fourier inversion"
# Each axis multiplies the work by about 3 for a rough answer, and by 10 for a precise one. The
# other two limits are round figures that keep the set-up to a fraction of a second.
_MOST_AXES, _MOST_SUMS, _MOST_CELLS = 14, 200, 20_000


@dataclass(frozen=True, eq=False)
class Rows:
    """The free cells of a table, turned so that it has no more columns than rows.

    Each sum is an axis. First come the "outer" axes: the score's, and those of the model's further
    sums. Then there is one for each column, of which the first column's is redundant.
    """

    counts: Ints
    free: Mask
    # Where each cell is in the list of the fiber's free cells.
    source: Ints
    # The weight of each cell in each sum, as [row, column, axis].
    weights: Ints
    # The axes whose sums are not determined by the rows' totals and the later axes.
    is_needed: Mask

    @classmethod
    def of(cls, fiber: Fiber, scores: Floats | None) -> "Rows":
        """The fiber must have some degrees of freedom. Raises OutOfReachError."""
        free = fiber.free
        rows, cols = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
        if min(len(rows), len(cols)) > _MOST_AXES or len(rows) * len(cols) > _MOST_CELLS:
            raise OutOfReachError(TOO_MANY_AXES)
        flat = rows[:, None] * free.shape[1] + cols
        flat = flat if len(rows) >= len(cols) else flat.T
        # The bounds are tightest if the columns that are placed last are the lightest.
        flat = flat[:, np.argsort(-(fiber.table * free).take(flat).sum(axis=0), kind="stable")]
        kept, design = free.take(flat), fiber.design
        further = design.weights.columns(design.cell_levels().take(flat).ravel())
        further = further.where(kept.take(further.cols))
        in_use = np.unique(further.rows)
        if len(in_use) > _MOST_SUMS:
            raise OutOfReachError(TOO_MANY_AXES)

        outer = np.zeros((flat.size, 1 + len(in_use)), dtype=np.int64)
        outer[:, 0] = 0 if scores is None else scores.take(flat).ravel()
        outer[further.cols, 1 + in_use.searchsorted(further.rows)] = further.values
        outer = _within_rows(outer.reshape(*flat.shape, -1), kept)
        outer[..., 1:] //= np.maximum(np.gcd.reduce(outer[..., 1:], axis=(0, 1)), 1)
        columns = np.eye(flat.shape[1], dtype=np.int64) * kept[..., None]
        weights = np.concatenate([outer, columns], axis=2)
        is_needed = _is_needed(_within_rows(weights, kept)[kept])
        if is_needed.sum() > _MOST_AXES:
            raise OutOfReachError(TOO_MANY_AXES)
        is_needed[0] = scores is not None
        axes = is_needed | (np.arange(len(is_needed)) >= outer.shape[2])
        axes[0] = True
        source = (free.cumsum() - 1).take(flat)
        return cls(fiber.table.take(flat) * kept, kept, source, weights[..., axes], is_needed[axes])

    @property
    def outer(self) -> int:
        return self.weights.shape[2] - self.weights.shape[1]

    @cached_property
    def totals(self) -> Ints:
        return self.counts.sum(axis=1)

    @cached_property
    def items(self) -> int:
        return int(self.totals.sum())

    @cached_property
    def observed(self) -> list[int]:
        """The value of each sum."""
        cells = self.weights.reshape(self.counts.size, -1).astype(object)
        return (self.counts.ravel().astype(object) @ cells).tolist()

    @cached_property
    def chain(self) -> Ints:
        """Multiplications (target, source) that raise each row's number to its total.

        The product gathers in the place after the last row. This is Bos and Coster's chain, which
        uses x^a y^b = x^(a - b) (xy)^b on the two largest exponents.
        """
        heap = [(-total, row) for row, total in enumerate(self.totals.tolist())]
        steps, product = [], len(heap)
        heapify(heap)
        while heap:
            exponent, row = heappop(heap)
            exponent, second = -exponent, -heap[0][0] if heap else 0
            if exponent <= 2 * second:
                steps.append((heap[0][1], row))
                exponent -= second
            else:
                steps += [(product, row)] * (exponent % 2) + [(row, row)] * (exponent > 1)
                exponent //= 2
            if exponent:
                heappush(heap, (-exponent, row))
        return np.array(steps, dtype=np.int64)

    def tilted(self, log_means: Floats, tilt: float) -> "TiltedRows":
        """From a fit under the tilt, on the fiber's free cells. A poor fit costs only time."""
        logs = log_means[self.source] - tilt * self.weights[..., 0]
        others = self._regression @ _within_rows(logs[..., None], self.free)[self.free][:, 0]
        return TiltedRows(self, np.append(tilt, others))

    @cached_property
    def _regression(self) -> Floats:
        """From the log means to the parameters of the fixed sums. Redundant ones get 0."""
        fixed = _within_rows(self.weights, self.free)[self.free][:, 1:] * self.is_needed[1:]
        scale = np.maximum(np.abs(fixed).max(axis=0), 1)
        return np.linalg.pinv(fixed / scale) / scale[:, None]


@dataclass(frozen=True, eq=False)
class TiltedRows:
    """Each row's chances are in proportion to exp(parameters · weights)."""

    rows: Rows
    parameters: Floats

    @cached_property
    def log_chances(self) -> Floats:
        logs = np.where(self.rows.free, self.rows.weights @ self.parameters, -np.inf)
        logs -= logs.max(axis=1, keepdims=True)
        return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))

    @cached_property
    def chances(self) -> Floats:
        return np.exp(self.log_chances)

    @cached_property
    def precise(self) -> tuple[list[list[Decimal]], Decimal]:
        """The chances, and the log of what they were divided by.

        That is log(sum of weights of all tables), if the observed table has the same weight under
        all parameters. An error in a chance is raised to the power of a count, so doubles would
        not do.
        """
        rows = self.rows
        with localcontext(PRECISE):
            parameters = [Decimal(parameter) for parameter in self.parameters.tolist()]
            bases = [parameter.exp() for parameter in parameters]
            chances, normaliser = [], Decimal(1)
            lines = zip(
                rows.weights.tolist(), rows.free.tolist(), rows.totals.tolist(), strict=True
            )
            for cells, free, total in lines:
                line = [
                    prod((b**w for b, w in zip(bases, cell, strict=True) if w), start=Decimal(kept))
                    for cell, kept in zip(cells, free, strict=True)
                ]
                whole = sum(line, Decimal(0))
                chances.append([weight / whole for weight in line])
                normaliser *= whole**total
            observed = sum(p * value for p, value in zip(parameters, rows.observed, strict=True))
            return chances, normaliser.ln() - observed


def _within_rows(weights: NDArray[Any], free: Mask) -> NDArray[Any]:
    """Less those of each row's first free cell, which changes a sum by a constant."""
    first = weights[np.arange(len(free)), free.argmax(axis=1)]
    return (weights - first[:, None]) * free[..., None]


def _is_needed(weights: Ints) -> Mask:
    """The columns that are independent of those after them, by exact elimination (Bareiss's)."""
    matrix = weights.astype(object)
    is_needed, last_pivot = np.zeros(matrix.shape[1], dtype=bool), 1
    for axis in reversed(range(matrix.shape[1])):
        (cells,) = matrix[:, axis].nonzero()
        if len(cells) and is_needed.sum() <= _MOST_AXES:
            pivot = matrix[cells[0]]
            matrix = (
                matrix[:, :axis] * pivot[axis] - matrix[:, [axis]] * pivot[:axis]
            ) // last_pivot
            is_needed[axis], last_pivot = True, pivot[axis]
    return is_needed
