"""The public readers."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, TypeVar

from fiberwalk._files.blocks import blocks_of
from fiberwalk._files.decoding import decode, read_bytes
from fiberwalk._files.delimited import DelimitedText
from fiberwalk._files.grid import Grid
from fiberwalk._files.labels import align_short_header
from fiberwalk._files.layout import check_lengths, find_records
from fiberwalk._files.messages import TableFileError, TableNotice, one_line
from fiberwalk._files.notes import strip_notes
from fiberwalk._files.options import Options
from fiberwalk._files.records import check_categories, read_records
from fiberwalk._files.size import check_wide_text
from fiberwalk._files.wide import read_wide
from fiberwalk._files.workbook import is_workbook, workbook_grid
from fiberwalk._table.table import Table

_Result = TypeVar("_Result")
# So many characters are read first, to refuse an oversized table without reading it all.
_PREVIEW = 150_000


def read_table(
    path: str | os.PathLike[str],
    *,
    layout: Literal["wide", "long", "observations"] | None = None,
    rows: str | int | None = None,
    cols: str | int | None = None,
    count: str | int | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    totals: Literal["none", "row", "column", "both"] | None = None,
    empty: Literal["zero", "structural"] | None = None,
    missing: Literal["drop", "keep"] | None = None,
    thousands: Literal[",", "."] | None = None,
    skip_top: int = 0,
    skip_bottom: int = 0,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a table of counts from a CSV, TSV, whitespace-separated or xlsx file.

    An ordinary file needs no options. One that could be read in two ways is refused, and the
    message names the option that settles it. Cells marked NA or N/A are structural zeros.

    Parameters
    ----------
    path : str or path-like
        The format follows from the content, not from the name.
    layout : {"wide", "long", "observations"}, optional
        What a line holds: a row of the table; a row label, a column label and a count; or the
        two labels of one observation.
    rows, cols, count : str or int, optional
        The columns of the file to cross-tabulate, by name or by position from 1. Without `count`,
        each line counts once.
    header, row_labels : bool, optional
        Whether the first line, and the first column of a wide table, hold labels.
    totals : {"none", "row", "column", "both"}, optional
        The totals to drop. By default, those that are labelled as totals and add up.
    empty : {"zero", "structural"}, optional
        What an empty cell or a dash means in place of a count.
    missing : {"drop", "keep"}, optional
        Whether to leave out records whose label is empty or NA, or make them a category.
    thousands : {",", "."}, optional
        The mark that groups thousands. The other is the decimal mark.
    skip_top, skip_bottom : int
        Lines to leave out. Empty lines count at the top, but not at the bottom.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 1.
    delimiter : str, optional
        One punctuation mark, "tab", or "space" for any run of blanks.
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and failing those Windows-1252, with a notice.

    Returns
    -------
    Table
        Labels are strings, or None where the file has none.

    Raises
    ------
    TableFileError
        If the file holds no table of counts, is ambiguous, or is past a limit.
    OSError
        If the file cannot be opened.
    ImportError
        If the file is a workbook and openpyxl is not installed.

    Warns
    -----
    TableNotice
        For each thing dropped, assumed or combined. `Table.notices` lists them too.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("arm;better;worse\\ndrug;3;1\\nplacebo;0;12\\n")
    ...     read_table(path)
             better  worse
    drug          3      1
    placebo       0     12
    """
    options = Options(
        layout=layout,
        rows=rows,
        cols=cols,
        count=count,
        header=header,
        row_labels=row_labels,
        totals=totals,
        empty=empty,
        missing=missing,
        thousands=thousands,
        skip_top=skip_top,
        skip_bottom=skip_bottom,
        sheet=sheet,
        delimiter=delimiter,
        encoding=encoding,
    )
    return _read(path, options, _table_of)


def read_blocks(
    path: str | os.PathLike[str], *, encoding: str | None = None, delimiter: str | None = None
) -> dict[str, str | None]:
    """Read the block of each row or column name from a file with those two columns.

    Parameters
    ----------
    path : str or path-like
        A file in any format that `read_table` reads, with or without a header.
    encoding, delimiter : str, optional
        As for `read_table`.

    Returns
    -------
    dict
        For the `rows` and `cols` of a block model. An empty or NA block is None: "in no block".
        A header that is not recognised as one is an entry like any other, which models ignore.

    Raises
    ------
    TableFileError
        If the file does not have two columns, or gives a name two different blocks.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "seasons.csv")
    ...     _ = path.write_text("month,block\\nJan,winter\\nFeb,winter\\nMar,NA\\n")
    ...     read_blocks(path)
    {'Jan': 'winter', 'Feb': 'winter', 'Mar': None}
    """
    options = Options(encoding=encoding, delimiter=delimiter)
    return _read(path, options, lambda grid, *_: blocks_of(grid))


def _read(
    path: str | os.PathLike[str],
    options: Options,
    interpret: Callable[[Grid, Options, list[str]], _Result],
) -> _Result:
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"`path` must be the path of a file, not a {type(path).__name__}.")
    name = os.fsdecode(path)
    notices: list[str] = []
    try:
        result = interpret(_grid_of(read_bytes(name), options, notices), options, notices)
    except TableFileError as error:
        raise TableFileError(f"{one_line(name)}: {error}") from error.__cause__
    for notice in notices:
        warnings.warn(notice, TableNotice, stacklevel=3)
    return result


def _grid_of(data: bytes, options: Options, notices: list[str]) -> Grid:
    if is_workbook(data):
        return workbook_grid(data, options, notices)
    if options.sheet is not None:
        raise TableFileError('The file is not a workbook, so leave out `sheet="NAME"`.')
    source = DelimitedText(decode(data, options.encoding, notices), options)
    if len(source.text) > 4 * _PREVIEW:
        _refuse_oversized(source, options)
    return source.grid()


def _tidy(grid: Grid, options: Options, notices: list[str]) -> tuple[Grid, bool]:
    grid, short = align_short_header(strip_notes(grid, options, notices), options)
    check_lengths(grid)
    return grid.without_empty_columns(), short


def _table_of(grid: Grid, options: Options, notices: list[str]) -> Table:
    grid, short = _tidy(grid, options, notices)
    records = find_records(grid, options)
    if records is None:
        return read_wide(grid, short, options, notices)
    return read_records(records, options, notices)


def _refuse_oversized(source: DelimitedText, options: Options) -> None:
    start, records = None, None
    # Any other fault is reported later, from the whole file.
    with suppress(TableFileError):
        grid, _ = _tidy(source.grid(_PREVIEW), options, [])
        start, records = grid, find_records(grid, options)
    if records is not None:
        check_categories(records)
    elif start is not None:
        check_wide_text(start, source.text, options)
