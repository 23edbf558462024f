"""Theorem 3, Proposition 1 and Corollary 1: Types I to IV for the block diagonal models.

Indices are named as in the paper's displays. Types III and IV carry a count from one diagonal block
to another, so they join blocks of one group only, and Proposition 1 is the case without them.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from fiberwalk._basis.moves import Classes, Move, Part, basic_moves, members, pairs
from fiberwalk._model.family import Blocks

# The numbers of rows and columns of a block, or of the table.
Size = tuple[int, int]


def block_diagonal_basis(family: Blocks, zero_group: int = -1) -> list[Part]:
    """`zero_group` is the group whose blocks are structural zeros, if there is one."""
    blocks = len(family.group)
    heights, widths = (np.bincount(b)[:blocks] for b in (family.row_block, family.col_block))
    sizes: list[Size] = list(zip(heights.tolist(), widths.tolist(), strict=True))
    shape = len(family.row_block), len(family.col_block)
    groups = members(family.group)
    zeros = groups.pop(zero_group) if zero_group >= 0 else []
    groups = [group for group in groups if len(group) > 1]

    def over_pairs(count: Callable[[Size, Size, Size], int]) -> int:
        # Blocks come in few sizes, however many of them there are.
        total = 0
        for group in groups:
            kinds = Counter(sizes[k] for k in group).items()
            total += sum(pairs(n) * count(size, size, shape) for size, n in kinds)
            total += sum(m * n * count(k, h, shape) for (k, m), (h, n) in combinations(kinds, 2))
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
    """Any 2 × 2 cells serve, unless a block has exactly one of them."""
    rows, cols = shape
    alone = sum(r * c * (rows - r) * (cols - c) for r, c in sizes) - _choose_cells(sizes, 2)
    on_zeros = sum(
        pairs(r) * (pairs(cols) - pairs(cols - c)) + pairs(c) * r * (rows - r)
        for r, c in (sizes[k] for k in zeros)
    )
    return pairs(rows) * pairs(cols) - alone - on_zeros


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
    rows, cols = _lines(family)
    for k, h in _block_pairs(groups):
        others = _outside(rows, k, h), _outside(cols, k, h)
        for i1, i2, j1, j2, i3, j3 in product(rows[k], rows[h], cols[k], cols[h], *others):
            yield (i1, i2, i3), (j1, j3, j2), (j3, j2, j1)


def _count_3(k: Size, h: Size, shape: Size) -> int:
    return k[0] * h[0] * k[1] * h[1] * (shape[0] - k[0] - h[0]) * (shape[1] - k[1] - h[1])


def _type_4(family: Blocks, groups: Classes) -> Iterator[Move]:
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
            narrow = i1 == i2 and i3 == i4
            ends = combinations_with_replacement(others, 2) if narrow else product(others, others)
            for j3, j4 in ends:
                yield (i1, i2, i3, i4), (j1, j2, j3, j4), (j3, j4, j2, j1)


def _count_4(k: Size, h: Size, shape: Size) -> int:
    total = 0
    for along, across in (0, 1), (1, 0):
        narrow, others = k[along] * h[along], shape[across] - k[across] - h[across]
        total += k[across] * h[across] * (narrow**2 * others**2 - narrow * pairs(others))
    return total


def _lines(family: Blocks) -> tuple[Classes, Classes]:
    return members(family.row_block), members(family.col_block)


def _block_pairs(groups: Classes) -> Iterator[tuple[int, int]]:
    for group in groups:
        yield from combinations(group, 2)


def _outside(lines: Classes, k: int, h: int) -> list[int]:
    return [line for block, inside in enumerate(lines) if block not in (k, h) for line in inside]
