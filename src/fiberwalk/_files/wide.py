"""A grid with one line for each row of the table."""

from itertools import compress

import numpy as np

from fiberwalk._files.cells import NUMBER, TEXT
from fiberwalk._files.grid import Grid
from fiberwalk._files.labels import find_labels
from fiberwalk._files.messages import TableFileError, plural, quote
from fiberwalk._files.numbers import read_counts, structural_zeros
from fiberwalk._files.options import Options
from fiberwalk._files.size import check_shape, check_sum
from fiberwalk._files.totals import find_totals
from fiberwalk._table.table import Table


def read_wide(grid: Grid, short: bool, options: Options, notices: list[str]) -> Table:
    """`short` says that the first line was one cell short, and has been moved to the right."""
    header, labelled = find_labels(grid, short, options, notices)
    cells = grid.lines(slice(header, None)).columns(slice(labelled, None))
    _check_two_way(grid, cells, options)
    rows = grid.column(0)[header:] if labelled else None
    cols = grid.line(0)[labelled:] if header else None

    def place(axis: int, k: int) -> str:
        return f"column {cells.column_numbers[k]}" if axis else cells.place(k)

    _check_one_header(grid, cells, header)
    counts = read_counts(cells, options, notices)
    given = cells.kinds == NUMBER
    keep_rows, keep_cols = find_totals(counts, given, (rows, cols), place, options.totals, notices)
    cells, counts = cells.lines(keep_rows).columns(keep_cols), counts[np.ix_(keep_rows, keep_cols)]
    check_shape(*counts.shape)
    check_sum(counts)
    zeros = structural_zeros(cells, options, notices)
    if rows is not None:
        rows = list(compress(rows, keep_rows))
        if (k := _bad_label(rows)) is not None:
            raise cells.error(k, None, _label_problem(rows[k], "row", "`row_labels=False`"))
    elif len(gaps := np.flatnonzero(np.diff(cells.line_numbers) > 1)) not in (0, len(cells) - 1):
        notices.append(
            f"Read the counts above and below the gap before {cells.place(gaps[0] + 1)} as one "
            "table. `skip_top=N` and `skip_bottom=N` leave out a part."
        )
    if cols is not None:
        cols = list(compress(cols, keep_cols))
        if (k := _bad_label(cols)) is not None:
            raise TableFileError(
                f"{grid.place(0).capitalize()}, {place(1, k)} "
                + _label_problem(cols[k], "column", "`header=False`")
            )
    return Table(counts, rows, cols, structural_zeros=zeros, notices=notices)


def _check_two_way(grid: Grid, cells: Grid, options: Options) -> None:
    if min(cells.codes.shape) < (1 if options.layout else 2):
        remedy = (
            'If the columns were not told apart, name the delimiter, as in `delimiter=":"`.'
            if grid.width == 1
            else 'Check `header=False` and `row_labels=False`, or accept it with `layout="wide"`.'
        )
        raise grid.error(
            0,
            None,
            f"starts {plural(len(cells), 'row')} by {plural(cells.width, 'column')} of counts, "
            f"which is not a two-way table. {remedy}",
        )


def _check_one_header(grid: Grid, cells: Grid, header: bool) -> None:
    text = cells.kinds == TEXT
    if header and text[0].any() and not (cells.kinds[0] == NUMBER).any():
        raise cells.error(
            0,
            int(text[0].argmax()),
            f"has {quote(cells.text(0, int(text[0].argmax())))} where counts should start, below "
            f"the header on {grid.place(0)}. A table has one header, and one column of counts for "
            "each category. Remove further headers and columns such as percentages or margins of "
            f"error, or start lower with `skip_top={cells.line_numbers[0] - 1}`.",
        )


def _bad_label(labels: list[str]) -> int | None:
    seen = {""}
    for k, label in enumerate(labels):
        if label in seen:
            return k
        seen.add(label)
    return None


def _label_problem(label: str, noun: str, option: str) -> str:
    found = f"repeats the {noun} label {quote(label)}" if label else f"has no {noun} label"
    return f"{found}. Give each {noun} a label of its own, or use {option} if there are no labels."
