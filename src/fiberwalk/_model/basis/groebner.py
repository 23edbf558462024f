"""Theorem 2: a change point model's basic moves are a quadratic Gröbner basis."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fiberwalk._data.table import Table, as_table
from fiberwalk._model.base import Model, axes_of, design_of
from fiberwalk._model.basis.basis import MarkovBasis
from fiberwalk._model.basis.change_point import change_point_basis
from fiberwalk._model.family import Nested, recognise
from fiberwalk._model.models import ChangePoint
from fiberwalk._types import Ints
from fiberwalk.messages import Message, Option, Phrase

_MARKOV_BASIS = Phrase("`markov_basis`", shell="fiberwalk basis without --groebner")


class GroebnerBasis(MarkovBasis):
    """The reduced Gröbner basis of a change point model, as `groebner_basis` returns it.

    It is also the model's Markov basis. The +1 entries of each move are its leading term.
    Variables are written as in the paper, counting from 1: x_{23} is row 2, column 3. In a table
    with ten rows or columns or more, it is x_{2,3}.

    Attributes
    ----------
    term_order : str
        The order of the monomials, in words.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables. Theorem 2.

    Examples
    --------
    >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
    >>> basis.term_order
    'lexicographic with x_{23} > x_{22} > x_{21} > x_{13} > x_{12} > x_{11}'
    """

    def __init__(self, family: Nested) -> None:
        super().__init__((len(family.row_step), len(family.col_step)), change_point_basis(family))
        self._family = family
        # The lines, from the innermost rectangle outwards.
        self._rows = np.argsort(family.row_step, kind="stable")
        self._cols = np.argsort(family.col_step, kind="stable")

    @property
    def term_order(self) -> str:
        """The term order in words. Long lists of variables are abridged: see `variables`."""
        cells = self.shape[0] * self.shape[1]
        if cells <= 36:
            return "lexicographic with " + " > ".join(self.variables())
        first, last = (map(self._ranked, ranks) for ranks in (range(3), range(cells - 2, cells)))
        return "lexicographic with " + " > ".join([*first, "...", *last])

    def variables(self) -> Iterator[str]:
        """The variables, from the greatest in the lexicographic order to the least.

        Yields
        ------
        str

        Examples
        --------
        >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
        >>> list(basis.variables())
        ['x_{23}', 'x_{22}', 'x_{21}', 'x_{13}', 'x_{12}', 'x_{11}']
        """
        return map(self._ranked, range(self.shape[0] * self.shape[1]))

    def binomials(self) -> Iterator[str]:
        """Each binomial, with its leading term first.

        Yields
        ------
        str

        Examples
        --------
        >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
        >>> list(basis.binomials())
        ['x_{12} x_{23} - x_{13} x_{22}']
        """
        for part in self._parts:
            for rows, gains, losses in part.moves():
                yield f"{self._monomial(rows, gains)} - {self._monomial(rows, losses)}"

    def leading_terms(self) -> Iterator[str]:
        """The leading term of each binomial. They generate the square-free initial ideal.

        Yields
        ------
        str

        Examples
        --------
        >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
        >>> list(basis.leading_terms())
        ['x_{12} x_{23}']
        """
        for part in self._parts:
            for rows, gains, _ in part.moves():
                yield self._monomial(rows, gains)

    def normal_form(self, table: Any) -> Ints:
        """The one table in the same fiber that no leading term divides.

        The time does not depend on the size of the counts.

        Parameters
        ----------
        table : array-like, shape (R, C)

        Returns
        -------
        ndarray of int64, shape (R, C)
            Two tables give the same one exactly when they share a fiber.

        Raises
        ------
        ValueError
            If `table` does not hold counts, has another shape, or has structural zeros.
        TypeError
            If it is not a table of numbers.

        Examples
        --------
        >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
        >>> basis.normal_form([[1, 5, 0], [2, 0, 3]])
        array([[1, 2, 3],
               [2, 3, 0]])
        """
        checked = as_table(table)
        if checked.shape != self.shape:
            raise ValueError(
                Message(
                    Option("table"),
                    f" has shape {checked.shape}, but the basis is for shape {self.shape}.",
                    remedy=Phrase("Call `groebner_basis` with the table's shape."),
                )
            )
        _refuse_zeros("table", checked)
        counts = checked.counts[np.ix_(self._rows, self._cols)]
        row_left, col_left = counts.sum(axis=1), counts.sum(axis=0)
        corner_sums = counts.cumsum(axis=0).cumsum(axis=1)
        row_step, col_step = np.sort(self._family.row_step), np.sort(self._family.col_step)
        result = np.zeros(self.shape, dtype=np.int64)
        placed = 0
        # A leading term is two items that a basic move could exchange, one below and to the right
        # of the other. None is left if each step, from the innermost outwards, takes the last items
        # that remain in its rows and in its columns, and pairs the rows from the top with the
        # columns from the right. Its items then lie along a staircase that falls to the left.
        for step in range(max(row_step[-1], col_step[-1]) + 1):
            height, width = (np.searchsorted(s, step, side="right") for s in (row_step, col_step))
            total = corner_sums[height - 1, width - 1] - placed
            # Number the step's items. A run of them shares a cell until a row or a column runs out.
            row_ends = np.cumsum(_take_last(row_left[:height], total))
            col_ends = np.cumsum(_take_last(col_left[:width], total)[::-1])
            run_ends = np.union1d(row_ends, col_ends)
            run_ends = run_ends[run_ends > 0]
            rows = self._rows[np.searchsorted(row_ends, run_ends)]
            cols = self._cols[width - 1 - np.searchsorted(col_ends, run_ends)]
            result[rows, cols] = np.diff(run_ends, prepend=0)
            placed += total
        return result

    def _ranked(self, rank: int) -> str:
        """The variable at a place in the term order, where the greatest has rank 0."""
        row, col = divmod(rank, self.shape[1])
        return self._monomial([self._rows[-1 - row]], [self._cols[-1 - col]])

    def _monomial(self, rows: Sequence[int], cols: Sequence[int]) -> str:
        comma = "," if max(self.shape) > 9 else ""
        return " ".join(f"x_{{{i + 1}{comma}{j + 1}}}" for i, j in zip(rows, cols, strict=True))


def groebner_basis(model: Model, shape: Any) -> GroebnerBasis:
    """The quadratic Gröbner basis of a change point model's toric ideal.

    The order is lexicographic, with the last cell greatest and the rest following backwards, row
    by row. For nested rectangles given as `Subtables`, the rows and columns are first sorted from
    the innermost rectangle outwards.

    Parameters
    ----------
    model : Model
        `ChangePoint`, `Independence`, or any model whose subtables amount to nested rectangles.
    shape : (int, int), Table or DataFrame

    Returns
    -------
    GroebnerBasis

    Raises
    ------
    ValueError
        If the model does not suit the shape, its subtables are not nested rectangles, or the table
        has structural zeros.
    TypeError
        If an argument is of the wrong kind.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables. Theorem 2.

    Examples
    --------
    >>> basis = groebner_basis(ChangePoint([(1, 1)]), (2, 3))
    >>> list(basis.binomials())
    ['x_{12} x_{23} - x_{13} x_{22}']
    >>> basis.normal_form([[1, 5, 0], [2, 0, 3]])
    array([[1, 2, 3],
           [2, 3, 0]])
    """
    axes = axes_of(shape)
    design = design_of(model, axes)
    if isinstance(shape, Table):
        _refuse_zeros("shape", shape)
    family = model._steps(axes.shape) if isinstance(model, ChangePoint) else recognise(design)
    if not isinstance(family, Nested):
        raise ValueError(
            Message(
                Option("model"),
                " must be a change point model, but its subtables are not nested rectangles.",
                remedy=["Use ", _MARKOV_BASIS, " for the moves of other models."],
            )
        )
    return GroebnerBasis(family)


def _take_last(left: Ints, total: int) -> Ints:
    """Remove `total` items from the last lines of `left`, and return how many each line gave."""
    after = left.sum() - np.cumsum(left)
    taken = np.clip(total - after, 0, left)
    left -= taken
    return taken


def _refuse_zeros(argument: str, table: Table) -> None:
    if table.structural_zeros is not None:
        raise ValueError(
            Message(
                Option(argument),
                " has structural zeros, which the Gröbner basis does not allow for.",
                remedy=["Use ", _MARKOV_BASIS, " for moves that avoid them."],
            )
        )
