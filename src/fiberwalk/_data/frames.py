"""The values and labels of pandas and polars frames and xarray arrays, none of them imported."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._data.labels import Side, positions
from fiberwalk._limits import check_cells
from fiberwalk._types import Labels

# The types of a polars column that can only be labels.
_POLARS_LABELS = {"String", "Categorical", "Enum", "Date", "Datetime", "Time"}
_POLARS_DEFAULT = re.compile(r"column_(\d+)")


@dataclass(frozen=True, eq=False)
class Labelled:
    """A matrix that has not been checked yet, apart from its labels."""

    values: Any
    rows: Side = None
    cols: Side = None
    # The names of the columns that the row labels were taken from, in a frame that has no index.
    label_columns: Labels = ()
    has_index: bool = True


def is_frame(value: Any) -> bool:
    return is_pandas_frame(value) or is_polars_frame(value)


def is_pandas_frame(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "index") and hasattr(value, "columns")


def is_polars_frame(value: Any) -> bool:
    return hasattr(value, "get_columns") and hasattr(value, "schema")


def is_data_array(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "ndim")


def unpack(argument: str, value: Any, holds: str = "counts") -> Labelled | None:
    """A frame or a two-way xarray array, taken apart. None for anything else.

    `holds` is "counts", "marks" or "levels", and tells a polars frame's labels from its values.
    """
    if is_pandas_frame(value):
        check_cells(argument, len(value.index), len(value.columns))
        return _with_shared_numbering(value.to_numpy(), side(value.index), side(value.columns))
    if is_polars_frame(value):
        check_cells(argument, *value.shape)
        return _unpack_polars(value, holds)
    if is_data_array(value) and value.ndim == 2:
        rows, cols = (coordinate(value, dim) for dim in value.dims)
        return Labelled(value.data, rows, cols)
    return None


def side(index: Any) -> Labels | range:
    """A pandas index. Its class says nothing: any evenly spaced integers may be a RangeIndex."""
    labels = plain_labels(index)
    numbering = range(len(labels))
    unnamed = getattr(index, "name", None) is None
    if unnamed and all(type(label) is int and label == k for k, label in enumerate(labels)):
        return numbering
    return labels


def column_numbers(value: Any) -> Side:
    """The order of a polars frame's default column names, as pandas would number it."""
    if not is_polars_frame(value):
        return None
    names = value.columns[len(_unpack_polars(value, "counts").label_columns) :]
    numbers = [int(match[1]) for match in map(_POLARS_DEFAULT.fullmatch, names) if match]
    return side(np.argsort(np.argsort(numbers)))


def series_index(value: Any) -> Side:
    """The labels of a pandas Series or a one-way xarray array. None for anything else."""
    if getattr(value, "ndim", None) != 1:
        return None
    if is_data_array(value):
        return coordinate(value, value.dims[0])
    return side(value.index) if hasattr(value, "items") and hasattr(value, "index") else None


def coordinate(array: Any, dim: Any) -> Labels | None:
    """The labels of an xarray dimension."""
    return plain_labels(array.indexes[dim]) if dim in array.indexes else None


def plain_labels(labels: Any) -> Labels:
    return tuple(
        label.item() if isinstance(label, np.number | np.str_) else label for label in labels
    )


def _with_shared_numbering(values: Any, rows: Labels | range, cols: Labels | range) -> Labelled:
    """0, 1, 2 on one side are labels after all if the other has them in another order."""
    if isinstance(rows, range) != isinstance(cols, range):
        found = positions("table", rows, cols)
        if found is not None and (np.diff(found) < 0).any():
            return Labelled(values, tuple(rows), tuple(cols))
    return Labelled(values, rows, cols)


def _unpack_polars(frame: Any, holds: str) -> Labelled:
    """polars has no index. As `pivot` writes them, the leading columns of text label the rows."""
    columns = frame.get_columns()
    kinds = _POLARS_LABELS | {"Boolean"} if holds == "counts" else _POLARS_LABELS
    count = 0
    while count < len(columns) - 1 and str(columns[count].dtype.base_type()) in kinds:
        count += 1
    if holds == "levels" and count:
        # Levels may be text too, so labels are known by occurring nowhere else.
        first = set(columns[0].to_list())
        apart = all(first.isdisjoint(column.to_list()) for column in columns[1:])
        count = int(apart and len(first) == frame.height)
    keys = [column.to_list() for column in columns[:count]]
    rows = None if not keys else tuple(keys[0] if count == 1 else zip(*keys, strict=True))
    names = tuple(frame.columns[count:])
    unnamed = all(map(_POLARS_DEFAULT.fullmatch, names))
    values = frame.drop(frame.columns[:count]).to_numpy()
    return Labelled(
        values, rows, None if unnamed else names, tuple(frame.columns[:count]), has_index=False
    )
