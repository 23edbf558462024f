"""Lifts a Markov basis of the core to the full table.

A move of the core names classes of rows and columns. To *lift* it is to choose an actual line for
each time that it names a class.

Few lifts are needed. Basic moves on two equivalent lines already connect all the tables that have
the same margins and the same core, so they can bring the items on the chosen lines to whichever
cells a lift takes them from. It therefore matters which lines a lift uses and how often, but not
how it pairs the rows with the columns. One lift for each such choice is enough, and a minimal basis
of the core lifts to a minimal basis.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations_with_replacement
from math import comb, prod

import numpy as np

from fiberwalk._model.basis.four_ti_two import FourTiTwoError, kernel_dimension, markov_moves
from fiberwalk._model.basis.moves import (
    Classes,
    Move,
    NoBasisError,
    Part,
    basic_moves,
    members,
    pairs,
)
from fiberwalk._model.design import Design
from fiberwalk._types import Ints, Mask

# Round limits on what is asked of 4ti2. They are wider than `within_reach`, since running out of
# time here gives an error, never another answer.
_MAX_CORE_CELLS = 900
_MAX_DIMENSION = 60
_SECONDS = 60


def lifted_basis(design: Design, live: Mask) -> list[Part]:
    """The basic moves on equivalent lines, and the lifts of 4ti2's basis of the live core cells."""
    heights, widths = np.bincount(design.row_class), np.bincount(design.col_class)
    classes = design.row_class, design.col_class
    on_equivalent_rows = pairs(heights) @ pairs(live @ widths)
    on_equivalent_cols = pairs(widths) @ pairs(heights @ live)
    on_both = pairs(heights) @ live @ pairs(widths)
    # With a level for each core cell, `basic_moves` gives those that leave the core as it is.
    own_level = np.where(live, np.arange(live.size).reshape(live.shape), -1)
    size = int(on_equivalent_rows + on_equivalent_cols - on_both)
    parts = [Part("I", size, partial(basic_moves, *classes, own_level))]

    core = _core_basis(design, live)
    basic = [move for move in core if len(move[0]) == 2]
    longer = [move for move in core if len(move[0]) != 2]
    for kind, moves in ("I", basic), ("lifted", longer):
        size = sum(
            _count_lines(heights, rows) * _count_lines(widths, cols) for rows, cols, _ in moves
        )
        parts.append(Part(kind, size, partial(lifted, *classes, partial(iter, moves))))
    return parts


def lifted(row_class: Ints, col_class: Ints, core: Callable[[], Iterable[Move]]) -> Iterator[Move]:
    """Every lift of every move that `core` lists."""
    row_lines, col_lines = members(row_class), members(col_class)
    for move in core():
        # Chosen lines come sorted by class, so the move's entries are sorted by their rows' class.
        rows, gains, losses = zip(*sorted(zip(*move, strict=True)), strict=True)
        # A column gains as often as it loses, so one choice of columns serves for both.
        gain_places, loss_places = _ranks(gains), _ranks(losses)
        for cols in _choose_lines(col_lines, gains):
            gaining, losing = [cols[k] for k in gain_places], [cols[k] for k in loss_places]
            for chosen_rows in _choose_lines(row_lines, rows):
                yield chosen_rows, gaining, losing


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
    # A cell that changes by 2 is listed twice. A row has as many gains as losses, so they pair off.
    units = ((np.maximum(move, 0), np.maximum(-move, 0)) for move in moves)
    return [
        (rows.repeat(up).tolist(), cols.repeat(up).tolist(), cols.repeat(down).tolist())
        for up, down in units
    ]


def _ranks(classes: Sequence[int]) -> list[int]:
    """Where each entry would stand if they were sorted."""
    return np.argsort(np.argsort(classes, kind="stable")).tolist()


def _count_lines(sizes: Ints, classes: Sequence[int]) -> int:
    """How many choices `_choose_lines` gives, from the size of each class."""
    return prod(comb(int(sizes[k]) + n - 1, n) for k, n in Counter(classes).items())


def _choose_lines(lines: Classes, classes: Sequence[int]) -> Iterator[list[int]]:
    """Each way to choose a line for every entry of `classes`, with repeats and without order.

    The choices for each class are one wheel of an odometer: the first turns fastest, and when a
    wheel runs out it starts again and turns the next. `itertools.product` does the same, but lists
    every wheel before it begins, and one wheel can be too long to list.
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
