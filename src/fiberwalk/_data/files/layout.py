"""Whether a grid is a wide table or a list of records, and which columns the records use."""

import re
from dataclasses import dataclass

import numpy as np

from fiberwalk._data.files.cells import (
    JOINT,
    NUMBER,
    TEXT,
    is_mistyped_count,
    name_key,
    plain_value,
)
from fiberwalk._data.files.grid import Codes, Grid, commonest
from fiberwalk._data.files.labels import are_siblings
from fiberwalk._data.files.messages import TableFileError, plural, quote, quote_some, worded
from fiberwalk._data.files.options import ROLES, Options
from fiberwalk.messages import Message

_COUNT_NAME = re.compile(r"n|counts?|freq|frequency|cnt|n_\w+|\w+[ _]count", re.IGNORECASE)
NAME_COLUMNS = "If each line is one observation, name two columns with {rows} and {cols}."
NAME_VARIABLES = "For records, name the labels with {rows} and {cols}, and counts with {count}."


@dataclass(frozen=True)
class Records:
    """Lines that each give a row label, a column label and, unless it is 1, a count."""

    lines: Grid
    # The columns whose texts are joined into the row label, and into the column label.
    rows: list[int]
    cols: list[int]
    count: int | None
    # Whether the caller or the header says that the counts are counts, and not some measurement.
    declared: bool = True
    # The columns whose texts are joined into the name of the stratum, if there are strata.
    strata: tuple[int, ...] = ()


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
    remedy += ", with quotes around any that holds a delimiter." if grid.lengths[i] > usual else "."
    if i == 0:
        remedy += " If it is a title, use {skip_top}."
    elif wrong[i:].all() or i == len(grid) - 1:
        remedy += " If the table ends above this line, use {skip_bottom}."
    has = f"has {plural(int(grid.lengths[i]), 'cell')}, but {grid.place(like)} has "
    skips = {"skip_top": int(grid.line_numbers[0]), "skip_bottom": grid.lines_from(i)}
    raise grid.error(i, None, f"{has}{grid.lengths[like]}.", remedy, **skips)


def find_records(grid: Grid, options: Options) -> Records | None:
    """The records in the grid, or None if it is a wide table."""
    if len(grid) == 1 and grid.width > 1 and NUMBER not in grid.kinds and options.header is None:
        raise TableFileError(f"There is nothing below the header on {grid.place(0)}.")
    if options.layout == "wide":
        return None
    if options.rows:
        return _chosen(grid, options)
    expected = 2 if options.layout == "observations" else 3
    unindexed = grid.columns(slice(1, None)) if _has_index(grid, expected) else grid
    if options.layout or options.count:
        if unindexed.width != expected:
            remedy = "Choose the labels with {rows} and {cols}, and any counts with {count}."
            problem = f"has {plural(grid.width, 'column')}, not {expected}."
            raise grid.error(0, None, problem, remedy)
        if expected == 3:
            return _long(unindexed, options)
        return Records(_below_header(unindexed, [0, 1], None, options), [0], [1], None)
    if len(grid) > 1 and options.row_labels is None:
        if unindexed.width == 3 and _is_long(unindexed, indexed=unindexed is not grid):
            return _long(unindexed, options)
        _refuse_unnamed_records(grid, options)
    return None


def _distinct(*columns: Codes) -> int:
    key = columns[0].astype(np.int64)
    for column in columns[1:]:
        key = np.unique(key, return_inverse=True)[1] if len(columns) > 2 else key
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
            "starts three columns that could be records, or a table with one row on each line.",
            "Use {layout=long} for row, column and count, or {layout=wide}. " + NAME_COLUMNS,
        )
    return False


def _is_sorted(grid: Grid) -> bool:
    columns = ([plain_value(word) or 0 for word in grid.column(j)[1:]] for j in (0, 1))
    pairs = list(zip(*columns, strict=True))
    return len(pairs) > 3 and sorted(pairs) in (pairs, [pair[::-1] for pair in pairs])


def _refuse_unnamed_records(grid: Grid, options: Options) -> None:
    """Refuses what is, or may be, a list of records with no way to tell which columns to use."""
    names, text = grid.line(0), _mostly_text(grid)
    if not (grid.kinds[0, 1:] == TEXT).all() or grid.width < 2:
        return
    if any(text[1:]) and len(grid) > 2:
        j = text.index(True, 1)
        i = 1 + int((grid.kinds[1:, j] == TEXT).argmax())
        problem = f"has {quote(grid.text(i, j))}, which is not a count."
        problem += f" The columns are {quote_some(names, 10)}."
        wide = column_advice(grid, options.header is not False, options)
        raise grid.error(i, j, problem, Message(worded(NAME_VARIABLES), wide))
    counted = grid.width > 3 and names[-1].lower() in ("count", "freq", "frequency")
    sample = grid.codes[1:1000]
    few_values = sum(4 * _distinct(column) <= len(sample) for column in sample.T[:50])
    coded = len(sample) >= 8 and few_values >= 2 and names[0] and not text[0]
    if counted or coded:
        raise grid.error(
            0,
            None,
            f"({quote_some(names)}) could name variables with numeric codes, or a table's columns.",
            NAME_VARIABLES + " For a table, use {layout=wide}.",
        )


def column_advice(grid: Grid, header: bool, options: Options) -> Message:
    """How to read a wide table that has several columns of text, if this could be one."""
    text = _mostly_text(grid)
    counts = [grid.choice(j, header) for j in range(grid.width) if not text[j]]
    if not text[0] or len(counts) < 2 or options.rows or options.row_labels is False:
        return Message()
    labels = [grid.choice(j, header) for j in range(text.index(False))]
    if len(labels) + len(counts) == grid.width:
        return worded(" To join the labels of a wide table, use {rows}.", rows=labels)
    rows = labels if len(labels) > 1 else labels[0]
    return worded(" For a part of a wide table, use {rows} and {count}.", rows=rows, count=counts)


def _long(grid: Grid, options: Options) -> Records:
    count = chosen_columns(grid, options)["count"][0] if options.count else _count_column(grid)
    rows, cols = (j for j in range(3) if j != count)
    declared = options.layout or options.columns or _COUNT_NAME.fullmatch(grid.text(0, count))
    lines = _below_header(grid, [rows, cols], count, options)
    return Records(lines, [rows], [cols], count, bool(declared))


def _chosen(grid: Grid, options: Options) -> Records:
    found = chosen_columns(grid, options)
    labels = found["rows"] + found["cols"] + found["strata"]
    count = next(iter(found["count"]), None)
    if count is None and options.layout != "observations":
        text = _mostly_text(grid)
        numeric = [j for j in range(grid.width) if j not in labels and not text[j]]
        numeric = [j for j in numeric if grid.codes[0, j] and grid.column_numbers[j] > 0]
        named = [j for j in numeric if _COUNT_NAME.fullmatch(grid.text(0, j))]
        if options.layout == "long":
            if len(named or numeric) != 1:
                raise grid.error(0, None, "has no evident counts.", "Name them with {count}.")
            count = (named or numeric)[0]
        elif named or (numeric and _distinct(*grid.codes[:, labels].T) == len(grid)):
            j = (named or numeric)[-1]
            raise grid.error(
                0,
                j,
                f"({quote(grid.text(0, j))}) may hold counts.",
                "Use them with {count}, or count each line once with {layout=observations}.",
                count=grid.choice(j, header=bool(options.names)),
            )
    lines = _below_header(grid, labels, count, options)
    return Records(lines, found["rows"], found["cols"], count, strata=tuple(found["strata"]))


def chosen_columns(grid: Grid, options: Options) -> dict[str, list[int]]:
    """For each of `ROLES`, where its columns are in the grid."""
    found = {
        role: [_position(grid, role, choice, options) for choice in getattr(options, role)]
        for role in ROLES
    }
    if len({j for columns in found.values() for j in columns}) < len(options.columns):
        raise grid.error(0, None, "has one column chosen twice.", "Choose each column once.")
    return found


def _position(grid: Grid, role: str, choice: str | int, options: Options) -> int:
    """A name in the header, or in one of its lines; or else a position in the file."""
    names, option = grid.line(0), "{" + role + "}"
    if isinstance(choice, str) and options.header is not False:
        key, keys = name_key(choice), list(map(name_key, names))
        found = [j for j, name in enumerate(names) if name == choice]
        found = found or [j for j, name in enumerate(keys) if name == key]
        if options.header_lines > 1:
            found = found or [j for j, name in enumerate(keys) if key in name.split(JOINT)]
        if len(found) > 1:
            places = " and ".join(map(str, grid.column_numbers[found[:2]]))
            problem = f"has {quote(choice)} in columns {places}."
            raise grid.error(0, None, problem, f"Give {option} a position.")
        if found:
            return found[0]
    positions = [str(number) for number in grid.column_numbers]
    if str(choice) in positions:
        return positions.index(str(choice))
    problem = f"has no column {quote(str(choice))}, only {quote_some(names, 10)}."
    raise grid.error(0, None, problem, f"Give {option} one of these.")


def _below_header(grid: Grid, labels: list[int], count: int | None, options: Options) -> Grid:
    header = options.header
    if header is None:
        header = bool(options.names) or _starts_with_names(grid, labels, count)
    if len(grid) == header:
        raise TableFileError(f"There is nothing below the header on {grid.place(0)}.")
    if header and (again := (grid.codes[1:] == grid.codes[0]).all(axis=1)).any():
        raise grid.error(int(again.argmax()) + 1, None, "repeats the header.", "Remove it.")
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
        f"({quote_some(grid.line(0))}) could be the names of the columns or the first record.",
        "Use {header=True} for names, or {header=False} for a record.",
    )
