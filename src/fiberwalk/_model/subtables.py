"""The model with any subtables."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable
from fiberwalk._data.counts import as_array
from fiberwalk._data.labels import Axes, as_label, placement
from fiberwalk._data.table import Table, is_one_table, labelled, labelled_mask, matrix_axes
from fiberwalk._data.wording import size_phrase
from fiberwalk._model.base import Model, disjoint_design, missing_text_notices
from fiberwalk._model.design import Design
from fiberwalk._types import Mask
from fiberwalk.messages import Message, Option, Phrase


@dataclass(frozen=True, eq=False)
class _Layer:
    """Some subtables, on the rows and columns of the matrices that gave them."""

    argument: str
    design: Design
    axes: Axes

    def laid_on(self, table: Axes) -> Design:
        if self.axes == table:
            return self.design
        where = placement(self.argument, self.axes, table)
        design = self.design.transposed() if where.transposed else self.design
        return design.select(where.rows, where.cols)

    def key(self) -> tuple[Any, ...]:
        d = self.design
        arrays = d.row_class, d.col_class, d.level, d.weights.rows, d.weights.cols
        return *(array.tobytes() for array in arrays), d.names, self.axes


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Subtables(Model):
    """Any subtables, overlapping or not, each with an effect of its own.

    Parameters
    ----------
    masks : Boolean matrix, or a sequence or mapping of them
        A frame, an xarray array or a `Table` of 0 and 1 is matched to the table by label, if they
        share one. Any other mask has the table's shape and order. A mapping's keys name the
        effects, which are otherwise numbered from 1.

    Raises
    ------
    ValueError
        If a mask is not a matrix of True and False, or the masks do not match each other.

    Examples
    --------
    >>> Subtables([np.eye(4), np.eye(4, k=1) + np.eye(4, k=-1)])
    <Subtables: 2 in a 4 × 4 table>
    """

    _layers: tuple[_Layer, ...]

    def __init__(self, masks: Any) -> None:
        if is_one_table(masks):
            masks = [masks]
        if isinstance(masks, str) or not is_iterable(masks):
            raise TypeError(
                Message(
                    Option("masks"), f" must be a Boolean matrix or a list of them, not {masks!r}."
                )
            )
        if isinstance(masks, Mapping):
            names, items = tuple(as_label("masks", name) for name in masks), list(masks.values())
        else:
            items = list(masks)
            if items and not is_one_table(items[0]) and as_array("masks", items[0]).ndim < 2:
                items = [items]
            names = tuple(range(1, len(items) + 1))
        if not items:
            raise ValueError(
                Message(
                    Option("masks"),
                    " is empty.",
                    remedy=[
                        "For a model without subtables, use ",
                        Phrase("Independence()", r="independence()"),
                        ".",
                    ],
                )
            )
        layers: list[_Layer] = []
        for k, item in enumerate(items):
            mask, axes = labelled_mask("masks", item)
            design = _one_subtable(mask, names[k])
            last = layers[-1].axes if layers else None
            if axes == last:
                design = layers.pop().design.join(design)
            elif last and last == Axes(last.shape) and axes == Axes(axes.shape):
                raise ValueError(
                    Message(
                        Option("masks"),
                        f" must all have the table's shape, but number {k} has ",
                        size_phrase(last.shape),
                        f" and number {k + 1} has ",
                        size_phrase(axes.shape),
                        ".",
                    )
                )
            layers.append(_Layer("masks", design, axes))
        object.__setattr__(self, "_layers", tuple(layers))

    @classmethod
    def from_levels(
        cls, matrix: Any, row_labels: Any = None, col_labels: Any = None
    ) -> "Subtables":
        """One subtable for each distinct value of a matrix.

        Parameters
        ----------
        matrix : array-like, frame, xarray array or Table
            Cells with None or NaN are in no subtable, nor are the structural zeros of a `Table`.
        row_labels, col_labels : sequence, optional
            They default to the matrix's own. Labels are matched to the table's as a mask's are.

        Returns
        -------
        Subtables

        Raises
        ------
        ValueError
            If `matrix` is not a matrix, or the labels do not match its shape.

        Examples
        --------
        >>> Subtables.from_levels([["stay", "up"], ["down", "stay"]])
        <Subtables: 3 in a 2 × 2 table>
        """
        given = labelled("matrix", matrix, "levels")
        levels = given.values
        if isinstance(matrix, Table) and matrix.structural_zeros is not None:
            levels = np.where(matrix.structural_zeros, None, levels)
        array = as_array("matrix", levels)
        if array.ndim != 2 or not array.size:
            raise ValueError(
                Message(
                    Option("matrix"),
                    " must give a level for each cell of the table, but its shape is "
                    f"{array.shape}.",
                )
            )
        if array.dtype.kind in "biuf":
            values, codes = np.unique(array, return_inverse=True)
        else:  # Not via `array`, where a NaN among strings has become the text "nan".
            values, codes = np.array(levels, dtype=object).ravel(), np.arange(array.size)
        labels = [as_label("matrix", value) for value in values]
        names = {v: q for q, v in enumerate(dict.fromkeys(v for v in labels if v is not None))}
        subtable = np.array([names.get(label, -1) for label in labels])[codes].reshape(array.shape)
        model = cls.__new__(cls)
        design = disjoint_design(subtable, tuple(names))
        axes = matrix_axes(given, array.shape, row_labels, col_labels)
        object.__setattr__(model, "_layers", (_Layer("matrix", design, axes),))
        return model

    def _design(self, axes: Axes) -> Design:
        return reduce(Design.join, (layer.laid_on(axes) for layer in self._layers))

    def _notices(self, axes: Axes) -> list[Message]:
        first = self._layers[0]
        # Beside a true None, the text was meant.
        if first.argument == "masks" or first.design.n_levels > len(first.design.names):
            return []
        return missing_text_notices("matrix", first.design.names, "subtable")

    def _key(self) -> tuple[Any, ...]:
        return tuple(layer.key() for layer in self._layers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Subtables) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        rows, cols = self._layers[0].axes.shape
        count = sum(len(layer.design.names) for layer in self._layers)
        return f"<Subtables: {count} in a {rows} × {cols} table>"


def _one_subtable(mask: Mask, name: Hashable) -> Design:
    if not mask.size:
        raise ValueError(
            Message(
                Option("masks"),
                " has a mask without cells.",
                remedy="Give one entry for each cell.",
            )
        )
    return Design.of_sum(mask, name)
