"""Many tables at once, as blocks of shape (n, R, C).

Nothing is refused here. A table that is not plainly counts of the block's shape is given a negative
count, so that kernels pass over it, and `as_table` then reads it or says what is wrong.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk._limits import MAX_CELLS
from fiberwalk._native.exact.small import read_lists
from fiberwalk._types import Ints

# Tables in order: an array of three dimensions, or a list of anything.
Stack = NDArray[Any] | list[Any]


def plain_shape(tables: Stack) -> tuple[int, ...] | None:
    """The shape of the first table, if that is an array or a list of lists."""
    first = tables[0] if len(tables) else None
    shape: tuple[int, ...] = ()
    if isinstance(first, np.ndarray) and first.ndim == 2:
        shape = first.shape
    elif type(first) is list and first and type(first[0]) is list:
        shape = len(first), len(first[0])
    return shape if shape and 0 < shape[0] * shape[1] <= MAX_CELLS else None


def as_block(tables: Stack, shape: tuple[int, ...]) -> Ints:
    """It shares the memory of `tables` where it can."""
    if isinstance(tables, np.ndarray):
        return _from_array(tables)
    first = tables[0]
    if type(first) is np.ndarray and all(
        type(table) is np.ndarray and table.shape == shape and table.dtype == first.dtype
        for table in tables
    ):
        return _from_array(np.array(tables))
    block = np.zeros((len(tables), *shape), dtype=np.int64)
    read_lists(tables, block)
    return block


def _from_array(tables: NDArray[Any]) -> Ints:
    if tables.dtype.kind not in "iuf":
        return np.full(tables.shape, -1, dtype=np.int64)
    if isinstance(tables, np.ma.MaskedArray):
        return np.ascontiguousarray(np.where(tables.mask, -1, _from_array(tables.data)))
    with np.errstate(invalid="ignore"):
        block = np.require(tables, np.int64, ["C", "ALIGNED", "ENSUREARRAY"])
    if tables.dtype.kind == "f":
        block[block != tables] = -1
    return block
