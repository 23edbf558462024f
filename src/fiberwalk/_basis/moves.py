"""How moves are written down, and the basic moves that every basis starts from."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fiberwalk._types import Ints

# (rows, gains, losses): each row gains 1 in one column and loses 1 in another. Rows may repeat.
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


def members(classes: Ints, count: int = 0) -> Classes:
    """The lines of each class, from the class of each line."""
    ends = np.cumsum(np.bincount(classes, minlength=count)).tolist()
    lines = np.argsort(classes, kind="stable").tolist()
    return [lines[start:end] for start, end in zip([0, *ends[:-1]], ends, strict=True)]


def basic_moves(row_class: Ints, col_class: Ints, level: Ints) -> Iterator[Move]:
    """The basic moves that keep the sum over each level, and avoid the level -1.

    With lines ordered by class and then by position, each has +1 at its top left.
    """
    rows, cols = members(row_class), members(col_class)
    for a, upper in enumerate(rows):
        for b in range(a, len(rows)):
            if a == b and len(upper) < 2:
                continue
            # Two columns serve if a count that goes down either makes the same change of level.
            alike: dict[tuple[int, int] | None, list[int]] = {}
            for lines, old, new in zip(cols, level[a].tolist(), level[b].tolist(), strict=True):
                if old >= 0 and new >= 0:
                    alike.setdefault(None if old == new else (old, new), []).extend(lines)
            for columns in alike.values():
                if len(columns) < 2:
                    continue
                for both in combinations(upper, 2) if a == b else product(upper, rows[b]):
                    for left, right in combinations(columns, 2):
                        yield both, (left, right), (right, left)
