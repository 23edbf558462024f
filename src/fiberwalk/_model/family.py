"""Recognises, from a design alone, the families whose Markov bases are known.

The model's class plays no part, so masks that are a family in disguise are treated as one.
Structural zeros count as one more subtable.
"""

from dataclasses import dataclass

import numpy as np

from fiberwalk._model.design import Design
from fiberwalk._types import Ints


@dataclass(frozen=True, eq=False)
class Nested:
    """Change point models: rectangle t holds the rows and columns of step t or less.

    The last step is the whole table, so independence has the one step 0. A step may lack rows or
    columns of its own.
    """

    row_step: Ints
    col_step: Ints


@dataclass(frozen=True, eq=False)
class Blocks:
    """Diagonal blocks 0, ..., N - 1, with one fixed sum for each group of them.

    Every block has rows and columns. The rows and columns in no block are numbered N. The blocks of
    a group are consecutive.
    """

    row_block: Ints
    col_block: Ints
    group: Ints


@dataclass(frozen=True, eq=False)
class Symmetric:
    """Quasi-symmetry, in which category k is row `rows[k]` and column `cols[k]`.

    Any structural zeros only take pairs of cells out of play. Every cell of another line is fixed.
    """

    rows: Ints
    cols: Ints


Family = Nested | Blocks | Symmetric


def recognise(design: Design) -> Family | None:
    design = design.essential()
    if not (design.is_zero_one and design.fixes_each_level()):
        return None
    return _nested(design) or _blocks(design) or mirror(design)


def _nested(design: Design) -> Nested | None:
    """Peel off levels from the outside. Each must be whole rows and columns of what is left."""
    level = design.level
    rows, cols = np.arange(level.shape[0]), np.arange(level.shape[1])
    row_depth, col_depth = np.zeros_like(rows), np.zeros_like(cols)
    depth = 0
    while level.size:
        flat_rows = np.where((level == level[:, :1]).all(axis=1), level[:, 0], -1)
        flat_cols = np.where((level == level[:1]).all(axis=0), level[0], -1)
        for outer in sorted({*flat_rows.tolist(), *flat_cols.tolist()} - {-1}):
            inner = level[flat_rows != outer][:, flat_cols != outer]
            if not (inner == outer).any():
                break
        else:
            return None
        level, rows, cols = inner, rows[flat_rows != outer], cols[flat_cols != outer]
        depth += 1
        row_depth[rows] = col_depth[cols] = depth
    return Nested(depth - 1 - row_depth[design.row_class], depth - 1 - col_depth[design.col_class])


def _blocks(design: Design) -> Blocks | None:
    """All levels but a background must together take at most one core cell of any line."""
    level = design.level
    # The background is the level of the cells outside the blocks. The commonest levels are tried.
    for background in np.argsort(-np.bincount(level.ravel()), kind="stable")[:3]:
        inside = level != background
        if inside.sum(axis=0).max() > 1 or inside.sum(axis=1).max() > 1:
            continue
        rows, cols = np.nonzero(inside)
        group = np.unique(level[rows, cols], return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        row_block, col_block = (np.full(size, len(order)) for size in level.shape)
        row_block[rows[order]] = col_block[cols[order]] = np.arange(len(order))
        return Blocks(row_block[design.row_class], col_block[design.col_class], group[order])
    return None


def mirror(design: Design) -> Symmetric | None:
    """Each level must be one pair of mirrored cells, or one cell that its sum then fixes.

    The columns may be in any order: the pair of cells (i, j) and (k, l) shows that row i goes with
    column l, and row k with column j.
    """
    if design.shape != design.level.shape:
        return None
    level = design.cell_levels()
    height, width = level.shape
    cells = np.where(level == design.zero_level, 0, np.bincount(level.ravel())[level])
    if cells.max() > 2:
        return None
    rows, cols = np.nonzero(cells == 2)
    if height == width and (rows != cols).all() and (level == level.T)[rows, cols].all():
        return Symmetric(np.arange(height), np.arange(width))
    pairs = np.argsort(level[rows, cols], kind="stable").reshape(-1, 2)
    rows, cols = rows[pairs], cols[pairs[:, ::-1]]
    if not len(pairs) or (rows[:, 0] == rows[:, 1]).any() or (cols[:, 0] == cols[:, 1]).any():
        return None
    partner = np.full(height, -1)
    partner[rows] = cols
    paired = np.flatnonzero(partner >= 0)
    if (partner[rows] != cols).any() or len(np.unique(partner[paired])) < len(paired):
        return None
    return Symmetric(paired, partner[paired])
