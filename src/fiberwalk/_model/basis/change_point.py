"""Theorem 1: the basic moves are the unique minimal Markov basis of a change point model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fiberwalk._model.basis.moves import Move, Part, basic_moves, pairs
from fiberwalk._model.family import Nested


def change_point_basis(family: Nested, zero_step: int = -1) -> list[Part]:
    """`zero_step` is the step whose cells are structural zeros, if there is one."""
    return [Part("I", _count(family, zero_step), partial(_moves, family, zero_step))]


def _count(family: Nested, zero_step: int) -> int:
    """The number of moves, added up over the step of a move's top left cell.

    The cells of one step form an L: a rectangle without the one before it. A basic move keeps the
    sum of every L in three cases. All four cells lie in one L. Or its top two do, and its bottom
    row belongs to a later step. Or its left two do, and its right column belongs to a later step.

    Each array has an entry for each step.
    """
    steps = max(family.row_step.max(), family.col_step.max()) + 1
    new_rows = np.bincount(family.row_step, minlength=steps)
    new_cols = np.bincount(family.col_step, minlength=steps)
    height, width = np.cumsum(new_rows), np.cumsum(new_cols)
    live = np.arange(steps) != zero_step
    later_rows = new_rows[live].sum() - np.cumsum(new_rows * live)
    later_cols = new_cols[live].sum() - np.cumsum(new_cols * live)

    # The L is its new rows across the whole width, and its new columns in the other rows.
    within = pairs(new_rows) * pairs(width) + (pairs(height) - pairs(new_rows)) * pairs(new_cols)
    pairs_in_a_row = new_rows * pairs(width) + (height - new_rows) * pairs(new_cols)
    pairs_in_a_column = new_cols * pairs(height) + (width - new_cols) * pairs(new_rows)
    moves = within + pairs_in_a_row * later_rows + pairs_in_a_column * later_cols
    return int(moves[live].sum())


def _moves(family: Nested, zero_step: int) -> Iterator[Move]:
    row_steps, row_class = np.unique(family.row_step, return_inverse=True)
    col_steps, col_class = np.unique(family.col_step, return_inverse=True)
    level = np.maximum.outer(row_steps, col_steps)
    return basic_moves(row_class, col_class, np.where(level == zero_step, -1, level))
