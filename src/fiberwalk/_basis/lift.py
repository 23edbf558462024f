"""Lifts a Markov basis of the core to the full table.

Basic moves on two equivalent rows or columns connect all tables with the same margins and the same
core. So a core move needs one lift for each multiset of rows and of columns that it can use: those
basic moves first bring the counts on these lines to the cells where the lift takes them. A minimal
basis of the core lifts to a minimal basis.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations_with_replacement
from math import comb, prod

import numpy as np

from fiberwalk._basis.four_ti_two import FourTiTwoError, kernel_dimension, markov_moves
from fiberwalk._basis.moves import Classes, Move, NoBasisError, Part, basic_moves, members, pairs
from fiberwalk._model.design import Design
from fiberwalk._types import Ints, Mask

# Wider than `within_reach`: running out of time here gives an error, never another answer.
_MAX_CORE_CELLS = 900
_MAX_DIMENSION = 60
_SECONDS = 60


def lifted_basis(design: Design, live: Mask) -> list[Part]:
    """From 4ti2's basis of the live core cells."""
    r, c = np.bincount(design.row_class), np.bincount(design.col_class)
    classes = design.row_class, design.col_class
    equivalent = (
        pairs(r) @ pairs(live @ c) + pairs(c) @ pairs(r @ live) - pairs(r) @ live @ pairs(c)
    )
    own_level = np.where(live, np.arange(live.size).reshape(live.shape), -1)
    parts = [Part("I", int(equivalent), partial(basic_moves, *classes, own_level))]
    core = _core_basis(design, live)
    for kind in "I", "lifted":
        moves = [move for move in core if (len(move[0]) == 2) == (kind == "I")]
        size = sum(_count_lines(r, rows) * _count_lines(c, cols) for rows, cols, _ in moves)
        parts.append(Part(kind, size, partial(lifted, *classes, partial(iter, moves))))
    return parts


def lifted(row_class: Ints, col_class: Ints, core: Callable[[], Iterable[Move]]) -> Iterator[Move]:
    row_lines, col_lines = members(row_class), members(col_class)
    for move in core():
        rows, gains, losses = zip(*sorted(zip(*move, strict=True)), strict=True)
        gain_at, loss_at = _ranks(gains), _ranks(losses)
        for cols in _choose_lines(col_lines, gains):
            up, down = [cols[k] for k in gain_at], [cols[k] for k in loss_at]
            for chosen in _choose_lines(row_lines, rows):
                yield chosen, up, down


def _core_basis(design: Design, live: Mask) -> list[Move]:
    too_large = f"its core has {live.sum():,} free cells, which is beyond the reach of 4ti2"
    if live.sum() > _MAX_CORE_CELLS:
        raise NoBasisError(too_large)
    configuration = design.core_configuration(live)
    configuration = configuration[np.flatnonzero(np.diff(configuration.indptr))]
    dimension = kernel_dimension(configuration)
    if dimension > _MAX_DIMENSION:
        raise NoBasisError(too_large)
    try:
        moves = markov_moves(configuration, _SECONDS) if dimension else ()
    except FourTiTwoError as error:
        raise NoBasisError(f"it needs 4ti2. {str(error).rstrip('.')}") from error
    rows, cols = np.nonzero(live)
    units = ((np.maximum(move, 0), np.maximum(-move, 0)) for move in moves)
    return [
        (rows.repeat(up).tolist(), cols.repeat(up).tolist(), cols.repeat(down).tolist())
        for up, down in units
    ]


def _ranks(classes: Sequence[int]) -> list[int]:
    return np.argsort(np.argsort(classes, kind="stable")).tolist()


def _count_lines(sizes: Ints, classes: Sequence[int]) -> int:
    return prod(comb(int(sizes[k]) + n - 1, n) for k, n in Counter(classes).items())


def _choose_lines(lines: Classes, classes: Sequence[int]) -> Iterator[list[int]]:
    """Each multiset of lines with these classes, sorted by class.

    `itertools.product` would list every factor before it began.
    """
    needs = [(lines[k], n) for k, n in sorted(Counter(classes).items())]
    wheels = [combinations_with_replacement(*need) for need in needs]
    shown = [next(wheel) for wheel in wheels]
    while True:
        yield list(chain.from_iterable(shown))
        for k, need in enumerate(needs):
            if turned := next(wheels[k], None):
                shown[k] = turned
                break
            wheels[k] = combinations_with_replacement(*need)
            shown[k] = next(wheels[k])
        else:
            return
