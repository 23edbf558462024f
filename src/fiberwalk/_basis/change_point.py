"""Theorem 1: the basic moves are the unique minimal Markov basis of a change point model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fiberwalk._basis.moves import Move, Part, basic_moves, pairs
from fiberwalk._model.family import Nested
from fiberwalk._model.models import ChangePoint


def steps_of(model: ChangePoint, shape: tuple[int, int]) -> Nested:
    """The nesting as the model states it. Rectangles of one width also nest the other way up."""
    edges = zip(np.array(model.corners).T, shape, strict=True)
    return Nested(*(np.searchsorted(edge, np.arange(n), side="right") for edge, n in edges))


def change_point_basis(family: Nested, zero_step: int = -1) -> list[Part]:
    """`zero_step` is the step whose cells are structural zeros, if there is one."""
    return [Part("I", _count(family, zero_step), partial(_moves, family, zero_step))]


def _count(family: Nested, zero_step: int) -> int:
    """Count by the step of the top left cell. Each step's cells form an L.

    A move lies within that L, or has one side in it and the opposite side on a later line.
    """
    steps = max(family.row_step.max(), family.col_step.max()) + 1
    r, c = (np.bincount(step, minlength=steps) for step in (family.row_step, family.col_step))
    height, width = np.cumsum(r), np.cumsum(c)
    live = np.arange(steps) != zero_step
    later_rows, later_cols = (n[live].sum() - np.cumsum(n * live) for n in (r, c))
    within = pairs(r) * pairs(width) + (pairs(height) - pairs(r)) * pairs(c)
    across = r * pairs(width) + (height - r) * pairs(c)
    down = c * pairs(height) + (width - c) * pairs(r)
    return int((within + across * later_rows + down * later_cols)[live].sum())


def _moves(family: Nested, zero_step: int) -> Iterator[Move]:
    row_steps, row_class = np.unique(family.row_step, return_inverse=True)
    col_steps, col_class = np.unique(family.col_step, return_inverse=True)
    level = np.maximum.outer(row_steps, col_steps)
    return basic_moves(row_class, col_class, np.where(level == zero_step, -1, level))
