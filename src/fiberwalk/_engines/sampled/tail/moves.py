"""Reweights a fiber's moves, so that every direction of the fiber is crossed about as fast.

A move is only as long as its emptiest cell allows. So where fits differ widely, the few moves that
lie wholly in full cells do work that no others can, and deserve more than an equal share of steps.
With each move as a unit vector, in units of the cells' standard deviations, the best shares are
those of a D-optimal design. Multiplying each share by the move's leverage converges to them.

A tail may also hold a cell with a small fit at one count, and then only the moves that avoid that
cell can be taken. The paper's chain draws some of those seldom, and lacks others. So the candidates
include the short sums and differences of its moves.
"""

from typing import Any

import numpy as np

from fiberwalk._core.run.streams import fixed_stream
from fiberwalk._engines.sampled.moves.proposals import Proposal, Recipe, listed
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.sampled.moves import Mixture
from fiberwalk._native.sampled.tempered import list_moves
from fiberwalk._types import Floats

# Beyond this many cells, the linear algebra would cost more than it saves.
_MOST_CELLS = 400
# For each degree of freedom: the moves to choose among, and the length of the list that is made.
_CANDIDATES, _LISTED = 24, 16
_ROUNDS = 6
# Candidates are shortened this many times over, each time by one of so many others.
_SHORTENINGS, _PARTNERS = 2, 256
# The share of steps that use the list. The rest keep every move of the basis possible.
_SHARE = 0.8


def balanced(proposal: Proposal, fiber: Fiber) -> Recipe:
    from scipy.sparse import csr_array

    fit, drawn = fiber.expected.ravel(), _CANDIDATES * fiber.dof
    if fit.size > _MOST_CELLS:
        return proposal.recipe
    entries = np.array(list_moves(proposal.recipe.make(), drawn, fixed_stream()), dtype=np.int64)
    rows, cells, values = entries.reshape(-1, 3).T
    moves = csr_array((values, (rows, cells)), shape=(drawn, fit.size))
    # A move through a cell with a fit of 0 can never be taken.
    moves = moves[np.setdiff1d(rows, rows[fit[cells] == 0])]
    if not moves.shape[0]:
        return proposal.recipe
    variances = fit + 0.5
    for _ in range(_SHORTENINGS):
        moves = _with_shorter(moves, variances)
    shares, count = _best_shares(moves, variances), _LISTED * fiber.dof
    chosen = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
    return Recipe(Mixture, listed(moves[chosen]), proposal.recipe, _SHARE)


def _with_shorter(moves: Any, variances: Floats) -> Any:
    """The moves, and for each its shortest sum or difference with another, if that is clearly
    shorter than both."""
    from scipy.sparse import csr_array, vstack

    partners = moves[:: 1 + moves.shape[0] // _PARTNERS]
    squares, partner_squares = (each.power(2) @ (1 / variances) for each in (moves, partners))
    products = moves @ (partners.toarray() / variances).T
    joint = squares[:, None] + partner_squares - 2 * np.abs(products)
    # A move less itself is no move, and any other has a squared length above the lower limit.
    useful = (joint > 1 / variances.max()) & (
        joint < 0.75 * np.minimum.outer(squares, partner_squares)
    )
    rows = np.flatnonzero(useful.any(axis=1))
    best = np.where(useful, joint, np.inf)[rows].argmin(axis=1)
    signs = np.sign(products[rows, best]).astype(np.int64)
    shorter = csr_array(moves[rows] - partners[best].multiply(signs[:, None]))
    return csr_array(vstack([moves, shorter], format="csr"))


def _best_shares(moves: Any, variances: Floats) -> Floats:
    from scipy.sparse import csr_array

    count, width = moves.shape
    rows = np.repeat(np.arange(count), np.diff(moves.indptr))
    entries = moves.data / np.sqrt(variances[moves.indices])
    entries /= np.sqrt(np.bincount(rows, entries**2))[rows]
    units = csr_array((entries, moves.indices, moves.indptr), shape=moves.shape)
    shares = np.full(count, 1 / count)
    for _ in range(_ROUNDS):
        weighted = csr_array((entries * shares[rows], moves.indices, moves.indptr), moves.shape)
        spread = (units.T @ weighted).toarray() + 1e-8 * np.eye(width)
        solved = units @ np.linalg.inv(spread)
        shares *= np.bincount(rows, entries * solved[rows, moves.indices])
        shares /= shares.sum()
    return shares
