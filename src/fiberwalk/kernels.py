"""The compiled primitives of a walk on a fiber, for NumPy arrays of any shape.

Each considers `table + step * move`, and checks its arguments. Cython code can inline the same
functions, unchecked, with `from fiberwalk.kernels cimport ...` and the same names.
"""

from typing import Any as _Any

import numpy as _np

from fiberwalk import _limits, _types
from fiberwalk._arguments import whole_number as _whole_number
from fiberwalk._data import counts as _counts
from fiberwalk._data import table as _table
from fiberwalk._data.labels import placement as _placement
from fiberwalk._model.base import Model as _Model
from fiberwalk._native.core import primitives as _native
from fiberwalk._questions.options import laid_on as _laid_on
from fiberwalk.messages import Message as _Message
from fiberwalk.messages import Option as _Option

__all__ = ["apply_move", "in_fiber", "is_feasible", "likelihood_ratio", "loglik_delta"]

_TABLE = _Option("table")


def apply_move(table: _Any, move: _Any, step: float = 1) -> None:
    """Add `step * move` to `table` in place. After an error, `table` is as it was.

    Parameters
    ----------
    table : ndarray of counts, of any shape
    move : array-like of whole numbers, with the shape of `table`
    step : int
        How many times to add `move`. It may be negative.

    Raises
    ------
    ValueError
        If a count would go negative or overflow the array's type, if `table` is read-only, or for
        the reasons of `is_feasible`.
    TypeError
        If `table` is not a NumPy array.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.array([[3, 1], [2, 4]])
    >>> apply_move(table, [[1, -1], [-1, 1]])
    >>> table
    array([[4, 0],
           [1, 5]])
    """
    if not isinstance(table, _np.ndarray):
        raise TypeError(
            _Message(
                _TABLE,
                f" is changed in place, so it must be a NumPy array, not a {type(table).__name__}.",
                remedy="Pass numpy.array(table).",
            )
        )
    if not table.flags.writeable:
        raise ValueError(
            _Message(_TABLE, " is changed in place, but it is read-only.", remedy="Pass a copy.")
        )
    counts, cells, values, times = _checked(table, move, step)
    feasible = _native.is_feasible(counts, cells, values, times)
    _native.apply_move(counts, cells, values, times)
    result = counts.reshape(table.shape)
    if not feasible:
        index = _counts.first_true(result < 0)
        raise ValueError(
            _Message(
                _Option("move"),
                f" would leave {result[index]} in {_counts.cell_namer()(index)} of ",
                _TABLE,
                ".",
                remedy="Check `is_feasible` first.",
            )
        )
    with _np.errstate(over="ignore"):
        stored = result.astype(table.dtype)
    if (stored != result).any():
        raise ValueError(
            _Message(
                _TABLE, f" has type {table.dtype}, too small for the result.", remedy="Use int64."
            )
        )
    table[...] = stored


def is_feasible(table: _Any, move: _Any, step: float = 1) -> bool:
    """Whether `table + step * move` has no negative count.

    Parameters
    ----------
    table : array-like of counts, of any shape
    move : array-like of whole numbers, with the shape of `table`
    step : int
        How many times to add `move`. It may be negative.

    Returns
    -------
    bool

    Raises
    ------
    ValueError
        If `table` does not hold counts, `move` or `step` is not whole, or the shapes differ.
    TypeError
        If an argument is of the wrong kind.

    Examples
    --------
    >>> is_feasible([[3, 1], [2, 4]], [[1, -1], [-1, 1]], step=2)
    False
    """
    return _native.is_feasible(*_checked(table, move, step))


def likelihood_ratio(table: _Any, move: _Any, step: float = 1) -> float:
    """The Metropolis ratio, exp(`loglik_delta`); 0 if infeasible.

    For a short move it is a quotient of two products of counts, and takes no logarithm.

    Parameters
    ----------
    table : array-like of counts, of any shape
    move : array-like of whole numbers, with the shape of `table`
    step : int
        How many times to add `move`. It may be negative.

    Returns
    -------
    float
        The probability of `table + step * move` in its fiber, over that of `table`.

    Raises
    ------
    ValueError
        If `table` does not hold counts, `move` or `step` is not whole, or the shapes differ.
    TypeError
        If an argument is of the wrong kind.

    References
    ----------
    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Examples
    --------
    >>> likelihood_ratio([[3, 1], [2, 4]], [[1, -1], [-1, 1]])  # 1 * 2 / (4 * 5)
    0.1
    """
    return _native.likelihood_ratio(*_checked(table, move, step))


def loglik_delta(table: _Any, move: _Any, step: float = 1) -> float:
    """The change in the conditional log-likelihood, -sum(log x!); minus infinity if infeasible.

    It is accurate at any count, and is the log of the Metropolis ratio.

    Parameters
    ----------
    table : array-like of counts, of any shape
    move : array-like of whole numbers, with the shape of `table`
    step : int
        How many times to add `move`. It may be negative.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If `table` does not hold counts, `move` or `step` is not whole, or the shapes differ.
    TypeError
        If an argument is of the wrong kind.

    References
    ----------
    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Examples
    --------
    >>> round(loglik_delta([[3, 1], [2, 4]], [[1, -1], [-1, 1]]), 4)  # log(1 * 2 / (4 * 5))
    -2.3026
    """
    return _native.loglik_delta(*_checked(table, move, step))


def in_fiber(table: _Any, observed: _Any, model: _Model) -> bool:
    """Whether `table` has no negative count, and has the sums that `model` fixes in `observed`.

    Parameters
    ----------
    table : array-like of whole numbers, shape (R, C)
        If it has labels, they are matched to those of `observed`.
    observed : array-like of counts, shape (R, C)
        If it is a `Table` with structural zeros, `table` must be 0 in them.
    model : Model

    Returns
    -------
    bool

    Raises
    ------
    ValueError
        If either table holds other values, their shapes differ, or the model does not suit them.
    TypeError
        If an argument is of the wrong kind.

    Examples
    --------
    >>> from fiberwalk import Independence
    >>> in_fiber([[4, 0], [1, 5]], [[3, 1], [2, 4]], Independence())
    True
    """
    try:
        reference = _table.as_table(observed)
    except (TypeError, ValueError) as error:
        raise type(error)(_about_observed(_Message.of(error))) from None
    design = _laid_on(reference, model)
    given = _table.labelled("table", table)
    counts = _counts.whole_numbers("table", _counts.as_array("table", given.values), signed=True)
    _same_shape("observed", reference.shape, counts.shape)
    counts = _placement("table", _table.matrix_axes(given, counts.shape), reference._axes).apply(
        counts
    )
    change = counts - reference.counts
    return not (
        counts.min() < 0
        or change.sum(axis=0).any()
        or change.sum(axis=1).any()
        or design.sums(change).any()
        or design.collapse(counts)[~design.allowed].any()
    )


def _about_observed(message: _Message) -> _Message:
    """The checks of a table call it `table`, and here that is another argument."""
    problem, remedy = (
        [_Option("observed") if part == _TABLE else part for part in parts]
        for parts in (message.problem, message.remedy)
    )
    return _Message(*problem, remedy=remedy)


def _same_shape(name: str, shape: tuple[int, ...], table: tuple[int, ...]) -> None:
    if shape != table:
        raise ValueError(
            _Message(
                _Option(name),
                f" has shape {shape}, but ",
                _TABLE,
                f" has shape {table}.",
                remedy="Match them.",
            )
        )


def _checked(
    table: _Any, move: _Any, step: _Any
) -> tuple[_types.Ints, _types.Ints, _types.Ints, int]:
    counts = _counts.whole_numbers("table", _counts.as_array("table", table))
    entries = _counts.whole_numbers("move", _counts.as_array("move", move), signed=True)
    _same_shape("move", entries.shape, counts.shape)
    most = _limits.MAX_TOTAL // max(int(_np.abs(entries).max(initial=0)), 1)
    times = _whole_number("step", step, -most, most)
    cells = _np.flatnonzero(entries)
    return counts.ravel(), cells, entries.ravel()[cells], times
