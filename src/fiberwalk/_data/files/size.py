"""The limits on a table, checked before its cells are read or allocated."""

import re

import numpy as np

from fiberwalk._data.files.cells import NUMBER, TEXT
from fiberwalk._data.files.grid import Grid
from fiberwalk._data.files.messages import TableFileError
from fiberwalk._data.files.options import Options
from fiberwalk._data.files.totals import may_be_total_label
from fiberwalk._limits import MAX_CELLS, MAX_TOTAL
from fiberwalk._types import Ints


def check_shape(rows: int, cols: int, remedy: str = "") -> None:
    if rows * cols > MAX_CELLS:
        raise TableFileError(
            f"The table has at least {rows:,} × {cols:,} cells, and the limit is {MAX_CELLS:,}. "
            f"Merge rare categories, or test a part of the table.{remedy}"
        )


def check_sum(counts: Ints, most: int = MAX_TOTAL) -> None:
    if counts.sum(dtype=float) > most:
        raise TableFileError(
            f"The counts add up to more than the limit of {MAX_TOTAL:,}. Check that they are "
            "counts. At this size use the chi-square approximation."
        )


def check_wide_text(start: Grid, text: str, options: Options) -> None:
    """Refuses an oversized wide table from its first lines and the number of lines like them."""
    first, last = start.kinds[0], start.kinds[-1]
    cols = int(np.count_nonzero(last != TEXT) - np.count_nonzero(start.codes[-1] == 0))
    if len(text) < MAX_CELLS or not cols:
        return
    # A line of counts has a digit and a delimiter for each column.
    rows = _count_lines(text, 2 * cols - 1)
    bare = bool((first == NUMBER).all())
    rows -= not bare if options.header is None else options.header
    if last[0] == NUMBER:
        cols -= not bare if options.row_labels is None else options.row_labels
    if options.totals or any(map(may_be_total_label, start.line(0))):
        cols -= 1
    ends = start.column(0)[:2] + [
        re.split(r"[,;\t|]|\s+\d", line[:100])[0].strip('" ')
        for line in text[-1_000_000:].rsplit("\n", 100)
    ]
    if options.totals or any(map(may_be_total_label, ends)):
        rows -= 1
    check_shape(max(rows - options.skip_bottom, 0), cols)


def _count_lines(text: str, least: int) -> int:
    """The number of lines with at least so many characters."""
    lines, previous, step = 0, -1, 1 << 20
    for start in range(0, len(text), step):
        chunk = np.frombuffer(text[start : start + step].encode("ascii", "replace"), np.uint8)
        ends = np.append(previous, start + np.flatnonzero(chunk == ord("\n")))
        lines, previous = lines + int(np.count_nonzero(np.diff(ends) > least)), int(ends[-1])
    return lines + (len(text) - previous > least)
