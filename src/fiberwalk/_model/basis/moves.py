"""How moves are written down, and the basic moves that every basis starts from."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, combinations_with_replacement, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fiberwalk._types import Ints

# (rows, gains, losses), three sequences of one length: row rows[k] gains 1 in column gains[k] and
# loses 1 in column losses[k]. Rows may repeat. So ((0, 1), (2, 5), (5, 2)) is a basic move.
Move: TypeAlias = tuple[Sequence[int], Sequence[int], Sequence[int]]
# The rows, or the columns, of each class.
Classes: TypeAlias = list[list[int]]


class Part(NamedTuple):
    """The moves of one type: how many there are, and a picklable function that lists them."""

    kind: str
    size: int
    moves: Callable[[], Iterator[Move]]


class NoBasisError(Exception):
    """A Markov basis is out of reach. The message says why."""


def pairs(n: Any) -> Any:
    """n choose 2, for numbers or arrays."""
    return n * (n - 1) // 2


def over_row_pairs(ways: Ints, heights: Ints) -> int:
    """The sum of ways[a, b] over all pairs of different rows, where a and b are their classes."""
    with_itself = heights @ ways.diagonal()
    return int(heights @ ways @ heights - with_itself) // 2


def members(classes: Ints, count: int = 0) -> Classes:
    """The lines of each class, from the class of each line."""
    ends = np.cumsum(np.bincount(classes, minlength=count)).tolist()
    lines = np.argsort(classes, kind="stable").tolist()
    return [lines[start:end] for start, end in zip([0, *ends[:-1]], ends, strict=True)]


def basic_moves(row_class: Ints, col_class: Ints, level: Ints) -> Iterator[Move]:
    """The basic moves that keep the sum over each level, and avoid the level -1.

    `level` has an entry for each class of rows and of columns. With lines ordered by class and then
    by position, each move has +1 at its top left.
    """
    rows, cols = members(row_class), members(col_class)
    for upper, lower in combinations_with_replacement(range(len(rows)), 2):
        if upper == lower and len(rows[upper]) < 2:
            continue
        for columns in _exchangeable(cols, level[upper], level[lower]):
            if upper == lower:
                row_pairs: Iterator[tuple[int, int]] = combinations(rows[upper], 2)
            else:
                row_pairs = product(rows[upper], rows[lower])
            for both in row_pairs:
                for left, right in combinations(columns, 2):
                    yield both, (left, right), (right, left)


def _exchangeable(cols: Classes, upper_levels: Ints, lower_levels: Ints) -> list[list[int]]:
    """For two rows, the sets of columns of which any two carry a move.

    A basic move takes an item down one column and another item up a second. The sums are kept if
    the two changes of level cancel: both columns join the same two levels, or neither changes it.
    """
    by_change: dict[tuple[int, int] | None, list[int]] = {}
    for lines, old, new in zip(cols, upper_levels.tolist(), lower_levels.tolist(), strict=True):
        if old >= 0 and new >= 0:
            by_change.setdefault(None if old == new else (old, new), []).extend(lines)
    return [columns for columns in by_change.values() if len(columns) >= 2]
