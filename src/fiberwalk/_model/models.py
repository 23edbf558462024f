"""Independence, change points, and the models of a diagonal."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable, whole_number
from fiberwalk._data.labels import ABSENT, Axes, partners
from fiberwalk._data.order import order_notices
from fiberwalk._data.wording import FALSE, TRUE, model_phrase, size_phrase
from fiberwalk._model.base import Model, disjoint_design
from fiberwalk._model.design import Design, independence, reduced
from fiberwalk._model.family import Nested
from fiberwalk._model.pairing import unpaired_notices
from fiberwalk._model.weights import Weights
from fiberwalk._types import Ints, Labels
from fiberwalk.messages import Message, Option, Setting


@dataclass(frozen=True)
class Independence(Model):
    """No subtables: only the row and column sums are fixed.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> fw.fit([[9, 2, 1], [3, 8, 2], [1, 4, 7]], Independence()).dof
    4
    """

    def _design(self, axes: Axes) -> Design:
        return independence(axes.shape)


@dataclass(frozen=True, init=False)
class ChangePoint(Model):
    """Nested rectangles that share the top left cell, each with an effect of its own.

    Parameters
    ----------
    corners : sequence of (int, int)
        How many rows and columns each rectangle has, from the smallest to the largest.

    Raises
    ------
    ValueError
        If the corners are not pairs of positive whole numbers, or the rectangles are not nested.

    References
    ----------
    Ogawa, M. and Takemura, A. (2011). Markov bases for typical block effect models of two-way
    contingency tables.

    Examples
    --------
    >>> ChangePoint([(3, 1), (5, 2)])
    ChangePoint(corners=((3, 1), (5, 2)))
    """

    corners: tuple[tuple[int, int], ...]

    def __init__(self, corners: Any) -> None:
        advice = "Give pairs (rows, columns), as in [(3, 1), (5, 2)]."
        if isinstance(corners, str) or not is_iterable(corners):
            raise TypeError(Message(Option("corners"), f" cannot be {corners!r}.", remedy=advice))
        pairs = np.array(list(corners), dtype=object)
        if pairs.shape == (2,) and np.ndim(pairs[0]) == np.ndim(pairs[1]) == 0:
            pairs = pairs[None]
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(Message(Option("corners"), f" cannot be {corners!r}.", remedy=advice))
        checked = tuple(
            (whole_number("corners", r, 1), whole_number("corners", c, 1)) for r, c in pairs
        )
        for inner, outer in pairwise(checked):
            if inner == outer or inner[0] > outer[0] or inner[1] > outer[1]:
                raise ValueError(
                    Message(
                        Option("corners"),
                        " must be nested, but ",
                        size_phrase(outer),
                        " does not extend ",
                        size_phrase(inner),
                        ".",
                        remedy=[
                            "List them from the smallest to the largest, or use ",
                            model_phrase("Subtables"),
                            " for rectangles that cross.",
                        ],
                    )
                )
        object.__setattr__(self, "corners", checked)

    def _notices(self, axes: Axes) -> list[Message]:
        return order_notices(axes, 0) + order_notices(axes, 1)

    def _design(self, axes: Axes) -> Design:
        last, (rows, cols) = self.corners[-1], axes.shape
        if last[0] > rows or last[1] > cols or last == axes.shape:
            raise ValueError(
                Message(
                    Option("corners"),
                    " has ",
                    size_phrase(last),
                    f", but the table has {rows} rows and {cols} columns.",
                    remedy="Each rectangle must be a part of the table.",
                )
            )
        nested, count = self._steps(axes.shape), len(self.corners)
        level = np.maximum.outer(np.arange(count + 1), np.arange(count + 1))
        weights, names = np.tri(count, count + 1), tuple(f"{r}x{c}" for r, c in self.corners)
        return reduced(Design(nested.row_step, nested.col_step, level, Weights.of(weights), names))

    def _steps(self, shape: tuple[int, int]) -> Nested:
        """Each line's step: the first rectangle that holds it.

        Bases take this, and not `recognise`: rectangles of one width also nest the other way up,
        which would give other signs and another term order.
        """
        lines = zip(np.array(self.corners).T, shape, strict=True)
        return Nested(*(ends.searchsorted(np.arange(size), side="right") for ends, size in lines))


@dataclass(frozen=True, repr=False)
class _DiagonalModel(Model):
    by_position: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.by_position, bool | np.bool_):
            problem = " must be ", TRUE, " or ", FALSE, f", not {self.by_position!r}."
            raise TypeError(Message(Option("by_position"), *problem))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'by_position=True' if self.by_position else ''})"

    def _notices(self, axes: Axes) -> list[Message]:
        if self.by_position:
            return []
        return unpaired_notices(axes, ["give the model ", Setting("by_position", True)])

    def _partners(self, axes: Axes) -> Ints:
        """For each row, the column of its diagonal cell, or ABSENT."""
        found = None if self.by_position else partners(axes)
        if found is not None:
            return found
        rows, cols = axes.shape
        if rows != cols:
            raise ValueError(
                Message(
                    model_phrase(type(self).__name__, starts_sentence=True),
                    " needs a square table",
                    "" if self.by_position else ", or rows and columns that share labels",
                    f", but this one is {rows} × {cols}.",
                    remedy=[
                        "Give it the same categories both ways, or name the cells with ",
                        model_phrase("BlockDiagonal"),
                        " or ",
                        model_phrase("Subtables"),
                        ".",
                    ],
                )
            )
        return np.arange(rows)


class QuasiIndependence(_DiagonalModel):
    """Each diagonal cell has an effect of its own.

    The diagonal is where a row and a column have the same label, in any order and any shape. If
    they share no label, the table must be square, and row i goes with column i.

    Parameters
    ----------
    by_position : bool
        Pair row i with column i whatever their labels are.

    Raises
    ------
    TypeError
        If `by_position` is not True or False.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> table = fw.Table([[1, 2, 9], [2, 8, 1], [7, 1, 3]], ["a", "b", "c"], ["c", "b", "a"])
    >>> print(fw.fit(table, QuasiIndependence()).expected_freq[0, 2].round(2))
    9.0
    """

    def _design(self, axes: Axes) -> Design:
        cols, names = self._partners(axes), _names(axes, 0)
        rows = np.flatnonzero(cols != ABSENT)
        subtable = np.full(axes.shape, -1)
        subtable[rows, cols[rows]] = np.arange(len(rows))
        return disjoint_design(subtable, tuple(names[i] for i in rows))


class CommonDiagonal(_DiagonalModel):
    """The diagonal cells share one effect. All else is as for `QuasiIndependence`.

    Parameters
    ----------
    by_position : bool
        Pair row i with column i whatever their labels are.

    Raises
    ------
    TypeError
        If `by_position` is not True or False.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> fw.fit([[9, 2, 1], [3, 8, 2], [1, 4, 7]], CommonDiagonal()).dof
    3
    """

    def _design(self, axes: Axes) -> Design:
        diagonal = self._partners(axes)[:, None] == np.arange(axes.shape[1])
        return disjoint_design(diagonal - 1, ("diagonal",))


class QuasiSymmetry(_DiagonalModel):
    """Each pair of cells (i, j) and (j, i) shares an effect.

    Rows go with columns, and `by_position` works, as for `QuasiIndependence`. A cell whose mirror
    image is not in the table has an effect of its own.

    Parameters
    ----------
    by_position : bool
        Pair row i with column i whatever their labels are.

    Raises
    ------
    TypeError
        If `by_position` is not True or False.

    Examples
    --------
    >>> import fiberwalk as fw
    >>> fw.fit([[9, 2, 1], [3, 8, 2], [1, 4, 7]], QuasiSymmetry()).dof
    1
    """

    def _design(self, axes: Axes) -> Design:
        partner, names = self._partners(axes), _names(axes, 0)
        rows = np.flatnonzero(partner != ABSENT)
        upper, lower = (rows[k] for k in np.triu_indices(len(rows), 1))
        first, second = np.append(upper, rows), np.append(lower, rows)
        subtable = np.full(axes.shape, -1)
        subtable[first, partner[second]] = subtable[second, partner[first]] = np.arange(len(first))
        pairs = [(names[i], names[j]) for i, j in zip(first.tolist(), second.tolist(), strict=True)]
        # A column goes by its row's name if it has one, so that no two pairs share a name.
        col_names = dict(enumerate(_names(axes, 1))) | {partner[i]: names[i] for i in rows}
        alone = np.argwhere(subtable < 0).tolist()
        subtable[subtable < 0] = len(pairs) + np.arange(len(alone))
        pairs += [(names[i], col_names[j]) for i, j in alone]
        if len(set(pairs)) < len(pairs):  # Labels repeat, so rows and columns are numbered.
            numbers = [
                (i + 1, int(partner[j]) + 1) for i, j in zip(first.tolist(), second, strict=True)
            ]
            pairs = [*numbers, *((i + 1, j + 1) for i, j in alone)]
        return disjoint_design(subtable, tuple(pairs))


def _names(axes: Axes, axis: int) -> Labels:
    """A name for each row, or each column: its label, or its number if labels do not suffice."""
    labels, size = axes.labels(axis), axes.shape[axis]
    return labels if labels and len(set(labels)) == size else tuple(range(1, size + 1))
