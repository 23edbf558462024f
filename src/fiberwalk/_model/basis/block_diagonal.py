"""Theorem 3, Proposition 1 and Corollary 1: Types I to IV for the block diagonal models.

Indices are named as in the paper's displays. Types III and IV carry a count from one diagonal block
to another, so they join blocks of one group only, and Proposition 1 is the case without them.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from fiberwalk._model.basis.moves import Classes, Move, Part, basic_moves, members, pairs
from fiberwalk._model.family import Blocks


class Size(NamedTuple):
    """Of a block, or of the table."""

    rows: int
    cols: int

    def transposed(self) -> "Size":
        return Size(self.cols, self.rows)


def block_diagonal_basis(family: Blocks, zero_group: int = -1) -> list[Part]:
    """`zero_group` is the group whose blocks are structural zeros, if there is one."""
    blocks = len(family.group)
    heights, widths = (np.bincount(b)[:blocks] for b in (family.row_block, family.col_block))
    sizes = list(map(Size, heights.tolist(), widths.tolist()))
    shape = Size(len(family.row_block), len(family.col_block))
    groups = members(family.group)
    zeros = groups.pop(zero_group) if zero_group >= 0 else []
    groups = [group for group in groups if len(group) > 1]

    def over_pairs(count: Callable[[Size, Size, Size], int]) -> int:
        """The sum of `count` over the pairs of blocks that share a group."""
        total = 0
        for group in groups:
            # Blocks come in few sizes, however many there are, so they are counted by size.
            by_size = Counter(sizes[k] for k in group).items()
            total += sum(pairs(n) * count(size, size, shape) for size, n in by_size)
            total += sum(m * n * count(k, h, shape) for (k, m), (h, n) in combinations(by_size, 2))
        return total

    return [
        Part("I", _count_1(sizes, zeros, shape), partial(_type_1, family, zeros)),
        Part("II", _choose_cells(sizes, 3), partial(_type_2, family)),
        Part("III", over_pairs(_count_3), partial(_type_3, family, groups)),
        Part("IV", over_pairs(_count_4), partial(_type_4, family, groups)),
    ]


def _type_1(family: Blocks, zeros: list[int]) -> Iterator[Move]:
    level = np.zeros((family.row_block.max() + 1, family.col_block.max() + 1), dtype=np.int64)
    diagonal = np.arange(len(family.group))
    level[diagonal, diagonal] = family.group + 1
    level[zeros, zeros] = -1
    return basic_moves(family.row_block, family.col_block, level)


def _count_1(sizes: list[Size], zeros: list[int], shape: Size) -> int:
    """Two rows and two columns carry a move, unless some block has just one of their four cells."""
    rows, cols = shape
    # Choose that one cell, and a row and a column outside its block. Where the opposite corner is
    # alone in a block too, this finds the same four cells twice.
    lone_corner = sum(r * c * (rows - r) * (cols - c) for r, c in sizes) - _choose_cells(sizes, 2)
    # A move that meets a block of zeros has both rows and some column in it, or else both columns
    # and just one row.
    on_zeros = sum(
        pairs(r) * (pairs(cols) - pairs(cols - c)) + pairs(c) * r * (rows - r)
        for r, c in (sizes[k] for k in zeros)
    )
    return pairs(rows) * pairs(cols) - lone_corner - on_zeros


def _type_2(family: Blocks) -> Iterator[Move]:
    """The three zeros lie in diagonal blocks. The paper's other moves are sums of two of Type I."""
    rows, cols = _lines(family)
    for a, b, c in combinations(range(len(family.group)), 3):
        for i1, i2, i3, j1, j2, j3 in product(rows[a], rows[b], rows[c], cols[a], cols[b], cols[c]):
            yield (i1, i2, i3), (j2, j3, j1), (j3, j1, j2)


def _choose_cells(sizes: list[Size], count: int) -> int:
    """The ways to choose `count` blocks and a cell in each."""
    ways = [1] + [0] * count
    for r, c in sizes:
        for k in range(count, 0, -1):
            ways[k] += ways[k - 1] * r * c
    return ways[count]


def _type_3(family: Blocks, groups: Classes) -> Iterator[Move]:
    """Block k gains an item and block h loses one, by way of a row and a column outside both."""
    rows, cols = _lines(family)
    for k, h in _block_pairs(groups):
        others = _outside(rows, k, h), _outside(cols, k, h)
        for i1, i2, j1, j2, i3, j3 in product(rows[k], rows[h], cols[k], cols[h], *others):
            yield (i1, i2, i3), (j1, j3, j2), (j3, j2, j1)


def _count_3(k: Size, h: Size, shape: Size) -> int:
    """A cell in each of the two blocks, and a row and a column outside both."""
    other_rows, other_cols = shape.rows - k.rows - h.rows, shape.cols - k.cols - h.cols
    return k.rows * k.cols * h.rows * h.cols * other_rows * other_cols


def _type_4(family: Blocks, groups: Classes) -> Iterator[Move]:
    """The moves as the paper displays them, which are called upright, and then their transposes."""
    rows, cols = _lines(family)
    yield from _upright_4(rows, cols, groups)
    for (j1, j2, j3, j4), transposed, _ in _upright_4(cols, rows, groups):
        yield transposed, (j1, j2, j3, j4), (j4, j3, j1, j2)


def _upright_4(rows: Classes, cols: Classes, groups: Classes) -> Iterator[Move]:
    """Indices may coincide: i1 = i2, i3 = i4 and j3 = j4. Entries then add up to ±2."""
    for k, h in _block_pairs(groups):
        others = _outside(cols, k, h)
        if not others:
            continue
        for i1, i2, i3, i4, j1, j2 in product(rows[k], rows[k], rows[h], rows[h], cols[k], cols[h]):
            # On two rows alone, exchanging j3 and j4 gives the same move.
            two_rows = i1 == i2 and i3 == i4
            ends = combinations_with_replacement(others, 2) if two_rows else product(others, others)
            for j3, j4 in ends:
                yield (i1, i2, i3, i4), (j1, j2, j3, j4), (j3, j4, j2, j1)


def _count_4(k: Size, h: Size, shape: Size) -> int:
    upright = _count_upright_4(k, h, shape)
    return upright + _count_upright_4(k.transposed(), h.transposed(), shape.transposed())


def _count_upright_4(k: Size, h: Size, shape: Size) -> int:
    """The choices of indices in `_upright_4`."""
    row_pairs, other_cols = k.rows * h.rows, shape.cols - k.cols - h.cols
    # Choose (i1, i3), (i2, i4), j3 and j4. With one pair of rows twice, j3 and j4 have no order.
    choices = row_pairs**2 * other_cols**2 - row_pairs * pairs(other_cols)
    return k.cols * h.cols * choices


def _lines(family: Blocks) -> tuple[Classes, Classes]:
    """The rows and the columns of each block. Those in no block come last."""
    return members(family.row_block), members(family.col_block)


def _block_pairs(groups: Classes) -> Iterator[tuple[int, int]]:
    for group in groups:
        yield from combinations(group, 2)


def _outside(lines: Classes, k: int, h: int) -> list[int]:
    return [line for block, inside in enumerate(lines) if block not in (k, h) for line in inside]
