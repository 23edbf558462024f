"""Files that describe a model: names and their blocks, or a word for each cell."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fiberwalk._data.files.cells import EMPTY, MISSING, NUMBER, kind_of
from fiberwalk._data.files.grid import Grid
from fiberwalk._data.files.labels import align_short_header
from fiberwalk._data.files.messages import TableFileError, plural, quote, refusal
from fiberwalk._data.files.options import Options

_HEADERS = {"block", "blocks", "group", "groups", "cluster"}


def blocks_of(grid: Grid) -> dict[str, str | None]:
    if not len(grid):
        raise TableFileError("The file is empty.")
    grid = grid.without_empty_columns()
    if grid.width == 3 and (grid.kinds[1:, 0] == NUMBER).all():
        aligned, _ = align_short_header(grid, Options())
        if not aligned.codes[0, 0]:
            grid = aligned.columns(slice(1, None))  # R and pandas number the lines.
    if grid.width != 2:
        i = int(grid.extents.argmax())
        raise grid.error(
            i,
            None,
            f"has {plural(int(grid.extents[i]), 'cell')}, but should have a name and its block.",
            "Correct it, or give the {delimiter}.",
        )
    names = grid.column(0)
    blocks = [
        None if kind in (EMPTY, MISSING) else block
        for block, kind in zip(grid.column(-1), grid.kinds[:, -1], strict=True)
    ]
    # A header must go if it could clash with a name. Otherwise it does no harm.
    header = blocks[0] not in blocks[1:] and (not names[0] or str(blocks[0]).lower() in _HEADERS)
    first: dict[str, int] = {}
    for i in range(header, len(grid)):
        if not names[i]:
            raise grid.error(i, None, "has a block but no name. Fill it in, or remove the block.")
        k = first.setdefault(names[i], i)
        if blocks[k] != blocks[i]:
            raise grid.error(
                i,
                None,
                f"gives {quote(names[i])} the block {quote(grid.text(i, 1))}, but {grid.place(k)} "
                f"gives it {quote(grid.text(k, 1))}. Keep one.",
            )
    return {name: blocks[i] for name, i in first.items()}


class Cells(NamedTuple):
    matrix: list[list[str | None]]
    row_labels: list[str] | None
    col_labels: list[str] | None


def cells_of(records: Iterable[Sequence[str]], height: int, width: int) -> Cells:
    """The table's shape tells whether there are labels. A line of empty cells can be a row."""
    lines = [[cell.strip() for cell in line] for line in records if ",".join(line).strip()]
    # Spreadsheets pad with delimiters. Beside row labels, that cannot be mistaken for cells.
    if all(len(line) == width + 2 and not line[-1] for line in lines):
        lines = [line[:-1] for line in lines]
    lines = [line for line in lines if any(line) or len(line) <= width]
    found, cols = len(lines), lines.pop(0) if len(lines) == height + 1 else None
    widths = sorted(set(map(len, lines)))
    if len(lines) != height or widths not in ([width], [width + 1]):
        raise refusal(
            f"The file needs {height} lines of {width} cells, as in the table, with or without "
            f"labels, but has {found} of {' or '.join(map(str, widths[:3])) or 0}."
        )
    rows = [line.pop(0) for line in lines] if widths == [width + 1] else None
    cols = cols[1:] if rows and cols and len(cols) == width + 1 else cols
    for labels, size, noun in (rows, height, "row"), (cols, width, "column"):
        if labels and not len(labels) == len(set(labels)) == size:
            problem = f"has more cells than the table, and the others are not {size} {noun} labels."
            raise refusal(f"The file {problem}", "Give one entry for each cell.")
    named = {word: word for line in lines for word in line if kind_of(word) not in (EMPTY, MISSING)}
    return Cells([list(map(named.get, line)) for line in lines], rows, cols)
