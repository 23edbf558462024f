"""Lays a core out for relays, which `item_relay.pxi` explains."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fiberwalk._limits import OutOfReachError
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Ints, Words

# The level of a cell that is the same in every table.
FIXED = 0xFFFF
# The index of crossings has an entry of 4 bytes for each line and level, so this is 128 MB.
_MOST_INDEXED = 2**25
# A relay is rejected when its hops are this many times those of a usual one plus the items, or are
# this many. Any limit keeps the law. These round figures bound the wait for Ctrl-C.
_LONG_RELAY, _MOST_HOPS = 8, 2**22


@dataclass(frozen=True, eq=False)
class Relays:
    """The arrays of the `Relay` kernel."""

    # The level of each cell. Those with free cells are numbered in the order of their codes.
    level: NDArray[np.uint16]
    # The design's number for each of them.
    order: Ints
    # For each row and then each column, and for each level, the lines that cross it in that level.
    crossing_start: NDArray[np.int32]
    crossings: NDArray[np.int32]
    # A level's code is the sum of a random word for each of its subtables. `code_start` says where
    # the codes start that have each value after a shift to the right.
    codes: Words
    code_start: Ints
    code_shift: int
    # The blind exits of a gap of each level. They lead to level hops if each level's sum is fixed.
    blind_exits: Ints
    fixes_levels: bool
    # The hops of a relay on average, from the fit or from a trial, and at most.
    length: float
    most_hops: int

    @classmethod
    def of(cls, fiber: Fiber) -> "Relays":
        design, free = fiber.design, fiber.fit.free
        cells = np.bincount(design.level[free], minlength=design.n_levels)
        order = np.flatnonzero(cells)
        if len(order) >= FIXED or len(order) * sum(free.shape) > _MOST_INDEXED:
            raise OutOfReachError("it has too many levels")
        words = np.random.default_rng(0).integers(2**64, size=len(design.names), dtype=np.uint64)
        codes = words @ design.membership().astype(np.uint64)
        order = order[np.argsort(codes[order])]
        renumber = np.full(len(cells), FIXED, dtype=np.uint16)
        renumber[order] = np.arange(len(order))
        level = np.where(free, renumber[design.level], np.uint16(FIXED))
        bits = len(order).bit_length() + 2
        prefixes = (codes[order] >> np.uint64(64 - bits)).astype(np.int64)

        # A gap's aimed exits, on average. Any number of blind ones keeps the law. They are about as
        # many, or a quarter of that for level hops.
        aims = cells[order] * (1 / free.shape[0] + 1 / free.shape[1])
        fixes_levels = design.fixes_each_level()
        blind = 1 + np.ceil(aims / 4 if fixes_levels else aims).astype(np.int64)
        # A gap has each level in proportion to the mean count of its cells, times its exits.
        fullness = np.bincount(level[free], fiber.fit.expected[free]) / cells[order]
        length = float(free.size * (fullness @ (aims + blind)) / (2 * fullness @ cells[order]))
        sizes, crossings = zip(*(_by_level(x, len(order)) for x in (level, level.T)), strict=True)
        return cls(
            level=level,
            order=order,
            crossing_start=np.cumsum(np.concatenate([[0], *sizes], dtype=np.int32), dtype=np.int32),
            crossings=np.append(len(level) + crossings[0], crossings[1]),
            codes=codes[order],
            code_start=np.searchsorted(prefixes, np.arange(2**bits + 1)),
            code_shift=64 - bits,
            blind_exits=blind,
            fixes_levels=fixes_levels,
            length=length,
            most_hops=int(min(_LONG_RELAY * (length + float(fullness @ cells[order])), _MOST_HOPS)),
        )


def _by_level(level: NDArray[np.uint16], count: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """How many free cells each row has in each level, and their columns in that order."""
    sizes = np.empty((len(level), count), dtype=np.int32)
    columns = []
    for row, line in enumerate(level):
        free = np.flatnonzero(line != FIXED).astype(np.int32)
        sizes[row] = np.bincount(line[free], minlength=count)
        columns.append(free[np.argsort(line[free], kind="stable")])
    return sizes.ravel(), np.concatenate(columns)
