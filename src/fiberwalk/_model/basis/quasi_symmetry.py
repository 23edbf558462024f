"""Quasi-symmetry: one move for each cycle of categories, with +1 along it and -1 against it.

Every cycle is indispensable. A chord does not shorten it in a table where that pair's sum is 0.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fiberwalk._model.basis.cycles import bit_rows, count_cycles, cycles
from fiberwalk._model.basis.moves import Move, Part
from fiberwalk._model.design import Design
from fiberwalk._model.family import Symmetric


def quasi_symmetry_basis(design: Design, family: Symmetric) -> list[Part]:
    level = design.cell_levels()[np.ix_(family.rows, family.cols)]
    live = (level == level.T) & (level != design.zero_level)
    np.fill_diagonal(live, False)
    neighbours = bit_rows(live)
    n = int(live.any(axis=1).sum())
    size = _count_complete(n) if live.sum() == n * (n - 1) else count_cycles(neighbours)
    return [Part("cycles", size, partial(_moves, neighbours, family))]


def _count_complete(n: int) -> int:
    total, sequences = 0, n * (n - 1)
    for length in range(3, n + 1):
        sequences *= n - length + 1
        total += sequences // (2 * length)
    return total


def _moves(neighbours: list[int], family: Symmetric) -> Iterator[Move]:
    row_of, col_of = family.rows.tolist(), family.cols.tolist()
    for cycle in cycles(neighbours):
        rows, cols = [row_of[k] for k in cycle], [col_of[k] for k in cycle]
        yield rows, cols[1:] + cols[:1], cols[-1:] + cols[:-1]
