"""A file with one table on each line, beside any labels.

A line that does not hold counts spoils only its own table. Which columns hold the counts is never
guessed: the columns of numbers must be exactly enough, or the caller must choose.
"""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fiberwalk._data.files.cells import EMPTY, NUMBER, TEXT
from fiberwalk._data.files.grid import Grid, commonest
from fiberwalk._data.files.labels import align_short_header
from fiberwalk._data.files.layout import chosen_columns
from fiberwalk._data.files.messages import plural, quote, quote_some, refusal
from fiberwalk._data.files.options import Options
from fiberwalk._types import Floats

_NUMBER = re.compile(r"[0-9]{1,30}(\.[0-9]{1,30})?([eE]\+?[0-9]{1,2})?")
# This is a thousand or more in much of the world.
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")


class Tables(NamedTuple):
    tables: Floats
    # Each label column's name, which may be empty or repeated, and its texts.
    labels: list[tuple[str, list[str]]]
    line_numbers: list[int]
    errors: dict[int, str]


def tables_of(grid: Grid, shape: tuple[int, int], options: Options) -> Tables:
    if not len(grid):
        raise refusal("The file holds no tables.", "Put the counts of one table on each line.")
    grid, _ = align_short_header(grid, options)
    chosen = chosen_columns(grid, options)
    counted = chosen["count"] or [j for j in _of_numbers(grid) if j not in chosen["rows"]]
    first = grid.kinds[0, counted]
    header = options.header
    if header is None:
        header = bool(options.names) or bool((first == TEXT).any() and (first != NUMBER).all())
    names = grid.line(0) if header else [""] * grid.width
    _check_enough(grid, counted, shape, names, options)

    body = grid.lines(slice(int(header), None))
    codes = body.codes[:, counted]
    values = np.full(len(grid.words), np.nan)
    used = np.flatnonzero(np.bincount(codes.ravel())).tolist()
    values[used] = [_count(grid.words[code]) for code in used]
    tables, errors = values[codes], {}
    for i in np.flatnonzero(np.isnan(tables).any(axis=1)).tolist():
        j = counted[int(np.argmax(np.isnan(tables[i])))]
        found = "empty" if body.kinds[i, j] == EMPTY else quote(body.text(i, j))
        errors[i] = f"{body.place(i, j).capitalize()} is {found}, and not a count in plain digits."
    # A delimiter inside a label, or a label that is left out, shifts the counts after it.
    width = int(grid.lengths[0]) if header else commonest(grid.lengths)
    least = min(width, commonest(grid.lengths))
    for i in np.flatnonzero((body.extents > width) | (body.lengths < least)).tolist():
        size = plural(int(body.lengths[i]), "cell")
        errors[i], tables[i] = f"{body.place(i).capitalize()} has {size}, and not {width}.", np.nan

    others = [j for j in range(width) if j not in counted and grid.codes[:, j].any()]
    labels = [(names[j], body.column(j)) for j in others]
    numbers = body.line_numbers.tolist()
    return Tables(tables.reshape(-1, *shape), labels, numbers, dict(sorted(errors.items())))


def _of_numbers(grid: Grid) -> list[int]:
    """The columns in which numbers are no fewer than words. The first line may be a header."""
    kinds = grid.kinds[1:] if len(grid) > 1 else grid.kinds
    numbers, words = ((kinds == kind).sum(axis=0) for kind in (NUMBER, TEXT))
    usual = np.arange(grid.width) < max(commonest(grid.lengths), grid.lengths[0])
    return np.flatnonzero((numbers > 0) & (numbers >= words) & usual).tolist()


def _check_enough(
    grid: Grid, counted: list[int], shape: tuple[int, int], names: list[str], options: Options
) -> None:
    cells = shape[0] * shape[1]
    if len(counted) == cells:
        return
    listed = quote_some([names[j] or str(grid.column_numbers[j]) for j in counted], 12)
    found, kind = ("you chose", "") if options.count else ("the file has", " of numbers")
    problem = (
        f"A {shape[0]} × {shape[1]} table has {plural(cells, 'count')}, but {found} "
        f"{plural(len(counted), 'column')}{kind}{listed and ': '}{listed}."
    )
    if options.count:
        raise refusal(problem, "Give {count...} a column for each cell, row by row.")
    if len(counted) > cells:
        raise refusal(problem, "Name the labels with {rows}, or the counts with {count...}.")
    raise refusal(problem, "Check the shape, and put the counts of one table on each line.")


def _count(word: str) -> float:
    """NaN unless the word is a whole number beyond doubt, such as 12, 12.0 or R's 1e+05."""
    if not _NUMBER.fullmatch(word) or _GROUPED.fullmatch(word):
        return np.nan
    value = Decimal(word)
    return float(value) if value == int(value) else np.nan
