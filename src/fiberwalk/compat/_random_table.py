"""`random_table`. SciPy words the errors, keeps the random state and gives the probabilities."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiberwalk.compat._margins import Margins, checked_margins, checked_state
from fiberwalk.messages import Message, Option


class _Seeded:
    _scipy: Any

    @property
    def random_state(self) -> Any:
        """The generator that `rvs` uses when it is given none. A seed may be assigned."""
        return self._scipy.random_state

    @random_state.setter
    def random_state(self, seed: Any) -> None:
        self._scipy.random_state = seed

    def _draw(self, margins: Margins, size: Any, method: Any, seed: Any) -> NDArray[np.int64]:
        if method not in (None, "boyett", "patefield"):
            raise ValueError(
                Message(
                    Option("method"),
                    f" {method!r} not recognized.",
                    remedy="Use 'boyett', 'patefield' or None.",
                )
            )
        leading = _leading_shape(size)
        state = self.random_state if seed is None else checked_state(seed)
        return margins.draw(prod(leading), state).reshape(leading + margins.shape)


class _RandomTable(_Seeded):
    """The distribution of tables with given margins, as `scipy.stats.random_table`.

    Call it with `row` and `col`, the row and column sums, to freeze them.

    Parameters
    ----------
    row, col : array-like of counts
        The row sums and the column sums, which must have the same total.
    seed : None, int, Generator or RandomState

    Returns
    -------
    A frozen distribution, whose methods take no margins.

    Raises
    ------
    ValueError
        If the margins are not counts with the same total.

    Examples
    --------
    >>> tables = random_table([5, 7], [4, 4, 4], seed=1).rvs(size=(100, 200))
    >>> tables.shape
    (100, 200, 2, 3)
    >>> tables[0, 0].sum(axis=1)
    array([5, 7])
    """

    @cached_property
    def _scipy(self) -> Any:
        from scipy import stats

        return type(stats.random_table)()

    def __call__(self, row: Any, col: Any, *, seed: Any = None) -> "_FrozenTable":
        return _FrozenTable(row, col, seed=seed)

    def logpmf(self, x: Any, row: Any, col: Any) -> Any:
        """The log of each table's probability: minus infinity if it has other margins.

        Parameters
        ----------
        x : array-like, shape (..., R, C)
            One table, or many.
        row, col : array-like of counts
            The row sums and the column sums, which must have the same total.

        Returns
        -------
        float, or ndarray with an entry for each table

        Raises
        ------
        ValueError
            If the margins are not counts with the same total, or `x` does not hold counts in
            tables of their shape.

        Examples
        --------
        >>> print(f"{random_table.logpmf([[1, 0], [0, 1]], [1, 1], [1, 1]):.4f}")
        -0.6931
        """
        return self._scipy.logpmf(x, row, col)

    def pmf(self, x: Any, row: Any, col: Any) -> Any:
        """Each table's probability.

        Parameters
        ----------
        x : array-like, shape (..., R, C)
            One table, or many.
        row, col : array-like of counts
            The row sums and the column sums, which must have the same total.

        Returns
        -------
        float, or ndarray with an entry for each table

        Raises
        ------
        ValueError
            If the margins are not counts with the same total, or `x` does not hold counts in
            tables of their shape.

        Examples
        --------
        >>> print(f"{random_table.pmf([[1, 0], [0, 1]], [1, 1], [1, 1]):.4f}")
        0.5000
        """
        return self._scipy.pmf(x, row, col)

    def mean(self, row: Any, col: Any) -> Any:
        """The expected counts.

        Parameters
        ----------
        row, col : array-like of counts
            The row sums and the column sums, which must have the same total.

        Returns
        -------
        ndarray, shape (R, C)

        Raises
        ------
        ValueError
            If the margins are not counts with the same total.

        Examples
        --------
        >>> random_table.mean([1, 1], [1, 1])
        array([[0.5, 0.5],
               [0.5, 0.5]])
        """
        return self._scipy.mean(row, col)

    def rvs(
        self, row: Any, col: Any, *, size: Any = None, method: Any = None, random_state: Any = None
    ) -> NDArray[np.int64]:
        """Draw tables.

        Parameters
        ----------
        row, col : array-like of counts
            The row sums and the column sums, which must have the same total.
        size : int or tuple of int, optional
            How many tables to draw. Without it, the result is one table.
        method : {"boyett", "patefield"}, optional
            Both name the same distribution, so it is ignored.
        random_state : None, int, Generator or RandomState

        Returns
        -------
        ndarray of int64, shape `size` + (R, C)

        Raises
        ------
        ValueError
            If `size` or `method` is not one of these, or the margins are not counts with the same
            total.

        Examples
        --------
        >>> random_table.rvs([5, 7], [4, 4, 4], size=10, random_state=1).shape
        (10, 2, 3)
        """
        return self._draw(checked_margins(row, col), size, method, random_state)


class _FrozenTable(_Seeded):
    """`random_table` with its margins given."""

    def __init__(self, row: Any, col: Any, *, seed: Any = None) -> None:
        from scipy import stats

        self._scipy = stats.random_table(row, col, seed=seed)
        self._margins = checked_margins(row, col)

    def logpmf(self, x: Any) -> Any:
        """The log of each table's probability: minus infinity if it has other margins.

        Parameters
        ----------
        x : array-like, shape (..., R, C)
            One table, or many.

        Returns
        -------
        float, or ndarray with an entry for each table

        Raises
        ------
        ValueError
            If `x` does not hold counts in tables of the right shape.

        Examples
        --------
        >>> print(f"{random_table([1, 1], [1, 1]).logpmf([[1, 0], [0, 1]]):.4f}")
        -0.6931
        """
        return self._scipy.logpmf(x)

    def pmf(self, x: Any) -> Any:
        """Each table's probability.

        Parameters
        ----------
        x : array-like, shape (..., R, C)
            One table, or many.

        Returns
        -------
        float, or ndarray with an entry for each table

        Raises
        ------
        ValueError
            If `x` does not hold counts in tables of the right shape.

        Examples
        --------
        >>> print(f"{random_table([1, 1], [1, 1]).pmf([[1, 0], [0, 1]]):.4f}")
        0.5000
        """
        return self._scipy.pmf(x)

    def mean(self) -> Any:
        """The expected counts.

        Returns
        -------
        ndarray, shape (R, C)

        Examples
        --------
        >>> random_table([1, 1], [1, 1]).mean()
        array([[0.5, 0.5],
               [0.5, 0.5]])
        """
        return self._scipy.mean()

    def rvs(
        self, size: Any = None, method: Any = None, random_state: Any = None
    ) -> NDArray[np.int64]:
        """Draw tables.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many tables to draw. Without it, the result is one table.
        method : {"boyett", "patefield"}, optional
            Both name the same distribution, so it is ignored.
        random_state : None, int, Generator or RandomState

        Returns
        -------
        ndarray of int64, shape `size` + (R, C)

        Raises
        ------
        ValueError
            If `size` or `method` is not one of these.

        Examples
        --------
        >>> random_table([5, 7], [4, 4, 4]).rvs(10, random_state=1).shape
        (10, 2, 3)
        """
        return self._draw(self._margins, size, method, random_state)


def _leading_shape(size: Any) -> tuple[int, ...]:
    if size is None:
        return ()
    if type(size) is int and size >= 0:
        return (size,)
    sizes = np.atleast_1d(size)
    if sizes.dtype.kind not in "iu" or sizes.ndim != 1 or (sizes < 0).any():
        raise ValueError(
            Message(
                Option("size"),
                f" must be a non-negative integer, a tuple of them or None, not {size!r}.",
            )
        )
    return tuple(sizes.tolist())


random_table = _RandomTable()
