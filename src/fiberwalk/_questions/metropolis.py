"""`metropolis`, for users who bring their own moves."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from fiberwalk._arguments import one_of, seed_sequence, whole_number
from fiberwalk._core.costs import chains as costs
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import stream
from fiberwalk._data.counts import as_array, check_total, whole_numbers
from fiberwalk._engines.sampled.moves.proposals import listed
from fiberwalk._limits import check_returned, check_steps
from fiberwalk._model.basis.four_ti_two import read_moves
from fiberwalk._native.core.scorers import Keeper
from fiberwalk._native.sampled.chains import Metropolis, UniformMetropolis
from fiberwalk._types import Ints
from fiberwalk.messages import Message, Option, Phrase

_KERNELS = {"hypergeometric": Metropolis, "uniform": UniformMetropolis}
# With this, sums of a move's entries, and counts after any number of steps, stay within int64.
_LARGEST_ENTRY = 10**6


@dataclass(frozen=True, eq=False)
class Walk:
    """The result of `metropolis`. Its fields can also be read by name, as `walk["steps"]`.

    Attributes
    ----------
    steps : ndarray of int64, shape (cells, iter)
        The kept tables, one in each column.
    moves : ndarray or sparse array, shape (cells, moves)
        The moves, sparse if they were given so.
    accept_prob : float
        The share of the steps after the burn-in that were accepted.
    """

    steps: Ints
    moves: Any
    accept_prob: float

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


def metropolis(
    init: Any,
    moves: Any,
    iter: float = 1000,
    burn: float = 0,
    thin: float = 1,
    dist: str = "hypergeometric",
    *,
    rng: Any = None,
) -> Walk:
    """Run a Metropolis chain with your own moves, as `metropolis` in R's algstat does.

    It knows nothing of rows and columns, so it serves tables of any dimension. Whether the moves
    connect the fiber is up to you.

    Parameters
    ----------
    init : array-like
        The first table. An array of several dimensions is flattened in row-major order.
    moves : array-like, sparse array, MarkovBasis or path
        One move in each column; or a 4ti2 file, which has one in each row. Each is tried with both
        signs, and a step costs what the move's non-zero entries do.
    iter, burn, thin : int
        Tables to keep, steps to take before any, and steps before each.
    dist : {"hypergeometric", "uniform"}
        The law on the fiber: proportional to 1 / prod x!, or flat.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Returns
    -------
    Walk

    Raises
    ------
    ValueError
        If `init` does not hold counts, the moves do not match it, or a move has entries of only
        one sign.

    References
    ----------
    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Examples
    --------
    >>> walk = metropolis([3, 1, 0, 4], [[1], [-1], [-1], [1]], iter=5, rng=1)
    >>> walk.steps[0] + walk.steps[1]
    array([4, 4, 4, 4, 4])
    """
    table = whole_numbers("init", as_array("init", init)).ravel()
    check_total("init", table)
    count, burn, thin = (
        whole_number("iter", iter, 1),
        whole_number("burn", burn),
        whole_number("thin", thin, 1),
    )
    kernel = _KERNELS[one_of("dist", dist, _KERNELS)]
    remedy = Message("Lower ", Option("iter"), ", and raise ", Option("thin"), " instead.")
    check_returned("tables", count, max(len(table), 1), remedy)
    check_steps(burn + count * thin, Option("thin"), ", ", Option("burn"), " or ", Option("iter"))
    columns, sparse = _checked_moves(moves, len(table))

    control, tables = Control(), np.empty((count, len(table)), dtype=np.int64)
    chain = kernel(table, listed(sparse).make(), stream(seed_sequence(rng)), thin)
    step_cost = costs.own_move_step(sparse.nnz / sparse.shape[0])
    control.call(burn * step_cost, chain.advance, burn, control.stop)
    warm_up, cost = chain.accepted, count * (thin * step_cost + len(table))
    control.call(cost, chain.run, Keeper(tables), np.empty(count), control.stop)
    return Walk(tables.T, columns, (chain.accepted - warm_up) / (count * thin))


def _checked_moves(moves: Any, cells: int) -> tuple[Any, Any]:
    """The moves as columns, in the form given, and as the rows of a compressed sparse matrix."""
    from scipy.sparse import coo_array, csr_array, issparse

    if isinstance(moves, str | os.PathLike):
        columns = read_moves(moves).T
    elif hasattr(moves, "to_array"):
        columns = moves.to_array().T
    elif issparse(moves):
        check_returned("moves", moves.shape[-1], 1, "Use fewer moves.")
        entries = coo_array(moves)
        values = whole_numbers("moves", entries.data, lambda index: "an entry", signed=True)
        columns = coo_array((values, (entries.row, entries.col)), shape=entries.shape).tocsc()
    else:
        array = moves if isinstance(moves, np.ndarray) else as_array("moves", moves)
        if array.ndim == 2:
            check_returned("moves", array.shape[1], len(array), "Use fewer, or a sparse array.")
        columns = whole_numbers("moves", array[:, None] if array.ndim == 1 else array, signed=True)
    if columns.ndim != 2 or columns.shape[0] != cells or not (cells and columns.shape[1]):
        raise ValueError(
            Message(
                Option("moves"),
                f" must have one row for each of the {cells:,} cells of ",
                Option("init"),
                f" and a column for each move, but its shape is {columns.shape}.",
                remedy="If the moves are rows, transpose it.",
            )
        )
    sparse = csr_array(columns.T, copy=True)
    sparse.sum_duplicates()
    sparse.eliminate_zeros()
    if np.abs(sparse.data).max(initial=0) > _LARGEST_ENTRY:
        raise ValueError(
            Message(
                Option("moves"),
                f" must have entries within ±{_LARGEST_ENTRY:,}.",
                remedy="Scale them down.",
            )
        )
    for what, sign in (("positive", 1), ("negative", -1)):
        lacking = np.flatnonzero(np.asarray((sign * sparse > 0).sum(axis=1)).ravel() == 0)
        if len(lacking):
            raise ValueError(
                Message(
                    Option("moves"),
                    f" has no {what} entry in move {lacking[0] + 1}",
                    Phrase(" (counting from 1)", r=""),
                    ", so it keeps no sum fixed.",
                    remedy="Remove it.",
                )
            )
    return columns, sparse
