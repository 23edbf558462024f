"""Moves of the core for a design of no known family.

Random combinations of a lattice basis can reach every table (Hara, Aoki and Takemura), but seldom
fit. The work is done by lists of short moves, which give every cell its share of the steps.

The limits and shares here are round figures. They decide how fast the chain mixes and not its law,
since the chance of drawing a move never depends on the current table.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._engines.sampled.moves import short
from fiberwalk._engines.sampled.moves.carries import carries, leading_cells
from fiberwalk._engines.sampled.moves.recipes import Proposal, Recipe, listed, mixture, slots
from fiberwalk._model.basis import four_ti_two
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._model.lattice import (
    Allowance,
    NoBasisError,
    echelon_basis,
    reduced_basis,
    small_basis,
)
from fiberwalk._native.sampled import moves as native
from fiberwalk._types import Floats, Ints

# The largest dimensions at which to look for the smallest moves, to reduce the basis, and to list
# short moves at all.
_MOST_SIEVED, _MOST_REDUCED, _MOST_LISTED = 60, 400, 20_000
# Beyond this dimension, lists are not worth making if random loops will do.
_LARGE = 1000
# How many moves through each cell are kept to reduce longer ones by, and how many to draw from.
_CELL_REDUCERS, _CELL_MOVES = 8, 6


@dataclass(frozen=True, eq=False)
class _Part:
    """One kind of move, the cost of drawing and taking it, and its share of the steps."""

    recipe: Recipe
    cost: float
    share: float
    # The cells of a move, on average, if it is listed.
    entries: float
    degree: int = 0

    @classmethod
    def of_list(cls, moves: Any, share: float, combine: bool = False) -> "_Part":
        entries = moves.nnz / moves.shape[0]
        degree = int(abs(moves).sum(axis=1).max()) * (16 if combine else 1)
        return cls(
            listed(moves, combine), costs.listed_move(entries, combine), share, entries, degree
        )


def general_proposal(fiber: Fiber, is_patient: bool) -> Proposal:
    """With 4ti2's Markov basis of the core among the moves, if that is within reach."""
    free, basis = fiber.fit.free, _Basis.of(fiber, is_patient)
    parts = _lattice_parts(fiber, basis)
    proposal = replace(
        _mixed(
            fiber,
            parts,
            "short moves and random combinations of a lattice basis (not a Markov basis)",
        ),
        movable=np.bincount(basis.moves.indices, minlength=free.size).reshape(free.shape) > 0,
    )
    try:
        markov = _markov_basis(fiber)
    except four_ti_two.FourTiTwoError as error:
        return replace(proposal, warnings=(f"{error} A lattice basis was used instead.",))
    if markov is None:
        return proposal
    # A Markov basis connects the fiber, but perhaps only by way of very unlikely tables.
    parts.append(_Part.of_list(markov, sum(part.share for part in parts)))
    return _mixed(fiber, parts, f"Markov basis of the core from 4ti2 ({markov.shape[0]:,} moves)")


def _markov_basis(fiber: Fiber) -> Any | None:
    from scipy.sparse import csr_array

    free = fiber.fit.free
    configuration = fiber.design.core_configuration(free)
    # With scores, even a 5 × 5 core can take many seconds.
    is_quick = fiber.design.is_zero_one and four_ti_two.within_reach(configuration)
    if not is_quick or four_ti_two.find_program() is None:
        return None
    found = four_ti_two.markov_moves(configuration)
    moves = np.zeros((len(found), free.size), dtype=np.int64)
    moves[:, free.ravel()] = found
    return csr_array(moves)


def _mixed(fiber: Fiber, parts: list[_Part], description: str) -> Proposal:
    parts = sorted(parts, key=lambda part: -part.share)  # A mixture finds its first parts soonest.
    shares = [part.share for part in parts]
    entries = float(np.average([part.entries for part in parts], weights=shares))
    return Proposal(
        mixture([(part.recipe, part.share) for part in parts]),
        description,
        cost=float(np.average([part.cost for part in parts], weights=shares)),
        line_cost=costs.long_line(entries, 1 - _empty_share(fiber)),
        degree=int(np.clip(max(part.degree for part in parts), 1024, 2**20)),
    )


@dataclass(frozen=True, eq=False)
class _Basis:
    # A basis of the core's lattice, reduced unless it is large.
    moves: Any
    # A basis with the fullest cells as its pivots, if one could be found, and the free cells from
    # the rarest to the fullest.
    echelon: Any | None
    order: Ints
    # Of each cell, in the length of a move.
    weights: Floats
    # What is left for other bases.
    allowance: Allowance

    @classmethod
    def of(cls, fiber: Fiber, is_patient: bool = False) -> "_Basis":
        fitted, cells = fiber.fit.expected.ravel(), np.flatnonzero(fiber.fit.free)
        # Fits that differ only by rounding keep the order of their cells.
        order = cells[np.argsort(fitted[cells].astype(np.float32), kind="stable")]
        weights = short.cell_weights(fitted)
        allowance = Allowance(np.inf) if is_patient else Allowance()
        echelon = echelon_basis(fiber.design, order, allowance)
        moves = small_basis(fiber.design, order, allowance) if echelon is None else echelon
        if moves.shape[0] <= _MOST_REDUCED:
            moves = reduced_basis(moves, weights, allowance)
        return cls(moves, echelon, order, weights, allowance)


def _lattice_parts(fiber: Fiber, basis: _Basis) -> list[_Part]:
    dof, weights = fiber.fit.dof, basis.weights
    fitted = np.where(fiber.fit.free, fiber.fit.expected, 0)
    if dof > _MOST_LISTED or (dof > _LARGE and short.swaps_often_fit(fiber.design, fitted)):
        parts = [*_random_loops(fiber, 0.7), _Part.of_list(basis.moves, 0.28)]
        return [*parts, _Part.of_list(basis.moves, 0.02, combine=True)]

    swaps = short.paired_swaps(fiber.design, fitted)
    found = short.stacked(swaps, basis.moves)
    if dof <= _MOST_SIEVED:
        smallest = short.smallest_moves(basis.moves, min(30 * dof, 600))
        found = short.stacked(found, smallest)
        parts = [_Part.of_list(smallest, 0.25), _Part.of_list(basis.moves, 0.1, combine=True)]
    else:
        parts = _numerous_kinds(fiber, basis, swaps)
    if swaps.shape[0] < dof <= _MOST_REDUCED and not fiber.design.fixes_each_level():
        parts.append(_Part.of_list(_other_bases(fiber, basis), 1.0))

    reducers = short.distinct(short.shortest_through_each_cell(found, weights, _CELL_REDUCERS))
    if dof <= _MOST_REDUCED:
        reducers = short.distinct(short.stacked(reducers, basis.moves))
        parts.append(_Part.of_list(basis.moves, 0.2))
    elif (left := _remainders(basis, reducers)).shape[0]:
        found = short.stacked(found, left)
        parts.append(_Part.of_list(left, 0.02 + 0.2 * left.shape[0] / dof))

    if basis.echelon is not None:
        leading = leading_cells(basis.echelon, basis.order)
        carrying = carries(basis.echelon, leading, reducers, fitted.ravel(), weights)
        if carrying.shape[0]:
            found = short.stacked(found, carrying)
            parts.append(_Part.of_list(carrying, min(0.02 + 0.1 * carrying.shape[0] / dof, 0.35)))
    each = short.shortest_through_each_cell(found, weights, _CELL_MOVES)
    return [*parts, _Part.of_list(each, 0.5)]


def _numerous_kinds(fiber: Fiber, basis: _Basis, swaps: Any) -> list[_Part]:
    """A move can be taken only if some of its cells are occupied. So the more cells are empty, the
    more steps go to kinds of move that have very many members."""
    empty = _empty_share(fiber)
    has_basic_moves = bool((np.diff(swaps.indptr) == 4).any())
    parts = [
        # Among so many moves, those that are summed at random seldom overlap, so sums add little.
        _Part.of_list(basis.moves, 0.005, combine=True),
        *_random_loops(fiber, 0.01 + (empty**2 if has_basic_moves else 0)),
    ]
    if swaps.shape[0]:
        parts.append(_Part.of_list(swaps, 0.1 + 0.5 * empty**2))
    return parts


def _other_bases(fiber: Fiber, basis: _Basis) -> Any:
    """Where many subtables overlap, all moves are long, and those of one basis share a few
    cells, which block them when empty. Bases built in other orders of the cells share others."""
    rng, bases = np.random.default_rng(0), []
    with suppress(NoBasisError):
        for _ in range(3):
            moves = small_basis(fiber.design, rng.permutation(basis.order), basis.allowance)
            bases.append(reduced_basis(moves, basis.weights, basis.allowance))
    return short.stacked(*bases) if bases else basis.moves


def _empty_share(fiber: Fiber) -> float:
    """Of the core's free cells, in a typical table."""
    return float(np.exp(-fiber.fit.expected[fiber.fit.free]).mean())


def _remainders(basis: _Basis, reducers: Any) -> Any:
    """Moves of a large basis, each reduced by subtracting short moves for as long as that helps.

    One that is not reduced to 0 gives a direction that the short moves lack, or reach only slowly,
    so it is kept if it is short enough to be taken. Only the last moves of the basis are tried:
    they lie in the fullest cells, whose counts vary most.
    """
    count = basis.moves.shape[0]
    last = basis.moves[np.arange(count)[::-1][:_LARGE]]
    left = short.distinct(short.stacked(short.shortened(last, reducers, basis.weights)))
    return left[np.flatnonzero(short.lengths(left, basis.weights) < short.LONGEST)]


def _random_loops(fiber: Fiber, share: float) -> list[_Part]:
    """Loops of degree 2 and 3, drawn afresh at each step. Their kernel checks only subtables."""
    if not fiber.design.is_zero_one:
        return []
    free, members = fiber.fit.free, fiber.design.membership()
    fitted = np.where(free, fiber.fit.expected, 0)
    recipe = Recipe(
        native.ShortLoops,
        np.where(free, fiber.design.level, -1),
        members.indptr.astype(np.int64),
        members.indices.astype(np.int64),
        slots(fitted.sum(axis=1)),
        slots(fitted.sum(axis=0)),
    )
    return [_Part(recipe, costs.SHORT_LOOP, share, entries=0)]
