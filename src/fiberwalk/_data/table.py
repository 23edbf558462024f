"""The labelled table of counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fiberwalk._arguments import is_iterable
from fiberwalk._data.counts import (
    as_array,
    as_mask,
    cell_namer,
    check_total,
    first_true,
    plain_counts,
    whole_numbers,
)
from fiberwalk._data.frame_notices import (
    frame_notices,
    refuse_margins,
    refuse_text_columns,
    totals_notices,
)
from fiberwalk._data.frames import (
    Labelled,
    is_data_array,
    is_frame,
    is_pandas_frame,
    plain_labels,
    unpack,
)
from fiberwalk._data.labels import Axes, Side, as_label, placement
from fiberwalk._data.notices import announce
from fiberwalk._data.wording import TABLE, ZEROS
from fiberwalk._types import Ints, Labels, Mask
from fiberwalk.messages import Message, Option, Phrase


class _LabelledCounts:
    """What a `Table` and `Strata` share. Both are read-only."""

    counts: Ints
    row_labels: Labels | None
    col_labels: Labels | None
    structural_zeros: Mask | None
    notices: tuple[str, ...]
    _axes: Axes

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns. Of strata, those of each table."""
        return self._axes.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.counts, dtype) if copy else np.asarray(self.counts, dtype)


_Kind = TypeVar("_Kind", bound=_LabelledCounts)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Table(_LabelledCounts):
    """A two-way table of counts, checked and read-only. `numpy.asarray` gives its counts.

    Parameters
    ----------
    counts : array-like, shape (R, C)
    row_labels, col_labels : sequence, optional
        They default to those of a pandas or polars frame, an xarray array or a `Table`.
    structural_zeros : array-like of bool, shape (R, C), optional
        Cells that cannot occur. Their counts must be 0 or missing. A mask that has labels is
        matched by them.
    notices : sequence of str
        What was assumed in reading the table, or looks doubtful in it.

    Raises
    ------
    ValueError
        If the counts are not a matrix of whole numbers from 0 up, or the labels or the structural
        zeros do not match them.

    Warns
    -----
    TableNotice
        If a frame, given without other labels, has lines that look like totals or labels.

    Examples
    --------
    >>> Table([[3, 1], [0, 12]], ["drug", "placebo"], ["better", "worse"])
             better  worse
    drug          3      1
    placebo       0     12
    """

    counts: Ints
    row_labels: Labels | None
    col_labels: Labels | None
    structural_zeros: Mask | None
    notices: tuple[str, ...]
    _axes: Axes

    def __init__(
        self,
        counts: Any,
        row_labels: Iterable[Any] | None = None,
        col_labels: Iterable[Any] | None = None,
        *,
        structural_zeros: Any = None,
        notices: Iterable[str] = (),
    ) -> None:
        notices = listed_notices(notices)
        checked = _checked(counts, structural_zeros, row_labels, col_labels)
        announce(checked.notices)
        self.__dict__.update(vars(checked), notices=(*notices, *checked.notices))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        return (
            self._compared_labels() == other._compared_labels()
            and np.array_equal(self.counts, other.counts)
            and np.array_equal(self.structural_zeros, other.structural_zeros)  # type: ignore[arg-type]
        )

    def _compared_labels(self) -> list[Any]:
        """With every missing label as None, since NaN and pandas' NA do not equal themselves."""
        return [as_label("table", labels) for labels in (self.row_labels, self.col_labels)]

    def to_pandas(self) -> Any:
        """The counts as a DataFrame. Structural zeros show as 0.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> Table([[3, 1], [0, 12]], ["drug", "placebo"], ["better", "worse"]).to_pandas()
                 better  worse
        drug          3      1
        placebo       0     12
        """
        import pandas as pd

        return pd.DataFrame(self.counts, self.row_labels, self.col_labels, copy=True)

    def __repr__(self) -> str:
        rows, cols = self.shape
        if rows > 60 or cols > 20:
            return f"<Table of {rows} × {cols} cells, total {int(self.counts.sum()):,}>"
        text = self.counts.astype(str)
        if self.structural_zeros is not None:
            text[self.structural_zeros] = "-"
        lines = [["", *map(str, self.col_labels or range(1, cols + 1))]]
        names = self.row_labels or range(1, rows + 1)
        lines += [[str(name), *row] for name, row in zip(names, text, strict=True)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
            for line in lines
        )


def as_table(table: Any, structural_zeros: Any = None, *, quiet: bool = False) -> Table:
    """Whatever a public function was given as `table`, checked.

    New notices are kept in the result, and issued as warnings unless `quiet`. A `Table` has had
    its notices issued already.
    """
    if isinstance(table, Table):
        zeros = zero_mask(structural_zeros, table._axes)
        if zeros is None:
            return table
        return with_notices(_checked(table, zeros), table.notices, quiet=True)
    counts = plain_counts(table) if structural_zeros is None else None
    if counts is not None:
        result = assembled(Table, counts, Axes(counts.shape))
        return with_notices(result, totals_notices(counts), quiet) if counts.size > 4 else result
    result = _checked(table, structural_zeros)
    if not is_labelled(table):
        return with_notices(result, totals_notices(result.counts), quiet)
    if is_pandas_frame(table):
        refuse_margins(result.counts, result.row_labels, result.col_labels)
    if not quiet:
        announce(result.notices)
    return result


def listed_notices(notices: Any) -> tuple[str, ...]:
    """The `notices` argument of a constructor."""
    if isinstance(notices, str) or not is_iterable(notices):
        raise TypeError(Message(Option("notices"), f" must be a list of texts, not {notices!r}."))
    return tuple(notices)


def with_notices(table: _Kind, notices: Sequence[str], quiet: bool = False) -> _Kind:
    """With those notices that it lacks, which are issued as warnings unless `quiet`."""
    if not notices:
        return table
    new = [notice for notice in dict.fromkeys(notices) if notice not in table.notices]
    if not quiet:
        announce(new)
    result = object.__new__(type(table))
    vars(result).update(vars(table), notices=(*table.notices, *new))
    return result


def is_one_table(value: Any) -> bool:
    """Whether this is one matrix by its type, and so not a collection of them."""
    return is_labelled(value) or getattr(value, "ndim", 0) == 2


def labelled(argument: str, value: Any, holds: str = "counts") -> Labelled:
    """The values and the labels, if any, of anything like a matrix. `holds` is as for `unpack`."""
    if isinstance(value, Table):
        return Labelled(value.counts, value._axes.rows, value._axes.cols)
    return unpack(argument, value, holds) or Labelled(value)


def matrix_axes(
    given: Labelled, shape: tuple[int, ...], rows: Any = None, cols: Any = None
) -> Axes:
    """The axes of a matrix, with the labels that were given beside it in place of its own."""
    height, width = shape
    return Axes(
        (height, width),
        _side("row_labels", rows, given.rows, height),
        _side("col_labels", cols, given.cols, width),
    )


def labelled_mask(argument: str, value: Any) -> tuple[Mask, Axes]:
    """A mask, and its axes for `placement`."""
    given = labelled(argument, value, "marks")
    mask = as_mask(argument, given.values)
    return mask, matrix_axes(given, mask.shape)


def zero_mask(structural_zeros: Any, table: Axes) -> Mask | None:
    """The `structural_zeros` argument in the table's order, or None if it marks nothing."""
    if structural_zeros is None:
        return None
    mask, axes = labelled_mask("structural_zeros", structural_zeros)
    mask = placement("structural_zeros", axes, table).apply(mask)
    return mask if mask.any() else None


def is_labelled(value: Any) -> bool:
    """Whether this is a matrix of a type that can carry labels."""
    if is_data_array(value):
        return bool(value.ndim == 2)
    return isinstance(value, Table) or is_frame(value)


def _checked(given: Any, structural_zeros: Any, rows: Any = None, cols: Any = None) -> Table:
    """A table whose notices are all new, and not yet issued."""
    frame = labelled("table", given)
    if is_frame(given):
        refuse_text_columns(frame)
    array = as_array("table", frame.values)
    if array.ndim != 2 or array.size == 0:
        error = TypeError if array.ndim == 0 else ValueError
        found = f"a {type(given).__name__}" if array.ndim == 0 else f"of shape {array.shape}"
        load = Phrase(", or load a file with `read_table`", shell="", r="")
        one_table = Phrase(
            "Pass one table. `conditional_test`, `effect_test` and `trend_test` also take several, "
            "as `Strata(tables)`.",
            shell="Pass one table.",
            r="Pass one table.",
        )
        remedy = one_table if array.ndim == 3 else ("Cross-tabulate two variables first", load, ".")
        problem = f" must have rows and columns of counts, but it is {found}."
        raise error(Message(TABLE, problem, remedy=remedy))
    axes = matrix_axes(frame, array.shape, rows, cols)
    zeros = zero_mask(structural_zeros, axes)
    if isinstance(given, Table) and given.structural_zeros is not None:
        zeros = given.structural_zeros if zeros is None else zeros | given.structural_zeros
    place = cell_namer(axes.labels(0), axes.labels(1))
    counts = whole_numbers("table", array, place, may_be_missing=zeros)
    check_total("table", counts)
    if zeros is not None and counts[zeros].any():
        index = first_true(zeros & (counts > 0))
        raise ValueError(
            Message(
                ZEROS,
                " marks ",
                place(index),
                " as impossible, but ",
                TABLE,
                f" has {counts[index]} there.",
                remedy="Unmark the cell, or set its count to 0.",
            )
        )
    may_hold_labels = rows is None and cols is None and (is_frame(given) or is_data_array(given))
    notices = frame_notices(counts, axes, frame, is_frame(given)) if may_hold_labels else []
    return assembled(Table, counts, axes, zeros, tuple(notices))


def assembled(
    kind: type[_Kind],
    counts: Ints,
    axes: Axes,
    zeros: Mask | None = None,
    notices: tuple[str, ...] = (),
) -> _Kind:
    """A `Table` or `Strata` of parts that have been checked."""
    counts.setflags(write=False)
    if zeros is not None:
        zeros.setflags(write=False)
    table = object.__new__(kind)
    table.__dict__.update(
        counts=counts,
        row_labels=axes.labels(0),
        col_labels=axes.labels(1),
        structural_zeros=zeros,
        notices=notices,
        _axes=axes,
    )
    return table


def _side(name: str, labels: Any, default: Side, length: int) -> Side:
    if labels is None:
        return default
    if isinstance(labels, str) or not is_iterable(labels):
        labels = [labels]
    result = plain_labels(labels)
    if len(result) != length:
        raise ValueError(
            Message(Option(name), f" has {len(result)} labels, but the table needs {length}.")
        )
    return result
