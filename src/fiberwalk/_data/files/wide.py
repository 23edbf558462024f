"""A grid with one line for each row of the table."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fiberwalk._data import suspicions
from fiberwalk._data.files.cells import NUMBER, TEXT
from fiberwalk._data.files.grid import Grid
from fiberwalk._data.files.labels import find_labels
from fiberwalk._data.files.layout import NAME_VARIABLES, chosen_columns, column_advice
from fiberwalk._data.files.messages import advised, plural, quote, quote_some, worded
from fiberwalk._data.files.numbers import read_counts, structural_zeros
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.size import check_shape, check_sum
from fiberwalk._data.files.totals import find_totals, is_total_label
from fiberwalk._data.files.workbook import check_calculated
from fiberwalk._data.table import Table
from fiberwalk._types import Ints
from fiberwalk.messages import Message


def read_wide(grid: Grid, short: bool, options: Options, notices: list[str]) -> Table:
    """`short` says that the first line was one cell short, and has been moved to the right."""
    if options.columns:
        grid, options = _chosen(grid, options)
    header, labelled = find_labels(grid, short, options, notices)
    cells = grid.lines(slice(header, None)).columns(slice(labelled, None))
    _check_two_way(grid, cells, options)
    rows = grid.column(0)[header:] if labelled else None
    cols = grid.line(0)[labelled:] if header else None

    def place(axis: int, k: int) -> str:
        return f"column {cells.column_numbers[k]}" if axis else cells.place(k)

    _check_text(grid, cells, header, options)
    counts = read_counts(cells, options, notices)
    if cols and labelled and _is_short_header(grid, counts, options):
        cols = grid.line(0)[:-1]
        notices.append(f"Moved the header ({quote_some(cols)}) to the right, above the counts.")
    given = cells.kinds == NUMBER
    keep_rows, keep_cols = find_totals(counts, given, (rows, cols), place, options.totals, notices)
    cells, counts = cells.lines(keep_rows).columns(keep_cols), counts[np.ix_(keep_rows, keep_cols)]
    check_calculated(cells)
    check_shape(*counts.shape)
    check_sum(counts)
    zeros = structural_zeros(cells, options, notices)
    if rows is not None:
        rows = list(compress(rows, keep_rows))
        if (k := _bad_label(rows)) is not None:
            remedy = "Give each row its own, or choose the columns of labels with {rows...}."
            raise cells.error(k, None, _label_problem(rows[k], "row"), remedy)
        rows = grid.labels(0, rows)
    elif len(gaps := np.flatnonzero(np.diff(cells.line_numbers) > 1)) not in (0, len(cells) - 1):
        guess = f"Read the counts on both sides of the gap before {cells.place(gaps[0] + 1)}."
        remedy = "If the table ends at the gap, use {skip_bottom}."
        notices.append(advised(guess, remedy, skip_bottom=cells.lines_from(gaps[0] + 1)))
    kept = np.flatnonzero(keep_cols) + labelled
    if cols is not None:
        cols = list(compress(cols, keep_cols))
        if (k := _bad_label(cols)) is not None:
            remedy = "Give each column its own, or choose the columns of counts with {count...}."
            if grid.all_line_numbers[0] < grid.line_numbers[0] and options.header_lines == 1:
                remedy += " If the header starts on the line above, use {header_lines}."
            raise grid.error(0, kept[k], _label_problem(cols[k], "column"), remedy, header_lines=2)
    if not options.count and (labelled or options.row_labels is None):
        labels = (None if side is None else tuple(side) for side in (rows, cols))
        found = suspicions.label_columns(counts, *labels)
        # The first column alone may have had a notice already.
        told = found == [0] and any("row_labels" in Message.of(text).settings for text in notices)
        if found and not told:
            notices.append(_label_notice(grid, kept, found, header, labelled, options))
    return Table(counts, rows, cols, structural_zeros=zeros, notices=notices)


def _label_notice(
    grid: Grid, kept: Ints, found: list[int], header: bool, labelled: bool, options: Options
) -> Message:
    """`kept` lists the grid's columns of counts, and `found` those of them that are in doubt."""
    codes, others = kept[found].tolist(), np.delete(kept, found).tolist()
    names = [quote(grid.text(0, j)) if header else str(grid.column_numbers[j]) for j in codes]
    guess = f"Counted what looks like labels, codes or doses in column {' and '.join(names)}."
    if len(others) < 2:
        return advised(guess, NAME_VARIABLES)
    labels = grid.codes[int(header) :, [0] * labelled + codes]
    if len(np.unique(labels, axis=0)) < len(labels) or grid.column_numbers[0] < 1:
        counts = [grid.choice(j, header) for j in others]
        return advised(guess, "If so, choose the counts with {count}.", count=counts)
    rows = (options.rows or [grid.choice(0, header)] * labelled) + [
        grid.choice(j, header) for j in codes
    ]
    return advised(guess, "If so, use {rows}.", rows=rows)


def _chosen(grid: Grid, options: Options) -> tuple[Grid, Options]:
    """One column of labels, if there are any, and then the columns of counts."""
    found = chosen_columns(grid, options)
    labels = found["rows"]
    if not labels and 0 not in found["count"] and options.row_labels is not False:
        labels = [0] if len(set(grid.column(0)[1:])) == len(grid) - 1 else []
    # R and pandas number the lines in a first column that has no name.
    rest = [j for j in range(not grid.codes[0, 0], grid.width) if j not in labels]
    if labels:
        check_calculated(grid.columns(labels))
        grid = grid.filled_from_above(labels).joined(labels)
    header = True if options.names else options.header
    grid = grid.columns(labels[:1] + (found["count"] or rest))
    return grid, replace(options, header=header, row_labels=bool(labels))


def _is_short_header(grid: Grid, counts: Ints, options: Options) -> bool:
    """Whether the header starts in the corner and ends a cell early, and not above totals."""
    named = grid.codes[0] != 0
    if named[-1] or not named[:-1].all() or options.columns:
        return False
    adds_up = (2 * counts[:, -1] == counts.sum(axis=1)) | (grid.kinds[1:, -1] != NUMBER)
    sums = options.totals in ("column", "both") or adds_up.all()
    return is_total_label(grid.text(0, -2)) or not sums or options.totals == "none"


def _check_two_way(grid: Grid, cells: Grid, options: Options) -> None:
    if min(cells.codes.shape) < (1 if options.layout else 2):
        remedy = "To read it all the same, use {layout=wide}." if cells.codes.size else ""
        if grid.width == 1 and grid.delimiter:
            remedy = "If the columns were not told apart, give the {delimiter}."
        size = f"{plural(len(cells), 'row')} by {plural(cells.width, 'column')}"
        problem = f"starts {size} of counts, which is not a two-way table and has nothing to test."
        raise grid.error(0, None, problem, remedy)


def _check_text(grid: Grid, cells: Grid, header: bool, options: Options) -> None:
    """Refuses a whole line or column of text, which an option can account for."""
    text, numbers = cells.kinds == TEXT, cells.kinds == NUMBER
    first = int(numbers.any(axis=1).argmax())
    if header and first and text[0].any() and cells.line_numbers[0] > 1:
        j = int(text[0].argmax())
        raise cells.error(
            0,
            j,
            f"has {quote(cells.text(0, j))} where counts should start, below the header.",
            "If it is a part of the header, use {header_lines}. If the header starts here, use "
            "{skip_top}. Remove columns such as percentages or margins of error.",
            header_lines=options.header_lines + first,
            skip_top=int(cells.line_numbers[0]) - 1,
        )
    if text.all(axis=0).any() and not options.count:
        j = int(text.all(axis=0).argmax())
        wide = column_advice(grid, header, options)
        remedy = Message(worded("Choose the counts with {count...}."), wide)
        raise cells.error(0, j, f"has {quote(cells.text(0, j))}, which is not a count.", remedy)


def _bad_label(labels: list[str]) -> int | None:
    seen = {""}
    for k, label in enumerate(labels):
        if label in seen:
            return k
        seen.add(label)
    return None


def _label_problem(label: str, noun: str) -> str:
    return f"repeats the {noun} label {quote(label)}." if label else f"has no {noun} label."
