"""Chooses the moves of a chain, and how often to draw each kind.

The weights depend on the fiber's fit and never on the current table, so any choice is valid. They
aim to spend steps in proportion to the dimensions that a kind of move explores.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._engines.sampled.moves.general import general_proposal
from fiberwalk._engines.sampled.moves.loops import allowed_loops, mirrored_loops
from fiberwalk._engines.sampled.moves.recipes import Proposal, Recipe, listed, mixture, slots
from fiberwalk._model.family import Blocks, Nested, Symmetric
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.forest import margin_rank
from fiberwalk._native.sampled import moves as native
from fiberwalk._types import Ints

__all__ = ["Proposal", "Recipe", "core_proposal", "listed", "table_proposal"]


def core_proposal(fiber: Fiber, is_patient: bool = False) -> Proposal:
    """Moves of the core, which must have a fiber of positive dimension.

    Raises NoBasisError if they would take long to find, unless the caller is patient.
    """
    height, width = fiber.core.shape
    rows, cols = np.arange(height + 1), np.arange(width + 1)
    family = fiber.family
    if isinstance(family, Nested):
        steps = family.row_step[fiber.row_start[:-1]], family.col_step[fiber.col_start[:-1]]
        return _theorem_1(*steps)
    if isinstance(family, Blocks):
        return _types_i_to_iv(fiber, family, rows, cols)
    if isinstance(family, Symmetric):
        return mirrored_loops(fiber)
    if fiber.fit.dof == fiber.fit.free.sum() - margin_rank(fiber.fit.free):
        return allowed_loops(fiber)
    return general_proposal(fiber, is_patient)


def table_proposal(fiber: Fiber, is_patient: bool = False) -> Proposal:
    """Moves of the whole table: the core's, lifted, and basic moves inside its classes."""
    if isinstance(fiber.family, Nested):
        return _theorem_1(fiber.family.row_step, fiber.family.col_step)
    height, width = fiber.table.shape
    rows, cols = fiber.row_start, fiber.col_start
    inside = _rectangles(
        [(top, bottom, 0, width) for top, bottom in pairwise(rows)]
        + [(0, height, left, right) for left, right in pairwise(cols)],
        width,
    )
    if not fiber.fit.dof:
        assert inside is not None
        return Proposal(inside, "Markov basis: basic moves", cost=costs.BASIC_MOVE)
    if isinstance(fiber.family, Blocks):
        across = _types_i_to_iv(fiber, fiber.family, rows, cols)
    else:
        across = core_proposal(fiber, is_patient)
        if inside is not None:
            lifted = Recipe(native.Lifted, across.recipe, rows, cols, across.degree)
            across = replace(across, recipe=lifted, cost=across.cost + costs.LIFTING)
    if inside is None:
        return across
    share = max(0.25, fiber.fit.dof / fiber.dof)
    return replace(across, recipe=mixture([(across.recipe, share), (inside, 1.25 - share)]))


def _theorem_1(row_step: Ints, col_step: Ints) -> Proposal:
    """Every basic move that keeps the sums of nested rectangles lies in one of these boxes."""
    height, width = len(row_step), len(col_step)
    boxes = []
    for step in range(max(row_step[-1], col_step[-1]) + 1):
        top, bottom = np.searchsorted(row_step, [step, step + 1])
        left, right = np.searchsorted(col_step, [step, step + 1])
        boxes += [(0, bottom, left, width), (top, height, 0, right)]
        boxes += [(top, bottom, 0, width), (0, height, left, right)]
    recipe = _rectangles(boxes, width)
    assert recipe is not None
    return Proposal(recipe, "Markov basis: basic moves (Theorem 1)", cost=costs.BASIC_MOVE)


def _rectangles(boxes: list[tuple[int, int, int, int]], width: int) -> Recipe | None:
    """Basic moves in boxes given as (top, bottom, left, right); None if there are none."""
    top, bottom, left, right = np.unique(boxes, axis=0).T
    dimensions = np.maximum(bottom - top - 1.0, 0) * np.maximum(right - left - 1.0, 0)
    roomy = dimensions > 0
    if not roomy.any():
        return None
    # The kernel takes a box as its first cell, its height and its width.
    shapes = np.column_stack([top * width + left, bottom - top, right - left])[roomy]
    return Recipe(native.Rectangles, shapes[slots(dimensions[roomy])], width)


def _types_i_to_iv(fiber: Fiber, family: Blocks, row_start: Ints, col_start: Ints) -> Proposal:
    """Each type is drawn only if the core has room for it."""
    height, width = fiber.core.shape
    count = len(family.group)
    # Where each block's group starts and ends, and the blocks that can trade counts within theirs.
    bounds = np.column_stack(
        [np.searchsorted(family.group, family.group, side) for side in ("left", "right")]
    )
    shared = np.flatnonzero((bounds[:, 1] - bounds[:, 0] > 1) & fiber.fit.free.diagonal()[:count])
    # The variance that a line can carry comes from its counts off the diagonal blocks.
    outside = fiber.fit.expected.copy()
    outside[np.arange(count), np.arange(count)] = 0
    lines = slots(outside.sum(axis=1)), slots(outside.sum(axis=0))

    kind, trading = native.Kind, len(shared) > 0
    has_type_i = count >= 2 and height + width - count >= 4
    weights = {
        kind.TYPE_I: 1.0 * (has_type_i or (count == 1 and min(height, width) > 2)),
        kind.TYPE_II: 0.1 * (count >= 3),
        kind.TYPE_III: 0.5 * (trading and min(height, width) > 2),
        kind.TYPE_IV: 0.04 * (trading and width > 2),
        kind.TYPE_IV_TRANSPOSED: 0.04 * (trading and height > 2),
    }
    parts = [
        (Recipe(native.BlockLoops, k, row_start, col_start, *lines, shared, bounds), weight)
        for k, weight in weights.items()
        if weight
    ]
    types = "I to IV (Theorem 3, Corollary 1)" if trading else "I and II (Proposition 1)"
    return Proposal(mixture(parts), f"Markov basis: Types {types}", cost=costs.BLOCK_LOOP)
