"""What all models share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from fiberwalk._arguments import is_iterable, whole_number
from fiberwalk._data.labels import Axes
from fiberwalk._data.table import Table, as_table, is_labelled, with_notices
from fiberwalk._data.wording import quoted
from fiberwalk._limits import MAX_CELLS, check_cells
from fiberwalk._model.design import Design, reduced
from fiberwalk._model.weights import Weights
from fiberwalk._types import Ints, Labels
from fiberwalk.messages import Message, Option, Phrase


def axes_of(shape: Any) -> Axes:
    """From a pair of numbers, or from a labelled table."""
    if is_labelled(shape):
        return as_table(shape)._axes
    listed = isinstance(shape, Sequence | np.ndarray) and is_iterable(shape)
    if not listed or len(shape) != 2 or any(map(is_iterable, shape)):
        raise TypeError(
            Message(Option("shape"), f" must be a pair (rows, columns), not {shape!r}.")
        )
    rows, cols = (whole_number("shape", size, 1, MAX_CELLS) for size in shape)
    check_cells("shape", rows, cols)
    return Axes((rows, cols), bare=True)


class Model(ABC):
    """An immutable, picklable description of the subtables whose sums are fixed.

    Use it in annotations and `isinstance`. For a model of your own, see `Subtables`.
    """

    @abstractmethod
    def _design(self, axes: Axes) -> Design:
        """Lay the model on a table, or say why it does not fit."""

    def _notices(self, axes: Axes) -> list[Message]:
        """What the user should know of how the model lies on a table that it fits."""
        return []

    @property
    def name(self) -> str:
        """The model's name in words, as reports print it."""
        words = "".join(f" {c.lower()}" if c.isupper() else c for c in type(self).__name__)
        return words.strip().replace("quasi ", "quasi-")

    def configuration(self, shape: Any) -> Any:
        """The sparse matrix A whose product with a flattened table gives its fixed sums.

        Its columns are the cells in row-major order. Its rows are the R row sums, the C column
        sums, and the subtable sums.

        Parameters
        ----------
        shape : (int, int) or table
            A labelled table is needed where the model goes by labels.

        Returns
        -------
        scipy.sparse.csr_array

        Raises
        ------
        ValueError
            If the model does not suit that shape.

        Examples
        --------
        >>> from fiberwalk import ChangePoint
        >>> ChangePoint([(1, 1)]).configuration((2, 2)).toarray()
        array([[1, 1, 0, 0],
               [0, 0, 1, 1],
               [1, 0, 1, 0],
               [0, 1, 0, 1],
               [1, 0, 0, 0]])
        """
        design = self._design(axes_of(shape)).uncollapsed()
        return design.core_configuration(design.allowed)


def check_model(model: Any, argument: str) -> None:
    if isinstance(model, type) and issubclass(model, Model):
        raise TypeError(
            Message(
                Option(argument), " is a class.", remedy=f"Call it, as in {model.__name__}(...)."
            )
        )
    if not isinstance(model, Model):
        raise TypeError(
            Message(
                Option(argument),
                f" must be a model, such as fiberwalk.Independence(), not {model!r}.",
            )
        )


def design_of(model: Any, axes: Axes, argument: str = "model") -> Design:
    """The design of what a public function was given as a model."""
    check_model(model, argument)
    try:
        return model._design(axes)
    except ValueError as error:
        raise ValueError(
            Message(Option(argument), " does not fit the table. ", Message.of(error))
        ) from None


def noted(table: Table, *models: Model | None, quiet: bool = False) -> Table:
    """The table with the notices of models that fit it, issued as warnings unless `quiet`."""
    notices = [text for model in models if model for text in model._notices(table._axes)]
    return with_notices(table, notices, quiet)


def missing_text_notices(argument: str, names: Iterable[Hashable], kind: str) -> list[Message]:
    """reticulate and `astype(str)` turn a missing value into text, which then names a subtable."""
    found = [name for name in names if name in ("NA", "<NA>", "nan", "NaN")]
    if not found:
        return []
    return [
        Message(
            Option(argument),
            f" has the text {quoted(found[0])}, which was taken as the name of a {kind}.",
            remedy=[
                f"If it stands for no {kind}, put ",
                Phrase("None (through reticulate, NULL in a list)", shell="NA", r="a true NA"),
                " in its place.",
            ],
        )
    ]


def disjoint_design(subtable: Ints, names: Labels, *classes: Ints) -> Design:
    """From the one subtable that each cell lies in, or -1 for none.

    With the `classes` of the rows and of the columns, `subtable` is given for each pair of those.
    """
    row_class, col_class = classes or map(np.arange, subtable.shape)
    each = np.arange(len(names))
    weights = Weights(each, each + 1, np.ones_like(each), (len(names), len(names) + 1))
    return reduced(Design(row_class, col_class, subtable + 1, weights, names))
