"""The public readers."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np

from fiberwalk._arguments import whole_number
from fiberwalk._data.files.blocks import Cells, blocks_of, cells_of
from fiberwalk._data.files.decoding import decode, read_bytes
from fiberwalk._data.files.delimited import PREVIEW, DelimitedText
from fiberwalk._data.files.frames import by_name, frame_grid
from fiberwalk._data.files.grid import Grid
from fiberwalk._data.files.labels import align_short_header, join_header
from fiberwalk._data.files.layout import check_lengths, find_records
from fiberwalk._data.files.lines import Tables, tables_of
from fiberwalk._data.files.messages import TableFileError, one_line, refusal
from fiberwalk._data.files.notes import strip_notes
from fiberwalk._data.files.options import ROLES, Options
from fiberwalk._data.files.records import check_categories, read_records
from fiberwalk._data.files.size import check_wide_text
from fiberwalk._data.files.strata import read_strata
from fiberwalk._data.files.wide import read_wide
from fiberwalk._data.files.workbook import check_calculated, is_workbook, workbook_grid
from fiberwalk._data.frames import is_frame
from fiberwalk._data.notices import announce
from fiberwalk._data.strata import Strata
from fiberwalk._data.table import Table
from fiberwalk.messages import Message, Option

_Result = TypeVar("_Result")
_Columns = str | int | Sequence[str | int] | None
_FOR_FILES = "header", "header_lines", "skip_top", "sheet", "delimiter", "encoding"


def read_table(
    path: str | os.PathLike[str] | Any,
    *,
    layout: Literal["wide", "long", "observations"] | None = None,
    rows: _Columns = None,
    cols: _Columns = None,
    count: _Columns = None,
    strata: _Columns = None,
    header: bool | None = None,
    header_lines: int = 1,
    row_labels: bool | None = None,
    totals: Literal["none", "row", "column", "both"] | None = None,
    empty: Literal["zero", "structural"] | None = None,
    excluded: str | Sequence[str] | None = None,
    missing: Literal["drop", "keep", "above"] | None = None,
    thousands: Literal[",", "."] | None = None,
    skip_top: int = 0,
    skip_bottom: int = 0,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a table of counts from a CSV, TSV, whitespace-separated or xlsx file, or a frame.

    An ordinary file needs no options. One that could be read in two ways is refused, and the
    message names the option that settles it. Cells marked NA or N/A are structural zeros.

    Parameters
    ----------
    path : str, path-like, or a pandas or polars DataFrame
        The format of a file follows from its content, not from its name.
    layout : {"wide", "long", "observations"}, optional
        What a line holds: a row of the table; a row label, a column label and a count; or the
        two labels of one observation.
    rows, cols, count : str, int, or a list of them, optional
        The columns to cross-tabulate, by name or by position from 1. Several labels are joined.
        Without `count`, each line counts once. Without `cols` the table is wide: `rows` are its
        labels, and `count` its counts, by default all the other columns.
    strata : str, int, or a list of them, optional
        Columns that split the records into strata. It needs `rows` and `cols`.
    header, row_labels : bool, optional
        Whether the first line, and the first column of a wide table, hold labels.
    header_lines : int
        The number of lines that the header takes. They are joined.
    totals : {"none", "row", "column", "both"}, optional
        The totals to drop. By default, those that are labelled as totals and add up.
    empty : {"zero", "structural"}, optional
        What an empty cell or a dash means in place of a count.
    excluded : str or list of str, optional
        Marks, such as "X", that stand in place of a count for a structural zero.
    missing : {"drop", "keep", "above"}, optional
        Whether to leave out records whose label is empty or NA, make them a category, or take an
        empty label to repeat the one above it.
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
    Table, or Strata if `strata` is given
        Labels are strings, or None where the file has none. A frame's values keep their type.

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
    given = {name: value for name, value in locals().items() if name != "path"}
    if not is_frame(path):
        return _read(path, Options(**given), _file_table)
    options = Options(**given | {role: by_name(path, given[role]) for role in ROLES})
    for name in _FOR_FILES:
        if getattr(options, name) != getattr(Options, name) and (name, header) != ("header", True):
            raise ValueError(Message(Option(name), " is for files.", remedy="Leave it out."))
    table = _frame_table(frame_grid(path, options), replace(options, header=True))
    announce(table.notices)
    return table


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
    return _read(path, options, lambda *source: blocks_of(_grid_of(*source)))


def read_cells(
    path: str | os.PathLike[str],
    shape: tuple[int, int],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Cells:
    """Read a word for each cell of a table, such as the name of the cell's subtable.

    Parameters
    ----------
    path : str or path-like
        A file in any format that `read_table` reads.
    shape : (int, int)
        The table's. One more line is a header, and one more column holds row labels.
    encoding, delimiter : str, optional
        As for `read_table`. A delimiter that the file does not contain is ignored.

    Returns
    -------
    matrix, row_labels, col_labels
        The arguments of `Subtables.from_levels`. An empty or NA cell is None, as are absent labels.

    Raises
    ------
    TableFileError
        If the file has another shape.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "moves.csv")
    ...     _ = path.write_text("a,b\\nstay,up\\nNA,stay\\n")
    ...     read_cells(path, (2, 2))
    Cells(matrix=[['stay', 'up'], [None, 'stay']], row_labels=None, col_labels=['a', 'b'])
    """
    height, width = _checked_shape(shape)

    def interpret(data: bytes, options: Options, notices: list[str]) -> Cells:
        if is_workbook(data):
            check_calculated(grid := workbook_grid(data, options, notices))
            return cells_of(map(grid.line, range(len(grid))), height, width)
        text = decode(data, options.encoding, notices)
        source = DelimitedText(text, options if (options.delimiter or "") in text else Options())
        return cells_of((cells for _, cells in source.records()), height, width)

    return _read(path, Options(encoding=encoding, delimiter=delimiter), interpret)


def read_tables(
    path: str | os.PathLike[str],
    shape: tuple[int, int],
    *,
    rows: _Columns = None,
    count: _Columns = None,
    header: bool | None = None,
    skip_top: int = 0,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Tables:
    """Read one table from each line of a file, for `screen`.

    Parameters
    ----------
    path : str or path-like
        A file in any format that `read_table` reads.
    shape : (int, int)
        Each table's. A line gives its counts row by row.
    rows : str, int or a list of them, optional
        Columns of numbers that are labels, by name or by position from 1.
    count : list of str or int, optional
        The columns of counts, row by row. The default is every other column of numbers.
    header, skip_top, sheet, delimiter, encoding : optional
        As for `read_table`.

    Returns
    -------
    tables : ndarray of float, shape (n, R, C)
        With NaN where a line does not hold counts.
    labels : list of (str, list of str)
        The name and the texts of each other column.
    line_numbers : list of int
    errors : dict
        What is wrong with each line that has NaN, by the table's position from 0.

    Raises
    ------
    TableFileError
        If the file has more columns of numbers than a table has cells, or fewer.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "genes.csv")
    ...     _ = path.write_text("gene,a,b,c,d\\nTP53,3,6,2,19\\n")
    ...     read = read_tables(path, (2, 2))
    >>> read.tables.tolist(), read.labels
    ([[[3.0, 6.0], [2.0, 19.0]]], [('gene', ['TP53'])])
    """
    size = _checked_shape(shape)

    def interpret(data: bytes, options: Options, notices: list[str]) -> Tables:
        check_calculated(grid := _grid_of(data, options, notices))
        return tables_of(grid, size, options)

    options = Options(
        rows=rows,
        count=count,
        header=header,
        skip_top=skip_top,
        sheet=sheet,
        delimiter=delimiter,
        encoding=encoding,
    )
    return _read(path, options, interpret)


def _checked_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise TypeError(Message(Option("shape"), f" must be a pair of sizes, not {shape!r}."))
    height, width = (whole_number("shape", size, least=1) for size in shape)
    return height, width


def _read(
    path: Any, options: Options, interpret: Callable[[bytes, Options, list[str]], _Result]
) -> _Result:
    if not isinstance(path, str | bytes | os.PathLike):
        problem = f" must be the path of a file, not a {type(path).__name__}."
        raise TypeError(Message(Option("path"), problem))
    name = os.fsdecode(path)
    notices: list[str] = []
    try:
        result = interpret(read_bytes(name), options, notices)
    except TableFileError as error:
        raise TableFileError(Message(one_line(name), ": ", Message.of(error))) from error.__cause__
    announce(notices)
    return result


def _grid_of(data: bytes, options: Options, notices: list[str], preview: bool = False) -> Grid:
    if is_workbook(data):
        return workbook_grid(data, options, notices)
    if options.sheet is not None:
        raise refusal("The file is not a workbook.", "Leave out {sheet}.")
    source = DelimitedText(decode(data, options.encoding, notices), options)
    columns = _preview(source, options) if preview and len(source.text) > 4 * PREVIEW else None
    return source.observations(columns) if columns else source.grid()


def _preview(source: DelimitedText, options: Options) -> list[int] | None:
    """Refuses an oversized table by its start. Of observations, returns the columns of labels."""
    start, records = None, None
    # Any other fault is reported later, from the whole file.
    with suppress(TableFileError):
        grid, _ = _tidy(source.grid(PREVIEW), options, [])
        start, records = grid, find_records(grid, options)
    if records is not None:
        check_categories(records)
        if records.count is None and options.missing != "above":
            return (
                records.lines.column_numbers[[*records.rows, *records.cols, *records.strata]] - 1
            ).tolist()
    elif start is not None and not options.columns:
        check_wide_text(start, source.text, options)
    return None


def _tidy(grid: Grid, options: Options, notices: list[str]) -> tuple[Grid, bool]:
    grid = strip_notes(grid, options, notices)
    if not options.columns and not options.totals:  # Otherwise some cells may go unused.
        check_calculated(grid)
    if options.header_lines > 1:
        grid = join_header(grid.without_empty_columns(), options.header_lines, notices)
    grid, short = align_short_header(grid, options)
    check_lengths(grid)
    return grid.without_empty_columns(), short


def _file_table(data: bytes, options: Options, notices: list[str]) -> Table | Strata:
    grid, short = _tidy(_grid_of(data, options, notices, preview=True), options, notices)
    return _table_of(grid, short, options, notices)


def _frame_table(grid: Grid, options: Options) -> Table | Strata:
    grid = grid.lines(slice(max(len(grid) - options.skip_bottom, 0)))
    if len(grid) < 2 or not grid.width:
        raise TableFileError("The frame is empty.")
    # An index beside several columns labels the rows of a wide table.
    levels = int((grid.column_numbers < 1).sum())
    records = options.rows or options.layout in ("long", "observations") or len(options.count) == 1
    if 0 < levels < grid.width - 1 and (levels > 1 or grid.codes[0, 0]) and not records:
        grid = grid.joined(list(range(levels))).columns(np.r_[0, levels : grid.width])
        options = replace(options, row_labels=True)
    return _table_of(grid, False, options, [])


def _table_of(grid: Grid, short: bool, options: Options, notices: list[str]) -> Table | Strata:
    records = find_records(grid, options)
    if records is None:
        return read_wide(grid, short, options, notices)
    return (read_strata if records.strata else read_records)(records, options, notices)
