"""Whether a grid is a wide table or a list of records, and which columns the records use."""

import re
from dataclasses import dataclass

import numpy as np

from fiberwalk._files.cells import NUMBER, TEXT, is_mistyped_count, name_key, plain_value
from fiberwalk._files.grid import Codes, Grid, commonest
from fiberwalk._files.labels import are_siblings
from fiberwalk._files.messages import TableFileError, plural, quote, quote_some
from fiberwalk._files.options import Options

_COUNT_NAME = re.compile(r"n|counts?|freq|frequency|cnt|n_\w+|\w+[ _]count", re.IGNORECASE)
_NAME_COLUMNS = 'name two columns with `rows="NAME"` and `cols="NAME"`'


@dataclass(frozen=True)
class Records:
    """Lines that each give a row label, a column label and, unless it is 1, a count."""

    lines: Grid
    rows: int
    cols: int
    count: int | None
    # Whether the caller or the header says that the counts are counts, and not some measurement.
    declared: bool = True


def check_lengths(grid: Grid) -> None:
    """Refuses a line with too many or too few cells: its counts could be in the wrong columns."""
    usual = commonest(grid.lengths)
    like = int((grid.lengths == usual).argmax())
    needed = grid.extents[grid.lengths == usual].max()
    wrong = (grid.extents > usual) | (grid.lengths < needed)
    if not wrong.any():
        return
    i = int(wrong.argmax())
    if len(grid) == 2 and i == 0:
        i, like = 1, 0
    remedy = "Give it one cell for each column"
    if grid.lengths[i] > grid.lengths[like]:
        remedy += f", with quotes around any that holds {quote(grid.delimiter or '')}"
    if i == 0:
        remedy += f", or if it is a title, use `skip_top={grid.line_numbers[0]}`"
    elif i == len(grid) - 1 or wrong[i:].all():
        remedy += f", or if the table ends above it, use `skip_bottom={len(grid) - i}`"
    raise grid.error(
        i,
        None,
        f"has {plural(int(grid.lengths[i]), 'cell')}, but {grid.place(like)} has "
        f"{grid.lengths[like]}. {remedy}.",
    )


def find_records(grid: Grid, options: Options) -> Records | None:
    """The records in the grid, or None if it is a wide table."""
    if len(grid) == 1 and grid.width > 1 and NUMBER not in grid.kinds and options.header is None:
        raise TableFileError(f"There is nothing below the header on {grid.place(0)}.")
    if options.layout == "wide":
        return None
    if options.rows is not None:
        return _chosen(grid, options)
    expected = 2 if options.layout == "observations" else 3
    unindexed = grid.columns(slice(1, None)) if _has_index(grid, expected) else grid
    if options.layout or options.count is not None:
        if unindexed.width != expected:
            raise grid.error(
                0,
                None,
                f"has {plural(grid.width, 'column')}, not {expected}. Choose among them with "
                '`rows="NAME"`, `cols="NAME"`' + ' and `count="NAME"`' * (expected == 3) + ".",
            )
        if expected == 3:
            return _long(unindexed, options)
        return Records(_below_header(unindexed, [0, 1], None, options), 0, 1, None)
    if len(grid) > 1 and options.row_labels is None:
        if unindexed.width == 3 and _is_long(unindexed, indexed=unindexed is not grid):
            return _long(unindexed, options)
        _refuse_unnamed_records(grid)
    return None


def _distinct(*columns: Codes) -> int:
    key = columns[0].astype(np.int64)
    for column in columns[1:]:
        key = key << 32 | column
    return 1 + int(np.count_nonzero(np.diff(np.sort(key))))


def _has_index(grid: Grid, width: int) -> bool:
    """Whether an unnamed first column numbers the lines, as R and pandas do."""
    if grid.width != width + 1 or grid.codes[0, 0] or len(grid) < 2:
        return False
    return bool((grid.kinds[1:, 0] == NUMBER).all()) and _distinct(grid.codes[:, 0]) == len(grid)


def _mostly_text(grid: Grid) -> list[bool]:
    """For each column, whether it has more text than numbers below the first line."""
    kinds = grid.kinds[1:]
    return ((kinds == TEXT).sum(axis=0) > (kinds == NUMBER).sum(axis=0)).tolist()


def _count_column(grid: Grid) -> int:
    text = _mostly_text(grid)
    named = [j for j, name in enumerate(grid.line(0)) if _COUNT_NAME.fullmatch(name)]
    if len(named) == 1 and not text[named[0]]:
        return named[0]
    return text.index(False) if sum(text) == 2 and (grid.kinds[0] == TEXT).all() else 2


def _is_long(grid: Grid, indexed: bool) -> bool:
    """Tells a long file from a wide one with three columns."""
    count, text = _count_column(grid), _mostly_text(grid)
    a, b = (j for j in range(3) if j != count)
    if text[count] or not grid.codes[0, 0]:
        return False
    header = grid.kinds[0, count] == TEXT
    lines = grid.codes[int(header) :]
    size, left, right = len(lines), _distinct(lines[:, a]), _distinct(lines[:, b])
    pairs = _distinct(lines[:, a], lines[:, b])
    named = bool(_COUNT_NAME.fullmatch(grid.text(0, count)))
    if text[b] and (left < size or named or NUMBER not in grid.kinds[:, b]):
        return not all(map(is_mistyped_count, grid.column(b)[1:100])) or left < size or named
    complete = pairs == size == left * right and min(left, right) > 1
    if (named and left < size and (right < size or count == 2)) or (text[a] and complete):
        return True
    if indexed and not (named or complete):
        return False
    repeats = max(left, right) < size
    if header and not are_siblings(grid.line(0)):
        doubtful = named or repeats
    else:
        doubtful = repeats and pairs == size and (complete or size >= 8 or _is_sorted(grid))
    if doubtful or (text[a] and left < size):
        raise grid.error(
            0,
            None,
            'starts three columns that could be row, column and count (`layout="long"`), or a '
            'table with one row on each line (`layout="wide"`). Choose one, or if each line is one '
            f"observation, {_NAME_COLUMNS}.",
        )
    return False


def _is_sorted(grid: Grid) -> bool:
    columns = ([plain_value(word) or 0 for word in grid.column(j)[1:]] for j in (0, 1))
    pairs = list(zip(*columns, strict=True))
    return len(pairs) > 3 and sorted(pairs) in (pairs, [pair[::-1] for pair in pairs])


def _refuse_unnamed_records(grid: Grid) -> None:
    """Refuses what is, or may be, a list of records with no way to tell which columns to use."""
    names, text = grid.line(0), _mostly_text(grid)
    if not (grid.kinds[0, 1:] == TEXT).all() or grid.width < 2:
        return
    if any(text[1:]) and len(grid) > 2:
        j = text.index(True, 1)
        i = 1 + int((grid.kinds[1:, j] == TEXT).argmax())
        raise grid.error(
            i,
            j,
            f"has {quote(grid.text(i, j))}, which is not a count. If each {grid.unit} is one "
            f'observation, {_NAME_COLUMNS}, and if it has a count, add `count="NAME"`. The '
            f"columns are {quote_some(names, 10)}.",
        )
    counted = grid.width > 3 and names[-1].lower() in ("count", "freq", "frequency")
    sample = grid.codes[1:1000]
    few_values = sum(4 * _distinct(column) <= len(sample) for column in sample.T[:50])
    coded = len(sample) >= 8 and few_values >= 2 and names[0] and not text[0]
    if counted or coded:
        raise grid.error(
            0,
            None,
            f"({quote_some(names)}) could name variables with numeric codes, or the columns of a "
            f'table. For variables, {_NAME_COLUMNS}, and any counts with `count="NAME"`. For a '
            'table, use `layout="wide"`.',
        )


def _long(grid: Grid, options: Options) -> Records:
    count = _count_column(grid) if options.count is None else _position(grid, "count", options)
    rows, cols = (j for j in range(3) if j != count)
    declared = options.layout or options.columns or _COUNT_NAME.fullmatch(grid.text(0, count))
    lines = _below_header(grid, [rows, cols], count, options)
    return Records(lines, rows, cols, count, bool(declared))


def _chosen(grid: Grid, options: Options) -> Records:
    found = {name: _position(grid, name, options) for name in options.columns}
    if len(set(found.values())) < len(found):
        raise grid.error(
            0,
            None,
            'has one column chosen twice. Give `rows="NAME"`, `cols="NAME"` and any `count="NAME"` '
            "a column each.",
        )
    rows, cols, count = found["rows"], found["cols"], found.get("count")
    if count is None and options.layout != "observations":
        text = _mostly_text(grid)
        numeric = [j for j in range(grid.width) if j not in (rows, cols) and not text[j]]
        numeric = [j for j in numeric if grid.codes[0, j]]
        named = [j for j in numeric if _COUNT_NAME.fullmatch(grid.text(0, j))]
        once = _distinct(grid.codes[:, rows], grid.codes[:, cols]) == len(grid)
        if options.layout == "long":
            if len(named or numeric) != 1:
                raise grid.error(0, None, 'has no evident counts. Name them with `count="NAME"`.')
            count = (named or numeric)[0]
        elif named or (numeric and once):
            j = (named or numeric)[-1]
            raise grid.error(
                0,
                j,
                f"({quote(grid.text(0, j))}) may hold counts. Use them with "
                f"`count={grid.column_numbers[j]}`, or count each {grid.unit} once with "
                '`layout="observations"`.',
            )
    return Records(_below_header(grid, [rows, cols], count, options), rows, cols, count)


def _position(grid: Grid, option: str, options: Options) -> int:
    """A name in the header, or else a position in the file."""
    choice, names = options.columns[option], grid.line(0)
    if isinstance(choice, str) and options.header is not False:
        found = [j for j, name in enumerate(names) if name == choice]
        found = found or [j for j, name in enumerate(names) if name_key(name) == name_key(choice)]
        if len(found) > 1:
            raise grid.error(
                0,
                None,
                f"has {quote(choice)} more than once. Choose by position, as in "
                f"`{option}={grid.column_numbers[found[0]]}`.",
            )
        if found:
            return found[0]
    positions = [str(number) for number in grid.column_numbers]
    if str(choice) in positions:
        return positions.index(str(choice))
    raise grid.error(
        0,
        None,
        f"has no column {quote(str(choice))}, only {quote_some(names, 10)}. Choose one with "
        f'`{option}="NAME"`.',
    )


def _below_header(grid: Grid, labels: list[int], count: int | None, options: Options) -> Grid:
    header = options.header
    if header is None:
        header = bool(options.names) or _starts_with_names(grid, labels, count)
    if len(grid) == header:
        raise TableFileError(f"There is nothing below the header on {grid.place(0)}.")
    return grid.lines(slice(header, None))


def _starts_with_names(grid: Grid, labels: list[int], count: int | None) -> bool:
    codes = grid.codes[:, labels]
    recurs = np.bincount(codes.ravel())[codes].max(axis=1) > 1
    if count is not None and grid.kinds[0, count] == TEXT:
        word = grid.text(0, count)
        in_column = (codes[1:] == codes[0]).any()
        return bool(_COUNT_NAME.fullmatch(word)) or not (in_column or is_mistyped_count(word))
    if recurs[0] and (codes[1:] == codes[0]).any():
        return False
    if count is not None and (recurs[0] or len(grid) < 4 or not recurs[1:].all()):
        return False
    raise grid.error(
        0,
        None,
        f"({quote_some(grid.line(0))}) could be the names of the columns or the first record. Use "
        "`header=True` for names, or `header=False` for a record.",
    )
