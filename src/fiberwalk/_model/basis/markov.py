"""Chooses the theorem that gives a model's Markov basis."""

from typing import Any

import numpy as np

from fiberwalk._data.counts import first_true
from fiberwalk._data.table import Table, as_table, is_labelled, zero_mask
from fiberwalk._model.base import Model, axes_of, design_of, noted
from fiberwalk._model.basis.basis import MarkovBasis
from fiberwalk._model.basis.block_diagonal import block_diagonal_basis
from fiberwalk._model.basis.change_point import change_point_basis
from fiberwalk._model.basis.lift import lifted_basis
from fiberwalk._model.basis.loops import loop_basis, only_margins
from fiberwalk._model.basis.moves import NoBasisError, Part
from fiberwalk._model.basis.one_subtable import triangular_basis
from fiberwalk._model.basis.quasi_symmetry import quasi_symmetry_basis
from fiberwalk._model.design import Design
from fiberwalk._model.family import Blocks, Nested, Symmetric, recognise
from fiberwalk._model.models import ChangePoint
from fiberwalk._types import Mask
from fiberwalk.messages import Message, Option, Phrase

_NEED_NO_BASIS = Phrase(
    "`conditional_test` and `sample`",
    shell="fiberwalk test and fiberwalk sample",
    r="conditional_test() and sample_tables()",
)


def markov_basis(model: Model, shape: Any, *, structural_zeros: Any = None) -> MarkovBasis:
    """A set of moves that connects every fiber of a model.

    The paper's families are recognised in any disguise, and counted by formula. Quasi-symmetry,
    a triangular subtable and independence with structural zeros need no other program either.
    For any other model, 4ti2 finds a basis of the table's core, which is then lifted.

    Parameters
    ----------
    model : Model
    shape : (int, int), Table or DataFrame
        The numbers of rows and columns, or a table that gives them with its labels and its
        structural zeros.
    structural_zeros : array-like of bool, shape (R, C), optional
        Cells that no move may touch.

    Returns
    -------
    MarkovBasis
        It counts its moves at once, and lists them only when asked.

    Raises
    ------
    ValueError
        If the model does not suit the shape; if the basis needs 4ti2, and that is missing or does
        not finish in a minute; or if structural zeros leave too many loops to count.
    TypeError
        If an argument is of the wrong kind.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables. Theorems 1 and 3, Proposition 1 and Corollary 1.

    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Examples
    --------
    >>> from fiberwalk import BlockDiagonal
    >>> markov_basis(BlockDiagonal(list("aaabbbcccddd")), (12, 12))
    <MarkovBasis for 12 × 12 tables: 4,842 moves (I: 1,926, II: 2,916)>
    """
    if is_labelled(shape):
        shape = as_table(shape)
    axes = axes_of(shape)
    design, zeros = design_of(model, axes), zero_mask(structural_zeros, axes)
    if isinstance(shape, Table):
        noted(shape, model)
        if shape.structural_zeros is not None:
            zeros = shape.structural_zeros if zeros is None else zeros | shape.structural_zeros
    if zeros is not None:
        # A subtable of whole lines adds nothing to the margins. Drop it before the zeros cut holes
        # in it, after which it would no longer be seen as one.
        design = design.essential().with_zeros(zeros)
    elif isinstance(model, ChangePoint):
        return MarkovBasis(axes.shape, change_point_basis(model._steps(axes.shape)))
    try:
        return MarkovBasis(axes.shape, _parts(design))
    except NoBasisError as error:
        raise ValueError(
            Message(
                "No Markov basis can be given for ",
                Option("model"),
                f": {error}.",
                remedy=[_NEED_NO_BASIS, " still work without one."],
            )
        ) from error.__cause__


def _parts(design: Design) -> list[Part]:
    """The basis by the first theorem that applies.

    To `recognise`, the structural zeros are one more subtable. In a family they are then a whole
    step or a whole group of blocks, and any one of them shows which.
    """
    design = design.essential()
    family = recognise(design)
    zero = _first_zero(design)
    if isinstance(family, Nested):
        step = max(family.row_step[zero[0]], family.col_step[zero[1]]) if zero else -1
        return change_point_basis(family, int(step))
    if isinstance(family, Blocks):
        if not zero:
            return block_diagonal_basis(family)
        block = family.row_block[zero[0]]
        if block == family.col_block[zero[1]] < len(family.group):
            return block_diagonal_basis(family, int(family.group[block]))
    if isinstance(family, Symmetric):
        return quasi_symmetry_basis(design, family)
    if parts := triangular_basis(design):
        return parts
    live = _live_cells(design)
    return loop_basis(design, live) if only_margins(design, live) else lifted_basis(design, live)


def _first_zero(design: Design) -> tuple[int, int] | None:
    """The row and column of one structural zero, if there is any."""
    if design.zero_level < 0:
        return None
    row, col = first_true(~design.allowed)
    return int(np.argmax(design.row_class == row)), int(np.argmax(design.col_class == col))


def _live_cells(design: Design) -> Mask:
    """The core cells that moves may change.

    That leaves out structural zeros, and any cell that is the only live one in some subtable, since
    the subtable's sum fixes it. Each cell so fixed may leave another alone, so this is repeated.
    """
    areas = np.outer(np.bincount(design.row_class), np.bincount(design.col_class))
    live_in_level = np.bincount(design.level.ravel(), (areas * design.allowed).ravel())
    while True:
        has_one_live_cell = (design.weights @ live_in_level == 1) & design.weights.is_zero_one
        fixed = (has_one_live_cell @ design.weights > 0) & (live_in_level > 0)
        if not fixed.any():
            return live_in_level[design.level] > 0
        live_in_level[fixed] = 0
