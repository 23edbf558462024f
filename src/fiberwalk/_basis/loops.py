"""Independence on some cells: the unique minimal Markov basis is the loops without a chord.

A loop through three rows or more has no two equivalent lines, so it is a lifted loop of the core.
"""

from collections.abc import Iterator
from functools import partial
from math import inf, prod

import numpy as np

from fiberwalk._basis.cycles import MAX_SEARCH_STEPS, bit_rows, cycles
from fiberwalk._basis.lift import lifted
from fiberwalk._basis.moves import Move, Part, basic_moves, pairs
from fiberwalk._model.design import Design
from fiberwalk._types import Ints, Mask


def only_margins(design: Design, live: Mask) -> bool:
    """Whether, on the live core cells, every subtable sum follows from the row and column sums.

    It does when its indicator is a row term plus a column term. A spanning forest fixes the terms.
    """
    rows, cols = np.nonzero(live)
    if not len(rows):
        return True
    height, level = len(live), design.level[live]
    edges = _spanning_forest(live)
    edge_levels = [design.level[min(edge), max(edge) - height] for edge in edges]
    membership = design.membership().tocsr()
    for q in np.flatnonzero(membership @ np.bincount(level, minlength=len(design.subtables))):
        inside = membership[[q]].toarray().ravel()
        term = np.zeros(sum(live.shape), dtype=np.int64)
        for (known, new), value in zip(edges, inside[edge_levels], strict=True):
            term[new] = value - term[known]
        if (term[rows] + term[height + cols] != inside[level]).any():
            return False
    return True


def loop_basis(design: Design, live: Mask) -> list[Part]:
    r, c = np.bincount(design.row_class), np.bincount(design.col_class)
    heights, widths = r.tolist(), c.tolist()
    size = sum(
        prod(heights[k] for k in rows) * prod(widths[k] for k in cols)
        for rows, cols, _ in _core_loops(live, MAX_SEARCH_STEPS)
    )
    classes = design.row_class, design.col_class
    return [
        Part("I", _count_basic(live, r, c), partial(basic_moves, *classes, np.where(live, 0, -1))),
        Part("loops", size, partial(lifted, *classes, partial(_core_loops, live))),
    ]


def _count_basic(live: Mask, r: Ints, c: Ints) -> int:
    if len(r) > len(c):
        live, r, c = live.T, c, r
    ways = pairs(((live * c.astype(float)) @ live.T).astype(np.int64))
    return int(r @ ways @ r - r @ ways.diagonal()) // 2


def _core_loops(live: Mask, steps: float = inf) -> Iterator[Move]:
    height = len(live)
    neighbours = [bits << height for bits in bit_rows(live)] + bit_rows(live.T)
    for cycle in cycles(neighbours, chordless=True, shortest=6, steps=steps):
        cols = [vertex - height for vertex in cycle[1::2]]
        yield cycle[::2], cols, cols[-1:] + cols[:-1]


def _spanning_forest(live: Mask) -> list[tuple[int, int]]:
    """Edges (known, new) in the order of a search. Columns are numbered after the rows."""
    height = len(live)
    unseen = np.ones(sum(live.shape), dtype=bool)
    edges = []
    for root in range(height):
        queue = [root] if unseen[root] else []
        unseen[root] = False
        for known in queue:
            if known < height:
                found = height + np.flatnonzero(live[known] & unseen[height:])
            else:
                found = np.flatnonzero(live[:, known - height] & unseen[:height])
            unseen[found] = False
            queue += found.tolist()
            edges += [(known, new) for new in found.tolist()]
    return edges
