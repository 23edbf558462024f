"""Loops of any length: the Markov bases of quasi-symmetry, and of structural zeros alone."""

from typing import Any

import numpy as np

from fiberwalk._core.costs import chains as costs
from fiberwalk._engines.sampled.moves.recipes import Proposal, Recipe
from fiberwalk._model.fit.fiber import Fiber
from fiberwalk._native.sampled import moves as native
from fiberwalk._types import Mask


def mirrored_loops(fiber: Fiber) -> Proposal:
    """Cycles of categories, each of whose steps moves a count from a cell to its mirror image."""
    from scipy.sparse import csr_array

    fitted = np.where(fiber.fit.free, fiber.fit.expected, 0)
    # The categories come first, and the lines without a partner have no free cell.
    size = min(fitted.shape)
    square = fitted[:size, :size]
    pairs = np.minimum(square, square.T)
    live = np.pad(pairs > 0, [(0, 0), (0, fitted.shape[1] - size)])
    return _cycles(csr_array(pairs), live, mirrored=True)


def allowed_loops(fiber: Fiber) -> Proposal:
    """Cycles of rows and columns, through the free cells."""
    from scipy.sparse import bmat, csr_array

    fitted = np.where(fiber.fit.free, fiber.fit.expected, 0)
    # The vertices are the rows and then the columns.
    graph = bmat([[None, csr_array(fitted)], [csr_array(fitted.T), None]], format="csr")
    return _cycles(graph, fitted > 0, mirrored=False)


def _cycles(graph: Any, live: Mask, mirrored: bool) -> Proposal:
    """Cycles closed by a random walk. It takes an edge in proportion to its fit, or a quarter of
    the time uniformly, so that rare cells are not starved. Any such share gives the same law."""
    degree = np.diff(graph.indptr)
    totals = np.asarray(graph.sum(axis=1)).ravel()
    chance = 0.75 * graph.data / np.repeat(totals, degree) + 0.25 / np.repeat(degree, degree)
    start, neighbours = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
    cumulative = np.append(0, np.cumsum(chance))
    recipe = Recipe(native.Cycles, live.astype(np.uint8), mirrored, start, neighbours, cumulative)
    through = "pairs of mirrored cells" if mirrored else "the allowed cells"
    return Proposal(
        recipe, f"Markov basis: loops through {through}", cost=costs.CYCLE, degree=len(degree)
    )
