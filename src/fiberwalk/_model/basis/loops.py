"""Independence on some of the cells: the unique minimal Markov basis is the loops without a chord.

Take the rows and columns as the vertices of a graph, and the live cells as its edges. A *loop* is a
cycle of that graph, with +1 and -1 on its cells in turn. A chord is another live cell in the loop's
rows and columns. The loops through two rows are the basic moves. A longer loop through two
equivalent lines would have a chord, so the longer ones are all lifts of the core's loops.
"""

from collections.abc import Iterator
from functools import partial
from math import inf, prod

import numpy as np

from fiberwalk._model.basis.cycles import MAX_SEARCH_STEPS, bit_rows, cycles
from fiberwalk._model.basis.lift import lifted
from fiberwalk._model.basis.moves import Move, Part, basic_moves, over_row_pairs, pairs
from fiberwalk._model.design import Design
from fiberwalk._model.forest import line_terms
from fiberwalk._types import Ints, Mask


def only_margins(design: Design, live: Mask) -> bool:
    """Whether, on the live core cells, every sum follows from the row and column sums.

    It does when its weights are a term for the row plus a term for the column.
    """
    touched = design.weights.columns(np.flatnonzero(np.bincount(design.level[live])))
    for q in np.flatnonzero(np.bincount(touched.rows)).tolist():
        weights = design.weights.row(q)[design.level]
        if (np.add.outer(*line_terms(weights, live, np.subtract)) != weights)[live].any():
            return False
    return True


def loop_basis(design: Design, live: Mask) -> list[Part]:
    classes = design.row_class, design.col_class
    heights, widths = map(np.bincount, classes)
    # As Python's integers, whose products cannot overflow.
    row_choices, col_choices = heights.tolist(), widths.tolist()
    longer = sum(
        prod(row_choices[k] for k in rows) * prod(col_choices[k] for k in cols)
        for rows, cols, _ in _core_loops(live, MAX_SEARCH_STEPS)
    )
    basic = _count_basic(live, heights, widths)
    return [
        Part("I", basic, partial(basic_moves, *classes, np.where(live, 0, -1))),
        Part("loops", longer, partial(lifted, *classes, partial(_core_loops, live))),
    ]


def _count_basic(live: Mask, heights: Ints, widths: Ints) -> int:
    """Two rows carry a basic move on any two columns that are live in both."""
    if len(heights) > len(widths):  # The matrix below is square, so take the shorter side.
        live, heights, widths = live.T, widths, heights
    shared_cols = ((live * widths.astype(float)) @ live.T).astype(np.int64)
    return over_row_pairs(pairs(shared_cols), heights)


def _core_loops(live: Mask, steps: float = inf) -> Iterator[Move]:
    """The loops through three rows or more. As vertices, columns are numbered after the rows."""
    height = len(live)
    neighbours = [bits << height for bits in bit_rows(live)] + bit_rows(live.T)
    for cycle in cycles(neighbours, chordless=True, shortest=6, steps=steps):
        cols = [vertex - height for vertex in cycle[1::2]]
        yield cycle[::2], cols, cols[-1:] + cols[:-1]
