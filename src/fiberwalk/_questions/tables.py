"""What the functions that take strata share."""

from collections.abc import Mapping
from typing import Any

from fiberwalk._data.frames import series_index
from fiberwalk._data.labels import positions
from fiberwalk._data.order import order_notices
from fiberwalk._data.strata import Strata, with_zeros
from fiberwalk._data.table import Table, as_table, with_notices
from fiberwalk._model.base import Model, design_of
from fiberwalk._model.design import Design
from fiberwalk._types import Ints


def checked_tables(
    given: Any,
    structural_zeros: Any,
    model: Model,
    other: Model | None = None,
    other_name: str = "",
    quiet: bool = False,
) -> tuple[Table | Strata, Design, Design | None]:
    """A table or strata with the models' notices, and the designs of both without any zeros."""
    table: Table | Strata
    if isinstance(given, Strata):
        table = with_zeros(given, structural_zeros)
    else:
        table = as_table(given, structural_zeros, quiet=quiet)
    axes = table._axes
    design, notices = design_of(model, axes), model._notices(axes)
    if other is None:
        return with_notices(table, notices, quiet), design, None
    second = design_of(other, axes, other_name)
    return with_notices(table, notices + other._notices(axes), quiet), design, second


def with_order_notices(table: Table | Strata, row_scores: Any, col_scores: Any) -> Table | Strata:
    """For a trend, with the notices of each side whose scores go by position."""
    notices = []
    for axis, name, given in (0, "row_scores", row_scores), (1, "col_scores", col_scores):
        labels = tuple(given) if isinstance(given, Mapping) else series_index(given)
        if positions(name, table._axes.side(axis), labels) is None:
            notices += order_notices(table._axes, axis, name)
    return with_notices(table, notices)


def stack_of(table: Table | Strata) -> Ints:
    """The counts, with shape (strata, rows, columns)."""
    return table.counts if isinstance(table, Strata) else table.counts[None]


def designs_of(table: Table | Strata, design: Design) -> list[Design]:
    """For each stratum, the design with its structural zeros. Equal ones are the same object."""
    zeros = table.structural_zeros
    if zeros is None:
        return [design] * (len(table) if isinstance(table, Strata) else 1)
    if not isinstance(table, Strata):
        return [design.with_zeros(zeros)]
    masks = zeros.reshape(-1, *table.shape)
    known = {mask.tobytes(): mask for mask in masks}
    laid = {key: design.with_zeros(mask if mask.any() else None) for key, mask in known.items()}
    return [laid[mask.tobytes()] for mask in masks]
