"""A grid of names and their blocks."""

from fiberwalk._files.cells import EMPTY, MISSING, NUMBER
from fiberwalk._files.grid import Grid
from fiberwalk._files.labels import align_short_header
from fiberwalk._files.messages import TableFileError, plural, quote
from fiberwalk._files.options import Options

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
            f"has {plural(int(grid.extents[i]), 'cell')}, but should have a name and its block. "
            'Correct it, or name the delimiter, as in `delimiter=";"`.',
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
