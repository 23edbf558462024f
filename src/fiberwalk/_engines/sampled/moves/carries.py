"""Moves that carry a count from one rare cell to another in one step.

Take an echelon basis whose pivots are the fullest cells. Each other cell then has a move of its
own, which passes through full cells only, unless some fixed sum has none. An outlier far from a
band is such a case: all the cells at its distance are rare, so one of them is a pivot, and the
moves of the others are blocked whenever that pivot is empty. But in the difference of two such
moves the pivot cancels. What is left takes a count from one cell, gives it to the other, and has
the full cells make up the sums.
"""

from typing import Any

import numpy as np

from fiberwalk._engines.sampled.moves.short import (
    LONGEST,
    draw_in_rows,
    lengths,
    shortened,
    stacked,
)
from fiberwalk._types import Floats, Ints

# A pivot with a smaller fit is empty in an eighth of tables or more.
_RARE = 2.0
# Each cell is paired with at least so many others, and with more if the cells are few. These are
# round figures, which affect only how fast the chain mixes.
_PARTNERS, _MOST_PARTNERS, _PAIRS = 4, 32, 1000


def leading_cells(echelon: Any, order: Ints) -> Ints:
    """Each move's first cell, given the order of the cells in which the basis is echelon."""
    place = np.zeros(echelon.shape[1], dtype=np.int64)
    place[order] = np.arange(len(order))
    return order[np.minimum.reduceat(place[echelon.indices], echelon.indptr[:-1])]


def carries(own: Any, leading: Ints, reducers: Any, fitted: Floats, weights: Floats) -> Any:
    """`own` has a move for each of the `leading` cells, and `reducers` are short moves."""
    from scipy.sparse import csr_array

    # The entries of the basis in rare pivots.
    entries = own.tocoo()
    moves, cells, values = entries.row, entries.col, entries.data
    in_pivot = (fitted[cells] < _RARE) & ~np.isin(cells, leading) & (np.abs(values) == 1)
    moves, pivots, signs = moves[in_pivot], cells[in_pivot], values[in_pivot]
    if not len(moves):
        return own[:0]

    # Each move is paired through its rarest pivot, with partners drawn in proportion to their fit.
    order = np.lexsort((fitted[pivots], moves))
    rarest = order[np.unique(moves[order], return_index=True)[1]]
    moves, pivots, signs = moves[rarest], pivots[rarest], signs[rarest]
    numbers = np.arange(len(moves))
    chances = csr_array((np.sqrt(fitted[leading[moves]]), (pivots, numbers)))
    first = np.tile(numbers, np.clip(_PAIRS // len(moves), _PARTNERS, _MOST_PARTNERS))
    second = draw_in_rows(chances, pivots[first], np.random.default_rng(0))

    turned = own[moves]  # So that each adds 1 to its pivot.
    turned.data *= np.repeat(signs, np.diff(turned.indptr))
    first, second = first[first != second], second[first != second]
    # A move on its own carries between its leading cell and the pivot.
    pairs = stacked(turned, turned[first] - turned[second])
    source = leading[moves[np.append(numbers, first)]]
    target = np.append(pivots, leading[moves[second]])
    found = shortened(pairs, reducers, weights, source, target)
    in_other_cells = lengths(found, weights) - weights[source] - weights[target]
    return stacked(found[np.flatnonzero(in_other_cells < LONGEST)])
