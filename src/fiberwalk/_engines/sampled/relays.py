"""Trials of relays before the pilot run: how long they are, and whether they go everywhere."""

from dataclasses import replace
from math import isqrt

import numpy as np

from fiberwalk._core.costs import budgets
from fiberwalk._core.run.control import Control
from fiberwalk._core.run.streams import fixed_stream
from fiberwalk._engines.sampled.moves.items import Layout, Round, relay_layout, with_relays
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.sampled.items import ItemChain, ItemMoves
from fiberwalk._types import Words

# A trial of their length ends after so many relays, or so many hops. These round figures set only
# the length of a round, which the pilot run then checks.
_TRIAL_RELAYS, _TRIAL_HOPS = 2000, 2_000_000
# The size of the corner, 30 × 30 if it can be. A round figure, at which the rank is quick to find.
_CORNER_CELLS = 900
# The search for directions gives up after so many rounds in a row without a new one. A round that
# renews the corner finds one, if any is left, about half the time or more. Giving up too soon could
# only turn relays down.
_MOST_MISSES = 50


def tried_layout(fiber: Fiber, rng: Words, control: Control) -> Layout:
    """With the length of its relays taken from a trial, as the fit can be far out."""
    layout = relay_layout(fiber)
    assert layout.relays is not None
    trial = replace(layout, round=Round(relays=1))
    chain, count = ItemChain(fiber.core.flatten(), ItemMoves(trial), rng, 1), 0
    while count < _TRIAL_RELAYS and chain.hops < _TRIAL_HOPS:
        control.call(8 * trial.cost, chain.advance, 8, control.stop)
        count += 8
    return with_relays(layout, replace(layout.relays, length=chain.hops / count))


def relays_span(fiber: Fiber, control: Control) -> bool:
    """Whether relays go in every direction, on a corner of the core whose free cells are filled.

    Under some patterns of levels they keep a sum that the model does not, or its parity, and a
    pilot run cannot see that. The rank of their changes modulo 2 shows both.
    """
    corner = _filled_corner(fiber)
    if not corner.fit.dof:  # It shows nothing.
        return False
    layout = tried_layout(corner, fixed_stream(), control)
    layout = replace(layout, round=Round(relays=layout.round.relays))
    core = corner.core.flatten()
    chain = ItemChain(core, ItemMoves(layout), fixed_stream(), 1)
    # Gaussian elimination modulo 2. A change has a bit for each cell, and is filed by its highest.
    found: dict[int, int] = {}
    misses = 0
    for _ in range(int(budgets.PILOT_ROUND / 4 / layout.cost)):
        control.call(layout.cost, chain.advance, layout.steps, control.stop)
        change = int.from_bytes(np.packbits((core - corner.core.ravel()) & 1).tobytes(), "big")
        while change.bit_length() in found:
            change ^= found[change.bit_length()]
        if change:
            found[change.bit_length()] = change
        misses = 0 if change else misses + 1
        if len(found) == corner.fit.dof or misses == _MOST_MISSES:
            break
    return len(found) == corner.fit.dof


def _filled_corner(fiber: Fiber) -> Fiber:
    rows, cols = (np.flatnonzero(fiber.fit.free.any(axis=axis)) for axis in (1, 0))
    rows = rows[: max(isqrt(_CORNER_CELLS), _CORNER_CELLS // len(cols))]
    cols = cols[: _CORNER_CELLS // len(rows)]
    free = fiber.fit.free[np.ix_(rows, cols)]
    design = fiber.design.on_core().select(rows, cols).with_zeros(~free)
    return Fiber.of(2 * free.astype(np.int64), design)
