"""Lays a core out for the moves that pick items, and says how often to take each kind.

`items.pxd` explains the kinds of cell, and `item_moves.pxi` the moves. All choices here depend on
the fiber's fit and never on a table, so any of them is valid.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fiberwalk._core.costs import items as costs
from fiberwalk._engines.sampled.moves.relays import FIXED, Relays
from fiberwalk._limits import OutOfReachError
from fiberwalk._model.design import NO_SUMS
from fiberwalk._model.family import Symmetric
from fiberwalk._model.fit.core import CoreFit
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._types import Floats, Ints, Mask

# Round figures that bound the cost of a regrouping, which visits each level, and the lists' memory.
_MOST_LEVELS = 5000
_MOST_LISTED, _MOST_IN_BUCKETS = 2**24, 2**27
# Levels trade items through the background, so it must have this share of the free cells. A trade
# needs two background cells, and so about 1 in 25 is possible at this round figure.
_LEAST_BACKGROUND = 0.2


class Round(NamedTuple):
    """The steps of each kind of move, in the kernel's order. A round should about renew a table."""

    swaps: int = 0
    aimed_swaps: int = 0
    reversals: int = 0
    background_loops: int = 0
    marked_loops: int = 0
    exchanges: int = 0
    marked_trades: int = 0
    counted_trades: int = 0
    mixed_trades: int = 0
    regroups: int = 0
    relays: int = 0


@dataclass(frozen=True, eq=False)
class Layout:
    """The arrays of the `ItemMoves` kernel. Each `*_start` points into a flat list of lists."""

    # The level of each cell of the core: first the marked ones, then the background, and then the
    # counted ones.
    level: NDArray[np.uint16]
    background: int
    # A bit for each cell, from the lowest of each word.
    background_bits: NDArray[np.uint32]
    # The items in marked and background cells.
    listed: int
    # For each row the columns of its background cells, and then for each those of its marked ones.
    choice_start: Ints
    choices: NDArray[np.int32]
    # How many subtables there are, and those that each level lies in.
    subtables: int
    owner_start: Ints
    owners: Ints
    # The column of each row's counted cell, or -1, and its level.
    counted_col: Ints
    counted_level: NDArray[np.uint16]
    # For each level, the rows of its counted cells, each as often as it should be picked. And for
    # each row, how often that is.
    source_start: Ints
    sources: Ints
    source_slots: Ints
    # The room for each column's background items, and for its marked ones.
    bucket_start: Ints
    round: Round
    # For the law times exp(sum of tilts × table): those, and for each row the cumulative chances
    # of aiming at its cells.
    tilts: Floats | None = None
    aims: Floats | None = None
    # With these, all items are listed as the background, and the subtables go by their levels.
    relays: Relays | None = None

    def pack(self, table: Ints) -> Ints:
        """A flat table as the cell of each listed item, and then the count of each row's counted
        cell, or 0."""
        cells = np.flatnonzero(table != 0)
        cells = cells[self.level.ravel()[cells] <= self.background]
        in_rows = table.reshape(self.level.shape)[np.arange(len(self.level)), self.counted_col]
        return np.concatenate([np.repeat(cells, table[cells]), in_rows * (self.counted_col >= 0)])

    @property
    def steps(self) -> int:
        return sum(self.round)

    @property
    def cost(self) -> float:
        """Of one round."""
        steps = self.round
        owners = len(self.owners) / (len(self.owner_start) - 1)
        loops = steps.background_loops + steps.marked_loops
        trades = steps.exchanges + steps.marked_trades + steps.counted_trades + steps.mixed_trades
        total: float = steps.swaps * costs.SWAP + (loops + steps.aimed_swaps) * costs.LOOP
        total += trades * costs.TRADE + steps.regroups * costs.regroup(owners)
        total += steps.reversals * costs.reversal(len(self.level))
        total += 0 if self.relays is None else steps.relays * costs.relay(self.relays.length)
        total += 0 if self.tilts is None else self.steps * costs.TILT
        return total * costs.cache_penalty(self.level.size)

    @property
    def tempered_step_cost(self) -> float:
        return self.cost / self.steps + costs.TEMPERED * costs.cache_penalty(self.level.size)

    @property
    def description(self) -> str:
        if self.round.reversals:
            return "moves of items: reversed cycles"
        if self.round.relays:
            return "moves of items: relays and regroupings"
        trades = self.round.marked_trades or self.round.counted_trades
        return f"moves of items: swaps, loops{', trades' if trades else ''} and regroupings"


@dataclass(frozen=True, eq=False)
class _Levels:
    """The design's levels that have free cells, by kind."""

    marked: Ints
    background: int
    counted: Ints
    # The items in the free cells of each kind.
    marked_items: int
    background_items: int
    counted_items: int


def item_layout(fiber: Fiber) -> Layout:
    """Raises OutOfReachError if moves of items do not suit the core, which must have freedom."""
    design, (height, width) = fiber.design, fiber.core.shape
    if isinstance(fiber.family, Symmetric):
        return _mirrored_layout(fiber)
    levels = _sorted_levels(fiber)
    listed, background = levels.marked_items + levels.background_items, len(levels.marked)
    room = np.minimum(fiber.core.sum(axis=0), listed)
    if listed > _MOST_LISTED or 2 * room.sum() > _MOST_IN_BUCKETS:
        raise OutOfReachError("it has too many items to list")

    order = np.concatenate([levels.marked, [levels.background], levels.counted])
    renumber = np.full(design.n_levels, FIXED, dtype=np.uint16)
    renumber[order] = np.arange(len(order))
    level = np.where(fiber.fit.free, renumber[design.level], np.uint16(FIXED))
    kinds = level == background, level < background, (level > background) & (level != FIXED)
    columns = np.broadcast_to(np.arange(width, dtype=np.int32), level.shape)
    owner_start, owners = _owners(fiber, order)

    rows, cols = np.nonzero(kinds[2])
    counted_col, slots = np.full(height, -1), np.zeros(height, dtype=np.int64)
    counted_col[rows] = cols
    # A trade is likeliest to be accepted when sources are picked in this proportion. Each has one
    # slot, and 8 more on average to approximate it.
    fitted = fiber.fit.expected * kinds[0]
    weights = fiber.fit.expected[rows, cols] / (fitted.sum(axis=0)[cols] + 1)
    slots[rows] = 1 + np.rint(weights * (8 * len(rows) / (weights.sum() or 1)))
    by_level = rows[np.argsort(level[rows, cols], kind="stable")]
    return Layout(
        level=np.ascontiguousarray(level),
        background=background,
        background_bits=_as_bits(kinds[0]),
        listed=listed,
        choice_start=_starts(np.concatenate([cells.sum(axis=1) for cells in kinds[:2]])),
        choices=np.concatenate([columns[cells] for cells in kinds[:2]]),
        subtables=len(design.names),
        owner_start=owner_start,
        owners=owners,
        counted_col=counted_col,
        counted_level=level[np.arange(height), counted_col],
        source_start=_starts(np.bincount(level[rows, cols], slots[rows], len(order))),
        sources=np.repeat(by_level, slots[by_level]),
        source_slots=slots,
        bucket_start=_starts(np.column_stack([room, room * (background > 0)]).ravel()),
        round=_round(levels, _open_share(fitted, kinds[0]), design.fixes_each_level()),
    )


def sparse_layout(fiber: Fiber) -> Layout | None:
    """Of the whole table, for a chain with a law of its own. None unless it is large and sparse."""
    if fiber.table.size < costs.FEWEST_WEIGHTED_CELLS or not fiber.dof:
        return None
    try:
        layout = item_layout(on_whole_table(fiber))
    except OutOfReachError:
        return None
    return layout if layout.listed < costs.MOST_WEIGHTED_DENSITY * fiber.table.size else None


def _mirrored_layout(fiber: Fiber) -> Layout:
    """Reversed cycles keep the sum of every pair, so they need know of no level but one."""
    layout = _as_one_level(fiber)
    reversals = 4 + int(layout.listed / costs.cycle_length(len(fiber.core)))
    return replace(layout, round=Round(reversals=reversals))


def needs_relays(fiber: Fiber) -> bool:
    """Whether the other moves lack a background, or would seldom change the sums of levels."""
    if isinstance(fiber.family, Symmetric):
        return False
    cells = np.bincount(fiber.design.level[fiber.fit.free])
    # In a band, the largest level has many of the free cells but few swaps stay inside it.
    is_thin = np.count_nonzero(cells) > 2 and cells.max() < _LEAST_BACKGROUND * fiber.core.size
    return bool(is_thin or not _has_background(cells) or not fiber.design.fixes_each_level())


def _has_background(cells: Ints) -> bool:
    """Given the free cells of each level."""
    is_large = cells.max() >= _LEAST_BACKGROUND * cells.sum()
    return bool(is_large and np.count_nonzero(cells) <= _MOST_LEVELS)


def relay_layout(fiber: Fiber) -> Layout:
    """For any model. Raises OutOfReachError if the items or the levels are too many to list."""
    layout, relays = _as_one_level(fiber), Relays.of(fiber)
    owner_start, owners = _owners(fiber, relays.order)
    subtables = len(fiber.design.names)
    layout = replace(layout, subtables=subtables, owner_start=owner_start, owners=owners)
    return with_relays(layout, relays)


def regrouping_layout(fiber: Fiber) -> Layout:
    """With whatever moves the levels allow, for a model under which relays do not go everywhere."""
    try:
        return item_layout(fiber)
    except OutOfReachError:
        layout = relay_layout(fiber)
        return replace(layout, round=Round(regroups=2 * layout.listed))


def with_relays(layout: Layout, relays: Relays) -> Layout:
    """And with a round that suits their length."""
    count = ceil(costs.HOPS_FOR_AN_ITEM * layout.listed / relays.length)
    return replace(layout, round=Round(regroups=4 + count // 8, relays=count), relays=relays)


def _as_one_level(fiber: Fiber) -> Layout:
    level = np.zeros_like(fiber.design.level)
    plain = replace(fiber.design, level=level, weights=NO_SUMS, names=(), zero_level=-1)
    return item_layout(replace(fiber, design=plain, family=None))


def _owners(fiber: Fiber, levels: Ints) -> tuple[Ints, Ints]:
    """Where each level's list of subtables starts, and those lists."""
    owners = [fiber.design.subtables_at(v) for v in levels.tolist()]
    flat = np.array([q for subtables in owners for q in subtables], dtype=np.int64)
    return _starts([len(subtables) for subtables in owners]), flat


def on_whole_table(fiber: Fiber) -> Fiber:
    """The same fiber with its table as the core, for chains whose law does not collapse."""
    if fiber.core.shape == fiber.table.shape:
        return fiber
    fit = CoreFit(fiber.expected, fiber.free, fiber.dof)
    return Fiber(fiber.table, fiber.arrangement, fiber.design.uncollapsed(), None, fiber.table, fit)


def tilted(layout: Layout, tilts: Floats, fit: Floats) -> Layout:
    """For the law times exp(sum of tilts × table), whose fit is given."""
    aims = np.cumsum(fit * (layout.level == layout.background), axis=1)
    np.divide(aims, aims[:, -1:], out=aims, where=aims[:, -1:] > 0)
    aimed = 0 if layout.round.reversals else 2 * layout.listed
    tilts, aims = (np.ascontiguousarray(x, float).reshape(aims.shape) for x in (tilts, aims))
    return replace(layout, round=layout.round._replace(aimed_swaps=aimed), tilts=tilts, aims=aims)


def _sorted_levels(fiber: Fiber) -> _Levels:
    design, free = fiber.design, fiber.fit.free
    level = design.level[free]
    cells = np.bincount(level)
    background, present = int(cells.argmax()), np.flatnonzero(cells)
    if not _has_background(cells):
        raise OutOfReachError("no level has enough of its cells")
    # Where subtables overlap, a level's items vary from table to table. So go by the fit.
    items = np.bincount(level, fiber.fit.expected[free])

    rows, cols = np.nonzero(free & (design.level != background))
    others = design.level[rows, cols]
    used_rows, used_cols = (np.zeros(size, dtype=bool) for size in free.shape)
    # A level is counted if it has an item or more for each cell, and its cells share no line with
    # each other or with a fuller level that is counted.
    counted = []
    full = (items >= cells) & (cells <= min(free.shape)) & _has_fixed_sum(fiber, cells > 0)
    for v in sorted(np.flatnonzero(full).tolist(), key=lambda v: -items[v]):
        inside = others == v
        if v != background and _apart(rows[inside], used_rows) and _apart(cols[inside], used_cols):
            used_rows[rows[inside]] = used_cols[cols[inside]] = True
            counted.append(v)
    in_counted = np.isin(others, counted)
    counted_items = int(fiber.core[rows[in_counted], cols[in_counted]].sum())
    listed = int(fiber.core.sum(where=free)) - counted_items
    background_items = min(round(items[background]), listed)
    return _Levels(
        marked=np.setdiff1d(present, [background, *counted]),
        background=background,
        counted=np.array(counted, dtype=np.int64),
        marked_items=listed - background_items,
        background_items=background_items,
        counted_items=counted_items,
    )


def _has_fixed_sum(fiber: Fiber, present: Mask) -> Mask:
    """Levels whose sum is surely fixed: all, or else those that are alone in some subtable."""
    if fiber.design.fixes_each_level():
        return present
    members = fiber.design.membership()[:, : len(present)]
    return present & ((members @ present.astype(np.int64) == 1).astype(np.int64) @ members > 0)


def _apart(lines: Ints, used: Mask) -> bool:
    return not used[lines].any() and len(np.unique(lines)) == len(lines)


def _open_share(fitted: Floats, cells: Mask) -> float:
    """The chance that the row of one item and the column of another meet in one of the cells."""
    rows, cols = fitted.sum(axis=1), fitted.sum(axis=0)
    return float(np.einsum("i,ij,j", rows, cells, cols) / rows.sum() ** 2)


def _round(levels: _Levels, open_share: float, fixes_each_level: bool) -> Round:
    """Gives each item about one chance to move, and each kind of move that can apply a few steps.

    The factors are rough. Any would keep the law, and the pilot run finds how many rounds it takes.
    """
    background, marked = levels.background_items, levels.marked_items
    # A swap or a trade needs two open cells. Loops make up for swaps where those are few.
    listed, accepted = background + marked, max(open_share**2, 0.1)
    return Round(
        swaps=listed,
        background_loops=4 + int(background * (1 / 256 + (1 - open_share**2) ** 3)),
        marked_loops=4 + marked // 4 if len(levels.marked) else 0,
        exchanges=4 + marked // 2 if len(levels.marked) else 0,
        marked_trades=4 + int(min(background, marked) / accepted) if len(levels.marked) else 0,
        counted_trades=ceil(0.6 * min(background, levels.counted_items) / accepted),
        mixed_trades=2 * min(listed, levels.counted_items) if len(levels.marked) else 0,
        # Only these change the sum of a level, where the model leaves that free.
        regroups=4 + (listed // 512 if fixes_each_level else 2 * listed),
    )


def _as_bits(cells: Mask) -> NDArray[np.uint32]:
    packed = np.packbits(cells, axis=None, bitorder="little")
    return np.pad(packed, (0, -len(packed) % 4)).view("<u4").astype(np.uint32)


def _starts(sizes: Any) -> Ints:
    return np.append(0, np.cumsum(sizes)).astype(np.int64)
