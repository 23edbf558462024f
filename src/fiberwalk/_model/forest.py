"""Some cells of a table as a graph: its vertices are the rows and columns, its edges the cells."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._types import Ints, Mask


def margin_rank(cells: Mask) -> int:
    """The rank of the row and column sums on these cells: the edges of a spanning forest."""
    return sum(len(new) for _, _, new in _spanning_forest(cells))


def line_terms(values: NDArray[Any], cells: Mask, remove: Callable[..., Any]) -> list[NDArray[Any]]:
    """A term for each row and for each column, if on these cells `values` is their sum or product.

    `remove` is subtraction or division. A line without any of the cells gets 0.
    """
    terms = [cells.any(axis=axis).astype(values.dtype) for axis in (1, 0)]
    for axis, known, new in _spanning_forest(cells):
        terms[1 - axis][new] = remove((values, values.T)[axis][known, new], terms[axis][known])
    return terms


def _spanning_forest(cells: Mask) -> Iterator[tuple[int, Ints, Ints]]:
    """Its edges, breadth first: from known lines of one axis, each to a new line of the other."""
    unseen: list[Any] = [cells.any(axis=1), cells.any(axis=0)]
    while unseen[0].any():
        axis, known = 0, np.flatnonzero(unseen[0])[:1]
        while len(known):
            unseen[axis][known] = False
            met = (cells, cells.T)[axis][known]
            new = np.flatnonzero(met.any(axis=0) & unseen[1 - axis])
            yield axis, known[met[:, new].argmax(axis=0)], new
            axis, known = 1 - axis, new
