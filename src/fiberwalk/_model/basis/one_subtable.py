"""Section 2.2: the theorem of Hara, Takemura and Yoshida on a single subtable."""

from functools import partial
from typing import Any

import numpy as np

from fiberwalk._data.counts import as_mask
from fiberwalk._model.basis.moves import Part, basic_moves, over_row_pairs, pairs
from fiberwalk._model.design import Design
from fiberwalk._types import Mask
from fiberwalk.messages import Message, Option


def basic_moves_suffice(mask: Any) -> bool:
    """Whether the basic moves that keep one subtable's sum are a Markov basis.

    By the theorem of Hara, Takemura and Yoshida, they are exactly when the subtable is, up to the
    order of rows and columns, two diagonal blocks that together span all rows and columns, or
    triangular: its rows are nested sets.

    Parameters
    ----------
    mask : array-like of bool, shape (R, C)
        The cells of the subtable.

    Returns
    -------
    bool

    Raises
    ------
    ValueError
        If `mask` has no cells, is not a matrix, or holds other values than True and False.
    TypeError
        If an argument is of the wrong kind.

    References
    ----------
    Hara, H., Takemura, A. and Yoshida, R. (2007). Markov bases for two-way subtable sum problems.
    arXiv:0708.2312.

    Examples
    --------
    >>> basic_moves_suffice(np.tri(4)), basic_moves_suffice(np.eye(4))
    (True, False)
    """
    cells = as_mask("mask", mask)
    if not cells.size:
        raise ValueError(
            Message(
                Option("mask"),
                " has no cells.",
                remedy="Give one True or False for each cell of the table.",
            )
        )
    return _is_two_blocks(cells) or _is_triangular(cells)


def triangular_basis(design: Design) -> list[Part] | None:
    """The basis of a model whose one subtable is triangular, or None for any other model."""
    inside = design.level == 1
    if design.n_levels != 2 or design.zero_level >= 0 or not _is_triangular(inside):
        return None
    heights, widths = np.bincount(design.row_class), np.bincount(design.col_class)
    # The rows are nested sets, so two of them differ in as many columns as their lengths do. A move
    # on them takes two columns in which they differ, or two in which they agree.
    lengths = inside @ widths
    differing = np.abs(np.subtract.outer(lengths, lengths))
    size = over_row_pairs(pairs(differing) + pairs(widths.sum() - differing), heights)
    return [Part("I", size, partial(basic_moves, design.row_class, design.col_class, design.level))]


def _is_two_blocks(mask: Mask) -> bool:
    """Every row is the first row or its complement."""
    differs = mask != mask[0]
    return bool((differs == differs[:, :1]).all())


def _is_triangular(mask: Mask) -> bool:
    """Sorted by length, each row lies within the next."""
    rising = mask[np.argsort(mask.sum(axis=1))]
    return bool((rising[:-1] <= rising[1:]).all())
