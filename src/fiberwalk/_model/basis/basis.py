"""A lazy set of moves."""

import os
from collections.abc import Iterator
from itertools import chain

import numpy as np

from fiberwalk._limits import MAX_RETURNED, check_returned
from fiberwalk._model.basis.moves import Part
from fiberwalk._types import Ints
from fiberwalk._writing import writing
from fiberwalk.messages import Message, Option, Phrase

# Counts from here on are shown with a few digits and an exponent.
_ROUNDED_FROM = 10**24
_WITHOUT_A_LIST = Message(
    Phrase(
        "Iterate over the basis instead. `conditional_test`",
        shell="Leave out --output to count them. fiberwalk test",
        r="Merge rare categories. conditional_test()",
    ),
    " needs no list of moves.",
)


class MarkovBasis:
    """Moves that connect every fiber of a model, as `markov_basis` returns them.

    It holds one sign of each move, and lists them only when asked. Iterating gives a new R × C
    array for each move.

    Attributes
    ----------
    shape : (int, int)
    size : int
        The number of moves.
    counts : dict of str to int
        The number of moves of each type.

    References
    ----------
    Diaconis, P. and Sturmfels, B. (1998). Algebraic algorithms for sampling from conditional
    distributions. Annals of Statistics 26, 363–397.

    Examples
    --------
    >>> from fiberwalk import Independence, markov_basis
    >>> basis = markov_basis(Independence(), (2, 3))
    >>> basis.size, basis.counts
    (3, {'I': 3})
    >>> next(iter(basis))
    array([[ 1, -1,  0],
           [-1,  1,  0]])
    """

    def __init__(self, shape: tuple[int, int], parts: list[Part]) -> None:
        self._shape = shape
        self._parts = [part for part in parts if part.size]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of the table."""
        return self._shape

    @property
    def size(self) -> int:
        """The number of moves."""
        return sum(part.size for part in self._parts)

    @property
    def counts(self) -> dict[str, int]:
        """The number of moves of each type that occurs, in the order in which they are listed.

        The types are the paper's "I" (basic moves), "II", "III" and "IV"; "loops" round structural
        zeros; the "cycles" of quasi-symmetry; and longer moves "lifted" from 4ti2's.
        """
        counts: dict[str, int] = {}
        for part in self._parts:
            counts[part.kind] = counts.get(part.kind, 0) + part.size
        return counts

    def __iter__(self) -> Iterator[Ints]:
        for entries in self._entries():
            move = np.zeros(self._shape, dtype=np.int64)
            move.put(list(entries), list(entries.values()))
            yield move

    def to_array(self) -> Ints:
        """All the moves, in one array.

        Returns
        -------
        ndarray of int64, shape (moves, R * C)
            A move in each row, with its cells in row-major order.

        Raises
        ------
        ValueError
            If that makes more than 125 million numbers. Iteration has no limit.

        Examples
        --------
        >>> from fiberwalk import Independence, markov_basis
        >>> markov_basis(Independence(), (2, 2)).to_array()
        array([[ 1, -1, -1,  1]])
        """
        cells = self._check_listable()
        array = np.zeros((self.size, cells), dtype=np.int64)
        flat = array.reshape(-1).data
        for k, entries in enumerate(self._entries()):
            start = k * cells
            for cell, value in entries.items():
                flat[start + cell] = value
        return array

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the matrix of `to_array` to a file, in 4ti2's format.

        Parameters
        ----------
        path : str or path-like
            A file that is there already is replaced.

        Raises
        ------
        ValueError
            If that makes more than 125 million numbers. Iteration has no limit.
        TypeError
            If `path` is not a file name.
        OSError
            If the file cannot be written. An older file of that name is then left as it was.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from fiberwalk import Independence, markov_basis
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "moves.mar")
        ...     markov_basis(Independence(), (2, 2)).write(path)
        ...     print(path.read_text())
        1 4
        1 -1 -1 1
        """
        if not isinstance(path, str | os.PathLike):
            raise TypeError(Message(Option("path"), f" must be a file name, not {path!r}."))
        cells = self._check_listable()
        with writing(path, "ascii") as file:
            file.write(f"{self.size} {cells}\n")
            for entries in self._entries():
                words = ["0"] * cells
                for cell, value in entries.items():
                    words[cell] = str(value)
                file.write(" ".join(words) + "\n")

    def __repr__(self) -> str:
        rows, cols = self._shape
        moves = "1 move" if self.size == 1 else f"{_number(self.size)} moves"
        counts = ", ".join(f"{kind}: {_number(n)}" for kind, n in self.counts.items())
        types = f" ({counts})" if counts else ""
        return f"<{type(self).__name__} for {rows} × {cols} tables: {moves}{types}>"

    def _entries(self) -> Iterator[dict[int, int]]:
        """Each move's nonzero entries, by flat cell. No cell both gains and loses."""
        width = self._shape[1]
        for rows, gains, losses in chain.from_iterable(part.moves() for part in self._parts):
            entries: dict[int, int] = {}
            for row, gain, loss in zip(rows, gains, losses, strict=True):
                up, down = row * width + gain, row * width + loss
                entries[up] = entries.get(up, 0) + 1
                entries[down] = entries.get(down, 0) - 1
            yield entries

    def _check_listable(self) -> int:
        """Refuses a basis that is too large to list. Returns the number of cells in a move."""
        cells = self._shape[0] * self._shape[1]
        if self.size >= _ROUNDED_FROM:
            raise ValueError(
                Message(
                    f"The basis has {_number(self.size)} moves, and the limit is "
                    f"{MAX_RETURNED:,} numbers.",
                    remedy=_WITHOUT_A_LIST,
                )
            )
        check_returned("moves", self.size, cells, _WITHOUT_A_LIST)
        return cells


def _number(count: int) -> str:
    """Counts can have thousands of digits, which neither a float nor `str` will take."""
    from decimal import Decimal

    return f"{count:,}" if count < _ROUNDED_FROM else f"{Decimal(count):.3e}"
