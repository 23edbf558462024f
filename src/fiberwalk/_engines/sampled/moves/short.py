"""Finds short moves of a model that has no known basis. Moves are the rows of sparse matrices.

A move's length is a weighted sum of its squared entries, in which a cell weighs more the smaller
its fit is. The shorter a move is, the more often a chain can take it. The numbers here are round
figures, which choose among valid moves and so affect only how fast a chain mixes.
"""

from typing import Any

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._model.design import Design
from fiberwalk._native.model import reduction
from fiberwalk._types import Floats, Ints

# How many basic moves are drawn in the search for pairs of them.
_SWAPS_FOR_A_CELL, _MOST_SWAPS = 64, 120_000
# A move of more length than this would be taken less than once in a thousand tries.
LONGEST = 12.0


def cell_weights(fitted: Floats) -> Floats:
    """For a Poisson count, about -2 log of the overlap of its law with that law shifted by one."""
    return np.log1p(0.25 / np.maximum(fitted, 1e-12))


def lengths(moves: Any, weights: Floats) -> Floats:
    return moves.astype(float).power(2) @ weights


def stacked(*parts: Any) -> Any:
    """The moves of all the parts, less the empty ones."""
    from scipy.sparse import csr_array, vstack

    moves = csr_array(vstack(parts))
    moves.eliminate_zeros()
    return moves[np.flatnonzero(np.diff(moves.indptr))]


def distinct(moves: Any) -> Any:
    """Each move once, counting z and -z as the same. A hash tells them apart."""
    codes = np.random.default_rng(0).integers(2**62, size=moves.shape[1])
    return moves[np.sort(np.unique(np.abs(moves @ codes), return_index=True)[1])]


def shortest_through_each_cell(moves: Any, weights: Floats, count: int) -> Any:
    """Up to `count` moves for each cell. A move is repeated if several cells choose it.

    The lengths are perturbed, since the very shortest moves may all be of one kind, or all pass
    through the same few cells, and so miss some directions of the fiber.
    """
    moves = distinct(moves)
    noise = np.random.default_rng(0).lognormal(0, 0.25, moves.shape[0])
    moves = moves[np.argsort(lengths(moves, weights) * noise, kind="stable")]
    by_cell = moves.tocsc()
    by_cell.sort_indices()
    rank = np.arange(by_cell.nnz) - np.repeat(by_cell.indptr[:-1], np.diff(by_cell.indptr))
    return moves[by_cell.indices[rank < count]]


def shortened(moves: Any, reducers: Any, weights: Floats, *kept: Ints) -> Any:
    """Each move, after subtracting whichever `reducers` shorten it. Each array of `kept` names, for
    each move, a cell whose entry must stay. Moves that the budget does not reach become empty."""
    from scipy.sparse import csr_array

    def arrays(matrix: Any) -> tuple[Ints, ...]:
        # The kernel takes the address of each array, so none may be empty.
        parts = np.append(matrix.indices, 0), np.append(matrix.data, 0)
        return tuple(part.astype(np.int64) for part in (matrix.indptr, *parts))

    count = moves.shape[0]
    cells = np.append(np.array(kept, dtype=np.int64).T, 0)
    keeping = np.arange(count + 1, dtype=np.int64) * len(kept), cells, cells
    start = np.zeros(count + 1, dtype=np.int64)
    index, value = np.zeros((2, 2 * moves.nnz + 64 * count + moves.shape[1]), dtype=np.int64)
    sources = arrays(moves), keeping, arrays(reducers), arrays(reducers.tocsc())
    reduction.shorten(*sources, weights, costs.MOST_SHORTENING, (start, index, value))
    return csr_array((value[: start[-1]], index[: start[-1]], start), shape=moves.shape)


def _swaps(design: Design, fitted: Floats, count: int) -> tuple[Any, Ints]:
    """Up to so many basic moves, spread evenly over the cells with a positive fit, and a hash of
    what each does to the design's sums. Each has the sign that makes its hash at least 0."""
    from scipy.sparse import csr_array

    rng, width = np.random.default_rng(0), fitted.shape[1]
    rows, cols = np.divmod(np.resize(rng.permutation(np.flatnonzero(fitted)), count), width)
    # The square root favours full cells, and still leaves a choice where a few hold nearly all.
    other_rows = draw_in_rows(csr_array(np.sqrt(fitted.T)), cols, rng)
    other_cols = draw_in_rows(csr_array(np.sqrt(fitted)), rows, rng)
    corners = np.column_stack([rows, other_rows, rows, other_rows]) * width
    corners += np.column_stack([cols, other_cols, other_cols, cols])
    corners = corners[
        (rows != other_rows) & (cols != other_cols) & (fitted.flat[corners[:, 1]] > 0)
    ]
    start, signs = 4 * np.arange(len(corners) + 1), np.tile([1, 1, -1, -1], len(corners))
    swaps = distinct(csr_array((signs, corners.ravel(), start), shape=(len(corners), fitted.size)))

    level_codes = rng.integers(2**59, size=len(design.names)) @ design.weights
    change = swaps @ level_codes[design.level.ravel()]
    swaps.data *= np.repeat(np.where(change < 0, -1, 1), 4)
    return swaps, np.abs(change)


def swaps_often_fit(design: Design, fitted: Floats) -> bool:
    """Whether a tenth of the basic moves, or more, keep the design's sums."""
    change = _swaps(design, fitted, 2000)[1]
    return 10 * int((change == 0).sum()) > len(change)


def paired_swaps(design: Design, fitted: Floats) -> Any:
    """Moves of up to eight cells, among those with a positive fit.

    A swap is a basic move, which keeps the margins. If it changes no other sum it is a move.
    Otherwise the difference of two swaps that change the sums alike is one.
    """
    count = min(_SWAPS_FOR_A_CELL * int(np.count_nonzero(fitted)), _MOST_SWAPS)
    swaps, change = _swaps(design, fitted, count)
    found = [swaps[np.flatnonzero(change == 0)]]
    swaps, change = swaps[np.flatnonzero(change)], change[change > 0]

    # Among swaps with one hash, pair each with the next shortest, and with the shortest of all.
    order = np.lexsort((lengths(swaps, cell_weights(fitted.ravel())), change))
    later = np.flatnonzero(np.diff(change[order]) == 0) + 1
    shortest = np.searchsorted(change[order], change[order[later]])
    found += [swaps[order[later]] - swaps[order[earlier]] for earlier in (later - 1, shortest)]
    # Also pair those that have an entry in common, which cancels and leaves six cells.
    entries, owners = 2 * swaps.indices + (swaps.data > 0), np.arange(swaps.nnz) // 4
    order = np.lexsort((entries, change[owners]))
    later = np.flatnonzero((np.diff(change[owners[order]]) == 0) & (np.diff(entries[order]) == 0))
    found.append(swaps[owners[order[later + 1]]] - swaps[owners[order[later]]])

    moves = stacked(*found)
    # Equal hashes all but prove equal changes. This does prove it.
    members = design.weights.columns(design.level.ravel()).sparse()
    return moves[np.flatnonzero(abs(moves @ members.T).sum(axis=1) == 0)]


def draw_in_rows(chances: Any, rows: Ints, rng: "np.random.Generator") -> Ints:
    """A column for each of `rows`, in proportion to that row of a sparse matrix."""
    cumulative = np.append(0, np.cumsum(chances.data))
    first, end = chances.indptr[rows], chances.indptr[rows + 1]
    drawn = cumulative[first] + rng.random(len(rows)) * (cumulative[end] - cumulative[first])
    return chances.indices[np.clip(np.searchsorted(cumulative, drawn) - 1, first, end - 1)]


def smallest_moves(basis: Any, count: int) -> Any:
    """Up to `count` of the moves with the smallest entries, whatever their cells, smallest first.

    They are found as sums and differences of those found so far. Most of a Markov basis is among
    them, but nothing promises all of it.
    """
    from scipy.sparse import csr_array

    cells = np.unique(basis.indices)
    moves = basis[:, cells].toarray()
    for _ in range(4):
        # Of two moves that overlap, either the sum or the difference is the smaller.
        products = moves.astype(float) @ moves.T
        first, second = np.nonzero(np.triu(products, 1))
        overlap = products[first, second]
        size = products.diagonal()[first] + products.diagonal()[second] - 2 * np.abs(overlap)
        best = np.argsort(size, kind="stable")[: 4 * count]
        signs = np.where(overlap[best] > 0, -1, 1)[:, None]
        moves = np.vstack([moves, moves[first[best]] + signs * moves[second[best]]])
        # Write each in lowest terms and with a positive first entry, so that repeats are equal.
        moves = moves[moves.any(axis=1)]
        moves //= np.gcd.reduce(moves, axis=1)[:, None]
        moves *= np.sign(moves[np.arange(len(moves)), (moves != 0).argmax(axis=1)])[:, None]
        moves = moves[list({move.tobytes(): k for k, move in enumerate(moves)}.values())]
        moves = moves[np.argsort((moves**2.0).sum(axis=1), kind="stable")[:count]]
    rows, cols = np.nonzero(moves)
    return csr_array((moves[rows, cols], (rows, cells[cols])), shape=(len(moves), basis.shape[1]))
